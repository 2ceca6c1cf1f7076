"""Truncated maximum likelihood from a high-breakdown start: the robust default."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...data.sample import Sample
from ...fitting.cautions import Caution, raised
from ...fitting.functional import Functional, MeanTerms, Setting, at_residuals
from ...fitting.problems.general import Solution
from ...fitting.problems.residual import Psi, ResidualProblem
from ...fitting.status import Status, first_fault
from ...models.error_laws import ErrorLaw
from ...models.families import require_location_scale
from ...models.model import Model
from ...numerics import checks
from ...numerics.compiled.batching import run, to_host
from ...numerics.linalg import free_inverse, sandwich
from ...numerics.pytree import assign, is_traced, loop, pytree, replace, select, static
from ...numerics.selection import order_statistic
from ...numerics.types import Array, Flag, Scalar
from ...simulation.quadrature import PopulationQuadrature
from ..m.base import ResidualEstimator
from . import search
from .consistency import Bias, add_bias, trimming_bias
from .window import Classes, Levels, TruncatedScore, Window, equal_density_window, failed_share, horizon, is_young

_FREE_ROUNDS = 8
"""The number of rounds in which failures may leave the kept set or the far set.

A failure on an edge could flip for ever, so later rounds may only add to those sets.
"""
_FLAGGED_AT_A_LEVEL = 2.5
"""The flagged failures at one stress level beyond which a caution may be raised. More than two are seldom chance."""
_MOST_ROUNDS = 100
_SETTLED = 1e-11
"""The change in the horizon, in units of sigma, below which it has converged."""
_NEVER = 1e150
"""A stand-in for the old age that puts the horizon beyond the window, so that the score is nowhere flat."""
_LARGEST_VARIANCE = 1e10
"""In working parameters. A larger one comes from a singular slope, as with no more distinct times than parameters."""
_PULL = 3.5
"""The standard errors by which the rows without leverage must miss the equation for a caution."""
_MOST_LEVELS = 20
"""The most stress levels that get their own shares of failures. More stand for a continuous covariate, and pool."""


@pytree
class _Constants:
    ends: Array
    """The ends of the window of residuals for a complete sample."""
    bias: Bias
    """The bias of the trimmed fit that serves as the start."""
    free_sigma: bool = static()


class _Choice(NamedTuple):
    """What the estimating equation holds fixed."""

    classes: Classes
    at_estimate: Classes
    """The classes again, with each survivor also placed: inside the window, and beyond the horizon."""
    levels: Levels | None
    old_row: Array
    """The row whose age sets the horizon."""
    young: Array
    """Whether the fleet is young, so that the score is flat beyond the horizon."""
    pulled: Flag = False
    """Whether rows with extreme covariates have pulled the estimate away from the other rows."""


def _is_pulled(terms: Array, problem: ResidualProblem) -> Flag:
    """Whether the rows without leverage are far from solving the equation by themselves."""
    if problem.units.x is None:
        return False
    central = problem.without_leverage()
    return jnp.any((central @ terms) ** 2 > _PULL**2 * jnp.diag(problem.units.variance_of_sum(central, terms)))


class _Round(NamedTuple):
    theta: Array
    solved: Array
    fitted: Classes
    """The classes of the failures that theta was fitted to."""
    proposed: Classes
    """The classes of the failures at theta, to be fitted next."""
    horizon: Array
    unsettled: Array
    number: Array


@pytree
class ReweightedMLE(ResidualEstimator):
    """Flag the units that a trimmed fit finds implausible, and fit the rest without bias.

    It is consistent under any independent right censoring, however heavy, and does not depend on the time unit. It
    bears gross outliers, leverage points included, up to about a quarter of the failures. `fit.kept` is 0 for the
    flagged units. docs/methods.md has its equations.

    A failure whose residual r lies in a window [a, b] adds the score of log(f(r) / (sigma (F(b) - F(a)))), the law
    truncated to that window. One outside adds nothing, and a censored unit adds the conditional mean. The estimator is
    this library's own, in the spirit of the truncated maximum likelihood of Marazzi and Yohai (2004).

    Args:
        coverage: the mass of the window of residuals that is kept in a complete sample.
        starts: how many subsets the trimmed start tries. Without covariates a tenth of them are enough.

    >>> fit = jc.fit(jc.Exponential(), jc.Sample([1, 2, 3, 4, 5, 6, 7, 1000]), jc.ReweightedMLE())
    >>> fit.kept.astype(int).tolist()
    [1, 1, 1, 1, 1, 1, 1, 0]
    """

    coverage: Scalar
    starts: int = static()
    constants: _Constants | None
    revision = 2

    def __init__(self, coverage: Scalar = 0.99, starts: int = 100) -> None:
        coverage = checks.number(coverage, "coverage", lambda v: 0.8 <= v < 1, "in [0.8, 1)")
        assign(self, coverage=coverage, starts=checks.whole(starts, "starts", 1, search.MOST_STARTS), constants=None)

    def __repr__(self) -> str:
        return f"ReweightedMLE(coverage={self.coverage}, starts={self.starts})"

    def prepare(self, model: Model, sample: Sample) -> "ReweightedMLE":
        error = require_location_scale(model, self.name).error
        bias = run(trimming_bias, error, search.START_SHARE, model.free_sigma, False)
        return replace(
            self, constants=_Constants(run(equal_density_window, error, self.coverage), bias, model.free_sigma)
        )

    @property
    def _constants(self) -> _Constants:
        assert self.constants is not None
        return self.constants

    def cost(self, rows: int) -> int:
        return search.cost(rows)

    def kinks(self) -> Array:
        return self._constants.ends

    def psi(self, r: Array, event: Array, state: Array | None, error: ErrorLaw) -> Psi:
        """The psi-function for a sample in which nearly all units fail. The state is the kept failures, or None."""
        window = Window.lowered(error, self.kinks(), jnp.ones(()))
        score = TruncatedScore(window, window.high, self._constants.free_sigma)
        classes = score.classify(r, event)
        return score.psi(r, event, classes if state is None else classes._replace(kept=state), error)

    def first_guess(self, problem: ResidualProblem) -> tuple[Array, Array]:
        """A high-breakdown trimmed fit with its bias undone, and its status."""
        theta, kept = search.high_breakdown_subset(problem, self.starts)
        found = problem.maximise(kept, theta)
        theta = add_bias(found.theta, self._constants.bias, problem, -1)
        # The best of many subsets fits too well in a small sample, and a narrow window would stay narrow.
        failures = jnp.sum(problem.without_leverage() * problem.units.event) / problem.units.unit_weight
        coef, _ = problem.coordinates.split(theta)
        return problem.join(coef, problem.sigma(theta) * (1 + 2 * problem.size / failures)), found.status

    def solve(self, problem: ResidualProblem) -> Solution:
        units, (start, status) = problem.units, self.first_guess(problem)
        old_age = -order_statistic(-units.y, units.count, search.START_SHARE * jnp.sum(units.count * units.event))
        levels = None if units.x is None else Levels.of(units.x)
        share, young = failed_share(units, levels), is_young(units, old_age)
        flat_from = jnp.where(young, old_age, _NEVER)
        score = self._score(start, flat_from, share, problem)

        def refit(last: _Round) -> _Round:
            fitted = last.proposed
            theta, solved = replace(score, horizon=last.horizon).root(last.theta, fitted, problem, status != Status.OK)
            r, limit = problem.residuals(theta).y, horizon(theta, problem, flat_from, share)
            kept, far = replace(score, horizon=limit).classify(r, units.event)
            late = last.number >= _FREE_ROUNDS
            proposed = Classes(kept | (late & fitted.kept), far | (late & fitted.far))
            moved = (jnp.abs(limit - last.horizon) > _SETTLED) & (r > limit) & (r < score.window.high)
            changed = moved | (proposed.kept != fitted.kept) | (proposed.far != fitted.far)
            unsettled = solved & (jnp.sum(units.count * changed) > 0)
            return _Round(theta, solved, fitted, proposed, limit, unsettled, last.number + 1)

        classes = score.classify(problem.residuals(start).y, units.event)
        first = _Round(start, jnp.array(False), classes, classes, score.horizon, jnp.array(True), jnp.array(0))
        last = loop(lambda r: r.unsettled & (r.number < _MOST_ROUNDS), refit, first)
        r = problem.residuals(last.theta).y
        placed = select(units.event, last.fitted, Classes(r < score.window.high, r > last.horizon))
        choice = _Choice(last.fitted, placed, levels, jnp.argmax(units.y == old_age), young)
        terms = self.terms(last.theta, choice, problem)
        cov = self._sandwich(terms, last.theta, choice, problem)
        status = first_fault(
            (status != Status.OK, status),
            (~last.solved, Status.NO_ROOT),
            (last.unsettled, Status.NOT_CONVERGED),
            (~(jnp.abs(cov) < _LARGEST_VARIANCE).all(), Status.TOO_FEW_FAILURES),
        )
        return Solution(last.theta, status, choice._replace(pulled=_is_pulled(terms, problem)), cov=cov)

    def _score(self, theta: Array, old_age: Scalar, share: Array, problem: ResidualProblem) -> TruncatedScore:
        """The truncated score at theta, with its window lowered for the `share` that fails, and its horizon placed."""
        window = Window.lowered(problem.model.error, self._constants.ends, share)
        return TruncatedScore(window, horizon(theta, problem, old_age, share), problem.model.free_sigma)

    def terms(self, theta: Array, state: _Choice, problem: ResidualProblem) -> Array:
        flat_from = jnp.where(state.young, problem.units.y[state.old_row], _NEVER)
        score = self._score(theta, flat_from, failed_share(problem.units, state.levels), problem)
        return score.terms(theta, state.classes, problem)

    def _counted(self, state: _Choice, problem: ResidualProblem) -> tuple[Array, Array]:
        """Each row's units inside the window, and those of them that are beyond the horizon."""
        used = problem.units.count * state.at_estimate.kept
        return used, used * state.at_estimate.far

    def covariance(self, theta: Array, state: _Choice, problem: ResidualProblem) -> Array:
        return self._sandwich(self.terms(theta, state, problem), theta, state, problem)

    def _sandwich(self, terms: Array, theta: Array, state: _Choice, problem: ResidualProblem) -> Array:
        used = self._counted(state, problem)[0]
        # For a consistent equation this product is minus its Jacobian, the boundary terms included.
        slope = (used * terms.T) @ jax.jacfwd(problem.row_loglik)(theta, used)
        failures = jnp.sum(used * problem.units.event) / problem.units.unit_weight
        freedom = jnp.maximum(failures - problem.size, 1)
        meat = problem.units.variance_of_sum(used, terms)
        return sandwich(free_inverse(slope, problem.free(theta)), meat) * failures / freedom

    def extras(self, theta: Array, state: _Choice, problem: ResidualProblem) -> dict[str, Array]:
        used, far = self._counted(state, problem)
        return {"kept": used - far}

    def cautions(self, theta: Array, state: _Choice, problem: ResidualProblem) -> Array:
        (used, far), units = self._counted(state, problem), problem.units
        limit = horizon(theta, problem, units.y[state.old_row], failed_share(units, state.levels))
        # Where the horizon lies beyond the window, an old unit is an outlier like any other.
        beyond = (problem.residuals(theta).y > limit) & (limit < self._constants.ends[1])
        failures, flagged = units.count * units.event, (units.count - used + far) * units.event
        many = jnp.sum(flagged) > search.START_SHARE * jnp.sum(failures)
        bits = raised(Caution.FAR_BEYOND, jnp.sum(units.count * beyond) > 0) | raised(Caution.MANY_SET_ASIDE, many)
        if state.levels is None:
            return bits
        bits |= raised(Caution.PULLED_BY_LEVERAGE, state.pulled)
        failures, flagged = state.levels.total(failures), state.levels.total(flagged)
        return bits | raised(
            Caution.LEVEL_SET_ASIDE,
            jnp.any((2 * flagged > failures) & (flagged > _FLAGGED_AT_A_LEVEL * units.unit_weight)),
        )

    def functional(self, setting: Setting) -> Functional:
        units, quadrature = setting.problem.units, setting.quadrature
        share = to_host(units.count) @ to_host(units.event)
        levels = quadrature.x if quadrature.x is None or is_traced(quadrature.x) else np.unique(quadrature.x, axis=0)
        levels = None if levels is None or len(levels) > _MOST_LEVELS else levels
        old_age = run(PopulationQuadrature.age_reached_by, quadrature, search.START_SHARE * share)
        young = run(is_young, units, old_age)
        old_age = checks.namespace(young, old_age).where(young, old_age, _NEVER)
        return _ReweightedFunctional(self.prepare(setting.model, setting.sample), levels, share, old_age)


