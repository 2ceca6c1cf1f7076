"""The location estimator of least variance for its gross-error sensitivity, under progressive censoring."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...data import kinds
from ...data.sample import Sample
from ...fitting.estimator import Estimator, PsiLimits, Recipe
from ...fitting.functional import Functional, Setting, at_residuals
from ...fitting.problems.general import Solution
from ...fitting.problems.residual import ResidualProblem
from ...fitting.status import Status, first_fault
from ...models.error_laws import ErrorLaw
from ...models.families import LocationScale
from ...models.model import Model
from ...notes import estimators
from ...numerics import checks
from ...numerics.compiled.batching import run
from ...numerics.limits import FAR_RESIDUAL, HUGE
from ...numerics.pytree import assign, pytree, static
from ...numerics.quadrature import panels
from ...numerics.roots import find_root, middle_root
from ...numerics.types import Array, PyTree, Scalar
from ...simulation.plans.progressive import Progressive
from ...simulation.quadrature import PopulationQuadrature
from ..m.clipped_score import CENTRE_STEP, Clipped, monotone_pieces
from .base import OnRanks, failure_rows, matches_scheme, require_location_only, require_scheme, scheme_notes


@pytree
class Stages:
    """The optimal influence, up to a factor: phi = w_k [L - a_k] clipped at b in stage k, and `tail` after."""

    error: ErrorLaw
    b: Scalar
    levels: Array
    weights: Array
    centres: Array
    jumps: Array
    """The jump of phi at the end of each stage."""
    tail: Array
    kinks: Array
    variance: Array

    def phi(self, r: Scalar, stage: int | Array) -> Array:
        score = self.error.score(jnp.clip(r, -FAR_RESIDUAL, FAR_RESIDUAL))
        return jnp.clip(self.weights[stage] * (score - self.centres[stage]), -self.b, self.b)

    def at_failure(self, r: Array, stage: int | Array) -> Array:
        """The term of a failure with the residual r in a given stage."""
        return self.phi(r, stage) / self.weights[stage]

    def at_withdrawal(self, r: Array, stage: int | Array) -> Array:
        """The terms of all the units that a stage withdraws, as a share of n."""
        last = (stage == len(self.levels) - 1) * (1 - self.levels[-1]) * self.tail
        return self.jumps[stage] * (self.error.cdf(r) - self.levels[stage]) + last


def optimal_stages(model: LocationScale, plan: Progressive, b: Scalar) -> Stages:
    """The optimal influence function for a plan and a bound b. The error law must be log-concave."""
    pieces = monotone_pieces(model.error, False)
    if len(pieces) > 2:
        raise ValueError("OptimalRobust needs a log-concave error law: use " + estimators("JamesType"))
    levels = np.append(plan.levels[:-1], plan.levels[-1] if plan.withdrawn[-1] else 1.0)
    return run(_stages, model.error, pieces, levels, plan.weights, b)


def _stages(error: ErrorLaw, pieces: Array, levels: Array, weights: Array, b: Scalar) -> Stages:
    """Solve for the centres a_k and the variance, given each stage's weight w_k and the level F_k at its end.

    With M_k the integral of phi f up to the end of stage k, a_(k+1) = a_k + (1 / w_(k+1) - 1 / w_k) M_k / (1 - F_k).
    After the last stage phi is the constant w (hazard - a), clipped. The first centre gives phi the mean zero.
    """
    open_ended = levels == 1
    ends = jnp.where(open_ended, pieces[-1], error.quantile(jnp.where(open_ended, 0.5, levels)))
    starts, left = jnp.append(pieces[0], ends[:-1]), jnp.where(open_ended, 1, 1 - levels)
    drift = jnp.append(jnp.diff(1 / weights), 0) / left

    def from_first(centre: Array) -> tuple[Array, tuple[Array, Clipped, Array]]:
        def stage(state: PyTree, k: Array) -> tuple[PyTree, tuple[Clipped, Array]]:
            centre, below = state
            score = Clipped.of(error, pieces, centre, b / weights[k])
            below += weights[k] * -jnp.diff(score.tail_integral(jnp.stack([starts[k], ends[k]])))[0]
            return (centre + drift[k] * below, below), (score, below)

        (centre, below), (scores, belows) = lax.scan(stage, (centre, jnp.zeros(())), np.arange(len(levels)))
        tail = jnp.clip(weights[-1] * (error.hazard(ends[-1]) - centre), -b, b) * ~open_ended[-1]
        return below + (1 - levels[-1]) * tail, (tail, scores, belows)

    tail, scores, belows = from_first(find_root(lambda a: -from_first(a)[0], 0.0, CENTRE_STEP))[1]
    kinks = jnp.clip(scores.kinks, starts[:, None], ends[:, None])
    stages = Stages(error, b, levels, weights, scores.centre, levels, tail, scores.kinks.ravel(), tail)
    index = np.arange(len(levels))
    jumps = (jnp.append(stages.phi(ends[:-1], index[1:]), tail) - stages.phi(ends, index)) * ~open_ended

    # The variance is the integral of (IF - E[IF | later])² / w, and phi has mean zero.
    grid = error.edges()
    edges = jnp.sort(jnp.clip(jnp.concatenate([grid, ends, kinks.ravel()]), grid[0], jnp.minimum(grid[-1], ends[-1])))
    nodes, mass = (a.ravel() for a in panels(edges))
    stage, mass = jnp.searchsorted(ends[:-1], nodes), mass * error.pdf(nodes)
    own = jax.tree.map(lambda a: a[stage], scores)
    later = jax.vmap(lambda score, r, end: score.tail_integral(r) - score.tail_integral(end))(own, nodes, ends[stage])
    later = (weights[stage] * later - belows[stage] * ~open_ended[stage]) / error.sf(nodes)
    phi = stages.phi(nodes, stage)
    gain = mass @ (phi * error.score(nodes)) + tail * error.pdf(ends[-1])
    variance = mass @ ((phi - later) ** 2 / weights[stage]) / gain**2
    return Stages(error, b, levels, weights, scores.centre, jumps, tail, scores.kinks.ravel(), variance)


@pytree
class OptimalRobust(Recipe):
    """The smallest true variance among location estimators whose true influence is as tightly bounded.

    It is for one complete, Type-II or progressive sample with sigma known, which covers the exponential.
    Without censoring it is Hampel's estimator, and as b grows it reaches the Cramér-Rao bound.

    In stage k its influence is proportional to clip(w_k (L(r) - a_k), -b, b), where L = -f'/f is the score of the
    error law and w_k is the chance that a unit has not yet been withdrawn. That is the form of Basak and Balakrishnan
    (2003), Theorem 3.2, but with a centre a_k for each stage, where they have one for all.

    Args:
        b: the bound. Lower b is more robust and less efficient; see `tune`.

    >>> fit = jc.fit(jc.Normal(sigma=1), jc.Sample([1, 2, 3, 100]), jc.OptimalRobust(1))
    >>> round(float(fit.coef[0]), 6)  # 1 and 100 are both clipped, and cancel
    2.5
    """

    b: Scalar

    accepts = kinds.RIGHT_CENSORING

    def __post_init__(self) -> None:
        assign(self, b=checks.positive(self.b, "b"))

    def prepare(self, model: Model, sample: Sample) -> Estimator:
        model = require_location_only(self, model, sample)
        removals = np.array(require_scheme(self, sample, "JamesType"))
        stages = optimal_stages(model, Progressive(removals).merged(), self.b)
        last = np.flatnonzero(np.append(removals[:-1], 1))
        stage = np.searchsorted(last, np.arange(len(removals)))
        return _Optimal(stages, removals, stage, last, sample.in_order)

    def psi_limits(self, model: LocationScale, plan: Progressive) -> PsiLimits:
        return PsiLimits(
            float(optimal_stages(model, plan.merged(), self.b).phi(-jnp.inf, 0)), float(self.b), float(self.b)
        )

    def functional(self, setting: Setting) -> Functional:
        model, limit = require_location_only(self, setting.model, setting.sample), setting.quadrature.limit
        if not limit.follows_scheme:
            raise ValueError(
                "OptimalRobust is for complete, Type-II and progressive samples: use " + estimators("JamesType")
            )
        return _OptimalFunctional(optimal_stages(model, limit.scheme or Progressive([0]), self.b))


@pytree
class _Optimal(OnRanks):
    """`OptimalRobust`, with the constants for one scheme. The state is the row of each failure, in order."""

    stages: Stages
    removals: Array
    stage: Array
    """The stage of each failure."""
    last: Array
    """The last failure of each stage."""
    leading: bool = static()

    @property
    def name(self) -> str:
        return "OptimalRobust"

    def notes(self, model: Model, sample: Sample) -> tuple[str, ...]:
        return scheme_notes(sample)

    def solve(self, problem: ResidualProblem) -> Solution:
        rows = failure_rows(problem.units, len(self.removals), self.leading)
        start = problem.units.y[rows[len(rows) // 2]]
        root = middle_root(lambda t: self.equation(t[None], rows, problem)[0], start, problem.sigma(start[None]))
        faults = (
            (~matches_scheme(problem.units, self.removals, self.leading), Status.UNSUITED_CENSORING),
            (jnp.isnan(root), Status.NO_ROOT),
        )
        return Solution(root[None], first_fault(*faults), rows)

    def equation(self, theta: Array, state: Array, problem: ResidualProblem) -> Array:
        r = (problem.units.y[state] - theta) / problem.sigma(theta)
        withdrawals = self.stages.at_withdrawal(r[self.last], np.arange(len(self.last)))
        return (jnp.sum(self.stages.at_failure(r, self.stage)) / self._n() + jnp.sum(withdrawals))[None]

    def covariance(self, theta: Array, state: Array, problem: ResidualProblem) -> Array:
        return jnp.reshape(problem.sigma(theta) ** 2 * self.stages.variance / self._n(), (1, 1))

    def _n(self) -> Array:
        return len(self.removals) + jnp.sum(self.removals)


@pytree
class _OptimalFunctional(Functional[ResidualProblem]):
    """The population form of `OptimalRobust`."""

    stages: Stages

    def breakpoints(
        self, theta: Array, nuisance: Array, cells: ResidualProblem, quadrature: PopulationQuadrature
    ) -> Array:
        return at_residuals(cells, theta, self.stages.kinks)

    def terms(
        self, theta: Array, nuisance: Array, problem: ResidualProblem, stage: Array, quadrature: PopulationQuadrature
    ) -> Array:
        r, stage = problem.residuals(theta).y, jnp.minimum(stage, len(self.stages.levels) - 1)
        withdrawn = jnp.maximum(
            jnp.array(scheme.withdrawn if (scheme := quadrature.limit.scheme) else (1.0,)), 1 / HUGE
        )[stage]
        censored = self.stages.at_withdrawal(r, stage) / withdrawn
        return jnp.where(problem.units.event, self.stages.at_failure(r, stage), censored)[:, None]
