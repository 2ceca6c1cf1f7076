"""The tails of the gamma law, in logarithms, with derivatives of any order in the shape.

They are those of W = log(q² G) / q, for G gamma with shape 1 / q². Its density is proportional to
exp(-(e^(qw) - 1 - qw) / q²), which is smooth through q = 0, where W is normal. The tail on the far side of the mode
is that density times a Mills ratio, and the other tail is its complement. The ratio is a sum of positive terms: a
Gauss-Legendre rule, or the power series where G is small. The same pass gives its first two derivatives, as moments.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from . import special
from .checks import as_floats
from .compiled import options
from .limits import HUGE, LARGEST_LOG, TINY
from .quadrature import legendre
from .roots import value_and_derivative
from .types import Array, ArrayLike

_Three = tuple[Array, Array, Array]
_TERMS, _TERMS_AT_ONCE = 28, 4
"""The number of quadrature nodes or series terms in the Mills ratio, and how many an accelerator's loop unrolls."""
_LOG_DENSITY_DROP = 36.0
"""The fall in the log density at which the quadrature ends. A factor of exp(-36) is below rounding error."""
_SERIES_BELOW, _SERIES_LEAST_Q = 2.0, 0.1
"""The power series replaces the quadrature where G is below the first of these and |q| is above the second.

Below G = 2 the integrand has two scales, unless the shape is large.
"""
_NEAR_ZERO, _FAR = 0.5, 3.0
"""Limits on u = q w: the |u| below which Taylor series are used, and that beyond which direct formulas are."""
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156, -3617 / 122400)
"""The coefficients of Stirling's series for log Gamma(a), in odd powers of 1 / a."""
_STIRLING_FROM = 12
"""The shape from which Stirling's series is accurate to float64."""


def _remainder(order: int) -> tuple[float, ...]:
    """Taylor coefficients at 0 of the remainder of order k: (exp(u) - its first k Taylor terms) / u^k."""
    return tuple(1 / math.factorial(k + order) for k in range(16 - order))


def _stirling(r: Array) -> Array:
    """log Gamma(a) less Stirling's formula, at a = 1 / r. A small a is first raised by the recurrence."""
    large = r < 1 / _STIRLING_FROM
    a = 1 / jnp.where(large, 1.0, r)
    inverse = jnp.where(large, r, 1 / (a + _STIRLING_FROM))
    steps = jnp.sum(jnp.log((a[..., None] + np.arange(1, _STIRLING_FROM)) * inverse[..., None] + large[..., None]), -1)
    shift = (a + 0.5) * jnp.log1p(_STIRLING_FROM / a) - _STIRLING_FROM - steps
    return inverse * special.series(_STIRLING, inverse * inverse) + jnp.where(large, 0, shift)


def bend(u: Array) -> Array:
    """(exp(u) - 1 - u) / u². The deviance of W is 2 w² bend(q w)."""
    return special.through_zero(lambda u: (jnp.exp(u) - 1 - u) / (u * u), _remainder(2), _NEAR_ZERO, u)


def exp_moment(q: Array, power: Array) -> Array:
    """E exp(power W), which is q^(2 power / q) Gamma(1 / q² + power / q) / Gamma(1 / q²); inf if it diverges."""
    exists = (u := q * power) > -1
    u = jnp.where(exists, u, 0)
    terms = tuple((-1) ** k / ((k + 1) * (k + 2)) for k in range(14))
    bend = special.through_zero(lambda u: ((1 + u) * jnp.log1p(u) - u) / (u * u), terms, 0.05, u)
    value = power * power * bend - jnp.log1p(u) / 2 + _stirling(q * q / (1 + u)) - _stirling(q * q)
    return jnp.where(exists, jnp.exp(value), jnp.inf)


def _fourth_remainder(u: Array) -> Array:
    """The remainder of exp of order 4: (exp(u) - 1 - u - u² / 2 - u³ / 6) / u⁴."""
    near = jnp.abs(u) < _NEAR_ZERO
    far = jnp.where(near, 1.0, u)
    direct = (jnp.exp(far) - 1 - far * (1 + far * (0.5 + far / 6))) / (far * far) ** 2
    return jnp.where(near, special.polynomial(_remainder(4), u), direct)


