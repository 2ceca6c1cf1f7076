"""The limit, influence function and covariance of an estimator at a population, by autodiff."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..config import require_float64
from ..estimators.estimator import Estimator
from ..estimators.functional import Functional, Setting, units_of
from ..estimators.kernel import pose_units
from ..estimators.mle import MLE
from ..estimators.problem import Problem
from ..estimators.units import Units
from ..models.model import Law, Model
from ..numerics.batching import padded_size, run, under_trace
from ..numerics.checks import as_floats, reject_rows
from ..numerics.pytree import pytree, replace
from ..sampling.population import Outliers, Population
from ..sampling.sample import Sample
from ..sampling.truth import Rows, Truth


@pytree
class _System:
    """All the equations: the estimator's, its nuisance parameters', and those of the censoring design."""

    functional: Functional
    problem: Problem
    truth: Truth
    theta: Any
    nuisance: Any

    def breaks(self) -> Array:
        cells = len(self.truth.share)
        units = Units(jnp.zeros(cells), jnp.ones(cells, bool), jnp.ones(cells), jnp.ones(cells, bool), self.truth.x)
        return self.functional.breaks(self.theta, self.nuisance, self.problem.with_units(units), self.truth)

    def terms(self, rows: Rows, truth: Truth) -> Array:
        """Of shape (cells, rows, equations), for the rows of this or another truth."""
        problem, stage = self.problem.with_units(units_of(truth, rows)), rows.stage.ravel()
        own = self.functional.terms(self.theta, self.nuisance, problem, stage, self.truth)
        terms = jnp.hstack([own, truth.design_terms(problem.units.event, stage)])
        return terms.reshape(*rows.y.shape, -1)

    def outcomes(self) -> tuple[Rows, Array]:
        rows = self.truth.rows(self.breaks())
        return rows, self.terms(rows, self.truth)

    def mean(self) -> Array:
        rows, terms = self.outcomes()
        return jnp.einsum("c,cr,cre->e", self.truth.share, rows.chance, terms)

    def jacobian(self) -> Array:
        def mean(theta: Array, nuisance: Array, design: Array) -> Array:
            return replace(self, theta=theta, nuisance=nuisance, truth=replace(self.truth, design=design)).mean()

        whole = jnp.hstack(jax.jacfwd(mean, (0, 1, 2))(self.theta, self.nuisance, self.truth.design))
        own = len(self.theta) + len(self.nuisance)
        return whole if self.functional.follows_design else whole.at[:own, own:].set(0)

    def towards(self, truth: Truth, lifetime: Array | None) -> Array:
        """The mean terms in each cell of another truth, which shares this one's design."""
        rows = truth.rows(replace(self, truth=truth).breaks(), lifetime)
        chance = rows.chance[..., None]
        return jnp.sum(jnp.where(chance != 0, chance * self.terms(rows, truth), 0), 1)

    def describe(self) -> tuple[Array, ...]:
        free = self.problem.free(self.theta)
        free = jnp.ones(len(self.theta), bool) if free is None else free
        return self.problem.public(self.theta), jax.jacfwd(self.problem.public)(self.theta), free

    def spread(self) -> tuple[Rows, Array, Array, Array]:
        return *self.outcomes(), self.truth.grid(), self.breaks()


