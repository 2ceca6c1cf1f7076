"""Estimates that fall below the truth as often as above it."""

from dataclasses import dataclass

import numpy as np

from ..data.sample import Sample
from ..fitting.estimator import Estimator
from ..models.model import Model
from ..notes import Note
from ..numerics.types import Key
from .bootstrap import REPLICATES, Refits, exponential_failures, resampled, successful_fit
from .intervals.base import Linearised
from .intervals.resampled import Bootstrap
from .quantities.base import Of, linearise
from .quantities.named import as_quantity
from .resampling import Censoring, scheme_caution


@dataclass(frozen=True)
class MedianUnbiased:
    """What `median_unbiased` gives. Each array has the shape (quantities,).

    Attributes:
        estimate: of each quantity, corrected by itself.
        uncorrected: the estimator's own.
        method: how the correction was found, in words.
        replicates: how many were drawn; 0 for a formula.
        failed: the number of them without an estimate or a standard error.
        notes: what was assumed, and why the correction may be poor.

    >>> jc.median_unbiased(jc.Exponential(), jc.Sample([1, 3]), of=jc.MeanLife()).uncorrected.round(6).tolist()
    [2.0]
    """

    estimate: np.ndarray
    uncorrected: np.ndarray
    method: str
    replicates: int = 0
    failed: int = 0
    notes: tuple[Note, ...] = ()


def median_unbiased(
    model: Model,
    sample: Sample,
    estimator: Estimator | None = None,
    *,
    of: Of = None,
    replicates: int = REPLICATES,
    key: Key | None = None,
    censoring: Censoring = None,
) -> MedianUnbiased:
    """Correct the estimates of a small sample, so that each is as likely to be too low as too high.

    Samples are drawn from the fit under the sample's plan, and refitted. On a scale without bounds, the estimate q
    becomes q - se median((q* - q) / se*). That is exact, up to Monte Carlo error, for a location-scale family under a
    Type-II or progressive plan. Each quantity is corrected by itself, so ask for a B10 life with `of`, and do not work
    it out from corrected parameters.

    Args:
        model: what is fitted.
        sample: one sample.
        estimator: None is the MLE.
        of: as in `interval`. The default is the parameters: coef, then sigma, and then any shapes.
        replicates: how many samples to draw.
        key: a JAX key or a seed; None is seed 0.
        censoring: as in `bootstrap`. The bias depends on the plan, so state it if the sample does not show it.

    Returns:
        `MedianUnbiased`, with the `estimate` of each quantity.

    >>> jc.median_unbiased(jc.Exponential(), jc.Sample([1.0]), of=jc.MeanLife()).estimate.round(4).tolist()  # 1 / log 2
    [1.4427]
    """
    from scipy.special import gammaincinv

    base = successful_fit(model, sample, estimator)
    quantity, value, _ = at = Linearised.of(as_quantity(of, base), base)
    if failures := exponential_failures(base, sample, censoring):
        theta = np.asarray(base.theta) + np.log(failures / gammaincinv(failures, 0.5))
        both = np.asarray(quantity.back(np.stack([linearise(quantity, base.model, theta)[0], value]), base.model))
        return MedianUnbiased(both[0], both[1], "exact, by chi-square", notes=scheme_caution(sample, censoring))
    drawn = resampled(base, replicates, key, censoring=censoring)
    method = Bootstrap(base, Refits.of(drawn), "studentised")
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        middle, failed = method.limits(at, 0.0)[:2]
    if failed == replicates:
        raise ValueError(f"{base.method} gave no standard error in any replicate, and the correction needs one")
    both = np.asarray(quantity.back(np.stack([middle[0], value]), base.model))
    words = f"{failed:,} replicates had no estimate or no standard error, and are left out"
    lost = (Note("failed_replicates", words, failed=failed),) * bool(failed)
    return MedianUnbiased(
        both[0], both[1], method.describe(quantity), replicates, failed, (*base.notes, *drawn.notes, *lost)
    )
