"""Functions of the parameters to put intervals on, each with a scale on which it is unbounded."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..models.families import LocationScale
from ..models.model import Law, Model
from ..numerics.batching import run, run_batch
from ..numerics.checks import as_floats, reject_rows
from ..numerics.pytree import assign, pytree, register, static


class Quantity:
    """Intervals are made for `working(law)`, and `back` maps their ends into the quantity's range."""

    exact: ClassVar[bool] = True
    """Whether pivotal intervals for it are exact."""

    def __init_subclass__(cls) -> None:
        register(cls)

    def working(self, law: Law) -> Array:
        raise NotImplementedError

    def back(self, value: np.ndarray, model: Model) -> Any:
        return np.exp(value) if model.log_time else value

    def pivot_powers(self, law: Law) -> Any:
        """k such that (estimate - truth) / (estimate of sigma)^k is a pivot; None if there is none."""
        return None


@pytree
class Parameters(Quantity):
    """coef, then sigma if it is free."""

    def working(self, law: Law) -> Array:
        positive = law.model.coef_range()[2]
        coef = jnp.where(positive, jnp.log(jnp.where(positive, law.coef, 1)), law.coef)
        return jnp.append(coef, law.theta[len(coef) :])

    def back(self, value: np.ndarray, model: Model) -> np.ndarray:
        lower, upper, positive = model.coef_range()
        coef, sigma = np.split(value, [value.shape[-1] - model.free_sigma], -1)
        return np.concatenate([np.clip(np.where(positive, np.exp(coef), coef), lower, upper), np.exp(sigma)], -1)

    def pivot_powers(self, law: Law) -> np.ndarray:
        return np.arange(law.theta.shape[-1]) < law.coef.shape[-1]


class _AtCovariates(Quantity):
    x: Any

    def _fill(self, x: Any, **values: Any) -> None:
        assign(
            self,
            x=None if x is None else as_floats(x, "x"),
            **{k: as_floats(v, k) for k, v in values.items()},
        )

    def _distribution(self, law: Law) -> Any:
        return law.distribution(law.rows(self.x))


@pytree
class Quantile(_AtCovariates):
    """The time by which a share p has failed, at covariates x. `Quantile(0.1)` is the B10 life."""

    p: Any
    x: Any

    def __init__(self, p: Any, x: Any = None) -> None:
        self._fill(x, p=p)
        reject_rows(~((self.p > 0) & (self.p < 1)), "p", "must be strictly between 0 and 1", self.p)

    def working(self, law: Law) -> Array:
        return jnp.ravel(self._distribution(law).quantile(self.p))

    def pivot_powers(self, law: Law) -> int:
        return 1


class ReturnLevel(Quantile):
    """The level that an annual maximum exceeds once in `period` years, on average."""

    def __init__(self, period: Any, x: Any = None) -> None:
        period = as_floats(period, "period")
        reject_rows(~((period > 1) & (period < np.inf)), "period", "must be above 1", period)
        super().__init__(1 - 1 / period, x)


@pytree
class Reliability(_AtCovariates):
    """P(T > time), at covariates x. Its scale is the standardised residual."""

    time: Any
    x: Any

    def __init__(self, time: Any, x: Any = None) -> None:
        self._fill(x, time=time)
        reject_rows(~np.isfinite(self.time), "time", "must be a finite number", self.time)

    def working(self, law: Law) -> Array:
        y, distribution = law.model.transform(self.time), self._distribution(law)
        if isinstance(law.model, LocationScale):
            return jnp.ravel((distribution.location - y) / law.sigma)
        return jnp.ravel(-jnp.log(-distribution.logsf(y)))

    def back(self, value: np.ndarray, model: Model) -> np.ndarray:
        if isinstance(model, LocationScale):
            return np.asarray(run(type(model.error).sf, model.error, -np.clip(value, -1e100, 1e100)))
        return np.exp(-np.exp(-value))


@pytree
class MeanLife(_AtCovariates):
    x: Any

    exact = False

    def __init__(self, x: Any = None) -> None:
        self._fill(x)

    def working(self, law: Law) -> Array:
        return jnp.ravel(law.model.transform(law.mean(self.x)))


@pytree
class Function(Quantity):
    """Any differentiable function of a law, whose range is not known."""

    function: Callable[[Law], Any] = static()

    exact = False

    def working(self, law: Law) -> Array:
        return jnp.ravel(jnp.asarray(self.function(law), float))

    def back(self, value: np.ndarray, model: Model) -> np.ndarray:
        return value


def as_quantity(of: Any) -> Quantity:
    if isinstance(of, type) or not (of is None or isinstance(of, Quantity) or callable(of)):
        raise ValueError(f"of must be a quantity such as jc.Quantile(0.1), or a function of a law; got {of!r}")
    return Parameters() if of is None else of if isinstance(of, Quantity) else Function(of)


def at_theta(quantity: Quantity, model: Model, theta: Array) -> Array:
    return quantity.working(Law(model, *model.split(theta)))


def with_slopes(shared: tuple[Quantity, Model], theta: Array) -> tuple[Array, Array]:
    """The working value and its Jacobian."""
    return at_theta(*shared, theta), jax.jacfwd(at_theta, 2)(*shared, theta)


def linearise(quantity: Quantity, model: Model, theta: Any) -> tuple[np.ndarray, np.ndarray]:
    """`with_slopes` on the host, for parameter vectors with any leading axes."""
    theta = np.asarray(theta)
    if theta.ndim == 1:
        return jax.tree.map(np.asarray, run(with_slopes, (quantity, model), theta))
    results = run_batch(with_slopes, (quantity, model), theta.reshape(-1, theta.shape[-1]), 16)
    return jax.tree.map(lambda a: a.reshape(*theta.shape[:-1], *a.shape[1:]), results)


def delta_error(slopes: Any, cov: Any) -> Any:
    return (((slopes @ cov) * slopes).sum(-1)) ** 0.5
