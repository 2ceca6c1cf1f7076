"""Arithmetic of progressive Type-II schemes."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..numerics.checks import as_floats, namespace, reject_rows
from ..numerics.pytree import is_traced
from ..numerics.types import Array, ArrayLike, Scalar


def check_removals(removals: ArrayLike, batched: bool = False) -> Array:
    """Removals as floats, checked when they are concrete."""
    removals = as_floats(getattr(removals, "removals", removals), "removals")
    if removals.ndim == 0 or removals.size == 0 or (removals.ndim > 1 and not batched):
        raise ValueError(f"removals must have one entry for each failure, got shape {removals.shape}")
    if not is_traced(removals):
        removals = np.asarray(removals)
        reject_rows(~((removals >= 0) & (removals < np.inf)), "removals", "must not be negative", removals)
        reject_rows(removals != np.round(removals), "removals", "must be a whole number, not fractional", removals)
    return removals


def at_risk(removals: Array) -> Array:
    """Units still on test just before each failure."""
    return namespace(removals).cumsum(removals[..., ::-1] + 1, -1)[..., ::-1]


def run_scheme(lifetimes: Array, removals: ArrayLike, until: Scalar | None = None) -> tuple[Array, Array]:
    """Put units through a progressive test, withdrawing survivors in the order in which they are listed.

    Shuffle the units first, and the withdrawals are at random. A failure later than `until` brings no withdrawals.
    The last failure ends the test.

    Returns:
        The unit that fails at each stage, and the stage at which each unit leaves.
    """
    planned = jnp.asarray(removals)
    index, last = jnp.arange(len(lifetimes)), len(planned)

    def stage(left: jax.Array, step: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        number, withdrawn = step
        failed = jnp.argmin(jnp.where(left == last, lifetimes, jnp.inf))
        if until is not None:
            withdrawn = jnp.where(lifetimes[failed] <= until, withdrawn, 0)
        survivors = (left == last) & (index != failed)
        leaving = (index == failed) | (survivors & (jnp.cumsum(survivors) <= withdrawn))
        return jnp.where(leaving, number, left), failed

    left, failed = lax.scan(stage, jnp.full(len(lifetimes), last), (jnp.arange(last), planned))
    return failed, jnp.minimum(left, last - 1)
