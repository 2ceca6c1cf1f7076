"""Ways to draw a new sample that is like a given one."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from ..data import kinds
from ..data.risk_sets import assumed_scheme, product_limit, risk_sets, scheme_of, typical_draw
from ..data.sample import RedrawnClusters, Sample
from ..fitting.result import Fit
from ..models.model import Law
from ..notes import Argument, Note
from ..numerics.checks import one_of, reject_rows
from ..numerics.compiled.batching import run
from ..numerics.limits import TINY
from ..numerics.pytree import is_traced, pytree, replace, static
from ..numerics.random import fold_in, key_data, split, uniforms, unit_exponentials
from ..numerics.types import Array
from ..simulation.draw import check_size, draw, fates_of
from ..simulation.plans.base import Plan
from ..simulation.plans.by_level import as_plan
from ..simulation.plans.progressive import Progressive
from ..simulation.plans.stopping import TypeII
from ..simulation.population import Population

Censoring = Plan | str | Sequence[Plan | None] | None
"""A plan, or one for each stress level; or the name of a kind of plan, whose details are then read from the sample."""
INSPECTING = ("inspection", "one-shot")
PLAN_NAMES = ("type-1", "type-2", "progressive", "random", *INSPECTING)
MOST_UNITS = 10**7
_BY_CASES = "for confidence limits you can use a bootstrap with " + Argument("resample", "cases")
MOST_STRATA = 20
_OUTCOMES = ("time", "event", "end", "cause")
"""The fields of a sample that are drawn anew."""
_DRAWS = (1e-9, 40)
"""The least and the greatest exponential draw that can occur in practice."""
_STRATUM_GAP = 1000.0
"""More than any cumulative hazard of censoring plus any exponential draw."""


class Resampler(ABC):
    description: str
    notes: tuple[Note, ...] = ()
    """What had to be assumed."""

    @property
    def censors(self) -> bool:
        """Whether a draw can have censored units."""
        return True

    @abstractmethod
    def draw(self, key: Array) -> Sample:
        """One new sample."""

    def at(self, law: Law) -> Self:
        """The resampler for a fit that has this law. Only one that several samples share has to change."""
        return self


@pytree
class Planned(Resampler):
    population: Population
    n: int = static()
    description: str = static()
    notes: tuple[Note, ...] = static(default=())

    @property
    def censors(self) -> bool:
        return self.population.censoring is not None

    def draw(self, key: Array) -> Sample:
        return draw(key, self.population, self.n)

    def at(self, law: Law) -> Self:
        return replace(self, population=replace(self.population, law=law))


class _CensoringTable(NamedTuple):
    times: np.ndarray
    hazards: np.ndarray
    """The cumulative hazard of censoring at each, with the strata set apart by gaps."""
    reached: np.ndarray
    """The cumulative hazard of censoring at each unit's own time."""


@pytree
class _Conditional(Resampler):
    """A censored unit keeps its censoring time. A failure draws one from the Kaplan-Meier estimate of the
    censoring law, given that it came no earlier than the failure (Davison and Hinkley's conditional scheme).
    """

    law: Law
    x: Array | None
    entry: Array | None
    limit: Array
    """Each unit's censoring time; NaN where it must be drawn."""
    table: _CensoringTable | None
    """None if no time is drawn."""
    last: Array
    """The sample's last time, at which a unit that would never fail or leave is censored."""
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
        fates = fates_of(self.law, hazard, self.x, fold_in(life_key, np.uint32(1)))
        limit = jnp.where(jnp.minimum(fates.lifetime, limit) < jnp.inf, limit, self.last)
        failed, fields = fates.lifetime <= limit, self.law.model.split_covariates(self.x)
        time = jnp.minimum(fates.lifetime, limit)
        return Sample(time, failed, **fields, entry=self.entry, cause=fates.seen_cause(failed))


@pytree
class _Inspected(Resampler):
    """Each failure is moved into its interval between inspections, and nobody is watched beyond the last."""

    watched: Resampler
    schedules: Array
    """One in each row, padded with its last time."""
    schedule: Array
    """The number of each unit's."""
    description: str = static()

    def draw(self, key: Array) -> Sample:
        exact, times = self.watched.draw(key), jnp.asarray(self.schedules)[self.schedule]
        upper = jnp.min(jnp.where(exact.event[:, None] & (times >= exact.time[:, None]), times, jnp.inf), 1)
        passed = jnp.where(exact.event[:, None], times < exact.time[:, None], times <= exact.time[:, None])
        cause = None if exact.cause is None else jnp.where(upper < jnp.inf, exact.cause, 0)
        lower = jnp.max(jnp.where(passed, times, -jnp.inf), 1)
        return replace(exact, time=lower, end=upper, event=np.zeros(exact.rows, bool), cause=cause)


