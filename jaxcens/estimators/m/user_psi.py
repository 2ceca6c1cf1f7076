"""M-estimators from any psi-functions."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...data.risk_sets import risk_sets, scheme_of, tied_runs
from ...data.sample import Sample
from ...fitting.estimator import Estimator, make_ready
from ...fitting.problems.residual import Psi, ResidualProblem
from ...models.distribution import EDGE_HAZARDS
from ...models.error_laws import ErrorLaw
from ...models.families import require_location_scale
from ...models.model import Model
from ...numerics.compiled.batching import run
from ...numerics.compiled.watching import call_users
from ...numerics.limits import FAR_RESIDUAL, LARGEST_LOG, TINY
from ...numerics.linalg import free_inverse, sandwich
from ...numerics.pytree import assign, pytree, replace, static
from ...numerics.quadrature import find_kinks, panels, rule
from ...numerics.roots import value_and_derivative
from ...numerics.types import Array, ArrayLike, PyTree, Scalar
from .base import ResidualEstimator
from .james import JamesType

PsiFunction = Callable[[Array], ArrayLike | tuple[Scalar, ...]]

# One panel for each 4 units of cumulative hazard, out to where the survival function underflows.
_HAZARDS = np.append(EDGE_HAZARDS[EDGE_HAZARDS < 15], np.arange(18.0, LARGEST_LOG, 4))
_SHORT_ORDER = 12
"""The order of the Gauss-Legendre rule from a residual to the next edge, which spans less than a panel."""
_JUMP_OFFSET, _LEAST_JUMP = 1e-9, 1e-6
"""psi is compared this far to each side of a kink, and jumps there if it differs by more than a slope explains."""
_KINK_SEARCH_EDGES = np.sinh(np.linspace(-4.4, 4.4, 40))
"""The edges of the first cells of the search for kinks, which cover the residuals within 40 of zero."""
_CHUNK = 2048
"""The number of points in each call of the search for kinks. It is fixed, so that only one program is compiled."""


class TailMeans(NamedTuple):
    edges: Array
    means: Array
    """E[psi(Z) | Z > edge], of shape (parts, edges)."""


class Tabulated(ResidualEstimator):
    """The base of the M-estimators that get E[psi(Z) | Z > r], the term of a censored unit, by quadrature.

    It is tabulated at the edges of panels, and one short quadrature covers the stretch from r to the next edge.
    """

    start: Estimator | None
    table: TailMeans | None

    @abstractmethod
    def failed(self, r: Array) -> Array:
        """psi for a failure, with its parts along a new first axis."""

    @property
    def _start(self) -> Estimator:
        return self.start or JamesType()

    def tabulated(self, model: Model, sample: Sample) -> Self:
        """The estimator with its start prepared and its table of conditional means filled in."""
        error = require_location_scale(model, self.name).error
        start = make_ready(self._start, model, sample)
        return replace(self, start=start, table=run(Tabulated._tabulate, replace(self, start=None), error))

    def _tabulate(self, error: ErrorLaw) -> TailMeans:
        """Compute E[psi(Z) | Z > edge] at each edge, by a recursion from the last panel backwards."""
        grid = lax.stop_gradient(error.from_hazard(jnp.asarray(_HAZARDS)))
        edges = jnp.sort(jnp.append(grid, jnp.clip(self.kinks(), grid[0], grid[-1])))
        nodes, weights = panels(edges)
        logsf = error.logsf(edges)
        parts = jnp.sum(self.failed(nodes) * weights * jnp.exp(error.logpdf(nodes) - logsf[:-1, None]), -1)

        def back(later: Array, panel: tuple[Array, Array]) -> tuple[Array, Array]:
            mean = panel[0] + panel[1] * later
            return mean, mean

        last = self._past_the_table(edges[-1], error)
        means = lax.scan(back, last, (parts.T, jnp.exp(jnp.diff(logsf))), reverse=True)[1]
        return TailMeans(edges, jnp.vstack([means, last]).T)

    def _past_the_table(self, r: Array, error: ErrorLaw) -> Array:
        """Approximate E[psi(Z) | Z > r] far in the tail, by psi at r plus the mean excess, about 1 / hazard."""
        return self.failed(r + 1 / error.hazard(r))

    def conditional_mean(self, r: Array, error: ErrorLaw) -> Array:
        """E[psi(Z) | Z > r] for the psi of a failure, with its parts along a new first axis."""
        assert self.table is not None
        edges, means = self.table
        inner = jnp.where(r < edges[0], edges[0], jnp.where(r > edges[-1], edges[-1], r))
        index = jnp.searchsorted(edges, inner)
        nodes, weights = rule(inner, edges[index], _SHORT_ORDER)
        logsf = error.logsf(inner)
        near = jnp.sum(self.failed(nodes) * weights * jnp.exp(error.logpdf(nodes) - logsf[..., None]), -1)
        mean = near + means[:, index] * jnp.exp(error.logsf(edges[index]) - logsf)
        return jnp.where(
            r > edges[-1], self._past_the_table(jnp.clip(r, edges[-1], edges[-1] + FAR_RESIDUAL), error), mean
        )

    def censored(self, r: Array, error: ErrorLaw) -> Array:
        """psi for a unit that is censored at r, with its parts along a new first axis."""
        return self.conditional_mean(r, error)

    def psi(self, r: Array, event: Array, state: PyTree, error: ErrorLaw) -> Psi:
        return tuple(jnp.where(event, self.failed(r), self.censored(r, error)))

    def first_guess(self, problem: ResidualProblem) -> tuple[Array, Array]:
        found = self._start.solve(problem)
        return found.theta, found.status

    def cost(self, rows: int) -> int:
        return max(4 * rows, self._start.cost(rows))

    def equivariant(self, model: Model, sample: Sample) -> bool | None:
        return super().equivariant(model, sample) and self._start.equivariant(model, sample)


@pytree
class MEstimator(Tabulated):
    """Solve sum psi(r) = 0 over the units, where r = (g(time) - location) / sigma.

    A psi-function takes one residual. It returns one number if sigma is fixed, and otherwise a pair, for
    the location and the scale. It should rise through zero, and have mean zero under the family. With
    covariates, the first number is multiplied by the link's gradient. Kinks and jumps are found by
    themselves.

    Separate functions for failures and censored units follow Basak and Balakrishnan (2003), and the default for the
    latter follows James (1986).

    Args:
        psi_failed: for a failure.
        psi_censored: for a right-censored unit. The default is E[psi_failed(Z) | Z > r], which keeps the
            estimator consistent under any independent right censoring.
        start: the estimator that gives the starting point; `JamesType()` by default.

    >>> clipped = jc.MEstimator(lambda r: jnp.clip(r, -1, 1))
    >>> round(float(jc.fit(jc.Normal(sigma=1), jc.Sample([1, 2, 3, 100]), clipped).coef[0]), 6)  # 1 and 100 cancel
    2.5
    """

    psi_failed: PsiFunction = static()
    psi_censored: PsiFunction | None = static()
    start: Estimator | None
    found_kinks: Array | None
    table: TailMeans | None
    ordered: bool = static()
    """Whether units are withdrawn at failures, which ties their terms to the others'."""

    def __init__(
        self, psi_failed: PsiFunction, psi_censored: PsiFunction | None = None, start: Estimator | None = None
    ) -> None:
        if not callable(psi_failed) or not (psi_censored is None or callable(psi_censored)):
            raise ValueError("psi_failed and psi_censored must be functions of the residual")
        assign(self, psi_failed=psi_failed, psi_censored=psi_censored, start=start)
        assign(self, found_kinks=None, table=None, ordered=False)

    def __repr__(self) -> str:
        return f"MEstimator({getattr(self.psi_failed, '__name__', 'psi')})"

    def prepare(self, model: Model, sample: Sample) -> "MEstimator":
        require_location_scale(model, self.name)
        functions = [psi for psi in (self.psi_failed, self.psi_censored) if psi is not None]
        for psi in functions:
            size = math.prod(
                jax.eval_shape(lambda r, psi=psi: jnp.asarray(call_users("psi-function", psi, r)), 0.0).shape
            )
            if size != 1 + model.free_sigma:
                wanted = "a pair, (location, scale), unless you fix sigma" if model.free_sigma else "one number"
                raise ValueError(f"psi returns {size} value(s), but for {model!r} it must return {wanted}")
        kinks = np.concatenate([_kinks_of(psi) for psi in functions])
        ordered = self.psi_censored is not None and scheme_of(sample) is not None
        return replace(self, found_kinks=kinks, ordered=ordered).tabulated(model, sample)

    def failed(self, r: Array) -> Array:
        return _elementwise(self.psi_failed, r)

    def censored(self, r: Array, error: ErrorLaw) -> Array:
        return self.conditional_mean(r, error) if self.psi_censored is None else _elementwise(self.psi_censored, r)

    def kinks(self) -> Array:
        assert self.found_kinks is not None
        return self.found_kinks

    def covariance(self, theta: Array, state: PyTree, problem: ResidualProblem) -> Array:
        units, error, kinks = problem.units, problem.model.error, self.kinks()
        r = problem.residuals(theta, units.count).y
        jumps = self.failed(kinks + _JUMP_OFFSET) - self.failed(kinks - _JUMP_OFFSET)
        # Autodiff does not see a jump in psi. Failures cross it at the model's hazard, among those at risk.
        crossing = jnp.where(jnp.abs(jumps) > _LEAST_JUMP, jumps * error.hazard(kinks), 0)[..., None]
        crossing = crossing * (r >= kinks[:, None])
        there = problem.location(theta) + problem.sigma(theta) * kinks[:, None]

        def equation(moved: Array) -> Array:
            parts = jnp.sum(crossing * (there - problem.location(moved)) / problem.sigma(moved), 1)
            return self.equation(moved, state, problem) + units.count @ self.psi_to_terms(tuple(parts), theta, problem)

        terms = self._martingale_terms(theta, r, problem) if self.ordered else self.terms(theta, state, problem)
        return sandwich(
            free_inverse(jax.jacfwd(equation)(theta), problem.free(theta)),
            units.variance_of_sum(units.count, terms),
        )

    def _martingale_terms(self, theta: Array, r: Array, problem: ResidualProblem) -> Array:
        """Terms for the sandwich under a scheme: each failure's martingale increment, and its effect on withdrawals.

        With m(r) = E[psi(Z) | Z > r], the first is psi(r) - m(r). The second is minus the sum, over the survivors
        withdrawn at or after it, of (psi_censored - m)' / hazard, divided by the number at risk.
        """
        units, error = problem.units, problem.model.error
        own = self.psi_to_terms(tuple(self.failed(r) - self.conditional_mean(r, error)), theta, problem)
        drift = value_and_derivative(lambda r: self.censored(r, error) - self.conditional_mean(r, error), r)[
            1
        ] / error.hazard(r)
        drift = jnp.where(
            units.event[:, None], 0, units.count[:, None] * self.psi_to_terms(tuple(drift), theta, problem)
        )
        order, at_risk = risk_sets(units.y, units.event, units.count)
        at_risk = at_risk[tied_runs(units.y[order])[0]]
        later = jnp.cumsum(drift[order][::-1], 0)[::-1] / jnp.maximum(at_risk, TINY)[:, None]
        return jnp.where(units.event[:, None], jnp.asarray(own).at[order].add(-later), 0)


def _elementwise(psi: PsiFunction, r: Array) -> Array:
    """Apply a user's psi to each residual, and put its parts along a new first axis."""
    values = jax.vmap(lambda one: jnp.asarray(call_users("psi-function", psi, one), float).ravel())(r.ravel())
    return values.T.reshape(values.shape[1], *r.shape)


def _kinks_of(psi: PsiFunction) -> np.ndarray:
    """The kinks and jumps of psi for residuals within 40 of zero."""
    holder = MEstimator(psi)

    def evaluate(points: np.ndarray) -> np.ndarray:
        flat = np.resize(points, -(-points.size // _CHUNK) * _CHUNK).reshape(-1, _CHUNK)
        with jax.ensure_compile_time_eval():
            try:
                values = np.hstack([np.asarray(run(MEstimator.failed, holder, chunk)) for chunk in flat])
            except jax.errors.TracerArrayConversionError:
                raise ValueError("a psi-function cannot close over a traced value") from None
        return values.T[: points.size]

    return find_kinks(evaluate, _KINK_SEARCH_EDGES)
