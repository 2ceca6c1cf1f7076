"""Draw a fleet in which few units fail, at a cost that grows with its failures and not with its units."""

import jax
import jax.numpy as jnp
import numpy as np

from ...data import kinds
from ...data.sample import Sample
from ...models.model import Law
from ...numerics.compiled.batching import run
from ...numerics.pytree import pytree, replace, static
from ...numerics.random import split, unit_exponentials
from ...numerics.types import Array
from ...simulation.draw import fates_of
from ..resampling import Resampler, canonical, strata
from .pooling import Pools

_MAX_FAILED_SHARE = 0.2
"""The largest share of failed units that is allowed. With more, their assignment to cohorts matters too much."""


@pytree
class Cohorts(Resampler):
    """A resampler that draws a fleet's failures from one Poisson process, on the scale of cumulative hazard.

    Each unit has a segment of the line, as long as the hazard that it accumulates under observation. The first point in
    a segment is that unit's failure, and its position in the segment gives the age.
    """

    law: Law
    cohorts: Sample
    """The fleet with every unit as a survivor, at the age up to which it is observed."""
    begun: Array
    """The cumulative hazard at which each cohort comes under observation."""
    exposure: Array
    """The hazard that one unit of each cohort accumulates under observation."""
    points: int = static()

    description = "the fleet's own cohorts"

    def draw(self, key: Array) -> Sample:
        (life_key, cause_key), cohorts = split(key, 2), jax.tree.map(jnp.asarray, self.cohorts)
        exposure, ends = jnp.asarray(self.exposure), jnp.cumsum(self.exposure * cohorts.count)
        point = jnp.cumsum(unit_exponentials(life_key, self.points))
        cohort = jnp.minimum(jnp.searchsorted(ends, point), cohorts.rows - 1)
        unit, hazard = jnp.divmod(point - jnp.append(0, ends)[cohort], exposure[cohort])
        first = (jnp.diff(cohort, prepend=-1) != 0) | (jnp.diff(unit, prepend=-1) != 0)
        failed = 1.0 * (first & (point < ends[-1]))
        hit = cohorts.take(cohort)
        fates = fates_of(self.law, jnp.asarray(self.begun)[cohort] + hazard, hit.covariates(self.law.model), cause_key)
        failures = replace(hit, time=fates.lifetime, event=~hit.event, weights=failed, cause=fates.cause)
        survivors = cohorts.with_count(jnp.maximum(cohorts.count.at[cohort].add(-failed), 0))
        return jax.tree.map(lambda *parts: jnp.concatenate(parts), failures, survivors)


def as_cohorts(law: Law, sample: Sample) -> Cohorts | None:
    """The sample as a `Cohorts` resampler, or None unless it is a fleet with few failures.

    Each failed unit is assigned to the youngest cohort of survivors that is at least as old as it was.
    """
    if not kinds.covers(kinds.SIMULABLE, sample) or sample.n_failed > _MAX_FAILED_SHARE * sample.n:
        return None
    sample = canonical(sample)
    if np.any(sample.count % 1):
        return None
    level, age = strata(sample.covariates(law.model), sample.rows), np.array(sample.time)
    for here in level == np.arange(level.max() + 1)[:, None]:
        ages = np.append(np.unique(age[here & ~sample.event]), age[here].max())
        age[here] = ages[np.searchsorted(ages[:-1], age[here])]
    cause = None if sample.cause is None else 0 * sample.cause
    cohorts = canonical(replace(sample, time=age, event=np.zeros(sample.rows, bool), cause=cause, names=()))
    begun, exposure = _hazards(law, cohorts)
    if (pools := Pools.of(cohorts, exposure, begun)) is not None:
        begun, exposure = _hazards(law, cohorts := pools.pooled(cohorts))
    if not 0 < (total := cohorts.count @ exposure) < sample.n:
        return None
    rows, points = np.flatnonzero(exposure > 0), total + 7 * np.sqrt(total) + 8
    step = 2 ** max(int(np.log2(points)) - 2, 4)  # so that fleets of about one size share a program
    return Cohorts(law, cohorts.take(rows), begun[rows], exposure[rows], int(np.ceil(points / step) * step))


def _hazards(law: Law, cohorts: Sample) -> tuple[np.ndarray, np.ndarray]:
    """The cumulative hazard at which each cohort comes under observation, and that which it accumulates from then."""
    begun, ended = map(
        np.asarray, run(_cumulative_hazards, law.model.law(np.asarray(law.theta)), cohorts, cost=cohorts.rows)
    )
    return begun, ended - begun


def _cumulative_hazards(law: Law, cohorts: Sample) -> tuple[Array, Array]:
    x = cohorts.covariates(law.model)
    begun = jnp.zeros(cohorts.rows) if cohorts.entry is None else -law.logsf(cohorts.entry, x)
    return begun, -law.logsf(cohorts.time, x)