@pytree
class _Cases(Resampler):
    sample: Sample
    row: Array
    """The row that each unit belongs to."""

    description = "units drawn with replacement"

    @property
    def censors(self) -> bool:
        return not np.all(self.sample.event)

    def draw(self, key: Array) -> Sample:
        chosen = self.row[(uniforms(key, len(self.row)) * len(self.row)).astype(int)]
        return self.sample.with_count(jnp.zeros(self.sample.rows).at[chosen].add(1))


@pytree
class _Clusters(_Cases):
    """Here `row` is the number of each row's cluster."""

    clusters: int = static()

    description = "whole clusters drawn with replacement"

    def draw(self, key: Array) -> Sample:
        chosen = (uniforms(key, self.clusters) * self.clusters).astype(int)
        copies = jnp.zeros(self.clusters).at[chosen].add(1)[self.row]
        return RedrawnClusters.of(self.sample, copies)


def canonical(sample: Sample) -> Sample:
    """The same units, with equal rows merged and all in order, so that no draw depends on how they were listed."""
    sample = sample.map(np.asarray)
    sample = sample.take(np.flatnonzero(sample.count))
    others = [field for name, field in sample.fields().items() if name not in ("time", "event", "weights", "x")]
    keys = np.column_stack([*([] if sample.x is None else sample.x.T), sample.time, ~sample.event, *others])
    order = np.lexsort(keys.T[::-1])
    first = np.flatnonzero(np.append(True, np.any(keys[order][1:] != keys[order][:-1], 1)))
    return sample.take(order[first]).with_count(np.add.reduceat(sample.count[order], first))


def unit_rows(sample: Sample) -> np.ndarray:
    """The row of each unit."""
    return np.repeat(np.arange(sample.rows), sample.count.astype(int))


def countable(sample: Sample) -> Sample:
    count = np.asarray(sample.count)
    reject_rows(count != np.round(count), "count", "must be a whole number to be resampled", count)
    if count.sum() > MOST_UNITS:
        raise ValueError(f"{count.sum():g} units are past the limit of {MOST_UNITS:,} for resampling: use a profile")
    return canonical(sample)


def by_cases(sample: Sample) -> Resampler:
    if sample.cluster is not None:
        sample = replace(canonical(sample), names=())
        # Number the clusters by their first rows, so that no draw depends on their labels.
        _, first, cluster = np.unique(np.asarray(sample.cluster), return_index=True, return_inverse=True)
        return _Clusters(sample, np.argsort(np.argsort(first))[cluster], len(first))
    sample = countable(sample)
    return _Cases(replace(sample.with_count(None), names=()), unit_rows(sample))


def from_model(law: Law, sample: Sample, censoring: Censoring = None) -> Resampler:
    """New lifetimes from a law, for the sample's own units and under its own censoring."""
    kinds.require(kinds.ANY_CENSORING | kinds.OF_MODEL, sample, "simulating from the fit", _BY_CASES)
    if (censoring := as_plan(censoring)) in INSPECTING:
        return _inspected(law, countable(sample), censoring == "one-shot")
    if sample.end is not None and not isinstance(censoring, Plan):
        raise ValueError(
            "the inspection times of interval-censored data cannot be inferred, so they cannot be simulated. Say "
            + Argument("censoring", "inspection")
            + ' if the units shared their inspections, or "one-shot" if each had only one, or give the plan; '
            + _BY_CASES
            + ", or a profile"
        )
    # A plan may give each unit or each stress level a time of its own, and then the user's order must stand.
    merged, own_order = (
        countable(sample),
        isinstance(censoring, Plan) and (bool(censoring.parts) or any(map(np.ndim, jax.tree.leaves(censoring)))),
    )
    units = sample.map(np.asarray) if own_order else merged
    units = units.take(unit_rows(units)).with_count(None)
    if isinstance(censoring, Plan):
        if sample.entry is not None:
            raise ValueError("a censoring plan cannot be combined with left truncation")
        population = _by_level(law, units, censoring)
        n = check_size(population, units.rows)
        if sample.end is not None and run(_one_draw, Planned(population, n, ""), key_data(0)).end is None:
            raise ValueError("the sample is interval censored, but the plan sees each failure: use jc.Inspections")
        doubt = _disagreement(population, units)
        return Planned(
            population, n, "the given censoring plan", () if doubt is None else (Note("plan_disagrees", doubt),)
        )
    if (scheme := stated_scheme(sample, censoring)) is None:
        conditional = _conditional(law, units)
        if censoring == "type-1" and conditional.table is not None:
            raise ValueError(
                "the sample is not of Type I: some survivors left before the last failure of their stress level. "
                + "Say "
                + Argument("censoring", "random")
                + " instead"
            )
        return conditional if censoring else replace(conditional, notes=_stopped_at_failures(law, units))
    if not any(scheme):
        return Planned(Population(law, units.x), units.rows, "no censoring")
    progressive, notes = any(scheme[:-1]), scheme_caution(sample, censoring)
    plan = Progressive(scheme) if progressive or sample.x is None else TypeII(len(scheme))
    description = f"{'progressive' if progressive else 'Type-II'} censoring{' (assumed)' * bool(notes)}"
    return Planned(Population(law, units.x, censoring=plan), units.rows, description, notes)


