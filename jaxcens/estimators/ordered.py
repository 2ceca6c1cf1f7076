"""What the estimators that are built on the ordered failures of one sample have in common."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..models.families import LocationScale, require_location_scale
from ..models.model import Model
from ..numerics.selection import argsort
from ..sampling.ranks import scheme_of
from ..sampling.sample import Sample
from .estimator import Estimator, require_no_covariates, require_right_censoring
from .units import Units


def require_location_only(estimator: Estimator, model: Model, sample: Sample) -> LocationScale:
    model = require_location_scale(model, estimator.name)
    if model.free_sigma:
        raise ValueError(f"{estimator.name} is for a location with sigma known: fix sigma, or use JamesType")
    require_no_covariates(estimator, model, sample, "JamesType")
    require_right_censoring(estimator, sample)
    return model


def require_scheme(estimator: Estimator, sample: Sample, instead: str) -> tuple[int, ...]:
    scheme = scheme_of(sample)
    if scheme is None:
        raise ValueError(
            f"{estimator.name} needs a complete, Type-II or progressive sample, and one scheme for a whole batch "
            f"(under a trace, build it with Sample.progressive): use {instead}"
        )
    return scheme


def failure_rows(units: Units, failures: int, leading: bool) -> Any:
    """The row of each failure, from the first to the last. `leading` is `Sample.in_order`."""
    if leading:
        return np.arange(failures)
    order = argsort(jnp.where(units.event & (units.count > 0), units.y, jnp.inf))
    return order[jnp.searchsorted(jnp.cumsum(units.count[order]), np.arange(failures) + 0.5)]


def follows(units: Units, removals: Array) -> Array:
    """Whether the sample has the scheme's numbers of units and failures."""
    failures = jnp.sum(units.count * units.event)
    return (failures == len(removals)) & (jnp.sum(units.count) == len(removals) + jnp.sum(removals))
