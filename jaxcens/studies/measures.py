"""A study's measures, from the sums of its chunks."""

import math
from collections.abc import Sequence
from typing import NotRequired, TypedDict

import numpy as np

from ..numerics.types import Scalar
from .intervals import Counts


class Sums(TypedDict):
    """The stored summary of one estimator's fits in one chunk. Its lists, but for `statuses`, run over parameters."""

    statuses: list[int]
    """The number of fits with each status code."""
    covered: list[int]
    mean: list[float]
    """The mean error of the fits that succeeded."""
    central: list[list[float]]
    """The sums of the 2nd, 3rd and 4th powers of the errors about that mean."""
    no_interval: NotRequired[list[bool]]
    """For each parameter, whether no fit of the chunk has an interval. It is left out if all are false."""
    intervals: NotRequired[dict[str, Counts]]
    """For each method, if the study names any."""


def measures(chunks: Sequence[Sums]) -> dict[str, np.ndarray]:
    """Each measure and its Monte Carlo standard error, for each parameter, from one estimator's chunks."""
    counts, means = np.array([[c["statuses"][0]] for c in chunks]), np.array([c["mean"] for c in chunks])
    central = [counts + 0 * means, 0 * means, *np.array([c["central"] for c in chunks]).swapaxes(0, 1)]
    good, total = np.float64(counts.sum()), sum(sum(c["statuses"]) for c in chunks)

    def moment(power: int, about: Scalar) -> np.ndarray:
        terms = (math.comb(power, k) * central[k] * (means - about) ** (power - k) for k in range(power + 1))
        return np.sum(sum(terms), 0) / good

    with np.errstate(all="ignore"):
        bias = moment(1, 0)
        variance, mse = moment(2, bias), moment(2, 0)
        coverage, failure = (
            np.sum([c["covered"] for c in chunks], 0) / good,
            np.full(len(bias), 1 - good / total),
        )
        lacking = np.all([chunk.get("no_interval", [False] * len(bias)) for chunk in chunks], 0)
        coverage = np.where(lacking, np.nan, coverage)
        return {
            "bias": bias,
            "bias_se": np.sqrt(variance / (good - 1)),
            "variance": variance * good / (good - 1),
            "variance_se": np.sqrt((moment(4, bias) - variance**2) / (good - 1)),
            "mse": mse,
            "mse_se": np.sqrt((moment(4, 0) - mse**2) / (good - 1)),
            "coverage": coverage,
            "coverage_se": np.sqrt(coverage * (1 - coverage) / good),
            "failure_rate": failure,
            "failure_rate_se": np.sqrt(failure * (1 - failure) / total),
        }
