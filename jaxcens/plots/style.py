"""What all the figures share."""

from typing import Any

from ..errors import import_extra

Axes = Any


def axes(ax: Axes | None, xlabel: Any, ylabel: Any, *, log_x: bool = False, log_y: bool = False) -> Axes:
    if ax is None:
        ax = import_extra("matplotlib.pyplot", "plot", "A plot").subplots(layout="constrained")[1]
    from matplotlib import ticker

    ax.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
    for logarithmic, scale, axis in ((log_x, ax.set_xscale, ax.xaxis), (log_y, ax.set_yscale, ax.yaxis)):
        if logarithmic:
            scale("log")
            axis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
            axis.set_minor_formatter(ticker.LogFormatter(minor_thresholds=(1.5, 0.5)))
    ax.grid(True, color="0.9")
    ax.set_axisbelow(True)
    return ax


def literal(text: Any) -> str:
    """Text that matplotlib will neither read as mathematics nor hide from a legend."""
    text = str(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def with_legend(ax: Axes) -> Axes:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small")
    return ax