@dataclass(frozen=True, repr=False)
class Asymptotics:
    """What an estimator does in very large samples. Parameters are coef, then log sigma if it is free."""

    law: Law
    """The model at the estimator's limit."""
    cov: np.ndarray
    """Of sqrt(n) (estimate - limit), when the stress levels have fixed shares."""
    cov_random: np.ndarray
    """The same, when each unit's stress level is drawn at random."""
    _population: Population
    _system: _System
    _response: np.ndarray
    _level_means: np.ndarray
    _n: int | None

    @property
    def coef(self) -> np.ndarray:
        return self.law.coef

    @property
    def sigma(self) -> Any:
        return self.law.sigma

    def influence(self, time: Any, x: Any = None, *, per_stress: bool = False) -> np.ndarray:
        """Hampel's influence function, of shape (points, parameters), for units with these lifetimes.

        Such a unit is then censored as any other would be. `per_stress` gives the convention of Müller et
        al. instead, who contaminate only the law at x: the level's share times (IF - E[IF | x]).
        """
        time, levels = np.asarray(as_floats(time, "time")).ravel(), self._population.x
        log_time = self.law.model.log_time
        reject_rows(~(np.isfinite(time) & ((time > 0) | (not log_time))), "time", "is not a possible lifetime", time)
        if levels is None:
            if x is not None:
                raise ValueError("the population has no covariates, so give no x")
            return self._influence(np.log(time) if log_time else time, None, np.zeros(len(time), int), per_stress)
        if x is None and len(levels) > 1:
            raise ValueError("the population has several stress levels: give x")
        x = np.asarray(levels if x is None else as_floats(x, "x")).reshape(-1, levels.shape[1])
        time, x = np.broadcast_arrays(time[:, None], x)
        match = np.isclose(x[:, None], levels, 1e-12, 0).all(-1)
        stop = self._system.truth.stop
        if per_stress or (stop is not None and np.ptp(stop)):
            reject_rows(~match.any(1), "x", "must be one of the population's stress levels")
        return self._influence(np.log(time[:, 0]) if log_time else time[:, 0], x, match.argmax(1), per_stress)

    def _influence(self, y: np.ndarray, x: Any, level: np.ndarray, per_stress: bool = False) -> np.ndarray:
        truth, index = self._system.truth, np.arange(padded_size(len(y))) % len(y)
        points = replace(truth, x=None if x is None else x[index], share=np.ones(len(index)))
        points = points if truth.stop is None else replace(points, stop=truth.stop[level[index]])
        values = np.asarray(run(_System.towards, self._system, points, y[index]))[: len(y)] @ self._response.T
        if per_stress:
            return np.asarray(self._population.weights)[level, None] * (values - self._level_means[level])
        return values

    def towards(self, law: Law | Sequence[Law]) -> np.ndarray:
        """The derivative of the limit as the law at each stress level moves towards another."""
        population, truth = self._population, self._system.truth
        other = Truth.of(self.law.model, Population(law, population.x, population.weights), self._n)
        stop = None if truth.stop is None else truth.stop[: population.levels]
        other = replace(other, stop=stop, censoring_law=truth.censoring_law, plan=truth.plan, design=truth.design)
        return self._response @ (other.share @ np.asarray(run(_System.towards, self._system, other, None)))

    @property
    def gross_error_sensitivity(self) -> float:
        """The largest Euclidean norm of the influence over all lifetimes and stress levels; perhaps inf."""
        return float(self._suprema[0])

    @property
    def sensitivities(self) -> np.ndarray:
        """The largest absolute influence on each parameter."""
        return self._suprema[1:]

    @functools.cached_property
    def _suprema(self) -> np.ndarray:
        rows, _, grid, breaks = jax.tree.map(np.asarray, run(_System.spread, self._system))
        x, found = self._population.x, []
        for level in range(self._population.levels):

            def sizes(y: np.ndarray, level: int = level) -> np.ndarray:
                values = self._influence(
                    y, None if x is None else np.tile(x[level], (len(y), 1)), np.full(len(y), level)
                )
                with np.errstate(over="ignore"):
                    both = np.column_stack([np.linalg.norm(values, axis=1), np.abs(values)])
                return np.where(np.isnan(both), np.inf, both)

            middle, unit = grid[level, 16], (grid[level, 17] - grid[level, 15]) / 1.5
            edges = np.append(breaks[level], rows.y[level, ~rows.event[level]][:400])
            far = middle + np.outer([50, 200], [-unit, unit]).clip(-600, 600)
            y = np.concatenate(
                [rows.y[level, rows.event[level]][::2], edges - 1e-9 * unit, edges + 1e-9 * unit, far[0]]
            )
            y = np.sort(y.clip(*far[0]))
            values, outer = sizes(y), sizes(far[1]).max(0)
            # Zoom in on each peak, which may lie between two of the points.
            peaks = values.argmax(0)
            close = np.linspace(y[np.maximum(peaks - 1, 0)], y[np.minimum(peaks + 1, len(y) - 1)], 100).ravel()
            inner = np.maximum(values.max(0), sizes(close).max(0))
            found.append(np.where(outer > 1.2 * inner, np.inf, np.maximum(inner, outer)))
        return np.max(found, 0)

    def __repr__(self) -> str:
        sigma = "" if self.sigma is None else f", sigma={self.sigma:.7g}"
        return f"Asymptotics(coef={self.coef}{sigma}, variances={np.diag(self.cov)})"


