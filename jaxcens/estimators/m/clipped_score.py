"""Clipped scores, whose integrals against the density have closed forms between their kinks.

The score of the location is L = -f'/f and that of the scale is r L - 1. Their integrals from r upwards are
f(r) and r f(r), so no quadrature is needed.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...models.error_laws import ErrorLaw
from ...numerics.compiled.batching import run
from ...numerics.limits import FAR_RESIDUAL
from ...numerics.pytree import pytree, static
from ...numerics.roots import find_root, limited_root, value_and_derivative
from ...numerics.types import Array, Scalar

_FLAT = 1e-9
"""A slope of the score that is this small has no reliable sign."""
_SCANNED_LOG_ODDS = np.sinh(np.linspace(-4.8, 4.8, 4001))
"""Log odds, out to tails of 1e-26, at which a score is scanned for turning points."""
_START_MARGIN = 1 / 400
"""How far from the ends of a monotone piece the search for a kink must start, as a share of its length."""
_LEAST_LOGSF = -600
"""The floor on log S in a conditional mean. Below it, 1 / S would overflow once it is differentiated."""
CENTRE_STEP = 0.25
"""The first step of a search for a centring constant, which is of order one."""


def raw_score(error: ErrorLaw, r: Array, scale: bool) -> Array:
    """The score before centring and clipping: r L(r) - 1 for the scale, and L(r) for the location."""
    return r * error.score(r) - 1 if scale else error.score(r)


def monotone_pieces(error: ErrorLaw, scale: bool) -> np.ndarray:
    """The ends of the stretches on which a score is monotone. Past the outer two it is held constant."""
    if error.log_concave:
        return np.array([-1.0, 0.0, 1.0] if scale else [-1.0, 1.0]) * FAR_RESIDUAL
    with jax.ensure_compile_time_eval():
        r, slopes = map(np.asarray, run(_score_slopes, error))
    steep = np.abs(slopes[int(scale)]) > _FLAT
    inner, rising = r[steep], slopes[int(scale)][steep] > 0
    return np.concatenate([r[:1], inner[1:][rising[1:] != rising[:-1]], r[-1:]])


def _score_slopes(error: ErrorLaw) -> tuple[Array, Array]:
    """A grid of residuals, and the slopes of the location and scale scores on it."""
    r = error.from_hazard(jnp.logaddexp(0, _SCANNED_LOG_ODDS))
    return r, jnp.stack(
        [value_and_derivative(functools.partial(raw_score, error, scale=scale), r)[1] for scale in (False, True)]
    )


@pytree
class Clipped:
    """psi(r) = the score less `centre`, clipped to [-bound, bound].

    Between kinks j - 1 and j its integral upwards is offset[j] + level[j] S(r) + linear[j] G(r), where G
    is that of the score itself.
    """

    error: ErrorLaw
    scale: bool = static()
    centre: Array
    bound: Array
    limits: Array
    kinks: Array
    offset: Array
    level: Array
    linear: Array

    @staticmethod
    def of(error: ErrorLaw, pieces: Array, centre: Scalar, bound: Scalar, scale: bool = False) -> "Clipped":
        """The clipped score for a given centre and bound. `pieces` comes from `monotone_pieces`."""
        low, high = pieces[:-1], pieces[1:]
        ends = lax.stop_gradient(raw_score(error, pieces, scale))
        rising, target = jnp.sign(jnp.diff(ends)), centre + bound * jnp.array([[-1.0], [1.0]])
        start = jnp.broadcast_to(
            jnp.clip(0.0, low + (high - low) * _START_MARGIN, high - (high - low) * _START_MARGIN), (2, len(low))
        )
        kinks = limited_root(lambda r: rising * (raw_score(error, r, scale) - target), start, low, high)[0]
        kinks = jnp.sort(kinks.ravel())
        edges = jnp.concatenate([pieces[:1], kinks, pieces[-1:]])
        inside = lax.stop_gradient(raw_score(error, (edges[1:] + edges[:-1]) / 2, scale) - centre)
        linear = 1.0 * (jnp.abs(inside) < bound)
        level = jnp.where(linear, -centre, jnp.sign(inside) * bound)
        own = error.pdf(kinks) * (kinks if scale else 1)
        steps = jnp.diff(level) * error.sf(kinks) + jnp.diff(linear) * own
        offset = jnp.append(jnp.cumsum(steps[::-1])[::-1], 0)
        return Clipped(
            error,
            scale,
            jnp.asarray(centre),
            jnp.asarray(bound),
            pieces[np.array([0, -1])],
            kinks,
            offset,
            level,
            linear,
        )

    @staticmethod
    def centred(error: ErrorLaw, pieces: Array, bound: Scalar, scale: bool = False) -> "Clipped":
        """The clipped score whose centre gives it the mean zero under the error law."""
        at = jax.jit(lambda centre: Clipped.of(error, pieces, centre, bound, scale))  # so that it is traced once
        return at(find_root(lambda centre: -at(centre).mean, np.zeros(()), CENTRE_STEP))

    @property
    def mean(self) -> Array:
        return self.offset[0] + self.level[0]

    def __call__(self, r: Array) -> Array:
        value = raw_score(self.error, self._confined(r), self.scale) - self.centre
        return jnp.where(value > self.bound, self.bound, jnp.where(value < -self.bound, -self.bound, value))

    def conditional_mean(self, r: Array) -> Array:
        """E[psi(Z) | Z > r]."""
        r = self._confined(r)
        logsf, fall = value_and_derivative(self.error.logsf, r)
        offset, level, linear = (self._by_segment(r, values) for values in (self.offset, self.level, self.linear))
        return (
            offset * jnp.exp(jnp.where(logsf > _LEAST_LOGSF, -logsf, -_LEAST_LOGSF))
            + level
            - linear * fall * (r if self.scale else 1)
        )

    def tail_integral(self, r: Array) -> Array:
        """The integral of psi f from r upwards."""
        return self.conditional_mean(r) * self.error.sf(self._confined(r))

    def _confined(self, r: Array) -> Array:
        return jnp.where(r < self.limits[0], self.limits[0], jnp.where(r > self.limits[1], self.limits[1], r))

    def _by_segment(self, r: Array, values: Array) -> Array:
        """For each residual, the entry of `values` for the segment between kinks in which it lies."""
        chosen = values[0]
        for j in range(len(self.kinks)):
            chosen = jnp.where(r > self.kinks[j], values[j + 1], chosen)
        return chosen
