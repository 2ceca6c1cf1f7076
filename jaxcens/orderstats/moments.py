"""Means and covariances of progressive order statistics, without the cancellation of the closed forms.

Failure j is q(H_j), where q is the quantile at survival exp(-H) and H_j is a sum of independent
exponentials. The cost is O(m²), whatever n is.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..config import require_float64
from ..data.schemes import at_risk, check_removals
from ..models.distribution import Distribution
from ..models.families import as_location_scale
from ..models.model import Law, Model
from ..notes import estimators
from ..numerics.compiled.batching import run, under_trace
from ..numerics.types import Array, ArrayLike, PyTree, Scalar
from .smoothing import Grid, convolve_exponential, make_grid, operator, smooth

MOST_FAILURES = 2000

_DIVERGENT, _NEGLIGIBLE = 1e-10, 1e-15
"""Two shares of a second moment.

If the outermost panels carry more than the first, the moment is taken to be infinite. If less than the second lies
outside the narrow grid, that grid is enough.
"""

Variable = Distribution | Law


def order_moments(model: Model | Variable, removals: ArrayLike) -> tuple[Array, Array]:
    """The means and the covariance matrix of the m failures of a progressive scheme.

    For a location-scale model or an error law they are those of the standardised variable Z. For a law,
    such as `family.at(parameters)`, they are those of the times themselves. It is differentiable, also in
    the removals.

    Failure j is the quantile at survival exp(-H_j), where H_j is the sum of E_i / gamma_i up to i = j. The E_i are
    independent unit exponentials, and gamma_i units are at risk before failure i.

    Args:
        model: a location-scale model, an error law, or a law without covariates.
        removals: the number of survivors withdrawn at each failure.

    Returns:
        The means, of shape (m,), and the covariance matrix, of shape (m, m).

    >>> means, cov = jc.order_moments(jc.Exponential().at([0.0]), [2, 0])  # 1/4, then 1/4 + 1
    >>> np.round(means, 12).tolist()
    [0.25, 1.25]
    """
    require_float64()
    variable, rates = variable_of(model), at_risk(check_removals(removals))
    check_length(len(rates))
    grid, values = tabulate(variable, rates[-1])
    return run(identical_moments, rates, grid.widths, values, cost=len(rates) * values.size // 8)


def check_length(failures: int) -> None:
    if failures > MOST_FAILURES:
        raise ValueError(
            f"{failures:,} failures are past the limit of {MOST_FAILURES:,} for exact moments: use " + estimators("MLE")
        )


def variable_of(model: Model | Variable) -> Variable:
    """The variable whose order statistics are meant: a location-scale model's error law, or the given law itself."""
    if isinstance(model, Model) and (standard := as_location_scale(model)) is not None:
        return standard.error
    if not isinstance(model, Variable):
        raise ValueError("expected a location-scale model or a law; for a custom Family, use family.at(parameters)")
    if isinstance(model, Law) and (model.columns != 0 or model.batch_shape):
        raise ValueError("order statistics need one law without covariates")
    return model


def quantiles(variable: Variable, hazard: Array) -> Array:
    """The values at which the variable reaches the given cumulative hazards."""
    return variable.from_hazard(hazard, None) if isinstance(variable, Law) else variable.from_hazard(hazard)


def tabulate(variable: Variable, slowest: Scalar, unit: float = 1.0) -> tuple[Grid, Array]:
    """The narrowest grid that holds the second moments, and q(t / unit) on it; an error if none does.

    `slowest` is the lowest rate of any stage, on the scale of t.
    """
    narrow, wide = make_grid(False), make_grid(True)
    if getattr(variable, "log_concave", False):
        return narrow, run(quantiles, variable, narrow.nodes / unit)
    values = run(quantiles, variable, wide.nodes / unit)
    if under_trace(values, slowest):
        return wide, values
    t, q = wide.nodes, np.asarray(values)
    with np.errstate(over="ignore", invalid="ignore"):
        parts = (q - q[np.searchsorted(t[:, 0], 1 / slowest), 0]) ** 2 * wide.weights * np.exp(-slowest * t)
        total = parts.sum()
        if not parts[[0, -1]].sum() < _DIVERGENT * total < np.inf:
            raise ValueError("the law's tails are too heavy: some of these order statistics have no finite variance")
    if parts[(t < narrow.nodes.min()) | (t > narrow.nodes.max())].sum() > _NEGLIGIBLE * total:
        return wide, values
    return narrow, run(quantiles, variable, narrow.nodes / unit)


def identical_moments(rates: Array, widths: Array, values: Array) -> tuple[Array, Array]:
    """The means and covariances of the failures of identical units. `rates` has the units at risk before each."""
    return chain_moments(operator(rates[:, None], widths), None, values)[:2]


def chain_moments(blocks: Array, moves: Array | None, values: Array) -> tuple[Array, Array, Array]:
    """The moments of q(H_j), when the rate of each stage depends on the state of a Markov chain.

    Args:
        blocks: `operator` for each stage and state.
        moves: for each stage, the chances of going from its states to the next stage's. The chain starts
            in state 0. None means that there is only one state.
        values: q on the grid.

    Returns:
        The means, the covariances, and the law of the last H on the grid.
    """
    stages = len(blocks)

    def forward(mass: jax.Array, stage: tuple[Array, PyTree]) -> tuple[jax.Array, jax.Array]:
        mass = jnp.asarray(jax.vmap(convolve_exponential)(stage[0], mass))
        return mass if moves is None else jnp.tensordot(stage[1], mass, (0, 0)), mass

    origin = jnp.zeros((blocks.shape[1], *values.shape)).at[0, 0, -1].set(1)
    masses = lax.scan(forward, origin, (blocks, moves))[1]
    means = jnp.sum(masses * values, (1, 2, 3))

    def backward(later: jax.Array, stage: tuple[PyTree, ...]) -> tuple[jax.Array, jax.Array]:
        number, block, move, mass, mean = stage
        later = later if moves is None else jnp.tensordot(move, later, 1)
        later = jnp.where(jnp.arange(stages) == number, (values - mean)[..., None], later)
        return jnp.asarray(jax.vmap(smooth)(block, later)), jnp.tensordot(mass * (values - mean), later, 3)

    steps = (jnp.arange(stages), blocks, moves, masses, means)
    upper = lax.scan(backward, jnp.zeros((*origin.shape, stages)), steps, reverse=True)[1]
    return means, upper + jnp.triu(upper, 1).T, masses[-1].sum(0)
