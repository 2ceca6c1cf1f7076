"""What the estimators that are made from a user's function share."""

import math
from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial

from ...data import kinds
from ...data.sample import Sample
from ...fitting import solvers
from ...fitting.estimator import Estimator, make_ready, require_score
from ...fitting.problems.general import Problem, Solution
from ...fitting.status import Status, first_fault
from ...models.model import Model
from ...numerics.compiled.mistakes import explaining_mistakes
from ...numerics.compiled.watching import call_users
from ...numerics.pytree import assign, is_traced, pytree, replace, static
from ...numerics.types import Array, ArrayLike, PyTree
from ..trimmed import search

_SUBSETS = 30
"""The number of random subsets for the high-breakdown start.

With a quarter of the units bad and five coefficients, at least one subset is clean in 99.9% of samples.
"""
_WIDENING = 1.6
"""The factor by which the robust start's sigma is enlarged, since a fit from too narrow a start can collapse.

It is about the factor by which trimming a quarter of the units shrinks sigma.
"""

Penalty = Callable[[Array], ArrayLike]


class Starts(NamedTuple):
    thetas: Array
    """The starting values, one in each row: the high-breakdown fit and then the MLE, or the user's start alone."""
    kept: Array
    """Each row's count among the units that the first start was fitted to."""
    status: Array
    """The status of the last start. Where the data are at fault, it tells why a solver failed."""


@pytree
class FromFunction(Estimator[Problem]):
    """The base of the estimators that are defined by a user's function, with an optional penalty and start."""

    function: Partial
    penalty: Partial | None
    start: Estimator | None
    declared: frozenset[str] | None = static()
    """The kinds of data that the user says it is valid for."""
    accepts: frozenset[str] = static()
    is_equivariant: bool | None = static()
    label: str = static()

    def __init__(
        self,
        function: Callable,
        penalty: Penalty | None,
        accepts: Collection[str] | None,
        start: Estimator | None,
        equivariant: bool | None,
        name: str | None,
    ) -> None:
        if not callable(function) or not (penalty is None or callable(penalty)):
            raise TypeError(
                f"{type(self).__name__} needs functions, but got {penalty if callable(function) else function!r}"
            )
        if not isinstance(start, Estimator | None):
            raise TypeError(f"start must be an estimator such as jc.MLE(), with its parentheses; got {start!r}")
        declared = None if accepts is None else kinds.checked(accepts)
        assign(self, function=_as_tree(function), penalty=None if penalty is None else _as_tree(penalty), start=start)
        assign(self, declared=declared, accepts=kinds.BY_LIKELIHOOD | kinds.OF_DESIGN if declared is None else declared)
        assign(self, is_equivariant=equivariant, label=type(self).__name__ if name is None else str(name))

    @property
    def name(self) -> str:
        return self.label

    def __repr__(self) -> str:
        numbers = (
            []
            if is_traced(self.function)
            else [*map(str, self.function.args), *(f"{k}={v}" for k, v in self.function.keywords.items())]
        )
        return f"{self.name}({', '.join([getattr(self.function.func, '__name__', 'function'), *numbers])})"

    def equivariant(self, model: Model, sample: Sample) -> bool | None:
        return self.is_equivariant

    @property
    def penalised(self) -> bool:
        return self.penalty is not None

    def cost(self, rows: int) -> int:
        return search.cost(rows) if self.start is None else self.start.cost(rows)

    @abstractmethod
    def fields_read(self, model: Model, sample: Sample) -> set[str]:
        """Check the function's result, and give the names of the fields of the data that it reads."""

    def prepare(self, model: Model, sample: Sample) -> Self:
        require_score(self, model)
        if self.penalty is not None:
            shape = inspect_function(
                lambda penalty, theta: penalty(theta), self.penalty, some_theta(model, sample), "penalty"
            ).shape
            if math.prod(shape) != 1:
                raise ValueError(f"the penalty must return one number, but its result has the shape {shape}")
        read = self.fields_read(model, sample)
        ready = self._reading(read)
        if self.declared is None:
            for kind in kinds.unaccepted(sample, ready.accepts):
                raise ready.refusal(kind)
        return ready if self.start is None else replace(ready, start=make_ready(self.start, model, sample))

    def _reading(self, read: set[str]) -> Self:
        """The estimator, accepting the kinds of data whose fields its function reads, unless the user declared them."""
        seen = {kind for kind, fields in self.tells.items() if read & set(fields)}
        return self if self.declared is not None else replace(self, accepts=frozenset({kinds.EXACT, *seen}))

    tells: ClassVar[Mapping[str, tuple[str, ...]]]
    """For each kind of data, the fields of which a function must read one to tell it from a plain failure."""

    def refusal(self, kind: str) -> ValueError:
        """The error for a kind of data that the estimator does not accept."""
        if self.declared is not None or kind not in self.tells:
            return kinds.refusal(kind, self.name, "it is not among the kinds that it accepts")
        return kinds.refusal(
            kind,
            self.name,
            f"its function never reads the field {' or '.join(self.tells[kind])}, so it would take such units for "
            f'plain failures. Allow for them, as law.loglik does, or add "{kind}" to accepts=',
        )

    def starts(self, problem: Problem) -> Starts:
        """A high-breakdown fit and the MLE, or the user's own start. A crude point stands in for one that failed."""
        count = kept = problem.units.count
        if self.start is not None:
            own = self.start.solve(problem)
            thetas, statuses = own.theta[None], jnp.asarray(own.status)[None]
        else:
            theta, kept = search.high_breakdown_subset(problem, _SUBSETS)
            found = lax.map(lambda weight: problem.maximise(weight, theta), jnp.stack([kept, count]))
            thetas, statuses = jnp.asarray(found.theta), found.status
            if problem.model.location_scale is not None and problem.model.free_sigma:
                coef, sigma = problem.coordinates.split(thetas[0])
                thetas = thetas.at[0].set(problem.coordinates.join(coef, _WIDENING * jnp.asarray(sigma)))
        failed = (statuses != Status.OK) | ~jnp.isfinite(thetas).all(1)
        thetas = jnp.where(failed[:, None], problem.initial(count), thetas)
        return Starts(thetas, jnp.where(failed[0], count, kept), statuses[-1])

    def penalty_at(self, theta: Array, problem: Problem) -> Array:
        """The penalty at working parameters; 0 if there is none."""
        if self.penalty is None:
            return jnp.zeros(())
        return jnp.asarray(call_users("penalty", self.penalty, problem.to_model_parameters(theta)), float).reshape(())


