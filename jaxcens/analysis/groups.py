"""The fits of the groups of --by, and the tests of whether they differ."""

import functools
import re
from collections.abc import Mapping

from ..fitting.result import Fit
from ..inference.groups import tests_of_groups
from ..io.labels import parameter_label
from ..notes import about, message_of
from ..plots.series import MOST_GROUPS
from ..table import Numeral, Table, justified
from .estimates import COLUMNS, table_of
from .job import Job
from .outcome import Outcome, Result
from .panels import Panel, panels_of, titled
from .single import set_aside
from .subject import Analysis
from .words import Block, some

_SIGNIFICANT = 0.05


def outcome(job: Job, analysis: Analysis) -> Outcome:
    named = dict(zip(analysis.reading.groups, job.of_groups(analysis)))
    good = {name: result for name, result in named.items() if result.table is not None}
    fits = {name: result.fit for name, result in good.items() if result.fit is not None}
    report = {**analysis.metadata(), "groups": [{"group": name, **result.report} for name, result in named.items()]}
    blocks: list[Block] = [_estimates(analysis, named), *[result.legend for result in good.values()][:1]]
    blocks += [f"{name}. " + result.forecast for name, result in good.items() if result.forecast]
    if any(fit.kept is not None for fit in fits.values()):
        blocks.append(set_aside([{"group": name, **unit} for name in good for unit in good[name].report["set_aside"]]))
    findings: list[str] = []
    if len(good) > 1:
        tests, apart = _tests(analysis)
        report |= {"tests": tests.rows, "notes": tests.notes}
        table, findings = (tests, []) if apart is None else _worded(analysis, tests, apart)
        blocks += [table, *findings]
    failed = [name for name in named if name not in good]
    failure = f"the fit failed for {len(failed)} of {len(named)} groups: {some(failed)}" * bool(failed)
    return Outcome(analysis, report, blocks, good, functools.partial(_panels, analysis, good, fits), failure, findings)


def _estimates(analysis: Analysis, named: Mapping[str, Result]) -> Table:
    rows, notes, titles = [], dict[str, list[str]](), dict[str, list[str]]()
    for name, result in named.items():
        report, table = result.report, result.table
        failed = report["n_failed"] + report["n_failed_within"]
        counts = {"units": report["n_failed"] + report["n_censored"], "failed": failed}
        lines = [{"parameter": "no fit"}] if table is None else table.rows
        rows += [{"group": name, **line, **(counts if line is lines[0] else {})} for line in lines]
        for note in [report["message"]] if table is None else table.notes:
            notes.setdefault(note, []).append(name)
        if table is not None:
            titles.setdefault(table.title, []).append(name)
    first, *others = titles or [analysis.title]
    notes |= {title.rpartition("\n")[2]: titles[title] for title in others}
    head, *rest = first.split("\n")
    title = "\n".join([f"{head}, for each {analysis.request.by} apart", *rest])
    worded = [about(some(names), note) for note, names in notes.items()]
    return table_of(rows, title, worded, ("group", *COLUMNS, "units", "failed"))


def _tests(analysis: Analysis) -> tuple[Table, Fit | None]:
    """The tests; and the batch of the groups' own fits, if the tests could be made."""
    try:
        apart, samples = analysis.fit(analysis.request.estimator), [part.sample for part in analysis.parts().values()]
        return tests_of_groups(apart, samples, analysis.reading.groups), apart
    except ValueError as error:
        return Table([], notes=(message_of(error),)), None


def _worded(analysis: Analysis, tests: Table, apart: Fit) -> tuple[Table, list[str]]:
    """The tests under the family's own names for its parameters, and what they show."""
    fit = apart[0]
    labels = [parameter_label(fit.model, name, analysis.reading.causes) for name in fit.params]
    own = {"scale": labels[0], "shape": " and ".join(labels[max(len(fit.names), 1) :])}
    if analysis.reading.causes or analysis.request.mixture:
        own = {"scale": "scales", "shape": "shapes"}

    def named(text: str) -> str:
        return re.sub("scale|shape", lambda word: own[word[0]], text)

    rows, findings = [], []
    for test in tests.rows:
        same, p = named(test["common"]), Numeral(f"{test['p_value']:.2g}")
        given = named(test["given"] or "")
        given = f", if their {given} {'are' if re.search(' and |s$', given) else 'is'} the same" * bool(given)
        rows.append({"the same": same + given, "chi-squared": justified(test["statistic"]), "df": test["df"], "p": p})
        verdict = "The groups differ" if test["p_value"] < _SIGNIFICANT else "The data do not show that they differ"
        findings.append(f"{verdict} in {same.replace(' and ', ' or ')}{given} (p = {p}).")
    if len(findings) == 3:  # the second test assumes what the first one tests
        findings = findings[:2] if tests.rows[0]["p_value"] >= _SIGNIFICANT else findings[:1]
    if findings and (left_out := [name for name, ok in zip(analysis.reading.groups, apart.ok) if not ok]):
        findings.append(f"This says nothing of {some(left_out)}, for which there is no estimate to compare.")
    findings = [" ".join(findings).replace("they differ", "the groups differ", 1)] if findings else []
    return Table(rows, "Do the groups differ? " + tests.title.replace(" of the groups", ""), tests.notes), findings


def _panels(analysis: Analysis, good: Mapping[str, Result], fits: Mapping[str, Fit], more: bool) -> list[Panel]:
    """The groups share a panel if they can be told apart on it."""
    if not good or len(fits) < len(good) or len(good) > MOST_GROUPS or analysis.variables or analysis.reading.causes:
        return [titled(result.panels(False)[0], name) for name, result in good.items()]
    return panels_of(analysis, {name: good[name].analysis.reading for name in fits}, fits, None, more)
