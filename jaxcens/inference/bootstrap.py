"""Refit many samples that are like a given one, without any of them leaving the device."""

import functools
import warnings
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from ..data.sample import Sample
from ..errors import FitWarning
from ..fitting.estimator import Estimator, make_ready
from ..fitting.fit import fit
from ..fitting.kernel import Estimates, fit_one
from ..fitting.mle import MLE
from ..fitting.result import Fit
from ..fitting.status import describe_failures, why_no_estimate
from ..models.model import Model
from ..notes import Note
from ..numerics.checks import one_of, whole
from ..numerics.compiled.batching import Kernel, run_batch
from ..numerics.random import fold_in, key_data
from ..numerics.types import Array, Key, PyTree
from .resampling import Censoring, Resampler, by_cases, common_resampler, example, from_model, stated_scheme

REPLICATES = 10_000
"""The default for any limits that are simulated."""
MOST_REPLICATES = 10**7
_ONE_SAMPLE = "resampling takes one sample, not a batch"

Statistic = Callable[[Model, PyTree, Sample, Array], Array]
"""A function of (model, some argument, a replicate sample, its estimate of theta)."""


@dataclass(frozen=True)
class Replicates:
    """The fits of a bootstrap, as `bootstrap` gives them.

    Attributes:
        fit: the fit of the sample itself.
        fits: the batch of fits of the replicates, failed ones included.
        description: how they were drawn.
        statistic: a further value for each replicate, where an interval needs one; otherwise None.
        notes: what had to be assumed to draw them.

    >>> drawn = jc.bootstrap(jc.Exponential(), jc.Sample([1, 2, 3, 6]), replicates=20)
    >>> drawn.fits.coef.shape, drawn.failed
    ((20, 1), 0)
    """

    fit: Fit
    fits: Fit
    description: str
    statistic: np.ndarray | None = None
    notes: tuple[Note, ...] = ()

    @property
    def failed(self) -> int:
        """The number of replicates whose fit failed."""
        return int(np.sum(~self.fits.ok))


def resampled(
    base: Fit,
    replicates: int,
    key: Key | None,
    resample: str = "parametric",
    censoring: Censoring = None,
    statistic: Statistic | None = None,
) -> Replicates:
    """The replicates of `jc.bootstrap`, and perhaps a statistic of each, whose argument is the fit's own theta."""
    sample, estimator = resampled_from(base)
    resampler = _resampler(base, resample, censoring)
    fits, values = refit(base.model, sample, estimator, resampler, replicates, key, statistic, base.theta)
    return Replicates(base, fits, resampler.description, values, resampler.notes)


def _resampler(base: Fit, resample: str, censoring: Censoring) -> Resampler:
    sample, by_units = base.fitted_to()[0], one_of(resample, "resample", ("parametric", "cases")) == "cases"
    return by_cases(sample) if by_units else from_model(base.law, sample, censoring)


def successful_fit(model: Model, sample: Sample, estimator: Estimator | None) -> Fit:
    """The fit of one sample, or an error that says why there is none."""
    if isinstance(sample, Sample) and sample.batch_shape:
        raise ValueError(_ONE_SAMPLE)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        base = fit(model, sample, estimator)
    resampled_from(base)
    return base


def resampled_from(base: Fit) -> tuple[Sample, Estimator]:
    """The sample and the estimator of a fit, or an error if it is not one that replicates can be drawn from."""
    if base.status.ndim:
        raise ValueError(_ONE_SAMPLE)
    if not base.ok:
        raise ValueError("the fit of the sample itself failed: " + base.message)
    return base.fitted_to('jc.interval(model, sample, method="bootstrap")')


def exponential_failures(base: Fit, sample: Sample, censoring: Censoring) -> int:
    """m, if the fit is an exponential mean whose 2 m (estimate / truth) is chi-square; otherwise 0."""
    plain = base.model.is_exponential and base.by_likelihood and base.names == ("intercept",) and sample.x is None
    return len(stated_scheme(sample, censoring) or ()) if plain else 0


def refit(
    model: Model,
    sample: Sample,
    estimator: Estimator | None,
    resampler: Resampler,
    replicates: int,
    key: Key | None,
    statistic: Statistic | None = None,
    argument: PyTree = None,
) -> tuple[Fit, np.ndarray | None]:
    index = np.arange(whole(replicates, "replicates", 1, MOST_REPLICATES), dtype=np.uint32)
    first = example(resampler)
    ready = make_ready(estimator or MLE(), model, first)
    shared = _Job(key_data(0 if key is None else key), resampler, model, ready, argument)
    results, values = run_batch(_refitting(statistic), shared, index, model.work * ready.cost(first.rows), stay=True)
    fits = Fit.of(model, ready, sample, results)
    if results.status.any():
        reason = why_no_estimate(model, fits.status, fits.limit)
        warnings.warn(describe_failures(results.status, "replicates", reason), FitWarning, stacklevel=4)
    return fits, None if values is None else np.asarray(values)


