"""jaxcens study."""

import contextlib
import functools
import logging
import sys
from argparse import Namespace
from collections.abc import Mapping
from typing import Any

from ..analysis.panels import Panel
from ..errors import import_extra
from ..studies.runner import run_study
from ..studies.study_file import load_study
from ..table import Table
from .figures import check_plot, save_plot
from .output import print_json, print_table, say

_MEASURES = ("bias", "variance", "mse", "coverage", "too_high", "too_low", "length", "power", "failure_rate")


def run(arguments: Namespace) -> int:
    check_plot(arguments)
    study = load_study(arguments.file)
    cluster: Any = contextlib.nullcontext()
    if arguments.scheduler is not None:
        distributed = import_extra("distributed", "cluster", "--scheduler")
        logging.disable(logging.CRITICAL)  # Dask logs a traceback for what is reported here
        cluster = distributed.Client(arguments.scheduler, timeout=20)
    with cluster as client:
        table = run_study(
            study,
            arguments.out,
            chunk=arguments.chunk,
            client=client,
            progress=sys.stderr.isatty(),
            wait=arguments.wait,
        )
    if arguments.json:
        print_json({"name": table.title, "rows": table.rows, "notes": table.notes})
    else:
        labels = table.columns[: table.columns.index("parameter") + 1]
        rows = [
            {name: row[name] for name in labels} | {name: _written(row, name) for name in _MEASURES if name in row}
            for row in table.rows
        ]
        print_table(Table(rows, table.title, (*table.notes, "± is one Monte Carlo standard error")))
        say(f"The results are in {arguments.out}")
    if arguments.plot is not None:
        save_plot(arguments, *_panels(table))
    return 0


def _written(row: Mapping[str, float], name: str) -> str:
    return f"{row[name]:.4g}" + (f" ± {row[f'{name}_se']:.1g}" if f"{name}_se" in row else "")


def _panels(table: Table) -> list[Panel]:
    """One for each scenario apart from the x axis, or for each parameter if there is only one such."""
    from ..plots.studies import default_axis, mse, varying_labels
    from ..plots.style import literal

    x = default_axis(table)
    facets = [name for name in varying_labels(table) if name != x and not name.startswith("estimator")] or ["parameter"]
    keys = list(dict.fromkeys(tuple(row[name] for name in facets) for row in table.rows))

    def panel(chosen: dict[str, Any], ax: Any) -> None:
        title = ", ".join(
            f"{name} {value}" for name, value in chosen.items() if name != "parameter" and value is not None
        )
        mse(table.where(**chosen), ax, x=x).set_title(literal(title or table.title), fontsize="medium")

    return [functools.partial(panel, dict(zip(facets, key))) for key in keys]
