"""The limit, influence function and covariance of an estimator at a population, by autodiff."""

import contextlib
import weakref
from collections.abc import Sequence

import jax
import numpy as np

from ..config import require_float64
from ..data import kinds
from ..fitting.estimator import Estimator
from ..fitting.functional import Functional, Setting
from ..fitting.mle import MLE
from ..inference.quantities.base import Quantity, with_slopes
from ..models.model import Law, Model
from ..numerics.checks import as_floats, namespace, reject_rows
from ..numerics.compiled.batching import padded_size, run, to_host, under_trace
from ..numerics.limits import SLIVER, STILL_GROWING, TINY
from ..numerics.pytree import is_traced, pytree, replace, static
from ..numerics.types import Array, ArrayLike, Scalar
from ..simulation.population import Population
from ..simulation.quadrature import PopulationQuadrature
from .system import OnGrid, Place, System, setting_of, solve
from .traced import solve_traced

_DIVERGENT = 1e-6
"""An integral is taken to diverge if the outermost panels, whose mass is 1e-25, carry more than this share of it."""
_TAIL_SIGMAS = np.array([50, 200])
"""Two distances from the middle of the law, in sigmas. The influence is compared at them to see if it still grows."""
_FURTHEST = 600
"""The cap on those distances, on the scale of g(T), which keeps the times from overflowing."""
_JUMP_OFFSET = 1e-9
"""The distance, in sigmas, to each side of a jump at which the influence is evaluated."""
_MOST_EDGES = 400

_suprema: "weakref.WeakKeyDictionary[Asymptotics, np.ndarray]" = weakref.WeakKeyDictionary()


