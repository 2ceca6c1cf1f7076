"""Special functions that vectorise on a CPU and keep two accurate derivatives far into their tails."""

import functools
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import lax

from .compiled import options
from .types import Array, Scalar

_Three = tuple[Array, Array, Array]

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
"""log 2 in two parts, of which the first has exact products with any exponent."""
_BITS_OF_SQRT_HALF = 0x3FE6A09E667F3BCD
_SQRT_2PI = math.sqrt(2 * math.pi)

# (hazard(z) - z) (z + 4) for the standard normal and z >= 0, in powers of (z - 4) / (z + 4):
# the Chebyshev interpolant of degree 27, computed with mpmath. Its error is below 6e-17.
_NORMAL_EXCESS = (
    1.8048571559157687, -1.1822045015192797, 0.40195670380623516, 0.06751792792283014,
    -0.13822449147914684, 0.0337036676512472, 0.0316565274896319, -0.020800454273858873,
    -0.004488589888986743, 0.00796141079607631, -0.00037358598026898405, -0.0024857901680142395,
    0.0005948560376954561, 0.0006654877420034622, -0.00028929193434537446, -0.00015030994147459,
    0.00010488780723204857, 2.555901558286157e-05, -3.1708943339654244e-05, -1.4060247434864208e-06,
    8.11449157371325e-06, -1.1708386948108376e-06, -1.6907513438141653e-06, 5.85609160131145e-07,
    2.557559856050739e-07, -1.4360935380846006e-07, -2.0720960346795255e-08, 1.603278879538942e-08,
)  # fmt: skip


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """Sum of coefficients[k] x^k, by Estrin's scheme, whose short dependency chains suit a CPU."""
    terms: list[Scalar] = list(coefficients)
    while len(terms) > 1:
        odd = terms[-1:] if len(terms) % 2 else []
        terms, x = [low + high * x for low, high in zip(terms[::2], terms[1::2])] + odd, x * x
    return jnp.asarray(terms[0])


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def series(coefficients: tuple[float, ...], x: Array) -> Array:
    """`polynomial`, with a derivative rule that evaluates another polynomial, and so is quick to trace."""
    return polynomial(coefficients, x)


