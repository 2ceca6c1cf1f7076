"""jaxcens fit."""

import shlex
import sys
from argparse import Namespace
from pathlib import Path

from ..analysis import families, groups, single
from ..analysis.conclusions.inquiry import Inquiry
from ..analysis.job import Job
from ..analysis.report import page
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
    inquiry = Inquiry(job, outcome.analysis) if outcome.results else None
    in_full = bool(request.require or arguments.report)
    concludes = inquiry if inquiry and (in_full or inquiry.was_asked) else None
    if arguments.json:
        print_json(outcome.report | (concludes.report(in_full) if concludes else {}))
    else:
        print_blocks(outcome.blocks)
        sys.stdout.flush()  # the conclusions take longer
        print_blocks(concludes.blocks(in_full) if concludes else ())
    if arguments.plot is not None:
        save_plot(arguments, *outcome.panels(False))
    if arguments.report is not None and inquiry is not None:
        _save_report(arguments, page.page(outcome, inquiry, shlex.join(arguments.words)))
    if outcome.failure:
        complain(outcome.failure)
    return int(bool(outcome.failure))


def _check_report(arguments: Namespace) -> None:
    """Refuse before any work is done, if the report could not be written."""
    if arguments.title is not None and arguments.report is None:
        raise ValueError("--title is that of a report: add --report FILE.html")
    if arguments.report is not None:
        page.require_libraries("--report")
        check_target(arguments, "report", (".html", ".htm"))
        if Path(arguments.report).resolve() == Path(arguments.source).resolve():
            raise ValueError("--report names the file of the data: choose another name")


def _save_report(arguments: Namespace, text: str) -> None:
    if not write_whole(Path(arguments.report), text, arguments.force):
        raise ValueError(f"{arguments.report} exists: choose another name, or add --force to overwrite it")
    if not arguments.json:
        say(f"Saved {arguments.report}")
