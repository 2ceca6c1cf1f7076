"""Choose a tuning constant by what it should achieve."""

from collections.abc import Callable
from typing import cast

import jax.numpy as jnp
import numpy as np

from ..fitting.estimator import Estimator
from ..models.model import Model
from ..numerics import checks
from ..numerics.compiled.batching import under_trace
from ..numerics.roots import limited_root
from ..numerics.types import Array
from ..simulation.population import Population
from .asymptotics import Asymptotics, asymptotics

_TUNING_TOLERANCE = 1e-10
"""The tolerance on the tuning constant, which is about the accuracy of the asymptotics themselves."""


def efficiency(model: Model, estimator: Estimator, population: Population, *, n: int | None = None) -> float:
    """The MLE's asymptotic variance over the estimator's; for p parameters, (ratio of determinants)^(1/p).

    Args:
        model: what is fitted.
        estimator: the one to compare with the MLE.
        population: the truth, with its censoring.
        n: as in `asymptotics`.

    Returns:
        The ratio, which is 1 for the MLE itself. It takes no account of bias.

    >>> model = jc.Normal(sigma=1)
    >>> round(jc.efficiency(model, jc.JamesType(1.345), jc.Population(model.at([0.0]))), 3)  # Huber's estimator
    0.95
    """
    return relative_efficiency(*(asymptotics(model, e, population, n=n) for e in (estimator, None)))


def relative_efficiency(own: Asymptotics, best: Asymptotics) -> float:
    xp = checks.namespace(own.cov, best.cov)
    ratio = xp.exp((xp.linalg.slogdet(best.cov)[1] - xp.linalg.slogdet(own.cov)[1]) / len(own.cov))
    return checks.number(ratio, "the efficiency", lambda _: True, "a number")


def tune(
    model: Model,
    estimator: Callable[[float], Estimator],
    population: Population,
    *,
    efficiency: float | None = None,
    sensitivity: float | None = None,
    n: int | None = None,
) -> Estimator:
    """The estimator, such as `JamesType` or `PowerDivergence`, with the constant that meets a goal at a population.

    Args:
        model: what is fitted.
        estimator: makes an estimator from its constant, such as the bound b or the power alpha.
        population: where the goal must hold, with its censoring.
        efficiency: the value that `efficiency` must have.
        sensitivity: the other goal, a bound on the gross-error sensitivity. It is met as near the MLE as possible.
        n: as in `asymptotics`.

    Returns:
        That estimator. A goal that cannot be reached raises a ValueError, with the range that can. Under jit, vmap
        or grad the goal must be an efficiency; the constant is then differentiable, and NaN if it is out of reach.

    >>> model = jc.Normal(sigma=1)
    >>> round(float(jc.tune(model, jc.JamesType, jc.Population(model.at([0.0])), efficiency=0.95).b), 3)  # Huber's
    1.345
    """
    from scipy.optimize import brentq

    if (efficiency is None) == (sensitivity is None):
        raise ValueError("give one goal: efficiency or sensitivity")
    if isinstance(estimator, Estimator):
        raise ValueError(f"give the kind of estimator to tune, without parentheses: jc.{estimator.name}")
    if efficiency is not None:
        name, goal = "efficiency", checks.positive(efficiency, "efficiency")
    elif sensitivity is not None:
        name, goal = "sensitivity", checks.positive(sensitivity, "sensitivity")

    best = None if efficiency is None else asymptotics(model, None, population, n=n)

    if under_trace(model, population, goal):
        if best is None:
            raise ValueError("a sensitivity is sought on the host: inside jit, vmap or grad, tune for an efficiency")
        return _tune_traced(
            estimator, lambda e: relative_efficiency(asymptotics(model, e, population, n=n), best) - goal
        )

    def measure(b: float) -> float:
        own = asymptotics(model, estimator(b), population, n=n)
        return own.gross_error_sensitivity if best is None else relative_efficiency(own, best)

    # Under censoring the sensitivity need not fall with b, so walk away from the MLE and stop at the goal.
    grid, values = estimator(1.0).tuning_values, []
    for b in grid:
        try:
            values.append(measure(b))
        except ValueError:
            if not values:
                raise
            break  # so far from the MLE, the equation has no isolated root
        if values[-1] <= goal:
            break
    if len(values) == 1 and sensitivity is not None and values[0] <= goal:
        return estimator(grid[0])
    if len(values) == 1 or values[-1] > goal:
        values += [measure(0.3)] * (len(values) == 1)
        reach = f"at least {min(values):.4g}" if sensitivity else f"between {min(values):.4g} and {max(values):.4g}"
        raise ValueError(f"{name} {goal:g} cannot be reached here: it is {reach}")
    return estimator(brentq(lambda b: measure(b) - goal, *grid[len(values) - 2 : len(values)], xtol=_TUNING_TOLERANCE))


def _tune_traced(estimator: Callable[[float], Estimator], surplus: Callable[[Estimator], float]) -> Estimator:
    """Newton's method on the logarithm of the constant, by the derivative of the asymptotics."""
    grid = np.log(estimator(1.0).tuning_values)
    sign = np.sign(grid[0] - grid[-1])  # the efficiency is highest at the first value

    def at(u: Array) -> Estimator:
        return estimator(cast(float, jnp.exp(u)))

    root, exists = limited_root(lambda u: sign * surplus(at(u)), jnp.zeros(()), grid.min(), grid.max())
    return at(jnp.where(exists, root, jnp.nan))
