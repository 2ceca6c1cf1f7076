"""The panels of a figure."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .. import plots
from ..fitting.result import Fit
from ..io.reading import Reading
from ..plots.regions import has_contour
from ..plots.series import Intervals, Scene
from ..plots.style import literal
from .subject import Analysis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Panel = Callable[[Any], Any]
"""Draws on the axes that it is given."""


def panels_of(
    analysis: Analysis,
    data: Reading | Mapping[str, Reading],
    fits: Mapping[str, Fit],
    intervals: Intervals = None,
    more: bool = False,
) -> list[Panel]:
    """The panels that were asked for, or else those that suit the data. `more` adds any that a report has room for."""
    request, sample, maxima = analysis.request, analysis.sample, analysis.of_maxima
    scene, level, marks = Scene.of(data, fits), request.level, marks_of(analysis)
    band: dict[str, Any] = {"level": level, "intervals": intervals}
    drawers: dict[str, Callable[..., object]] = {
        "probability": functools.partial(plots.probability, **marks["probability"], **band),
        "life-stress": functools.partial(plots.life_stress, **marks["life-stress"], **band),
        "return-levels": functools.partial(plots.return_levels, **marks["return-levels"], **band),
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
    names = request.panels or [name for name in drawers if suits[name]]
    return [functools.partial(drawers[name], data, fits) for name in names]


def marks_of(analysis: Analysis) -> dict[str, dict[str, Any]]:
    """For each kind of panel, the arguments with which it shows everything that was asked for."""
    shares, is_positive = [percent / 100 for percent in analysis.lives], analysis.model.log_time
    stresses = [row["x"].item() for row in analysis.at.values() if "x" in row and row["x"].size == 1]
    times = [time for time in analysis.request.reliability or () if time > 0 or not is_positive]
    required = [(one.value, one.argument / 100) for one in analysis.requirements if one.kind == "life"]
    required += [(one.argument, 1 - one.value) for one in analysis.requirements if one.kind == "reliability"]
    floods = [(one.argument, one.value) for one in analysis.requirements if one.kind == "return_period"]
    uses = {analysis.stated(at): row["x"] for at, row in analysis.at.items() if row.keys() == {"x"}}
    lines = [*(shares or [0.1]), *(p for _, p in required), 0.5, 0.9]
    at_stress = {"at": stresses, "required": [time for time, _ in required]}
    return {
        "probability": {"p": shares, "times": times, "required": required, "at": uses, "maxima": analysis.of_maxima},
        "life-stress": {**at_stress, "p": list(dict.fromkeys(round(p, 12) for p in lines))},
        "return-levels": {"per_year": analysis.per_year, "periods": analysis.periods, "required": floods},
    }


def titled(panel: Panel, title: str) -> Panel:
    return lambda ax: panel(ax).set_title(literal(title), fontsize="medium")


def figure_of(panels: Sequence[Panel]) -> "Figure":
    """Each panel has axes of its own, up to three in a row."""
    from matplotlib.figure import Figure

    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    figure = Figure((7.6 * columns**0.8, 5.2 * rows), layout="constrained")
    for number, draw in enumerate(panels, 1):
        draw(figure.add_subplot(rows, columns, number))
    return figure