def _remainders(u: Array, fourth: Array) -> tuple[Array, Array]:
    """The remainders of exp of orders 2 and 3, from that of order 4. With r_k for order k, r_k' = r_k - k r_(k+1)."""
    third = 1 / 6 + u * fourth
    return 0.5 + u * third, third


def _quadrature_length(q: Array, slope: Array, growth: Array) -> Array:
    """The length of the quadrature's interval: the distance at which the log density has fallen by `_LOG_DENSITY_DROP`.

    It starts from an upper bound, and takes Newton steps on a convex function.
    """
    size, root = jnp.abs(q) + TINY, jnp.sqrt(2 * _LOG_DENSITY_DROP / growth)
    steep = jnp.minimum(root, jnp.maximum(2, special.log(root * root * q * q)) / size)
    first = jnp.minimum(
        jnp.where(q > 0, steep, root + _LOG_DENSITY_DROP * size / growth), _LOG_DENSITY_DROP / (slope + TINY)
    )

    def step(_: int, end: Array) -> Array:
        bend = growth * end * _remainders(q * end, _fourth_remainder(q * end))[0]
        return end - (end * (slope + bend) - _LOG_DENSITY_DROP) / (slope + end * (growth + q * bend))

    return lax.fori_loop(0, 3, step, first)


class _Jet(NamedTuple):
    """The value of a function of (q, w), and its first and second partial derivatives."""

    value: Array
    q: Array
    w: Array
    qq: Array
    qw: Array
    ww: Array


