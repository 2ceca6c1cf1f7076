"""What every method of making an interval or a test shares.

A method gives each value of a quantity a root: a statistic that is standard normal at the true value. An interval
holds the values whose root lies within ±z, and a test gives the root at one value, so the two always agree.
"""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import jax
import numpy as np

from ...errors import FitWarning
from ...fitting.cautions import describe_cautions
from ...fitting.result import Fit
from ...notes import OF_THE_DATA, Note, as_note
from ...numerics.checks import namespace
from ...numerics.compiled.batching import under_trace
from ...numerics.types import Array, Flag
from ...table import Shown, Table
from ..quantities.base import Quantity, linearise


@dataclass(frozen=True)
class Interval(Shown):
    """Confidence intervals, as `interval` gives them. Each array has the shape (quantities,), after any batch axes.

    Attributes:
        estimate: of each quantity.
        lower: the lower limits.
        upper: the upper limits.
        level: the confidence.
        method: how the limits were made, in words.
        replicates: how many were drawn; 0 for a method that draws none.
        failed: the number of replicates without an estimate, or without the standard error that the method needs. For a
            bootstrap of a batch, it is the total over the samples.
        notes: what was assumed, and why the intervals may cover less often than they should.
        side: "two"; or "lower" or "upper" for one bound, whose other limit is the end of the range.
        names: of the quantities, where they have names.

    >>> found = jc.interval(jc.Exponential(), jc.Sample([1, 3]))
    >>> found.method, found.upper.round(3).tolist()  # log 2 + 1.96 / sqrt(2)
    ('Wald', [2.079])
    """

    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    level: float
    method: str
    replicates: int = 0
    failed: int = 0
    notes: tuple[Note, ...] = ()
    side: str = "two"
    names: tuple[str, ...] = ()

    @property
    def bounds(self) -> np.ndarray:
        """The lower and upper limits together, of shape (..., quantities, 2)."""
        return namespace(self.lower).stack([self.lower, self.upper], -1)

    def _as_table(self) -> Table:
        arrays = {name: np.asarray(getattr(self, name)) for name in ("estimate", "lower", "upper")}
        rows = [
            ({"sample": ", ".join(map(str, index[:-1]))} if index[:-1] else {})
            | ({"of": self.names[index[-1]]} if len(self.names) == arrays["estimate"].shape[-1] else {})
            | {name: float(array[index]) for name, array in arrays.items()}
            for index in np.ndindex(arrays["estimate"].shape)
        ]
        what = "confidence limits" if self.side == "two" else f"{self.side} bounds"
        lost = (f"{self.failed:,} of the replicates failed, and were left out",) * bool(self.failed)
        return Table(rows, f"{100 * self.level:g}% {what}: {self.method}", (*self.notes, *lost))


jax.tree_util.register_dataclass(
    Interval, ["estimate", "lower", "upper"], ["level", "method", "replicates", "failed", "notes", "side", "names"]
)

_ENDLESS = 1e300
"""Stands for infinity, between two of which an interpolation would give NaN."""
_SEARCHED_ROOTS = (0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 9.0, 14.0, 22.0, 38.0)
"""The steps in which a root is sought outwards. The tail beyond the last is zero in float64."""
_HALVINGS = 45


class Linearised(NamedTuple):
    """A quantity at the estimate."""

    quantity: Quantity
    value: np.ndarray
    """On its working scale, of shape (..., values)."""
    slopes: np.ndarray
    """The derivatives of that by theta."""

    @staticmethod
    def of(quantity: Quantity, fitted: Fit) -> "Linearised":
        return Linearised(quantity, *linearise(quantity, fitted.model, fitted.theta))


class Answer(NamedTuple):
    """What a method finds: limits, or the root at a value. Each array has the batch's axes in front."""

    value: Array
    """Working limits, with the last axes (2, values); or a root, which rises with the value that is tested."""
    failed: int = 0
    """The number of replicates that gave no value."""
    notes: tuple[Note, ...] = ()
    is_open: Flag = False
    """Where the method cannot reach so far: the limit is the end of the range, or the root is the furthest it has."""
    is_plain: Flag = False
    """Where r* could not be computed."""

    def of_values(self, part: slice) -> "Answer":
        """The limits of some of the values."""
        arrays = {name: array for name in ("value", "is_open", "is_plain") if np.ndim(array := getattr(self, name))}
        return self._replace(**{name: array[..., part] for name, array in arrays.items()})


