"""The density power divergence between the observed and the expected shares of the cells between inspections."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...data import kinds
from ...data.sample import Sample
from ...fitting import solvers
from ...fitting.estimator import Estimator
from ...fitting.observations import Units
from ...fitting.problems.general import Problem, Solution
from ...fitting.status import Status, first_fault
from ...models.likelihood import Observed
from ...models.model import Model
from ...numerics.checks import as_floats, reject_rows
from ...numerics.compiled.batching import run
from ...numerics.limits import SLIVER, TINY
from ...numerics.pytree import pytree
from ...numerics.types import Array, ArrayLike, Scalar
from .start import robust_start, status_from

_PLATEAU_VARIANCE = 1e10
"""A larger variance for one unit, in squares of the law's spread, shows a search that stopped on a plateau.

The shares of the cells may be matched ever better as sigma falls to 0, until rounding hides the gain.
"""


class Schedules(NamedTuple):
    """The planned inspection times, for all the units or for each stress level."""

    levels: Array | None
    """The covariates of each stress level, of shape (levels, columns); None if all units share one schedule."""
    times: Array
    """The inspection times, of shape (levels, inspections). A short schedule is padded with inf."""

    @staticmethod
    def of(given: ArrayLike | Mapping[float | tuple[float, ...], ArrayLike]) -> "Schedules":
        lists = [as_floats(one, "inspections") for one in (given.values() if isinstance(given, Mapping) else [given])]
        if not lists or not all(t.ndim == 1 and t.size and np.isfinite(t).all() and all(np.diff(t) > 0) for t in lists):
            raise ValueError(
                "inspections must be a rising list of times, or a mapping from stress levels to such lists"
            )
        longest = max(map(len, lists))
        times = np.stack([np.pad(one, (0, longest - len(one)), constant_values=np.inf) for one in lists])
        levels = (
            as_floats(list(given), "the stress levels").reshape(len(lists), -1) if isinstance(given, Mapping) else None
        )
        return Schedules(levels, times)


@pytree
class Multinomial(Estimator[Problem]):
    """The "multinomial" variant of `PowerDivergence`, for grouped data.

    It minimises the sum over the units of sum_j p_j^(1 + alpha) - (1 + 1 / alpha) p_observed^alpha, where p_j is the
    probability of cell j.
    """

    alpha: Scalar
    schedules: Schedules | None

    accepts = frozenset({kinds.RIGHT, kinds.LEFT, kinds.INTERVAL, *kinds.OF_DESIGN}) | (kinds.OF_MODEL - {kinds.CAUSE})

    @property
    def name(self) -> str:
        return "PowerDivergence (multinomial)"

    def prepare(self, model: Model, sample: Sample) -> Estimator:
        levels = None if self.schedules is None else self.schedules.levels
        if levels is not None and (sample.x is None or levels.shape[1] != sample.x.shape[-1]):
            raise ValueError("the inspections are given by stress level, so each key must be one row of the sample's x")
        return self

    def check(self, model: Model, sample: Sample) -> None:
        cause = "does not lie between neighbouring inspections, or beyond the last"
        if self.schedules is None:
            cause = "lies between two inspections, so the data are not one-shot: give all their times as inspections"
        reject_rows(np.asarray(run(_outside_cells, self, model, sample.with_count(sample.count))), "the unit", cause)

    def cost(self, rows: int) -> int:
        return 2 * rows * (1 if self.schedules is None else self.schedules.times.shape[1])

    def cells(self, model: Model, units: Units) -> tuple[Observed, Array]:
        """The intervals between each row's inspections, of shape (cells, rows); and which of them the row lies in."""
        unit = units.on_time_scale(model)
        times = jnp.where(units.ended, unit.upper, unit.time)[None]
        if self.schedules is not None:
            levels, times = self.schedules.levels, jnp.asarray(self.schedules.times)
            if levels is not None and units.x is not None:
                here = jnp.isclose(units.x[:, None, : levels.shape[1]], levels, SLIVER, 0).all(-1)
                times = jnp.where(here.any(1)[:, None], times[here.argmax(1)], jnp.inf)
            times = jnp.broadcast_to(times, (len(units.y), times.shape[1])).T
        lower = jnp.pad(times, [(1, 0), (0, 0)], constant_values=0 if model.log_time else -np.inf)
        upper = jnp.pad(times, [(0, 1), (0, 0)], constant_values=np.inf)
        cells = Observed.of_times(model, lower, jnp.zeros(lower.shape, bool), upper, None)
        return cells, cells.usable & jnp.isclose(lower, unit.time, SLIVER, 0) & jnp.isclose(
            upper, unit.upper, SLIVER, 0
        )

    def _losses(self, theta: Array, problem: Problem) -> Array:
        """Each row's part in the objective, plus 1 + 1 / alpha, so that it has a limit as alpha falls to 0."""
        alpha = jnp.maximum(self.alpha, TINY**0.25)

        def loss(theta: Array, units: Units) -> Array:
            cells, own = self.cells(problem.model, units)
            logs = jnp.where(cells.usable, cells.loglik(problem.coordinates.distribution(theta, units.x)), 0)
            observed = jnp.expm1(alpha * jnp.sum(jnp.where(own, logs, 0), 0)) / alpha
            return jnp.sum(cells.usable * jnp.exp((1 + alpha) * logs), 0) - (1 + alpha) * observed

        return problem.units.guarded(loss, theta, problem.units.count)

    def solve(self, problem: Problem) -> Solution:
        start, units = robust_start(problem), problem.units
        # Stopping a one-shot test early can all but separate its failures, and leave the start on a plateau.
        starts = jnp.stack([start.theta, problem.initial(units.count)])
        found = solvers.lowest_minimum(problem, lambda theta: units.count @ self._losses(theta, problem), starts)
        theta = problem.coordinates.canonical(found.theta)
        strays = jnp.any((units.count > 0) & ~self.cells(problem.model, units)[1].any(0))
        status = status_from(problem, start, theta, found.found, Status.NO_MINIMUM)
        cov = self.covariance(theta, None, problem)
        variances = jnp.diag(cov) * jnp.sum(units.count) / problem.coordinates.step_sizes(theta) ** 2
        on_plateau = (status == Status.OK) & ~jnp.all((variances >= 0) & (variances < _PLATEAU_VARIANCE))
        faults = (strays, Status.UNSUITED_CENSORING), (on_plateau, Status.NO_FINITE_ESTIMATE)
        return Solution(theta, first_fault(*faults, otherwise=status), None, cov)

    def terms(self, theta: Array, state: None, problem: Problem) -> Array:
        return -jax.jacfwd(self._losses)(theta, problem)

    def extras(self, theta: Array, state: None, problem: Problem) -> dict[str, Array]:
        count, (cells, _) = problem.units.count, self.cells(problem.model, problem.units)
        logs = cells.loglik(problem.coordinates.distribution(theta, problem.units.x))
        usual = jnp.sum(jnp.where(cells.usable, jnp.exp((1 + self.alpha) * logs), 0), 0)
        weights = jnp.exp(self.alpha * problem.row_loglik(theta, count)) / jnp.where(usual > 0, usual, 1)
        return {"objective": count @ (self._losses(theta, problem) - 1 - 1 / self.alpha), "weights": weights}


def _outside_cells(estimator: Multinomial, model: Model, sample: Sample) -> Array:
    """Whether each row has units that lie in none of its cells."""
    units = Units.of(model, sample)
    return (units.count > 0) & ~estimator.cells(model, units)[1].any(0)