def lowest_minimum(problem: Problem, objective: Callable[[Array], Array], starts: Starts) -> Solution:
    """The lowest of the minima of an objective that are reached from the starts, with its status."""
    found = solvers.lowest_minimum(problem, objective, starts.thetas)
    return Solution(found.theta, explained(found.found, starts, Status.NO_MINIMUM))


def explained(solved: Array, starts: Starts, otherwise: Status) -> Array:
    """The status of a solver. If it failed, and the start did too for want of data, that is given as the cause."""
    of_data = (starts.status == Status.NO_FINITE_ESTIMATE) | (starts.status == Status.SINGULAR_DESIGN)
    return first_fault((solved, Status.OK), (of_data, starts.status), otherwise=otherwise)


def _as_tree(function: Callable) -> Partial:
    """Wrap a function as a `Partial`, a pytree whose bound numbers are traced, so that new ones compile nothing."""
    return function if isinstance(function, Partial) else Partial(function)


def some_theta(model: Model, sample: Sample) -> np.ndarray:
    """A placeholder for theta, of the right shape, to trace a function with."""
    return np.ones(len(model.parameter_names(sample.names)))


class Inspection(NamedTuple):
    shape: tuple[int, ...]
    """The shape of the function's result."""
    read: PyTree
    """A tree like the data, with each array replaced by whether the function reads it."""


def inspect_function(call: Callable[[PyTree, PyTree], ArrayLike], fixed: PyTree, data: PyTree, what: str) -> Inspection:
    """Trace call(fixed, data) once, and explain the mistakes that JAX would report from deep inside a solver."""

    def result(data: PyTree, fixed: PyTree) -> Array:
        if (value := call(fixed, data)) is None:
            raise ValueError(f"the {what} returned None: it lacks a `return`")
        return jnp.asarray(value, float)

    with explaining_mistakes(what):
        traced = jax.make_jaxpr(result)(data, fixed)
    if is_traced(traced.consts):
        raise ValueError(f"the {what} closes over a traced value: bind that with jax.tree_util.Partial instead")
    program, structure = traced.jaxpr, jax.tree.structure(data)
    used = {id(value) for step in program.eqns for value in step.invars} | set(map(id, program.outvars))
    read = [id(value) in used for value in program.invars[: len(jax.tree.leaves(data))]]
    return Inspection(traced.out_avals[0].shape, jax.tree.unflatten(structure, read))
