"""How many of the survivors will fail within some time."""

import warnings
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...data.sample import Sample
from ...errors import FitWarning
from ...fitting.estimator import Estimator
from ...fitting.observations import faults
from ...fitting.result import Fit
from ...models.model import Model
from ...notes import Note
from ...numerics.checks import one_of, positive, probability, reject_rows
from ...numerics.compiled.batching import run, run_batch
from ...numerics.pytree import pytree, replace, static
from ...numerics.types import Array, Key, Scalar
from ..bootstrap import REPLICATES, refit, resampled_from, successful_fit
from ..resampling import Censoring, canonical, from_model, stated_scheme
from . import averaging
from .cohorts import as_cohorts
from .counts import mean_cdf, spectrum
from .pooling import Pools

_MOST_GROUPS = 128
"""Beyond so many kinds of survivor, the replicates pool those with like chances. That keeps the mean as it is."""
_MOST_AT_RISK = 10**8
_FAR_AHEAD = 2
"""A forecast to this multiple of the oldest age rests on the family alone."""
METHODS = ("auto", "direct", "pivotal")


@dataclass(frozen=True, repr=False)
class Forecast:
    """The number of failures to come, as `forecast` gives it.

    Attributes:
        expected: under the fitted law. The mean of `cdf` differs a little, as it averages over the refits.
        lower: the lower limit, a whole number.
        upper: the upper limit. Each limit alone has the confidence (1 + level) / 2.
        cdf: `cdf[y]` is the chance of at most y failures. It runs on until it reaches 1.
        plug_in: the (lower, upper) that would hold if the estimates were the truth.
        plug_in_cdf: the distribution function behind those.
        at_risk: the number of units that could fail.
        horizon: within how long.
        level: the confidence of both limits together.
        replicates: how many samples were drawn.
        discarded: how many of them had too few failures, or no estimate.
        notes: what was assumed, and why the limits may not hold.
        method: "direct" or "pivotal", whichever gave `cdf` and the limits.

    >>> jc.forecast(jc.Exponential(), jc.Sample([1, 2, 3, 4], [1, 1, 1, 0], [1, 1, 1, 6]), 2).at_risk
    6
    """

    expected: float
    lower: int
    upper: int
    cdf: np.ndarray
    plug_in: tuple[int, int]
    plug_in_cdf: np.ndarray
    at_risk: int
    horizon: float
    level: float
    replicates: int
    discarded: int
    notes: tuple[Note, ...]
    method: str

    def describe(self) -> str:
        """The forecast in a sentence."""
        return (
            f"Of the {self.at_risk:,} units in service, {self.expected:,.{max(3 - len(str(int(self.expected))), 0)}f} "
            f"are expected to fail in the next {self.horizon:,g}; with {100 * self.level:g}% confidence, between "
            f"{self.lower:,} and {self.upper:,}."
        )

    def __repr__(self) -> str:
        return "\nnote: ".join([self.describe(), *self.notes])


@pytree
class _AtRisk:
    model: Model
    units: Sample
    horizon: float
    group: Array | None = None
    groups: int = static(default=0)
    factor: Scalar = 1.0
    """Turns the hazard to come at a pool's mean age into that which gives the mean chance of its units."""

    def hazards(self, theta: Array) -> tuple[Array, Array]:
        """Each unit's cumulative hazard now, and that which it will add within the horizon."""
        law, x, age = self.model.law(theta), self.units.covariates(self.model), self.units.time
        now = -law.logsf(age, x)
        return now, jnp.where(now == jnp.inf, jnp.inf, jnp.maximum(-law.logsf(age + self.horizon, x) - now, 0))

    def chances(self, theta: Array) -> Array:
        return -jnp.expm1(-self.factor * self.hazards(theta)[1])

    def pooled(self, theta: np.ndarray) -> tuple["_AtRisk", np.ndarray]:
        """The same risk with the units of nearly equal ages pooled, if there are many; and its chances at theta."""
        now, to_come = map(np.asarray, run(_AtRisk.hazards, self, theta, cost=self.units.rows))
        chances = -np.expm1(-to_come)
        if (pools := Pools.of(self.units, now + to_come, to_come)) is None:
            return self, chances
        pooled, chances = replace(self, units=pools.pooled(self.units)), pools.mean(chances)
        at_mean_age = np.asarray(run(_AtRisk.hazards, pooled, theta)[1])
        is_uncertain = (at_mean_age > 0) & (chances < 1)
        factor = np.divide(-np.log1p(-chances * is_uncertain), at_mean_age, np.ones(len(chances)), where=is_uncertain)
        return replace(pooled, factor=factor), chances

    def spectrum(self, theta: Array) -> tuple[Array, Array, Array]:
        count, chance = self.units.count, self.chances(theta)
        if self.group is None:
            return spectrum(count, chance)
        units, failures = (jax.ops.segment_sum(a, self.group, self.groups) for a in (count, count * chance))
        return spectrum(units, failures / jnp.maximum(units, 1))


