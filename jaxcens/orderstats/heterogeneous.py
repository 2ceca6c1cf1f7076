"""Progressive order statistics from units with different laws (Balakrishnan and Cramer).

Their sums over n! permutations become a recursion on the state: how many units of each group remain.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import logsumexp

from ..config import require_float64
from ..data.schemes import check_removals, run_scheme
from ..models.model import Law
from ..numerics.checks import as_floats, whole
from ..numerics.compiled.batching import run, run_batch
from ..numerics.pytree import assign, pytree, static
from ..numerics.random import fold_in, key_data, permutation, split, unit_exponentials
from ..numerics.types import Array, ArrayLike, Key
from .densities import first_failures
from .moments import variable_of

MOST_STATES = 1 << 20
_NEVER = -1e200
"""A finite stand-in for log 0, whose gradient would be NaN."""


class Failures(NamedTuple):
    """The time, group and unit of each simulated failure, of shape (replicates, m), or (m,) for one test."""

    time: Array
    group: Array
    unit: Array
    """The number of the unit that failed. Units are numbered group by group."""


@pytree
class Heterogeneous:
    """A progressive test of `counts[k]` units with `laws[k]`.

    The cost of the density grows with the product of (count + 1) over the groups, which may be 2^20 at most.

    The density is that of Balakrishnan and Cramer (2006), Theorem 1. Their sum over n! permutations is replaced by a
    recursion on the number of units left in each group.

    Args:
        laws: one for each group, from `model.at`, without covariates.
        counts: the number of units in each group. They must add up to the n of the scheme.
        removals: the number of survivors withdrawn at each failure.

    >>> test = jc.Heterogeneous([jc.Exponential().at([-np.log(rate)]) for rate in (1, 2)], [1, 1], [0, 0])
    >>> round(float(test.logpdf([1.0])), 4)  # the first failure has the rate 3, so log 3 - 3
    -1.9014
    """

    laws: tuple[Law, ...]
    counts: tuple[int, ...] = static()
    removals: tuple[int, ...] = static()

    def __init__(self, laws: Sequence[Law], counts: ArrayLike, removals: ArrayLike) -> None:
        if not all(isinstance(variable_of(law), Law) and isinstance(law, Law) for law in laws):
            raise ValueError("laws must hold laws, such as model.at(coef, sigma)")
        assign(self, laws=tuple(laws))._fill(len(laws), counts, removals)

    def _fill(self, groups: int, counts: ArrayLike, removals: ArrayLike) -> None:
        """Check the counts and the removals against each other, and set those fields."""
        counts = tuple(whole(count, "each count", 1) for count in np.ravel(counts))
        removals = tuple(int(r) for r in check_removals(removals))
        if len(counts) != groups:
            raise ValueError(f"there are {len(counts)} counts for {groups} groups")
        if sum(counts) != len(removals) + sum(removals):
            units = len(removals) + sum(removals)
            raise ValueError(f"the counts add up to {sum(counts)}, but the scheme has n = {units} units")
        assign(self, counts=counts, removals=removals)

    def group_logs(self, time: Array) -> tuple[Array, Array]:
        """log f and log S of each group, along a new last axis."""
        return tuple(jnp.stack([getattr(law, name)(time) for law in self.laws], -1) for name in ("logpdf", "logsf"))  # type: ignore[return-value]

    def lifetimes(self, hazard: Array) -> Array:
        """The time at which each unit reaches its given cumulative hazard. Units are numbered group by group."""
        parts = jnp.split(hazard, np.cumsum(self.counts)[:-1])
        return jnp.concatenate([law.from_hazard(part, None) for law, part in zip(self.laws, parts)])

    def logpdf(self, time: ArrayLike) -> Array:
        """The joint log density of the first p failures, where p is the length of the last axis of `time`.

        It is differentiable in the times and in the parameters of the laws.
        """
        require_float64()
        time = as_floats(time, "time")
        removals = first_failures(np.array(self.removals), time)
        shared = (self, np.repeat(np.arange(len(removals)), removals + 1), *state_levels(self.counts))
        cost = shared[2].shape[1] * len(self.counts)
        if time.ndim == 1:
            return run(_joint_logpdf, shared, time, cost=cost * len(shared[1]) // 64)
        return jnp.asarray(run_batch(_joint_logpdf, shared, time.reshape(-1, time.shape[-1]), cost)).reshape(
            time.shape[:-1]
        )

    def simulate(self, key: Key, replicates: int | None = None) -> Failures:
        """Run the test, exactly, and say which unit each failure was."""
        require_float64()
        shared = (key_data(key), self)
        if replicates is None:
            return run(_one_test, shared, np.uint32(0))
        index = np.arange(whole(replicates, "replicates", 1), dtype=np.uint32)
        return run_batch(_one_test, shared, index, sum(self.counts))


@functools.lru_cache(maxsize=4)
def state_levels(counts: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The states with n - 1, ..., 0 units left, padded with -1; and each state's position within its level.

    A state is numbered by its remaining counts, read as the digits of a mixed radix.
    """
    size = math.prod(count + 1 for count in counts)
    if size > MOST_STATES:
        raise ValueError(f"these groups have {size:,} states, past the limit of {MOST_STATES:,}: merge similar laws")
    gone = sum(counts) - functools.reduce(np.add.outer, (np.arange(count + 1) for count in counts)).ravel()
    order, widths = np.argsort(gone, kind="stable"), np.bincount(gone)
    place = np.empty(size, np.int32)
    place[order] = np.arange(size) - np.repeat(np.cumsum(widths) - widths, widths)
    levels = np.full((len(widths), widths.max()), -1, np.int32)
    levels[gone, place] = np.arange(size)
    return levels[1:], place


