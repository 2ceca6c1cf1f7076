"""The density power divergence, with each censored unit's term completed by its expectation under the model."""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...data import kinds
from ...data.sample import Sample
from ...fitting import solvers
from ...fitting.cautions import Caution, raised
from ...fitting.estimator import Equivariant, Estimator, make_ready, require_score
from ...fitting.functional import users_own
from ...fitting.observations import Units
from ...fitting.problems.general import Problem, Solution
from ...fitting.problems.residual import ResidualProblem
from ...fitting.status import Status
from ...models.conditional import nodes_within
from ...models.families import as_location_scale
from ...models.likelihood import is_cause
from ...models.model import Model
from ...numerics import checks
from ...numerics.compiled.batching import run
from ...numerics.limits import HUGE
from ...numerics.linalg import cholesky, materialised, positive_inverse
from ...numerics.pytree import assign, pytree, replace, static
from ...numerics.types import Array, ArrayLike, Scalar
from .multinomial import Multinomial, Schedules
from .residuals import NEGLIGIBLE, ClosedForm, ResidualTerms, has_smooth_table
from .start import robust_start, status_from

_LONGEST_STEP, _MOST_EVALUATIONS = 0.5, 100
"""The solver's longest step, in units of the law's own spread, and its most evaluations.

A longer step could leap to another root.
"""
_HEAVY = 0.5
"""The share of survivors beyond which a fit gets a caution, since moderate outliers are then hardly resisted."""
_EARLY_HAZARDS = np.array([1e-13, 1e-10])
"""Two points in the lower tail, between which an integrand must rise if its integral is to exist."""
_VALUES_IN_A_ROW = 128
"""About how many values a fit works on for each row: two for each quadrature node."""


class _Points(NamedTuple):
    """Quadrature nodes over sets of g(T): the set in which each row lies, and then those of `_further_sets`."""

    y: Array
    """The nodes, as values of g(T), of shape (sets, nodes)."""
    x: Array | None
    width: Array
    """The quadrature weights, of shape (causes, sets, nodes); 0 for a node that is not in the set, or adds nothing."""
    open_ended: Array
    """Whether a set includes never failing."""
    edges: list[int]
    """Where each kind of set after the first begins."""


