"""Plots of fitted survival, hazard and return levels, beside their nonparametric estimates."""

from collections.abc import Callable, Sequence

import numpy as np

from ..data import kinds
from ..data.sample import Sample
from ..inference.nonparametric import kaplan_meier, plotting_positions
from ..inference.quantities.lifetimes import Hazard, Quantile
from ..inference.turnbull import turnbull
from ..io.reading import Reading
from ..models.model import Law
from ..numerics.checks import positive
from ..numerics.compiled.batching import run
from ..numerics.types import Array
from ..table import counted, justified
from .series import Data, Fits, Intervals, Scene, fill_band, mark_aside, mark_required, once, suspensions
from .style import Axes, Style, axes, with_legend

_MOST_STEPS, _MOST_THRESHOLDS = 12, 4


def survival(
    sample: Data, fits: Fits, ax: Axes | None = None, *, xlabel: str | None = None, maxima: bool | None = None
) -> Axes:
    """Each fit's survival function against Kaplan and Meier's or Turnbull's estimate. Ticks mark censored units.

    Args:
        sample: the sample that was fitted, or groups, as for `probability`.
        fits: one fit, a list of them, or a mapping by name.
        ax: matplotlib axes to draw on; None makes new ones.
        xlabel: the label of the time axis.
        maxima: whether the values are floods or the like, and not lives. By default the family decides.

    Returns:
        The axes.

    >>> sample = jc.Sample([1, 2, 3, 6])
    >>> jc.plots.survival(sample, jc.fit(jc.Exponential(), sample)).get_ylabel()
    'Survival'
    """
    scene = Scene.of(sample, fits)
    drawn, time = scene.need_series("a survival plot"), _times(scene)
    words = ("Level", "Chance of being exceeded") if scene.maxima(maxima) else ("Time", "Survival")
    ax = axes(ax, xlabel or scene.time_name or words[0], words[1], title=f"{words[1]}, seen and fitted")
    for k, series in enumerate(drawn):
        draw = _draw_kaplan_meier if series.sample.end is None else _draw_turnbull
        steps = draw(ax, series.sample, (time[0], time[-1]), scene.colour(k), series.label)
        for number, fit in enumerate(series.fits.values()):
            ax.plot(time, _curve(Law.sf, series.law(fit), time, series.x), **scene.line(k, number))
        if len(ended := suspensions(series.sample)):
            heights = np.append(1, steps[1])[np.searchsorted(steps[0], ended, "right")]
            ax.plot(ended, heights, "|", ms=7, color=scene.colour(k), label=once(ax, "censored"))
    return with_legend(ax, scene.footnote)


def _times(scene: Scene) -> np.ndarray:
    ends = [np.stack([one.sample.time, one.sample.upper])[:, one.sample.count > 0].ravel() for one in scene.wholes]
    seen = np.concatenate(ends)[np.isfinite(np.concatenate(ends))]
    return np.linspace(0 if scene.first.model.log_time else seen.min() - 0.1 * np.ptp(seen), seen.max(), 400)


Steps = tuple[np.ndarray, np.ndarray]
"""The times at which an estimate of survival falls, and its value after each."""


def _draw_kaplan_meier(ax: Axes, sample: Sample, span: tuple[float, float], colour: str, label: str) -> Steps:
    curve = kaplan_meier(sample)
    steps = np.concatenate([span[:1], curve.time, [np.max(np.asarray(sample.time))]])
    middle, lower, upper = (np.append(1, part)[np.r_[0 : len(part) + 1, -1]] for part in curve[1:4])
    ax.step(steps, middle, where="post", color=colour, lw=1, label=label or "Kaplan-Meier")
    ax.fill_between(steps, lower, upper, step="post", color=colour, alpha=0.1, lw=0)
    return np.asarray(curve.time), middle[1:-1]


def _draw_turnbull(ax: Axes, sample: Sample, span: tuple[float, float], colour: str, label: str) -> Steps:
    """Draw Turnbull's estimate, with a box over each interval, inside which the data do not say how it falls."""
    curve = turnbull(sample)
    ends, heights = np.clip(np.column_stack(curve[:2]), *span), 1 - np.column_stack([curve.cdf - curve.mass, curve.cdf])
    heights[curve.upper == np.inf, 1] = np.nan
    ax.plot(np.append(span[0], ends), np.append(1, heights), color=colour, lw=1, label=label or "Turnbull")
    for times, (top, bottom) in zip(ends[curve.lower < curve.upper], heights[curve.lower < curve.upper]):
        ax.fill_between(times, bottom, top, color=colour, alpha=0.1, lw=0)
    return np.asarray(curve.upper), 1 - np.asarray(curve.cdf)


