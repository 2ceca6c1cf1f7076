"""The Burr XII family."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import lax

from ...numerics.pytree import pytree
from ...numerics.types import Array, Scalar
from ..error_laws import ErrorLaw, Shifted, StandardLogistic
from ..families import LogLogistic, Weibull
from ..layout import Limit
from ..model import Model
from ..predictors.parameters import SCALE, shape, spread
from .started import Values, WithExplicitQuantiles


@pytree
class _PowerOfLogistic(ErrorLaw):
    k: Array

    unbounded = True

    def logsf(self, z: Array) -> Array:
        return self.k * StandardLogistic().logsf(z)

    def logpdf(self, z: Array) -> Array:
        return jnp.log(self.k) + z + (self.k + 1) * StandardLogistic().logsf(z)

    def from_hazard(self, hazard: Array) -> Array:
        return StandardLogistic().from_hazard(hazard / self.k)

    def breaks(self) -> list[Array]:
        return [jnp.array(z) for z in (-3.0, 0.0, 3.0, 10.0)]  # with a small k, it turns within a sliver of the mass

    def exp_moment(self, power: Array) -> Array:
        value = jnp.exp(lax.lgamma(self.k - power) + lax.lgamma(1.0 + power) - lax.lgamma(self.k))
        return jnp.where((power < self.k) & (power > -1), value, jnp.inf)


class Burr(WithExplicitQuantiles):
    """The Burr XII family: S(t) = (1 + (t / scale)^c)^-k, with scale = exp(location) and c = 1 / sigma.

    k = 1 is the log-logistic, and the Weibull is its limit as k grows.

    Args:
        link: a `Link`, or any JAX function of (coef, x). The default is an intercept, then x's columns.
        sigma: fixes sigma, which is 1 / c; None leaves it to be estimated.

    >>> round(float(jc.Burr().of(scale=1, c=2, k=2).sf(1.0)), 12)  # (1 + 1)^-2
    0.25
    """

    table = (
        SCALE,
        spread("c", "the slope of the early failures on Weibull paper", inverse=True),
        shape("k", "the smaller it is, the longer the upper tail", positive=True),
    )
    simpler = StandardLogistic()
    limits = (
        Limit("k", 1e3, 1e7, "as k grows, towards the Weibull"),
        Limit("k", 1e-3, 1e-9, "as k falls, towards a Pareto law that begins at the first failure", 1),
    )

    def distribution_at(self, location: Array, sigma: Scalar | None, **shapes: Array) -> Shifted:
        assert sigma is not None
        return _PowerOfLogistic(jnp.asarray(shapes["k"], float)).shifted(location, sigma)

    def starting_values(self, sigma: Scalar) -> Sequence[Values]:
        # The outer two find a limit that is higher than a maximum in between.
        return [{"sigma": sigma * factor, "k": k} for k, factor in ((1.0, 1.0), (30.0, 1.5), (0.03, 0.07))]

    def centre(self, values: Values) -> Scalar:
        return values["sigma"] * StandardLogistic().from_hazard(jnp.log(2) / values["k"])  # the median

    def log_spread_at(self, share: Scalar, shapes: Values) -> Array:
        hazard = -jnp.log1p(-share) / shapes["k"]
        return jnp.log(hazard / -jnp.expm1(-hazard))

    def quantile_in_spreads(self, share: Scalar, shapes: Values) -> Array:
        hazard = -jnp.log1p(-share) / shapes["k"]
        failed = -jnp.expm1(-hazard)
        return (hazard + jnp.log(failed)) * failed / hazard

    def special_cases(self) -> Sequence[Model]:
        return LogLogistic(sigma=self.sigma), Weibull(sigma=self.sigma)
