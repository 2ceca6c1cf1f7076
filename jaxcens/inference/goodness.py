"""A test of fit whose p-value is simulated under the sample's own censoring and rounding."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from ..data import kinds
from ..data.risk_sets import product_limit, risk_sets, tied_runs
from ..data.sample import Sample
from ..fitting.estimator import Estimator
from ..fitting.observations import Units
from ..fitting.result import Fit
from ..models.model import Law, Model
from ..notes import Note
from ..numerics.compiled.batching import padded_size, run
from ..numerics.pytree import assign, replace
from ..numerics.types import Array, Flag, Key
from .bootstrap import refit, resampled_from, successful_fit
from .resampling import Censoring, from_model
from .rounding import Rounded, find_rounding, in_last_step

TEST_REPLICATES = 1999
"""The default number of replicates. With the sample they make 2,000, so that the usual levels are exact."""
_POINTS = 48
"""The number of points at which the distance of interval data is measured."""
_SAME_DISTANCE = 1e-9
"""A relative tolerance. Rounded samples can give the very same distance, but for the last bits."""


class _Test(NamedTuple):
    statistic: float
    p_value: float
    replicates: int
    failed: int


class GoodnessOfFit(_Test):
    """A tuple of the statistic, the p-value, and the numbers of replicates in all and that failed."""

    notes: tuple[Note, ...] = ()
    """What had to be assumed to simulate."""

    def __repr__(self) -> str:
        return "\n  note: ".join([super().__repr__(), *self.notes])


def goodness_of_fit(
    model: Model,
    sample: Sample,
    estimator: Estimator | None = None,
    replicates: int = TEST_REPLICATES,
    key: Key | None = None,
    *,
    censoring: Censoring = None,
    rounding: str | None = None,
) -> GoodnessOfFit:
    """Test a fit by an Anderson-Darling-type distance from the Kaplan-Meier estimate of its residuals.

    The statistic is the sum over the failures of (K - S)² / (K (1 - K)), where S is the fitted survival and K the
    Kaplan-Meier estimate at its mid-step. The p-value comes from refitting samples simulated under the sample's own
    censoring; see `bootstrap`. If failures are tied, the simulated times are rounded as the sample's were.

    For interval data each unit is spread over its interval as the fit says. The statistic is then the Anderson-Darling
    distance between the fit and the law of the spread units, up to the last inspection.

    Args:
        model: what is fitted.
        sample: one sample. Interval data need `censoring`.
        estimator: None is the MLE.
        replicates: how many samples to simulate.
        key: a JAX key or a seed; None is seed 0.
        censoring: as in `bootstrap`.
        rounding: whether tied times were rounded to the "nearest" step, "up" (as at an inspection) or "down". By
            default the likeliest of these is taken.

    Returns:
        A named tuple of `statistic`, `p_value`, `replicates` and the number of those that `failed`. Its `notes` say
        what had to be assumed.

    >>> sample = jc.Sample(np.arange(100, 110))  # far too alike to be exponential
    >>> jc.goodness_of_fit(jc.Exponential(), sample, replicates=19).p_value  # the least possible, 1 / (19 + 1)
    0.05
    """
    return goodness_of(successful_fit(model, sample, estimator), replicates, key, censoring, rounding)


def goodness_of(
    base: Fit,
    replicates: int = TEST_REPLICATES,
    key: Key | None = None,
    censoring: Censoring = None,
    rounding: str | None = None,
) -> GoodnessOfFit:
    """`goodness_of_fit` for a fit that has been made."""
    sample, estimator = resampled_from(base)
    kinds.require(
        kinds.SIMULABLE | kinds.ANY_CENSORING, sample, "the test of fit", "compare the fits of several families"
    )
    model = base.model
    resampler = from_model(base.law, sample, censoring)
    sample, notes = sample.map(np.asarray), resampler.notes
    if sample.end is not None:
        _require_spare_cells(model, sample, len(base.theta))
    found = find_rounding(model, sample, rounding, base.exact_maximum()) if sample.end is None else None
    if found is not None:
        unrounded = model.law(np.asarray(base.theta) + found.shift)
        resampler, notes = (
            Rounded.of(from_model(unrounded, found.unrounded, censoring), found.cells),
            (*notes, found.note),
        )
    fits, distances = refit(model, sample, estimator, resampler, replicates, key, _distance, found is not None)
    assert distances is not None
    padded = replace(sample.padded(padded_size(sample.rows)), names=())
    statistic, theirs = float(run(_distance, model, found is not None, padded, base.theta)), distances[fits.ok]
    p_value = float(1 + np.sum(theirs >= statistic * (1 - _SAME_DISTANCE))) / (1 + len(theirs))
    return assign(GoodnessOfFit(statistic, p_value, replicates, int(np.sum(~fits.ok))), notes=notes)


def _distance(model: Model, rounded: Flag, sample: Sample, theta: Array) -> Array:
    if sample.end is not None:
        return _interval_distance(model.law(theta), sample)
    units = Units.of(model, sample)
    law = model.law(theta).distribution(units.x)
    hazard = jnp.where(units.count > 0, -law.logsf(units.y), 0)
    entry = (
        None
        if units.entry is None or units.truncated is None
        else jnp.where(units.truncated, -law.logsf(units.entry), -1)
    )
    order, at_risk = risk_sets(hazard, units.event, units.count, entry)
    failures, hazard = (units.count * units.event)[order], hazard[order]
    measured = (failures > 0) & ~(rounded & in_last_step(sample))[order]
    after = product_limit(failures, at_risk)
    # Equal times make one step of the estimate, however many rows they fill.
    first, last = tied_runs(hazard)
    before, after = jnp.append(1, after)[first], after[last]
    # The variance is taken at the mid-step, so that one wild failure cannot make the sum infinite.
    middle = (before + after) / 2
    return jnp.sum(jnp.where(measured, failures * (middle - jnp.exp(-hazard)) ** 2 / (middle * (1 - middle)), 0))


def _require_spare_cells(model: Model, sample: Sample, parameters: int) -> None:
    sample = sample.take(np.flatnonzero(sample.count))
    x, times = sample.covariates(model), np.append(sample.lower, sample.upper)
    cells = times[:, None] if x is None else np.column_stack([times, np.tile(x, (2, 1))])
    inspections = len(np.unique(cells[np.isfinite(times) & ((times > 0) | (not model.log_time))], axis=0))
    if inspections <= parameters:
        raise ValueError(
            f"{model.name} has {parameters} parameter(s), enough to match the shares failed at {inspections} "
            "inspection(s) exactly, so there is nothing left to test"
        )


def _interval_distance(law: Law, sample: Sample) -> Array:
    x, count = sample.covariates(law.model), sample.count
    low, high = law.cdf(sample.lower, x), jnp.where(sample.upper < jnp.inf, law.cdf(sample.upper, x), 1)
    last = jnp.max(jnp.where(count > 0, jnp.where(sample.upper < jnp.inf, high, low), 0))
    u = last * (np.arange(_POINTS)[:, None] + 0.5) / _POINTS
    spread = jnp.where(u >= high, 1, jnp.where(u <= low, 0, (u - low) / (high - low)))
    surplus = jnp.where(count > 0, spread - u, 0) @ count
    return last * jnp.mean(surplus**2 / (u * (1 - u))[:, 0]) / jnp.sum(count)
