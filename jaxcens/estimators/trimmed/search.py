"""The search for the units that a trimmed likelihood keeps."""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...fitting.problems.concave import ConcaveProblem
from ...fitting.problems.general import Problem, Solution
from ...fitting.problems.residual import ResidualProblem
from ...fitting.status import Status, first_fault
from ...numerics.pytree import loop, select
from ...numerics.selection import (
    argsort,
    keep_smallest,
    median_and_spread,
    order_statistic,
    rough_order_statistic,
    smallest,
)
from ...numerics.types import Array, PyTree
from . import large
from .criteria import Criterion

MOST_ENUMERATED = 1024
"""The most ways to trim that are all tried. Fitting that many costs about what a search from 500 subsets does."""
MOST_STARTS = 100_000
FINALISTS = 10
"""The number of starts, out of each 500, that are refined to the end; also the number that run side by side."""

_MOST_TRIMMED = 64
"""The largest h for enumeration, which lists the trimmed units. With more, ways are few only if hardly any is kept."""
MOST_TRIMMED_OF_ANY_SIZE = 8
"""The largest h for enumeration when the sample sizes differ or are traced; see `sets_for_any_size`."""
_LOSS_RANGE, _RESIDUAL_RANGE = (2.0**-8, 2.0**8), (2.0**-20, 2.0**4)
"""The ranges of a rough threshold: for a loss, above the least one; for a residual, in units of the spread of g(T)."""
_SIGMA_OF_THRESHOLD = 0.55
"""The ratio of a start's sigma to its threshold: about the root mean square of residuals spread evenly up to 1."""
_GAIN, _LAST_GAIN, _DISTINCT = 1e-9, 1e-11, 1e-6
"""Tolerances for the objective, per kept unit.

They are the least gain that is worth another C-step, that gain for the final fit, and the least gap between two
distinct optima.
"""
_SPOILT = 1e-3
"""A loss for each kept unit which shows that leverage or censoring has spoilt the fit of least absolute residuals."""
_MOST_REFINEMENTS, _MOST_C_STEPS = 40, 100
_SINGLE_STARTS = 150
"""The number of starts used for each 500 that are asked for, when an elemental subset is a single failure."""
_FEWER_SINGLE_STARTS = 10
"""The factor by which a high-breakdown start needs fewer subsets if each is one failure."""
_STEPS_OF_A_START = 4
"""The number of approximate C-steps for each subset of a high-breakdown start, when a subset is a single failure."""
START_SHARE = 0.25
"""The share of the units that a high-breakdown start trims. More would leave too few failures in a censored sample."""


def cost(rows: int) -> int:
    """`Estimator.cost` of a search."""
    return rows * FINALISTS // 2


