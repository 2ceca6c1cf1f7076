"""Two laws of the time at which damage that drifts upwards first reaches a level."""

import math
from collections.abc import Sequence

import jax.numpy as jnp

from ...numerics import special
from ...numerics.pytree import pytree
from ...numerics.types import Array, Scalar
from ..error_laws import ErrorLaw, Shifted, StandardNormal
from ..layout import Limit
from ..predictors.parameters import SCALE, exp_of_location, shape
from .started import StartedFromSimplerFit, Values

_NORMAL = StandardNormal()


def _sinh_and_cosh(z: Array) -> tuple[Array, Array]:
    """2 sinh(z / 2) and 2 cosh(z / 2)."""
    return z * special.exprel(z) * jnp.exp(-z / 2), jnp.exp(z / 2) + jnp.exp(-z / 2)


@pytree
class _SinhNormal(ErrorLaw):
    alpha: Array

    unbounded = True

    def logsf(self, z: Array) -> Array:
        return _NORMAL.logsf(_sinh_and_cosh(z)[0] / self.alpha)

    def logcdf(self, z: Array) -> Array:
        return self.logsf(-z)

    def logpdf(self, z: Array) -> Array:
        sinh, cosh = _sinh_and_cosh(z)
        return _NORMAL.logpdf(sinh / self.alpha) + special.log(cosh / (2 * self.alpha))

    def from_hazard(self, hazard: Array) -> Array:
        return 2 * jnp.arcsinh(self.alpha * _NORMAL.from_hazard(hazard) / 2)


class BirnbaumSaunders(StartedFromSimplerFit):
    """The fatigue-life family of Birnbaum and Saunders (1969): F(t) = Phi((sqrt(u) - 1 / sqrt(u)) / alpha).

    Here u = t / scale, and the scale, exp(location), is the median.

    Args:
        link: a `Link`, or any JAX function of (coef, x). The default is an intercept, then x's columns.

    >>> round(float(jc.BirnbaumSaunders().of(scale=1, alpha=1.5).cdf(4.0)), 4)  # Phi(1)
    0.8413
    """

    table = SCALE.means("the median"), shape("alpha", "the spread about the median", positive=True)
    simpler = _NORMAL
    limits = (Limit("alpha", 1e2, 1e5, "as alpha grows, towards a law under which half of the units never fail"),)

    def distribution_at(self, location: Array, sigma: Scalar | None, **shapes: Array) -> Shifted:
        return _SinhNormal(shapes["alpha"]).shifted(location, 1.0)

    def starting_values(self, sigma: Scalar) -> Sequence[Values]:
        return [{"alpha": 2 * jnp.sinh(sigma / 2)}]

    def spread(self, values: Values) -> Scalar:
        return jnp.minimum(values["alpha"], 1)


@pytree
class _LogInverseGaussian(ErrorLaw):
    """The law of log T, for an inverse Gaussian T with mean 1.

    F = Phi(a) + exp(2 phi) Phi(-b). The last term equals the normal density at a, over the normal hazard at b.
    """

    phi: Array

    unbounded = True

    def _arguments(self, z: Array) -> tuple[Array, Array]:
        sinh, cosh = _sinh_and_cosh(z)
        return jnp.sqrt(self.phi) * sinh, jnp.sqrt(self.phi) * cosh

    def logsf(self, z: Array) -> Array:
        a, b = self._arguments(z)
        (logsf, hazard, excess), (_, hazard_at_b, excess_at_b) = special.normal_tail(a), special.normal_tail(b)
        # The two hazards are nearly equal in the upper tail, so their difference is put together from small parts.
        gap = jnp.where(a > 0, 2 * jnp.sqrt(self.phi) * jnp.exp(-z / 2) + (excess_at_b - excess), hazard_at_b)
        return logsf + special.log(gap / hazard_at_b) + special.log1p(jnp.where(a > 0, 0, -hazard / hazard_at_b))

    def logcdf(self, z: Array) -> Array:
        a, b = self._arguments(z)
        logcdf, hazard, _ = special.normal_tail(-a)
        return logcdf + special.log1p(hazard / special.normal_tail(b)[1])

    def logpdf(self, z: Array) -> Array:
        return (jnp.log(self.phi / (2 * math.pi)) - z - self._arguments(z)[0] ** 2) / 2

    def interior(self) -> Array:
        return -jnp.log1p(0.5 / self.phi)  # near the median

    def exp_moment(self, power: Array) -> Array:
        return jnp.where(power == 1, 1.0, super().exp_moment(power))


class InverseGaussian(StartedFromSimplerFit):
    """The inverse Gaussian family, with mean = exp(location) and the usual lambda equal to phi times the mean.

    Its variance is mean² / phi.

    Args:
        link: a `Link`, or any JAX function of (coef, x). The default is an intercept, then x's columns.

    >>> round(float(jc.InverseGaussian().of(mean=1, phi=2 * np.pi).pdf(1.0)), 9)  # sqrt(phi / (2 pi)) at the mean
    1.0
    """

    table = (
        exp_of_location("mean", "the average value"),
        shape("phi", "the squared mean over the variance", positive=True),
    )
    simpler = _NORMAL
    limits = (Limit("phi", 1e-3, 1e-7, "as the mean grows, towards the Lévy law, which has no mean"),)

    def distribution_at(self, location: Array, sigma: Scalar | None, **shapes: Array) -> Shifted:
        return _LogInverseGaussian(jnp.asarray(shapes["phi"], float)).shifted(location, 1.0)

    def starting_values(self, sigma: Scalar) -> Sequence[Values]:
        return [{"phi": 1 / jnp.expm1(jnp.minimum(sigma, 2) ** 2)}]

    def centre(self, values: Values) -> Scalar:
        return -jnp.log1p(0.5 / values["phi"])

    def spread(self, values: Values) -> Scalar:
        return jnp.minimum(values["phi"] ** -0.5, 1)
