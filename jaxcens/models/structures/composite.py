"""The base of the models that are made of other models, and of those that add parameters to one."""

import itertools
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Self, cast

import jax.numpy as jnp
import numpy as np

from ...numerics.pytree import assign, pytree, replace
from ...numerics.types import Array, Flag, PyTree, Scalar
from ..coordinates import Coordinates
from ..distribution import Distribution
from ..layout import Block, Cautions, Limit
from ..likelihood import Observed
from ..model import Law, Model
from ..predictors.parameters import Parameter
from ..predictors.parametric import Parametric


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

    @property
    def guided(self) -> bool:
        return True

    def pieces(self, working: Array) -> list[Array]:
        """The working parameters of each part, and then the model's own."""
        edges = [0, *itertools.accumulate(part.size for part in self.parts), self.size]
        return [working[..., start:stop] for start, stop in itertools.pairwise(edges)]

    def _joined(self, pieces: Sequence[Array], fill: float) -> Array:
        whole = jnp.concatenate(list(pieces))
        return jnp.append(whole, jnp.full(self.size - len(whole), fill, whole.dtype))

    def covariates_of_parts(self, x: Array | None) -> Array | None:
        return x

    @abstractmethod
    def to_theta(self, working: Array) -> Array: ...

    @abstractmethod
    def from_theta(self, theta: Array) -> Array: ...

    def time_shift(self) -> np.ndarray:
        shifts = np.concatenate([part.time_shift() for part in self.parts])
        return np.append(shifts, np.zeros(self.size - len(shifts)))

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


def any_cautions(found: Sequence[Cautions | None]) -> Cautions | None:
    known = [one for one in found if one is not None]
    return Cautions(*(jnp.array(flags).any() for flags in zip(*known))) if known else None


@pytree
class Composite(Parametric):
    """A model that is made of others. It has their parameters, and then those of its own `table`."""

    @property
    def table(self) -> Sequence[Parameter]:
        return ()

    @property
    def own_blocks(self) -> tuple[Block, ...]:
        return tuple(parameter.block for parameter in self.table)

    @property
    def name(self) -> str:
        return f"{type(self).__name__}({', '.join(member.name for member in self.members)})"

    @property
    def family_name(self) -> str:
        return " and ".join(dict.fromkeys(member.family_name for member in self.members))

    @property
    def log_time(self) -> bool:  # type: ignore[override]
        return self.members[0].log_time

    @property
    def has_spikes(self) -> bool:  # type: ignore[override]
        return any(member.has_spikes for member in self.members)

    @property
    def n_profiles(self) -> int:  # type: ignore[override]
        return min(member.n_profiles for member in self.members)

    @property
    def reaches_bounds(self) -> bool:
        return any(member.reaches_bounds for member in self.members)

    def floors(self) -> dict[int, float]:
        by_height = sorted((floor, column) for member in self.members for column, floor in member.floors().items())
        return {column: floor for floor, column in by_height}

    @property
    def further_columns(self) -> dict[str, int]:
        return self.members[0].further_columns

    @property
    def sigma_names(self) -> tuple[str, ...]:
        return self.members[0].sigma_names

    def join_covariates(self, x: Array | None, given: Mapping[str, Array]) -> Array | None:
        return self.members[0].join_covariates(x, given)

    def split_covariates(self, x: Array | None) -> dict[str, PyTree]:
        return self.members[0].split_covariates(x) | {"names": self.column_names or None}

    def with_offset(self) -> Model:
        return self.with_members([member.with_offset() for member in self.members])

    def with_sigma_covariates(self, names: Sequence[str]) -> Model:
        return self.with_members([member.with_sigma_covariates(names) for member in self.members])

    def own_entries(self, params: Mapping[str, Array], strict: bool) -> dict[str, Array]:
        """The values of the blocks that follow those of the members, from entries of `params`."""
        return {block.name: self.entry_for(block.name, params, strict) for block in self.expanded(self.own_blocks)}

    def admits(self, law: Law, x: Array | None, units: Array) -> Flag:
        return jnp.array([part.model.admits(part, x, units) for part in self.parts(law)]).all()

    def cautions(self, law: Law, seen: Observed, x: Array | None, count: Array) -> Cautions | None:
        return any_cautions([part.model.cautions(part, seen, x, count) for part in self.parts(law)])


@pytree
class Wrapper(Composite):
    """A model that is made of one other, whose coefficients and sigma are its own."""

    base: Model

    def __init__(self, base: Model) -> None:
        assign(self, base=checked_part(base, type(self).__name__)).adopt_columns()
        for parameter in self.table:
            if parameter.name in base.predictable():
                raise ValueError(f"{base.name} has a {parameter.name} already")

    @property
    def members(self) -> tuple[Model, ...]:
        return (self.base,)

    def with_members(self, members: Sequence[Model]) -> Parametric:
        return self.changed(base=members[0])

    @property
    def declared_shapes(self) -> Sequence[Block]:
        return *self.base.shapes, *self.own_blocks

    @property
    def declares_sigma(self) -> bool:
        return self.base.free_sigma

    @property
    def fixed_sigma(self) -> Scalar | None:
        return self.base.fixed_sigma

    def constructor_call(self) -> str:
        return f"{type(self).__name__}({self.base!r})"

    @property
    def limits(self) -> Sequence[Limit]:  # type: ignore[override]
        return self.base.limits

    def coef_names(self, columns: Sequence[str]) -> tuple[str, ...]:
        return self.base.coef_names(columns)

    def family_columns(self, coefficients: int) -> int | None:
        return self.base.columns(coefficients)

    def coef_range(self) -> tuple[Scalar, Scalar, Flag]:
        return self.base.coef_range()

    def least_time(self) -> Scalar | None:
        return self.base.least_time()

    def base_law(self, coef: Array, sigma: Scalar | None, shapes: Mapping[str, Array] | None) -> Law:
        """The law of the base, from the parameters of the whole."""
        own = {block.name: (shapes or {})[block.name] for block in self.base.shapes}
        return Law(self.base, coef, self.base.fixed_sigma if sigma is None else sigma, own or None)

    def parts(self, law: Law) -> tuple[Law, ...]:
        return (self.base_law(law.coef, law.sigma, law.shapes),)

    def params(self, coef: Array, sigma: Scalar | None, names: Sequence[str], **shapes: Array) -> dict[str, Scalar]:
        own = super().params(coef, sigma, names, **shapes)
        of_base = self.base_law(coef, sigma, shapes).params(names)
        return {f"{name} (x)" if name in own else name: value for name, value in of_base.items()} | own

    def blocks_for(self, params: Mapping[str, Array], names: Sequence[str], strict: bool) -> dict[str, Array]:
        return self.base.blocks_for(params, names, strict) | self.own_entries(params, strict)

    def contains(self, other: Model) -> bool:
        """It contains whatever its base does, since neutral values of its own parameters give the base."""
        alike = isinstance(other, Wrapper) and [p.name for p in other.table] == [p.name for p in self.table]
        return self.base.contains(other) or (alike and self.base.contains(cast(Wrapper, other).base))

    def no_estimate(self) -> str | None:
        return self.base.no_estimate()
