"""The nonparametric maximum-likelihood estimate of a distribution from interval-censored times."""

from typing import NamedTuple

import numpy as np

from ..data import kinds
from ..data.sample import Sample

TURNBULL_KINDS = (kinds.ANY_CENSORING - {kinds.TRUNCATED}) | kinds.OF_MODEL | kinds.OF_DESIGN
_KKT_TOLERANCE = 1e-11
"""How nearly the Kuhn-Tucker conditions must hold."""
_MOST_ROUNDS, _MOST_HALVINGS = 20_000, 40
_NO_MASS = 1e-13


class Turnbull(NamedTuple):
    """Turnbull's estimate, with one entry for each interval (lower, upper] that has mass. Equal ends are one time."""

    lower: np.ndarray
    upper: np.ndarray
    mass: np.ndarray
    cdf: np.ndarray
    loglik: float


def turnbull(sample: Sample) -> Turnbull:
    """Turnbull's (1976) estimate, which is the Kaplan-Meier estimate for any kind of censoring.

    All its mass lies on the innermost intervals, which run from one unit's lower end to the next upper end. The data do
    not say how the mass is spread inside them, so the distribution function is known only at and between them.

    Args:
        sample: one sample, without truncation. Any covariates and causes are pooled.

    Returns:
        A named tuple of the arrays `lower`, `upper`, `mass` and `cdf` (at `upper`), with one entry for each interval
        that has mass; and `loglik`, the maximum.

    >>> found = jc.turnbull(jc.Sample.interval([0, 1, 4], [2, 3, np.inf]))
    >>> found.lower.tolist(), found.upper.tolist(), found.mass.round(4).tolist()
    ([1.0, 4.0], [2.0, inf], [0.6667, 0.3333])
    """
    if not isinstance(sample, Sample) or sample.batch_shape:
        raise ValueError("turnbull takes one jc.Sample, not a batch")
    kinds.require(
        TURNBULL_KINDS, sample, "Turnbull's estimate", "kaplan_meier takes late entry, and nothing takes right limits"
    )
    weight = np.asarray(sample.count) * (1 if sample.sampling_weight is None else np.asarray(sample.sampling_weight))
    if not (real := np.asarray(weight > 0)).any():
        raise ValueError("the sample has no units")
    lower, upper, first, stop = _innermost(np.asarray(sample.time)[real], np.asarray(sample.upper)[real])
    spans, span = np.unique(np.stack([first, stop]), axis=1, return_inverse=True)
    share = np.bincount(span.ravel(), weight[real]) / weight[real].sum()
    cdf = _maximum(spans[0], spans[1], share, len(lower))
    loglik = weight[real].sum() * share @ np.log(cdf[spans[1]] - cdf[spans[0]])
    held = np.diff(cdf) > _NO_MASS
    return Turnbull(lower[held], upper[held], np.diff(cdf)[held], cdf[1:][held], float(loglik))


def _innermost(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The ends of the innermost intervals, and for each unit the range [first, stop) of the ones that it covers."""
    # At one time, an exact failure opens before any interval closes, and the other intervals open after.
    ends, turn = np.append(lower, upper), np.append(np.where(lower == upper, 0, 2), np.ones(len(upper)))
    order = np.lexsort((turn, ends))
    opens, place = order < len(lower), np.argsort(order)
    inner = np.flatnonzero(opens[:-1] & ~opens[1:])
    first, stop = np.split(np.searchsorted(inner, place), 2)
    return ends[order][inner], ends[order][inner + 1], first, stop


def _maximum(first: np.ndarray, stop: np.ndarray, share: np.ndarray, size: int) -> np.ndarray:
    """F before the first interval and after each, by Wellner and Zhan's (1997) hybrid of EM and convex minorants."""
    from scipy.optimize import isotonic_regression

    def at_ends(values: np.ndarray, sign: int) -> np.ndarray:
        return np.bincount(stop, values, size + 1) + sign * np.bincount(first, values, size + 1)

    def gain(cdf: np.ndarray) -> np.ndarray:
        """The derivative of the mean log-likelihood by each mass. At the maximum it is 1 where there is mass.

        Elsewhere it is at most 1.
        """
        return -np.cumsum(at_ends(share / (cdf[stop] - cdf[first]), -1))[:-1]

    cdf = np.linspace(0, 1, size + 1)
    for _ in range(_MOST_ROUNDS):
        slopes, mass = gain(cdf), np.diff(cdf)
        # A small mass is a difference of two values of F, and has only so many digits.
        allowed = _KKT_TOLERANCE + 8 * np.finfo(float).eps / np.min(cdf[stop] - cdf[first])
        if np.max(np.where(mass > _NO_MASS, np.abs(slopes - 1), slopes - 1)) < allowed:
            return cdf
        cdf = np.append(0, np.cumsum(mass * slopes))
        cdf /= cdf[-1]
        chance = cdf[stop] - cdf[first]
        gradient, curvature = at_ends(share / chance, -1)[1:-1], at_ends(share / chance**2, 1)[1:-1]
        target = isotonic_regression(cdf[1:-1] + gradient / curvature, weights=curvature).x
        step = np.concatenate([[0], np.clip(target, 0, 1), [1]]) - cdf
        change = (step[stop] - step[first]) / chance
        for fraction in 0.5 ** np.arange(_MOST_HALVINGS):
            if fraction * change.min() > -1 and share @ np.log1p(fraction * change) >= 0:
                cdf = np.maximum.accumulate(cdf + fraction * step)
                break
    raise ValueError(f"Turnbull's estimate did not converge in {_MOST_ROUNDS:,} rounds: round the times, and try again")