@pytree
class PowerDivergence(Equivariant[Problem]):
    """The minimum density power divergence estimator of Basu et al. (1998), for any model and any censoring.

    With f the density of g(T) and u its score, a unit that is known to lie in a set A adds
    E[f^alpha u | A] - E[f^alpha u] to the estimating equation. For a failure, A is its time. Under truncation, the last
    expectation is over the times at which the unit could have been seen. So a time that the model finds unlikely hardly
    counts, and `fit.weights` says how much each row does. The estimator is consistent, and its covariance is the
    sandwich. It does not resist wild covariates.

    Args:
        alpha: 0 is the MLE. A larger value is more robust and less efficient; `tune` finds one for an efficiency.
        variant: "completed"; "normalised", which centres the score so that a far outlier adds nothing at all; or
            "multinomial", the divergence between the shares of the cells of grouped data (Balakrishnan et al. 2019).
        inspections: for "multinomial", the times at which every unit was to be inspected, or a mapping from each stress
            level to its times. None is for one-shot data, in which each unit is inspected once.
        on: "transformed" takes the density of g(T), which is log T for most families. "time" takes that of T, as most
            papers do. Its power must be integrable, which for a Weibull needs a shape above alpha / (1 + alpha).

    >>> fit = jc.fit(jc.Normal(sigma=1), jc.Sample([4, 5, 6, 1000]), jc.PowerDivergence())
    >>> round(float(fit.coef[0]), 6), float(fit.weights[-1])
    (5.0, 0.0)
    """

    alpha: Scalar
    variant: str = static()
    inspections: Schedules | None
    on: str | None = static(default=None)
    """None for the default."""
    by_residuals: ResidualTerms | None = dataclasses.field(default=None, repr=False)
    """The terms in closed form, if `prepare` found that the model and the sample have them."""

    accepts = kinds.BY_LIKELIHOOD | kinds.OF_DESIGN
    tuning_values = tuple(np.geomspace(1e-3, 3, 25))
    revision = 2

    def __init__(
        self,
        alpha: Scalar = 0.5,
        variant: str = "completed",
        inspections: ArrayLike | Mapping[float | tuple[float, ...], ArrayLike] | None = None,
        on: str = "transformed",
    ) -> None:
        variant = str(variant).replace("ized", "ised")
        assign(self, alpha=checks.number(alpha, "alpha", lambda value: 0 <= value < np.inf, "zero or more"))
        assign(self, variant=checks.one_of(variant, "variant", ("completed", "normalised", "multinomial")))
        if inspections is not None and variant != "multinomial":
            raise ValueError('only variant="multinomial" needs the inspections: leave them out')
        assign(self, on="time" if checks.one_of(on, "on", ("transformed", "time")) == "time" else None)
        if self.on and variant == "multinomial":
            raise ValueError('the shares of cells are the same on any scale: leave out on="time"')
        assign(self, inspections=None if inspections is None else Schedules.of(inspections))

    def prepare(self, model: Model, sample: Sample) -> Estimator:
        if self.variant == "multinomial":
            return make_ready(Multinomial(self.alpha, self.inspections), model, sample)
        require_score(self, model)
        standard, is_simple = as_location_scale(model), not sample.fields().keys() & {"end", "entry", "right_limit"}
        if standard is None or not (is_simple and has_smooth_table(standard.error)) or self._on_times(model):
            return replace(self, by_residuals=None)
        return replace(self, by_residuals=run(ResidualTerms.of, standard.error, self.alpha))

    def _on_times(self, model: Model) -> bool:
        """Whether the density is that of T where g(T) is log T."""
        return self.on is not None and model.log_time

    def equivariant(self, model: Model, sample: Sample) -> bool | None:
        is_shift = not model.free_sigma and sample.x is None  # a power of the times changes the weights
        return super().equivariant(model, sample) if is_shift or not self._on_times(model) else False

    def cost(self, rows: int) -> int:
        return _VALUES_IN_A_ROW * rows if self.by_residuals is None else rows

    def solve(self, problem: Problem) -> Solution:
        start, failures = robust_start(problem), problem.effective_failures(problem.units.count)
        response = positive_inverse(start.cov)[0] * self._typical_power(start.theta, problem)
        theta, solved, jacobian = solvers.root_from(
            problem,
            self._linearised(problem),
            start.theta,
            response,
            basis=cholesky(start.cov * failures),
            longest=_LONGEST_STEP,
            limit=_MOST_EVALUATIONS,
            skip=(start.status == Status.SINGULAR_DESIGN) | ~(failures > 0),
        )
        if problem.coordinates.has_labels:
            theta, cov = problem.coordinates.canonical(theta), None
        else:
            cov = self._sandwich(jacobian, theta, None, problem)
        return Solution(theta, status_from(problem, start, theta, solved, Status.NO_ROOT), None, cov)

    def _in_closed_form(self, problem: Problem) -> ClosedForm | None:
        if self.by_residuals is None or not isinstance(problem, ResidualProblem) or not problem.units.simple:
            return None
        return ClosedForm(self.by_residuals, problem, self.variant == "normalised")

    def _linearised(self, problem: Problem) -> solvers.Linearised:
        if (closed := self._in_closed_form(problem)) is None or users_own(self, "equation"):
            return solvers.linearised(lambda theta: self.equation(theta, None, problem))
        return closed.linearise

    def _typical_power(self, theta: Array, problem: Problem) -> Array:
        """Roughly E f^alpha, by which the equation is smaller than the score."""
        law = problem.coordinates.distribution(theta, problem.units.x).stand_in()
        median = law.susceptible().quantile(0.5)
        return jnp.exp(self.alpha * jnp.mean(law.logpdf(median) - self._on_times(problem.model) * median))

    def _further_sets(self, units: Units) -> list[tuple[Array, Array]]:
        """The times at which each row could have been seen; and all times, if those differ and are needed."""
        endless = jnp.full(1 if units.x is None else len(units.y), jnp.inf)  # without covariates, one set serves all
        if (window := units.seen_within()) is None:
            return [(-endless, endless)]
        return [window, (-endless, endless)] if self.variant == "normalised" else [window]

    def _points(self, theta: Array, problem: Problem) -> _Points:
        """Place the quadrature nodes in every set, for the law at theta. An exact failure's nodes are its own time."""
        units, rows = problem.units, len(problem.units.y)
        sets = [units.ends(), *self._further_sets(units)]
        lower, upper = map(jnp.concatenate, zip(*sets))
        x = None if units.x is None else jnp.vstack([units.x] * len(sets))
        theta, exact = lax.stop_gradient(theta), (lower == upper)[:, None]
        nodes = nodes_within(problem.coordinates.distribution(theta, x), lower, upper)
        y, width = jnp.where(exact, lower[:, None], nodes.y), jnp.where(exact, 1.0, nodes.width)

        x = None if x is None else x[:, None]
        logs = lax.stop_gradient(problem.coordinates.distribution(theta, x).log_joint(y))
        counts = (self.alpha * logs > NEGLIGIBLE) & (jnp.abs(logs) < HUGE) & (width > 0)
        if units.cause is not None:
            cause = jnp.pad(units.cause, (0, len(lower) - rows))[:, None]
            counts &= (cause == 0) | is_cause(len(logs), cause)
        width = materialised(jnp.where(counts, width, 0))
        # A point that does not count borrows the values of one that does, since 0 times an overflow is NaN.
        sound = jnp.sum(width, 0) > 0
        own = lax.stop_gradient(jnp.max(jnp.where(sound, y, -jnp.inf), 1))
        source = jnp.where(own > -jnp.inf, jnp.arange(len(own)), jnp.argmax(own > -jnp.inf))
        y, x = materialised(jnp.where(sound, y, materialised(own[source])[:, None])), None if x is None else x[source]
        edges = list(itertools.accumulate(len(ends[0]) for ends in sets[:-1]))
        return _Points(y, x, width, upper == jnp.inf, edges)

    def _log_densities(self, theta: Array, points: _Points, problem: Problem) -> Array:
        """The log density at each node, of shape (sets, points).

        If some units never fail, there is one more point at the end, with the logarithm of their share.
        """
        law = problem.coordinates.distribution(theta, points.x)
        logs, never = list(law.log_joint(points.y)), law.log_never()
        return jnp.hstack(logs if never is None else [*logs, jnp.broadcast_to(never, (len(points.y), 1))])

    def _powers(self, logs: Array, points: _Points, problem: Problem, theta: Array) -> Array:
        """f^alpha at each point, times the point's share of its set."""
        width, level = jnp.hstack(list(points.width)), jnp.zeros(())
        if logs.shape != width.shape:
            width = jnp.column_stack([width, points.open_ended & (logs[:, -1] > -HUGE)])
            if self.on or not problem.model.log_time:  # a density then has a unit, which a share must be given too
                law = problem.coordinates.distribution(theta, points.x).susceptible()
                low, high = (problem.model.untransform(law.quantile(p)) for p in (0.25, 0.75))
                level = np.eye(logs.shape[1])[-1] * jnp.log(high - low)
        if self._on_times(problem.model):  # the density of T is that of log T over T
            y = jnp.tile(points.y, len(points.width))
            level += jnp.pad(y, [(0, 0), (0, logs.shape[1] - y.shape[1])])
        top = lax.stop_gradient(jnp.max(jnp.where(width > 0, logs, -HUGE), 1, keepdims=True))
        logs = materialised(jnp.where(width > 0, logs - top, 0))
        total = jnp.sum(width * jnp.exp(logs), 1, keepdims=True)
        return width * jnp.exp((1 + self.alpha) * logs - self.alpha * level) * _ratio(jnp.exp(self.alpha * top), total)

    def _factors(self, powers: Array, points: _Points) -> list[Array]:
        """For each kind of set, the factor with which its E[f^alpha u] enters each row's terms."""
        own, *others = jnp.split(jnp.sum(powers, 1), points.edges)
        factors: list[Array] = [jnp.full_like(own, sign) for sign in (1, -1, 0)[: 1 + len(others)]]
        if self.variant == "normalised":  # u less E[f^alpha u] / E[f^alpha]
            factors[-1] -= _ratio(own - others[0], others[-1])
        return factors

    def terms(self, theta: Array, state: None, problem: Problem) -> Array:
        if (closed := self._in_closed_form(problem)) is not None:
            return closed.terms(theta)
        points = self._points(theta, problem)
        logs, along = jax.linearize(lambda theta: self._log_densities(theta, points, problem), theta)
        powers = self._powers(logs, points, problem, theta)
        means = jax.vmap(lambda step: jnp.sum(jnp.where(powers > 0, powers * along(step), 0), 1))(jnp.eye(len(theta)))
        parts = map(jnp.multiply, self._factors(powers, points), jnp.split(means, points.edges, 1))
        return jnp.where(problem.units.usable, sum(parts), 0).T

    def equation(self, theta: Array, state: None, problem: Problem) -> Array:
        if (closed := self._in_closed_form(problem)) is not None:
            return closed.equation(theta)
        # The sum of the terms, in one pass for all the parameters.
        points, count = self._points(theta, problem), problem.units.count
        logs, pull_back = jax.vjp(lambda theta: self._log_densities(theta, points, problem), theta)
        powers = self._powers(logs, points, problem, theta)
        kinds_of_set = zip(self._factors(powers, points), jnp.split(points.open_ended, points.edges))
        totals = [count * factor if len(sets) > 1 else count @ factor for factor, sets in kinds_of_set]
        return pull_back(powers * jnp.hstack(totals)[:, None])[0]

    def extras(self, theta: Array, state: None, problem: Problem) -> dict[str, Array]:
        if (closed := self._in_closed_form(problem)) is not None:
            return {"weights": closed.weights(theta)}
        points = self._points(theta, problem)
        powers = self._powers(self._log_densities(theta, points, problem), points, problem, theta)
        own, seen, *_ = jnp.split(jnp.sum(powers, 1), points.edges)
        return {"weights": jnp.where(problem.units.usable, _ratio(own, seen), 1)}

    def cautions(self, theta: Array, state: None, problem: Problem) -> Array:
        units = problem.units
        heavy = jnp.sum(units.count * ~units.ended) > _HEAVY * jnp.sum(units.count)
        bits = raised(Caution.HEAVY_CENSORING, heavy & (self.alpha > 0))
        if not self._on_times(problem.model):
            return bits
        # The sandwich needs f^(1 + 2 alpha) to be integrable at time 0.
        law = problem.coordinates.distribution(theta, units.x)
        early = law.stand_in().from_hazard(jnp.asarray(_EARLY_HAZARDS)[:, None])
        logs = (1 + 2 * self.alpha) * law.logpdf(early) - 2 * self.alpha * early
        return bits | raised(Caution.IRREGULAR, jnp.any((logs[0] >= logs[1]) & (units.count > 0)))


def _ratio(part: Array, whole: Array) -> Array:
    """part / whole, with 1 in place of a whole that is not positive."""
    return part / jnp.where(whole > 0, whole, 1)
