"""Figures of fits beside their sample."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from ..data import kinds
from ..data.sample import Sample
from ..fitting.result import Fit
from ..inference.intervals.base import Interval
from ..inference.intervals.wald import wald_interval
from ..inference.nonparametric import kaplan_meier, plotting_positions
from ..inference.quantities import Quantile, Quantity
from ..inference.turnbull import turnbull
from ..models.error_laws import ErrorLaw, SmallestExtreme
from ..models.model import Model
from ..numerics.limits import HUGE, TINY
from ..numerics.pytree import replace
from ..numerics.types import Array
from ..table import distinct
from .style import Axes, axes, literal, with_legend

Fits = Fit | Sequence[Fit] | Mapping[str, Fit]

Intervals = Callable[[Quantity], Interval] | None
"""Gives the band, as `lambda of: jc.interval(model, sample, method="profile", of=of)` does. None is Wald's."""
_PERCENTS = np.array([0.0001, 0.001, 0.01, 0.1, 1, 2, 5, 10, 20, 30, 50, 70, 90, 99, 99.9])
_MOST_LEVELS = 6


def _named(fits: Fits) -> dict[str, Fit]:
    if not isinstance(fits, Mapping):
        listed = [fits] if isinstance(fits, Fit) else list(fits)
        names = [f"{fit.model.name}, {fit.method}" for fit in listed]
        fits = dict(zip(distinct(names), listed))
    if not fits or not all(fit.status.ndim == 0 and fit.ok for fit in fits.values()):
        raise ValueError("a plot needs one or more single fits that succeeded")
    return {literal(name): fit for name, fit in fits.items()}


def _levels(sample: Sample, model: Model | None) -> list[tuple[str, np.ndarray | None, np.ndarray]]:
    """The label, the covariates and the rows of each stress level; none, if there are too many to draw."""
    if model is None or (x := sample.covariates(model)) is None:
        return [("", None, np.arange(sample.rows))]
    levels, level = np.unique(np.asarray(x), axis=0, return_inverse=True)
    if len(levels) > _MOST_LEVELS:
        return []
    further = (sample.sigma_names if name == "x_sigma" else [name] for name in model.further_columns)
    names = [*sample.names, *itertools.chain(*further)]
    labels = [", ".join(dict.fromkeys(f"{name} {value:g}" for name, value in zip(names, x))) for x in levels]
    return [(literal(label), levels[k : k + 1], np.flatnonzero(level == k)) for k, label in enumerate(labels)]


def _paper(model: Model) -> ErrorLaw:
    """The law whose quantiles are evenly spaced on the plot. A family without one of its own gets the nearest."""
    if model.location_scale is not None:
        return model.location_scale.error
    return getattr(model, "pilot", SmallestExtreme())


def _standardised(fit: Fit, sample: Sample) -> Sample:
    """Each time is replaced by the paper's quantile that has the same chance under the fit."""

    def standard(time: Array) -> np.ndarray:
        hazard = -fit.law.logsf(time, sample.covariates(fit.model))
        return np.where(time < np.inf, _paper(fit.model).from_hazard(jnp.clip(hazard, TINY, HUGE)), np.inf)

    times = {name: standard(time) for name, time in sample.fields().items() if name in ("time", "end", "entry")}
    return replace(sample, **times)


def _set_aside(fits: dict[str, Fit], sample: Sample) -> np.ndarray:
    kept = [np.asarray(fit.kept) for fit in fits.values() if fit.kept is not None]
    return np.min([sample.count, *kept], 0) < sample.count


def _mark(ax: Axes, x: Array, y: Array) -> None:
    if len(x):
        label = "trimmed or flagged"
        seen = label in ax.get_legend_handles_labels()[1]
        ax.plot(x, y, "o", ms=11, mfc="none", color="crimson", label=None if seen else label)


def _band(fit: Fit, quantity: Quantile, level: float, intervals: Intervals) -> tuple[Interval, str]:
    band = wald_interval(fit, quantity, level) if intervals is None else intervals(quantity)
    return band, f"{100 * band.level:g}% band ({band.method.split(',')[0]})"


def _style(number: int, level: int, levels: int) -> dict[str, Any]:
    """Colour tells the stress levels apart if there are several, and otherwise the fits."""
    return {"color": f"C{level if levels > 1 else number}", "linestyle": ("-", "--", "-.", ":")[number % 4]}


