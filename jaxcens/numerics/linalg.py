"""Linear algebra for small matrices, without LAPACK.

Under vmap its calls cost more than a fit. They also wait on XLA's thread pool from inside it, which can
deadlock when every core runs a shard, so nothing that goes through `run_batch` may use `jnp.linalg`.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .compiled import options
from .types import Array

_UNROLLED = 5
"""Up to this many columns, loops are written out. Beyond it the code would grow faster than it speeds up."""

T = TypeVar("T")

Columns: TypeAlias = Sequence[Array] | Array
"""The columns of a tall matrix: a tuple when they are few, else an array of shape (columns, rows)."""


def _product(left: Array, right: Array) -> Array:
    """The matrix product, in full precision. A GPU would otherwise round float32 factors to three digits."""
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)


def are_many(columns: int) -> bool:
    """Whether so many columns are held as one array."""
    return columns > _UNROLLED


def as_columns(columns: Sequence[Array]) -> Columns:
    """A few columns stay apart, so that XLA fuses each sum with its products. Many go to a matrix product."""
    return jnp.stack(list(columns)) if are_many(len(columns)) else tuple(columns)


def with_column(columns: Columns, last: Array) -> Columns:
    """The columns, and then one more."""
    return jnp.vstack([columns, last]) if isinstance(columns, jax.Array) else as_columns([*columns, last])


def combine(coefficients: Array, columns: Columns) -> Array:
    """X b."""
    if isinstance(columns, jax.Array):
        return _product(coefficients, columns)
    return sum((coefficients[k] * c for k, c in enumerate(columns[1:], 1)), coefficients[0] * columns[0])


@jax.custom_jvp
def sums(*terms: Array) -> Array:
    """The sum of each vector; in one pass where that is fast, so that what they have in common is computed once."""
    if options.sums_apart():  # the barrier keeps a sum out of the loop that gathers them, which does not vectorise
        return jnp.stack([lax.optimization_barrier(jnp.sum(term)) for term in terms])
    zeros = tuple(np.zeros((), term.dtype) for term in terms)
    return jnp.stack(lax.reduce(terms, zeros, lambda a, b: tuple(x + y for x, y in zip(a, b)), (0,)))


@sums.defjvp
def _sums_jvp(terms: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    return sums(*terms), jnp.stack([jnp.sum(tangent) for tangent in tangents])


def materialised(values: jax.Array) -> jax.Array:
    """The same values, computed once and kept. XLA would otherwise work them out again in each loop that reads them."""
    # JAX 0.10 drops a barrier before it fuses loops, but it never repeats a division.
    return (
        lax.optimization_barrier(values / lax.optimization_barrier(jnp.ones(()))) if options.tuned_for_cpu() else values
    )


def weighted_crossproducts(
    columns: Columns, plain: Sequence[Array], first: Sequence[Array], second: Sequence[Array]
) -> list[Array]:
    """The sum of each of `plain`, X' v for each v in `first`, and X' diag(w) X for each w in `second`."""
    if isinstance(columns, jax.Array):
        return [
            *map(jnp.sum, plain),
            *(_product(columns, v) for v in first),
            *(_product(columns * w, columns.T) for w in second),
        ]
    if options.sums_apart():  # otherwise each sum would compute its weights again
        first, second = ([lax.optimization_barrier(v) for v in part] for part in (first, second))
    size = len(columns)
    pairs = [(i, j) for i in range(size) for j in range(i, size)]
    products = [
        *(v * c for v in first for c in columns),
        *(w * columns[i] * columns[j] for w in second for i, j in pairs),
    ]
    totals = iter(sums(*plain, *products))
    found = [next(totals) for _ in plain] + [jnp.stack([next(totals) for _ in columns]) for _ in first]
    for _ in second:
        upper = {pair: next(totals) for pair in pairs}
        found.append(jnp.array([[upper[min(i, j), max(i, j)] for j in range(size)] for i in range(size)]))
    return found


def crossproducts(left: Array, right: Array) -> Array:
    """X' Y, for two tall matrices."""
    if are_many(left.shape[1]):
        return _product(left.T, right)
    return jnp.stack(weighted_crossproducts(tuple(left.T), (), list(right.T), ()), 1)


def gram(weight: Array, columns: Columns) -> Array:
    """X' diag(w) X."""
    return weighted_crossproducts(columns, (), (), [weight])[0]


