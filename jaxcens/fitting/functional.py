"""The population form of an estimator: the same equation, with quadrature nodes for rows."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar, Generic, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from ..data.sample import Sample
from ..models.model import Model
from ..numerics.compiled.batching import run
from ..numerics.pytree import is_traced, pytree, replace, static
from ..numerics.types import Array, PyTree
from ..simulation.quadrature import PopulationQuadrature, Rows
from .observations import Units
from .problems.general import P, Problem, Solution
from .problems.residual import ResidualProblem

ENDLESS = 1e13
"""The size of a sample that stands for a population. A penalty that does not grow with it is lost in rounding."""
_THINNEST = 1e-8
"""The least weight of a node, beside the heaviest. Thinner tails would dominate the likelihood of another family."""

MeanTerms = Callable[[Array], Array]
"""The mean of the terms, as a function of the nuisance parameters."""


@pytree
class Setting:
    """A model at a population."""

    quadrature: PopulationQuadrature
    problem: Problem
    """Its units are a fixed grid over the population, with counts that add up to 1."""
    clean: Array
    """The grid's counts without the contamination."""
    sample: Sample
    """Stands for samples from the population, for `Estimator.prepare`."""
    n: int | None = static()

    @property
    def model(self) -> Model:
        return self.quadrature.model

    def mle(self, weight: Array) -> Array:
        """A rough MLE for these weights, to start from."""
        theta = run(_mle, self.problem, weight)
        return theta if is_traced(theta) else np.asarray(theta)


def _mle(problem: Problem, weight: Array) -> Array:
    weight = jnp.where(weight > _THINNEST * weight.max(), weight, 0)
    return problem.maximise(weight, problem.initial(weight)).theta


class Functional(Generic[P]):
    """The limit of an estimator solves E terms = 0, perhaps together with some nuisance parameters."""

    follows_withdrawals: ClassVar[bool] = True
    """False if the mean of the terms is known not to change with the censoring."""

    @property
    def traceable(self) -> bool:
        """Whether it is all written in JAX, so that `asymptotics` can run under jit, vmap and grad."""
        return False

    @abstractmethod
    def terms(self, theta: Array, nuisance: Array, problem: P, stage: Array, quadrature: PopulationQuadrature) -> Array:
        """Each row's terms, for the parameters and then any nuisance ones. `stage` counts the withdrawals before it."""

    def start(self, setting: Setting) -> Array:
        return setting.mle(setting.clean)

    def solve_nuisance(self, theta: Array, setting: Setting, mean: MeanTerms) -> Array:
        """The nuisance parameters that go with theta."""
        return np.zeros(0)

    def breakpoints(self, theta: Array, nuisance: Array, cells: P, quadrature: PopulationQuadrature) -> Array:
        """For each row of `cells`, the values of g(T) at which the terms have a kink or a jump."""
        return jnp.zeros((len(cells.units.y), 0))

    def refined(self, theta: np.ndarray, setting: Setting) -> "Functional | None":
        """The functional with its breakpoints sought anew at theta, if it has to seek them and they have moved."""
        return None

    def on_other_panels(self, quadrature: PopulationQuadrature) -> "Functional | None":
        """If it may have kinks that it does not know of: the same with other breakpoints, which would show them."""
        return None


def units_of(quadrature: PopulationQuadrature, rows: Rows) -> Units:
    model, count = quadrature.model, (quadrature.share[:, None] * rows.chance).ravel()
    x = None if quadrature.x is None else jnp.repeat(quadrature.x, rows.y.shape[1], 0)
    cause = None if rows.cause is None else rows.cause.ravel()
    if rows.upper is None:
        return Units.right_censored(model, rows.y.ravel(), rows.event.ravel(), count, x, cause)
    lower, upper = (model.untransform(y.ravel()) for y in (rows.y, rows.upper))
    return Units.of(model, Sample.interval(lower, upper, count, **model.split_covariates(x), cause=cause))


def at_residuals(cells: ResidualProblem, theta: Array, residuals: Array) -> Array:
    """The values of g(T) with given residuals, of shape (cells, residuals)."""
    return cells.location(theta)[:, None] + cells.sigma(theta) * residuals


