"""A censoring plan for each stress level."""

from collections.abc import Sequence
from typing import TypeVar

import jax.numpy as jnp
import numpy as np

from ...models.model import Law
from ...numerics.pytree import pytree, static
from ...numerics.random import split
from ...numerics.types import Array
from ..limits import LargeSample, Limit
from .base import Inspected, Plan
from .stopping import TypeI

T = TypeVar("T")


@pytree
class ByLevel(Plan):
    """What a list of plans stands for: each level is a test of its own. None leaves a level uncensored."""

    plans: tuple[Plan | None, ...]
    shares: tuple[float, ...] = static(default=())
    """Of the levels. `Population` sets them, since each plan must know its number of units before it is compiled."""

    @property
    def parts(self) -> tuple[Plan | None, ...]:
        return self.plans

    @property
    def stopped_by(self) -> str | None:  # type: ignore[override]
        rules = {plan.stopped_by for plan in self.plans if plan is not None}
        return None if None in rules else "either" if "failures" in rules else "clock"

    @property
    def laws(self) -> tuple[Law, ...]:
        return tuple(law for plan in self.plans if plan is not None for law in plan.laws)

    def levels(self, n: int) -> np.ndarray:
        """The level of each of n units."""
        return np.searchsorted(np.cumsum(self.shares)[:-1], (np.arange(n) + 0.5) / n)

    def check(self, levels: int, log_time: bool) -> None:
        if len(self.plans) != levels:
            raise ValueError(f"there are {len(self.plans)} censoring plan(s) for {levels} stress level(s)")
        for plan in filter(None, self.plans):
            plan.check(1, log_time)

    def scheme(self, n: int) -> None:
        for number, plan in enumerate(self.plans if self.shares else ()):
            try:
                if plan is not None:
                    plan.scheme(int(np.sum(self.levels(n) == number)))
            except ValueError as error:
                raise ValueError(f"at level {number + 1}, {error}") from None

    def censor(self, key: Array, lifetimes: Array, x: Array | None, level: Array) -> tuple[Array, Array]:
        found, level = [], self.levels(len(lifetimes))
        for number, (plan, own_key) in enumerate(zip(self.plans, split(key, len(self.plans)))):
            if not (rows := np.flatnonzero(level == number)).size:
                continue
            own = lifetimes[rows], None if x is None else x[rows], 0 * rows
            found.append((own[0], np.ones(len(rows), bool)) if plan is None else plan.censor(own_key, *own))
        if not any(isinstance(one, Inspected) for one in found):
            time, event = map(jnp.concatenate, zip(*found))
            return time, event
        ends = [one if isinstance(one, Inspected) else (one[0], jnp.where(one[1], one[0], jnp.inf)) for one in found]
        return Inspected(*map(jnp.concatenate, zip(*ends)))

    def limit(self, population: LargeSample) -> Limit | Plan:
        times = [plan.time for plan in self.plans if isinstance(plan, TypeI)]
        if len(times) < len(self.plans):
            raise ValueError("asymptotics covers a plan for each level only if all are TypeI: use a Study")
        return TypeI(jnp.hstack(times))


def as_plan(censoring: T | Sequence[Plan | None]) -> T | Plan:
    """A list of plans as one plan. Anything else is left as it is."""
    if not isinstance(censoring, list | tuple):
        return censoring  # type: ignore[return-value]
    if not all(isinstance(plan, Plan | None) for plan in censoring):
        raise ValueError(f"a list for censoring needs a plan, or None, for each stress level; got {censoring!r}")
    return ByLevel(tuple(censoring))
