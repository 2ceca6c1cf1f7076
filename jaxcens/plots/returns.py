"""The returns to come under a warranty."""

from collections.abc import Sequence

import numpy as np

from .style import Axes, axes, literal, with_legend

_MOST_LABELS = 12


def draw_returns(
    ax: Axes | None,
    past: Sequence[tuple[str, float]],
    ahead: Sequence[tuple[str, float, float, float]],
    level: float,
    footnote: str = "",
) -> Axes:
    """Bars for the returns of each `past` period, and for those `ahead` with their lower and upper limits."""
    ax = axes(ax, "Period", "Returns", title="Returns so far, and to come")
    names, (expected, lower, upper) = [one[0] for one in (*past, *ahead)], np.array([one[1:] for one in ahead]).T
    places = np.arange(len(past), len(names))
    if past:
        ax.bar(range(len(past)), [count for _, count in past], color="0.65", label="recorded")
    ax.bar(places, expected, color="C0", alpha=0.7, label="expected")
    middle, reach = (lower + upper) / 2, (upper - lower) / 2
    ax.errorbar(places, middle, reach, fmt="none", color="0.15", capsize=3, label=f"{100 * level:g}% prediction limits")
    step = -(-len(names) // _MOST_LABELS)
    ticks = range(len(past) % step, len(names), step)
    ax.set_xticks(ticks, [literal(names[k])[:10] for k in ticks], fontsize="x-small")
    ax.grid(False, axis="x")
    return with_legend(ax, footnote)
