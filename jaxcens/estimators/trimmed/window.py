"""Which residuals and ages `ReweightedMLE` accepts, and the score of a law that is truncated to them.

The estimating equation is unbiased for every window and every horizon, so both may be chosen from the data.
docs/methods.md has the formulas.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...data.risk_sets import tied_runs
from ...fitting.observations import Units
from ...fitting.problems.residual import Psi, ResidualProblem
from ...models.error_laws import ErrorLaw
from ...numerics.pytree import pytree, static
from ...numerics.roots import find_root
from ...numerics.selection import argsort
from ...numerics.types import Array, Scalar
from ..m.base import ResidualEstimator
from .consistency import window_ends

_HORIZON_HAZARD_RATIO = 4.0
"""The cumulative hazard at the horizon, as a multiple of that of the oldest units in the bulk of a fleet.

A failure there has about as much influence as an early one.
"""
_MAX_YOUNG_HAZARD = 0.1
"""The cumulative hazard at the old age below which a fleet is young, and its score is flat beyond the horizon.

In an older fleet, a flat score costs more than it saves, and can leave the equation without a root.
"""
_FAR_HAZARD = 100.0
"""The cap on the horizon's cumulative hazard. It is beyond every window, and far from any overflow."""
_LEAST_SHARE = 1e-30
"""A stand-in for a share or a cumulative hazard of 0, whose quantile is infinite."""
_THINNEST = 1e-4
"""The least width of the stretch between the horizon and the window's upper end, whose mass is a divisor."""


def equal_density_window(error: ErrorLaw, coverage: Scalar) -> Array:
    """The ends of the interval of residuals that has the mass `coverage`, and the same density at both ends."""
    ends = functools.partial(window_ends, error, 1 - coverage)
    return ends(find_root(lambda split: -jnp.diff(error.logpdf(ends(split)))[0], 0.0))


class Window(NamedTuple):
    """The residuals in (low, high), and the means of the two scores over them. All but `high` may differ by row."""

    low: Array
    high: Array
    location_mean: Array
    scale_mean: Array

    @staticmethod
    def lowered(error: ErrorLaw, ends: Array, failed_share: Array) -> "Window":
        """The window for a censored sample, from the `ends` for a complete one.

        The left end moves down until it cuts off as few of the failures as it would in a complete sample.
        """
        below, high = error.cdf(ends[0]) * jnp.maximum(failed_share, _LEAST_SHARE), ends[1]
        low, mass = error.quantile(below), error.cdf(high) - below
        near, far = error.pdf(low), error.pdf(high)
        return Window(low, high, (near - far) / mass, (low * near - high * far) / mass)


class Classes(NamedTuple):
    """Where each row's failure lies. Both fields are false for a censored row."""

    kept: Array
    """Whether the row is a failure inside the window."""
    far: Array
    """Whether the row is a failure inside the window, but beyond the horizon."""


@pytree
class TruncatedScore(ResidualEstimator):
    """The score of the law truncated to a window, but flat beyond a horizon. The state is a frozen `Classes`."""

    window: Window
    horizon: Array
    free_sigma: bool = static()

    def kinks(self) -> Array:
        """The two ends of the window and the horizon, of shape (rows, 3), or (3,) if all rows agree."""
        return jnp.stack(jnp.broadcast_arrays(self.window.low, self.window.high, self.horizon), -1)

    def classify(self, r: Array, event: Array) -> Classes:
        kept = event & (r > self.window.low) & (r < self.window.high)
        return Classes(kept, kept & (r > self.horizon))

    def psi(self, r: Array, event: Array, state: Classes, error: ErrorLaw) -> Psi:
        low, high, location_mean, scale_mean = self.window

        def tail_integrals(start: Array) -> tuple[Array, Array, Array]:
            """The mass of the window from `start` up, and the integrals of the two scores over that."""
            density, last, mass = error.pdf(start), error.pdf(high), error.sf(start) - error.sf(high)
            return mass, density - last - location_mean * mass, start * density - high * last - scale_mean * mass

        failure = jnp.where(state.kept, r, 0)
        score = error.score(failure)
        failed = score - location_mean, failure * score - 1 - scale_mean
        # A censored unit gives the conditional mean of what a failure would. That is 0 outside the window.
        inside = (r > low) & (r < high)
        start = jnp.where(inside, r, high)
        mass, *integrals = tail_integrals(start)
        far_mass, *far_integrals = tail_integrals(jnp.minimum(self.horizon, high - _THINNEST))
        parts = []
        for own, later, far in list(zip(failed, integrals, far_integrals))[: 1 + self.free_sigma]:
            flat = far / far_mass
            censored = inside * jnp.where(r > self.horizon, flat * mass, later) / error.sf(start)
            parts.append(jnp.where(event, jnp.where(state.far, flat, state.kept * own), censored))
        return tuple(parts)


