"""Probability paper: the share that has failed against time, on axes that make the family a straight line."""

import dataclasses
from collections.abc import Mapping, Sequence

import jax.numpy as jnp
import numpy as np

from ..data.sample import Sample, show_count
from ..inference.nonparametric import plotting_positions
from ..inference.quantities.lifetimes import Quantile
from ..inference.summary import summary
from ..inference.weibayes import Weibayes
from ..io.labels import parameter_label, parts_of
from ..io.reading import Reading
from ..models.error_laws import ErrorLaw, SmallestExtreme
from ..models.families import LocationScale
from ..models.model import Model
from ..models.shapes.started import StartedFromSimplerFit
from ..numerics.checks import probability as checked_probability
from ..numerics.compiled.batching import padded_size, run
from ..numerics.limits import HUGE, TINY
from ..numerics.pytree import replace
from ..numerics.types import Array, ArrayLike
from ..table import justified
from .series import (
    Data,
    Fits,
    Intervals,
    Scene,
    Series,
    footnote_of,
    mark_aside,
    mark_required,
    once,
    sample_of,
    suspensions,
)
from .style import MANY_POINTS, Axes, Style, axes, has_room, literal, with_legend

_PERCENTS = np.array([1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 1, 2, 5, 10, 20, 30, 50, 70, 90, 95, 99, 99.9, 99.99])
_MINOR_PERCENTS = np.r_[np.outer(10.0 ** np.arange(-6, 2), np.arange(2, 10)).ravel(), 98]
_MOST_PARAMETERS = 8
_GUIDE: Style = {"color": "0.35", "lw": 0.8, "ls": ":"}


def probability(
    sample: Data,
    fits: Fits,
    ax: Axes | None = None,
    *,
    level: float | None = 0.95,
    xlabel: str | None = None,
    intervals: Intervals = None,
    p: float | Sequence[float] | None = 0.1,
    maxima: bool | None = None,
    title: str | None = None,
    times: Sequence[float] = (),
    required: Sequence[tuple[float, float]] = (),
    box: bool = True,
    at: Mapping[str, ArrayLike] | None = None,
) -> Axes:
    """The failures on the first fit's probability paper, with each fit and the first one's pointwise band.

    Groups, causes of failure and a few stress levels are drawn apart. With many levels, the first fit's standardised
    residuals are drawn. Marks along the bottom show the suspensions, and a box gives the first fit's parameters.

    Args:
        sample: the fitted sample. A `Reading` also gives the names in its file. For groups, give a mapping from
            their names to their samples, or what `read` gives with `by`.
        fits: one fit, a list of them, or a mapping by name. For groups, one for each, or their batch.
        ax: matplotlib axes to draw on; None makes new ones.
        level: the confidence of the Wald band; None draws no band.
        xlabel: the label of the time axis.
        intervals: for a band other than Wald's, a function from a quantity to what `jc.interval` gives for it.
        p: marks the time by which each such share fails; 0.1 is the B10 life. None marks none, and maxima get none.
        maxima: whether the values are floods or the like, and not lives. By default the family decides.
        title: by default it names the family.
        times: ages at which to mark the share that has failed.
        required: points to mark as requirements, each a time and a share that has failed.
        box: whether to give the box of parameters.
        at: further rows of covariates, such as the stress in use, by their labels. The first fit is drawn at each.

    Returns:
        The axes.

    >>> sample = jc.Sample([1, 2, 3, 6])
    >>> jc.plots.probability(sample, jc.fit(jc.Exponential(), sample), level=None).get_ylabel()
    'Failed (%)'
    """
    scene = Scene.of(sample, fits)
    model, maxima, residuals = scene.first.model, scene.maxima(maxima), not scene.series
    paper, marked = _paper(model), [] if p is None or maxima or residuals else _shares(p)
    times, required = ((), ()) if residuals else (times, required)
    if residuals:
        scene = dataclasses.replace(scene, series=[_standardised(whole, paper) for whole in scene.wholes])
    xlabel = "Standardised residual" if residuals else xlabel or scene.time_name or ("Level" if maxima else "Time")
    title = f"{model.family_name} probability plot" if title is None else title
    ylabel = "Not exceeded (%)" if maxima else "Failed (%)"
    ax = axes(ax, xlabel, ylabel, log_x=model.log_time and not residuals, title=title)
    positions = [plotting_positions(series.sample) for series in scene.series]
    failed = [series.share_failed(times) for series in scene.series] if len(times) else []
    asked = np.concatenate([marked, *failed, [share for _, share in required]])
    height = _heights(paper, np.concatenate([*(points.probability for points in positions), _on_paper(asked)]))
    shares, lives = np.asarray(run(type(paper).cdf, paper, height)), []
    reach: list[Array] = [np.array([*times, *(time for time, _ in required)], float)]
    for k, (series, points) in enumerate(zip(scene.series, positions)):
        y, chosen = _paper_heights(paper, points.probability), series.aside[points.row]
        style: Style = {"color": scene.colour(k), "label": series.label or None, "rasterized": len(y) > MANY_POINTS}
        ax.plot(points.time, y, "o", ms=4.5, zorder=3, **style)
        if not residuals:
            lines = [series.quantile(fit, shares) for fit in series.fits.values()]
            for number, line in enumerate(lines):
                ax.plot(line, height, **scene.line(k, number))
            if level:
                reached = np.isfinite(lines[0])  # some units may never fail
                band, name = series.band(Quantile(shares[reached], series.x, part=series.part), level, intervals)
                ends = np.clip([band.lower, band.upper], TINY if model.log_time else -(HUGE**0.1), HUGE**0.1)
                ax.fill_betweenx(height[reached], *ends, color=f"C{k}", alpha=0.13, lw=0, label=once(ax, name))
        mark_aside(ax, points.time[chosen], y[chosen])
        reach += [points.time, suspensions(series.sample)]
        if series.part is None:
            _mark_suspensions(ax, series.sample, scene.colour(k), "censored" if maxima else "suspended", k)
        lives.append([series.quantile(series.first, share).item() for share in marked])
    for label, x in () if residuals or len(scene.wholes) > 1 else (at or {}).items():
        use = dataclasses.replace(scene.wholes[0], x=np.atleast_2d(x))
        ax.plot(use.quantile(use.first, shares), height, color="0.15", ls="-.", label=literal(label))
        lives.append([use.quantile(use.first, share).item() for share in marked])
    if residuals:
        ax.plot(height, height, label=next(iter(scene.wholes[0].fits)), color="0.4")
    else:
        _set_time_limits(ax, model.log_time, np.concatenate([*reach, *lives]))
    _set_percent_axis(ax, paper, height)
    _mark_lives(ax, paper, marked, lives)
    _mark_times(ax, paper, times, required)
    if box:
        named = [[f"B{100 * share:g} {justified(life)}" for share, life in zip(marked, own)] for own in lives]
        _box(ax, _facts(scene, maxima, named), len(scene.series) > 1)
    return with_legend(ax, scene.footnote)


