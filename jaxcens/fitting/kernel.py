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
from .problems.guided import limit_reached
from .status import Status, first_fault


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


def fit_one(model: Model, estimator: Estimator, sample: Sample) -> Estimates:
    """Run a prepared estimator."""
    problem = make_problem(model, Units.of(model, sample), estimator.robust_scaling)
    units, (theta, (state, status), (cov, loglik)) = problem.units, _solved(_Task(estimator, problem))
    # The host could not see the kinds of a traced or simulated sample.
    refused = [rows for kind, rows in units.rows_by_kind().items() if kind not in estimator.accepts]
    status = first_fault(
        (is_invalid(model, sample), Status.INVALID_DATA),
        *((jnp.sum(units.count * rows()) > 0, Status.UNSUITED_CENSORING) for rows in refused),
        (status != Status.OK, status),
        (~jnp.isfinite(theta).all(), Status.NOT_CONVERGED),
    )
    extras = dict(estimator.extras(theta, state, problem))
    kept, objective = extras.pop("kept", None), extras.pop("objective", None)
    if kept is not None and sample.sampling_weight is not None:  # in units of the sample, as the counts are
        kept = sample.count * jnp.where(units.count > 0, kept / units.count, 1)
    cautions, limit = _cautions(estimator, theta, state, problem), None
    if problem.is_guided:
        reached = limit_reached(problem.coordinates, units, lax.stop_gradient(theta))
        limit = jnp.where(status == Status.NO_FINITE_ESTIMATE, reached, 0)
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


def _cautions(estimator: Estimator, theta: Array, state: PyTree, problem: Problem) -> Array | None:
    """The estimator's and the model's."""
    own = estimator.cautions(theta, state, problem)
    if (doubts := problem.model.doubts(problem.law(theta), problem.units, problem.units.count)) is None:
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


class _Fixed(NamedTuple):
    """What has no derivative."""

    state: PyTree
    status: Array


class _Derived(NamedTuple):
    cov: Array
    loglik: Array


def _solve(task: _Task) -> tuple[Array, _Fixed, _Derived]:
    found = Solution(*task.estimator.solve(task.problem))
    cov = task.estimator.covariance(found.theta, found.state, task.problem) if found.cov is None else found.cov
    loglik = task.problem.loglik(found.theta) if found.loglik is None else found.loglik
    return found.theta, _Fixed(found.state, found.status), _Derived(cov, loglik)


def _equation(theta: Array, fixed: _Fixed, task: _Task) -> Array:
    value, free = task.estimator.equation(theta, fixed.state, task.problem), task.problem.free(theta)
    return value if free is None else jnp.where(free, value, theta - task.problem.coordinates.held(theta))


def _derive(theta: Array, fixed: _Fixed, task: _Task) -> _Derived:
    return _Derived(task.estimator.covariance(theta, fixed.state, task.problem), task.problem.loglik(theta))


_solved = implicit(_solve, _equation, _derive)
