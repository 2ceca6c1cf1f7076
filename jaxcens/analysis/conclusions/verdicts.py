"""Whether the data show that a requirement is met."""

import bisect
import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...fitting.result import Fit
from ...inference.quantities.base import Quantity, to_working
from ...inference.quantities.named import as_quantity
from ...io.labels import parameter_label
from ...notes import message_of
from ...robustness.overturning import MOST_REMOVED, Overturned, overturn_of
from ...table import Shown, Table, justified
from .. import bound
from ..subject import Analysis, Asked
from .lives import described, estimate_of, how_far, unit_for
from .plain import Estimate, listing, sentence
from .question import Finding, Question, overturning
from .requirements import Requirement

SHOWN, NOT_SHOWN, REFUTED = "shown", "not shown", "refuted"
_MOST_SEARCHED = 6
"""The most verdicts for which the records that would overturn them are sought."""


@dataclass(frozen=True, repr=False)
class Verdict(Shown):
    """The result of `fit.require`. It is true only if the requirement is shown, with any suspect records and without.

    Attributes:
        requirement: its text.
        of: the quantity, with any covariates.
        group: the group that it is for, or "".
        verdict: "shown", "not shown" or "refuted", from all the records.
        level: the confidence of each bound alone.
        estimate: of the quantity; NaN if nothing has failed.
        lower: the one-sided lower bound.
        upper: the one-sided upper bound.
        method: of the bounds.
        overturned_by: how many records must go to change the verdict; None if a fifth of them do not suffice, or if
            they were not sought.
        overturning_lines: their lines, or their rows if the sample was not read from a file.
        beyond: the age that it is about, over that of the oldest unit; or the return period over the record's length.
            It is NaN for a parameter.
        notes: those of the bounds.
        without_suspects: the verdict without the suspect records; None if there are none.
        text: all this in words.

    >>> jc.fit(jc.Exponential(), jc.Sample([900, 1100, 1000, 1400])).require("mean > 100").verdict
    'shown'
    """

    requirement: str
    of: str
    group: str
    verdict: str
    level: float
    estimate: float
    lower: float
    upper: float
    method: str
    overturned_by: int | None
    overturning_lines: tuple[int, ...]
    beyond: float
    notes: tuple[str, ...]
    without_suspects: str | None = None
    text: str = ""

    def __bool__(self) -> bool:
        return self.verdict == SHOWN and self.without_suspects in (None, SHOWN)

    def __repr__(self) -> str:
        return "\nnote: ".join([self.text, *self.notes])

    def _as_table(self) -> Table:
        numbers = {name: justified(getattr(self, name), least=4) for name in ("estimate", "lower", "upper")}
        row = {"requirement": self.requirement, "verdict": self.verdict, **numbers}
        return Table([row], self.text, self.notes)


class _Judged(NamedTuple):
    requirement: Requirement
    group: str
    part: Analysis
    key: str
    asked: Asked | None
    """None for a parameter."""
    quantity: Quantity
    bounds: Estimate
    method: str
    notes: tuple[str, ...]

    @property
    def verdict(self) -> str:
        above, below = self.bounds.lower > self.requirement.value, self.bounds.upper < self.requirement.value
        if not above and not below:
            return NOT_SHOWN
        return SHOWN if above == self.requirement.is_minimum else REFUTED

    @property
    def topic(self) -> tuple[str, ...]:
        return "requirement", self.requirement.text, self.group, self.key

    @property
    def side(self) -> str:
        """The bound that gave the verdict, or that is nearer to giving one."""
        return "upper" if self.bounds.value < self.requirement.value else "lower"

    @property
    def as_written(self) -> tuple[Estimate, float]:
        """The bounds and the required value, for the share that fails if the requirement is about that."""
        value, lower, upper = self.bounds
        if self.requirement.of_failing:
            return Estimate(1 - value, 1 - upper, 1 - lower), 1 - self.requirement.value
        return self.bounds, self.requirement.value

    @property
    def label(self) -> str:
        label = self.part.labels.get(self.key, self.key)
        return label.replace("reliability at", "share failed by") if self.requirement.of_failing else label

    @property
    def reach(self) -> float:
        return np.nan if self.asked is None else self.part.reach(self.asked, self.requirement.value)


