"""The few units on which a conclusion hangs."""

import warnings
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..data.sample import Sample
from ..errors import FitWarning
from ..fitting.estimator import Estimator
from ..fitting.fit import apply, fit, prepared
from ..fitting.kernel import fit_one
from ..fitting.result import Fit
from ..inference.intervals.api import intervals_of, tail_of
from ..inference.intervals.choice import Options, resolved
from ..inference.quantities.base import Of, Quantity, delta_error, linearise, to_working, with_slopes
from ..inference.quantities.named import as_quantity
from ..models.model import Model
from ..notes import Note
from ..numerics.checks import number, one_of
from ..numerics.types import Array

MOST_REMOVED = 1 / 5
"""The share of the units beyond which the search gives up."""
_CANDIDATES, _FEW_CANDIDATES = 32, 4
"""How many of the most influential units are refitted at each step; and how many, if the limits need simulation."""
_ONE_AT_A_TIME = 20
"""If influence says that more units than this are still needed, half of them are removed in one step."""


@dataclass(frozen=True, repr=False)
class Overturned:
    """What `overturn_of` finds. The subclass `jc.Overturn` describes the fields."""

    units: int | None
    rows: np.ndarray
    value: float
    limit: float
    on: str
    method: str
    removed: np.ndarray
    path: np.ndarray
    notes: tuple[Note, ...]

    def __repr__(self) -> str:
        what = "the estimate" if self.on == "estimate" else f"the {self.on} limit ({self.method})"
        change = f"takes {what} from {self.path[0]:.6g} to {self.value:.6g}"
        body = f"removing {self.units} unit(s) {change}, across {self.limit:g}"
        if self.units is None:
            body = f"not overturned: removing {len(self.rows)} unit(s) {change}, which is short of {self.limit:g}"
        return "\n  note: ".join([f"Overturn({body})", *self.notes])


class _Influence(NamedTuple):
    slopes: Array
    status: Array


def _influence(model: Model, options: tuple[Estimator, Quantity, Array | None], sample: Sample) -> _Influence:
    """The derivative by each row's count of the working estimate plus so many standard errors."""
    estimator, quantity, errors = options

    def reach(count: Array) -> tuple[Array, Array]:
        results = fit_one(model, estimator, sample.with_count(count), with_extras=False)
        value, slopes = with_slopes((quantity, model), results.theta)
        return value[0] if errors is None else value[0] + errors * delta_error(slopes, results.cov)[0], results.status

    return _Influence(*jax.grad(reach, has_aux=True)(jnp.asarray(sample.count)))


class _Search:
    def __init__(self, fitted: Fit, of: Of, on: str, method: str, level: float, side: str, options: Options) -> None:
        from scipy.special import ndtri

        self.model, (sample, self.estimator), self.on = fitted.model, fitted.fitted_to(), on
        self.sample, self.quantity = sample.map(np.asarray), as_quantity(of, fitted)
        self.settings = resolved(fitted, method, options.censoring), level, side, options
        self.errors = {"estimate": None, "lower": (z := ndtri(tail_of(level, side))), "upper": -z}[on]
        self.ready = prepared(self.model, self.sample.with_count(self.sample.count), self.estimator)
        self.width = _FEW_CANDIDATES if on != "estimate" and method in ("bootstrap", "pivotal") else _CANDIDATES
        self.failures = 0

    def measure(self, fits: Fit) -> tuple[np.ndarray, str, tuple[Note, ...]]:
        """The estimate or the limit of each fit, with the method and its notes."""
        if self.on == "estimate":
            working = linearise(self.quantity, self.model, fits.theta)[0]
            return np.asarray(self.quantity.back(working, self.model)), fits.method, ()
        found = intervals_of(fits, self.quantity, *self.settings)
        return getattr(found, self.on), found.method, found.notes

    def refit(self, counts: np.ndarray) -> np.ndarray:
        """What is measured under each row of counts; NaN where the fit fails."""
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", FitWarning)
            if self.ready.smooth_in_counts:
                fits = [fit(self.model, self.sample.with_count(counts), self.estimator)]
            else:  # each removal may give another scheme, for which the estimator has other constants
                fits = [fit(self.model, self.sample.with_count(one[None]), self.estimator) for one in counts]
            values = np.concatenate(
                [self.measure(f)[0][:, 0] if f.ok.any() else np.full(len(f.ok), np.nan) for f in fits]
            )
        self.failures += int(np.isnan(values).sum())
        return values

    def gains(self, count: np.ndarray, direction: float) -> np.ndarray:
        """By how much, to first order, one unit less of each row moves the working value in this direction."""
        options, sample = (self.ready, self.quantity, self.errors), self.sample.with_count(count)
        found = apply(_influence, self.model, options, sample, self.ready.cost, self.ready.takes_padding)
        return -direction * np.nan_to_num(np.asarray(found.slopes)[: len(count)])


