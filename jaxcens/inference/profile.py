"""Profile-likelihood limits, as the extremes of a quantity on the boundary of the likelihood region.

The boundary is found along rays from the estimate. For a linear link and a log-concave law the region is
convex in the coordinates used, so each ray crosses it once.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..estimators.kernel import is_invalid, pose
from ..estimators.status import Status, first_fault
from ..models.model import Model
from ..numerics import newton
from ..numerics.linalg import cholesky, positive_inverse
from ..numerics.roots import find_root
from ..sampling.sample import Sample
from .quantities import Quantity, at_theta


def profile_limits(model: Model, options: tuple[Quantity, Any], sample: Sample) -> dict[str, Array]:
    """The working limits, of shape (2, quantities), at which the signed root of the deviance is ±z."""
    (quantity, z), problem = options, pose(model, sample)
    count, origin = problem.units.count, jnp.zeros(problem.size)
    best = problem.maximise(count)

    def loglik(step: Array) -> Array:
        return problem.total(problem.near(best.theta, step), count)

    def value(step: Array) -> Array:
        return at_theta(quantity, model, problem.public(problem.near(best.theta, step)))

    top, _, curvature = newton.derivatives(loglik)(origin)
    whiten = cholesky(positive_inverse(curvature)[0])
    centre, slopes = value(origin), jax.jacfwd(value)(origin) @ whiten

    def limit(sign: Array, number: Array) -> Array:
        error = jnp.sqrt(jnp.sum(slopes[number] ** 2))
        ahead = sign * slopes[number] / error
        # A Householder reflection gives the directions across the Wald one.
        normal = ahead.at[0].add(jnp.where(ahead[0] < 0, -1, 1))
        across = (np.eye(problem.size) - 2 * jnp.outer(normal, normal) / (normal @ normal))[:, 1:]

        def reach(tilt: Array) -> Array:
            ray = whiten @ (ahead + across @ tilt)

            def excess(length: Array) -> Array:
                drop = top - loglik(jnp.exp(length) * ray) - z * z / 2
                return jnp.where(jnp.isnan(drop), jnp.inf, drop)

            length = find_root(excess, jnp.log(z) - 0.5, 0.5, -40.0, 40.0)
            return sign * (value(jnp.exp(length) * ray)[number] - centre[number]) / error

        if problem.size == 1:
            distance, outcome = reach(origin[1:]), jnp.int32(newton.Outcome.CONVERGED)
        else:
            _, distance, _, outcome = newton.maximise(newton.derivatives(reach), origin[1:], jnp.ones(()), limit=100)
        distance = jnp.where(distance > 1e5, jnp.inf, jnp.where(outcome == newton.Outcome.CONVERGED, distance, jnp.nan))
        return centre[number] + sign * error * distance

    limits = jax.vmap(jax.vmap(limit, (None, 0)), (0, None))(jnp.array([-1.0, 1.0]), jnp.arange(len(centre)))
    status = first_fault((is_invalid(model, sample), Status.INVALID_DATA), otherwise=best.status)
    return {"limits": jnp.where(status == Status.OK, limits, jnp.nan), "status": status}