@pytree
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
    cov: Array
    cov_random: Array
    _population: Population
    _system: System
    _response: Array
    _level_means: Array
    _n: int | None = static()

    @property
    def coef(self) -> Array:
        """The limit of the coefficients."""
        return self.law.coef

    @property
    def sigma(self) -> Scalar | None:
        """The limit of sigma."""
        return self.law.sigma

    def variance(self, of: Quantity) -> Array:
        """n times the variance of a quantity, on the scale of its Wald interval: for a life, that of its logarithm."""
        slopes = to_host(run(with_slopes, (of, self._single().model), self.law.theta)[1])
        return ((slopes @ self.cov) * slopes).sum(-1)

    def _single(self) -> Law:
        if self.cov.ndim > 2:
            raise ValueError("this is a batch of results from vmap: call the method inside the mapped function")
        return self.law

    def influence(self, time: ArrayLike, x: ArrayLike | None = None, *, per_stress: bool = False) -> Array:
        """Hampel's influence function, of shape (points, parameters), for units with these lifetimes.

        Such a unit is then censored as any other would be. `per_stress` gives the convention of Müller et
        al. instead, who contaminate only the law at x: the level's share times (IF - E[IF | x]).
        """
        time, levels, log_time = as_floats(time, "time"), self._population.x, self._single().model.log_time
        time = to_host(time).ravel()
        if not is_traced(time):
            possible = np.isfinite(time) & ((time > 0) | (not log_time))
            reject_rows(~possible, "time", "is not a possible lifetime", time)
        y = namespace(time).log(time) if log_time else time
        if levels is None:
            if x is not None:
                raise ValueError("the population has no covariates, so give no x")
            return self._influence(y, None, np.zeros(len(y), int), per_stress)
        if x is None and len(levels) > 1:
            raise ValueError("the population has several stress levels: give x")
        rows = to_host(levels if x is None else as_floats(x, "x")).reshape(-1, levels.shape[1])
        xp = namespace(y, rows, levels)
        y, rows = xp.broadcast_arrays(y[:, None], rows)
        match = xp.isclose(rows[:, None], levels, SLIVER * 10, 0).all(-1)
        if per_stress or self._system.quadrature.limit.differs_by_level:
            if not is_traced(match):
                reject_rows(~match.any(1), "x", "must be one of the population's stress levels")
            return (
                self._influence(y[:, 0], rows, match.argmax(1), per_stress) * xp.where(match.any(1), 1, np.nan)[:, None]
            )
        return self._influence(y[:, 0], rows, match.argmax(1))

    def _influence(self, y: Array, x: Array | None, level: Array, per_stress: bool = False) -> Array:
        quadrature, index = self._system.quadrature, np.arange(padded_size(len(y))) % len(y)
        points = replace(quadrature, x=None if x is None else x[index], share=np.ones(len(index)), level=level[index])
        values = to_host(run(System.towards, self._system, points, y[index]))[: len(y)] @ self._response.T
        if per_stress:
            weights, means = map(namespace(values, level).asarray, (self._population.weights, self._level_means))
            return weights[level, None] * (values - means[level])
        return values

    def towards(self, law: Law | Sequence[Law]) -> Array:
        """The derivative of the limit as the law at each stress level moves towards another."""
        population, quadrature = self._population, self._system.quadrature
        other = PopulationQuadrature.of(
            self._single().model, Population(law, population.x, population.weights), self._n
        )
        other = replace(other, limit=quadrature.limit)
        return self._response @ (other.share @ to_host(run(System.towards, self._system, other, None)))

    @property
    def gross_error_sensitivity(self) -> float:
        """The largest Euclidean norm of the influence over all lifetimes and stress levels; perhaps inf."""
        return float(self._largest()[0])

    @property
    def sensitivities(self) -> np.ndarray:
        """The largest absolute influence on each parameter."""
        return self._largest()[1:]

    def _largest(self) -> np.ndarray:
        if under_trace(self._single()):
            raise ValueError("the sensitivities are sought on the host, so they cannot run inside jit, vmap or grad")
        if self not in _suprema:
            _suprema[self] = self._seek_suprema()
        return _suprema[self]

    def _seek_suprema(self) -> np.ndarray:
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
            far = middle + np.outer(_TAIL_SIGMAS, [-spread, spread]).clip(-_FURTHEST, _FURTHEST)
            y = np.concatenate(
                [
                    rows.y[level, rows.event[level]][::2],
                    edges - _JUMP_OFFSET * spread,
                    edges + _JUMP_OFFSET * spread,
                    far[0],
                ]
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
        if is_traced(self.cov) or self.cov.ndim > 2:
            return f"Asymptotics(cov of shape {self.cov.shape})"
        sigma = "" if self.sigma is None else f", sigma={self.sigma:.7g}"
        return f"Asymptotics(coef={self.coef}{sigma}, variances={np.diag(self.cov)})"


def asymptotics(
    model: Model, estimator: Estimator | None, population: Population, *, n: int | None = None
) -> Asymptotics:
    """The large-sample behaviour of an estimator at a population, which need not follow the model.

    Where the estimating equation has several roots, this is the one reached from the fit to the
    uncontaminated population; a trimmed likelihood takes the best of several starts.

    It works under jit, vmap and grad, by any number in the population, its plan or the estimator, for the MLE and the
    smooth robust estimators. There a result that cannot be found is NaN, and not an error.

    Args:
        model: the model that is fitted.
        estimator: the estimator that fits it; None is the MLE.
        population: the truth, with its stress levels, censoring and contamination.
        n: the sample size, needed only to turn numbers of failures, outliers or trimmed units into shares.

    Returns:
        `Asymptotics`, with the limiting `law`, the covariance `cov`, and the `influence` function.

    >>> truth = jc.Population(jc.Exponential().at([0.0]), censoring=jc.TypeI(np.log(5)))
    >>> jc.asymptotics(jc.Exponential(), jc.MLE(), truth).cov.round(9).tolist()  # 1 / the share that fails
    [[1.25]]
    """
    require_float64()
    setting, estimator = setting_of(model, population, n), MLE() if estimator is None else estimator
    accepts, limit = kinds.checked(estimator.accepts), setting.quadrature.limit
    kinds.require(accepts | {kinds.EXACT}, setting.sample, estimator.name, "use PowerDivergence or MLE")
    if limit.censors and kinds.RIGHT not in accepts:
        raise kinds.refusal(kinds.RIGHT, estimator.name, "take the censoring out of the population")
    if under_trace(model, estimator, population):
        return run(_traced_theory, _traceable(estimator, setting), setting, population)
    system, inverse = solve(estimator.functional(setting), setting)
    place, grid = jax.tree.map(np.asarray, (run(System.place, system), run(System.evaluate_on_grid, system)))
    theory = _theory(system, inverse, place, grid, population, n)
    if np.isnan(theory.law.theta).any():
        raise ValueError("the estimator has no finite limit: the population's tails are too heavy for it")
    return theory


def _traceable(estimator: Estimator, setting: Setting) -> Functional:
    with contextlib.suppress(jax.errors.JAXTypeError):  # it needed the value of something that is traced
        if (functional := estimator.functional(setting)).traceable:
            return functional
    raise ValueError(
        f"the asymptotics of {estimator.name} are worked out on the host, so they cannot run inside jit, vmap or grad. "
        "Those of MLE, PowerDivergence, ReweightedMLE and the M-estimators can"
    )


def _traced_theory(functional: Functional, setting: Setting, population: Population) -> Asymptotics:
    system, inverse = solve_traced(functional, setting)
    return _theory(system, inverse, system.place(), system.evaluate_on_grid(), population, setting.n)


def _theory(
    system: System, inverse: Array, place: Place, on_grid: OnGrid, population: Population, n: int | None
) -> Asymptotics:
    """Build the `Asymptotics` of a solved system. Its limit and covariances are NaN if the mean influence diverges."""
    xp, (rows, terms, grid, *_) = namespace(inverse), on_grid
    response = -place.slope @ inverse[: len(place.theta)]
    weight = system.quadrature.share[:, None] * rows.chance
    influence = xp.where(weight[..., None] > 0, terms, 0) @ response.T
    outermost = weight * (rows.event & ((rows.y < grid[:, 1:2]) | (rows.y > grid[:, -2:-1])))
    endless = xp.any(xp.tensordot(outermost, abs(influence)) > _DIVERGENT * xp.tensordot(weight, abs(influence)))
    spoilt = xp.where(endless, np.nan, 1)
    total = xp.einsum("cr,cri,crj->ij", weight, influence, influence)
    diverges = xp.tensordot(outermost, influence**2) > _DIVERGENT * xp.diag(total)
    total = xp.where(diverges | diverges[:, None], np.inf, total) * spoilt

    # Whatever the population fixes, a stress level's share or the number of outliers, adds no variance.
    sums = xp.einsum("cr,cri->ci", weight, influence).reshape(-1, population.levels, len(place.theta))
    shares = xp.reshape(system.quadrature.share, (-1, population.levels))
    level_means = sums.sum(0) / shares.sum(0)[:, None]
    if population.contamination is not None and population.contamination.is_fixed_number:
        total = total - (sums.sum(1).T / xp.maximum(shares.sum(1), TINY)) @ sums.sum(1)
    cov, law = total - level_means.T @ sums.sum(0), system.quadrature.model.law(place.theta * spoilt)
    return Asymptotics(law, cov, total, population, system, response, level_means, n)
