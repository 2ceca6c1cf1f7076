"""What argparse lacks: suggestions for a misspelt command or option, and lists that end where the FILE begins."""

import argparse
import difflib
import itertools
import os
import re
import sys
from collections.abc import Iterable, Iterator
from typing import Any

_LISTS = {"--at": re.compile(r"-?[\d.,]+|[^-].*=.+"), "--exclude": re.compile(r"\d[\d,-]*")}
"""The flags that take several values, and what a further one looks like."""


class Parser(argparse.ArgumentParser):
    """It looks for a misspelling first, since argparse would report only what then seems to be missing."""

    def parse_known_args(self, args: Iterable[str] | None = None, namespace: Any = None) -> Any:
        words = list(sys.argv[1:] if args is None else args)
        commands = next((action.choices for action in self._actions if isinstance(action.choices, dict)), None)
        if commands is None:
            options = [name for action in self._actions for name in action.option_strings]
            for word in itertools.takewhile(lambda word: word != "--", words):
                if word.startswith("--") and " " not in (name := word.partition("=")[0]) and name not in options:
                    self._refuse("option", name, options)
            words = list(_with_flags_repeated(words))
        elif words and not words[0].startswith("-") and words[0] not in commands:
            self._refuse("command", words[0], list(commands))
        return super().parse_known_args(words, namespace)

    def _refuse(self, kind: str, word: str, known: list[str]) -> None:
        plain = {name.lstrip("-"): name for name in known}
        wanted = word.lstrip("-").lower()
        close = difflib.get_close_matches(wanted, plain, 1, 0.65) or [n for n in plain if n.startswith(wanted)][:3]
        advice = f"did you mean {' or '.join(plain[name] for name in close)}?" if close else f"see {self.prog} --help"
        self.exit(2, f"{self.prog}: there is no {kind} {ascii(word)[1:-1]}; {advice}\n")


def _with_flags_repeated(words: list[str]) -> Iterator[str]:
    """Turn "--at 25 40" into "--at 25 --at 40". With a list of its own, argparse would swallow a FILE that follows."""
    flag = ""
    for before, word in zip(["", *words], words):
        if before in _LISTS:
            flag = before
        elif flag and _LISTS[flag].fullmatch(word) and not os.path.exists(word):
            yield flag
        else:
            flag = ""
        yield word
