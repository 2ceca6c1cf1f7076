"""Estimating equations in the residual r = (g(t) - location) / sigma."""

from abc import abstractmethod
from typing import cast

import jax.numpy as jnp

from ...data import kinds
from ...data.sample import Sample
from ...fitting.cautions import Caution, raised
from ...fitting.estimator import Equivariant, PsiLimits, monotone_limits
from ...fitting.functional import at_residuals
from ...fitting.problems.general import Solution
from ...fitting.problems.residual import Psi, PsiEquation, ResidualProblem
from ...fitting.status import Status, first_fault
from ...models.error_laws import ErrorLaw
from ...models.families import LocationScale
from ...numerics.linalg import free_inverse, sandwich, sums
from ...numerics.roots import value_and_derivative
from ...numerics.types import Array, Flag, PyTree, Scalar
from ...simulation.plans.progressive import Progressive


class ResidualEstimator(Equivariant[ResidualProblem]):
    """The base of the M-estimators that are defined by a psi-function of the residual r.

    A unit adds (gradient of the link) psi(r)[0] to the equations of coef, and psi(r)[1] to that of sigma.
    """

    accepts = kinds.RIGHT_CENSORING | kinds.OF_DESIGN | {kinds.OFFSET}

    @abstractmethod
    def psi(self, r: Array, event: Array, state: PyTree, error: ErrorLaw) -> Psi:
        """The psi-function at each row's residual: that of a failure where `event`, and of a survivor elsewhere."""

    @abstractmethod
    def kinks(self) -> Array:
        """The residuals at which psi is not smooth."""

    def breakpoints(self, theta: Array, cells: ResidualProblem) -> Array:
        return at_residuals(cells, theta, self.kinks())

    def cautions(self, theta: Array, state: PyTree, problem: ResidualProblem) -> Array:
        units, failed = problem.units, jnp.ones(len(problem.units.y), bool)
        r = problem.residuals(theta, units.count).y
        rises = value_and_derivative(lambda r: self.psi(r, failed, state, problem.model.error), r)[1]
        flat = (rises[0] <= 0) | (rises[-1] == 0)
        n, failures, clipped = sums(units.count, units.count * units.event, units.count * (units.event & flat))
        # With little censoring, clipping most of the failures is what a small bound is meant to do.
        return raised(Caution.MOSTLY_CLIPPED, (clipped > failures / 2) & (failures < n / 2))

    def psi_limits(self, model: LocationScale, plan: Progressive) -> PsiLimits:
        ready = cast(ResidualEstimator, self.prepare(model, Sample([1.0])))
        return monotone_limits(
            self, lambda r: [ready.psi(r, jnp.array(e), None, model.error)[0] for e in (True, False)]
        )

    def weight(self, problem: ResidualProblem) -> Scalar:
        """Each row's weight in the equation, by which a subclass can bound the influence of leverage points."""
        return 1.0

    def first_guess(self, problem: ResidualProblem) -> tuple[Array, Array]:
        """The working parameters to start from, and a status."""
        return problem.start(problem.units.count)

    def solve(self, problem: ResidualProblem) -> Solution:
        theta, status = self.first_guess(problem)
        theta, found = self.root(theta, None, problem, status != Status.OK)
        return Solution(theta, first_fault((status != Status.OK, status), (~found, Status.NO_ROOT)))

    def terms(self, theta: Array, state: PyTree, problem: ResidualProblem) -> Array:
        r = problem.residuals(theta, problem.units.count).y
        return self.psi_to_terms(self.psi(r, problem.units.event, state, problem.model.error), theta, problem)

    def psi_to_terms(self, parts: Psi, theta: Array, problem: ResidualProblem) -> Array:
        """The terms, of shape (rows, parameters), that go with values of psi."""
        return problem.psi_to_terms(parts, theta, self.weight(problem))

    def _psi_equation(self, state: PyTree, problem: ResidualProblem) -> PsiEquation:
        return PsiEquation(
            lambda theta: self.equation(theta, state, problem),
            lambda r: self.psi(r, problem.units.event, state, problem.model.error),
            problem.units.count * self.weight(problem),
        )

    def root(self, start: Array, state: PyTree, problem: ResidualProblem, skip: Flag) -> tuple[Array, Array]:
        """The root that is reached from a start, and whether there is one."""
        return problem.solve_psi(self._psi_equation(state, problem), start, skip)

    def covariance(self, theta: Array, state: PyTree, problem: ResidualProblem) -> Array:
        bread = free_inverse(problem.linearise(self._psi_equation(state, problem), theta)[1], problem.free(theta))
        meat = problem.units.variance_of_sum(problem.units.count, self.terms(theta, state, problem))
        return sandwich(problem.coordinates.step_sizes(theta)[:, None] * bread, meat)
