"""The problem of a location-scale model, and the root of an equation in its residuals."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ...models.coordinates import LinkCoordinates
from ...models.families import LocationScale, require_location_scale
from ...numerics import newton
from ...numerics.linalg import Columns, cholesky, positive_inverse, restricted
from ...numerics.pytree import pytree
from ...numerics.roots import solve_system, value_and_jacobian
from ...numerics.types import Array, Flag, Scalar
from ..observations import Units
from .general import Problem

Psi = tuple[Array, ...]
"""Values of a psi-function: the part of the location, then that of the scale if sigma is free."""


class PsiEquation(NamedTuple):
    """sum(weight * (gradient of the link) * psi(r)[0]) = 0, and sum(weight * psi(r)[1]) = 0 if sigma is free."""

    value: Callable[[Array], Array]
    """Gives the whole equation at theta."""
    psi: Callable[[Array], Psi]
    """Gives psi for each row's residual."""
    weight: Array


@pytree
class ResidualProblem(Problem):
    """Each unit enters through its residual r = (g(t) - location) / sigma. The link may be nonlinear."""

    coordinates: LinkCoordinates

    @property
    def model(self) -> LocationScale:
        return require_location_scale(self.coordinates.model, "a residual")

    @property
    def coefficients(self) -> int:
        """Their number."""
        return self.coordinates.n_coef

    def location(self, theta: Array) -> Array:
        return jnp.broadcast_to(self.coordinates.location(theta, self.units.x), self.units.y.shape)

    def location_jacobian(self, theta: Array) -> Columns:
        return self.coordinates.location_jacobian(theta, self.units.x, len(self.units.y))

    def sigma(self, theta: Array) -> Scalar:
        sigma = self.coordinates.split(theta)[1]
        assert sigma is not None
        return sigma

    def join(self, coef: Array, sigma: Scalar) -> Array:
        return self.coordinates.join(coef, sigma)

    def shifted(self, theta: Array, shift: Scalar, sigma: Scalar) -> Array:
        """theta with another sigma, and with every location moved by `shift` if the link has an intercept."""
        return self.join(self.coordinates.split(theta)[0], sigma)

    def residuals(self, theta: Array, weight: Array | None = None) -> Units:
        """The standardised units. Those without `weight` are clipped."""
        standard = self.units.standardised(self.location(theta), self.sigma(theta))
        return standard if weight is None else standard.clip_unweighted(weight)

    def row_loglik(self, theta: Array, weight: Array | None = None) -> Array:
        value = self.residuals(theta, weight).loglik(self.model.error)
        return jnp.where(self.units.usable, value - jnp.where(self.units.event, self.log_sigma(theta), 0), 0)

    def _loglik_of(self, weight: Array) -> Callable[[Array], Array]:
        return lambda theta: self.weighted_loglik(theta, weight)  # clipping a residual costs next to nothing

    def psi_to_terms(self, parts: Psi, theta: Array, weight: Scalar = 1.0) -> Array:
        """The terms, of shape (rows, parameters), that go with values of psi."""
        weight, columns = self.units.usable * weight, self.location_jacobian(theta)
        of_coef = [(parts[0] * columns).T] if isinstance(columns, jax.Array) else [parts[0] * c for c in columns]
        return weight[:, None] * jnp.column_stack([*of_coef, *parts[1:]])

    def linearise(self, equation: PsiEquation, theta: Array) -> tuple[Array, Array]:
        """The equation and its Jacobian, for steps that count the coefficients in units of sigma."""
        value, jacobian = value_and_jacobian(equation.value, theta)
        return value, jacobian * self.coordinates.step_sizes(theta)

    def moved(self, theta: Array, step: Array) -> Array:
        """theta after such a step, which is shortened so that sigma changes by a factor of e at most."""
        if self.model.free_sigma:
            step = step / jnp.maximum(1, jnp.abs(self.log_sigma(step)))
        return theta + step * self.coordinates.step_sizes(theta)

    def solve_psi(self, equation: PsiEquation, start: Array, skip: Flag) -> tuple[Array, Array]:
        """The root that is reached from a start, and whether there is one."""
        size = self.effective_failures(equation.weight)

        def directions(theta: Array, value: Array) -> Array:
            """Orthogonal directions in which the link moves by one; none for a parameter on its bound."""
            free = ~newton.active_set(theta, value, self.bounds())
            metric = self.coordinates.metric(theta, self.units.x, self.units.count)
            return (free & free[:, None]) * cholesky(positive_inverse(restricted(metric, free))[0])

        def evaluate(theta: Array) -> tuple[Array, Array]:
            value, jacobian = (part / size for part in self.linearise(equation, theta))
            along = directions(theta, value)
            return along.T @ value, along.T @ jacobian @ along - jnp.diag(~along.any(0))

        def move(theta: Array, step: Array) -> Array:
            return jnp.clip(self.moved(theta, directions(theta, equation.value(theta)) @ step), *self.bounds())

        return solve_system(evaluate, start, move=move, skip=skip, noise=self.noise(start))[:2]
