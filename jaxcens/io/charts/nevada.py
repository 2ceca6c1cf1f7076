"""A Nevada chart: a row for each period's shipment, and a column for each period's returns."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from ...notes import Argument, Note
from ..names import SHIPPED, plain_name
from ..options import Ambiguous
from ..tabular.columns import Table
from . import periods

_LABEL = re.compile(r"month|date|week|period|quarter|year|\blot\b|batch")

_SUMMARY = re.compile(r"total|sum|remain|surviv")
_GUESSED = Note(
    "periods_guessed",
    "the names of the periods were not understood, so the columns are taken to follow one another, and the rows too "
    "unless their names or empty cells show a gap",
    "if that is wrong, name them as in 2024-01",
)


class Chart(NamedTuple):
    """The units of a Nevada chart, with one entry for each group that has the same shipment, age and outcome."""

    rows: np.ndarray
    age: np.ndarray
    """The group's age at the end of the period in which it was returned, or was last covered."""
    start: np.ndarray
    """The age at the start of the period of a return. For survivors it equals `age`."""
    entry: np.ndarray | None
    failed: np.ndarray
    counts: np.ndarray
    shipped: int
    returns: list[int]
    notes: list[Note]
    triangular: bool
    """Whether the empty cells form the triangle or band that is typical of a Nevada chart."""
    calendar: "Calendar"


class Calendar(NamedTuple):
    """Where the shipments of a chart stand at the end of its last period."""

    shipment: np.ndarray
    """The number of the shipment of each group of units."""
    age: np.ndarray
    """The age of each shipment by then. It is negative if that is yet to be shipped."""
    newest: float
    """The age of a shipment whose first returns are due in the next period: 0, or -0.5 if units ship mid-period."""
    titles: tuple[str, ...]
    """The names of the chart's periods; none if its columns are ages."""
    returns: tuple[float, ...]
    """The returns in each of those periods."""


class _Grid(NamedTuple):
    """The returns of a chart. Each array has a row for each shipment, and a column for each period."""

    table: Table
    returns: list[int]
    """The indices of the table's columns of returns, in order of time."""
    counts: np.ndarray
    filled: np.ndarray
    guessed: bool = False
    """Whether the names of the periods were not understood, so that they were taken to be consecutive."""

    def refuse(self, cells: np.ndarray, cause: str) -> None:
        for row, column in np.argwhere(cells)[:1]:
            raise ValueError(self.table.fault(self.returns[column], row, cause + f"; {_GUESSED}" * self.guessed))


