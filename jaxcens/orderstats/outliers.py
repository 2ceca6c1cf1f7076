"""How exposed a scheme, and a linear estimator under it, are to outliers of another hazard."""

from typing import NamedTuple

import numpy as np

from ..data.schemes import at_risk, check_removals
from ..models.families import require_location_scale
from ..models.model import Model
from ..numerics.checks import namespace, positive, whole
from ..numerics.types import Array, ArrayLike, Scalar
from .hazards import ProportionalHazards
from .weights import linear_variable, linear_weights


class Risk(NamedTuple):
    """The bias and mean squared error of a linear estimator, for the estimates and in the units of `LinearWeights`."""

    bias: np.ndarray
    mse: np.ndarray


def outlier_probabilities(removals: ArrayLike, ratio: Scalar) -> Array:
    """P(failure j is the outlier), when one unit has `ratio` times the hazard of the others.

    It is ratio / n times the product of gamma_i / (gamma_i - 1 + ratio) up to i = j, where gamma_i units are at risk
    before failure i. See Balakrishnan and Cramer (2006), eq. 20.

    Args:
        removals: the number of survivors withdrawn at each failure. Leading axes hold several schemes.
        ratio: the outlier's hazard ratio. Below 1, it tends to outlive the others.

    Returns:
        An array with the shape of `removals`.

    >>> jc.outlier_probabilities([0, 0], 3).round(9).tolist()  # of two units, it fails first in 3 cases out of 4
    [0.75, 0.25]
    """
    rates, ratio = at_risk(check_removals(removals, batched=True)), positive(ratio, "ratio")
    return ratio / rates[..., :1] * namespace(rates, ratio).cumprod(rates / (rates - 1 + ratio), -1)


def outlier_criteria(removals: ArrayLike, ratio: Scalar) -> tuple[Array, Array]:
    """Criterion A, the chance that the last failure is the outlier, and B, the chance that any is.

    Both come from `outlier_probabilities`, and lower is more robust. See Balakrishnan and Cramer (2006), section 6.

    Args:
        removals: the number of survivors withdrawn at each failure. Leading axes hold several schemes.
        ratio: the outlier's hazard, over that of the other units.

    Returns:
        (A, B), each with one value for each scheme.

    >>> [round(float(value), 5) for value in jc.outlier_criteria([0, 0, 7], 0.5)]
    [0.05944, 0.1678]
    """
    chances = outlier_probabilities(removals, ratio)
    return chances[..., -1], chances.sum(-1)


def linear_risk(model: Model, removals: ArrayLike, outliers: int, ratio: float, invariant: bool = False) -> Risk:
    """The exact bias and mean squared error of the BLUE, or the BLIE, when some units have another hazard.

    Args:
        model: a location-scale model.
        removals: the number of survivors withdrawn at each failure.
        outliers: how many units have the other hazard.
        ratio: their hazard, over that of the other units.
        invariant: use the BLIE instead of the BLUE.

    Returns:
        A named tuple of the vector `bias` and the matrix `mse`, for the estimates that `LinearWeights` describes. They
        are in units of sigma and sigma², or of the mean life and its square for `Exponential`.

    >>> jc.linear_risk(jc.Exponential(), [0, 0], outliers=1, ratio=0.5).bias.round(6).tolist()  # (1 + 2) / 2 - 1
    [0.5]
    """
    model = require_location_scale(model, "linear_risk")
    weights, n = linear_weights(model, removals, invariant), int(at_risk(check_removals(removals))[0])
    if whole(outliers, "outliers") > n:
        raise ValueError(f"there are {outliers} outliers, but only n = {n} units")
    rates, counts = np.array([1.0, positive(ratio, "ratio")]), np.array([n - outliers, outliers])
    test = ProportionalHazards(linear_variable(model), rates[counts > 0], counts[counts > 0], removals)
    means, cov = map(np.asarray, test.moments())
    matrix = np.asarray(weights.weights)
    bias = matrix @ means + np.asarray(weights.offset) - weights.scaled * np.eye(len(matrix))[-1]
    return Risk(bias, matrix @ cov @ matrix.T + np.outer(bias, bias))
