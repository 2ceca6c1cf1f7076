"""Clarke et al.'s Theorem 1: the exact trimmed likelihood of a censored exponential sample.

For k kept failures it is best to keep the k smallest, and the n - h - k smallest censored times. Their total
T gives the estimate T / k and the objective -k (1 + log(T / k)), so one sort is all the search needs.
"""

from typing import NamedTuple

import jax.numpy as jnp

from ...fitting.observations import Units
from ...numerics import special
from ...numerics.limits import SLIVER
from ...numerics.selection import argsort, fill_up_to, sort
from ...numerics.types import Array


class _Candidates(NamedTuple):
    """For each candidate: the number of kept failures, the total time, and the largest kept time of each kind."""

    failures: Array
    total: Array
    """The sum of all the kept times."""
    last_failure: Array
    last_survivor: Array


def best_exponential(units: Units, h: Array, most: int | None) -> tuple[Array, Array]:
    """The log of the estimated mean, and the kept counts. `most` bounds h where each row is one unit."""
    time, failed, censored = units.time, units.count * units.event, units.count * ~units.event
    n_kept = jnp.sum(units.count) - h
    if most is None:
        k, total, last_failure, last_survivor = _with_counts(time, failed, censored, n_kept)
    else:
        k, total, last_failure, last_survivor = _with_single_units(units, h, most)
    sliver = SLIVER * n_kept  # fractional counts add up only to within rounding
    feasible = (k > sliver) & (k <= n_kept + sliver) & (n_kept - k <= jnp.sum(censored) + sliver)
    log_mean = special.log(total / k)
    best = jnp.argmax(jnp.where(feasible, -k * (1 + log_mean), -jnp.inf))
    kept_failures = fill_up_to(time, failed, k[best], last_failure[best])
    return log_mean[best], kept_failures + fill_up_to(time, censored, n_kept - k[best], last_survivor[best])


def _with_counts(time: Array, failed: Array, censored: Array, n_kept: Array) -> _Candidates:
    """The candidates for rows with any counts, from cumulative sums of the sorted times."""
    order = argsort(time)
    time, counts = time[order], jnp.stack([failed[order], censored[order]])
    numbers, sums = jnp.cumsum(counts, 1), jnp.cumsum(counts * time, 1)

    def smallest(kind: int, number: Array) -> tuple[Array, Array]:
        last = jnp.minimum(jnp.searchsorted(numbers[kind], number), len(time) - 1)
        before = jnp.append(0, sums[kind])[last]
        return before + (number - jnp.append(0, numbers[kind])[last]) * time[last], time[last]

    # Between two rows the objective is convex in k, so only their ends are candidates.
    k = jnp.minimum(jnp.concatenate([numbers[0], n_kept - numbers[1], n_kept[None]]), numbers[0, -1])
    (failures, last_failure), (others, last_other) = smallest(0, k), smallest(1, n_kept - k)
    return _Candidates(k, failures + others, last_failure, last_other)


def _with_single_units(units: Units, h: Array, most: int) -> _Candidates:
    """The candidates when each row is one unit: trim from 0 to `most` failures, and make up h with survivors."""
    # With the censored times negated, the largest of each kind stand at the two ends.
    ordered = sort(units.count * jnp.where(units.event, units.time, -units.time))
    trimmed = jnp.arange(most + 1)

    def after_trimming(descending: Array) -> tuple[Array, Array]:
        values = jnp.maximum(descending, 0)
        top = values[: most + 1]
        return jnp.sum(values[most + 1 :]) + jnp.sum(jnp.where(trimmed >= trimmed[:, None], top, 0), 1), top

    (failures, last_failure), (others, last_other) = after_trimming(ordered[::-1]), after_trimming(-ordered)
    rest = jnp.maximum(h.astype(int) - trimmed, 0)
    k = jnp.where(trimmed <= h, jnp.sum(units.count * units.event) - trimmed, 0)
    return _Candidates(k, failures + others[rest], last_failure, last_other[rest])
