"""Find the header among the first rows, and turn the rows below it into named columns."""

import itertools
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..names import SHIPPED, role_of
from ..options import Name, Options
from .cells import Rows, check_shape, filled_length, is_like, is_value, kind_of
from .columns import Block, Column, Table, find_name

_MOST_LABELS = 5
"""A Nevada chart's column of units shipped must be among this many leading cells of a row."""
_MOST_TITLE_ROWS = 50
_UNITS = re.compile(
    r"h|hrs?|hours|min|s|sec|d|days|km|mi|cycles|pcs|units|-|°c|k|mpa|kv|h+:mm:ss|[(\[].*", re.IGNORECASE
)


class Header(NamedTuple):
    titles: list[str]
    """The names of the columns; empty if there is no header."""
    strict: bool
    """Whether a row with more cells than there are titles is an error."""
    notes: list[str]

    def number_of(self, wanted: Name) -> int | None:
        return None if wanted is None or not self.titles else find_name(self.titles, wanted)

    def block(self, rows: Rows) -> Block:
        lengths = list(map(filled_length, rows.cells))
        width = max(lengths, default=0)
        if self.strict and width > len(self.titles):
            line = next(line for line, length in zip(rows.lines, lengths) if length > len(self.titles))
            question = f"line {line} has more fields than the header: is a decimal comma or a separator at fault?"
            raise ValueError(question)
        check_shape(len(lengths), width)
        columns = itertools.islice(itertools.zip_longest(*rows.cells, fillvalue=""), width)
        return Block([Column.of(cells) for cells in columns], np.array(rows.lines, np.int32))

    def table(self, blocks: list[Block], options: Options, delimiter: str, notes: list[str]) -> Table:
        """Join blocks of rows into a `Table`. The blocks are emptied on the way, to save memory."""
        width, lines = (
            max(len(self.titles), *(len(b.columns) for b in blocks)),
            np.concatenate([b.lines for b in blocks]),
        )
        check_shape(len(lines), width)
        columns = []
        for k, title in enumerate([*self.titles, *[""] * (width - len(self.titles))]):
            parts = [block.columns.pop(0) if block.columns else Column.empty(len(block.lines)) for block in blocks]
            column = Column.joined(parts, title or f"column {k + 1}", k)
            # An empty column matters only if its name gives it a role.
            if not column.blank.all() or (title and (options.layout or role_of(title))):
                columns.append(column)
        table = Table(columns, lines, "line", options.decimal, delimiter, [*notes, *self.notes])
        return table.take(~np.all([column.blank for column in columns], 0))


def find_header(rows: Rows, options: Options, delimited: bool) -> tuple[Header, Rows]:
    """The header, and the rows of data among those given."""
    cells, lines = rows
    if len(cells) == 1 and len(cells[0]) > 3 and all(is_value(cell) for cell in cells[0] if cell != ""):
        cells = [[cell] for cell in cells[0] if cell != ""]
        lines = lines * len(cells)
    header, first = _chart_header(cells) if options.layout == "nevada" else _header_row(cells, options)
    if first >= len(cells):
        raise ValueError("it has no rows of numbers")
    notes = []
    for k in (k for k in range(first) if k != header):
        if header is not None and k < header and is_like(cells[k], cells[first]):
            raise ValueError(f"line {lines[k]} looks like data, but stands above the header on line {lines[header]}")
        notes.append(f"skipped line {lines[k]}: {' '.join(str(cell) for cell in cells[k] if cell != '')[:60]!r}")
    titles, data = [] if header is None else [" ".join(str(cell).split()) for cell in cells[header]], cells[first:]
    longer = any(filled_length(row) > len(titles) for row in data)
    if (
        titles
        and delimited
        and longer
        and all(row[0] == str(k) for k, row in enumerate(data, 1))
        and len(set(map(len, data))) == 1
    ):
        titles.insert(0, "")  # R writes no name above its row names
    return Header(titles, bool(titles) and delimited, notes), Rows(data, lines[first:])


def _chart_header(rows: Sequence[Sequence[Any]]) -> tuple[int | None, int]:
    """The indices of a Nevada chart's header and of its first row of data.

    The names of the periods may be numbers or dates, so the header is found by the word above the units shipped, or in
    front of them.
    """
    for k, row in enumerate(rows[1:_MOST_TITLE_ROWS]):
        above = rows[k]
        in_front = len(row) > 1 and SHIPPED.search(str(row[0]).casefold()) and kind_of(row[1]) == "number"
        if in_front and sum(cell != "" for cell in above[1:]) >= max(filled_length(row) - 1, 2):
            return k, k + 1
        for place in [place for place, cell in enumerate(row) if cell != ""][:_MOST_LABELS]:
            named = place < len(above) and above[place] != "" and not is_value(above[place])
            if named and kind_of(row[place]) == "number" and filled_length(above) > place + 1:
                return k, k + 1
    raise ValueError(
        "a Nevada chart needs a header, a column of units shipped, and a column of returns for each period"
    )


def _header_row(rows: list[list[Any]], options: Options) -> tuple[int | None, int]:
    """The row of the header, if there is one, and the first row of data."""
    given = {
        str(name).casefold() for name in (options.time, options.event, options.lower, options.upper, options.from_)
    }
    numeric = [any(map(is_value, row)) for row in rows[: 2 * _MOST_TITLE_ROWS]]

    def known(row: list[Any]) -> int:
        return sum(isinstance(cell, str) and (role_of(cell) is not None or cell.casefold() in given) for cell in row)

    def filled(row: list[Any]) -> int:
        return sum(cell != "" for cell in row)

    # A row of names has no number in it. Among those above data, the one with most known names wins.
    last = max((k for k, is_data in enumerate(numeric) if is_data), default=-1)
    candidates = [k for k in range(min(last, _MOST_TITLE_ROWS)) if not numeric[k] and not (k and _are_widths(rows[k]))]
    if not candidates:
        return None, 0 if last >= 0 else len(rows)
    width = filled(rows[last])
    header = max(
        candidates,
        key=lambda k: (
            filled(rows[k]) >= width,
            known(rows[k]),
            -numeric.index(True, k),
            -k if known(rows[k]) else k,
        ),
    )
    if not known(rows[header]) and numeric[0] and is_like(rows[0], rows[last]):
        return None, 0
    first = header + 1
    below = [str(cell) for cell in rows[first] if cell != ""]
    units = all(map(_UNITS.fullmatch, below)) and not numeric[first]
    return header, first + (units or _are_widths(below))


def _are_widths(row: Sequence[Any]) -> bool:
    """Whether a row holds field widths such as "5s" and "10d", as the row under a USGS file's header does."""
    return all(re.fullmatch(r"\d+[sdn]", str(cell)) for cell in row if cell != "")