def useful_starts(problem: Problem, starts: int) -> int:
    """How many of the starts that were asked for are worth running.

    A linear model without covariates starts from one failure, and a few of those, evenly spread, do for all.
    """
    return min(starts, _SINGLE_STARTS * -(-starts // 500)) if problem.elemental_size == 1 else starts


class _Refinement(NamedTuple):
    theta: Array
    best: Array
    value: Array
    """The objective at `best`, the best theta so far."""
    rounds: Array
    gained: Array


class _CStep(NamedTuple):
    theta: Array
    status: Array
    fitted: Array
    """The counts that theta was fitted to."""
    proposed: Array
    """The counts of the units that fit best at theta, to be fitted next."""
    rounds: Array
    gained: Array


def trimmed_sets(n: int, h: int) -> np.ndarray | None:
    """Every way to trim h of n units, repeated up to one of a few lengths; None if they are too many."""
    if h > _MOST_TRIMMED or math.comb(n, h) > MOST_ENUMERATED:
        return None
    sets = np.array(list(itertools.combinations(range(n), h)), float).reshape(math.comb(n, h), h)
    length = next(size for size in (16, 128, 512, MOST_ENUMERATED) if size >= len(sets))
    return np.pad(sets[np.arange(length) % len(sets)], [(0, 0), (0, -h % 8)], constant_values=-1)


@functools.cache
def sets_for_any_size() -> np.ndarray:
    """For each small h, the ways to trim h units, in an order in which those of the first n units come first."""
    table = np.full((MOST_TRIMMED_OF_ANY_SIZE + 1, MOST_ENUMERATED, MOST_TRIMMED_OF_ANY_SIZE), -1.0)
    for h in range(1, len(table)):
        n = next(n for n in itertools.count(h) if math.comb(n, h) >= MOST_ENUMERATED)
        table[h, :, :h] = sorted(itertools.combinations(range(n), h), key=lambda units: units[::-1])[:MOST_ENUMERATED]
    return table


@functools.cache
def fixed_draws(starts: int, size: int) -> np.ndarray:
    """Uniform numbers that are the same in every run; the first column is evenly spread."""
    draws = np.random.RandomState(0).random_sample((starts, size))
    draws[:, 0] = (np.arange(starts) + 0.5) / starts
    return draws


def by_enumeration(problem: Problem, criterion: Criterion, count: Array, sets: Array) -> tuple[Array, Array]:
    """Fit each way to trim that `sets` lists, and give the best theta with its kept counts."""
    ends, start = jnp.cumsum(count), problem.initial(count)

    def kept(trimmed: Array) -> Array:
        return count - jnp.sum((trimmed[:, None] < ends) & (trimmed[:, None] >= ends - count), 0)

    def fit(trimmed: Array) -> tuple[Array, Array]:
        weight = kept(trimmed)
        found = criterion.applied(problem).maximise(weight, start)
        assert found.value is not None
        return found.theta, found.value + jnp.sum(weight * criterion.offset(problem.model, problem.units))

    thetas, values = lax.map(fit, sets, batch_size=16)
    # Under a trace the sets are made for all rows, of which some may turn out not to count.
    possible = jnp.max(sets, 1, initial=-1) < ends[-1]
    best = jnp.argmax(jnp.where(possible & ~jnp.isnan(values), values, -jnp.inf))
    return thetas[best], kept(sets[best])


@dataclass(frozen=True)
class _Steps:
    """Concentration steps (C-steps) on one problem. Each keeps the units that fit best, and moves towards their fit."""

    problem: Problem
    criterion: Criterion
    count: Array
    n_kept: Array

    def score(self, theta: Array, exact: bool) -> tuple[Array, Array]:
        """The trimmed objective at theta, and the kept counts.

        Unless `exact`, the threshold is rough. An error in it changes the objective only to second order.
        """
        count, n_kept = self.count, self.n_kept
        loss = jnp.where(count > 0, self.criterion.loss(theta, self.problem), jnp.inf)
        if exact:
            threshold = order_statistic(loss, count, n_kept)
        else:
            best = smallest(loss)
            threshold = best + rough_order_statistic(loss - best, count, n_kept, *_LOSS_RANGE)
        value = (jnp.sum(count) - n_kept) * threshold - jnp.sum(count * jnp.minimum(loss, threshold))
        return jnp.where(jnp.isnan(value), -jnp.inf, value), jnp.where(loss <= threshold, count, 0)

    def move(self, theta: Array, kept: Array) -> Array:
        return self.criterion.applied(self.problem).newton_step(theta, kept)

    def approximate(self, steps: int, theta: Array) -> tuple[Array, Array]:
        """Take `steps` C-steps with a rough threshold, and give the new theta and its objective."""
        theta = lax.fori_loop(0, steps, lambda _, t: self.move(t, self.score(t, False)[1]), theta)
        return theta, self.score(theta, False)[0]

    def from_subsets(self, draws: Array, steps: int) -> tuple[Array, Array]:
        """`approximate`, after a first step from the elemental subset that each row of uniform draws picks."""
        problem, units, count = self.problem, self.problem.units, self.count
        # Drawing from the sorted units makes the result independent of row order, counts and padding.
        order = argsort(units.y)
        pool = jnp.cumsum((count * units.ended)[order])
        rows = order[jnp.searchsorted(pool, draws * pool[-1], side="right")]
        spread = (
            median_and_spread(units.y, count)[1]
            if problem.model.free_sigma and isinstance(problem, ConcaveProblem)
            else None
        )

        def search(draw: tuple[Array, Array]) -> tuple[Array, Array]:
            theta = problem.elemental(*draw)
            if spread is None:
                return self.approximate(steps + 1, theta)
            # One selection gives both a scale and the units for the first step.
            assert isinstance(problem, ResidualProblem)
            size = jnp.abs(units.y - problem.location(theta)) * (1 / spread)
            threshold = rough_order_statistic(size, count, self.n_kept, *_RESIDUAL_RANGE)
            theta = problem.join(problem.coordinates.split(theta)[0], _SIGMA_OF_THRESHOLD * spread * threshold)
            return self.approximate(steps, self.move(theta, jnp.where(size <= threshold, count, 0)))

        index = np.arange(len(draws) + -len(draws) % FINALISTS) % len(draws)
        return _in_groups(search, (rows[index], index))

    def refine(self, theta: Array) -> tuple[Array, Array]:
        """Take C-steps with the exact threshold until they gain nothing, and give the best theta and its objective."""

        def advance(last: _Refinement) -> _Refinement:
            value, kept = self.score(last.theta, True)
            best, highest = select(value > last.value, (last.theta, value), (last.best, last.value))
            gained = value > last.value + _GAIN * self.n_kept
            return _Refinement(self.move(last.theta, kept), best, highest, last.rounds + 1, gained)

        first = _Refinement(theta, theta, jnp.array(-jnp.inf), jnp.array(0), jnp.array(True))
        last = loop(lambda step: step.gained & (step.rounds < _MOST_REFINEMENTS), advance, first)
        return last.best, last.value

    def with_kept(self, theta: Array) -> tuple[Array, Array]:
        return theta, keep_smallest(self.criterion.loss(theta, self.problem), self.count, self.n_kept)[0]


def _in_groups(function: Callable[[PyTree], tuple[Array, Array]], items: PyTree) -> tuple[Array, Array]:
    """Map a function that gives (theta, objective) over the items, in one vmap for each `FINALISTS` of them."""
    grouped = jax.tree.map(lambda a: a.reshape(-1, FINALISTS, *a.shape[1:]), items)
    thetas, values = lax.map(jax.vmap(function), grouped)
    return thetas.reshape(values.size, -1), values.ravel()


def by_c_steps(
    problem: Problem, criterion: Criterion, count: Array, n_kept: Array, draws: Array
) -> tuple[Array, Array]:
    """The best fit from random subsets, with its kept counts, after Rousseeuw and Van Driessen's FAST-LTS.

    Each subset gets two approximate C-steps, the best fifth get three more, and the finalists go on until they gain
    nothing.
    """
    steps = _Steps(problem, criterion, count, n_kept)
    thetas, values = steps.from_subsets(draws, 1)
    if (second := len(draws) // (5 * FINALISTS) * FINALISTS) > FINALISTS:
        thetas, values = _in_groups(functools.partial(steps.approximate, 3), thetas[argsort(-values)[:second]])
    thetas, values = jax.vmap(steps.refine)(thetas[_best_distinct(values, n_kept, FINALISTS * -(-len(draws) // 500))])
    return steps.with_kept(thetas[jnp.argmax(values)])


def _best_distinct(values: Array, n_kept: Array, number: int) -> Array:
    """The indices of the `number` highest values, passing over any that is nearly equal to one already taken."""

    def pick(values: Array, _: None) -> tuple[Array, Array]:
        best = jnp.argmax(values)
        return jnp.where(values >= values[best] - _DISTINCT * n_kept, -jnp.inf, values), best

    return lax.scan(pick, values, length=number)[1]


def c_steps_to_convergence(problem: Problem, criterion: Criterion, count: Array, theta: Array, kept: Array) -> Solution:
    """Fit the kept units and choose them anew, until that gains nothing. The state is the kept counts."""
    n_kept, problem = jnp.sum(kept), criterion.applied(problem)

    def advance(last: _CStep) -> _CStep:
        kept = last.proposed
        found = problem.maximise(kept, last.theta)
        loss = criterion.loss(found.theta, problem)
        better = keep_smallest(loss, count, n_kept)[0]
        gain = jnp.sum(jnp.where(kept != better, (kept - better) * loss, 0))
        gained = (gain > _LAST_GAIN * n_kept) & (found.status == Status.OK)
        return _CStep(found.theta, found.status, kept, better, last.rounds + 1, gained)

    first = _CStep(theta, jnp.int32(Status.OK), kept, kept, jnp.array(0), jnp.array(True))
    last = loop(lambda step: step.gained & (step.rounds < _MOST_C_STEPS), advance, first)
    return Solution(last.theta, first_fault((last.gained, Status.NOT_CONVERGED), otherwise=last.status), last.fitted)


def with_rival(problem: Problem, criterion: Criterion, count: Array, theta: Array, kept: Array) -> Solution:
    """The better of two runs of C-steps to convergence: from `kept`, and from a choice that trims survivors first.

    Starts that are made from failures seldom reach the optimum of the second.
    """
    loss = criterion.loss(theta, problem)
    rank = jnp.arctan(loss) - np.pi * problem.units.ended  # every failure comes before every survivor
    rival = keep_smallest(rank, count, jnp.sum(kept))[0]
    found = lax.map(
        lambda start: c_steps_to_convergence(problem, criterion, count, theta, start), jnp.stack([kept, rival])
    )
    values = jax.vmap(lambda theta, kept: jnp.sum(kept * criterion.contribution(theta, problem, kept)))(
        found.theta, found.state
    )
    better = (found.status[1] == Status.OK) & (values[1] > values[0] + _GAIN * jnp.sum(kept))
    return jax.tree.map(lambda pair: jnp.where(better, pair[1], pair[0]), found)


def high_breakdown_subset(problem: Problem, starts: int) -> tuple[Array, Array]:
    """A trimmed fit for other estimators to start from, and the counts of the units that it keeps.

    It leaves out leverage points, and then trims a quarter of the units or half of the spare failures.
    """
    units, count, unit = problem.units, problem.without_leverage(), problem.units.unit_weight
    on_residuals = problem.model.location_scale is not None and units.simple
    n, failures = jnp.sum(count), jnp.sum(count * units.ended)
    # Rounding first keeps h from jumping when a whole count is changed a little.
    spare = jnp.maximum(jnp.round(failures / unit) - problem.coordinates.n_coef, 0)
    h = unit * jnp.minimum(jnp.floor(jnp.round(n / unit) * START_SHARE), jnp.floor(spare / 2))
    criterion = Criterion("deviance" if on_residuals else "log_time")
    if problem.elemental_size > 1 and large.is_large(problem):
        return _from_subsample(_Steps(problem, criterion, count, n - h), starts)
    if problem.elemental_size > 1:
        return by_c_steps(problem, criterion, count, n - h, fixed_draws(starts, problem.elemental_size))
    # A single location needs few starts, and not the very optimum. With covariates, a search as short as this one
    # would often settle on a fit that leaves out a small stress level.
    steps, draws = _Steps(problem, criterion, count, n - h), max(starts // _FEWER_SINGLE_STARTS, FINALISTS)
    thetas, values = steps.from_subsets(fixed_draws(draws, 1), _STEPS_OF_A_START)
    return steps.with_kept(thetas[jnp.argmax(values)])


def _from_subsample(steps: _Steps, starts: int) -> tuple[Array, Array]:
    """`by_c_steps` for a large regression."""
    problem, count = cast(ConcaveProblem, steps.problem), steps.count
    few, draws = large.subsample(problem, count), fixed_draws(starts, problem.elemental_size)
    theta = by_c_steps(few, steps.criterion, few.units.count, steps.n_kept, draws)[0]
    kept = steps.score(theta, False)[1]
    thetas, values = lax.map(
        lambda only_rare: steps.refine(large.regression(problem, count, kept, theta, only_rare)),
        np.array([False, True]),
    )
    return steps.with_kept(jnp.where(values[1] > values[0] + _SPOILT * steps.n_kept, thetas[1], thetas[0]))