def probability(
    sample: Sample,
    fits: Fits,
    ax: Axes | None = None,
    *,
    level: float | None = 0.95,
    xlabel: str = "Time",
    intervals: Intervals = None,
) -> Axes:
    """The failures on the first fit's probability paper, with each fit and the first one's pointwise band.

    A few stress levels are drawn apart. With many, the first fit's standardised residuals are drawn.

    Args:
        sample: the one that was fitted.
        fits: one fit, a list of them, or a mapping by name.
        ax: matplotlib axes to draw on; None makes new ones.
        level: the confidence of the Wald band; None draws no band.
        xlabel: the label of the time axis.
        intervals: for a band other than Wald's, a function from a quantity to what `jc.interval` gives for it.

    Returns:
        The axes.

    >>> sample = jc.Sample([1, 2, 3, 6])
    >>> jc.plots.probability(sample, jc.fit(jc.Exponential(), sample), level=None).get_ylabel()
    'Failed (%)'
    """
    named = _named(fits)
    first = next(iter(named.values()))
    model, paper, levels = first.model, _paper(first.model), _levels(sample, first.model)
    aside = _set_aside(named, sample)
    if not levels:
        sample = _standardised(first, sample)
    ax = axes(ax, xlabel if levels else "Standardised residual", "Failed (%)", log_x=model.log_time and bool(levels))
    groups = levels or _levels(sample, None)
    positions = [plotting_positions(sample.take(rows)) for *_, rows in groups]
    seen = np.concatenate([p.probability for p in positions])
    span = min(seen.min() / 2, 0.05), max((1 + seen.max()) / 2 if seen.max() > 1 / 3 else 2 * seen.max(), 0.2)
    bottom, top = np.asarray(paper.quantile(span))
    height = np.linspace(bottom, top, 100)
    shares = np.asarray(paper.cdf(jnp.asarray(height)))
    for k, ((label, x, rows), points) in enumerate(zip(groups, positions)):
        y, chosen = np.asarray(paper.quantile(points.probability)), aside[rows[points.row]]
        ax.plot(points.time, y, "o", ms=4.5, color=f"C{k}" if label else "0.15", label=label or None, zorder=3)
        _mark(ax, points.time[chosen], y[chosen])
        for number, (name, fit) in enumerate(named.items() if levels else ()):
            ax.plot(
                fit.law.quantile(shares, x),
                height,
                **_style(number, k, len(levels)),
                label=None if k else name,
            )
        if level and levels:
            reached = np.isfinite(np.ravel(first.law.quantile(shares, x)))  # some units may never fail
            band, title = _band(first, Quantile(shares[reached], x), level, intervals)
            ax.fill_betweenx(
                height[reached],
                band.lower,
                band.upper,
                color=f"C{k}",
                alpha=0.13,
                lw=0,
                label=None if k else title,
            )
    if not levels:
        ax.plot(height, height, label=next(iter(named)))
    elif model.location_scale is None:  # a curve may run off, where a line does not
        times = np.concatenate([points.time for points in positions])
        ends = np.asarray(model.transform(np.array([times.min(), times.max()])))
        ax.set_xlim(*np.asarray(model.untransform(ends + np.array([-0.3, 0.3]) * (np.ptp(ends) or 1))))
    ticks = np.asarray(paper.quantile(_PERCENTS / 100))
    ax.set_yticks(ticks, [f"{percent:g}" for percent in _PERCENTS])
    ax.set_ylim(height[0], height[-1])
    return with_legend(ax)


def survival(sample: Sample, fits: Fits, ax: Axes | None = None, *, xlabel: str = "Time") -> Axes:
    """Each fit's survival function against Kaplan and Meier's or Turnbull's estimate, for each of a few stress levels.

    Args:
        sample: the one that was fitted.
        fits: one fit, a list of them, or a mapping by name.
        ax: matplotlib axes to draw on; None makes new ones.
        xlabel: the label of the time axis.

    Returns:
        The axes.

    >>> sample = jc.Sample([1, 2, 3, 6])
    >>> jc.plots.survival(sample, jc.fit(jc.Exponential(), sample)).get_ylabel()
    'Survival'
    """
    named = _named(fits)
    levels = _levels(sample, next(iter(named.values())).model)
    if not levels:
        raise ValueError(f"a survival plot shows at most {_MOST_LEVELS} stress levels: use a probability plot")
    ax, seen = axes(ax, xlabel, "Survival"), np.stack([sample.time, sample.upper])[:, sample.count > 0]
    seen = seen[np.isfinite(seen)]
    start = 0 if next(iter(named.values())).model.log_time else seen.min() - 0.1 * np.ptp(seen)
    time = np.linspace(start, seen.max(), 400)
    for k, (label, x, rows) in enumerate(levels):
        draw = _draw_kaplan_meier if sample.end is None else _draw_turnbull
        draw(ax, sample.take(rows), (start, seen.max()), f"C{k}" if label else "0.15", label)
        for number, (name, fit) in enumerate(named.items()):
            ax.plot(time, fit.law.sf(time, x), **_style(number, k, len(levels)), label=None if k else name)
    ax.set_ylim(top=1.02)
    return with_legend(ax)


def _draw_kaplan_meier(ax: Axes, sample: Sample, span: tuple[float, float], colour: str, label: str) -> None:
    curve = kaplan_meier(sample)
    steps = np.concatenate([span[:1], curve.time, [np.max(np.asarray(sample.time))]])
    middle, lower, upper = (np.append(1, part)[np.r_[0 : len(part) + 1, -1]] for part in curve[1:4])
    ax.step(steps, middle, where="post", color=colour, lw=1, label=label or "Kaplan-Meier")
    ax.fill_between(steps, lower, upper, step="post", color=colour, alpha=0.1, lw=0)


