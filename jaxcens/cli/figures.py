"""Saving a figure."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from ..analysis.panels import Panel, figure_of
from ..errors import import_extra
from .output import complain, say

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


def save_plot(arguments: Namespace, *panels: Panel) -> None:
    if arguments.plot is None or not panels:
        return
    if len(panels) > MOST_PANELS:
        complain(f"the figure shows the first {MOST_PANELS} of {len(panels)} panels")
    figure_of(panels[:MOST_PANELS]).savefig(arguments.plot, dpi=130)
    if not arguments.json:
        say(f"Saved {arguments.plot}")
