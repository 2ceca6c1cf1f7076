"""Whether robust fits agree with the MLE, in words that claim no more than the fits show."""

from collections.abc import Sequence

import numpy as np

from ..fitting.cautions import Caution
from ..fitting.result import Fit
from ..inference.intervals.wald import FAILURES_FOR_WALD
from .influence import in_standard_errors

_MAX_SE_RATIO = 2.0
"""The largest ratio of a robust fit's standard error to the MLE's. A less precise fit would miss a real shift."""
_MAX_CHANCE_SHIFT = 1.0
"""The shift that clean samples seldom exceed, in the robust fit's standard errors, per sqrt(parameters)."""


def lies_apart(usual: Fit, robust: Fit) -> bool:
    """Whether a robust fit is over a standard error from the usual one, and further than its own error explains."""
    change = np.asarray(robust.theta) - np.asarray(usual.theta)
    if not np.isfinite([usual.cov, robust.cov]).all():
        return False
    by_chance = _MAX_CHANCE_SHIFT * np.sqrt(len(change))
    return bool(in_standard_errors(change, usual.cov) > 1 and in_standard_errors(change, robust.cov) > by_chance)


def verdict_on(mle: Fit, robust: Sequence[Fit], failed: Sequence[str], pull: float) -> str:
    """A sentence that says whether the robust fits agree with the MLE. `failed` names the estimators that gave none.

    `pull` is the most that one unit moves the MLE, in its standard errors.
    """
    if not robust:
        return "No robust fit succeeded, so there is nothing to compare with."
    doubts = [f"{name} gave no fit" for name in failed]
    if mle.failures is not None and float(mle.failures) < FAILURES_FOR_WALD / 2 * len(mle.cov):
        few = f"{float(mle.failures) / (mle.model.causes or 1):g} failure(s){' from a cause' * bool(mle.model.causes)}"
        doubts.append(f"with only {few} the intervals are too wide")
    shifts, apart = [], False
    for fit in robust:
        change = np.asarray(fit.theta) - np.asarray(mle.theta)
        shifts.append(float(in_standard_errors(change, mle.cov)))
        if fit.cautions is not None and int(fit.cautions) & Caution.MOSTLY_CLIPPED:
            doubts.append(f"{fit.method} is not to be trusted under this censoring")
        elif not np.isfinite(fit.cov).all():
            doubts.append(f"{fit.method} has no standard errors")
        elif shifts[-1] > 1 and any(note.kind == "not_consistent" for note in fit.notes):
            apart |= pull > 1  # the shift alone shows nothing
            doubts.append(f"{fit.method} is biased even on clean data")
        elif lies_apart(mle, fit):
            apart = True
        elif np.any(np.asarray(fit.se) > _MAX_SE_RATIO * np.asarray(mle.se)):
            doubts.append(f"{fit.method}'s intervals are too wide")
    lead = f"The robust fits lie up to {max(shifts):.2f} standard errors from the MLE"
    if apart:
        return f"{lead}: a few units drive the answer, or the family does not suit."
    if max(shifts) > 1 and not doubts:
        doubts.append("their own error can explain that much")
    if doubts:
        return f"{lead}. That does not settle whether the data are sound: {'; '.join(doubts)}."
    return f"{lead}: they agree with it."
