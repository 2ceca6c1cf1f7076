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

MOST_REPLICATES = 10**7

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


def bootstrap(
    model: Model,
    sample: Sample,
    estimator: Estimator | None = None,
    replicates: int = 2000,
    key: Key | None = None,
    *,
    resample: str = "parametric",
    censoring: Censoring = None,
) -> Replicates:
    """Fit a sample, then many replicates of it. Failed replicates are kept, with their status, and warned of.

    Args:
        model: what is fitted.
        sample: one sample.
        estimator: it is run in full on each replicate, so a trimmed one trims again.
        replicates: how many.
        key: a JAX key or a seed; None is seed 0.
        resample: "parametric" simulates from the fit under the sample's own censoring, which is taken to be
            Type-II or progressive if all withdrawals are at failures. "cases" draws units with replacement.
        censoring: the plan to simulate under, where the sample alone does not show it. It may be just a name,
            "type-1", "type-2", "progressive" or "random", and the times or removals are then the sample's. Interval
            data always need it: "inspection" if the units shared their inspections, "one-shot", or a plan.

    Returns:
        `Replicates`, with the sample's own `fit` and the batch of `fits`.

    >>> jc.bootstrap(jc.Exponential(), jc.Sample([1, 2, 3, 6]), replicates=20).fits.theta.shape
    (20, 1)
    """
    return resampled(model, sample, estimator, replicates, key, resample, censoring)


def resampled(
    model: Model,
    sample: Sample,
    estimator: Estimator | None,
    replicates: int,
    key: Key | None,
    resample: str = "parametric",
    censoring: Censoring = None,
    statistic: Statistic | None = None,
) -> Replicates:
    """`bootstrap`, with a statistic of each replicate, whose argument is the sample's own theta."""
    one_of(resample, "resample", ("parametric", "cases"))
    base = successful_fit(model, sample, estimator)
    resampler = by_cases(sample) if resample == "cases" else from_model(base.law, sample, censoring)
    fits, values = refit(base.model, sample, estimator, resampler, replicates, key, statistic, base.theta)
    return Replicates(base, fits, resampler.description, values, resampler.notes)


def successful_fit(model: Model, sample: Sample, estimator: Estimator | None) -> Fit:
    if isinstance(sample, Sample) and sample.batch_shape:
        raise ValueError("resampling takes one sample, not a batch")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        base = fit(model, sample, estimator)
    if not base.ok:
        raise ValueError(f"the fit of the sample itself failed: {base.message}")
    return base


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
