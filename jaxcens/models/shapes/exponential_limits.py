"""The likelihood at the two limits where log T becomes an exponential variable, or minus one.

These are the Pareto law and the power law. A family with a shape can have a local maximum and still rise higher at
one of them, which no search that starts in between would find.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...numerics import special
from ...numerics.pytree import pytree
from ...numerics.types import Array
from ..error_laws import KnownSupport, UnitExponential
from ..likelihood import Observed

_GRID = np.stack(np.meshgrid(np.arange(-2.0, 3), np.arange(-2.0, 3)), -1).reshape(-1, 2)
_FIRST_LOG_GAP = -8.0
_STEPS = np.array([4.0, 1.0]) * 0.6 ** np.arange(18)[:, None]
"""The grid's spacing in each round, in the logs of the gap and of the scale. The last leave an error of about 1e-4."""


@pytree
class _NegativeExponential(KnownSupport):
    def logsf(self, z: Array) -> Array:
        return jnp.where(z < 0, special.log1mexp(jnp.where(z < 0, z, -1.0)), -jnp.inf)

    def logpdf(self, z: Array) -> Array:
        return jnp.where(z <= 0, z, -jnp.inf)

    def logcdf(self, z: Array) -> Array:
        return jnp.minimum(z, 0)


def highest_loglik(side: int, seen: Observed, location: Array, count: Array) -> Array:
    """The greatest log-likelihood of g(T) = location + shift + side * scale * E, over the shift and the scale.

    The shift is set by the gap between the end of the support and the nearest unit, in units of the scale. The best gap
    is often 0, so the search is by ever finer grids.
    """
    live, (lower, upper) = count > 0, seen.ends()
    edge = side * jnp.min(jnp.where(live, side * ((upper if side > 0 else lower) - location), jnp.inf))
    beyond = jnp.where(live & (seen.ended | (side > 0)), side * (seen.y - location - edge), 0)
    log_scale = jnp.log(count @ jnp.maximum(beyond, 0) / (count @ seen.ended))
    error = UnitExponential() if side > 0 else _NegativeExponential()

    def loglik(point: Array) -> Array:
        gap, scale = jnp.exp(point)
        value = count @ jnp.where(live, seen.loglik(error.shifted(location + edge - side * gap * scale, scale)), 0)
        return jnp.where(jnp.isnan(value), -jnp.inf, value)

    def refine(centre: jax.Array, step: Array) -> tuple[jax.Array, Array]:
        values = jax.vmap(loglik)(points := centre + _GRID * step)
        return points[jnp.argmax(values)], jnp.max(values)

    return lax.scan(refine, jnp.stack([_FIRST_LOG_GAP, log_scale]), _STEPS)[1][-1]
