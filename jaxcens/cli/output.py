"""Printing. A user's text is never read as markup, and cannot carry terminal controls."""

import json
import math
import os
import re
import shutil
import sys
from collections.abc import Iterable
from typing import Any, TextIO

from ..analysis.words import Block, in_flags
from ..notes import joined
from ..numerics.compiled import hardware
from ..table import Table, wrapped

_GAP = 3


def printable(text: str) -> str:
    text = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", in_flags(text))
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "replace").decode(encoding)


def _width(stream: TextIO) -> int:
    """A file or a pipe has no width, unless COLUMNS gives one."""
    return max(shutil.get_terminal_size().columns, 30) if stream.isatty() or "COLUMNS" in os.environ else sys.maxsize


def say(text: str = "", stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    for line in printable(text).split("\n"):
        print(*wrapped(line, _width(stream), "    " if line.startswith(" ") else "  "), sep="\n", file=stream)


def complain(text: str, error: BaseException | None = None) -> None:
    """The terminal does the wrapping, so that a command in the message can be copied."""
    text = joined(". ", [text, *getattr(error, "__notes__", ())])
    print(f"jaxcens: {printable(text)}", file=sys.stderr)


def print_blocks(blocks: Iterable[Block]) -> None:
    for block in blocks:
        say()
        print_table(block) if isinstance(block, Table) else say(block)


def print_table(table: Table) -> None:
    if table.title:
        say(table.title)
    if table.columns:
        rule = "─" if printable("─") == "─" else "-"
        print(table.drawn(_width(sys.stdout), lambda cell: printable(cell).replace("\n", " "), _GAP, rule))
    for note in table.notes:
        say("note: " + note)


def print_json(content: dict[str, Any]) -> None:
    """Print a command's results, with the device that computed them."""

    def plain(value: object) -> object:
        if hasattr(value, "tolist"):
            return plain(value.tolist())
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        return in_flags(value) if isinstance(value, str) else value

    print(json.dumps(plain({**content, "device": hardware.description()}), indent=2))
