"""Location-scale families: an error law, a time transform and a link."""

from collections.abc import Callable, Sequence
from typing import ClassVar, Self

import jax.numpy as jnp

from ..notes import estimators
from ..numerics.pytree import assign, is_traced, pytree, same_structure, static
from ..numerics.types import Array, Scalar
from .distribution import Distribution
from .error_laws import (
    ErrorLaw,
    FromLogSurvival,
    LargestExtreme,
    Shifted,
    SmallestExtreme,
    StandardLogistic,
    StandardNormal,
)
from .linked import LinkedModel, LinkLike
from .model import Law, Model
from .predictors.parameters import SCALE, SPREAD, Parameter, exp_of_location, location, spread

_SHAPE = spread("shape", "the larger it is, the less the values scatter", inverse=True)
_WIDTH = spread("scale", SPREAD.meaning)


@pytree
class LocationScale(LinkedModel):
    """g(T) = link(coef, x) + sigma Z, for any error law Z.

    Args:
        error: an `ErrorLaw`, or just its log-survival function.
        link: a `Link`, or any JAX function of (coef, x). The default is an intercept, then x's columns.
        sigma: fixes sigma; None leaves it to be estimated.
        log_time: whether g is the logarithm or the identity.

    >>> model = jc.LocationScale(lambda z: -jnp.exp(z))  # the Weibull, from log S of its error law
    >>> round(float(model.at([0.0], 0.5).logsf(3.0)), 9)  # -(3 / 1)^2
    -9.0
    """

    error: ErrorLaw
    log_time: bool = static()

    table: ClassVar[Sequence[Parameter]] = location("location", "the centre of the law"), SPREAD

    def __init__(
        self,
        error: ErrorLaw | Callable[[Array], Array],
        link: LinkLike = None,
        sigma: Scalar | None = None,
        log_time: bool = True,
    ) -> None:
        error = error() if isinstance(error, type) else error
        assign(self, error=error if isinstance(error, Distribution) else FromLogSurvival(error), log_time=log_time)
        super().__init__(link, sigma)

    def _settings(self) -> list[str]:
        return [*[repr(self.error)] * (type(self) is LocationScale), *super()._settings()]

    @property
    def location_scale(self) -> Self | None:
        return None if self.beyond_link else self

    @property
    def is_linear(self) -> bool:
        return self.link.as_linear is not None and not self.beyond_link

    @property
    def of_maxima(self) -> bool:  # type: ignore[override]
        return isinstance(self.error, LargestExtreme)

    @property
    def is_exponential(self) -> bool:
        weibull = isinstance(self.error, SmallestExtreme) and self.log_time
        return weibull and not is_traced(self.sigma) and bool(self.sigma == 1)

    def _is_like(self, other: Model) -> bool:
        alike = isinstance(other, LocationScale) and same_structure(self.error, other.error)
        return alike and other.log_time == self.log_time

    def same_family(self, other: Model) -> bool:
        if not isinstance(other, LocationScale) or not self._is_like(other):
            return False
        return same_structure(*((model.location_link, model.beyond_link) for model in (self, other)))

    def distribution_at(self, location: Array, sigma: Scalar | None, **shapes: Array) -> Shifted:
        assert sigma is not None
        return self.error.shifted(location, sigma)

    def residuals(self, law: Law, y: Array, x: Array | None) -> Array:
        """(y - location) / sigma under a law of this model, for rows of covariates."""
        residuals = (y - self.location_link(law.coef, None if law.columns == 0 else x)) / jnp.asarray(law.sigma)
        return residuals + jnp.zeros(x.shape[:-1]) if x is not None and self.predictors else residuals


class _Named(LocationScale):
    """A family with a name of its own, which says its error law and its time transform."""

    _error: ClassVar[ErrorLaw]
    _log_time: ClassVar[bool] = False

    def __init__(self, link: LinkLike = None, sigma: Scalar | None = None) -> None:
        super().__init__(self._error, link, sigma, self._log_time)


class Weibull(_Named):
    """The Weibull family: S(t) = exp(-(t / scale)^shape), with scale = exp(location) and shape = 1 / sigma.

    Args:
        link: a `Link`, or any JAX function of (coef, x). The default is an intercept, then x's columns.
        sigma: fixes sigma, which is 1 / shape; None leaves it to be estimated.

    >>> round(float(jc.Weibull().of(scale=100, shape=2).sf(200.0)), 4)  # exp(-(200 / 100)^2)
    0.0183
    """

    _error, _log_time = SmallestExtreme(), True

    table = (
        SCALE.means("the age by which 63.2% have failed, also called eta or the characteristic life"),
        _SHAPE.means("also called beta; above 1 the failure rate rises with age, and below 1 it falls"),
    )


class Exponential(_Named):
    """The exponential family: S(t) = exp(-t / scale), which is the Weibull with sigma fixed at 1.

    The scale is the mean life, exp(location), and the rate is its reciprocal.

    Args:
        link: a `Link`, or any JAX function of (coef, x). The default is an intercept, then x's columns.
        sigma: None or 1. For another fixed value use `Weibull`.

    >>> round(float(jc.Exponential().of(scale=100).quantile(0.5)), 2)  # 100 log 2
    69.31
    """

    _error, _log_time = SmallestExtreme(), True

    table = (
        SCALE.means("the mean life, or MTTF"),
        exp_of_location("rate", "failures per unit of running time, which is 1 / scale", inverse=True),
    )
    works_on_times = True

    def __init__(self, link: LinkLike = None, sigma: Scalar | None = None) -> None:
        if sigma not in (None, 1):
            raise ValueError(f"Exponential fixes sigma at 1; for another value use Weibull(sigma={sigma})")
        super().__init__(link, 1.0)

    @property
    def is_exponential(self) -> bool:
        return True

    def _settings(self) -> list[str]:
        return super()._settings()[:-1]  # sigma goes without saying


