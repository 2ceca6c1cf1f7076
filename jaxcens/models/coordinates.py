"""Working parameters: a model's own, rescaled for one sample so that a solver finds them of order one.

They stand in the order of theta. Their scaling is taken from the sample but carries no gradient, which is exact,
since no estimate depends on it.
"""

from typing import Protocol, Self, cast

import jax
import jax.numpy as jnp
import numpy as np

from ..numerics.limits import HUGE
from ..numerics.linalg import Columns, are_many, gram, positive_inverse
from ..numerics.pytree import pytree, static
from ..numerics.types import Array, Flag, PyTree, Scalar
from .distribution import Distribution
from .likelihood import Observed
from .model import Model
from .predictors.links import Link

_WIDEST_RESIDUAL = 5
"""The widest residual at a start, in sigmas. A wider one would dominate the likelihood of a thin-tailed law."""
_NUDGE = 0.05
"""A start may be a special point, as zeros are for a product, so collinearity is judged this far to one side."""
COLLINEAR = 1e-13
"""A pivot this small beside its diagonal entry is rounding error."""


@pytree
class Coordinates:
    """The working parameters that suit any model: each is mapped onto the whole line, with its start at zero."""

    model: Model
    n_coef: int = static()

    @property
    def guided(self) -> bool:
        """Whether its starts are good enough for short Newton steps alone to find the maximum."""
        return False

    @property
    def size(self) -> int:
        return self.n_coef + len(self.model.layout.further)

    def split(self, working: Array) -> tuple[Array, Scalar | None]:
        """The working coefficients, and sigma."""
        free = self.model.free_sigma
        return working[: self.n_coef], jnp.exp(self.log_sigma(working)) if free else self.model.fixed_sigma

    def join(self, coef: Array, sigma: Scalar | None) -> Array:
        """The reverse of `split`, with any shapes at their starts."""
        working = jnp.append(coef, jnp.log(jnp.asarray(sigma))) if self.model.free_sigma else coef
        return jnp.append(working, jnp.zeros(len(self.model.shapes))) if self.model.shapes else working

    def log_sigma(self, working: Array) -> Scalar:
        if self.model.free_sigma:
            return working[self.n_coef]
        return 0.0 if self.model.fixed_sigma is None else jnp.log(self.model.fixed_sigma)

    def shapes(self, working: Array) -> dict[str, Array]:
        first = self.n_coef + self.model.free_sigma
        return {block.name: block.from_working(working[k]) for k, block in enumerate(self.model.shapes, first)}

    def coef(self, working: Array) -> Array:
        """The model's own coefficients."""
        return self.model.layout.coef.from_working(working[: self.n_coef])

    def to_theta(self, working: Array) -> Array:
        shapes = self.shapes(working)
        entries = [jnp.log(shapes[b.name]) if b.positive else shapes[b.name] for b in self.model.shapes]
        sigma = working[self.n_coef : self.n_coef + self.model.free_sigma]
        return jnp.concatenate([self.coef(working), sigma, *(entry[None] for entry in entries)])

    def from_theta(self, theta: Array) -> Array:
        """The inverse of `to_theta`, by which a search can start from a fit."""
        values = self.model.layout.split(theta)
        sigma = theta[self.n_coef : self.n_coef + self.model.free_sigma]
        shapes = (block.to_working(values[block.name])[None] for block in self.model.shapes)
        return jnp.concatenate([self.working_coef(values["coef"]), sigma, *shapes])

    def working_coef(self, coef: Array) -> Array:
        """The inverse of `coef`."""
        return self.model.layout.coef.to_working(coef)

    def watched(self, working: Array) -> dict[str, Array]:
        """The values that show whether a search is running off to one of the model's `limits`."""
        return self.model.layout.split(self.to_theta(working))

    def with_covariates_on(self, slot: str) -> Self:
        """The working parameters that suit when a parameter's value is only that at the centre of its covariates."""
        return self

    def time_shift(self) -> np.ndarray:
        """The step that adds 1 to every g(T); zeros if there is none that is always the same."""
        return np.zeros(self.size)

    def widening(self) -> np.ndarray:
        """The step that makes the law e times as wide; zeros if there is none."""
        return 1.0 * self.model.free_sigma * (np.arange(self.size) == self.n_coef)

    def distribution(self, working: Array, x: Array | None) -> Distribution:
        return self.model.distribution(self.coef(working), self.split(working)[1], x, **self.shapes(working))

    def bounds(self) -> tuple[Array, Array]:
        return jnp.full(self.size, -jnp.inf), jnp.full(self.size, jnp.inf)

    def step_sizes(self, working: Array) -> Array:
        """For each parameter, a change that moves the law by about its own spread."""
        return jnp.ones(self.size)

    def starts(self, y: Array, x: Array | None, weight: Array) -> Array:
        """Points to start a search from, one in each row."""
        return jnp.zeros((1, self.size))

    def starts_for(self, seen: Observed, x: Array | None, weight: Array) -> Array:
        """Starts that may allow for the censoring. They are NaN if it is plain that no estimate exists."""
        return self.starts(seen.y, x, weight)

    def scaled_to(self, seen: Observed, count: Array, robust: bool) -> Self:
        """The same coordinates, with any scaling that they take from the times."""
        return self

    def bounds_for(self, seen: Observed, weight: Array) -> tuple[Array, Array] | None:
        """`bounds`, with any that the weighted units set; None if there are none."""
        return self.bounds() if self.model.reaches_bounds else None

    def corner_near(self, working: Array) -> tuple[Array, Array] | None:
        """Bounds that hold the parameters on a nearby corner of the likelihood; None if it never has any."""
        return None

    def held(self, working: Array) -> Array:
        """The parameters that are not `free`, with the derivatives by the data of whatever holds them."""
        return jax.lax.stop_gradient(working)

    @property
    def has_labels(self) -> bool:
        """Whether `canonical` may move a point."""
        return type(self).canonical is not Coordinates.canonical

    def canonical(self, working: Array) -> Array:
        """Of the points that give one law, the one to report."""
        return working

    def free(self, working: Array, x: Array | None) -> Array | None:
        """The parameters that no bound holds; None if there are no bounds."""
        return None

    def is_singular(self, starts: Array, x: Array | None, weight: Array) -> Flag:
        """Whether the covariates are known not to determine the coefficients."""
        return False

    def safe_covariates(self, y: Array, x: Array, count: Array) -> Array:
        """x, with real values in the rows that do not count and at which the model is undefined."""
        return x


