"""The fit of one sample as a pure, differentiable function."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from ..data.sample import Sample
from ..models.model import Model
from ..numerics.implicit import implicit
from ..numerics.types import Array, PyTree, Scalar
from .cautions import Caution, raised
from .estimator import Estimator
from .observations import Units, faults
from .problems.choice import make_problem
from .problems.general import Problem, Solution
from .problems.search import limit_reached
from .status import Status, first_fault

_SAME_LOGLIK = 1e-3
"""The height of a limit is known to about this."""
_GAIN_OF_A_SLOPE = 2.0
"""A limit's height is taken at the fit's own slopes. This is a generous guess of what refitting each would add."""


class Estimates(NamedTuple):
    """theta, and the arrays of a `Fit` that follow from it."""

    theta: Array
    coef: Array
    sigma: Scalar | None
    shapes: dict[str, Array] | None
    cov: Array
    loglik: Array
    status: Array
    failures: Array
    cautions: Array | None
    objective: Array | None
    kept: Array | None
    extras: dict[str, PyTree] | None
    limit: Array | None


def is_invalid(model: Model, sample: Sample) -> Array:
    bad = jnp.zeros(sample.rows, bool)
    for fault in (*sample.faults(), *faults(model, sample)):
        bad |= fault.rows
    return jnp.sum(jnp.where(bad, 1.0, 0.0)) > 0  # a sum of floats vectorises on a CPU, where `any` does not


def fit_one(
    model: Model, estimator: Estimator, sample: Sample, known: Array | None = None, with_extras: bool = True
) -> Estimates:
    """Run a prepared estimator. If it has no state, a `known` estimate of theta spares the search.

    A caller that needs neither `kept`, `objective` nor `extras` can spare their tracing with `with_extras`.
    """
    problem = make_problem(model, Units.of(model, sample), estimator.robust_scaling)
    units, (theta, (state, status), (cov, loglik)) = problem.units, _solved(_Task(estimator, problem, known))
    # The host could not see the kinds of a traced or simulated sample.
    refused = [rows for kind, rows in units.rows_by_kind().items() if kind not in estimator.accepts]
    status = first_fault(
        (is_invalid(model, sample), Status.INVALID_DATA),
        *((jnp.sum(units.count * rows()) > 0, Status.UNSUITED_CENSORING) for rows in refused),
        (status != Status.OK, status),
        (~jnp.isfinite(theta).all(), Status.NOT_CONVERGED),
    )
    extras = dict(estimator.extras(theta, state, problem) if with_extras else {})
    kept, objective = extras.pop("kept", None), extras.pop("objective", None)
    if kept is not None and sample.sampling_weight is not None:  # in units of the sample, as the counts are
        kept = sample.count * jnp.where(units.count > 0, kept / units.count, 1)
    cautions, limit = _cautions(estimator, theta, state, problem), None
    if problem.is_guided:
        status, limit, is_local = _beside_limits(estimator, *lax.stop_gradient((problem, theta, loglik)), status)
        if is_local is not None:
            cautions = raised(Caution.LOCAL_MAXIMUM, is_local) | (0 if cautions is None else cautions)
    mask = jnp.where(status == Status.OK, 1.0, jnp.nan)

    def masked(results: PyTree) -> PyTree:
        """A product, unlike a `where`, makes the derivatives of a failed fit NaN as well."""
        return jax.tree.map(lambda result: mask * result, results)

    law = model.law(public := masked(problem.to_model_parameters(theta)))
    return Estimates(
        theta=public,
        coef=law.coef,
        sigma=law.sigma,
        shapes=law.shapes,
        cov=masked(problem.to_model_cov(theta, cov)),
        loglik=masked(loglik),
        status=status,
        failures=problem.effective_failures(units.sampled),
        cautions=None if cautions is None else jnp.where(status == Status.OK, cautions, 0),
        objective=masked(objective),
        kept=masked(kept),
        extras=masked(extras),
        limit=limit,
    )


def _beside_limits(
    estimator: Estimator, problem: Problem, theta: Array, loglik: Array, status: Array
) -> tuple[Array, Array, Array | None]:
    """The status; the number of the limit that a failed fit runs off to; and whether some limit may be higher."""
    model, units = problem.model, problem.units
    reached, is_local = limit_reached(problem.coordinates, units, theta), None
    law = problem.law(theta)
    heights = model.heights_of_limits(law, units, units.x, units.count) if estimator.maximises_likelihood else None
    if heights is not None:
        excess = problem.loglik(theta, jnp.max(heights)) - loglik
        is_local = excess > -_SAME_LOGLIK - _GAIN_OF_A_SLOPE * (len(law.coef) - 1)
        runs_off = (status != Status.OK) & (reached == 0) & (excess > -_SAME_LOGLIK) & jnp.isfinite(loglik)
        status = jnp.where(runs_off & (status == Status.NOT_CONVERGED), Status.NO_FINITE_ESTIMATE, status)
        reached = jnp.where(runs_off, jnp.argmax(heights).astype(jnp.int32) + 1, reached)
    return status.astype(jnp.int32), jnp.where(status == Status.NO_FINITE_ESTIMATE, reached, 0), is_local


def _cautions(estimator: Estimator, theta: Array, state: PyTree, problem: Problem) -> Array | None:
    """The bits of `Caution` that the estimator and the model raise."""
    own, units = estimator.cautions(theta, state, problem), problem.units
    if (doubts := problem.model.cautions(problem.law(theta), units, units.x, units.count)) is None:
        return own
    bits = raised(Caution.BOUNDARY, doubts.boundary) | raised(Caution.IRREGULAR, doubts.irregular)
    return (
        bits
        | raised(Caution.LOCAL_MAXIMUM, doubts.local & estimator.maximises_likelihood)
        | (0 if own is None else own)
    )


class _Task(NamedTuple):
    estimator: Estimator
    problem: Problem
    known: Array | None


class _Fixed(NamedTuple):
    """The results of solving that have no derivative."""

    state: PyTree
    status: Array


class _Derived(NamedTuple):
    cov: Array
    loglik: Array


def _solve(task: _Task) -> tuple[Array, _Fixed, _Derived]:
    found = (
        Solution(*task.estimator.solve(task.problem)) if task.known is None else task.problem.solution_at(task.known)
    )
    cov = task.estimator.covariance(found.theta, found.state, task.problem) if found.cov is None else found.cov
    loglik = task.problem.loglik(found.theta) if found.loglik is None else found.loglik
    return found.theta, _Fixed(found.state, found.status), _Derived(cov, loglik)


def _equation(theta: Array, fixed: _Fixed, task: _Task) -> Array:
    value, free = task.estimator.equation(theta, fixed.state, task.problem), task.problem.free(theta)
    return value if free is None else jnp.where(free, value, theta - task.problem.coordinates.held(theta))


def _derive(theta: Array, fixed: _Fixed, task: _Task) -> _Derived:
    return _Derived(task.estimator.covariance(theta, fixed.state, task.problem), task.problem.loglik(theta))


_solved = implicit(_solve, _equation, _derive)
