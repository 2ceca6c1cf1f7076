"""The plots of a report."""

import base64
import dataclasses
import functools
import io
from typing import Any

import numpy as np

from ... import plots
from ...fitting.result import Fit
from ...numerics.pytree import replace
from ...plots.series import MOST_GROUPS
from ..conclusions.inquiry import Inquiry
from ..outcome import Outcome
from ..panels import Panel, figure_of, marks_of, titled
from ..subject import Analysis

_MOST_FIGURES = 24
_LEAD_HEIGHT = 3.7
"""In inches. The whole first screen must fit a laptop's."""
Image = dict[str, str]
"""A plot's title, and its SVG in base 64."""


def image(panel: Panel, height: float | None = None) -> Image:
    """As an image a plot can run no script, whatever its labels hold."""
    figure, stream = figure_of([panel]), io.BytesIO()
    if height is not None:
        figure.set_size_inches(5.8, height)
    figure.savefig(stream, format="svg", dpi=130, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return {"title": figure.axes[0].get_title(), "data": base64.b64encode(stream.getvalue()).decode()}


def is_plottable(analysis: Analysis) -> bool:
    try:
        analysis.require_plottable()
    except ValueError:
        return False
    return True


def details(outcome: Outcome) -> list[Image]:
    return [image(panel) for panel in outcome.panels(True)[:_MOST_FIGURES]] if is_plottable(outcome.analysis) else []


def lead(outcome: Outcome, inquiry: Inquiry) -> list[Image]:
    """The one plot of the first screen, which names no class and no method."""
    analysis, results = outcome.analysis, dict(list(outcome.results.items())[:MOST_GROUPS])
    if not is_plottable(analysis):
        return []
    first = next(iter(results.values()))
    fits = {name: _fits(name, result.fit, inquiry) for name, result in results.items() if result.fit is not None}
    if not fits:
        return [image(first.panels(False)[0], _LEAD_HEIGHT)]
    data = {name: results[name].analysis.reading for name in fits}
    band, intervals = dict[str, Any](level=None), first.intervals
    if list(fits) == [""] and len(fits[""]) == 1 and intervals is not None:
        band = {"level": analysis.request.level, "intervals": lambda of: dataclasses.replace(intervals(of), method="")}
    kind, title = (
        "probability",
        "The data beside the fit" if analysis.of_maxima else "The share that has failed by each age",
    )
    if not analysis.model.further_columns and analysis.of_maxima and analysis.sample.x is None:
        kind, title = "return-levels", "How large, and how often"
    elif not analysis.model.further_columns and analysis.has_one_stress and "" in fits:
        kind, title = "life-stress", "Life against stress"
    options = marks_of(analysis)[kind] | band | ({"box": False} if kind == "probability" else {})
    shown = (data[""], fits[""]) if "" in fits else (data, fits)
    return [
        image(titled(functools.partial(getattr(plots, kind.replace("-", "_")), *shown, **options), title), _LEAD_HEIGHT)
    ]


def _fits(group: str, fitted: Fit, inquiry: Inquiry) -> dict[str, Fit]:
    """The fit under a plain name; and beside it that of the other records, if the answer depends on a few."""
    if inquiry.rest is None or not inquiry.hangs_on_suspects:
        return {"fitted": fitted}
    reading, part = inquiry.analysis.reading, inquiry.analysis.parts()[group]
    rows = slice(None) if reading.group_of_row is None else reading.group_of_row == reading.groups.index(group)
    try:
        other = inquiry.rest.parts()[group].fit(inquiry.job.estimator)
    except ValueError:
        return {"fitted": fitted}
    kept = np.asarray(part.sample.count) - inquiry.suspects.units[rows]
    both = {"without the ringed records": replace(other, kept=kept), "with all the records": fitted}
    return both if other.ok else {"with all the records": fitted}
