"""Competing risks: a unit fails at the first of several independent times, and the cause is known."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from ...numerics.pytree import pytree, replace
from ...numerics.types import Array, Scalar
from ..coordinates import Coordinates
from ..distribution import Distribution
from ..likelihood import Observed
from ..model import Law
from ..predictors.parametric import coordinates_of
from .several import OfSeveral, Several, SeveralCoordinates


@pytree
class _Series(OfSeveral):
    def logsf(self, z: Array) -> Array:
        return jnp.sum(self.each("logsf", z), 0)

    def log_joint(self, z: Array) -> Array:
        logsf, logpdf = self.each("logsf", z), self.each("logpdf", z)
        return jnp.stack([own + jnp.sum(jnp.delete(logsf, k, 0), 0) for k, own in enumerate(logpdf)])

    def log_never(self) -> Array | None:
        found = [never for part in self.parts if (never := part.log_never()) is not None]
        return sum(found[1:], found[0]) if len(found) == len(self.parts) else None


@pytree
class _Coordinates(SeveralCoordinates):
    def starts_for(self, seen: Observed, x: Array | None, weight: Array) -> Array:
        """Each cause is started apart, with the failures from other causes taken as survivors."""
        found = []
        for number, part in enumerate(self.parts, 1):
            own = seen.cause == number
            alone = replace(seen, event=seen.event & own)
            if seen.left is not None and seen.width is not None:
                alone = replace(alone, left=seen.left & own, width=seen.width * own)
            found.append(jnp.where(jnp.sum(weight * own) > 0, part.starts_for(alone, x, weight), jnp.nan))
        rows = np.arange(max(map(len, found)))
        return jnp.hstack([starts[rows % len(starts)] for starts in found])


class CompetingRisks(Several):
    """Independent causes of failure, each with a model of its own: S(t) is the product of theirs.

    The sample's `cause` is 0 for a survivor, and otherwise the number of the cause, from 1. The law is that of the
    whole system, and `law.parts` has that of each cause acting alone. `coef` holds each cause's coefficients in turn,
    and the other parameters are shapes, such as `sigma_1`.

    Args:
        models: one for each cause. They share the covariates, but not the coefficients.

    >>> sample = jc.Sample([1, 2, 3, 6], cause=[1, 2, 1, 0])
    >>> fit = jc.fit(jc.CompetingRisks([jc.Exponential()] * 2), sample)
    >>> [round(float(law.mean()), 6) for law in (*fit.law.parts, fit.law)]  # 12 hours over 2, 1 and 3 failures
    [6.0, 12.0, 4.0]
    """

    @property
    def causes(self) -> int:  # type: ignore[override]
        return len(self.models)

    def family_distribution(self, coef: Array, sigma: Scalar | None, x: Array | None, **shapes: Array) -> Distribution:
        return _Series(self.distributions(coef, x, shapes))

    def family_coordinates(self, x: Array | None, count: Array, robust: bool) -> Coordinates:
        return _Coordinates(
            self, self.n_coef(x), tuple(coordinates_of(model, x, count, robust) for model in self.models)
        )

    def no_estimate(self) -> str:
        return "a cause has no failure, or too few distinct failure times for its model: fix its sigma, or merge causes"


def with_causes(law: Law, causes: Sequence[int]) -> Law:
    """The law of a system in which only some of the competing causes act. They count from 0."""
    if not isinstance(model := law.model, CompetingRisks):
        raise ValueError(f"only competing causes can be chosen several at a time, and not the parts of {model.name}")
    shapes = {
        f"{block.name}_{new}": (law.shapes or {})[f"{block.name}_{old + 1}"]
        for new, old in enumerate(causes, 1)
        for block in model.models[old].layout.further
    }
    coef = jnp.concatenate([law.parts[k].coef for k in causes], -1)
    fewer = Law(model.with_members([model.models[k] for k in causes]), coef, None, shapes or None)
    return replace(fewer, variables=law.variables)
