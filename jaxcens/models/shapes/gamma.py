"""The gamma family, and the generalised gamma, which holds it with the Weibull and the lognormal."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import lax

from ...numerics import gamma, special
from ...numerics.pytree import pytree
from ...numerics.types import Array, Scalar
from ..error_laws import ErrorLaw, Shifted, StandardNormal
from ..families import Exponential, Frechet, LogNormal, Weibull
from ..layout import Limit
from ..model import Model
from ..predictors.parameters import SCALE, SPREAD, location, shape
from .started import StartedFromSimplerFit, StartedWithSigma, Values


@pytree
class _NormalDeviance(ErrorLaw):
    """The law under which the signed root of the gamma's deviance is exactly normal."""

    q: Array

    unbounded = True

    def logsf(self, z: Array) -> Array:
        return StandardNormal().logsf(z * jnp.sqrt(2 * gamma.bend(self.q * z)))

    def interior(self) -> Array:
        return jnp.zeros(())


@pytree
class LogGamma(ErrorLaw):
    """The law of log(q² G) / q, for G gamma with shape 1 / q²."""

    q: Array

    unbounded = True

    def logsf(self, z: Array) -> Array:
        return gamma.log_tail(self.q, z, True)

    def logcdf(self, z: Array) -> Array:
        return gamma.log_tail(self.q, z, False)

    def logpdf(self, z: Array) -> Array:
        return gamma.log_density(self.q, z)

    def interior(self) -> Array:
        return jnp.zeros(())

    def stand_in(self) -> ErrorLaw:
        return _NormalDeviance(self.q)

    def exp_moment(self, power: Array) -> Array:
        return gamma.exp_moment(self.q, power)


class Gamma(StartedFromSimplerFit):
    """The gamma family: f(t) = (t / scale)^shape exp(-t / scale) / (t Gamma(shape)), with scale = exp(location).

    Args:
        link: a `Link`, or any JAX function of (coef, x). The default is an intercept, then x's columns.

    >>> round(float(jc.Gamma().of(scale=10, shape=2).sf(10.0)), 4)  # 2 / e
    0.7358
    """

    table = (
        SCALE.means("the mean divided by the shape"),
        shape("shape", "above 1 the failure rate rises with age, and below 1 it falls", positive=True),
    )
    work = 4
    limits = (Limit("shape", 1e8, 1e14, "as the shape grows, towards a single failure time"),)

    def distribution_at(self, location: Array, sigma: Scalar | None, **shapes: Array) -> Shifted:
        return LogGamma(q := lax.rsqrt(1.0 * shapes["shape"])).shifted(location + self.centre(shapes), q)

    def starting_values(self, sigma: Scalar) -> Sequence[Values]:
        # A small shape is the exponent of the lower tail, and a large one is 1 / variance of the log times.
        return [{"shape": 0.4 / sigma + 0.6 / sigma**2}]

    def centre(self, values: Values) -> Scalar:
        return special.log(jnp.asarray(values["shape"]))

    def special_cases(self) -> Sequence[Model]:
        return (Exponential(),)

    def spread(self, values: Values) -> Scalar:
        return values["shape"] ** -0.5


class GeneralizedGamma(StartedWithSigma):
    """The generalised gamma family in Prentice's (1974) form: log T = location + sigma log(Q² G) / Q.

    G is gamma with shape 1 / Q². Q = 0 is the lognormal, 1 the Weibull and -1 the Fréchet. Q = sigma is the gamma.

    Args:
        link: a `Link`, or any JAX function of (coef, x). The default is an intercept, then x's columns.
        sigma: fixes sigma; None leaves it to be estimated.

    >>> round(float(jc.GeneralizedGamma().of(location=0, sigma=0.5, Q=1).logsf(3.0)), 9)  # the Weibull's -(3 / 1)^2
    -9.0
    """

    table = (
        location("location", "the centre of the logarithm"),
        SPREAD,
        shape("Q", "the skew; 0 is the lognormal family, and 1 the Weibull"),
    )
    work = 12
    simpler = StandardNormal()
    limits = (
        Limit("Q", 5, 50, "as Q grows, towards a power law that ends at or beyond the largest time", -1),
        Limit("Q", -5, -50, "as Q falls, towards a Pareto law that begins at the first failure", 1),
    )

    def distribution_at(self, location: Array, sigma: Scalar | None, **shapes: Array) -> Shifted:
        assert sigma is not None
        return LogGamma(jnp.asarray(shapes["Q"], float)).shifted(location, sigma)

    def starting_values(self, sigma: Scalar) -> Sequence[Values]:
        # The outer two find a limit that is higher than a maximum in between.
        return [{"sigma": sigma * factor, "Q": q} for q, factor in ((0.0, 1.0), (3.0, 0.7), (-3.0, 0.7))]

    def centre(self, values: Values) -> Scalar:
        return -0.7 * values["sigma"] * values["Q"]  # the median, when Q is far from 0

    def special_cases(self) -> Sequence[Model]:
        return *(family(sigma=self.sigma) for family in (Weibull, LogNormal, Frechet)), *[Gamma()] * self.free_sigma
