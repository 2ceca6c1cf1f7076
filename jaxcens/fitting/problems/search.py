"""The maximum of a likelihood, by Newton's method from each of the starts that its model gives.

A likelihood that is far from concave may have several maxima, may rise towards a limit of the family, or may be
unbounded. Its model then guides the search with good starts, from which the steps are kept short. Otherwise the steps
are free, and are damped where they stall.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...models.coordinates import Coordinates
from ...numerics import newton
from ...numerics.linalg import sandwich
from ...numerics.pytree import batched_like, loop, select
from ...numerics.roots import value_and_jacobian
from ...numerics.types import Array, Flag
from ..observations import Units
from ..status import Status, first_fault

_LONGEST_STEP = 1.0
"""The longest step of a search, in units of the law's own spread."""
_MOST_EVALUATIONS, _MOST_UNGUIDED_EVALUATIONS = 150, 400
_DAMPING = np.array([0.0, 1.0, 0.0])
"""The damping in each attempt of a search that is not guided."""
_FAR_TAIL = 0.02
"""If a smaller share has failed, the maximum may lie far along a curved ridge. The search is then longer."""
SAME_HEIGHT = 1e-9
"""A relative margin. Among starts that reach one height to within it, the one that converged there is preferred."""
_LOWER_TAIL = -12.0
"""Under right truncation, a fit that gives every unit a lower log chance than this to be seen is running off."""


def limit_reached(coordinates: Coordinates, units: Units, theta: Array) -> Array:
    """The number, from 1, of the model's limit that a failed search was on its way to; or 0.

    Under right truncation, the number after the last means that the scale was growing.
    """
    model = coordinates.model
    values = coordinates.watched(theta)
    near = [limit.passed(values, limit.near) if limit.block in values else False for limit in model.limits]
    if units.window is not None:
        chance = units.window.loglik(coordinates.distribution(theta, units.x))
        near.append(jnp.all((chance < _LOWER_TAIL) | (units.count == 0)))
    return jnp.argmax(jnp.array([~jnp.array(near).any(), *near])).astype(jnp.int32)


def has_escaped(coordinates: Coordinates, theta: Array) -> Flag:
    """Whether working parameters are so near one of the model's limits that a search should stop."""
    values, limits = coordinates.watched(theta), coordinates.model.limits
    return jnp.array([False, *(one.passed(values, one.end) for one in limits if one.block in values)]).any()


class _Attempt(NamedTuple):
    found: newton.Maximum
    number: Array
    goes_on: Array


@dataclass(frozen=True)
class Search:
    coordinates: Coordinates
    units: Units
    weight: Array
    loglik: Callable[[Array], Array]
    failures: Array
    is_guided: bool

    def climb(
        self, start: Array, limit: int | Array, skip: Flag = False, bounds: tuple[Array, Array] | None = None
    ) -> newton.Maximum:
        """The local maximum that is reached from one start."""
        if not self.is_guided:
            evaluate, bounds = newton.derivatives(self.loglik), self.coordinates.bounds()
            return newton.maximise(evaluate, start, self.failures, bounds=bounds, skip=skip, limit=limit)
        bounds = self.coordinates.bounds_for(self.units, self.weight) if bounds is None else bounds
        start, leash = (
            start if bounds is None else jnp.clip(start, *bounds),
            newton.Leash(_LONGEST_STEP, functools.partial(has_escaped, self.coordinates)),
        )
        sizes, skip = self.coordinates.step_sizes(start), skip | jnp.isnan(start).any()
        return newton.maximise_from(
            self.loglik, start, sizes, self.failures, bounds=bounds, skip=skip, limit=limit, leash=leash
        )

    def _with_rescue(self, start: Array, skip: Flag) -> newton.Maximum:
        """Newton's method. If that stalls, damped steps lead on, and plain ones finish. One loop serves all three."""

        def attempt(last: _Attempt) -> _Attempt:
            damping = jnp.asarray(_DAMPING)[last.number]
            found = newton.maximise(
                newton.damped(newton.derivatives(self.loglik), damping),
                last.found.point,
                self.failures,
                bounds=self.coordinates.bounds(),
                skip=skip,
                limit=_MOST_UNGUIDED_EVALUATIONS,
            )
            goes_on = (damping > 0) | (found.outcome == newton.Outcome.STALLED)
            return _Attempt(found, last.number + 1, goes_on & ~jnp.asarray(skip))

        blank = newton.Maximum(start, jnp.array(-jnp.inf), jnp.eye(len(start)), jnp.int32(newton.Outcome.STALLED))
        first = batched_like(skip | jnp.isnan(start).any(), _Attempt(blank, jnp.array(0), jnp.array(True)))
        return loop(lambda last: last.goes_on & (last.number < len(_DAMPING)), attempt, first).found

    def _to_the_top(self, start: Array, skip: Flag) -> newton.Maximum:
        few_failed = self.failures < _FAR_TAIL * jnp.sum(self.weight)
        found = self.climb(start, jnp.where(few_failed, 10, 1) * _MOST_EVALUATIONS, skip)
        if (corner := self.coordinates.corner_near(found.point)) is None:
            return found
        held = self.climb(found.point, _MOST_EVALUATIONS, skip | (found.outcome != newton.Outcome.STALLED), corner)
        return select(held.outcome == newton.Outcome.CONVERGED, held, found)

    def maximum(self, starts: Array, start: Array | None) -> tuple[newton.Maximum, Array]:
        """The best maximum from the model's starts and perhaps one more, and its status."""
        coordinates, model, x = self.coordinates, self.coordinates.model, self.units.x
        hopeless = ~(self.failures > 0) | (self.is_guided and jnp.isnan(starts).any(1).all())
        singular = coordinates.is_singular(jnp.nan_to_num(starts), x, self.weight) & (self.failures > 0)
        starts = starts if start is None else jnp.vstack([start, starts])

        def search(start: Array) -> tuple[newton.Maximum, Array]:
            if not self.is_guided:
                return self._with_rescue(start, hopeless | singular), jnp.array(True)
            found = self._to_the_top(start, hopeless | singular)
            typical = None if x is None else x[jnp.argmax(self.weight)]
            units = jnp.sum(self.weight) / self.units.unit_weight
            return found, jnp.asarray(model.admits(model.law(coordinates.to_theta(found.point)), typical, units))

        found, admitted = (
            jax.vmap(search)(starts) if len(starts) > 1 else jax.tree.map(lambda a: a[None], search(starts[0]))
        )
        good = (found.outcome == newton.Outcome.CONVERGED) & admitted
        height = jnp.where(
            jnp.isfinite(found.value), found.value + SAME_HEIGHT * (1 + jnp.abs(found.value)) * good, -jnp.inf
        )
        index = newton.first_highest(jnp.where(good | ~good.any(), height, -jnp.inf) if model.has_spikes else height)
        best = jax.tree.map(lambda a: a[index], found)
        endless = (best.outcome != newton.Outcome.STALLED) | ~admitted[index]
        status = first_fault(
            (singular, Status.SINGULAR_DESIGN),
            (good[index], Status.OK),
            (
                hopeless | endless | (self.is_guided and limit_reached(coordinates, self.units, best.point) > 0),
                Status.NO_FINITE_ESTIMATE,
            ),
            otherwise=Status.NOT_CONVERGED,
        )
        return _relabelled(coordinates, best), status


def _relabelled(coordinates: Coordinates, found: newton.Maximum) -> newton.Maximum:
    if not coordinates.has_labels:
        return found
    point, slope = value_and_jacobian(coordinates.canonical, found.point)
    return found._replace(point=point, inverse=sandwich(slope, found.inverse))
