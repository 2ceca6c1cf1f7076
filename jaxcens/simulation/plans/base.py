"""What a censoring plan must say about itself."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np

from ...data.sample import Sample
from ...models.law import Law
from ...numerics.checks import as_floats
from ...numerics.pytree import is_traced, register
from ...numerics.random import permutation
from ...numerics.types import Array, ArrayLike
from ..limits import LargeSample, Limit

Section = Mapping[str, Any]
"""A table of a study file."""
LAW_KEYS = ("family", "link", "sigma", "coef", "shapes", "threshold")
"""Those that state a law there."""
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

    def of_alike_units(self, key: Array, from_hazard: FromHazard, n: int) -> tuple[Array, Array] | None:
        """A quicker way to (time, event) for n units of one law, given the age at which it reaches each hazard."""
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


def stop_at(lifetimes: Array, limit: Array) -> tuple[Array, Array]:
    return jnp.minimum(lifetimes, limit), lifetimes <= limit


def shuffled(key: Array, lifetimes: Array, x: Array | None) -> Array:
    """An order in which to withdraw units. Without covariates they are exchangeable, and so in a random order now."""
    return np.arange(len(lifetimes)) if x is None else permutation(key, len(lifetimes))


def numbers(values: ArrayLike, name: str) -> Array:
    """Floats, in NumPy unless they are traced."""
    values = as_floats(values, name)
    return values if is_traced(values) else np.asarray(values)
