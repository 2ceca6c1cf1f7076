"""Confidence intervals for the parameters, and for any differentiable function of them."""

import warnings
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import jax
import numpy as np
from jax import Array

from ..errors import FitWarning
from ..estimators.estimator import Estimator
from ..estimators.fitting import apply, fit, loglik, prepared
from ..estimators.mle import MLE
from ..estimators.result import Fit
from ..models.links import Linear
from ..models.model import Law, Model
from ..numerics.checks import one_of, probability
from ..sampling.censoring import Plan
from ..sampling.ranks import scheme_of
from ..sampling.sample import Sample
from .bootstrap import Replicates, refit, resampled
from .profile import profile_limits
from .quantities import Function, Quantity, as_quantity, delta_error, linearise
from .resampling import from_model

METHODS = ("wald", "profile", "bootstrap", "pivotal")
VARIANTS = ("studentised", "percentile", "bca")
_MOST_JACKKNIFE_GROUPS = 1000


@dataclass(frozen=True)
class Interval:
    """Each array has the shape (quantities,), after any batch axes."""

    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    level: float
    method: str
    """In words."""
    replicates: int = 0
    failed: int = 0
    """Replicates without an estimate, or without the standard error that the method needs."""

    @property
    def bounds(self) -> np.ndarray:
        return np.stack([self.lower, self.upper], -1)


def confint(
    model: Model,
    sample: Sample,
    estimator: Estimator | None = None,
    method: str = "wald",
    level: float = 0.95,
    key: Any = None,
    **options: Any,
) -> np.ndarray:
    """`interval(...).bounds`: of shape (parameters, 2), for coef and then sigma, unless `of` is given.

    >>> jc.confint(jc.Weibull(), jc.dataset("insulating-fluid")).round(3).tolist()
    [[1.428, 3.016], [0.569, 1.851]]
    """
    return interval(model, sample, estimator, method, level, key, **options).bounds


def interval(
    model: Model,
    sample: Sample,
    estimator: Estimator | None = None,
    method: str = "wald",
    level: float = 0.95,
    key: Any = None,
    *,
    of: Any = None,
    replicates: int = 10_000,
    resample: str = "parametric",
    variant: str = "studentised",
    censoring: Plan | None = None,
) -> Any:
    """Two-sided intervals that stay within each quantity's range. All but the bootstrap take a batch.

    Args:
        model: what is fitted.
        sample: the data.
        estimator: None is the MLE.
        method: "wald"; "profile", for the MLE; "bootstrap"; or "pivotal", which is exact up to Monte Carlo
            error for complete, Type-II and progressive samples and any equivariant estimator.
        level: the confidence.
        key: a JAX key or a seed; None is seed 0.
        of: a `Quantity` such as `Quantile(0.1)`, or any function of a law. The default is `Parameters()`.
            A list gives a list of intervals, from the same replicates.
        replicates: for "bootstrap" and "pivotal".
        resample: as in `bootstrap`.
        variant: of the bootstrap: "studentised", "percentile" or "bca".
        censoring: as in `bootstrap`.
    """
    one_of(method, "method", METHODS)
    one_of(variant := variant.lower().replace("ized", "ised"), "variant", VARIANTS)
    quantities = [as_quantity(one) for one in (of if isinstance(of, list) else [of])]
    tails = (1 + probability(level, "level") * np.array([-1, 1])) / 2
    if method in ("bootstrap", "pivotal") and (replicates + 1) * tails[0] < 1 - 1e-9:
        raise ValueError(
            f"{replicates} replicates are too few for level {level}: use {np.ceil(1 / tails[0]):g} or more"
        )
    maker: _Method
    if method == "bootstrap":
        score = _score if variant == "bca" and resample == "parametric" else None
        drawn = resampled(model, sample, estimator, replicates, key, resample, censoring, score)
        maker = _Bootstrap(drawn, variant, sample, estimator)
    elif method == "pivotal":
        maker = _Pivotal(model, sample, estimator, replicates, key)
    else:
        maker = _Wald(fit(model, sample, estimator)) if method == "wald" else _Profile(model, sample, estimator)
    intervals = [maker.interval(quantity, level) for quantity in quantities]
    return intervals if isinstance(of, list) else intervals[0]


def wald_interval(fitted: Fit, of: Any = None, level: float = 0.95) -> Interval:
    return _Wald(fitted).interval(as_quantity(of), probability(level, "level"))


