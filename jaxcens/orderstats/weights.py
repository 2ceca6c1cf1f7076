"""Weights of the best linear unbiased and invariant estimators."""

import jax.numpy as jnp

from ..data.schemes import check_removals
from ..models.error_laws import ErrorLaw
from ..models.families import Exponential, LocationScale, require_location_scale
from ..models.model import Model
from ..notes import FIX_SIGMA
from ..numerics.checks import namespace
from ..numerics.compiled.batching import run
from ..numerics.linalg import inverse, positive_inverse
from ..numerics.pytree import pytree, replace, static
from ..numerics.types import Array, ArrayLike
from .moments import Variable, order_moments


@pytree
class LinearWeights:
    """A linear estimator, as `linear_weights` gives it. The estimates are `weights @ g(failures) + sigma * offset`.

    They are (location, sigma); the location alone if the model fixes sigma; and for `Exponential` the mean
    life, which is linear in the times themselves.

    Attributes:
        weights: the weight of each failure in each estimate, of shape (estimates, failures).
        offset: the multiple of sigma to add, of shape (estimates,). It is zero unless the location is estimated alone.
        mse: the matrix of mean squared errors, in units of sigma² (of the mean life squared, for `Exponential`).
        invariant: true for the BLIE, and false for the BLUE.
        error: the model's error law.
        scaled: whether the last estimate is a scale.

    >>> blue = jc.linear_weights(jc.Exponential(), [2, 0])  # the total time on test, over 2 failures
    >>> blue.weights.round(6).tolist(), blue.mse.round(6).tolist()
    ([[1.5, 0.5]], [[0.5]])
    """

    weights: Array
    offset: Array
    mse: Array
    invariant: bool = static()
    error: ErrorLaw
    scaled: bool = static()

    @property
    def e_lu(self) -> Array:
        """Kusanagi and Fukuda's E(LU), the first entry of `mse`: the location's mean squared error, over sigma²."""
        return self.mse[0, 0]

    @property
    def e_cp(self) -> Array:
        """Kusanagi and Fukuda's E(CP): the mean product of the errors in the location and in sigma, over sigma²."""
        return self.mse[0, -1]

    @property
    def e_lb(self) -> Array:
        """Kusanagi and Fukuda's E(LB): the mean squared error of the estimate of sigma, over sigma²."""
        return self.mse[-1, -1]

    def to_invariant(self) -> "LinearWeights":
        """The linear estimator of least mean squared error, which shrinks the scale."""
        return self if self.invariant else self._converted(-1)

    def to_unbiased(self) -> "LinearWeights":
        """The linear unbiased estimator of least variance: the inverse of `to_invariant`."""
        return self._converted(1) if self.invariant else self

    def _converted(self, sign: int) -> "LinearWeights":
        """Convert the BLUE to the BLIE if `sign` is -1, or the BLIE to the BLUE if it is 1."""
        xp = namespace(self)
        weights, mse = xp.asarray(self.weights), xp.asarray(self.mse)
        pull = self.scaled * sign * mse[-1] / (1 - sign * mse[-1, -1])
        changed = {"weights": weights + xp.outer(pull, weights[-1]), "mse": mse + xp.outer(pull, mse[-1])}
        return replace(self, **changed, invariant=not self.invariant)

    def quantile(self, p: ArrayLike) -> tuple[Array, Array]:
        """The weights and the mean squared error for the p-quantile of g(T).

        With sigma fixed, add sigma times (offset + the standard quantile). For `Exponential` it is the
        quantile of T.
        """
        z = self.error.quantile(p)
        along = jnp.stack([1.0, z]) if len(self.mse) == 2 else jnp.exp(z * self.scaled)[None]
        return along @ self.weights, along @ self.mse @ along

    def return_level(self, period: float) -> tuple[Array, Array]:
        """The weights and the mean squared error for a return level: `quantile` at p = 1 - 1 / period."""
        return self.quantile(1 - 1 / period)


def linear_weights(model: Model, removals: ArrayLike, invariant: bool = False) -> LinearWeights:
    """The weights of the BLUE for a scheme, or those of the BLIE if `invariant`.

    `BLUE` and `BLIE` have the formulas. The example is from Table 1 of Kusanagi and Fukuda (1979).

    Args:
        model: a location-scale model.
        removals: the number of survivors withdrawn at each failure.
        invariant: give the BLIE instead of the BLUE.

    Returns:
        `LinearWeights`, with the `weights` and their matrix of mean squared errors, `mse`.

    >>> blie = jc.linear_weights(jc.LargestEV(), [0, 1], invariant=True)
    >>> blie.weights.round(6).tolist()
    [[0.603352, 0.396648], [-0.69092, 0.69092]]
    """
    model = require_location_scale(model, "a linear estimator")
    removals = check_removals(removals)
    check_enough(model, len(removals))
    weights = run(least_squares, model, *order_moments(linear_variable(model), removals), cost=len(removals) ** 2 // 8)
    return weights.to_invariant() if invariant else weights


def check_enough(model: LocationScale, failures: int) -> None:
    if failures < 1 + model.free_sigma:
        raise ValueError(f"there are fewer failures ({failures}) than parameters (2): " + FIX_SIGMA)


def linear_variable(model: LocationScale) -> Variable:
    """The standardised variable that the estimator is linear in."""
    return Exponential().at([0.0]) if model.works_on_times else model.error


def least_squares(model: LocationScale, means: Array, cov: Array) -> LinearWeights:
    """The BLUE, by the Gauss-Markov theorem."""
    exponential, ones = model.works_on_times, jnp.ones_like(means)
    design = jnp.stack([means] if exponential else [ones, means][: 1 + model.free_sigma], 1)
    solved = positive_inverse(cov)[0] @ design
    mse = inverse(design.T @ solved)
    weights, scaled = mse @ solved.T, exponential or model.free_sigma
    return LinearWeights(weights, -(weights @ means) * (not scaled), mse, False, model.error, scaled)
