"""jaxcens fit.

`job` fits a sample, and `estimates` words the result; `bound` does both when the shape is known. `single`, `groups` and
`families` each put results together as an `outcome`, which is printed, drawn, or written as a `report`.
"""

from argparse import Namespace

from ..analysis import Analysis
from ..figures import save_plot
from ..output import complain, print_blocks, print_json
from . import families, groups, report, single
from .job import Job


def run(arguments: Namespace) -> int:
    job, names = Job.of(arguments), families.listed(arguments)
    report.check(arguments)
    analysis = Analysis(arguments, names)
    analyse = groups.outcome if analysis.reading.groups else single.outcome
    outcome = families.outcome(job, analysis, names, analyse) if names else analyse(job, analysis)
    print_json(outcome.report) if arguments.json else print_blocks(outcome.blocks)
    if arguments.plot is not None:
        save_plot(arguments, *outcome.panels(False))
    if arguments.report is not None and outcome.results:
        report.write(job, outcome)
    if outcome.failure:
        complain(outcome.failure)
    return int(bool(outcome.failure))
