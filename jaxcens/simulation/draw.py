"""Draw samples from a population."""

import functools
import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..config import require_float64
from ..data.sample import Sample
from ..data.schemes import at_risk
from ..errors import CautionWarning
from ..models.model import Law
from ..numerics.checks import whole
from ..numerics.compiled.batching import Kernel, run, run_batch, under_trace
from ..numerics.pytree import is_traced, replace, select
from ..numerics.random import fold_in, key_data, split, uniforms, unit_exponentials
from ..numerics.selection import argsort
from ..numerics.types import Array, Key, PyTree
from .plans.base import Inspected, Plan
from .plans.by_level import ByLevel
from .population import Population

MOST_SIMULATED = 10**8
"""Units in one sample."""
MOST_DRAWS = 4 * 10**9
"""Units in all the samples of one call, which are held in memory. A study has no such limit."""


def simulate(key: Key, population: Population, n: int, replicates: int | None = None) -> Sample:
    """Draw one sample of n units, or a batch of `replicates` samples.

    Replicate i depends on the key and on i alone, so a longer run extends a shorter one, on any number of
    devices. Stress levels get their shares of the n units, rounded. A `Progressive` plan without covariates
    gives the rows of `Sample.progressive`; otherwise each unit has a row.

    Under a plan that stops by the clock, a derivative through the sample misses the units that change from failed to
    censored, and can be wrong even in sign. Taking one warns.

    Args:
        key: a JAX key or a seed.
        population: the truth, with its stress levels, censoring and contamination.
        n: the number of units in each sample.
        replicates: the number of samples; None gives one, without a batch axis.

    Returns:
        A `Sample`, whose batch shape is (replicates,) if that is given.

    >>> population = jc.Population(jc.Weibull().at([5.0], 0.5), censoring=jc.TypeII(15))
    >>> jc.simulate(jax.random.key(0), population, 20)
    Sample(15 failed, 5 censored)
    """
    require_float64()
    n = check_size(population, n)
    shared = (key_data(key), _warning_of_jumps(population) if is_traced(population) else population)
    if replicates is None:
        samples = run(_drawing(n), shared, np.uint32(0), cost=n)
    else:
        count = whole(replicates, f"replicates, for {n:,} units each,", 1, MOST_DRAWS // n)
        samples = run_batch(_drawing(n), shared, np.arange(count, dtype=np.uint32), n, stay=True)
    if population.laws[0].model.location_scale is None and not under_trace(samples):
        _check_tests_end(samples)
    return samples if replicates is None or under_trace(samples) else jax.device_put(samples)


def _check_tests_end(samples: Sample) -> None:
    if np.any(endless := np.any(np.asarray(samples.time) == np.inf, -1)):
        raise ValueError(
            f"{endless.sum():,} simulated test(s) never end, since too few of their units can fail: "
            "use a plan with a time limit, such as TypeI or Hybrid"
        )


def _warning_of_jumps(population: Population) -> Population:
    """The same population, which warns when a derivative is taken by a value that decides which units fail."""

    def marked(tree: PyTree) -> PyTree:
        return jax.tree.map(lambda leaf: _warn_of_jumps(leaf) if is_traced(leaf) else leaf, tree)

    plan, contamination = population.censoring, population.contamination
    if plan is not None and plan.events_jump(population.x is not None or contamination is not None):
        return marked(population)
    if contamination is None:
        return population
    chooser = marked(replace(contamination, law=None, x=None))
    return replace(population, contamination=replace(chooser, law=contamination.law, x=contamination.x))


@jax.custom_jvp
def _warn_of_jumps(value: Array) -> Array:
    return value


@_warn_of_jumps.defjvp
def _warn_when_differentiated(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    message = (
        "this derivative through simulate is biased, perhaps even in sign: it misses the units that switch between "
        "failed and censored, or between clean and contaminated. Differentiate asymptotics instead, or take "
        "differences of Monte Carlo means with one key"
    )
    warnings.warn(message, CautionWarning, stacklevel=2)
    return primals[0], tangents[0]


def check_size(population: Population, n: int) -> int:
    n = whole(n, "n", 1, MOST_SIMULATED)
    population.check_lifetimes_end()
    if population.censoring is not None:
        population.censoring.scheme(n)
    if population.contamination is not None:
        population.contamination.share_of(n)
    return n


def draw(key: Array, population: Population, n: int, real: Array | None = None) -> Sample:
    """One sample. Lifetimes, contamination and censoring each have a stream of their own.

    If `real` is given, only so many of the n rows count, and they are the sample of that size. The plan must then work
    unit by unit.
    """
    sample = _draw(key, population, n, n if real is None else real)
    return sample if real is None else sample.with_count(1.0 * (np.arange(n) < real))


def _draw(key: Array, population: Population, n: int, real: int | Array) -> Sample:
    life_key, contamination_key, plan_key = split(key, 3)
    plan, contamination = population.censoring, population.contamination
    scheme = None if plan is None else plan.scheme(n)
    model = population.laws[0].model
    plain = population.x is None and not model.causes
    stages = scheme if plan is not None and plan.listed_by_stage and plain else None
    if stages is not None and contamination is None:
        rates = at_risk(np.array(stages, float))
        reached = jnp.cumsum(unit_exponentials(life_key, len(rates)) / rates)
        return Sample.progressive(population.laws[0].from_hazard(reached, None), stages)
    if plan is not None and plain and contamination is None:
        seen = plan.of_alike_units(life_key, lambda hazard: population.laws[0].from_hazard(hazard, None), n)
        if seen is not None:
            return Sample(*seen)

    level: Array = np.zeros(n, int)
    if isinstance(plan, ByLevel):
        level = plan.levels(n)
    elif population.levels > 1:
        level = jnp.searchsorted(jnp.cumsum(population.weights)[:-1], (np.arange(n) + 0.5) / real)
    x = None if population.x is None else jnp.asarray(population.x)[level]
    hazard, cause_key = unit_exponentials(life_key, n), fold_in(life_key, np.uint32(1))
    fates = fates_of(population.laws[0], hazard, x, cause_key)
    for number, law in enumerate(population.laws[1:], 1):
        fates = select(level == number, fates_of(law, hazard, x, cause_key), fates)
    if contamination is not None:
        chosen = contamination.choose(jnp.where(np.arange(n) < real, uniforms(contamination_key, n), 1.0))
        if x is not None and contamination.x is not None:
            x = jnp.where(chosen[:, None], contamination.x, x)
        fates = select(chosen, fates_of(contamination.law, hazard, x, cause_key), fates)

    fields = model.split_covariates(x)
    if plan is None:
        return Sample(fates.lifetime, **fields, cause=fates.cause)
    time, event = _checked_outcome(plan, plan.censor(plan_key, fates.lifetime, x, level), n)
    if event.dtype != bool:
        return Sample.interval(time, event, **fields, cause=fates.seen_cause(event < jnp.inf))
    if stages is not None:
        return Sample.progressive(time[argsort(jnp.where(event, time, jnp.inf))[: len(stages)]], stages)
    return replace(Sample(time, event, **fields, cause=fates.seen_cause(event)), removals=scheme)


class Fates(NamedTuple):
    lifetime: Array
    cause: Array | None

    def seen_cause(self, failed: Array) -> Array | None:
        return None if self.cause is None else jnp.where(failed, self.cause, 0)


def fates_of(law: Law, hazard: Array, x: Array | None, key: Array) -> Fates:
    """When the cumulative hazards are reached, and a cause for each if the law has causes."""
    lifetime = law.from_hazard(hazard, x)
    if not law.model.causes:
        return Fates(lifetime, None)
    shares = law.cause_shares(law.model.transform(lifetime), x)
    return Fates(lifetime, 1.0 + jnp.sum(uniforms(key, len(hazard)) > jnp.cumsum(shares, 0)[:-1], 0))


def _checked_outcome(plan: Plan, outcome: tuple[Array, Array], n: int) -> tuple[Array, Array]:
    if isinstance(outcome, Inspected):
        return jnp.broadcast_to(outcome.lower, (n,)), jnp.broadcast_to(outcome.upper, (n,)).astype(float)
    if not isinstance(outcome, tuple) or [np.shape(part) for part in outcome] != [(n,)] * 2:
        raise ValueError(f"{type(plan).__name__}.censor must return (time, event), each with one entry for each unit")
    if not (jnp.issubdtype(outcome[1].dtype, jnp.integer) or outcome[1].dtype == bool):
        raise ValueError(
            f"{type(plan).__name__}.censor must give its events as booleans; for intervals, return Plan.Inspected"
        )
    return outcome[0], outcome[1].astype(bool)


@functools.lru_cache(maxsize=256)
def _drawing(n: int) -> Kernel:
    def kernel(shared: tuple[Array, Population], index: Array) -> Sample:
        key, population = shared
        return draw(fold_in(key, index), population, n)

    return kernel
