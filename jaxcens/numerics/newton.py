"""Maximisation by safeguarded Newton steps, which also tells a maximum from a supremum at infinity."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp

from .linalg import matvec, positive_inverse, restricted
from .pytree import batched_like, loop, select
from .types import Array, Flag, PyTree

_LINEAR_RATE = 0.05
"""The ratio of one Newton decrement to the one before, above which convergence is linear and not quadratic."""
_LONGEST_STEP = 8
"""The longest step to try, as a multiple of the size of the point, 1 + max |x|."""
_SHORTEST_FRACTION = 1e-18
"""The smallest fraction of a Newton step to try. A smaller one changes nothing in float64."""
_ROUNDING, _MOST_NOISE = 2e-15, 1e-3
"""The relative rounding error of a point, ten units in the last place; and the most that `least_step` may give.

That bound keeps a spread which collapses from being taken for convergence.
"""


class Derivatives(NamedTuple):
    value: Array
    gradient: Array
    curvature: Array
    """Minus the Hessian."""


class Outcome(IntEnum):
    RUNNING = -1
    CONVERGED = 0
    STALLED = 1
    UNBOUNDED = 2


class Maximum(NamedTuple):
    point: Array
    value: Array
    inverse: Array
    """The inverse of minus the Hessian; zero for the coordinates that a bound holds."""
    outcome: Array


class Leash(NamedTuple):
    """Limits on a search over a function that is far from concave."""

    longest: Array | float
    """The most that one step may change a coordinate. A longer one could leap over the nearest maximum."""
    has_escaped: Callable[[Array], Flag]
    """Tells whether a point is so far out that the search should end as UNBOUNDED."""


class _Iterate(NamedTuple):
    """A point that has been evaluated, with its Newton step and its Newton decrement, step · gradient."""

    point: Array
    value: Array
    step: Array
    inverse: Array
    decrement: Array
    min_pivot_ratio: Array
    note: PyTree


class _Search(NamedTuple):
    """The state of the loop of `maximise_noting`."""

    best: _Iterate
    fraction: Array
    """The fraction of the best point's Newton step to try next."""
    rounds: Array
    outcome: Array


class _Tolerances(NamedTuple):
    converged: float
    """The Newton decrement, per unit of weight, below which the search has converged."""
    flat: float
    """The Newton decrement, per unit of weight, below which the search ends if the decrement falls only slowly."""
    singular: float
    """The ratio of a pivot to its diagonal entry below which the curvature counts as singular."""
    still: float
    """Where the function is flat, a relative step longer than this means that the supremum is at infinity."""
    last_step: float
    """The longest relative step at convergence.

    The curvature is taken one step before the end, so that step must be short even where the function is flat.
    """
    slack: float
    """A loss of this share of the value is rounding, and does not reject a step."""
    runaway: float
    """The size beyond which a point is taken to be on its way to infinity."""


_TOLERANCES = {
    "float64": _Tolerances(
        converged=1e-16, flat=1e-13, singular=1e-13, still=1e-5, last_step=5e-7, slack=1e-11, runaway=1e10
    ),
    "float32": _Tolerances(
        converged=1e-9, flat=1e-6, singular=1e-5, still=3e-3, last_step=3e-3, slack=1e-4, runaway=1e4
    ),
}


def derivatives(function: Callable[[Array], Array]) -> Callable[[Array], Derivatives]:
    """Make a function that gives the value, gradient and curvature of a scalar function, by autodiff."""

    def gradient(point: Array) -> tuple[Array, tuple[Array, Array]]:
        value, slope = jax.value_and_grad(function)(point)
        return slope, (value, slope)

    def evaluate(point: Array) -> Derivatives:
        hessian, (value, slope) = jax.jacfwd(gradient, has_aux=True)(point)
        return Derivatives(value, slope, -hessian)

    return evaluate


