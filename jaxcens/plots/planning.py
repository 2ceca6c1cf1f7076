"""Figures of the plans of tests."""

import numpy as np

from ..planning.accelerated import AcceleratedPlan
from ..planning.demonstration import Demonstration, plan_demonstration
from .style import Axes, axes, with_legend

_TALLEST = 2.5
"""Errors are shown up to this multiple of the least."""


def precision(plan: AcceleratedPlan, ax: Axes | None = None) -> Axes:
    """An accelerated test's error against its lowest stress, with the best shares for each.

    Where the curve is flat, a milder stress costs little precision, and rests less on the link.

    Args:
        plan: from `plan_test`.
        ax: matplotlib axes to draw on; None makes new ones.

    Returns:
        The axes.

    >>> jc.plots.precision(jc.plan_test(jc.Exponential().at([0.0, -1.0]), 0, 2, np.inf, 0.1, 50, low=1)).get_xlabel()
    'Lowest stress'
    """
    curve, dirty = plan.precision(), plan.population.contamination is not None
    of = "log life" if plan.population.laws[0].model.log_time else "life"
    ax = axes(ax, "Lowest stress", f"{'Root mean squared error' if dirty else 'Standard error'} of {of} at use")
    ax.plot(curve["low"], curve["rmse"], label="with the best shares")
    ax.plot(plan.x[0], plan.rmse, "o", label=f"the plan: {plan.units[0]:,} units at {plan.x[0]:.4g}")
    if plan.replicates:
        ax.plot(plan.x[0], np.hypot(plan.simulated_se, plan.simulated_bias), "kx", label="the plan, simulated")
    ax.set(ylim=(0, _TALLEST * plan.rmse), title="Precision of the accelerated test")
    return with_legend(ax)


def demonstration(plan: Demonstration, ax: Axes | None = None) -> Axes:
    """The units that a demonstration needs against the length of the test, and with one or two more failures allowed.

    Args:
        plan: from `plan_demonstration`.
        ax: matplotlib axes to draw on; None makes new ones.

    Returns:
        The axes.

    >>> jc.plots.demonstration(jc.plan_demonstration(0.9, 0.9, 2)).get_ylabel()
    'Units'
    """
    ax, ratios = axes(ax, "Length of the test (missions)", "Units", log_y=True), np.linspace(0.5, 2.5, 200)
    for failures in range(plan.failures, plan.failures + 3):
        units = [
            plan_demonstration(plan.reliability, plan.confidence, plan.shape, ratio, failures).units
            for ratio in plan.time_ratio * ratios
        ]
        ax.step(plan.time_ratio * ratios, units, where="post", label=f"{failures} failure(s) allowed")
    ax.plot(plan.time_ratio, plan.units, "ko", label=f"the plan: {plan.units:,} units")
    ax.set_title(f"Showing a reliability of {plan.reliability:g} with {100 * plan.confidence:g}% confidence")
    return with_legend(ax)
