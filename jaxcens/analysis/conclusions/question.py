"""What every question that is put to the data has in common."""

import contextlib
import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from ...fitting.result import Fit
from ...inference.intervals.base import Interval
from ...io.rows import lines_in_words
from ...robustness.overturning import Overturned
from ...table import Table, counted
from .. import bound
from ..job import Job
from ..subject import Analysis
from .plain import Estimate

SIGNIFICANT = 0.05
DOUBT = "doubt"
"""Begins the topic of a finding that puts the others in doubt, and so comes before them."""
_MOST_NAMED = 8


class Finding(NamedTuple):
    topic: tuple[str, ...]
    """What it is about, so that it can be found again in the analysis of other records."""
    text: str
    """A sentence that starts in lower case. It names no class and no flag."""
    answer: object = None
    """What a reader would act on, such as "shown". A set holds answers that are all as good."""
    estimate: Estimate | None = None

    def differs(self, other: "Finding | None") -> bool:
        """Whether the other has another answer, or an estimate that is about a standard error away."""
        if other is None:
            return True
        are_sets = isinstance(self.answer, set) and isinstance(other.answer, set)
        agree = bool(cast(set, self.answer) & cast(set, other.answer)) if are_sets else self.answer == other.answer
        if not agree or self.estimate is None or other.estimate is None:
            return not agree
        return abs(other.estimate.value - self.estimate.value) > min(self.estimate.error, other.estimate.error)


class Question(ABC):
    """It computes nothing until it is asked, since most of the wait is for compiling."""

    def __init__(self, job: Job, analysis: Analysis) -> None:
        self.job, self.analysis, self.level = job, analysis, job.request.level

    @abstractmethod
    def applies(self) -> bool: ...

    @abstractmethod
    def findings(self) -> list[Finding]: ...

    def caveats(self) -> list[str]:
        """Sentences on what would change the answer."""
        return []

    def tables(self) -> list[Table]:
        return []

    def report(self) -> dict[str, Any]:
        """The keys that it adds to the JSON."""
        return {}

    @functools.cached_property
    def fits(self) -> dict[str, Fit]:
        """The fit of each group that has one, or of the whole sample under the name ""."""
        fits = {}
        with contextlib.suppress(ValueError):
            self.analysis.fit(self.job.estimator)  # the groups in batches, where the estimator allows
        for name, part in self.analysis.parts().items():
            with contextlib.suppress(ValueError):
                fits[name] = part.fit(self.job.estimator)
        return {name: fitted for name, fitted in fits.items() if fitted.ok}

    @property
    def answered(self) -> dict[str, Analysis]:
        """The groups that have a fit or a bound."""
        return {name: part for name, part in self.analysis.parts().items() if name in self.fits or bound.applies(part)}

    def called(self, group: str) -> str:
        """Such as "Supplier B"."""
        column = self.analysis.reading.columns.get("by", "'group'")[1:-1]
        return group if group.casefold().startswith(column.casefold()) else f"{column} {group}"

    def whose(self, group: str) -> str:
        return f"for {self.called(group)}, " * bool(group)


def limit_columns(usual: Interval, best: Interval) -> list[dict[str, float]]:
    """The entries of a table or of the JSON, for each value of a quantity."""
    return [columns_of(*pair, usual.method != best.method) for pair in zip(Estimate.each(usual), Estimate.each(best))]


def columns_of(usual: Estimate, best: Estimate, with_better: bool) -> dict[str, float]:
    better = {"better_lower": best.lower, "better_upper": best.upper} if with_better else {}
    return {"estimate": usual.value, "lower": usual.lower, "upper": usual.upper, **better}


def overturning(found: Overturned, lines: Sequence[int] | np.ndarray, analysis: Analysis, outcome: str) -> str:
    """How many records must go for another `outcome`. `lines` has the line of each row of the fit's sample."""
    noun = "year" if analysis.reading.historic else "unit" if np.any(analysis.sample.count > 1) else "record"
    if found.units is None:
        which = f"the {noun} that matters" if len(found.rows) == 1 else f"the {len(found.rows):,} {noun}s that matter"
        return f"leaving out {which} most would not {outcome}."
    if not found.units:
        return f"the slightest change in the data could {outcome}."
    own = [line for line in np.asarray(lines)[found.rows].tolist() if line or not analysis.reading.historic]
    where = (
        f" ({'from ' * (noun != 'record')}{lines_in_words(own, analysis.reading.place, _MOST_NAMED)})" if own else ""
    )
    return f"leaving out {counted(found.units, noun)}{where} would {outcome}."
