"""The log-likelihood of a sample at given parameters, or at a given location for each unit."""

import functools
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np

from ..data.sample import Sample
from ..models.model import Law, Model, Parts
from ..numerics.checks import as_floats
from ..numerics.compiled.batching import Kernel, run, run_batch
from ..numerics.pytree import is_traced, replace
from ..numerics.types import Array, ArrayLike, PyTree
from .fit import check_sample, checked_model, raise_for_faults
from .kernel import is_invalid
from .observations import Units, unlabelled

OfSample = Callable[[Law, PyTree, Sample], Array]
"""A function of one law, some options and one sample."""


def loglik(
    law: Law | Model,
    sample: Sample,
    coef: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    *,
    location: ArrayLike | None = None,
    **shapes: ArrayLike,
) -> Array:
    """The log-likelihood of a sample, or of each in a batch, differentiable in everything.

    It is the density of the times themselves, as in R's survreg, without the combinatorial constant of an ordered
    sample. Call it with a law, with a model and its coefficients, or with a model and a location for each row.

    Args:
        law: a law, or a model.
        sample: one sample, or a batch.
        coef: the model's coefficients.
        sigma: if the model leaves it free. With `location`, it too may differ from row to row.
        location: of g(T) for each row, as a neural network gives it. It takes the place of the link and the covariates.
        **shapes: the model's shape parameters, if it has any.

    Returns:
        One value for each sample. Under a trace it is NaN for invalid data.

    >>> sample = jc.Sample([1.0, 4.0], [1, 0])
    >>> float(jc.loglik(jc.Exponential(), sample, coef=[0.0]))
    -5.0
    >>> round(float(jc.loglik(jc.Exponential(), sample, location=np.log([1, 2]))), 12)
    -3.0
    """
    law, sample = law_and_sample(law, sample, coef, sigma, location, shapes)
    return evaluate(_loglik, law, None, sample)


def law_and_sample(
    law: Law | Model,
    sample: Sample,
    coef: ArrayLike | None,
    sigma: ArrayLike | None,
    location: ArrayLike | None,
    shapes: Mapping[str, ArrayLike],
) -> tuple[Law, Sample]:
    """The arguments of `loglik` in one form. Per-unit locations and sigmas become the sample's covariates."""
    if isinstance(law, Law):
        if any(part is not None for part in (coef, sigma, location)) or shapes:
            raise ValueError("give either a law, or a model with its coef and sigma")
    elif not isinstance(law, Model):
        raise TypeError(f"expected a law, or a model such as jc.Weibull(), with its parentheses; got {law!r}")
    elif (coef is None) == (location is None):
        raise ValueError("give either a law, or a model with its coef and sigma, or with a location for each row")
    elif coef is not None:
        law = law.at(coef, sigma, **shapes)
    else:
        assert location is not None
        check_sample(sample)
        own_sigma = None if sigma is None else _for_each_row(sigma, "sigma", sample)
        law, x = law.per_unit(_for_each_row(location, "location", sample), own_sigma, shapes)
        if sample.offset is not None:
            raise ValueError("give a location for each row or an offset, not both: add the offset to the locations")
        sample = replace(sample, x=x, names=("location", "sigma", *shapes)[: x.shape[-1]])
    if sample.x_sigma is not None and "x_sigma" not in law.model.further_columns:
        raise ValueError("the sample has x_sigma, so the law must be one of a VaryingSigma model")
    return replace(law, model=checked_model(law.model, sample)), sample


def _for_each_row(given: ArrayLike, name: str, sample: Sample) -> Array:
    values = as_floats(given, name)
    if values.shape[-1:] != (sample.rows,) and (values.ndim or name == "location"):
        raise ValueError(f"{name} needs one value for each of the {sample.rows} rows, but has shape {values.shape}")
    return values


def row_logliks(law: Law, units: Units) -> Array:
    """The log-likelihood of g(T) for one unit in each row. It stays finite where the count is 0."""
    return units.guarded(lambda law, units: units.loglik(law.distribution(units.x)), law, units.count)


def _loglik(law: Law, _: None, sample: Sample) -> Array:
    units = Units.of(law.model, sample)
    rows = row_logliks(law, units) + units.log_jacobian(law.model)
    return jnp.where(is_invalid(law.model, sample), jnp.nan, jnp.sum(units.count * rows))


def evaluate(function: OfSample, law: Law, options: PyTree, sample: Sample) -> Array:
    """function(law, options, one sample), over the batch axes of the law and the sample together."""
    names = law.model.coef_names(sample.names)
    if len(names) != law.coef.shape[-1]:
        raise ValueError(f"coef must have {len(names)} entries ({', '.join(names)}), got {law.coef.shape[-1]}")
    if not is_traced(sample):
        raise_for_faults(law.model, sample)
    batch = np.broadcast_shapes(law.batch_shape, sample.batch_shape)
    if not batch:
        return run(function, law, options, unlabelled(sample), cost=sample.rows)
    fields = replace(sample, time=jnp.broadcast_to(sample.time, (*batch, sample.rows))).batched_fields()
    parts = jax.tree.map(lambda a: a.reshape(-1, *a.shape[len(batch) :]), law.broadcast(batch))
    shared = (replace(law, **dict.fromkeys(parts._fields)), options, unlabelled(sample, fields))
    return jnp.asarray(run_batch(_calling(function), shared, (parts, fields), sample.rows, stay=True)).reshape(batch)


@functools.cache
def _calling(function: OfSample) -> Kernel:
    def kernel(shared: tuple[Law, PyTree, Sample], item: tuple[Parts, dict[str, Array]]) -> Array:
        (law, options, sample), (parts, fields) = shared, item
        return function(replace(law, **parts._asdict()), options, replace(sample, **fields))

    return kernel
