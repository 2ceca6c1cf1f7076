"""A sample that was read, with an account of how."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.sample import Sample, show_count
from ..models.model import Model
from ..models.predictors.new_rows import NamedRows, Variables, by_name
from ..notes import OF_THE_DATA, Note
from ..numerics.checks import RowError
from ..numerics.pytree import replace
from ..numerics.types import Array
from ..table import Shown, Table, counted
from .charts.nevada import Calendar
from .dates import years_spanned
from .floods import Period
from .formulas import Recipe, as_number
from .names import plain_name
from .rows import lines_in_words
from .tabular.cells import MOST_CELLS
from .tabular.columns import Column

MARKS = "+ or > = censored, < = failed before"
_OF_FLOODS = re.compile("peak|flood|flow|discharge|cfs|cumec|m3|stage|gage", re.IGNORECASE)
_SAME_RECORD = 1.2
"""Columns of dates whose spans differ by more are not about the same events."""


@dataclass(frozen=True, repr=False)
class Reading(Shown):
    r"""A sample and how it was read, as `read` and `from_frame` give them. Print it to see the account.

    Attributes:
        sample: the data. With `by`, a batch that has one sample for each of the `groups`.
        lines: the line of the file, or the row of the frame, that each row of the sample came from.
        columns: the column that played each role.
        notes: remarks on how the data were read.
        place: what messages call an entry of `lines`, such as "line" or "row".
        formula: how the covariates are made from the columns, if a formula made them; otherwise None.
        time_name: what to call the times, as on an axis.
        groups: the values of the `by` column, in the order in which they first come.
        causes: the values of the `cause` column, in the order of their numbers in the sample.
        profiles: the same for the `profile` column.
        given: for each parameter that was given a formula, the covariates that it made. "" has those of x.
        sigma_formula: as `formula`, for the covariates of sigma.
        calendar: the columns of dates or years, from which `per_year` is found.
        group_of_row: None, except within the command. That keeps groups in one sample, and numbers each row's here.
        excluded: the lines that `exclude` left out.
        historic: the periods of `historic`. The row for the years that the file does not list has the line 0.
        chart: for a warranty chart, how old its shipments are at its end; otherwise None.
        maxima: "floods" or "maxima", if the account speaks of those and not of failed units; otherwise "".

    >>> import io
    >>> jc.read(io.StringIO("hours,failed\n12,1\n31,1\n40,0\n")).tally
    '3 units: 2 failed, 1 censored'
    """

    sample: Sample
    lines: np.ndarray
    columns: Mapping[str, str]
    notes: tuple[Note, ...] = ()
    place: str = "line"
    formula: Recipe | None = None
    time_name: str = "Time"
    groups: tuple[str, ...] = ()
    causes: tuple[str, ...] = ()
    profiles: tuple[str, ...] = ()
    calendar: tuple[Column, ...] = ()
    given: Mapping[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    sigma_formula: Recipe | None = None
    group_of_row: np.ndarray | None = None
    excluded: tuple[int, ...] = ()
    historic: tuple[Period, ...] = ()
    chart: Calendar | None = None
    maxima: str = ""

    @property
    def variables(self) -> Sequence[str]:
        """The columns that the covariates come from."""
        return _variables(self.sample.names, self.formula)

    @property
    def per_year(self) -> float | None:
        """How many units there are in a year, as for peaks over a threshold; None unless one sample has dates."""
        years = [span for column in self.calendar if (span := years_spanned(column))]
        if not years or self.groups or max(years) > _SAME_RECORD * min(years):
            return None
        return float(self.sample.n) / years[0]

    @property
    def new_rows(self) -> Variables:
        """What makes the covariates of new rows from the columns of the table, as a fitted law does."""
        return _ByFormulas(self.sample.names, self.sample.sigma_names, self.formula, self.sigma_formula)

    def covariates(self, values: Mapping[str, Any] | object) -> np.ndarray:
        """Rows of x, from a value for each covariate column, or from a dict or a frame of new rows."""
        rows, needed = by_name(values), self.variables
        if rows is None:
            raise TypeError(f"covariates takes a dict or a frame, got {type(values).__name__}")
        if not rows.keys() >= set(needed):
            plain = {plain_name(name): column for name, column in rows.items()}
            rows = {name: plain[plain_name(name)] for name in needed if plain_name(name) in plain}
        if not rows.keys() >= set(needed) or (isinstance(values, Mapping) and len(values) > len(needed)):
            raise ValueError(f"give one value for each covariate: {', '.join(needed) or 'there are none'}")
        return _covariates(self.sample.names, self.formula, rows)

    def model_for(self, model: Model) -> Model:
        """The model with the covariates that `given` named for its parameters; or the model itself, without any."""
        columns = {name: names for name, names in self.given.items() if name}
        if self.given and model.column_names is not None:
            raise ValueError("the model and the reading both say which covariates act: use given in only one of them")
        if of_location := self.given.get(""):
            for name in columns.keys() & set(model.location_names()):
                raise ValueError(f"the covariates of {name} are given twice: leave out --x and --formula")
            columns = dict.fromkeys(model.location_names(), of_location) | columns
        return model.given(**columns) if columns else model

    def group(self, number: int) -> "Reading":
        """One of the groups alone, by its place among them."""
        if self.group_of_row is None:
            real = np.flatnonzero(self.lines[number] >= 0)
            sample, lines = self.sample[number].take(real), self.lines[number, real]
        else:
            real = np.flatnonzero(self.group_of_row == number)
            sample, lines = (own := self.sample.take(real)).with_count(own.count), self.lines[real]
        return dataclasses.replace(
            self, sample=sample, lines=lines, groups=(), calendar=(), group_of_row=None, chart=None
        )

    def with_count(self, count: Array) -> "Reading":
        """The reading of one sample with fewer units in some rows. A row without any is dropped."""
        rows = np.flatnonzero(count)
        group = None if self.group_of_row is None else self.group_of_row[rows]
        sample = self.sample.with_count(count).take(rows)
        return dataclasses.replace(self, sample=sample, lines=self.lines[rows], group_of_row=group, chart=None)

    def noting_excluded(self, lines: np.ndarray) -> "Reading":
        """The reading with a record of the lines that were left out on request."""
        if not len(lines):
            return self
        excluded = tuple(np.unique(lines).tolist())
        note = Note("excluded", f"left out on request: {lines_in_words(excluded, self.place)}", lines=excluded)
        return dataclasses.replace(self, excluded=excluded, notes=(*self.notes, note))

    @property
    def cautions(self) -> tuple[Note, ...]:
        """The notes that every result from these data must repeat."""
        return tuple(note for note in self.notes if getattr(note, "kind", "") in OF_THE_DATA)

    def as_maxima(self) -> "Reading":
        """The reading with an account that speaks of floods or other maxima."""
        marks = "> = above the value, < = below it"
        return dataclasses.replace(
            self,
            maxima="floods" if self.historic or _OF_FLOODS.search(self.time_name) else "maxima",
            notes=tuple(note for note in self.notes if getattr(note, "kind", "") != "all_failed"),
            columns={role: name.replace(MARKS, marks) for role, name in self.columns.items()},
        )

    def locate(self, error: RowError) -> ValueError:
        """An error about a row of the sample, restated for the line or the row that it came from."""
        return ValueError(f"{self.place} {self.lines[(*error.batch, error.row)[-self.lines.ndim :]]}: {error.cause}")

    @property
    def tally(self) -> str:
        """In words, how many units there are, and how many of them failed."""
        groups = f" in {counted(len(self.groups), 'group')}" if self.groups else ""
        if not self.maxima:
            return f"{show_count(np.sum(self.sample.n))} units{groups}: {self.sample.tally()}"
        sample, recorded = self.sample, f"{show_count(np.sum(self.sample.n_failed))} {self.maxima} recorded"
        above = np.sum(sample.count * (sample.upper == np.inf))
        below = np.sum(sample.count * (sample.lower == -np.inf))
        within = np.sum(sample.n_failed_within) - below
        bounded = {"below a threshold": below, "above one": above, "between two levels": within}
        if not (parts := [f"{show_count(count)} {where}" for where, count in bounded.items() if count]):
            return recorded + groups
        total = counted(np.sum(sample.n), "year" if self.historic or below else "value")
        return f"{total}{groups}: {', '.join([recorded, *parts])}"

    @property
    def roles(self) -> str:
        """In words, which column played each role."""
        return "; ".join(f"{role}: {name}" for role, name in self.columns.items())

    @property
    def account(self) -> list[str]:
        """The lines that printing it shows."""
        return [*filter(None, [self.roles, *self.notes, self.tally])]

    def __repr__(self) -> str:
        return "\n".join(self.account)

    def _as_table(self) -> Table:
        return Table([{"role": role, "column": name} for role, name in self.columns.items()], self.tally, self.notes)


def as_batch(reading: Reading) -> Reading:
    """The reading with any groups as a batch, each padded with rows of count 0 to the length of the longest."""
    if (group := reading.group_of_row) is None:
        return reading
    sizes = np.bincount(group, minlength=len(reading.groups))
    if len(sizes) * sizes.max() > MOST_CELLS:
        raise ValueError(
            f"{len(sizes):,} groups, the largest of {sizes.max():,} rows, are past the limit of {MOST_CELLS:,} for "
            "their product: read the groups of each size apart, or use the command, which has no such limit"
        )
    real = np.arange(sizes.max()) < sizes[:, None]
    places = np.cumsum(sizes)[:, None] - np.maximum(sizes[:, None] - np.arange(sizes.max()), 1)
    index = np.argsort(group, kind="stable")[places]
    batch = replace(reading.sample.map(lambda values: values[index]), weights=real * reading.sample.count[index])
    return dataclasses.replace(reading, sample=batch, lines=np.where(real, reading.lines[index], -1), group_of_row=None)


def as_rows(reading: Reading) -> Reading:
    """The inverse of `as_batch`: the reading with any groups in one sample."""
    if not reading.groups or reading.group_of_row is not None:
        return reading
    (group, rows), fields = np.nonzero(reading.lines >= 0), reading.sample.batched_fields()
    sample = replace(reading.sample, **{name: np.asarray(field)[group, rows] for name, field in fields.items()})
    return dataclasses.replace(reading, sample=sample, lines=reading.lines[group, rows], group_of_row=group)


@dataclass(frozen=True)
class _ByFormulas(Variables):
    """The variables of a table, from which formulas may have made the covariates."""

    formula: Recipe | None = None
    sigma_formula: Recipe | None = None

    @property
    def _groups(self) -> dict[str, tuple[tuple[str, ...], Recipe | None]]:
        return {"x": (self.names, self.formula), "x_sigma": (self.sigma_names, self.sigma_formula)}

    @property
    def needed(self) -> Sequence[str]:
        return list(dict.fromkeys(name for group in self._groups.values() for name in _variables(*group)))

    def fields(self, rows: NamedRows) -> dict[str, Array]:
        """A dict of single values is one row, whose results have no axis of rows."""
        found = {field: _covariates(*group, rows) for field, group in self._groups.items() if group[0]}
        is_one_row = all(np.ndim(rows[name]) == 0 for name in self.needed)
        return {field: x[0] if is_one_row else x for field, x in found.items()}


def _variables(names: Sequence[str], formula: Recipe | None) -> Sequence[str]:
    """The columns that some covariates come from."""
    return names if formula is None else sorted(set(formula.columns.values()))


def _covariates(names: Sequence[str], formula: Recipe | None, rows: NamedRows) -> np.ndarray:
    """The covariates of new rows, of shape (rows, columns). A single value is repeated for each row."""
    given = {name: np.ravel(np.asarray(rows[name], object)) for name in _variables(names, formula)}
    length = max(map(len, given.values()), default=1)
    if any(len(column) not in (1, length) for column in given.values()):
        raise ValueError(f"the columns {', '.join(given)} must have one length, or a single value")
    columns = {name: np.broadcast_to(column, length).tolist() for name, column in given.items()}
    if formula is not None:
        return formula.rows(columns)
    return np.array([[as_number(value, name) for value in columns[name]] for name in names]).reshape(-1, length).T
