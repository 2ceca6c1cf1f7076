"""What every method of making an interval shares."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...errors import FitWarning
from ...fitting.cautions import describe_cautions
from ...fitting.result import Fit
from ...notes import Note, as_note
from ..quantities import Quantity, linearise


@dataclass(frozen=True)
class Interval:
    """Confidence intervals, as `interval` gives them. Each array has the shape (quantities,), after any batch axes.

    Attributes:
        estimate: of each quantity.
        lower: the lower limits.
        upper: the upper limits.
        level: the confidence.
        method: how the limits were made, in words.
        replicates: how many were drawn; 0 for a method that draws none.
        failed: the number of replicates without an estimate, or without the standard error that the method needs.
        notes: what was assumed, and why the intervals may cover less often than they should.
        side: "two"; or "lower" or "upper" for one bound, whose other limit is the end of the range.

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

    @property
    def bounds(self) -> np.ndarray:
        """The lower and upper limits together, of shape (..., quantities, 2)."""
        return np.stack([self.lower, self.upper], -1)


_ENDLESS = 1e300
"""Stands for infinity, between two of which NumPy's quantile would give NaN."""


class Limits(NamedTuple):
    ends: np.ndarray
    """The lower and the upper limit, on the quantity's working scale."""
    failed: int = 0
    """The number of replicates that gave no value."""


class Method(ABC):
    fit: Fit
    replicates = 0
    notes: tuple[Note, ...] = ()

    @abstractmethod
    def describe(self, quantity: Quantity) -> str:
        """The method in words."""

    @abstractmethod
    def limits(self, quantity: Quantity, value: np.ndarray, slopes: np.ndarray, tails: np.ndarray) -> Limits:
        """The working limits, from the working estimate, its derivatives by theta, and the two probabilities."""

    def interval(self, quantity: Quantity, level: float) -> Interval:
        quantity = quantity.for_law(self.fit.law)
        value, slopes = linearise(quantity, self.fit.model, self.fit.theta)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            limits, failed = self.limits(quantity, value, slopes, np.array([1 - level, 1 + level]) / 2)
            estimate, lower, upper = quantity.back(np.stack([value, *limits]), self.fit.model)
        if np.any(np.isnan([lower, upper]) & np.asarray(self.fit.ok)[..., None]):
            message = "some limits are NaN: the quantity, its standard error or its profile does not exist here"
            warnings.warn(message, FitWarning, stacklevel=4)
        doubts = () if self.fit.cautions is None else describe_cautions(self.fit.cautions)
        if not self.fit.status.ndim and self.fit.ok:
            doubts += tuple(map(as_note, quantity.doubts(self.fit.law)))
        method, notes = self.describe(quantity), (*doubts, *self.notes)
        return Interval(estimate, lower, upper, level, method, self.replicates, failed, notes)


def rank_quantiles(values: np.ndarray, levels: np.ndarray) -> Limits:
    """The quantiles of each column of B values, at rank (B + 1) p; and the most values that any column lacks."""
    limits, failed = np.full((2, values.shape[1]), np.nan), 0
    for k, (column, p) in enumerate(zip(values.T, np.broadcast_to(levels, limits.shape).T)):
        known = np.clip(column[~np.isnan(column)], -_ENDLESS, _ENDLESS)
        if len(known) and np.isfinite(p).all():
            limits[:, k] = np.quantile(known, p, method="weibull")
        failed = max(failed, len(column) - len(known))
    return Limits(np.where(np.abs(limits) > _ENDLESS**0.9, limits * np.inf, limits), failed)
