"""The analysis as one page of HTML, which needs no other file and no network."""

import datetime
import functools
from collections.abc import Callable, Iterator, Mapping
from importlib import resources
from pathlib import Path
from typing import NamedTuple

from ... import __version__
from ...errors import import_extra
from ...inference.goodness import GoodnessOfFit
from ...inference.intervals.wald import few_failures
from ...notes import Argument, Phrase, about, message_of
from ...numerics.compiled.threads import side_by_side
from ..conclusions.comparison import comparison, preparations
from ..conclusions.inquiry import Inquiry
from ..conclusions.plain import family_of, listing, sentence
from ..job import POOR_FIT, Job
from ..outcome import Outcome, Result
from ..panels import panels_of, titled
from ..words import Block, in_flags
from . import figures

_MOST_CHECKED = 10
_HARMLESS = ("excluded", "peaks_per_year", "clusters", "sampling_weights")
"""The kinds of notes that only say what was done."""
_OTHER_FAMILIES = Argument("family", "all", "jc.compare_families")


def require_libraries(user: str) -> None:
    """Raise if an optional library that a report needs is not installed."""
    for module in ("jinja2", "matplotlib"):
        import_extra(module, "report", user)


def page(outcome: Outcome, inquiry: Inquiry, command: str | None = None) -> str:
    """The report's text. With the `command` that asked for it, its advice names flags and not arguments."""
    import jinja2
    from markupsafe import Markup

    def worded(text: str) -> str:
        return text if command is None else in_flags(text)

    job, analysis = inquiry.job, outcome.analysis
    checked = dict(list(outcome.results.items())[:_MOST_CHECKED])
    tests = {name: functools.cache(functools.partial(_test, job, result)) for name, result in checked.items()}
    first, details = next(iter(checked)), functools.cache(functools.partial(figures.details, outcome))
    jobs: list[Callable[[], object]] = [tests[first], *preparations(checked[first].analysis), details]
    side_by_side(jobs)
    found, doubts = inquiry.conclusions(), list(dict.fromkeys(_doubts(outcome)))
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.finalize = lambda value: worded(value) if isinstance(value, Phrase) else value
    environment.filters |= {
        "table": lambda table: Markup(table.to_html(worded)),
        "lines": lambda text: worded(text).splitlines(),
    }
    name = Path(job.request.source).name
    text = environment.from_string(resources.files(__package__).joinpath("layout.html").read_text("utf-8")).render(
        title=job.request.title or f"Analysis of {name}",
        name=name,
        family=family_of(analysis.model),
        by=job.request.by,
        reading=analysis.reading,
        outcome=outcome,
        found=found,
        forecasts=[
            sentence(inquiry.questions[0].whose(name) + result.forecast.splitlines()[0].removeprefix("Forecast: "))
            for name, result in checked.items()
            if result.forecast
        ],
        caveats=[*found.caveats, *_on_fit(outcome, inquiry, {name: test() for name, test in tests.items()})],
        lead=figures.lead(outcome, inquiry),
        doubts=doubts,
        figures=details(),
        tests={name: test().lines for name, test in tests.items()},
        robust={name: _robust(result) for name, result in checked.items()},
        unchecked=len(outcome.results) - len(checked),
        command=command,
        version=__version__,
        date=datetime.date.today().isoformat(),
    )
    return text.encode(errors="replace").decode()


class _Tested(NamedTuple):
    lines: list[str]
    """The test of fit in words, and then its notes."""
    p_value: float = 1.0


def _on_fit(outcome: Outcome, inquiry: Inquiry, tests: Mapping[str, _Tested]) -> Iterator[str]:
    """The caveats that only the report's own checks can give."""
    family, question = family_of(outcome.analysis.model), inquiry.questions[0]
    if poor := [name for name, test in tests.items() if test.p_value < POOR_FIT]:
        whose = f" of {listing([question.called(name) for name in poor])}" * any(poor)
        included = ", with the suspect records," * bool(inquiry.lines)
        yield f"The data{whose}{included} depart from the {family} distribution, so another may suit them better."
    notes = [*outcome.analysis.doubts(), *(note for fitted in question.fits.values() for note in fitted.notes)]
    if outcome.failure or any(getattr(note, "kind", "") not in _HARMLESS for note in notes):
        yield 'There is a doubt about the data or the fit, which "Bear in mind" below explains.'


def _doubts(outcome: Outcome) -> Iterator[str]:
    yield from filter(None, [outcome.failure])
    for name, result in outcome.results.items():
        for note in result.table.notes if result.table else ():
            yield about(name, note) if name and note not in outcome.analysis.reading.cautions else note


def _test(job: Job, result: Result) -> _Tested:
    if not result.report["n_failed"] + result.report["n_failed_within"]:
        return _Tested(["With no failure, the data cannot check the model."])
    try:
        known = result.report.get("goodness_of_fit")
        test = job.test(result.analysis) if known is None else GoodnessOfFit(**known)
    except ValueError as error:
        return _Tested(["The fit was not tested: " + message_of(error) + "."])
    basis = f"p = {test.p_value:.2g}, from {test.replicates - test.failed:,} simulated samples"
    words = f"The test finds no sign that the model is wrong ({basis})."
    if result.fit is None or few_failures(result.fit):
        words += " With so few failures it would miss most faults."
    if test.p_value < POOR_FIT:
        words = f"The data depart from this model ({basis}). Check any suspect lines, or try " + _OTHER_FAMILIES + "."
    return _Tested([words, *("Note: " + note + "." for note in test.notes)], test.p_value)


def _robust(result: Result) -> tuple[list[Block], list[figures.Image]]:
    """The comparison, which ends in its verdict, and its plot."""
    analysis = result.analysis
    try:
        _, fits, blocks = comparison(analysis)
    except ValueError as error:
        return ["No robust fit was made: " + message_of(error) + "."], []
    if not fits:
        return ["There is no estimate for a robust fit to check."], []
    if not figures.is_plottable(analysis):
        return list(blocks), []
    panel = titled(panels_of(analysis, analysis.reading, fits)[0], "Maximum likelihood beside the robust fits")
    return list(blocks), [figures.image(panel)] * (len(fits) > 1)
