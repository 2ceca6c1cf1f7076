"""Maximum product of spacings, which is the likelihood of a sample that is censored between its own failures."""

import jax
import jax.numpy as jnp
from jax import lax

from ...data import kinds
from ...data.risk_sets import tied_runs
from ...data.sample import Sample
from ...fitting.estimator import Equivariant
from ...fitting.functional import Functional, Setting
from ...fitting.mle import MLE
from ...fitting.observations import Units
from ...fitting.problems.general import Problem, Solution
from ...models.model import Model
from ...notes import estimators
from ...numerics.limits import SLIVER
from ...numerics.pytree import pytree
from ...numerics.selection import argsort
from ...numerics.types import Array


@pytree
class MaximumSpacing(Equivariant[Problem]):
    """Maximum product of spacings (Cheng and Amin 1983), for any model without covariates.

    It maximises the sum of log(F(t_i) - F(t_(i-1))) over the ordered failures, with log S at the last failure and at
    each survivor's time. A tied failure has its density in place of a spacing. No spacing can exceed 1, so it has a
    maximum where a threshold makes the likelihood unbounded. In large samples it is the MLE, and it is no more robust.
    The covariance is the inverse of the objective's curvature.

    >>> fit = jc.fit(jc.Exponential(), jc.Sample([1.0]), jc.MaximumSpacing())
    >>> round(float(fit.law.cdf(1.0)), 9)  # two equal spacings
    0.5
    """

    accepts = kinds.RIGHT_CENSORING
    robust_scaling, smooth_in_counts = False, False

    def prepare(self, model: Model, sample: Sample) -> "MaximumSpacing":
        if sample.x is not None:
            raise ValueError(f"{self.name} is for one sample without covariates: use " + estimators("MLE"))
        return self

    def cost(self, rows: int) -> int:
        return 4 * rows

    def solve(self, problem: Problem) -> Solution:
        spaced = _spacings_problem(problem)
        return spaced.maximise(spaced.units.count)

    def equation(self, theta: Array, state: None, problem: Problem) -> Array:
        return MLE().equation(theta, None, _spacings_problem(problem))

    def covariance(self, theta: Array, state: None, problem: Problem) -> Array:
        return MLE().covariance(theta, None, _spacings_problem(problem))

    def extras(self, theta: Array, state: None, problem: Problem) -> dict[str, Array]:
        return {"objective": _spacings_problem(problem).loglik(theta)}

    def functional(self, setting: Setting) -> Functional:
        self.prepare(setting.model, setting.sample)
        return MLE().functional(setting)


def _spacings_problem(problem: Problem) -> Problem:
    """The problem whose likelihood is the product of spacings.

    Its rows are an interval for each spacing, the rest of each original row (its tied failures or its survivors), and
    one survivor at the last failure.
    """
    units = problem.units
    failed = units.event & (units.count > 0)
    order = argsort(jnp.where(failed, units.time, jnp.inf))
    time, count, failed = jax.tree.map(lambda a: jnp.asarray(a)[order], (units.time, units.count, failed))
    first, last = tied_runs(lax.stop_gradient(jnp.where(failed, time, jnp.inf)))
    reached = jnp.cumsum(count)
    tied = jnp.where(first == last, count, reached[last] - reached[first] + count[first])
    # Of the units that failed at one time, one has the spacing. Those on a known threshold are tied with it.
    has_spacing = failed if (least := problem.model.least_time()) is None else failed & (time > least)
    spacing = has_spacing * count * jnp.minimum(units.unit_weight / jnp.where(failed, tied, 1), 1)
    before, end = jnp.where(first > 0, time[first - 1], -jnp.inf), time[jnp.maximum(jnp.sum(failed) - 1, 0)]
    lower = jnp.hstack([jnp.where(has_spacing, before, time), time, end])
    upper = jnp.hstack([jnp.where(failed, time, jnp.inf), jnp.where(failed, time, jnp.inf), jnp.inf])
    rest = jnp.where(count - spacing > SLIVER * count, count - spacing, 0)
    return problem.with_units(
        Units.of(problem.model, Sample.interval(lower, upper, jnp.hstack([spacing, rest, units.unit_weight])))
    )
