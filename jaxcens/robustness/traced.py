"""The root of a system under jit, vmap and grad.

`system.solve` finds the same one on the host, with less to compile.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from ..fitting.functional import Functional, Setting
from ..numerics.implicit import implicit
from ..numerics.limits import HUGE
from ..numerics.linalg import free_inverse
from ..numerics.pytree import loop, replace, select
from ..numerics.roots import value_and_jacobian
from ..numerics.types import Array
from .system import CONVERGED, MOST_HALVINGS, MOST_ROUNDS, NEAR_ENOUGH, System

_QUADRATURE_TOLERANCE = 1e-6
"""The relative tolerance between two quadrature rules. If they differ by more, the integrand has a kink."""


class _Search(NamedTuple):
    point: Array
    inverse: Array
    step: Array
    halvings: Array
    rounds: Array


def solve_traced(functional: Functional, setting: Setting) -> tuple[System, Array]:
    """The system at its root, and the inverse of its Jacobian. Theta and the inverse are NaN if no root was found."""
    fixed = lax.stop_gradient((functional, setting))
    theta = fixed[0].start(fixed[1])
    start = System(fixed[0], fixed[1].problem, fixed[1].quadrature, theta, np.zeros(0))
    nuisance = fixed[0].solve_nuisance(
        theta, fixed[1], lambda guess: replace(start, nuisance=guess).mean()[: len(theta) + len(guess)]
    )
    system = System(functional, setting.problem, setting.quadrature, theta, nuisance)
    root, found, _ = implicit(_newton, lambda point, _, data: _own_mean(data, point), lambda *_: ())(system)
    system = _at(system, root)
    jacobian = system.jacobian()
    inverse = _inverse(system, jacobian)
    if (other := functional.on_other_panels(setting.quadrature)) is not None:
        check = lax.stop_gradient(replace(system, functional=other))
        misfit = lax.stop_gradient(inverse) @ jnp.column_stack([check.jacobian() - jacobian, check.mean()])
        found &= jnp.max(jnp.abs(misfit)) < _QUADRATURE_TOLERANCE
    spoilt = jnp.where(found, 1, jnp.nan)  # multiplying by NaN makes the derivatives NaN too
    return replace(system, theta=system.theta * spoilt), inverse * spoilt


def _at(system: System, point: Array) -> System:
    return replace(system, theta=point[: len(system.theta)], nuisance=point[len(system.theta) :])


def _own_mean(system: System, point: Array) -> Array:
    """The means of the estimator's own equations. A parameter at a bound gets an equation that holds it there."""
    moved = _at(system, point)
    return jnp.where(_free(moved, len(point)), moved.mean()[: len(point)], point - lax.stop_gradient(point))


def _free(system: System, size: int) -> Array:
    return jnp.append(system.place().free, np.ones(size - len(system.theta), bool))


def _inverse(system: System, jacobian: Array) -> Array:
    return free_inverse(jacobian, _free(system, len(jacobian)))


def _newton(system: System) -> tuple[Array, Array, tuple[()]]:
    """Newton's method. A step is halved until the next one, by the same Jacobian, would be shorter."""

    def advance(last: _Search) -> _Search:
        trial = last.point + 0.5**last.halvings * last.step
        value, jacobian = value_and_jacobian(lambda point: _own_mean(system, point), trial)
        inverse = free_inverse(jacobian, None)
        shorter = jnp.linalg.norm(last.inverse @ value) < jnp.linalg.norm(last.step)
        accept = (last.rounds == 0) | (shorter & (jnp.max(jnp.abs(value)) < HUGE))
        moved = _Search(trial, inverse, -inverse @ value, 0 * last.halvings, last.rounds + 1)
        return select(accept, moved, last._replace(halvings=last.halvings + 1))

    def length(search: _Search) -> Array:
        return jnp.linalg.norm(search.step) / (1 + jnp.linalg.norm(search.point))

    def running(search: _Search) -> Array:
        unfinished = (length(search) >= CONVERGED) & (search.halvings < MOST_HALVINGS) & (search.rounds < MOST_ROUNDS)
        return (search.rounds == 0) | unfinished

    start = jnp.append(system.theta, system.nuisance)
    last = loop(running, advance, _Search(start, jnp.eye(len(start)), 0 * start, jnp.array(0), jnp.array(0)))
    return last.point + last.step, length(last) < NEAR_ENOUGH, ()
