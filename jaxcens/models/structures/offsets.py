"""A link with a known term added to each unit's location. The term is the last column of the covariates."""

from collections.abc import Sequence

from ...numerics.pytree import pytree
from ...numerics.types import Array, Flag, PyTree, Scalar
from ..links import Linear, Link


def _others(x: Array | None) -> Array | None:
    return None if x is None or x.shape[-1] == 1 else x[..., :-1]


def _offset(x: Array | None) -> Array:
    assert x is not None
    return x[..., -1]


@pytree
class WithOffset(Link):
    link: Link

    def __call__(self, coef: Array, x: Array | None) -> Array:
        return self.link(coef, _others(x)) + _offset(x)

    def names(self, columns: Sequence[str]) -> tuple[str, ...]:
        return self.link.names(columns)

    def columns(self, coefficients: int) -> int | None:
        return self.link.columns(coefficients)

    def floor(self) -> float | None:
        return self.link.floor()

    def coef_range(self) -> tuple[Scalar, Scalar, Flag]:
        return self.link.coef_range()

    def reference(self, x: Array | None, count: Array) -> PyTree:
        return self.link.reference(_others(x), count)

    def robust_reference(self, x: Array | None, count: Array) -> PyTree:
        return self.link.robust_reference(_others(x), count)

    def from_working(self, working: Array, reference: PyTree) -> Array:
        return self.link.from_working(working, reference)

    def at_working(self, working: Array, reference: PyTree, x: Array | None) -> Array:
        return self.link.at_working(working, reference, _others(x)) + _offset(x)

    def bounds(self, reference: PyTree) -> tuple[Array, Array]:
        return self.link.bounds(reference)

    def starts(self, y: Array, x: Array | None, weight: Array, reference: PyTree) -> Array:
        return self.link.starts(y - _offset(x), _others(x), weight, reference)


@pytree
class LinearWithOffset(WithOffset, Linear):  # type: ignore[misc]
    """It is still linear, and so keeps the fast solver."""

    link: Linear

    def features(self, x: Array | None) -> list[Array]:
        return self.link.features(_others(x))

    def offset(self, x: Array | None) -> Array:
        return self.link.offset(_others(x)) + _offset(x)

    def to_linear(self, coef: Array) -> Array:
        return self.link.to_linear(coef)

    def from_linear(self, slopes: Array) -> Array:
        return self.link.from_linear(slopes)


def with_offset(link: Link) -> Link:
    return WithOffset(link) if link.as_linear is None else LinearWithOffset(link.as_linear)