class Verdicts(Question):
    def applies(self) -> bool:
        return bool(self.analysis.requirements and self.answered)

    @functools.cached_property
    def _judged(self) -> list[_Judged]:
        return [
            self._judge(requirement, group, part, key)
            for requirement in self.analysis.requirements
            for group, part in self.answered.items()
            for key in self._keys(requirement, group)
        ]

    def _keys(self, requirement: Requirement, group: str) -> list[str]:
        if requirement.kind != "parameter":
            return self.analysis.keys_for(requirement)
        names = ["scale"] if bound.applies(self.answered[group]) else list(self.fits[group].params)
        causes, wanted = self.analysis.reading.causes, requirement.subject.casefold()
        for name in names:
            if wanted in (name.casefold(), parameter_label(self.analysis.model, name, causes).casefold()):
                return [name]
        raise requirement.unknown(names)

    def _judge(self, requirement: Requirement, group: str, part: Analysis, key: str) -> _Judged:
        fitted, asked = self.fits.get(group), part.asked.get(key)
        quantity = part.quantities[key] if asked else bound.SCALE if fitted is None else as_quantity(key, fitted)
        to_working(quantity, part.model, np.array([requirement.value]), f"the number in {requirement.text!r}")
        found = None if fitted is None else self.job.best(fitted, [quantity], 2 * self.level - 1)[0]
        bounds, method = (
            (Estimate(np.nan, np.nan, np.inf), "") if found is None else (Estimate.each(found)[0], found.method)
        )
        notes = () if found is None else found.notes
        if bound.applies(part):
            row = next(row for row in bound.rows(part) if row["parameter"] == key)
            most = min(bounds.upper, 1.0) if requirement.kind == "reliability" else bounds.upper
            bounds, method = Estimate(bounds.value, estimate_of(row).lower, most), bound.METHOD
        return _Judged(requirement, group, part, key, asked, quantity, bounds, method, notes)

    def findings(self) -> list[Finding]:
        each = [Finding(one.topic, self.whose(one.group) + self._text(one), one.verdict) for one in self._judged]
        return [Finding(("verdicts",), self._summary()), *each] if len(each) > 1 else each

    def _which(self, one: _Judged) -> list[str]:
        """The words that tell a verdict from the others."""
        words = [one.requirement.text] * (len(self.analysis.requirements) > 1) + [self.called(one.group)] * bool(
            one.group
        )
        return words + ([one.asked.at] if one.asked and len(self.analysis.at) > 1 else [])

    def _summary(self) -> str:
        """All the verdicts in one sentence, with the worst first."""
        requirements, parts = self.analysis.requirements, []
        for verdict in (REFUTED, NOT_SHOWN, SHOWN):
            if cases := [" with ".join(self._which(one)) for one in self._judged if one.verdict == verdict]:
                parts.append(f'"{verdict}" for {listing(cases)}')
        subject = f"the verdict on {requirements[0].text}" if len(requirements) == 1 else "the verdict"
        return f"with {100 * self.level:g}% confidence, {subject} is {'; '.join(parts)}."

    def _text(self, one: _Judged) -> str:
        asked, (bounds, required) = one.asked, one.as_written
        label = parameter_label(one.part.model, one.key, one.part.reading.causes)
        subject, unit = (described(one.part, asked), unit_for(one.part, asked)) if asked else (f"the {label}", "")
        subject = subject.replace("that lasts", "that fails within", one.requirement.of_failing)
        value, lower, upper = (bounds.written(x, bool(asked and asked.kind == "reliability"), required) for x in bounds)
        deciding = f"at least {lower}" if (one.side == "lower") != one.requirement.of_failing else f"at most {upper}"
        verdict = "not shown, and not refuted either," if one.verdict == NOT_SHOWN else one.verdict
        lead = f"the requirement {one.requirement.text} is {verdict} with {100 * self.level:g}% confidence: {subject}"
        if np.isnan(bounds.value):
            return f"{lead} is {'known only to be ' * (one.verdict == NOT_SHOWN)}{deciding}{unit}."
        lead += f" is about {value}{unit}"
        if one.verdict != NOT_SHOWN:
            return f"{lead}, and {deciding}."
        if np.isnan([bounds.lower, bounds.upper]).any():
            return f"{lead}, but no bounds on it could be found."
        return f"{lead}, but could be as low as {lower}{f' or as high as {upper}' * (bounds.upper < np.inf)}."

    @functools.cached_property
    def _overturned(self) -> dict[tuple[str, ...], Overturned | str]:
        """For each verdict, the records that would change it, or why they are not known."""
        found: dict[tuple[str, ...], Overturned | str] = {}
        for one in self._judged[:_MOST_SEARCHED]:
            try:
                is_bound = bound.applies(one.part) and one.side == "lower"
                found[one.topic] = _of_bound(one) if is_bound else self._search(one, self.fits[one.group])
            except ValueError as error:
                found[one.topic] = "the records that would overturn the verdict were not sought: " + message_of(error)
        return found

    def _search(self, one: _Judged, fitted: Fit) -> Overturned:
        method, options = self.job.best_method, self.job.options(fitted)
        return overturn_of(fitted, one.quantity, one.requirement.value, one.side, method, self.level, one.side, options)

    def caveats(self) -> list[str]:
        """Among several verdicts, only what could change one is told."""
        found, is_alone = [], len(self._judged) == 1
        for one in self._judged:
            about, overturned = (
                f"for {' with '.join(self._which(one))}, " * (not is_alone),
                self._overturned.get(one.topic),
            )
            if isinstance(overturned, Overturned) and len(overturned.rows) and (is_alone or overturned.units):
                other = SHOWN if (one.side == "lower") == one.requirement.is_minimum else REFUTED
                outcome = f'make the verdict "{other}"' if one.verdict == NOT_SHOWN else f'overturn "{one.verdict}"'
                found.append(sentence(about + overturning(overturned, one.part.reading.lines, one.part, outcome)))
            if one.asked and one.reach > (0 if is_alone else 1):
                found.append(sentence(self.whose(one.group) + how_far(one.part, one.asked, one.reach)))
        return list(dict.fromkeys(found))

    def verdicts(self) -> dict[tuple[str, ...], Verdict]:
        found = {}
        for one in self._judged:
            overturned, notes = self._overturned.get(one.topic), one.notes
            units, lines = None, tuple[int, ...]()
            if isinstance(overturned, str):
                notes += (overturned,)
            elif overturned is not None and (units := overturned.units):
                lines = tuple(one.part.reading.lines[overturned.rows].tolist())
            found[one.topic] = Verdict(
                *(one.requirement.text, one.label, one.group, one.verdict, self.level, *one.as_written[0], one.method),
                *(units, lines, one.reach, notes),
            )
        return found

    def tables(self) -> list[Table]:
        rows, verdicts = [], self.verdicts().values()
        for one, verdict in zip(self._judged, verdicts):
            row: dict[str, Any] = {"group": one.group} if one.group else {}
            row |= {"requirement": verdict.requirement, "of": verdict.of}
            bounds, required = one.as_written
            for name, number in zip(("estimate", "lower", "upper"), bounds):
                row[name] = justified(number, min(bounds.error, 10 * abs(number - required)))
            rows.append(row | {"verdict": verdict.verdict})
        methods = ", ".join(dict.fromkeys(verdict.method for verdict in verdicts))
        notes = dict.fromkeys(note for verdict in verdicts for note in verdict.notes)
        return [Table(rows, f"Requirements\n{100 * self.level:g}% one-sided bounds: {methods}", tuple(notes))]


def _of_bound(one: _Judged) -> Overturned:
    """The units whose removal takes a Weibayes bound across the requirement: the oldest survivors, or else failures."""
    sample, value = one.part.sample, one.requirement.value
    is_above = one.bounds.lower > value
    rows = np.flatnonzero(sample.event != is_above)
    rows = rows[np.argsort(sample.time[rows] * (-1 if is_above else 1), kind="stable")]
    most = int(MOST_REMOVED * float(sample.n))
    units = np.repeat(rows, np.minimum(sample.count[rows], most).astype(int))[:most]

    def without(number: int) -> float:
        count = sample.count - np.bincount(units[:number], minlength=sample.rows)
        found = bound.rows(one.part, sample.with_count(count))
        return next(row["lower"] for row in found if row["parameter"] == one.key)

    needed = bisect.bisect(range(len(units) + 1), False, key=lambda number: (without(number) > value) != is_above)
    removed = min(needed, len(units))
    path = np.array([one.bounds.lower, without(removed)])
    found = needed if needed == removed else None
    return Overturned(found, units[:removed], path[1], value, "lower", one.method, np.array([0, removed]), path, ())
