"""Estimators from a function of one unit, and the one among them that minimises an objective."""

import math
from abc import abstractmethod
from collections.abc import Callable, Collection, Sequence
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from ...data import kinds
from ...data.sample import Sample
from ...fitting.cautions import Caution, raised
from ...fitting.estimator import Estimator
from ...fitting.functional import ENDLESS, Functional, Setting
from ...fitting.observations import Units
from ...fitting.problems.general import Problem, Solution
from ...models.likelihood import Unit
from ...models.model import Law, Model, UnitLaw
from ...numerics.compiled.batching import run, under_trace
from ...numerics.compiled.watching import call_users
from ...numerics.pytree import pytree, replace
from ...numerics.rewriting import in_logs
from ...numerics.types import Array, ArrayLike
from ...simulation.quadrature import PopulationQuadrature
from .base import FromFunction, Penalty, inspect_function, lowest_minimum, some_theta
from .smoothness import kinks_of_terms, terms_jump

UnitFunction = Callable[[Law, Unit], ArrayLike]


class OfUnits(FromFunction):
    """The base of `Objective` and `Equation`, whose function takes one unit. The state is whether the terms jump."""

    tells: ClassVar = {
        kinds.RIGHT: ("event", "upper"),
        kinds.LEFT: ("upper",),
        kinds.INTERVAL: ("upper",),
        kinds.TRUNCATED: ("entry",),
        **dict.fromkeys(kinds.OF_DESIGN, ("count",)),
        kinds.RIGHT_TRUNCATED: ("right_limit",),
        kinds.CAUSE: ("cause",),
        **dict.fromkeys((kinds.OFFSET, kinds.X_SIGMA, kinds.PROFILE), ("x",)),
    }
    role: ClassVar[str]
    """The name of the user's function in error messages."""

    @abstractmethod
    def check_result(self, shape: tuple[int, ...], labels: Sequence[str]) -> None:
        """Raise unless the function's result has a shape that suits parameters of these names."""

    def fields_read(self, model: Model, sample: Sample) -> set[str]:
        x = None if (rows := sample.covariates(model)) is None else np.ones(rows.shape[-1])
        further = {name: 1.0 for name in ("right_limit", "cause") if name in sample.fields()}
        fixed, unit = (self.function, model, some_theta(model, sample)), Unit(1.0, True, 1.0, 0.0, x, **further)
        found = inspect_function(
            lambda f, unit: _call_on_unit(self.role, f[0], f[1].law(f[2]), unit), fixed, unit, self.role
        )
        self.check_result(found.shape, model.layout.theta_labels(model.coef_names(sample.names)))
        return {"count", *(name for name in ("event", "upper", "entry", "x", *further) if getattr(found.read, name))}

    def values(self, theta: Array, problem: Problem) -> Array:
        """The function's result for each row, of shape (rows, any); 0 for a row that does not count."""

        def of_unit(law: Law, unit: Unit) -> Array:
            return _call_on_unit(self.role, self.function, law, unit).ravel()

        def evaluate(law: Law, units: Units) -> Array:
            return jax.vmap(lambda unit: in_logs(of_unit, law, unit, saturate=True))(units.on_time_scale(law.model))

        return problem.units.guarded(evaluate, problem.law(theta), problem.units.count)

    def rows_at_starts(self, problem: Problem) -> tuple[Array, Array]:
        starts = self.starts(problem).thetas
        return starts, jax.vmap(lambda theta: self.values(theta, problem))(starts)

    def with_state(self, found: Solution, problem: Problem) -> Solution:
        """The solution, with whether the terms jump there."""
        return found._replace(state=terms_jump(self, found.theta, problem))

    def covariance(self, theta: Array, state: Array, problem: Problem) -> Array:
        return super().covariance(theta, state, problem) * jnp.where(state, jnp.nan, 1)

    def cautions(self, theta: Array, state: Array, problem: Problem) -> Array:
        return raised(Caution.TERMS_JUMP, state)

    def functional(self, setting: Setting) -> Functional:
        return self.ready_for_population(setting).checked_functional(setting)

    def ready_for_population(self, setting: Setting) -> Self:
        ready = self.prepare(setting.model, setting.sample)
        if setting.quadrature.limit.censors and kinds.RIGHT not in ready.accepts:
            raise ready.refusal(kinds.RIGHT)
        return replace(ready, start=None)

    def checked_functional(self, setting: Setting) -> Functional:
        """The population form with the kinks of its terms; an error if they jump."""
        functional = UnitFunctional(self, float(setting.n or ENDLESS), np.zeros(0))
        if under_trace(functional, setting):
            return functional
        start = np.asarray(functional.start(setting))
        if not setting.quadrature.limit.inspects and run(terms_jump, functional.estimator, start, setting.problem):
            raise ValueError(
                f"{self.name}'s equation jumps as a lifetime changes, and its derivative would miss that: smooth it, "
                "write it as an MEstimator, or use a Study"
            )
        return functional.refined(start, setting) or functional


