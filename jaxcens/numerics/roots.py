"""Roots of scalar functions and of small systems."""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax

from .limits import TINY
from .linalg import inverse, matvec
from .pytree import loop, select
from .types import Array, Flag, Scalar

T = TypeVar("T")

_ON_LIMIT = 1e-11
"""The relative distance from a limit within which a search is taken to have run into it, and found no root."""
_MAX_STEP_RATIO = 0.7
"""The largest ratio of a Newton step to the step before. With a longer step, bisection is faster."""
_STEP_TOLERANCE = 1e-14
"""The relative size of a step at which a scalar search has converged: a few rounding errors."""
_SHORT_STEP = 0.25
"""Where Newton's step is shorter than this share of the scale, a leap to enclose the root is shortened with it."""
_UNRESOLVED = 1e6
"""A bisection has reached rounding error when a step that should change the value by one part in so many does not."""
_MOST_ROUNDS = 250
"""The iteration limit of a scalar search: enough to double a step out to 1e30 and then bisect to the last digit."""
_ZERO_TOLERANCE = 1e-13
"""The size below which `middle_root` counts the value of a function of order one as zero."""
_SYSTEM_STEP, _SYSTEM_VALUE = 1e-9, 1e-8
"""The tolerances of `solve_system` for the step and for the norm of the function.

Convergence is quadratic, so taking one last step this short leaves only rounding error.
"""
_MOST_DAMPING = 1e12
"""The damping at which `solve_system` gives up, since its steps no longer move the point."""
_MAX_INVERSE_NORM = 1e7
"""The largest norm of the inverse Jacobian at an isolated root. Beyond it, the equation is flat in some direction."""


def value_and_derivative(function: Callable[[Array], T], x: Array) -> tuple[T, T]:
    """The value and the derivative of an elementwise function at x."""
    return jax.jvp(function, (x,), (jnp.ones_like(x),))


