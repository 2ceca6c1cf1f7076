"""How much contamination an estimator bears, in theory and on a given sample."""

import warnings
from typing import NamedTuple

import numpy as np

from ..data import kinds
from ..data.risk_sets import scheme_of
from ..data.sample import Sample
from ..errors import FitWarning
from ..fitting.estimator import Estimator
from ..fitting.fit import checked_model, fit
from ..models.families import require_location_scale
from ..models.model import Model
from ..numerics.limits import LARGEST_LOG
from ..numerics.pytree import replace
from ..simulation.plans.progressive import Progressive

_RANGES = 20
"""How far failures are moved, as a multiple of the sample's range on the scale of g(T), or of 5 sigmas if larger."""
_BREAKDOWN_SHARE = 0.05
"""An estimate has broken down if it moves by this share of the shift that one moved unit would give the mean."""
_TRIED_AT_ONCE = 32


class Breakdown(NamedTuple):
    """How many failures can be moved arbitrarily far while the estimate stays bounded."""

    smallest: int
    largest: int
    failures: int


def theorem_breakdown(low: float, high: float, censored_high: float, observed: float) -> float:
    """Basak and Balakrishnan's Theorem 2.2, from psi1(-inf), psi1(inf), psi2(inf) and the share that fails."""
    if not np.isfinite(high - low):
        return 0.0
    return float(min(-low, high * observed + censored_high * (1 - observed)) / (high - low))


def breakdown_point(model: Model, estimator: Estimator, censoring: Progressive | None = None) -> float:
    """The breakdown point of a monotone M-estimator of location, as a share of the mass of F.

    That is not a share of the observations: under censoring one late failure can stand for much of the
    mass. See `finite_sample_breakdown`.

    With psi1 for failures, psi2 for censored units and a share P that fails, it is
    min(-psi1(-inf), P psi1(inf) + (1 - P) psi2(inf)) / (psi1(inf) - psi1(-inf)). See Basak and Balakrishnan (2003),
    Theorem 2.2.

    Args:
        model: a location-scale model with sigma fixed.
        estimator: one whose psi-function is monotone, such as `JamesType` or `Huber`.
        censoring: a `Progressive` plan, or None for a complete sample.

    Returns:
        The share, which is 0 if psi is unbounded.

    >>> round(jc.breakdown_point(jc.SmallestEV(sigma=1), jc.JamesType(1)), 4)
    0.4569
    """
    model = require_location_scale(model, "breakdown_point", "finite_sample_breakdown")
    if model.free_sigma:
        raise ValueError("the theorem is for a location with sigma known: fix sigma, or use finite_sample_breakdown")
    if not isinstance(censoring, Progressive | None):
        raise ValueError("censoring must be a Progressive plan, or None")
    plan = censoring or Progressive([0])
    return theorem_breakdown(*estimator.psi_limits(model, plan), sum(plan.observed))


def finite_sample_breakdown(model: Model, sample: Sample, estimator: Estimator | None = None) -> Breakdown:
    """How many of the smallest, and of the largest, failures can be moved away before the estimate follows.

    The failures are moved far on the scale of g(T), and then twice as far. The estimate follows if a fitted
    location or sigma moves in proportion, or if the fit fails. In a Type-II or progressive sample the
    withdrawals move with their failures.

    Args:
        model: a location-scale model.
        sample: one sample, with exact or right-censored times and whole counts of failures.
        estimator: None is the MLE.

    Returns:
        A named tuple of how many of the `smallest` and of the `largest` failures can be moved, and the number of
        `failures` in all.

    >>> jc.finite_sample_breakdown(jc.Exponential(), jc.Sample([1, 2, 3]))  # one late failure carries off the mean
    Breakdown(smallest=2, largest=0, failures=3)
    """
    checked_model(model, sample)
    model = require_location_scale(model, "finite_sample_breakdown", "sensitivity_curve")
    if sample.batch_shape:
        raise ValueError("finite_sample_breakdown takes one sample, not a batch")
    kinds.require(kinds.RIGHT_CENSORING, sample, "finite_sample_breakdown", "use empirical_influence")
    if np.any(np.asarray(sample.count * sample.event) % 1):
        raise ValueError("finite_sample_breakdown counts failures, so their counts must be whole numbers")
    if not (base := fit(model, sample, estimator)).ok:
        raise ValueError(f"the fit fails on the sample itself: {base.message}")
    scheme = scheme_of(sample) if sample.x is None else None
    sample = sample.map(np.asarray)
    sample = sample.take(np.flatnonzero((sample.count > 0) & ((sample.time > 0) | (not model.log_time))))
    y = np.log(sample.time) if model.log_time else sample.time
    failures, spread = int(sample.n_failed), max(np.ptp(y), 5 * float(np.asarray(base.sigma)))
    distance = (
        min(_RANGES * spread, (LARGEST_LOG - _RANGES - np.abs(y).max()) / 2) if model.log_time else _RANGES * spread
    )

    def moved(numbers: np.ndarray, shift: float) -> Sample:
        order = np.argsort(-np.sign(shift) * y, kind="stable")
        failed = (sample.count * sample.event)[order]
        going = np.clip(numbers[:, None] - (np.cumsum(failed) - failed), 0, failed)
        if scheme is not None:
            values = np.repeat(y[order], failed.astype(int)) + shift * (np.arange(failures) < numbers[:, None])
            return Sample.progressive(np.exp(np.sort(values)) if model.log_time else np.sort(values), scheme)
        values = np.append(y[order], y[order] + shift)
        count = np.hstack([sample.count[order] - going, going])
        return replace(sample.take(np.tile(order, 2)), time=np.exp(values) if model.log_time else values, weights=count)

    def follows(numbers: np.ndarray, shift: float) -> np.ndarray:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)
            fits = [fit(model, moved(numbers, reach * shift), estimator) for reach in (1, 2)]
        places = [np.asarray(f.law.quantile([[0.25], [0.75]], sample.x)).reshape(len(numbers), -1) for f in fits]
        with np.errstate(all="ignore"):
            change = np.log(places[1] / places[0]) if model.log_time else places[1] - places[0]
        return ~(np.abs(change).max(1) < _BREAKDOWN_SHARE * distance / sample.n)

    def most(shift: float) -> int:
        safe, broken = 0, failures + 1
        while broken - safe > 1:
            numbers = np.linspace(safe + 1, broken - 1, _TRIED_AT_ONCE).round()
            bad = follows(numbers, shift)
            broken = int(numbers[bad].min(initial=broken))
            safe = int(numbers[numbers < broken].max(initial=safe))
        return safe

    return Breakdown(most(-distance), most(distance), failures)
