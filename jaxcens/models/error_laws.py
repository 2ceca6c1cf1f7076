"""Laws of the standardised error Z in g(T) = location + sigma Z."""

import math
from collections.abc import Callable
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri

from ..numerics import special
from ..numerics.compiled.watching import call_users
from ..numerics.pytree import pytree, replace, static
from ..numerics.roots import find_root, value_and_derivative
from ..numerics.types import Array, Scalar
from .distribution import Distribution

_SERIES_BELOW, _CERTAIN_ABOVE = -1.5, 7.0
"""For the smallest extreme value's log F: where its series has all the digits, and where F is 1 in float64."""
_FAR_HAZARD = 40
"""Beyond it, -log F of the largest extreme value equals S in float64."""


class ErrorLaw(Distribution):
    """The law of the standardised error Z in g(T) = location + sigma Z. A subclass needs only `logsf`.

    The density and the score follow by autodiff, and quantiles by root finding. Override them where a
    closed form is faster, or more accurate in a tail.

    >>> class Burr(jc.ErrorLaw):
    ...     def logsf(self, z):
    ...         return -2 * jnp.logaddexp(0, z)
    >>> round(float(Burr().quantile(0.75)), 12) == 0
    True
    """

    log_concave: ClassVar[bool] = False
    """A promise that log f is concave with its mode at 0, which spares some searching."""

    def score(self, z: Array) -> Array:
        """-f'(z) / f(z), the score of the location."""
        return -value_and_derivative(self.logpdf, jnp.asarray(z, float))[1]

    def log_tail(self, z: Array, upper: Array) -> Array:
        """log S where `upper` is true, and log F elsewhere, at the ends of an interval that prefers that tail."""
        return jnp.where(upper, self.logsf(z), self.logcdf(z))

    def prefers_upper_tail(self, low: Array, high: Array) -> Array:
        """Whether the mass of (low, high] is better taken as a difference of S than of F."""
        return self.logsf(low) < math.log(0.5)

    def interior(self) -> Array:
        return jnp.zeros(()) if self.log_concave else super().interior()

    def mode(self) -> Scalar:
        """Where the density is highest."""
        return find_root(self.score, lax.stop_gradient(self.quantile(0.5)))

    def spread(self) -> Scalar:
        """The standard deviation, or something near it: half the range of the central 68%."""
        low, high = self.quantile(jnp.array([0.16, 0.84]))
        return (high - low) / 2

    def shifted(self, location: Scalar, sigma: Scalar) -> "Shifted":
        """The law of location + sigma Z. The location may differ from one unit to the next."""
        return Shifted(self, location, sigma)


@pytree
class FromLogSurvival(ErrorLaw):
    """The error law with a given log-survival function."""

    function: Callable[[Array], Array] = static()

    def logsf(self, z: Array) -> Array:
        return call_users("logsf", self.function, z)


@pytree
class SmallestExtreme(ErrorLaw):
    """The law of log E for a unit exponential E: S(z) = exp(-exp(z)).

    It is the error law of `Weibull`, `Exponential` and `SmallestEV`.

    >>> round(float(jc.SmallestExtreme().sf(0.0)), 4)  # 1 / e
    0.3679
    """

    log_concave = unbounded = True

    def logsf(self, z: Array) -> Array:
        return -jnp.exp(z)

    def logpdf(self, z: Array) -> Array:
        return z - jnp.exp(z)

    def logcdf(self, z: Array) -> Array:
        # For small w = exp(z), log F = z - w/2 + log(sinh(w/2) / (w/2)). The series keeps the derivatives,
        # which the direct form loses to cancellation.
        small = z < _SERIES_BELOW
        w = jnp.exp(jnp.where(z < _CERTAIN_ABOVE, z, _CERTAIN_ABOVE))
        terms = (1 / 24, -1 / 2880, 1 / 181440, -1 / 9676800, 1 / 479001600, -691 / 15692092416000)
        series = z - w / 2 + w * w * special.polynomial(terms, w * w)
        return jnp.where(small, series, special.log1p(-jnp.exp(-jnp.where(small, 1.0, w))))

    def log_tail(self, z: Array, upper: Array) -> Array:
        return jnp.where(upper, self.logsf(z), z)  # the lower tail is used only where log F equals z

    def prefers_upper_tail(self, low: Array, high: Array) -> Array:
        return high > -_FAR_HAZARD  # log S keeps its digits until it underflows, and costs only one exp

    def from_hazard(self, hazard: Array) -> Array:
        return special.log(hazard)

    def mode(self) -> float:
        return 0.0

    def spread(self) -> float:
        return math.pi / math.sqrt(6)

    def mean(self) -> float:
        return -np.euler_gamma

    def exp_moment(self, power: Array) -> Array:
        return jnp.where(power > -1, jnp.exp(lax.lgamma(1.0 + power)), jnp.inf)


