"""A family with parameters of its own, defined by one function of the time."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence

import jax.numpy as jnp
import numpy as np
from jax import lax

from ..numerics import special
from ..numerics.checks import as_floats, one_of
from ..numerics.checks import positive as check_positive
from ..numerics.compiled.watching import call_users
from ..numerics.limits import LARGEST_LOG
from ..numerics.pytree import assign, is_traced, pytree, static
from ..numerics.rewriting import in_logs, probability_in_logs
from ..numerics.roots import value_and_derivative
from ..numerics.types import Array, Scalar
from .distribution import Distribution, log_of_rate
from .layout import Block
from .predictors.parameters import Parameter
from .predictors.parametric import Parametric

Formula = Callable[..., Array]
_FAR_OUT = np.array([LARGEST_LOG, 100.0, 30.0])
"""Log times at which the survival function is as good as at its limit. A formula may overflow at the first ones."""


@pytree
class Family(Parametric):
    """Any smooth family, from one of its functions. Like any other model, it takes `of`, `fix` and `given`.

    Write the function for one unit, as `function(time, **parameters)`, with `jax.numpy`. If it has an argument named
    `x`, that receives the unit's vector of covariates. The parameters are the `coef` of a fit, whose `sigma` is None.

    Args:
        logsf: log P(T > time). Give just one of this, `cdf`, `logcdf` and `cumulative_hazard`.
        start: each parameter's name and a starting value, which also sets the solver's scale for it.
        positive: the parameters that must stay above zero.
        log_time: true for lifetimes, which are positive; false for a law on the whole line.
        name: what summaries call the family.
        cdf: P(T <= time).
        logcdf: its logarithm.
        cumulative_hazard: -log P(T > time).
        bounds: for any parameter, the lower and upper bounds that it stays between. None is no bound.

    >>> def cdf(time, rate, power):
    ...     return (1 - jnp.exp(-rate * time)) ** power
    >>> family = jc.Family(cdf=cdf, start={"rate": 1.0, "power": 1.0}, positive=["rate", "power"])
    >>> round(float(family.of(rate=np.log(2), power=2).cdf(1.0)), 9)  # (1 / 2)^2
    0.25
    """

    function: Formula = static()
    form: str = static()
    """The name of the argument that gave the function, such as "cdf"."""
    start: Array
    parameters: tuple[str, ...] = static()
    positive: tuple[bool, ...] = static()
    bounds: tuple[tuple[float, float], ...] = static()
    """The bounds of each parameter; empty if none has any."""
    log_time: bool = static()
    label: str = static()
    takes_x: bool = static()

    def __init__(
        self,
        logsf: Formula | None = None,
        start: Mapping[str, float] | None = None,
        positive: Iterable[str] = (),
        log_time: bool = True,
        name: str = "Family",
        *,
        cdf: Formula | None = None,
        logcdf: Formula | None = None,
        cumulative_hazard: Formula | None = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    ) -> None:
        forms = {"logsf": logsf, "cdf": cdf, "logcdf": logcdf, "cumulative_hazard": cumulative_hazard}
        given = [(form, function) for form, function in forms.items() if function is not None]
        if len(given) != 1 or not callable(given[0][1]):
            raise ValueError(f"a Family needs exactly one function, as one of {', '.join(forms)}")
        if not isinstance(start, Mapping) or not start:
            raise ValueError("start must map each parameter's name to a starting value")
        marked = {one_of(key, "parameter", start) for key in ([positive] if isinstance(positive, str) else positive)}
        for key in marked:
            check_positive(start[key], f"start[{key!r}]")
        ranges = {
            one_of(key, "parameter", start): _range(key, ends, start[key]) for key, ends in (bounds or {}).items()
        }
        assign(self, form=given[0][0], function=given[0][1], log_time=log_time, label=name, parameters=tuple(start))
        assign(self, start=as_floats(list(start.values()), "start"), positive=tuple(key in marked for key in start))
        assign(self, bounds=tuple(ranges.get(key, (-np.inf, np.inf)) for key in start) if ranges else ())
        assign(self, takes_x="x" in inspect.signature(self.function).parameters)
        try:
            inspect.signature(self.function).bind(None, **dict.fromkeys([*start, *["x"] * self.takes_x]))
        except TypeError as error:
            raise ValueError(f"{self.form} must take the time, and then the parameters of start: {error}") from None

    def logsf(self, time: Array, /, *arguments: Array, **parameters: Array) -> Array:
        """log P(T > time) for one unit, by the family's own function."""
        value = self.function(time, *arguments, **parameters)
        if self.form in ("cdf", "logcdf"):
            return jnp.log1p(-value) if self.form == "cdf" else special.log1mexp(value)
        return value if self.form == "logsf" else -value

    def constructor_call(self) -> str:
        return f"{self.label}({', '.join(self.parameters)})"

    @property
    def name(self) -> str:
        return self.label

    @property
    def declared_coef(self) -> Sequence[Block]:
        bounds = self.bounds or [(-np.inf, np.inf)] * len(self.parameters)
        return [Block(name, None, above, *ends) for name, above, ends in zip(self.parameters, self.positive, bounds)]

    @property
    def table(self) -> Sequence[Parameter]:
        return [Parameter.of_block(block) for block in self.declared_coef]

    def coef_names(self, columns: Sequence[str]) -> tuple[str, ...]:
        if self.takes_x and not columns:
            raise ValueError(f"{self.name}'s {self.form} takes x, but there is none")
        if columns and not self.takes_x and self.column_names is None:
            advice = f"say which parameters they act on, as in given({self.parameters[0]}=[{columns[0]!r}])"
            raise ValueError(f"{self.name}'s {self.form} takes no x, but the sample has covariates: {advice}")
        return tuple(block.name for block in self.coef_blocks)

    def family_columns(self, coefficients: int) -> int | None:
        return None if self.takes_x else 0

    def coef_start(self) -> Array:
        return self.start

    @property
    def differs_by_row(self) -> bool:
        return self.takes_x or self.column_names is not None

    def family_distribution(self, coef: Array, sigma: Scalar | None, x: Array | None, **shapes: Array) -> Distribution:
        return (_FromCdf if self.form in ("cdf", "logcdf") else _FromSurvival)(self, coef, x if self.takes_x else None)


