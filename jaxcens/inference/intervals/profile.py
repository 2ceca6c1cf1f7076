"""Profile-likelihood limits, as the extremes of a quantity on the boundary of the likelihood region.

The boundary is found along rays from the estimate. For a linear link and a log-concave law the region is
convex in the coordinates used, so each ray crosses it once.
"""

from statistics import NormalDist
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...data import kinds
from ...data.sample import Sample
from ...fitting.cautions import Caution
from ...fitting.fit import apply
from ...fitting.kernel import is_invalid
from ...fitting.observations import Units
from ...fitting.problems.choice import make_problem
from ...fitting.result import Fit
from ...fitting.status import Status, first_fault
from ...models.model import Model
from ...notes import A_BOOTSTRAP, Argument, message_of
from ...numerics import newton
from ...numerics.linalg import cholesky, positive_inverse
from ...numerics.roots import root_with_slopes, value_and_jacobian
from ...numerics.types import Array
from ..quantities import Quantity, at_theta
from .base import Limits, Method

_FURTHEST = 40.0
"""The logarithm of the longest step along a ray, and minus that of the shortest, in standard errors."""
_ENDLESS = 1e5
"""A limit that is so many standard errors out is infinite."""
_ON_BOUNDARY, _ROUNDING = 1e-4, 1e-10
"""How nearly the log-likelihood must have its critical value: absolutely, and as a share of its size."""


class _Found(NamedTuple):
    limits: Array
    status: Array


def profile_limits(model: Model, options: tuple[Quantity, float, Array | None], sample: Sample) -> _Found:
    """The working limits, of shape (2, quantities), at which the signed root of the deviance is ±z.

    The last option is the estimate of theta, or None if that is still to be found.
    """
    (quantity, z, known), problem = options, make_problem(model, Units.of(model, sample))
    count, origin = problem.units.count, jnp.zeros(problem.size)
    best = problem.maximise(count) if known is None else problem.solution_at(known)
    around = jax.jit(problem.loglik_around(best.theta, count))

    def value(step: Array) -> Array:
        return at_theta(quantity, model, problem.to_model_parameters(problem.retract(best.theta, step)))

    top, _, curvature = around(origin)
    whiten = cholesky(positive_inverse(curvature)[0])
    centre, slopes = value_and_jacobian(value, origin)
    slopes = slopes @ whiten

    def excess(log_length: Array, ray: Array) -> tuple[Array, Array]:
        """By how much the log-likelihood falls beyond its critical value, and the derivative of that."""
        there = around(step := jnp.exp(log_length) * ray)
        fall = top - there.value - z * z / 2
        return jnp.where(jnp.isnan(fall), jnp.inf, fall), -jnp.sum(there.gradient * step)

    def limit(sign: Array, number: Array) -> Array:
        error = jnp.sqrt(jnp.sum(slopes[number] ** 2))
        ahead = sign * slopes[number] / error
        # A Householder reflection gives the directions across the Wald one.
        normal = ahead.at[0].add(jnp.where(ahead[0] < 0, -1, 1))
        across = whiten @ (np.eye(problem.size) - 2 * jnp.outer(normal, normal) / (normal @ normal))[:, 1:]
        distance = newton.derivatives(lambda step: sign * (value(step)[number] - centre[number]) / error)

        def on_boundary(tilt: Array) -> tuple[newton.Derivatives, Array]:
            """The distance along one ray, and whether the likelihood falls far enough along it."""
            ray = whiten @ ahead + across @ tilt
            length = jnp.exp(root_with_slopes(lambda t: excess(t, ray), jnp.log(z) - 0.5, 0.5, -_FURTHEST, _FURTHEST))
            loglik = around(length * ray)
            closed = jnp.abs(top - loglik.value - z * z / 2) < _ON_BOUNDARY + _ROUNDING * jnp.abs(top)
            return _by_tilt(distance(length * ray), loglik, ray, across, length), closed

        if problem.size == 1:
            (furthest, *_), closed = on_boundary(jnp.zeros(0))
            converged = jnp.array(True)
        else:
            found, closed = newton.maximise_noting(on_boundary, jnp.zeros(problem.size - 1), jnp.ones(()), limit=100)
            furthest, converged = found.value, found.outcome == newton.Outcome.CONVERGED
        # A ray that leaves the parameter space before the likelihood has fallen enough shows an open region.
        furthest = jnp.where((furthest > _ENDLESS) | ~closed, jnp.inf, jnp.where(converged, furthest, jnp.nan))
        return centre[number] + sign * error * furthest

    signs, numbers = np.repeat([-1.0, 1.0], len(centre)), np.tile(np.arange(len(centre)), 2)
    status = first_fault((is_invalid(model, sample), Status.INVALID_DATA), otherwise=best.status)
    return _Found(jnp.where(status == Status.OK, jax.vmap(limit)(signs, numbers).reshape(2, -1), jnp.nan), status)


def _by_tilt(
    distance: newton.Derivatives, loglik: newton.Derivatives, ray: Array, across: Array, length: Array
) -> newton.Derivatives:
    """The derivatives of the distance by the tilt u, from those by the step s(u) = length(u) (ray + across u).

    The log-likelihood stays constant along the boundary, which gives the derivatives of the length. With the
    multiplier m = (distance' ray) / (loglik' ray), the Hessian is that of distance - m loglik along s(u). This spares
    autodiff two derivatives through a root.
    """
    fall = loglik.gradient @ ray
    stretch, multiplier = -length * (loglik.gradient @ across) / fall, distance.gradient @ ray / fall
    moves = length * across + jnp.outer(ray, stretch)
    bend = jnp.outer((distance.gradient - multiplier * loglik.gradient) @ across, stretch)
    curvature = moves.T @ (distance.curvature - multiplier * loglik.curvature) @ moves - bend - bend.T
    return newton.Derivatives(distance.value, distance.gradient @ moves, curvature)


def why_no_profile(fitted: Fit) -> str | None:
    """The reason why a fit has no profile interval, with what to use instead; None if it has one."""
    model, (sample, estimator), instead = fitted.model, fitted.fitted_to(), "use " + A_BOOTSTRAP
    if not estimator.maximises_likelihood:
        return "a profile interval belongs to the MLE: for another estimator " + instead
    for kind in kinds.unaccepted(sample, kinds.BY_LIKELIHOOD):
        by_cases = "use Wald intervals, or a bootstrap with " + Argument("resample", "cases")
        return message_of(kinds.refusal(kind, "a profile interval", by_cases))
    if model.reaches_bounds:
        return "a profile interval does not cover bounded coefficients: " + instead
    if model.threshold_kind == "jump":
        return f"the likelihood of {model.name} has corners, so it has no profile: " + instead
    if not sample.batch_shape and fitted.cautions is not None and fitted.cautions & Caution.BOUNDARY:
        return "a profile interval does not cover an estimate on its boundary: " + instead
    return None


class Profile(Method):
    def __init__(self, fitted: Fit) -> None:
        if reason := why_no_profile(fitted):
            raise ValueError(reason)
        self.fit, self.sample = fitted, fitted.fitted_to()[0]

    def describe(self, quantity: Quantity) -> str:
        return "profile likelihood"

    def limits(self, quantity: Quantity, value: np.ndarray, slopes: np.ndarray, tails: np.ndarray) -> Limits:
        options = (quantity, NormalDist().inv_cdf(tails[1]), self.fit.exact_maximum())
        limits = apply(profile_limits, self.fit.model, options, self.sample, lambda rows: 4 * rows).limits
        return Limits(np.moveaxis(np.asarray(limits), -2, 0))