def shares_design(batch: Sample) -> bool:
    """Whether all samples of a batch have as many units, with the same covariates in the same rows."""
    fields = {name: value for name, value in batch.batched_fields().items() if name not in _OUTCOMES}
    if batch.x is None and "weights" in fields:
        fields["weights"] = fields["weights"].sum(-1)
    return not is_traced(fields) and all(np.all(np.asarray(value) == np.asarray(value)[0]) for value in fields.values())


def common_resampler(fits: Fit, censoring: Censoring) -> Resampler | None:
    """One resampler that `at` suits to each fit, if they share a design and a known plan. The times may be traced."""
    sample = fits.fitted_to()[0]
    is_known = bool(sample.removals) and censoring in (None, "progressive", "type-2")
    design = {name: value for name, value in sample.fields().items() if name not in _OUTCOMES}
    if is_traced(design) or not shares_design(sample) or not (isinstance(censoring, Plan) or is_known):
        return None
    # The outcomes play no part under a known plan, so any will do.
    outcomes = {"time": np.ones(sample.rows), "event": np.ones(sample.rows, bool), "end": None, "cause": None}
    one = replace(sample, **outcomes).map(np.asarray)
    one = one[(0,) * len(one.batch_shape)] if one.batch_shape else one
    law = fits.model.law(np.ones(fits.cov.shape[-1]) / 2)
    found = from_model(law, replace(one, end=None if sample.end is None else one.time), censoring)
    return replace(found, notes=()) if isinstance(found, Planned) else None


def _inspected(law: Law, sample: Sample, once: bool) -> Resampler:
    """The inspections of a stress level are all the times at which any of its units was seen."""
    units = sample.take(unit_rows(sample)).with_count(None)
    if units.event.any() or units.entry is not None:
        raise ValueError("the sample has exact failures or late entries, so it is not one of inspections alone")
    x, failed = units.covariates(law.model), units.upper < np.inf
    seen = np.where(failed, units.upper, units.lower)
    lower = np.where(units.lower > (0 if law.model.log_time else -np.inf), units.lower, -np.inf)
    if once:
        if np.any(failed & (lower > -np.inf)):
            raise ValueError(
                "some units were inspected more than once, so the data are not one-shot: say "
                + Argument("censoring", "inspection")
            )
        watched = _Conditional(law, x, None, seen, None, seen.max(), "")
        return _Inspected(watched, seen[:, None], np.arange(units.rows), "one inspection for each unit")
    level, schedules = strata(x, units.rows), []
    for here in level == np.arange(level.max() + 1)[:, None]:
        times = np.unique(np.append(seen[here], lower[here & (lower > -np.inf)]))
        if np.any(failed[here] & (np.append(-np.inf, times)[np.searchsorted(times, seen[here])] != lower[here])):
            raise ValueError(
                "the units did not share their inspections, as one unit's interval holds another's inspection: say "
                + Argument("censoring", "one-shot")
                + " if each had only one; "
                + _BY_CASES
            )
        schedules.append(times)
    padded = np.stack([np.pad(times, (0, max(map(len, schedules)) - len(times)), "edge") for times in schedules])
    watched = _conditional(law, replace(units, time=seen, event=failed, end=None))
    return _Inspected(watched, padded, level, "the sample's own inspections")


def strata(x: Array | None, rows: int) -> np.ndarray:
    """Each row's stress level. Levels are often stopped at times of their own, so a few levels are kept apart."""
    stratum = np.zeros(rows, int) if x is None else np.unique(x, axis=0, return_inverse=True)[1].ravel()
    return 0 * stratum if stratum.max() >= min(MOST_STRATA, rows / 3) else stratum


def _by_level(law: Law, units: Sample, plan: Plan) -> Population:
    """The distinct rows of x are the stress levels, as they first appear; unless the plan has a value for each unit."""
    x = units.covariates(law.model)
    if x is None or any(np.shape(leaf)[:1] == (units.rows,) for leaf in jax.tree.leaves(plan)):
        return Population(law, x, censoring=plan)
    levels, first, count = np.unique(np.asarray(x), return_index=True, return_counts=True, axis=0)
    return Population(law, levels[np.argsort(first)], count[np.argsort(first)], plan)


