"""A line in the terminal that says what a long wait is for. It is wiped when the wait ends."""

import contextlib
import math
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator

_PATIENCE = 2.0
"""Seconds before anything is shown."""
_SAME_WAIT = 0.3
"""A wait that begins this soon after another one ended is, to the user, the same wait."""
_TICK = 0.1
"""Seconds between updates of the line."""


class _Line:
    """The status line on standard error. A background thread shows the latest reason, and the time waited."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.reasons: list[Callable[[], str]] = []
        self.began = self.ended = -math.inf
        self.shown = 0
        self.ticking = False

    def begin(self, reason: Callable[[], str]) -> None:
        with self.lock:
            if not self.reasons and time.monotonic() - self.ended > _SAME_WAIT:
                self.began = time.monotonic()
            self.reasons.append(reason)
            if not self.ticking:
                self.ticking = True
                threading.Thread(target=self.tick, daemon=True).start()

    def end(self, reason: Callable[[], str]) -> None:
        with self.lock:
            self.reasons.remove(reason)
            self.ended = time.monotonic()
            if not self.reasons:
                self.show("")

    def tick(self) -> None:
        while True:
            time.sleep(_TICK)
            with self.lock:
                if not self.reasons:
                    self.ticking = False
                    return
                if (seconds := time.monotonic() - self.began) > _PATIENCE:
                    self.show(f"jaxcens: {self.reasons[-1]()} ({seconds:.0f} s)")

    def show(self, text: str) -> None:
        with contextlib.suppress(OSError, ValueError):  # a line that wraps could not be wiped
            text = text[: (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1]
        if text or self.shown:
            with contextlib.suppress(OSError, ValueError):
                print(f"\r{text:<{self.shown}}\r", end="", file=sys.stderr, flush=True)
            self.shown = len(text)


_line = _Line()


@contextlib.contextmanager
def waiting(reason: Callable[[], str]) -> Iterator[None]:
    """Show `reason()` in a status line if the block takes long. Nothing is written unless stderr is a terminal."""
    if sys.stderr is None or sys.stderr.closed or not sys.stderr.isatty():
        yield
        return
    _line.begin(reason)
    try:
        yield
    finally:
        _line.end(reason)
