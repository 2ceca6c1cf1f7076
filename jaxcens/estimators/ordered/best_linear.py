"""Best linear estimators: fixed weights on the ordered failures of a complete, Type-II or progressive sample."""

import functools
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from ...data import kinds
from ...data.sample import Sample
from ...fitting.estimator import Estimator, Recipe, require_no_covariates
from ...fitting.functional import Functional, Setting
from ...fitting.problems.general import Solution
from ...fitting.problems.residual import ResidualProblem
from ...fitting.status import Status, first_fault
from ...models.families import require_location_scale
from ...models.model import Model
from ...notes import estimators
from ...numerics.compiled.batching import under_trace
from ...numerics.compiled.naming import has_users_code
from ...numerics.pytree import pytree, static
from ...numerics.types import Array
from ...orderstats.weights import LinearWeights, linear_weights
from .base import OnRanks, failure_rows, matches_scheme, require_scheme, scheme_notes


@pytree
class BLUE(Recipe):
    """The linear unbiased estimator of least variance, for location, sigma and every quantile of g(T).

    `fit.cov` is exact up to the estimate of sigma. For `Exponential` it is linear in the times, and
    unbiased for the mean life. See `linear_weights` for the weights.

    It is for one complete, Type-II or progressive sample, and is the generalised least squares of Lloyd (1952):
    (location, sigma) = (A' V^-1 A)^-1 A' V^-1 y. Here y is g of the ordered failures, A has a column of ones and a
    column of the means of the standardised order statistics, and V is their covariance matrix.

    >>> fit = jc.fit(jc.Exponential(), jc.Sample.progressive([1, 3], [2, 0]), jc.BLUE())
    >>> round(float(fit.params["scale"]), 6)  # the total time on test, 6, over 2 failures
    3.0
    """

    accepts = kinds.RIGHT_CENSORING
    _invariant: ClassVar[bool] = False

    def prepare(self, model: Model, sample: Sample) -> Estimator:
        model = require_location_scale(model, self.name)
        require_no_covariates(self, model, sample, estimators("MLE"))
        removals = require_scheme(self, sample, "MLE")
        leaves, structure = jax.tree.flatten(model)
        if leaves or under_trace() or has_users_code(model):
            weights = linear_weights(model, removals)
        else:
            weights = _cached_weights(structure, removals)
        weights = weights.to_invariant() if self._invariant else weights
        return _Linear(weights, np.array(removals), sample.in_order)

    def functional(self, setting: Setting) -> Functional:
        raise ValueError(f"{self.name} has exact moments, and needs no limit: see linear_weights and linear_risk")


@pytree
class BLIE(BLUE):
    """The linear invariant estimator of least mean squared error; `fit.cov` holds those errors.

    If the `BLUE` has Var(sigma) = C sigma² and Cov(location, sigma) = B sigma², this estimator divides its sigma by
    1 + C, and takes B times the result off its location. See Mann (1969), and Kusanagi and Fukuda (1979) for
    progressively censored maxima.

    >>> rain = jc.rule_zero(jc.dataset("uchinomi-rainfall").time, [17], [190])
    >>> round(float(jc.fit(jc.LargestEV(), rain, jc.BLIE()).law.return_level(100)), 2)
    359.47
    """

    _invariant = True


@functools.lru_cache(maxsize=32)
def _cached_weights(structure: jax.tree_util.PyTreeDef, removals: tuple[int, ...]) -> LinearWeights:
    """`linear_weights`, cached for a model that has no traced fields and so is given by its tree structure."""
    return linear_weights(jax.tree.unflatten(structure, []), removals)


@pytree
class _Linear(OnRanks):
    """`BLUE` or `BLIE`, with the weights for one scheme. The state is the row of each failure, in order."""

    weights: LinearWeights
    removals: Array
    leading: bool = static()

    @property
    def name(self) -> str:
        return "BLIE" if self.weights.invariant else "BLUE"

    def _estimate(self, rows: Array, problem: ResidualProblem) -> Array:
        weights, units = self.weights, problem.units
        if weights.scaled and not problem.model.free_sigma:
            return jnp.log(weights.weights @ units.time[rows])
        y = units.y[rows]
        estimate = weights.weights @ (y - y[0])
        sigma = estimate[-1] if problem.model.sigma is None else problem.model.sigma
        return problem.join(y[0] + estimate[:1] + sigma * weights.offset[:1], sigma)

    def notes(self, model: Model, sample: Sample) -> tuple[str, ...]:
        return scheme_notes(sample)

    def solve(self, problem: ResidualProblem) -> Solution:
        rows = failure_rows(problem.units, len(self.removals), self.leading)
        theta = self._estimate(rows, problem)
        unsuited, tied = ~matches_scheme(problem.units, self.removals, self.leading), ~jnp.isfinite(theta).all()
        return Solution(
            theta, first_fault((unsuited, Status.UNSUITED_CENSORING), (tied, Status.NO_FINITE_ESTIMATE)), rows
        )

    def equation(self, theta: Array, state: Array, problem: ResidualProblem) -> Array:
        return self._estimate(state, problem) - theta

    def covariance(self, theta: Array, state: Array, problem: ResidualProblem) -> Array:
        sizes = jnp.asarray(problem.coordinates.step_sizes(theta))
        return self.weights.mse * jnp.outer(sizes, sizes)
