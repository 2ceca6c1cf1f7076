"""A start that late outliers cannot spoil. From the MLE itself, a divergence often reaches a root that follows them."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...fitting.problems.general import Problem
from ...fitting.problems.search import limit_reached
from ...fitting.status import Status, first_fault
from ...numerics.pytree import replace, select
from ...numerics.selection import order_statistic
from ...numerics.types import Array, Flag

_UNCHANGED_SHARES = np.array([1.0, 0.8, 0.8])
"""For each round of the start, the share of the units that is not censored early. The first round gives the MLE."""


class Start(NamedTuple):
    theta: Array
    cov: Array
    """Roughly the inverse of the information at theta."""
    status: Array
    """OK if any round succeeded."""


def robust_start(problem: Problem) -> Start:
    """Fit the MLE, and then refit twice with the fifth of the units that have the highest cumulative hazard censored.

    Each refit is the MLE of the test had it been stopped at the cumulative hazard that those units pass.
    """
    count, crude = problem.units.count, problem.initial(problem.units.count)

    def refit(last: Start, trusted: Array) -> tuple[Start, None]:
        stopped = _stopped_early(problem, last.theta, trusted)
        found = stopped.maximise(stopped.units.count, None if problem.is_guided else crude)
        assert found.cov is not None
        failed = last._replace(status=jnp.where(trusted == 1, found.status, last.status))
        return select(found.status == Status.OK, Start(found.theta, found.cov, found.status), failed), None

    cov = jnp.diag(problem.coordinates.step_sizes(crude) ** 2) / problem.effective_failures(count)
    return lax.scan(refit, Start(crude, cov, jnp.int32(Status.NOT_CONVERGED)), _UNCHANGED_SHARES)[0]


def _stopped_early(problem: Problem, theta: Array, trusted: Array) -> Problem:
    """The problem with the units censored at the cumulative hazard, under theta, that a share `trusted` do not pass.

    Censoring the late units keeps the fit consistent, which dropping them would not.
    """
    units = problem.units
    total, aged = jnp.sum(units.count), (units.count > 0) & (units.ends()[0] > -jnp.inf)
    rank = jnp.minimum(trusted * total, total - units.unit_weight)
    if units.x is None:  # the times are in the order of their hazards, which a wild theta could make underflow
        age, youngest = jnp.where(aged, units.y, -jnp.inf), -jnp.inf
        end = cut = order_statistic(age, units.count, rank) + jnp.zeros_like(age)
    else:
        law = problem.coordinates.distribution(theta, units.x).stand_in()
        age, youngest = jnp.nan_to_num(jnp.where(aged, -law.logsf(units.y), 0), nan=jnp.inf), 0
        end = law.from_hazard(cut := order_statistic(age, units.count, rank) + jnp.zeros_like(age))
    late, watched = (age > cut) & (cut > youngest) & (trusted < 1), jnp.isfinite(end) & (units.window is None)
    if (window := units.seen_within()) is not None:
        watched &= end > window[0]
    moved = late & watched
    stopped = replace(units, y=jnp.where(moved, end, units.y), event=units.event & ~moved, complete=False)
    width, cause = (None if field is None else field * ~moved for field in (units.width, units.cause))
    return problem.with_units(replace(stopped, width=width, cause=cause, count=units.count * (watched | ~late)))


def status_from(problem: Problem, start: Start, theta: Array, solved: Array, otherwise: Status) -> Array:
    """The status of a search that ended at theta. Where the data or the model explain a failure, it says so."""
    units = problem.units
    # Without a shape, data that leave the MLE no estimate leave none here. A root is then an effect of rounding.
    escaped: Flag = start.status == Status.NO_FINITE_ESTIMATE
    if problem.is_guided:
        typical = None if units.x is None else units.x[jnp.argmax(units.count)]
        admitted = problem.model.admits(problem.law(theta), typical, jnp.sum(units.count) / units.unit_weight)
        escaped = (solved & ~jnp.asarray(admitted)) | (~solved & (limit_reached(problem.coordinates, units, theta) > 0))
    of_data = (start.status == Status.NO_FINITE_ESTIMATE) | (start.status == Status.SINGULAR_DESIGN)
    faults = (escaped, Status.NO_FINITE_ESTIMATE), (solved, Status.OK), (of_data, start.status)
    return first_fault(*faults, otherwise=otherwise)