def damped(evaluate: Callable[[Array], Derivatives], damping: Array) -> Callable[[Array], Derivatives]:
    """The same derivatives, with a multiple of the gradient's length added to the curvature (Mishchenko, 2023).

    Newton's steps then follow the gradient, for about 1 / damping, wherever the function's own curvature is no guide.
    """

    def with_damping(point: Array) -> Derivatives:
        value, gradient, curvature = evaluate(point)
        added = damping * jnp.max(jnp.abs(gradient)) * jnp.eye(len(point))
        return Derivatives(
            value, gradient, jnp.where(damping > 0, jnp.nan_to_num(curvature, False, 0, 0, 0) + added, curvature)
        )

    return with_damping


def first_highest(heights: Array) -> Array:
    """The first index at which the greatest height is reached, up to rounding.

    Searches that end at one maximum stop at slightly different places. Rounding must not choose among them, or the
    standard errors would differ from one device to the next.
    """
    top = jnp.max(heights)
    return jnp.argmax(heights >= top - _TOLERANCES["float64"].slack * (1 + jnp.abs(top)))


def least_step(point: Array, sizes: Array) -> Array:
    """The smallest step, in units of `sizes`, that is not lost in rounding. It matters far from the origin."""
    return jnp.fmin(_ROUNDING * jnp.max(jnp.abs(point / sizes)), _MOST_NOISE)


def active_set(point: Array, gradient: Array, bounds: tuple[Array, Array]) -> Array:
    """Which coordinates to hold fixed: those on a bound whose gradient does not point inwards.

    If there is any, coordinates with a finite lower bound and a gradient of exactly zero are held too, since the one on
    its bound has left them without effect.
    """
    pressed = ((point <= bounds[0]) & (gradient <= 0)) | ((point >= bounds[1]) & (gradient >= 0))
    return pressed | (pressed.any() & (gradient == 0) & jnp.isfinite(bounds[0]))


def maximise(
    evaluate: Callable[[Array], Derivatives],
    start: Array,
    weight: Array,
    *,
    bounds: tuple[Array, Array] | None = None,
    skip: Flag = False,
    limit: int | Array = 200,
    leash: Leash | None = None,
) -> Maximum:
    """Maximise a smooth function whose parameters are of order one.

    Each round costs one evaluation, and a step that loses ground is halved. Near a maximum the Newton
    decrement falls quadratically. When the supremum is at infinity the gradient also vanishes, but the
    decrement falls by a constant factor while the steps stay long; that is reported as UNBOUNDED.

    Args:
        evaluate: the derivatives at a point.
        start: where to begin; the function must be finite there.
        weight: the rough size of the curvature, such as a number of observations. It scales the tolerances.
        bounds: lower and upper limits, kept by projection.
        skip: do nothing, so that a hopeless problem does not hold back the others under vmap.
        limit: the most evaluations.
        leash: limits on the steps and on how far to go, for a function that is far from concave.
    """
    return maximise_noting(lambda point: (evaluate(point), None), start, weight, bounds, skip, limit, None, leash)[0]


def maximise_from(
    function: Callable[[Array], Array],
    origin: Array,
    sizes: Array,
    weight: Array,
    *,
    bounds: tuple[Array, Array] | None = None,
    skip: Flag = False,
    limit: int | Array = 200,
    leash: Leash | None = None,
) -> Maximum:
    """`maximise`, for parameters that are not of order one. `sizes` has the size of a fair step in each."""
    room = None if bounds is None else ((bounds[0] - origin) / sizes, (bounds[1] - origin) / sizes)

    def place(step: Array) -> Array:
        point = origin + step * sizes
        if bounds is None or room is None:
            return point
        # A parameter on its bound must be exactly on it, to be known as held.
        exact = jnp.where(step <= room[0], bounds[0], jnp.where(step >= room[1], bounds[1], point))
        return jax.lax.stop_gradient(exact) + (point - jax.lax.stop_gradient(point))

    held = leash and Leash(leash.longest, lambda step: leash.has_escaped(place(step)))
    evaluate = derivatives(lambda step: function(place(step)))
    start, noise = jnp.zeros_like(origin), least_step(origin, sizes)
    found = maximise_noting(lambda step: (evaluate(step), None), start, weight, room, skip, limit, None, held, noise)[0]
    return found._replace(point=place(found.point), inverse=found.inverse * sizes * sizes[:, None])


