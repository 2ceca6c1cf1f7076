"""Exact sorting and weighted selection, several times faster than XLA's sort on a CPU.

Other devices sort well, and some cannot read the bits of a float64, so each function has a plain form for them.
A program that runs only briefly takes that form too, since it is less to compile.

Nothing here is differentiable: find the order with these, then index the values that carry the gradient.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .compiled import options
from .limits import SLIVER
from .pytree import loop
from .types import Array, Scalar

_LONGEST_NETWORK = 2048
"""The longest vector to sort by a sorting network. That takes n log²(n) steps, so beyond this XLA's sort is faster."""
_NARROWEST_BATCH = 8
"""The fewest vectors to sort by a sorting network. Fewer do not fill the processor's SIMD lanes."""
_ROUGH_ROUNDS, _FLOAT32_SUMS = 9, 1e-6
"""The number of bisections in `rough_order_statistic`, and the relative error of its float32 sums."""


def sort(values: Array) -> Array:
    """Sort a vector that holds no NaN. Under vmap it is a sorting network that runs across the batch."""
    if not options.tuned_for_cpu():
        return jnp.sort(lax.stop_gradient(values))
    return _from_keys(_sort_first_axis((_to_keys(values),))[0])


def argsort(values: Array) -> Array:
    """The order that sorts a vector. Equal values come in no particular order."""
    if not options.tuned_for_cpu():
        return jnp.argsort(lax.stop_gradient(values))
    return _sort_first_axis((_to_keys(values), jnp.arange(len(values))))[1]


def largest(values: Array) -> Array:
    return _from_keys(jnp.max(_to_keys(values))) if options.tuned_for_cpu() else jnp.max(lax.stop_gradient(values))


def smallest(values: Array) -> Array:
    return _from_keys(jnp.min(_to_keys(values))) if options.tuned_for_cpu() else jnp.min(lax.stop_gradient(values))


