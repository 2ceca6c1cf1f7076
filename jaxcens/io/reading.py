"""A sample that was read, with an account of how."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.sample import Sample, show_count
from ..notes import Note
from ..numerics.checks import RowError
from .dates import years_spanned
from .formulas import Recipe, as_number
from .names import plain_name
from .tabular.columns import Column

_SAME_RECORD = 1.2
"""Columns of dates whose spans differ by more are not about the same events."""


@dataclass(frozen=True, repr=False)
class Reading:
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
        calendar: the columns of dates or years, from which `per_year` is found.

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

    @property
    def variables(self) -> Sequence[str]:
        """The columns that the covariates come from."""
        return self.sample.names if self.formula is None else sorted(set(self.formula.columns.values()))

    @property
    def per_year(self) -> float | None:
        """How many units there are in a year, as for peaks over a threshold; None unless one sample has dates."""
        years = [span for column in self.calendar if (span := years_spanned(column))]
        if not years or self.groups or max(years) > _SAME_RECORD * min(years):
            return None
        return float(self.sample.n) / years[0]

    def covariates(self, values: Mapping[str, Any]) -> np.ndarray:
        """One row of x, from a value for each covariate column."""
        needed = self.variables
        exact = values.keys() == set(needed)
        values = values if exact else {plain_name(name): value for name, value in values.items()}
        if not exact and set(values) != set(map(plain_name, needed)):
            raise ValueError(f"give one value for each covariate: {', '.join(needed) or 'there are none'}")
        row = {name: values[name if exact else plain_name(name)] for name in needed}
        if self.formula is None:
            return np.array([[as_number(value, name) for name, value in row.items()]])
        return self.formula.row(row)

    def group(self, number: int) -> "Reading":
        """One of the groups alone, by its place among them."""
        real = np.flatnonzero(self.lines[number] >= 0)
        return dataclasses.replace(
            self, sample=self.sample[number].take(real), lines=self.lines[number, real], groups=(), calendar=()
        )

    def locate(self, error: RowError) -> ValueError:
        """An error about a row of the sample, restated for the line or the row that it came from."""
        return ValueError(f"{self.place} {self.lines[(*error.batch, error.row)]}: {error.cause}")

    @property
    def tally(self) -> str:
        """In words, how many units there are, and how many of them failed."""
        groups = f" in {len(self.groups):,} group(s)" if self.groups else ""
        return f"{show_count(np.sum(self.sample.n))} units{groups}: {self.sample.tally()}"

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