def weibayes(
    sample: Sample | Reading,
    bound: Weibayes,
    ax: Axes | None = None,
    *,
    p: float | Sequence[float] = 0.1,
    times: Sequence[float] = (),
    required: Sequence[tuple[float, float]] = (),
) -> Axes:
    """The bound of `jc.weibayes` on Weibull paper. The true line lies to its right, with the bound's confidence.

    Args:
        sample: the one that gave the bound.
        bound: what `jc.weibayes` gave.
        ax: matplotlib axes to draw on; None makes new ones.
        p: marks the bound on the time by which each such share fails.
        times: ages to mark.
        required: points to mark as requirements, each a time and a share that has failed.

    Returns:
        The axes.

    >>> sample = jc.Sample([100], [0], count=[22])
    >>> jc.plots.weibayes(sample, jc.weibayes(sample, shape=2)).get_title()
    'Weibull bound for an assumed shape'
    """
    xlabel, footnote = sample.time_name if isinstance(sample, Reading) else "Time", footnote_of(sample)
    ax, sample = (
        axes(ax, xlabel, "Failed (%)", log_x=True, title="Weibull bound for an assumed shape"),
        sample_of(sample),
    )
    paper, points, marked = SmallestExtreme(), plotting_positions(sample), _shares(p)
    failed = -np.expm1(-((np.maximum(times, 0) / bound.scale_lower) ** bound.shape))
    asked = _on_paper(np.r_[marked, failed, [share for _, share in required]])
    height = _heights(paper, np.r_[points.probability, 0.02, 0.8, asked])
    line, lives = bound.scale_lower * np.exp(height / bound.shape), np.asarray(bound.law.quantile(marked)).tolist()
    ax.plot(points.time, _paper_heights(paper, points.probability), "o", ms=4.5, color="0.15", zorder=3)
    ax.plot(line, height, label=f"{100 * bound.confidence:g}% lower bound on life")
    _mark_suspensions(ax, sample, "0.15", "suspended")
    reach = [*lives, *times, *(time for time, _ in required), bound.scale_lower]
    _set_time_limits(ax, True, np.r_[points.time, suspensions(sample), reach])
    _set_percent_axis(ax, paper, height)
    _mark_lives(ax, paper, marked, [lives])
    _mark_times(ax, paper, times, required)
    facts = [f"shape {bound.shape:g}, assumed", f"scale ≥ {justified(bound.scale_lower)}"]
    facts += [f"B{100 * share:g} ≥ {justified(life)}" for share, life in zip(marked, lives)]
    _box(ax, [*facts, _counts(sample, False)], False)
    return with_legend(ax, footnote)


