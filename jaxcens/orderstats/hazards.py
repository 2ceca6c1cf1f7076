"""Heterogeneous units with proportional hazards.

On the scale of the baseline's cumulative hazard, the remaining counts form a Markov chain: a stage lasts an
exponential time, a group fails in proportion to its count times its rate, and withdrawals are uniform.
"""

import functools
import math
from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
import numpy as np

from ..data.schemes import at_risk
from ..models.model import Model
from ..numerics.checks import as_floats, reject_rows
from ..numerics.compiled.batching import run
from ..numerics.pytree import assign, is_traced, pytree
from ..numerics.types import Array, ArrayLike
from .densities import Marginal, failure_number
from .heterogeneous import Heterogeneous, state_levels, strides
from .moments import Variable, chain_moments, quantiles, tabulate, variable_of
from .smoothing import operator

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_MOMENT_STATES = 5000
_MOST_UPDATES = 2 * 10**9


class Stage(NamedTuple):
    """The states just before one failure."""

    hazards: np.ndarray
    """Each state's count times rate, by group."""
    chance: np.ndarray
    """The probability of each state."""
    move: "csr_array"
    """The sparse matrix of chances to go on to each state of the next stage."""

    @property
    def rates(self) -> np.ndarray:
        """The total hazard rate in each state."""
        return self.hazards.sum(1)


