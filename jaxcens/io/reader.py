"""Read a sample from a file."""

import os
from typing import Any

from .cells import Cells, load
from .columns import Columns, looks_numeric
from .layouts import Options, Reading, interpret
from .roles import role_of

_MOST_TITLE_ROWS = 50


def read(source: Any, *, delimiter: str | None = None, sheet: str | None = None, **options: Any) -> Reading:
    """Read CSV, TSV, plain text or .xlsx. Print the result to see how; its `.sample` is the sample.

    Columns are found by their usual names. What is ambiguous is refused, and the message names the option
    that settles it: `--all-failed` there is `all_failed=True` here.

    Args:
        source: a path, "-" for standard input, or an open file.
        delimiter: a character, or "comma", "semicolon", "tab", "pipe", "space" or "none".
        sheet: of a workbook.
        **options: `time`, `event`, `failed`, `all_failed`, `count`, `removals`, `lower`, `upper`, `entry`,
            `x`, `formula` and `decimal`; see docs/data.md.
    """
    chosen = Options(**options)
    try:
        cells = load(source, delimiter, sheet, chosen.decimal in ("comma", ","))
        return interpret(_table(cells, chosen), chosen)
    except ValueError as error:
        name = "standard input" if source == "-" else source if isinstance(source, str | os.PathLike) else "the file"
        raise ValueError(f"{name}: {error}") from None


def _table(cells: Cells, options: Options) -> Columns:
    rows, lines, notes = cells.rows, cells.lines, cells.notes
    if len(rows) == 1 and len(rows[0]) > 3 and all(map(looks_numeric, filter(None, rows[0]))):
        rows, lines = [[cell] for cell in rows[0] if cell != ""], lines * sum(cell != "" for cell in rows[0])
    header, first = _find_header(rows, options)
    if first == len(rows):
        raise ValueError("it has no rows of numbers")
    for k in range(first):
        if k != header:
            if header is not None and k < header and _is_like(rows[k], rows[first]):
                raise ValueError(
                    f"line {lines[k]} looks like data, but stands above the header on line {lines[header]}"
                )
            notes.append(f"skipped line {lines[k]}: {' '.join(str(cell) for cell in rows[k] if cell != '')[:60]!r}")
    titles = [] if header is None else [str(cell) for cell in rows[header]]
    rows, lines = rows[first:], lines[first:]
    width = max(map(len, rows))
    if (
        titles
        and cells.delimiter
        and any(len(row) > len(titles) and row[len(titles) :] != [""] * (len(row) - len(titles)) for row in rows)
    ):
        # R writes no name above its row names.
        if not all(len(row) == len(titles) + 1 and row[0] == str(k) for k, row in enumerate(rows, 1)):
            line = next(line for line, row in zip(lines, rows) if any(row[len(titles) :]))
            raise ValueError(
                f"line {line} has more fields than the header: is a decimal comma or a separator at fault?"
            )
        titles.insert(0, "")
    width = max(width, len(titles))
    columns = list(zip(*(row + [""] * (width - len(row)) for row in rows)))
    titles += [""] * (width - len(titles))
    # An empty column matters only if its name gives it a role.
    used = [k for k in range(width) if role_of(titles[k]) or any(cell != "" for cell in columns[k])]
    names = [titles[k] or f"column {k + 1}" for k in used]
    return Columns(names, [columns[k] for k in used], lines, "line", options.decimal, cells.delimiter, notes)


def _find_header(rows: list[list[Any]], options: Options) -> tuple[int | None, int]:
    """The row of the header, if there is one, and the first row of data."""
    given = {str(name).casefold() for name in (options.time, options.event, options.lower, options.upper)}
    numeric = [any(map(looks_numeric, row)) for row in rows[: 2 * _MOST_TITLE_ROWS]]

    def known(row: list[Any]) -> int:
        return sum(isinstance(cell, str) and (role_of(cell) is not None or cell.casefold() in given) for cell in row)

    def filled(row: list[Any]) -> int:
        return sum(cell != "" for cell in row)

    # A row of names has no number in it. Among those above data, the one with most known names wins.
    last = max((k for k, is_data in enumerate(numeric) if is_data), default=-1)
    candidates = [k for k in range(min(last, _MOST_TITLE_ROWS)) if not numeric[k]]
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
    if not known(rows[header]) and numeric[0] and _is_like(rows[0], rows[last]):
        return None, 0
    first = header + 1
    below = [str(cell) for cell in rows[first] if cell != ""]
    units = all(cell[0] in "([" or cell.casefold() in _UNITS for cell in below) and not numeric[first]
    return header, first + units


_UNITS = {
    "h",
    "hr",
    "hrs",
    "hours",
    "min",
    "s",
    "sec",
    "d",
    "days",
    "km",
    "mi",
    "cycles",
    "pcs",
    "units",
    "-",
    "°c",
    "k",
    "mpa",
    "kv",
}


def _is_like(row: list[Any], data: list[Any]) -> bool:
    """Whether a row has numbers wherever a row of data has them."""
    places = [k for k, cell in enumerate(data) if looks_numeric(cell)]
    return bool(places) and all(k < len(row) and looks_numeric(row[k]) for k in places)
