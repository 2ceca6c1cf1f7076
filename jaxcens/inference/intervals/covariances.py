"""The covariances that r* needs, under the sample's own censoring plan.

Each is Cov(U, sum over the units of g(unit)), for the score U at the estimate and some function g. That is the
derivative by theta of the sum's expectation. So a `Rule` lists what could be seen, each with the derivative of the
number of times that it is expected, and every covariance is one weighted sum.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...data.risk_sets import tied_runs
from ...fitting.constrained import Profile
from ...fitting.observations import Units
from ...models.distribution import Distribution
from ...numerics import special
from ...numerics.linalg import materialised
from ...numerics.pytree import pytree, static
from ...numerics.quadrature import legendre
from ...numerics.random import fold_in
from ...numerics.roots import value_and_jacobian
from ...numerics.selection import argsort
from ...numerics.types import Array, Flag
from ..resampling import MOST_STRATA, Resampler

NODES = 16
"""For each unit, in the fourth root of the cumulative hazard. They give r* to about four decimals."""
_BELOW, _ABOVE = 1.3, 1.2
"""How far the nodes reach on each side of the middle of that root, in units of four standard deviations."""
_MEDIAN_HAZARD = np.log(2) - 1e-9
_JUST_AFTER = 2.0**-51
"""A relative step that puts a survivor after the failures of the same time."""
_LEAST_SHARE = 1e-6
"""Stands for none of the units being left, whose logarithm would be infinite."""


class Rule(NamedTuple):
    logliks: Callable[[Array], Array]
    """For a step from the estimate, the log-likelihood of each thing that could be seen."""
    weights: Array
    """Of shape (things, parameters)."""
    units_in_each: Array | float
    """How many units one thing holds."""
    at_failures: Flag = False
    """Whether the survivors of some group were taken to have left at its failures."""
    by_clock: Flag = False
    """Whether those of some group were taken to have left at fixed times."""


class Expectation(ABC):
    @abstractmethod
    def rule(self, profile: Profile) -> Rule:
        """The rule at the estimate."""

    @abstractmethod
    def cost(self, rows: int) -> int:
        """The number of values that it works on."""


@pytree
class Simulated(Expectation):
    """Whole samples from the fit, under any plan. The draws stay the same for every value that is tested."""

    resampler: Resampler
    key: Array
    replicates: int = static()
    units: int = static()

    def cost(self, rows: int) -> int:
        return self.replicates * max(rows, self.units)

    def rule(self, profile: Profile) -> Rule:
        problem = profile.problem
        resampler = self.resampler.at(problem.law(profile.base))
        keys = fold_in(self.key, np.arange(self.replicates, dtype=np.uint32))
        drawn = jax.vmap(lambda key: Units.of(problem.model, resampler.draw(key)))(keys)

        def logliks(step: Array) -> Array:
            theta = profile.working(step)
            return jax.vmap(lambda units: problem.with_units(units).weighted_loglik(theta, units.count))(drawn)

        scores = jax.jacfwd(logliks)(profile.origin)
        return Rule(logliks, (scores - scores.mean(0)) / self.replicates, jnp.sum(problem.units.count))


class _Exits(NamedTuple):
    """How each row's units leave the test. The cumulative hazard that they meet until then is about gamma."""

    limit: Array
    """The value of g(T) at which they are censored, if the clock stops them; otherwise inf."""
    fails: Array
    """Whether they fail, if they leave before that."""
    shape: Array
    rate: Array
    excess: Array
    """By how much the third cumulant of rate * hazard exceeds that of the gamma law."""
    is_staged: Array
    """Whether they leave at a given failure of their group."""
    by_clock: Array
    """Whether their group has survivors that do not."""