def hazard(
    sample: Data, fits: Fits, ax: Axes | None = None, *, level: float | None = 0.95, xlabel: str | None = None
) -> Axes:
    """Each fit's failure rate against age, with the first one's Wald band. A rate that rises means wear-out.

    For one sample of exact and right-censored times, steps show the failures per unit of running time.

    Args:
        sample: the sample that was fitted, or groups, as for `probability`.
        fits: one fit, a list of them, or a mapping by name.
        ax: matplotlib axes to draw on; None makes new ones.
        level: the confidence of the band; None draws none.
        xlabel: the label of the time axis.

    Returns:
        The axes.

    >>> sample = jc.Sample([1, 2, 3, 6])
    >>> round(float(jc.plots.hazard(sample, jc.fit(jc.Exponential(), sample)).lines[0].get_ydata()[0]), 4)  # 4 / 12
    0.3333
    """
    scene = Scene.of(sample, fits)
    drawn, time, tops = scene.need_series("a hazard plot"), _times(scene)[1:], []
    ax = axes(ax, xlabel or scene.time_name or "Time", "Failures per unit of running time", title="Hazard")
    for k, series in enumerate(drawn):
        ages = time[time <= np.max(series.sample.time)] if series.x is not None else time
        ages = ages if len(ages) > 1 else time
        for number, fit in enumerate(series.fits.values()):
            rate, style = _curve(Law.hazard, series.law(fit), ages, series.x), scene.line(k, number)
            if series.label and not number:
                style["label"] = series.label
            ax.plot(ages, rate, **style)
            tops.append(np.max(rate[len(rate) // 50 :], initial=0, where=np.isfinite(rate[len(rate) // 50 :])))
        if level:
            rate = _curve(Law.hazard, series.law(series.first), ages, series.x)
            ages = ages[(rate > 0) & (rate < np.inf)]
            band, name = series.band(Hazard(ages, series.x, part=series.part), level, None)
            upper = np.minimum(band.upper, 100 * max(tops))
            ax.fill_between(ages, band.lower, upper, color=f"C{k}", alpha=0.13, lw=0, label=once(ax, name))
    if len(drawn) == 1 and kinds.covers(kinds.NO_INTERVALS, drawn[0].sample):
        rates, edges = _seen_rates(drawn[0].sample)
        ax.stairs(rates, edges, color="0.15", baseline=None, label="seen")
        tops.append(np.median(rates))
    ax.set_ylim(0, 1.6 * max(tops) or None)
    return with_legend(ax, scene.footnote)


def _seen_rates(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """The observed failures per unit of running time, in bins with about equally many failures; and the bins' edges."""
    sample = sample.take(np.flatnonzero(sample.count))
    count = sample.count if sample.sampling_weight is None else sample.count * sample.sampling_weight
    failed, entry = count * sample.event, min(sample.time.min(), 0) if sample.entry is None else sample.entry
    steps = int(np.clip(np.sqrt(sample.n_failed), 1, _MOST_STEPS))
    inner = np.quantile(sample.time, np.arange(1, steps) / steps, weights=failed, method="inverted_cdf")
    edges = np.unique(np.r_[max(np.min(entry), min(sample.time.min(), 0)), inner, sample.time.max()])
    spans = [(sample.time > low) & (sample.time <= high) for low, high in zip(edges, edges[1:])]
    running = [count @ (np.clip(sample.time, a, b) - np.clip(entry, a, b)) for a, b in zip(edges, edges[1:])]
    return np.array([failed @ rows / time if time else 0 for rows, time in zip(spans, running)]), edges


def return_levels(
    sample: Data,
    fits: Fits,
    ax: Axes | None = None,
    *,
    level: float | None = 0.95,
    ylabel: str | None = None,
    intervals: Intervals = None,
    per_year: float | None = None,
    periods: Sequence[float] = (),
    required: Sequence[tuple[float, float]] = (),
) -> Axes:
    """Maxima or peaks against their return periods, with each fit and the first one's band, as in `probability`.

    A dashed line shows any threshold below which some years are known to have stayed. The floods of a reading's
    historic periods are drawn as squares.

    Args:
        sample: the sample that was fitted, or groups, as for `probability`.
        fits: one fit, a list of them, or a mapping by name.
        ax: matplotlib axes to draw on; None makes new ones.
        level: the confidence of the Wald band; None draws no band.
        ylabel: the label of the axis of the maxima.
        intervals: for a band other than Wald's, a function from a quantity to what `jc.interval` gives for it.
        per_year: for peaks over a threshold, how many there are in a year. Leave it out for annual maxima.
        periods: return periods whose levels to mark. The axis reaches the longest.
        required: points to mark as requirements, each a return period and a level.

    Returns:
        The axes.

    >>> sample = jc.Sample([1, 2, 3, 6])
    >>> jc.plots.return_levels(sample, jc.fit(jc.Exponential(), sample), level=None).get_xlabel()
    'Return period (years)'
    """
    scene = Scene.of(sample, fits)
    if any(whole.sample.x is not None for whole in scene.wholes):
        raise ValueError("a return-level plot is for samples without covariates")
    rate = 1.0 if per_year is None else positive(per_year, "per_year")
    of_peaks = per_year is None and any(whole.first.model.least_time() is not None for whole in scene.wholes)
    ax = axes(
        ax,
        f"Return period ({'peaks' if of_peaks else 'years'})",
        ylabel or scene.time_name or "Level",
        log_x=True,
        title="Return levels",
    )
    mark_required(ax, required)
    for k, series in enumerate(scene.need_series("a return-level plot")):
        points = plotting_positions(series.sample)
        seen, aside = 1 / (1 - points.probability) / rate, series.aside[points.row]
        period = np.geomspace(
            min(1.03 / rate, seen.min()), max(200, 2 * seen.max(), 1.2 * max(periods, default=0)), 100
        )
        p, historic = 1 - 1 / (period * rate), _is_historic(sample, points.row)
        style: Style = {"color": scene.colour(k), "zorder": 3}
        ax.plot(seen[~historic], points.time[~historic], "o", ms=4.5, label=series.label or None, **style)
        if historic.any():
            ax.plot(seen[historic], points.time[historic], "s", ms=6.5, color="C3", label="historic floods", zorder=3)
        _mark_thresholds(ax, series.sample, scene.colour(k))
        for number, fit in enumerate(series.fits.values()):
            ax.plot(period, series.quantile(fit, p), **scene.line(k, number))
        if len(periods):
            levels = series.quantile(series.first, 1 - 1 / (np.asarray(periods, float) * rate))
            ax.plot(periods, levels, "D", ms=5.5, color=f"C{k}", zorder=3)
            for years, height in zip(periods, levels) if len(scene.series) == 1 else ():
                words = f"{years:,g} years: {justified(height)}"
                side = 1 if years < np.sqrt(period[0] * period[-1]) else -1  # towards the middle, above the points
                place: Style = {"textcoords": "offset points", "ha": "left" if side > 0 else "right", "zorder": 5}
                place |= {"arrowprops": {"arrowstyle": "-", "lw": 0.6, "color": "0.35"}, "fontsize": "small"}
                ax.annotate(words, (years, height), (-12, 24 + 12 * side), **place)
        mark_aside(ax, seen[aside], points.time[aside])
        if level:
            band, name = series.band(Quantile(p, series.x, part=series.part), level, intervals)
            fill_band(ax, period, band, f"C{k}", once(ax, name))
    return with_legend(ax, scene.footnote)


def _is_historic(data: Data, rows: Array) -> np.ndarray:
    if not isinstance(data, Reading) or not data.historic:
        return np.zeros(len(rows), bool)
    return np.isin(data.lines[rows], [line for period in data.historic for line in period.lines])


def _mark_thresholds(ax: Axes, sample: Sample, colour: str) -> None:
    below = (sample.lower == -np.inf) & (sample.count > 0)
    thresholds = np.unique(sample.upper[below])
    for threshold in thresholds if len(thresholds) <= _MOST_THRESHOLDS else ():
        years = counted(sample.count @ (below & (sample.upper == threshold)), "year")
        ax.axhline(threshold, color=colour, lw=0.8, ls="--", label=f"{years} below {threshold:,g}")


def _curve(function: Callable[[Law, Array, Array | None], Array], law: Law, time: Array, x: Array | None) -> np.ndarray:
    """A function of a law at many times. One program compiles far sooner than its operations one by one."""
    return np.ravel(run(function, law, time, x))
