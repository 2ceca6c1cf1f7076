"""Drop the rows of a table that are not units, such as totals. A note reports every row that is dropped."""

import dataclasses
import re
from collections.abc import Callable, Collection, Iterable

import numpy as np

from ..notes import Note
from .tabular.columns import Column, Table

_SUMS = "total|sum|gesamt"
_MEANS = "mean|average|avg|mittelwert|mttf|mtbf"
_OTHERS = "median|std|stdev|standard deviation|variance|characteristic life|overall"
_AMBIGUOUS_LABELS: dict[str, Callable[[np.ndarray], float]] = {
    "sd": np.std,
    "min": np.min,
    "max": np.max,
    "count": len,
    "range": np.ptp,
}
"""Labels of summaries that a unit may have too (SD for South Dakota, Max for a load), each with its statistic."""
_SUMMARY = re.compile(
    rf"(grand |overall |geometric |sub[- ]?|\S+ (?=total))?"
    rf"(?:(?P<sum>{_SUMS})(s|me)?|(?P<mean>{_MEANS})|"
    rf"({_OTHERS}|st\.? ?dev)(dev)?|(?P<short>{'|'.join(_AMBIGUOUS_LABELS)})(imum)?)\b.{{0,25}}",
    re.IGNORECASE,
)
_MOST_SUMMARIES = 2000
"""A column with summary labels on more rows than this is taken to hold categories."""


def without_summaries(table: Table) -> Table:
    """The table without rows labelled Total, Mean and the like, unless they are units that have such a level."""
    _check_header_stands_once(table)
    labelled = {k: rows for k, column in enumerate(table.columns) if (rows := _labelled(column)) is not None}
    if not labelled:
        return _noting_odd_labels(table, np.zeros(len(table.lines), bool))
    summary = np.zeros(len(table.lines), bool)
    for k, rows in labelled.items():
        column, others = table.columns[k], ~rows
        if column.kind != "text":
            summary |= rows
            continue
        trailing = np.logical_and.accumulate((rows | column.blank & _sparse(table))[::-1])[::-1]
        complete = [other for other in table.columns if not other.blank[others].any()]
        levels = [column[row] for row in np.flatnonzero(others & ~column.blank)[:100]]
        of_names = len(set(levels)) == len(levels)
        for row in np.flatnonzero(rows):
            label = _SUMMARY.fullmatch(column[row])
            assert label is not None
            leads = all(other.blank[row] for other in table.columns[:k])
            gaps = any(other.blank[row] for other in complete)
            if label["short"] and (rows & ~trailing).any() and not gaps:  # such as Min, Nominal and Max
                continue
            if trailing[row] or label["sum"]:
                heads_row = trailing[row] and leads and of_names and _is_near(table, row, others, label)
                summary[row] |= gaps or heads_row or _adds_up(table, row, others, label)
        if (summary & rows & trailing).any():  # a median below a total is no unit either
            summary |= rows & trailing & (np.cumsum(summary & rows & trailing) > 0)
    labels = dict.fromkeys(
        str(table.columns[k][row]) for k, rows in labelled.items() for row in np.flatnonzero(rows & summary)
    )
    note = f"skipped {table.places(summary)}, a summary and not a unit: {', '.join(map(repr, list(labels)[:5]))}"
    return _noting_odd_labels(table.take(~summary, note), np.any(list(labelled.values()), 0)[~summary])


def _check_header_stands_once(table: Table) -> None:
    if all(column.name in column.cells for column in table.columns):
        again = np.all([column.where(column.name.__eq__) for column in table.columns], 0)
        if again.any():
            raise ValueError(f"the header comes again at {table.places(again)}: remove it, or split the file there")


def _noting_odd_labels(table: Table, labelled: np.ndarray) -> Table:
    """The table, with a note if its last row may be a summary: it has such a label, or words below numbered rows."""
    first = table.columns[0]
    worded = first.kind == "number" and len(table.columns) > 1 and re.match(r"[^\W\d]", str(first[-1]))
    if not (worded and not first.missing[-1]) and not (labelled[-1] and labelled.sum() == 1):
        return table
    note = f"{table.place} {table.lines[-1]} ({str(first[-1])[:30]!r}) is read as a unit: if it is a summary, remove it"
    return dataclasses.replace(table, notes=[*table.notes, Note("odd_label", note)])


def _sparse(table: Table) -> np.ndarray:
    return 2 * np.sum([column.blank for column in table.columns], 0) >= len(table.columns)


