"""Progressive Type-II censoring."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from ...data.schemes import check_removals, run_scheme
from ...models.model import Law
from ...numerics.checks import as_floats, reject_rows, whole
from ...numerics.pytree import assign, is_traced, pytree, static
from ...numerics.random import permutation
from ...numerics.types import Array, ArrayLike, Scalar
from ..limits import LargeSample, Limit, StagedWithdrawals
from .base import Plan, Section

_MOST_FAILURES = 10**7
"""The most failures that a plan may have, since its scheme has an entry for each."""
_SUM_TOLERANCE = 1e-9
"""The tolerance within which the observed and withdrawn fractions must sum to 1."""


@pytree
class Progressive(Plan):
    """Progressive Type-II censoring: withdraw `removals[j]` survivors at random at failure j.

    `observed` and `withdrawn` are each stage's shares of all the units. To give the plan by those shares, or by stages
    of several failures, use `from_fractions` or `from_stages`.

    Args:
        removals: a whole number for each of the m failures. The test has m + sum(removals) units.

    >>> plan = jc.Progressive.from_fractions([0.3, 0.2, 0.1], [0.1, 0.1, 0.2])
    >>> plan.levels.round(4).tolist(), plan.weights.round(4).tolist()
    ([0.3, 0.5333, 0.6889], [1.0, 0.8571, 0.6429])
    """

    observed: tuple[float, ...] = static()
    withdrawn: tuple[float, ...] = static()
    removals: tuple[int, ...] | None = static()

    keyword, vector_keys = "progressive", ("removals", "observed", "withdrawn")
    listed_by_stage, stopped_by = True, "failures"

    def __init__(self, removals: ArrayLike) -> None:
        if is_traced(removals):
            raise ValueError("the removals of a plan set shapes, so they cannot be traced")
        removals = check_removals(removals)
        n = len(removals) + removals.sum()
        assign(self, observed=(1 / float(n),) * len(removals), withdrawn=tuple((removals / n).tolist()))
        assign(self, removals=tuple(int(r) for r in removals))

    @classmethod
    def from_fractions(cls, observed: ArrayLike, withdrawn: ArrayLike) -> "Progressive":
        """Stage k sees a share `observed[k]` of all units fail, then withdraws a share `withdrawn[k]`."""
        observed, withdrawn = _stages(observed, "observed", withdrawn)
        total = observed.sum() + withdrawn.sum()
        if abs(total - 1) > _SUM_TOLERANCE:
            raise ValueError(f"the observed and withdrawn fractions must sum to 1, but they sum to {total:g}")
        shares = {"observed": tuple(observed.tolist()), "withdrawn": tuple(withdrawn.tolist())}
        return assign(object.__new__(cls), **shares, removals=None)

    @classmethod
    def from_stages(cls, failures: ArrayLike, withdrawn: ArrayLike) -> "Progressive":
        """Stage k waits for `failures[k]` further failures, then withdraws `withdrawn[k]` survivors."""
        failures, withdrawn = _stages(failures, "failures", withdrawn)
        reject_rows(failures != np.round(failures), "failures", "must be a whole number", failures)
        removals = np.zeros(whole(failures.sum(), "the number of failures", 1, _MOST_FAILURES))
        removals[failures.cumsum().astype(int) - 1] = withdrawn
        n = failures.sum() + withdrawn.sum()
        return assign(cls.from_fractions(failures / n, withdrawn / n), removals=cls(removals).removals)

    @classmethod
    def first_failure(cls, removals: ArrayLike, group_size: int) -> "Progressive":
        """Units are tested in groups. Failure j ends its own group, and `removals[j]` other groups are withdrawn.

        The sample is of the units, so a fit describes one unit and not the first failure of a group.
        """
        return cls(whole(group_size, "group_size", 1) * (check_removals(removals) + 1) - 1)

    @property
    def levels(self) -> np.ndarray:
        """The value of the distribution function F at the end of each stage (Basak and Balakrishnan's eq. 6)."""
        return 1 - np.cumprod(1 - np.array(self.observed) / self._entering())

    @property
    def weights(self) -> np.ndarray:
        """The chance that a unit has not been withdrawn by each stage."""
        return self._entering() / (1 - np.append(0, self.levels[:-1]))

    def _entering(self) -> np.ndarray:
        return np.cumsum(np.add(self.observed, self.withdrawn)[::-1])[::-1]

    def merged(self) -> "Progressive":
        """The same plan, with each stage that withdraws nothing joined to the next."""
        ends = np.flatnonzero(np.append(self.withdrawn[:-1], 1))
        observed = np.diff(np.cumsum(self.observed)[ends], prepend=0)
        return assign(self.from_fractions(observed, np.take(self.withdrawn, ends)), removals=self.removals)

    def scheme(self, n: int) -> tuple[int, ...]:
        if self.removals is not None:
            units = len(self.removals) + sum(self.removals)
            if units != n:
                raise ValueError(f"the failures and removals of the scheme add up to {units} units, but n = {n}")
            return self.removals
        running = np.round(n * np.cumsum(np.column_stack([self.observed, self.withdrawn])))
        failures, withdrawn = np.diff(running, prepend=0).reshape(-1, 2).T
        if not failures.all():
            raise ValueError(f"n = {n} is too few units for these fractions: a stage would have no failure")
        return self.from_stages(failures, withdrawn).scheme(n)

    def events_jump(self, units_differ: bool) -> bool:
        return units_differ

    def censor(self, key: Array, lifetimes: Array, x: Array | None, level: Array) -> tuple[Array, Array]:
        return withdraw_at_failures(lifetimes, permutation(key, len(lifetimes)), self.scheme(len(lifetimes)))

    def limit(self, population: LargeSample) -> Limit:
        if not any(self.withdrawn):
            return Limit()
        plan = self.merged()
        withdrawing = np.array(plan.withdrawn) > 0
        y = population.transformed_quantile(plan.levels[withdrawing])
        return StagedWithdrawals(plan, y, np.append(plan.weights[1:], 0)[withdrawing])

    @classmethod
    def keys(cls) -> tuple[str, ...]:
        return (*cls.vector_keys, "group_size")

    @classmethod
    def from_section(cls, section: Section, law: Callable[[Section], Law]) -> Plan:
        plan = scheme_in(section)
        if "group_size" not in section:
            return plan
        return cls.first_failure(section["removals"], section["group_size"])


def scheme_in(section: Section) -> Progressive:
    """The scheme that a table of a study file states."""
    if "removals" not in section:
        return Progressive.from_fractions(section["observed"], section["withdrawn"])
    if "observed" in section or "withdrawn" in section:
        raise ValueError("a progressive plan takes either removals, or observed and withdrawn")
    return Progressive(section["removals"])


def withdraw_at_failures(
    lifetimes: Array, order: Array, removals: ArrayLike, until: Scalar | None = None
) -> tuple[Array, Array]:
    """Each unit's (time, event) under `run_scheme`, when survivors are withdrawn in the given order."""
    order = jnp.asarray(order)
    failed, left = run_scheme(lifetimes[order], removals, until)
    time = jnp.zeros_like(lifetimes).at[order].set(lifetimes[order[failed]][left])
    return time, jnp.zeros(len(lifetimes), bool).at[order[failed]].set(True)


def _stages(seen: ArrayLike, name: str, withdrawn: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    seen, withdrawn = np.asarray(as_floats(seen, name)), np.asarray(as_floats(withdrawn, "withdrawn"))
    if seen.ndim != 1 or not seen.size or seen.shape != withdrawn.shape:
        raise ValueError(f"{name} and withdrawn need one entry for each stage: got {seen.shape}, {withdrawn.shape}")
    reject_rows(~(seen > 0), name, "must be positive", seen)
    reject_rows(~(withdrawn >= 0), "withdrawn", "must not be negative", withdrawn)
    return seen, withdrawn
