"""Censoring plans: the rules that end the observation of a unit."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np

from ..data.sample import Sample
from ..data.schemes import check_removals, run_scheme
from ..models.law import Law
from ..numerics.checks import as_floats, reject_rows, whole
from ..numerics.pytree import assign, is_traced, pytree, register, static
from ..numerics.random import permutation, unit_exponentials
from ..numerics.selection import order_statistic
from ..numerics.types import Array, ArrayLike
from .limits import LargeSample, Limit, RandomTimes, StagedWithdrawals, Withdrawals

_MOST_FAILURES = 10**7
"""A scheme lists each of them."""
_SUM_OF_SHARES = 1e-9
"""How far typed fractions may miss 1."""

Section = Mapping[str, Any]
"""A table of a study file."""
LAW_KEYS = ("family", "link", "sigma", "coef", "shapes", "threshold")
"""Those that state a law there."""


class Inspected(NamedTuple):
    """Each unit failed in (lower, upper]. Equal ends are an exact failure, and an upper end of inf is a survivor."""

    lower: Array
    upper: Array


class Plan(ABC):
    """A rule that ends the observation of units. A subclass needs `censor`, and `limit` for `asymptotics`.

    Decorate it with `pytree` and make its settings its fields: a study over their values then compiles once.

    >>> @jc.pytree
    ... class Deadline(jc.Plan):
    ...     time: float
    ...
    ...     def censor(self, key, lifetimes, x, level):
    ...         return jnp.minimum(lifetimes, self.time), lifetimes <= self.time
    ...
    ...     def limit(self, population):
    ...         return jc.Withdrawals([self.time], [1])
    >>> truth = jc.Population(jc.Exponential().at([0.0]), censoring=Deadline(np.log(2)))
    >>> jc.asymptotics(jc.Exponential(), None, truth).cov.round(9).tolist()  # half of the units fail
    [[2.0]]
    """

    Inspected: ClassVar = Inspected

    keyword: ClassVar[str | None] = None
    """The value of `plan` that names it in a study file. None is the name of the class."""

    vector_keys: ClassVar[tuple[str, ...]] = ()
    """The keys whose value is a list. In a study file, any other list is an axis of the grid."""

    listed_by_stage: ClassVar[bool] = False
    """Whether a sample without covariates has the rows of `Sample.progressive`, and not one for each unit."""

    unit_by_unit: ClassVar[bool] = False
    """Whether a unit's fate depends on no other unit, so that samples of several sizes can share a program."""

    def __init_subclass__(cls) -> None:
        register(cls)

    @abstractmethod
    def censor(self, key: Array, lifetimes: Array, x: Array | None, level: Array) -> tuple[Array, Array]:
        """What is seen of each unit. It runs under jit and vmap, so write it in JAX.

        Args:
            key: for any draws from `jax.random`.
            lifetimes: of shape (n,), on the scale of the times.
            x: of shape (n, columns), or None without covariates.
            level: the number of each unit's stress level, of shape (n,).

        Returns:
            (time, event), each of shape (n,), where event is true for a failure. A plan that inspects the units
            returns `Plan.Inspected(lower, upper)` instead.
        """

    def limit(self, population: LargeSample) -> "Limit | Plan":
        """What the plan becomes in a very large sample, for `asymptotics`.

        Args:
            population: gives `n`, and `cdf(time)`, the share of all units that fails by a time.

        Returns:
            `Withdrawals` at fixed times, or another plan that has the same limit. For withdrawals at given shares of
            failures that is `Progressive.from_fractions`.
        """
        raise ValueError(
            f"{type(self).__name__} does not state its limit, which asymptotics needs: define limit, or use a Study"
        )

    def scheme(self, n: int) -> tuple[int, ...] | None:
        """The removals for n units, if the plan is of Type II; an error if it does not suit n."""
        return None

    @property
    def laws(self) -> tuple[Law, ...]:
        """Any that it evaluates at the population's covariates."""
        return ()

    def check(self, levels: int, log_time: bool) -> None:
        """Raise if it does not suit a population with so many stress levels, whose times may have to be positive."""

    def disagreement(self, sample: Sample) -> str | None:
        """In words, why a sample with one row for each unit cannot have come from this plan."""
        scheme = self.scheme(sample.rows)
        if scheme is not None and len(scheme) != sample.n_failed:
            return f"the plan has {len(scheme)} failures, but the sample has {sample.n_failed:g}"
        return None

    def events_jump(self, units_differ: bool) -> bool:
        """Whether a small change in the population can change the sample by a jump, which a derivative misses."""
        return True

    @classmethod
    def keys(cls) -> tuple[str, ...]:
        """Those that it takes in a study file: by default, the arguments of its constructor."""
        return tuple(inspect.signature(cls).parameters)

    @classmethod
    def from_section(cls, section: Section, law: Callable[[Section], Law]) -> "Plan":
        """The plan for those keys. `law` makes a law from the keys that state one."""
        for name, argument in inspect.signature(cls).parameters.items():
            if argument.default is argument.empty and name not in section:
                raise KeyError(name)
        return cls(**{key: np.asarray(value) if key in cls.vector_keys else value for key, value in section.items()})


