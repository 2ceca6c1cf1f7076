"""The covariance of a trimmed likelihood.

It rests on G(theta, threshold) = (E[kept score], E[kept] - (1 - alpha)). Its Jacobian has boundary terms, from
the units that cross the threshold, which differentiating through the indicator would miss.

Let s be a unit's score, m the density of units at the threshold, and c their mean score. Eliminating the threshold
gives minus the Jacobian as -(Hessian of the kept units) - m Var(s at the threshold). A kept unit then adds
s - alpha c to the equation, and a trimmed one (1 - alpha) c.
"""

import jax
import jax.numpy as jnp
from jax import lax

from ...fitting.problems.general import Problem
from ...fitting.problems.residual import ResidualProblem
from ...numerics.limits import HUGE
from ...numerics.linalg import (
    as_columns,
    free_inverse,
    outer_sum,
    positive_inverse,
    restricted,
    sandwich,
    weighted_crossproducts,
)
from ...numerics.pytree import replace
from ...numerics.selection import largest
from ...numerics.types import Array
from .consistency import Bias
from .criteria import Criterion

_BANDWIDTH = 1.5
"""The triangular kernel's bandwidth is this times n^-1/5, near Silverman's rule for contributions of spread 1."""


def trimmed_covariance(criterion: Criterion, theta: Array, share: Array, problem: Problem, bias: Bias | None) -> Array:
    """The sandwich covariance of a trimmed fit. `share` is each row's kept share, and `bias` is from `trimming_bias`.

    The density of failures at the boundary is that of the corrected fit. For the other units, and for
    custom families, a kernel estimates it.
    """
    units = problem.units
    count, kept = units.count, units.count * share
    contribution = criterion.contribution(theta, problem, kept)
    threshold = -lax.stop_gradient(largest(jnp.where(kept > 0, -contribution, -jnp.inf)))
    bandwidth = _BANDWIDTH * (jnp.sum(count) / units.unit_weight) ** -0.2
    near = count * jnp.maximum(1 - jnp.abs(contribution - threshold) / bandwidth, 0) / bandwidth
    scores = jax.jacfwd(criterion.contribution)(theta, problem, kept)
    scores = jnp.where(((kept > 0) | (near > 0))[:, None], scores, 0)
    boundary = [(near, scores)]
    if bias is not None and units.simple:
        assert isinstance(problem, ResidualProblem)
        error, residuals = problem.model.error, problem.residuals(theta).y
        boundary = [(near * ~units.event, scores)]
        for end, exists in list(zip(*criterion.failure_ends(theta, threshold, problem)))[criterion.exponential :]:
            steepness = jnp.abs(error.score(end) + criterion.tilt(theta, problem))
            density = jnp.where(exists, bias.ratio * error.pdf(bias.shift + bias.ratio * end) / steepness, 0)
            there = replace(units, y=problem.location(theta) + problem.sigma(theta) * end, event=units.usable)
            score = jax.jacfwd(criterion.contribution)(theta, problem.with_units(there))
            # The mean of `watched` is the chance that the unit is not censored before the end.
            lost = ~units.event & (residuals < end)
            watched = 1 - lost / error.sf(bias.shift + bias.ratio * jnp.minimum(residuals, end))
            boundary.append((count * density * watched, jnp.where(exists[:, None], score, 0)))

    trimmed = jnp.sum(count - kept)
    parts = [
        weighted_crossproducts(as_columns(list(score.T)), [weight], [weight], [weight]) for weight, score in boundary
    ]
    mass, first, second = (sum(part[1:], part[0]) for part in zip(*parts))
    middle = first / (mass + 1 / HUGE)
    crossing = (second - jnp.outer(first, middle)) * (trimmed > 0)
    slope = -jax.hessian(criterion.applied(problem).weighted_loglik)(theta, kept) - crossing
    alpha = trimmed / jnp.sum(count)
    meat = outer_sum(kept, scores - alpha * middle) + trimmed * (1 - alpha) ** 2 * jnp.outer(middle, middle)
    if units.cluster is not None:
        meat = units.variance_of_sum(count, share[:, None] * (scores - middle) + (1 - alpha) * middle)
    free = problem.free(theta)
    is_maximum = positive_inverse(restricted(slope, free))[1] > 0
    return sandwich(free_inverse(slope, free), meat) * jnp.where(is_maximum, 1, jnp.nan)