def value_and_jacobian(function: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    jacobian, value = jax.jacfwd(lambda point: (function(point),) * 2, has_aux=True)(x)
    return value, jacobian


def find_root(
    function: Callable[[Array], Array],
    start: Scalar,
    scale: Scalar = 1.0,
    low: Scalar = -jnp.inf,
    high: Scalar = jnp.inf,
) -> Array:
    """Where an elementwise function crosses zero upwards, differentiable in what the function closes over.

    It searches outwards from `start`, in steps that begin at `scale`, until the root is bracketed, then
    mixes Newton steps with bisection. Without a crossing it gives the limit `low` or `high` that it ran
    into, or NaN if that is infinite.
    """

    def solve(f: Callable[[Array], Array], x: Array) -> Array:
        return bracketed_root(f, x, *lax.stop_gradient((scale, low, high)))

    def divide(linear: Callable[[Array], Array], y: Array) -> Array:
        gain = linear(jnp.ones_like(y))
        return y / jnp.where(gain == 0, jnp.inf, gain)

    return lax.custom_root(function, jnp.asarray(start, float), solve, divide)


def limited_root(function: Callable[[Array], Array], start: Array, low: Scalar, high: Scalar) -> tuple[Array, Array]:
    """The result of `find_root` between finite limits, and whether it is a root. If not, it carries no gradient."""
    root = find_root(function, start, 1.0, low, high)
    margin = _ON_LIMIT * (1 + jnp.abs(root))
    exists = (root > low + margin) & (root < high - margin)
    return jnp.where(exists, root, lax.stop_gradient(root)), exists


class _Bracket(NamedTuple):
    """The state of a scalar search: the current point, and the interval in which the root must lie."""

    x: Array
    low: Array
    high: Array
    reach: Array
    """The longest step that is allowed while one end is still infinite."""
    last_step: Array
    last_value: Array
    rounds: Array
    done: Array


def bracketed_root(
    function: Callable[[Array], Array], start: Array, scale: Scalar, low: Scalar = -jnp.inf, high: Scalar = jnp.inf
) -> Array:
    """The search of `find_root`, without the rule that makes its result differentiable."""
    return root_with_slopes(functools.partial(value_and_derivative, function), start, scale, low, high)


def root_with_slopes(
    function: Callable[[Array], tuple[Array, Array]],
    start: Array,
    scale: Scalar,
    low: Scalar = -jnp.inf,
    high: Scalar = jnp.inf,
) -> Array:
    """`bracketed_root`, for a function that gives its own derivative beside its value."""

    def advance(last: _Bracket) -> _Bracket:
        x, reach = last.x, last.reach
        value, gain = function(x)
        low, high = jnp.where(value < 0, x, last.low), jnp.where(value > 0, x, last.high)
        newton = jnp.where(value == 0, 0, -value / gain)
        enclosed = jnp.isfinite(high - low)
        inside = (x + newton >= low) & (x + newton <= high) & (jnp.isfinite(gain) | (value == 0))
        trusted = inside & (jnp.abs(newton) <= jnp.minimum(_MAX_STEP_RATIO * last.last_step, reach))
        # Rounding error may stall Newton's steps just short of the root. A long leap would throw away their work.
        leap = -jnp.sign(value) * reach * jnp.where(inside, jnp.minimum(1, jnp.abs(newton) / _SHORT_STEP / scale), 1)
        step = jnp.where(trusted, newton, jnp.where(enclosed, (low + high) / 2 - x, leap))
        # Bisecting the rounding error of a noisy function would take some 50 rounds, for which a whole batch waits.
        should_have_changed = jnp.abs(newton) < last.last_step * jnp.where(enclosed, _UNRESOLVED, 2)
        is_noise = (value == last.last_value) & (gain > 0) & should_have_changed
        step = jnp.where(jnp.isnan(value), jnp.nan, jnp.where(is_noise, 0, step))
        small = ~(jnp.abs(step) > _STEP_TOLERANCE * (scale + jnp.abs(x)))
        reach = jnp.where(trusted | enclosed, reach, 2 * reach)
        moved = jnp.where(last.done, x, x + step)
        return _Bracket(moved, low, high, reach, jnp.abs(step), value, last.rounds + 1, last.done | small)

    full = jnp.zeros_like(start)
    first = _Bracket(start, full + low, full + high, full + scale, full + jnp.inf, full, jnp.array(0), full > 0)
    last = loop(lambda search: ~jnp.all(search.done) & (search.rounds < _MOST_ROUNDS), advance, first)
    return jnp.where(last.done, last.x, jnp.nan)


def middle_root(function: Callable[[Array], Array], start: Array, scale: Scalar) -> Array:
    """Where a function of order one falls through zero, or NaN. If it is zero on an interval, the middle of that."""
    levels = jnp.array([_ZERO_TOLERANCE, -_ZERO_TOLERANCE])
    return jnp.mean(bracketed_root(lambda t: levels - jax.vmap(function)(t), jnp.stack([start, start]), scale))


class _Point(NamedTuple):
    x: Array
    value: Array
    jacobian: Array


class _Flow(NamedTuple):
    """The state of the loop of `solve_system`."""

    at: _Point
    step: Array
    damping: Array
    rounds: Array
    done: Array


class SystemRoot(NamedTuple):
    x: Array
    found: Array
    """Whether the iteration converged to a root that is isolated."""
    jacobian: Array
    """The Jacobian at the last point evaluated, which at convergence is one very short step before x."""


def solve_system(
    evaluate: Callable[[Array], tuple[Array, Array]],
    start: Array,
    *,
    move: Callable[[Array, Array], Array] = jnp.add,
    skip: Flag = False,
    limit: int = 200,
    noise: Array | float = 0.0,
) -> SystemRoot:
    """A stable zero of the flow dx/dt = F(x), by pseudo-transient continuation.

    A step solves (damping |F| I - J) step = F. Far from the root it follows the flow, also where J is
    singular, as it is when every term of F is clipped. Near the root it is a Newton step.

    Args:
        evaluate: F and its Jacobian J at a point, in coordinates where both are of order one.
        start: where to begin.
        move: adds a step in those coordinates to a point.
        skip: do nothing.
        limit: the most evaluations.
        noise: the smallest step that is not lost in rounding error. It widens the tolerances.
    """
    identity = jnp.eye(len(start))

    def advance(last: _Flow) -> _Flow:
        trial = move(last.at.x, last.step)
        new = _Point(trial, *evaluate(trial))
        shrunk = jnp.sum(new.value**2) < jnp.sum(last.at.value**2)
        finite = jnp.isfinite(jnp.sum(new.value) + jnp.sum(new.jacobian))
        accept = (shrunk | (jnp.sum(new.value * last.step) > 0)) & finite
        at = select(accept, new, last.at)
        # The damping rises faster than it falls, so that a step that fails is not tried again at once.
        damping = jnp.where(accept, last.damping / 3, 8 * last.damping + 0.1)
        size = jnp.sqrt(jnp.sum(at.value**2))
        step = matvec(inverse(damping * size * identity - at.jacobian), at.value)
        # Where the flow is unstable, the linear model would lead back against it.
        step = jnp.where(jnp.sum(step * at.value) >= 0, step, at.value / ((1 + damping) * size + TINY))
        done = (jnp.max(jnp.abs(step)) < _SYSTEM_STEP + noise) & (size < _SYSTEM_VALUE + 10 * noise)
        return _Flow(at, step, damping, last.rounds + 1, done)

    blank = _Point(start, jnp.full_like(start, jnp.inf), identity)
    first = _Flow(blank, jnp.zeros_like(start), jnp.array(0.5), jnp.array(0), jnp.asarray(skip))
    last = loop(lambda flow: ~flow.done & (flow.rounds < limit) & (flow.damping < _MOST_DAMPING), advance, first)
    isolated = jnp.sum(jnp.abs(inverse(last.at.jacobian))) < _MAX_INVERSE_NORM
    return SystemRoot(move(last.at.x, last.step), last.done & isolated & ~jnp.asarray(skip), last.at.jacobian)
