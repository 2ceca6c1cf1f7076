"""Joint, marginal and pairwise densities of progressive order statistics from identical units.

Failure j is the k-th smallest of all n lifetimes, for a random k. So its law is a mixture of those of
ordinary order statistics, with positive weights, and no sum here cancels. Failures are numbered from 0.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp

from ..data.schemes import at_risk, check_removals
from ..models.model import Law
from ..numerics.checks import as_floats, whole
from ..numerics.special import log1mexp
from ..numerics.types import Array, ArrayLike
from .moments import variable_of

_MOST_TERMS = 10**8


class Marginal(NamedTuple):
    pdf: Array
    cdf: Array
    sf: Array


def order_logpdf(law: Law, removals: ArrayLike, time: ArrayLike) -> Array:
    """The joint log density of the first p failures, where p is the length of the last axis of `time`.

    With gamma_j units at risk before failure j and R_j withdrawn at it, the density is the product of
    gamma_j f(t_j) S(t_j)^R_j, where all the survivors count as withdrawn at the last of the p failures. See
    Balakrishnan and Aggarwala (2000).

    Args:
        law: of one unit's lifetime, from `model.at`, without covariates.
        removals: the number of survivors withdrawn at each failure.
        time: the failure times, of shape (..., p).

    Returns:
        An array of shape (...). It is -inf where the times are out of order.

    >>> round(float(jc.order_logpdf(jc.Exponential().at([0.0]), [2, 0], [1.0, 2.0])), 4)  # log 4 - 3 * 1 - 2
    -3.6137
    """
    variable, time = variable_of(law), as_floats(time, "time")
    removals = first_failures(check_removals(removals), time)
    logsf = jnp.where(removals > 0, variable.logsf(time), 0)
    value = jnp.sum(jnp.log(at_risk(removals)) + variable.logpdf(time) + removals * logsf, -1)
    return jnp.where(jnp.all(jnp.diff(time) >= 0, -1), value, -jnp.inf)


def first_failures(removals: Array, time: Array) -> np.ndarray:
    """The scheme that stops at the last of the given times."""
    if not time.ndim or not 1 <= time.shape[-1] <= len(removals):
        raise ValueError(f"time must hold from 1 to {len(removals)} failures in its last axis, got shape {time.shape}")
    return np.append(removals[: time.shape[-1] - 1], at_risk(removals)[time.shape[-1] - 1] - 1)


def order_marginal(law: Law, removals: ArrayLike, j: int, time: ArrayLike) -> Marginal:
    """The density, distribution function and survival function of failure j.

    Its law is a mixture, with positive weights, of those of the ordinary order statistics of the n units.

    Args:
        law: of one unit's lifetime, from `model.at`, without covariates.
        removals: the number of survivors withdrawn at each failure.
        j: the number of the failure, from 0.
        time: where to evaluate the functions.

    Returns:
        A named tuple of `pdf`, `cdf` and `sf`, each with the shape of `time`.

    >>> round(float(jc.order_marginal(jc.Exponential().at([0.0]), [2, 0], 0, 0.25).sf), 4)  # exp(-4 * 0.25)
    0.3679
    """
    variable, time, rates = variable_of(law), as_floats(time, "time"), at_risk(check_removals(removals))
    rates, logsf, logcdf = (
        rates[: failure_number(j, len(rates)) + 1],
        variable.logsf(time),
        variable.logcdf(time),
    )
    rank = _log_rank(rates)
    others = _log_binomial(int(rates[0]), logcdf, logsf)
    reached = np.append(-np.inf, np.logaddexp.accumulate(rank))
    pending = np.append(np.logaddexp.accumulate(rank[::-1])[::-1], -np.inf)
    density = _log_density(rank, logcdf, logsf) + variable.logpdf(time)
    return Marginal(jnp.exp(density), *(jnp.exp(logsumexp(others + part, -1)) for part in (reached, pending)))


def order_pair_logpdf(law: Law, removals: ArrayLike, i: int, j: int, earlier: ArrayLike, later: ArrayLike) -> Array:
    """The joint log density of failures i < j, at the times `earlier` and `later`.

    It is the density of failure i, times that of failure j in a test that begins anew with the survivors.

    Args:
        law: of one unit's lifetime, from `model.at`, without covariates.
        removals: the number of survivors withdrawn at each failure.
        i: the number of the earlier failure, from 0.
        j: the number of the later one.
        earlier: times of failure i.
        later: times of failure j, which broadcast against `earlier`.

    Returns:
        An array of their common shape. It is -inf where `later` comes before `earlier`.

    >>> round(float(jc.order_pair_logpdf(jc.Exponential().at([0.0]), [2, 0], 0, 1, 1.0, 2.0)), 4)  # log 4 - 5
    -3.6137
    """
    variable, rates = variable_of(law), at_risk(check_removals(removals))
    if not failure_number(i, len(rates)) < failure_number(j, len(rates)):
        raise ValueError(f"i must come before j, got {i} and {j}")
    earlier, later = as_floats(earlier, "earlier"), as_floats(later, "later")
    logsf = variable.logsf(earlier)
    first = _log_density(_log_rank(rates[: i + 1]), variable.logcdf(earlier), logsf) + variable.logpdf(earlier)
    # After failure i the test begins anew, with the law of the survivors.
    rest = jnp.minimum(variable.logsf(later) - logsf, 0)
    second = _log_density(_log_rank(rates[i + 1 : j + 1]), log1mexp(rest), rest) + variable.logpdf(later) - logsf
    return jnp.where(later >= earlier, first + second, -jnp.inf)


def failure_number(j: int, failures: int) -> int:
    if whole(j, "the failure's number") >= failures:
        raise ValueError(f"failures are numbered from 0 to {failures - 1}, got {j}")
    return j


def _log_rank(rates: Array) -> np.ndarray:
    """log P(the last of these failures is the k-th smallest of all the lifetimes), for k = 1..n."""
    n = int(rates[0])
    if n * len(rates) > _MOST_TERMS or n > 10**6:
        raise ValueError(f"n = {n:,} with {len(rates):,} failures is past the limit of n = 10^6 and n j = 10^8")
    waiting, rank = np.append(0.0, np.full(len(rates) - 1, -np.inf)), np.empty(n)
    with np.errstate(divide="ignore"):
        for k in range(n):
            on_test = np.minimum(rates / (n - k), 1)
            seen = waiting + np.log(on_test)
            rank[k] = seen[-1]
            waiting = np.logaddexp(waiting + np.log1p(-on_test), np.append(-np.inf, seen[:-1]))
    return rank


def _log_binomial(n: int, logcdf: Array, logsf: Array) -> Array:
    """The binomial log probability that k of n units have failed, for k = 0..n along a new last axis."""
    from scipy.special import gammaln

    k = np.arange(n + 1)
    below, above = jnp.where(k > 0, logcdf[..., None], 0), jnp.where(k < n, logsf[..., None], 0)
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1) + k * below + (n - k) * above


def _log_density(rank: np.ndarray, logcdf: Array, logsf: Array) -> Array:
    """The log density of F(T) for a failure time T, whose rank among all the lifetimes has the log chances `rank`."""
    return np.log(len(rank)) + logsumexp(_log_binomial(len(rank) - 1, logcdf, logsf) + rank, -1)