def asymptotics(
    model: Model, estimator: Estimator | None, population: Population, *, n: int | None = None
) -> Asymptotics:
    """The large-sample behaviour of an estimator at a population, which need not follow the model.

    Where the estimating equation has several roots, this is the one reached from the fit to the
    uncontaminated population; a trimmed likelihood takes the best of several starts.

    Args:
        model: what is fitted.
        estimator: how; None is the MLE.
        population: the truth, with its stress levels, censoring and contamination.
        n: the sample size, needed only to turn numbers of failures, outliers or trimmed units into shares.

    >>> truth = jc.Population(jc.Exponential().at([0.0]), censoring=jc.TypeI(np.log(5)))
    >>> jc.asymptotics(jc.Exponential(), jc.MLE(), truth).cov.round(9).tolist()  # 1 / the share that fails
    [[1.25]]
    """
    require_float64()
    if under_trace(model, estimator, population):
        raise ValueError("asymptotics solves its equations on the host, so it cannot run inside jit, vmap or grad")
    setting = _setting(model, population, n)
    functional = (estimator or MLE()).functional(setting)
    system, inverse = _solve(
        _System(functional, setting.problem, setting.truth, functional.start(setting), None), setting
    )
    theta, slope, _ = map(np.asarray, run(_System.describe, system))
    response = -slope @ inverse[: len(theta)]

    rows, terms, grid, _ = jax.tree.map(np.asarray, run(_System.spread, system))
    weight = setting.truth.share[:, None] * rows.chance
    influence = np.where(weight[..., None] > 0, terms, 0) @ response.T
    outermost = weight * (rows.event & ((rows.y < grid[:, 1:2]) | (rows.y > grid[:, -2:-1])))
    if np.any(np.tensordot(outermost, np.abs(influence)) > 1e-6 * np.tensordot(weight, np.abs(influence))):
        raise ValueError("the estimator has no finite limit: the population's tails are too heavy for it")
    total = np.einsum("cr,cri,crj->ij", weight, influence, influence)
    diverges = np.tensordot(outermost, influence**2) > 1e-6 * np.diag(total)
    total = np.where(diverges | diverges[:, None], np.inf, total)

    # Whatever the design fixes, a stress level's share or the number of outliers, adds no variance.
    sums = np.einsum("cr,cri->ci", weight, influence).reshape(-1, population.levels, len(theta))
    shares = np.asarray(setting.truth.share).reshape(-1, population.levels)
    level_means = sums.sum(0) / shares.sum(0)[:, None]
    if isinstance(population.contamination, Outliers) and population.contamination.count:
        total = total - (sums.sum(1).T / shares.sum(1)) @ sums.sum(1)
    cov = total - level_means.T @ sums.sum(0)
    return Asymptotics(Law(model, *model.split(theta)), cov, total, population, system, response, level_means, n)


def _setting(model: Model, population: Population, n: int | None) -> Setting:
    if not isinstance(population, Population):
        raise TypeError(f"population must be a jc.Population, got {type(population).__name__}")
    sample = Sample(np.ones(population.levels), x=population.x)
    model.coef_names(sample.names)
    truth = Truth.of(model, jax.tree.map(np.asarray, population), n)
    problem = run(_on_a_grid, truth)
    count = np.asarray(problem.units.count).reshape(len(truth.share), -1)
    clean = count * (np.arange(len(count)) < population.levels)[:, None]
    return Setting(model, truth, problem, clean.ravel(), sample, n)


def _on_a_grid(truth: Truth) -> Problem:
    return pose_units(truth.model, units_of(truth, truth.rows(jnp.zeros((len(truth.share), 0)))))


def _solve(system: _System, setting: Setting) -> tuple[_System, np.ndarray]:
    """Damped Newton steps in theta, with the nuisance parameters solved afresh at each point."""
    size = len(system.theta)

    def settled(theta: np.ndarray) -> tuple[_System, np.ndarray]:
        def mean(nuisance: np.ndarray) -> np.ndarray:
            return np.asarray(run(_System.mean, replace(system, theta=theta, nuisance=nuisance)))

        nuisance = system.functional.settle(theta, setting, lambda guess: mean(guess)[: size + len(guess)])
        return replace(system, theta=theta, nuisance=nuisance), mean(nuisance)

    system, value = settled(system.theta)
    for _ in range(100):
        jacobian = np.asarray(run(_System.jacobian, system))
        free = np.append(run(_System.describe, system)[2], np.ones(len(value) - size, bool))
        inverse = np.zeros_like(jacobian)
        try:
            inverse[np.ix_(free, free)] = np.linalg.inv(jacobian[np.ix_(free, free)])
        except np.linalg.LinAlgError:
            break
        step = -(inverse @ value)[:size]
        length = np.linalg.norm(step)
        if not np.isfinite(length):
            break
        if length < 1e-11 * (1 + np.linalg.norm(system.theta)):
            return system, inverse
        for fraction in 0.5 ** np.arange(30):
            trial, new = settled(system.theta + fraction * step)
            if np.isfinite(new).all() and np.abs(new).max() < 1e100 and np.linalg.norm((inverse @ new)[:size]) < length:
                system, value = trial, new
                break
        else:
            if length < 1e-8 * (1 + np.linalg.norm(system.theta)):  # rounding allows no better
                return system, inverse
            break
    raise ValueError("the estimator has no isolated finite limit at this population that Newton's method can reach")
