"""Split a plot's data into series, each drawn in one colour: groups, stress levels, or causes of failure."""

import dataclasses
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ..data.sample import Sample, with_one_cause
from ..fitting.result import Fit
from ..inference.intervals.base import Interval
from ..inference.intervals.wald import wald_interval
from ..inference.quantities.base import Quantity, linearise
from ..inference.quantities.lifetimes import Quantile, Reliability
from ..io.labels import covariates_label, part_name
from ..io.reading import Reading
from ..io.rows import lines_in_words
from ..models.model import Law
from ..numerics.types import Array, ArrayLike
from ..table import distinct
from .style import Axes, literal

Data = Sample | Reading | Mapping[str, Sample | Reading]
Fits = Fit | Sequence[Fit] | Mapping[str, Fit] | Mapping[str, Mapping[str, Fit]]
Intervals = Callable[[Quantity], Interval] | None
"""A function that gives a band, such as `lambda of: jc.interval(model, sample, method="profile", of=of)`.

None stands for Wald's band.
"""
MOST_LEVELS, MOST_GROUPS = 6, 10
"""The most stress levels, and the most groups, that are drawn apart. matplotlib's default cycle has ten colours."""


@dataclass(frozen=True)
class Series:
    """The data and the fits of one group, stress level (`x`) or cause of failure (`part`)."""

    label: str
    sample: Sample
    fits: dict[str, Fit]
    aside: np.ndarray
    """Which rows a fit trimmed or flagged."""
    x: np.ndarray | None = None
    part: int | None = None

    @property
    def first(self) -> Fit:
        return next(iter(self.fits.values()))

    def law(self, fit: Fit) -> Law:
        return fit.law if self.part is None else fit.law.parts[self.part]

    def quantile(self, fit: Fit, p: ArrayLike) -> np.ndarray:
        """The fit's quantiles for this series, computed by the same compiled program that the band uses."""
        quantity = Quantile(p, self.x, part=self.part)
        with np.errstate(over="ignore"):
            return np.asarray(quantity.back(linearise(quantity, fit.model, fit.theta)[0], fit.model))

    def share_failed(self, times: ArrayLike) -> np.ndarray:
        """Under the first fit, by each of these times."""
        quantity, model = Reliability(times, self.x, part=self.part), self.first.model
        return 1 - np.asarray(quantity.back(linearise(quantity, model, self.first.theta)[0], model))

    def band(self, quantity: Quantity, level: float, intervals: Intervals) -> tuple[Interval, str]:
        """The band and its label. A one-sided band has NaN for its other limit, and ends at the estimate."""
        found = wald_interval(self.first, quantity, level) if intervals is None else intervals(quantity)
        lower, upper = (found.estimate if np.isnan(end).all() else end for end in (found.lower, found.upper))
        sided = " one-sided" * ((lower is found.estimate) != (upper is found.estimate))
        name = f"{100 * found.level:g}%{sided} band" + f" ({found.method.split(',')[0]})" * bool(found.method)
        return dataclasses.replace(found, lower=lower, upper=upper), name


@dataclass(frozen=True)
class Scene:
    """Everything that one figure draws: the samples with their fits, whole and split into series."""

    wholes: list[Series]
    """One unsplit series for each group, or just one for a single sample."""
    series: list[Series]
    """The groups, split by stress level or by cause. It is empty if that would give too many series."""
    time_name: str | None
    footnote: str = ""
    """Names any lines that were left out on request."""

    @staticmethod
    def of(data: Data, fits: Fits) -> "Scene":
        groups, wholes, series = groups_in(data), [], []
        for name, one in groups.items():
            sample, named = sample_of(one), _named(fits if list(groups) == [""] else _of_group(fits, name, [*groups]))
            kept = [np.asarray(fit.kept)[: sample.rows] for fit in named.values() if fit.kept is not None]
            wholes.append(Series(literal(name), sample, named, np.min([sample.count, *kept], 0) < sample.count))
            series.append(_split(wholes[-1], one if isinstance(one, Reading) else None))
        first, flat = next(iter(groups.values())), list(itertools.chain(*series))
        drawn = flat if all(series) and len(flat) <= MOST_GROUPS else []
        return Scene(wholes, drawn, first.time_name if isinstance(first, Reading) else None, footnote_of(first))

    @property
    def first(self) -> Fit:
        return self.wholes[0].first

    def maxima(self, stated: bool | None) -> bool:
        return self.first.model.of_maxima if stated is None else stated

    def need_series(self, what: str) -> list[Series]:
        if not self.series:
            raise ValueError(f"{what} shows at most {MOST_LEVELS} stress levels: use a probability plot")
        return self.series

    def colour(self, k: int) -> str:
        """The colour of the data points of series k."""
        return f"C{k}" if len(self.series) > 1 else "0.15"

    def line(self, k: int, number: int) -> dict[str, Any]:
        """The style of a fit. Colour tells the series apart if there are several, and otherwise the fits."""
        several, names = len(self.series) > 1, list(self.wholes[0].fits)
        label = None if k or (several and len(names) == 1) else names[number]
        dashes = ("-", "--", "-.", ":")[number % 4]
        return {"color": f"C{k if several else number}", "linestyle": dashes, "label": label}