def _call_on_unit(role: str, function: UnitFunction, law: Law, unit: Unit) -> Array:
    """Call the user's function on one unit, with the law bound to that unit's covariates."""
    return jnp.asarray(call_users(role, function, UnitLaw(**vars(law), x=unit.x), unit), float)


@pytree
class Objective(OfUnits):
    """The estimator that minimises sum(count * loss(law, unit)) + penalty(theta), for any model.

    It is the lower of the minima that Newton's method reaches from a high-breakdown fit and from the MLE. Its
    covariance is the sandwich. It works in batches, under jit and grad, and in `asymptotics`, `bootstrap` and studies.

    Args:
        loss: one number, from the `Law` at the trial parameters and one `Unit`. It must be written in JAX, and have
            a continuous gradient. Bind constants with `jax.tree_util.Partial`, and new values compile nothing.
        penalty: one number, from a vector that is laid out as `fit.theta`.
        accepts: the kinds of data that the loss is valid for, as in `Sample.kinds`. By default it is the kinds whose
            fields the loss reads: one that never looks at `unit.event` is refused censored data.
        start: an estimator to start from instead. `MLE()` is quicker, and is enough for a convex loss.
        equivariant: whether the estimate shifts and scales with g(T), as pivotal intervals need; None for not known.
        name: for results and messages.

    >>> def divergence(law, unit, alpha=0.5):  # Basu, Harris, Hjort and Jones (1998)
    ...     power = lambda time: law.pdf(time) ** alpha
    ...     return law.expect(power) - (1 + 1 / alpha) * power(unit.time)
    >>> fit = jc.fit(jc.Normal(sigma=1), jc.Sample([4, 5, 6, 1000]), jc.Objective(divergence))
    >>> round(float(fit.coef[0]), 6)
    5.0
    """

    role = "loss"

    def __init__(
        self,
        loss: UnitFunction,
        penalty: Penalty | None = None,
        *,
        accepts: Collection[str] | None = None,
        start: Estimator | None = None,
        equivariant: bool | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(loss, penalty, accepts, start, equivariant, name)

    def check_result(self, shape: tuple[int, ...], labels: Sequence[str]) -> None:
        if math.prod(shape) != 1:
            raise ValueError(f"the loss must return one number for a unit, but its result has the shape {shape}")

    def total(self, theta: Array, problem: Problem) -> Array:
        """The objective at working parameters."""
        return jnp.sum(problem.units.count[:, None] * self.values(theta, problem)) + self.penalty_at(theta, problem)

    def solve(self, problem: Problem) -> Solution:
        found = lowest_minimum(problem, lambda theta: self.total(theta, problem), self.starts(problem))
        return self.with_state(found, problem)

    def terms(self, theta: Array, state: Array | None, problem: Problem) -> Array:
        return -jax.jacfwd(self.values)(theta, problem)[:, 0]

    def equation(self, theta: Array, state: Array | None, problem: Problem) -> Array:
        return -jax.grad(self.total)(theta, problem)

    def extras(self, theta: Array, state: Array, problem: Problem) -> dict[str, Array]:
        return {"objective": self.total(theta, problem)}


_SETTLED = 1e-9
"""The relative change in the kinks below which they need no further round of refinement."""


@pytree
class UnitFunctional(Functional[Problem]):
    """The population form of an `Objective` or an `Equation`."""

    estimator: OfUnits
    size: float
    """The sample size, by which the penalty is divided to give one unit's share."""
    kinks: Array
    """The values of g(T) at which the terms have kinks. They are continuous there, so panels need not follow theta."""

    @property
    def traceable(self) -> bool:
        return True

    def on_other_panels(self, quadrature: PopulationQuadrature) -> Functional:
        edges = quadrature.grid()[0]
        return replace(self, kinks=(2 * edges[:-1] + 3 * edges[1:]) / 5)

    def terms(
        self, theta: Array, nuisance: Array, problem: Problem, stage: Array, quadrature: PopulationQuadrature
    ) -> Array:
        terms = self.estimator.terms(theta, None, problem)
        return (
            terms - jax.grad(self.estimator.penalty_at)(theta, problem) / self.size
            if self.estimator.penalised
            else terms
        )

    def breakpoints(self, theta: Array, nuisance: Array, cells: Problem, quadrature: PopulationQuadrature) -> Array:
        return jnp.broadcast_to(self.kinks, (len(cells.units.y), len(self.kinks)))

    def refined(self, theta: np.ndarray, setting: Setting) -> Functional | None:
        if setting.quadrature.limit.inspects:
            return None
        kinks = kinks_of_terms(self.estimator, theta, setting)
        if kinks.shape == self.kinks.shape and np.allclose(kinks, self.kinks, _SETTLED, 0):
            return None
        return replace(self, kinks=kinks)
