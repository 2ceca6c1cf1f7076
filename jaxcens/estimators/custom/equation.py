"""The estimator that solves a user's equation, perhaps together with some nuisance parameters."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial

from ...data.sample import Sample
from ...fitting import solvers
from ...fitting.estimator import Estimator
from ...fitting.functional import Functional, MeanTerms, Setting
from ...fitting.problems.general import Problem, Solution
from ...fitting.status import Status
from ...models.model import Model
from ...numerics.checks import number
from ...numerics.compiled.batching import run, under_trace
from ...numerics.linalg import inverse, matvec
from ...numerics.pytree import assign, pytree, replace
from ...numerics.roots import solve_system, value_and_jacobian
from ...numerics.types import Array, ArrayLike
from ...simulation.quadrature import PopulationQuadrature
from .base import explained
from .units import OfUnits, UnitFunctional

_POLISHING_STEPS = 3
"""From the nuisance parameters on a population's fixed grid to those on its own panels, which differ very little."""


@pytree
class Equation(OfUnits):
    """The estimator that solves sum(count * terms(law, unit)) = 0, for any model.

    It is the root that is reached from a high-breakdown fit or, failing that, from the MLE. Its covariance is the
    sandwich. It works in batches, under jit and grad, and in `asymptotics`, `bootstrap` and studies.

    Args:
        terms: as many numbers as `fit.theta` has, from the `Law` at the trial parameters and one `Unit`. It must be
            written in JAX, and be continuous. If the model has bounds, give them the order and the sign of the score.
        nuisance: further unknowns by name, each with a starting value, such as the rate of a censoring law. The
            function takes each as a keyword, and gives one more term for each, at the end. Those terms must determine
            them at any `theta`. Their estimates are in `fit.extras`, and the standard errors allow for them.
        accepts: as for `Objective`.
        start: an estimator to start from instead.
        equivariant: as for `Objective`.
        name: for results and messages.

    >>> def moments(law, unit):
    ...     return unit.time - law.mean()
    >>> fit = jc.fit(jc.Exponential(), jc.Sample([1, 2, 6]), jc.Equation(moments, start=jc.MLE()))
    >>> round(float(fit.params["scale"]), 6)
    3.0
    """

    nuisance: dict[str, float] | None = None

    role = "function of the terms"
    further = cast(tuple[str, ...], ())
    """The names of any terms that follow those of theta."""

    def __init__(
        self,
        terms: Callable[..., ArrayLike],
        *,
        nuisance: Mapping[str, float] | None = None,
        accepts: Collection[str] | None = None,
        start: Estimator | None = None,
        equivariant: bool | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(terms, None, accepts, start, equivariant, name)
        if not isinstance(nuisance, Mapping | None) or {"kept", "objective", "weights"} & set(nuisance or ()):
            raise ValueError(
                'nuisance needs a name and a start for each, as in {"rate": 0.1}; but not kept, objective or weights'
            )
        starts = {
            key: number(value, f"the start of {key}", math.isfinite, "a number")
            for key, value in (nuisance or {}).items()
        }
        assign(self, nuisance=starts or None)

    def at_nuisance(self, values: Array) -> "Equation":
        """The equation with the nuisance parameters held at these values, in the order of their names."""
        function, held = self.function, dict(zip(sorted(self.nuisance or ()), values))
        return replace(
            self, function=Partial(function.func, *function.args, **function.keywords, **held), nuisance=None
        )

    def _nuisance_start(self) -> Array:
        return jnp.array(jax.tree.leaves(self.nuisance), float)

    def fields_read(self, model: Model, sample: Sample) -> set[str]:
        if self.nuisance is None:
            return super().fields_read(model, sample)
        held = self.at_nuisance(np.ones(len(self.nuisance)))
        return assign(held, further=tuple(self.nuisance)).fields_read(model, sample)

    def check_result(self, shape: tuple[int, ...], labels: Sequence[str]) -> None:
        if math.prod(shape) != len(labels := (*labels, *self.further)):
            raise ValueError(
                f"the terms must be {len(labels)} number(s) for a unit, one for each of {', '.join(labels)}, "
                f"but they have the shape {shape}"
            )

    def solve(self, problem: Problem) -> Solution:
        starts = self.starts(problem)
        first, kept = starts.thetas[0], starts.kept
        # For a consistent equation E[terms score'] is minus the Jacobian, and unlike that it keeps its sign far away.
        terms = jnp.where(kept[:, None] > 0, self.terms(first, None, problem), 0)
        response = (kept * terms.T) @ jax.jacfwd(problem.row_loglik)(first, kept)
        root = solvers.first_root(problem, lambda theta: self.equation(theta, None, problem), starts.thetas, response)
        held, found = self, root.found
        if self.nuisance is not None:
            held = self.at_nuisance(values := self.solved_nuisance(root.theta, problem))
            found &= jnp.isfinite(values).all()
        return held.with_state(Solution(root.theta, explained(found, starts, Status.NO_ROOT)), problem)

    def values(self, theta: Array, problem: Problem) -> Array:
        return OfUnits.values(
            self if self.nuisance is None else self.at_nuisance(self._nuisance_start()), theta, problem
        )

    def solved_nuisance(self, theta: Array, problem: Problem) -> Array:
        """The root of the last terms at theta, with its derivatives; NaN if none is reached from the start."""

        def equation(values: Array) -> Array:
            return problem.units.count @ self.at_nuisance(values).values(theta, problem)[:, len(theta) :]

        def solve(function: Callable[[Array], Array], start: Array) -> Array:
            sizes = jnp.where(start == 0, 1, jnp.abs(start))
            factor = -inverse(jax.jacfwd(function)(start) * sizes)
            scaled = solvers.linearised(lambda steps: matvec(factor, function(start + sizes * steps)))
            root = solve_system(scaled, jnp.zeros_like(start))
            return jnp.where(root.found, start + sizes * root.x, jnp.nan)

        def divide(linear: Callable[[Array], Array], value: Array) -> Array:
            return matvec(inverse(jax.jacfwd(linear)(jnp.zeros_like(value))), value)

        return lax.custom_root(equation, self._nuisance_start(), solve, divide)

    def equation(self, theta: Array, state: Array | None, problem: Problem) -> Array:
        held = self if self.nuisance is None else self.at_nuisance(self.solved_nuisance(theta, problem))
        return problem.units.count @ held.terms(theta, state, problem)[:, : len(theta)]

    def terms(self, theta: Array, state: Array | None, problem: Problem) -> Array:
        size = len(theta)
        if self.nuisance is None:
            # The terms map to the working parameters as a score would, so that one at a bound has its own entry.
            values = self.values(theta, problem)
            return jnp.hstack([values[:, :size] @ jax.jacfwd(problem.to_model_parameters)(theta), values[:, size:]])
        # A unit also moves the equation through the nuisance parameters that it helps to estimate.
        terms, slopes = value_and_jacobian(
            lambda values: self.at_nuisance(values).terms(theta, state, problem), self.solved_nuisance(theta, problem)
        )
        slopes = jnp.tensordot(problem.units.count, slopes, 1)
        return terms[:, :size] - terms[:, size:] @ (slopes[:size] @ inverse(slopes[size:])).T

    def extras(self, theta: Array, state: Array, problem: Problem) -> dict[str, Array]:
        return dict(zip(sorted(self.nuisance), self.solved_nuisance(theta, problem))) if self.nuisance else {}

    def functional(self, setting: Setting) -> Functional:
        if self.nuisance is None:
            return super().functional(setting)
        ready = self.ready_for_population(setting)
        start = setting.mle(setting.clean)
        held = ready.at_nuisance(run(Equation.solved_nuisance, ready, start, setting.problem))
        return _WithNuisance(**vars(held.checked_functional(setting)), whole=ready)


@pytree
class _WithNuisance(UnitFunctional):
    """Its `estimator` holds the nuisance parameters at their first values, and serves only to find kinks."""

    whole: Equation

    def solve_nuisance(self, theta: Array, setting: Setting, mean: MeanTerms) -> Array:
        values = run(Equation.solved_nuisance, self.whole, theta, setting.problem)
        if under_trace(values):  # the traced solver goes on with all the unknowns together
            return values
        values, steps = np.asarray(values), np.diag(1e-6 * np.where(values == 0, 1, np.abs(values)))
        slopes = np.column_stack([(mean(values + h) - mean(values - h))[len(theta) :] / (2 * h.sum()) for h in steps])
        for _ in range(_POLISHING_STEPS if np.isfinite(slopes).all() else 0):
            values = values - np.linalg.solve(slopes, mean(values)[len(theta) :])
        return values

    def terms(
        self, theta: Array, nuisance: Array, problem: Problem, stage: Array, quadrature: PopulationQuadrature
    ) -> Array:
        return self.whole.at_nuisance(nuisance).terms(theta, None, problem)
