"""A model and one sample, as estimators see them: in working parameters of order one."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics.linalg import sandwich
from ..numerics.pytree import replace
from .units import Units


class Solution(NamedTuple):
    """What an estimator found, in working parameters."""

    theta: Array
    status: Array
    state: Any = None
    """What the estimating equation holds fixed, such as the kept units."""
    cov: Any = None
    value: Any = None
    """The maximum that `Problem.maximise` reached."""
    loglik: Any = None
    """Of the times. Leave it and `cov` out unless solving gave them for free."""


class Problem:
    """The working parameters `theta` end with log sigma if that is free; `public` gives the model's own.

    Their scaling is taken from the sample but carries no gradient, which is exact, since no estimate
    depends on it.
    """

    model: Any
    units: Units

    @property
    def size(self) -> int:
        raise NotImplementedError

    def public(self, theta: Array) -> Array:
        raise NotImplementedError

    def rows(self, theta: Array, weight: Array | None = None) -> Array:
        """The log-likelihood of g(T) for one unit in each row. It stays finite where `weight` is 0."""
        raise NotImplementedError

    def maximise(self, weight: Array, start: Array | None = None, charge_all: bool = False) -> Solution:
        """Maximum likelihood with other counts. `charge_all` takes log sigma from censored units too."""
        raise NotImplementedError

    def start(self, weight: Array) -> tuple[Array, Array]:
        """A rough estimate, and a status that is OK unless it is already plain that no estimate exists."""
        raise NotImplementedError

    def initial(self, weight: Array) -> Array | None:
        """A `start` for `maximise` that spares it its slowest fallback; None if it has none."""
        return None

    def improve(self, theta: Array, weight: Array, charge_all: bool = False) -> Array:
        """A cheap move towards `maximise`."""
        raise NotImplementedError

    def elemental(self, rows: Array, number: Array) -> Array:
        """Start number `number` of a random search: a rough fit to the few rows given."""
        raise NotImplementedError

    @property
    def elemental_size(self) -> int:
        return self.size + 1

    def near(self, theta: Array, step: Array) -> Array:
        """theta moved by a step, in the coordinates in which the likelihood is most nearly concave."""
        return theta + step

    def free(self, theta: Array) -> Array | None:
        """The parameters that no bound holds; None if there are no bounds."""
        return None

    def log_sigma(self, theta: Array) -> Any:
        if self.model.free_sigma:
            return theta[-1]
        return 0.0 if self.model.fixed_sigma is None else jnp.log(self.model.fixed_sigma)

    def with_units(self, units: Units) -> "Problem":
        """Other units, in the same working parameters."""
        return replace(self, units=units)

    def total(self, theta: Array, weight: Array, charge_all: bool = False) -> Array:
        value = jnp.sum(weight * self.rows(theta, weight))
        return value - (jnp.sum(weight * ~self.units.event) * self.log_sigma(theta) if charge_all else 0)

    def log_jacobian(self) -> Array:
        """What turns a row's log-likelihood of g(T) into that of T."""
        return jnp.where(self.units.event & self.model.log_time, -self.units.y, 0.0)

    def loglik(self, theta: Array, value: Array | None = None) -> Array:
        """The log-likelihood of the times, from that of g(T) if it is at hand."""
        count = self.units.count
        return (self.total(theta, count) if value is None else value) + jnp.sum(count * self.log_jacobian())

    def public_cov(self, theta: Array, cov: Array) -> Array:
        return sandwich(jax.jacfwd(self.public)(theta), cov)

    def information(self, weight: Array) -> Array:
        """Roughly the information in the weighted sample: the units bounded above, or below if fewer."""
        above = jnp.sum(weight * self.units.ended)
        return above if self.units.left is None else jnp.minimum(above, jnp.sum(weight * ~self.units.left))


class ResidualProblem(Problem):
    """A problem of a location-scale model."""

    model: Any

    def location(self, theta: Array) -> Array:
        raise NotImplementedError

    def gradient(self, theta: Array) -> Any:
        """The derivative of the location by each working coefficient, as `Columns`."""
        raise NotImplementedError

    def sigma(self, theta: Array) -> Any:
        return jnp.exp(theta[-1]) if self.model.free_sigma else self.model.sigma

    @property
    def coefficients(self) -> int:
        return self.size - self.model.free_sigma

    def join(self, coef: Array, sigma: Any) -> Array:
        return jnp.append(coef, jnp.log(sigma)) if self.model.free_sigma else coef

    def residuals(self, theta: Array, weight: Array | None = None) -> Units:
        standard = self.units.standardised(self.location(theta), self.sigma(theta))
        return standard if weight is None else standard.tamed(weight)

    def rows(self, theta: Array, weight: Array | None = None) -> Array:
        value = self.residuals(theta, weight).loglik(self.model.error)
        return jnp.where(self.units.usable, value - jnp.where(self.units.event, self.log_sigma(theta), 0), 0)
