"""The analysis as one page of HTML, which needs no other file and no network."""

import base64
import datetime
import functools
import io
from collections.abc import Callable, Iterator
from importlib import resources
from pathlib import Path

from .. import __version__
from ..errors import import_extra
from ..inference.goodness import GoodnessOfFit
from ..inference.intervals.wald import few_failures
from ..notes import Argument, about, message_of
from ..numerics.compiled.threads import side_by_side
from ..table import show
from .comparison import comparison, preparations
from .job import POOR_FIT, Job
from .outcome import Outcome, Result
from .panels import Panel, figure_of, panels_of, titled
from .subject import Analysis
from .words import Block, in_flags

_MOST_CHECKED, _MOST_FIGURES = 10, 24
_OTHER_FAMILIES = Argument("family", "all", "jc.compare_families")


def require_libraries(user: str) -> None:
    """Raise if an optional library that a report needs is not installed."""
    for module in ("jinja2", "matplotlib"):
        import_extra(module, "report", user)


def page(job: Job, outcome: Outcome, command: str | None = None) -> str:
    """The report's text. With the `command` that asked for it, its advice names flags and not arguments."""
    import jinja2

    def worded(text: str) -> str:
        return text if command is None else in_flags(text)

    request, analysis = job.request, outcome.analysis
    checked = dict(list(outcome.results.items())[:_MOST_CHECKED])
    tests = {name: functools.cache(functools.partial(_test, job, result)) for name, result in checked.items()}
    first, figures = next(iter(checked)), functools.cache(functools.partial(_figures, analysis, outcome))
    jobs: list[Callable[[], object]] = [tests[first], *preparations(checked[first].analysis), figures]
    side_by_side(jobs)
    robust = {name: _robust(result) for name, result in checked.items()}
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.finalize = lambda value: worded(value) if isinstance(value, str) else value
    environment.filters |= {"show": show, "lines": lambda text: worded(text).splitlines()}
    text = environment.from_string(resources.files(__package__).joinpath("report.html").read_text("utf-8")).render(
        name=Path(request.source).name,
        model=analysis.title,
        by=request.by,
        account=analysis.reading.account,
        outcome=outcome,
        doubts=list(dict.fromkeys(_doubts(outcome))),
        verdicts={name: blocks[-1] for name, (blocks, _) in robust.items()},
        figures=figures(),
        tests={name: test() for name, test in tests.items()},
        robust=robust,
        unchecked=len(outcome.results) - len(checked),
        command=command,
        version=__version__,
        date=datetime.date.today().isoformat(),
    )
    return text.encode(errors="replace").decode()


def _doubts(outcome: Outcome) -> Iterator[str]:
    yield from filter(None, [outcome.failure])
    for name, result in outcome.results.items():
        yield from (about(name, note) if name else note for note in (result.table.notes if result.table else ()))


def _figures(analysis: Analysis, outcome: Outcome) -> list[dict[str, str]] | str:
    try:
        analysis.require_plottable()
    except ValueError:
        return "This kind of data has no plot."
    return [_image(panel) for panel in outcome.panels(True)[:_MOST_FIGURES]]


def _image(panel: Panel) -> dict[str, str]:
    """A panel's title and its SVG in base 64. As an image it can run no script, whatever its labels hold."""
    figure, stream = figure_of([panel]), io.BytesIO()
    figure.savefig(stream, format="svg", dpi=130, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return {"title": figure.axes[0].get_title(), "data": base64.b64encode(stream.getvalue()).decode()}


def _test(job: Job, result: Result) -> list[str]:
    """The test of fit in words, and then its notes."""
    if not result.report["n_failed"] + result.report["n_failed_within"]:
        return ["With no failure, the data cannot check the model."]
    try:
        known = result.report.get("goodness_of_fit")
        test = job.test(result.analysis) if known is None else GoodnessOfFit(**known)
    except ValueError as error:
        return ["The fit was not tested: " + message_of(error) + "."]
    basis = f"p = {test.p_value:.2g}, from {test.replicates - test.failed:,} simulated samples"
    words = f"The test finds no sign that the model is wrong ({basis})."
    if result.fit is None or few_failures(result.fit):
        words += " With so few failures it would miss most faults."
    if test.p_value < POOR_FIT:
        words = f"The data depart from this model ({basis}). Check any suspect lines, or try " + _OTHER_FAMILIES + "."
    return [words, *("Note: " + note + "." for note in test.notes)]


def _robust(result: Result) -> tuple[list[Block], list[dict[str, str]]]:
    """The comparison, which ends in its verdict, and its plot."""
    analysis = result.analysis
    try:
        _, fits, blocks = comparison(analysis)
    except ValueError as error:
        return ["No robust fit was made: " + message_of(error) + "."], []
    if not fits:
        return ["There is no estimate for a robust fit to check."], []
    try:
        analysis.require_plottable()
    except ValueError:
        return list(blocks), []
    panel = titled(panels_of(analysis, analysis.reading, fits)[0], "Maximum likelihood beside the robust fits")
    return list(blocks), [_image(panel)] * (len(fits) > 1)
