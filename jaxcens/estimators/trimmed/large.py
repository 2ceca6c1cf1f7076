"""The high-breakdown start of a large regression: search a subsample, and refine on all the rows.

That is the plan of Rousseeuw and Van Driessen's FAST-LTS. But a subsample may miss a rare level of a factor, and
concentration steps never take back a level that they have trimmed whole. So robust regressions on all the rows come
between the two.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...fitting.problems.concave import ConcaveProblem
from ...fitting.problems.general import Problem
from ...numerics.linalg import gram, matvec, positive_inverse, weighted_crossproducts
from ...numerics.pytree import replace
from ...numerics.selection import argsort
from ...numerics.types import Array

_FAILURES, _SURVIVORS = 1536, 512
"""The rows of a subsample, for each `_COEFFICIENTS` or part of them."""
_COEFFICIENTS = 64
_REWEIGHTINGS = 12
_RARE = 8
"""A row with so many times the mean leverage is of a rare kind, such as a small level of a factor."""
_SLIGHT_WEIGHT = 1e-3
"""Enough to give a place to a level without failures, and too little to bias the others."""
_SMALLEST_RESIDUAL = 0.3
"""In sigmas. Smaller residuals have equal weights."""


def is_large(problem: Problem) -> bool:
    """Whether a subsample would have under half of the rows. Padding never takes a sample over that line."""
    rows = _multiple(problem) * (_FAILURES + _SURVIVORS)
    return isinstance(problem, ConcaveProblem) and len(problem.units.y) > 2 * rows


def _multiple(problem: Problem) -> int:
    return 1 << ((problem.size - 1) // _COEFFICIENTS).bit_length()


def subsample(problem: Problem, count: Array) -> Problem:
    """Failures and survivors at evenly spaced ranks, each with a count for the units that it stands for."""
    units, order, rows, weights = problem.units, argsort(problem.units.y), [], []
    for kind, least in ((units.ended, _FAILURES), (~units.ended, _SURVIVORS)):
        size, ends = least * _multiple(problem), jnp.cumsum((count * kind)[order])
        places = jnp.searchsorted(ends, (np.arange(size) + 0.5) / size * ends[-1], side="right")
        rows.append(order[jnp.minimum(places, len(order) - 1)])
        weights.append(jnp.full(size, ends[-1] / size))
    return problem.with_units(replace(units.take(jnp.concatenate(rows)), count=jnp.concatenate(weights)))


def regression(problem: ConcaveProblem, count: Array, kept: Array, theta: Array, only_rare: Array) -> Array:
    """Move the coefficients to the failures' fit of least absolute residuals, which gives each level its median.

    With `only_rare`, a row stays where theta puts it, unless few failures of its kind are `kept`. That resists leverage
    points and heavy censoring, which both bias the fit to all the failures.
    """
    units, design, sigma = problem.units, problem.columns(), problem.sigma(theta)
    weight, columns = count * jnp.where(units.ended, 1, _SLIGHT_WEIGHT), jnp.asarray(design)
    support = kept * units.ended + _SLIGHT_WEIGHT * count
    leverage = jnp.sum(columns * (positive_inverse(gram(support, design))[0] @ columns), 0)
    stays = only_rare & (leverage * jnp.sum(support) < _RARE * problem.coefficients)
    target = jnp.where(stays, problem.location(theta), units.y)
    weight = jnp.where(stays, count / _SLIGHT_WEIGHT, weight)

    def reweighted(_: int, theta: Array) -> Array:
        r = jnp.where(count > 0, target - problem.location(theta), 0)
        own = weight / jnp.maximum(jnp.abs(r) / sigma, _SMALLEST_RESIDUAL)
        product, square = weighted_crossproducts(design, (), [own * r], [own])
        return jnp.asarray(theta).at[: problem.coefficients].add(matvec(positive_inverse(square)[0], product))

    return lax.fori_loop(0, _REWEIGHTINGS, reweighted, theta)
