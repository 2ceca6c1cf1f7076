"""The two families of extreme value theory: for the maxima of blocks, and for the excesses over a threshold."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...numerics import special
from ...numerics.checks import number
from ...numerics.pytree import assign, pytree
from ...numerics.types import Array, Scalar
from ..error_laws import ErrorLaw, KnownSupport, LargestExtreme, Shifted, UnitExponential
from ..families import Exponential, Frechet, LargestEV
from ..layout import Cautions, Limit
from ..likelihood import Observed
from ..linked import LinkLike
from ..model import Law, Model
from ..predictors.parameters import SCALE, SPREAD, location, shape
from .started import StartedFromSimplerFit, Values, WithExplicitQuantiles, in_logs_beyond

_LOWEST_REGULAR_XI = -0.5
"""At this xi and below, the estimate of the upper end is not normal in large samples (Smith 1985)."""
_NEAR_GUMBEL = 0.05
"""Keeps a quotient by xi away from 0 / 0, and changes it by under 1%."""
_GAMMA_TAYLOR = (np.euler_gamma, 0.9890559953279725, 0.9074790760808863, 0.9817280868344002, 0.9819950689031452)
"""Taylor coefficients of (Gamma(1 - x) - 1) / x at 0."""
_XI = shape("xi", "the tail; above 0 it is heavy, and below 0 there is a largest value")


@pytree
class Warped(KnownSupport):
    """The law of (exp(xi S) - 1) / xi, for S of the base law."""

    base: ErrorLaw
    xi: Array

    def _straight(self, z: Array) -> tuple[Array, Array]:
        """The value of S for each z, and whether z lies beyond the end of the support."""
        outside = self.xi * z <= -1
        z = jnp.where(outside, 1.0, z)
        return z * special.logrel(jnp.where(outside, 0, self.xi * z)), outside

    def logsf(self, z: Array) -> Array:
        s, outside = self._straight(z)
        return jnp.where(outside, jnp.where(z < 0, 0, -jnp.inf), self.base.logsf(s))

    def logcdf(self, z: Array) -> Array:
        s, outside = self._straight(z)
        return jnp.where(outside, jnp.where(z < 0, -jnp.inf, 0), self.base.logcdf(s))

    def logpdf(self, z: Array) -> Array:
        s, outside = self._straight(z)
        return jnp.where(outside, -jnp.inf, self.base.logpdf(s) - self.xi * s)

    def from_hazard(self, hazard: Array) -> Array:
        endless = jnp.isinf(s := self.base.from_hazard(hazard))
        ends = endless & (self.xi * jnp.sign(s) < 0)
        finite = jnp.where(endless, 0, s)
        return jnp.where(ends, -1 / jnp.where(ends, self.xi, 1), s * special.exprel(self.xi * finite))

    def mean(self) -> Array:
        xi = jnp.where(self.xi < 1, self.xi, 0)
        if isinstance(self.base, UnitExponential):
            return jnp.where(self.xi < 1, 1 / (1 - xi), jnp.inf)
        value = special.through_zero(
            lambda x: jnp.expm1(lax.lgamma(1 - jnp.where(x == 1, 0.5, x))) / x, _GAMMA_TAYLOR, 3e-3, xi
        )
        return jnp.where(self.xi < 1, value, jnp.inf)


class _OfExtremes(StartedFromSimplerFit):
    log_time, has_spikes = False, True
    limits = (
        Limit("xi", -0.9, -50, "as xi falls to -1 and below, where the upper end meets the largest value"),
        Limit("xi", 3, 50, "as xi grows, where the lower end meets the smallest value"),
    )

    def cautions(self, law: Law, seen: Observed, x: Array | None, count: Array) -> Cautions:
        irregular = jnp.sum(count * seen.event * (self.slot_values(law, x)["xi"] <= _LOWEST_REGULAR_XI)) > 0
        return Cautions(irregular=irregular, local=irregular)


class GEV(_OfExtremes, WithExplicitQuantiles):
    """The generalised extreme value family: F(t) = exp(-(1 + xi (t - location) / sigma)^(-1 / xi)).

    xi = 0 is `LargestEV`. A positive xi gives a heavy upper tail, and a negative one an upper end. SciPy's c is -xi.
    See Coles (2001).

    Args:
        link: a `Link`, or any JAX function of (coef, x). The default is an intercept, then x's columns.
        sigma: fixes sigma; None leaves it to be estimated.

    >>> round(float(jc.GEV().of(location=10, sigma=2, xi=-0.5).quantile(1)), 9)  # the upper end, 10 + 2 / 0.5
    14.0
    """

    table = location("location", "the value that 63.2% exceed"), SPREAD, _XI
    simpler = LargestExtreme()
    of_maxima = True

    def distribution_at(self, location: Array, sigma: Scalar | None, **shapes: Array) -> Shifted:
        assert sigma is not None
        return Warped(LargestExtreme(), jnp.asarray(shapes["xi"], float)).shifted(location, sigma)

    def starting_values(self, sigma: Scalar) -> Sequence[Values]:
        return [{"sigma": sigma, "xi": 0.0}]

    def special_cases(self) -> Sequence[Model]:
        return LargestEV(sigma=self.sigma), *[Frechet()] * self.free_sigma

    def log_spread_at(self, share: Scalar, shapes: Values) -> Array:
        return shapes["xi"] * -jnp.log(-jnp.log(share))

    def quantile_in_spreads(self, share: Scalar, shapes: Values) -> Array:
        gumbel = -jnp.log(-jnp.log(share))
        # This only places the search, so a plain quotient will do, which compiles far quicker than `exprel`.
        slope = jnp.sqrt(shapes["xi"] ** 2 + _NEAR_GUMBEL**2)
        return (
            jnp.exp(-shapes["xi"] * gumbel / 2) * (jnp.exp(slope * gumbel / 2) - jnp.exp(-slope * gumbel / 2)) / slope
        )


@pytree
class GeneralizedPareto(_OfExtremes):
    """The law of a value that exceeds a known threshold: S(t) = (1 + xi (t - threshold) / scale)^(-1 / xi).

    The scale is exp(location), and xi = 0 is the exponential. See Coles (2001).

    Args:
        link: a `Link`, or any JAX function of (coef, x). The default is an intercept, then x's columns.
        threshold: which every value in the sample reaches. It is not estimated.

    >>> round(float(jc.GeneralizedPareto(threshold=30).of(scale=1, xi=0.5).sf(32.0)), 12)  # (1 + 1)^-2
    0.25
    """

    threshold: Scalar

    table = SCALE, _XI
    accelerates = False

    def __init__(self, link: LinkLike = None, threshold: Scalar = 0) -> None:
        super().__init__(link)
        assign(self, threshold=number(threshold, "threshold", np.isfinite, "a finite number"))

    def _settings(self) -> list[str]:
        return [*super()._settings(), f"threshold={self.threshold}"]

    def least_time(self) -> Scalar:
        return self.threshold

    def distribution_at(self, location: Array, sigma: Scalar | None, **shapes: Array) -> Shifted:
        return Warped(UnitExponential(), jnp.asarray(shapes["xi"], float)).shifted(self.threshold, jnp.exp(location))

    def special_cases(self) -> Sequence[Model]:
        return (Exponential(),) if self.threshold == 0 else ()

    def on_simpler_scale(self, seen: Observed) -> Observed:
        return in_logs_beyond(seen, self.threshold)

    def starting_values(self, sigma: Scalar) -> Sequence[Values]:
        return [{"xi": 0.1}]