class AtLocation(Protocol):
    """A model with a link, as its working parameters see it."""

    def distribution_at(self, location: Array, sigma: Scalar | None, **shapes: Array) -> Distribution: ...


@pytree
class LinkCoordinates(Coordinates):
    """The working parameters of a model whose link rescales the coefficients by a `reference` from the covariates."""

    link: Link
    reference: PyTree
    accelerates: bool = static()
    """Whether the location only shifts the law of g(T)."""

    def coef(self, working: Array) -> Array:
        return self.link.from_working(working[: self.n_coef], self.reference)

    def working_coef(self, coef: Array) -> Array:
        return self.link.to_working(coef, self.reference)

    def time_shift(self) -> np.ndarray:
        return 1.0 * (self.accelerates and self.link.as_linear is not None) * (np.arange(self.size) == 0)

    def location(self, working: Array, x: Array | None) -> Array:
        return self.link.at_working(working[: self.n_coef], self.reference, x)

    def location_jacobian(self, working: Array, x: Array | None, rows: int) -> Columns:
        """The derivative of each row's location by each working coefficient."""
        jacobian = jax.jacfwd(lambda w: jnp.broadcast_to(self.location(w, x), (rows,)))(working)
        return jacobian.T[: self.n_coef] if are_many(self.n_coef) else tuple(jacobian.T[: self.n_coef])

    def distribution(self, working: Array, x: Array | None) -> Distribution:
        model = cast(AtLocation, self.model)
        return model.distribution_at(self.location(working, x), self.split(working)[1], **self.shapes(working))

    def bounds(self) -> tuple[Array, Array]:
        lower, upper = self.link.bounds(self.reference)
        endless = jnp.full(self.size - self.n_coef, jnp.inf)
        return jnp.append(lower, -endless), jnp.append(upper, endless)

    def step_sizes(self, working: Array) -> Array:
        sigma = self.split(working)[1]
        return jnp.where(self.model.layout.is_coef(self.size), 1.0 if sigma is None else sigma, 1.0)

    def starts(self, y: Array, x: Array | None, weight: Array) -> Array:
        def with_sigma(coef: Array) -> Array:
            error = jnp.where(weight > 0, y - self.location(coef, x), 0)
            residual_sd = jnp.sqrt(jnp.average(error**2, weights=weight))
            return self.join(coef, jnp.maximum(residual_sd, jnp.max(jnp.abs(error)) / _WIDEST_RESIDUAL))

        return jax.vmap(with_sigma)(self.link.starts(y, x, weight, self.reference))

    def free(self, working: Array, x: Array | None) -> Array | None:
        if self.link.as_linear is not None:
            return None
        lower, upper = self.bounds()
        # A coefficient on its bound can switch another one off, as a factor of zero does.
        moves = jnp.any(jax.jacfwd(self.location)(working, x).reshape(-1, self.size) != 0, 0)
        return (working > lower) & (working < upper) & (moves | ~self.model.layout.is_coef(self.size))

    def is_singular(self, starts: Array, x: Array | None, weight: Array) -> Array:
        def min_pivot_ratio(working: Array) -> Array:
            return positive_inverse(gram(weight, self.location_jacobian(working, x, len(weight))))[1]

        nudge = _NUDGE * np.sqrt(np.arange(1, self.size + 1))
        return jnp.all(jax.vmap(min_pivot_ratio)(starts + nudge) < COLLINEAR)

    def safe_covariates(self, y: Array, x: Array, count: Array) -> Array:
        if self.link.as_linear is not None:
            return x
        start = self.link.starts(y, x, count, self.reference)[0]
        real = (count > 0) | (jnp.abs(self.location(start, x)) < HUGE)
        return jnp.where(real[:, None], x, x[jnp.argmax(count)])

    def metric(self, working: Array, x: Array | None, weight: Array) -> Array:
        """The matrix that measures a step by the mean square of the change in the location, and in log sigma."""
        mean_square = gram(weight / jnp.sum(weight), self.location_jacobian(working, x, len(weight)))
        return jnp.eye(self.size).at[: self.n_coef, : self.n_coef].set(mean_square)
