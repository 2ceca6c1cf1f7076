"""Progressive plans whose removals depend on a time limit, or are random."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from ...data.sample import Sample
from ...data.schemes import at_risk
from ...models.model import Law
from ...numerics.checks import namespace, number, whole
from ...numerics.limits import SLIVER
from ...numerics.pytree import assign, is_traced, pytree, static
from ...numerics.random import split, unit_exponentials
from ...numerics.types import Array, ArrayLike, Scalar
from ..counted import CountedWithdrawals
from ..limits import LargeSample, Limit
from .base import FromHazard, Plan, Section, shuffled, stop_at
from .progressive import Progressive, scheme_in, withdraw_at_failures
from .stopping import Hybrid, TypeI, TypeII


@pytree
class _TimedScheme(Plan):
    planned: Progressive
    time: Array

    vector_keys = Progressive.vector_keys

    def __init__(self, removals: ArrayLike | Progressive, time: Scalar) -> None:
        if np.ndim(time):
            raise ValueError(f"{type(self).__name__} takes one time for all the units")
        planned = removals if isinstance(removals, Progressive) else Progressive(removals)
        assign(self, planned=planned, time=TypeI(time).time)

    def scheme(self, n: int) -> None:
        self.planned.scheme(n)

    def check(self, levels: int, log_time: bool) -> None:
        TypeI(self.time).check(levels, log_time)

    @classmethod
    def keys(cls) -> tuple[str, ...]:
        return (*cls.vector_keys, "time")

    @classmethod
    def from_section(cls, section: Section, law: Callable[[Section], Law]) -> Plan:
        return cls(scheme_in(section), section["time"])


class ProgressiveHybrid(_TimedScheme):
    """A progressive Type-II test that stops at a fixed time, if its last failure has not come by then.

    See Kundu and Joarder (2006). A sample may have no failure at all, and its fit then has a status that says so.

    Args:
        removals: as for `Progressive`; or such a plan, to give the scheme by shares.
        time: the latest end of the test.

    >>> truth = jc.Population(jc.Exponential().at([0.0]), censoring=jc.ProgressiveHybrid([2, 0, 5], 0.1))
    >>> float(jc.simulate(0, truth, 10, 100).time.max())
    0.1
    """

    keyword = "progressive-hybrid"

    def _stopped(self, time: Array, event: Array) -> tuple[Array, Array]:
        time, in_time = stop_at(time, self.time)
        return time, event & in_time

    def censor(self, key: Array, lifetimes: Array, x: Array | None, level: Array) -> tuple[Array, Array]:
        order, removals = shuffled(key, lifetimes, x), self.planned.scheme(len(lifetimes))
        return self._stopped(*withdraw_at_failures(lifetimes, order, removals))

    def of_alike_units(self, key: Array, from_hazard: FromHazard, n: int) -> tuple[Array, Array]:
        removals = np.array(self.planned.scheme(n))
        times = from_hazard(jnp.cumsum(unit_exponentials(key, len(removals)) / at_risk(removals)))
        return self._stopped(*_by_unit(times, _stages(removals)))

    def limit(self, population: LargeSample) -> Limit | Plan:
        plan, end = self.planned.merged(), population.transform(self.time)
        y = population.transformed_quantile(plan.levels)
        if not is_traced(y, end) and y[-1] <= end:
            return self.planned
        xp, last = namespace(y, end), np.arange(len(y)) == len(y) - 1
        reached = y < end
        return _at_failures(plan, xp.where(reached, y, end), reached & ~last, reached)

    def disagreement(self, sample: Sample) -> str | None:
        return Hybrid(self.time, len(self.planned.scheme(sample.rows))).disagreement(sample)


class AdaptiveProgressive(_TimedScheme):
    """A progressive Type-II test that withdraws nobody after a fixed time, so that its last failure comes sooner.

    It always has its m failures, and all the survivors leave at the last. See Ng, Kundu and Chan (2009).

    Args:
        removals: as for `Progressive`; or such a plan, to give the scheme by shares.
        time: the time after which the planned withdrawals are put off until the last failure.

    >>> truth = jc.Population(jc.Exponential().at([0.0]), censoring=jc.AdaptiveProgressive([2, 5, 0], 0.1))
    >>> jc.simulate(0, truth, 10)
    Sample(3 failed, 7 censored)
    """

    keyword = "adaptive-progressive"

    def censor(self, key: Array, lifetimes: Array, x: Array | None, level: Array) -> tuple[Array, Array]:
        order, removals = shuffled(key, lifetimes, x), self.planned.scheme(len(lifetimes))
        return withdraw_at_failures(lifetimes, order, removals, self.time)

    def of_alike_units(self, key: Array, from_hazard: FromHazard, n: int) -> tuple[Array, Array]:
        removals = np.array(self.planned.scheme(n))
        stage, planned = np.arange(len(removals)), at_risk(removals)
        spacings = unit_exponentials(key, len(removals))
        # The test runs as planned up to its first late failure. From there on, only failures leave.
        first_late = jnp.sum(from_hazard(jnp.cumsum(spacings / planned))[:-1] <= self.time)
        rates = jnp.where(stage <= first_late, planned, jnp.asarray(planned + stage)[first_late] - stage)
        leaves = _stages(removals)
        return _by_unit(from_hazard(jnp.cumsum(spacings / rates)), jnp.where(leaves < first_late, leaves, stage[-1]))

    def limit(self, population: LargeSample) -> Limit | Plan:
        plan, end = self.planned.merged(), population.transform(self.time)
        y = population.transformed_quantile(plan.levels)
        xp, last = namespace(y, end), np.arange(len(y)) == len(y) - 1
        kept = (y < end) & ~last
        if not is_traced(kept) and kept[:-1].all():
            return self.planned
        # Had the withdrawals ended before each stage, this is the level of F at which the last failure would come.
        levels = np.append(0, plan.levels[:-1]) + np.cumsum(plan.observed[::-1])[::-1] / plan.weights
        level = xp.asarray(levels)[xp.sum(kept)]
        y = xp.where(last, population.transformed_quantile(level[None]), xp.where(kept, y, end))
        return _at_failures(plan, y, kept, kept | (last & (level < 1 - SLIVER)))

    def disagreement(self, sample: Sample) -> str | None:
        return self.planned.disagreement(sample)


@pytree
class BinomialRemovals(Plan):
    """A progressive Type-II test with random removals: at each failure, each spare unit is withdrawn with chance p.

    The spare units are the n - `failures` that need not fail, and each removal is binomial. See Tse, Yang and
    Yuen (2000). The plan has no large-sample limit, as all the spare units would leave at once.

    Args:
        failures: how many to wait for. Whatever units are left are withdrawn at the last.
        p: the chance of withdrawal.

    >>> jc.simulate(0, jc.Population(jc.Exponential().at([0.0]), censoring=jc.BinomialRemovals(4, 0.3)), 10)
    Sample(4 failed, 6 censored)
    """

    failures: int = static()
    p: Scalar

    keyword = "binomial-removals"

    def __post_init__(self) -> None:
        p = number(self.p, "p", lambda value: 0 <= value <= 1, "a probability in [0, 1]")
        assign(self, failures=whole(self.failures, "failures", 1), p=p)

    def scheme(self, n: int) -> None:
        TypeII(self.failures).scheme(n)

    def _draw(self, key: Array, n: int) -> tuple[Array, Array]:
        """Draw the stage at which each spare unit is withdrawn, which is geometric, and count the removals by stage."""
        waits = unit_exponentials(key, n - self.failures) / jnp.abs(jnp.log1p(-self.p))
        leaves = jnp.minimum(waits, self.failures - 1).astype(int)
        return leaves, jnp.zeros(self.failures).at[leaves].add(1)

    def censor(self, key: Array, lifetimes: Array, x: Array | None, level: Array) -> tuple[Array, Array]:
        order_key, removal_key = split(key, 2)
        removals = self._draw(removal_key, len(lifetimes))[1]
        return withdraw_at_failures(lifetimes, shuffled(order_key, lifetimes, x), removals)

    def of_alike_units(self, key: Array, from_hazard: FromHazard, n: int) -> tuple[Array, Array]:
        life_key, removal_key = split(key, 2)
        leaves, removals = self._draw(removal_key, n)
        return _by_unit(from_hazard(jnp.cumsum(unit_exponentials(life_key, self.failures) / at_risk(removals))), leaves)

    def limit(self, population: LargeSample) -> Limit:
        raise ValueError(
            "binomial removals have no large-sample limit, as all the spare units would leave at the first few "
            "failures: use a Study, or Progressive with the mean removals"
        )

    def disagreement(self, sample: Sample) -> str | None:
        return TypeII(self.failures).disagreement(sample)


def _stages(removals: np.ndarray) -> np.ndarray:
    """The stage at which each withdrawn unit leaves, given the removals at each stage."""
    return np.repeat(np.arange(len(removals)), removals)


def _by_unit(times: Array, leaves: Array) -> tuple[Array, Array]:
    """(time, event) for each unit: first the failures, and then the units withdrawn at the stages `leaves`."""
    return jnp.append(times, times[leaves]), np.arange(len(times) + len(leaves)) < len(times)


def _at_failures(plan: Progressive, y: Array, withdraws: Array, at_failure: Array) -> Limit:
    """The large-sample limit of a progressive plan whose stages end at the transformed times y.

    `withdraws` marks the stages that make their planned withdrawals, and `at_failure` those that end at a number of
    failures and not at a fixed time.
    """
    xp, weights = namespace(y, withdraws), plan.weights
    fractions = xp.where(withdraws, np.append(1 - weights[1:] / weights[:-1], 1), np.arange(len(y)) == len(y) - 1)
    failures = xp.where(at_failure, np.cumsum(plan.observed), np.nan)
    return CountedWithdrawals(y, fractions, failures, xp.where(withdraws, np.array(plan.withdrawn), np.nan))