class Method(ABC):
    fit: Fit
    replicates = 0
    notes: tuple[Note, ...] = ()

    @abstractmethod
    def describe(self, quantity: Quantity) -> str:
        """The method in words."""

    @abstractmethod
    def limits(self, at: Linearised, z: float) -> Answer:
        """The working values at which the root is -z and z."""

    @abstractmethod
    def root(self, at: Linearised, null: np.ndarray) -> Answer:
        """The root at working values. For several values, its square is chi-squared with as many degrees of freedom."""

    def limits_of_each(self, each: Sequence[Linearised], z: float) -> list[Answer]:
        return [self.limits(at, z) for at in each]

    def interval(self, quantity: Quantity, level: float) -> Interval:
        return self.intervals([quantity], level)[0]

    def intervals(self, quantities: Sequence[Quantity], level: float, side: str = "two") -> list[Interval]:
        each = [Linearised.of(quantity.for_law(self.fit.law), self.fit) for quantity in quantities]
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            answers = self.limits_of_each(each, NormalDist().inv_cdf((1 + level) / 2 if side == "two" else level))
            return [self._interval(at, answer, level, side) for at, answer in zip(each, answers)]

    def _interval(self, at: Linearised, answer: Answer, level: float, side: str) -> Interval:
        xp, wanted = namespace(at.value), np.array([[side != "upper"], [side != "lower"]])
        endless = xp.where(xp.isnan(at.value)[..., None, :], np.nan, np.array([[-np.inf], [np.inf]]))
        ends = xp.where(wanted, answer.value, endless)
        estimate, lower, upper = at.quantity.back(xp.stack([at.value, *xp.moveaxis(ends, -2, 0)]), self.fit.model)
        notes = self.doubts(at.quantity, answer)
        if not under_trace(ends):
            if np.any(np.isnan([lower, upper]) & np.asarray(self.fit.ok)[..., None]):
                message = "some limits are NaN: the quantity or its standard error does not exist here"
                warnings.warn(message, FitWarning, stacklevel=5)
            if not self.fit.status.ndim and np.any(lower == upper) and any(note.kind == "boundary" for note in notes):
                doubt = "an interval has no width, since a parameter on its boundary is taken as known: do not use it"
                notes += (Note("no_width", doubt),)
            notes += _on_limits(int(np.sum(answer.is_open & wanted)), int(np.sum(answer.is_plain & wanted)))
        method = self.describe(at.quantity)
        return Interval(estimate, lower, upper, level, method, self.replicates, answer.failed, notes, side)

    def doubts(self, quantity: Quantity, answer: Answer) -> tuple[Note, ...]:
        """The notes of the fit's cautions, of the quantity, and of the method."""
        found: tuple[Note, ...] = tuple(
            note for note in self.fit.fixed_notes if note.kind in ("few_clusters", *OF_THE_DATA)
        )
        if not under_trace(self.fit):
            found += () if self.fit.cautions is None else describe_cautions(self.fit.cautions)
            if not self.fit.status.ndim and self.fit.ok:
                found += tuple(map(as_note, quantity.doubts(self.fit.law)))
        return tuple(dict.fromkeys([*found, *self.notes, *answer.notes]))


def _on_limits(open_limits: int, plain: int) -> tuple[Note, ...]:
    unbounded = (
        f"{open_limits:,} limit(s) are the edge of the range, since the likelihood does not fall far enough on that "
        "side, or has no maximum there"
    )
    uncorrected = f"r* could not be computed at {plain:,} limit(s), which are about those of the profile likelihood"
    return (
        *[Note("open_limit", unbounded, limits=open_limits)] * bool(open_limits),
        *[Note("rstar_failed", uncorrected, limits=plain)] * bool(plain),
    )


LimitAt = Callable[[Array], Array]
"""For a root with the shape of a quantity's values, or for one root, the working values that have it."""


class Explicit(Method):
    """A method that has a formula for its limits. Its test inverts that."""

    @abstractmethod
    def formula(self, at: Linearised) -> tuple[LimitAt, int]:
        """The limit at any root, and the number of replicates that gave no value."""

    def limits(self, at: Linearised, z: float) -> Answer:
        limit_at, failed = self.formula(at)
        return Answer(namespace(at.value).stack([limit_at(np.array(-z)), limit_at(np.array(z))], -2), failed)

    def root(self, at: Linearised, null: np.ndarray) -> Answer:
        limit_at, failed = self.formula(at)
        furthest = NormalDist().inv_cdf(self.replicates / (self.replicates + 1)) if self.replicates else np.inf
        middle = limit_at(np.zeros(()))
        sign, short, reached = np.where(null < middle, -1, 1), np.zeros(middle.shape), np.full(middle.shape, np.inf)

        def narrow(trial: np.ndarray) -> None:
            passes = sign * (limit_at(sign * trial) - null) >= 0
            np.copyto(short, trial, where=~passes & (trial < reached))
            np.copyto(reached, trial, where=passes & (trial < reached))

        for trial in np.unique(np.minimum(_SEARCHED_ROOTS, furthest)):
            narrow(np.full(middle.shape, trial))
        is_open = np.isinf(reached) & ~np.isnan(middle)
        np.copyto(reached, short, where=is_open)
        for _ in range(_HALVINGS):
            narrow((short + np.where(np.isnan(middle), short, reached)) / 2)
        root = np.where(np.isnan(middle), np.nan, sign * reached)
        return Answer(root[..., 0], failed, is_open=is_open[..., 0] & bool(self.replicates))


def normal_cdf(z: Array) -> np.ndarray:
    """On the host, and without SciPy, whose import would add a fifth to the time of a whole command."""
    return np.vectorize(math.erfc, [float])(-np.asarray(z) / math.sqrt(2)) / 2


class Ranked:
    """Replicates along the first axis, whose quantiles are taken at rank (B + 1) p among those that are not NaN."""

    def __init__(self, values: np.ndarray) -> None:
        self.ordered, self.known = np.sort(np.clip(values, -_ENDLESS, _ENDLESS), 0), np.sum(~np.isnan(values), 0)

    @property
    def failed(self) -> int:
        """The replicates that are missing for the value that lacks the most, in all samples together."""
        return int(np.sum(len(self.ordered) - np.atleast_1d(self.known).min(-1, initial=len(self.ordered))))

    def quantile(self, p: Array | float) -> np.ndarray:
        place = np.maximum(np.minimum((self.known + 1) * np.nan_to_num(p) - 1, self.known - 1), 0)
        ordered = np.expand_dims(self.ordered, tuple(range(1, 1 + place.ndim - self.known.ndim)))
        low, high = (np.take_along_axis(ordered, end(place).astype(int)[None], 0)[0] for end in (np.floor, np.ceil))
        found = np.where(np.isnan(p), np.nan, low + (high - low) * (place % 1))
        return np.where(np.abs(found) > _ENDLESS**0.9, np.copysign(np.inf, found), found)
