"""The general problem, which suits any model."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp

from ...models.coordinates import Coordinates
from ...models.likelihood import is_cause
from ...models.model import Law, Model
from ...numerics import newton
from ...numerics.compiled.watching import solver
from ...numerics.linalg import sandwich
from ...numerics.pytree import pytree, replace, static
from ...numerics.types import Array, PyTree, Scalar
from ..observations import Units
from ..status import Status, first_fault
from .search import Search

_EVALUATIONS_IN_A_STEP = 12
"""The evaluations in `newton_step`. Fewer leave a nonlinear model too far from its maximum to compare starts."""


class Solution(NamedTuple):
    """What `Estimator.solve` found.

    Args:
        theta: the estimate, in the working parameters of the `Problem`.
        status: a code of `Status`, as an integer array without axes.
        state: what the estimating equation holds fixed, such as the kept units.
        cov: of the working parameters. Leave it out unless solving gave it for free.
        value: the maximum that `Problem.maximise` reached.
        loglik: of the times at the estimate. Leave it out unless solving gave it for free.

    >>> jc.Solution(jnp.zeros(2), jnp.int32(jc.Status.OK)).state is None
    True
    """

    theta: Array
    status: Array
    state: PyTree = None
    cov: Array | None = None
    value: Array | None = None
    loglik: Array | None = None


@pytree
class Problem:
    """A model and one sample, as a subclass of `Estimator` sees them. `fit` makes it.

    Here `theta` always means the working parameters, which are rescaled to be of order one. `to_model_parameters` and
    `law` give the model's own. `units` may end with rows of padding, whose count is 0, so weigh every sum by
    `units.count`. `Objective` and `Equation` hide both of these from you.

    Args:
        coordinates: the working parameters.
        units: the sample, on the scale of g(T): `y`, `event`, `count` and `x` each have a first axis of rows.
        scale_term_for_censored: whether censored units too add -log sigma to the weighted log-likelihood.

    >>> class FailuresOnly(jc.Estimator):
    ...     def solve(self, problem):
    ...         return problem.maximise(problem.units.count * problem.units.event)._replace(cov=None)
    ...
    ...     def terms(self, theta, state, problem):
    ...         weight = problem.units.count * problem.units.event
    ...         return problem.units.event[:, None] * jax.jacfwd(problem.row_loglik)(theta, weight)
    >>> round(float(jc.fit(jc.Exponential(), jc.Sample([1, 3, 9], [1, 1, 0]), FailuresOnly()).params["scale"]), 9)
    2.0
    """

    coordinates: Coordinates
    units: Units
    scale_term_for_censored: bool = static(default=False)

    @property
    def model(self) -> Model:
        """What is fitted."""
        return self.coordinates.model

    @property
    def size(self) -> int:
        """The number of parameters."""
        return self.coordinates.size

    def with_units(self, units: Units) -> Self:
        """Other units, in the same working parameters."""
        return replace(self, units=units)

    def to_model_parameters(self, theta: Array) -> Array:
        """The vector that `fit.theta` would be."""
        return self.coordinates.to_theta(theta)

    def to_model_cov(self, theta: Array, cov: Array) -> Array:
        """The matrix that `fit.cov` would be."""
        return sandwich(jax.jacfwd(self.to_model_parameters)(theta), cov)

    def law(self, theta: Array) -> Law:
        """The law at these working parameters."""
        return self.model.law(self.to_model_parameters(theta))

    def log_sigma(self, theta: Array) -> Scalar:
        """0 for a model without a sigma."""
        return self.coordinates.log_sigma(theta)

    def bounds(self) -> tuple[Array, Array]:
        """The lower and upper bounds of the working parameters."""
        return self.coordinates.bounds()

    def free(self, theta: Array) -> Array | None:
        """The parameters that no bound holds; None if there are no bounds."""
        return self.coordinates.free(theta, self.units.x)

    def noise(self, theta: Array) -> Array:
        """The least step, in the law's own spread, that rounding does not blur."""
        return newton.least_step(theta, self.coordinates.step_sizes(theta))

    def row_loglik(self, theta: Array, weight: Array | None = None) -> Array:
        """The log-likelihood of g(T) for one unit in each row. It stays finite where `weight` is 0."""

        def evaluate(theta: Array, units: Units) -> Array:
            return units.loglik(self.coordinates.distribution(theta, units.x))

        return self.units.guarded(evaluate, theta, weight)

    def weighted_loglik(self, theta: Array, weight: Array) -> Array:
        """The log-likelihood of g(T), with other counts."""
        return jnp.sum(weight * self.row_loglik(theta, weight)) - self._scale_term(theta, weight)

    def loglik(self, theta: Array, value: Array | None = None) -> Array:
        """The log-likelihood of the times, from that of g(T) if it is at hand."""
        count = self.units.count
        value = self.weighted_loglik(theta, count) if value is None else value
        return value + jnp.sum(count * self.units.log_jacobian(self.model))

    def effective_failures(self, weight: Array) -> Array:
        """A rough measure of the information: the weight of the units bounded above, or below if that is less."""
        above, causes = jnp.sum(weight * self.units.ended), self.model.causes
        if self.units.cause is not None:  # as if every cause had as few failures as the rarest
            above = causes * jnp.min(is_cause(causes, self.units.cause) @ weight)
        return above if self.units.left is None else jnp.minimum(above, jnp.sum(weight * ~self.units.left))

    @solver
    def maximise(self, weight: Array, start: Array | None = None) -> Solution:
        """Maximum likelihood with other counts, from each of the model's starts and perhaps one more."""
        best, status = self._search(weight).maximum(self._starts(weight), start)
        return Solution(best.point, status, None, best.inverse, best.value)

    def solution_at(self, estimate: Array) -> Solution:
        """The solution that stands for a `fit.theta` that is known already. One that is NaN has not converged."""
        status = first_fault((jnp.isnan(estimate).any(), Status.NOT_CONVERGED))
        return Solution(self.coordinates.from_theta(jnp.nan_to_num(estimate)), status)

    @property
    def is_guided(self) -> bool:
        """Whether the likelihood is far from concave, so that the search for its maximum takes short steps."""
        return self.coordinates.guided or self.units.window is not None

    def _search(self, weight: Array) -> Search:
        failures = self.effective_failures(weight)
        return Search(self.coordinates, self.units, weight, self._loglik_of(weight), failures, self.is_guided)

    def _loglik_of(self, weight: Array) -> Callable[[Array], Array]:
        """`weighted_loglik` for a solver. Rows without weight get real values once, and not in each evaluation."""
        rows = jnp.where((weight != 0) & self.units.usable, jnp.arange(len(weight)), jnp.argmax(weight))
        units, used = self.units.take(rows), weight * self.units.usable

        def loglik(theta: Array) -> Array:
            value = jnp.sum(used * units.loglik(self.coordinates.distribution(theta, units.x)))
            return value - self._scale_term(theta, weight)

        return loglik

    def _scale_term(self, theta: Array, weight: Array) -> Scalar:
        return jnp.sum(weight * ~self.units.event) * self.log_sigma(theta) if self.scale_term_for_censored else 0.0

    def loglik_around(self, theta: Array, weight: Array) -> Callable[[Array], newton.Derivatives]:
        """The weighted log-likelihood, up to a constant, and its derivatives by the step of `retract`."""
        loglik = self._loglik_of(weight)
        return newton.derivatives(lambda step: loglik(self.retract(theta, step)))

    def _starts(self, weight: Array) -> Array:
        return self.coordinates.starts_for(self.units, self.units.x, weight)

    def initial(self, weight: Array) -> Array:
        """A point that takes no solving, and is finite even where no estimate exists."""
        return jnp.nan_to_num(self._starts(weight)[0], posinf=0.0, neginf=0.0)

    @solver
    def start(self, weight: Array) -> tuple[Array, Array]:
        """A rough estimate, and a status that is OK unless it is already plain that no estimate exists."""
        found = self.maximise(weight, self.initial(weight))
        return found.theta, found.status

    @solver
    def newton_step(self, theta: Array, weight: Array) -> Array:
        """A cheap move towards `maximise`."""
        return self._search(weight).climb(theta, _EVALUATIONS_IN_A_STEP).point

    def retract(self, theta: Array, step: Array) -> Array:
        """theta moved by a step, in the coordinates in which the likelihood is most nearly concave."""
        return theta + step

    @property
    def elemental_size(self) -> int:
        """The number of rows that `elemental` needs."""
        return self.size + 1

    def elemental(self, rows: Array, number: Array) -> Array:
        """Start number `number` of a random search: a rough fit to the few rows given."""
        starts = self._starts(self.units.count)
        return self.with_units(self.units.take(rows)).newton_step(starts[number % len(starts)], jnp.ones(len(rows)))

    def without_leverage(self) -> Array:
        """The counts without the rows whose covariates lie far out, where the problem can tell which those are."""
        return self.units.count

    def in_single_precision(self) -> Self:
        """The same problem, with Newton's steps in float32 if it offers that."""
        return self

    if not TYPE_CHECKING:  # which would otherwise accept any attribute

        def __getattr__(self, name: str) -> Callable:
            if name in _RELEASED_NAMES:
                return getattr(self, _RELEASED_NAMES[name])
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")


_RELEASED_NAMES = {
    "rows": "row_loglik",
    "total": "weighted_loglik",
    "public": "to_model_parameters",
    "public_cov": "to_model_cov",
    "improve": "newton_step",
    "near": "retract",
    "information": "effective_failures",
    "gradient": "location_jacobian",
}
"""Other names for the same methods, which users' estimators may call."""


P = TypeVar("P", bound=Problem)
"""The kind of problem that an estimator's `prepare` has made sure of."""
