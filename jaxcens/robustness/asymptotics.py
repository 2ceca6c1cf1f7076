"""The limit, influence function and covariance of an estimator at a population, by autodiff."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import jax
import numpy as np

from ..config import require_float64
from ..data import kinds
from ..fitting.estimator import Estimator
from ..fitting.mle import MLE
from ..models.law import Law
from ..models.model import Model
from ..numerics.checks import as_floats, reject_rows
from ..numerics.compiled.batching import padded_size, run, under_trace
from ..numerics.limits import SLIVER, STILL_GROWING
from ..numerics.pytree import replace
from ..numerics.types import Array, ArrayLike, Scalar
from ..simulation.population import Population
from ..simulation.quadrature import PopulationQuadrature
from .system import System, setting_of, solve

_DIVERGENT = 1e-6
"""The outermost panels hold a mass of 1e-25. If they carry this share of an integral, it diverges."""
_FAR = np.array([50, 200])
"""In sigmas: where the influence is compared, to see whether it still grows."""
_FURTHEST = 600
"""On the scale of g(T), short of an overflow."""
_BESIDE = 1e-9
"""In sigmas. The influence is taken this far to each side of a jump."""
_MOST_EDGES = 400


@dataclass(frozen=True, repr=False)
class Asymptotics:
    """What an estimator does in very large samples, as `asymptotics` gives it. Parameters are laid out as `fit.theta`.

    Attributes:
        law: the model at the estimator's limit.
        cov: the covariance matrix of sqrt(n) (estimate - limit), when the stress levels have fixed shares.
        cov_random: the same, when each unit's stress level is drawn at random.

    >>> theory = jc.asymptotics(jc.Exponential(), jc.MLE(), jc.Population(jc.Exponential().at([0.0])))
    >>> theory.influence([0.5, 3]).round(6).tolist()  # time - 1
    [[-0.5], [2.0]]
    """

    law: Law
    cov: np.ndarray
    cov_random: np.ndarray
    _population: Population
    _system: System
    _response: np.ndarray
    _level_means: np.ndarray
    _n: int | None

    @property
    def coef(self) -> Array:
        """The limit of the coefficients."""
        return self.law.coef

    @property
    def sigma(self) -> Scalar | None:
        """The limit of sigma."""
        return self.law.sigma

    def influence(self, time: ArrayLike, x: ArrayLike | None = None, *, per_stress: bool = False) -> np.ndarray:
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
        match = np.asarray(np.isclose(x[:, None], levels, SLIVER * 10, 0).all(-1))
        if per_stress or self._system.quadrature.limit.differs_by_level:
            reject_rows(~match.any(1), "x", "must be one of the population's stress levels")
        return self._influence(np.log(time[:, 0]) if log_time else time[:, 0], x, match.argmax(1), per_stress)

    def _influence(
        self, y: np.ndarray, x: np.ndarray | None, level: np.ndarray, per_stress: bool = False
    ) -> np.ndarray:
        quadrature, index = self._system.quadrature, np.arange(padded_size(len(y))) % len(y)
        points = replace(quadrature, x=None if x is None else x[index], share=np.ones(len(index)), level=level[index])
        values = np.asarray(run(System.towards, self._system, points, y[index]))[: len(y)] @ self._response.T
        if per_stress:
            return np.asarray(self._population.weights)[level, None] * (values - self._level_means[level])
        return values

    def towards(self, law: Law | Sequence[Law]) -> np.ndarray:
        """The derivative of the limit as the law at each stress level moves towards another."""
        population, quadrature = self._population, self._system.quadrature
        other = PopulationQuadrature.of(self.law.model, Population(law, population.x, population.weights), self._n)
        other = replace(other, limit=quadrature.limit)
        return self._response @ (other.share @ np.asarray(run(System.towards, self._system, other, None)))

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
        rows, _, _, breakpoints, middles, spreads = jax.tree.map(np.asarray, run(System.evaluate_on_grid, self._system))
        x, found = self._population.x, []
        for level in range(self._population.levels):

            def sizes(y: np.ndarray, level: int = level) -> np.ndarray:
                values = self._influence(
                    y, None if x is None else np.tile(x[level], (len(y), 1)), np.full(len(y), level)
                )
                with np.errstate(over="ignore"):
                    both = np.column_stack([np.linalg.norm(values, axis=1), np.abs(values)])
                return np.where(np.isnan(both), np.inf, both)

            middle, spread = middles[level], spreads[level]
            edges = np.append(breakpoints[level], rows.y[level, ~rows.event[level]][:_MOST_EDGES])
            far = middle + np.outer(_FAR, [-spread, spread]).clip(-_FURTHEST, _FURTHEST)
            y = np.concatenate(
                [rows.y[level, rows.event[level]][::2], edges - _BESIDE * spread, edges + _BESIDE * spread, far[0]]
            )
            y = np.sort(y.clip(*far[0]))
            values, outer = sizes(y), sizes(far[1]).max(0)
            # Zoom in on each peak, which may lie between two of the points.
            peaks = values.argmax(0)
            close = np.linspace(y[np.maximum(peaks - 1, 0)], y[np.minimum(peaks + 1, len(y) - 1)], 100).ravel()
            inner = np.maximum(values.max(0), sizes(close).max(0))
            found.append(np.where(outer > STILL_GROWING * inner, np.inf, np.maximum(inner, outer)))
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

    Returns:
        `Asymptotics`, with the limiting `law`, the covariance `cov`, and the `influence` function.

    >>> truth = jc.Population(jc.Exponential().at([0.0]), censoring=jc.TypeI(np.log(5)))
    >>> jc.asymptotics(jc.Exponential(), jc.MLE(), truth).cov.round(9).tolist()  # 1 / the share that fails
    [[1.25]]
    """
    require_float64()
    if under_trace(model, estimator, population):
        raise ValueError("asymptotics solves its equations on the host, so it cannot run inside jit, vmap or grad")
    setting = setting_of(model, population, n)
    estimator = MLE() if estimator is None else estimator
    kinds.require(
        kinds.checked(estimator.accepts) | {kinds.EXACT}, setting.sample, estimator.name, "use PowerDivergence or MLE"
    )
    if setting.quadrature.limit.censors and kinds.RIGHT not in kinds.checked(estimator.accepts):
        raise kinds.refusal(kinds.RIGHT, estimator.name, "take the censoring out of the population")
    system, inverse = solve(estimator.functional(setting), setting)
    theta, slope, _ = map(np.asarray, run(System.place, system))
    response = -slope @ inverse[: len(theta)]

    rows, terms, grid, *_ = jax.tree.map(np.asarray, run(System.evaluate_on_grid, system))
    weight = setting.quadrature.share[:, None] * rows.chance
    influence = np.where(weight[..., None] > 0, terms, 0) @ response.T
    outermost = weight * (rows.event & ((rows.y < grid[:, 1:2]) | (rows.y > grid[:, -2:-1])))
    if np.any(np.tensordot(outermost, np.abs(influence)) > _DIVERGENT * np.tensordot(weight, np.abs(influence))):
        raise ValueError("the estimator has no finite limit: the population's tails are too heavy for it")
    total = np.einsum("cr,cri,crj->ij", weight, influence, influence)
    diverges = np.tensordot(outermost, influence**2) > _DIVERGENT * np.diag(total)
    total = np.where(diverges | diverges[:, None], np.inf, total)

    # Whatever the population fixes, a stress level's share or the number of outliers, adds no variance.
    sums = np.einsum("cr,cri->ci", weight, influence).reshape(-1, population.levels, len(theta))
    shares = np.asarray(setting.quadrature.share).reshape(-1, population.levels)
    level_means = sums.sum(0) / shares.sum(0)[:, None]
    if population.contamination is not None and population.contamination.is_fixed_number:
        total = total - (sums.sum(1).T / shares.sum(1)) @ sums.sum(1)
    cov = total - level_means.T @ sums.sum(0)
    return Asymptotics(setting.model.law(theta), cov, total, population, system, response, level_means, n)
