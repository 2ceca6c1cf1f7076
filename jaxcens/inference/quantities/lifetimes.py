"""Features of one unit's law: its quantiles, reliability, hazard and means."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, Self, cast

import jax.numpy as jnp
import numpy as np

from ...models.distribution import Distribution
from ...models.families import as_location_scale
from ...models.law import ONE_PEAK_A_YEAR, WholeRows
from ...models.model import Law, Model
from ...models.predictors.new_rows import Variables, by_name
from ...models.structures.competing import with_causes
from ...notes import Argument, Note
from ...numerics.checks import as_floats, namespace, one_of, positive, reject_rows, whole
from ...numerics.compiled.batching import run
from ...numerics.limits import HUGE
from ...numerics.pytree import assign, is_traced, pytree, replace, static
from ...numerics.types import Array, ArrayLike
from .base import Quantity

Part = int | Sequence[int] | None
"""The index of one of `law.parts`; or those of several competing causes, to act without the others."""


class AtCovariates(Quantity):
    """A feature of the law of a unit with given covariates."""

    x: Array | None
    given: dict[str, Array] | None
    part: int | tuple[int, ...] | None

    forgets: ClassVar = ("named",)
    named = cast(object, None)
    """Covariates that came as a dict or a frame. Only the law of a fit can turn them into `x`."""

    def for_law(self, law: Law) -> Self:
        if self.named is None:
            return self
        own = self._law(law)
        variables = own.variables or Variables(own.model.column_names or (), own.model.sigma_names)
        fields = variables.read(self.named, list(own.model.further_columns)) | (self.given or {})
        read = {name: as_floats(values, name) for name, values in fields.items()}
        # One row of several covariates must not be taken for several rows of one.
        read |= {name: np.atleast_2d(read[name]) for name in read.keys() & {"x", "x_sigma"}}
        return replace(self, x=read.pop("x", None), given=read or None, named=None)

    def _fill(self, x: ArrayLike | None, part: Part, given: Mapping[str, ArrayLike], **values: ArrayLike) -> None:
        for name in given:
            one_of(name, "keyword", ("offset", "x_sigma", "profile"))
        if by_name(x) is not None:
            assign(self, named=x)
            x = None
        assign(self, x=None if x is None else as_floats(x, "x"), **{k: as_floats(v, k) for k, v in values.items()})
        assign(self, given={k: as_floats(v, k) for k, v in given.items()} or None)
        if isinstance(part, Sequence):
            several = tuple(sorted({whole(one, "part") for one in part}))
            assign(self, part=several[0] if len(several) == 1 else several)
        else:
            assign(self, part=None if part is None else whole(part, "part"))

    def _law(self, law: Law) -> Law:
        if self.part is None:
            return law
        if self.part == () or np.max(self.part) >= len(law.parts):
            raise ValueError(f"{law.model.name} has {len(law.parts)} part(s), which count from 0; got {self.part}")
        return law.parts[self.part] if isinstance(self.part, int) else with_causes(law, self.part)

    def _rows(self, law: Law) -> Array | None:
        return self._law(law).rows(self.x if self.named is None else cast(ArrayLike, self.named), **(self.given or {}))

    def _distribution(self, law: Law) -> Distribution:
        return self._law(law).distribution(self._rows(law))

    def _whole_rows(self, law: Law) -> ArrayLike:
        return cast(ArrayLike, WholeRows(self._rows(law)))

    def _between(
        self, law: Law, function: Callable[[Array], Array], lower: Array, upper: Array, log_unit: Array | float = 0.0
    ) -> Array:
        """E[function(T); lower < T <= upper] / exp(log_unit). The integral is split wherever the density jumps."""
        own, rows = self._law(law), self._whole_rows(law)
        breaks = [jnp.clip(own.model.untransform(y), lower, upper) for y in self._distribution(law).breaks()]
        edges = [lower, *(jnp.sort(jnp.stack(jnp.broadcast_arrays(*breaks)), 0) if breaks else ()), upper]
        parts = []
        for start, end in itertools.pairwise(edges):
            before = own.logsf(start, rows)
            mass = jnp.exp(before - log_unit) * -jnp.expm1(own.logsf(end, rows) - before)
            parts.append(mass * own.expect(function, rows, lower=start, upper=end))
        return sum(parts[1:], parts[0])


@pytree
class Quantile(AtCovariates):
    """The time by which a share p has failed, at covariates x. `Quantile(0.1)` is the B10 life.

    Args:
        p: one or more shares, strictly between 0 and 1.
        x: one or more rows of covariates, if the model has any. They may come by name, as a dict or a frame.
        part: for a model that is made of others, the index of the one in `law.parts` to take it for. For competing
            causes it may be a list of those that are to act.
        **given: the `offset`, `x_sigma` or `profile`, if the sample had them.

    >>> jc.interval(jc.Exponential(), jc.Sample([1, 3]), of=jc.Quantile(0.5)).estimate.round(4).tolist()  # 2 log 2
    [1.3863]
    """

    p: Array
    x: Array | None
    given: dict[str, Array] | None
    part: int | tuple[int, ...] | None = static(default=None)

    exact = True

    def __init__(self, p: ArrayLike, x: ArrayLike | None = None, *, part: Part = None, **given: ArrayLike) -> None:
        self._fill(x, part, given, p=p)
        _require_share(self.p)

    def working(self, law: Law) -> Array:
        return jnp.ravel(self._distribution(law).quantile(self.p))

    def pivot_powers(self, law: Law) -> int:
        return 1

    def doubts(self, law: Law) -> tuple[Note, ...]:
        never = None if law.model.location_scale else self._distribution(law).log_never()
        if never is None or (share := -np.expm1(np.max(never))) >= min(2 * np.max(self.p, initial=0), 1):
            return ()
        doubt = (
            f"under this fit only {100 * share:.3g}% of the units ever fail, so a quantile near that share is poorly "
            "known, and one beyond it is infinite."
        )
        remedy = "For its limits use a bootstrap with " + Argument("variant", "percentile")
        return (Note("few_ever_fail", doubt, remedy, share=float(share)),)


class ReturnLevel(Quantile):
    """The level that is exceeded once in `period` years, on average.

    It is the quantile at p = 1 - 1 / (period * per_year).

    Args:
        period: one or more return periods, each above 1 / per_year.
        per_year: for peaks over a threshold, how many there are in a year, which is taken as known. Leave it out for
            annual maxima.
        x: one or more rows of covariates, if the model has any. They may come by name, as a dict or a frame.
        part: for a model that is made of others, the index of the one in `law.parts` to take it for. For competing
            causes it may be a list of those that are to act.
        **given: the `offset`, `x_sigma` or `profile`, if the sample had them.

    >>> jc.interval(jc.Exponential(), jc.Sample([1, 3]), of=jc.ReturnLevel(10)).estimate.round(3).tolist()  # 2 log 10
    [4.605]
    """

    annual = False
    """Whether `per_year` was left out."""

    def __init__(
        self,
        period: ArrayLike,
        x: ArrayLike | None = None,
        *,
        per_year: float | None = None,
        part: Part = None,
        **given: ArrayLike,
    ) -> None:
        period, rate = as_floats(period, "period"), 1.0 if per_year is None else positive(per_year, "per_year")
        reject_rows(~((period * rate > 1) & (period < np.inf)), "period", f"must be above {1 / rate:g}", period)
        super().__init__(1 - 1 / (period * rate), x, part=part, **given)
        assign(self, annual=per_year is None)

    def doubts(self, law: Law) -> tuple[Note, ...]:
        return *super().doubts(law), *[ONE_PEAK_A_YEAR] * (self.annual and law.model.least_time() is not None)


@pytree
class Reliability(AtCovariates):
    """P(T > time), at covariates x.

    Its intervals are made on the scale of the standardised residual, or of log(-log S) if the model has none.

    Args:
        time: one or more times.
        x: one or more rows of covariates, if the model has any. They may come by name, as a dict or a frame.
        part: for a model that is made of others, the index of the one in `law.parts` to take it for. For competing
            causes it may be a list of those that are to act.
        **given: the `offset`, `x_sigma` or `profile`, if the sample had them.

    >>> jc.interval(jc.Exponential(), jc.Sample([1, 3]), of=jc.Reliability(2)).estimate.round(4).tolist()  # exp(-1)
    [0.3679]
    """

    time: Array
    x: Array | None
    given: dict[str, Array] | None
    part: int | tuple[int, ...] | None = static(default=None)

    exact = True

    def __init__(self, time: ArrayLike, x: ArrayLike | None = None, *, part: Part = None, **given: ArrayLike) -> None:
        self._fill(x, part, given, time=time)
        _require_finite(self.time, "time")

    def working(self, law: Law) -> Array:
        y = law.model.transform(jnp.maximum(self.time, 0) if law.model.log_time else self.time)
        if (standard := as_location_scale(law.model)) is not None:
            return jnp.ravel(-standard.residuals(law, y, self._rows(law)))
        return jnp.ravel(-jnp.log(-self._distribution(law).logsf(y)))

    def back(self, value: Array, model: Model) -> Array:
        xp = namespace(value)
        if (standard := as_location_scale(model)) is not None:
            return xp.asarray(run(type(standard.error).sf, standard.error, -xp.clip(value, -HUGE, HUGE)))
        return xp.exp(-xp.exp(-value))


@pytree
class MeanLife(AtCovariates):
    """The mean life E[T], at covariates x.

    Args:
        x: one or more rows of covariates, if the model has any. They may come by name, as a dict or a frame.
        part: for a model that is made of others, the index of the one in `law.parts` to take it for. For competing
            causes it may be a list of those that are to act.
        **given: the `offset`, `x_sigma` or `profile`, if the sample had them.

    >>> jc.interval(jc.Exponential(), jc.Sample([1, 3]), of=jc.MeanLife()).estimate.round(6).tolist()  # (1 + 3) / 2
    [2.0]
    """

    x: Array | None
    given: dict[str, Array] | None
    part: int | tuple[int, ...] | None = static(default=None)

    def __init__(self, x: ArrayLike | None = None, *, part: Part = None, **given: ArrayLike) -> None:
        self._fill(x, part, given)

    def working(self, law: Law) -> Array:
        return jnp.ravel(law.model.transform(self._law(law).mean(self.x, **(self.given or {}))))


@pytree
class Hazard(AtCovariates):
    """The failure rate, the density over the reliability, at covariates x. Its intervals are made in logarithms.

    Args:
        time: one or more times.
        x: one or more rows of covariates, if the model has any. They may come by name, as a dict or a frame.
        part: for a model that is made of others, the index of the one in `law.parts` to take it for. For competing
            causes it may be a list of those that are to act.
        **given: the `offset`, `x_sigma` or `profile`, if the sample had them.

    >>> jc.interval(jc.Exponential(), jc.Sample([1, 3]), of=jc.Hazard(5)).estimate.round(9).tolist()  # 1 / the mean
    [0.5]
    """

    time: Array
    x: Array | None
    given: dict[str, Array] | None
    part: int | tuple[int, ...] | None = static(default=None)

    def __init__(self, time: ArrayLike, x: ArrayLike | None = None, *, part: Part = None, **given: ArrayLike) -> None:
        self._fill(x, part, given, time=time)
        _require_finite(self.time, "time")

    def for_law(self, law: Law) -> Self:
        _require_age(law, self.time, "time")
        return super().for_law(law)

    def working(self, law: Law) -> Array:
        return jnp.ravel(jnp.log(self._law(law).hazard(self.time, self._whole_rows(law))))

    def back(self, value: Array, model: Model) -> Array:
        return namespace(value).exp(value)


@pytree
class RestrictedMean(AtCovariates):
    """The mean time that a unit works within a horizon: the integral of the reliability from 0 to there.

    Unlike the mean life, it needs nothing beyond the horizon, and it exists for every model.

    Args:
        horizon: one or more times above 0.
        x: one or more rows of covariates, if the model has any. They may come by name, as a dict or a frame.
        part: for a model that is made of others, the index of the one in `law.parts` to take it for. For competing
            causes it may be a list of those that are to act.
        **given: the `offset`, `x_sigma` or `profile`, if the sample had them.

    >>> jc.interval(jc.Exponential(), jc.Sample([1, 3]), of=jc.RestrictedMean(2)).estimate.round(4).tolist()  # 2 - 2/e
    [1.2642]
    """

    horizon: Array
    x: Array | None
    given: dict[str, Array] | None
    part: int | tuple[int, ...] | None = static(default=None)

    def __init__(
        self, horizon: ArrayLike, x: ArrayLike | None = None, *, part: Part = None, **given: ArrayLike
    ) -> None:
        self._fill(x, part, given, horizon=horizon)
        if not is_traced(self.horizon):
            reject_rows(
                ~((self.horizon > 0) & (self.horizon < np.inf)), "horizon", "must be positive and finite", self.horizon
            )

    def working(self, law: Law) -> Array:
        """The logit of its share of the horizon."""
        own, rows, horizon = self._law(law), self._whole_rows(law), self.horizon
        worked, lost = self._between(law, lambda time: jnp.stack([time, horizon - time]), np.zeros(()), horizon)
        worked, lost = worked + horizon * own.sf(horizon, rows), lost + horizon * own.cdf(0.0, rows)
        return jnp.ravel(jnp.log(worked / lost))

    def for_law(self, law: Law) -> Self:
        """It also gives each row of covariates a horizon of its own, which `back` needs."""
        found = super().for_law(law)
        shape = () if (rows := found._rows(law)) is None else rows.shape[:-1]
        return replace(found, horizon=found.horizon + np.zeros(shape))

    def back(self, value: Array, model: Model) -> Array:
        xp = namespace(value, self.horizon)
        return xp.ravel(self.horizon) / (1 + xp.exp(-value))


@pytree
class RemainingLife(AtCovariates):
    """The life that is left to a unit that has reached an age: its mean, or a quantile.

    Args:
        age: one or more ages.
        p: None for the mean; or the share of such units that fail within the time that is sought.
        x: one or more rows of covariates, if the model has any. They may come by name, as a dict or a frame.
        part: for a model that is made of others, the index of the one in `law.parts` to take it for. For competing
            causes it may be a list of those that are to act.
        **given: the `offset`, `x_sigma` or `profile`, if the sample had them.

    >>> jc.interval(jc.Exponential(), jc.Sample([1, 3]), of=jc.RemainingLife(7)).estimate.round(6).tolist()  # no ageing
    [2.0]
    """

    age: Array
    p: Array | None
    x: Array | None
    given: dict[str, Array] | None
    part: int | tuple[int, ...] | None = static(default=None)

    def __init__(
        self,
        age: ArrayLike,
        p: ArrayLike | None = None,
        x: ArrayLike | None = None,
        *,
        part: Part = None,
        **given: ArrayLike,
    ) -> None:
        if by_name(p) is not None:
            raise TypeError("the second argument of RemainingLife is the share p: give the covariates as x=")
        assign(self, p=None)._fill(x, part, given, age=age, **({} if p is None else {"p": p}))
        _require_finite(self.age, "age")
        if self.p is not None:
            _require_share(self.p)

    def for_law(self, law: Law) -> Self:
        _require_age(law, self.age, "age")
        return super().for_law(law)

    def working(self, law: Law) -> Array:
        own, logsf = self._law(law), self._law(law).logsf(self.age, self._whole_rows(law))
        if self.p is not None:
            return jnp.ravel(jnp.log(own.from_hazard(-logsf - jnp.log1p(-self.p), self._rows(law)) - self.age))
        left = self._between(law, lambda time: time - self.age, self.age, np.array(np.inf), logsf)
        never = self._distribution(law).log_never()
        return jnp.ravel(jnp.log(left) + (0 if never is None else jnp.where(never > -jnp.inf, jnp.inf, 0)))

    def back(self, value: Array, model: Model) -> Array:
        return namespace(value).exp(value)


def _require_finite(values: Array, name: str) -> None:
    if not is_traced(values):
        reject_rows(~np.isfinite(values), name, "must be a finite number", values)


def _require_age(law: Law, values: Array, name: str) -> None:
    if law.model.log_time and not is_traced(values):
        reject_rows(np.asarray(values) < 0, name, "must not be negative", values)


def _require_share(p: Array) -> None:
    if not is_traced(p):
        reject_rows(~((p > 0) & (p < 1)), "p", "must be strictly between 0 and 1", p)
