"""Truncated maximum likelihood from a high-breakdown start: the robust default."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..models.error_laws import ErrorLaw
from ..models.families import require_location_scale
from ..models.model import Model
from ..numerics import checks
from ..numerics.batching import run
from ..numerics.linalg import gram, pack, positive_inverse, sandwich
from ..numerics.pytree import assign, pytree, replace, static
from ..numerics.roots import find_root
from ..sampling.sample import Sample
from . import subsets
from .concave import LinearProblem
from .criteria import Criterion, trimming_bias
from .estimator import free_inverse, outer_sum, require_right_censoring
from .problem import Solution
from .residual import Parts, ResidualEstimator
from .status import Status, first_fault
from .trimmed_inference import add_bias

_START_SHARE = 0.25
_LEVERAGE = 3 * 1.4826
_FREE_ROUNDS = 8


@pytree
class ReweightedMLE(ResidualEstimator):
    """Flag the units that a trimmed fit finds implausible, and fit the rest without bias.

    It is consistent under any independent right censoring, does not depend on the time unit, and bears up
    to about a quarter of outliers, leverage points included. `fit.kept` is 0 for the flagged units.

    Args:
        coverage: the mass of the window of residuals that is kept, which has equal density at its ends.
        starts: how many subsets the trimmed start tries.
    """

    coverage: Any
    starts: int = static()
    constants: Any

    def __init__(self, coverage: Any = 0.99, starts: int = 100) -> None:
        coverage = checks.number(coverage, "coverage", lambda v: 0.8 <= v < 1, "in [0.8, 1)")
        assign(self, coverage=coverage, starts=checks.whole(starts, "starts", 1), constants=None)

    def __repr__(self) -> str:
        return f"ReweightedMLE(coverage={self.coverage}, starts={self.starts})"

    def prepare(self, model: Model, sample: Sample) -> "ReweightedMLE":
        error = require_location_scale(model, self.name).error
        require_right_censoring(self, sample)
        bias = run(trimming_bias, error, _START_SHARE, model.free_sigma, False)
        return replace(self, constants=(*run(window, error, self.coverage), bias, jnp.zeros(1 + model.free_sigma)))

    def cost(self, rows: int) -> int:
        return rows * subsets.FINALISTS // 2

    def kinks(self) -> Array:
        return self.constants[0]

    def _inside(self, r: Array, event: Array) -> Array:
        low, high = self.kinks()
        return (r < high) & (~event | (r > low))

    def psi(self, r: Array, event: Array, state: Any, error: ErrorLaw) -> Parts:
        """The state is the failures that count, frozen; without one they are those in the window."""
        (low, high), kappa, _, parts = self.constants
        kept = event & (self._inside(r, event) if state is None else state)
        failure = jnp.where(kept, r, 0)
        score = error.score(failure)
        # A censored unit gives the conditional mean of what a failure would.
        start = jnp.clip(r, low, high)
        density, far, survival = error.pdf(start), error.pdf(high), error.sf(jnp.clip(r, -100, high))
        scale = start * density - high * far + (1 - kappa) * (error.sf(start) - error.sf(high))
        pairs = (score, (density - far) / survival), (failure * score - kappa, scale / survival)
        return tuple(jnp.where(event, kept * failed, censored) for failed, censored in pairs[: len(parts)])

    def first_guess(self, problem: Any) -> tuple[Array, Array]:
        units, criterion = problem.units, Criterion("deviance")
        count = _without_leverage(problem)
        n, failures = jnp.sum(count), jnp.sum(count * units.event)
        h = jnp.maximum(jnp.minimum(jnp.floor(n * _START_SHARE), jnp.floor((failures - problem.coefficients) / 2)), 0)
        draws = subsets.fixed_draws(self.starts, problem.elemental_size)
        theta, kept = subsets.by_concentration(problem, criterion, count, n - h, draws)
        found = problem.maximise(kept, theta)
        bias = self.constants[2]
        if not isinstance(problem, LinearProblem):  # it has no intercept to correct
            bias = bias.at[0].set(0)
        theta = add_bias(found.theta, bias, problem, -1)
        # The best of many subsets fits too well in a small sample, and a narrow window would stay narrow.
        widened = problem.sigma(theta) * (1 + 2 * problem.size / failures)
        return problem.join(theta[: problem.coefficients], widened), found.status

    def solve(self, problem: Any) -> Solution:
        event = problem.units.event
        start, status = self.first_guess(problem)

        def counted(theta: Array) -> Array:
            return event & self._inside(problem.residuals(theta).y, event)

        def advance(state: tuple) -> tuple:
            theta, _, _, kept, rounds, _ = state
            theta, found = self.root(theta, kept, problem, status != Status.OK)
            # A unit on the edge of the window can flip for ever; after a while the set may only grow.
            wanted = counted(theta) | (kept & (rounds >= _FREE_ROUNDS))
            return (
                theta,
                found,
                kept,
                wanted,
                rounds + 1,
                found & (jnp.sum(problem.units.count * (wanted != kept)) > 0),
            )

        state = (start, False, event, counted(start), 0, True)
        theta, found, kept, _, _, moving = lax.while_loop(lambda s: s[5] & (s[4] < 100), advance, state)
        status = first_fault((status != Status.OK, status), (~found, Status.NO_ROOT), (moving, Status.NOT_CONVERGED))
        return Solution(theta, status, kept)

    def covariance(self, theta: Array, state: Array, problem: Any) -> Array:
        used = self.extras(theta, state, problem)["kept"]
        terms = self.terms(theta, state, problem)
        # For a consistent equation this product is minus its Jacobian, the boundary terms included.
        slope = (used * terms.T) @ jax.jacfwd(problem.rows)(theta, used)
        failures = jnp.sum(used * problem.units.event)
        freedom = jnp.maximum(failures - problem.size, 1)
        return sandwich(free_inverse(slope, problem.free(theta)), outer_sum(used, terms)) * failures / freedom

    def extras(self, theta: Array, state: Array, problem: Any) -> dict[str, Array]:
        event = problem.units.event
        return {"kept": problem.units.count * jnp.where(event, state, self._inside(problem.residuals(theta).y, event))}


def window(error: ErrorLaw, coverage: Any) -> tuple[Array, Array]:
    """The interval with this mass and equal density at its ends, and kappa, the mean of r score(r) in it."""

    def ends(split: Array) -> Array:
        below, above = (1 - coverage) * jax.nn.sigmoid(jnp.stack([split, -split]))
        return error.from_hazard(jnp.stack([-jnp.log1p(-below), -jnp.log(above)]))

    limits = ends(find_root(lambda split: -jnp.diff(error.logpdf(ends(split)))[0], 0.0))
    return limits, 1 - (limits[1] - limits[0]) * error.pdf(limits[0]) / coverage


def _without_leverage(problem: Any) -> Array:
    """The counts without the rows whose covariates lie far out, if the rest can carry the start."""
    units = problem.units
    if not isinstance(problem, LinearProblem) or not problem.centres:
        return units.count
    columns = problem.columns()
    count = jnp.where(jnp.abs(jnp.stack(columns[1:])).max(0) > _LEVERAGE, 0, units.count)
    enough = jnp.sum(count * units.event) > jnp.maximum(2 * problem.size, jnp.sum(units.count * units.event) / 2)
    return jnp.where(
        enough & (positive_inverse(gram(count * units.event, pack(columns)))[1] > 1e-6), count, units.count
    )