class LogNormal(_Named):
    """The lognormal family: log T is normal, with mean mu (the location) and standard deviation sigma.

    Args:
        link: a `Link`, or any JAX function of (coef, x). The default is an intercept, then x's columns.
        sigma: fixes sigma; None leaves it to be estimated.

    >>> round(float(jc.LogNormal().of(mu=0, sigma=1).mean()), 4)  # exp(mu + sigma² / 2)
    1.6487
    """

    _error, _log_time = StandardNormal(), True

    table = (
        location("mu", "the mean of the logarithm; exp(mu) is the median"),
        SPREAD.means("the standard deviation of the logarithm"),
    )


class LogLogistic(_Named):
    """The log-logistic family: S(t) = 1 / (1 + (t / scale)^shape), with scale = exp(location) and shape = 1 / sigma.

    Args:
        link: a `Link`, or any JAX function of (coef, x). The default is an intercept, then x's columns.
        sigma: fixes sigma, which is 1 / shape; None leaves it to be estimated.

    >>> round(float(jc.LogLogistic().of(scale=1, shape=2).sf(3.0)), 9)  # 1 / (1 + 3^2)
    0.1
    """

    _error, _log_time = StandardLogistic(), True

    table = SCALE.means("the median"), _SHAPE


class Frechet(_Named):
    """The Fréchet family: F(t) = exp(-(t / scale)^-shape), with scale = exp(location) and shape = 1 / sigma.

    Args:
        link: a `Link`, or any JAX function of (coef, x). The default is an intercept, then x's columns.
        sigma: fixes sigma, which is 1 / shape; None leaves it to be estimated.

    >>> round(float(jc.Frechet().of(scale=1, shape=2).cdf(2.0)), 4)  # exp(-2^-2)
    0.7788
    """

    _error, _log_time = LargestExtreme(), True

    table = SCALE.means("the value that 63.2% exceed"), _SHAPE


class Normal(_Named):
    """The normal law of the values themselves. Its mean is the location, and its standard deviation is sigma.

    Args:
        link: a `Link`, or any JAX function of (coef, x). The default is an intercept, then x's columns.
        sigma: fixes the standard deviation; None leaves it to be estimated.

    >>> round(float(jc.Normal().of(mean=10, sd=2).quantile(0.975)), 2)  # 10 + 2 * 1.96
    13.92
    """

    _error = StandardNormal()

    table = location("mean", "the average value"), spread("sd", "the standard deviation")


class Logistic(_Named):
    """The logistic family: F(t) = 1 / (1 + exp(-(t - location) / scale)).

    Args:
        link: a `Link`, or any JAX function of (coef, x). The default is an intercept, then x's columns.
        sigma: fixes the scale; None leaves it to be estimated.

    >>> round(float(jc.Logistic().of(location=10, scale=2).quantile(0.75)), 4)  # 10 + 2 log 3
    12.1972
    """

    _error = StandardLogistic()

    table = location("location", "the median"), _WIDTH


class SmallestEV(_Named):
    """The smallest extreme value family, the law of minima: S(t) = exp(-exp((t - location) / scale)).

    Args:
        link: a `Link`, or any JAX function of (coef, x). The default is an intercept, then x's columns.
        sigma: fixes the scale; None leaves it to be estimated.

    >>> round(float(jc.SmallestEV().of(location=10, scale=2).sf(10.0)), 4)  # 1 / e
    0.3679
    """

    _error = SmallestExtreme()

    table = location("location", "the value below which 63.2% lie"), _WIDTH


class LargestEV(_Named):
    """The largest extreme value family, Gumbel's law of maxima: F(t) = exp(-exp(-(t - location) / scale)).

    Args:
        link: a `Link`, or any JAX function of (coef, x). The default is an intercept, then x's columns.
        sigma: fixes the scale; None leaves it to be estimated.

    >>> round(float(jc.LargestEV().of(location=10, scale=2).return_level(100)), 2)  # 10 - 2 log(-log 0.99)
    19.2
    """

    _error = LargestExtreme()

    table = location("location", "the value that 63.2% exceed"), _WIDTH


def as_location_scale(model: Model) -> LocationScale | None:
    """The model itself, if its law is that of location + sigma Z for a fixed Z."""
    return model.location_scale if isinstance(model, LocationScale) else None


def require_location_scale(model: Model, user: str, instead: str = "") -> LocationScale:
    """The model itself, or an error which says that `user` needs a location-scale one, and what to use `instead`."""
    if (standard := as_location_scale(model)) is None:
        instead = instead or estimators("MLE", "TrimmedLikelihood")
        name = repr(model) if isinstance(model, LocationScale) else model.name
        raise ValueError(f"{user} needs a location-scale model, and {name} is not one: use " + instead)
    return standard
