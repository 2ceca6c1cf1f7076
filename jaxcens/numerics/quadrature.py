"""Gauss-Legendre quadrature on panels, and a search for the places where a panel must end."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array


@functools.cache
def legendre(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def rule(low: Any, high: Any, order: int = 16) -> tuple[Array, Array]:
    """Nodes and weights on [low, high], along a new last axis. They are differentiable in both ends."""
    nodes, weights = legendre(order)
    width = (high - low)[..., None]
    return low[..., None] + width * nodes, width * weights


def panels(edges: Any, order: int = 16) -> tuple[Array, Array]:
    """Nodes and weights for each panel between sorted edges, of shape (panels, order)."""
    return rule(edges[..., :-1], edges[..., 1:], order)


def find_kinks(function: Callable[[np.ndarray], np.ndarray], edges: np.ndarray) -> np.ndarray:
    """The points between the edges at which a function, or its first or second derivative, jumps.

    A cell is suspect while a Chebyshev series fails to describe the function on it. Halving soon clears a
    smooth cell; one that stays suspect down to a tiny width holds a kink, and is followed to its end.
    """
    order = 12
    nodes = np.cos(np.pi * np.arange(order + 1) / order)
    highest_terms = np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, order))[-3:]

    def roughness(cells: np.ndarray) -> np.ndarray:
        # Cells overlap, so that a kink on an edge is inside one of them.
        points = cells.mean(1, keepdims=True) + 0.55 * np.diff(cells) * nodes
        values = np.asarray(function(points)).reshape(*points.shape, -1)
        error = np.abs(np.einsum("kn,cnv->ckv", highest_terms, values)).max((1, 2))
        return error / (1 + np.abs(values).max((1, 2)))

    cells, found = np.stack([edges[:-1], edges[1:]], 1), []
    for depth in range(50):
        if not len(cells) or len(cells) > 4096:
            break
        middle = cells.mean(1)
        halves = np.stack([cells[:, 0], middle, middle, cells[:, 1]], 1).reshape(-1, 2)
        rough = roughness(halves).reshape(-1, 2) > 2e-14
        if depth > 8:
            found.extend(middle[~rough.any(1)])
        cells = halves[rough.ravel()]
    points = np.array([*found, *cells.mean(1)])[::-1]
    kinks: list[float] = []
    for point in points:  # the most refined come first, and stand for their neighbours
        if all(abs(point - kink) > 2e-3 for kink in kinks):
            kinks.append(point)
    return np.sort(kinks)
