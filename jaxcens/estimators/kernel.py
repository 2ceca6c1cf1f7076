"""The fit of one sample as a pure, differentiable function."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from ..models.families import LocationScale
from ..models.links import Linear
from ..models.model import Model
from ..numerics.implicit import implicit
from ..sampling.sample import Sample
from .concave import LinearProblem
from .curved import CurvedProblem, FamilyProblem
from .estimator import Estimator
from .problem import Problem
from .status import Status, first_fault
from .units import Units, faults


def pose(model: Model, sample: Sample, resistant: bool = False) -> Problem:
    return pose_units(model, Units.of(model, sample), resistant)


def pose_units(model: Model, units: Units, resistant: bool = False) -> Problem:
    if not isinstance(model, LocationScale):
        return FamilyProblem(model, units)
    if isinstance(model.link, Linear):
        return LinearProblem.of(model, units, resistant)
    return CurvedProblem.of(model, units)


def is_invalid(model: Model, sample: Sample) -> Array:
    bad = jnp.zeros(sample.rows, bool)
    for rows, *_ in (*sample.faults(), *faults(model, sample)):
        bad |= rows
    return jnp.sum(jnp.where(bad, 1.0, 0.0)) > 0  # a sum of floats vectorises on a CPU, where `any` does not


def fit_one(model: Model, estimator: Estimator, sample: Sample) -> dict[str, Array]:
    """Run a prepared estimator. Gives theta, cov, loglik, status and the estimator's extras."""
    problem = pose(model, sample, estimator.resistant)
    theta, (state, status), (cov, loglik) = _solved((estimator, problem))
    status = first_fault(
        (is_invalid(model, sample), Status.INVALID_DATA),
        (status != Status.OK, status),
        (~jnp.isfinite(theta).all(), Status.NOT_CONVERGED),
    )
    results = {
        "theta": problem.public(theta),
        "cov": problem.public_cov(theta, cov),
        "loglik": loglik,
        **estimator.extras(theta, state, problem),
    }
    # A product, unlike a `where`, makes the derivatives of a failed fit NaN as well.
    mask = jnp.where(status == Status.OK, 1.0, jnp.nan)
    return {"status": status, **{name: mask * result for name, result in results.items()}}


def _solve(data: tuple[Estimator, Problem]) -> tuple[Array, Any, Any]:
    estimator, problem = data
    theta, status, state, cov, _, loglik = estimator.solve(problem)
    cov = estimator.covariance(theta, state, problem) if cov is None else cov
    return theta, (state, status), (cov, problem.loglik(theta) if loglik is None else loglik)


def _equation(theta: Array, fixed: Any, data: tuple[Estimator, Problem]) -> Array:
    estimator, problem = data
    value, free = estimator.equation(theta, fixed[0], problem), problem.free(theta)
    return value if free is None else jnp.where(free, value, theta - lax.stop_gradient(theta))


def _derive(theta: Array, fixed: Any, data: tuple[Estimator, Problem]) -> tuple[Array, Array]:
    estimator, problem = data
    return estimator.covariance(theta, fixed[0], problem), problem.loglik(theta)


_solved = implicit(_solve, _equation, _derive)
