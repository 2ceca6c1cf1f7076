"""The questions that suit an analysis, each asked of all the records and again without the suspect ones."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...inference.groups.shared import has_likelihood_ratios
from ...inference.intervals.wald import few_failures
from ...io.rows import lines_in_words
from ...numerics.compiled.threads import side_by_side
from ...table import Shown, Table, counted
from .. import bound
from ..job import Job
from ..subject import Analysis
from ..words import Block
from .acceleration import Acceleration
from .groups import Groups
from .lives import Lives
from .plain import listing, sentence
from .question import DOUBT, Finding, Question
from .ranking import Ranking
from .suspects import Suspects, suspects_of
from .terms import Terms
from .verdicts import NOT_SHOWN, Verdict, Verdicts

_MOST_NAMED = 12
_MANY_SUSPECTS, _FEW_SUSPECTS = 0.1, 3
"""More suspects than this share of the failures, and than this number, speak against the family."""
_ASSUMED = ("historic", "spelling")
"""The kinds of a reading's notes that are caveats too."""
CAVEATS = "What would change the answer"


@dataclass(frozen=True, repr=False)
class Conclusions(Shown):
    """The result of `fit.conclusions`. Print it to read them.

    Attributes:
        opening: the paragraphs that answer the main question. The command prints these, and a report opens with them.
        caveats: sentences on what would change the answer.
        further: the other findings.
        suspects: the lines, or the rows, that lie too far from a robust fit to have come about by chance.
        verdicts: a `Verdict` for each requirement, group and place.
        tables: the tables that the findings rest on.
        values: their numbers, under the keys of the command's JSON, such as "comparisons" and "acceleration".

    >>> print(jc.fit(jc.Exponential(), jc.Sample([900, 1100, 1000, 1400])).conclusions().opening[0][:52])
    The B10 life, by which 10% have failed, is about 116
    """

    opening: tuple[str, ...]
    caveats: tuple[str, ...]
    further: tuple[str, ...]
    suspects: tuple[int, ...]
    verdicts: tuple[Verdict, ...]
    tables: tuple[Table, ...]
    values: dict[str, Any]

    def __repr__(self) -> str:
        return "\n\n".join(
            [*self.opening, *filter(None, [_listed(CAVEATS, self.caveats), _listed("Also", self.further)])]
        )

    def _repr_html_(self) -> str:
        texts = {"Conclusions": [*self.opening, *self.further], CAVEATS: self.caveats}
        tables = [Table([{title: text} for text in own]) for title, own in texts.items() if own]
        return "\n".join(table._repr_html_() for table in (*tables, *self.tables))


def _listed(title: str, sentences: Sequence[str]) -> str:
    return "\n  - ".join([f"{title}:", *sentences]) * bool(sentences)