def overturn_of(
    fitted: Fit, of: Of, limit: float, on: str, method: str, level: float, side: str, options: Options
) -> Overturned:
    """`Fit.overturn`."""
    if fitted.status.ndim or not fitted.ok:
        raise ValueError("overturn takes one fit that succeeded; choose one of a batch with fits[k]")
    limit, on = number(limit, "limit", np.isfinite, "a number"), one_of(on, "on", ("estimate", "lower", "upper"))
    if on == "estimate" and (method, side) != ("auto", "two"):
        raise ValueError('method and side belong to a confidence limit: say on="lower" or on="upper"')
    if side not in ("two", on):
        raise ValueError(f'side must be "two", or the same as on, which is "{on}"')
    search = _Search(fitted, of, on, method, level, side, options)
    first, described, notes = search.measure(fitted)
    if first.size != 1 or np.isnan(first).any():
        raise ValueError(f"overturn needs a quantity with one value, but it has the value(s) {first}")
    to_working(search.quantity, search.model, np.array([limit]), "the limit")
    count, direction = np.array(search.sample.count, float), np.sign(limit - first.item())
    most, rows, removed, path = int(MOST_REMOVED * np.ceil(count).sum() + 1e-9), list[int](), [0], [first.item()]
    longest = most
    while direction * (limit - path[-1]) > 0 and len(rows) < most:
        choices = _choices(search, count, direction, path[-1], limit, min(longest, most - len(rows)))
        counts = np.maximum(count - np.stack([np.bincount(one, minlength=len(count)) for one in choices]), 0)
        values = search.refit(counts)
        best = int(np.argmax(np.nan_to_num(direction * values, nan=-np.inf)))
        if (size := len(choices[best])) > 1 and not direction * (limit - values[best]) > 0:
            longest = size // 2  # fewer may do
            continue
        if np.isnan(values[best]):
            break
        count, rows = counts[best], [*rows, *choices[best]]
        removed, path = [*removed, len(rows)], [*path, float(values[best])]
    if search.failures:
        lost = f"{search.failures:,} of the refits gave no value, and those removals were passed over"
        notes += (Note("failed_refits", lost, failed=search.failures),)
    units = None if direction * (limit - path[-1]) > 0 else len(rows)
    return Overturned(
        units, np.array(rows, int), path[-1], limit, on, described, np.array(removed), np.array(path), notes
    )


def _choices(
    search: _Search, count: np.ndarray, direction: float, value: float, limit: float, longest: int
) -> np.ndarray:
    """The removals to try next. Each row of the result lists the rows of the units to remove."""
    live = np.flatnonzero(count > 0)
    if (len(live) <= search.width and count.sum() < _ONE_AT_A_TIME / MOST_REMOVED) or not search.ready.smooth_in_counts:
        return live[:, None]
    gains = search.gains(count, direction)
    ranked = live[np.argsort(-gains[live], kind="stable")]
    units = np.repeat(ranked, np.minimum(np.ceil(count[ranked]), longest).astype(int))[:longest]
    needed = np.sum(np.cumsum(np.maximum(gains[units], 0)) < _distance(search, value, limit))
    return units[None, : needed // 2] if needed > _ONE_AT_A_TIME else ranked[: search.width, None]


def _distance(search: _Search, value: float, limit: float) -> float:
    """Between two values, on the working scale; 0 if either is on the edge of the range."""
    try:
        ends = [to_working(search.quantity, search.model, np.array([end]))[0] for end in (value, limit)]
    except ValueError:
        return 0.0
    return abs(ends[1] - ends[0])