class _Job(NamedTuple):
    key: Array
    resampler: Resampler
    model: Model
    estimator: Estimator
    argument: PyTree


@functools.cache
def _refitting(statistic: Statistic | None) -> Kernel:
    def kernel(job: _Job, index: Array) -> tuple[Estimates, Array | None]:
        sample = job.resampler.draw(fold_in(job.key, index))
        # What an estimator gives for each row would be as large as the samples.
        results = fit_one(job.model, job.estimator, sample)._replace(kept=None, extras=None)
        return results, None if statistic is None else statistic(job.model, job.argument, sample, results.theta)

    return kernel


class Refits(NamedTuple):
    """As much of a bootstrap as limits need. The arrays have an axis of replicates, and then any of samples."""

    theta: np.ndarray
    cov: np.ndarray
    statistic: np.ndarray | None
    description: str
    notes: tuple[Note, ...]

    @staticmethod
    def of(drawn: Replicates) -> "Refits":
        theta, cov = np.asarray(drawn.fits.theta), np.asarray(drawn.fits.cov)
        return Refits(theta, cov, drawn.statistic, drawn.description, drawn.notes)


class BatchBootstrap:
    """Bootstraps many samples in one run. `room` is the most that it gets at a time."""

    def __init__(
        self,
        replicates: int,
        key: Key | None,
        resample: str,
        censoring: Censoring,
        statistic: Statistic | None,
        room: int,
    ) -> None:
        self.replicates, self.key = whole(replicates, "replicates", 1), key_data(0 if key is None else key)
        self.resample, self.censoring, self.statistic, self.room = resample, censoring, statistic, room
        self._ready: dict[Hashable, Estimator] = {}

    def refits(self, fits: Fit, numbers: np.ndarray) -> Refits:
        """The replicates of fits along one axis. Each sample's draws depend on the key and on its own number."""
        common = common_resampler(fits, self.censoring) if self.resample == "parametric" else None
        own = [common or _resampler(fits[k], self.resample, self.censoring) for k in range(len(numbers))]
        alike: dict[Hashable, list[int]] = {}
        for k, resampler in enumerate(own):
            leaves, structure = jax.tree.flatten(None if common else resampler)
            alike.setdefault((structure, *map(np.shape, leaves)), []).append(k)
        parts = [self._of_alike(kind, fits, numbers, own, chosen) for kind, chosen in alike.items()]
        order = np.argsort(np.concatenate(list(alike.values())))
        theta, cov, statistic = jax.tree.map(lambda *arrays: np.concatenate(arrays)[order].swapaxes(0, 1), *parts)
        description = Counter(resampler.description for resampler in own).most_common(1)[0][0]
        return Refits(theta, cov, statistic, description, tuple(note for one in own for note in one.notes))

    def _of_alike(
        self, kind: Hashable, fits: Fit, numbers: np.ndarray, own: list[Resampler], chosen: list[int]
    ) -> tuple[Array, Array, Array | None]:
        """Resamplers of one structure are stacked, and padded to one length, so that one program serves them all."""
        first, padded = example(own[chosen[0]]), np.resize(chosen, self.room)
        if kind not in self._ready:
            self._ready[kind] = make_ready(fits.fitted_to()[1], fits.model, first)
        leaves = {k: jax.tree.leaves(own[k]) for k in chosen}
        stacked = [np.stack(arrays) for arrays in zip(*(leaves[k] for k in padded))]
        resamplers = jax.tree.unflatten(jax.tree.structure(own[chosen[0]]), stacked)
        each = np.asarray(fits.theta)[padded], numbers[padded].astype(np.uint32)
        items = np.divmod(np.arange(len(chosen) * self.replicates, dtype=np.uint32), self.replicates)
        shared = _Job(self.key, resamplers, fits.model, self._ready[kind], each)
        cost = fits.model.work * shared.estimator.cost(first.rows)
        found = run_batch(_refitting_each(self.statistic), shared, items, cost, longest=self.room * self.replicates)
        return jax.tree.map(lambda a: a.reshape(len(chosen), self.replicates, *a.shape[1:]), found)


@functools.cache
def _refitting_each(statistic: Statistic | None) -> Kernel:
    def kernel(job: _Job, item: tuple[Array, Array]) -> tuple[Array, Array, Array | None]:
        resampler, (theta, number) = jax.tree.map(lambda a: a[item[0]], (job.resampler, job.argument))
        own = job._replace(key=fold_in(job.key, number), resampler=resampler.at(job.model.law(theta)), argument=theta)
        results, value = _refitting(statistic)(own, item[1])
        return results.theta, results.cov, value

    return kernel