def _shares(p: float | Sequence[float]) -> list[float]:
    return [checked_probability(share, "p") for share in np.ravel(p).tolist()]


def _on_paper(shares: np.ndarray) -> np.ndarray:
    """The shares, within the range that the axis has labels for."""
    return np.clip(shares, _PERCENTS[0] / 100, _PERCENTS[-1] / 100)


def _paper(model: Model) -> ErrorLaw:
    """The law whose quantile function is the plot's vertical scale. A family without its own uses a related one."""
    family = next(one for one in model.nested() if not one.members)
    if isinstance(family, LocationScale):
        return family.error
    return family.simpler if isinstance(family, StartedFromSimplerFit) else SmallestExtreme()


def _paper_heights(paper: ErrorLaw, shares: ArrayLike) -> np.ndarray:
    """The vertical positions of these shares on the paper. They are padded, so that most lengths compile only once."""
    padded = np.resize(np.append(shares, 0.5), padded_size(max(np.size(shares), 128)))
    return np.asarray(run(type(paper).quantile, paper, padded))[: np.size(shares)]


def _standardised(whole: Series, paper: ErrorLaw) -> Series:
    """The series as standardised residuals: each time becomes the paper's quantile at its fitted probability."""
    sample, fit = whole.sample, whole.first

    def standard(time: Array) -> np.ndarray:
        hazard = -fit.law.logsf(time, sample.covariates(fit.model))
        return np.where(time < np.inf, paper.from_hazard(jnp.clip(hazard, TINY, HUGE)), np.inf)

    times = {name: standard(time) for name, time in sample.fields().items() if name in ("time", "end", "entry")}
    return dataclasses.replace(whole, sample=replace(sample, **times))


def _heights(paper: ErrorLaw, seen: np.ndarray) -> np.ndarray:
    """A grid of vertical positions, from below the lowest point to above the highest."""
    span = min(seen.min() / 2, 0.05), max((1 + seen.max()) / 2 if seen.max() > 1 / 3 else 2 * seen.max(), 0.2)
    bottom, top = _paper_heights(paper, span)
    return np.linspace(bottom - 0.05 * (top - bottom), top, 100)


def _set_time_limits(ax: Axes, logarithmic: bool, times: np.ndarray) -> None:
    """Set the limits of the time axis from the data, since a curve or a band may reach far beyond them."""
    values = np.log(times[times > 0]) if logarithmic else times
    values = values[np.isfinite(values)]
    ends = np.array([values.min(), values.max()]) + np.array([-0.2, 0.2]) * (np.ptp(values) or 1)
    ax.set_xlim(*(np.exp(ends) if logarithmic else ends))


def _set_percent_axis(ax: Axes, paper: ErrorLaw, height: np.ndarray) -> None:
    ticks, kept = _paper_heights(paper, _PERCENTS / 100), [int(np.argmax(_PERCENTS == 10))]
    for k in sorted(range(len(ticks)), key=lambda k: not f"{_PERCENTS[k]:e}".startswith(("1", "5", "9"))):
        if np.min(np.abs(ticks[kept] - ticks[k])) > 0.045 * np.ptp(height):  # labels must not touch
            kept.append(k)
    kept.sort()
    ax.set_yticks(ticks[kept], [np.format_float_positional(percent, trim="-") for percent in _PERCENTS[kept]])
    ax.set_yticks(_paper_heights(paper, _MINOR_PERCENTS / 100), minor=True)
    ax.set_ylim(height[0], height[-1])
    ax.grid(True, which="minor", color="0.95", lw=0.6)


