"""Where an estimator's terms are not smooth in the lifetime.

Autodiff does not see a jump, so the sandwich of an equation that has one would be wrong. A kink does no harm there,
but quadrature over a population is accurate only if its panels end at each one.
"""

import jax
import jax.numpy as jnp
import numpy as np

from ...fitting.estimator import Estimator
from ...fitting.functional import Setting
from ...fitting.observations import Units
from ...fitting.problems.general import Problem
from ...numerics.compiled.batching import run
from ...numerics.pytree import replace
from ...numerics.quadrature import find_kinks
from ...numerics.roots import value_and_derivative
from ...numerics.types import Array
from ...simulation.quadrature import PopulationQuadrature

_SCANNED_HAZARDS = np.array([1e-4, 9.0])
"""The range of cumulative hazards that is searched for jumps. Outside it, too few units would cross one to matter."""
_SCANNED_POINTS = 192
_MIN_JUMP = 0.03
"""The least change between neighbouring points that counts as a jump, as a share of the mean size of the terms.

Only the part that the slopes do not explain counts, and a kink gives a tenth of this at most.
"""

_SEARCHED_HAZARDS = np.array([1e-10, 23.0])
"""The range of cumulative hazards that is searched for kinks, in each cell of a population."""
_MOST_CELLS, _MOST_KINKS = 64, 256
"""The most cells of a population in which kinks are sought, and the most kinks that are believed.

With more cells, the errors of quadrature average out. More kinks are rounding noise in the user's function.
"""
_NOISE = 1e-11
"""The relative noise allowed in a user's function, which may hold a root or an integral that is not exactly smooth."""
_CHUNK = 1024
"""The number of points in each call of the search for kinks. It is fixed, so that only one program is compiled."""


def _terms_at(estimator: Estimator, theta: Array, problem: Problem, y: Array, event: Array, x: Array | None) -> Array:
    """The terms of units that all have the covariates x."""
    rows = None if x is None else jnp.broadcast_to(x, (len(y), len(x)))
    units = Units.right_censored(problem.model, y, jnp.broadcast_to(event, y.shape), jnp.ones(len(y)), rows)
    if problem.model.causes:
        units = replace(units, cause=1.0 * units.event)
    if problem.units.limit_time is not None:
        units = replace(units, limit_time=jnp.full(len(y), jnp.inf))
    return estimator.terms(theta, None, problem.with_units(units))


def terms_jump(estimator: Estimator, theta: Array, problem: Problem) -> Array:
    """Whether the terms of a failure change, between two close times, by more than their slopes can explain."""
    units = problem.units
    x = None if units.x is None else units.x[jnp.argmax(units.count * units.ended)]
    first, last = problem.coordinates.distribution(theta, x).from_hazard(jnp.asarray(_SCANNED_HAZARDS))
    y = jnp.linspace(first, last, _SCANNED_POINTS)
    terms, slopes = value_and_derivative(lambda y: _terms_at(estimator, theta, problem, y, jnp.array(True), x), y)
    change, explained = jnp.diff(terms, axis=0), (y[1] - y[0]) * jnp.stack([slopes[:-1], slopes[1:]])
    excess = jnp.maximum(change - explained.max(0), explained.min(0) - change)
    return jnp.any(excess > _MIN_JUMP * jnp.nanmean(jnp.abs(terms), 0))


def _terms_in_each_cell(
    estimator: Estimator, theta: Array, problem: Problem, y: Array, events: Array, x: Array | None
) -> Array:
    """The terms at each y, for every cell's covariates and each of the `events`, of shape (len(y), any)."""

    def in_cell(row: Array | None) -> Array:
        return jax.vmap(lambda event: _terms_at(estimator, theta, problem, y, event, row))(events)

    terms = in_cell(None) if x is None else jax.vmap(in_cell)(x)
    return jnp.moveaxis(terms, -2, 0).reshape(len(y), -1)


def kinks_of_terms(estimator: Estimator, theta: np.ndarray, setting: Setting) -> np.ndarray:
    """The values of g(T) at which the terms have a kink in any cell, repeated up to one of a few lengths."""
    quadrature = setting.quadrature
    if len(quadrature.share) > _MOST_CELLS:
        return np.zeros(0)
    ends = np.asarray(run(PopulationQuadrature.from_hazard, quadrature, _SEARCHED_HAZARDS))
    middle, spread = (float(part[0]) for part in run(PopulationQuadrature.middle_and_spread, quadrature))
    events = np.array([True, False] if quadrature.limit.is_continuous else [True])

    def terms(standard: np.ndarray) -> np.ndarray:
        y = np.resize(middle + spread * standard, (-(-standard.size // _CHUNK), _CHUNK))
        parts = [run(_terms_in_each_cell, estimator, theta, setting.problem, part, events, quadrature.x) for part in y]
        return np.nan_to_num(np.vstack(parts)[: standard.size], posinf=0, neginf=0)

    typical = np.abs(terms(np.linspace(-2, 2, 41))).max()
    first, last = np.arcsinh((np.array([ends.min(), ends.max()]) - middle) / spread)
    edges = np.sinh(np.linspace(first, last, 60))
    kinks = middle + spread * find_kinks(lambda points: terms(points) / (typical or 1), edges, _NOISE)
    return np.zeros(0) if len(kinks) > _MOST_KINKS else np.resize(kinks, len(kinks) + -len(kinks) % 4)
