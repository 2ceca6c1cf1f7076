"""Plans that withdraw or inspect units at fixed times."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...data.sample import Sample
from ...data.schemes import check_removals
from ...numerics.checks import namespace, reject_rows
from ...numerics.pytree import assign, is_traced, pytree
from ...numerics.random import uniforms
from ...numerics.selection import argsort
from ...numerics.types import Array, ArrayLike
from ..counted import CountedWithdrawals, InspectedOnce, InspectedRepeatedly
from ..limits import LargeSample, Limit
from .base import Inspected, Plan, numbers, shuffled, stop_at

_ROUNDING = 1e-9
"""The allowance for rounding error, so that a tenth of 30 survivors is 3, and shares need not sum to exactly 1."""


@pytree
class _Scheduled(Plan):
    times: Array

    def check(self, levels: int, log_time: bool) -> None:
        if self.times.shape[:-1] not in ((), (levels,)):
            raise ValueError(f"give one list of times, or one for each of the {levels} stress level(s)")
        if log_time and not is_traced(self.times):
            reject_rows(self.times <= 0, "times", "must be positive", self.times)

    def disagreement(self, sample: Sample) -> str | None:
        seen = np.append(sample.lower[~sample.event], sample.upper[~sample.event])
        seen = np.unique(seen[np.isfinite(seen) & (seen != 0)])
        strays = seen[~np.isclose(seen[:, None], np.ravel(self.times), _ROUNDING, 0).any(1)]
        return (
            f"the sample has a unit that was seen at {strays[0]:g}, which is not a time of the plan"
            if len(strays)
            else None
        )

    def _withdrawals(self, order: Array, lifetimes: Array, wanted: Callable[[Array, Array], Array]) -> Array:
        """For each unit, the index of the time at which it is withdrawn if it has not failed by then.

        `wanted(j, survivors)` is the number of units to withdraw at time j, given the number that are still on test.
        """
        last, lifetimes = len(self.times) - 1, lifetimes[order]

        def withdraw(j: Array, leaves: Array) -> Array:
            survivors = (leaves == last) & (lifetimes > jnp.asarray(self.times)[j])
            rank = jnp.cumsum(survivors, dtype=jnp.int32)
            return jnp.where(survivors & (rank <= wanted(j, rank[-1])), j, leaves)

        leaves = jnp.zeros(len(order), int)
        if last:
            leaves = lax.fori_loop(0, last, withdraw, leaves + last)
        return leaves if isinstance(order, np.ndarray) else leaves.at[order].set(leaves)


@pytree
class ProgressiveTypeI(_Scheduled):
    """Progressive Type-I censoring: withdraw `removals[j]` survivors at random at `times[j]`, and all at the last.

    If fewer units have survived than are to be withdrawn, all of them go. Failure times are seen exactly.

    Args:
        times: the withdrawal times, in increasing order.
        removals: a whole number for each time but the last. One for the last may be given too, and has no effect.

    >>> truth = jc.Population(jc.Exponential().at([9.0]), censoring=jc.ProgressiveTypeI([1, 2], [3]))
    >>> sorted(jc.simulate(0, truth, 5).time.tolist())
    [1.0, 1.0, 1.0, 2.0, 2.0]
    """

    removals: Array

    keyword, vector_keys = "progressive-type-1", ("times", "removals")

    def __init__(self, times: ArrayLike, removals: ArrayLike) -> None:
        times = _increasing(times)
        given = _before_the_last(removals, "removals", times)
        if np.size(removals):
            check_removals(removals)
        assign(self, times=times, removals=given)

    def scheme(self, n: int) -> None:
        if not is_traced(self.removals) and self.removals.sum() > n:
            raise ValueError(f"the plan withdraws {self.removals.sum():g} units, but there are only n = {n}")

    def censor(self, key: Array, lifetimes: Array, x: Array | None, level: Array) -> tuple[Array, Array]:
        leaves = self._withdrawals(shuffled(key, lifetimes, x), lifetimes, lambda j, _: jnp.asarray(self.removals)[j])
        return stop_at(lifetimes, jnp.asarray(self.times)[leaves])

    def limit(self, population: LargeSample) -> Limit:
        self.scheme(population.n)
        xp, shares = namespace(self, population.cdf(self.times[0])), self.removals / population.n
        fractions, remaining = [], xp.ones(())
        for time, share in zip(self.times, shares):
            survivors = remaining * (1 - population.cdf(time))
            fractions.append(xp.where(survivors > share, share / xp.where(survivors > share, survivors, 1), 1))
            remaining = remaining * (1 - fractions[-1])
        every = xp.stack([*fractions, xp.ones(())])
        withdrawn = xp.where(every < 1, xp.append(shares, 0), np.nan)
        return CountedWithdrawals(population.transform(self.times), every, withdrawn=withdrawn)


@pytree
class Inspections(_Scheduled):
    """Periodic inspection: a failure is known only to lie between two inspections, and the test ends at the last.

    With `fractions` it is progressive Type-I interval censoring (Aggarwala, 2001). A unit that had failed by the first
    inspection is left censored.

    Args:
        times: the inspection times, in increasing order.
        fractions: the share of the survivors that is withdrawn at each time but the last, rounded down to whole
            units. By default none are.

    >>> truth = jc.Population(jc.Exponential().at([0.0]), censoring=jc.Inspections([0.5, 1]))
    >>> np.unique(jc.simulate(0, truth, 50).upper).tolist()
    [0.5, 1.0, inf]
    """

    fractions: Array | None

    keyword, vector_keys = "inspection", ("times", "fractions")

    def __init__(self, times: ArrayLike, fractions: ArrayLike | None = None) -> None:
        times = _increasing(times)
        shares = None if fractions is None else _before_the_last(fractions, "fractions", times)
        if shares is not None and not is_traced(shares):
            reject_rows(~((shares >= 0) & (shares <= 1)), "fractions", "must lie in [0, 1]", shares)
        elif shares is not None:
            times = _nan_unless(jnp.all((shares >= 0) & (shares <= 1)), times)
        assign(self, times=times, fractions=shares)

    def censor(self, key: Array, lifetimes: Array, x: Array | None, level: Array) -> tuple[Array, Array]:
        times, leaves = jnp.asarray(self.times), jnp.asarray(len(self.times) - 1)
        if self.fractions is not None:
            shares, order = jnp.asarray(self.fractions), shuffled(key, lifetimes, x)
            leaves = jnp.asarray(self._withdrawals(order, lifetimes, lambda j, alive: shares[j] * alive + _ROUNDING))
        passed = jnp.minimum(jnp.sum(lifetimes[:, None] > times, 1), leaves + 1)
        upper = jnp.where(passed > leaves, jnp.inf, times[jnp.minimum(passed, leaves)])
        return Inspected(jnp.append(-jnp.inf, times)[passed], upper)

    def limit(self, population: LargeSample) -> Limit:
        xp = namespace(self)
        fractions = xp.append(np.zeros(len(self.times) - 1) if self.fractions is None else self.fractions, 1)
        if self.fractions is None:
            return InspectedRepeatedly(population.transform(self.times), fractions)
        counted = xp.where(xp.cumprod(1 - fractions) > 0, 0, np.nan)
        return InspectedRepeatedly(population.transform(self.times), fractions, None, counted, fractions)


@pytree
class OneShot(_Scheduled):
    """Each unit is inspected once, which shows only whether it has failed: current-status or one-shot data.

    Args:
        times: the inspection times, in increasing order; or one such list for each stress level.
        counts: how many of the n units are inspected at each time, or shares that add up to 1. Each stress level is
            divided in the same proportions.

    >>> truth = jc.Population(jc.Exponential().at([9.0]), censoring=jc.OneShot([1, 2], [3, 2]))
    >>> jc.simulate(0, truth, 5).lower.tolist()  # all were found working
    [1.0, 1.0, 1.0, 2.0, 2.0]
    """

    counts: Array

    keyword, vector_keys = "one-shot", ("times", "counts")

    def __init__(self, times: ArrayLike, counts: ArrayLike) -> None:
        times, counts = _increasing(times, by_level=True), numbers(counts, "counts")
        if counts.shape != times.shape[-1:]:
            raise ValueError(f"counts needs an entry for each of the {times.shape[-1]} times, got {counts.size}")
        if not is_traced(counts):
            reject_rows(~((counts > 0) & (counts < np.inf)), "counts", "must be positive", counts)
            if abs(counts.sum() - 1) > _ROUNDING:
                reject_rows(counts != np.round(counts), "counts", "must be whole numbers, or add up to 1", counts)
        else:
            times = _nan_unless(jnp.all(counts >= 0), times)
        assign(self, times=times, counts=counts)

    def scheme(self, n: int) -> None:
        if not is_traced(self.counts) and round(self.counts.sum()) not in (1, n):
            raise ValueError(
                f"the counts add up to {self.counts.sum():g} units, but n = {n}; shares that add up to 1 suit any n"
            )

    def censor(self, key: Array, lifetimes: Array, x: Array | None, level: Array) -> tuple[Array, Array]:
        n, times = len(lifetimes), jnp.asarray(self.times)
        place = np.arange(n) + 0.5
        turn = jnp.sum(place[:, None] / n > jnp.cumsum(self.counts)[:-1] / jnp.sum(self.counts), 1)
        if x is not None:  # deal the units out by their places within their levels, breaking ties at random
            first, after = (jnp.searchsorted(level, level, side) for side in ("left", "right"))
            turn = turn.at[argsort((place - first) / (after - first) + _ROUNDING * uniforms(key, n))].set(turn)
        time = times[turn] if times.ndim == 1 else times[level, turn]
        return Inspected(jnp.where(lifetimes <= time, -jnp.inf, time), jnp.where(lifetimes <= time, time, jnp.inf))

    def limit(self, population: LargeSample) -> Limit:
        shares = self.counts / self.counts.sum()
        return InspectedOnce.of(population.transform(self.times), shares, population.levels)


def _increasing(given: ArrayLike, by_level: bool = False) -> Array:
    times = numbers(given, "times")
    if not 1 <= times.ndim <= 1 + by_level or not times.size:
        raise ValueError(f"times must be a list of one or more times, got shape {times.shape}")
    if not is_traced(times):
        reject_rows(~np.isfinite(times), "times", "must be finite", times)
        late = np.diff(times, prepend=-np.inf) <= 0
        reject_rows(late, "times", "is out of order: the times must be increasing", times)
        return times
    return _nan_unless(jnp.all(jnp.diff(times) > 0), times)


def _nan_unless(valid: Array, times: Array) -> Array:
    """The times, or NaN if the plan is not valid, since a traced plan cannot raise an error."""
    return times + jnp.where(valid, 0, jnp.nan)


def _before_the_last(given: ArrayLike, name: str, times: Array) -> Array:
    """The entries for all but the last time, at which every survivor leaves."""
    values = numbers(given, name)
    if values.shape not in ((len(times) - 1,), (len(times),)):
        raise ValueError(
            f"{name} needs an entry for each of the {len(times) - 1} time(s) before the last, got shape {values.shape}"
        )
    return values[: len(times) - 1]
