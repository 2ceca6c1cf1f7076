"""A family with parameters of its own, defined by its log-survival function."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from ..numerics.checks import as_floats, one_of
from ..numerics.checks import positive as check_positive
from ..numerics.compiled.watching import call_users
from ..numerics.pytree import assign, pytree, replace, static
from ..numerics.rewriting import in_logs
from ..numerics.types import Array, Scalar
from .distribution import Distribution
from .layout import Range
from .model import Model


@pytree
class Family(Model):
    """Any smooth family, from log S alone. Its parameters are the `coef` of a fit, whose `sigma` is None.

    Args:
        logsf: log P(T > time) for one unit, as `logsf(time, **parameters)`. If it has an argument named
            `x`, that receives the unit's vector of covariates.
        start: each parameter's name and a starting value, which also sets the solver's scale for it.
        positive: the parameters that must stay above zero.
        log_time: true for lifetimes, which are positive; false for a law on the whole line.
        name: for summaries.

    >>> gompertz = jc.Family(
    ...     lambda time, rate, growth: -rate / growth * jnp.expm1(growth * time),
    ...     start={"rate": 0.01, "growth": 0.1},
    ...     positive=["rate"],
    ... )
    >>> round(float(gompertz.at([0.01, 0.1]).hazard(0.001)), 4)
    0.01
    """

    logsf: Callable[..., Array] = static()
    start: Array
    parameters: tuple[str, ...] = static()
    positive: tuple[bool, ...] = static()
    log_time: bool = static()
    label: str = static()
    takes_x: bool = static()

    def __init__(
        self,
        logsf: Callable[..., Array],
        start: Mapping[str, float],
        positive: Iterable[str] = (),
        log_time: bool = True,
        name: str = "Family",
    ) -> None:
        if not isinstance(start, Mapping) or not start:
            raise ValueError("start must map each parameter's name to a starting value")
        marked = {one_of(key, "parameter", start) for key in positive}
        for key in marked:
            check_positive(start[key], f"start[{key!r}]")
        assign(self, logsf=logsf, start=as_floats(list(start.values()), "start"), parameters=tuple(start))
        assign(self, positive=tuple(key in marked for key in start), log_time=log_time, label=name)
        assign(self, takes_x="x" in inspect.signature(logsf).parameters)

    def __repr__(self) -> str:
        return f"{self.label}({', '.join(self.parameters)})"

    @property
    def name(self) -> str:
        return self.label

    def coef_names(self, columns: Sequence[str]) -> tuple[str, ...]:
        if self.takes_x != bool(columns):
            raise ValueError(f"{self.name}'s logsf takes {'x, but there is none' if self.takes_x else 'no x'}")
        return self.parameters

    def columns(self, coefficients: int) -> int | None:
        return None if self.takes_x else 0

    def coef_range(self) -> Range:
        return Range(positive=np.array(self.positive))

    def coef_start(self) -> Array:
        return self.start

    def distribution(self, coef: Array, sigma: Scalar | None, x: Array | None, **shapes: Array) -> Distribution:
        return _Transformed(self, coef, x)


@pytree
class _Transformed(Distribution):
    """The law of g(T) in a custom family."""

    family: Family
    coef: Array
    x: Array | None

    def _for_each_row(self, values: Array) -> Array:
        return jnp.asarray(values, float) + (0 if self.x is None else jnp.zeros(self.x.shape[:-1]))

    def logsf(self, z: Array) -> Array:
        def one_unit(y: Array, coef: Array, x: Array | None) -> Array:
            arguments = dict(zip(self.family.parameters, coef)) | ({} if x is None else {"x": x})
            return jnp.reshape(call_users("logsf", self.family.logsf, self.family.untransform(y), **arguments), ())

        def rewritten(y: Array, x: Array | None = None) -> Array:
            return in_logs(one_unit, y, self.coef, x)

        if self.x is None:
            return jnp.vectorize(rewritten)(self._for_each_row(z))
        return jnp.vectorize(rewritten, signature="(),(k)->()")(self._for_each_row(z), self.x)

    def trial_points(self) -> Array:
        # A narrow support is likely to hold a parameter, or to lie just past one or between two.
        first, second = self.coef[:, None], self.coef
        near = jnp.concatenate([self.coef, jnp.ravel(first + second / 2), jnp.ravel((first + second) / 2)])
        return jnp.append(super().trial_points(), self.family.transform(near))

    def from_hazard(self, hazard: Array) -> Array:
        return super().from_hazard(self._for_each_row(hazard))

    def expect(self, function: Callable[[Array], Array]) -> Array:
        if self.x is None or self.x.ndim == 1:
            return super().expect(function)
        return jax.vmap(lambda x: replace(self, x=x).expect(function))(self.x)
