"""Life against stress."""

from collections.abc import Sequence

import numpy as np

from ..data.sample import Sample, show_count
from ..inference.quantities.lifetimes import Quantile
from ..io.labels import plain_term
from ..io.reading import Reading
from ..models.predictors.links import Arrhenius, InversePower, Link, ProportionalRate
from ..numerics.limits import TINY
from .series import MOST_GROUPS, Fits, Intervals, Scene, fill_band, mark_aside, mark_required
from .style import MANY_POINTS, Axes, Style, axes, with_legend


def life_stress(
    sample: Sample | Reading,
    fits: Fits,
    ax: Axes | None = None,
    *,
    p: float | Sequence[float] = (0.1, 0.5, 0.9),
    at: float | Sequence[float] | None = None,
    ylabel: str | None = None,
    level: float | None = 0.95,
    intervals: Intervals = None,
    required: Sequence[float] = (),
) -> Axes:
    """The units against their one covariate, with percentiles of each fit, carried out to the stress `at`.

    The stress axis is the link's own, so that its lines are straight. A number above a level counts its suspensions.

    Args:
        sample: the sample that was fitted, or its `Reading`.
        fits: one fit, a list of them, or a mapping by name.
        ax: matplotlib axes to draw on; None makes new ones.
        p: the share that has failed on each line; 0.5 draws the median life. The first gets the band.
        at: one or more stresses that the lines must reach, such as that of normal use.
        ylabel: the label of the time axis.
        level: the confidence of the first fit's Wald band; None draws no band.
        intervals: for a band other than Wald's, a function from a quantity to what `jc.interval` gives for it.
        required: lives to mark as requirements, at the stresses `at`.

    Returns:
        The axes.

    >>> sample = jc.Sample([6, 3, 2, 1], x=[10, 10, 20, 20], names=["volts"])
    >>> jc.plots.life_stress(sample, jc.fit(jc.Exponential(), sample), at=5).get_xlabel()
    'volts'
    """
    scene = Scene.of(sample, fits)
    whole, model, shares = scene.wholes[0], scene.first.model, np.ravel(p)
    sample = whole.sample
    if len(scene.wholes) > 1 or sample.x is None or sample.x.shape[1:] != (1,):
        raise ValueError("a life-stress plot needs one sample with one covariate")
    ylabel, stress = ylabel or scene.time_name or "Life", np.asarray(sample.x)[:, 0]
    ax = axes(ax, plain_term(sample.names[0]), ylabel, log_y=model.log_time, title="Life against stress")
    seen, used = np.unique(stress[sample.count > 0]), np.ravel([] if at is None else at)
    grid = np.linspace(min([seen[0], *used]), max([seen[-1], *used]), 200)
    _link_axis(ax, getattr(model, "link", None), grid, np.r_[seen, used] if len(seen) <= MOST_GROUPS else None)
    shown = _draw_units(ax, sample, stress, seen)
    for number, (name, fit) in enumerate(whole.fits.items()):
        for k, share in enumerate(shares):
            life, colour = np.ravel(fit.law.quantile(share, grid)), f"C{number}"
            line: Style = {"ls": "--" if number else "-", "lw": 1 if k else 1.8, "label": None if k else name}
            ax.plot(grid, life, color=colour, **line)
            if not number:
                if len(used):
                    ax.plot(used, np.ravel(fit.law.quantile(share, used)), "D", ms=5, color=colour)
                place: Style = {
                    "xy": (1, life[-1]),
                    "xycoords": ("axes fraction", "data"),
                    "textcoords": "offset points",
                }
                ax.annotate(f"B{100 * share:g}", xytext=(4, 0), va="center", fontsize="small", color=colour, **place)
    mark_required(ax, [(value, life) for value in used for life in required])
    if level:
        band, name = whole.band(Quantile(shares[0], grid[:, None]), level, intervals)
        label = f"B{100 * shares[0]:g}: {name}"
        fill_band(ax, grid, band, "C0", label)
    for value in used:
        ax.axvline(value, color="0.35", lw=0.8, ls=":")
    if len(used):
        ax.plot([], [], color="0.35", lw=0.8, ls=":", label="in use")
    mark_aside(ax, stress[whole.aside], shown[whole.aside])
    return with_legend(ax, scene.footnote)


def _link_axis(ax: Axes, link: Link | None, grid: np.ndarray, ticks: np.ndarray | None) -> None:
    from matplotlib import ticker

    if isinstance(link, Arrhenius):
        zero = link.floor()
        ax.set_xscale(
            "function", functions=(lambda t: -1 / np.maximum(t - zero, 1e-9), lambda u: zero - 1 / np.minimum(u, -TINY))
        )
        ax.set_xlabel(f"{ax.get_xlabel()} (Arrhenius axis)")
    elif isinstance(link, InversePower | ProportionalRate):
        ax.set_xscale("log")
        ax.set_xlabel(f"{ax.get_xlabel()} (log axis)")
        ax.xaxis.set_minor_locator(ticker.NullLocator())
        ax.xaxis.set_major_locator(ticker.AutoLocator() if grid[-1] < 10 * grid[0] else ticker.LogLocator(subs=(1, 3)))
    if ticks is not None and np.diff(np.unique(ticks)).min(initial=np.inf) > 0.06 * np.ptp(grid):
        ax.set_xticks(np.unique(ticks))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))


def _draw_units(ax: Axes, sample: Sample, stress: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Draw the units at their stresses, and return the time at which each row is drawn."""
    time, upper, live = np.asarray(sample.time), np.asarray(sample.upper), sample.count > 0
    shown, running = np.where(upper < np.inf, upper, time), live & (upper == np.inf)
    for rows, marker, fill, label in (
        (live & (time == upper), "o", "0.15", "failed"),
        (live & (time < upper) & ~running, "v", "0.15", "found failed"),
        (running, "^", "none", "suspended"),
    ):
        if rows.any():
            style: Style = {"mfc": fill, "label": label, "rasterized": rows.sum() > MANY_POINTS}
            ax.plot(stress[rows], shown[rows], marker, ms=5, color="0.15", zorder=3, **style)
    if (bounded := live & (time < upper) & ~running & (time > 0)).any():
        ax.vlines(stress[bounded], time[bounded], upper[bounded], color="0.15", lw=0.8)
    for value in levels if len(levels) <= MOST_GROUPS else ():
        if (rows := running & (stress == value)).any():
            place: Style = {"xy": (value, time[rows].max()), "xytext": (0, 6), "textcoords": "offset points"}
            ax.annotate(show_count(sample.count @ rows), ha="center", fontsize="small", **place)
    return shown