def read_chart(table: Table, spare: list[int], placing: str | None = None, by: int | None = None) -> Chart:
    """Read a Nevada chart: returns are failures, and the rest of a shipment is censored at its last filled period.

    `placing` is "interval" for returns that lie anywhere within their period, and "end" or None for its end.
    """
    label, shipped, returns = _columns(table, spare)
    total, unseen = table.numbers(shipped), _periods_to_come(table, returns)
    returns = returns[: len(returns) - len(unseen)]
    cells = np.column_stack([table.numbers(k, np.nan) for k in returns])
    grid = _Grid(table, returns, np.nan_to_num(cells), ~np.isnan(cells))
    by_age = _ages_in_titles(grid)
    grid, later = (grid, by_age) if by_age is not None else _periods_since_shipment(grid, label, by)
    at_once = _has_returns_at_once(grid, later)
    grid.refuse((later < 0) & (grid.counts != 0), "is a return before its shipment")
    grid.refuse(grid.counts < 0, "is negative")
    if (excess := grid.counts.sum(1) > total).any():
        raise ValueError(table.fault(shipped, excess, "is fewer than the row's returns; are those running totals?"))

    # If units can be returned in the period of their shipment, "interval" takes them to ship in its middle.
    ages = later + (0.5 if placing == "interval" else 1.0) * at_once
    starts, seen = np.maximum(ages - 1, 0), grid.filled & (ages > 0)
    oldest = np.where(total > 0, np.max(ages, 1, where=seen, initial=0), np.maximum(ages[:, -1], 0))
    entry = np.minimum(np.min(starts, 1, where=seen, initial=np.inf), oldest) * (total > 0)
    rows, columns = np.nonzero(grid.counts)
    every = np.append(rows, np.arange(len(total)))
    how = _how_aged(by_age is not None, at_once, placing)
    how += "".join(f"; {table.names[k]!r} is not used" for k in spare if k not in (label, shipped, *returns, *unseen))
    how += "".join(
        f"; the empty periods from {table.names[k]!r} on are yet to come, or else write 0" for k in unseen[:1]
    )
    notes, regular = _on_empty_cells(grid, ages, entry, oldest, by_age is not None)
    return Chart(
        every,
        np.append(ages[rows, columns], oldest),
        np.append(starts[rows, columns], oldest),
        entry[every] if entry.any() else None,
        np.arange(len(every)) < len(rows),
        np.append(grid.counts[rows, columns], total - grid.counts.sum(1)),
        shipped,
        grid.returns,
        [
            Note("reading", f"a Nevada chart: {how}"),
            *[_GUESSED] * grid.guessed,
            *notes,
            *[_RUNNING_TOTALS] * _never_falls(grid),
            *[_AT_THE_END] * (placing is None),
        ],
        regular and min(seen.shape) > 1 and not grid.filled.all() and np.array_equal(seen, grid.filled),
        Calendar(
            every,
            ages[:, -1] if by_age is None else oldest,
            -0.5 * (at_once and placing == "interval"),
            tuple(table.names[k] for k in grid.returns if by_age is None),
            tuple(grid.counts.sum(0).tolist()) * (by_age is None),
        ),
    )


_AT_THE_END = Note(
    "returns_at_period_end",
    "each return is placed at the end of its period, which makes a constant failure rate look like wear-out",
    "use " + Argument("returns", "interval") + " to place it anywhere within the period",
)


_RUNNING_TOTALS = Note(
    "running_totals",
    "no row of the chart ever falls, as if it held running totals",
    "if it does, the returns are counted many times over, so give each period's own",
)
_FEWEST_STEPS = 12
"""The returns of a few periods may all rise, if the units wear out."""


def _never_falls(grid: _Grid) -> bool:
    steps = np.diff(grid.counts, axis=1)[grid.filled[:, 1:] & grid.filled[:, :-1]]
    return bool(np.all(steps >= 0) and np.count_nonzero(steps) >= _FEWEST_STEPS)


def _how_aged(by_age: bool, at_once: bool, placing: str | None) -> str:
    """The words, for a note, that say how the age of a return was counted."""
    if placing == "interval":
        first = "units left in the middle of a period, so a return in that period has an age up to 0.5"
        return (
            first
            if at_once
            else f"a return in the {'first period' if by_age else 'period after its shipment'} has an age up to 1"
        )
    if by_age and not at_once:
        return "the columns are periods in service"
    return f"a return in the period {'of' if at_once else 'after'} its shipment has the age 1"


def _on_empty_cells(
    grid: _Grid, ages: np.ndarray, entry: np.ndarray, oldest: np.ndarray, by_age: bool
) -> tuple[list[Note], bool]:
    """Notes on how the empty cells were read, and whether their pattern is regular.

    It is regular if one length of warranty cover and one start of the records explain all of them.
    """
    table, notes, seen = grid.table, [], grid.filled & (ages > 0)
    if (ended := (oldest < ages[:, -1]) & (not by_age)).any():  # in a chart by age, those periods are yet to come
        words = "the empty cells at the end of a row are the end of its cover, which a forecast ignores"
        notes.append(Note("end_of_cover", f"{words}: {table.places(ended)}", lines=tuple(table.lines[ended].tolist())))
    if (late := entry > 0).any():
        words = f"the first periods of some shipments are not recorded, so they enter late: {table.places(late)}"
        notes.append(Note("late_entry", words, lines=tuple(table.lines[late].tolist())))
    within = (ages > entry[:, None]) & (ages <= oldest[:, None])
    if (holes := seen.any(1) & ((within & ~seen).any(1) | (within.sum(1) < np.ceil(oldest - entry)))).any():
        notes.append(
            Note(
                "reading",
                f"a period without a number, between two that have one, has no returns: {table.places(holes)}",
            )
        )
    regular = not holes.any() and seen[late, 0].all() and np.all(oldest[ended] == oldest.max())
    if not regular and (ended | late).any():
        doubt = "the empty cells do not follow one length of cover or one start of the records"
        notes.append(Note("empty_cells", doubt, "if they mean no returns, write 0, or life will look too short"))
    return notes, bool(regular)


