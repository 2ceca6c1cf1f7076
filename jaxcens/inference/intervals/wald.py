"""Wald intervals: the estimate plus and minus so many standard errors, on a scale without bounds."""

from statistics import NormalDist

import numpy as np

from ...fitting.result import Fit
from ...notes import Argument, Note
from ...numerics.checks import probability
from ..quantities import Of, Quantity, as_quantity, delta_error, linearise
from .base import Interval, Limits, Method

FAILURES_FOR_WALD = 10
"""The failures that Wald intervals need for each parameter. With 4, those at 95% cover 84 to 89%."""
_FAILURES = Argument("failures", text="failure(s)")
"""The command calls them values, if they are floods or other maxima."""


def wald_interval(fitted: Fit, of: Of = None, level: float = 0.95) -> Interval:
    return Wald(fitted).interval(as_quantity(of, fitted), probability(level, "level"))


class Wald(Method):
    def __init__(self, fitted: Fit) -> None:
        self.fit, self.notes = fitted, few_failures(fitted)
        if fitted.model.threshold_kind == "smooth":
            doubt = "the threshold cannot pass the first failure, though its upper Wald limit may"
            self.notes += (Note("limit_past_threshold", doubt),)

    def describe(self, quantity: Quantity) -> str:
        return "Wald"

    def limits(self, quantity: Quantity, value: np.ndarray, slopes: np.ndarray, tails: np.ndarray) -> Limits:
        cov, z = np.asarray(self.fit.cov), NormalDist().inv_cdf(tails[1])
        error = delta_error(slopes, cov)
        if quantity.has_scale:
            return Limits(np.stack([np.where(value == np.inf, np.nan, value - z * error), value + z * error]))
        # With no scale to rely on, move the parameters instead: a real law cannot leave the range.
        step = z * slopes @ cov / np.where(error > 0, error, 1)[..., None]
        moved = np.asarray(self.fit.theta)[..., None, :] + np.stack([-step, step])
        return Limits(np.sort(np.diagonal(linearise(quantity, self.fit.model, moved)[0], 0, -2, -1), 0))


def few_failures(fitted: Fit) -> tuple[Note, ...]:
    if fitted.failures is None:
        return ()
    failures = np.asarray(fitted.failures)
    few = np.asarray(fitted.ok) & (failures < FAILURES_FOR_WALD * fitted.cov.shape[-1])
    if not few.any():
        return ()
    least = float(failures[few].min()) / (fitted.model.causes or 1)  # with causes, that of the rarest
    if few.ndim:
        where = f"in {few.sum():,} of {few.size:,} samples there are few failures"
    else:
        where = f"{'a cause has' if fitted.model.causes else 'the estimates rest on'} only {least:.6g} " + _FAILURES
    doubt = where + ", so Wald intervals may cover far less often than they should"
    better = Argument("method", "profile" if fitted.by_likelihood else "bootstrap")
    return (Note("few_failures", doubt, "use " + better, failures=least),)
