"""Ways to draw a new sample that is like a given one."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..models.model import Law
from ..numerics.batching import run
from ..numerics.checks import reject_rows
from ..numerics.pytree import pytree, replace, static
from ..numerics.random import split, uniforms, unit_exponentials
from ..sampling.censoring import Plan, Progressive, TypeII
from ..sampling.population import Population
from ..sampling.ranks import product_limit, risk_sets, scheme_of
from ..sampling.sample import Sample
from ..sampling.simulate import check_size, draw

MOST_UNITS = 10**7
_MOST_STRATA = 20
_STRATUM_GAP = 1000.0
"""More than any cumulative hazard of censoring plus any exponential draw."""


class Resampler:
    description: str

    def draw(self, key: Array) -> Sample:
        raise NotImplementedError


@pytree
class _Planned(Resampler):
    population: Population
    n: int = static()
    description: str = static()

    def draw(self, key: Array) -> Sample:
        return draw(key, self.population, self.n)


@pytree
class _Conditional(Resampler):
    """A censored unit keeps its censoring time. A failure draws one from the Kaplan-Meier estimate of the
    censoring law, given that it came no earlier than the failure (Davison and Hinkley's conditional scheme).
    """

    law: Law
    x: Any
    entry: Any
    limit: Any
    """Each unit's censoring time; NaN where it must be drawn."""
    table: Any
    """The censoring times, their cumulative hazards, and where each unit stands; None if no time is drawn."""
    description: str = static()

    def draw(self, key: Array) -> Sample:
        life_key, limit_key = split(key, 2)
        hazard, limit = unit_exponentials(life_key, len(self.limit)), self.limit
        if self.entry is not None:
            hazard -= self.law.logsf(self.entry, self.x)
        if self.table is not None:
            times, levels, reached = self.table
            drawn = times[jnp.searchsorted(levels, reached + unit_exponentials(limit_key, len(limit)))]
            limit = jnp.where(jnp.isnan(limit), drawn, limit)
        lifetimes = self.law.from_hazard(hazard, self.x)
        return Sample(jnp.minimum(lifetimes, limit), lifetimes <= limit, x=self.x, entry=self.entry)


@pytree
class _Cases(Resampler):
    sample: Sample
    row: Any
    """Of each unit."""

    description = "units drawn with replacement"

    def draw(self, key: Array) -> Sample:
        chosen = self.row[(uniforms(key, len(self.row)) * len(self.row)).astype(int)]
        return self.sample.with_count(jnp.zeros(self.sample.rows).at[chosen].add(1))


def unit_rows(sample: Sample) -> np.ndarray:
    """The row of each unit."""
    count = np.asarray(sample.count)
    reject_rows(count != np.round(count), "count", "must be a whole number to be resampled", count)
    if count.sum() > MOST_UNITS:
        raise ValueError(f"{count.sum():g} units are past the limit of {MOST_UNITS:,} for resampling: use a profile")
    return np.repeat(np.arange(sample.rows), count.astype(int))


def by_cases(sample: Sample) -> Resampler:
    return _Cases(replace(sample.with_count(None), names=()), unit_rows(sample))


def from_model(law: Law, sample: Sample, censoring: Plan | None = None) -> Resampler:
    """New lifetimes from a law, for the sample's own units and under its own censoring."""
    if sample.end is not None:
        raise ValueError(
            "the inspection times of interval-censored data cannot be inferred, so they cannot be simulated: "
            'use a bootstrap with resample="cases", or a profile'
        )
    units = sample.map(np.asarray).take(unit_rows(sample)).with_count(None)
    description = "the given censoring plan"
    if censoring is None:
        scheme = scheme_of(sample)
        if scheme is None:
            return _conditional(law, units)
        description = (
            "progressive censoring" if any(scheme[:-1]) else "Type-II censoring" if scheme[-1] else "no censoring"
        )
        if any(scheme):
            censoring = TypeII(len(scheme)) if sample.x is not None and not any(scheme[:-1]) else Progressive(scheme)
    elif sample.entry is not None:
        raise ValueError("a censoring plan cannot be combined with left truncation")
    population = Population(law, units.x, censoring=censoring)
    return _Planned(population, check_size(population, units.rows), description)


def _conditional(law: Law, units: Sample) -> Resampler:
    # Stress levels are often stopped at times of their own, so a few levels are kept apart.
    stratum = (
        np.zeros(units.rows, int) if units.x is None else np.unique(units.x, axis=0, return_inverse=True)[1].ravel()
    )
    if stratum.max() >= min(_MOST_STRATA, units.rows / 3):
        stratum = 0 * stratum
    times, levels, reached = [], [], np.empty(units.rows)
    for number in range(stratum.max() + 1):
        part = units.take(stratum == number)
        order, at_risk = risk_sets(part.time, part.event, part.count, part.entry)
        survival = product_limit(1.0 * ~part.event[order], np.maximum(at_risk, 1))[0]
        level = (2 * number + 1) * _STRATUM_GAP - np.log(np.maximum(survival, 1e-300))
        reached[np.flatnonzero(stratum == number)[order]] = level
        times += [part.time[order], [np.inf]]
        levels += [level, [(2 * number + 2) * _STRATUM_GAP]]
    table = np.concatenate(times), np.concatenate(levels), reached
    soonest, latest = (table[0][np.searchsorted(table[1], reached + reach)] for reach in (1e-9, 40))
    limit = np.where(units.event, np.where(soonest == latest, soonest, np.nan), units.time)
    if np.isnan(limit).any():
        return _Conditional(law, units.x, units.entry, limit, table, "random censoring like the sample's")
    return _Conditional(law, units.x, units.entry, limit, None, "fixed censoring times")


def example(resampler: Resampler) -> Sample:
    """One draw, for an estimator to prepare itself on."""
    return run(_first_draw, resampler)


def _first_draw(resampler: Resampler) -> Sample:
    return resampler.draw(jnp.zeros(2, jnp.uint32))
