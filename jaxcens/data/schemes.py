"""Arithmetic of progressive Type-II schemes."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from ..numerics.checks import as_floats, namespace, reject_rows
from ..numerics.pytree import is_traced
from ..numerics.selection import argsort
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


class _Walk(NamedTuple):
    """The state of `run_scheme`'s scan, which has one cursor in order of lifetime and one in order of listing."""

    aged: Array
    """How many units have been passed in the order of their lifetimes."""
    listed: Array
    """How many have been passed in the order of the list."""
    owed: Array
    """Withdrawals that are still to be made at this stage."""
    stage: Array


def run_scheme(lifetimes: Array, removals: ArrayLike, until: Scalar | None = None) -> tuple[Array, Array]:
    """Put units through a progressive test, withdrawing survivors in the order in which they are listed.

    Shuffle the units first, and the withdrawals are at random. A failure later than `until` brings no withdrawals.
    The last failure ends the test.

    Returns:
        The unit that fails at each stage, and the stage at which each unit leaves.
    """
    n, planned = len(lifetimes), jnp.asarray(removals).astype(jnp.int32)
    last, by_age = len(planned) - 1, jnp.asarray(argsort(lifetimes), jnp.int32)
    places = jnp.append(by_age, jnp.zeros_like(by_age).at[by_age].set(np.arange(n, dtype=np.int32)))
    in_time = n if until is None else jnp.sum(lifetimes <= until)

    # Two cursors take turns, so the work is linear in n: one by age finds failures, and one by list withdraws units.
    def step(walk: _Walk, _: None) -> tuple[_Walk, tuple[Array, Array]]:
        aged, listed, owed, stage = walk
        withdrawing = owed > 0
        place = places.at[jnp.where(withdrawing, n + listed, aged)].get(mode="clip")
        present = (place >= jnp.where(withdrawing, aged, listed)) & (stage < last)
        fails = present & ~withdrawing
        stage += fails
        owed = jnp.where(fails & (aged < in_time), planned.at[stage].get(mode="clip"), owed - (present & withdrawing))
        leaving = jnp.where(present, jnp.where(withdrawing, listed, place), n)
        return _Walk(aged + ~withdrawing, listed + withdrawing, owed, stage), (leaving, 2 * stage + withdrawing)

    _, (leaving, how) = lax.scan(step, _Walk(*np.array([0, 0, 0, -1], np.int32)), length=2 * n)
    how = jnp.full(n, 2 * last + 1, jnp.int32).at[leaving].set(how, mode="drop")
    failed = jnp.zeros(last + 1, int).at[jnp.where(how % 2, last + 1, how // 2)].set(np.arange(n), mode="drop")
    return failed, how // 2
