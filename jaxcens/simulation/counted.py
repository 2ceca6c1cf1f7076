"""The large-sample limits of plans that withdraw fixed numbers of units, or that inspect them."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..numerics.checks import namespace
from ..numerics.pytree import pytree, replace
from ..numerics.types import Array
from .limits import Cells, Intervals, LargeSample, Limit, Stops

_MOST_LEVELS = 20
"""A population with more stress levels stands for a continuous covariate, so its counts are pooled."""


@pytree
class CountedWithdrawals(Limit):
    """Withdrawals whose times and chances may be set by counts of units, and so vary from sample to sample.

    A stop is a time at which units are withdrawn. NaN in `failures` marks a stop whose time is fixed, and NaN in
    `withdrawn` one whose chance is fixed. Since NaN is a value, the choice of those stops may be traced.
    """

    y: Array
    """The time of each stop, on the scale of g(T)."""
    fractions: Array
    """The chance that a survivor is withdrawn at each stop."""
    failures: Array | None = None
    """The share of all the units that must have failed for each stop to take place."""
    withdrawn: Array | None = None
    """The share of all the units that each stop withdraws."""
    of_survivors: Array | None = None
    """The share of the survivors that each stop withdraws, in addition to `withdrawn`."""

    censors, follows_scheme = True, False

    def _counted(self) -> list[str]:
        return [name for name, counts in (("y", self.failures), ("fractions", self.withdrawn)) if counts is not None]

    @property
    def parameters(self) -> Array:
        return namespace(self).concatenate([np.zeros(0), *(getattr(self, name) for name in self._counted())])

    def with_parameters(self, parameters: Array) -> Limit:
        return replace(self, **dict(zip(self._counted(), parameters.reshape(-1, len(self.y)))))

    def terms(self, failed: Array, stage: Array, level: Array) -> Array:
        stop, failed, stage = np.arange(len(self.y)), failed[:, None], stage[:, None]
        parts: list[Array] = [jnp.zeros((len(stage), 0))]
        if self.failures is not None:
            parts.append(_counting(failed & (stage <= stop), self.failures, self.y))
        if self.withdrawn is not None:
            left = ~failed & (stage == stop)
            besides = 0 if self.of_survivors is None else self.of_survivors * (left | (stage > stop))
            parts.append(_counting(1.0 * left - besides, self.withdrawn, self.fractions))
        return jnp.hstack(parts)

    def first_level(self, quadrature: Cells) -> float:
        first = np.asarray(self.y)[np.argmax(np.asarray(self.fractions) > 0)]
        return float(LargeSample(quadrature, None).transformed_cdf(first))

    def stops(self, quadrature: Cells) -> Stops:
        return Stops(quadrature.across(self.y), jnp.append(1.0, jnp.cumprod(1 - self.fractions)))


def _counting(units: Array, share: Array, parameter: Array) -> Array:
    """The terms of the equations that set the mean of `units` to `share`. A NaN share holds the parameter fixed."""
    return jnp.where(jnp.isnan(share), parameter - lax.stop_gradient(parameter), units - jnp.nan_to_num(share))


@pytree
class InspectedRepeatedly(CountedWithdrawals):
    """The limit of periodic inspection: each stop is an inspection, and failures are seen only at the stops."""

    inspects = True

    def intervals(self, quadrature: Cells, failing: Array, surviving: Array) -> Intervals:
        y, survival = self.stops(quadrature)
        lower = jnp.pad(y[:, :-1], [(0, 0), (1, 0)], constant_values=-np.inf)
        return Intervals(lower, failing * survival[:-1], -jnp.diff(survival) * surviving)


@pytree
class InspectedOnce(Limit):
    """Fixed shares of the units at each stress level are inspected at each time."""

    y: Array
    """The inspection times on the scale of g(T), of shape (times,) or (levels, times)."""
    shares: Array
    chances: Array
    """The chance of being inspected at each time but the last, with a row for each level or one for them all."""

    censors, follows_scheme, inspects = True, False, True

    @staticmethod
    def of(y: Array, shares: Array, levels: int) -> "InspectedOnce":
        return InspectedOnce(y, shares, shares[:-1] * np.ones((levels if levels <= _MOST_LEVELS else 1, 1)))

    @property
    def differs_by_level(self) -> bool:
        return self.y.ndim == 2

    @property
    def parameters(self) -> Array:
        return self.chances.ravel()

    def with_parameters(self, parameters: Array) -> Limit:
        return replace(self, chances=parameters.reshape(self.chances.shape))

    def terms(self, failed: Array, stage: Array, level: Array) -> Array:
        groups, times = self.chances.shape
        surplus = jax.nn.one_hot(stage, times) - self.shares[:-1]
        return (jax.nn.one_hot(level % groups, groups)[..., None] * surplus[:, None]).reshape(
            len(stage), groups * times
        )

    def stops(self, quadrature: Cells) -> Stops:
        y = quadrature.across(self.y) if self.y.ndim == 1 else jnp.asarray(self.y)[quadrature.level]
        return Stops(y, 1 - jnp.append(0.0, jnp.cumsum(self.shares)))

    def intervals(self, quadrature: Cells, failing: Array, surviving: Array) -> Intervals:
        chances = jnp.asarray(self.chances)[quadrature.level % len(self.chances)]
        chances = jnp.column_stack([chances, 1 - chances.sum(1)])
        failed = jnp.cumsum(failing, -1) * chances[:, None]
        return Intervals(jnp.full(surviving.shape, -jnp.inf), failed, surviving * chances)
