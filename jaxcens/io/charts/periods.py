"""The periods that label the rows and the columns of a warranty chart, as whole numbers on one scale."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..dates import MONTHS, ORDERS, as_date
from ..names import plain_name

_MONTH = rf"(?P<name>{'|'.join(MONTHS)})[a-z]*"
_YEAR, _SHORT_YEAR = r"(?P<year>(?:19|20)\d\d)", r"(?P<year>(?:19|20)?\d\d)"
_FORMS = [
    rf"{_MONTH}(?: ?{_SHORT_YEAR})?",
    rf"{_SHORT_YEAR} ?{_MONTH}",
    rf"{_YEAR} ?m?(?P<month>\d\d?)",
    rf"(?P<month>\d\d?) {_YEAR}",
    rf"q(?P<quarter>[1-4])(?: ?(?:fy)?{_SHORT_YEAR})?",
    rf"(?P<quarter>[1-4])q ?{_SHORT_YEAR}",
    rf"(?:fy ?)?{_SHORT_YEAR} ?q(?P<quarter>[1-4])",
    rf"{_YEAR} ?w(?P<week>\d\d?)",
    rf"c?w(?:eek)? ?(?P<week>\d\d?) {_YEAR}",
]
_FORMS_BY_ORDER = {"mdy": [r"(?P<month>\d\d?) (?P<year>\d\d)"], "ymd": [r"(?P<year>\d\d) ?(?P<month>\d\d)"]}
"""Forms such as 11/23 and 2311, whose meaning depends on the order of month and year."""
_SHORTEST_MONTH = 25
"""The fewest days between monthly columns, which may be labelled by their first or last working day.

Columns that are closer together are weeks or days.
"""
_SPARSEST = 3
"""A reading of the titles is rejected if they span at least this many periods for each column."""
_LONGEST_LEAD = 8
"""The most months by which the first shipment is taken to precede the first column, when labels have no year."""


class _Period(NamedTuple):
    month: int
    """The number of months since the year 0; or since January, if the year is not given."""
    day: int | None = None
    """The ordinal of the day, if the label is a whole date or a week."""

    @property
    def lacks_year(self) -> bool:
        return self.month < 12


def _period(label: object, order: str) -> _Period | None:
    if (date := as_date(label, order)) is not None:
        return _Period(12 * date.year + date.month - 1, date.toordinal())
    forms = _FORMS + _FORMS_BY_ORDER.get(order, [])
    if not (match := next(filter(None, (re.fullmatch(form, plain_name(str(label))) for form in forms)), None)):
        return None
    parts = {name: text for name, text in match.groupdict().items() if text}
    year = int(parts.get("year", 0)) + 2000 * (len(parts.get("year", "")) == 2)
    if "week" in parts:
        return _period(f"{year}-W{int(parts['week']):02}-1", order)
    month = (
        MONTHS.index(parts["name"]) if "name" in parts else int(parts.get("month") or 3 * int(parts["quarter"]) - 2) - 1
    )
    return _Period(12 * year + month) if 0 <= month < 12 else None


def _readings(labels: Sequence[object]) -> list[list[_Period]]:
    """The labels as periods, once for each order of day, month and year in which all of them can be read."""
    found = ([_period(label, order) for label in labels] for order in ORDERS)
    return [[*filter(None, periods)] for periods in found if all(periods)]


def are_periods(labels: Sequence[object]) -> bool:
    return bool(_readings(labels))


def following(titles: Sequence[str], count: int) -> list[str]:
    """The names of the periods that follow those of a chart, if they are months or quarters; else +1, +2, ..."""
    for earlier, last in _readings(titles[-2:]) if len(titles) > 1 else ():
        step = (last.month - earlier.month) % 12
        if step in (1, 3) and (last.day is None or last.day - (earlier.day or 0) >= _SHORTEST_MONTH):
            years, months = divmod(last.month + step * np.arange(1, count + 1), 12)
            if step == 3 and "q" in titles[-1].lower():
                return [f"{year} " * (not last.lacks_year) + f"Q{month // 3 + 1}" for year, month in zip(years, months)]
            return [MONTHS[m].title() if last.lacks_year else f"{y}-{m + 1:02}" for y, m in zip(years, months)]
    return [f"+{k}" for k in range(1, count + 1)]


def numbered(
    labels: Sequence[object], titles: Sequence[str], series: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The number of each row's period and of each column's; None if their names do not tell.

    `series` numbers the groups of rows, each of which runs through the calendar once.
    """
    found = [_by_calendar(*sides, series) for sides in itertools.product(_readings(labels), _readings(titles))]
    found += filter(None, [_by_numbers(labels, titles)])
    if not (found := [sides for sides in found if np.ptp(sides[1]) < _SPARSEST * len(titles)]):
        return None
    # 1/2/2024, 1/3/2024 and so on may be days or months. The right reading keeps the periods distinct and close.
    return min(found, key=lambda sides: (-sum(len(set(side)) for side in sides), np.ptp(np.concatenate(sides))))


def _by_calendar(rows: list[_Period], columns: list[_Period], series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    days = [period.day for period in (*rows, *columns) if period.day is not None]
    shipped, seen = (np.array([period.month for period in side]) for side in (rows, columns))
    gaps = np.diff(np.unique(days[-max(len(columns), 2) :]))
    if len(days) == len(rows) + len(columns) and np.any(gaps < _SHORTEST_MONTH):
        shipped, seen = np.split(np.array(days), [len(rows)])
    elif any(period.lacks_year for period in (*rows, *columns)):
        seen = _unwrapped(seen) if any(period.lacks_year for period in columns) else seen
        for group in np.unique(series):
            own = shipped[series == group]
            own = _unwrapped(own) if any(period.lacks_year for period in rows) else own
            shipped[series == group] = own - 12 * ((own.min() - seen.min() + _LONGEST_LEAD) // 12)
    step = np.gcd.reduce(np.diff(seen if len(seen) > 1 else np.append(shipped, seen))) or 1
    return (shipped - seen.min()) // step, (seen - seen.min()) // step


def _unwrapped(months: np.ndarray) -> np.ndarray:
    """Months without their years, counted on from the first, forwards or backwards."""
    forwards, backwards = np.diff(months) % 12, -np.diff(months) % 12
    return months[0] % 12 + np.cumsum([0, *(forwards if forwards.sum() <= backwards.sum() else -backwards)])


def _by_numbers(labels: Sequence[object], titles: Sequence[str]) -> tuple[np.ndarray, np.ndarray] | None:
    """The periods of the rows and of the columns, from numbered names such as "Month 3" or "2021"; or None.

    Lots may be numbered too, so some row's number must equal a column's, or come just before it.
    """
    matches = [re.fullmatch(r"(\D*?) ?(\d{1,4})", plain_name(str(name))) for name in (*labels, *titles)]
    if not all(matches) or len({match[1] for match in matches if match} - {""}) > 1:
        return None
    shipped, seen = np.split(np.array([int(match[2]) for match in matches if match]), [len(labels)])
    if np.any(np.diff(seen) <= 0) or not (np.isin(shipped + 1, seen) | np.isin(shipped, seen)).any():
        return None
    return shipped - seen[0], seen - seen[0]
