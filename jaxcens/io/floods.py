"""Flood records: historic periods, in which only the floods above a threshold were noted, and USGS peak files."""

import datetime
import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..data.sample import Sample
from ..notes import Argument, Note
from .dates import ORDERS, as_date
from .names import is_year
from .rows import lines_in_words
from .tabular.columns import Column, Table

NO_LINE = 0
"""The line of a row that stands for years which the file does not list."""
USGS_NAMES = {"peak_va": "Peak flow (cfs)", "gage_ht": "Gage height (ft)"}
_USGS_CODES = {"4": "below the value shown", "8": "above the value shown"}
_USGS_DATE, _USGS_CODE, _USGS_HISTORIC = "peak_dt", "peak_cd", "7"
_OCTOBER = 10
"""The first month of a water year, which is named for the year in which it ends."""
_YEAR_FIRST = re.compile(r"(\d{1,4})|(\d{4})-(\d\d?)(?:-\d\d?)?")
"""A year alone, or a date that may lack its day or have 00 for a part that is not known."""


class Period(NamedTuple):
    """Years in which every flood above the threshold was noted. Both ends count."""

    first: int
    last: int
    threshold: float
    lines: tuple[int, ...] = ()
    """Those of the floods that were recorded in it."""
    unlisted: int = 0
    """The number of its years that the file does not list."""


def _parsed(text: str) -> Period:
    found = re.fullmatch(r"(\d{1,4}):(\d{1,4}):([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d\d?)?)", text.replace(" ", ""), re.I)
    if found is None:
        raise ValueError(
            f"write --historic as FROM:UNTIL:THRESHOLD, with whole years, as in 1890:1929:18000; got {text!r}"
        )
    period = Period(int(found[1]), int(found[2]), float(found[3]))
    if period.first > period.last:
        raise ValueError(f"--historic {text}: the first year, {period.first}, comes after the last, {period.last}")
    if period.last > datetime.date.today().year + 1:
        raise ValueError(f"--historic {text}: the year {period.last} is yet to come")
    return period


def historic_periods(texts: Sequence[str], table: Table, value: int | None) -> list[Period]:
    """The periods that were asked for, with the table's floods in each. `value` is the column of the floods.

    The table must still have any rows that are to be left out, since those years did have a flood.
    """
    periods = sorted(map(_parsed, map(str, texts)))
    for one, other in itertools.pairwise(periods):
        if other.first <= one.last:
            raise ValueError(f"two periods of --historic overlap, from the year {other.first}")
    if not periods:
        return []
    years, found = _years(table, value), []
    for period in periods:
        within = (years >= period.first) & (years <= period.last)
        listed, counts = np.unique(years[within], return_counts=True)
        if np.any(counts > 1):
            twice = listed[counts.argmax()]
            places = table.places(years == twice)
            raise ValueError(f"--historic is for annual maxima, but the year {twice} has several: {places}")
        unlisted = period.last - period.first + 1 - len(listed)
        found.append(period._replace(lines=tuple(table.lines[within].tolist()), unlisted=unlisted))
    return found


def _years(table: Table, value: int | None) -> np.ndarray:
    """The year of each row; for a USGS file, its water year."""
    named = [k for k, name in enumerate(table.names) if k != value and (is_year(name) or name == _USGS_DATE)]
    dated = [k for k, column in enumerate(table.columns) if k != value and column.kind == "date"]
    candidates = sorted(dict.fromkeys([*named, *dated]), key=lambda k: not re.search("(?i)year|yr", table.names[k]))
    if not candidates:
        raise ValueError("--historic needs each flood's year, from a column of dates or one that is named 'year'")
    column = table.columns[k := candidates[0]]
    years = [_year(column[row], column.name == _USGS_DATE) for row in range(len(column))]
    if None in years:
        raise ValueError(table.fault(k, years.index(None), "is neither a year nor a date with a year of four digits"))
    return np.array(years)


def _year(cell: object, is_water_year: bool) -> int | None:
    if found := _YEAR_FIRST.fullmatch(str(cell)):
        return int(found[1] or found[2]) + (is_water_year and int(found[3] or 0) >= _OCTOBER)
    date = next(filter(None, (as_date(cell, order) for order in ORDERS)), None)
    if date is None or not re.search(r"\d{4}", str(cell)):
        return None
    return date.year + (is_water_year and date.month >= _OCTOBER)


