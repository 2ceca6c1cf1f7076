"""A bound on life from few failures or none, when the Weibull shape is known."""

from dataclasses import dataclass

import numpy as np

from ..data import kinds
from ..data.sample import Sample
from ..models.families import Weibull
from ..models.model import Law
from ..numerics.checks import positive, probability, reject_rows


@dataclass(frozen=True, repr=False)
class Weibayes:
    """What `weibayes` gives.

    Attributes:
        scale_lower: the one-sided lower bound on the Weibull scale, the age by which 63.2% fail.
        scale: its maximum-likelihood estimate; inf if nothing failed.
        shape: the one that was assumed.
        confidence: of the bound.
        failures: their number in the sample.

    >>> bound = jc.weibayes(jc.Sample([100], [0], count=[22]), shape=2, confidence=0.9)
    >>> round(float(bound.law.sf(100)), 4)  # 0.1 ** (1 / 22)
    0.9006
    """

    scale_lower: float
    scale: float
    shape: float
    confidence: float
    failures: float

    @property
    def law(self) -> Law:
        """The law at the bound. Its quantiles, reliabilities and mean are lower bounds, with the same confidence."""
        return Weibull(sigma=1 / self.shape).at([np.log(self.scale_lower)])

    def __repr__(self) -> str:
        return (
            f"Weibayes(scale at least {self.scale_lower:.7g} with {100 * self.confidence:g}% confidence, from "
            f"{self.failures:g} failure(s), if the shape is {self.shape:g})"
        )


def weibayes(sample: Sample, shape: float, confidence: float = 0.95) -> Weibayes:
    """A lower bound on life when the Weibull shape is known. It needs no failure.

    With r failures the scale is at least (2 sum(t^shape) / q)^(1 / shape), where q is the quantile of chi-square with
    2 r + 2 degrees of freedom (Nelson, 1985). The bound is only as good as the shape, so try a few.

    Args:
        sample: one sample without covariates, with failures and survivors, and perhaps late entries.
        shape: from earlier tests of the same mode of failure.
        confidence: of the one-sided bound.

    Returns:
        `Weibayes`, with the bound `scale_lower` and the `law` at it.

    >>> round(jc.weibayes(jc.Sample([400, 600], [0, 0]), shape=1).scale_lower, 2)  # 1000 / -log(0.05)
    333.81
    """
    from scipy.special import gammaincinv

    shape, confidence = positive(shape, "shape"), probability(confidence, "confidence")
    if not isinstance(sample, Sample) or sample.batch_shape or sample.x is not None:
        raise ValueError("weibayes takes one jc.Sample, without covariates")
    advice = "fit Weibull(sigma=1 / shape), with a profile interval"
    kinds.require(kinds.RIGHT_CENSORING | {kinds.TRUNCATED}, sample, "weibayes", advice)
    sample = sample.map(np.asarray)
    reject_rows((sample.time < 0) & (sample.count > 0), "time", "must not be negative", sample.time)
    sample = sample.take(np.flatnonzero(sample.count))
    if not (oldest := sample.time.max(initial=0)):
        raise ValueError("no unit has run for any time, so there is no bound")
    entry = 0 if sample.entry is None else np.maximum(sample.entry, 0)
    exposure = sample.count @ ((sample.time / oldest) ** shape - (entry / oldest) ** shape)
    failures = float(sample.n_failed)
    lower = oldest * (exposure / gammaincinv(failures + 1, confidence)) ** (1 / shape)
    scale = oldest * (exposure / failures) ** (1 / shape) if failures else np.inf
    return Weibayes(float(lower), float(scale), shape, confidence, failures)