class _Method:
    fit: Fit
    replicates = 0

    def describe(self, quantity: Quantity) -> str:
        raise NotImplementedError

    def limits(self, quantity: Quantity, value: np.ndarray, slopes: np.ndarray, tails: np.ndarray) -> tuple[Any, int]:
        """The two working limits, and the number of replicates that failed."""
        raise NotImplementedError

    def interval(self, quantity: Quantity, level: float) -> Interval:
        value, slopes = linearise(quantity, self.fit.model, self.fit.theta)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            limits, failed = self.limits(quantity, value, slopes, np.array([1 - level, 1 + level]) / 2)
            estimate, lower, upper = quantity.back(np.stack([value, *limits]), self.fit.model)
        if np.any(np.isnan([lower, upper]) & np.asarray(self.fit.ok)[..., None]):
            message = "some limits are NaN: the quantity, its standard error or its profile does not exist here"
            warnings.warn(message, FitWarning, stacklevel=4)
        return Interval(estimate, lower, upper, level, self.describe(quantity), self.replicates, failed)


class _Wald(_Method):
    def __init__(self, fitted: Fit) -> None:
        self.fit = fitted

    def describe(self, quantity: Quantity) -> str:
        return "Wald"

    def limits(self, quantity: Quantity, value: np.ndarray, slopes: np.ndarray, tails: np.ndarray) -> tuple[Any, int]:
        cov, z = np.asarray(self.fit.cov), NormalDist().inv_cdf(tails[1])
        error = delta_error(slopes, cov)
        if not isinstance(quantity, Function):
            return (value - z * error, value + z * error), 0
        # With no scale to rely on, move the parameters instead: a real law cannot leave the range.
        step = z * slopes @ cov / np.where(error > 0, error, 1)[..., None]
        moved = np.asarray(self.fit.theta)[..., None, :] + np.stack([-step, step])
        return np.sort(np.diagonal(linearise(quantity, self.fit.model, moved)[0], 0, -2, -1), 0), 0


class _Profile(_Method):
    def __init__(self, model: Model, sample: Sample, estimator: Estimator | None) -> None:
        if not isinstance(estimator, MLE | None):
            raise ValueError('a profile interval belongs to the MLE: for another estimator use method="bootstrap"')
        self.fit, self.sample = fit(model, sample), sample
        if np.isfinite(model.coef_range()[0]).any() or np.isfinite(model.coef_range()[1]).any():
            raise ValueError('a profile interval does not cover bounded coefficients: use method="bootstrap"')

    def describe(self, quantity: Quantity) -> str:
        return "profile likelihood"

    def limits(self, quantity: Quantity, value: np.ndarray, slopes: np.ndarray, tails: np.ndarray) -> tuple[Any, int]:
        options = (quantity, NormalDist().inv_cdf(tails[1]))
        limits = apply(profile_limits, self.fit.model, options, self.sample, lambda rows: 4 * rows)["limits"]
        return np.moveaxis(limits, -2, 0), 0


class _Bootstrap(_Method):
    def __init__(self, drawn: Replicates, variant: str, sample: Sample, estimator: Estimator | None) -> None:
        self.fit, self.drawn, self.variant, self.replicates = (
            drawn.fit,
            drawn,
            variant,
            len(drawn.fits.status),
        )
        self.sample, self.estimator = sample, estimator

    def describe(self, quantity: Quantity) -> str:
        return f"{self.variant.replace('bca', 'BCa')} bootstrap, {self.drawn.description}"

    def limits(self, quantity: Quantity, value: np.ndarray, slopes: np.ndarray, tails: np.ndarray) -> tuple[Any, int]:
        values, their_slopes = linearise(quantity, self.fit.model, self.drawn.fits.theta)
        if self.variant == "studentised":
            error = delta_error(slopes, np.asarray(self.fit.cov))
            ratios = (values - value) / delta_error(their_slopes, np.asarray(self.drawn.fits.cov))
            limits, failed = _quantiles(np.where(error == 0, np.nan, ratios), tails[::-1, None])
            limits = value - error * limits
            if isinstance(quantity, Function):  # the replicates are all that is known of its range
                limits = np.clip(limits, np.nanmin(values, 0), np.nanmax(values, 0))
        elif self.variant == "percentile":
            limits, failed = _quantiles(values, tails[:, None])
        else:
            from scipy.special import ndtr, ndtri

            below = np.sum(values < value, 0) + np.sum(values == value, 0) / 2
            bias = ndtri(below / np.sum(~np.isnan(values), 0))
            shifted = bias + ndtri(tails)[:, None]
            stretch = np.maximum(1 - self._acceleration(quantity, slopes) * shifted, 0)
            limits, failed = _quantiles(values, ndtr(bias + shifted / stretch))
        if failed > self.drawn.failed:
            message = f"{failed - self.drawn.failed:,} replicates have no value or no standard error for this quantity"
            warnings.warn(f'{message}; variant="percentile" needs no standard error', FitWarning, stacklevel=5)
        return limits, failed

    def _acceleration(self, quantity: Quantity, slopes: np.ndarray) -> np.ndarray:
        """A sixth of the skewness of the score in the least favourable direction, or its jackknife estimate."""
        if self.drawn.statistic is not None:
            score = self.drawn.statistic @ np.asarray(self.fit.cov) @ slopes.T
            return np.mean((score - score.mean(0)) ** 3, 0) / score.std(0) ** 3 / 6
        count = np.asarray(self.sample.count)
        rows = np.flatnonzero(count)
        if len(rows) <= _MOST_JACKKNIFE_GROUPS:
            dropped, weight = np.arange(len(count)) == rows[:, None], count[rows, None]
        else:
            dropped, weight = (
                count * (np.arange(len(count)) % 100 == np.arange(100)[:, None]),
                np.ones((100, 1)),
            )
        fits = fit(self.fit.model, self.sample.with_count(count - dropped), self.estimator)
        values, weight = linearise(quantity, self.fit.model, fits.theta)[0][fits.ok], weight[fits.ok]
        change = np.sum(weight * values, 0) / weight.sum() - values
        return np.nan_to_num(np.sum(weight * change**3, 0) / np.sum(weight * change**2, 0) ** 1.5 / 6)


