"""Location-scale families: an error law, a time transform and a link."""

from collections.abc import Callable, Sequence
from typing import ClassVar

import jax.numpy as jnp

from ..notes import estimators
from ..numerics.checks import namespace, positive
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
from .law import Law
from .linked import LinkedModel, LinkLike, as_link
from .links import Link
from .model import Model, named_coefficients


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
    link: Link
    sigma: Scalar | None
    log_time: bool = static()

    _usual_names: ClassVar[tuple[str, str]] = ("location", "sigma")

    def __init__(
        self,
        error: ErrorLaw | Callable[[Array], Array],
        link: LinkLike = None,
        sigma: Scalar | None = None,
        log_time: bool = True,
    ) -> None:
        error = error() if isinstance(error, type) else error
        assign(self, error=error if isinstance(error, Distribution) else FromLogSurvival(error), link=as_link(link))
        assign(self, sigma=None if sigma is None else positive(sigma, "sigma"), log_time=log_time)

    def _settings(self) -> list[str]:
        return [*[repr(self.error)] * (type(self) is LocationScale), *super()._settings()]

    @property
    def location_scale(self) -> "LocationScale":
        return self

    @property
    def is_linear(self) -> bool:
        return self.link.as_linear is not None

    @property
    def is_exponential(self) -> bool:
        weibull = isinstance(self.error, SmallestExtreme) and self.log_time
        return weibull and not is_traced(self.sigma) and bool(self.sigma == 1)

    def _is_like(self, other: Model) -> bool:
        standard = other.location_scale
        return standard is not None and other.log_time == self.log_time and same_structure(self.error, standard.error)

    def same_family(self, other: Model) -> bool:
        if (standard := other.location_scale) is None or other.log_time != self.log_time:
            return False
        return same_structure((self.error, self.link), (standard.error, standard.link))

    def around(self, location: Array, sigma: Scalar | None, **shapes: Array) -> Shifted:
        assert sigma is not None
        return self.error.shifted(location, sigma)

    def residuals(self, law: Law, y: Array, x: Array | None) -> Array:
        """(y - location) / sigma under a law of this model, for rows of covariates."""
        return (y - self.link(law.coef, None if law.columns == 0 else x)) / jnp.asarray(law.sigma)

    def params(self, coef: Array, sigma: Scalar | None, names: Sequence[str], **shapes: Array) -> dict[str, Scalar]:
        assert sigma is not None
        of_sigma = self._sigma_params(sigma)
        if tuple(names) == ("intercept",):
            return {**self._location_params(coef[..., 0]), **of_sigma}
        return {**named_coefficients(coef, names, of_sigma), **of_sigma}

    def _location_params(self, location: Array) -> dict[str, Array]:
        return {self._usual_names[0]: location}

    def _sigma_params(self, sigma: Scalar) -> dict[str, Scalar]:
        return {self._usual_names[1]: sigma}


class _Named(LocationScale):
    _error: ClassVar[ErrorLaw]
    _log_time: ClassVar[bool] = False
    _usual_names = ("location", "scale")

    def __init__(self, link: LinkLike = None, sigma: Scalar | None = None) -> None:
        super().__init__(self._error, link, sigma, self._log_time)


class _ShapeAndScale(_Named):
    """A family on log time, usually stated with scale = exp(location) and shape = 1 / sigma."""

    _log_time = True

    def _location_params(self, location: Array) -> dict[str, Array]:
        return {"scale": namespace(location).exp(location)}

    def _sigma_params(self, sigma: Scalar) -> dict[str, Scalar]:
        return {"shape": 1 / sigma}


class Weibull(_ShapeAndScale):
    """The Weibull family: S(t) = exp(-(t / scale)^shape), with scale = exp(location) and shape = 1 / sigma.

    Args:
        link: a `Link`, or any JAX function of (coef, x). The default is an intercept, then x's columns.
        sigma: fixes sigma, which is 1 / shape; None leaves it to be estimated.

    >>> round(float(jc.Weibull().at([np.log(100)], 0.5).sf(200.0)), 4)  # exp(-(200 / 100)^2)
    0.0183
    """

    _error = SmallestExtreme()


class Exponential(_ShapeAndScale):
    """The exponential family: S(t) = exp(-t / scale), which is the Weibull with sigma fixed at 1.

    The scale is the mean life, exp(location), and the rate is its reciprocal.

    Args:
        link: a `Link`, or any JAX function of (coef, x). The default is an intercept, then x's columns.
        sigma: None or 1. For another fixed value use `Weibull`.

    >>> round(float(jc.Exponential().at([np.log(100)]).quantile(0.5)), 2)  # 100 log 2
    69.31
    """

    _error = SmallestExtreme()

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

    def _location_params(self, location: Array) -> dict[str, Array]:
        return {**super()._location_params(location), "rate": namespace(location).exp(-location)}

    def _sigma_params(self, sigma: Scalar) -> dict[str, Scalar]:
        return {}