def _range(name: str, ends: tuple[float | None, float | None], start: float) -> tuple[float, float]:
    if not isinstance(ends, Sequence | np.ndarray) or len(ends) != 2:
        raise ValueError(f"the bounds of {name} must be a pair (lower, upper), got {ends!r}")
    lower, upper = (endless if end is None else float(end) for end, endless in zip(ends, (-np.inf, np.inf)))
    if not is_traced(start) and not lower < start < upper:
        raise ValueError(f"the start of {name} must lie inside its bounds, ({lower:g}, {upper:g}); got {start}")
    return lower, upper


@pytree
class _FromSurvival(Distribution):
    """One unit's law of g(T), in a family that gives its log-survival function or its cumulative hazard."""

    family: Family
    coef: Array
    x: Array | None

    def _formula(self, y: Array) -> Array:
        """The user's function at one value of g(T)."""
        family = self.family
        arguments = dict(zip(family.parameters, self.coef)) | ({} if self.x is None else {"x": self.x})
        return jnp.reshape(call_users(family.form, family.function, family.untransform(y), **arguments), ())

    def logsf(self, z: Array) -> Array:
        value = jnp.vectorize(lambda y: in_logs(_FromSurvival._formula, self, y))(jnp.asarray(z, float))
        return value if self.family.form == "logsf" else -value

    def trial_points(self) -> Array:
        # A narrow support is likely to hold a parameter, or to lie just past one or between two.
        first, second = self.coef[:, None], self.coef
        near = jnp.concatenate([self.coef, jnp.ravel(first + second / 2), jnp.ravel((first + second) / 2)])
        return jnp.append(super().trial_points(), self.family.transform(near))

    def from_hazard(self, hazard: Array) -> Array:
        """It is infinite beyond the cumulative hazard's limit, if some units never fail."""
        far, root = _FAR_OUT if self.family.log_time else np.exp(_FAR_OUT), super().from_hazard(hazard)
        reached = -jnp.nanmin(lax.stop_gradient(self).logsf(jnp.asarray(far)))
        return jnp.where(jnp.isnan(root) & (hazard > reached), jnp.inf, root)


class _FromCdf(_FromSurvival):
    """The same, in a family that gives its distribution function or the logarithm of that."""

    def logcdf(self, z: Array) -> Array:
        def at(y: Array) -> Array:
            return probability_in_logs(_FromSurvival._formula, self, y, is_log=self.family.form == "logcdf")

        return jnp.vectorize(at)(jnp.asarray(z, float))

    def logsf(self, z: Array) -> Array:
        logcdf = self.logcdf(z)
        inside = (logcdf < 0) & (logcdf > -jnp.inf)
        outside = jnp.where(logcdf < 0, 0.0, jnp.where(logcdf >= 0, -jnp.inf, jnp.nan))
        return jnp.where(inside, special.log1mexp(jnp.where(inside, logcdf, -1.0)), outside)

    def logpdf(self, z: Array) -> Array:
        logcdf, slope = value_and_derivative(self.logcdf, jnp.asarray(z, float))
        return jnp.where(logcdf > 0, -jnp.inf, logcdf + log_of_rate(slope))
