"""Location estimators that are a single failure time."""

from abc import abstractmethod
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...data.risk_sets import greenwood, product_limit, risk_sets, scheme_of, tied_runs
from ...data.sample import Sample
from ...fitting.cautions import Caution, raised
from ...fitting.estimator import Estimator, PsiLimits
from ...fitting.functional import Functional, MeanTerms, Setting, at_residuals
from ...fitting.problems.general import Solution
from ...fitting.problems.residual import ResidualProblem
from ...fitting.status import Status, first_fault
from ...models.error_laws import ErrorLaw
from ...models.families import LocationScale
from ...models.model import Model
from ...notes import Note
from ...numerics.compiled.batching import run
from ...numerics.pytree import pytree, static
from ...numerics.quadrature import panels, rule
from ...numerics.types import Array, Scalar
from ...simulation.plans.progressive import Progressive
from ...simulation.quadrature import PopulationQuadrature
from .base import OnRanks, require_location_only

_LEVEL_TOLERANCE = 1e-12
"""The relative tolerance for reaching a level, which products and sums of fractions do only to within rounding."""


class _Choice(NamedTuple):
    rows: Array
    """The rows whose values of g(T) are averaged to give the estimate."""
    quantile: Scalar
    """The quantile of the error law that is subtracted, times sigma, from that average."""
    variance: Array
    """The variance of the estimate, in units of sigma²."""


class _OneFailure(OnRanks):
    """The base of the location estimators that take one failure time, or the mean of two."""

    @abstractmethod
    def choose(self, failures: Array, at_risk: Array, error: ErrorLaw) -> _Choice:
        """Choose the rows of the estimate, given the failures and the units at risk in each row, in order of time."""

    def solve(self, problem: ResidualProblem) -> Solution:
        units = problem.units
        order, at_risk = risk_sets(units.y, units.event, units.count)
        # Tied failures go together into their first row, so that it does not matter how many rows they fill.
        failures = jnp.zeros(len(order)).at[tied_runs(units.y[order])[0]].add((units.count * units.event)[order])
        state = self.choose(failures, at_risk, problem.model.error)
        state = state._replace(rows=order[state.rows])
        status = first_fault((~(jnp.sum(failures) > 0), Status.NO_FINITE_ESTIMATE))
        return Solution(self.equation(jnp.zeros(1), state, problem), status, state)

    def equation(self, theta: Array, state: _Choice, problem: ResidualProblem) -> Array:
        return jnp.mean(problem.units.y[state.rows]) - problem.sigma(theta) * state.quantile - theta

    def covariance(self, theta: Array, state: _Choice, problem: ResidualProblem) -> Array:
        return jnp.reshape(problem.sigma(theta) ** 2 * state.variance, (1, 1))


@pytree
class MostRobust(_OneFailure):
    """The location of least gross-error sensitivity: the Kaplan-Meier median, less sigma times the standard median.

    If the Kaplan-Meier estimate never reaches 1/2, it takes the last failure and the level reached there.
    It is for one sample with sigma known, under any right censoring.

    It is the limit of `OptimalRobust` as b falls to 0. Basak and Balakrishnan (2003), section 3.1, give this name to
    another estimator, which is `SignEstimator` here.

    >>> sample = jc.Sample([1, 2, 3, 4, 5], [1, 1, 1, 1, 0])
    >>> round(float(jc.fit(jc.Normal(sigma=1), sample, jc.MostRobust()).coef[0]), 6)  # 3/5 have failed by 3
    3.0
    """

    def prepare(self, model: Model, sample: Sample) -> Estimator:
        require_location_only(self, model, sample)
        return self

    def psi_limits(self, model: LocationScale, plan: Progressive) -> PsiLimits:
        level = min(0.5, plan.levels[-1])
        return PsiLimits(-(1 - level), level, level)

    def choose(self, failures: Array, at_risk: Array, error: ErrorLaw) -> _Choice:
        survival = product_limit(failures, at_risk)
        level = jnp.maximum(survival[-1], 0.5)
        chosen = jnp.argmax(survival <= level * (1 + _LEVEL_TOLERANCE))
        quantile = error.quantile(1 - level)
        return _Choice(chosen, quantile, greenwood(failures, at_risk)[chosen] / error.hazard(quantile) ** 2)

    def cautions(self, theta: Array, state: _Choice, problem: ResidualProblem) -> Array:
        units = problem.units
        later = units.count * (units.event & (units.y > units.y[state.rows]))
        return raised(Caution.LAST_FAILURE, jnp.sum(later) == 0)

    def functional(self, setting: Setting) -> Functional:
        model, limit = require_location_only(self, setting.model, setting.sample), setting.quadrature.limit
        level = min(0.5, limit.scheme.levels[-1]) if limit.scheme else 0.5
        time = float(run(PopulationQuadrature.pooled_quantile, setting.quadrature, np.array([level]))[0])
        end = np.log(limit.span[1]) if model.log_time else limit.span[1]
        return _KaplanMeierQuantile(min(time, end), bool(end < time))