def _from_jet(jet_at: Callable[[Array, Array], _Jet]) -> Callable[[Array, Array], Array]:
    """Make a function of (q, w) whose first two derivatives come from its `_Jet`, and any higher ones from autodiff.

    The jet's derivatives compile faster than those of autodiff.
    """
    with_slopes = jax.custom_jvp(lambda q, w: jet_at(q, w)[:3])
    function = jax.custom_jvp(lambda q, w: jet_at(q, w).value)

    @with_slopes.defjvp
    def second_order(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[_Three, _Three]:
        jet, (dq, dw) = jet_at(*primals), tangents
        return jet[:3], (jet.q * dq + jet.w * dw, jet.qq * dq + jet.qw * dw, jet.qw * dq + jet.ww * dw)

    @function.defjvp
    def first_order(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
        value, by_q, by_w = with_slopes(*primals)
        return value, by_q * tangents[0] + by_w * tangents[1]

    return function


def _all_remainders(u: Array) -> tuple[Array, Array, Array, Array]:
    """The remainders of exp of orders 1 to 4, as `_remainder` defines them, for any u."""
    near, fourth = jnp.abs(u) < _NEAR_ZERO, _fourth_remainder(u)
    (second, third), inverse = _remainders(u, fourth), 1 / jnp.where(near, 1.0, u)
    first = jnp.where(near, 1 + u * second, (jnp.exp(u) - 1) * inverse)
    second = jnp.where(near, second, (first - 1) * inverse)
    return lax.optimization_barrier((first, second, jnp.where(near, third, (second - 0.5) * inverse), fourth))


@jax.jit
def _density_jet(q: Array, w: Array) -> _Jet:
    """The log density of W, with its first two derivatives in q and w."""
    first, second, third, fourth = _all_remainders(u := q * w)
    # The derivatives of the remainders are differences of them, which lose their digits far below 0.
    low, power = jnp.minimum(u, -_FAR), jnp.exp(u)
    first_slope = jnp.where(u < -_FAR, (power * (low - 1) + 1) / low**2, first - second)
    slope = jnp.where(u < -_FAR, (power * (low - 2) + low + 2) / low**3, second - 2 * third)
    direct = (power * (low * (low - 4) + 6) - 2 * low - 6) / low**4
    curvature = jnp.where(u < -_FAR, direct, second - 4 * third + 6 * fourth)
    stirling = functools.partial(value_and_derivative, lambda q: _stirling(q * q))
    (constant, by_q), (_, by_qq) = lax.optimization_barrier(value_and_derivative(stirling, q))
    value, by_q = -w * w * second - constant - 0.5 * math.log(2 * math.pi), -(w**3) * slope - by_q
    return _Jet(value, by_q, -w * first, -(w**4) * curvature - by_qq, -w * w * first_slope, -power)


log_density = _from_jet(_density_jet)
"""The log density of W, as a function of (q, w)."""


def _by_series(q: Array, w: Array) -> Array:
    """Whether the Mills ratio at (q, w) comes from the power series, and not from quadrature."""
    return (jnp.abs(q) > _SERIES_LEAST_Q) & (q * w < jnp.log(_SERIES_BELOW * q * q))


def _summed(terms: Callable[..., list[Array]], *arguments: Array) -> list[Array]:
    """The sum of each of `terms(*arguments)` over the first axis.

    A CPU's blocks are small, and it takes all the terms at once. An accelerator would need memory for all the terms of
    all its samples, so it adds them up as it goes.
    """
    if options.on_cpu():
        return [jnp.sum(term, 0) for term in terms(*arguments)]

    def add(totals: list[Array], one: tuple[Array, ...]) -> tuple[list[Array], None]:
        return [total + term for total, term in zip(totals, terms(*one))], None

    shapes = jax.eval_shape(terms, *(argument[0] for argument in arguments))
    zeros: list[Array] = [jnp.zeros_like(shape) for shape in shapes]
    return lax.scan(add, zeros, arguments, unroll=_TERMS_AT_ONCE)[0]


@jax.jit
def _mills_jet(q: Array, w: Array) -> _Jet:
    """The log Mills ratio, with its derivatives: the logarithm of the far tail's probability over the density."""
    series, side = _by_series(q, w), jnp.where(w < 0, -1.0, 1.0)
    # -W has the law of W at -q, so only the upper tail needs a rule. At w + v, the log density has dropped by
    # slope v + growth v² r(kv), for the remainder r of order 2.
    k, z = jnp.where(series, 0, side * q), jnp.where(series, 0, side * w)
    z = jnp.where(k * z > LARGEST_LOG / 2, LARGEST_LOG / 2 / jnp.where(k == 0, 1, k), z)
    (first, second, third, _), growth = _all_remainders(k * z), jnp.exp(jnp.maximum(k * z, -LARGEST_LOG / 2))
    slope, slope_q, slope_qq = z * first, z * z * (first - second), z**3 * (first - 2 * second + 2 * third)
    end = lax.stop_gradient(_quadrature_length(*lax.stop_gradient((k, slope, growth))))

    n, node, weight = (part.reshape(-1, *[1] * z.ndim) for part in (np.arange(1.0, _TERMS + 1), *legendre(_TERMS)))
    # The series has the terms exp(n q w) / prod(1 + j q²), for j up to n.
    share = 1 / (1 + n * q * q)
    factors = jnp.stack([special.log(share), -2 * n * q * share, -2 * n * (1 - n * q * q) * share * share])
    # On a CPU, a barrier keeps each of the sums from computing the exponentials again.
    kept = lax.optimization_barrier if options.on_cpu() else lambda values: values

    def terms(n: Array, node: Array, log_weight: Array, *product: Array) -> list[Array]:
        """Each term, and its products with the first two derivatives of its logarithm."""
        log_product, product_q, product_qq = product
        fourth = kept(_fourth_remainder(k * (v := end * node)))
        second, third = _remainders(k * v, fourth)
        drop, drop_q = growth * v * v * second, growth * v**3 * (second - 2 * third)
        drop_qq, by_w = growth * v**4 * (second - 4 * third + 6 * fourth), growth * v + k * drop
        t = kept(jnp.exp(jnp.where(series, n * q * w + log_product, log_weight - slope * v - drop)))
        dq = jnp.where(series, n * w + product_q, -side * (slope_q * v + z * drop + drop_q))
        dw = jnp.where(series, n * q, -side * by_w)
        dqq = jnp.where(series, product_qq, -(slope_qq * v + z * (z * drop + 2 * drop_q) + drop_qq))
        dqw, dww = jnp.where(series, n, -(z * by_w + drop + k * drop_q)), jnp.where(series, 0, -k * by_w)
        return [t, *(t * moment for moment in (dq, dw, dqq + dq * dq, dqw + dq * dw, dww + dw * dw))]

    total, *moments = _summed(terms, n, node, np.log(weight), *jnp.cumsum(factors, 1))
    total += series
    dq, dw, dqq, dqw, dww = (moment / total for moment in moments)
    own = jnp.where(series, 1 / jnp.where(series, q, 1), 0)  # the series has the factor |q|
    value = special.log(total * jnp.where(series, jnp.abs(q), end))
    return lax.optimization_barrier(_Jet(value, dq + own, dw, dqq - dq * dq - own * own, dqw - dq * dw, dww - dw * dw))


_log_mills = _from_jet(_mills_jet)


@jax.jit
def log_tail(q: Array, w: Array, upper: ArrayLike) -> Array:
    """log P(W > w) where `upper` is true, and log P(W <= w) elsewhere."""
    return _tail_from(log_density(q, w), q, w, upper)


def _tail_from(density: Array, q: Array, w: Array, upper: ArrayLike) -> Array:
    """`log_tail`, given the log density at (q, w)."""
    far = density + _log_mills(q, w)
    wanted = jnp.where(_by_series(q, w), q < 0, w >= 0) == upper
    return jnp.where(wanted, far, special.log1mexp(jnp.where(wanted, -1.0, jnp.maximum(far, -HUGE))))


@functools.partial(jax.jit, static_argnums=2)
def _log_gamma_tail(shape: Array, x: Array, upper: bool) -> Array:
    """log P(G > x) if `upper`, and otherwise log P(G <= x), for G gamma with the given shape and scale 1."""
    inside, q = (x > 0) & (x < jnp.inf), shape**-0.5
    u = special.log(held := jnp.where(inside, x, 1.0)) - jnp.log(shape)
    # Far above the mean the density is mostly -x. By way of q and w, its rounding would swamp the shape's derivatives.
    direct = shape * (u + 1) - held - _stirling(1 / shape) - 0.5 * math.log(2 * math.pi)
    value = _tail_from(jnp.where(u > _FAR, direct, log_density(q, u / q)), q, u / q, upper)
    return jnp.where(inside, value, jnp.where((x > 0) == upper, -jnp.inf, 0.0) + 0 * (q + jnp.sign(x)))


def log_gammaincc(shape: ArrayLike, x: ArrayLike) -> Array:
    """The logarithm of the regularised upper incomplete gamma function: log P(G > x), for G gamma with scale 1.

    Unlike JAX's `gammaincc`, it has derivatives of any order in the shape and does not underflow, so a family of your
    own can be built on it.

    Args:
        shape: positive; otherwise the result is NaN.
        x: it broadcasts against the shape.

    Returns:
        An array of their common shape.

    >>> round(float(jc.log_gammaincc(1, 2000)), 9)  # the exponential law
    -2000.0
    """
    return _log_gamma_tail(as_floats(shape, "shape"), as_floats(x, "x"), True)


def log_gammainc(shape: ArrayLike, x: ArrayLike) -> Array:
    """The logarithm of the regularised lower incomplete gamma function: log P(G <= x). See `log_gammaincc`.

    Args:
        shape: positive; otherwise the result is NaN.
        x: it broadcasts against the shape.

    Returns:
        An array of their common shape.

    >>> round(float(np.exp(jc.log_gammainc(1, np.log(4)))), 12)
    0.75
    """
    return _log_gamma_tail(as_floats(shape, "shape"), as_floats(x, "x"), False)
