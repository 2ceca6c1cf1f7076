"""The base of the models that are made of other models, and of those that add parameters to one."""

import itertools
from abc import abstractmethod
from collections.abc import Sequence
from typing import Self

import jax.numpy as jnp
import numpy as np

from ...numerics.pytree import pytree, replace
from ...numerics.types import Array, Flag, Scalar
from ..coordinates import Coordinates
from ..distribution import Distribution
from ..law import Law
from ..layout import Block, Doubts, Limit
from ..likelihood import Observed
from ..model import Model


def checked_part(model: object, owner: str) -> Model:
    if not isinstance(model, Model):
        raise TypeError(f"{owner} is made of models such as jc.Weibull(), with their parentheses; got {model!r}")
    if model.threshold_kind is not None or model.causes:
        raise ValueError(f"{model.name} cannot be a part of {owner}")
    return model


@pytree
class PartCoordinates(Coordinates):
    """The working parameters of each part in turn, and then the model's own."""

    parts: tuple[Coordinates, ...]

    guided = True

    def pieces(self, working: Array) -> list[Array]:
        """One for each part, and then the rest."""
        edges = [0, *itertools.accumulate(part.size for part in self.parts), self.size]
        return [working[..., start:stop] for start, stop in itertools.pairwise(edges)]

    def _joined(self, pieces: Sequence[Array], fill: float) -> Array:
        whole = jnp.concatenate(list(pieces))
        return jnp.append(whole, jnp.full(self.size - len(whole), fill, whole.dtype))

    def covariates_of_parts(self, x: Array | None) -> Array | None:
        return x

    @abstractmethod
    def to_theta(self, working: Array) -> Array: ...

    def distribution(self, working: Array, x: Array | None) -> Distribution:
        return self.model.law(self.to_theta(working)).distribution(x)

    def scaled_to(self, seen: Observed, count: Array, robust: bool) -> Self:
        return replace(self, parts=tuple(part.scaled_to(seen, count, robust) for part in self.parts))

    def bounds(self) -> tuple[Array, Array]:
        lower, upper = zip(*(part.bounds() for part in self.parts))
        return self._joined(lower, -np.inf), self._joined(upper, np.inf)

    def step_sizes(self, working: Array) -> Array:
        return self._joined([part.step_sizes(own) for part, own in zip(self.parts, self.pieces(working))], 1.0)

    def free(self, working: Array, x: Array | None) -> Array | None:
        found = [part.free(own, self.covariates_of_parts(x)) for part, own in zip(self.parts, self.pieces(working))]
        if all(free is None for free in found):
            return None
        return self._joined([jnp.ones(p.size, bool) if free is None else free for p, free in zip(self.parts, found)], 1)

    def is_singular(self, starts: Array, x: Array | None, weight: Array) -> Flag:
        x = self.covariates_of_parts(x)
        return jnp.array([p.is_singular(own, x, weight) for p, own in zip(self.parts, self.pieces(starts))]).any()

    def safe_covariates(self, y: Array, x: Array, count: Array) -> Array:
        return jnp.where(count[:, None] > 0, x, x[jnp.argmax(count)])


def any_doubts(found: Sequence[Doubts | None]) -> Doubts | None:
    known = [doubts for doubts in found if doubts is not None]
    return Doubts(*(jnp.array(flags).any() for flags in zip(*known))) if known else None


@pytree
class Wrapper(Model):
    """It has the parameters of one model, and then its `own_shapes`."""

    base: Model

    @property
    def own_shapes(self) -> tuple[Block, ...]:
        return ()

    @property
    def shapes(self) -> tuple[Block, ...]:  # type: ignore[override]
        return (*self.base.shapes, *self.own_shapes)

    @property
    def name(self) -> str:
        return f"{type(self).__name__}({self.base.name})"

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.base!r})"

    @property
    def log_time(self) -> bool:  # type: ignore[override]
        return self.base.log_time

    @property
    def limits(self) -> Sequence[Limit]:  # type: ignore[override]
        return self.base.limits

    @property
    def has_spikes(self) -> bool:  # type: ignore[override]
        return self.base.has_spikes

    @property
    def free_sigma(self) -> bool:
        return self.base.free_sigma

    @property
    def fixed_sigma(self) -> Scalar | None:
        return self.base.fixed_sigma

    @property
    def further_columns(self) -> dict[str, int]:
        return self.base.further_columns

    def coef_names(self, columns: Sequence[str]) -> tuple[str, ...]:
        return self.base.coef_names(columns)

    def columns(self, coefficients: int) -> int | None:
        return self.base.columns(coefficients)

    def stress_floor(self) -> float | None:
        return self.base.stress_floor()

    def coef_range(self) -> tuple[Scalar, Scalar, Flag]:
        return self.base.coef_range()

    def least_time(self) -> Scalar | None:
        return self.base.least_time()

    def with_offset(self) -> Model:
        return replace(self, base=self.base.with_offset())

    def base_law(self, coef: Array, sigma: Scalar | None, shapes: dict[str, Array] | None) -> Law:
        return Law(self.base, coef, sigma, {b.name: shapes[b.name] for b in self.base.shapes if shapes} or None)

    def parts(self, law: Law) -> tuple[Law, ...]:
        return (self.base_law(law.coef, law.sigma, law.shapes),)

    def params(self, coef: Array, sigma: Scalar | None, names: Sequence[str], **shapes: Array) -> dict[str, Scalar]:
        own = {block.name: shapes[block.name] for block in self.own_shapes}
        return {**self.base_law(coef, sigma, shapes).params(names), **own}

    def admits(self, law: Law, x: Array | None, units: Array) -> Flag:
        return self.base.admits(self.parts(law)[0], x, units)

    def contains(self, other: Model) -> bool:
        """With its own parameters at neutral values, it is its base."""
        return self.base.contains(other) or (isinstance(other, type(self)) and self.base.contains(other.base))

    def no_estimate(self) -> str | None:
        return self.base.no_estimate()

    def doubts(self, law: Law, seen: Observed, count: Array) -> Doubts | None:
        return self.base.doubts(self.parts(law)[0], seen, count)
