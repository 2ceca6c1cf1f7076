"""What the estimators that are built on the ordered failures of one sample have in common."""

import jax.numpy as jnp
import numpy as np

from ...data import kinds
from ...data.risk_sets import assumed_scheme, scheme_of
from ...data.sample import Sample
from ...fitting.estimator import Equivariant, Estimator, require_no_covariates
from ...fitting.observations import Units
from ...fitting.problems.residual import ResidualProblem
from ...models.families import LocationScale, require_location_scale
from ...models.model import Model
from ...notes import FIX_SIGMA, Note, estimators
from ...numerics.selection import argsort
from ...numerics.types import Array


class OnRanks(Equivariant[ResidualProblem]):
    """The base of the estimators that are built on ordered failures. The state says which rows make the estimate."""

    accepts = kinds.RIGHT_CENSORING
    smooth_in_counts = False


def require_location_only(estimator: Estimator, model: Model, sample: Sample) -> LocationScale:
    """The model, if it is location-scale with sigma known and there are no covariates; otherwise an error."""
    model, james = require_location_scale(model, estimator.name), estimators("JamesType")
    if model.free_sigma:
        raise ValueError(f"{estimator.name} is for a location with sigma known: " + FIX_SIGMA + ", or use " + james)
    require_no_covariates(estimator, model, sample, james)
    return model


def require_scheme(estimator: Estimator, sample: Sample, instead: str) -> tuple[int, ...]:
    """The removals of the sample's scheme; if it has none, an error that suggests the estimator `instead`."""
    scheme = scheme_of(sample)
    if scheme is None:
        raise ValueError(
            f"{estimator.name} needs a complete, Type-II or progressive sample, and one scheme for a whole batch "
            "(under a trace, build it with Sample.progressive): use " + estimators(instead)
        )
    return scheme


def failure_rows(units: Units, failures: int, leading: bool) -> Array:
    """The row of each failure, from the first to the last. `leading` is `Sample.in_order`."""
    if leading:
        return np.arange(failures)
    order = argsort(jnp.where(units.event & (units.count > 0), units.y, jnp.inf))
    return order[jnp.searchsorted(jnp.cumsum(units.count[order]), np.arange(failures) + 0.5)]


def matches_scheme(units: Units, removals: Array, leading: bool) -> Array:
    """Whether the sample has the scheme's failures, and its withdrawals at them. `leading` is `Sample.in_order`."""
    failed, censored = units.count * units.event, units.count * ~units.event
    totals = (jnp.sum(failed) == len(removals)) & (jnp.sum(censored) == jnp.sum(removals))
    if leading:
        return totals
    order = argsort(units.y)
    y, gone, planned = units.y[order], jnp.cumsum(censored[order]), jnp.append(0, jnp.cumsum(removals))
    # At the end of each run of equal times, as many must have been withdrawn as the failures so far call for.
    due = planned[jnp.minimum(jnp.cumsum(failed[order]).astype(int), len(removals))]
    return totals & jnp.all((gone == due) | jnp.append(y[1:] == y[:-1], False))


def scheme_notes(sample: Sample) -> tuple[str, ...]:
    """A note that the scheme was assumed from the data, if it was."""
    assumed = assumed_scheme(sample)
    remedy = "if the test was stopped by the clock, use another estimator"
    return () if assumed is None else (Note("assumed_plan", f"{assumed};", remedy),)
