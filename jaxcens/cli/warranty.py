"""jaxcens warranty."""

import sys
from argparse import Namespace

from ..analysis import single
from ..analysis.job import Job
from ..analysis.request import Request
from ..analysis.subject import Analysis
from ..analysis.warranty import warranty
from ..analysis.words import Block
from ..notes import joined
from ..table import Table
from .figures import check_plot, save_plot
from .flags import reading_of
from .output import print_blocks, print_json, say


def run(arguments: Namespace) -> int:
    check_plot(arguments)
    request = Request(family=arguments.family, shape=arguments.shape, level=arguments.level)
    model = request.model(None)
    found = warranty(
        reading_of(arguments),
        arguments.cover,
        arguments.periods,
        cost=arguments.cost,
        shipments=arguments.shipments or (),
        model=model,
        level=arguments.level,
        replicates=arguments.replicates,
        key=arguments.seed,
    )
    reading = found.fit.reading
    assert reading is not None
    say(joined("\n  ", [f"Read {arguments.source}", *reading.account]), sys.stderr if arguments.json else None)
    analysis = Analysis(request, reading, model)
    analysis.remember(found.fit, request.estimator)
    lives = single.outcome(Job.of(request), analysis)
    if arguments.json:
        how = {"cover": found.cover, "level": found.level, "prediction_method": found.method}
        notes = list(dict.fromkeys([*lives.report["notes"], *found.notes]))
        print_json({**lives.report, "periods": found.periods.rows, "total": found.total, **how, "notes": notes})
    else:
        blocks: list[Block] = [block for block in lives.blocks if isinstance(block, Table)]
        print_blocks([*blocks, found.table(), found.describe()])
    save_plot(arguments, found.plot)
    return 0