def footnote_of(data: Sample | Reading) -> str:
    if not isinstance(data, Reading) or not data.excluded:
        return ""
    return f"Left out on request: {lines_in_words(data.excluded, data.place, 8)}"


def sample_of(data: Sample | Reading) -> Sample:
    return (data.sample if isinstance(data, Reading) else data).map(np.asarray)


def groups_in(data: Data) -> Mapping[str, Sample | Reading]:
    if isinstance(data, Reading) and data.groups:
        data = {name: data.group(k) for k, name in enumerate(data.groups)}
    groups = data if isinstance(data, Mapping) else {"": data}
    if not 0 < len(groups) <= MOST_GROUPS:
        raise ValueError(f"a plot shows from 1 to {MOST_GROUPS} groups, got {len(groups)}")
    if any(sample_of(one).batch_shape for one in groups.values()):
        raise ValueError("a plot needs one sample, or a mapping from the name of each group to its sample")
    return groups


def _of_group(fits: Fits, name: str, names: list[str]) -> Fit | Mapping[str, Fit]:
    if isinstance(fits, Mapping) and name in fits:
        return fits[name]
    if isinstance(fits, Mapping) or (fits.status.shape if isinstance(fits, Fit) else (len(fits),)) != (len(names),):
        raise ValueError("give one fit for each group: by its name, in a list, or as a batch")
    return fits[names.index(name)]


def _named(fits: Fits) -> dict[str, Fit]:
    if not isinstance(fits, Mapping):
        listed = [fits] if isinstance(fits, Fit) else list(fits)
        fits = dict(zip(distinct(f"{fit.model.name}, {fit.method}" for fit in listed), listed))
    fits = cast(Mapping[str, Fit], fits)
    if not fits or not all(fit.status.ndim == 0 and fit.ok for fit in fits.values()):
        raise ValueError("a plot needs one or more single fits that succeeded")
    return {literal(name): fit for name, fit in fits.items()}


def _split(whole: Series, reading: Reading | None) -> list[Series]:
    sample, model = whole.sample, whole.first.model

    def label(own: str) -> str:
        return ", ".join(filter(None, [whole.label, literal(own)]))

    if (x := sample.covariates(model)) is None:
        if not model.causes or not all(fit.model.causes == model.causes for fit in whole.fits.values()):
            return [whole]
        names = [part_name(model, k, reading.causes if reading else ()) for k in range(model.causes)]
        alone = [
            Series(label(name), with_one_cause(sample, k + 1), whole.fits, whole.aside, part=k)
            for k, name in enumerate(names)
        ]
        return [Series(label("system"), sample, whole.fits, whole.aside), *alone]
    live = np.flatnonzero(sample.count)
    levels, level = np.unique(np.asarray(x)[live], axis=0, return_inverse=True)
    if len(levels) > MOST_LEVELS:
        return []
    further = (sample.sigma_names if name == "x_sigma" else [name] for name in model.further_columns)
    names = [*sample.names, *itertools.chain(*further)]
    categories = reading.formula.categories if reading and reading.formula else {}
    return [
        Series(label(covariates_label(names, x, categories)), sample.take(rows), whole.fits, whole.aside[rows], x[None])
        for k, x in enumerate(levels)
        for rows in [live[level == k]]
    ]


def fill_band(ax: Axes, x: np.ndarray, band: Interval, colour: str, label: str | None) -> None:
    """A band between its limits. One that is open reaches the edge of the axes."""
    ends = np.array([band.lower, band.upper])
    shown = np.isfinite(ends) & ((ends > 0) | (ax.get_yscale() != "log"))
    ax.update_datalim(np.column_stack([np.broadcast_to(x, ends.shape)[shown], ends[shown]]))
    ax.autoscale_view()
    ax.fill_between(x, *np.clip(ends, *ax.get_ylim()), color=colour, alpha=0.13, lw=0, label=label)


def mark_required(ax: Axes, points: Sequence[tuple[float, float]]) -> None:
    if points:
        ax.plot(*zip(*points), "*", ms=14, color="crimson", zorder=4, label="required")


def mark_aside(ax: Axes, x: Array, y: Array) -> None:
    if len(x):
        ax.plot(x, y, "o", ms=11, mfc="none", color="crimson", label=once(ax, "trimmed or flagged"))


def once(ax: Axes, label: str) -> str | None:
    """The label, unless the legend has it already."""
    return None if label in ax.get_legend_handles_labels()[1] else label


def suspensions(sample: Sample, most: int = 300) -> np.ndarray:
    """The times at which units were last seen working, thinned out if there are more than can be told apart."""
    times = np.unique(sample.time[(sample.upper == np.inf) & (sample.count > 0)])
    return times[np.linspace(0, len(times) - 1, min(len(times), most)).round().astype(int)]
