"""The bias that trimming gives a fit to a complete sample, and its correction."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from ...fitting.problems.general import Problem
from ...fitting.problems.residual import ResidualProblem
from ...models.error_laws import ErrorLaw
from ...numerics.linalg import inverse
from ...numerics.pytree import select
from ...numerics.quadrature import panels
from ...numerics.roots import value_and_jacobian
from ...numerics.types import Array, Flag, Scalar

_LEAST_SHARE = 1e-12
"""The trimmed share that stands in for 0, at which the window would have no ends."""
_NEWTON_ROUNDS = 24
"""The Newton steps in `trimming_bias`: twice what any built-in law needs, at a trimmed share of up to a half."""


class Bias(NamedTuple):
    """A trimmed fit's asymptotic bias: its location tends to location + shift sigma, its sigma to ratio sigma."""

    shift: Array
    ratio: Array


def window_ends(error: ErrorLaw, outside: Scalar, split: Array) -> Array:
    """The ends of a window that leaves out the mass `outside`. `split` is log(mass below it / mass above it)."""
    below, above = outside * jax.nn.sigmoid(jnp.stack([split, -split]))
    return error.from_hazard(jnp.stack([-jnp.log1p(-below), -jnp.log(above)]))


def trimming_bias(error: ErrorLaw, alpha: Scalar, free_sigma: Flag, exponential: Flag = False) -> Bias:
    """The asymptotic bias of a fit that trims a share alpha of a complete sample.

    The kept window has equal fitted density at its ends, and the scores inside it average to zero.
    `exponential` asks for the criterion "time" instead, which trims the largest values only.
    """
    alpha = jnp.maximum(alpha, _LEAST_SHARE)

    def window(split: Array) -> tuple[Array, Array]:
        ends = window_ends(error, alpha, split)
        nodes, weights = panels(ends[0] + (ends[1] - ends[0]) * jnp.linspace(0, 1, 9))
        return jnp.append(ends, nodes), weights.ravel() * error.pdf(nodes.ravel()) / (1 - alpha)

    def equations(point: Array) -> Array:
        shift, log_ratio, split = point
        z, weights = window(split)
        r = (z - shift) * jnp.exp(-log_ratio)
        score, ends = error.score(r[2:]), error.logpdf(r[:2])
        scale = jnp.where(free_sigma, weights @ (r[2:] * score) - 1, log_ratio)
        return jnp.stack([weights @ score, scale, ends[0] - ends[1]])

    def advance(_: int, point: Array) -> Array:
        value, jacobian = value_and_jacobian(equations, point)
        step = -inverse(jacobian) @ value
        return point + step / jnp.maximum(1, 2 * jnp.abs(step).max())

    start = jnp.array([0.0, 1.0, 0.0]) * jnp.log1p(-alpha) * free_sigma + jnp.array([1.0, 0, 0]) * error.mode()
    shift, log_ratio, _ = lax.fori_loop(0, _NEWTON_ROUNDS, advance, start)
    return select(exponential, exponential_bias(alpha), Bias(shift, jnp.exp(log_ratio)))


def exponential_bias(alpha: Scalar) -> Bias:
    """The bias in the log mean of an exponential sample whose largest share alpha is trimmed."""
    return Bias(jnp.log(trimmed_mean(alpha)), jnp.ones(()))


def trimmed_mean(beta: Scalar) -> Array:
    """The mean of a unit exponential without its largest share beta."""
    return 1 + beta * jnp.log(jnp.where(beta > 0, beta, 1)) / (1 - beta)


def add_bias(theta: Array, bias: Bias | None, problem: Problem, sign: int = 1) -> Array:
    """The uncorrected estimate that goes with a corrected one; with sign -1, the reverse."""
    if bias is None:
        return theta
    assert isinstance(problem, ResidualProblem)
    sigma = problem.sigma(theta)
    other = sigma * bias.ratio**sign
    return problem.shifted(theta, bias.shift * (sigma if sign > 0 else -other), other)
