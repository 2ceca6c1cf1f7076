"""How tied times were rounded, so that simulated samples can be rounded alike."""

import warnings
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from ..data.risk_sets import risk_sets
from ..data.sample import Sample
from ..errors import FitWarning
from ..fitting.fit import fit
from ..models.model import Model
from ..notes import Note
from ..numerics.checks import namespace, one_of
from ..numerics.compiled.batching import padded_size
from ..numerics.pytree import pytree, replace
from ..numerics.types import Array
from .resampling import Resampler

RULES = {"nearest": 0.5, "up": 1.0, "down": 0.0}
"""The share of a step that a recorded time may lie above the true one."""
_MOST_STEPS = 10_000
"""The most steps that an even grid may have over the data. A finer one moves no time enough to matter."""
_WIDEST_RATIO = 3
"""The largest ratio of the steps on the two sides of a tied time. A larger one is a gap in the data, not rounding."""
_OFF_GRID = 0.02
"""The share of a step by which a time may miss the grid, having been printed with few digits."""
_MIN_NEIGHBOUR_SHARE = 0.75
"""The times lie on an even grid only if more than this share of the tied failures have a neighbour one step away."""
_MIN_TIED_SHARE = 0.8
"""Uneven times are taken to be those of inspections if more than this share of the failures are tied."""
_EVIDENCE = 1.0
"""The log-likelihood by which another rule must beat rounding to the nearest, which is the most usual."""


class Cells(NamedTuple):
    """A time in (lower, upper] is recorded as `value`. Times between the cells stay as they are."""

    lower: np.ndarray
    upper: np.ndarray
    value: np.ndarray


class Rounding(NamedTuple):
    cells: Cells
    shift: np.ndarray
    """What allowing for the rounding adds to the estimate of theta."""
    unrounded: Sample
    """The sample from which the censoring is estimated, with its failures unrounded where that is possible."""
    note: Note


def find_rounding(model: Model, sample: Sample, rule: str | None, mle: Array | None) -> Rounding | None:
    """How a sample with tied failures was recorded; None if it has no ties. Without a rule, the likeliest is taken.

    `mle` is the sample's maximum-likelihood theta, or None if that is still to be found.
    """
    rules = list(RULES) if rule is None else [one_of(rule, "rounding", RULES)]
    failed = sample.event & (sample.count > 0)
    values, index = np.unique(sample.time[failed], return_inverse=True)
    counts = np.bincount(index, sample.count[failed])
    if len(values) < 2 or counts.max() < 2:
        return None
    recorded, before, after, step = _steps(values, counts, model.log_time)
    candidates = [_cells(recorded, before, after, RULES[name], model.log_time) for name in rules]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        fits = [fit(model, _as_intervals(sample, cells)) for cells in candidates]
        scores = [float(found.loglik) + _EVIDENCE * (name == "nearest") for found, name in zip(fits, rules)]
        unrounded = [_failures_unrounded(sample, cells) for cells in candidates]
        best = int(np.argmax(np.nan_to_num(np.add(scores, [*map(_censoring_loglik, unrounded)]), nan=-np.inf)))
        shift = np.nan_to_num(
            np.asarray(fits[best].theta) - np.asarray(fit(model, sample).theta if mle is None else mle)
        )
    how = {"nearest": "to the nearest", "up": "up to the next", "down": "down to the last"}[rules[best]]
    note = f"failures are tied, so the simulated times were rounded too, {how} "
    note += "tied time" if step is None else f"step of {step:.6g}"
    note += " (the likeliest rule, which need not be the true one)" if rule is None else ""
    return Rounding(candidates[best], shift, unrounded[best], Note("rounding", note, step=step))


def _steps(
    values: np.ndarray, counts: np.ndarray, positive: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float | None]:
    """The times that can be recorded, the step before and after each, and the step if they all share one."""
    gaps, tied = np.diff(values), counts > 1
    before, after = np.append(gaps[0], gaps), np.append(gaps, gaps[-1])
    step = np.ptp(values) / np.round(np.ptp(values) / gaps.min())
    places = (values - values[0]) / step
    # On an even grid, times that are crowded enough to tie mostly have a neighbour one step away.
    crowded = np.average(np.minimum(before, after)[tied] < 1.5 * step, weights=counts[tied]) > _MIN_NEIGHBOUR_SHARE
    if crowded and places[-1] < _MOST_STEPS and np.allclose(places, np.round(places), 0, _OFF_GRID):
        grid = values[0] + step * np.arange(-round(places[-1]) - 5, 3 * round(places[-1]) + 5)
        grid[np.searchsorted(grid, values - step / 2)] = values
        grid = grid[grid > _OFF_GRID * step] if positive else grid
        return grid, np.full(len(grid), step), np.full(len(grid), step), step
    if counts[tied].sum() > _MIN_TIED_SHARE * counts.sum():  # the times are those of inspections, at uneven steps
        return values, before, after, None
    before, after = np.minimum(before, _WIDEST_RATIO * after), np.minimum(after, _WIDEST_RATIO * before)
    return values[tied], before[tied], after[tied], None


