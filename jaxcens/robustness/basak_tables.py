"""The convention behind Basak and Balakrishnan's Tables 1 and 2.

Its "variances" are not sampling variances, since the paper's influence function leaves out that of the
censoring quantiles. They are here so that the tables can be reproduced; `asymptotics` gives the true ones.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from ..estimators.m.clipped_score import CENTRE_STEP, Clipped, monotone_pieces
from ..models.error_laws import ErrorLaw
from ..models.families import require_location_scale
from ..models.model import Model
from ..numerics.checks import positive
from ..numerics.compiled.batching import run
from ..numerics.quadrature import panels
from ..numerics.roots import find_root
from ..numerics.types import Array, Scalar
from ..simulation.plans.progressive import Progressive
from .breakdown import theorem_breakdown


class Published(NamedTuple):
    a: float
    """The centring constant of the paper's optimal estimator."""
    breakdown: float
    optimal_variance: float
    james_variance: float


def published_convention(model: Model, b: float, censoring: Progressive | None = None) -> Published:
    """The entries of Tables 1 and 2 of Basak and Balakrishnan (2003) for a bound b. They are not true variances.

    The paper's influence function leaves out that of the censoring quantiles. `asymptotics` gives the true variances.

    Args:
        model: a location-scale model, of which only the error law is used.
        b: the bound on the psi-function.
        censoring: a `Progressive` plan, or None for a complete sample.

    Returns:
        A named tuple of the centring constant `a` and the `breakdown` point of the paper's optimal estimator, its
        `optimal_variance`, and the `james_variance` of the James-type estimator.

    >>> round(jc.published_convention(jc.Normal(), 1.345).james_variance, 2)  # uncensored, it is Huber's 1 / 0.95
    1.05
    """
    error, plan = require_location_scale(model, "published_convention").error, censoring or Progressive([0])
    arguments = (
        monotone_pieces(error, False),
        plan.levels,
        plan.weights,
        jnp.array(plan.withdrawn),
        positive(b, "b"),
    )
    a, low, optimal, james = map(float, run(_tables, error, *arguments))
    return Published(a, theorem_breakdown(low, b, b, sum(plan.observed)), optimal, james)


def _tables(
    error: ErrorLaw, pieces: Array, levels: Array, weights: Array, withdrawn: Array, b: Scalar
) -> tuple[Array, Array, Array, Array]:
    grid = error.edges()
    ends = jnp.where(levels < 1, error.quantile(levels), grid[-1])

    def moments(function: Callable[[Array, Array], Array], kinks: Array, constant: Array) -> tuple[Array, Array]:
        """E u + C and the "variance", for u = function(r, w) up to the last stage's end and 0 beyond."""
        nodes, mass = panels(jnp.sort(jnp.clip(jnp.concatenate([grid, ends, kinks.ravel()]), grid[0], ends[-1])))
        mass, w = mass * error.pdf(nodes), weights[jnp.searchsorted(ends[:-1], nodes)]
        u = function(nodes, w)
        square = jnp.sum(mass * (u + constant) ** 2) + error.sf(ends[-1]) * constant**2
        return jnp.sum(mass * u) + constant, square / jnp.sum(mass * u * w * error.score(nodes)) ** 2

    def optimal(a: Array) -> tuple[Array, Array]:
        kinks = jax.vmap(lambda w: Clipped.of(error, pieces, a / w, b / w).kinks)(weights)
        return moments(lambda r, w: jnp.clip(w * error.score(r) - a, -b, b), kinks, withdrawn @ error.hazard(ends))

    a, james = find_root(lambda a: -optimal(a)[0], 0.0, CENTRE_STEP), Clipped.centred(error, pieces, b)
    low = jnp.maximum(error.score(pieces[0]) - a, -b)
    return (
        a,
        low,
        optimal(a)[1],
        moments(lambda r, w: w * james(r), james.kinks, withdrawn @ james.conditional_mean(ends))[1],
    )
