"""A continuous law on the scale of g(T), from its log-survival function."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..numerics import special
from ..numerics.limits import TINY
from ..numerics.pytree import pytree, register
from ..numerics.quadrature import panels, sum_unless_divergent
from ..numerics.roots import find_root, value_and_derivative
from ..numerics.types import Array, ArrayLike, Scalar

EDGE_HAZARDS = 1.0137 * np.append(
    np.exp([-70, -58, -47, -38, -30, -24, -19, -15, -12, -9.5, -7.5, -5.7, -4.2, -2.9, -1.8, -0.9, -0.1]),
    [1.7, 2.9, 4.5, 7, 10, 14, 19, 25, 33, 43, 56, 72],
)
"""The cumulative hazards at which panels end. They are not round, so that no quantile of interest is on an edge."""

_NEARLY = 1 - 1e-14
"""The share of its limit that a bounded cumulative hazard may reach. Beyond it, rounding gives an infinite time."""
_ROUNDING = 1e-9
"""A log-survival function that is further above 0 has been taken outside its support."""
_UNDERFLOWING = 1e-290
"""A rate below this is about to underflow, and is given no derivative."""
_TRIAL_POINTS = np.sinh(np.linspace(-24, 24, 193))
"""Where to look for the support: a quarter apart near 0, and a factor of 1.3 apart out to 1e10."""


class TimeScale:
    """What a model says about the times themselves: their transform g, and where and how they can end."""

    log_time: bool = True
    """Whether the time transform g is the logarithm, as it is by default; otherwise it is the identity."""

    causes: ClassVar[int] = 0
    """The number of causes of failure that it tells apart."""

    def transform(self, time: Array) -> Array:
        """g(time)."""
        return special.log(time) if self.log_time else time

    def untransform(self, y: Array) -> Array:
        """The time for a value of g(time)."""
        return jnp.exp(y) if self.log_time else y

    def least_time(self) -> Scalar | None:
        """The time before which no unit can fail, if that is known and is not set by `log_time`."""
        return None


class Distribution(ABC):
    """The law of g(T) for one unit or for an array of them, as a model gives it. A subclass needs only `logsf`.

    The density follows by autodiff, and quantiles and the support by root finding. Override any method for which you
    have a closed form. Decorate the subclass with `pytree`, and make its parameters its fields.

    >>> @jc.pytree
    ... class Uniform(jc.Distribution):
    ...     end: float
    ...
    ...     def logsf(self, z):
    ...         return jnp.log1p(-z / self.end)
    >>> round(float(Uniform(4.0).quantile(0.25)), 12)
    1.0
    """

    unbounded: ClassVar[bool] = False
    """A promise that the support is the whole line, which spares the search for it."""

    def __init_subclass__(cls) -> None:
        register(cls)

    @abstractmethod
    def logsf(self, z: Array) -> Array:
        """log P(Z > z), elementwise for z of any shape. Outside the support it may be NaN, or any positive number."""

    def logpdf(self, z: Array) -> Array:
        """The log density."""
        logsf, gradient = value_and_derivative(self.logsf, jnp.asarray(z, float))
        return jnp.where(logsf > _ROUNDING, -jnp.inf, logsf + log_of_rate(-gradient))

    def logcdf(self, z: Array) -> Array:
        """log P(Z <= z)."""
        return special.log1mexp(self.logsf(z))

    def pdf(self, z: Array) -> Array:
        """The density."""
        return jnp.exp(self.logpdf(z))

    def sf(self, z: Array) -> Array:
        """P(Z > z)."""
        return jnp.exp(self.logsf(z))

    def cdf(self, z: Array) -> Array:
        """P(Z <= z)."""
        return jnp.exp(self.logcdf(z))

    def hazard(self, z: Array) -> Array:
        """The density over the survival function."""
        return -value_and_derivative(self.logsf, jnp.asarray(z, float))[1]

    def from_hazard(self, hazard: Array) -> Array:
        """The point where the cumulative hazard -log S reaches a value. It is accurate in both tails."""
        target = jnp.log(hazard)
        inside = lax.stop_gradient(self.interior() + jnp.zeros_like(target))

        def excess(z: Array) -> Array:
            # Outside the support a formula gives NaN, or no probability. Only the side matters there.
            logsf, side = self.logsf(z), jnp.where(z < inside, -jnp.inf, jnp.inf)
            gap = jnp.where(jnp.isinf(target), -target, jnp.log(-logsf) - target)
            return jnp.where(logsf <= 0, gap, side)

        root = find_root(excess, inside)
        lost = jnp.isnan(target) | jnp.isnan(self.logsf(inside))
        if (never := self.log_never()) is not None:
            root = jnp.where(hazard >= -never, jnp.inf, root)
        return jnp.where(lost, jnp.nan, jnp.where(jnp.isnan(root) & jnp.isinf(target), target, root))

    def inverse_cumulative_hazard(self, hazard: Array) -> Array:
        """Another name for `from_hazard`."""
        return self.from_hazard(hazard)

    def interior(self) -> Array:
        """A point well inside the support."""
        return nearest_to_median(self.logsf, self.trial_points())

    def trial_points(self) -> Array:
        """Where `interior` looks. Override it for a law whose support is narrow and far from 0."""
        return jnp.asarray(_TRIAL_POINTS)

    def confined(self, z: Array) -> tuple[Array, Array, Array]:
        """z with the points outside the support moved into it, and which lay below and above it."""
        if self.unbounded:
            return z, jnp.array(False), jnp.array(False)
        inside, logsf = lax.stop_gradient((self.interior(), self.logsf(z)))
        outside = ~((logsf <= 0) & (logsf > -jnp.inf)) & ~jnp.isnan(z + self.logsf(inside))
        return jnp.where(outside, inside, z), outside & (z < inside), outside & (z > inside)

    def knows_its_support(self) -> bool:
        """Whether its functions are right everywhere. A user's formula may be wrong outside the support."""
        return self.unbounded or type(self).confined is not Distribution.confined

    def quantile(self, p: ArrayLike) -> Array:
        """The point at which F reaches p."""
        return self.from_hazard(-jnp.log1p(-jnp.asarray(p, float)))

    def log_never(self) -> Array | None:
        """The logarithm of the share of units that never fail; None if the family has no such units."""
        return None

    def susceptible(self) -> "Distribution":
        """The law of the units that do fail in the end."""
        return self if self.log_never() is None else _Susceptible(self)

    def log_joint(self, z: Array) -> Array:
        """The log density of failing at z from each cause, along a new first axis."""
        return self.logpdf(z)[None]

    def stand_in(self) -> "Distribution":
        """A law with about the same quantiles, far into both tails, that is cheaper to invert; or this one itself."""
        return self

    def breaks(self) -> list[Array]:
        """Points at which a panel of a quadrature must end, since the density jumps or turns sharply there."""
        return []

    def has_light_tails(self) -> bool:
        """Whether the density is known to be smooth on the whole line, with tails that fall exponentially."""
        return self.unbounded

    def edges(self) -> Array:
        """The edges of the panels for quadrature, which leave out a mass of 1e-30 at each end."""
        return lax.stop_gradient(self.from_hazard(jnp.asarray(EDGE_HAZARDS)))

    def expect(self, function: Callable[[Array], Array]) -> Array:
        """E function(Z), by a fine rule that suits heavy tails; not finite if the integral diverges."""
        hazard, weight = panels(math.log(2) * 2.0 ** np.arange(-120, 9.5, 0.5))
        return sum_unless_divergent(jnp.sum(function(self.from_hazard(hazard)) * weight * np.exp(-hazard), -1))

    def mean(self) -> Scalar:
        """E Z; not finite if it does not exist."""
        return self.expect(lambda z: z)

    def exp_moment(self, power: Array) -> Array:
        """E exp(power Z)."""
        return self.expect(lambda z: jnp.exp(power * z))


