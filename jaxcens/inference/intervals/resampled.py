"""Bootstrap intervals: studentised, percentile and BCa.

BCa takes the replicates' quantiles at Phi(b + (b + z) / (1 - a (b + z))), where b measures their median bias and a is
the acceleration.
"""

import warnings
from collections.abc import Sequence

import jax
import numpy as np

from ...data.risk_sets import scheme_of
from ...data.sample import Sample
from ...errors import FitWarning
from ...fitting.fit import fit
from ...fitting.loglik import loglik
from ...fitting.result import Fit
from ...models.model import Model
from ...notes import Argument, Note
from ...numerics.types import Array
from ..bootstrap import Refits
from ..quantities.base import Quantity, delta_error, linearise
from ..resampling import canonical
from .base import Explicit, LimitAt, Linearised, Ranked, normal_cdf
from .wald import few_failures

_MOST_JACKKNIFE_ROWS, _JACKKNIFE_GROUPS = 1000, 100
"""Each row is left out in turn; or, beyond so many, each of a few groups."""


class Bootstrap(Explicit):
    def __init__(self, fitted: Fit, drawn: Refits, variant: str) -> None:
        self.fit, self.drawn, self.variant = fitted, drawn, variant
        self.replicates, self.notes = len(drawn.theta), drawn.notes
        if few_failures(fitted) and scheme_of(fitted.fitted_to()[0]) is None:
            doubt = (
                "with few failures, whose number varies between replicates, bootstrap limits may miss far more often "
                "than they should, most of all for a quantile near the share that failed"
            )
            remedy = "use " + Argument("method", "profile") if fitted.by_likelihood else ""
            self.notes += (Note("few_failures", doubt + ";" * bool(remedy), remedy),)

    def describe(self, quantity: Quantity) -> str:
        return f"{self.variant.replace('bca', 'BCa')} bootstrap, {self.drawn.description}"

    def formula(self, at: Linearised) -> tuple[LimitAt, int]:
        (quantity, value, slopes), variant = at, self.variant
        values, their_slopes = linearise(quantity, self.fit.model, self.drawn.theta)
        error = delta_error(slopes, np.asarray(self.fit.cov))
        if variant == "studentised":
            ratios = (values - value) / delta_error(their_slopes, self.drawn.cov)
            ranked = Ranked(np.where(error == 0, np.nan, ratios))
        else:
            ranked = Ranked(values)
        # The replicates are all that is known of the range of a quantity without a scale.
        ends = (-np.inf, np.inf) if quantity.has_scale else (np.fmin.reduce(values), np.fmax.reduce(values))
        if variant == "bca":
            from scipy.special import ndtri

            bias = ndtri((np.sum(values < value, 0) + np.sum(values == value, 0) / 2) / ranked.known)
            acceleration = self._acceleration(at)

        def limit_at(z: Array) -> Array:
            if variant == "studentised":
                return np.clip(value - error * ranked.quantile(normal_cdf(-z)), *ends)
            if variant == "bca":
                z = bias + (bias + z) / np.maximum(1 - acceleration * (bias + z), 0)
            return ranked.quantile(normal_cdf(z))

        lacking = ranked.failed - int(np.isnan(self.drawn.theta[..., 0]).sum())
        if lacking > 0 and not self.fit.status.ndim:
            message = f"{lacking:,} replicates have no value or no standard error for this quantity"
            remedy = Argument("variant", "percentile") + " needs no standard error"
            warnings.warn(f"{message}; " + remedy, FitWarning, stacklevel=5)
        return limit_at, ranked.failed

    def _acceleration(self, at: Linearised) -> np.ndarray:
        """A sixth of the skewness of the score in the least favourable direction, or its jackknife estimate."""
        if self.drawn.statistic is not None:
            score = np.einsum("b...i,...ij,...kj->b...k", self.drawn.statistic, np.asarray(self.fit.cov), at.slopes)
            return np.mean((score - score.mean(0)) ** 3, 0) / score.std(0) ** 3 / 6
        fits: Sequence[Fit] = [self.fit[k] for k in range(len(self.fit.status))] if self.fit.status.ndim else [self.fit]
        return np.reshape([_by_jackknife(one, at.quantity) for one in fits], at.value.shape)


def _by_jackknife(fitted: Fit, quantity: Quantity) -> np.ndarray:
    sample, estimator = fitted.fitted_to()
    count = np.asarray((sample := canonical(sample)).count)
    if sample.cluster is not None:
        labels, cluster = np.unique(sample.cluster, return_inverse=True)
        groups = len(labels) if len(labels) <= _MOST_JACKKNIFE_ROWS else _JACKKNIFE_GROUPS
        dropped, weight = count * (cluster % groups == np.arange(groups)[:, None]), np.ones((groups, 1))
    elif len(count) <= _MOST_JACKKNIFE_ROWS:
        dropped, weight = np.eye(len(count)), count[:, None]
    else:  # the units, in order, are dealt in turn to the groups
        turns = np.append(0, np.cumsum(count)) + np.arange(_JACKKNIFE_GROUPS)[:, None]
        dropped, weight = np.diff(turns // _JACKKNIFE_GROUPS), np.ones((_JACKKNIFE_GROUPS, 1))
    fits = fit(fitted.model, sample.with_count(count - dropped), estimator)
    values, weight = linearise(quantity, fitted.model, fits.theta)[0][fits.ok], weight[fits.ok]
    change = np.sum(weight * values, 0) / weight.sum() - values
    return np.nan_to_num(np.sum(weight * change**3, 0) / np.sum(weight * change**2, 0) ** 1.5 / 6)


def score_at(model: Model, theta: Array, sample: Sample, _: Array) -> Array:
    return jax.grad(lambda t: loglik(model.law(t), sample))(theta)
