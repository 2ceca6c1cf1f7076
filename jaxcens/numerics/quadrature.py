"""Gauss-Legendre quadrature on panels, and a search for the places where a panel must end."""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import lax

from .types import Array

_TANH_SINH_STEP, _TANH_SINH_NODES = 1 / 8, 36
"""The step of the tanh-sinh rule, and its number of nodes on each side of the middle one.

The outermost nodes leave out a mass of only 1e-61, which an integrable pole or a heavy tail may need.
"""
_NEGLIGIBLE = 1e-10
"""The share of an integral that its outermost node may carry. If it carries more, the integral diverges."""
_ROUNDING = 2e-14
"""The relative size below which the highest Chebyshev coefficients of a smooth function fall."""
_OVERLAP = 0.55
"""How far a cell's nodes reach from its middle, in cell widths. Cells overlap, so a kink on an edge is inside one."""
_MAX_SMOOTH_DEPTH, _MAX_DEPTH, _MOST_CELLS = 8, 50, 4096
"""Limits of the search for kinks.

A smooth but steep cell may need `_MAX_SMOOTH_DEPTH` halvings, and `_MAX_DEPTH` halvings exhaust float64. More suspect
cells than `_MOST_CELLS` mean that the function is merely noisy.
"""
_SAME_KINK = 2e-3
"""Points closer than this belong to one kink."""


@functools.cache
def tanh_sinh() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Takahasi and Mori's rule on (0, 1), at u = sigmoid(pi sinh t) for even steps of t: u, 1 - u and the weights."""
    t = _TANH_SINH_STEP * np.arange(-_TANH_SINH_NODES, _TANH_SINH_NODES + 1)
    below = 1 / (1 + np.exp(-np.pi * np.sinh(t)))
    weights = np.cosh(t) * below * below[::-1]
    return below, below[::-1], weights / weights.sum()


def integrate(values: Array) -> Array:
    """The integral over (0, 1) of a function whose values at the nodes of `tanh_sinh` lie along the first axis."""
    return sum_unless_divergent(tanh_sinh()[2].reshape(-1, *[1] * (values.ndim - 1)) * values)


def sum_unless_divergent(parts: Array) -> Array:
    """The sum along the first axis; infinite if the first or the last part is not negligible."""
    fixed = lax.stop_gradient(parts)
    ends = jnp.stack([fixed[0], fixed[-1]])
    return parts.sum(0) + jnp.sum(jnp.where(jnp.abs(ends) > _NEGLIGIBLE * jnp.abs(fixed).sum(0), ends * jnp.inf, 0), 0)


@functools.cache
def legendre(order: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and weights of the Gauss-Legendre rule on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def rule(low: Array, high: Array, order: int = 16) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [low, high], along a new last axis. They are differentiable in both ends."""
    nodes, weights = legendre(order)
    width = (high - low)[..., None]
    return low[..., None] + width * nodes, width * weights


def panels(edges: Array, order: int = 16) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights for each panel between sorted edges, of shape (panels, order)."""
    return rule(edges[..., :-1], edges[..., 1:], order)


def find_kinks(function: Callable[[np.ndarray], np.ndarray], edges: np.ndarray, noise: float = _ROUNDING) -> np.ndarray:
    """The points between the edges at which a function, or its first or second derivative, jumps.

    A cell is suspect while a Chebyshev series fails to describe the function on it. Halving soon clears a
    smooth cell; one that stays suspect down to a tiny width holds a kink, and is followed to its end.
    """
    order = 12
    nodes = np.cos(np.pi * np.arange(order + 1) / order)
    highest_terms = np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, order))[-3:]

    def roughness(cells: np.ndarray) -> np.ndarray:
        """For each cell, the size of the highest Chebyshev coefficients, relative to that of the function."""
        points = cells.mean(1, keepdims=True) + _OVERLAP * np.diff(cells) * nodes
        values = np.asarray(function(points)).reshape(*points.shape, -1)
        error = np.abs(np.einsum("kn,cnv->ckv", highest_terms, values)).max((1, 2))
        return error / (1 + np.abs(values).max((1, 2)))

    cells, found = np.stack([edges[:-1], edges[1:]], 1), []
    for depth in range(_MAX_DEPTH):
        if not len(cells) or len(cells) > _MOST_CELLS:
            break
        middle = cells.mean(1)
        halves = np.stack([cells[:, 0], middle, middle, cells[:, 1]], 1).reshape(-1, 2)
        rough = roughness(halves).reshape(-1, 2) > noise
        if depth > _MAX_SMOOTH_DEPTH:
            found.extend(middle[~rough.any(1)])
        cells = halves[rough.ravel()]
    points = np.array([*found, *cells.mean(1)])[::-1]
    kinks: list[float] = []
    for point in points:  # the most refined come first, and stand for their neighbours
        if all(abs(point - kink) > _SAME_KINK for kink in kinks):
            kinks.append(point)
    return np.sort(kinks)