class LogNormal(_Named):
    """The lognormal family: log T is normal, with mean mu (the location) and standard deviation sigma.

    Args:
        link: a `Link`, or any JAX function of (coef, x). The default is an intercept, then x's columns.
        sigma: fixes sigma; None leaves it to be estimated.

    >>> round(float(jc.LogNormal().at([0.0], 1.0).mean()), 4)  # exp(mu + sigma² / 2)
    1.6487
    """

    _error, _log_time, _usual_names = StandardNormal(), True, ("mu", "sigma")


class LogLogistic(_ShapeAndScale):
    """The log-logistic family: S(t) = 1 / (1 + (t / scale)^shape), with scale = exp(location) and shape = 1 / sigma.

    Args:
        link: a `Link`, or any JAX function of (coef, x). The default is an intercept, then x's columns.
        sigma: fixes sigma, which is 1 / shape; None leaves it to be estimated.

    >>> round(float(jc.LogLogistic().at([0.0], 0.5).sf(3.0)), 9)  # 1 / (1 + 3^2)
    0.1
    """

    _error = StandardLogistic()


class Frechet(_ShapeAndScale):
    """The Fréchet family: F(t) = exp(-(t / scale)^-shape), with scale = exp(location) and shape = 1 / sigma.

    Args:
        link: a `Link`, or any JAX function of (coef, x). The default is an intercept, then x's columns.
        sigma: fixes sigma, which is 1 / shape; None leaves it to be estimated.

    >>> round(float(jc.Frechet().at([0.0], 0.5).cdf(2.0)), 4)  # exp(-2^-2)
    0.7788
    """

    _error = LargestExtreme()


class Normal(_Named):
    """The normal law of the values themselves. Its mean is the location, and its standard deviation is sigma.

    Args:
        link: a `Link`, or any JAX function of (coef, x). The default is an intercept, then x's columns.
        sigma: fixes the standard deviation; None leaves it to be estimated.

    >>> round(float(jc.Normal().at([10.0], 2.0).quantile(0.975)), 2)  # 10 + 2 * 1.96
    13.92
    """

    _error, _usual_names = StandardNormal(), ("mean", "sd")


class Logistic(_Named):
    """The logistic family: F(t) = 1 / (1 + exp(-(t - location) / scale)).

    Args:
        link: a `Link`, or any JAX function of (coef, x). The default is an intercept, then x's columns.
        sigma: fixes the scale; None leaves it to be estimated.

    >>> round(float(jc.Logistic().at([10.0], 2.0).quantile(0.75)), 4)  # 10 + 2 log 3
    12.1972
    """

    _error = StandardLogistic()


class SmallestEV(_Named):
    """The smallest extreme value family, the law of minima: S(t) = exp(-exp((t - location) / scale)).

    Args:
        link: a `Link`, or any JAX function of (coef, x). The default is an intercept, then x's columns.
        sigma: fixes the scale; None leaves it to be estimated.

    >>> round(float(jc.SmallestEV().at([10.0], 2.0).sf(10.0)), 4)  # 1 / e
    0.3679
    """

    _error = SmallestExtreme()


class LargestEV(_Named):
    """The largest extreme value family, Gumbel's law of maxima: F(t) = exp(-exp(-(t - location) / scale)).

    Args:
        link: a `Link`, or any JAX function of (coef, x). The default is an intercept, then x's columns.
        sigma: fixes the scale; None leaves it to be estimated.

    >>> round(float(jc.LargestEV().at([10.0], 2.0).return_level(100)), 2)  # 10 - 2 log(-log 0.99)
    19.2
    """

    _error = LargestExtreme()


FAMILIES: dict[str, Callable[..., LocationScale]] = {
    "exponential": Exponential,
    "weibull": Weibull,
    "lognormal": LogNormal,
    "loglogistic": LogLogistic,
    "frechet": Frechet,
    "normal": Normal,
    "logistic": Logistic,
    "smallest-ev": SmallestEV,
    "largest-ev": LargestEV,
}


def require_location_scale(model: Model, user: str, instead: str = "") -> LocationScale:
    if (standard := getattr(model, "location_scale", None)) is None:
        instead = instead or estimators("MLE", "TrimmedLikelihood")
        raise ValueError(f"{user} needs a location-scale model, and {model.name} is not one: use " + instead)
    return standard