def with_unlisted_years(
    sample: Sample, lines: np.ndarray, periods: Sequence[Period]
) -> tuple[Sample, np.ndarray, list[Note]]:
    """The sample with a left-censored row for the unlisted years of each period; its lines; and the notes."""
    if sample.fields().keys() - {"time", "event", "end", "weights"}:
        raise ValueError("--historic is for annual maxima alone, without covariates, causes, weights or truncation")
    notes = []
    for period in periods:
        span, own = f"from {period.first} to {period.last}", np.isin(lines, period.lines)
        words = (
            f"{span} the file lists {len(period.lines)} of the {len(period.lines) + period.unlisted} years, and the "
            f"other {period.unlisted} are taken to have had no flood above {period.threshold:g}"
        )
        notes.append(Note("historic", words if period.unlisted else f"{span} the file lists every year already"))
        if period.unlisted and np.any(low := own & (sample.upper < period.threshold)):
            where = lines_in_words(lines[low], most=8)
            doubt = f"a flood below the threshold of {period.threshold:g} was noted too, in {where}"
            notes.append(Note("historic_doubt", doubt, "if all such floods were, the threshold is lower"))
        if period.unlisted and period.threshold < np.median(sample.upper):
            doubt = f"most recorded floods exceed {period.threshold:g}, yet {period.unlisted} years are taken not to"
            notes.append(Note("historic_doubt", doubt, "check the threshold and its unit"))
    added = [period for period in periods if period.unlisted]
    lower = np.append(sample.lower, [-np.inf] * len(added))
    upper = np.append(sample.upper, [period.threshold for period in added])
    count = np.append(sample.count, [period.unlisted for period in added])
    return Sample.interval(lower, upper, count), np.append(lines, np.full(len(added), NO_LINE)), notes


def notes_on_codes(table: Table, value: int | None, periods: Sequence[Period]) -> list[Note]:
    """What the qualification codes of a USGS peak file say."""
    if _USGS_CODE not in table.names:
        return []
    column, notes = table.columns[table.names.index(_USGS_CODE)], []
    codes = {part for row in range(len(column)) for part in _codes(column[row])}
    if found := [f"{meaning} (code {code})" for code, meaning in _USGS_CODES.items() if code in codes]:
        notes.append(Note("reading", f"some peaks are {' or '.join(found)}, and are taken as exact all the same"))
    if others := sorted(codes - {"", _USGS_HISTORIC, *_USGS_CODES}):
        notes.append(Note("reading", f"some peaks have the qualification code {' or '.join(others)}"))
    historic = _with_code(column, _USGS_HISTORIC)
    if (loose := historic & ~np.isin(table.lines, [line for period in periods for line in period.lines])).any():
        doubt = (
            f"some peaks are historic (code 7), and are taken for ordinary years, which makes large floods look too "
            f"common: {table.places(loose)}."
        )
        guess = _likely_period(table, value, loose, ~historic)
        remedy = "Give the years in which every flood above a threshold would have been noted, as in "
        notes.append(Note("historic_doubt", doubt, remedy + Argument("historic", guess)))
    return notes


def _codes(cell: object) -> list[str]:
    return str(cell).replace(".", ",").split(",")


def _with_code(column: Column, code: str) -> np.ndarray:
    return np.array([code in _codes(column[row]) for row in range(len(column))])


def _likely_period(table: Table, value: int | None, historic: np.ndarray, gauged: np.ndarray) -> str:
    """From the first historic peak until the gauge begins, with the least such peak as the threshold."""
    if value is None or _USGS_DATE not in table.names:
        return "FROM:UNTIL:THRESHOLD"
    dates = table.columns[table.names.index(_USGS_DATE)]
    years = np.array([_year(dates[row], True) or 0 for row in range(len(dates))])
    later = years[gauged & (years > years[historic].max())]
    last = later.min() - 1 if len(later) else years[historic].max()
    return f"{years[historic].min()}:{last}:{np.nanmin(table.parsed(value).values[historic]):.10g}"
