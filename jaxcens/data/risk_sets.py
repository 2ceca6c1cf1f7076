"""The risk sets of a right-censored sample, the estimates built on them, and the sample's progressive scheme."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import lax

from ..numerics.checks import namespace
from ..numerics.pytree import is_traced, replace
from ..numerics.types import Array, Scalar
from . import kinds
from .sample import Sample

_MOST_FAILURES = 10**6
"""The most failures for which a sample's scheme is sought, since a scheme has an entry for each."""
_MOST_TRIAL_DRAWS = 300
"""The most draws that `typical_draw` compares. If 2% of samples depart from a scheme, one almost surely shows it."""


def risk_sets(time: Array, event: Array, count: Array, entry: Array | None = None) -> tuple[Array, Array]:
    """The order of the rows, with failures first among equal times, and the units at risk at each in turn."""
    xp = namespace(time, event, count, entry)
    order = xp.lexsort((~event, time))
    at_risk = xp.cumsum(count[order][::-1])[::-1]
    if entry is not None:
        by_entry = xp.argsort(entry)
        later = xp.append(xp.cumsum(count[by_entry][::-1])[::-1], 0)
        at_risk = at_risk - later[xp.searchsorted(entry[by_entry], time[order])]
    return order, at_risk


def tied_runs(ordered: Array) -> tuple[Array, Array]:
    """For each of some sorted values, the positions of the first and the last that equal it."""
    index, changes = jnp.arange(len(ordered)), ordered[1:] != ordered[:-1]
    first = lax.cummax(jnp.where(jnp.append(True, changes), index, 0))
    return first, lax.cummin(jnp.where(jnp.append(changes, True), index, len(index)), reverse=True)


def product_limit(failures: Array, at_risk: Array) -> Array:
    """The Kaplan-Meier survival after each ordered row."""
    xp = namespace(failures, at_risk)
    at_risk = xp.where(failures > 0, at_risk, 1)
    return xp.cumprod(xp.maximum(at_risk - failures, 0) / at_risk)


def median_rank(rank: Array, n: Scalar) -> Array:
    """Benard's approximation to the median of F at the failure of a given rank among n units."""
    return namespace(rank).maximum(rank - 0.3, rank / 2) / (n + 0.4)


def greenwood(failures: Array, at_risk: Array) -> Array:
    """Greenwood's variance of the log of the Kaplan-Meier survival after each ordered row: sum(d / (n (n - d))).

    A row that empties the risk set adds Aalen's d / n² instead.
    """
    xp = namespace(failures, at_risk)
    at_risk = xp.where(failures > 0, at_risk, 1)
    return xp.cumsum(failures / (at_risk * xp.where(at_risk > failures, at_risk - failures, at_risk)))


def scheme_of(sample: Sample) -> tuple[int, ...] | None:
    """The removals, if the sample is complete, Type-II or progressive; in a batch, all under one scheme.

    That is so when every censored unit left at the time of a failure.
    """
    if sample.removals is not None:
        return sample.removals or None
    if not kinds.covers(kinds.RIGHT_CENSORING, sample) or is_traced(sample.event, sample.weights):
        return None
    event, count = np.broadcast_arrays(np.asarray(sample.event), np.asarray(sample.count))
    if np.all(event & (count == 1)):
        return (0,) * sample.rows
    if is_traced(sample.time) or np.any(count != np.round(count)):
        return None
    arrays = np.broadcast_arrays(np.asarray(sample.time), event, count.astype(int))
    schemes = (_one_scheme(*one) for one in zip(*(a.reshape(-1, sample.rows) for a in arrays)))
    first = next(schemes)
    return first if first is not None and all(other == first for other in schemes) else None


def assumed_scheme(sample: Sample) -> str | None:
    """A note that `scheme_of` inferred the plan from the times, or None. A Type-I test may give the same data."""
    scheme = None if sample.removals is not None else scheme_of(sample)
    if scheme is None or not any(scheme):
        return None
    if any(scheme[:-1]):
        return "progressive censoring was assumed, since every survivor left at the time of a failure"
    return "Type-II censoring was assumed, since all the survivors left at the time of the last failure"


def typical_draw(draw: Callable[[int], Sample], random_scheme: bool) -> Sample:
    """A sample for estimators to prepare on, which follows a scheme only if the other draws follow it too.

    One draw under Type-I censoring may be complete by chance, and must not pass for a plan without censoring.
    """
    first = draw(0)
    if not random_scheme or first.removals is not None or (scheme := scheme_of(first)) is None:
        return first
    others = range(1, int(np.clip(_MOST_FAILURES // first.rows, 2, _MOST_TRIAL_DRAWS)))
    return first if all(scheme_of(draw(k)) == scheme for k in others) else replace(first, removals=())


def _one_scheme(time: np.ndarray, event: np.ndarray, count: np.ndarray) -> tuple[int, ...] | None:
    withdrawn = ~event & (count > 0)
    if not 0 < count[event].sum() <= _MOST_FAILURES:
        return None
    failures = np.sort(np.repeat(time[event], count[event]))
    stage = np.searchsorted(failures, time[withdrawn], "right") - 1
    if np.any(failures[stage] != time[withdrawn]):
        return None
    return tuple(np.bincount(stage, count[withdrawn], len(failures)).astype(int).tolist())
