"""Refit many samples that are like a given one, without any of them leaving the device."""

import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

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
from .resampling import Censoring, Resampler, by_cases, example, from_model, stated_scheme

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
    one_of(resample, "resample", ("parametric", "cases"))
    sample, estimator = resampled_from(base)
    resampler = by_cases(sample) if resample == "cases" else from_model(base.law, sample, censoring)
    fits, values = refit(base.model, sample, estimator, resampler, replicates, key, statistic, base.theta)
    return Replicates(base, fits, resampler.description, values, resampler.notes)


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
