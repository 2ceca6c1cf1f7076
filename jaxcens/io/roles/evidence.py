"""What the names and the values of the columns suggest, and which of them have been given a role."""

import functools
import itertools
from collections.abc import Iterable

import numpy as np

from .. import names
from ..options import Ambiguous, Choice, Options
from ..status import code
from ..tabular.columns import Table

GIVEN = (
    "time",
    "event",
    "count",
    "removals",
    "lower",
    "upper",
    "entry",
    "failures",
    "suspensions",
    "from_",
    "until",
    "weights",
    "by",
    "cause",
    "offset",
    "right_limit",
    "profile",
    "cluster",
)
"""The roles that an option can give."""
STATUSES = ("event", "censored", "nondetect", "detect", "failures", "suspensions", "failure_count", "suspension_count")
"""The roles, as `names.role_of` gives them, of the columns that tell failures from survivors."""
_NUMERIC = ("entry", "inspected", "lower", "upper", "count", "number", "removals", "weights", "maybe_time")
MOST_CANDIDATES = 8
MOST_CODES = 4
"""A column with at most this many distinct values may be a status, even under an unknown name."""


class Assignment:
    """The roles of a table's columns so far: `roles` maps each role to its column, and `spare` lists the rest."""

    def __init__(self, table: Table, options: Options, covariates: Iterable[int]) -> None:
        self.table, self.options, self.notes = table, options, list[str]()
        self.roles = {role: table.find(name) for role in GIVEN if (name := getattr(options, role)) is not None}
        taken = [*self.roles.values(), *covariates]
        shared = "cause" in self.roles and self.roles["cause"] == self.roles.get("event")
        if len(taken) - shared > len(set(taken)):
            twice = next(k for k in reversed(taken) if taken.count(k) > 1 + (shared and k == self.roles["cause"]))
            raise ValueError(f"one column is given for two roles: {table.columns[twice].name!r}")
        taken += map(table.find, (*options.ignore, *options.x_sigma))
        self.counted = False
        """Whether the failures and suspensions are counts, and not lists of times."""
        self.spare = [k for k in range(len(table.columns)) if k not in taken]

    # What the names and the values say.

    @functools.cached_property
    def suggested(self) -> dict[int, str | None]:
        """Each column's role by its name, unless its values rule that out."""
        found = {k: names.role_of(self.table.names[k]) for k in self.spare}
        for k, role in found.items():
            kind = self.table.columns[k].kind
            unsuited = role in _NUMERIC and kind in ("text", "date") and not (role == "count" and self.holds_numbers(k))
            if unsuited or (kind == "date" and role not in STATUSES) or (role == "mode" and kind == "clock"):
                found[k] = None
            elif kind == "date":
                found[k] = "mode"  # a date of failure, which survivors lack
        return found

    def named(self, *roles: str | None) -> list[int]:
        """The spare columns whose names suggest one of these roles. None selects the columns that suggest no role."""
        return [k for k in self.spare if self.suggested[k] in roles]

    def is_numeric(self, k: int) -> bool:
        return self.table.columns[k].kind in ("number", "clock")

    def holds_numbers(self, k: int) -> bool:
        return any(str(cell)[0].isdigit() for cell in self.table.columns[k].head)

    def values(self, k: int) -> np.ndarray:
        values = self.table.parsed(k).values
        return values if np.isfinite(values).all() else values[np.isfinite(values)]

    def variety(self, k: int) -> int:
        """The number of distinct values among the first cells of column k."""
        return len(set(map(code, self.table.columns[k].head)))

    def has_levels(self, k: int) -> bool:
        """Whether column k repeats a few values many times, as the settings of a test do."""
        return 3 * self.variety(k) <= len(self.table.columns[k].head)

    def is_whole(self, k: int) -> bool:
        values = self.values(k) if self.table.columns[k].kind == "number" else np.zeros(0)
        return len(values) > 0 and values.min() >= 0 and bool(np.all(values == np.floor(values)))

    def numbers_rows(self, k: int) -> bool:
        """Whether column k holds row numbers: consecutive integers from 0 or 1, in any order."""
        values = self.values(k) if self.is_whole(k) else np.zeros(0)
        return len(values) > 2 and values.min() <= 1 and np.ptp(values) == len(values) - 1 == len(np.unique(values)) - 1

    def is_label(self, k: int) -> bool:
        """Whether column k only numbers or names the rows."""
        name = self.table.names[k]
        # A bare "No." may just as well count units, and then its values repeat.
        repeats = names.plain_name(name) in ("no", "nr", "") and self.variety(k) < len(self.table.columns[k].head)
        return (names.is_identifier(name) and not repeats) or (len(self.table.lines) > 4 and self.numbers_rows(k))

    def unknown(self) -> list[int]:
        """The spare numeric columns that have no suggested role, and neither describe nor label the units."""
        unnamed = (k for k in self.named(None) if self.is_numeric(k))
        return [k for k in unnamed if not names.is_descriptive(self.table.names[k]) and not self.is_label(k)]

    def precedes(self, first: int, second: int) -> bool:
        return not np.any(self.table.parsed(first).values > self.table.parsed(second).values)

    def alike_in_length(self, one: int, other: int) -> bool:
        return np.array_equal(self.table.columns[one].blank, self.table.columns[other].blank)

    # Taking a column, or asking.

    def take(self, role: str, k: int) -> None:
        self.roles[role] = k
        self.spare.remove(k)

    def say(self, ignore: Iterable[int] = (), **roles: int) -> Choice:
        """The options, as a choice to offer the user, that give these roles to columns and ignore some others."""
        return {
            **{role: self.table.called(k) for role, k in roles.items()},
            "ignore": list(map(self.table.called, ignore)),
        }

    def listed(self, columns: Iterable[int], joint: str = " and ") -> str:
        return joint.join(repr(self.table.names[k]) for k in itertools.islice(columns, MOST_CANDIDATES))

    def take_one(self, role: str, candidates: list[int]) -> None:
        if role not in self.roles and len(candidates) > 1:
            question = f"the columns {self.listed(candidates)} could each be the {role}: choose one with --{role}"
            raise Ambiguous(question, *({role: self.table.called(k)} for k in candidates[:MOST_CANDIDATES]))
        if role not in self.roles and candidates:
            self.take(role, candidates[0])
