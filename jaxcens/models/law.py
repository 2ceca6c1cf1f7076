"""The functions of a law: its density, reliability, quantiles and expectations."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..errors import CautionWarning
from ..notes import Argument, Note
from ..numerics.checks import as_floats, positive, reject_rows
from ..numerics.limits import LARGEST_LOG
from ..numerics.pytree import is_traced
from ..numerics.quadrature import integrate, tanh_sinh
from ..numerics.special import log1mexp
from ..numerics.types import Array, ArrayLike, Scalar
from .distribution import Distribution, TimeScale
from .likelihood import Observed, Unit
from .predictors.new_rows import by_name

_NEAR_ORIGIN = (-256.0, -512.0)
"""Two log times that are as good as time 0, and do not underflow."""
_LEVEL = 1e-9
"""A log density that differs by less between those two has a finite limit."""

ONE_PEAK_A_YEAR = Note(
    "one_peak_a_year",
    "these are peaks over a threshold, and the return period takes them to come once a year",
    "give their number in a year with " + Argument("per_year"),
)


class LawFunctions(ABC):
    """The functions of a lifetime's distribution. `Law` adds the parameters that they rest on."""

    model: TimeScale

    @abstractmethod
    def distribution(self, x: Array | None) -> Distribution:
        """The law of g(T) for rows of covariates."""

    @abstractmethod
    def rows(self, x: ArrayLike | None, **given: ArrayLike) -> Array | None:
        """Covariates in the shape (..., columns)."""

    @abstractmethod
    def _each(self, function: Callable[[Self], Array]) -> Array:
        """The function of each law of the batch."""

    def from_hazard(self, hazard: Array, x: Array | None) -> Array:
        """The times at which the cumulative hazard reaches given values, for rows of covariates."""
        return self.model.untransform(self.distribution(x).from_hazard(hazard))

    inverse_cumulative_hazard = from_hazard

    def cause_shares(self, y: Array, x: Array | None) -> Array:
        """Along a new first axis, the chance of each cause for a failure at a value of g(T), for rows of covariates."""
        return jax.nn.softmax(self.distribution(x).log_joint(y), 0)

    def logpdf(self, time: ArrayLike, x: ArrayLike | None = None, **given: ArrayLike) -> Array:
        """The log density. At time 0 it is the limit from above, as in SciPy."""
        return self._at_times(self._log_density, time, self._given(x, given), -jnp.inf, -jnp.inf, rate=True)

    def _log_density(self, law: Distribution, y: Array) -> Array:
        return law.logpdf(y) - (y if self.model.log_time else 0)

    def logsf(self, time: ArrayLike, x: ArrayLike | None = None, **given: ArrayLike) -> Array:
        """log P(T > time), which is minus the cumulative hazard."""
        return self._at_times(lambda law, y: law.logsf(y), time, self._given(x, given), 0.0, _log_never)

    def logcdf(self, time: ArrayLike, x: ArrayLike | None = None, **given: ArrayLike) -> Array:
        """log P(T <= time)."""
        return self._at_times(lambda law, y: law.logcdf(y), time, self._given(x, given), -jnp.inf, _log_ever)

    def pdf(self, time: ArrayLike, x: ArrayLike | None = None, **given: ArrayLike) -> Array:
        """The density."""
        return jnp.exp(self.logpdf(time, x, **given))

    def sf(self, time: ArrayLike, x: ArrayLike | None = None, **given: ArrayLike) -> Array:
        """The reliability P(T > time)."""
        return jnp.exp(self.logsf(time, x, **given))

    def cdf(self, time: ArrayLike, x: ArrayLike | None = None, **given: ArrayLike) -> Array:
        """P(T <= time)."""
        return jnp.exp(self.logcdf(time, x, **given))

    def hazard(self, time: ArrayLike, x: ArrayLike | None = None, **given: ArrayLike) -> Array:
        """The failure rate, the density over the reliability."""

        def hazard(law: Distribution, y: Array) -> Array:
            rate = law.hazard(y + jnp.zeros_like(law.logsf(y)))
            return rate * jnp.exp(-y) if self.model.log_time else rate

        time, x = as_floats(time, "time"), self._given(x, given)
        value = self._at_times(hazard, time, x, 0.0, jnp.nan)
        return jnp.where(time == 0, self.pdf(time, x), value) if self._may_be_at_origin(time) else value

    def quantile(self, p: ArrayLike, x: ArrayLike | None = None, **given: ArrayLike) -> Array:
        """The time by which a share p has failed: the B10 life is `quantile(0.1)`."""
        share = as_floats(p, "p")
        if not is_traced(share):
            reject_rows(~((np.asarray(share) >= 0) & (np.asarray(share) <= 1)), "p", "must lie in [0, 1]", share)
        return self._evaluate(lambda law: self.model.untransform(law.quantile(share)), self._given(x, given))

    def return_level(
        self, period: ArrayLike, x: ArrayLike | None = None, *, per_year: float | None = None, **given: ArrayLike
    ) -> Array:
        """The level that is exceeded once in `period` years, on average, if there are `per_year` peaks in a year.

        Without `per_year`, the law is that of annual maxima.
        """
        if per_year is None and self.model.least_time() is not None:
            warnings.warn(ONE_PEAK_A_YEAR, CautionWarning, stacklevel=2)
        rate = 1.0 if per_year is None else positive(per_year, "per_year")
        return self.quantile(1 - 1 / (rate * as_floats(period, "period")), x, **given)

    def mean(self, x: ArrayLike | None = None, **given: ArrayLike) -> Array:
        """The mean life; inf where it does not exist."""

        def mean(law: Distribution) -> Array:
            value = law.exp_moment(jnp.ones(())) if self.model.log_time else jnp.asarray(law.mean())
            return value if (never := law.log_never()) is None else jnp.where(never > -jnp.inf, jnp.inf, value)

        return self._evaluate(mean, self._given(x, given))

    def loglik(self, unit: Unit) -> Array:
        """The log-likelihood of a `Unit`, whatever its censoring and truncation. For a sample, use `jc.loglik`."""
        if not isinstance(unit, Unit):
            raise TypeError(f"expected a jc.Unit, got {type(unit).__name__}; for a sample use jc.loglik(law, sample)")
        x = self.rows(None) if unit.x is None else self.rows(unit.x[None])
        x = x if x is None or unit.x is None else x[0]
        shape = np.broadcast_shapes(unit.time.shape, unit.upper.shape, () if x is None else x.shape[:-1])
        end, entry = unit.upper if unit.may_be_interval else None, unit.entry if unit.may_be_truncated else None
        time, cause = jnp.broadcast_to(unit.time, shape), unit.cause if self.model.causes else None
        seen = Observed.of_times(self.model, time, unit.event, end, entry, unit.right_limit, cause)
        # A unit that is censored at time 0 says nothing, and one that fails there is impossible.
        otherwise = jnp.where(jnp.isnan(unit.time), jnp.nan, jnp.where(unit.event, -jnp.inf, 0.0))
        jacobian = seen.log_jacobian(self.model)
        return self._each(lambda law: jnp.where(seen.usable, seen.loglik(law.distribution(x)) + jacobian, otherwise))

    def expect(
        self,
        function: Callable[[Array], ArrayLike],
        x: ArrayLike | None = None,
        *,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        **given: ArrayLike,
    ) -> Array:
        """E[function(T) | lower < T <= upper], differentiable in everything; infinite if the integral diverges.

        It is a tanh-sinh rule on 73 quantiles, which gives about ten digits for a smooth function. Split the range at
        any kink, or only about three are left.

        Args:
            function: takes one time, or one for each row of x, and gives a number or an array.
            x: the covariates.
            lower: the time that the unit is known to have reached.
            upper: the time by which it is known to have failed. If it equals `lower`, the result is function(lower).
            **given: the `offset`, `x_sigma` or `profile`, if the law has them.
        """
        x = self._given(x, given)

        def one(law: Self) -> Array:
            times = law._quadrature_times(x, lower, upper)
            return integrate(jax.vmap(lambda time: jnp.asarray(function(time), float))(times))

        return self._each(one)

    def _quadrature_times(self, x: ArrayLike | None, lower: ArrayLike | None, upper: ArrayLike | None) -> Array:
        """The quantiles at the nodes of `tanh_sinh`, along a new first axis, of the law within (lower, upper]."""
        rows = self.rows(x)
        first = as_floats(-np.inf if lower is None else lower, "lower")
        last = as_floats(np.inf if upper is None else upper, "upper")
        shape = np.broadcast_shapes(first.shape, last.shape, () if rows is None else rows.shape[:-1])
        below, above = (np.reshape(p, (-1, *[1] * len(shape))) + np.zeros(shape) for p in tanh_sinh()[:2])

        def quantiles(hazard: Array) -> Array:
            y = self.distribution(rows).from_hazard(hazard)
            return jnp.exp(jnp.clip(y, -LARGEST_LOG, LARGEST_LOG)) if self.model.log_time else y

        if lower is None and upper is None:
            return quantiles(np.where(below < 0.5, -np.log1p(-np.minimum(below, 0.5)), -np.log(above)))
        start = -self.logsf(first, x)
        drop = jnp.minimum(self.logsf(last, x) + start, 0)  # log P(T > upper | T > lower)
        gone = below * -jnp.expm1(drop)
        hazard = start - jnp.where(
            gone < 0.5, jnp.log1p(-jnp.minimum(gone, 0.5)), jnp.log(above + below * jnp.exp(drop))
        )
        # So far into a tail that its hazard is out of range, the law is all but a point at the nearer end.
        lost = ~jnp.isfinite(self.distribution(rows).from_hazard(lax.stop_gradient(hazard))) | (first == last)
        nearer = jnp.where(last < first, jnp.nan, jnp.where((hazard > 1) | (last == np.inf), first, last))
        return jnp.where(lost | (last < first), nearer, quantiles(jnp.where(lost, 1.0, hazard)))

    def _given(self, x: ArrayLike | None, given: Mapping[str, ArrayLike]) -> ArrayLike | None:
        """The covariates as one argument, which is read by name only once."""
        return cast(ArrayLike, WholeRows(self.rows(x, **given))) if given or by_name(x) is not None else x

    def _may_be_at_origin(self, time: Array) -> bool:
        return self.model.log_time and (is_traced(time) or bool(np.any(np.asarray(time) == 0)))

    def _at_times(
        self,
        function: Callable[[Distribution, Array], Array],
        times: ArrayLike,
        x: ArrayLike | None,
        before: float,
        after: float | Callable[[Distribution], Scalar],
        rate: bool = False,
    ) -> Array:
        """function(law, g(time)) within the support, and the two constants on either side of it."""
        time = as_floats(times, "time")
        early, late = time <= (0 if self.model.log_time else -np.inf), time == np.inf
        y = self.model.transform(jnp.where(early | late, 1.0, time))
        limit = rate and self._may_be_at_origin(time)

        def evaluate(law: Distribution) -> Array:
            at, below, above = law.confined(y)
            below, above, first = (below & ~late) | early, (above & ~early) | late, jnp.asarray(before)
            if limit:  # the density goes as a power of time, whose sign two tiny times show
                near, nearer = (lax.stop_gradient(function(law, jnp.full_like(at, tiny))) for tiny in _NEAR_ORIGIN)
                level = (time == 0) & (jnp.abs(near - nearer) < _LEVEL)
                first = jnp.where((time == 0) & (nearer > near), jnp.inf, before)
                at, below = jnp.where(level, _NEAR_ORIGIN[0], at), below & ~level
            return jnp.where(
                below, first, jnp.where(above, after(law) if callable(after) else after, function(law, at))
            )

        return self._evaluate(evaluate, x)

    def _evaluate(self, function: Callable[[Distribution], Array], x: ArrayLike | None) -> Array:
        rows = self.rows(x)
        return self._each(lambda law: function(law.distribution(rows)))


def as_rows(x: ArrayLike | None, columns: int | None, name: str) -> Array | None:
    """Values in the shape (..., columns). With one column, or an unknown number, that axis may be left out."""
    if x is None:
        if columns:
            raise ValueError(f"this law depends on {columns} covariate(s): give {name}")
        return None
    x = as_floats(x, name)
    if columns in (1, None) and (x.ndim < 2 or (columns == 1 and x.shape[-1] != 1)):
        x = x[..., None]
    if columns is not None and x.shape[-1:] != (columns,):
        raise ValueError(f"this law depends on {columns} covariate(s), but {name} has shape {x.shape}")
    return x


def _log_never(law: Distribution) -> Scalar:
    return -jnp.inf if (never := law.log_never()) is None else never


def _log_ever(law: Distribution) -> Scalar:
    return 0.0 if (never := law.log_never()) is None else log1mexp(never)


class WholeRows(NamedTuple):
    """Rows of covariates that already hold any offset and the like."""

    rows: Array | None