def _columns(table: Table, spare: list[int]) -> tuple[int | None, int, list[int]]:
    """The column that names each shipment's period (or None), the column of units shipped, and those of returns."""
    names = {k: plain_name(table.names[k]) for k in spare}
    spare = [k for k in spare if not _SUMMARY.search(names[k]) or (SHIPPED.search(names[k]) and k in spare[:2])]
    numbers_on = itertools.dropwhile(lambda k: table.columns[k].kind != "number", spare)
    dated = [k for k in numbers_on if re.search(r"\d", names[k]) or periods.are_periods([names[k]])]
    dated = [k for k in dated if not SHIPPED.search(names[k])] or dated
    front = [k for k in spare if k not in dated and (not dated or k < dated[0] or SHIPPED.search(names[k]))]

    def holds_periods(k: int) -> bool:
        cells = {plain_name(str(cell)) for cell in table.columns[k].head}
        return bool(_LABEL.search(names[k])) or 2 * len(cells & {names[one] for one in dated}) >= len(cells) > 0

    numeric = [k for k in front[:5] if table.columns[k].kind == "number"]
    counts = [k for k in numeric if not holds_periods(k)] or numeric
    named = [k for k in counts if SHIPPED.search(names[k])]
    shipped = next(iter(named or [k for k in counts if k != spare[0]] or (counts if dated else [])), None)
    later = [k for k in spare if k in dated or (k > (shipped or 0) and not (k in front and holds_periods(k)))]
    if shipped is None or not (returns := _returns(table, [k for k in later if k != shipped], dated, shipped)):
        raise ValueError(
            "a Nevada chart needs a column of units shipped, and after it a column of returns for each period"
        )
    labels = [k for k in spare if k != shipped and k not in returns and (k < returns[0] or _LABEL.search(names[k]))]
    known = [k for k in labels if periods.are_periods(table.columns[k].head) or holds_periods(k)]
    return next(iter(known or labels), None), shipped, returns


def _returns(table: Table, columns: list[int], dated: list[int], shipped: int) -> list[int]:
    """The columns of returns among `columns`. `dated` lists the columns whose names look like periods."""

    def is_words(k: int) -> bool:
        named = bool(_LABEL.search(plain_name(table.names[k])))
        return k not in dated and (named or table.columns[k].kind in ("text", "date"))

    columns = [k for k in columns if not is_words(k)]
    if len(dated) < 2 or not all(re.search(r"\d", table.names[k]) for k in dated):
        dated = [k for k in columns if not dated or k <= dated[-1] or not _adds_up(table, k, dated, shipped)]
    for k in columns:
        if k not in dated and not _adds_up(table, k, dated, shipped):
            question = (
                f"the column {table.names[k]!r} is not named as a period, as the others are: leave it out with --ignore"
            )
            raise Ambiguous(question, {"ignore": [table.called(k)]})
    return [k for k in columns if k in dated]


def _adds_up(table: Table, k: int, returns: list[int], shipped: int) -> bool:
    """Whether column k holds each row's total returns, or its units that were not returned."""
    total, own = np.nansum([table.parsed(one).values for one in returns], 0), np.nan_to_num(table.parsed(k).values)
    return np.array_equal(own, total) or np.array_equal(own, table.parsed(shipped).values - total)