@pytree
class ProportionalHazards(Heterogeneous):
    """A progressive test of `counts[k]` units whose hazard is `rates[k]` times that of `baseline`.

    Besides `logpdf` and `simulate` it has exact marginals and moments, which are computed on the host.
    Failures are numbered from 0. A model as the baseline stands for its standardised variable Z.

    Group k has the survival function S(t)^rates[k]; see Balakrishnan and Cramer (2006), sections 4 and 5.

    Args:
        baseline: a law without covariates, an error law, or a location-scale model.
        rates: each group's hazard ratio, which must be positive.
        counts: the number of units in each group. They must add up to the n of the scheme.
        removals: the number of survivors withdrawn at each failure.

    >>> test = jc.ProportionalHazards(jc.Exponential().at([0.0]), rates=[1, 3], counts=[1, 1], removals=[0, 0])
    >>> test.group_probabilities()[0].tolist()  # the first failure goes by the rates
    [0.25, 0.75]
    """

    rates: Array

    def __init__(self, baseline: Model | Variable, rates: ArrayLike, counts: ArrayLike, removals: ArrayLike) -> None:
        rates = as_floats(rates, "rates").ravel()
        if not is_traced(rates):
            reject_rows(~(np.isfinite(rates) & (np.asarray(rates) > 0)), "rates", "must be positive", rates)
        assign(self, laws=(variable_of(baseline),), rates=rates)._fill(len(rates), counts, removals)

    @property
    def baseline(self) -> Variable:
        """The law whose hazard the rates multiply."""
        return self.laws[0]

    def group_logs(self, time: Array) -> tuple[Array, Array]:
        logpdf, logsf = self.baseline.logpdf(time)[..., None], self.baseline.logsf(time)[..., None]
        return jnp.log(self.rates) + logpdf + (self.rates - 1) * logsf, self.rates * logsf

    def lifetimes(self, hazard: Array) -> Array:
        hazard = hazard / self.rates[np.repeat(np.arange(len(self.counts)), self.counts)]
        return quantiles(self.baseline, hazard)

    def _stages(self) -> tuple[Stage, ...]:
        return _chain(tuple(np.asarray(self.rates).tolist()), self.counts, self.removals)

    def group_probabilities(self) -> np.ndarray:
        """P(failure j is from group k), of shape (m, groups)."""
        return np.array([stage.chance / stage.rates @ stage.hazards for stage in self._stages()])

    def moments(self) -> tuple[Array, Array]:
        """The means and the covariance matrix of the failures."""
        stages, unit = self._stages(), float(np.min(self.rates))
        width = max(len(stage.chance) for stage in stages)
        if width * len(stages) > MOST_MOMENT_STATES:
            raise ValueError(
                f"{len(stages)} stages of up to {width:,} states are past the limit of {MOST_MOMENT_STATES:,}"
            )
        rates, moves = np.ones((len(stages), width)), np.zeros((len(stages), width, width))
        for j, stage in enumerate(stages):
            rates[j, : len(stage.chance)] = stage.rates / unit
            moves[j, : stage.move.shape[0], : stage.move.shape[1]] = stage.move.toarray()
        grid, values = tabulate(self.baseline, stages[-1].rates.min() / unit, unit)
        return run(_moments, rates, moves, grid.widths, values, cost=rates.size * values.size // 8)

    def correlation(self) -> np.ndarray:
        """The correlation matrix of the failures, of shape (m, m)."""
        cov = np.asarray(self.moments()[1])
        return cov / np.sqrt(np.outer(np.diag(cov), np.diag(cov)))

    def marginal(self, j: int, time: ArrayLike) -> Marginal:
        """The density, distribution function and survival function of failure j, by uniformisation."""
        from scipy import sparse, stats

        stages = self._stages()[: failure_number(j, len(self.removals)) + 1]
        time = as_floats(time, "time")
        hazard, rates = (
            -np.asarray(self.baseline.logsf(time)),
            np.concatenate([stage.rates for stage in stages]),
        )
        total, last = rates[0], len(stages[-1].chance)
        # Beyond this hazard the survival underflows, however the stages go.
        mean = total * np.minimum(hazard, (750 + 5 * len(stages)) / rates.min())
        steps = math.ceil(mean.max(initial=0) + 12 * math.sqrt(mean.max(initial=0))) + 40 + len(stages)
        if steps * (len(rates) + 1000) > _MOST_UPDATES:
            raise ValueError(f"this time needs {steps:,} steps over {len(rates):,} states, which is past the limit")
        onward = sparse.block_diag(
            [sparse.csr_array((0, 1)), *(s.move for s in stages[:-1]), sparse.csr_array((last, 0))]
        )
        tick = (sparse.diags_array(1 - rates / total) + sparse.diags_array(rates / total) @ onward).T.tocsr()
        mass, waiting, leaving = np.eye(1, len(rates))[0], np.empty(steps), np.empty(steps)
        for step in range(steps):
            waiting[step], leaving[step] = mass.sum(), mass[-last:] @ rates[-last:]
            mass = tick @ mass
        series = np.column_stack([leaving, (np.cumsum(leaving) - leaving) / total, waiting])
        flux, cdf, sf = np.array([stats.poisson.pmf(np.arange(steps), one) @ series for one in mean.ravel()]).T
        with np.errstate(invalid="ignore"):
            speed = np.nan_to_num(np.exp(np.asarray(self.baseline.logpdf(time)) + hazard))
        return Marginal(flux.reshape(mean.shape) * speed, cdf.reshape(mean.shape), sf.reshape(mean.shape))

    def spacing_pdf(self, j: int, spacing: ArrayLike) -> np.ndarray:
        """The density of normalised spacing j, (units at risk) (H_j - H_(j-1)), a mixture of exponentials.

        H is the baseline's cumulative hazard, which for a unit exponential is the time itself.
        """
        stage = self._stages()[failure_number(j, len(self.removals))]
        return self._spacing_densities(stage, j, np.asarray(as_floats(spacing, "spacing"))) @ stage.chance

    def spacings_pdf(self, spacings: ArrayLike) -> np.ndarray:
        """The joint density of the first p normalised spacings, which lie along the last axis."""
        spacings = np.atleast_1d(as_floats(spacings, "spacings"))
        failure_number(spacings.shape[-1] - 1, len(self.removals))
        flat = spacings.reshape(-1, spacings.shape[-1])
        mass = np.ones((len(flat), 1))
        for j, (stage, spacing) in enumerate(zip(self._stages(), flat.T)):
            mass = (mass * self._spacing_densities(stage, j, spacing)) @ stage.move
        return mass.sum(1).reshape(spacings.shape[:-1])

    def _spacing_densities(self, stage: Stage, j: int, spacing: np.ndarray) -> np.ndarray:
        """The exponential density of normalised spacing j in each state of its stage, along a new last axis."""
        rates, spacing = stage.rates / at_risk(np.array(self.removals))[j], spacing[..., None]
        return np.where(spacing < 0, 0, rates * np.exp(-rates * np.abs(spacing)))


def _moments(rates: Array, moves: Array, widths: Array, values: Array) -> tuple[Array, Array]:
    return chain_moments(operator(rates, widths), moves, values)[:2]


@functools.lru_cache(maxsize=4)
def _chain(rates: tuple[float, ...], counts: tuple[int, ...], removals: tuple[int, ...]) -> tuple[Stage, ...]:
    """The Markov chain of the groups' remaining counts, as one `Stage` for each failure."""
    from scipy import sparse

    (levels, place), stride = state_levels(counts), strides(counts)
    states = [np.array([len(place) - 1]), *(level[level >= 0] for level in levels)]

    def weights(gone: int, rates: ArrayLike) -> np.ndarray:
        return states[gone][:, None] // stride % np.add(counts, 1) * np.asarray(rates)

    def remove_one(gone: int, rates: ArrayLike) -> "csr_array":
        weight = weights(gone, rates)
        state, group = np.nonzero(weight)
        chance, target = (
            weight[state, group] / weight.sum(1)[state],
            place[states[gone][state] - stride[group]],
        )
        return sparse.csr_array((chance, (state, target)), shape=(len(states[gone]), len(states[gone + 1])))

    stages, chance, gone = [], np.ones(1), 0
    for withdrawn in removals:
        move = remove_one(gone, rates)
        for step in range(1, withdrawn + 1):
            move = move @ remove_one(gone + step, 1.0)
            if move.nnz > 2 * 10**7:
                raise ValueError("these groups and removals have too many transitions: merge similar rates")
        stages.append(Stage(weights(gone, rates), chance, move))
        chance, gone = chance @ move, gone + withdrawn + 1
    return tuple(stages)