@pytree
class _KaplanMeierQuantile(Functional[ResidualProblem]):
    """The population form of `MostRobust`.

    Its equation sets the Nelson-Aalen estimate at `time` equal to the model's cumulative hazard at the residual there.
    A unit adds its martingale to that estimate: 1 / (share at risk) if it fails before `time`, less the integral of
    hazard / (share at risk) up to its own time. The nuisance parameter is the time at which the estimate is read.
    """

    time: float
    fixed: bool = static()
    """Whether the time stays and the level varies, as at the end of a Type-I test; else the reverse."""

    follows_withdrawals = False

    def breakpoints(
        self, theta: Array, nuisance: Array, cells: ResidualProblem, quadrature: PopulationQuadrature
    ) -> Array:
        return jnp.full((len(cells.units.y), 1), self.time)

    def solve_nuisance(self, theta: Array, setting: Setting, mean: MeanTerms) -> np.ndarray:
        return np.array([self.time])

    def terms(
        self, theta: Array, nuisance: Array, problem: ResidualProblem, stage: Array, quadrature: PopulationQuadrature
    ) -> Array:
        def at_risk(y: Array) -> Array:
            flat = y.ravel()
            return (quadrature.pooled_sf(flat) * quadrature.censoring_survival(flat[None])[0]).reshape(y.shape)

        def compensator(nodes: Array, weights: Array) -> Array:
            flat = nodes.ravel()
            hazard = (quadrature.pooled_pdf(flat) / quadrature.pooled_sf(flat)).reshape(nodes.shape)
            return jnp.sum(jnp.where(weights > 0, weights * hazard / at_risk(nodes), 0), -1)

        edges = jnp.sort(jnp.minimum(jnp.append(quadrature.grid(), quadrature.stops().y[0]), self.time))
        y = jnp.clip(problem.units.y, edges[0], self.time)
        panel = jnp.maximum(jnp.searchsorted(edges, y) - 1, 0)
        passed = jnp.append(0, jnp.cumsum(compensator(*panels(edges))))[panel] + compensator(*rule(edges[panel], y))
        counted = problem.units.event & (problem.units.y < self.time)
        noise = lax.stop_gradient(jnp.where(counted, 1 / at_risk(y), 0) - passed)
        hazard = -jnp.log(quadrature.pooled_sf(jnp.append(nuisance, self.time)))
        model = -problem.model.error.logsf((nuisance - theta) / problem.sigma(theta))
        pinned = 0 * noise + nuisance - self.time if self.fixed else noise + hazard[0] - hazard[1]
        return jnp.column_stack([noise + hazard[0] - model, pinned])


@pytree
class SignEstimator(_OneFailure):
    """The median of the failures, from psi = sign for a failure and 0 for a censored unit.

    Under censoring it estimates a quantile of F below the median, and not the location; see `MostRobust`. It is for
    one sample with sigma known, and is from Basak and Balakrishnan (2003), section 3.1.

    Args:
        ordered: whether the sample follows a Type-II or progressive scheme. Leave it out: a fit sets it from the
            sample.

    >>> sample = jc.Sample([1, 2, 3, 4, 5], [1, 1, 1, 1, 0])
    >>> round(float(jc.fit(jc.Normal(sigma=1), sample, jc.SignEstimator()).coef[0]), 6)  # the median of 1, 2, 3, 4
    2.5
    """

    ordered: bool = static(default=False, repr=False)

    def prepare(self, model: Model, sample: Sample) -> Estimator:
        require_location_only(self, model, sample)
        return SignEstimator(scheme_of(sample) is not None)

    def psi_limits(self, model: LocationScale, plan: Progressive) -> PsiLimits:
        return PsiLimits(-1.0, 1.0, 0.0)

    def notes(self, model: Model, sample: Sample) -> tuple[str, ...]:
        bias = "not consistent: it estimates the median of the failures that are seen, not the location"
        return (Note("not_consistent", bias),)

    def choose(self, failures: Array, at_risk: Array, error: ErrorLaw) -> _Choice:
        seen = jnp.cumsum(failures)
        half = seen[-1] / 2
        chosen = jnp.stack(
            [jnp.argmax(seen >= half * (1 - _LEVEL_TOLERANCE)), jnp.argmax(seen > half * (1 + _LEVEL_TOLERANCE))]
        )
        survival = product_limit(failures, at_risk)
        level = (jnp.append(1, survival)[chosen[1]] + survival[chosen[0]]) / 2
        by_scheme = self.ordered | (
            seen[-1] >= at_risk[0] * (1 - _LEVEL_TOLERANCE)
        )  # a complete sample follows a scheme, whatever its counts
        variance = jnp.where(
            by_scheme, greenwood(failures, at_risk)[chosen[0]], seen[-1] / (2 * at_risk[chosen[1]]) ** 2
        )
        return _Choice(chosen, 0.0, variance / error.hazard(error.quantile(1 - level)) ** 2)

    def functional(self, setting: Setting) -> Functional:
        require_location_only(self, setting.model, setting.sample)
        return _MedianFailure()


@pytree
class _MedianFailure(Functional[ResidualProblem]):
    """The population form of `SignEstimator`: the mean sign of the failures' residuals is zero."""

    def start(self, setting: Setting) -> np.ndarray:
        units = setting.problem.units
        y, weight = np.asarray(units.y), np.asarray(units.count * units.event)
        return np.quantile(y, [0.5], weights=weight, method="inverted_cdf")

    def breakpoints(
        self, theta: Array, nuisance: Array, cells: ResidualProblem, quadrature: PopulationQuadrature
    ) -> Array:
        return at_residuals(cells, theta, jnp.zeros(1))

    def terms(
        self, theta: Array, nuisance: Array, problem: ResidualProblem, stage: Array, quadrature: PopulationQuadrature
    ) -> Array:
        return (problem.units.event * jnp.sign(problem.residuals(theta).y))[:, None]