@series.defjvp
def _series_jvp(coefficients: tuple[float, ...], primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    slopes = tuple(k * c for k, c in enumerate(coefficients))[1:]
    return series(coefficients, *primals), series(slopes, *primals) * tangents[0]


def through_zero(direct: Callable[[Array], Array], coefficients: tuple[float, ...], reach: float, x: Array) -> Array:
    """Evaluate `direct`, a formula that is 0 / 0 at zero, with a Taylor series in its place where |x| < reach.

    The series has the given coefficients, and keeps the value and its derivatives accurate there.
    """
    near = jnp.abs(x) < reach
    return jnp.where(near, series(coefficients, jnp.where(near, x, 0.0)), direct(jnp.where(near, 1.0, x)))


def exprel(x: Array) -> Array:
    """(exp(x) - 1) / x."""
    return through_zero(lambda u: (jnp.exp(u) - 1) / u, tuple(1 / math.factorial(k + 1) for k in range(14)), 0.3, x)


def logrel(x: Array) -> Array:
    """log(1 + x) / x."""
    return through_zero(lambda u: log1p(u) / u, tuple((-1) ** k / (k + 1) for k in range(16)), 0.05, x)


@jax.custom_jvp
def log(x: Array) -> Array:
    """The natural logarithm. XLA's float64 one makes a scalar library call for each value on a CPU."""
    x = jnp.asarray(x)
    if x.dtype != jnp.float64 or not options.tuned_for_cpu():
        return jnp.log(x)
    return _log_by_series(x)


log.defjvps(lambda tangent, _, x: tangent / x)


@jax.jit
def _log_by_series(x: Array) -> Array:
    """The logarithm from the exponent bits and a series in the mantissa, in operations that XLA vectorises."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _BITS_OF_SQRT_HALF) >> 52
    f = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64) - 1
    # log(1 + f) = 2 atanh(s) for s = f / (2 + f), arranged so that the exact f leads.
    # A cubic guess at 1 / (2 + f), which the next lines refine without a division.
    reciprocal = polynomial((0.49997, -0.25030, 0.12768, -0.05733), f)
    miss = 1 - (2 + f) * reciprocal
    reciprocal += reciprocal * miss * (1 + miss)
    s = f * reciprocal
    s += (f - 2 * s - s * f) * reciprocal
    series = s * s * polynomial([2 / (2 * k + 3) for k in range(10)], s * s)
    power = exponent.astype(jnp.float64)
    value = power * _LN2_HIGH + (f - (s * (f - series) - power * _LN2_LOW))
    # XLA keeps a quotient in memory rather than repeat it. So the only division, which gives the values
    # at 0, inf and below, comes last: the whole is then one loop, and is computed once for all its users.
    return value / jnp.where(x > 0, jnp.where(x < jnp.inf, 1.0, 0.0), jnp.where(x == 0, 0.0, jnp.nan))


@jax.custom_jvp
def log1p(x: Array) -> Array:
    """log(1 + x), computed with this module's vectorised `log`."""
    # The barrier keeps XLA from simplifying (1 + x) - 1, which measures the rounding error to correct.
    total = lax.optimization_barrier(1 + x)
    return log(total) + jnp.where((total > 0) & (total < jnp.inf), (x - (total - 1)) / total, 0)


log1p.defjvps(lambda tangent, _, x: tangent / (1 + x))


@jax.custom_jvp
def expm1(x: Array) -> Array:
    """exp(x) - 1. JAX takes its derivative as the result plus 1, which has no digits left below x = -37."""
    return jnp.expm1(x)


expm1.defjvps(lambda tangent, _, x: tangent * jnp.exp(x))


def log1mexp(x: Array) -> Array:
    """log(1 - exp(x)) for x <= 0."""
    near = x > -math.log(2)
    return jnp.where(near, jnp.log(-jnp.expm1(jnp.where(near, x, -1.0))), jnp.log1p(-jnp.exp(jnp.where(near, -1.0, x))))


@jax.custom_jvp
def logistic_tail(z: Array) -> _Three:
    """(log S, F, S) of the standard logistic law."""
    small = jnp.exp(-jnp.abs(z))
    major = 1 / (1 + small)
    minor = small * major
    upper = z > 0
    return -jnp.maximum(z, 0) - log1p(small), jnp.where(upper, major, minor), jnp.where(upper, minor, major)


@logistic_tail.defjvp
def _logistic_tail_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[_Three, _Three]:
    _, cdf, sf = values = logistic_tail(*primals)
    (dz,) = tangents
    return values, (-cdf * dz, cdf * sf * dz, -cdf * sf * dz)


@jax.custom_jvp
def normal_tail(z: Array) -> _Three:
    """(log S, hazard, hazard - z) of the standard normal law, at the cost of one exp and one log."""
    size = jnp.minimum(jnp.abs(z), jnp.finfo(z.dtype).max / 8)
    inverse = 1 / (size + 4)
    excess = polynomial(_NORMAL_EXCESS, (size - 4) * inverse) * inverse
    outer_hazard = size + excess
    density = jnp.exp(-0.5 * z * z) / _SQRT_2PI
    tail = density / outer_hazard
    upper = z > 0
    logarithm = log1p(jnp.where(upper, _SQRT_2PI * outer_hazard - 1, -tail))
    hazard = jnp.where(upper, outer_hazard, density / (1 - tail))
    logsf = jnp.where(upper, -0.5 * z * z - logarithm, logarithm)
    return logsf, hazard, jnp.where(upper, excess, hazard - z)


@normal_tail.defjvp
def _normal_tail_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[_Three, _Three]:
    _, hazard, excess = values = normal_tail(*primals)
    (dz,) = tangents
    return values, (-hazard * dz, hazard * excess * dz, (hazard * excess - 1) * dz)
