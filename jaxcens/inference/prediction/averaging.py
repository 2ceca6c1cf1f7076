"""From the refits of simulated samples to the law of a future count, and its limits."""

from collections.abc import Callable

import numpy as np

from ...fitting.result import Fit
from ...notes import Note
from ..intervals.wald import few_failures

_TOLERATED = 1.5
"""The direct limits stand unless the pivotal law puts so many times the nominal chance below them."""
_MANY_DISCARDED = 0.1


def usable(refits: Fit, failures: np.ndarray, level: float) -> np.ndarray:
    """The parameters of the refits that succeeded and rest on enough failures."""
    thetas = np.asarray(refits.theta)
    kept = thetas[refits.ok & (failures >= min(2, thetas.shape[-1]))]
    if len(kept) * (1 - level) < 2:
        raise ValueError(f"only {len(kept)} of {len(thetas):,} replicates have an estimate, too few for level {level}")
    return kept


def predictive(
    base: Fit, refits: np.ndarray, averaged: Callable[[np.ndarray], list[np.ndarray]], level: float, method: str
) -> tuple[list[np.ndarray], str]:
    """The distribution function of each count, and the method. For "auto" the last count decides that.

    `averaged` gives those functions, averaged over the parameters in the rows of its argument.
    """
    direct = averaged(refits)
    if method != "direct" and base.model.is_linear:
        pivotal = averaged(_pivotal(np.asarray(base.theta), refits, base.model.free_sigma))
        below = np.append(0, pivotal[-1])[min(limits(direct[-1], level)[0], len(pivotal[-1]))]
        if method == "pivotal" or below > _TOLERATED * (1 - level) / 2:
            return pivotal, "pivotal"
    return direct, "direct"


def _pivotal(theta: np.ndarray, refits: np.ndarray, free_sigma: bool) -> np.ndarray:
    """The true parameters that would have given the estimate, had it erred as each refit did."""
    reflected = theta - refits
    if free_sigma:
        reflected[:, :-1] *= np.exp(reflected[:, -1:])
    return theta + reflected


def limits(cdf: np.ndarray, level: float) -> tuple[int, int]:
    return int(np.argmax(cdf > (1 - level) / 2)), int(np.argmax(cdf >= (1 + level) / 2))


def doubts(base: Fit, expected: float, discarded: int, replicates: int) -> list[Note]:
    """Why the limits of a count may not hold."""
    sample, notes = base.fitted_to()[0], []
    if discarded:
        lost = f"{discarded:,} of {replicates:,} replicates had too few failures or no estimate, and were left out"
        notes.append(Note("failed_replicates", lost, failed=discarded))
    if discarded > _MANY_DISCARDED * replicates:
        notes.append(Note("rough_limits", "with so many left out, the limits are only rough"))
    if not base.model.is_linear and few_failures(base) and expected > sample.n_failed + sample.n_failed_within:
        doubt = "few failures are used to predict many, so the limits may cover far less often than they should;"
        notes.append(Note("few_failures", doubt, "a location-scale family can correct for that"))
    return notes