class _Equations(Protocol):
    """An `Estimator`, as far as its population form needs it."""

    @property
    def name(self) -> str: ...
    @property
    def penalised(self) -> bool: ...
    @property
    def smooth_in_counts(self) -> bool: ...
    def solve(self, problem: PyTree, /) -> Solution: ...
    def terms(self, theta: Array, state: PyTree, problem: PyTree, /) -> Array: ...
    def equation(self, theta: Array, state: PyTree, problem: PyTree, /) -> Array: ...
    def breakpoints(self, theta: Array, cells: PyTree, /) -> Array: ...


def users_own(estimator: object, *methods: str) -> bool:
    """Whether a class from outside the package defines any of these methods of the estimator."""
    own = (kind for kind in type(estimator).__mro__[:-1] if not kind.__module__.startswith("jaxcens."))
    return any(method in vars(kind) for kind in own for method in methods)


def population_form(estimator: _Equations, setting: Setting) -> Functional:
    """The functional of a prepared estimator, from its `terms`, and its `equation` and state if it has its own."""
    if estimator.penalised and not estimator.smooth_in_counts:
        raise ValueError(f"{estimator.name}'s equation has no derivative by the counts, so it needs a `functional`")
    size = float(setting.n or ENDLESS)
    state = _population_state(estimator, setting.problem, size) if users_own(estimator, "solve") else None
    return _FromEquation(estimator, state, setting.problem if estimator.penalised else None, size)


def _population_state(estimator: _Equations, problem: Problem, size: float) -> PyTree:
    """What `solve` holds fixed when the sample is the population. It cannot have an entry for each row."""
    sample = _scaled(problem, size)
    found = jax.eval_shape(type(estimator).solve, estimator, sample)
    shapes = [leaf.shape for leaf in jax.tree.leaves(found.state)]
    if not any(len(problem.units.y) in shape for shape in shapes):
        return run(type(estimator).solve, estimator, sample).state if shapes else None
    try:
        jax.eval_shape(lambda theta: estimator.equation(theta, None, sample), found.theta)
    except (TypeError, AttributeError, ValueError):
        raise ValueError(
            f"{estimator.name}'s state has an entry for each row, which a population does not have: let `terms` work "
            "it out from theta when the state is None, or define `functional`"
        ) from None
    return None


def _scaled(problem: Problem, size: float) -> Problem:
    return problem.with_units(replace(problem.units, count=size * problem.units.count))


@pytree
class _FromEquation(Functional[Problem]):
    estimator: _Equations
    state: PyTree
    grid: Problem | None
    """The population as a sample, if the equation may be more than the sum of the terms."""
    size: float

    @property
    def traceable(self) -> bool:
        return not jax.tree.leaves(self.state)

    def breakpoints(self, theta: Array, nuisance: Array, cells: Problem, quadrature: PopulationQuadrature) -> Array:
        return self.estimator.breakpoints(theta, cells)

    def terms(
        self, theta: Array, nuisance: Array, problem: Problem, stage: Array, quadrature: PopulationQuadrature
    ) -> Array:
        terms = self._terms(theta, problem)
        return terms if self.grid is None else terms + self._remainder(theta, problem, _scaled(self.grid, self.size))

    def _terms(self, theta: Array, problem: Problem) -> Array:
        try:
            return self.estimator.terms(theta, self.state, problem)
        except NotImplementedError:
            if self.grid is None:
                raise
            return jnp.zeros((len(problem.units.y), len(theta)))

    def _remainder(self, theta: Array, problem: Problem, sample: Problem) -> Array:
        """Each row's share of what the equation adds to the terms, such as a penalty, linearised in the counts."""
        rows, added = len(sample.units.y), replace(problem.units, count=0 * problem.units.count)
        units = jax.tree.map(lambda *parts: jnp.concatenate(parts), sample.units, added)

        def rest(count: Array) -> tuple[Array, Array]:
            both = sample.with_units(replace(units, count=count))
            value = self.estimator.equation(theta, self.state, both) - count @ self._terms(theta, both)
            return value, value

        slopes, value = jax.jacrev(rest, has_aux=True)(units.count)
        return slopes.T[rows:] + (value - slopes @ units.count) / self.size
