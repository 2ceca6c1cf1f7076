"""What ranks the units of a trimmed likelihood, and where the kept ones begin and end."""

import jax.numpy as jnp
from jax import lax

from ...fitting.observations import Units
from ...fitting.problems.general import P, Problem
from ...fitting.problems.residual import ResidualProblem
from ...models.families import require_location_scale
from ...models.model import Model
from ...notes import Argument
from ...numerics.checks import one_of
from ...numerics.pytree import pytree, replace, static
from ...numerics.roots import bracketed_root, limited_root
from ...numerics.types import Array, Scalar

CRITERIA = ("time", "log_time", "deviance")
_FAR = 60.0
"""A bound on the size of a kept residual, which limits the search for the ends of the kept interval."""
LEAST_HAZARD = 1e-30
"""A stand-in for a cumulative hazard of 0, whose quantile is infinite."""


@pytree
class Criterion:
    """A unit's contribution: its log-likelihood as a time, as a transformed time, or as a deviance."""

    name: str = static()
    exponential: bool = static(default=False)

    @staticmethod
    def of(model: Model, name: str | None) -> "Criterion":
        """The criterion of a given name for a model, or the model's default if the name is None."""
        name = name or ("time" if model.works_on_times else "log_time")
        if one_of(name, "criterion", CRITERIA) == "deviance":
            require_location_scale(model, "the deviance criterion", Argument("criterion", "log_time"))
        name = "log_time" if name == "time" and not model.log_time else name
        return Criterion(name, name == "time" and model.is_exponential)

    @property
    def is_deviance(self) -> bool:
        return self.name == "deviance"

    def applied(self, problem: P) -> P:
        """The problem whose weighted log-likelihood is the sum of these contributions, but for a constant."""
        return replace(problem, scale_term_for_censored=self.is_deviance)

    def offset(self, model: Model, units: Units) -> Scalar:
        """The part of the contribution that no parameter changes."""
        if self.is_deviance:
            error = require_location_scale(model, "the deviance criterion").error
            return jnp.where(units.event, -error.logpdf(jnp.asarray(error.mode())), 0)
        return units.log_jacobian(model) if self.name == "time" else 0.0

    def from_loglik(self, loglik: Array, log_sigma: Scalar, model: Model, units: Units) -> Array:
        """The contributions that go with each row's log-likelihood of g(T)."""
        value = loglik + self.offset(model, units)
        return value - jnp.where(units.event, 0, log_sigma) if self.is_deviance else value

    def contribution(self, theta: Array, problem: Problem, weight: Array | None = None) -> Array:
        return self.from_loglik(
            problem.row_loglik(theta, weight), problem.log_sigma(theta), problem.model, problem.units
        )

    def loss(self, theta: Array, problem: Problem) -> Array:
        """Minus the contribution, and inf where that overflows, for ranking."""
        contribution = self.contribution(theta, problem)
        return jnp.where(contribution < jnp.inf, -contribution, jnp.inf)

    def tilt(self, theta: Array, problem: ResidualProblem) -> Scalar:
        """The tilt for which a failure's contribution is log f(r) - tilt r + a constant, in its residual r."""
        return problem.sigma(theta) if self.name == "time" else 0.0

    def failure_ends(self, theta: Array, threshold: Scalar, problem: ResidualProblem) -> tuple[Array, Array]:
        """The residuals between which a failure has a contribution above the threshold, and whether each end exists.

        They solve log f(r) - tilt r = threshold + log sigma + c, where c is the location under "time" and log f at
        the mode under "deviance". Both have shape (2, rows), or (2, 1) where all rows agree.
        """
        error, tilt = problem.model.error, self.tilt(theta, problem)
        level = threshold + problem.log_sigma(theta) + jnp.zeros(1)
        if self.name == "time":
            level = level + (problem.location(theta) if problem.units.x is not None else problem.location(theta)[:1])
        elif self.name == "deviance":
            level = level + error.logpdf(jnp.asarray(error.mode()))
        if self.exponential:
            exists = level < 0
            upper = jnp.where(exists, jnp.log(jnp.where(exists, -level, 1)), -_FAR)
            return jnp.stack([0 * upper - _FAR, upper]), jnp.stack([exists & False, exists])
        peak = error.mode()
        if self.name == "time":
            steepness = lax.stop_gradient(tilt)
            peak = bracketed_root(lambda r: error.score(r) + steepness, jnp.zeros(()) + peak, 1.0, -_FAR, _FAR)
        side = jnp.array([[1.0], [-1.0]])
        low, high = jnp.array([[-_FAR], [peak]]), jnp.array([[peak], [_FAR]])
        start = lax.stop_gradient(jnp.clip(peak - side + 0 * level, low, high))
        return limited_root(lambda r: side * (error.logpdf(r) - tilt * r - level), start, low, high)

    def censored_end(self, theta: Array, threshold: Scalar, problem: ResidualProblem) -> Array:
        """The residual up to which a right-censored unit has a contribution above the threshold."""
        level = threshold + (problem.log_sigma(theta) if self.is_deviance else 0)
        return problem.model.error.from_hazard(jnp.maximum(-level, LEAST_HAZARD))