def strides(counts: tuple[int, ...]) -> np.ndarray:
    """For each group, how much one more remaining unit adds to the number of a state."""
    return np.append(np.cumprod(np.add(counts, 1)[:0:-1])[::-1], 1)


def _joint_logpdf(shared: tuple[Heterogeneous, Array, Array, Array], time: Array) -> Array:
    """The joint log density of one vector of failure times, by a recursion that removes one unit at a time."""
    test, stage, levels, place = shared
    counts, stride = np.array(test.counts, np.int32)[:, None], strides(test.counts).astype(np.int32)[:, None]
    logpdf, logsf = test.group_logs(time)
    fails = jnp.diff(stage, prepend=-1) > 0
    remaining = np.arange(len(stage), 0, -1)[:, None]
    steps = jnp.maximum(jnp.where(fails[:, None], logpdf[stage], logsf[stage] - np.log(remaining)), _NEVER)
    log_counts = jnp.log(jnp.arange(1.0, counts.max() + 2))

    def remove_one(before: Array, step: tuple[Array, Array]) -> tuple[Array, None]:
        states, log_weight = step
        left = states // stride % (counts + 1)
        parents = before[place[jnp.minimum(states + stride, len(place) - 1)]]
        ways = jnp.where((states >= 0) & (left < counts), parents + log_counts[left] + log_weight[:, None], _NEVER)
        return logsumexp(ways, 0), None

    value = lax.scan(jax.checkpoint(remove_one), jnp.zeros(levels.shape[1]), (levels, steps))[0][0]
    return jnp.where((value < _NEVER / 2) | jnp.any(jnp.diff(time) < 0), -jnp.inf, value)


def _one_test(shared: tuple[Array, Heterogeneous], index: Array) -> Failures:
    """Simulate the replicate with the given index."""
    test, (life_key, order_key) = shared[1], split(fold_in(shared[0], index), 2)
    group = jnp.asarray(np.repeat(np.arange(len(test.counts)), test.counts))
    lifetimes, order = (
        test.lifetimes(unit_exponentials(life_key, len(group))),
        permutation(order_key, len(group)),
    )
    unit = order[run_scheme(lifetimes[order], test.removals)[0]]
    return Failures(lifetimes[unit], group[unit], unit)