def _draw_turnbull(ax: Axes, sample: Sample, span: tuple[float, float], colour: str, label: str) -> None:
    """The data do not say how it falls inside an interval, so a box is drawn there."""
    curve = turnbull(sample)
    ends, heights = np.clip(np.column_stack(curve[:2]), *span), 1 - np.column_stack([curve.cdf - curve.mass, curve.cdf])
    heights[curve.upper == np.inf, 1] = np.nan
    ax.plot(np.append(span[0], ends), np.append(1, heights), color=colour, lw=1, label=label or "Turnbull")
    for times, (top, bottom) in zip(ends[curve.lower < curve.upper], heights[curve.lower < curve.upper]):
        ax.fill_between(times, bottom, top, color=colour, alpha=0.1, lw=0)


def life_stress(
    sample: Sample,
    fits: Fits,
    ax: Axes | None = None,
    *,
    p: float = 0.5,
    at: float | Sequence[float] | None = None,
    ylabel: str = "Life",
) -> Axes:
    """The units against their one covariate, with each fit's p-quantile, carried out to the stress `at`.

    Args:
        sample: the one that was fitted.
        fits: one fit, a list of them, or a mapping by name.
        ax: matplotlib axes to draw on; None makes new ones.
        p: the share that has failed on each line; 0.5 draws the median life.
        at: one or more stresses that the lines must reach, such as that of normal use.
        ylabel: the label of the time axis.

    Returns:
        The axes.

    >>> sample = jc.Sample([6, 3, 2, 1], x=[10, 10, 20, 20], names=["volts"])
    >>> jc.plots.life_stress(sample, jc.fit(jc.Exponential(), sample), at=5).get_xlabel()
    'volts'
    """
    named = _named(fits)
    if sample.x is None or sample.x.shape[1:] != (1,) or not kinds.covers(kinds.NO_INTERVALS, sample):
        raise ValueError("a life-stress plot needs one sample with one covariate, and exact or right-censored times")
    ax = axes(ax, sample.names[0], ylabel, log_y=next(iter(named.values())).model.log_time)
    stress, time, live = np.asarray(sample.x)[:, 0], np.asarray(sample.time), sample.count > 0
    for rows, marker, fill, label in ((sample.event, "o", "0.15", "failed"), (~sample.event, "^", "none", "censored")):
        if np.any(rows & live):
            ax.plot(
                stress[rows & live],
                time[rows & live],
                ls="",
                ms=5,
                color="0.15",
                zorder=3,
                marker=marker,
                mfc=fill,
                label=label,
            )
    aside, span = _set_aside(named, sample), np.append(stress[live], [] if at is None else at)
    _mark(ax, stress[aside], time[aside])
    grid = np.linspace(span.min(), span.max(), 200)
    for number, (name, fit) in enumerate(named.items()):
        ax.plot(grid, fit.law.quantile(p, grid), **_style(number, 0, 1), label=f"{name}: B{100 * p:g}")
    return with_legend(ax)


def return_levels(
    sample: Sample,
    fits: Fits,
    ax: Axes | None = None,
    *,
    level: float | None = 0.95,
    ylabel: str = "Level",
    intervals: Intervals = None,
) -> Axes:
    """Annual maxima against their return periods, with each fit and the first one's band, as in `probability`.

    Args:
        sample: the one that was fitted.
        fits: one fit, a list of them, or a mapping by name.
        ax: matplotlib axes to draw on; None makes new ones.
        level: the confidence of the Wald band; None draws no band.
        ylabel: the label of the axis of the maxima.
        intervals: for a band other than Wald's, a function from a quantity to what `jc.interval` gives for it.

    Returns:
        The axes.

    >>> sample = jc.Sample([1, 2, 3, 6])
    >>> jc.plots.return_levels(sample, jc.fit(jc.Exponential(), sample), level=None).get_xlabel()
    'Return period (years)'
    """
    named, points = _named(fits), plotting_positions(sample)
    if sample.x is not None:
        raise ValueError("a return-level plot is for one sample without covariates")
    ax, seen = axes(ax, "Return period (years)", ylabel, log_x=True), 1 / (1 - points.probability)
    period, aside = (
        np.geomspace(min(1.03, seen.min()), max(200, 2 * seen.max()), 200),
        _set_aside(named, sample)[points.row],
    )
    ax.plot(seen, points.time, "o", ms=4.5, color="0.15", zorder=3)
    _mark(ax, seen[aside], points.time[aside])
    for number, (name, fit) in enumerate(named.items()):
        ax.plot(period, fit.law.return_level(period), **_style(number, 0, 1), label=name)
    if level:
        band, title = _band(next(iter(named.values())), Quantile(1 - 1 / period), level, intervals)
        ax.fill_between(period, band.lower, band.upper, color="C0", alpha=0.13, lw=0, label=title)
    return with_legend(ax)
