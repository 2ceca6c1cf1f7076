"""Bootstrap intervals: studentised, percentile and BCa.

BCa takes the replicates' quantiles at Phi(b + (b + z) / (1 - a (b + z))), where b measures their median bias and a is
the acceleration.
"""

import warnings

import jax
import numpy as np

from ...data.sample import Sample
from ...errors import FitWarning
from ...fitting.estimator import Estimator
from ...fitting.fit import fit
from ...fitting.loglik import loglik
from ...models.model import Model
from ...notes import Argument
from ...numerics.types import Array
from ..bootstrap import Replicates
from ..quantities import Quantity, delta_error, linearise
from ..resampling import canonical
from .base import Limits, Method, rank_quantiles

_MOST_JACKKNIFE_ROWS, _JACKKNIFE_GROUPS = 1000, 100
"""Each row is left out in turn; or, beyond so many, each of a few groups."""


class Bootstrap(Method):
    def __init__(self, drawn: Replicates, variant: str, sample: Sample, estimator: Estimator | None) -> None:
        self.fit, self.drawn, self.variant, self.replicates = (
            drawn.fit,
            drawn,
            variant,
            len(drawn.fits.status),
        )
        self.sample, self.estimator, self.notes = sample, estimator, drawn.notes

    def describe(self, quantity: Quantity) -> str:
        return f"{self.variant.replace('bca', 'BCa')} bootstrap, {self.drawn.description}"

    def limits(self, quantity: Quantity, value: np.ndarray, slopes: np.ndarray, tails: np.ndarray) -> Limits:
        values, their_slopes = linearise(quantity, self.fit.model, self.drawn.fits.theta)
        if self.variant == "studentised":
            error = delta_error(slopes, np.asarray(self.fit.cov))
            ratios = (values - value) / delta_error(their_slopes, np.asarray(self.drawn.fits.cov))
            limits, failed = rank_quantiles(np.where(error == 0, np.nan, ratios), tails[::-1, None])
            limits = value - error * limits
            if not quantity.has_scale:  # the replicates are all that is known of its range
                limits = np.clip(limits, np.nanmin(values, 0), np.nanmax(values, 0))
        elif self.variant == "percentile":
            limits, failed = rank_quantiles(values, tails[:, None])
        else:
            from scipy.special import ndtr, ndtri

            below = np.sum(values < value, 0) + np.sum(values == value, 0) / 2
            bias = ndtri(below / np.sum(~np.isnan(values), 0))
            shifted = bias + ndtri(tails)[:, None]
            stretch = np.maximum(1 - self._acceleration(quantity, slopes) * shifted, 0)
            limits, failed = rank_quantiles(values, ndtr(bias + shifted / stretch))
        if failed > self.drawn.failed:
            message = f"{failed - self.drawn.failed:,} replicates have no value or no standard error for this quantity"
            remedy = Argument("variant", "percentile") + " needs no standard error"
            warnings.warn(f"{message}; " + remedy, FitWarning, stacklevel=5)
        return Limits(limits, failed)

    def _acceleration(self, quantity: Quantity, slopes: np.ndarray) -> np.ndarray:
        """A sixth of the skewness of the score in the least favourable direction, or its jackknife estimate."""
        if self.drawn.statistic is not None:
            score = self.drawn.statistic @ np.asarray(self.fit.cov) @ slopes.T
            return np.mean((score - score.mean(0)) ** 3, 0) / score.std(0) ** 3 / 6
        sample = canonical(self.sample)
        count = np.asarray(sample.count)
        rows = np.flatnonzero(count)
        if len(rows) <= _MOST_JACKKNIFE_ROWS:
            dropped, weight = np.arange(len(count)) == rows[:, None], count[rows, None]
        else:  # the units, in order, are dealt in turn to the groups
            turns = np.append(0, np.cumsum(count)) + np.arange(_JACKKNIFE_GROUPS)[:, None]
            dropped, weight = np.diff(turns // _JACKKNIFE_GROUPS), np.ones((_JACKKNIFE_GROUPS, 1))
        fits = fit(self.fit.model, sample.with_count(count - dropped), self.estimator)
        values, weight = linearise(quantity, self.fit.model, fits.theta)[0][fits.ok], weight[fits.ok]
        change = np.sum(weight * values, 0) / weight.sum() - values
        return np.nan_to_num(np.sum(weight * change**3, 0) / np.sum(weight * change**2, 0) ** 1.5 / 6)


def score_at(model: Model, theta: Array, sample: Sample, _: Array) -> Array:
    return jax.grad(lambda t: loglik(model.law(t), sample))(theta)
