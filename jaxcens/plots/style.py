"""What all the figures share."""

import functools
import re
from typing import TYPE_CHECKING, Any

from ..errors import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
else:  # matplotlib is imported only when a figure is drawn
    Axes = Axis = object


Style = dict[str, Any]
"""Keywords for matplotlib."""
_SHARED = re.compile(r"% (one-sided )?band|^(suspended|censored|trimmed or flagged|required)$")
_LEGEND_WIDTH = 90
"""About how many characters fit in a row of a legend."""
MANY_POINTS = 2000
"""A series with more points than this is rasterised, which keeps an SVG or a PDF small."""


def axes(
    ax: Axes | None, xlabel: str, ylabel: str, *, log_x: bool = False, log_y: bool = False, title: str = ""
) -> Axes:
    if ax is None:
        ax = import_extra("matplotlib.pyplot", "plot", "A plot").subplots(layout="constrained")[1]
    from matplotlib import ticker

    ax.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
    if title:
        ax.set_title(literal(title), fontsize="medium")
    for logarithmic, scale, axis in ((log_x, ax.set_xscale, ax.xaxis), (log_y, ax.set_yscale, ax.yaxis)):
        if logarithmic:
            scale("log")
            axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: _label(value)))
            axis.set_minor_formatter(ticker.FuncFormatter(functools.partial(_minor_label, axis)))
    ax.grid(True, color="0.9")
    ax.set_axisbelow(True)
    return ax


def _label(value: float) -> str:
    return f"{value:,.0f}" if 1e5 <= value < 1e8 else f"{value:,g}"


def _minor_label(axis: Axis, value: float, _: int) -> str:
    """The label of a minor tick on a log axis. It is empty unless the axis spans little more than a decade."""
    low, high = sorted(axis.get_view_interval())
    return _label(value) if high < 3 * low or (high < 30 * low and f"{value:e}"[0] in "25") else ""


def literal(text: object) -> str:
    """Text that matplotlib will neither read as mathematics nor hide from a legend."""
    text = "".join(c if c.isprintable() else " " for c in str(text)).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def has_room(ax: Axes) -> bool:
    """Whether the figure's layout makes room for what is drawn beside the axes."""
    return getattr(ax.figure, "figure", ax.figure).get_layout_engine() is not None  # type: ignore[union-attr]


def with_legend(ax: Axes, title: str = "") -> Axes:
    """Add the legend, with the entries that all series share, such as bands, last. It returns the axes.

    The legend stands below the axes, where it hides nothing. In a figure with a fixed layout it must stay inside them.
    """
    from matplotlib.transforms import offset_copy

    entries = sorted(zip(*ax.get_legend_handles_labels()), key=lambda entry: bool(_SHARED.search(entry[1])))
    if entries or title:
        longest, place = max((len(label) for _, label in entries), default=1), dict[str, Any](loc="best")
        if has_room(ax):
            under_label = offset_copy(ax.transAxes, ax.figure.figure, 0, -34, "points")  # type: ignore[union-attr]
            place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": under_label}
            place["ncols"] = max(min(_LEGEND_WIDTH // (longest + 7), len(entries)), 1)
        handles, labels = zip(*entries) if entries else ((), ())
        ax.legend(handles, labels, title=title, fontsize="small", title_fontsize="small", edgecolor="none", **place)
    return ax
