"""A law that is written for one unit, mapped over rows of covariates."""

from collections.abc import Callable
from typing import Protocol

import jax.numpy as jnp

from ...numerics.pytree import pytree, replace, static
from ...numerics.types import Array, PyTree
from ..distribution import Distribution


class _GivesDistribution(Protocol):
    def distribution(self, x: Array | None) -> Distribution: ...


@pytree
class EachRow(Distribution):
    """The laws of several units. Each method evaluates the law of one row, whose parameters are then scalars."""

    law: _GivesDistribution
    x: Array
    derived: tuple[str, ...] = static(default=())
    """The methods, such as "susceptible", that turn each row's law into the one that is meant."""

    def _of_row(self, row: Array) -> Distribution:
        law = self.law.distribution(row)
        for method in self.derived:
            law = getattr(law, method)()
        return law

    @property
    def _any_row(self) -> Distribution:
        return self._of_row(jnp.ones(self.x.shape[-1]))

    def _at(self, method: str, z: Array, results: str = "()") -> PyTree:
        """A method of each row's law at the points that broadcast against that row."""
        mapped = jnp.vectorize(lambda z, row: getattr(self._of_row(row), method)(z), signature=f"(),(k)->{results}")
        return mapped(jnp.asarray(z, float), self.x)

    def _each(self, function: Callable[[Distribution], PyTree], results: str = "()") -> Array:
        return jnp.vectorize(lambda row: jnp.asarray(function(self._of_row(row))), signature=f"(k)->{results}")(self.x)

    def logsf(self, z: Array) -> Array:
        return self._at("logsf", z)

    def logpdf(self, z: Array) -> Array:
        return self._at("logpdf", z)

    def logcdf(self, z: Array) -> Array:
        return self._at("logcdf", z)

    def hazard(self, z: Array) -> Array:
        return self._at("hazard", z)

    def from_hazard(self, hazard: Array) -> Array:
        return self._at("from_hazard", hazard)

    def exp_moment(self, power: Array) -> Array:
        return self._at("exp_moment", power)

    def confined(self, z: Array) -> tuple[Array, Array, Array]:
        return self._at("confined", z, "(),(),()")

    def log_joint(self, z: Array) -> Array:
        return jnp.moveaxis(self._at("log_joint", z, "(causes)"), -1, 0)

    def interior(self) -> Array:
        return self._each(lambda law: law.interior())

    def mean(self) -> Array:
        return self._each(lambda law: law.mean())

    def expect(self, function: Callable[[Array], Array]) -> Array:
        return self._each(lambda law: law.expect(function))

    def log_never(self) -> Array | None:
        return None if self._any_row.log_never() is None else self._each(lambda law: law.log_never())

    def breaks(self) -> list[Array]:
        if not self._any_row.breaks():
            return []
        return list(jnp.moveaxis(self._each(lambda law: jnp.stack(law.breaks()), "(breaks)"), -1, 0))

    def susceptible(self) -> Distribution:
        return replace(self, derived=(*self.derived, "susceptible"))

    def stand_in(self) -> Distribution:
        return replace(self, derived=(*self.derived, "stand_in"))

    def knows_its_support(self) -> bool:
        return self._any_row.knows_its_support()

    def has_light_tails(self) -> bool:
        return self._any_row.has_light_tails()
