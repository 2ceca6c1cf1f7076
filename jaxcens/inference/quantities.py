"""Functions of the parameters to put intervals on, each with a scale on which it is unbounded."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import ClassVar, Self, cast

import jax
import jax.numpy as jnp
import numpy as np

from ..fitting.result import Fit
from ..models.distribution import Distribution
from ..models.families import as_location_scale
from ..models.law import ONE_PEAK_A_YEAR
from ..models.model import Law, Model
from ..models.predictors.new_rows import Variables, by_name
from ..models.predictors.parameters import Parameter
from ..notes import Argument, Note
from ..numerics.checks import as_floats, one_of, positive, reject_rows, whole
from ..numerics.compiled.batching import run, run_batch
from ..numerics.compiled.watching import call_users
from ..numerics.limits import HUGE
from ..numerics.pytree import assign, pytree, register, replace, static
from ..numerics.types import Array, ArrayLike


class Quantity(ABC):
    """A function of the law to put intervals on. A subclass needs `working`, and `back` unless it is a time.

    Intervals are made on a scale without bounds, and their ends are mapped back, so they keep to the quantity's range.

    >>> class HazardAtOne(jc.Quantity):
    ...     def working(self, law):
    ...         return jnp.log(law.hazard([1.0]))
    ...
    ...     def back(self, value, model):
    ...         return np.exp(value)
    >>> jc.interval(jc.Exponential(), jc.Sample([1, 3]), of=HazardAtOne()).estimate.round(9).tolist()
    [0.5]
    """

    exact: ClassVar[bool] = False
    """Whether pivotal intervals for it are exact."""

    has_scale: ClassVar[bool] = True
    """Whether every working value is one that the quantity can take."""

    def __init_subclass__(cls) -> None:
        register(cls)

    @abstractmethod
    def working(self, law: Law) -> Array:
        """The quantity on a scale without bounds, of shape (values,), for one law. It must be differentiable in JAX."""

    def back(self, value: np.ndarray, model: Model) -> np.ndarray:
        """The quantity for working values of shape (..., values), by an increasing map. The default undoes g."""
        return np.exp(value) if model.log_time else value

    def pivot_powers(self, law: Law) -> int | np.ndarray | None:
        """k such that (estimate - truth) / (estimate of sigma)^k is a pivot; None if there is none."""
        return None

    def doubts(self, law: Law) -> tuple[Note, ...]:
        """Notes on why intervals for it may not hold under this one law."""
        return ()

    def for_law(self, law: Law) -> Self:
        """The quantity with any covariates that came by name as numbers, which compiled code can take."""
        return self


Of = Quantity | str | Callable[[Law], ArrayLike] | None
"""What intervals are for. None is the parameters."""


@pytree
class Parameters(Quantity):
    """The parameters, as a quantity for `interval`: coef, then sigma if it is free, and then any shapes.

    >>> jc.interval(jc.Exponential(), jc.Sample([1, 3]), of=jc.Parameters()).estimate.round(4).tolist()  # log 2
    [0.6931]
    """

    exact = True

    def working(self, law: Law) -> Array:
        return law.model.layout.to_interval_scale(law.theta)

    def back(self, value: np.ndarray, model: Model) -> np.ndarray:
        return model.layout.from_interval_scale(value)

    def pivot_powers(self, law: Law) -> np.ndarray:
        return law.model.layout.is_coef(law.theta.shape[-1])


class _AtCovariates(Quantity):
    x: Array | None
    given: dict[str, Array] | None
    part: int | None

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

    def _fill(self, x: ArrayLike | None, part: int | None, given: Mapping[str, ArrayLike], **values: ArrayLike) -> None:
        for name in given:
            one_of(name, "keyword", ("offset", "x_sigma", "profile"))
        if by_name(x) is not None:
            assign(self, named=x)
            x = None
        assign(self, x=None if x is None else as_floats(x, "x"), **{k: as_floats(v, k) for k, v in values.items()})
        assign(self, given={k: as_floats(v, k) for k, v in given.items()} or None)
        assign(self, part=None if part is None else whole(part, "part"))

    def _law(self, law: Law) -> Law:
        if self.part is not None and self.part >= len(law.parts):
            raise ValueError(f"{law.model.name} has {len(law.parts)} part(s), which count from 0; got {self.part}")
        return law if self.part is None else law.parts[self.part]

    def _rows(self, law: Law) -> Array | None:
        return self._law(law).rows(self.x if self.named is None else cast(ArrayLike, self.named), **(self.given or {}))

    def _distribution(self, law: Law) -> Distribution:
        return self._law(law).distribution(self._rows(law))


@pytree
class Quantile(_AtCovariates):
    """The time by which a share p has failed, at covariates x. `Quantile(0.1)` is the B10 life.

    Args:
        p: one or more shares, strictly between 0 and 1.
        x: one or more rows of covariates, if the model has any. They may come by name, as a dict or a frame.
        part: for a model that is made of others, the index of the one in `law.parts` to take it for.
        **given: the `offset`, `x_sigma` or `profile`, if the sample had them.

    >>> jc.interval(jc.Exponential(), jc.Sample([1, 3]), of=jc.Quantile(0.5)).estimate.round(4).tolist()  # 2 log 2
    [1.3863]
    """

    p: Array
    x: Array | None
    given: dict[str, Array] | None
    part: int | None = static(default=None)

    exact = True

    def __init__(
        self, p: ArrayLike, x: ArrayLike | None = None, *, part: int | None = None, **given: ArrayLike
    ) -> None:
        self._fill(x, part, given, p=p)
        reject_rows(~((self.p > 0) & (self.p < 1)), "p", "must be strictly between 0 and 1", self.p)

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
        part: for a model that is made of others, the index of the one in `law.parts` to take it for.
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
        part: int | None = None,
        **given: ArrayLike,
    ) -> None:
        period, rate = as_floats(period, "period"), 1.0 if per_year is None else positive(per_year, "per_year")
        reject_rows(~((period * rate > 1) & (period < np.inf)), "period", f"must be above {1 / rate:g}", period)
        super().__init__(1 - 1 / (period * rate), x, part=part, **given)
        assign(self, annual=per_year is None)

    def doubts(self, law: Law) -> tuple[Note, ...]:
        return *super().doubts(law), *[ONE_PEAK_A_YEAR] * (self.annual and law.model.least_time() is not None)


@pytree
class Reliability(_AtCovariates):
    """P(T > time), at covariates x.

    Its intervals are made on the scale of the standardised residual, or of log(-log S) if the model has none.

    Args:
        time: one or more times.
        x: one or more rows of covariates, if the model has any. They may come by name, as a dict or a frame.
        part: for a model that is made of others, the index of the one in `law.parts` to take it for.
        **given: the `offset`, `x_sigma` or `profile`, if the sample had them.

    >>> jc.interval(jc.Exponential(), jc.Sample([1, 3]), of=jc.Reliability(2)).estimate.round(4).tolist()  # exp(-1)
    [0.3679]
    """

    time: Array
    x: Array | None
    given: dict[str, Array] | None
    part: int | None = static(default=None)

    exact = True

    def __init__(
        self, time: ArrayLike, x: ArrayLike | None = None, *, part: int | None = None, **given: ArrayLike
    ) -> None:
        self._fill(x, part, given, time=time)
        reject_rows(~np.isfinite(self.time), "time", "must be a finite number", self.time)

    def working(self, law: Law) -> Array:
        y = law.model.transform(jnp.maximum(self.time, 0) if law.model.log_time else self.time)
        if (standard := as_location_scale(law.model)) is not None:
            return jnp.ravel(-standard.residuals(law, y, self._rows(law)))
        return jnp.ravel(-jnp.log(-self._distribution(law).logsf(y)))

    def back(self, value: np.ndarray, model: Model) -> np.ndarray:
        if (standard := as_location_scale(model)) is not None:
            return np.asarray(run(type(standard.error).sf, standard.error, -np.clip(value, -HUGE, HUGE)))
        return np.exp(-np.exp(-value))


@pytree
class MeanLife(_AtCovariates):
    """The mean life E[T], at covariates x.

    Args:
        x: one or more rows of covariates, if the model has any. They may come by name, as a dict or a frame.
        part: for a model that is made of others, the index of the one in `law.parts` to take it for.
        **given: the `offset`, `x_sigma` or `profile`, if the sample had them.

    >>> jc.interval(jc.Exponential(), jc.Sample([1, 3]), of=jc.MeanLife()).estimate.round(6).tolist()  # (1 + 3) / 2
    [2.0]
    """

    x: Array | None
    given: dict[str, Array] | None
    part: int | None = static(default=None)

    def __init__(self, x: ArrayLike | None = None, *, part: int | None = None, **given: ArrayLike) -> None:
        self._fill(x, part, given)

    def working(self, law: Law) -> Array:
        return jnp.ravel(law.model.transform(self._law(law).mean(self.x, **(self.given or {}))))


@pytree
class Hazard(_AtCovariates):
    """The failure rate at some times, for the band of a plot."""

    time: Array
    x: Array | None
    given: dict[str, Array] | None
    part: int | None = static(default=None)

    def __init__(self, time: ArrayLike, x: ArrayLike | None = None, *, part: int | None = None) -> None:
        self._fill(x, part, {}, time=time)

    def working(self, law: Law) -> Array:
        return jnp.ravel(jnp.log(self._law(law).hazard(self.time, self.x)))

    def back(self, value: np.ndarray, model: Model) -> np.ndarray:
        return np.exp(value)


@pytree
class Function(Quantity):
    """Any differentiable function of a law, whose range is not known."""

    function: Callable[[Law], ArrayLike] = static()

    has_scale = False

    def working(self, law: Law) -> Array:
        return jnp.ravel(jnp.asarray(call_users("quantity", self.function, law), float))

    def back(self, value: np.ndarray, model: Model) -> np.ndarray:
        return value


@pytree
class Named(Quantity):
    """One entry of `fit.params`. Its intervals are made on the scale on which the parameter has no bounds."""

    name: str = static()
    coef_names: tuple[str, ...] = static()
    parameter: Parameter

    exact = True

    @staticmethod
    def of(name: str, fitted: Fit) -> "Named":
        parameter = fitted.model.parameter_named(one_of(name, "parameter", fitted.params))
        has_rising_scale = parameter is not None and (
            parameter.upper == np.inf or parameter.free_name.startswith("logit")
        )
        return Named(name, fitted.names, parameter if parameter and has_rising_scale else Parameter(name, name))

    def working(self, law: Law) -> Array:
        return jnp.ravel(self.parameter.to_free(law.params(self.coef_names)[self.name]))

    def back(self, value: np.ndarray, model: Model) -> np.ndarray:
        return np.asarray(self.parameter.from_free(value))


def as_quantity(of: Of, fitted: Fit | None = None) -> Quantity:
    """What `of` stands for. The name of a parameter needs the fit that it belongs to."""
    if isinstance(of, str):
        if fitted is None:
            raise ValueError(f"only an interval takes a parameter by its name: give a quantity in place of {of!r}")
        return Named.of(of, fitted)
    if isinstance(of, type) or not (of is None or isinstance(of, Quantity) or callable(of)):
        raise ValueError(f"of must be a quantity such as jc.Quantile(0.1), or a function of a law; got {of!r}")
    return Parameters() if of is None else of if isinstance(of, Quantity) else Function(of)


def at_theta(quantity: Quantity, model: Model, theta: Array) -> Array:
    return quantity.working(model.law(theta))


def with_slopes(shared: tuple[Quantity, Model], theta: Array) -> tuple[Array, Array]:
    """The working value and its Jacobian."""
    return at_theta(*shared, theta), jax.jacfwd(at_theta, 2)(*shared, theta)


def linearise(quantity: Quantity, model: Model, theta: Array) -> tuple[np.ndarray, np.ndarray]:
    """`with_slopes` on the host, for parameter vectors with any leading axes."""
    theta = np.asarray(theta)
    if getattr(quantity, "named", None) is not None:
        quantity = quantity.for_law(model.law(theta))
    if theta.ndim == 1:
        return jax.tree.map(np.asarray, run(with_slopes, (quantity, model), theta))
    results = run_batch(with_slopes, (quantity, model), theta.reshape(-1, theta.shape[-1]), 16)
    return jax.tree.map(lambda a: a.reshape(*theta.shape[:-1], *a.shape[1:]), results)


def delta_error(slopes: Array, cov: Array) -> Array:
    return (((slopes @ cov) * slopes).sum(-1)) ** 0.5
