"""Estimates of the distribution that assume no family."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..data import kinds
from ..data.risk_sets import greenwood, median_rank, product_limit, risk_sets
from ..data.sample import Sample, unit_weight
from ..numerics.checks import probability
from ..numerics.types import Array
from .turnbull import turnbull


class KaplanMeier(NamedTuple):
    """The Kaplan-Meier estimate and its limits, with one entry for each distinct failure time."""

    time: Array
    survival: Array
    lower: Array
    upper: Array
    at_risk: Array
    failures: Array


class Positions(NamedTuple):
    """Plotting positions, with one entry for each row of failures, in order of time."""

    time: Array
    probability: Array
    row: Array


def _ordered(sample: Sample) -> tuple[Array, ...]:
    """The rows of failures in order, with their times, counts, and units at risk."""
    if sample.batch_shape or sample.end is not None:
        raise ValueError("this needs one sample, with exact or right-censored times; for intervals use turnbull")
    kinds.require(kinds.NO_INTERVALS, sample, "a nonparametric estimate", "compare the fits of several families")
    rows = np.flatnonzero(sample.count)
    part = sample.map(np.asarray).take(rows)
    order, at_risk = risk_sets(part.time, part.event, part.count, part.entry)
    failed = part.event[order]
    return rows[order][failed], part.time[order][failed], part.count[order][failed], at_risk[failed]


def kaplan_meier(sample: Sample, level: float = 0.95) -> KaplanMeier:
    """The product-limit estimate of Kaplan and Meier (1958), with Greenwood's pointwise limits on the log(-log) scale.

    S(t) is the product of 1 - failures / (units at risk) over the failure times up to t.

    Args:
        sample: one sample, with exact or right-censored times. It may be left-truncated.
        level: the confidence of the limits.

    Returns:
        A named tuple of the arrays `time`, `survival`, `lower`, `upper`, `at_risk` and `failures`, with one entry for
        each distinct failure time.

    >>> jc.kaplan_meier(jc.Sample([1, 2, 3, 4], [1, 0, 1, 0])).survival.round(9).tolist()  # 3/4, then half of that
    [0.75, 0.375]
    """
    kinds.require(kinds.BY_LIKELIHOOD, sample, "Greenwood's variance", "use plotting_positions")
    _, time, count, at_risk = _ordered(sample)
    time, first, group = np.unique(time, return_index=True, return_inverse=True)
    failures, at_risk = np.bincount(group, count), at_risk[first]
    survival = product_limit(failures, at_risk)
    variance = np.where(survival > 0, greenwood(failures, at_risk), np.inf)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        power = np.exp(
            NormalDist().inv_cdf((1 + probability(level, "level")) / 2) * np.sqrt(variance) / -np.log(survival)
        )
    return KaplanMeier(time, survival, survival**power, survival ** (1 / power), at_risk, failures)


def plotting_positions(sample: Sample) -> Positions:
    """Benard's median ranks, (i - 0.3) / (n + 0.4), of Johnson's ranks i, which allow for censoring.

    A row of several failures stands at their mean rank. With intervals, the rank is n times `turnbull`'s estimate at
    the end of each interval that has mass, and `row` is that of a unit which was found to have failed then.

    Args:
        sample: one sample. It may be left-truncated if it has no intervals.

    Returns:
        A named tuple of the arrays `time`, `probability` and `row`, with one entry for each row of failures, in order
        of time. `row` is its number in the sample.

    >>> jc.plotting_positions(jc.Sample([5, 7, 9])).probability.round(4).tolist()  # 0.7, 1.7 and 2.7 over 3.4
    [0.2059, 0.5, 0.7941]
    """
    if sample.end is not None:
        return _positions_of_intervals(sample)
    if sample.sampling_weight is not None:  # scaled so that the units keep their number
        weighted = np.asarray(sample.count * sample.sampling_weight)
        sample = sample.with_count(weighted * sample.n / weighted.sum())
    row, time, count, at_risk = _ordered(sample)
    unit = unit_weight(count)
    n, count, at_risk = float(sample.n) / unit, count / unit, at_risk / unit
    ranks = (n + 1) * (1 - product_limit(count, at_risk + 1))
    middle = ranks - np.diff(ranks, prepend=0) * np.maximum(count - 1, 0) / (2 * count)
    return Positions(time, median_rank(middle, n), row)


def _positions_of_intervals(sample: Sample) -> Positions:
    found, real = turnbull(sample), np.flatnonzero(sample.count)
    upper = np.asarray(sample.upper)[real]
    n = float(sample.n / unit_weight(np.asarray(sample.count)[real] * (upper < np.inf)))
    # F is known at the end of an interval. Exact times stand at their mean rank, as they do without intervals.
    ranks = n * found.cdf - (found.lower == found.upper) * np.maximum(n * found.mass - 1, 0) / 2
    ended, order = found.upper < np.inf, np.argsort(upper, kind="stable")
    row = real[order[np.searchsorted(upper[order], found.upper[ended])]]
    return Positions(found.upper[ended], median_rank(ranks[ended], n), row)
