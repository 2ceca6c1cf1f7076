"""The links that a model puts together for its location: one on chosen columns or with an offset, and a known one."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from ...numerics.pytree import pytree, static
from ...numerics.types import Array, Flag, PyTree, Scalar
from .links import Linear, Link


@pytree
class OnColumns(Link):
    """A link that sees only some of a unit's covariates, and to which the last of them may be added as an offset."""

    link: Link
    places: tuple[int, ...] | None = static()
    """The columns that the link sees; None for all but the offset."""
    has_offset: bool = static()

    def _own(self, x: Array | None) -> Array | None:
        if x is not None:
            x = x[..., : x.shape[-1] - self.has_offset] if self.places is None else x[..., np.array(self.places, int)]
        return x if x is None or x.shape[-1] else None

    def _offset(self, x: Array | None) -> Scalar:
        return x[..., -1] if self.has_offset and x is not None else 0.0

    def __call__(self, coef: Array, x: Array | None) -> Array:
        return self.link(coef, self._own(x)) + self._offset(x)

    def names(self, columns: Sequence[str]) -> tuple[str, ...]:
        return self.link.names(columns if self.places is None else [columns[place] for place in self.places])

    def columns(self, coefficients: int) -> int | None:
        return self.link.columns(coefficients)

    def coef_range(self) -> tuple[Scalar, Scalar, Flag]:
        return self.link.coef_range()

    def reference(self, x: Array | None, count: Array) -> PyTree:
        return self.link.reference(self._own(x), count)

    def robust_reference(self, x: Array | None, count: Array) -> PyTree:
        return self.link.robust_reference(self._own(x), count)

    def from_working(self, working: Array, reference: PyTree) -> Array:
        return self.link.from_working(working, reference)

    def to_working(self, coef: Array, reference: PyTree) -> Array:
        return self.link.to_working(coef, reference)

    def at_working(self, working: Array, reference: PyTree, x: Array | None) -> Array:
        return self.link.at_working(working, reference, self._own(x)) + self._offset(x)

    def bounds(self, reference: PyTree) -> tuple[Array, Array]:
        return self.link.bounds(reference)

    def starts(self, y: Array, x: Array | None, weight: Array, reference: PyTree) -> Array:
        return self.link.starts(y - self._offset(x), self._own(x), weight, reference)


@pytree
class _LinearOnColumns(OnColumns, Linear):  # type: ignore[misc]
    """`OnColumns` for a linear link, which stays linear and so keeps the fast solver."""

    link: Linear

    def features(self, x: Array | None) -> list[Array]:
        return self.link.features(self._own(x))

    def feature_columns(self, x: Array | None) -> Sequence[Array] | Array:
        return self.link.feature_columns(self._own(x))

    def offset(self, x: Array | None) -> Scalar:
        return self.link.offset(self._own(x)) + self._offset(x)

    def to_linear(self, coef: Array) -> Array:
        return self.link.to_linear(coef)

    def from_linear(self, slopes: Array) -> Array:
        return self.link.from_linear(slopes)


def on_columns(link: Link, places: tuple[int, ...] | None, has_offset: bool) -> Link:
    """The link on the columns in these places, or on all if that is None, with any offset added."""
    if places is None and not has_offset:
        return link
    linear = link.as_linear
    return OnColumns(link, places, has_offset) if linear is None else _LinearOnColumns(linear, places, has_offset)


@pytree
class Known(Link):
    """A location that is fixed, and so has no coefficients."""

    location: Scalar
    parameter: str = static()
    """Its name, for a message."""

    def __call__(self, coef: Array, x: Array | None) -> Array:
        return jnp.asarray(self.location)

    def names(self, columns: Sequence[str]) -> tuple[str, ...]:
        if columns:
            raise ValueError(
                f"{self.parameter} is fixed, so covariates cannot act on it: leave them out, or give them to another "
                "parameter with given()"
            )
        return ()

    def columns(self, coefficients: int) -> int:
        return 0