@pytree
class _ReweightedFunctional(Functional[ResidualProblem]):
    """The population form of `ReweightedMLE`.

    The nuisance parameters are the shares that fail at each stress level, or the pooled share.
    """

    estimator: ReweightedMLE
    levels: Array | None
    """The covariates of each stress level; None if the share is pooled.

    Traced levels may repeat. Units then belong to the first copy, and the others have a share of 0.
    """
    pooled: Scalar
    old_age: Scalar

    @property
    def traceable(self) -> bool:
        return True

    def solve_nuisance(self, theta: Array, setting: Setting, mean: MeanTerms) -> Array:
        size = 1 if self.levels is None else len(self.levels)
        at_zero, at_one = (mean(np.full(size, share))[-size:] for share in (0.0, 1.0))
        return at_zero / (at_zero - at_one)

    def _score(self, theta: Array, shares: Array, problem: ResidualProblem) -> tuple[TruncatedScore, Array]:
        """The truncated score for the given shares of failures, and whether each row is at each level."""
        x, rows = problem.units.x, len(problem.units.y)
        at = jnp.ones((rows, 1), bool) if self.levels is None or x is None else jnp.all(x[:, None] == self.levels, -1)
        at &= jnp.cumsum(at, 1) == 1
        return self.estimator._score(theta, self.old_age, jnp.where(at.any(1), at @ shares, self.pooled), problem), at

    def breakpoints(
        self, theta: Array, nuisance: Array, cells: ResidualProblem, quadrature: PopulationQuadrature
    ) -> Array:
        score = self._score(theta, nuisance, cells)[0]
        return at_residuals(cells, theta, score.kinks())

    def terms(
        self, theta: Array, nuisance: Array, problem: ResidualProblem, stage: Array, quadrature: PopulationQuadrature
    ) -> Array:
        (score, at), event = self._score(theta, nuisance, problem), problem.units.event
        own = score.terms(theta, score.classify(problem.residuals(theta).y, event), problem)
        repeats = (
            False if self.levels is None else jnp.tril(jnp.all(self.levels[:, None] == self.levels, -1), -1).any(1)
        )
        return jnp.hstack([own, at * (event[:, None] - nuisance) - repeats * nuisance])