@pytree
class _Susceptible(Distribution):
    whole: Distribution

    def _never(self) -> Array:
        never = self.whole.log_never()
        assert never is not None
        return never

    def logsf(self, z: Array) -> Array:
        logsf, never = self.whole.logsf(z), self._never()
        return logsf + special.log1mexp(jnp.minimum(never - logsf, -TINY)) - special.log1mexp(never)

    def from_hazard(self, hazard: Array) -> Array:
        never = self._never()
        failed = jnp.expm1(never) * jnp.expm1(-hazard)
        late = -jnp.logaddexp(never, special.log1mexp(never) - hazard)
        return self.whole.from_hazard(jnp.minimum(jnp.where(failed < 0.5, -jnp.log1p(-failed), late), -_NEARLY * never))


@jax.custom_jvp
def log_of_rate(rate: Array) -> Array:
    """log(rate), with derivatives that stay finite where the rate underflows, as it may in a row that is not used."""
    return special.log(rate)


@jax.custom_jvp
def _reciprocal(rate: Array) -> Array:
    return 1 / jnp.where(rate < _UNDERFLOWING, jnp.inf, rate)


log_of_rate.defjvps(lambda tangent, _, rate: tangent * _reciprocal(rate))
_reciprocal.defjvps(lambda tangent, value, _: -(tangent * value) * value)  # the square alone could overflow


def nearest_to_median(logsf: Callable[[Array], Array], trials: Array) -> Array:
    """Of many points, the one inside the support whose cumulative hazard is nearest to log 2."""
    trials = lax.stop_gradient(trials)
    values = jax.vmap(logsf)(trials)
    return trials[jnp.argmin(jnp.where(values <= 0, jnp.abs(jnp.log(-values / math.log(2))), jnp.inf), 0)]
