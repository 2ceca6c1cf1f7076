"""The likelihood root r, and Barndorff-Nielsen's r* in the form of Skovgaard (1996), for one sample.

With a hat for the estimate and a tilde for the maximum at a tested value, U the score and j the observed information:

    r  = ± sqrt(2 (l_hat - l_tilde))
    i  = Cov(U_hat, U_hat),   S = Cov(U_hat, U_tilde),   q = Cov(U_hat, l_hat - l_tilde)
    u  = g' S^-1 q  det(S) sqrt(det j_hat) / (det(i) sqrt(det(J) g' J^-1 g))
    r* = r + log(u / r) / r

Here g is the gradient of the quantity at the tilde, and J is minus the Hessian of the Lagrangian there. Adding a
multiple of g g' to J changes nothing, so the Hessian of the penalised log-likelihood serves. In this file both roots
rise with the tested value.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...data.sample import Sample
from ...fitting.constrained import Aim, Point, Profile, expanded
from ...fitting.observations import Units
from ...fitting.problems.choice import make_problem
from ...fitting.status import Status
from ...models.model import Model
from ...numerics.linalg import crossproducts, determinant, inverse, matvec
from ...numerics.roots import value_and_jacobian
from ...numerics.types import Array, Flag
from ..quantities.base import Quantity, at_theta
from .covariances import Expectation

_NEAR_ZERO = 0.02
"""Within so many standard errors of the estimate, log(u / r) / r is lost in rounding, and is interpolated."""
_FAR_OUT = 10.0
"""Where the support moves with the parameters, some lifetimes that the estimate allows are impossible at the tested
value, and the covariances are infinite. A unit whose log-likelihood falls by much more than this is then left out."""


class Estimate(NamedTuple):
    """What is known of one sample from its fit."""

    theta: Array
    value: Array
    """Of the quantity, on its working scale."""
    scale: Array
    """For limits, its standard errors. For a test, the matrix that turns its errors into independent standard ones."""
    is_regular: Array


class Goal(NamedTuple):
    quantity: Quantity
    target: Array
    """The two roots at which limits lie; or the working value to test."""
    expectation: Expectation | None
    """None for r, and otherwise what r* takes its covariances from."""


class Found(NamedTuple):
    value: Array
    """The working limits, of shape (2, quantities); or the root of a test."""
    is_open: Array
    """Where the profile ended short of its goal."""
    is_plain: Array
    """Where r* could not be computed at the goal."""
    at_failures: Flag
    by_clock: Flag
    status: Array


class _Roots:
    def __init__(self, model: Model, goal: Goal, estimate: Estimate, sample: Sample) -> None:
        self.profile = profile = Profile(make_problem(model, Units.of(model, sample)), estimate.theta)
        self.distance: Callable[[Array], Array] = lambda theta: at_theta(goal.quantity, model, theta) - estimate.value
        self.failed, self.is_regular = profile.status != Status.OK, estimate.is_regular
        self.rule = None if goal.expectation is None else goal.expectation.rule(profile)
        if self.rule is not None:
            self._at = jax.jit(lambda step: value_and_jacobian(self.rule.logliks, step))  # type: ignore[union-attr]
            self.at_estimate = self._at(profile.origin)
            self.support_moves = not profile.problem.coordinates.distribution(
                profile.base, profile.problem.units.x
            ).unbounded

    def root(self, point: Point) -> Array:
        return jnp.sign(point.offset[0]) * jnp.sqrt(2 * jnp.maximum(point.fall, 0))

    def correction(self, point: Point) -> Array:
        """r* - r, or NaN."""
        if self.rule is None:
            return jnp.zeros(())
        (own, scores), (there, other_scores) = self.at_estimate, self._at(point.step)
        is_real = jnp.isfinite(own + there + jnp.sum(scores + other_scores, 1))
        weights, fall = self.rule.weights, jnp.where(is_real, own - there, 0)
        if self.support_moves:
            excess = fall / (_FAR_OUT * jnp.sqrt(self.rule.units_in_each) * (1 + point.fall / 2))
            weights = weights * jnp.exp(-(jnp.maximum(excess, 0) ** 4))[:, None]
        q, information, cross = (
            crossproducts(weights, jnp.where(is_real[:, None], part, 0))
            for part in (fall[:, None], scores, other_scores)
        )
        normal, r, standard = point.normals[0], self.root(point), inverse(information)
        u = -jnp.sum(normal * matvec(inverse(cross), q[:, 0])) * determinant(standard @ cross)
        across = determinant(point.inverse * self.profile.weight) / jnp.sum(normal * matvec(point.inverse, normal))
        u *= jnp.sqrt(determinant(self.profile.top.curvature / self.profile.weight) * across)
        found = jnp.log(u / r) / r
        return jnp.where(self.is_regular & jnp.isfinite(found), found, jnp.nan)

    def aim(self, target: Array, new: Point, old: Point, last: Aim) -> Aim:
        """Newton's step towards a value of the root. The slope of the correction is that of a secant."""
        r, own, before, offset = self.root(new), self.correction(new), last.memory[0], new.offset[0]
        correction = jnp.where(jnp.isnan(own), before, own)
        bend = jnp.where(old.offset[0] == 0, 0, jnp.nan_to_num((correction - before) / (offset - old.offset[0])))
        slope, miss = new.steepness[0] / r, target - r - correction
        slope += jnp.clip(bend, -slope / 2, slope)
        move = jnp.where((slope > 0) & (slope < jnp.inf), miss / slope, jnp.sign(miss) * 1e3)
        crosses = jnp.abs(offset + move) < _NEAR_ZERO
        is_last = crosses & (jnp.abs(offset) < 3 * _NEAR_ZERO)
        move = jnp.where(crosses & ~is_last, jnp.sign(offset) * 2 * _NEAR_ZERO - offset, move)
        tolerance = jnp.where(is_last, jnp.inf, Aim._field_defaults["tolerance"])
        return Aim(miss[None], move[None], tolerance, (correction, jnp.isnan(own)))

    def found(self, value: Array, is_open: Array, is_plain: Array) -> Found:
        plan = (False, False) if self.rule is None else (self.rule.at_failures, self.rule.by_clock)
        value, is_open = jnp.where(self.failed, jnp.nan, value), is_open & ~self.failed
        return Found(value, is_open, is_plain, jnp.asarray(plan[0]), jnp.asarray(plan[1]), self.profile.status)