@pytree
class Integrated(Expectation):
    """Quadrature, for right censoring under the plan that the sample shows, in each group of equal covariates.

    If all of a group's survivors left at its failures, the plan is Type II or progressive. The cumulative hazard at
    each failure is then a sum of independent exponentials, whose first three cumulants are used. Otherwise a survivor
    keeps its censoring time, and a failure takes the median of those that were still to come.
    """

    stop: Array | None = None
    """The time at which the whole test was stopped, if that is known."""
    is_by_clock: bool = static(default=False)
    """Whether it is known that no survivor left because of a failure."""

    def cost(self, rows: int) -> int:
        return NODES * rows

    def rule(self, profile: Profile) -> Rule:
        problem = profile.problem
        units = problem.units.take(jnp.where(problem.units.count > 0, *_own_or_heaviest(problem.units)))
        count, x = problem.units.count[:, None], None if units.x is None else units.x[:, None]

        def law(step: Array) -> Distribution:
            return problem.coordinates.distribution(profile.working(step), x)

        fitted = law(profile.origin)
        exits = _exits(problem.units, may_follow_scheme=units.entry is None and not self.is_by_clock)
        limit = exits.limit if self.stop is None else jnp.maximum(problem.model.transform(self.stop), units.y)
        if fitted.log_never() is not None:  # nobody is watched for ever
            limit = jnp.where(exits.is_staged, limit, jnp.minimum(limit, jnp.max(units.y)))
        limit, fails, shape, rate, excess = (part[:, None] for part in (limit, *exits[1:5]))

        def hazard_at(law: Distribution, y: Array) -> Array:
            """The cumulative hazard since the unit's entry."""
            if units.entry is None or units.truncated is None:
                return -law.logsf(y)
            return jnp.where(units.truncated[:, None], law.logsf(units.entry[:, None]), 0) - law.logsf(y)

        end, ends_beyond = fitted.confined(jnp.where(limit < jnp.inf, limit, units.y[:, None]))[::2]
        is_stopped, middle = (limit < jnp.inf) & ~ends_beyond, shape**0.25
        low, high = jnp.maximum(middle - _BELOW / middle, 0), middle + _ABOVE / middle
        high = jnp.where(is_stopped, jnp.minimum(high, hazard_at(fitted, end) ** 0.25), high)
        points, widths = legendre(NODES)
        roots = low + (high - low) * points
        at_entry = 0 if units.entry is None else -hazard_at(fitted, end) - fitted.logsf(end)
        y = materialised(jnp.asarray(fitted.from_hazard(roots**4 / rate + at_entry)))

        def logliks(step: Array) -> Array:
            there = law(step)
            seen = there.log_joint(y)
            seen = seen if self.is_by_clock else jnp.where(fails, seen, there.logsf(y))
            return jnp.append(seen, there.logsf(end))

        def expected(step: Array) -> Array:
            there = law(step)
            scaled, log_rates = rate * hazard_at(there, y), there.log_joint(y) - there.logsf(y)
            logs = (shape - 1) * special.log(scaled / shape) - scaled + shape
            logs += log_rates - lax.stop_gradient(jax.nn.logsumexp(log_rates, 0))
            masses = widths * roots**3 * jnp.exp(logs) * _skewed(scaled, shape, excess)
            masses = jnp.where(jnp.isfinite(masses), masses, 0)
            stopped = jnp.where(is_stopped, jnp.exp(-hazard_at(there, end)), 0)
            return jnp.append(count * (1 - stopped) * masses / masses.sum((0, 2))[:, None], count * stopped)

        masses, weights = value_and_jacobian(expected, profile.origin)
        is_real = jnp.isfinite(masses + weights.sum(1))[:, None]
        return Rule(logliks, jnp.where(is_real, weights, 0), 1.0, exits.is_staged.any(), exits.by_clock.any())


def _own_or_heaviest(units: Units) -> tuple[Array, Array]:
    return jnp.arange(len(units.y)), jnp.argmax(units.count)


def _skewed(value: Array, shape: Array, excess: Array) -> Array:
    """The factor on a gamma density, from Laguerre's third polynomial, that adds `excess` to its third cumulant."""
    d = value - shape
    return 1 + excess * (((d - 6) * d + 6 - 3 * shape) * d + 4 * shape) / (6 * shape * (shape + 1) * (shape + 2))


def _groups(units: Units) -> tuple[Array, Array]:
    """Each row's group, by the rule of `resampling.strata`; and whether the units of a group are all alike."""
    if units.x is None:
        return jnp.zeros(len(units.y), int), jnp.array(True)
    x = jnp.asarray(units.x)

    def split_off(number: Array, group: Array) -> Array:
        left = (group == MOST_STRATA) & (units.count > 0)
        return jnp.where(left & jnp.all(x == x[jnp.argmax(left)], 1), number, group)

    group = lax.fori_loop(0, MOST_STRATA, split_off, jnp.full(len(units.y), MOST_STRATA))
    are_few = jnp.max(jnp.where(units.count > 0, group, 0)) < jnp.minimum(MOST_STRATA, jnp.sum(units.count) / 3)
    return group * are_few, are_few


def _exits(units: Units, may_follow_scheme: bool) -> _Exits:
    group, are_alike = _groups(units)
    if units.x is None:  # one key sorts far faster than three
        order = argsort(jnp.where(units.event, units.y, units.y + _JUST_AFTER * (1 + jnp.abs(units.y))))
    else:
        order = jnp.lexsort((~units.event, units.y, group))
    y, failed, count = units.y[order], jnp.asarray(units.event)[order], units.count[order]
    (first, last), index = tied_runs(group[order]), jnp.arange(len(y))

    def so_far(values: Array) -> Array:
        """The running total within each group."""
        return (total := jnp.cumsum(values)) - (total - values)[first]

    at_risk = jnp.where(count > 0, so_far(count)[last] - so_far(count) + count, 1)
    failures, survivors = count * failed, count * ~failed
    censoring = jnp.cumsum(-jnp.log(jnp.maximum(1 - survivors / at_risk, _LEAST_SHARE)))
    later = jnp.searchsorted(censoring, censoring + _MEDIAN_HAZARD)
    limit = jnp.where(failed, jnp.where(later <= last, y[later], jnp.inf), y)

    latest = lax.cummax(jnp.where(failures > 0, index, -1))
    apart = so_far(survivors * ((latest < first) | (y[latest] != y)))[last]
    has_survivors = (so_far(survivors)[last] > 0) & (count > 0)
    staged = may_follow_scheme & are_alike & has_survivors & (apart == 0)
    # A row of several failures stands for the middle one of them.
    spacing = jnp.where(failures > 0, 1 / jnp.maximum(at_risk - (count - 1) / 2, 1), 0)
    mean, variance, third = (
        jnp.where(staged, so_far(failures * spacing**k) - jnp.maximum(failures - 1, 0) / 2 * spacing**k, 1)
        for k in (1, 2, 3)
    )
    shape, rate = mean**2 / variance, mean / variance
    excess, place = 2 * (third * rate**3 - shape), argsort(1.0 * order)  # a scatter would be a slow loop on a CPU
    in_order = _Exits(
        jnp.where(staged, jnp.inf, limit), failed | ~staged, shape, rate, excess, staged, has_survivors & ~staged
    )
    return _Exits(*(part[place] for part in in_order))
