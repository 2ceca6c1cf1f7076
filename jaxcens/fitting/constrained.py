"""The maximum of the likelihood at given values of a quantity. Profile limits, tests and r* all rest on it.

Let t(theta) measure the quantity from its estimate, in about standard errors. The maximum of

    log-likelihood - STIFFNESS (t - anchor)² / 2

is a free one, which Newton's method finds as it does the fit. It is also exactly the maximum of the log-likelihood at
whatever value t has there. So moving the anchor traces the profile, and `follow` moves it until t, or a statistic,
reaches its goal. It goes out from the estimate in moderate steps, and so keeps to the estimate's own local maximum.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..numerics import newton
from ..numerics.linalg import matvec, positive_inverse, sandwich
from ..numerics.pytree import batched_like, loop, select
from ..numerics.roots import value_and_jacobian
from ..numerics.types import Array, Flag
from .problems.general import Problem
from .problems.search import has_escaped

STIFFNESS = 8.0
"""More than a profile is ever convex. A far stiffer penalty would make a narrow valley, where Newton's steps crawl."""
_LINEAR_RANGE = 4.0
"""Beyond so many standard errors t grows as a logarithm, so that a few steps reach a far limit."""
_ENDLESS_OFFSET, _ENDLESS_ANCHOR = _LINEAR_RANGE * np.arcsinh(1e6 / _LINEAR_RANGE), 1e7
"""A path ends a million standard errors out, or where even this anchor no longer moves the quantity."""
_MOST_EVALUATIONS, _MOST_ROUNDS, _MOST_REJECTIONS = 80, 60, 12
_ON_A_PLATEAU, _STALLED_AT_THE_TOP = 1e-3, 1e-8
"""The Newton decrements below which a search has the greatest value, if it ran towards a limit or if it stalled."""
_SMALLER_MISS = 0.7
"""A step past the goal is kept only if it leaves less than this share of the distance."""
_CLOSE_ENOUGH, _STEEP = 5e-6, 10.0
"""The longest last move of t, which is taken along the tangent; and the steepness beyond which it must be shorter."""
_NUDGE = 0.05
"""A working parameter of zero may be a point of symmetry, as a fraction of 1 is. No step would lead away from that."""
_NEAR_GOAL = 1e-2
"""The most that a goal may be missed by where rounding has stopped the path, as it does on a plateau."""


def compressed(errors: Array) -> Array:
    """t, for a distance from the estimate in standard errors."""
    return _LINEAR_RANGE * jnp.arcsinh(errors / _LINEAR_RANGE)


def expanded(offset: Array) -> Array:
    """The inverse of `compressed`."""
    return _LINEAR_RANGE * jnp.sinh(offset / _LINEAR_RANGE)


class Point(NamedTuple):
    """The maximum of the likelihood at one value of t, which may be a vector."""

    step: Array
    """From the estimate, as `Profile.working` takes it."""
    offset: Array
    """The value of t."""
    anchor: Array
    fall: Array
    """By how much the log-likelihood lies below that at the estimate."""
    normals: Array
    """The derivatives of t by the step."""
    inverse: Array
    """The inverse of minus the Hessian of the penalised log-likelihood."""

    @property
    def steepness(self) -> Array:
        """The derivative of `fall` by t, which is Lagrange's multiplier."""
        return STIFFNESS * (self.anchor - self.offset)


class Aim(NamedTuple):
    """How far a point is from the goal."""

    miss: Array
    """The goal less what has been reached, with the shape of t."""
    move: Array
    """The change of t that should close the gap."""
    tolerance: Array | float = _CLOSE_ENOUGH
    """The longest move that is taken without solving again."""
    memory: tuple[Array, ...] = ()
    """Whatever the next aim needs to know of this one."""


class End(NamedTuple):
    point: Point
    aim: Aim
    arrived: Array
    """Whether the goal lies at `aim.move` from the point. If not, the path ended there."""
    bounded: Array
    """Whether it ended because the quantity can go no further."""
    deepest: Array
    """The greatest fall on the way."""