def limits(model: Model, options: tuple[Goal, Estimate], sample: Sample) -> Found:
    """The values at which the root reaches its targets. Where it never does, the limit is the end of the range."""
    (goal, estimate), roots = options, _Roots(model, *options, sample)

    def limit(lane: tuple[Array, Array]) -> tuple[Array, Array, Array]:
        target, number = lane
        centre, error = estimate.value[number], estimate.scale[number]
        move = jnp.sign(target) * jnp.maximum(jnp.abs(target), 2 * _NEAR_ZERO)
        end = roots.profile.follow(
            lambda theta: roots.distance(theta)[number][None] / error,
            Aim(target[None], move[None], memory=(jnp.zeros(()), jnp.array(False))),
            lambda *points: roots.aim(target, *points),
            roots.failed | ~jnp.isfinite(centre),
        )
        reached = centre + error * expanded(end.point.offset + end.arrived * end.aim.move)[0]
        value = jnp.where(end.arrived | end.bounded | jnp.isnan(centre), reached, target * jnp.inf)
        return value, ~end.arrived & ~jnp.isnan(centre), end.arrived & end.aim.memory[1]

    size = len(estimate.value)
    found = lax.map(limit, (jnp.repeat(goal.target, size), np.tile(np.arange(size), 2)))
    return roots.found(*(part.reshape(2, size) for part in found))


def root(model: Model, options: tuple[Goal, Estimate], sample: Sample) -> Found:
    """The root at a value. If the profile ends before it, this is the largest root on the way, as the limits imply."""
    (goal, estimate), roots = options, _Roots(model, *options, sample)
    errors = matvec(estimate.scale, goal.target - estimate.value)

    def at(errors: Array) -> tuple[Array, Array, Array]:
        skip = roots.failed | ~jnp.isfinite(errors).all()
        end = roots.profile.at(lambda theta: matvec(estimate.scale, roots.distance(theta)), errors, skip)
        fall = jnp.where(end.arrived, end.point.fall + jnp.sum(end.point.steepness * end.aim.move), end.deepest)
        correction = roots.correction(end.point)
        plain = jnp.where(errors[0] < 0, -1, 1) * jnp.sqrt(2 * jnp.maximum(fall, 0))
        value = jnp.where(skip, jnp.nan, plain + jnp.nan_to_num(correction))
        return value, ~end.arrived & ~skip, jnp.isnan(correction) & ~skip

    if goal.expectation is None:
        return roots.found(*at(errors))
    is_near = jnp.abs(errors[0]) < _NEAR_ZERO
    values, is_open, is_plain = lax.map(at, jnp.where(is_near, np.array([[-_NEAR_ZERO], [_NEAR_ZERO]]), errors))
    value = values.mean() + is_near * (values[1] - values[0]) * errors[0] / (2 * _NEAR_ZERO)
    return roots.found(value, is_open.any(), is_plain.any())
