"""A limited failure population, or cure model: only a fraction of the units can fail at all."""

from collections.abc import Sequence
from typing import Self

import jax.numpy as jnp

from ...numerics import special
from ...numerics.pytree import pytree, replace, static
from ...numerics.types import Array, Scalar
from ..coordinates import Coordinates
from ..distribution import Distribution
from ..layout import Cautions
from ..likelihood import Observed
from ..model import Law
from ..predictors.kinds import Fixed
from ..predictors.parameters import Parameter, share
from ..predictors.parametric import coordinates_of
from .composite import PartCoordinates, Wrapper, any_cautions

_AS_GOOD_AS_ALL = 1 - 1e-12
_HIGH_START = 0.9
"""A fraction to start from beside the share that failed. At 1 itself, its working parameter has no slope."""


@pytree
class _Limited(Distribution):
    base: Distribution
    fraction: Array

    def logsf(self, z: Array) -> Array:
        logsf = self.base.logsf(z)
        failed = self.fraction * -special.expm1(logsf)
        early, whole = failed < 0.5, self.fraction == 1
        late = special.log(jnp.where(early | whole, 1, 1 - self.fraction + self.fraction * jnp.exp(logsf)))
        # At a fraction of 1 the sum may underflow. The last term keeps the slope in the fraction.
        edge = logsf + special.log1p((1 - self.fraction) * special.expm1(jnp.minimum(-logsf, 200)) * whole)
        return jnp.where(early, special.log1p(-jnp.where(early, failed, 0)), jnp.where(whole, edge, late))

    def logcdf(self, z: Array) -> Array:
        return jnp.log(self.fraction) + self.base.logcdf(z)

    def logpdf(self, z: Array) -> Array:
        return jnp.log(self.fraction) + self.base.logpdf(z)

    def from_hazard(self, hazard: Array) -> Array:
        left = (jnp.exp(-hazard) - (1 - self.fraction)) / self.fraction
        share = -jnp.expm1(-hazard) / self.fraction
        early, never = share < 0.5, left <= 0
        own = jnp.where(early, -jnp.log1p(-jnp.where(early, share, 0)), -jnp.log(jnp.where(early | never, 0.5, left)))
        return jnp.where(never, jnp.inf, self.base.from_hazard(own))

    def log_never(self) -> Array:
        never = self.base.log_never()
        ever = self.fraction * (1 if never is None else -jnp.expm1(never))
        return jnp.where(ever < 1, jnp.log1p(-jnp.where(ever < 1, ever, 0)), -jnp.inf)

    def susceptible(self) -> Distribution:
        return self.base.susceptible()

    def confined(self, z: Array) -> tuple[Array, Array, Array]:
        return self.base.confined(z)

    def interior(self) -> Array:
        return self.base.interior()

    def knows_its_support(self) -> bool:
        return self.base.knows_its_support()

    def breaks(self) -> list[Array]:
        return self.base.breaks()

    def has_light_tails(self) -> bool:
        return self.base.has_light_tails()

    def mean(self) -> Scalar:
        return self.base.mean()

    def exp_moment(self, power: Array) -> Array:
        return self.base.exp_moment(power)


@pytree
class _Coordinates(PartCoordinates):
    """The fraction is 1 / cosh(w). So 1 is an ordinary maximum at w = 0, where the fraction has no variance."""

    by_logit: bool = static(default=False)
    """Whether w is the logit of the fraction instead, as its covariates need."""

    def with_covariates_on(self, slot: str) -> Self:
        return replace(self, by_logit=True)

    def to_theta(self, working: Array) -> Array:
        base, own = self.pieces(working)
        log_fraction = -jnp.logaddexp(0, -own) if self.by_logit else -jnp.log1p(2 * jnp.sinh(own / 2) ** 2)
        return jnp.append(self.parts[0].to_theta(base), log_fraction)

    def _working_fraction(self, fraction: Scalar) -> Array:
        return jnp.log(fraction / (1 - fraction)) if self.by_logit else jnp.arccosh(1 / fraction)

    def from_theta(self, theta: Array) -> Array:
        return jnp.append(self.parts[0].from_theta(theta[:-1]), self._working_fraction(jnp.exp(theta[-1])))

    def starts_for(self, seen: Observed, x: Array | None, weight: Array) -> Array:
        def with_fraction(starts: Array, fraction: Scalar) -> Array:
            return jnp.column_stack([starts, jnp.full(len(starts), self._working_fraction(fraction))])

        base, failed = self.parts[0], weight * seen.ended
        share = jnp.minimum(jnp.sum(failed) / jnp.sum(weight), _HIGH_START)
        # A little weight on the survivors gives a place to a level without failures.
        alone = with_fraction(base.starts_for(seen, x, failed + 1e-3 * share * weight), share)
        return jnp.vstack([alone, with_fraction(base.starts_for(seen, x, weight), _HIGH_START)])


class LimitedFailure(Wrapper):
    """A population in which only a fraction of the units can fail: F(t) = fraction F0(t). See Meeker (1987).

    Covariates act on F0, whose law is `law.parts[0]`, unless `given(fraction=...)` gives some to the fraction. A
    quantile beyond the fraction is infinite, and so is the mean.

    Args:
        base: the model of F0.

    >>> law = jc.LimitedFailure(jc.Exponential()).of(scale=1, fraction=0.2)
    >>> round(float(law.cdf(np.log(2))), 9), float(law.quantile(0.5))  # half of a fifth
    (0.1, inf)
    """

    @property
    def table(self) -> Sequence[Parameter]:
        return (share("fraction", "the share of the units that can fail at all"),)

    def n_coef(self, x: Array | None) -> int:
        return self.base.n_coef(x)

    def family_distribution(self, coef: Array, sigma: Scalar | None, x: Array | None, **shapes: Array) -> Distribution:
        return _Limited(self.base_law(coef, sigma, shapes).distribution(x), jnp.asarray(shapes["fraction"], float))

    def family_coordinates(self, x: Array | None, count: Array, robust: bool) -> Coordinates:
        base = coordinates_of(self.base, x, count, robust)
        return _Coordinates(self, base.n_coef, (base,))

    def cautions(self, law: Law, seen: Observed, x: Array | None, count: Array) -> Cautions | None:
        if isinstance(self.predictor("fraction"), Fixed):
            return super().cautions(law, seen, x, count)
        all_fail = jnp.any((count > 0) & (self.slot_values(law, x)["fraction"] > _AS_GOOD_AS_ALL))
        return any_cautions([super().cautions(law, seen, x, count), Cautions(all_fail)])
