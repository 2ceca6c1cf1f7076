"""Plans that stop the test at a time or at a failure, or stop each unit at random."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from ...data.sample import Sample
from ...models.model import Law
from ...numerics.checks import as_floats, one_of, reject_rows, whole
from ...numerics.pytree import assign, is_traced, pytree, static
from ...numerics.random import unit_exponentials
from ...numerics.selection import order_statistic
from ...numerics.types import Array, ArrayLike
from ..counted import CountedWithdrawals
from ..limits import LargeSample, Limit, RandomTimes, Withdrawals
from .base import LAW_KEYS, Plan, Section, stop_at
from .progressive import Progressive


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

    keyword, unit_by_unit, stopped_by = "type-1", True, "clock"

    def __init__(self, time: ArrayLike) -> None:
        time = as_floats(time, "time")
        if not is_traced(time):
            reject_rows(~(np.asarray(time) > -np.inf), "the censoring time", "must be a number", time)
        assign(self, time=time)

    def censor(self, key: Array, lifetimes: Array, x: Array | None, level: Array) -> tuple[Array, Array]:
        return stop_at(lifetimes, self.time[level] if self.time.ndim else self.time)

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

    keyword, stopped_by = "type-2", "failures"

    def __post_init__(self) -> None:
        assign(self, failures=whole(self.failures, "failures", 1))

    def scheme(self, n: int) -> tuple[int, ...]:
        if self.failures > n:
            raise ValueError(f"the plan waits for {self.failures} failures, but there are only {n} units")
        return (0,) * (self.failures - 1) + (n - self.failures,)

    def events_jump(self, units_differ: bool) -> bool:
        return units_differ  # identical units that swap ranks leave the ordered sample unchanged

    def censor(self, key: Array, lifetimes: Array, x: Array | None, level: Array) -> tuple[Array, Array]:
        last = order_statistic(lifetimes, jnp.ones_like(lifetimes), self.failures)
        # Indexing keeps the stopping time differentiable in the lifetimes.
        return stop_at(lifetimes, lifetimes[jnp.argmax(lifetimes == last)])

    def limit(self, population: LargeSample) -> Plan:
        return Progressive(self.scheme(population.n))


@pytree
class Hybrid(Plan):
    """Stop the test at a fixed time or at a fixed number of failures, whichever comes first, or last.

    Args:
        time: one for all units, or one for each stress level.
        failures: how many to wait for.
        stop: "first" bounds the length of the test (Type-I hybrid censoring). "last" makes sure of the failures
            (Type-II hybrid censoring).

    >>> jc.simulate(0, jc.Population(jc.Exponential().at([0.0]), censoring=jc.Hybrid(100, 3)), 10)
    Sample(3 failed, 7 censored)
    """

    by_time: TypeI
    by_failures: TypeII
    stops_last: bool | None = static(default=None)

    keyword = "hybrid"

    def __init__(self, time: ArrayLike, failures: int, stop: str = "first") -> None:
        last = one_of(stop, "stop", ("first", "last")) == "last"
        assign(self, by_time=TypeI(time), by_failures=TypeII(failures), stops_last=last or None)

    def scheme(self, n: int) -> None:
        self.by_failures.scheme(n)

    def censor(self, key: Array, lifetimes: Array, x: Array | None, level: Array) -> tuple[Array, Array]:
        limit, in_time = self.by_time.censor(key, lifetimes, x, level)
        if self.stops_last:
            stop, in_count = self.by_failures.censor(key, lifetimes, x, level)
            return jnp.maximum(limit, stop), in_time | in_count
        stop, in_count = self.by_failures.censor(key, jnp.where(in_time, lifetimes, jnp.inf), x, level)
        return jnp.minimum(limit, stop), in_time & in_count

    def limit(self, population: LargeSample) -> Limit | Plan:
        if self.by_time.time.ndim:
            raise ValueError("asymptotics needs one censoring time for all levels in a hybrid plan")
        time, share = self.by_time.time, self.by_failures.failures / population.n
        timed = (population.cdf(time) < share) != bool(self.stops_last)
        if not is_traced(timed):
            return self.by_time if timed else self.by_failures
        y = jnp.where(timed, population.transform(time), population.transformed_quantile(np.array([share])))
        return CountedWithdrawals(y, np.ones(1), failures=jnp.where(timed | (share == 1), jnp.nan, share)[None])

    def check(self, levels: int, log_time: bool) -> None:
        self.by_time.check(levels, log_time)

    def disagreement(self, sample: Sample) -> str | None:
        failures = self.by_failures.failures
        if sample.n_failed < failures if self.stops_last else sample.n_failed > failures:
            bound = "at least" if self.stops_last else "at most"
            return f"the plan has {bound} {failures} failures, but the sample has {sample.n_failed:g}"
        return None if self.stops_last else self.by_time.disagreement(sample)


@pytree
class RandomCensoring(Plan):
    """Censor each unit at an independent time drawn from `law`, which may depend on the covariates.

    Args:
        law: the law of the censoring times, from `model.at`.

    >>> law = jc.Exponential().at([0.0])
    >>> sample = jc.simulate(0, jc.Population(law, censoring=jc.RandomCensoring(law)), 2000)
    >>> round(float(sample.n_failed) / 2000, 1)  # failure and censoring are equally likely to come first
    0.5
    """

    law: Law

    keyword, vector_keys = "random", ("coef",)
    unit_by_unit, stopped_by = True, "clock"

    def __post_init__(self) -> None:
        if not isinstance(self.law, Law):
            raise ValueError(f"RandomCensoring needs a law, such as model.at(coef, sigma); got {self.law!r}")

    def censor(self, key: Array, lifetimes: Array, x: Array | None, level: Array) -> tuple[Array, Array]:
        return stop_at(lifetimes, self.law.from_hazard(unit_exponentials(key, len(lifetimes)), x))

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
