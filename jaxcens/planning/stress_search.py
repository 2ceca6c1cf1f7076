"""The stress levels and shares with the least mean squared error, by the gradient of the asymptotics."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..fitting.estimator import Estimator
from ..inference.quantities.base import Quantity
from ..models.model import Law
from ..numerics.compiled.batching import run
from ..numerics.pytree import pytree, static
from ..numerics.roots import find_root
from ..numerics.types import Array, PyTree, Scalar
from ..robustness.asymptotics import asymptotics
from ..simulation.plans.base import Plan
from ..simulation.population import Contamination, Population

MIDDLE_SHARE = 0.2
"""The share of the units that a compromise plan puts at its middle level."""
_GRADIENT_TOLERANCE, _LOOSE_GRADIENT_TOLERANCE = 1e-9, 1e-5
"""Tolerances on the gradient of the log error: the first ends the search, and the second counts as converged."""
_MOST_ROUNDS, _MOST_HALVINGS = 200, 25
_LONGEST_STEP = 0.3
"""The most that one step may change any angle of the search, in radians."""
_NOISE = 1e-13
"""The rise in the log error that the line search accepts as rounding noise."""
_STARTS = np.array([0.1, 0.3, 0.5, 0.7, 0.85, 0.95])
"""The starting places of the lowest level, as shares of the way from the mildest stress to the harshest."""


class Trial(NamedTuple):
    log_error: Array
    x: Array
    shares: Array
    se: Array
    bias: Array


@pytree
class StressSearch:
    """The search for the stress levels and shares that minimise the log of the mean squared error.

    A point of the search is a vector of angles, whose squared sines split the range of stress, and then the units, by
    stick-breaking. So every point is a valid plan, and an optimum on a bound is a smooth minimum like any other.
    """

    law: Law
    estimator: Estimator
    life: Quantity
    low: Scalar
    high: Scalar
    censoring: Plan | None
    contamination: Contamination | None
    n: Scalar
    free_levels: int = static()
    """The number of levels to choose, not counting the highest or a compromise plan's middle one."""
    compromise: bool = static()
    size: int | None = static()
    """A static copy of n, if the asymptotics need it. Otherwise None, so that all sizes share a compiled program."""

    def population(self, x: Array, shares: Array) -> Population:
        return Population(self.law, x, shares, self.censoring, self.contamination)

    def _design(self, point: Array) -> tuple[Array, Array]:
        places, parts = jnp.split(jnp.cos(point) ** 2, 2)
        x = self.high + (self.low - self.high) * jnp.append(jnp.cumprod(places), 0)
        shares: Array = -jnp.diff(jnp.cumprod(parts), prepend=1, append=0)
        # Every level keeps one unit, so that the slope can always be estimated.
        shares = 1 / self.n + (1 - MIDDLE_SHARE * self.compromise - len(x) / self.n) * shares
        if not self.compromise:
            return x, shares

        def median(stress: Array) -> Array:
            return self.law.distribution(stress[None]).quantile(0.5)

        midway = (median(x[0]) + median(x[-1])) / 2
        way = find_root(lambda u: midway - median(x[0] + u * (x[-1] - x[0])), 0.5, 0.25, 0.0, 1.0)
        return jnp.insert(x, len(x) - 1, x[0] + way * (x[-1] - x[0])), jnp.insert(shares, len(x) - 1, MIDDLE_SHARE)

    def _trial(self, point: Array) -> tuple[Array, Trial]:
        x, shares = self._design(point)
        theory = asymptotics(self.law.model, self.estimator, self.population(x, shares), n=self.size)
        variance = theory.variance(self.life)[0] / self.n
        bias = (self.life.working(theory.law) - self.life.working(self.law))[0]
        log_error = jnp.log(variance + bias**2)
        return log_error, Trial(log_error, x, shares, jnp.sqrt(variance), bias)

    def _with_gradient(self, point: Array) -> tuple[Array, Trial]:
        # There are few angles, and forward mode is less to compile.
        return jax.jacfwd(self._trial, has_aux=True)(point) if len(point) else (point, self._trial(point)[1])

    def evaluate(self, point: np.ndarray) -> tuple[np.ndarray, Trial]:
        return jax.tree.map(np.asarray, run(StressSearch._with_gradient, self, point))

    def start_at(self, place: float) -> np.ndarray:
        """A starting point with equal shares, and levels evenly spaced from `place` (0 to 1) to the harshest."""
        left = np.arange(self.free_levels, 0, -1)
        places = np.where(left == self.free_levels, 1 - place, left / (left + 1))
        return np.arccos(np.sqrt(np.append(places, left / (left + 1))))

    def best(self) -> tuple[Trial, bool]:
        """The best plan, and whether the search converged. It descends from each local minimum among the starts."""
        starts = [self.start_at(place) for place in _STARTS]
        errors = np.nan_to_num([self.evaluate(start)[1].log_error for start in starts], nan=np.inf, posinf=np.inf)
        dips = (errors < np.append(np.inf, errors[:-1])) & (errors <= np.append(errors[1:], np.inf))
        if not dips.any():
            raise ValueError(
                f"the variance of {self.estimator.name} could not be found for any plan: too little fails, the stress "
                "does not determine the link, or the estimator's equation has a kink that it does not declare"
            )
        return min((self.descend(starts[k]) for k in np.flatnonzero(dips)), key=lambda found: found[0].log_error)

    def descend(self, point: np.ndarray, hold_lowest: bool = False) -> tuple[Trial, bool]:
        """Minimise by L-BFGS with step halving. It returns the plan reached, and whether the search converged."""
        free = np.arange(len(point)) >= hold_lowest
        (gradient, trial), state = self.evaluate(point), run(_first_state, point)
        for _ in range(_MOST_ROUNDS):
            if not np.abs(gradient * free).max(initial=0) > _GRADIENT_TOLERANCE:
                break
            uphill, state = run(_direction, gradient * free, state, point)
            step = -np.asarray(uphill)
            if not step @ gradient < 0:  # the curvature was negative
                step, state = -gradient * free, run(_first_state, point)
            step = step * min(1, _LONGEST_STEP / np.abs(step).max())
            for fraction in 0.5 ** np.arange(_MOST_HALVINGS):
                slopes, tried = self.evaluate(moved := point + fraction * step)
                if tried.log_error <= trial.log_error + _NOISE and np.isfinite(slopes).all():
                    point, gradient, trial = moved, slopes, tried
                    break
            else:
                break
        return trial, bool(np.abs(gradient * free).max(initial=0) < _LOOSE_GRADIENT_TOLERANCE)


def _first_state(point: Array) -> PyTree:
    import optax

    return optax.scale_by_lbfgs().init(point)


def _direction(gradient: Array, state: PyTree, point: Array) -> tuple[Array, PyTree]:
    import optax

    return optax.scale_by_lbfgs().update(gradient, state, point)
