"""jaxcens fit."""

import shlex
from argparse import Namespace
from pathlib import Path

from ..analysis import families, groups, report, single
from ..analysis.job import Job
from ..files import write_whole
from .figures import check_target, save_plot
from .flags import analysis_of, request_of
from .output import complain, print_blocks, print_json, say


def run(arguments: Namespace) -> int:
    request = request_of(arguments)
    job, names = Job.of(request), families.listed(request)
    _check_report(arguments)
    analysis = analysis_of(arguments, request, names)
    analyse = groups.outcome if analysis.reading.groups else single.outcome
    outcome = families.outcome(job, analysis, names, analyse) if names else analyse(job, analysis)
    print_json(outcome.report) if arguments.json else print_blocks(outcome.blocks)
    if arguments.plot is not None:
        save_plot(arguments, *outcome.panels(False))
    if arguments.report is not None and outcome.results:
        _save_report(arguments, report.page(job, outcome, shlex.join(arguments.words)))
    if outcome.failure:
        complain(outcome.failure)
    return int(bool(outcome.failure))


def _check_report(arguments: Namespace) -> None:
    """Refuse before any work is done, if the report could not be written."""
    if arguments.report is not None:
        report.require_libraries("--report")
        check_target(arguments, "report", (".html", ".htm"))
        if Path(arguments.report).resolve() == Path(arguments.source).resolve():
            raise ValueError("--report names the file of the data: choose another name")


def _save_report(arguments: Namespace, page: str) -> None:
    if not write_whole(Path(arguments.report), page, arguments.force):
        raise ValueError(f"{arguments.report} exists: choose another name, or add --force to overwrite it")
    if not arguments.json:
        say(f"Saved {arguments.report}")
