"""Reasons to doubt a fit that succeeded. They are bits of an integer, so they pass through jit and batches."""

from enum import IntFlag

import jax.numpy as jnp
import numpy as np

from ..notes import Argument, Note, estimators
from ..numerics.types import Array, Flag


class Caution(IntFlag):
    """Reasons to doubt a fit that succeeded: the bits of `fit.cautions`. `fit.notes` has them in words.

    Attributes:
        FAR_BEYOND: some units are far older than all the others.
        MANY_SET_ASIDE: over a quarter of the failures were trimmed or flagged.
        MOSTLY_CLIPPED: under heavy censoring, most failures lie where the psi-function is flat or falling.
        LAST_FAILURE: `MostRobust` rests on the last failure alone.
        LEVEL_SET_ASIDE: most of the failures at one stress level were flagged.
        TERMS_JUMP: your own estimating equation jumps, so there are no standard errors.
        BOUNDARY: a parameter is on the edge of its range, and is treated as known.
        IRREGULAR: at this shape the estimates are not normal in large samples, so Wald intervals fail.
        LOCAL_MAXIMUM: the likelihood is unbounded, or may be higher, somewhere else.
        HEAVY_CENSORING: over half of the units survived, and `PowerDivergence` then resists only far outliers.
        PULLED_BY_LEVERAGE: rows with extreme covariates have pulled `ReweightedMLE` away from the other rows.

    >>> [caution.name for caution in jc.Caution(3)]  # as in jc.Caution(int(fit.cautions))
    ['FAR_BEYOND', 'MANY_SET_ASIDE']
    """

    FAR_BEYOND = 1
    MANY_SET_ASIDE = 2
    MOSTLY_CLIPPED = 4
    LAST_FAILURE = 8
    LEVEL_SET_ASIDE = 16
    TERMS_JUMP = 32
    BOUNDARY = 64
    IRREGULAR = 128
    LOCAL_MAXIMUM = 256
    HEAVY_CENSORING = 512
    PULLED_BY_LEVERAGE = 1024


_REWEIGHTED = estimators("ReweightedMLE")
_WORDS = {
    Caution.FAR_BEYOND: (
        "some units lie far beyond all other ages.",
        "Check their times: such units can steer a fit, and those that were flagged hardly count, so that if their "
        "times are right the MLE makes better use of them",
    ),
    Caution.MANY_SET_ASIDE: (
        "over a quarter of the failures were set aside, so the estimate describes only the rest; under heavy "
        "censoring trimming takes mostly failures, and otherwise the family or the link may not suit",
        "",
    ),
    Caution.MOSTLY_CLIPPED: (
        "not to be trusted: under this heavy censoring most failures lie where the psi-function is flat or falling, "
        "so their times hardly count.",
        "Use " + _REWEIGHTED + ", or a larger bound",
    ),
    Caution.LAST_FAILURE: (
        "not robust here: the Kaplan-Meier estimate does not pass 1/2 before the last failure, so the estimate "
        "follows that one time.",
        "Use " + _REWEIGHTED,
    ),
    Caution.LEVEL_SET_ASIDE: (
        "most of the failures at one stress level were flagged: the link may not suit, or the fit may have followed "
        "the wrong few.",
        "Look at a life-stress plot",
    ),
    Caution.TERMS_JUMP: (
        "there are no standard errors, and derivatives miss a part: the estimating equation jumps as a lifetime "
        "changes.",
        "Smooth it, or use a bootstrap with " + Argument("variant", "percentile"),
    ),
    Caution.BOUNDARY: (
        "a parameter is on its boundary: a threshold on a unit's time, or a fraction of 1. The standard errors treat "
        "it as known, so intervals are too short, most of all for low quantiles.",
        "For a threshold, use "
        + estimators("MaximumSpacing")
        + " with a bootstrap: a bootstrap of the MLE gives only thresholds that are too late",
    ),
    Caution.IRREGULAR: (
        "the shape is irregular: the density does not fall smoothly to zero where it ends, so the standard errors and "
        "Wald intervals do not hold, least of all near that end.",
        "Use a bootstrap",
    ),
    Caution.LOCAL_MAXIMUM: (
        "this is the best local maximum that was found; the likelihood is unbounded, or may be higher, somewhere else",
        "",
    ),
    Caution.HEAVY_CENSORING: (
        "over half of the units survived, so the divergence resists only far outliers: early failures, and times ten "
        "times too late, can still bias it.",
        "Compare it with " + _REWEIGHTED + ", where that applies",
    ),
    Caution.PULLED_BY_LEVERAGE: (
        "rows with extreme covariates disagree with the other rows, and have pulled the fit towards them: their "
        "covariates may be wrong, or the link may not suit.",
        "Check those rows, and compare a fit without them",
    ),
}
"""The statement and the remedy of each."""


def raised(caution: Caution, condition: Flag) -> Array:
    """The caution's bit where the condition holds, else 0."""
    return jnp.where(condition, jnp.int32(caution), jnp.int32(0))


def describe_cautions(bits: Array) -> tuple[Note, ...]:
    """A note for each caution that is raised, whose kind is the caution's name in lower case."""
    bits, notes = np.asarray(bits), []
    for caution in Caution:
        if count := int(np.count_nonzero(bits & caution)):
            note = Note(str(caution.name).lower(), *_WORDS[caution], fits=count)
            notes.append(note.after(f"in {count:,} of {bits.size:,} fits, ") if bits.ndim else note)
    return tuple(notes)
