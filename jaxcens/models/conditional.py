"""Quadrature over the values of g(T) that a unit may have, given that it lies in an interval.

The nodes carry no gradient by the law's parameters, since an integral does not depend on where they lie. They do move
with the ends of the interval.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from ..numerics import special
from ..numerics.limits import TINY
from ..numerics.linalg import materialised
from ..numerics.quadrature import legendre
from ..numerics.types import Array
from .distribution import Distribution

_PLAIN, _BROKEN = ((1e-13, 1e-3), 16), ((1e-13, 1e-7, 1e-3, 0.1), 8)
_HEAVY = ((1e-13, 1e-9, 1e-7, 1e-5, 3e-4, 1e-2, 0.1), 8)
"""The conditional tail masses at which panels end on each side of the median, and the nodes in a panel. They are for
light tails, for light tails with further breaks, and for any tails. Each rule gives nine digits or more.
"""
_REMOTE = 1e-9
"""An end of the interval with a smaller share of the mass beyond it has no effect."""


class Nodes(NamedTuple):
    """Both have the shape of the rows, and then an axis of nodes. Sums along the last axis are the fastest."""

    y: Array
    width: Array
    """Times the density, it is the node's mass."""


def nodes_within(law: Distribution, lower: Array, upper: Array) -> Nodes:
    """Quadrature nodes for the units that fail in (lower, upper], whose ends may be infinite."""
    law = lax.stop_gradient(law)
    breaks, failing = law.breaks(), law.susceptible().stand_in()
    tails, order = (_BROKEN if breaks else _PLAIN) if law.has_light_tails() else _HEAVY
    below = np.concatenate([tails, [0.5], 1 - np.flip(tails)]).reshape(-1, *[1] * lower.ndim)
    ends = jnp.stack([lower, upper])
    bounded = jnp.isfinite(ends)
    finite = jnp.where(bounded, ends, 0)
    hazards = -failing.logsf(lax.stop_gradient(finite))
    start, end = jnp.where(bounded[0], hazards[0], 0), jnp.where(bounded[1], hazards[1], jnp.inf)
    mass = -jnp.expm1(start - end)
    early = below * mass < 0.5
    hazard = start - special.log1p(jnp.where(early, -below * mass, 0))
    hazard -= special.log(jnp.where(early, 1, below[::-1] + below * jnp.exp(start - end)))
    edges = jnp.clip(failing.from_hazard(jnp.maximum(hazard, TINY)), *lax.stop_gradient(ends))
    moved = finite - lax.stop_gradient(finite)
    edges += below[::-1] * moved[0] * (start > _REMOTE * mass) + below * moved[1] * (1 - mass > _REMOTE * mass)
    if breaks:
        inner = jnp.stack([jnp.broadcast_to(point, edges.shape[1:]) for point in breaks])
        inner = jnp.where(inner > edges[0], jnp.where(inner < edges[-1], inner, edges[-1]), edges[0])
        edges = jnp.sort(jnp.concatenate([edges, inner]), 0)
    points, weights = legendre(order)
    edges = materialised(jnp.moveaxis(edges, 0, -1))[..., None]
    widths = jnp.diff(edges, axis=-2)
    y, width = edges[..., :-1, :] + widths * points, (widths + TINY**0.25) * weights
    return Nodes(*(materialised(part).reshape(*part.shape[:-2], -1) for part in (y, width)))