def maximise_noting(
    evaluate: Callable[[Array], tuple[Derivatives, PyTree]],
    start: Array,
    weight: Array,
    bounds: tuple[Array, Array] | None,
    skip: Flag,
    limit: int | Array,
    note: PyTree,
    leash: Leash | None = None,
    noise: Array | float = 0.0,
) -> tuple[Maximum, PyTree]:
    """`maximise`, for a function that gives further results. It returns the maximum, and those at the best point.

    `note` has the shapes of those results. They are from one very short step before the maximum, as its value is.
    """
    tolerance = _TOLERANCES[start.dtype.name]

    def confine(point: Array) -> Array:
        return point if bounds is None else jnp.clip(point, *bounds)

    def examine(point: Array) -> _Iterate:
        (value, gradient, curvature), note = evaluate(point)
        if bounds is None:
            inverse, min_pivot_ratio = positive_inverse(curvature)
        else:
            free = ~active_set(point, gradient, bounds)
            inverse, min_pivot_ratio = positive_inverse(restricted(curvature, free))
            inverse = jnp.where(free & free[:, None], inverse, 0)
        step = matvec(inverse, gradient)
        return _Iterate(point, value, step, inverse, jnp.sum(step * gradient), min_pivot_ratio, note)

    def advance(last: _Search) -> _Search:
        old, fraction, rounds = last.best, last.fraction, last.rounds
        new = examine(confine(old.point + fraction * old.step))
        slack = tolerance.slack * (weight + jnp.abs(old.value))
        accept = (new.value >= old.value - slack) & jnp.isfinite(new.value + new.decrement)
        size = 1 + jnp.max(jnp.abs(new.point))
        length = jnp.max(jnp.abs(new.step)) / size
        flat = (new.decrement < tolerance.flat * weight) & (new.decrement > _LINEAR_RATE * old.decrement)
        still = length < tolerance.still + noise
        converged = (length < tolerance.last_step + noise) & (new.decrement < (tolerance.converged + noise**2) * weight)
        settled = accept & (flat | converged)
        singular = jnp.abs(new.min_pivot_ratio) < tolerance.singular
        escaped = accept & (size > jnp.where(singular, tolerance.runaway**0.5, tolerance.runaway))
        first_try = jnp.minimum(1, _LONGEST_STEP / length)
        if leash is not None:
            escaped |= accept & leash.has_escaped(new.point)
            first_try = jnp.minimum(1, leash.longest / (length * size))
        outcome = jnp.where((rounds >= limit) | (fraction < _SHORTEST_FRACTION), Outcome.STALLED, Outcome.RUNNING)
        outcome = jnp.where(settled, jnp.where(new.min_pivot_ratio > 0, Outcome.CONVERGED, Outcome.STALLED), outcome)
        outcome = jnp.where(escaped | (settled & (singular | ~still)), Outcome.UNBOUNDED, outcome)
        fraction = jnp.where(accept, first_try, fraction * jnp.where(rounds > 1, 0.5, 0))
        return _Search(select(accept, new, old), fraction, rounds + 1, outcome.astype(jnp.int32))

    # The first round evaluates the start itself, so that `evaluate` is compiled only once.
    zero = jnp.zeros((), start.dtype)
    blank = _Iterate(start, zero - jnp.inf, zero * start, jnp.diag(zero * start), zero + jnp.inf, zero, note)
    outcome = jnp.where(skip, Outcome.STALLED, Outcome.RUNNING).astype(jnp.int32)
    first = _Search(blank, zero + 1, jnp.array(1), outcome)
    done = loop(lambda search: search.outcome == Outcome.RUNNING, advance, batched_like(outcome < 0, first))
    last = done.best
    point = jnp.where(done.outcome == Outcome.CONVERGED, confine(last.point + last.step), last.point)
    return Maximum(point, last.value, last.inverse, done.outcome), last.note
