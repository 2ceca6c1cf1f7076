"""The base of the models with several parts. A part's parameters have its number, from 1, after their names."""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Mapping, Sequence

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...numerics import special
from ...numerics.pytree import assign, pytree
from ...numerics.types import Array, Scalar
from ..distribution import Distribution
from ..layout import Block, Limit
from ..model import Law, Model
from ..predictors.parametric import Parametric, side_by_side
from .composite import Composite, PartCoordinates, checked_part

_MOST_COLUMNS = 1000
_LANDMARKS = np.array([1e-7, 1e-3, 0.1, 0.7, 2.3, 7, 16])
"""The cumulative hazards of a part at which panels end, so that a narrow part is not missed."""


@pytree
class Several(Composite):
    """A model with several parts. coef has each part's in turn. Their other parameters, sigma too, are shapes."""

    models: tuple[Model, ...]

    def __init__(self, models: Sequence[Model]) -> None:
        owner = type(self).__name__
        if not isinstance(models, Sequence) or len(models) < 2:
            raise ValueError(f"{owner} needs a list of two or more models, such as [jc.Weibull(), jc.Weibull()]")
        assign(self, models=tuple(checked_part(model, owner) for model in models)).adopt_columns()
        if len({model.log_time for model in models}) > 1:
            raise ValueError(f"the parts of {owner} must all work on log time, or all on the times themselves")
        if len({tuple(model.further_columns.items()) for model in models}) > 1:
            raise ValueError(f"the parts of {owner} must all take the same covariates")

    def constructor_call(self) -> str:
        return f"{type(self).__name__}({list(self.models)!r})"

    @property
    def members(self) -> tuple[Model, ...]:
        return self.models

    def with_members(self, members: Sequence[Model]) -> Parametric:
        return self.changed(models=tuple(members))

    def predictable(self) -> list[str]:
        """A name with a part's number is for that part, and one without it is for every part that has it."""
        numbered = (f"{name}_{k}" for k, model in enumerate(self.models, 1) for name in model.predictable())
        return list(dict.fromkeys([*numbered, *super().predictable()]))

    def names_in_members(self, name: str) -> list[str | None]:
        own = [model.predictable() for model in self.models]
        numbered = [next((one for one in names if name == f"{one}_{k}"), None) for k, names in enumerate(own, 1)]
        return numbered if any(numbered) else [name if name in names else None for names in own]

    def without_part(self, name: str) -> str:
        stem, _, number = name.rpartition("_")
        return stem if number.isdecimal() and 0 < int(number) <= len(self.models) else name

    @property
    def declared_shapes(self) -> Sequence[Block]:
        numbered = ((k, block) for k, model in enumerate(self.models, 1) for block in model.layout.further)
        return (*(dataclasses.replace(block, name=f"{block.name}_{k}") for k, block in numbered), *self.own_blocks)

    @property
    def limits(self) -> Sequence[Limit]:  # type: ignore[override]
        numbered = ((k, limit) for k, model in enumerate(self.models, 1) for limit in model.limits)
        return [one._replace(block=f"{one.block}_{k}", towards=f"in part {k}, " + one.towards) for k, one in numbered]

    def coef_names(self, columns: Sequence[str]) -> tuple[str, ...]:
        columns = columns if self.column_names is None else self.column_names
        return tuple(f"{name}_{k}" for k, model in enumerate(self.models, 1) for name in model.coef_names(columns))

    def _sizes(self, coefficients: int) -> tuple[int, list[int]]:
        """The number of covariates, and each part's number of coefficients."""
        named = None if self.column_names is None else [len(self.column_names)]
        for columns in named or range(min(coefficients + 1, _MOST_COLUMNS)):
            with contextlib.suppress(ValueError):
                if sum(sizes := [len(model.coef_names(["x"] * columns)) for model in self.models]) == coefficients:
                    return columns, sizes
        raise ValueError(f"coef must hold the coefficients of each part of {self.name} in turn, but has {coefficients}")

    def family_columns(self, coefficients: int) -> int | None:
        columns, sizes = self._sizes(coefficients)
        return None if all(model.columns(size) is None for model, size in zip(self.models, sizes)) else columns

    def parts(self, law: Law) -> tuple[Law, ...]:
        edges, shapes = [0, *itertools.accumulate(self._sizes(law.coef.shape[-1])[1])], law.shapes or {}
        return tuple(
            model.law_from_blocks(
                {"coef": law.coef[..., edges[k - 1] : edges[k]]}
                | {block.name: shapes[f"{block.name}_{k}"] for block in model.layout.further}
            )
            for k, model in enumerate(self.models, 1)
        )

    def _names_of_parts(self, names: Sequence[str]) -> list[list[str]]:
        """The names of each part's coefficients, from those of the whole."""
        rest = iter(names)
        sizes = enumerate(self._sizes(len(names))[1], 1)
        return [[name.removesuffix(f"_{k}") for name in itertools.islice(rest, size)] for k, size in sizes]

    def params(self, coef: Array, sigma: Scalar | None, names: Sequence[str], **shapes: Array) -> dict[str, Scalar]:
        parts = enumerate(zip(self.parts(Law(self, coef, None, shapes)), self._names_of_parts(names)), 1)
        found = {f"{name}_{k}": value for k, (part, own) in parts for name, value in part.params(own).items()}
        return found | super().params(coef, sigma, names, **shapes)

    def blocks_for(self, params: Mapping[str, Array], names: Sequence[str], strict: bool) -> dict[str, Array]:
        found, coefs = self.own_entries(params, strict), []
        for k, (model, own) in enumerate(zip(self.models, self._names_of_parts(names)), 1):
            entries = {name.removesuffix(f"_{k}"): value for name, value in params.items() if name.endswith(f"_{k}")}
            values = model.blocks_for(entries, own, strict)
            coef = values.pop("coef")
            coefs += [coef[..., place] for place in range(len(own))]
            found |= {f"{name}_{k}": value for name, value in values.items()}
        return found | {"coef": side_by_side(coefs, params)}

    def contains(self, other: Model) -> bool:
        """Each cause must contain the same cause of the other. A mixture's components may be matched in any order."""
        parts = other.models if isinstance(other, type(self)) else (other,)
        orders = [self.models] if self.causes else itertools.permutations(self.models, len(parts))
        return self.causes == other.causes and any(all(a.contains(b) for a, b in zip(order, parts)) for order in orders)

    def distributions(self, coef: Array, x: Array | None, shapes: dict[str, Array]) -> tuple[Distribution, ...]:
        return tuple(part.distribution(x) for part in self.parts(Law(self, coef, None, shapes)))


