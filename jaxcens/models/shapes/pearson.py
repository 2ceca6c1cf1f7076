"""The log-Pearson type III family, which US flood studies use."""

from collections.abc import Sequence

import jax.numpy as jnp

from ...numerics import special
from ...numerics.pytree import replace
from ...numerics.types import Array, Scalar
from ..distribution import Distribution
from ..error_laws import Shifted, StandardNormal
from ..families import LogNormal
from ..layout import Cautions, Limit
from ..likelihood import Observed
from ..model import Law, Model
from ..predictors.parameters import location, shape, spread
from .extremes import Warped
from .gamma import LogGamma
from .started import StartedWithSigma, Values

_LEAST_IRREGULAR_SKEW = 2**0.5
"""The gamma's shape, 4 / skew², is then 2 or less, and the estimate of its end is not normal in large samples."""
_LOG_REMAINDER_TAYLOR = tuple(1 / (k + 2) for k in range(14))
"""Taylor coefficients of (-u - log(1 - u)) / u² at 0."""


class _Pearson3(Warped):
    """The gamma law with mean 0, variance 1 and skew 2 xi, which is the normal law at xi = 0."""

    def mean(self) -> Array:
        return jnp.zeros(())

    def exp_moment(self, power: Array) -> Array:
        exists = power * self.xi < 1
        tilt = jnp.where(exists, power * self.xi, 0)
        remainder = special.through_zero(_log_remainder, _LOG_REMAINDER_TAYLOR, 0.05, tilt)
        return jnp.where(exists, jnp.exp(power**2 * remainder), jnp.inf)

    def stand_in(self) -> Distribution:
        return replace(self, base=self.base.stand_in())


def _log_remainder(u: Array) -> Array:
    u = jnp.where(u < 1, u, 0.5)
    return (-u - special.log1p(-u)) / u**2


class LogPearson3(StartedWithSigma):
    """The log-Pearson type III family: log T is a shifted and scaled gamma variable, or minus one.

    The parameters are the mean, the standard deviation and the skew of the natural logarithm. Divide the first two by
    log(10) for those of Bulletin 17C. A skew of 0 is the lognormal. A positive one gives a lower end, and a negative
    one an upper end, at log T = mean - 2 sd / skew.

    Args:
        link: a `Link`, or any JAX function of (coef, x). The default is an intercept, then x's columns.
        sigma: fixes the standard deviation; None leaves it to be estimated.

    >>> round(float(jc.LogPearson3().of(mean=1, sd=1, skew=2).sf(np.e)), 4)  # log T is a unit exponential
    0.3679
    """

    table = (
        location("mean", "the mean of the natural logarithm"),
        spread("sd", "the standard deviation of the natural logarithm"),
        shape("skew", "that of the logarithm; 0 is the lognormal family, and below 0 there is a largest value"),
    )
    simpler = StandardNormal()
    work, has_spikes, of_maxima = 12, True, True
    limits = (
        Limit("skew", -1.8, -50, "as the skew falls to -2 and below, where the upper end meets the largest value"),
        Limit("skew", 1.8, 50, "as the skew grows to 2 and beyond, where the lower end meets the smallest value"),
    )

    def distribution_at(self, location: Array, sigma: Scalar | None, **shapes: Array) -> Shifted:
        assert sigma is not None
        half = jnp.asarray(shapes["skew"], float) / 2
        return _Pearson3(LogGamma(half), half).shifted(location, sigma)

    def starting_values(self, sigma: Scalar) -> Sequence[Values]:
        return [{"sigma": sigma, "skew": 0.0}]

    def special_cases(self) -> Sequence[Model]:
        return (LogNormal(sigma=self.sigma),)

    def cautions(self, law: Law, seen: Observed, x: Array | None, count: Array) -> Cautions:
        is_steep = jnp.abs(self.slot_values(law, x)["skew"]) >= _LEAST_IRREGULAR_SKEW
        irregular = jnp.sum(count * seen.event * is_steep) > 0
        return Cautions(irregular=irregular, local=irregular)