class Levels(NamedTuple):
    """The rows in an order that puts equal covariates together, and where each row's level begins and ends in it."""

    order: Array
    first: Array
    stop: Array

    @staticmethod
    def of(x: Array) -> "Levels":
        key = lax.stop_gradient(jnp.sum(x * np.log(np.pi + np.arange(x.shape[1])), 1))  # one number for each level
        order = argsort(key)
        return Levels(order, *(jnp.searchsorted(key[order], key, side) for side in ("left", "right")))

    def total(self, values: Array) -> Array:
        """For each row, the sum over its level."""
        running = jnp.append(0, jnp.cumsum(values[self.order]))
        return running[self.stop] - running[self.first]


def failed_share(units: Units, levels: Levels | None) -> Array:
    """The share of the units that failed; with covariates, for each row, that of the others at its stress level.

    A unit's own fate is left out, or its window would depend on it. One failure is added at the pooled rate, so
    that a unit that is alone at its level gets the pooled share.
    """
    failures, unit = units.count * units.event, units.unit_weight
    pooled = jnp.maximum(jnp.sum(failures) / jnp.sum(units.count), _LEAST_SHARE)
    if levels is None:
        return pooled
    failed = jnp.maximum(levels.total(failures) / unit - units.event, 0)
    others = jnp.maximum(levels.total(units.count) / unit - 1, failed)
    # A small level in which nearly all failed, such as a laboratory test beside a fleet, keeps its high share.
    return jnp.maximum((failed + 1) / (others + 1 / pooled), failed / (others + 1))


def is_young(units: Units, old_age: Scalar) -> Array:
    """Whether the Nelson-Aalen cumulative hazard at `old_age` is small. If not, the window needs no horizon."""
    order = argsort(units.y)
    y, count = units.y[order], units.count[order]
    at_risk = jnp.cumsum(count[::-1])[::-1][tied_runs(y)[0]]
    failures = count * (units.event[order] & (y <= old_age))
    return jnp.sum(failures / jnp.where(failures > 0, at_risk, 1)) < _MAX_YOUNG_HAZARD


def horizon(theta: Array, problem: ResidualProblem, old_age: Scalar, failed_share: Array) -> Array:
    """For each row, the residual beyond which a unit is far older than the others.

    `old_age` is g of the age reached by the oldest units, counted down by a quarter of the number of failures.
    """
    error, surviving = problem.model.error, jnp.maximum(1 - failed_share, 1 / _FAR_HAZARD)
    anchor = (old_age - problem.location(theta)) / problem.sigma(theta)
    anchor = jnp.minimum(anchor, lax.stop_gradient(error.from_hazard(jnp.asarray(_FAR_HAZARD))))
    hazard = jnp.maximum(-error.logsf(anchor), jnp.maximum(-jnp.log(surviving), failed_share))
    return error.from_hazard(jnp.clip(_HORIZON_HAZARD_RATIO * hazard / surviving, _LEAST_SHARE, _FAR_HAZARD))
