"""A limited failure population, or cure model: only a fraction of the units can fail at all."""

from collections.abc import Mapping

import jax.numpy as jnp

from ...numerics import special
from ...numerics.pytree import assign, pytree, replace
from ...numerics.types import Array, PyTree, Scalar
from ..coordinates import Coordinates
from ..distribution import Distribution
from ..law import Law
from ..layout import Block, Doubts
from ..likelihood import Observed
from ..model import Model
from .composite import PartCoordinates, Wrapper, any_doubts, checked_part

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

    def to_theta(self, working: Array) -> Array:
        base, own = self.pieces(working)
        return jnp.append(self.parts[0].to_theta(base), -jnp.log1p(2 * jnp.sinh(own / 2) ** 2))

    def starts_for(self, seen: Observed, x: Array | None, weight: Array) -> Array:
        def with_fraction(starts: Array, fraction: Scalar) -> Array:
            return jnp.column_stack([starts, jnp.full(len(starts), jnp.arccosh(1 / fraction))])

        base, failed = self.parts[0], weight * seen.ended
        share = jnp.minimum(jnp.sum(failed) / jnp.sum(weight), _HIGH_START)
        # A little weight on the survivors gives a place to a level without failures.
        alone = with_fraction(base.starts_for(seen, x, failed + 1e-3 * share * weight), share)
        return jnp.vstack([alone, with_fraction(base.starts_for(seen, x, weight), _HIGH_START)])


class LimitedFailure(Wrapper):
    """A population in which only a fraction of the units can fail: F(t) = fraction F0(t). See Meeker (1987).

    Covariates act on F0, whose law is `law.parts[0]`. A quantile beyond the fraction is infinite, and so is the mean.

    Args:
        base: the model of F0.

    >>> law = jc.LimitedFailure(jc.Exponential()).at([0.0], fraction=0.2)
    >>> round(float(law.cdf(np.log(2))), 9), float(law.quantile(0.5))  # half of a fifth
    (0.1, inf)
    """

    def __init__(self, base: Model) -> None:
        assign(self, base=checked_part(base, "LimitedFailure"))
        if any(block.name == "fraction" for block in base.shapes):
            raise ValueError(f"{base.name} has a fraction already")

    @property
    def own_shapes(self) -> tuple[Block, ...]:
        return (Block("fraction", positive=True, lower=0, upper=1),)

    def with_sigma_covariates(self, names: tuple[str, ...]) -> Model:
        return replace(self, base=self.base.with_sigma_covariates(names))

    @property
    def n_profiles(self) -> int:  # type: ignore[override]
        return self.base.n_profiles

    def n_coef(self, x: Array | None) -> int:
        return self.base.n_coef(x)

    def join_covariates(self, x: Array | None, given: Mapping[str, Array]) -> Array | None:
        return self.base.join_covariates(x, given)

    def split_covariates(self, x: Array | None) -> dict[str, PyTree]:
        return self.base.split_covariates(x)

    def distribution(self, coef: Array, sigma: Scalar | None, x: Array | None, **shapes: Array) -> Distribution:
        return _Limited(self.base_law(coef, sigma, shapes).distribution(x), jnp.asarray(shapes["fraction"], float))

    def coordinates(self, x: Array | None, count: Array, robust: bool) -> Coordinates:
        base = self.base.coordinates(x, count, robust)
        return _Coordinates(self, base.n_coef, (base,))

    def doubts(self, law: Law, seen: Observed, count: Array) -> Doubts | None:
        assert law.shapes is not None
        return any_doubts([super().doubts(law, seen, count), Doubts(law.shapes["fraction"] > _AS_GOOD_AS_ALL)])
