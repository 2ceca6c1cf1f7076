"""The population form of a trimmed likelihood: (E[kept score], E[kept] - (1 - alpha)) = 0."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...fitting.functional import Functional, MeanTerms, Setting, at_residuals
from ...fitting.problems.general import Problem
from ...fitting.problems.residual import ResidualProblem
from ...numerics.compiled.batching import run
from ...numerics.pytree import pytree
from ...numerics.roots import limited_root
from ...numerics.selection import keep_smallest
from ...numerics.types import Array, Scalar
from ...simulation.quadrature import PopulationQuadrature
from .consistency import Bias, add_bias
from .criteria import LEAST_HAZARD, Criterion

_TIED = 1e-11
"""The distance from the threshold within which survivors' contributions form an atom, which is kept in part."""
_MOST_CELLS = 32
"""The most cells for which each gets a start without its survivors. With more, no one cell makes a rival optimum."""
_BRACKETS = 0.1 * 4.0 ** np.arange(12)
"""The half-widths that are tried in turn to bracket the threshold, around its value on the fixed grid."""
_SHARE_TOLERANCE = 1e-10
"""The tolerance for the kept share. One that misses 1 - alpha by more has jumped over it, at an atom."""
_HAZARDS = np.geomspace(1e-30, 70, 300)
"""The grid of cumulative hazards on which the peak of a density is sought."""
_C_STEPS = 40


class _Cut(NamedTuple):
    """The nuisance parameters: the least contribution that is kept, and the kept share of an atom there."""

    threshold: Scalar
    atom_share: Scalar = -1.0
    """The kept share of the survivors that lie exactly on the threshold; -1 if there are none."""


@pytree
class TrimmedFunctional(Functional[Problem]):
    """The population form of `TrimmedLikelihood`, which trims a share alpha. A `bias` is removed from the estimate."""

    criterion: Criterion
    alpha: Scalar
    bias: Bias | None = None

    def start(self, setting: Setting) -> Array:
        count = np.asarray(setting.problem.units.count)
        contamination = count - setting.clean
        weights = [setting.clean, count, contamination] if contamination.any() else [count]
        # A block of units censored at one time is kept or trimmed as a whole, which makes rival optima.
        event, cells = np.asarray(setting.problem.units.event), len(setting.quadrature.share)
        cell = np.repeat(np.arange(cells), len(count) // cells)
        if not event.all():
            weights += [
                count * event,
                *(count * (event | (cell != k)) for k in range(cells) if 1 < cells <= _MOST_CELLS),
            ]
        found = [run(_after_c_steps, self, setting.problem, setting.mle(weight)) for weight in weights]
        return np.asarray(max(found, key=lambda pair: np.nan_to_num(pair[1], nan=-np.inf))[0])

    def solve_nuisance(self, theta: Array, setting: Setting, mean: MeanTerms) -> np.ndarray:
        from scipy.optimize import brentq

        def excess(threshold: float, share: float = -1.0) -> float:
            """The kept share of the population, less its goal 1 - alpha."""
            excess, _ = mean(np.array(_Cut(threshold, share)))[len(theta) :]
            return excess

        contribution, guess = map(np.asarray, run(_contributions_and_threshold, self, setting.problem, theta))
        width = next((w for w in _BRACKETS if excess(guess - w) > 0 > excess(guess + w)), None)
        if width is None:
            return np.full(2, np.nan)
        threshold = brentq(excess, guess - width, guess + width, xtol=1e-14, rtol=1e-15)
        atoms = contribution[~np.asarray(setting.problem.units.event)]
        if abs(excess(threshold)) < _SHARE_TOLERANCE or not len(atoms):
            return np.array(_Cut(threshold))
        threshold = atoms[np.argmin(np.abs(atoms - threshold))]
        return np.array([threshold, excess(threshold, 0.0) / (excess(threshold, 0.0) - excess(threshold, 1.0))])

    def breakpoints(self, theta: Array, nuisance: Array, cells: Problem, quadrature: PopulationQuadrature) -> Array:
        theta, threshold, random = (
            add_bias(theta, self.bias, cells),
            _Cut(*nuisance).threshold,
            quadrature.limit.is_continuous,
        )
        if cells.model.location_scale is None:
            return self._searched_breakpoints(theta, threshold, cells, random)
        assert isinstance(cells, ResidualProblem)
        ends = self.criterion.failure_ends(theta, threshold, cells)[0].T
        if random:
            ends = jnp.hstack([ends, jnp.full((len(ends), 1), self.criterion.censored_end(theta, threshold, cells))])
        return at_residuals(cells, theta, ends)

    def _searched_breakpoints(self, theta: Array, threshold: Scalar, cells: Problem, random: bool) -> Array:
        """The breakpoints of a model that is not location-scale, by a search that assumes a unimodal density."""
        law = cells.coordinates.distribution(theta, cells.units.x)
        hazards = _HAZARDS[:, None] + 0 * cells.units.y
        grid = lax.stop_gradient(law.from_hazard(hazards))

        def contribution(y: Array) -> Array:
            return law.logpdf(y) - (y if self.criterion.name == "time" else 0)

        peak = jnp.take_along_axis(grid, jnp.argmax(contribution(grid), 0)[None], 0)[0]
        side, low, high = np.array([[1], [-1]]), jnp.stack([grid[0], peak]), jnp.stack([peak, grid[-1]])
        ends = limited_root(lambda y: side * (contribution(y) - threshold), (low + high) / 2, low, high)[0]
        return jnp.vstack([ends, *[law.from_hazard(jnp.maximum(-threshold, LEAST_HAZARD) + 0 * peak)] * random]).T

    def terms(
        self, theta: Array, nuisance: Array, problem: Problem, stage: Array, quadrature: PopulationQuadrature
    ) -> Array:
        theta, (threshold, share) = add_bias(theta, self.bias, problem), nuisance
        gap = self.criterion.contribution(theta, problem) - threshold
        on_atom = share >= 0
        tied = on_atom & ~problem.units.event & (jnp.abs(gap) < _TIED)
        kept = jnp.where(tied, share, gap >= 0)
        scores = jax.jacfwd(self.criterion.contribution)(theta, problem, 1.0 * (kept > 0))
        pinned = jnp.where(on_atom, jnp.where(tied, gap, 0), share + 1)
        return jnp.column_stack([kept[:, None] * scores, kept - (1 - self.alpha), pinned])


def _contributions_and_threshold(functional: TrimmedFunctional, problem: Problem, theta: Array) -> tuple[Array, Array]:
    """Each row's contribution at theta, and the threshold that keeps a share 1 - alpha of the rows' weight."""
    loss = functional.criterion.loss(add_bias(theta, functional.bias, problem), problem)
    return -loss, -keep_smallest(loss, problem.units.count, 1 - functional.alpha)[1]


def _after_c_steps(functional: TrimmedFunctional, problem: Problem, theta: Array) -> tuple[Array, Array]:
    """Take a fixed number of C-steps from theta. It gives the result with any bias removed, and its objective."""

    def advance(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        loss = functional.criterion.loss(state[0], problem)
        kept = keep_smallest(loss, problem.units.count, 1 - functional.alpha)[0]
        value = -jnp.sum(jnp.where(kept > 0, kept * loss, 0))
        return functional.criterion.applied(problem).newton_step(state[0], kept), value

    theta, value = lax.fori_loop(0, _C_STEPS, advance, (theta, 0.0))
    return add_bias(theta, functional.bias, problem, -1), value