class _Path(NamedTuple):
    point: Point
    aim: Aim
    start: Array
    """The last step that led to a proper maximum, and not towards a limit of the model."""
    fraction: Array
    deepest: Array
    rounds: Array
    rejections: Array


class Profile:
    """The likelihood of one sample around its maximum, which is given as `fit.theta`."""

    def __init__(self, problem: Problem, estimate: Array) -> None:
        units, coordinates = problem.units, problem.coordinates
        base, self.status = problem.solution_at(estimate)[:2]
        bounds = coordinates.bounds_for(units, units.count)
        self.problem, self.base = problem, base if bounds is None else jnp.clip(base, *bounds)
        self.sizes = coordinates.step_sizes(self.base) if problem.is_guided else np.ones(problem.size)
        self.room = bounds and ((bounds[0] - self.base) / self.sizes, (bounds[1] - self.base) / self.sizes)
        self._around = jax.jit(problem.loglik_around(self.base, units.count))
        self.origin, self.weight = jnp.zeros(problem.size), problem.effective_failures(units.count)
        self.top = self.loglik(self.origin)

    def working(self, step: Array) -> Array:
        """The problem's working parameters after a step from the estimate."""
        return self.problem.retract(self.base, step * self.sizes)

    def theta(self, step: Array) -> Array:
        return self.problem.to_model_parameters(self.working(step))

    def loglik(self, step: Array) -> newton.Derivatives:
        value, gradient, curvature = self._around(step * self.sizes)
        return newton.Derivatives(value, gradient * self.sizes, curvature * self.sizes * self.sizes[:, None])

    def _maximum(self, errors: Callable[[Array], Array], anchor: Array, start: Array) -> tuple[Point, Array, Array]:
        """The point for an anchor; whether it has the greatest value; and whether it is also a proper maximum."""

        def pull(step: Array) -> tuple[Array, tuple[Array, Array, Array]]:
            offset, normals = value_and_jacobian(lambda step: compressed(errors(self.theta(step))), step)
            gradient = STIFFNESS * jnp.sum((anchor - offset)[:, None] * normals, 0)
            return gradient, (gradient, offset, normals)

        def evaluate(step: Array) -> tuple[newton.Derivatives, tuple[Array, ...]]:
            own, (bend, (gradient, offset, normals)) = self.loglik(step), jax.jacfwd(pull, has_aux=True)(step)
            value = own.value - STIFFNESS / 2 * jnp.sum((offset - anchor) ** 2)
            total = newton.Derivatives(value, own.gradient + gradient, own.curvature - bend)
            return total, (step, total.gradient, offset, normals)

        leash = None
        if self.problem.is_guided:
            start += _NUDGE * (jnp.abs(self.working(start)) < _NUDGE**2)
            longest = 1 + jnp.max(jnp.abs(start)) / 2
            leash = newton.Leash(longest, lambda step: has_escaped(self.problem.coordinates, self.working(step)))
        blank = (start, start, anchor, anchor[:, None] * start)
        found, (step, gradient, offset, normals) = newton.maximise_noting(
            evaluate, start, self.weight, self.room, False, _MOST_EVALUATIONS, blank, leash
        )
        last = matvec(found.inverse, gradient)
        decrement, offset = jnp.sum(last * gradient), offset + jnp.sum(normals * last, 1)
        fall = self.top.value - found.value - decrement / 2 - STIFFNESS / 2 * jnp.sum((offset - anchor) ** 2)
        small = decrement < jnp.where(found.outcome == newton.Outcome.UNBOUNDED, _ON_A_PLATEAU, _STALLED_AT_THE_TOP)
        proper = found.outcome == newton.Outcome.CONVERGED
        point = Point(jnp.where(proper, found.point, step), offset, anchor, fall, normals, found.inverse)
        return point, (proper | small) & jnp.isfinite(fall), proper

    def follow(
        self, errors: Callable[[Array], Array], first: Aim, aim: Callable[[Point, Point, Aim], Aim], skip: Flag
    ) -> End:
        """Follow the profile from the estimate to a goal, or as far as it goes.

        Args:
            errors: for a value of theta, the quantity's distances from its estimate in standard errors, as a vector.
            first: the aim at the estimate.
            aim: gives the aim at a new point, from that point and from the last one with its aim.
            skip: do nothing.
        """
        identity = np.eye(len(first.miss))

        def has_arrived(point: Point, aim: Aim) -> Array:
            return jnp.max(jnp.abs(aim.move)) * (1 + jnp.max(jnp.abs(point.steepness)) / _STEEP) < aim.tolerance

        def running(path: _Path) -> Array:
            within = (jnp.abs(path.point.offset) < _ENDLESS_OFFSET) & (jnp.abs(path.point.anchor) < _ENDLESS_ANCHOR)
            hopeful = (path.rounds < _MOST_ROUNDS) & (path.rejections < _MOST_REJECTIONS)
            return ~skip & ~has_arrived(path.point, path.aim) & within.all() & hopeful

        def advance(path: _Path) -> _Path:
            old, reach = path.point, 2 + jnp.max(jnp.abs(path.point.offset)) / 2
            move = _shortened(path.aim.move, reach)
            response = jnp.where(
                path.deepest == -jnp.inf,
                identity * STIFFNESS / (1 + STIFFNESS),
                STIFFNESS * sandwich(old.normals, old.inverse),
            )
            change = matvec(positive_inverse(response + 1e-12 * identity)[0], move)
            change = _shortened(change, 2 * reach + jnp.max(jnp.abs(old.steepness)))
            new, settled, proper = self._maximum(errors, old.anchor + path.fraction * change, path.start)
            next_aim = aim(new, old, path.aim)
            miss, last_miss = next_aim.miss, path.aim.miss
            nearer = jnp.sum(miss**2) < _SMALLER_MISS**2 * jnp.sum(last_miss**2)
            accept = settled & (nearer | (jnp.sum(miss * last_miss) > 0) | has_arrived(new, next_aim))
            return _Path(
                *select(accept, (new, next_aim), (old, path.aim)),
                jnp.where(accept & proper, new.step, path.start),
                jnp.where(accept, jnp.minimum(2 * path.fraction, 1), path.fraction / 3),
                jnp.where(accept, jnp.maximum(path.deepest, new.fall), path.deepest),
                path.rounds + 1,
                path.rejections + ~accept,
            )

        zero, nought = jnp.zeros(()), jnp.zeros(len(identity))
        estimate = Point(self.origin, nought, nought, zero, jnp.outer(nought, self.origin), jnp.diag(self.origin))
        path = _Path(estimate, first, self.origin, zero + 1, zero - jnp.inf, jnp.array(0), jnp.array(0))
        path = loop(running, advance, batched_like(skip, jax.tree.map(jnp.asarray, path)))
        has_moved = path.deepest > -jnp.inf
        near = has_moved & (jnp.max(jnp.abs(jnp.append(path.aim.miss, path.aim.move))) < _NEAR_GOAL)
        bounded = jnp.max(jnp.abs(path.point.anchor)) >= _ENDLESS_ANCHOR
        arrived = (has_arrived(path.point, path.aim) | near) & ~skip
        return End(path.point, path.aim, arrived, bounded, jnp.maximum(path.deepest, 0))

    def at(self, errors: Callable[[Array], Array], goal: Array, skip: Flag) -> End:
        """The maximum where the quantity lies so many standard errors from its estimate."""
        offset = compressed(goal)
        return self.follow(errors, Aim(offset, offset), lambda new, *_: Aim(*[offset - new.offset] * 2), skip)


def _shortened(vector: Array, longest: Array) -> Array:
    """The vector, scaled down if need be so that no entry is longer."""
    return vector / jnp.maximum(jnp.max(jnp.abs(vector)) / longest, 1)
