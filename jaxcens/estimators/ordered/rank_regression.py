"""The least-squares line through a probability plot."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from ...data.risk_sets import median_rank, product_limit, risk_sets
from ...data.sample import Sample
from ...fitting.estimator import require_no_covariates
from ...fitting.functional import Functional, Setting
from ...fitting.problems.general import Solution
from ...fitting.problems.residual import ResidualProblem
from ...fitting.status import Status, first_fault
from ...models.families import require_location_scale
from ...models.model import Model
from ...notes import estimators
from ...numerics.checks import one_of
from ...numerics.limits import SLIVER
from ...numerics.linalg import inverse, sandwich
from ...numerics.pytree import pytree, static
from ...numerics.selection import largest, smallest
from ...numerics.types import Array
from .base import OnRanks


class Ranks(NamedTuple):
    """Sums over the failures of v = (1, z), where z is the standard quantile at a failure's plotting position."""

    sums: Array
    """The sum of v over the failures of each row, of shape (rows, 2)."""
    design: Array
    """The sum of v v'."""
    noise: Array
    """The covariance of the sum of v g(T), for a sigma of 1."""


class _InRow(NamedTuple):
    """Sums over a row's failures, from its last backwards. Each has a first axis of rows."""

    design: Array
    """The sum of v v'."""
    tail: Array
    """The sum of v / hazard(z): how far the sum of v g(T) moves with the cumulative hazard of these failures."""
    noise: Array
    """The sum of (1, tail)(1, tail)' / (units at risk)²."""


@pytree
class RankRegression(OnRanks):
    """Median rank regression, the line through a probability plot, for a location-scale model without covariates.

    Each failure is plotted at Benard's median rank of its Johnson rank. `fit.extras["r_squared"]` is the squared
    correlation of the plot. It is less efficient than the MLE and is not robust, but many standards ask for it. The
    ordered times are far from independent, so the standard errors are not those of least squares: they follow from the
    large-sample covariance of the order statistics.

    Args:
        regress: "time" regresses g(t) on the ranks' quantiles, which is the usual "RRX". "rank" is the reverse, "RRY".

    >>> fit = jc.fit(jc.Normal(), jc.Sample([9, 10, 11]), jc.RankRegression())
    >>> round(float(fit.coef[0]), 9), round(float(fit.sigma), 4)  # 1 over the normal quantile at 2.7 / 3.4
    (10.0, 1.2183)
    """

    regress: str = static(default="time")

    def __post_init__(self) -> None:
        one_of(self.regress, "regress", ("time", "rank"))

    def prepare(self, model: Model, sample: Sample) -> "RankRegression":
        require_location_scale(model, self.name, estimators("MaximumSpacing", "MLE"))
        require_no_covariates(self, model, sample, estimators("MLE"))
        return self

    def solve(self, problem: ResidualProblem) -> Solution:
        units, ranks = problem.units, _ranks(problem)
        failed = units.event & (units.count > 0)
        apart = largest(jnp.where(failed, units.y, -jnp.inf)) > smallest(jnp.where(failed, units.y, jnp.inf))
        too_few = ~apart if problem.model.free_sigma else ~failed.any()
        return Solution(self._line(ranks, problem)[0], first_fault((too_few, Status.TOO_FEW_FAILURES)), ranks)

    def _line(self, ranks: Ranks, problem: ResidualProblem) -> tuple[Array, Array]:
        """The fitted line as theta, and the squared correlation of the plot."""
        y, (n, z_sum) = jnp.where(ranks.sums[:, 0] > 0, problem.units.y, 0), ranks.design[0]
        mean = ranks.sums[:, 0] @ y / n
        yy, yz, zz = (
            ranks.sums[:, 0] @ (y - mean) ** 2,
            ranks.sums[:, 1] @ (y - mean),
            ranks.design[1, 1] - z_sum**2 / n,
        )
        sigma = problem.model.sigma
        if sigma is None:
            sigma = yz / zz if self.regress == "time" else yy / yz
        return problem.join((mean - sigma * z_sum / n)[None], sigma), yz * yz / (yy * zz)

    def equation(self, theta: Array, state: Ranks, problem: ResidualProblem) -> Array:
        return self._line(state, problem)[0] - theta

    def covariance(self, theta: Array, state: Ranks, problem: ResidualProblem) -> Array:
        size = problem.size
        scale = jnp.stack([problem.sigma(theta), 1.0])[:size, None]
        return (
            sandwich(scale * inverse(state.design[:size, :size]), state.noise[:size, :size]) / problem.units.unit_weight
        )

    def extras(self, theta: Array, state: Ranks, problem: ResidualProblem) -> dict[str, Array]:
        return {"r_squared": self._line(state, problem)[1]}

    def functional(self, setting: Setting) -> Functional:
        raise ValueError(f"asymptotics does not cover {self.name}: use a Study")


def _ranks(problem: ResidualProblem) -> Ranks:
    """The sums over the plotting positions that the line and its covariance need.

    The covariance follows because a failure's cumulative hazard is a sum of independent exponentials, each over the
    number of units at risk.
    """
    units, error = problem.units, problem.model.error
    count = units.count / units.unit_weight
    count = jnp.where(jnp.abs(count - jnp.round(count)) < SLIVER * count, jnp.round(count), count)
    order, at_risk = risk_sets(units.y, units.event, count)
    n, failures = jnp.sum(count), (count * units.event)[order]
    before = (n + 1) * (1 - jnp.append(1, product_limit(failures, at_risk + 1)[:-1]))
    step, most = (n + 1 - before) / (at_risk + 1), jnp.ceil(jnp.max(jnp.where(failures < jnp.inf, failures, 0)))

    def outer(weight: Array, vectors: Array) -> Array:
        return weight[:, None, None] * vectors[:, :, None] * vectors[:, None]

    def add(done: Array, sums: _InRow) -> _InRow:
        share = jnp.clip(failures - (earlier := most - 1 - done), 0, 1)
        z = error.quantile(jnp.where(share > 0, median_rank(before + step * (earlier + share), n), 0.5))
        v = jnp.stack([jnp.ones_like(z), z], 1)
        tail = sums.tail + (share / error.hazard(z))[:, None] * v
        noise = outer(share / jnp.maximum(at_risk - earlier, 1) ** 2, jnp.column_stack([v[:, 0], tail]))
        return _InRow(sums.design + outer(share, v), tail, sums.noise + noise)

    zeros = (jnp.zeros((len(order), *shape)) for shape in ((2, 2), (2,), (3, 3)))
    sums = lax.fori_loop(0, most.astype(int), add, _InRow(*zeros))
    later = jnp.cumsum(sums.tail[::-1], 0)[::-1] - sums.tail
    noise = jax.vmap(lambda later, own: sandwich(jnp.column_stack([later, jnp.eye(2)]), own))(later, sums.noise)
    return Ranks(jnp.zeros_like(later).at[order].set(sums.design[:, 0]), sums.design.sum(0), noise.sum(0))
