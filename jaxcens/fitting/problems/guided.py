"""The maximum of a likelihood that is far from concave, by short Newton steps from the starts that its model gives.

Such a likelihood may have several maxima, may rise towards a limit of the family, or may be unbounded.
"""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp

from ...models.coordinates import Coordinates
from ...numerics import newton
from ...numerics.linalg import sandwich
from ...numerics.pytree import select
from ...numerics.roots import value_and_jacobian
from ...numerics.types import Array, Flag
from ..observations import Units
from ..status import Status, first_fault

_LONGEST_STEP = 1.0
"""In the law's own spread."""
_MOST_EVALUATIONS = 150
_FAR_TAIL = 0.02
"""If a smaller share has failed, the maximum may lie far along a curved ridge. The search is then longer."""
SAME_HEIGHT = 1e-9
"""Relative. Between starts that reach one height, the one that converged there is preferred."""
_LOWER_TAIL = -12.0
"""Under right truncation, a fit that gives every unit a lower log chance than this to be seen is running off."""


def limit_reached(coordinates: Coordinates, units: Units, theta: Array) -> Array:
    """The number, from 1, of the model's limit that a failed search was on its way to; or 0.

    Under right truncation, the number after the last means that the scale was growing.
    """
    model = coordinates.model
    values = model.layout.split(coordinates.to_theta(theta))
    near = [limit.passed(values, limit.near) if limit.block in values else False for limit in model.limits]
    if units.window is not None:
        chance = units.window.loglik(coordinates.distribution(theta, units.x))
        near.append(jnp.all((chance < _LOWER_TAIL) | (units.count == 0)))
    return jnp.argmax(jnp.array([~jnp.array(near).any(), *near])).astype(jnp.int32)


@dataclass(frozen=True)
class Search:
    coordinates: Coordinates
    units: Units
    weight: Array
    loglik: Callable[[Array], Array]
    failures: Array

    def _has_escaped(self, theta: Array) -> Flag:
        model = self.coordinates.model
        values = model.layout.split(self.coordinates.to_theta(theta))
        return jnp.array([False, *(one.passed(values, one.end) for one in model.limits if one.block in values)]).any()

    def climb(
        self, start: Array, limit: int | Array, skip: Flag = False, bounds: tuple[Array, Array] | None = None
    ) -> newton.Maximum:
        """From one start."""
        bounds = self.coordinates.bounds_for(self.units, self.weight) if bounds is None else bounds
        start, leash = (
            start if bounds is None else jnp.clip(start, *bounds),
            newton.Leash(_LONGEST_STEP, self._has_escaped),
        )
        sizes, skip = self.coordinates.step_sizes(start), skip | jnp.isnan(start).any()
        return newton.maximise_from(
            self.loglik, start, sizes, self.failures, bounds=bounds, skip=skip, limit=limit, leash=leash
        )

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
        hopeless = ~(self.failures > 0) | jnp.isnan(starts).any(1).all()
        singular = coordinates.is_singular(jnp.nan_to_num(starts), x, self.weight) & (self.failures > 0)
        starts = starts if start is None else jnp.vstack([start, starts])

        def search(start: Array) -> tuple[newton.Maximum, Array]:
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
            (hopeless | endless | (limit_reached(coordinates, self.units, best.point) > 0), Status.NO_FINITE_ESTIMATE),
            otherwise=Status.NOT_CONVERGED,
        )
        return _relabelled(coordinates, best), status


def _relabelled(coordinates: Coordinates, found: newton.Maximum) -> newton.Maximum:
    if not coordinates.has_labels:
        return found
    point, slope = value_and_jacobian(coordinates.canonical, found.point)
    return found._replace(point=point, inverse=sandwich(slope, found.inverse))
