"""What a fit has to show, in a form that the terminal and the report share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..fitting.result import Fit
from ..plots.series import Intervals
from ..table import Table
from .panels import Panel
from .subject import Analysis
from .words import Block

Panels = Callable[[bool], list[Panel]]
"""Gives the panels of a figure. Its argument says whether there is room for more than the main ones."""


def no_panels(more: bool) -> list[Panel]:
    return []


@dataclass(frozen=True)
class Result:
    """What was found for one sample: a file, or one of its groups."""

    analysis: Analysis
    report: dict[str, Any]
    """The result as --json prints it."""
    table: Table | None = None
    """The estimates as they are printed; None if the fit failed."""
    legend: str = ""
    """What each parameter means."""
    forecast: str = ""
    fit: Fit | None = None
    """None if the result is a bound for a known shape."""
    panels: Panels = no_panels
    intervals: Intervals = None
    """Gives the band of a plot."""


@dataclass(frozen=True)
class Outcome:
    analysis: Analysis
    report: dict[str, Any]
    blocks: Sequence[Block] = ()
    results: Mapping[str, Result] = field(default_factory=dict)
    """The results that succeeded, by the name of their group."""
    panels: Panels = no_panels
    failure: str = ""
