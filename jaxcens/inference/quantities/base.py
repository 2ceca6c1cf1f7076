"""What a quantity is, and its value and slopes at an estimate."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from ...models.model import Law, Model
from ...notes import Note
from ...numerics.checks import namespace
from ...numerics.compiled.batching import run, run_batch, under_trace
from ...numerics.compiled.watching import call_users
from ...numerics.pytree import pytree, register, static
from ...numerics.roots import value_and_jacobian
from ...numerics.types import Array, ArrayLike

_SMALLEST, _WIDEST, _HALVINGS = 1e-20, 250.0, 64
"""`to_working` searches _SMALLEST * sinh(u) for u within ±_WIDEST, which keeps 13 digits from 1e-20 to 1e88."""


class Quantity(ABC):
    """A function of the law to put intervals on. A subclass needs `working`, and `back` unless it is a time.

    Intervals are made on a scale without bounds, and their ends are mapped back, so they keep to the quantity's range.

    >>> class HazardAtOne(jc.Quantity):
    ...     def working(self, law):
    ...         return jnp.log(law.hazard([1.0]))
    ...
    ...     def back(self, value, model):
    ...         return jnp.exp(value)
    >>> jc.interval(jc.Exponential(), jc.Sample([1, 3]), of=HazardAtOne()).estimate.round(9).tolist()
    [0.5]
    """

    exact: ClassVar[bool] = False
    """Whether pivotal intervals for it are exact."""

    has_scale: ClassVar[bool] = True
    """Whether every working value is one that the quantity can take."""

    no_effect: ClassVar[float | None] = None
    """The value that `fit.test` tests by default, such as 1 for a ratio; None if there is no natural one."""

    def __init_subclass__(cls) -> None:
        register(cls)

    @abstractmethod
    def working(self, law: Law) -> Array:
        """The quantity on a scale without bounds, of shape (values,), for one law. It must be differentiable in JAX."""

    def back(self, value: Array, model: Model) -> Array:
        """The quantity for working values of shape (..., values), by an increasing map. The default undoes g.

        Write it in JAX if it is to work under `jit`, or within a `Ratio` or a `Difference`.
        """
        return namespace(value).exp(value) if model.log_time else value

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

    def back(self, value: Array, model: Model) -> Array:
        return model.layout.from_interval_scale(value)

    def pivot_powers(self, law: Law) -> np.ndarray:
        return law.model.layout.is_coef(law.theta.shape[-1])


@pytree
class Function(Quantity):
    """Any differentiable function of a law, whose range is not known."""

    function: Callable[[Law], ArrayLike] = static()

    has_scale = False

    def working(self, law: Law) -> Array:
        return jnp.ravel(jnp.asarray(call_users("quantity", self.function, law), float))

    def back(self, value: Array, model: Model) -> Array:
        return value


@pytree
class Together(Quantity):
    """The working values of several quantities, one after another, for a joint test."""

    parts: tuple[Quantity, ...]

    def working(self, law: Law) -> Array:
        return jnp.concatenate([part.working(law) for part in self.parts])


def given_quantity(of: Of) -> Quantity:
    """The quantity for anything but a name."""
    if isinstance(of, type | str) or not (of is None or isinstance(of, Quantity) or callable(of)):
        raise ValueError(f"of must be a quantity such as jc.Quantile(0.1), or a function of a law; got {of!r}")
    return Parameters() if of is None else of if isinstance(of, Quantity) else Function(of)


def at_theta(quantity: Quantity, model: Model, theta: Array) -> Array:
    return quantity.working(model.law(theta))


def with_slopes(shared: tuple[Quantity, Model], theta: Array) -> tuple[Array, Array]:
    """The working value and its Jacobian."""
    return value_and_jacobian(functools.partial(at_theta, *shared), theta)


def linearise(quantity: Quantity, model: Model, theta: Array) -> tuple[np.ndarray, np.ndarray]:
    """`with_slopes` for parameter vectors with any leading axes. Outside a trace the results are in NumPy."""
    as_array: Callable = jnp.asarray if under_trace(quantity, model, theta) else np.asarray
    theta = as_array(theta)
    quantity = quantity.for_law(model.law(theta))
    if theta.ndim == 1:
        return jax.tree.map(as_array, run(with_slopes, (quantity, model), theta))
    results = run_batch(with_slopes, (quantity, model), theta.reshape(-1, theta.shape[-1]), 16)
    return jax.tree.map(lambda a: a.reshape(*theta.shape[:-1], *a.shape[1:]), results)


def to_working(quantity: Quantity, model: Model, values: np.ndarray, what: str = "the value to test") -> np.ndarray:
    """The working values that `back` maps to these, by bisection. A value outside the quantity's range is refused."""

    def back(place: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.asarray(quantity.back(_SMALLEST * np.sinh(place), model))

    low, high = np.full(values.shape, -_WIDEST), np.full(values.shape, _WIDEST)
    for least, value, most in zip(back(low), values, back(high)):
        if least >= value or value >= most or np.isnan(value):
            ends = (f"{end if abs(end) < _SMALLEST**-4 else end * np.inf:g}" for end in (least, most))
            raise ValueError(f"{what} must lie strictly between {' and '.join(ends)}, got {value:g}")
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        found = back(middle)
        low, high = np.where(found <= values, middle, low), np.where(found >= values, middle, high)
    return _SMALLEST * np.sinh((low + high) / 2)


def delta_error(slopes: Array, cov: Array) -> Array:
    return (((slopes @ cov) * slopes).sum(-1)) ** 0.5
