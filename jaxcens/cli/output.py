"""Printing. A user's text is never read as markup, and cannot carry terminal controls."""

import itertools
import json
import math
import os
import re
import shutil
import sys
import textwrap
from collections.abc import Iterable
from typing import Any, NamedTuple, TextIO

from ..notes import joined
from ..numerics.compiled import hardware
from ..table import Table, show
from .words import in_flags

Block = Table | str
"""A table or a paragraph."""
_GAP, _NARROWEST_TEXT = 3, 22


def printable(text: str) -> str:
    text = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", in_flags(text))
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "replace").decode(encoding)


def _width(stream: TextIO) -> int:
    """A file or a pipe has no width, unless COLUMNS gives one."""
    return max(shutil.get_terminal_size().columns, 30) if stream.isatty() or "COLUMNS" in os.environ else sys.maxsize


def _wrapped(text: str, width: int, indent: str = "") -> list[str]:
    """A word or a number is never broken."""
    if len(text) <= width:
        return [text]
    return textwrap.wrap(text, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False) or [""]


def say(text: str = "", stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    for line in printable(text).split("\n"):
        print(*_wrapped(line, _width(stream), "    " if line.startswith(" ") else "  "), sep="\n", file=stream)


def complain(text: str, error: BaseException | None = None) -> None:
    """The terminal does the wrapping, so that a command in the message can be copied."""
    text = joined(". ", [text, *getattr(error, "__notes__", ())])
    print(f"jaxcens: {printable(text)}", file=sys.stderr)


def print_blocks(blocks: Iterable[Block]) -> None:
    for block in blocks:
        say()
        print_table(block) if isinstance(block, Table) else say(block)


class _Column(NamedTuple):
    cells: list[str]
    is_text: bool
    width: int

    def lines(self, row: int) -> list[str]:
        return _wrapped(self.cells[row], self.width)

    def narrowed(self, width: int) -> "_Column":
        return self._replace(width=max(len(line) for cell in self.cells for line in _wrapped(cell, width)))


def print_table(table: Table) -> None:
    """If it is too wide, its text is wrapped, and then its columns are set in several blocks."""
    columns, width = [], _width(sys.stdout)
    for name in table.columns:
        cells = [printable(cell).replace("\n", " ") for cell in (name, *(show(row.get(name)) for row in table.rows))]
        columns.append(_Column(cells, table.is_text(name), max(map(len, cells))))
    for k in sorted(range(len(columns)), key=lambda k: -columns[k].width):
        if columns[k].is_text and (excess := _span(columns) - width) > 0:
            columns[k] = columns[k].narrowed(max(columns[k].width - excess, min(_NARROWEST_TEXT, width // 2)))
    if table.title:
        say(table.title)
    if columns:
        print("\n\n".join(map(_drawn, _split(columns, width))))
    for note in table.notes:
        say("note: " + note)


def _span(columns: list[_Column]) -> int:
    return sum(column.width + _GAP for column in columns) - _GAP


def _split(columns: list[_Column], width: int) -> list[list[_Column]]:
    """Each block repeats the leading columns, which name the rows."""
    keys = columns[: 1 + len(list(itertools.takewhile(lambda column: column.is_text, columns[1:])))]
    while len(keys) > 1 and _span(keys) > 0.7 * width:
        keys.pop()
    blocks = [list(keys)]
    for column in columns[len(keys) :]:
        if len(blocks[-1]) > len(keys) and _span([*blocks[-1], column]) > width:
            blocks.append(list(keys))
        blocks[-1].append(column)
    return blocks


def _drawn(columns: list[_Column]) -> str:
    lines = []
    for row in range(len(columns[0].cells)):
        for cells in itertools.zip_longest(*(column.lines(row) for column in columns), fillvalue=""):
            padded = ((str.ljust if one.is_text else str.rjust)(cell, one.width) for one, cell in zip(columns, cells))
            lines.append((" " * _GAP).join(padded).rstrip())
        if not row:
            lines.append(("─" if printable("─") == "─" else "-") * _span(columns))
    return "\n".join(lines)


def some(names: Iterable[object], most: int = 5) -> str:
    """The first few, and how many more there are."""
    listed = list(map(str, names))
    return ", ".join(listed[:most]) + f" and {len(listed) - most} more" * (len(listed) > most)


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