class Inquiry:
    def __init__(self, job: Job, analysis: Analysis) -> None:
        self.job, self.analysis = job, analysis
        every = (kind(job, analysis) for kind in (Verdicts, Groups, Terms, Lives, Acceleration, Ranking))
        self.questions = [question for question in every if question.applies()]
        self.leading = self._of(Verdicts, Groups) or self._of(Terms, Lives, Acceleration)
        """The questions that the opening answers."""

    def _of(self, *kinds: type[Question]) -> list[Any]:
        return [question for question in self.questions if isinstance(question, kinds)]

    @property
    def was_asked(self) -> bool:
        """Whether the request puts a question that the table of estimates does not answer."""
        return bool(self._of(Verdicts, Groups, Acceleration))

    @functools.cached_property
    def suspects(self) -> Suspects:
        """The robust fit takes long to compile, so the leading questions are answered meanwhile."""
        search = functools.partial(suspects_of, self.analysis, self.questions[0].fits, self.job.estimator)
        jobs: list[Callable[[], Any]] = [search, lambda: [(one.findings(), one.tables()) for one in self.leading]]
        return side_by_side(jobs)[0]

    @property
    def lines(self) -> tuple[int, ...]:
        return tuple(np.unique(self.analysis.reading.lines[self.suspects.units > 0]).tolist())

    @functools.cached_property
    def rest(self) -> Analysis | None:
        """The analysis without the suspects; None if there are none, or if the fit has set them aside already."""
        if not self.lines or self.suspects.by_own_fit:
            return None
        return self.analysis.with_count(self.analysis.sample.count - self.suspects.units)

    def _answers(self, question: Question) -> tuple[list[Finding], list[Finding]]:
        """The findings from all the records, and those from the rest."""

        def ask() -> tuple[list[Finding], list[Finding]]:
            findings = question.findings()
            if self.rest is None:
                return findings, findings
            return findings, again.findings() if (again := type(question)(self.job, self.rest)).applies() else []

        return self.analysis.once(type(question).__name__, ask)

    def _is_changed(self, question: Question) -> bool:
        findings, others = self._answers(question)
        by_topic = {other.topic: other for other in others}
        return len(findings) != len(others) or any(one.differs(by_topic.get(one.topic)) for one in findings)

    @property
    def hangs_on_suspects(self) -> bool:
        return any(map(self._is_changed, self.leading))

    @property
    def named(self) -> str:
        """The suspect lines in words."""
        return lines_in_words(self.lines, self.analysis.reading.place, _MOST_NAMED)

    def opening(self) -> list[str]:
        findings, others = ([one.text for q in self.leading for one in self._answers(q)[k]] for k in (0, 1))
        if not self.hangs_on_suspects:
            aside = [f"The fit sets aside {self._far}."] if self.lines and self.suspects.by_own_fit else []
            return [
                *_paragraphs([one for q in self.leading for one in self._answers(q)[0]]),
                *aside,
                *self._omissions(),
            ]
        them = "it" if self.suspects.units.sum() == 1 else "them"
        lead, with_them = f"The answer depends on {self._far}.", f"With {them}, {_joined(findings)}"
        without = f"Without {them}, {_joined(others or ['there is no answer.'])}"
        # A flood that stands out is most likely real, and a design without it would be unsafe.
        first, second = (with_them, without) if self.analysis.of_maxima else (without, with_them)
        return [f"{lead} {first}", second, *self._omissions()]

    @property
    def _far(self) -> str:
        number = self.suspects.units.sum()
        return f"{counted(number, 'record')} that {'lies' if number == 1 else 'lie'} far from the rest: {self.named}"

    def _omissions(self) -> list[str]:
        question = self.questions[0]
        covered = question.fits if self._of(Groups) else question.answered
        left_out = [question.called(name) for name in self.analysis.reading.groups if name not in covered]
        what = "comparison" if self._of(Groups) else "answer"
        return [f"The {what} says nothing of {listing(left_out)}, for which there is no estimate."] if left_out else []

    def further(self) -> list[str]:
        found = []
        for question in (one for one in self.questions if one not in self.leading):
            findings, others = self._answers(question)
            for finding in findings:
                other = next((other for other in others if other.topic == finding.topic), None)
                again = f" Without {self.named}, {other.text if other else 'there is no answer.'}" if self.lines else ""
                found.append(sentence(finding.text) + again * finding.differs(other))
        return found

    def on_records(self) -> list[str]:
        """What the robust check found, beyond what the opening says."""
        suspects, sample, found = self.suspects, self.analysis.sample, []
        failures = float(np.sum(sample.n_failed + sample.n_failed_within))
        if not self.questions[0].fits:
            return []
        if self.hangs_on_suspects:
            real = "A flood that stands out may well be real." if self.analysis.reading.maxima == "floods" else ""
            real = real or "The numbers alone cannot tell a slip from a real event."
            found.append(f"Check {self.named} before you act. {real}")
        if suspects.units.sum() > max(_MANY_SUSPECTS * failures, _FEW_SUSPECTS):
            found.append("So many records stand out that the distribution may not suit, or the units are of two kinds.")
        if suspects.disagrees:
            found.append(
                "No single record stands out, but a fit that resists stray records gives other estimates. So the "
                "distribution may not suit, or several records may be wrong."
            )
        if self.lines and not suspects.by_own_fit and not self.hangs_on_suspects:
            what = "verdict" if self._of(Verdicts) else "answer"
            lie, them = ("lies", "it") if len(self.lines) == 1 else ("lie", "them")
            found.append(sentence(f"{self.named} {lie} far from the rest, but the {what} is the same without {them}."))
        if suspects.unchecked:
            whose = f" of {listing([*map(self.questions[0].called, suspects.unchecked)])}" * any(suspects.unchecked)
            found.append(f"The records{whose} could not be checked for stray values.")
        elif not found and not self.lines:
            weak = ", though in so small a sample a wrong one could pass unseen" * self._is_small
            found.append(f"No record stands out from the rest{weak}.")
        return found

    @property
    def _is_small(self) -> bool:
        return any(map(few_failures, self.questions[0].fits.values()))

    def caveats(self, in_full: bool = True) -> list[str]:
        """Only `in_full` are the records sought that would overturn an order of groups, since that takes long."""
        analysis, fits = self.analysis, self.questions[0].fits.values()
        asked = [*self.leading, *(one for one in self._of(Acceleration) if one not in self.leading)]
        found = [text for one in asked for text in one.caveats()]
        if in_full and not self.hangs_on_suspects:
            found += [text for one in self._of(Groups) for text in one.overturning]
        if analysis.is_outside_test and not analysis.of_maxima:
            found.append(
                "No unit failed at a stress like that in use. The answer holds only if the units fail there in the "
                "same way, and if the relation of life to stress holds so far."
            )
        if self._is_small and not analysis.of_maxima:
            least = min(float(fitted.failures or 0) / (fitted.model.causes or 1) for fitted in fits)
            is_wald = self.job.best_method == "auto" and not all(map(has_likelihood_ratios, fits))
            narrow = ", and the limits may be too narrow" * is_wald
            whose = "one cause" if analysis.reading.causes else "one group" if analysis.reading.groups else "the fit"
            found.append(
                sentence(
                    f"{whose} rests on only {counted(round(least), 'failure')}, so each new one can move it{narrow}."
                )
            )
        if (shape := bound.assumed_shape(analysis)) is not None:
            found.append(f"The Weibull shape is taken to be {shape:g}. Another shape gives another answer.")
        if analysis.reading.causes:
            found.append("The causes of failure are taken to act independently.")
        found += [sentence(f"{note}.") for note in analysis.reading.notes if getattr(note, "kind", "") in _ASSUMED]
        if analysis.reading.excluded:
            lines = lines_in_words(analysis.reading.excluded, analysis.reading.place, _MOST_NAMED)
            found.append(f"On request, this leaves out {lines}.")
        opening, checked = " ".join(self.opening()), self.on_records()
        found = [*checked, *found] if self.hangs_on_suspects else [*found, *checked]
        return [text for text in found if text not in opening]

    def verdicts(self) -> list[Verdict]:
        found = []
        for question in self._of(Verdicts):
            findings, others = ({one.topic: one for one in own} for own in self._answers(question))
            for topic, verdict in question.verdicts().items():
                again = None if self.rest is None else str(others[topic].answer) if topic in others else NOT_SHOWN
                found.append(dataclasses.replace(verdict, without_suspects=again, text=sentence(findings[topic].text)))
        return found

    def tables(self) -> list[Table]:
        return [table for question in reversed(self.questions) for table in question.tables()]

    def report(self, in_full: bool) -> dict[str, Any]:
        """The keys that the conclusions add to the JSON."""
        found = {key: value for question in self.questions for key, value in question.report().items()}
        found |= {"requirements": [vars(one) for one in self.verdicts()]} if self._of(Verdicts) else {}
        caveats = self.caveats(in_full)
        how = {"suspect": self.lines, "depends_on_suspect": self.hangs_on_suspects}
        return found | {"conclusions": {"opening": self.opening(), "caveats": caveats, **how}}

    def blocks(self, in_full: bool) -> list[Block]:
        """What the terminal prints."""
        last = _listed(CAVEATS, self.caveats(in_full))
        return [*self.tables(), *self.opening(), *filter(None, [last])]

    def conclusions(self) -> Conclusions:
        texts = (tuple(self.opening()), tuple(self.caveats()), tuple(self.further()))
        return Conclusions(*texts, self.lines, tuple(self.verdicts()), tuple(self.tables()), self.report(True))


def _joined(texts: Sequence[str]) -> str:
    """Sentences, of which the first goes on from some words before it."""
    return " ".join([*texts[:1], *map(sentence, texts[1:])])


def _paragraphs(findings: Sequence[Finding]) -> list[str]:
    """A paragraph for each kind of topic, and for each verdict."""
    findings = sorted(findings, key=lambda one: one.topic[0] != DOUBT)
    runs = itertools.groupby(findings, lambda one: one.topic if one.topic[0] == "requirement" else one.topic[0])
    return [sentence(_joined([one.text for one in run])) for _, run in runs]
