"""When a new unit will fail, or a later failure of a running test will come."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from ...data.risk_sets import scheme_of
from ...data.sample import Sample
from ...data.schemes import at_risk
from ...fitting.estimator import Estimator
from ...fitting.fit import prepared
from ...models.model import Law, Model
from ...notes import Note
from ...numerics.checks import probability, reject_rows, whole
from ...numerics.compiled.batching import run, run_batch
from ...numerics.random import fold_in, key_data, unit_exponentials
from ...numerics.types import Array, ArrayLike, Key
from ...simulation.plans.progressive import Progressive
from ..bootstrap import MOST_REPLICATES, REPLICATES, exponential_failures, refit, successful_fit
from ..intervals.base import Interval, Ranked
from ..resampling import Censoring, from_model, scheme_caution, stated_scheme

_FUTURES = 16
"""Drawn for each replicate. They cost far less than its fit."""
_MOST_EXACT = 200
"""Failures ahead, for the exponential's formula."""


class _Future(NamedTuple):
    law: Law
    x: Array | None
    age: Array | None
    """The age of the units on test; None for a new unit."""
    rates: Array
    """The units at risk before each failure to come."""

    def hazard_now(self, law: Law, age: Array | None) -> Array:
        return jnp.zeros(()) if age is None else -law.logsf(age, self.x)

    def time_after(self, hazard: Array, age: Array | None) -> Array:
        """When a unit of that age has met so much more hazard."""
        return self.law.from_hazard(self.hazard_now(self.law, age) + hazard, self.x)

    def draw(self, key: Array, age: Array | None) -> Array:
        spacings = unit_exponentials(key, _FUTURES * len(self.rates)).reshape(_FUTURES, -1)
        return self.time_after(spacings @ (1 / self.rates), age)


def prediction_interval(
    model: Model,
    sample: Sample,
    failure: int | None = None,
    level: float = 0.95,
    *,
    estimator: Estimator | None = None,
    x: ArrayLike | None = None,
    replicates: int = REPLICATES,
    key: Key | None = None,
    censoring: Censoring = None,
    **given: ArrayLike,
) -> Interval:
    """Limits for the life of a new unit, or for the time of a later failure in the same test.

    They allow for the error of the estimates. Samples and futures are drawn from the fit, and each future is measured
    by the hazard that its own sample's refit gives it. The limits are where the fit reaches the quantiles of those
    hazards (Lawless and Fredette, 2005). For a location-scale family under a Type-II or progressive plan they come from
    a pivot, and are exact up to Monte Carlo error. For the exponential's MLE they then need no simulation.

    Args:
        model: what is fitted.
        sample: one sample.
        failure: None for a new unit; or the number of the failure to predict, counting from the first of the test.
            The survivors at the sample's last time are the units still on test.
        level: the chance that the interval holds the future time.
        estimator: None is the MLE.
        x: the new unit's covariates, if the model has any; or the rows of many new units, which share the replicates.
        replicates: how many samples to draw.
        key: a JAX key or a seed; None is seed 0.
        censoring: as in `bootstrap`. For a progressive test that is still running, give the whole `Progressive` plan,
            so that the withdrawals to come are allowed for.
        **given: the new unit's `offset`, `x_sigma` or `profile`, if the sample had them.

    Returns:
        An `Interval` of single numbers, or with one for each of several rows. Its `estimate` is the median.

    >>> found = jc.prediction_interval(jc.Exponential(), jc.Sample([2.0]), level=0.9)
    >>> found.bounds.round(4).tolist()  # 2 p / (1 - p)
    [0.1053, 38.0]
    """
    level = probability(level, "level")
    levels = np.array([1 - level, 1, 1 + level]) / 2
    base = successful_fit(model, sample, estimator)
    model, sample, notes = base.model, sample.map(np.asarray), base.notes
    if failure is None:
        rows = base.law.rows(x, **given)
        shape = () if rows is None or rows.size == rows.shape[-1] else rows.shape[:-1]
        new = [None] if rows is None else np.reshape(rows, (-1, rows.shape[-1]))
        if rows is not None:
            reject_rows(~np.isfinite(np.asarray(new)).all(1), "x", "must be finite")
        futures = [_Future(base.law, row, None, np.ones(1)) for row in new]
    else:
        if sample.covariates(model) is not None or x is not None or given:
            raise ValueError(
                "a later failure is predicted only without covariates: use forecast for the number of them"
            )
        rates, censoring = _still_to_come(sample, whole(failure, "failure", 1), censoring)
        shape, futures = (), [_Future(base.law, None, age := sample.time[sample.count > 0].max(), rates)]
        notes += (Note("all_in_service", f"{rates[0]:g} unit(s) are taken to be still on test at {age:g}"),)
    if not futures:
        raise ValueError("x has no rows, so there is no new unit")
    future = futures[0]

    def result(times: list[Array], method: str, drawn: int = 0, failed: int = 0) -> Interval:
        lower, middle, upper = np.transpose(times).reshape(3, *shape)
        return Interval(middle, lower, upper, level, method, drawn, failed, notes)

    if (seen := exponential_failures(base, sample, censoring)) and len(future.rates) <= _MOST_EXACT:
        notes += scheme_caution(sample, censoring)
        hazards = np.array([_exponential_hazard(seen, np.asarray(future.rates), p) for p in levels])
        return result([run(_Future.time_after, future, hazards, future.age)], "exact, for the exponential")
    if (whole(replicates, "replicates", 0, MOST_REPLICATES) + 1) * levels[0] < 1:
        raise ValueError(f"{replicates} replicates are too few for level {level}")
    resampler = from_model(base.law, sample, censoring)
    pivotal = model.is_linear and sample.x is None and stated_scheme(sample, censoring) is not None
    pivotal = pivotal and bool(prepared(model, sample, estimator).equivariant(model, sample))
    spaced = pivotal and future.age is not None and model.free_sigma
    fits, ends = refit(model, sample, estimator, resampler, replicates, key, _last_time)
    notes += resampler.notes
    items = np.arange(replicates, dtype=np.uint32), np.asarray(fits.theta), ends
    own_key = fold_in(key_data(0 if key is None else key), np.uint32(2**32 - 1))

    def limits(future: _Future) -> Array:
        measured = run_batch(_spacings if spaced else _hazards, (future, own_key), items, _FUTURES * len(future.rates))
        quantiles = Ranked(measured[fits.ok].reshape(-1, 1)).quantile(levels)
        if spaced:
            return model.untransform(model.transform(np.asarray(future.age)) + np.asarray(base.sigma) * quantiles)
        return np.where(quantiles == np.inf, np.inf, run(_Future.time_after, future, quantiles, future.age))

    times = [limits(one) for one in futures]
    method = "pivotal" if pivotal and (future.age is None or spaced) else f"calibrated, {resampler.description}"
    return result(times, method, replicates, int(np.sum(~fits.ok)))