@pytree
class OfSeveral(Distribution):
    parts: tuple[Distribution, ...]

    def each(self, name: str, z: Array) -> Array:
        """A function of each part, along a new first axis."""
        return jnp.stack(jnp.broadcast_arrays(*(getattr(part, name)(z) for part in self.parts)))

    def logpdf(self, z: Array) -> Array:
        return log_sum(self.log_joint(z))

    def confined(self, z: Array) -> tuple[Array, Array, Array]:
        return z, jnp.array(False), jnp.array(False)

    def interior(self) -> Array:
        return functools.reduce(jnp.minimum, (part.susceptible().quantile(0.5) for part in self.parts))

    def breaks(self) -> list[Array]:
        shape = (-1, *[1] * jnp.ndim(self.parts[0].logsf(jnp.zeros(()))))
        marks = (part.susceptible().from_hazard(jnp.asarray(_LANDMARKS.reshape(shape))) for part in self.parts)
        return [*itertools.chain(*marks, *(part.breaks() for part in self.parts))]

    def has_light_tails(self) -> bool:
        return all(part.has_light_tails() for part in self.parts)


def log_sum(logs: Array) -> Array:
    """The logarithm of the sum of exp(logs) along the first axis. Terms of -inf have no gradient."""
    top = lax.stop_gradient(jnp.max(logs, 0))
    none = top == -jnp.inf
    terms = jnp.exp(jnp.where(logs == -jnp.inf, -jnp.inf, logs - jnp.where(none, 0, top)))
    return top + special.log(jnp.sum(terms, 0) + none)


@pytree
class SeveralCoordinates(PartCoordinates):
    model: Several

    def own_theta(self, own: Array) -> Array:
        """The entries of theta for the model's own working parameters."""
        return own

    def own_working(self, own: Array) -> Array:
        """The inverse of `own_theta`."""
        return own

    def from_theta(self, theta: Array) -> Array:
        sizes = [part.n_coef for part in self.parts] + [part.size - part.n_coef for part in self.parts]
        *pieces, own = jnp.split(theta, np.cumsum(sizes))
        thetas = map(jnp.append, pieces, pieces[len(self.parts) :])
        of_parts = (part.from_theta(theta) for part, theta in zip(self.parts, thetas))
        return jnp.concatenate([*of_parts, self.own_working(own)])

    def to_theta(self, working: Array) -> Array:
        *pieces, own = self.pieces(working)
        thetas = [(part.to_theta(piece), part.n_coef) for part, piece in zip(self.parts, pieces)]
        return jnp.concatenate([*(t[:k] for t, k in thetas), *(t[k:] for t, k in thetas), self.own_theta(own)])
