"""The minimum of any objective and the root of any equation, over the working parameters of any problem.

Nothing is known of the size of such a function, so each solver first measures it at the start. The answer then does
not depend on the unit of the times, nor on a factor in front of the function.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..numerics import newton
from ..numerics.linalg import free_inverse, inverse, restricted
from ..numerics.pytree import loop
from ..numerics.roots import SystemRoot, solve_system, value_and_jacobian
from ..numerics.types import Array, Flag
from .problems.general import Problem

_PROBE = 0.1
"""The step, in the law's own spread, over which the curvature of an objective is measured."""
_SAME_DEPTH = 1e-9
"""The relative margin by which a later start must beat an earlier one, so that rounding does not decide."""
_PASSES = 2
"""A start that a wild unit dominates misjudges the curvature, so it is measured again where the first pass ended."""


class Minimum(NamedTuple):
    theta: Array
    value: Array
    found: Array
    """Whether it is an isolated local minimum."""


def minimise(problem: Problem, objective: Callable[[Array], Array], start: Array) -> Minimum:
    """The local minimum that Newton's method reaches from a start, within the bounds."""
    lower, upper = problem.bounds()
    around = _PROBE * np.vstack([np.zeros(problem.size), np.eye(problem.size), -np.eye(problem.size)])

    def descend(last: Minimum, _: None) -> tuple[Minimum, None]:
        origin, sizes = last.theta, problem.coordinates.step_sizes(last.theta)
        values = jax.vmap(objective)(jnp.clip(origin + around * sizes, lower, upper))
        changes = jnp.abs(values[1:] - values[0]) / _PROBE**2
        scale = jnp.mean(jnp.where(jnp.isfinite(changes), changes, 0))
        scale = jnp.where(scale > 0, scale, 1)
        best = newton.maximise_from(lambda t: -objective(t) / scale, origin, sizes, jnp.ones(()), bounds=(lower, upper))
        return Minimum(best.point, -best.value * scale, best.outcome == newton.Outcome.CONVERGED), None

    return lax.scan(descend, Minimum(start, jnp.array(jnp.inf), jnp.array(False)), length=_PASSES)[0]


def lowest_minimum(problem: Problem, objective: Callable[[Array], Array], starts: Array) -> Minimum:
    """The lowest minimum that is reached from the starts, one in each row; or else the first search's end."""
    found = lax.map(lambda start: minimise(problem, objective, start), starts)
    handicap = _SAME_DEPTH * jnp.abs(found.value) * np.arange(len(starts))
    best = jnp.argmin(jnp.where(found.found, found.value + handicap, jnp.inf))
    return jax.tree.map(lambda values: values[best], found)


Linearised = Callable[[Array], tuple[Array, Array]]
"""Gives an equation and its Jacobian."""


def linearised(equation: Callable[[Array], Array]) -> Linearised:
    return jax.jit(functools.partial(value_and_jacobian, equation))


def root_from(
    problem: Problem,
    linearise: Linearised,
    start: Array,
    response: Array,
    *,
    basis: Array | None = None,
    longest: float = 1.0,
    limit: int = 200,
    skip: Flag = False,
) -> SystemRoot:
    """The root that is reached from one start. See `first_root` for the `response`.

    The search follows the equation's flow along the columns of `basis`, in which the Jacobian should be about
    symmetric. By default, and if there are bounds, those are the parameters themselves.
    """
    bounds, sizes = problem.bounds(), problem.coordinates.step_sizes(start)
    along = jnp.diag(sizes) if basis is None or problem.free(start) is not None else basis
    back = inverse(along)

    def evaluate(theta: Array) -> tuple[Array, Array]:
        value, jacobian = linearise(theta)
        free = ~newton.active_set(theta, value, bounds)
        factor = back @ free_inverse(response, free)
        return factor @ value, factor @ jacobian @ along - jnp.diag(~free)

    def move(theta: Array, step: Array) -> Array:
        step = along @ step
        return jnp.clip(theta + step / jnp.maximum(1, jnp.max(jnp.abs(step / sizes)) / longest), *bounds)

    root = solve_system(evaluate, start, move=move, skip=skip, limit=limit, noise=problem.noise(start))
    return root._replace(jacobian=restricted(response, problem.free(root.x)) @ along @ root.jacobian @ back)


class Root(NamedTuple):
    theta: Array
    found: Array
    """Whether it is an isolated root."""
    attempts: Array


def first_root(problem: Problem, equation: Callable[[Array], Array], starts: Array, response: Array) -> Root:
    """The root that is reached from the first start that reaches one.

    The equation is multiplied by the inverse of a matrix M that is about minus its Jacobian. That makes it point
    towards the root, whatever the order, the signs and the sizes of its entries.

    Args:
        problem: gives the bounds and the scale of a step.
        equation: a vector for each theta.
        starts: one in each row.
        response: M for a first attempt from the first start. It should point the right way even far from the root.
            Further attempts, one from each start, take M from the Jacobian there.
    """
    linearise = linearised(equation)

    def attempt(last: Root) -> Root:
        start = starts[jnp.maximum(last.attempts - 1, 0)]
        matrix = jnp.where(last.attempts == 0, response, -linearise(start)[1])
        return Root(*root_from(problem, linearise, start, matrix)[:2], last.attempts + 1)

    first = Root(starts[0], jnp.array(False), jnp.array(0))
    return loop(lambda last: ~last.found & (last.attempts <= len(starts)), attempt, first)