def order_statistic(values: Array, weight: Array, rank: Scalar) -> Array:
    """The least value at which the weight of the values up to it reaches `rank`.

    It bisects on the values' bit patterns and snaps each end to a value, so it takes about log2(n) passes.
    """
    # Fractional weights that should add up to the rank may fall a rounding error short.
    rank = rank * (1 - SLIVER / 10)
    if not options.tuned_for_cpu():
        ordered, weight = lax.sort(lax.stop_gradient(jnp.broadcast_arrays(values, weight)), num_keys=1)
        last = jnp.max(jnp.where(weight > 0, ordered, -jnp.inf))
        return jnp.min(jnp.where((weight > 0) & (jnp.cumsum(weight) >= rank), ordered, last))
    keys, limits = _to_keys(values), jnp.iinfo(jnp.int64)

    def halve(ends: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = ends
        below = keys <= (low >> 1) + (high >> 1) + (low & high & 1)
        enough = jnp.sum(jnp.where(below, weight, 0)) >= rank
        above, beneath = extremes(~below, below)
        return jnp.where(enough, low, above), jnp.where(enough, beneath, high)

    def extremes(for_least: Array, for_most: Array) -> tuple[Array, Array]:
        """The least key among the rows `for_least` and the greatest among the rows `for_most`, in one pass."""
        pair = jnp.where(for_least, keys, limits.max), jnp.where(for_most, keys, limits.min)
        both = np.int64(limits.max), np.int64(limits.min)
        return lax.reduce(pair, both, lambda a, b: (lax.min(a[0], b[0]), lax.max(a[1], b[1])), (0,))

    least, most = extremes(weight > 0, weight > 0)
    return _from_keys(loop(lambda ends: ends[0] < ends[1], halve, (least, most))[1])


def median_and_spread(values: Array, weight: Array) -> tuple[Array, Array]:
    """The median, and the median distance from it of the values that differ from it, so that ties leave a spread."""
    median = order_statistic(values, weight, jnp.sum(weight) / 2)
    distance = jnp.where(weight > 0, jnp.abs(values - median), 0)
    apart = weight * (distance > 0)
    return median, order_statistic(distance, apart, jnp.sum(apart) / 2)


def keep_smallest(values: Array, weight: Array, n_kept: Scalar) -> tuple[Array, Array]:
    """The weight of each row among the smallest `n_kept`, and the threshold. Ties are filled in row order."""
    threshold = order_statistic(values, weight, n_kept)
    return fill_up_to(values, weight, n_kept, threshold), threshold


def fill_up_to(values: Array, weight: Array, n_kept: Scalar, threshold: Array) -> Array:
    """The weight of each row among the smallest `n_kept`, as in `keep_smallest`, when the threshold is known."""
    below, tied = jnp.where(values < threshold, weight, 0), jnp.where(values == threshold, weight, 0)
    room = n_kept - jnp.sum(below) - (jnp.cumsum(tied) - tied)
    # Sums of fractional weights are rounded, and a sliver of a wild row could outweigh all the others.
    sliver = SLIVER * n_kept
    return below + jnp.where(room < sliver, 0, jnp.where(room > tied - sliver, tied, room))


def rough_order_statistic(values: Array, weight: Array, rank: Scalar, low: float, high: float) -> Array:
    """An approximate `order_statistic` of non-negative values, clipped to [low, high].

    The error in its logarithm is at most 1/512 of log(high / low).
    """
    values, weight = values.astype(jnp.float32), weight.astype(jnp.float32)

    def halve(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        top, factor = state
        enough = jnp.sum(jnp.where(values <= top / factor, weight, 0)) >= rank * (1 - _FLOAT32_SUMS)
        return jnp.where(enough, top / factor, top), jnp.sqrt(factor)

    return lax.fori_loop(0, _ROUGH_ROUNDS, halve, (jnp.float32(high), jnp.float32((high / low) ** 0.5)))[0].astype(
        float
    )


def _to_keys(values: Array) -> Array:
    """Map floats to integers in the same order. Minima and maxima of integers vectorise, since there is no NaN."""
    values = lax.stop_gradient(values)
    return _mirror_negatives(lax.bitcast_convert_type(jnp.where(values == 0, 0.0, values), jnp.int64))


def _from_keys(keys: Array) -> Array:
    """The floats that `_to_keys` maps to these integers."""
    return lax.bitcast_convert_type(_mirror_negatives(keys), jnp.float64)


def _mirror_negatives(bits: Array) -> Array:
    """Flip all but the sign bit of negative floats, whose bit patterns otherwise sort in reverse order."""
    return bits ^ ((bits >> 63) & jnp.iinfo(jnp.int64).max)


@jax.custom_batching.custom_vmap
def _sort_first_axis(arrays: tuple[Array, ...]) -> tuple[Array, ...]:
    """Sort by the first array and carry the others along."""
    rows = len(arrays[0])
    if arrays[0].size < _NARROWEST_BATCH * rows or not 1 < rows <= _LONGEST_NETWORK:
        return tuple(lax.sort([*map(jnp.asarray, arrays)], dimension=0))

    def exchange(arrays: tuple[jax.Array, ...], partner: Array) -> tuple[tuple[jax.Array, ...], None]:
        others = [array.at[partner].get(mode="promise_in_bounds") for array in arrays]
        first = jnp.expand_dims(partner > jnp.arange(rows), range(1, arrays[0].ndim))
        swap = jnp.where(first, others[0] < arrays[0], others[0] > arrays[0])
        return tuple(jnp.where(swap, other, array) for array, other in zip(arrays, others)), None

    return lax.scan(exchange, tuple(map(jnp.asarray, arrays)), _network(rows), unroll=2)[0]


@_sort_first_axis.def_vmap
def _sort_with_the_batch_last(
    size: int, batched: list[tuple[bool, ...]], arrays: tuple[Array, ...]
) -> tuple[tuple[Array, ...], tuple[bool, ...]]:
    """The vmap rule of `_sort_first_axis`. With the batch axis last, each exchange vectorises across the batch."""
    moved = tuple(
        jnp.moveaxis(a, 0, -1) if mapped else jnp.broadcast_to(a[..., None], (*a.shape, size))
        for a, mapped in zip(arrays, batched[0])
    )
    return tuple(jnp.moveaxis(a, -1, 0) for a in _sort_first_axis(moved)), (True,) * len(arrays)


@functools.cache
def _network(size: int) -> np.ndarray:
    """Each position's partner in each round of Batcher's merge exchange."""
    index, rounds = np.arange(size), []
    bits = (size - 1).bit_length()
    for level in reversed(range(bits)):
        p = 1 << level
        for distance, match in [(p, 0), *(((1 << q) - p, p) for q in reversed(range(level + 1, bits)))]:
            first = index[((index & p) == match) & (index + distance < size)]
            partner = index.copy()
            partner[first], partner[first + distance] = first + distance, first
            rounds.append(partner)
    return np.array(rounds, np.int32)
