"""The population form of an estimator: the same equation, with quadrature nodes for rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..models.model import Model
from ..numerics.batching import run
from ..sampling.sample import Sample
from ..sampling.truth import Rows, Truth
from .problem import Problem
from .units import Units


@dataclass(frozen=True)
class Setting:
    """A model at a population."""

    model: Model
    truth: Truth
    problem: Problem
    """Its units are a fixed grid over the population, with counts that add up to 1."""
    clean: np.ndarray
    """Those counts, without the contamination."""
    sample: Sample
    """Stands for samples from the population, for `Estimator.prepare`."""
    n: int | None

    def mle(self, weight: Any) -> np.ndarray:
        return np.asarray(run(_mle, self.problem, weight))


def _mle(problem: Problem, weight: Array) -> Array:
    # The thinnest tails would dominate a likelihood that they do not belong to, and this is only a start.
    weight = jnp.where(weight > 1e-8 * weight.max(), weight, 0)
    return problem.maximise(weight, problem.initial(weight)).theta


class Functional:
    """The limit of an estimator solves E terms = 0, perhaps together with some nuisance parameters."""

    follows_design: ClassVar[bool] = True
    """False if the mean of the terms is known not to change with the censoring."""

    def start(self, setting: Setting) -> np.ndarray:
        return setting.mle(setting.clean)

    def settle(self, theta: np.ndarray, setting: Setting, mean: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The nuisance parameters that go with theta. `mean` gives E terms for any choice of them."""
        return np.zeros(0)

    def breaks(self, theta: Array, nuisance: Array, cells: Any, truth: Truth) -> Array:
        """For each row of `cells`, the values of g(T) at which the terms have a kink or a jump."""
        return jnp.zeros((len(cells.units.y), 0))

    def terms(self, theta: Array, nuisance: Array, problem: Any, stage: Array, truth: Truth) -> Array:
        """Of shape (rows, parameters + nuisance parameters)."""
        raise NotImplementedError


def units_of(truth: Truth, rows: Rows) -> Units:
    count = (truth.share[:, None] * rows.chance).ravel()
    x = None if truth.x is None else jnp.repeat(truth.x, rows.y.shape[1], 0)
    y = rows.y.ravel()
    return Units(y, rows.event.ravel(), count, jnp.ones(len(y), bool), x, time=truth.model.untransform(y))


def at_residuals(cells: Any, theta: Array, residuals: Array) -> Array:
    """The values of g(T) with given residuals, of shape (cells, residuals)."""
    return cells.location(theta)[:, None] + cells.sigma(theta) * residuals
