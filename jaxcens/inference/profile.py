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

    def excess(step: Array) -> Array:
        drop = top - loglik(step) - z * z / 2
        return jnp.where(jnp.isnan(drop), jnp.inf, drop)

    def limit(sign: Array, number: Array) -> Array:
        error = jnp.sqrt(jnp.sum(slopes[number] ** 2))
        ahead = sign * slopes[number] / error
        # A Householder reflection gives the directions across the Wald one.
        normal = ahead.at[0].add(jnp.where(ahead[0] < 0, -1, 1))
        across = (np.eye(problem.size) - 2 * jnp.outer(normal, normal) / (normal @ normal))[:, 1:]

        def boundary(tilt: Array) -> Array:
            ray = whiten @ (ahead + across @ tilt)
            return ray * jnp.exp(find_root(lambda t: excess(jnp.exp(t) * ray), jnp.log(z) - 0.5, 0.5, -40.0, 40.0))

        def reach(tilt: Array) -> Array:
            return sign * (value(boundary(tilt))[number] - centre[number]) / error

        tilt, outcome = origin[1:], jnp.int32(newton.Outcome.CONVERGED)
        if problem.size > 1:
            tilt, _, _, outcome = newton.maximise(newton.derivatives(reach), tilt, jnp.ones(()), limit=100)
        step = boundary(tilt)
        distance = sign * (value(step)[number] - centre[number]) / error
        # A ray that leaves the parameter space before the likelihood has fallen enough shows an open region.
        endless = (distance > 1e5) | ~(jnp.abs(excess(step)) < 1e-4 + 1e-10 * jnp.abs(top))
        distance = jnp.where(endless, jnp.inf, jnp.where(outcome == newton.Outcome.CONVERGED, distance, jnp.nan))
        return centre[number] + sign * error * distance

    limits = jax.vmap(jax.vmap(limit, (None, 0)), (0, None))(jnp.array([-1.0, 1.0]), jnp.arange(len(centre)))
    status = first_fault((is_invalid(model, sample), Status.INVALID_DATA), otherwise=best.status)
    return {"limits": jnp.where(status == Status.OK, limits, jnp.nan), "status": status}
