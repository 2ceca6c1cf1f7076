"""Choosing the panels of a figure, and saving it."""

import functools
import math
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import import_extra
from .output import complain, say

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..fitting.result import Fit
    from ..io.reading import Reading
    from ..plots.series import Intervals
    from .analysis import Analysis

Panel = Callable[[Any], Any]
"""Draws on the axes that it is given."""
MOST_PANELS = 9


def check_plot(arguments: Namespace) -> None:
    """Refuse before any work is done, if the figure could not be saved."""
    if arguments.plot is not None:
        import_extra("matplotlib", "plot", "--plot")
        check_target(arguments, "plot", (".png", ".svg", ".pdf"))
    elif getattr(arguments, "panels", None) and getattr(arguments, "report", None) is None:
        raise ValueError("--panels chooses what --plot draws: add --plot FILE")


def check_target(arguments: Namespace, option: str, endings: Sequence[str]) -> None:
    file = Path(getattr(arguments, option))
    if file.suffix.lower() not in endings:
        listed = " or ".join(filter(None, [", ".join(endings[:-1]), endings[-1]]))
        raise ValueError(f"--{option} needs a name that ends in {listed}, got {file}")
    if file.exists() and not arguments.force:
        raise ValueError(f"{file} exists: choose another name, or add --force to overwrite it")
    if not file.parent.is_dir() and file.parent != Path(getattr(arguments, "out", "")):
        raise ValueError(f"the folder {file.parent} does not exist")


def panels_of(
    analysis: "Analysis",
    data: "Reading | Mapping[str, Reading]",
    fits: "Mapping[str, Fit]",
    intervals: "Intervals" = None,
    more: bool = False,
) -> list[Panel]:
    """Those that --panels names, or else those that suit the data. `more` adds the ones that a report has room for."""
    from .. import plots
    from ..plots.regions import has_contour
    from ..plots.series import Scene

    arguments, sample, maxima = analysis.arguments, analysis.sample, analysis.of_maxima
    scene, level, p = Scene.of(data, fits), getattr(arguments, "level", 0.95), (arguments.life or [10])[0] / 100
    stresses = [row["x"].item() for row in analysis.at.values() if "x" in row and row["x"].size == 1]
    band: dict[str, Any] = {"level": level, "intervals": intervals}
    drawers: dict[str, Callable[..., object]] = {
        "probability": functools.partial(plots.probability, p=p, maxima=maxima, **band),
        "life-stress": functools.partial(plots.life_stress, at=stresses, p=list({p: 0, 0.5: 0, 0.9: 0}), **band),
        "return-levels": functools.partial(plots.return_levels, per_year=analysis.per_year, **band),
        "contours": functools.partial(plots.contours, level=level),
        "survival": functools.partial(plots.survival, maxima=maxima),
        "hazard": functools.partial(plots.hazard, level=level),
    }
    grouped, plain = isinstance(data, Mapping), not analysis.model.further_columns
    suits = {
        "probability": True,
        "life-stress": plain and not grouped and analysis.has_one_stress,
        "return-levels": plain and maxima and sample.x is None,
        "contours": grouped and all(has_contour(whole.sample, whole.first) for whole in scene.wholes),
        "survival": more and bool(scene.series) and not maxima,
        "hazard": more and bool(scene.series) and not maxima,
    }
    names = arguments.panels or [name for name in drawers if suits[name]]
    return [functools.partial(drawers[name], data, fits) for name in names]


def titled(panel: Panel, title: str) -> Panel:
    from ..plots.style import literal

    return lambda ax: panel(ax).set_title(literal(title), fontsize="medium")


def figure_of(panels: Sequence[Panel]) -> "Figure":
    """Each panel has axes of its own, up to three in a row."""
    from matplotlib.figure import Figure

    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    figure = Figure((7.6 * columns**0.8, 4.8 * rows), layout="constrained")
    for number, draw in enumerate(panels, 1):
        draw(figure.add_subplot(rows, columns, number))
    return figure


def save_plot(arguments: Namespace, *panels: Panel) -> None:
    if arguments.plot is None or not panels:
        return
    if len(panels) > MOST_PANELS:
        complain(f"the figure shows the first {MOST_PANELS} of {len(panels)} panels")
    figure_of(panels[:MOST_PANELS]).savefig(arguments.plot, dpi=130)
    if not arguments.json:
        say(f"Saved {arguments.plot}")