def _score(model: Model, theta: Array, sample: Sample, _: Array) -> Array:
    return jax.grad(lambda t: loglik(Law(model, *model.split(t)), sample))(theta)


class _Pivotal(_Method):
    def __init__(self, model: Any, sample: Sample, estimator: Estimator | None, replicates: int, key: Any) -> None:
        ready, scheme = prepared(model, sample, estimator), scheme_of(sample)
        if not isinstance(getattr(model, "link", None), Linear):
            reason = "the model is not a location-scale family with a linear link"
        elif scheme is None:
            reason = "the sample is not complete, Type-II or progressive (with one scheme for a whole batch)"
        elif sample.x is not None and (any(scheme) or sample.x.ndim > 2 or np.ndim(sample.weights) > 1):
            reason = "there are covariates, and either censoring or a design that differs between samples"
        elif not ready.equivariant(model, sample):
            reason = f"{ready.name}, as it is set, is not equivariant on this sample"
        else:
            reason = ""
        if reason:
            raise ValueError(f'a pivotal interval would not be exact, since {reason}: use method="bootstrap"')
        self.fit, self.replicates = fit(model, sample, estimator), replicates
        coef = np.asarray(model.link.from_linear(np.zeros(len(self.fit.names))))
        self.truth = Law(model, coef, 1.0 if model.free_sigma else model.sigma)
        one = sample[(0,) * len(sample.batch_shape)] if sample.batch_shape else sample
        self.fits = refit(model, one, estimator, from_model(self.truth, one), replicates, key)[0]

    def describe(self, quantity: Quantity) -> str:
        return "pivotal" if quantity.exact else "generalised pivotal, which is not exact"

    def limits(self, quantity: Quantity, value: np.ndarray, slopes: np.ndarray, tails: np.ndarray) -> tuple[Any, int]:
        model: Any = self.fit.model
        sigma, theirs = np.asarray(self.fit.sigma)[..., None], np.asarray(self.fits.sigma)[:, None]
        if (powers := quantity.pivot_powers(self.truth)) is not None:
            errors = linearise(quantity, model, self.fits.theta)[0] - linearise(quantity, model, self.truth.theta)[0]
            pivots, failed = _quantiles(errors / theirs**powers, tails[::-1, None])
            return [value - pivot * sigma**powers for pivot in pivots], failed
        # Each replicate says which parameters would have turned its errors into the estimate that was seen.
        own, errors = (np.asarray(model.link.to_linear(f.coef)) for f in (self.fit, self.fits))
        limits, failed = np.empty((2, *value.shape)), 0
        for index in np.ndindex(value.shape[:-1]):
            ratio = sigma[index] / theirs
            law = Law(model, np.asarray(model.link.from_linear(own[index] - ratio * errors)), ratio[:, 0])
            limits[:, *index], failed = _quantiles(linearise(quantity, model, law.theta)[0], tails[:, None])
        return limits, failed


def _quantiles(values: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, int]:
    """Column by column, at rank (B + 1) p; and the most values that any column lacks."""
    limits, failed = np.full((2, values.shape[1]), np.nan), 0
    for k, (column, p) in enumerate(zip(values.T, np.broadcast_to(levels, limits.shape).T)):
        known = np.clip(column[~np.isnan(column)], -1e300, 1e300)
        if len(known) and np.isfinite(p).all():
            limits[:, k] = np.quantile(known, p, method="weibull")
        failed = max(failed, len(column) - len(known))
    return np.where(np.abs(limits) > 1e290, limits * np.inf, limits), failed
