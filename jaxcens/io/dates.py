"""Durations from a column of start dates and one of end dates."""

import contextlib
import datetime
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .options import Ambiguous, Options
from .tabular.cells import DATE, MISSING, kind_of
from .tabular.columns import Column, Table

ORDERS = ("ymd", "dmy", "mdy")
SOME_DATE = "YYYY-MM-DD"
"""The placeholder, in a suggested command, for a date that only the user knows."""
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DAYS_IN_A_YEAR = 365.2425
_FEW_EVENTS = 10
_EPOCH = datetime.datetime(1970, 1, 1)
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])(\d\d)?")


class Durations(NamedTuple):
    time: np.ndarray
    ended: np.ndarray
    """Whether the row has an end, on or before the as-of date."""
    notes: list[str]
    in_days: bool
    """Whether the columns hold dates, and not plain numbers."""


def durations(table: Table, start: int, end: int, options: Options) -> Durations:
    """The time from each row's start to its end: days for dates, or the difference of numbers such as mileages."""
    cells = [cell for k in (start, end) for cell in table.columns[k].head if str(cell).casefold() not in MISSING]
    in_days = any(kind_of(cell) != "number" for cell in cells) or all(_COMPACT.fullmatch(str(cell)) for cell in cells)
    if not in_days:
        first, last, notes = table.numbers(start), table.numbers(end, np.inf), []
        try:
            as_of = np.inf if options.as_of is None else float(options.as_of)
        except (ValueError, TypeError):
            raise ValueError(f"--as-of must be a number, as the cells of {table.names[start]!r} are") from None
    else:
        order, first, last = _days_in_one_order(table, start, end, options.date_order)
        notes = ["the times are in days" + f", from dates in the order {order}" * (order != "ymd")]
        as_of = np.inf if options.as_of is None else _as_of(options.as_of, order)
    if np.isnan(first).any():
        raise table.missing(start, np.isnan(first), "is not a date")
    last = np.where(np.isnan(last), np.inf, last)
    if (unended := np.isinf(last)).any() and options.as_of is None:
        cause = "leaves the unit in service: give the last day that the file covers with --as-of"
        raise Ambiguous(table.fault(end, unended, cause), {"as_of": SOME_DATE})
    if (first > as_of).any():
        raise ValueError(table.fault(start, first > as_of, f"is after --as-of {options.as_of}"))
    if (last < first).any():
        raise ValueError(table.fault(end, last < first, f"is before its {table.names[start]!r}"))
    if unended.any():
        notes.append(f"{unended.sum():,} row(s) with no end are censored at {options.as_of}")
    # An end during the as-of day itself has been seen.
    later = ~unended & (last >= as_of + 1 if in_days else last > as_of)
    if later.any():
        notes.append(f"ends after {options.as_of} are censored there: {table.places(later)}")
    return Durations(np.where(unended | later, as_of, last) - first, ~(unended | later), notes, in_days)


def _days_in_one_order(table: Table, start: int, end: int, stated: str | None) -> tuple[str, np.ndarray, np.ndarray]:
    """The one order of day, month and year in which every cell is a date, and the days of the two columns."""
    distinct = {k: table.columns[k].distinct for k in (start, end)}
    cells = {cell for found, _ in distinct.values() for cell in found if str(cell).casefold() not in MISSING}
    readings = {order: {cell: _days(cell, order) for cell in cells} for order in ([stated] if stated else ORDERS)}
    possible = {order: days for order, days in readings.items() if None not in days.values()}
    if not possible:
        order = min(readings, key=lambda order: list(readings[order].values()).count(None))
        for k, (found, places) in distinct.items():
            if (bad := np.array([readings[order].get(cell, 0) is None for cell in found])[places]).any():
                raise ValueError(table.fault(k, bad, "is not a date with a day, or not in the order of the others"))
    (order, days), *others = possible.items()
    for k, (found, places) in distinct.items():
        if (
            differs := np.array([any(o.get(cell) != days.get(cell) for _, o in others) for cell in found])[places]
        ).any():
            cause = "does not show which is the day and which the month: say so with --date-order"
            raise Ambiguous(table.fault(k, differs, cause), *({"date_order": order} for order in possible))
    first, last = (
        np.array([days.get(cell, np.nan) for cell in distinct[k][0]], float)[distinct[k][1]] for k in (start, end)
    )
    return order, first, last


def _as_of(date: Any, order: str) -> float:
    """The as-of date in days since 1970. The file's date order is used only if the date is ambiguous without it."""
    date = str(date) if isinstance(date, np.datetime64) else date
    readings = {days for each in ORDERS if (days := _days(date, each)) is not None}
    days = readings.pop() if len(readings) == 1 else None if order == "ymd" else _days(date, order)
    if days is None:
        raise ValueError(f"--as-of {date} is not a date that can be read in just one way: write it as {SOME_DATE}")
    return days


