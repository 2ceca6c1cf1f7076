"""The host layer of a fit: validate, pad, batch and warn."""

import functools
import warnings
from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

import jax
import numpy as np

from ..config import require_float64
from ..data.sample import Sample
from ..errors import FitWarning
from ..models.model import Model
from ..numerics.checks import reject_rows
from ..numerics.compiled.batching import padded_size, run, run_batch, to_host
from ..numerics.pytree import is_traced, replace
from ..numerics.types import Array, PyTree
from .diagnosis import why_it_failed
from .estimator import Estimator, make_ready
from .kernel import fit_one
from .mle import MLE
from .observations import faults, suited, unlabelled
from .result import Fit
from .status import Status, describe_failures


class _HasStatus(Protocol):
    @property
    def status(self) -> Array: ...


R = TypeVar("R", bound=_HasStatus)
T = TypeVar("T")


def fit(model: Model, sample: Sample, estimator: Estimator | None = None) -> Fit:
    """Fit a model to a sample, or to each sample of a batch. `jc.fit` adds the methods of an analysis."""
    model = checked_model(model, sample)
    fitted = fit_prepared(model, sample, prepared(model, sample, estimator))
    return replace(fitted, estimator=MLE() if estimator is None else estimator)


def fit_prepared(model: Model, sample: Sample, estimator: Estimator) -> Fit:
    results = apply(fit_one, model, estimator, sample, estimator.cost, estimator.takes_padding)
    kept, extras = without_padding((results.kept, results.extras), sample)
    fitted = Fit.of(model, estimator, sample, results._replace(kept=kept, extras=extras))
    fitted = replace(fitted, sample=sample)
    if notes := why_it_failed(model, estimator, sample, results.status):
        fitted = replace(fitted, notes=(*fitted.fixed_notes, *notes))
    warn_of_failures(results.status, 4, lambda: fitted.message)
    return fitted


def check_sample(sample: Sample) -> None:
    require_float64()
    if not isinstance(sample, Sample):
        hint = "; jc.from_frame reads a frame" * hasattr(sample, "dtypes")
        raise TypeError(f"sample must be a jc.Sample(time, event), got {type(sample).__name__}{hint}")


def checked_model(model: Model, sample: Sample) -> Model:
    """The model that `suited` makes of it for this sample."""
    if not isinstance(model, Model):
        raise TypeError(f"model must be a model such as jc.Weibull(), with its parentheses; got {model!r}")
    check_sample(sample)
    model = suited(model, sample)
    model.coef_names(sample.names)
    return model.for_columns(sample.names)


def prepared(model: Model, sample: Sample, estimator: Estimator | None) -> Estimator:
    model = checked_model(model, sample)
    if not (size := len(model.parameter_names(sample.names))):
        raise ValueError(f"every parameter of {model!r} is fixed, so there is nothing to estimate; of() gives its law")
    if sample.cluster is not None and not is_traced(sample) and (least := int(np.min(sample.n_clusters))) <= size:
        raise ValueError(
            f"the units of a sample are in {'one cluster' if least == 1 else f'only {least} clusters'}, but standard "
            f"errors need more clusters than the {size} parameter(s): leave out the clusters, or make them a covariate"
        )
    estimator = MLE() if estimator is None else estimator
    if not isinstance(estimator, Estimator):
        raise TypeError(f"estimator must be one such as jc.MLE(), with its parentheses; got {estimator!r}")
    ready = make_ready(estimator, model, sample)
    if not sample.batch_shape and not is_traced(model, sample, estimator):
        raise_for_faults(model, sample := to_host(sample))
        ready.check(model, sample)
    return ready


def apply(
    function: Callable[[Model, PyTree, Sample], R],
    model: Model,
    options: PyTree,
    sample: Sample,
    cost: Callable[[int], int],
    pad: bool = True,
    each: PyTree = None,
) -> R:
    """function(model, options, one sample) for each sample, on the tuned path. A single sample may be padded.

    If `each` is given, it has the batch's axes, and the options are then the pair of `options` and a sample's part.
    """
    batch, traced = sample.batch_shape, is_traced(sample)
    if not traced:
        sample = to_host(sample)
    if not batch:
        longer = sample.padded(padded_size(sample.rows)) if pad and not traced else sample
        options = options if each is None else (options, each)
        return run(function, model, options, unlabelled(longer), cost=model.work * cost(longer.rows))
    fields = sample.batched_fields()
    complete = not is_traced(sample.event) and sample.end is None and sample.event.all() and "time" in fields
    shared = _Shared(model, options, unlabelled(sample, [*fields, *["event"] * bool(complete)]))
    if complete:
        fields.pop("event", None)
    items = fields, jax.tree.map(lambda a: a.reshape(-1, *a.shape[len(batch) :]), each)
    results = run_batch(_calling(function), shared, items, model.work * cost(sample.rows), stay=True)
    # The kernel has already looked at every value, so valid batches need no second pass on the host.
    if not is_traced(results) and (results.status == Status.INVALID_DATA).any():
        raise_for_faults(model, sample, unchecked=True)
    return jax.tree.map(lambda a: a.reshape(batch + a.shape[1:]), results)


def without_padding(results: T, sample: Sample) -> T:
    """Whatever has an entry for each row loses those of the rows that `apply` added."""
    if not jax.tree.leaves(results) or sample.batch_shape or is_traced(sample):
        return results
    return shortened(results, padded_size(sample.rows), sample.rows)


def shortened(results: T, padded: int, rows: int) -> T:
    """The results, with the first `rows` entries of each array that has one for each of the `padded` rows."""
    return jax.tree.map(lambda a: to_host(a)[:rows] if a.shape[:1] == (padded,) else a, results)


def warn_of_failures(status: Array, stacklevel: int = 3, message: Callable[[], str] | None = None) -> None:
    if is_traced(status) or not (status := to_host(status)).any():
        return
    why = message() if message else describe_failures(status) if status.ndim else Status(int(status)).message
    warnings.warn(why if status.ndim else "the fit failed: " + why, FitWarning, stacklevel=stacklevel)


def raise_for_faults(model: Model, sample: Sample, unchecked: bool = False) -> None:
    """A sample that was made under a trace, as a simulated one is, may be `unchecked` for the faults of any model."""
    sample = to_host(sample)
    for fault in (*(sample.faults() if unchecked else ()), *faults(model, sample)):
        reject_rows(*fault)


class _Shared(NamedTuple):
    model: Model
    options: PyTree
    sample: Sample
    """The sample, with only the fields that the whole batch shares."""


@functools.cache
def _calling(function: Callable[[Model, PyTree, Sample], R]) -> Callable[[_Shared, PyTree], R]:
    def kernel(shared: _Shared, item: tuple[dict[str, Array], PyTree]) -> R:
        sample, options = replace(shared.sample, **item[0]), shared.options
        if sample.event is None:  # left out because all failed, which is then known while compiling
            sample = replace(sample, event=np.ones(sample.rows, bool))
        return function(shared.model, options if item[1] is None else (options, item[1]), sample)

    return kernel
