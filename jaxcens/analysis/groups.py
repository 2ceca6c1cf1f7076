"""The fits of the groups of --by, and the tests of whether they differ."""

import functools
import re
from collections.abc import Mapping

from ..fitting.result import Fit
from ..io.labels import parameter_label
from ..notes import A_BOOTSTRAP, Argument, about
from ..plots.series import MOST_GROUPS
from ..table import Numeral, Table, show, some
from .conclusions.groups import tests_among
from .estimates import COLUMNS, printed_test, table_of
from .job import Job
from .outcome import Outcome, Result
from .panels import Panel, panels_of, titled
from .single import set_aside
from .subject import Analysis
from .words import Block

_FEW_FAILURES = (
    "the failures are few, so Wald intervals may cover far less often than they should: use "
    + Argument("method", "auto")
    + " for maximum likelihood, or else "
    + A_BOOTSTRAP
)


def outcome(job: Job, analysis: Analysis) -> Outcome:
    named = dict(zip(analysis.reading.groups, job.of_groups(analysis)))
    good = {name: result for name, result in named.items() if result.table is not None}
    fits = {name: result.fit for name, result in good.items() if result.fit is not None}
    report = {**analysis.metadata(), "groups": [{"group": name, **result.report} for name, result in named.items()]}
    blocks: list[Block] = [_estimates(analysis, named), *[result.legend for result in good.values()][:1]]
    blocks += [f"{name}. " + result.forecast for name, result in good.items() if result.forecast]
    if any(fit.kept is not None for fit in fits.values()):
        blocks.append(set_aside([{"group": name, **unit} for name in good for unit in good[name].report["set_aside"]]))
    if len(good) > 1:
        tests = tests_among(analysis)
        report |= {"tests": tests.rows, "notes": tests.notes}
        blocks.append(_worded(analysis, tests) if tests.rows else tests)
    failed = [name for name in named if name not in good]
    failure = f"the fit failed for {len(failed)} of {len(named)} groups: {some(failed)}" * bool(failed)
    return Outcome(analysis, report, blocks, good, functools.partial(_panels, analysis, good, fits), failure)


def _estimates(analysis: Analysis, named: Mapping[str, Result]) -> Table:
    rows, notes, titles = [], dict[str, list[str]](), dict[str, list[str]]()
    for name, result in named.items():
        report, table = result.report, result.table
        failed = report["n_failed"] + report["n_failed_within"]
        units = report["n_failed"] + report["n_censored"]
        counts = {"values": units} if analysis.of_maxima else {"failed": Numeral(f"{show(failed)} of {show(units)}")}
        lines = [{"parameter": "no fit"}] if table is None else table.rows
        rows += [{"group": name, **line, **(counts if line is lines[0] else {})} for line in lines]
        for note in [report["message"]] if table is None else table.notes:
            notes.setdefault(_FEW_FAILURES if getattr(note, "kind", "") == "few_failures" else note, []).append(name)
        if table is not None:
            titles.setdefault(table.title, []).append(name)
    first, *others = titles or [analysis.title]
    notes |= {title.rpartition("\n")[2]: titles[title] for title in others}
    head, *rest = first.split("\n")
    title = "\n".join([f"{head}, for each {analysis.request.by} apart", *rest])
    worded = [note if note in analysis.reading.cautions else about(some(names), note) for note, names in notes.items()]
    return table_of(rows, title, worded, ("group", *COLUMNS, "failed", "values"))


def _worded(analysis: Analysis, tests: Table) -> Table:
    """The tests under the family's own names for its parameters."""
    fit = analysis.fit(analysis.request.estimator)[0]
    labels = [parameter_label(fit.model, name, analysis.reading.causes) for name in fit.params]
    own = {"scale": labels[0], "shape": " and ".join(labels[max(len(fit.names), 1) :])}
    if analysis.reading.causes or analysis.request.mixture:
        own = {"scale": "scales", "shape": "shapes"}

    def named(text: str) -> str:
        return re.sub("scale|shape", lambda word: own[word[0]], text)

    rows = []
    for test in tests.rows:
        given = named(test["given"] or "")
        given = f", if their {given} {'are' if re.search(' and |s$', given) else 'is'} the same" * bool(given)
        rows.append({"the same": named(test["common"]) + given, **printed_test(test)})
    return Table(rows, "Do the groups differ? " + tests.title.replace(" of the groups", ""), tests.notes)


def _panels(analysis: Analysis, good: Mapping[str, Result], fits: Mapping[str, Fit], more: bool) -> list[Panel]:
    """The groups share a panel if they can be told apart on it."""
    if not good or len(fits) < len(good) or len(good) > MOST_GROUPS or analysis.variables or analysis.reading.causes:
        return [titled(result.panels(False)[0], name) for name, result in good.items()]
    return panels_of(analysis, {name: good[name].analysis.reading for name in fits}, fits, None, more)
