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
from ...numerics.pytree import assign, pytree, replace
from ...numerics.types import Array, Flag, PyTree, Scalar
from ..distribution import Distribution
from ..law import Law
from ..layout import Block, Doubts, Limit
from ..likelihood import Observed
from ..model import Model
from .composite import PartCoordinates, any_doubts, checked_part

_MOST_COLUMNS = 1000
_LANDMARKS = np.array([1e-7, 1e-3, 0.1, 0.7, 2.3, 7, 16])
"""The cumulative hazards of a part at which panels end, so that a narrow part is not missed."""


@pytree
class Several(Model):
    """coef is that of each part in turn. All their other parameters, sigma too, are shapes."""

    models: tuple[Model, ...]

    def __init__(self, models: Sequence[Model]) -> None:
        owner = type(self).__name__
        if not isinstance(models, Sequence) or len(models) < 2:
            raise ValueError(f"{owner} needs a list of two or more models, such as [jc.Weibull(), jc.Weibull()]")
        assign(self, models=tuple(checked_part(model, owner) for model in models))
        if len({model.log_time for model in models}) > 1:
            raise ValueError(f"the parts of {owner} must all work on log time, or all on the times themselves")
        if len({tuple(model.further_columns.items()) for model in models}) > 1:
            raise ValueError(f"the parts of {owner} must all take the same covariates")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({list(self.models)!r})"

    @property
    def name(self) -> str:
        return f"{type(self).__name__}({', '.join(model.name for model in self.models)})"

    @property
    def own_shapes(self) -> tuple[Block, ...]:
        return ()

    @property
    def shapes(self) -> tuple[Block, ...]:  # type: ignore[override]
        numbered = ((k, block) for k, model in enumerate(self.models, 1) for block in model.layout.further)
        return (*(dataclasses.replace(block, name=f"{block.name}_{k}") for k, block in numbered), *self.own_shapes)

    @property
    def limits(self) -> Sequence[Limit]:  # type: ignore[override]
        numbered = ((k, limit) for k, model in enumerate(self.models, 1) for limit in model.limits)
        return [one._replace(block=f"{one.block}_{k}", towards=f"in part {k}, " + one.towards) for k, one in numbered]

    @property
    def log_time(self) -> bool:  # type: ignore[override]
        return self.models[0].log_time

    @property
    def has_spikes(self) -> bool:  # type: ignore[override]
        return any(model.has_spikes for model in self.models)

    @property
    def n_profiles(self) -> int:  # type: ignore[override]
        return min(model.n_profiles for model in self.models)

    @property
    def further_columns(self) -> dict[str, int]:
        return self.models[0].further_columns

    def join_covariates(self, x: Array | None, given: Mapping[str, Array]) -> Array | None:
        return self.models[0].join_covariates(x, given)

    def split_covariates(self, x: Array | None) -> dict[str, PyTree]:
        return self.models[0].split_covariates(x)

    def with_offset(self) -> Model:
        return replace(self, models=tuple(model.with_offset() for model in self.models))

    def with_sigma_covariates(self, names: tuple[str, ...]) -> Model:
        return replace(self, models=tuple(model.with_sigma_covariates(names) for model in self.models))

    def coef_names(self, columns: Sequence[str]) -> tuple[str, ...]:
        return tuple(f"{name}_{k}" for k, model in enumerate(self.models, 1) for name in model.coef_names(columns))

    def _sizes(self, coefficients: int) -> tuple[int, list[int]]:
        """The number of covariates, and each part's number of coefficients."""
        for columns in range(min(coefficients + 1, _MOST_COLUMNS)):
            with contextlib.suppress(ValueError):
                if sum(sizes := [len(model.coef_names(["x"] * columns)) for model in self.models]) == coefficients:
                    return columns, sizes
        raise ValueError(f"coef must hold the coefficients of each part of {self.name} in turn, but has {coefficients}")

    def columns(self, coefficients: int) -> int | None:
        columns, sizes = self._sizes(coefficients)
        return None if all(model.columns(size) is None for model, size in zip(self.models, sizes)) else columns

    def stress_floor(self) -> float | None:
        return max((floor for model in self.models if (floor := model.stress_floor()) is not None), default=None)

    def parts(self, law: Law) -> tuple[Law, ...]:
        edges, shapes = [0, *itertools.accumulate(self._sizes(law.coef.shape[-1])[1])], law.shapes or {}
        return tuple(
            model.law_from_blocks(
                {"coef": law.coef[..., edges[k - 1] : edges[k]]}
                | {block.name: shapes[f"{block.name}_{k}"] for block in model.layout.further}
            )
            for k, model in enumerate(self.models, 1)
        )

    def params(self, coef: Array, sigma: Scalar | None, names: Sequence[str], **shapes: Array) -> dict[str, Scalar]:
        found, rest = dict[str, Scalar](), iter(names)
        for k, part in enumerate(self.parts(Law(self, coef, None, shapes)), 1):
            own = [name.removesuffix(f"_{k}") for name in itertools.islice(rest, part.coef.shape[-1])]
            found |= {f"{name}_{k}": value for name, value in part.params(own).items()}
        return found | {block.name: shapes[block.name] for block in self.own_shapes}

    def admits(self, law: Law, x: Array | None, units: Array) -> Flag:
        return jnp.array([part.model.admits(part, x, units) for part in self.parts(law)]).all()

    def contains(self, other: Model) -> bool:
        """Each cause must contain the same cause of the other. A mixture's components may be matched in any order."""
        parts = other.models if isinstance(other, type(self)) else (other,)
        orders = [self.models] if self.causes else itertools.permutations(self.models, len(parts))
        return self.causes == other.causes and any(all(a.contains(b) for a, b in zip(order, parts)) for order in orders)

    def doubts(self, law: Law, seen: Observed, count: Array) -> Doubts | None:
        return any_doubts([part.model.doubts(part, seen, count) for part in self.parts(law)])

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
    """Along the first axis. Terms of -inf have no gradient."""
    top = lax.stop_gradient(jnp.max(logs, 0))
    none = top == -jnp.inf
    terms = jnp.exp(jnp.where(logs == -jnp.inf, -jnp.inf, logs - jnp.where(none, 0, top)))
    return top + special.log(jnp.sum(terms, 0) + none)


@pytree
class SeveralCoordinates(PartCoordinates):
    model: Several

    def own_theta(self, own: Array) -> Array:
        return own

    def to_theta(self, working: Array) -> Array:
        *pieces, own = self.pieces(working)
        thetas = [(part.to_theta(piece), part.n_coef) for part, piece in zip(self.parts, pieces)]
        return jnp.concatenate([*(t[:k] for t, k in thetas), *(t[k:] for t, k in thetas), self.own_theta(own)])