def limit_of(plan: Plan | None, population: LargeSample) -> Limit:
    found = Limit() if plan is None else plan.limit(population)
    if not isinstance(found, Limit | Plan) or found is plan:
        raise ValueError(f"{type(plan).__name__}.limit must return jc.Withdrawals or another plan, got {found!r}")
    return found if isinstance(found, Limit) else limit_of(found, population)


def _stop_at(lifetimes: Array, limit: Array) -> tuple[Array, Array]:
    return jnp.minimum(lifetimes, limit), lifetimes <= limit


@pytree
class TypeI(Plan):
    """Type-I censoring: stop the test at a fixed time.

    Args:
        time: one for all units, or one for each stress level.

    >>> truth = jc.Population(jc.Exponential().at([0.0]), censoring=jc.TypeI(0.5))
    >>> float(jc.simulate(0, truth, 20).time.max())
    0.5
    """

    time: Array

    keyword, unit_by_unit = "type-1", True

    def __init__(self, time: ArrayLike) -> None:
        time = as_floats(time, "time")
        if not is_traced(time):
            reject_rows(~(np.asarray(time) > -np.inf), "the censoring time", "must be a number", time)
        assign(self, time=time)

    def censor(self, key: Array, lifetimes: Array, x: Array | None, level: Array) -> tuple[Array, Array]:
        return _stop_at(lifetimes, self.time[level] if self.time.ndim else self.time)

    def limit(self, population: LargeSample) -> Limit:
        return Withdrawals(self.time[..., None], [1])

    def check(self, levels: int, log_time: bool) -> None:
        if self.time.shape not in ((), (levels,)):
            raise ValueError(f"give one censoring time, or one for each of the {levels} level(s)")
        if log_time and not is_traced(self):
            reject_rows(self.time <= 0, "the censoring time", "must be positive", self.time)

    def disagreement(self, sample: Sample) -> str | None:
        if sample.time.max() > self.time.max():
            return f"the plan stops at {self.time.max():g}, but the sample has a time of {sample.time.max():g}"
        return None


@pytree
class TypeII(Plan):
    """Type-II censoring: stop the test at a fixed number of failures.

    Args:
        failures: how many to wait for.

    >>> jc.TypeII(3).scheme(10)  # the 7 survivors leave at the third failure
    (0, 0, 7)
    """

    failures: int = static()

    keyword = "type-2"

    def __post_init__(self) -> None:
        assign(self, failures=whole(self.failures, "failures", 1))

    def scheme(self, n: int) -> tuple[int, ...]:
        if self.failures > n:
            raise ValueError(f"the plan waits for {self.failures} failures, but there are only {n} units")
        return (0,) * (self.failures - 1) + (n - self.failures,)

    def events_jump(self, units_differ: bool) -> bool:
        return units_differ  # otherwise units that change places leave the ordered sample as it was

    def censor(self, key: Array, lifetimes: Array, x: Array | None, level: Array) -> tuple[Array, Array]:
        last = order_statistic(lifetimes, jnp.ones_like(lifetimes), self.failures)
        # Indexing keeps the stopping time differentiable in the lifetimes.
        return _stop_at(lifetimes, lifetimes[jnp.argmax(lifetimes == last)])

    def limit(self, population: LargeSample) -> Plan:
        return Progressive(self.scheme(population.n))


@pytree
class Hybrid(Plan):
    """Stop the test at a fixed time or at a fixed number of failures, whichever comes first.

    Args:
        time: the latest end of the test: one for all units, or one for each stress level.
        failures: the most to wait for.

    >>> jc.simulate(0, jc.Population(jc.Exponential().at([0.0]), censoring=jc.Hybrid(100, 3)), 10)
    Sample(3 failed, 7 censored)
    """

    by_time: TypeI
    by_failures: TypeII

    keyword = "hybrid"

    def __init__(self, time: ArrayLike, failures: int) -> None:
        assign(self, by_time=TypeI(time), by_failures=TypeII(failures))

    def scheme(self, n: int) -> None:
        self.by_failures.scheme(n)

    def censor(self, key: Array, lifetimes: Array, x: Array | None, level: Array) -> tuple[Array, Array]:
        limit, in_time = self.by_time.censor(key, lifetimes, x, level)
        stop, in_count = self.by_failures.censor(key, jnp.where(in_time, lifetimes, jnp.inf), x, level)
        return jnp.minimum(limit, stop), in_time & in_count

    def limit(self, population: LargeSample) -> Plan:
        if self.by_time.time.ndim:
            raise ValueError("asymptotics needs one censoring time for all levels in a hybrid plan")
        timed = population.cdf(float(self.by_time.time)) < self.by_failures.failures / population.n
        return self.by_time if timed else self.by_failures

    def check(self, levels: int, log_time: bool) -> None:
        self.by_time.check(levels, log_time)