def _labelled(column: Column) -> np.ndarray | None:
    if not column.mentions([*f"{_SUMS}|{_MEANS}|{_OTHERS}".split("|"), *_AMBIGUOUS_LABELS, "dev"]):
        return None
    rows = column.where(_SUMMARY.fullmatch)
    return rows if 0 < rows.sum() <= _MOST_SUMMARIES and not rows.all() else None


def _is_near(table: Table, row: np.integer, units: np.ndarray, label: re.Match) -> bool:
    """Whether a number in the row is roughly the statistic that its label names.

    Only a total or an ambiguous label is checked. Any other label passes.
    """
    if not (label["sum"] or label["short"]):
        return True
    for k in (k for k, column in enumerate(table.columns) if column.kind in ("number", "clock")):
        values = table.parsed(k).values
        part = values[:row][units[:row] & np.isfinite(values[:row])]
        if len(part) and part.max() > 2:
            if label["sum"] and values[row] > max(part.max(), part.sum() / 2):
                return True
            if label["short"] and np.isclose(values[row], _AMBIGUOUS_LABELS[label["short"].lower()](part), 0.25):
                return True
    return False


def _adds_up(table: Table, row: np.integer, units: np.ndarray, label: re.Match) -> bool:
    """Whether a number in the row is the sum or the mean of all those above it, or of those since the last summary."""
    above = np.flatnonzero(units[:row])
    runs = [above, above[np.flatnonzero(np.diff(above, prepend=-2) > 1)[-1] :]] if len(above) else []
    for k in (k for k, column in enumerate(table.columns) if column.kind in ("number", "clock")):
        values = table.parsed(k).values
        for part in (values[run][np.isfinite(values[run])] for run in runs):
            if len(np.unique(part)) > 1 and part.max() > 2:  # a column of codes can add up by chance
                if label["sum"] and np.isclose(values[row], part.sum(), 1e-3, 0):
                    return True
                if label["mean"] and np.isclose(values[row], part.mean(), 2e-3, 0):
                    return True
    return False


def without_ragged_end(table: Table, used: Collection[int]) -> Table:
    """The table without its last rows, if they are empty in all the columns that are used."""
    empty = np.all([table.columns[k].blank for k in used], 0)
    if not empty[-1]:
        return table
    ending = np.logical_and.accumulate(empty[::-1])[::-1]
    return table.take(~ending, f"skipped {table.places(ending)}, below the end of the columns that are used")


def without_missing(table: Table, needed: Collection[int]) -> Table:
    missing = np.any([np.zeros(len(table.lines), bool), *(table.columns[k].missing for k in needed)], 0)
    return table.take(~missing, f"dropped {missing.sum():,} row(s) with a missing value: {table.places(missing)}")


def excluded_rows(wanted: Iterable[object], lines: np.ndarray, place: str) -> np.ndarray:
    """The mask of the rows that a user wants left out, by their lines or by ranges such as "6,44-45"."""
    rows = np.zeros(len(lines), bool)
    for part in (part for text in wanted for part in re.split(r"[,\s]+", str(text).strip(", "))):
        if not (found := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", part)):
            raise ValueError(f"--exclude takes the numbers of {place}s, as in 6,44-45; got {part!r}")
        first, last = int(found[1]), int(found[2] or found[1])
        if first > last:
            raise ValueError(f"--exclude {part}: the range runs backwards")
        for end in {first, last} - set(lines[(lines == first) | (lines == last)].tolist()):
            held = f"they are in {place}s {lines.min()} to {lines.max()}"
            raise ValueError(f"--exclude {part}: {place} {end} is not a row of the data; {held}")
        rows |= (lines >= first) & (lines <= last)
    if rows.all():
        raise ValueError(f"--exclude leaves out every {place}")
    return rows


def lines_in_words(lines: Iterable[int], place: str = "line", most: int | None = None) -> str:
    """Such as "lines 6, 20 to 29 and 44". Beyond the first `most` entries, the lines are only counted."""
    numbers, entries = np.unique(np.fromiter(lines, int)), list[tuple[str, int]]()
    for run in np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1):
        entries += [(f"{run[0]} to {run[-1]}", len(run))] if len(run) > 2 else [(str(line), 1) for line in run]
    more = sum(size for _, size in entries[most:]) if most else 0
    *first, last = [text for text, _ in entries[:most]] + [f"{more:,} more"] * bool(more)
    return f"{place}{'s' * (len(numbers) > 1)} " + (f"{', '.join(first)} and {last}" if first else last)