@pytree
class LargestExtreme(ErrorLaw):
    """Gumbel's law of maxima, the mirror image of `SmallestExtreme`: F(z) = exp(-exp(-z)).

    It is the error law of `Frechet` and `LargestEV`.

    >>> round(float(jc.LargestExtreme().cdf(0.0)), 4)  # 1 / e
    0.3679
    """

    log_concave = unbounded = True

    def logsf(self, z: Array) -> Array:
        return SmallestExtreme().logcdf(-z)

    def logpdf(self, z: Array) -> Array:
        return SmallestExtreme().logpdf(-z)

    def logcdf(self, z: Array) -> Array:
        return SmallestExtreme().logsf(-z)

    def prefers_upper_tail(self, low: Array, high: Array) -> Array:
        return low > _FAR_HAZARD

    def from_hazard(self, hazard: Array) -> Array:
        return jnp.where(
            hazard > _FAR_HAZARD, hazard, -special.log(-special.log1mexp(-jnp.minimum(hazard, _FAR_HAZARD)))
        )

    def mode(self) -> float:
        return 0.0

    def spread(self) -> float:
        return math.pi / math.sqrt(6)

    def mean(self) -> float:
        return np.euler_gamma

    def exp_moment(self, power: Array) -> Array:
        return SmallestExtreme().exp_moment(-power)


class _Symmetric(ErrorLaw):
    log_concave = unbounded = True

    def logcdf(self, z: Array) -> Array:
        return self.logsf(-z)

    def log_tail(self, z: Array, upper: Array) -> Array:
        return self.logsf(jnp.where(upper, z, -z))

    def prefers_upper_tail(self, low: Array, high: Array) -> Array:
        return low + high > 0

    def mode(self) -> float:
        return 0.0

    def mean(self) -> float:
        return 0.0


@pytree
class StandardNormal(_Symmetric):
    """The normal law with mean 0 and variance 1: f(z) = exp(-z² / 2) / sqrt(2 pi).

    It is the error law of `LogNormal` and `Normal`.

    >>> round(float(jc.StandardNormal().pdf(0.0)), 4)  # 1 / sqrt(2 pi)
    0.3989
    """

    def logsf(self, z: Array) -> Array:
        return special.normal_tail(jnp.asarray(z) * 1.0)[0]

    def logpdf(self, z: Array) -> Array:
        return -0.5 * z * z - 0.5 * math.log(2 * math.pi)

    def from_hazard(self, hazard: Array) -> Array:
        lower = hazard < math.log(2)
        z = ndtri(jnp.where(lower, -jnp.expm1(-hazard), jnp.exp(-hazard)))
        return jnp.where(lower, z, -z)

    def spread(self) -> float:
        return 1.0

    def exp_moment(self, power: Array) -> Array:
        return jnp.exp(power**2 / 2)


@pytree
class StandardLogistic(_Symmetric):
    """The logistic law with location 0 and scale 1: S(z) = 1 / (1 + exp(z)).

    It is the error law of `LogLogistic` and `Logistic`.

    >>> round(float(jc.StandardLogistic().sf(np.log(3))), 9)  # 1 / (1 + 3)
    0.25
    """

    def logsf(self, z: Array) -> Array:
        return special.logistic_tail(jnp.asarray(z) * 1.0)[0]

    def logpdf(self, z: Array) -> Array:
        return z + 2 * self.logsf(z)

    def from_hazard(self, hazard: Array) -> Array:
        return hazard + special.log(-jnp.expm1(-hazard))

    def spread(self) -> float:
        return math.pi / math.sqrt(3)

    def exp_moment(self, power: Array) -> Array:
        return jnp.where(jnp.abs(power) < 1, 1 / jnp.sinc(power), jnp.inf)


class KnownSupport(ErrorLaw):
    """A law whose own functions are right outside its support, with a gradient of zero there."""

    def confined(self, z: Array) -> tuple[Array, Array, Array]:
        return z, jnp.array(False), jnp.array(False)


@pytree
class UnitExponential(KnownSupport):
    def logsf(self, z: Array) -> Array:
        return jnp.where(z <= 0, 0, -z)

    def logpdf(self, z: Array) -> Array:
        return jnp.where(z < 0, -jnp.inf, -z)

    def logcdf(self, z: Array) -> Array:
        return jnp.where(z <= 0, -jnp.inf, special.log1mexp(jnp.where(z <= 0, -1.0, -z)))

    def from_hazard(self, hazard: Array) -> Array:
        return hazard

    def mean(self) -> float:
        return 1.0


@pytree
class Shifted(Distribution):
    """The law of location + sigma Z. The location may differ from one element to the next."""

    error: ErrorLaw
    location: Scalar
    sigma: Scalar

    def logsf(self, z: Array) -> Array:
        return self.error.logsf((z - self.location) / self.sigma)

    def logpdf(self, z: Array) -> Array:
        return self.error.logpdf((z - self.location) / self.sigma) - jnp.log(self.sigma)

    def logcdf(self, z: Array) -> Array:
        return self.error.logcdf((z - self.location) / self.sigma)

    def from_hazard(self, hazard: Array) -> Array:
        return self.location + self.sigma * self.error.from_hazard(hazard)

    def confined(self, z: Array) -> tuple[Array, Array, Array]:
        if self.error.unbounded:
            return self.error.confined(z)
        standard, below, above = self.error.confined((z - self.location) / self.sigma)
        return jnp.where(below | above, self.location + self.sigma * standard, z), below, above

    def interior(self) -> Array:
        return self.location + self.sigma * self.error.interior()

    def knows_its_support(self) -> bool:
        return self.error.knows_its_support()

    def stand_in(self) -> Distribution:
        return replace(self, error=self.error.stand_in())

    def breaks(self) -> list[Array]:
        return [self.location + self.sigma * point for point in self.error.breaks()]

    def has_light_tails(self) -> bool:
        return self.error.has_light_tails()

    def mean(self) -> Scalar:
        return self.location + self.sigma * self.error.mean()

    def exp_moment(self, power: Array) -> Array:
        return jnp.exp(power * self.location) * self.error.exp_moment(power * self.sigma)