def _mark_suspensions(ax: Axes, sample: Sample, colour: str, name: str, row: int = 0) -> None:
    if len(times := suspensions(sample)):
        style: Style = {"ms": 5, "mfc": "none", "mew": 0.8, "color": colour, "label": once(ax, name)}
        ax.plot(times, np.full(len(times), 0.02 + 0.015 * row), ">", transform=ax.get_xaxis_transform(), **style)


def _mark_lives(ax: Axes, paper: ErrorLaw, shares: Sequence[float], lives: Sequence[Sequence[float]]) -> None:
    """`lives` has, for each series, its time at each of the shares."""
    place: Style = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points"}
    for share, height, own in zip(shares, _paper_heights(paper, shares), zip(*lives)):
        ax.axhline(height, **_GUIDE)
        ax.vlines([life for life in own if np.isfinite(life)], ax.get_ylim()[0], height, **_GUIDE)
        ax.annotate(f"B{100 * share:g}", (0, height), (4, 3), fontsize="small", **place)


def _mark_times(ax: Axes, paper: ErrorLaw, times: Sequence[float], required: Sequence[tuple[float, float]]) -> None:
    place: Style = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
    for time in times:
        ax.axvline(time, **_GUIDE)
        ax.annotate(f"{time:,g}", (time, 1), (3, -3), va="top", fontsize="small", **place)
    heights = _paper_heights(paper, [share for _, share in required])
    mark_required(ax, [(time, height) for (time, _), height in zip(required, heights)])


def _facts(scene: Scene, maxima: bool, lives: list[list[str]]) -> list[str]:
    """The lines of the plot's text box: first the parameters that the series share, and then a paragraph for each."""

    def parameters(series: Series) -> list[str]:
        fit, ending = series.first, "" if series.part is None else f"_{series.part + 1}"
        model = fit.model if series.part is None else parts_of(fit.model)[series.part]
        rows = [row for row in summary(fit).rows if row["parameter"].endswith(ending)][:_MOST_PARAMETERS]
        names = [parameter_label(model, row["parameter"].removesuffix(ending)) for row in rows]
        values = [justified(r["estimate"], r["se"]) if r["se"] else f"{r['estimate']:.4g} (fixed)" for r in rows]
        return [literal(f"{name}{':' * (' ' in name)} {value}") for name, value in zip(names, values)]

    several, by_level = len(scene.series) > 1, scene.series[0].x is not None and len(scene.wholes) == 1
    whose, *others = scene.wholes[0].fits
    lines = [whose] * bool(others) + ([*parameters(scene.series[0]), *[""] * several] if by_level else [])
    for k, series in enumerate(scene.series):
        shared = series.x is not None or (series.part is None and series.first.model.causes and several)
        own = [*([] if shared else parameters(series)), *lives[k]]
        counts = _counts(series.sample, maxima)
        lines += [series.label, *filter(None, [", ".join(own)]), counts, ""] if several else [*own, counts]
    return lines


def _counts(sample: Sample, maxima: bool) -> str:
    ended, left = (sample.count @ rows for rows in (sample.upper < np.inf, sample.upper == np.inf))
    if maxima:
        return f"{show_count(sample.n)} values" + f", {show_count(left)} censored" * bool(left)
    return f"{show_count(ended)} failed, {show_count(left)} suspended"


def _box(ax: Axes, lines: list[str], several: bool) -> None:
    """Draw the text box beside the axes. With one series and a fixed layout, it goes in the lower right corner."""
    outside = several or has_room(ax)
    text, frame = "\n".join(lines).strip(), {"facecolor": "white", "edgecolor": "0.8", "boxstyle": "round,pad=0.5"}
    x, y, across, up = (1.03, 0.985, "left", "top") if outside else (0.975, 0.075, "right", "bottom")
    if outside:  # a layout leaves room for text, but not for its frame
        frame["edgecolor"], frame["boxstyle"] = "none", "square,pad=0"
    size = "small" if len(lines) < 20 else "x-small" if len(lines) < 28 else "xx-small"
    ax.text(x, y, text, ha=across, va=up, ma="left", fontsize=size, bbox=frame, transform=ax.transAxes, zorder=2.5)