def _periods_to_come(table: Table, returns: list[int]) -> list[int]:
    """The empty columns at the end of the returns, which are periods still in the future."""
    return returns[max((place for place, k in enumerate(returns) if not table.columns[k].blank.all()), default=0) + 1 :]


def _ages_in_titles(grid: _Grid) -> np.ndarray | None:
    """Each cell's number of periods since shipment, if the column titles are such ages; otherwise None.

    In a chart by age, the rows of younger shipments end sooner.
    """
    table, returns, counts, filled, _ = grid
    numbers = [re.sub(r"\D", "", table.names[k]) for k in returns]
    first = int(numbers[0] != "0")
    if numbers != [str(k + first) for k in range(len(returns))] or len(counts) < 2:
        return None
    if not filled[:, 0].all() or (filled[-1, -1] and not counts[1:, 0].any()):
        return None
    if (filled.all() and not counts[-1, -1]) or np.any(np.diff(filled[:, ::-1].argmax(1)) < 0):
        raise ValueError("the columns are ages, but do not show how old each shipment is: leave just its future empty")
    return np.broadcast_to(np.arange(len(returns)) + first, counts.shape)


def _periods_since_shipment(grid: _Grid, label: int | None, by: int | None) -> tuple[_Grid, np.ndarray]:
    """For a chart by calendar period: the grid with its columns in order, and each cell's periods since shipment."""
    table, rows = grid.table, range(len(grid.counts))
    labels, titles = (
        [] if label is None else [table.columns[label][row] for row in rows],
        [table.names[k] for k in grid.returns],
    )
    series = np.zeros(len(rows), int) if by is None else table.columns[by].labels()[1]
    if not labels or (found := periods.numbered(labels, titles, series)) is None:
        return grid._replace(guessed=bool(labels)), np.arange(len(titles)) - _shipping_columns(grid, labels, titles)[
            :, None
        ]
    shipped, seen = found
    if len(set(seen)) < len(seen):
        raise ValueError("two columns of the chart are for the same period: add them up, or use --ignore")
    order = np.argsort(seen)
    grid = _Grid(table, [grid.returns[k] for k in order], grid.counts[:, order], grid.filled[:, order])
    return grid, seen[order] - shipped[:, None]


def _shipping_columns(grid: _Grid, labels: list[object], titles: list[str]) -> np.ndarray:
    """The column of the period in which each row was shipped, where the names are not those of a calendar.

    That is the column with the row's name, or else the one before its first cell. Other rows follow those in turn.
    """
    names, first = [plain_name(title) for title in titles], grid.filled.argmax(1)
    known = {
        row: names.index(name) for row, label in enumerate(labels) if names.count(name := plain_name(str(label))) == 1
    }
    steps = np.diff(first[first > 0])
    if not known and (np.all(steps > 0) or np.all(steps < 0)):
        known = {int(row): int(first[row]) - 1 for row in np.flatnonzero(first)}
    direction = -1 if len(known) > 1 and np.all(np.diff(list(known.values())) < 0) else 1  # the newest may come first
    rows = np.arange(len(first))[::direction]
    place = next((place for place, row in enumerate(rows) if row in known), None)
    column, columns = -2 if place is None else known[rows[place]] - place - 1, np.empty(len(rows), int)
    for row in rows:
        column = columns[row] = known.get(row, column + 1)
    return columns


def _has_returns_at_once(grid: _Grid, later: np.ndarray) -> bool:
    """Whether units are returned in the very period of their shipment."""
    own = later == 0
    if 2 * grid.filled[own].sum() <= own.sum():
        cause = "is a return in the period of its shipment, for which the other rows have no number"
        grid.refuse(own & (grid.counts != 0), cause)
    return bool(grid.counts[own].any())