def _still_to_come(sample: Sample, failure: int, censoring: Censoring) -> tuple[Array, Censoring]:
    """The units at risk before each failure up to that one; and the plan of the part of the test that is over."""
    seen = int(sample.n_failed + sample.n_failed_within)
    if failure <= seen:
        raise ValueError(f"the sample already has {seen} failures, so failure must be {seen + 1} or more")
    if isinstance(censoring, Progressive):
        removals, so_far = censoring.scheme(int(sample.n)), scheme_of(sample)
        if failure > len(removals):
            raise ValueError(f"the plan ends at failure {len(removals)}, so there is no failure {failure}")
        if so_far is None or so_far[:-1] != removals[: seen - 1]:
            raise ValueError("the sample is not the start of that plan: its withdrawals differ")
        return at_risk(np.array(removals, float))[seen:failure], "progressive"
    oldest = sample.time == sample.time[sample.count > 0].max()
    left = sample.count[oldest & (sample.upper == np.inf)].sum()
    if failure > seen + left:
        raise ValueError(
            f"after {seen} failures, {left:g} unit(s) are still on test at the last time, so there is no failure "
            f"{failure}. For a fleet of mixed ages, use forecast"
        )
    return left - np.arange(failure - seen), censoring


def _exponential_hazard(seen: int, rates: np.ndarray, p: float) -> float:
    """The p-quantile of D / G, where D = sum(exponential / rate) and G is the mean of `seen` exponentials.

    P(D > w G) is a sum of the entries of (I - w T / seen)^-seen, for the generator T of the stages of D. They are all
    positive, whereas the usual alternating sum cancels.
    """
    from scipy.optimize import brentq

    generator = np.diag(rates[:-1], 1) - np.diag(rates)

    def surplus(log_w: float) -> float:
        one = np.linalg.inv(np.eye(len(rates)) - np.exp(log_w) / seen * generator)
        return 1 - p - np.linalg.matrix_power(one, seen)[0].sum()

    return float(np.exp(brentq(surplus, -80, 80, xtol=1e-13)))


def _last_time(model: Model, argument: None, sample: Sample, theta: Array) -> Array:
    return jnp.max(jnp.where(sample.count > 0, sample.time, -jnp.inf))


def _hazards(shared: tuple[_Future, Array], item: tuple[Array, Array, Array]) -> Array:
    """The further hazard to each future time, as a refit sees it."""
    (future, key), (number, theta, _) = shared, item
    times, refitted = future.draw(fold_in(key, number), future.age), future.law.with_theta(theta)
    hazards = -refitted.logsf(times, future.x) - future.hazard_now(refitted, future.age)
    return jnp.where((times == jnp.inf) | jnp.isnan(hazards), jnp.inf, hazards)


def _spacings(shared: tuple[_Future, Array], item: tuple[Array, Array, Array]) -> Array:
    """The pivot (g(future failure) - g(last failure)) / sigma, for a replicate's own last failure and sigma."""
    (future, key), (number, theta, last) = shared, item
    times, model = future.draw(fold_in(key, number), last), future.law.model
    return (model.transform(times) - model.transform(last)) / jnp.asarray(model.law(theta).sigma)
