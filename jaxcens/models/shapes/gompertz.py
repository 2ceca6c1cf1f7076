"""The Gompertz family, whose hazard grows or falls exponentially."""

from collections.abc import Callable, Sequence
from typing import Self

import jax
import jax.numpy as jnp
from jax import lax

from ...numerics import special
from ...numerics.limits import LARGEST_LOG
from ...numerics.pytree import pytree, replace
from ...numerics.types import Array, Scalar
from ..distribution import Distribution
from ..families import Exponential
from ..likelihood import Observed
from ..model import Model
from ..predictors.parameters import exp_of_location, shape
from .started import CentredCoordinates, StartedFromSimplerFit, Values, least_squares_weight, middles


@pytree
class _LogGompertz(Distribution):
    log_rate: Array
    growth: Array

    unbounded = True

    def logsf(self, z: Array) -> Array:
        # The rate may underflow where its growth overflows, so the larger exponential joins it.
        grown = self.growth * jnp.exp(z)
        rising = grown > 0
        return -jnp.exp(self.log_rate + z + jnp.where(rising, grown, 0)) * special.exprel(
            jnp.where(rising, -grown, grown)
        )

    def logpdf(self, z: Array) -> Array:
        return self.log_rate + z + self.growth * jnp.exp(z) + self.logsf(z)

    def from_hazard(self, hazard: Array) -> Array:
        y = special.log(hazard) - self.log_rate
        steep, never = (self.growth > 0) & (y > LARGEST_LOG / 2), (hazard >= -self.log_never()) & (hazard > 0)
        growth, tame = jnp.where(steep, self.growth, 1.0), jnp.where(steep | never | (hazard == 0), 0, y)
        value = y + special.log(special.logrel(jnp.where(steep | never, 0, self.growth * jnp.exp(tame))))
        late = jnp.log((jnp.where(steep, y, 1) + jnp.log(growth)) / growth)
        return jnp.where(never, jnp.inf, jnp.where(steep, late, value))

    def log_never(self) -> Array:
        falling = self.growth < 0
        return jnp.where(falling, jnp.exp(self.log_rate) / jnp.where(falling, self.growth, -1), -jnp.inf)

    def expect(self, function: Callable[[Array], Array]) -> Array:
        if not self.log_rate.ndim:
            return super().expect(function)
        return jax.vmap(lambda log_rate: replace(self, log_rate=log_rate).expect(function))(self.log_rate)


@pytree
class _Coordinates(CentredCoordinates):
    """The working intercept is the log hazard at a typical age, and the growth is in units of the ages' spread."""

    age: Scalar = 1.0
    width: Scalar = 1.0

    def scaled_to(self, seen: Observed, count: Array, robust: bool) -> Self:
        y, weight = lax.stop_gradient((jnp.where(count > 0, middles(seen), 0), least_squares_weight(seen, count)))
        centre = jnp.average(y, weights=weight)
        deviation = jnp.average(jnp.abs(y - centre), weights=weight)
        return replace(self, age=jnp.exp(centre), width=jnp.exp(centre) * jnp.clip(2 * deviation, 1e-6, 1))

    def shapes(self, working: Array) -> dict[str, Array]:
        return {"growth": working[-1] / self.width}

    def working_further(self, values: Values) -> Array:
        return jnp.stack([values["growth"] * self.width])

    def centre(self, working: Array) -> Scalar:
        return working[-1] * self.age / self.width


class Gompertz(StartedFromSimplerFit):
    """The Gompertz family: the hazard is rate exp(growth t), with rate = exp(location).

    So covariates multiply the hazard, and a positive coefficient shortens life. With a negative growth, a share
    exp(rate / growth) of the units never fails.

    Args:
        link: a `Link`, or any JAX function of (coef, x). The default is an intercept, then x's columns.

    >>> round(float(jc.Gompertz().of(rate=0.01, growth=np.log(2)).hazard(3.0)), 9)  # doubled three times
    0.08
    """

    table = (
        exp_of_location("rate", "the failure rate at age 0"),
        shape("growth", "the failure rate is multiplied by exp(growth) in each unit of time"),
    )
    direction, accelerates, jumps_at_origin = -1, False, True

    _coordinates = _Coordinates

    def distribution_at(self, location: Array, sigma: Scalar | None, **shapes: Array) -> Distribution:
        return _LogGompertz(jnp.asarray(location), jnp.asarray(shapes["growth"], float))

    def special_cases(self) -> Sequence[Model]:
        return (Exponential(),)

    def starting_values(self, sigma: Scalar) -> Sequence[Values]:
        return [{"growth": 0.0}]