def _cells(value: np.ndarray, before: np.ndarray, after: np.ndarray, above: float, positive: bool) -> Cells:
    lower, upper = value - above * before, value + (1 - above) * after
    if positive and value[0] < (1 + _OFF_GRID) * before[0]:  # what would round to 0 has been recorded as the first step
        lower[0] = 0
    return Cells(lower, upper, value)


def _as_intervals(sample: Sample, cells: Cells) -> Sample:
    """The sample with each failure interval-censored in its rounding cell, and each survivor at its cell's middle."""
    cell = np.minimum(np.searchsorted(cells.value, sample.time), len(cells.value) - 1)
    rounded = cells.value[cell] == sample.time
    lower, upper = (np.where(rounded, end[cell], sample.time) for end in cells[:2])
    last = np.asarray(in_last_step(sample))
    failed = sample.event & ~last
    lower = np.where(failed | last, lower, (lower + upper) / 2)
    if sample.entry is not None:
        lower = np.maximum(lower, sample.entry)
    upper = np.where(failed, np.maximum(upper, lower), np.inf)
    cause = None if sample.cause is None else sample.cause * failed
    return replace(sample.with_count(sample.count), time=lower, end=upper, event=lower == upper, cause=cause)


def _failures_unrounded(sample: Sample, cells: Cells) -> Sample:
    """The sample with each failure moved to the middle of its cell, if the survivors' times are not rounded too."""
    censored = ~sample.event & (sample.count > 0)
    if len(np.unique(sample.time[censored])) < 2 or np.isin(sample.time[censored], cells.value).mean() > 0.5:
        return sample
    cell = np.minimum(np.searchsorted(cells.value, sample.time), len(cells.value) - 1)
    lower, upper = cells.lower[cell], cells.upper[cell]
    middle = (upper + (lower if sample.entry is None else np.clip(sample.entry, lower, sample.time))) / 2
    return replace(sample, time=np.where(sample.event & (cells.value[cell] == sample.time), middle, sample.time))


def _censoring_loglik(sample: Sample) -> float:
    """The log-likelihood of the censoring times, up to a constant. Failure times enter through the risk sets."""
    order, at_risk = risk_sets(sample.time, sample.event, sample.count, sample.entry)
    leaving = (sample.count * ~sample.event)[order]
    return -float(leaving @ np.log(np.maximum(at_risk, 1)))


def in_last_step(sample: Sample) -> Array:
    """A mask of the rows at the sample's last time, if survivors left then. That step may be only partly observed."""
    xp, live = namespace(sample), sample.count > 0
    last = live & (sample.time == xp.max(xp.where(live, sample.time, -np.inf)))
    return last & xp.any(last & ~sample.event)


@pytree
class Rounded(Resampler):
    """The draws of another resampler, as they would have been recorded."""

    exact: Resampler
    cells: Cells

    @staticmethod
    def of(exact: Resampler, cells: Cells) -> "Rounded":
        extra = padded_size(len(cells.value)) - len(cells.value)
        return Rounded(exact, Cells(*(np.pad(part, (0, extra), "edge") for part in cells)))

    @property
    def censors(self) -> bool:
        return self.exact.censors

    def draw(self, key: Array) -> Sample:
        sample, (lower, upper, value) = self.exact.draw(key), map(jnp.asarray, self.cells)
        cell = jnp.minimum(jnp.searchsorted(upper, sample.time), len(upper) - 1)
        moves = (sample.time > lower[cell]) & (sample.time <= upper[cell])
        # Survivors that leave at a failure share its rounding. The others' times come from the sample itself.
        moves &= sample.event | bool(sample.removals)
        if sample.entry is not None:
            moves &= value[cell] > sample.entry
        return replace(sample, time=jnp.where(moves, value[cell], sample.time))