def _disagreement(population: Population, units: Sample) -> str | None:
    """Why the units cannot have come from the population's plan, or from that of their own level."""
    plan, x = population.censoring, units.covariates(population.laws[0].model)
    if plan is None or not plan.parts:
        return None if plan is None else plan.disagreement(units)
    for number, (part, level) in enumerate(zip(plan.parts, [None] if x is None else np.asarray(population.x)), 1):
        own = units if x is None else units.take(np.all(x == level, 1))
        if part is not None and (doubt := part.disagreement(own)):
            return f"at level {number}, in the order in which the levels first appear, {doubt}"
    return None


def stated_scheme(sample: Sample, censoring: Censoring) -> tuple[int, ...] | None:
    """The sample's removals, unless it has none or the plan that is stated is another one."""
    scheme, censoring = scheme_of(sample), as_plan(censoring)
    if censoring is None:
        return scheme
    if isinstance(censoring, Plan):
        return scheme if scheme is not None and censoring.scheme(len(scheme) + sum(scheme)) == scheme else None
    if one_of(censoring, "censoring", PLAN_NAMES) in ("type-1", "random", *INSPECTING):
        return None
    if scheme is None or (censoring == "type-2" and any(scheme[:-1])):
        where = "the last failure" if censoring == "type-2" else "a failure"
        raise ValueError(f"the sample does not follow a {censoring} plan: not every survivor left at {where}")
    return scheme


def scheme_caution(sample: Sample, censoring: Censoring) -> tuple[Note, ...]:
    """What to tell a user who stated no plan, if one had to be guessed."""
    if censoring is not None or (assumed := assumed_scheme(sample)) is None:
        return ()
    stated, other = ("type-2", "type-1") if assumed.startswith("Type-II") else ("progressive", "random")
    remedy = "Confirm it with " + Argument("censoring", stated)
    remedy += "; if the clock decided when they left, say " + Argument("censoring", other) + " instead"
    return (Note("assumed_plan", f"{assumed}, and the result holds only if that is so.", remedy, plan=stated),)


def _stopped_at_failures(law: Law, units: Sample) -> tuple[Note, ...]:
    """A note if some group looks like a Type-II test, although its replicates will stop at fixed times."""
    stratum = strata(units.covariates(law.model), units.rows)
    for number in np.unique(stratum[~units.event]):
        time, event = units.time[stratum == number], units.event[stratum == number]
        if np.isin(time[~event], time[event]).all():
            doubt = (
                f"every survivor{' of a group' * bool(stratum.any())} left at the time of a failure, as in a Type-II "
                "test, but the replicates are stopped by the clock, so their numbers of failures vary."
            )
            remedy = "If the clock did stop the test, confirm it with " + Argument("censoring", "random")
            remedy += "; otherwise give the plan, or in Python a list with one for each group"
            return (Note("assumed_plan", doubt, remedy, plan="random"),)
    return ()


def _conditional(law: Law, units: Sample) -> _Conditional:
    x, last = units.covariates(law.model), np.asarray(units.time.max())
    stratum = strata(x, units.rows)
    times, levels, reached = [], [], np.empty(units.rows)
    for number in range(stratum.max() + 1):
        part = units.take(stratum == number)
        order, at_risk = risk_sets(part.time, part.event, part.count, part.entry)
        survival = product_limit(1.0 * ~part.event[order], np.maximum(at_risk, 1))
        level = (2 * number + 1) * _STRATUM_GAP - np.log(np.maximum(survival, TINY))
        reached[np.flatnonzero(stratum == number)[order]] = level
        times += [part.time[order], np.array([np.inf])]
        levels += [level, np.array([(2 * number + 2) * _STRATUM_GAP])]
    table = _CensoringTable(np.concatenate(times), np.concatenate(levels), reached)
    soonest, latest = (table.times[np.searchsorted(table.hazards, reached + draw)] for draw in _DRAWS)
    limit = np.where(units.event, np.where(soonest == latest, soonest, np.nan), units.time)
    if np.isnan(limit).any():
        return _Conditional(law, x, units.entry, limit, table, last, "random censoring like the sample's")
    return _Conditional(law, x, units.entry, limit, None, last, "fixed censoring times")


def example(resampler: Resampler) -> Sample:
    """One draw, for an estimator to prepare itself on."""
    return typical_draw(lambda k: run(_one_draw, resampler, np.array([0, k], np.uint32)), resampler.censors)


def _one_draw(resampler: Resampler, key: Array) -> Sample:
    return resampler.draw(key)
