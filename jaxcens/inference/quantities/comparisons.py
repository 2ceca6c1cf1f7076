"""Quantities that compare two others, or two units."""

from collections.abc import Callable
from typing import Self

import jax.numpy as jnp
import numpy as np

from ...models.model import Law, Model
from ...notes import Note
from ...numerics.checks import namespace
from ...numerics.compiled.mistakes import explaining_mistakes
from ...numerics.pytree import assign, pytree, replace
from ...numerics.types import Array, ArrayLike
from .base import Of, Quantity, given_quantity, linearise
from .lifetimes import AtCovariates, MeanLife, Quantile

_LOGITS = np.linspace(-36, 36, 193)
"""Even steps in the logit of a probability. The trapezoid rule on them gives ten digits, also of a tiny chance."""


@pytree
class Pair(Quantity):
    """A function of two quantities. Either may have several values if the other has one, or as many."""

    a: Quantity
    b: Quantity

    def __init__(self, a: Of, b: Of) -> None:
        if a is None or b is None:
            raise ValueError(f"{type(self).__name__} needs two quantities, such as jc.Quantile(0.1, x=1)")
        assign(self, **{name: one if isinstance(one, str) else given_quantity(one) for name, one in zip("ab", (a, b))})

    def map(self, function: Callable[[Quantity], Quantity]) -> Self:
        """The pair with a function applied to each of the two."""
        return replace(self, a=function(self.a), b=function(self.b))

    def for_law(self, law: Law) -> Self:
        if isinstance(self.a, str) or isinstance(self.b, str):
            raise ValueError("only a fit knows a parameter by its name: give a function of the law instead")
        return self.map(lambda one: one.for_law(law))

    def doubts(self, law: Law) -> tuple[Note, ...]:
        return tuple(dict.fromkeys([*self.a.doubts(law), *self.b.doubts(law)]))

    def _values(self, law: Law) -> list[Array]:
        with explaining_mistakes("quantity"):
            values = [one.back(one.working(law), law.model) for one in (self.a, self.b)]
        if len({len(value) for value in values} - {1}) > 1:
            raise ValueError(f"{type(self).__name__} needs as many values of each quantity, or one value of either")
        return values

    @property
    def _of_quantiles(self) -> bool:
        return isinstance(self.a, Quantile) and isinstance(self.b, Quantile)


class Ratio(Pair):
    """One positive quantity over another, such as a ratio of B10 lives or an acceleration factor.

    Its intervals are made in logarithms, and `fit.test` tests it against 1 by default.

    Args:
        a: a quantity, the name of a parameter, or a function of a law.
        b: the one to divide by.

    >>> fit = jc.fit(jc.Exponential(), jc.Sample([1, 3, 5, 7], x=[0, 0, 1, 1]))
    >>> fit.interval(jc.Ratio(jc.MeanLife(x=1), jc.MeanLife(x=0)), "wald").estimate.round(6).tolist()  # 6 over 2
    [3.0]
    """

    no_effect = 1.0

    def working(self, law: Law) -> Array:
        a, b = self._values(law)
        return jnp.log(a) - jnp.log(b)

    def doubts(self, law: Law) -> tuple[Note, ...]:
        if not np.isnan(linearise(self, law.model, law.theta)[0]).any():
            return super().doubts(law)
        doubt = "a Ratio needs two quantities that are positive and finite, and these are not"
        return *super().doubts(law), Note("no_ratio", doubt, "use a Difference, or a function of the law")

    def back(self, value: Array, model: Model) -> Array:
        return namespace(value).exp(value)

    def pivot_powers(self, law: Law) -> int | None:
        return 1 if self._of_quantiles and law.model.log_time else None


class Difference(Pair):
    """One quantity less another. `fit.test` tests it against 0 by default.

    Args:
        a: a quantity, the name of a parameter, or a function of a law.
        b: the one to subtract.

    >>> fit = jc.fit(jc.Exponential(), jc.Sample([1, 3, 5, 7], x=[0, 0, 1, 1]))
    >>> fit.interval(jc.Difference(jc.MeanLife(x=1), jc.MeanLife(x=0)), "wald").estimate.round(6).tolist()  # 6 - 2
    [4.0]
    """

    no_effect = 0.0

    def working(self, law: Law) -> Array:
        a, b = self._values(law)
        return a - b

    def back(self, value: Array, model: Model) -> Array:
        return value

    def pivot_powers(self, law: Law) -> int | None:
        return 1 if self._of_quantiles and not law.model.log_time else None


class Outlasts(Pair):
    """The chance that one unit outlasts another, P(T_a > T_b), as for strength against stress. They are independent.

    Its intervals are made on the logit scale, and `fit.test` tests it against 1/2 by default. If some units never fail,
    neither of two such outlasts the other.

    Args:
        x_a: the covariates of the first unit, as one or more rows. They may come by name, as a dict or a frame.
        x_b: those of the second.

    >>> fit = jc.fit(jc.Exponential(), jc.Sample([1, 3, 5, 7], x=[0, 0, 1, 1]))
    >>> fit.interval(jc.Outlasts(1, 0), "wald").estimate.round(6).tolist()  # 6 / (6 + 2)
    [0.75]
    """

    a: AtCovariates
    b: AtCovariates
    no_effect = 0.5

    def __init__(self, x_a: ArrayLike, x_b: ArrayLike) -> None:
        super().__init__(MeanLife(x_a), MeanLife(x_b))  # they serve only to hold the covariates

    def working(self, law: Law) -> Array:
        if (rows_a := self.a._rows(law)) is None or (rows_b := self.b._rows(law)) is None:
            raise ValueError("Outlasts compares units that differ in their covariates, and this model has none")
        first, second = jnp.broadcast_arrays(*(rows.reshape(-1, rows.shape[-1]) for rows in (rows_a, rows_b)))
        # Integrate over the narrower law, across which the other's distribution function changes slowly.
        quartiles = [law.distribution(x).susceptible().quantile(np.array([[0.25], [0.75]])) for x in (first, second)]
        over_first = jnp.less(*(high - low for low, high in quartiles))
        own, other = (jnp.where(over_first[:, None], *pair) for pair in ((first, second), (second, first)))
        hazards = np.logaddexp(0, _LOGITS)[:, None] + np.zeros(len(own))
        times = law.model.untransform(law.distribution(own).susceptible().from_hazard(jnp.asarray(hazards)))
        weights = 1 / np.cosh(_LOGITS / 2) ** 2
        sooner, later = (weights / weights.sum() @ chance(times, other) for chance in (law.sf, law.cdf))
        never, other_never = (law.sf(np.inf, x) for x in (own, other))
        sooner, later, tied = (1 - never) * sooner, (1 - never) * later + never * (1 - other_never), never * other_never
        return jnp.log(jnp.where(over_first, later, sooner) / (jnp.where(over_first, sooner, later) + tied))

    def back(self, value: Array, model: Model) -> Array:
        return 1 / (1 + namespace(value).exp(-value))
