"""Fit samples of very different sizes, in memory that grows with their rows and not with the largest of them."""

from collections.abc import Iterator, Sequence

import jax
import numpy as np

from ..data.sample import Sample
from ..models.model import Model
from ..numerics.checks import RowError
from ..numerics.pytree import replace
from .estimator import Estimator
from .fit import fit, shortened
from .result import RESULTS, Fit

_MOST_PADDING, _FEW_ROWS = 4, 1 << 18
"""A batch has at most so many times the rows of its samples, unless it has few anyway. Each batch compiles anew."""


def fit_apart(model: Model, samples: Sequence[Sample], estimator: Estimator | None) -> list[Fit]:
    """The fit of each sample, from batches of samples of similar sizes."""
    fits: dict[int, Fit] = {}
    for numbers in _of_similar_sizes(np.array([sample.rows for sample in samples])):
        own = [samples[k] for k in numbers]
        try:
            fits |= dict(zip(numbers, separated(fit(model, Sample.stack(own), estimator), own)))
        except RowError as error:
            k = numbers[error.batch[0] if error.batch else 0]
            raise RowError(f"group {k}, row {error.row}: {error.cause}", error.row, error.cause, (k,)) from None
    return [fits[k] for k in range(len(samples))]


def _of_similar_sizes(sizes: np.ndarray) -> Iterator[list[int]]:
    rest = np.argsort(-sizes, kind="stable")
    while len(rest):
        padded = sizes[rest[0]] * np.arange(1, len(rest) + 1)
        taken = np.count_nonzero(padded <= np.maximum(_MOST_PADDING * np.cumsum(sizes[rest]), _FEW_ROWS))
        yield sorted(rest[:taken].tolist())
        rest = rest[taken:]


def separated(batch: Fit, samples: Sequence[Sample]) -> list[Fit]:
    """The fits of a batch, each with its own sample and without the rows that padded it."""
    padded = batch.fitted_to()[0].rows
    batch = replace(batch, sample=None, **jax.tree.map(np.asarray, {name: getattr(batch, name) for name in RESULTS}))

    def own(fitted: Fit, sample: Sample) -> Fit:
        kept, extras = shortened((fitted.kept, fitted.extras), padded, sample.rows)
        return replace(fitted, sample=sample, kept=kept, extras=extras)

    return [own(batch[k], sample) for k, sample in enumerate(samples)]


def together(fits: Sequence[Fit]) -> Fit:
    """Single fits as one batch. It lacks the samples, and the results that have an entry for each row."""
    results = {name: [getattr(one, name) for one in fits] for name in RESULTS if name not in ("kept", "extras")}
    results["cautions"] = [0 if bits is None else bits for bits in results["cautions"]]
    stacked = {name: jax.tree.map(lambda *a: np.stack(a), *values) for name, values in results.items()}
    notes = tuple(dict.fromkeys(note for one in fits for note in one.fixed_notes))
    return replace(fits[0], **stacked, kept=None, extras=None, sample=None, notes=notes)
