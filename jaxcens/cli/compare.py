"""jaxcens compare."""

from argparse import Namespace

from ..analysis.conclusions.comparison import comparison
from ..analysis.panels import panels_of, titled
from .figures import save_plot
from .flags import analysis_of, request_of
from .output import complain, print_blocks, print_json, say


def run(arguments: Namespace) -> int:
    request = request_of(arguments)
    if request.family.lower() == "all" or "," in request.family:
        raise ValueError("compare takes one family; to rank several, use jaxcens fit --family all")
    analysis, reports, panels = analysis_of(arguments, request), [], []
    for name, part in analysis.parts().items():
        if name and not arguments.json:
            say(f"\n{arguments.by}: {name}")
        report, fits, blocks = comparison(part)
        reports.append({"group": name, **report} if name else report)
        if not arguments.json:
            print_blocks(blocks)
        if not fits:
            complain(f"the fit{name and ' of '}{name} failed: " + report["message"])
        elif arguments.plot is not None:
            drawn = panels_of(part, part.reading, fits)
            panels += [titled(drawn[0], name)] if name else drawn
    if arguments.json:
        print_json({**analysis.metadata(), "groups": reports} if analysis.reading.groups else reports[0])
    save_plot(arguments, *panels)
    return int(any("fits" not in report for report in reports))
