"""Roots of scalar functions and of small systems."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from .linalg import inverse, matvec
from .pytree import select


def slope(function: Callable[[Array], Any], x: Array) -> tuple[Any, Any]:
    """The value and the derivative of an elementwise function."""
    return jax.jvp(function, (x,), (jnp.ones_like(x),))


def find_root(
    function: Callable[[Array], Array], start: Any, scale: Any = 1.0, low: Any = -jnp.inf, high: Any = jnp.inf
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


def limited_root(function: Callable[[Array], Array], start: Array, low: Any, high: Any) -> tuple[Array, Array]:
    """`find_root` between finite limits, and whether it is a root. If not, it carries no gradient."""
    root = find_root(function, start, 1.0, low, high)
    margin = 1e-11 * (1 + jnp.abs(root))
    exists = (root > low + margin) & (root < high - margin)
    return jnp.where(exists, root, lax.stop_gradient(root)), exists


def bracketed_root(
    function: Callable[[Array], Array], start: Array, scale: Any, low: Any = -jnp.inf, high: Any = jnp.inf
) -> Array:
    """`find_root` without derivatives."""

    def advance(state: tuple) -> tuple:
        x, low, high, reach, previous, rounds, done = state
        value, gain = slope(function, x)
        low, high = jnp.where(value < 0, x, low), jnp.where(value > 0, x, high)
        newton = jnp.where(value == 0, 0, -value / gain)
        enclosed = jnp.isfinite(high - low)
        inside = (x + newton >= low) & (x + newton <= high) & (jnp.isfinite(gain) | (value == 0))
        trusted = inside & (jnp.abs(newton) <= jnp.minimum(0.7 * previous, reach))
        step = jnp.where(trusted, newton, jnp.where(enclosed, (low + high) / 2 - x, -jnp.sign(value) * reach))
        step = jnp.where(jnp.isnan(value), jnp.nan, step)
        small = ~(jnp.abs(step) > 1e-14 * (scale + jnp.abs(x)))
        reach = jnp.where(trusted | enclosed, reach, 2 * reach)
        return jnp.where(done, x, x + step), low, high, reach, jnp.abs(step), rounds + 1, done | small

    full = jnp.zeros_like(start)
    state = (start, full + low, full + high, full + scale, full + jnp.inf, 0, full > 0)
    x, *_, done = lax.while_loop(lambda s: ~jnp.all(s[6]) & (s[5] < 250), advance, state)
    return jnp.where(done, x, jnp.nan)


def solve_system(
    evaluate: Callable[[Array], tuple[Array, Array]],
    start: Array,
    *,
    move: Callable[[Array, Array], Array] = jnp.add,
    skip: Array | bool = False,
    limit: int = 200,
) -> tuple[Array, Array]:
    """A stable zero of the flow dx/dt = F(x), by pseudo-transient continuation.

    A step solves (damping |F| I - J) step = F. Far from the root it follows the flow, also where J is
    singular, as it is when every term of F is clipped. Near the root it is a Newton step.

    Args:
        evaluate: F and its Jacobian J at a point, in coordinates where both are of order one.
        start: where to begin.
        move: adds a step in those coordinates to a point.
        skip: do nothing.
        limit: the most evaluations.

    Returns:
        The root, and whether the iteration converged to one that is isolated.
    """
    identity = jnp.eye(len(start))

    def advance(state: tuple) -> tuple:
        (point, value, jacobian), step, damping, rounds, _ = state
        trial = move(point, step)
        new, new_jacobian = evaluate(trial)
        shrunk = jnp.sum(new**2) < jnp.sum(value**2)
        accept = (shrunk | (jnp.sum(new * step) > 0)) & jnp.isfinite(jnp.sum(new) + jnp.sum(new_jacobian))
        current = select(accept, (trial, new, new_jacobian), (point, value, jacobian))
        damping = jnp.where(accept, damping / 3, 8 * damping + 0.1)
        size = jnp.sqrt(jnp.sum(current[1] ** 2))
        step = matvec(inverse(damping * size * identity - current[2]), current[1])
        # Where the flow is unstable, the linear model would lead back against it.
        along = jnp.sum(step * current[1]) >= 0
        step = jnp.where(along, step, current[1] / ((1 + damping) * size + 1e-300))
        return current, step, damping, rounds + 1, (jnp.max(jnp.abs(step)) < 1e-9) & (size < 1e-8)

    blank = (start, jnp.full_like(start, jnp.inf), identity)
    state = (blank, jnp.zeros_like(start), 0.5, 0, jnp.asarray(skip))
    (point, _, jacobian), step, *_, done = lax.while_loop(
        lambda s: ~s[4] & (s[3] < limit) & (s[2] < 1e12), advance, state
    )
    isolated = jnp.sum(jnp.abs(inverse(jacobian))) < 1e7
    return move(point, step), done & isolated & ~jnp.asarray(skip)
