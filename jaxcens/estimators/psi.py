"""The classical psi-functions, centred for the family."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from ..models.error_laws import ErrorLaw
from ..models.families import require_location_scale
from ..models.model import Model
from ..numerics import checks
from ..numerics.batching import run
from ..numerics.pytree import assign, is_traced, pytree, replace, static
from ..numerics.quadrature import panels
from ..numerics.roots import find_root
from ..sampling.sample import Sample
from .m_estimator import Tabulated

_SCALE_BOUND = 1.5


class _Shaped(Tabulated):
    """psi(r) = shape(u) with u = (r - centre) / unit, where the unit is the error law's spread.

    So the usual tuning constants mean about the same in every family. A free sigma gets the equation of
    Huber's proposal 2, min(u², 1.5²) less its mean.
    """

    constants: Any
    joint: bool

    def shape(self, u: Array) -> Array:
        raise NotImplementedError

    def corners(self) -> Array:
        """The positive u at which the shape has a kink."""
        raise NotImplementedError

    def _fill(self, start: Any, **tuning: Any) -> None:
        assign(self, **{name: checks.positive(value, name) for name, value in tuning.items()})
        assign(self, start=start, table=None, constants=None, joint=False)

    def prepare(self, model: Model, sample: Sample) -> "_Shaped":
        error = require_location_scale(model, self.name).error
        bare = replace(self, start=None, joint=model.free_sigma)
        return replace(bare, start=self.start, constants=run(_Shaped._centre, bare, error)).tabulated(model, sample)

    def _centre(self, error: ErrorLaw) -> tuple[Array, Array, Array]:
        unit = error.centre_and_spread()[1]

        def means(centre: Array) -> Array:
            trial = replace(self, constants=(centre, unit, 0.0))
            nodes, weights = panels(jnp.sort(jnp.append(error.edges(), trial.kinks())))
            return jnp.sum(trial.failed(nodes) * weights * error.pdf(nodes), (1, 2))

        centre = find_root(lambda c: -means(c)[0], error.quantile(0.5), 0.25 * unit)
        return centre, jnp.asarray(unit), means(centre)[-1]

    def failed(self, r: Array) -> Array:
        centre, unit, mean_square = self.constants
        u = (r - centre) / unit
        return jnp.stack([self.shape(u), jnp.clip(u, -_SCALE_BOUND, _SCALE_BOUND) ** 2 - mean_square][: 1 + self.joint])

    def kinks(self) -> Array:
        corners = jnp.append(self.corners(), jnp.full(int(self.joint), _SCALE_BOUND))
        return self.constants[0] + self.constants[1] * jnp.append(-corners, corners)

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(f'{corner:g}' for corner in self.corners())})"


@pytree
class Huber(_Shaped):
    """The residual, clipped at b standard deviations. It is monotone, so its root is unique."""

    b: Any
    start: Any
    table: Any
    constants: Any
    joint: bool = static()

    def __init__(self, b: Any = 1.345, start: Any = None) -> None:
        self._fill(start, b=b)

    def shape(self, u: Array) -> Array:
        return jnp.clip(u, -self.b, self.b)

    def corners(self) -> Array:
        return jnp.array([self.b])


@pytree
class Tukey(_Shaped):
    """The biweight, u (1 - (u / b)²)², which ignores residuals beyond b standard deviations."""

    b: Any
    start: Any
    table: Any
    constants: Any
    joint: bool = static()

    def __init__(self, b: Any = 4.685, start: Any = None) -> None:
        self._fill(start, b=b)

    def shape(self, u: Array) -> Array:
        u = jnp.clip(u, -self.b, self.b)
        return u * (1 - (u / self.b) ** 2) ** 2

    def corners(self) -> Array:
        return jnp.array([self.b])


@pytree
class Hampel(_Shaped):
    """Three-part: linear up to a standard deviations, flat up to b, and back to zero at c."""

    a: Any
    b: Any
    c: Any
    start: Any
    table: Any
    constants: Any
    joint: bool = static()

    def __init__(self, a: Any = 1.7, b: Any = 3.4, c: Any = 8.5, start: Any = None) -> None:
        self._fill(start, a=a, b=b, c=c)
        if not is_traced(a, b, c) and not a < b < c:
            raise ValueError(f"Hampel needs a < b < c, got {a}, {b}, {c}")

    def shape(self, u: Array) -> Array:
        return jnp.clip(u, -self.a, self.a) * jnp.clip((self.c - jnp.abs(u)) / (self.c - self.b), 0, 1)

    def corners(self) -> Array:
        return jnp.array([self.a, self.b, self.c])
