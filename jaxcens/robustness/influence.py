"""How much single units move an estimate on a given sample."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..data import kinds
from ..data.sample import Sample, unit_weight
from ..fitting.estimator import Estimator
from ..fitting.fit import apply, checked_model, fit, fit_prepared, prepared, warn_of_failures, without_padding
from ..fitting.kernel import fit_one
from ..fitting.result import Fit
from ..fitting.status import Status
from ..models.model import Model
from ..numerics.checks import as_floats, namespace
from ..numerics.pytree import replace
from ..numerics.types import Array, ArrayLike


def empirical_influence(model: Model, sample: Sample, estimator: Estimator | None = None) -> Array:
    """The derivative of `fit.theta` with respect to each row's count.

    For the MLE this is survreg's dfbeta. For an estimator that trims or flags units it is the derivative
    with the kept set held fixed, so its squares add up to less than the variance: use `fit.cov` for that.

    Args:
        model: what is fitted.
        sample: the data.
        estimator: None is the MLE. For one that rests on ranks, such as `BLUE`, use `sensitivity_curve` instead.

    Returns:
        An array of shape (rows, parameters), after any batch axes.

    >>> jc.empirical_influence(jc.Exponential(), jc.Sample([1, 3])).round(6).tolist()  # (time / mean - 1) / n
    [[-0.25], [0.25]]
    """
    return _slopes(checked_model(model, sample), sample, estimator, None)


def influence_on(fitted: Fit) -> Array:
    """`empirical_influence` for a fit that has been made. The MLE of one sample is not sought again."""
    return _slopes(fitted.model, *fitted.fitted_to(), fitted.exact_maximum())


def _slopes(model: Model, sample: Sample, estimator: Estimator | None, known: Array | None) -> Array:
    estimator = prepared(model, sample, estimator)
    if not estimator.smooth_in_counts:
        raise ValueError(
            f"{estimator.name} rests on ranks or ignores the counts, and has no such derivative: use sensitivity_curve"
        )
    results = apply(_influence, model, (estimator, known), sample, estimator.cost, estimator.takes_padding)
    warn_of_failures(results.status)
    return jax.device_put(without_padding(results.slopes, sample))


class _Influence(NamedTuple):
    slopes: Array
    status: Array


def _influence(model: Model, options: tuple[Estimator, Array | None], sample: Sample) -> _Influence:
    def estimate(count: Array) -> tuple[Array, Array]:
        results = fit_one(model, options[0], sample.with_count(count), options[1], with_extras=False)
        return results.theta, results.status

    slopes, status = jax.jacrev(estimate, has_aux=True)(jnp.asarray(sample.count))
    return _Influence(jnp.where(status == Status.OK, slopes.T, jnp.nan), status)


def in_standard_errors(change: Array, cov: Array) -> np.ndarray:
    """The most that a change in the parameters moves any linear function of them, in its standard errors."""
    change, cov = np.asarray(change), np.asarray(cov)
    se = np.sqrt(np.diag(cov))
    se = np.where(se > 0, se, np.inf)
    return np.sqrt(np.einsum("...i,ij,...j", change / se, np.linalg.pinv(cov / np.outer(se, se)), change / se))


def sensitivity_curve(
    model: Model,
    sample: Sample,
    estimator: Estimator | None,
    time: ArrayLike,
    x: ArrayLike | None = None,
    event: ArrayLike = True,
) -> Array:
    """(n + 1) times the change in `fit.theta` from adding one unit.

    Each point is a refit with the new unit at `time`, and all of them run as one batch.

    Args:
        model: what is fitted.
        sample: one sample.
        estimator: None is the MLE.
        time: of the added unit, one for each point of the curve.
        x: its covariates, if the sample has any: one row for all points, or one for each.
        event: whether it failed at that time or was censored: one value for all points, or one for each.

    Returns:
        An array of shape (points, parameters).

    >>> curve = jc.sensitivity_curve(jc.Exponential(), jc.Sample([1, 3]), None, [5, 8])
    >>> np.asarray(curve).round(3).tolist()  # the mean goes from 2 to 3 or 4, so 3 log(3/2) and 3 log 2
    [[1.216], [2.079]]
    """
    if sample.batch_shape:
        raise ValueError("sensitivity_curve takes one sample, not a batch")
    kinds.require(kinds.ANY_CENSORING, sample, "sensitivity_curve", "use empirical_influence")
    ready = prepared(model := checked_model(model, sample), sample, estimator)
    base = fit_prepared(model, sample, ready)
    time = as_floats(time, "time").reshape(-1, 1)
    x = base.law.rows(x)
    if x is not None:
        x = namespace(x).broadcast_to(x, (len(time), x.shape[-1]))[:, None]
    event = namespace(event).broadcast_to(event, (len(time),))[:, None]
    entry = None if sample.entry is None else np.full(1, -np.inf)
    unit = unit_weight(sample.count * (sample.upper < np.inf))
    added = Sample(time, event, unit * np.ones(1), x, entry)
    added = added if sample.end is None else replace(added, end=added.upper)
    xp, old, new = namespace(sample, added), sample.with_count(sample.count).fields(), added.fields()

    def joined(name: str) -> Array:
        axes = 2 if name == "x" else 1
        parts = [xp.broadcast_to(part[name], (len(time), *part[name].shape[-axes:])) for part in (old, new)]
        return xp.concatenate(parts, 1)

    larger = replace(added, **{name: joined(name) for name in old}, names=sample.names)
    # For an estimator that is built on a scheme, each place among the failures makes a different one.
    ranked = not ready.smooth_in_counts and sample.n_censored
    place = np.searchsorted(np.sort(sample.time[sample.event]), time[:, 0]) if ranked else np.zeros(len(time))
    theta = jnp.zeros((len(time), len(base.theta)))
    for points in (np.flatnonzero(place == one) for one in np.unique(place)):
        theta = theta.at[points].set(fit(model, larger[points], estimator).theta)
    return (sample.n / unit + 1) * (theta - base.theta)