def matvec(matrix: Array, vector: Array) -> Array:
    if len(vector) > _UNROLLED:
        return _product(matrix, vector)
    return combine(vector, tuple(matrix.T))


def sandwich(bread: Array, meat: Array) -> Array:
    """B M B'."""
    apply = jax.vmap(matvec, (None, 0))
    return apply(bread, apply(bread, meat).T)


class _Sweep(NamedTuple):
    matrix: Array
    min_pivot_ratio: Array


def positive_inverse(matrix: Array) -> tuple[Array, Array]:
    """Invert a symmetric matrix by the sweep operator, forcing each pivot to be positive.

    Returns a positive definite matrix, which is the inverse if the argument was positive definite, and the least
    ratio of a pivot to its diagonal entry. That does not depend on the scale of the variables; it is near 0 for a
    singular matrix and negative for an indefinite one.
    """
    index = jnp.arange(len(matrix))
    diagonal = jnp.abs(jnp.diagonal(matrix))
    limits = jnp.finfo(matrix.dtype)

    def sweep(k: int, last: _Sweep) -> _Sweep:
        a, size = last.matrix, diagonal[k] + limits.tiny**0.25
        pivot = jnp.maximum(jnp.abs(a[k, k]), limits.eps * size)
        line = jnp.where(index == k, -1, a[k])
        cross = (index == k) | (index == k)[:, None]
        swept = jnp.where(cross, 0, a) - line[:, None] * (line / pivot)
        return _Sweep(swept, jnp.minimum(last.min_pivot_ratio, a[k, k] / size))

    done = _repeat(len(matrix), sweep, _Sweep(matrix, jnp.ones((), matrix.dtype)))
    return -done.matrix, done.min_pivot_ratio


def restricted(matrix: Array, free: Array | None) -> Array:
    """The matrix over the free coordinates, and the identity over the others. None means that all are free."""
    return matrix if free is None else jnp.where(free & free[:, None], matrix, jnp.eye(len(matrix)))


def free_inverse(matrix: Array, free: Array | None) -> Array:
    """The inverse over the free coordinates, with zeros for the others."""
    inverted = inverse(restricted(matrix, free))
    return inverted if free is None else jnp.where(free & free[:, None], inverted, 0)


def outer_sum(weight: Array, rows: Array) -> Array:
    """The weighted sum of each row's outer product with itself."""
    return gram(weight, jnp.asarray(rows).T if are_many(rows.shape[1]) else tuple(rows.T))


def inverse(matrix: Array) -> Array:
    """Invert by Gauss-Jordan elimination with partial pivoting. A singular matrix gives inf or NaN."""
    size = len(matrix)
    if size == 1:
        return 1 / matrix
    if size == 2:
        (a, b), (c, d) = matrix
        return jnp.array([[d, -b], [-c, a]]) / (a * d - b * c)
    index = jnp.arange(size)

    def eliminate(k: int, a: Array) -> Array:
        best = jnp.argmax(jnp.where(index >= k, jnp.abs(a[:, k]), -1))
        line = a[best] / a[best, k]
        a = jnp.where((index == best)[:, None], a[k], a)
        return jnp.where((index == k)[:, None], line, a - a[:, k, None] * line)

    return lax.fori_loop(0, size, eliminate, jnp.hstack([matrix, jnp.eye(size)]))[:, size:]


def determinant(matrix: Array) -> Array:
    """By elimination without pivoting, which suits a matrix that is positive definite, or near to one."""
    index = jnp.arange(len(matrix))

    def eliminate(k: int, a: jax.Array) -> jax.Array:
        return a - jnp.where(index > k, a[:, k] / a[k, k], 0)[:, None] * a[k]

    return jnp.prod(jnp.diagonal(_repeat(len(matrix) - 1, eliminate, jnp.asarray(matrix))))


def cholesky(matrix: Array) -> Array:
    index = jnp.arange(len(matrix))

    def column(k: int, factor: jax.Array) -> jax.Array:
        rest = matrix[:, k] - factor @ factor[k]
        return factor.at[:, k].set(jnp.where(index >= k, rest / jnp.sqrt(rest[k]), 0))

    return _repeat(len(matrix), column, jnp.zeros_like(matrix))


def _repeat(times: int, step: Callable[[int, T], T], state: T) -> T:
    if times > _UNROLLED:
        return lax.fori_loop(0, times, step, state)
    for k in range(times):
        state = step(k, state)
    return state
