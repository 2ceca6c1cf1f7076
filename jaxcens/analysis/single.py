"""The fit of a file that has no groups."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..table import Table, counted, justified
from .job import Job
from .outcome import Outcome
from .subject import Analysis
from .words import Block

_MOST_LISTED = 20


def outcome(job: Job, analysis: Analysis) -> Outcome:
    result = job.of_one(analysis)
    report = result.report
    if (table := result.table) is None:
        return Outcome(analysis, report, failure="the fit failed: " + report["message"])
    if result.fit is not None:
        title = table.title.replace("\n", f"; log-likelihood {float(result.fit.loglik):.3f}\n", 1)
        table = Table(table.rows, title, table.notes)
    blocks: list[Block] = [table, result.legend, *filter(None, [result.forecast])]
    if result.fit is not None and result.fit.kept is not None:
        blocks.append(set_aside(report["set_aside"]))
    if "least_weight" in report:
        rows = [row | {"weight": justified(row["weight"], least=2)} for row in report["least_weight"]]
        blocks.append(Table(rows, "The rows that count least", ("an average unit has weight 1",)))
    return Outcome(analysis, report, blocks, {"": result}, result.panels)


def set_aside(units: Sequence[Mapping[str, Any]]) -> Table:
    more = (f"and {len(units) - _MOST_LISTED} more rows; --json lists them all",) * (len(units) > _MOST_LISTED)
    return Table(
        units[:_MOST_LISTED], f"Trimmed or flagged: {counted(sum(unit['units'] for unit in units), 'unit')}", more
    )
