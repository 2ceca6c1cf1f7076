"""The interface of a censoring plan, and the helpers that the plans share."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np

from ...data.sample import Sample
from ...models.model import Law
from ...numerics.checks import as_floats
from ...numerics.pytree import is_traced, register
from ...numerics.random import permutation
from ...numerics.types import Array, ArrayLike
from ..limits import LargeSample, Limit

Section = Mapping[str, Any]
"""A table of a study file."""
LAW_KEYS = ("family", "link", "sigma", "coef", "shapes", "threshold", "params")
"""The keys that specify a law in a table of a study file."""
FromHazard = Callable[[Array], Array]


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
    """The plan's name in a study file, as the value of `plan`. If it is None, the name of the class is used."""

    vector_keys: ClassVar[tuple[str, ...]] = ()
    """The keys whose value is a list. In a study file, any other list is an axis of the grid."""

    listed_by_stage: ClassVar[bool] = False
    """Whether a sample without covariates is laid out as by `Sample.progressive`, and not with a row per unit."""

    unit_by_unit: ClassVar[bool] = False
    """Whether each unit is censored on its own, so that samples of several sizes can share a compiled program."""

    stopped_by: ClassVar[str | None] = None
    """If survivors leave only by the "clock", or only at given "failures", r* needs no simulation."""

    def __init_subclass__(cls) -> None:
        register(cls)

    @abstractmethod
    def censor(self, key: Array, lifetimes: Array, x: Array | None, level: Array) -> tuple[Array, Array]:
        """Censor the lifetimes. It runs under jit and vmap, so write it in JAX.

        Args:
            key: for any draws from `jax.random`.
            lifetimes: of shape (n,), on the scale of the times.
            x: of shape (n, columns), or None without covariates.
            level: the number of each unit's stress level, of shape (n,).

        Returns:
            (time, event), each of shape (n,), where event is true for a failure. A plan that inspects the units
            returns `Plan.Inspected(lower, upper)` instead.
        """

    def of_alike_units(self, key: Array, from_hazard: FromHazard, n: int) -> tuple[Array, Array] | None:
        """Draw (time, event) directly for n identically distributed units; None if the plan has no such shortcut.

        `from_hazard` maps a cumulative hazard to the age at which the units' law reaches it.
        """
        return None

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
        """The removals for n units if the plan is of Type II, or else None. It raises if the plan does not suit n."""
        return None

    @property
    def laws(self) -> tuple[Law, ...]:
        """The laws of censoring times that the plan evaluates at the population's covariates."""
        return ()

    @property
    def parts(self) -> tuple["Plan | None", ...]:
        """The plan of each stress level, if each has its own."""
        return ()

    def check(self, levels: int, log_time: bool) -> None:
        """Raise if the plan does not suit this number of stress levels, or positive lifetimes if `log_time`."""

    def disagreement(self, sample: Sample) -> str | None:
        """The reason why a sample with one row for each unit cannot have come from this plan; None if it can."""
        scheme = self.scheme(sample.rows)
        if scheme is not None and len(scheme) != sample.n_failed:
            return f"the plan has {len(scheme)} failures, but the sample has {sample.n_failed:g}"
        return None

    def events_jump(self, units_differ: bool) -> bool:
        """Whether a small change in the population can change the sample by a jump, which a derivative misses."""
        return True

    @classmethod
    def keys(cls) -> tuple[str, ...]:
        """The keys that the plan takes in a study file: by default, the arguments of its constructor."""
        return tuple(inspect.signature(cls).parameters)

    @classmethod
    def from_section(cls, section: Section, law: Callable[[Section], Law]) -> "Plan":
        """Build the plan from its table in a study file. `law` builds a law from the keys that specify one."""
        for name, argument in inspect.signature(cls).parameters.items():
            if argument.default is argument.empty and name not in section:
                raise KeyError(name)
        return cls(**{key: np.asarray(value) if key in cls.vector_keys else value for key, value in section.items()})


def limit_of(plan: Plan | None, population: LargeSample) -> Limit:
    found = Limit() if plan is None else plan.limit(population)
    if not isinstance(found, Limit | Plan) or found is plan:
        raise ValueError(f"{type(plan).__name__}.limit must return jc.Withdrawals or another plan, got {found!r}")
    return found if isinstance(found, Limit) else limit_of(found, population)


def stop_at(lifetimes: Array, limit: Array) -> tuple[Array, Array]:
    return jnp.minimum(lifetimes, limit), lifetimes <= limit


def shuffled(key: Array, lifetimes: Array, x: Array | None) -> Array:
    """A random order in which to withdraw units. Without covariates they are exchangeable, and need no shuffle."""
    return np.arange(len(lifetimes)) if x is None else permutation(key, len(lifetimes))


def numbers(values: ArrayLike, name: str) -> Array:
    """The values as floats, in a NumPy array unless they are traced."""
    values = as_floats(values, name)
    return values if is_traced(values) else np.asarray(values)
