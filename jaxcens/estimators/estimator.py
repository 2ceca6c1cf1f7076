"""What an estimator must say about itself to get batching, derivatives, covariance and influence."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from ..models.model import Model
from ..numerics.linalg import gram, inverse, pack, sandwich
from ..numerics.pytree import pytree, register
from ..sampling.censoring import Progressive
from ..sampling.sample import Sample
from ..sampling.truth import Truth
from .functional import Functional, Setting
from .problem import Problem, Solution


class Estimator:
    """An estimating equation, and a way to solve it. Only `solve` and `terms` are needed."""

    resistant: ClassVar[bool] = True
    """Whether it must bear wild covariates."""
    smooth_in_counts: ClassVar[bool] = True
    """False for estimators built on ranks, which have no derivative with respect to a count."""

    def __init_subclass__(cls) -> None:
        register(cls)

    @property
    def name(self) -> str:
        return type(self).__name__

    def prepare(self, model: Model, sample: Sample) -> "Estimator":
        """Refuse a model or a kind of sample that does not suit, and compute constants, once for a batch."""
        return self

    def check(self, model: Model, sample: Sample) -> None:
        """Raise if the values of one concrete sample do not suit. In a batch `solve` gives a status instead."""

    def notes(self, model: Model, sample: Sample) -> tuple[str, ...]:
        """Cautions to print with the result."""
        return ()

    def cost(self, rows: int) -> int:
        """About how many values one fit works on at once, which sets the size of a block."""
        return rows

    def equivariant(self, model: Model, sample: Sample) -> bool:
        """Whether shifting and scaling g(T) shifts and scales the estimate, as pivotal intervals need."""
        return True

    def solve(self, problem: Any) -> Solution:
        """Fit one sample. This is never differentiated."""
        raise NotImplementedError

    def terms(self, theta: Array, state: Any, problem: Any) -> Array:
        """What one unit in each row adds to the estimating equation, of shape (rows, parameters)."""
        raise NotImplementedError

    def equation(self, theta: Array, state: Any, problem: Any) -> Array:
        """Zero at the estimate. The derivatives of a fit are those of this equation's root."""
        return problem.units.count @ self.terms(theta, state, problem)

    def covariance(self, theta: Array, state: Any, problem: Any) -> Array:
        """Of the working parameters; by default the sandwich."""
        bread = free_inverse(jax.jacfwd(self.equation)(theta, state, problem), problem.free(theta))
        return sandwich(bread, outer_sum(problem.units.count, self.terms(theta, state, problem)))

    def extras(self, theta: Array, state: Any, problem: Any) -> dict[str, Array]:
        """Further fields of the `Fit`: `kept` and `objective`."""
        return {}

    def extremes(self, model: Any, plan: Progressive) -> tuple[float, float, float]:
        """For `breakdown_point`: psi of a failure at -inf and at inf, and of a censored unit at inf."""
        raise ValueError(f"{self.name} is not a monotone M-estimator: use finite_sample_breakdown")

    def functional(self, setting: Setting) -> Functional:
        """The population form of the equation, for `asymptotics`."""
        return _Smooth(self.prepare(setting.model, setting.sample))


@pytree
class _Smooth(Functional):
    estimator: Estimator

    def terms(self, theta: Array, nuisance: Array, problem: Problem, stage: Array, truth: Truth) -> Array:
        return self.estimator.terms(theta, None, problem)


def outer_sum(count: Array, terms: Array) -> Array:
    return gram(count, pack(list(terms.T)))


def free_inverse(matrix: Array, free: Array | None) -> Array:
    """The inverse over the free parameters, with zeros for those that a bound holds."""
    if free is None:
        return inverse(matrix)
    both = free & free[:, None]
    return jnp.where(both, inverse(jnp.where(both, matrix, jnp.eye(len(matrix)))), 0)


def require_right_censoring(estimator: Estimator, sample: Sample) -> None:
    if sample.end is not None or sample.entry is not None:
        kind = "left truncation" if sample.end is None else "left or interval censoring"
        raise ValueError(f"{estimator.name} does not cover {kind}: use TrimmedLikelihood or MLE")


def require_no_covariates(estimator: Estimator, model: Any, sample: Sample, instead: str) -> None:
    if sample.x is not None or model.coef_names(()) != ("intercept",):
        raise ValueError(f"{estimator.name} is for one sample without covariates or a link: use {instead}")
