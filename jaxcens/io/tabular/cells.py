"""Cells: how they are tidied, what they look like, and how many a table may have."""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple

MOST_BYTES = 100 * 2**20
MOST_ROWS = 5_000_000
MOST_COLUMNS = 16_384
"""The most columns that a table may have, which is Excel's limit too."""
MOST_CELLS = 50_000_000
HEAD_ROWS = 1000
"""The number of rows from which the layout is inferred, and the allowance for titles and headers above the data."""
LONG_NUMBER = 1e15
"""The size from which a float may lose digits of a numeric label, such as the number of a lot."""

NUMBER = re.compile(
    r"'?(?P<mark>[<>]?) ?(?P<digits>[-+]?[.,]?\d[\d.,' ]{0,400}?)(?P<power>[eE][-+]?\d+)? ?(?P<plus>\+?)"
)
CLOCK = re.compile(r"(?P<mark>[<>]?) ?(?:(\d{1,9}) days?,? )?(\d{1,9}):([0-5]\d):([0-5]\d(?:[.,]\d+)?) ?(?P<plus>\+?)")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DATE = re.compile(
    rf"(\d{{1,4}}|{_MONTH})([-/. ])(\d{{1,2}}|{_MONTH})(?:\2|, ?)(\d{{4}}|\d{{1,2}})(?:[ T,]+(\d{{1,2}}:\d\d.*))?",
    re.IGNORECASE,
)
FORMULA = "=…"
"""The placeholder for a workbook's formula that has no stored value."""
MISSING = frozenset({"", "na", "n/a", "nan", "null", "#n/a", "."})


class Rows(NamedTuple):
    """Rows of cells. Text is stripped, an empty cell is "", and empty rows are left out."""

    cells: list[list[Any]]
    lines: list[int]
    """Where each row stands in the file, from 1."""


class TooLarge(ValueError):
    """A table that is past a limit on its size. No other way of reading it is tried."""


def past_limit(what: str, limit: int | str) -> TooLarge:
    shown = limit if isinstance(limit, str) else f"{limit:,}"
    return TooLarge(f"{what} than the limit of {shown}: load it yourself, and build a Sample")


def check_shape(rows: int, columns: int, slack: int = 0) -> None:
    """Raise `TooLarge` if a table is past a size limit. `slack` allows for rows that may turn out to be a header."""
    if rows > MOST_ROWS + slack:
        raise past_limit("it has more rows of data", MOST_ROWS)
    if columns > MOST_COLUMNS:
        raise past_limit("it has more columns", MOST_COLUMNS)
    if rows * columns > MOST_CELLS:
        raise past_limit("it has more cells", MOST_CELLS)


def clean(cell: Any) -> Any:
    if not isinstance(cell, str):
        return "" if cell is None else cell
    if not cell.isascii():
        # Superscripts and fractions are kept out of NFKC, which would turn 10² into 102.
        cell = "".join(c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in cell)
        cell = cell.replace("\u2212", "-").replace("\ufeff", "").replace("\u200b", "")
    return cell.strip()


def filled_length(row: Sequence[Any]) -> int:
    """The length of a row without the empty cells at its end."""
    return next((k for k in range(len(row), 0, -1) if row[k - 1] != ""), 0)


def is_number(cell: Any) -> bool:
    return isinstance(cell, int | float | Decimal) and not isinstance(cell, bool)


def kind_of(cell: Any) -> str:
    """The kind of a cell: "number", "clock" (a duration, or a time of day), "date" or "text"."""
    if isinstance(cell, str):
        patterns = (("date", DATE), ("number", NUMBER), ("clock", CLOCK))
        return next((kind for kind, pattern in patterns if pattern.fullmatch(cell)), "text")
    if isinstance(cell, datetime.date):
        # A workbook shows a duration of over a day as a date in its first year.
        return "clock" if cell.year == 1900 and isinstance(cell, datetime.datetime) else "date"
    return "number" if is_number(cell) else "clock" if isinstance(cell, datetime.time | datetime.timedelta) else "text"


def is_value(cell: Any) -> bool:
    """Whether a cell is a number, a duration or a date, and not text."""
    return kind_of(cell) != "text"


def is_like(row: Sequence[Any], data: Sequence[Any]) -> bool:
    """Whether `row` has a number, a duration or a date wherever the row `data` has one."""
    places = [k for k, cell in enumerate(data) if is_value(cell)]
    return bool(places) and all(k < len(row) and is_value(row[k]) for k in places)
