"""The operator T g(t) = E g(t + E / rate), for a unit exponential E, on a fixed grid.

u = T g solves u - u' / rate = g. Radau IIA collocation integrates that from right to left, and is stable
for any rate, so one grid serves them all.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..numerics.quadrature import legendre
from ..numerics.types import Array

_ORDER = 16


class Grid(NamedTuple):
    """Panels from left to right. Within one, the nodes run from right to left and end on its left edge."""

    widths: np.ndarray
    nodes: np.ndarray
    weights: np.ndarray


@functools.cache
def _tableau() -> tuple[np.ndarray, np.ndarray]:
    """The nodes and the matrix A of the Butcher tableau of Radau IIA collocation."""
    radau = np.polynomial.Legendre.basis(_ORDER) - np.polynomial.Legendre.basis(_ORDER - 1)
    roots = radau.roots().real
    nodes = (roots - radau(roots) / radau.deriv()(roots) + 1) / 2
    points, weights = legendre(_ORDER)

    def lagrange(j: int, t: np.ndarray) -> np.ndarray:
        others = np.delete(nodes, j)
        return np.prod((t[..., None] - others) / (nodes[j] - others), -1)

    return nodes, np.stack([nodes * (lagrange(j, np.outer(nodes, points)) @ weights) for j in range(_ORDER)], 1)


@functools.cache
def _legendre_form() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(W, W^-1, W^-1 A W): in the orthonormal Legendre basis, the tableau is tridiagonal."""
    nodes, matrix = _tableau()
    basis = np.polynomial.legendre.legvander(2 * nodes - 1, _ORDER - 1) * np.sqrt(2 * np.arange(_ORDER) + 1)
    inverse = np.linalg.inv(basis)
    return basis, inverse, inverse @ matrix @ basis


@functools.cache
def make_grid(wide: bool) -> Grid:
    """Panels that double in width from near 0, with an edge at log 2. The wide grid is for heavy tails."""
    doubling = math.log(2) * 2.0 ** (np.arange(-120, 9) if wide else np.arange(-60, 7))
    parts = [np.linspace(a, b, math.ceil((b - a) / 3) + 1)[1:] for a, b in zip(doubling, doubling[1:])]
    edges = np.concatenate([doubling[:1], *parts])
    widths, (nodes, matrix) = np.diff(edges), _tableau()
    return Grid(widths, edges[1:, None] - widths[:, None] * nodes, widths[:, None] * matrix[-1])


def operator(rate: Array, widths: Array) -> Array:
    """(I + rate h A)^-1 for each panel, of shape (..., panels, nodes, nodes)."""
    basis, inverse, tridiagonal = _legendre_form()
    steps = (rate[..., None] * widths)[..., None]

    def eliminate(
        previous: tuple[jax.Array, jax.Array], row: tuple[Array, ...]
    ) -> tuple[tuple[jax.Array, jax.Array], tuple[jax.Array, jax.Array]]:
        below, diagonal, above, right = row
        pivot = 1 + steps * (diagonal - below * previous[0])
        solved = steps * above / pivot, (right - steps * below * previous[1]) / pivot
        return solved, solved

    def substitute(later: jax.Array, row: tuple[Array, Array]) -> tuple[jax.Array, jax.Array]:
        return (jnp.asarray(row[1] - row[0] * later),) * 2

    zeros = jnp.zeros((*steps.shape[:-1], _ORDER))
    bands = (
        np.append(0, np.diag(tridiagonal, -1)),
        np.diag(tridiagonal),
        np.append(np.diag(tridiagonal, 1), 0),
    )
    rows = lax.scan(eliminate, (0 * steps, zeros), (*bands, inverse))[1]
    return jnp.einsum("ik,k...j->...ij", basis, lax.scan(substitute, zeros, rows, reverse=True)[1])


def smooth(blocks: Array, values: Array) -> Array:
    """Apply T to functions of shape (panels, nodes, functions), which are zero beyond the grid."""
    local, carried = values - blocks @ values, blocks.sum(-1)

    def leftwards(right: jax.Array, panel: tuple[Array, Array]) -> tuple[jax.Array, jax.Array]:
        return jnp.asarray(panel[0] + panel[1] * right), right

    rights = lax.scan(leftwards, jnp.zeros(values.shape[-1]), (local[:, -1], carried[:, -1]), reverse=True)[1]
    return local + carried[..., None] * rights[:, None]


def convolve_exponential(blocks: Array, mass: Array) -> Array:
    """The adjoint of `smooth`: the law of t + E / rate, for a measure on the grid of shape (panels, nodes)."""
    carried = blocks.sum(-1)

    def rightwards(arriving: jax.Array, panel: tuple[Array, Array]) -> tuple[jax.Array, jax.Array]:
        return jnp.asarray(panel[0] + panel[1] * arriving), arriving

    arriving = lax.scan(rightwards, jnp.zeros(()), (jnp.sum(mass * carried, -1), carried[:, -1]))[1]
    mass = jnp.asarray(mass).at[:, -1].add(arriving)
    return mass - jnp.sum(mass[..., None] * blocks, -2)
