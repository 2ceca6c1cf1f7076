"""How one method's intervals and tests fare in a study: the counts of a chunk, and the measures from all chunks."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NotRequired, TypedDict

import numpy as np

from ..errors import FitWarning
from ..fitting.result import Fit
from ..inference.intervals.base import Method
from ..inference.intervals.choice import VARIANTS, Options, method_for
from ..numerics.random import fold_in, key_data
from ..simulation.plans.base import Plan
from .reported import Reported
from .study import Study

_INNER_REPLICATES = 999
_PIVOTS_FOR_EACH = 100
"""All samples share their pivots, whose error does not average out, so there are this many for each inner replicate."""
_MOST_EXACT_LENGTHS, _BITS = 100_000, (36, 11)
"""Up to so many replicates a length keeps the first number of bits. Beyond it, the second keeps the folder small."""
COUNTED = {
    "failed_replicates": "inner replicates had no estimate or no standard error, and were left out",
    "open_limit": "limits were the edge of the range",
    "rstar_failed": "limits of r* could not be corrected",
}


class Counts(TypedDict):
    """The stored summary of one method's intervals in one chunk. The lists run over what is reported."""

    fits: int
    """The number that succeeded."""
    made: list[int]
    too_high: list[int]
    too_low: list[int]
    rejected: list[int]
    lengths: list[tuple[list[float], list[int]]]
    """The distinct lengths, and how often each came."""
    others: dict[str, int]
    """The number of each kind of trouble in `COUNTED`."""
    refused: NotRequired[str]
    """Why the method does not apply."""


def method_in(study: Study, plan: Plan | None, fits: Fit, name: str, first: int) -> Method:
    """The method for a chunk's fits, of which the first has this number. It raises if it does not apply."""
    replicates = (study.inner_replicates or _INNER_REPLICATES) * (_PIVOTS_FOR_EACH if name == "pivotal" else 1)
    key = np.asarray(fold_in(key_data(study.seed), np.uint32(2**32 - 1)))
    options = Options(key, replicates, "parametric", name if name in VARIANTS else VARIANTS[0], plan, first)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        return method_for(fits, "bootstrap" if name in VARIANTS else name, options, (1 - study.level) / 2)


def counts_of(reported: Reported, plan: Plan | None, fits: Fit, name: str, first: int) -> Counts:
    study, ok, others, refusal = reported.study, np.asarray(fits.ok), Counter[str](), ""
    ends = np.full((len(reported.truth), 2, ok.sum()), np.nan)
    try:
        method = method_in(study, plan, fits, name, first) if ok.any() else None
    except ValueError as error:
        method, refusal = None, str(error)
    if method is not None:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", FitWarning)
            found = method.intervals(reported.quantities, study.level)
            ends = reported.stacked(np.concatenate([np.stack([one.lower, one.upper])[:, ok] for one in found], -1))
        others["failed_replicates"] = max(one.failed for one in found) * (name != "pivotal" or not first)
        for note in (note for one in found for note in one.notes if note.kind in COUNTED):
            others[note.kind] += int(str(note.values["limits"]))
    ends[reported.lacks_interval] = np.nan
    lower, upper = ends.min(1), ends.max(1)
    truth, null = (
        np.array([[values.get(key, np.nan)] for key in reported.truth]) for values in (reported.truth, study.null or {})
    )
    with np.errstate(invalid="ignore"):
        fraction, power = np.frexp(np.where(upper == lower, 0, upper - lower))
    bits = _BITS[study.replicates > _MOST_EXACT_LENGTHS]
    lengths = np.ldexp(np.round(np.ldexp(fraction, bits)), power - bits)
    distinct = (np.unique(own[~np.isnan(own)], return_counts=True) for own in lengths)
    counts: Counts = {
        "fits": int(ok.sum()),
        "made": np.sum(~np.isnan(lower), 1).tolist(),
        "too_high": np.sum(lower > truth, 1).tolist(),
        "too_low": np.sum(upper < truth, 1).tolist(),
        "rejected": np.sum((lower > null) | (upper < null), 1).tolist(),
        "lengths": [(values.tolist(), times.tolist()) for values, times in distinct],
        "others": dict(others),
    }
    if refusal:
        counts["refused"] = refusal
    return counts


def measures_of(chunks: Sequence[Counts], is_tested: Sequence[bool] | None) -> dict[str, np.ndarray]:
    """Each measure of one method, for each name that is reported. Fractions are of the intervals that were made."""
    total = {
        name: np.sum([chunk[name] for chunk in chunks], 0)  # type: ignore[literal-required]
        for name in ("fits", "made", "too_high", "too_low", "rejected")
    }
    made, found = total["made"], {}

    def add(name: str, count: np.ndarray, among: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            found[name] = share = count / among
            found[f"{name}_se"] = np.sqrt(share * (1 - share) / among)

    add("coverage", made - total["too_high"] - total["too_low"], made)
    add("too_high", total["too_high"], made)
    add("too_low", total["too_low"], made)
    found["length"] = np.array([_median([chunk["lengths"][k] for chunk in chunks]) for k in range(len(made))])
    if is_tested is not None:
        add("power", np.where(is_tested, total["rejected"], np.nan), made)
    add("interval_failure_rate", total["fits"] - made, total["fits"])
    return found


def troubles(chunks: Sequence[Counts]) -> Mapping[str, str]:
    """In words, what went wrong with one method, by the kind of note."""
    total = sum((Counter(chunk["others"]) for chunk in chunks), Counter[str]())
    refusal = next((chunk["refused"] for chunk in chunks if "refused" in chunk), None)
    return ({"method_refused": refusal} if refusal else {}) | {
        kind: f"{count:,} {COUNTED[kind]}" for kind, count in total.items()
    }


def _median(parts: Sequence[tuple[list[float], list[int]]]) -> float:
    values, counts = map(np.concatenate, zip(*parts))
    if not len(values):
        return np.nan
    order = np.argsort(values)
    middle = (counts.sum() + np.array([1, 2])) // 2
    return float(np.mean(values[order][np.searchsorted(np.cumsum(counts[order]), middle)]))
