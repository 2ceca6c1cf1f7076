"""Figures of studies and of designs."""

import numpy as np

from ..numerics.checks import one_of
from ..planning.scheme_search import Design, short
from ..table import Table
from .style import Axes, axes, literal, with_legend


def varying_labels(table: Table) -> list[str]:
    """The label columns of a study's results that take more than one value."""
    labels = table.columns[: table.columns.index("parameter")]
    return [name for name in labels if len({row[name] for row in table.rows}) > 1]


def default_axis(table: Table) -> str:
    """The numeric label with the most values, or else the estimator."""
    numeric = [name for name in varying_labels(table) if all(isinstance(row[name], int | float) for row in table.rows)]
    return max(numeric, key=lambda name: len(set(table[name].tolist())), default="estimator")


def mse(table: Table, ax: Axes | None = None, *, x: str | None = None, parameter: str | None = None) -> Axes:
    """A study's mean squared errors, ± 2 standard errors, against the label `x`; a line for each other label.

    Args:
        table: from `run_study` or `read_study`.
        ax: matplotlib axes to draw on; None makes new ones.
        x: the column for the horizontal axis. The default is the numeric label with the most values, or else the
            estimator.
        parameter: the parameter whose errors are shown; the first by default.

    Returns:
        The axes.

    >>> study = jc.Study(jc.Exponential(), jc.Population(jc.Exponential().at([0.0])), 10, [jc.MLE()], replicates=200)
    >>> jc.plots.mse(jc.run_study(study)).get_ylabel()
    'MSE of intercept'
    """
    parameters = dict.fromkeys(row["parameter"] for row in table.rows)
    parameter = one_of(parameter or next(iter(parameters)), "parameter", parameters)
    table = table.where(parameter=parameter)
    x = one_of(x or default_axis(table), "column", table.columns)
    others = [name for name in varying_labels(table) if name != x]
    spread = not table.is_text(x) and table[x].min() > 0 and table[x].max() >= 10 * table[x].min()
    ax = axes(ax, x, f"MSE of {parameter}", log_x=bool(spread), log_y=True)
    for key in dict.fromkeys(tuple(row[name] for name in others) for row in table.rows):
        line = table.where(**dict(zip(others, key)))
        parts = [v if isinstance(v, str) else f"{name} {v:g}" for name, v in zip(others, key) if v is not None]
        places = list(map(literal, line[x])) if line.is_text(x) else line[x]
        style = "o" if line.is_text(x) else "o-"
        ax.errorbar(
            places,
            line["mse"],
            2 * line["mse_se"],
            fmt=style,
            ms=3.5,
            label=literal(", ".join(parts)) or None,
        )
    return with_legend(ax)


def pareto(design: Design, ax: Axes | None = None) -> Axes:
    """A design's schemes on its first two criteria, with the front and the schemes at its ends.

    Args:
        design: what `jc.design` gave for two or more criteria.
        ax: matplotlib axes to draw on; None makes new ones.

    Returns:
        The axes.

    >>> jc.plots.pareto(jc.design(jc.Weibull(), 10, 3, ["A", "B"])).get_xlabel()
    'A'
    """
    if len(design.criteria) < 2:
        raise ValueError("a Pareto front needs two criteria")
    pair = Design(design.criteria[:2], design.schemes, design.values[:, :2], design.exhaustive)
    ax, front = axes(ax, *pair.criteria, log_y=design.criteria[1] == "duration"), pair.pareto()
    ax.plot(
        *pair.values.T,
        ".",
        ms=3,
        color="0.75",
        label="all schemes" if design.exhaustive else "schemes tried",
        rasterized=True,
    )
    ax.plot(*front.values.T, "o-", ms=3.5, label="Pareto front")
    for k in np.unique([0, len(front.values) - 1]):
        side = {"xytext": (-6, -2), "ha": "right", "va": "top"} if k else {"xytext": (6, 4)}
        ax.annotate(short(front.schemes[k]), front.values[k], textcoords="offset points", fontsize="small", **side)
    return with_legend(ax)