def forecast(
    model: Model,
    sample: Sample,
    horizon: float,
    level: float = 0.9,
    *,
    estimator: Estimator | None = None,
    in_service: Sample | None = None,
    replicates: int = REPLICATES,
    key: Key | None = None,
    censoring: Censoring = None,
    method: str = "auto",
) -> Forecast:
    """The number of survivors that will fail within a further time, allowing for the error of the estimates.

    A survivor of age a fails within h with the chance 1 - S(a + h) / S(a), so the count is a sum of binomials. Its
    distribution function is averaged over the refits of samples drawn from the fit, with the survivors kept as they
    are. This is the direct bootstrap of Tian, Meng, Nordman and Meeker (2022). Failed units are not replaced.

    The refits repeat the estimator's bias, which matters when few failures predict many. Their generalised pivotal
    method undoes it: a refit (c*, s*) of the estimates (c, s) is replaced by (c + (c - c*) s / s*, s² / s*).

    Args:
        model: what is fitted.
        sample: one sample.
        horizon: the further time for which each unit runs, in the sample's own unit.
        level: the confidence of the two limits together.
        estimator: None is the MLE.
        in_service: the units that can fail, as a sample of survivors with their ages, which may be 0. By default every
            survivor of `sample` is taken to be still in service.
        replicates: how many samples to draw. Those with fewer than two failures are discarded.
        key: a JAX key or a seed; None is seed 0.
        censoring: as in `bootstrap`. By default, if under a fifth of the units have failed, each failed unit is taken
            to belong to the first cohort of survivors that is at least as old.
        method: "direct"; "pivotal", for a location-scale family with a linear link; or "auto", which is pivotal if
            that method puts over 1.5 times the nominal chance below the direct lower limit.

    Returns:
        A `Forecast`, with the `expected` count, its limits `lower` and `upper`, and its `cdf`.

    >>> sample = jc.Sample([1, 2, 3, 4], [1, 1, 1, 0], count=[1, 1, 1, 6])  # a mean life of 10
    >>> round(jc.forecast(jc.Exponential(), sample, horizon=2).expected, 4)  # 6 (1 - exp(-0.2))
    1.0876
    """
    options: dict[str, Any] = {"replicates": replicates, "key": key, "censoring": censoring, "method": method}
    return forecast_from(successful_fit(model, sample, estimator), horizon, level, in_service=in_service, **options)


def forecast_from(
    base: Fit,
    horizon: float,
    level: float,
    *,
    in_service: Sample | None = None,
    replicates: int = REPLICATES,
    key: Key | None = None,
    censoring: Censoring = None,
    method: str = "auto",
) -> Forecast:
    """`forecast` for a fit that has been made."""
    horizon, level = positive(horizon, "horizon"), probability(level, "level")
    sample, estimator = resampled_from(base)
    if (method := one_of(method, "method", METHODS)) == "pivotal" and not base.model.is_linear:
        raise ValueError('a pivotal forecast needs a location-scale family with a linear link: use method="direct"')
    model, sample, theta = base.model, sample.map(np.asarray), np.asarray(base.theta)
    units = _survivors(model, sample, in_service)
    risk, most = _AtRisk(model, units, horizon), int(units.n)
    plug_in = mean_cdf(most, *(np.asarray(a)[None] for a in run(_AtRisk.spectrum, risk, theta, cost=units.rows)))
    risk, chances = risk.pooled(theta)

    fleet = as_cohorts(base.law, sample) if censoring is None and stated_scheme(sample, None) is None else None
    resampler = fleet or from_model(base.law, sample, censoring)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        fits, failures = refit(model, sample, estimator, resampler, replicates, key, _failures)
    assert failures is not None
    thetas = averaging.usable(fits, failures, level)
    if (rows := risk.units.rows) > _MOST_GROUPS:
        risk = replace(risk, group=np.argsort(np.argsort(chances)) * _MOST_GROUPS // rows, groups=_MOST_GROUPS)

    def averaged(values: np.ndarray) -> list[np.ndarray]:
        return [mean_cdf(most, *run_batch(_AtRisk.spectrum, risk, values, rows + 32 * min(rows, _MOST_GROUPS)))]

    (cdf,), method = averaging.predictive(base, thetas, averaged, level, method)
    discarded, oldest = replicates - len(thetas), sample.time[sample.count > 0].max()
    expected = float(risk.units.count @ chances)
    age, notes = float(units.time.max() + horizon), [*base.notes, *resampler.notes]
    if in_service is None:
        notes.append(
            Note("all_in_service", "every survivor is taken to be still in service, and failed units are not replaced")
        )
    notes += averaging.doubts(base, expected, discarded, replicates)
    if model.log_time and age > _FAR_AHEAD * oldest:
        far = f"the forecast runs to the age {age:,g}, far past the oldest in the data, {oldest:,g}"
        notes.append(Note("extrapolation", f"{far}, so it holds only if the family does", age=age, oldest=oldest))
    return Forecast(
        *(expected, *averaging.limits(cdf, level), cdf, averaging.limits(plug_in, level), plug_in, most, horizon),
        *(level, replicates, discarded, tuple(notes)),
        method,
    )


def _survivors(model: Model, sample: Sample, in_service: Sample | None) -> Sample:
    if in_service is not None:
        if not isinstance(in_service, Sample) or in_service.batch_shape or np.any(in_service.upper < np.inf):
            raise ValueError("in_service must be one jc.Sample of survivors: give their ages, with event 0")
        own, theirs = (None if (x := one.covariates(model)) is None else x.shape[1] for one in (sample, in_service))
        if own != theirs:
            raise ValueError("in_service needs the same covariates as the sample")
        for fault in faults(model, in_service.map(np.asarray)):
            reject_rows(*fault)
    units = sample if in_service is None else in_service.map(np.asarray)
    alive = (units.upper == np.inf) & (units.count > 0)
    if not alive.any():
        raise ValueError(
            "every unit has failed, so there is nothing to forecast: give in_service, or use prediction_interval"
        )
    reject_rows(alive & (units.count % 1 != 0), "count", "must be a whole number for a forecast", units.count)
    if units.count[alive].sum() > _MOST_AT_RISK:
        raise ValueError(f"a forecast is for at most {_MOST_AT_RISK:,} units")
    return canonical(replace(units.take(np.flatnonzero(alive)), entry=None, names=()))


def _failures(model: Model, argument: None, sample: Sample, theta: Array) -> Array:
    return sample.n_failed + sample.n_failed_within