@pytree
class RandomCensoring(Plan):
    """Censor each unit at an independent time drawn from `law`, which may depend on the covariates.

    Args:
        law: of the censoring times, from `model.at`.

    >>> law = jc.Exponential().at([0.0])
    >>> sample = jc.simulate(0, jc.Population(law, censoring=jc.RandomCensoring(law)), 2000)
    >>> round(float(sample.n_failed) / 2000, 1)  # failure and censoring are equally likely to come first
    0.5
    """

    law: Law

    keyword, vector_keys = "random", ("coef",)
    unit_by_unit = True

    def __post_init__(self) -> None:
        if not isinstance(self.law, Law):
            raise ValueError(f"RandomCensoring needs a law, such as model.at(coef, sigma); got {self.law!r}")

    def censor(self, key: Array, lifetimes: Array, x: Array | None, level: Array) -> tuple[Array, Array]:
        return _stop_at(lifetimes, self.law.from_hazard(unit_exponentials(key, len(lifetimes)), x))

    def limit(self, population: LargeSample) -> Limit:
        return RandomTimes(self.law)

    @property
    def laws(self) -> tuple[Law, ...]:
        return (self.law,)

    @classmethod
    def keys(cls) -> tuple[str, ...]:
        return LAW_KEYS

    @classmethod
    def from_section(cls, section: Section, law: Callable[[Section], Law]) -> Plan:
        return cls(law({"link": "linear", **section}))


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
    listed_by_stage = True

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
        if abs(total - 1) > _SUM_OF_SHARES:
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

    @property
    def levels(self) -> np.ndarray:
        """The level of F that each stage reaches (Basak and Balakrishnan's eq. 6)."""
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
        order = permutation(key, len(lifetimes))
        failed, left = run_scheme(lifetimes[order], self.scheme(len(lifetimes)))
        time = jnp.zeros_like(lifetimes).at[order].set(lifetimes[order[failed]][left])
        return time, jnp.zeros(len(lifetimes), bool).at[order[failed]].set(True)

    def limit(self, population: LargeSample) -> Limit:
        if not any(self.withdrawn):
            return Limit()
        plan = self.merged()
        withdrawing = np.array(plan.withdrawn) > 0
        y = population.transformed_quantile(plan.levels[withdrawing])
        return StagedWithdrawals(plan, y, np.append(plan.weights[1:], 0)[withdrawing])

    @classmethod
    def keys(cls) -> tuple[str, ...]:
        return cls.vector_keys

    @classmethod
    def from_section(cls, section: Section, law: Callable[[Section], Law]) -> Plan:
        if "removals" not in section:
            return cls.from_fractions(section["observed"], section["withdrawn"])
        if len(section) > 1:
            raise ValueError("a progressive plan takes either removals, or observed and withdrawn")
        return cls(section["removals"])


def _stages(seen: ArrayLike, name: str, withdrawn: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    seen, withdrawn = np.asarray(as_floats(seen, name)), np.asarray(as_floats(withdrawn, "withdrawn"))
    if seen.ndim != 1 or not seen.size or seen.shape != withdrawn.shape:
        raise ValueError(f"{name} and withdrawn need one entry for each stage: got {seen.shape}, {withdrawn.shape}")
    reject_rows(~(seen > 0), name, "must be positive", seen)
    reject_rows(~(withdrawn >= 0), "withdrawn", "must not be negative", withdrawn)
    return seen, withdrawn


def by_keyword(*own: type[Plan]) -> dict[str, type[Plan]]:
    """The plans that study files and the command know, with any of the user's own."""
    if not all(isinstance(plan, type) and issubclass(plan, Plan) for plan in own):
        raise ValueError("plans must be subclasses of jc.Plan, without parentheses")
    plans: list[type[Plan]] = [TypeI, TypeII, Hybrid, Progressive, RandomCensoring, *own]
    return {plan.keyword or plan.__name__: plan for plan in plans}
