"""Maximum likelihood."""

import jax

from ..data import kinds
from ..data.sample import Sample
from ..models.families import LocationScale
from ..models.model import Model
from ..numerics.checks import one_of
from ..numerics.linalg import free_inverse
from ..numerics.pytree import pytree, static
from ..numerics.types import Array
from ..simulation.plans.progressive import Progressive
from .estimator import Equivariant, PsiLimits, monotone_limits
from .functional import users_own
from .problems.general import Problem, Solution


@pytree
class MLE(Equivariant[Problem]):
    """Maximum likelihood, for every model and every kind of censoring.

    It maximises the sum of log f(t) over the failures, log S(t) over the survivors, and log(F(b) - F(a)) over the
    units that failed within (a, b]. A unit that came under observation at e has log S(e) taken off. See Meeker and
    Escobar (1998).

    Args:
        cov: "observed" for the inverse of the observed information, or "sandwich", which stays valid when
            the model is wrong. With sampling weights or clusters it is always the sandwich.
        dtype: "float32" takes the Newton steps of a linear link in single precision, for accelerators that
            are slow in double. Estimates are then within about 1e-4 of a standard error.

    >>> fit = jc.fit(jc.Exponential(), jc.Sample([1, 3, 4], [1, 1, 0]), jc.MLE())
    >>> round(float(fit.params["scale"]), 6)  # the total time on test, 8, over 2 failures
    4.0
    """

    cov: str = static(default="observed")
    dtype: str = static(default="float64")

    robust_scaling = False
    accepts = kinds.BY_LIKELIHOOD | kinds.OF_DESIGN

    def __post_init__(self) -> None:
        one_of(self.cov, "cov", ("observed", "sandwich"))
        one_of(self.dtype, "dtype", ("float64", "float32"))

    def prepare(self, model: Model, sample: Sample) -> "MLE":
        if self.dtype == "float32" and not (
            model.is_linear and kinds.covers(kinds.RIGHT_CENSORING | kinds.OF_DESIGN, sample)
        ):
            raise ValueError("float32 is for linear links and right censoring only: use MLE()")
        return self

    @property
    def maximises_likelihood(self) -> bool:
        return not users_own(self, "solve", "terms", "equation")

    def _by_sandwich(self, problem: Problem) -> bool:
        return self.cov == "sandwich" or problem.units.sampling_weight is not None or problem.units.cluster is not None

    def solve(self, problem: Problem) -> Solution:
        solution = (problem.in_single_precision() if self.dtype == "float32" else problem).maximise(problem.units.count)
        cov = None if self._by_sandwich(problem) else solution.cov
        return solution._replace(cov=cov, loglik=problem.loglik(solution.theta, solution.value))

    def psi_limits(self, model: LocationScale, plan: Progressive) -> PsiLimits:
        return monotone_limits(self, lambda r: (model.error.score(r), model.error.hazard(r)))

    def terms(self, theta: Array, state: None, problem: Problem) -> Array:
        return jax.jacfwd(problem.row_loglik)(theta, problem.units.count)

    def equation(self, theta: Array, state: None, problem: Problem) -> Array:
        return jax.grad(problem.weighted_loglik)(theta, problem.units.count)

    def covariance(self, theta: Array, state: None, problem: Problem) -> Array:
        if self._by_sandwich(problem):
            return super().covariance(theta, state, problem)
        return free_inverse(-jax.jacfwd(self.equation)(theta, state, problem), problem.free(theta))