def _days(cell: Any, order: str) -> float | None:
    """A cell's date in days since 1970; None if it is not a date in this order of day, month and year.

    A date that begins with a full year, or that names its month, is read the same way in every order.
    """
    if (cell := as_date(cell, order)) is None:
        return None
    if not isinstance(cell, datetime.datetime):
        cell = datetime.datetime.combine(cell, datetime.time())
    return (cell.replace(tzinfo=None) - _EPOCH - (cell.utcoffset() or datetime.timedelta())) / datetime.timedelta(1)


def as_date(cell: Any, order: str) -> datetime.date | None:
    return cell if isinstance(cell, datetime.date) else _date(str(cell), order)


def _date(text: str, order: str) -> datetime.datetime | None:
    with contextlib.suppress(ValueError):
        if re.match(r"\d{4}-(\d\d-\d\d|W\d\d-\d)|\d{8}$", text):
            return datetime.datetime.fromisoformat(text)
    if not (match := DATE.fullmatch(text)):
        return None
    parts = [part.lower() for part in match.group(1, 3, 4)]
    if parts[0].isalpha() or parts[0].endswith("."):
        order = "mdy"
    elif len(parts[0]) == 4:
        order = "ymd"
    elif not parts[1].isdigit():
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    with contextlib.suppress(ValueError):
        if len(year) in (2, 4) and len(day) <= 2:
            number = int(month) if month.isdigit() else MONTHS.index(month[:3]) + 1
            full_year = int(year) if len(year) == 4 else datetime.datetime.strptime(year, "%y").year
            return datetime.datetime.combine(datetime.date(full_year, number, int(day)), _time_of_day(match[5]))
    return None


def _time_of_day(text: str | None) -> datetime.time:
    formats: Iterable[str] = ("%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%I:%M %p", "%I:%M:%S %p")
    for pattern in formats:
        with contextlib.suppress(ValueError):
            return datetime.datetime.strptime(text or "0:00", pattern).time()
    raise ValueError(f"{text!r} is not a time of day")


def _first_days(table: Table, one: int, other: int, order: str) -> np.ndarray:
    """The days from one column of dates to another, in the first rows; NaN where either is no date."""
    rows = range(min(len(table.lines), 50))
    first, last = np.array([[_days(table.columns[k][row], order) for row in rows] for k in (one, other)], float)
    return last - first


def may_precede(table: Table, one: int, other: int) -> bool:
    """Whether one column of dates mostly comes before another, in some order of day and month."""
    spans = (_first_days(table, one, other, order) for order in ORDERS)
    return any(np.sum(days > 0) > 4 * np.sum(days < 0) for days in spans)


def is_span(table: Table, time: int, one: int, other: int) -> bool:
    """Whether a column is the time between two columns of dates, in whatever unit."""
    for days in (_first_days(table, one, other, order) for order in ORDERS):
        pairs = np.stack([days, table.parsed(time).values[: len(days)]])
        pairs = pairs[:, np.isfinite(pairs).all(0)]
        if pairs.shape[1] > 2 and np.ptp(pairs, 1).all() and np.corrcoef(pairs)[0, 1] > 0.99:
            return True
    return False


def years_spanned(column: Column) -> float | None:
    """The length of a record, from a column that has the date or the year of each event; None if it has neither.

    The first and the last date lie within the record, so their span is lengthened by the mean gap between events.
    """
    cells, places = column.distinct
    cells = [cells[k] for k in np.unique(places)]
    if all(re.fullmatch(r"[12]\d{3}", str(cell)) for cell in cells):
        return _spanned(np.array([int(cell) for cell in cells]), 1.0)
    for order in ORDERS if len(cells) > 1 else ():
        days = [_days(f"{cell}-15" if re.fullmatch(r"\d{4}-\d\d", str(cell)) else cell, order) for cell in cells]
        if None not in days:
            # A year of two digits is read as 1969 to 2068, but a record lies in the past.
            today, found = (datetime.datetime.now() - _EPOCH).days, np.array(days)
            short = np.array([isinstance(cell, str) and not re.search(r"\d{4}", cell) for cell in cells])
            return _spanned(found / _DAYS_IN_A_YEAR - 100 * (short & (found > today)), None)
    return None


def _spanned(years: np.ndarray, step: float | None) -> float | None:
    """The range of some times in years, plus `step` or else their mean gap.

    It is None if there are many times and one gap is most of the range, as with a mistyped year or a break in the
    record.
    """
    gaps = np.diff(np.sort(years))
    if len(gaps) >= _FEW_EVENTS and gaps.max() > gaps.sum() / 2:
        return None
    return float(gaps.sum() + (gaps.mean() if step is None else step))
