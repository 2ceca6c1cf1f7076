"""Finite mixtures: each unit belongs to one of several subpopulations, and it is not known which."""

import functools
import itertools
from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from ...numerics import special
from ...numerics.checks import number, positive
from ...numerics.pytree import assign, is_traced, pytree, replace, same_structure
from ...numerics.selection import argsort
from ...numerics.types import Array, ArrayLike, Flag, PyTree, Scalar
from ..coordinates import Coordinates
from ..distribution import Distribution
from ..layout import Cautions
from ..likelihood import Observed
from ..linked import LinkedModel
from ..model import Law, Model
from ..predictors.kinds import Fixed
from ..predictors.parameters import Parameter, share
from ..predictors.parametric import Parametric, coordinates_of
from .composite import any_cautions
from .several import OfSeveral, Several, SeveralCoordinates, log_sum

_CUTS = (0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9)
"""Shares of the ordered failures, at which a start hands over from one component to the next."""
_MOST_STARTS = 64
_INTERQUARTILE = 1.5725
"""The interquartile range of log T for a Weibull, in sigmas."""
_MANY_TIMES = 3
"""A narrow component is a spike on a few chance neighbours only if it is small, and far narrower than another one."""


@functools.cache
def _partitions(components: int, alike: bool) -> tuple[np.ndarray, np.ndarray]:
    """For each start, the cuts; and the component that each piece between them goes to."""
    found = [((*cuts, 1.0), (*range(components), 0)) for cuts in itertools.combinations(_CUTS, components - 1)]
    # A narrow component may lie inside a wide one.
    inner = [(*range(components), owner) for owner in range(components - 1)]
    found += [(cuts, owners) for cuts in itertools.combinations((*_CUTS, 0.999), components) for owners in inner]
    if not alike:
        orders = list(itertools.permutations(range(components)))
        found = [(cuts, tuple(order[k] for k in owners)) for cuts, owners in found for order in orders]
    chosen = np.unique(np.linspace(0, len(found) - 1, _MOST_STARTS).round().astype(int))
    return np.array([found[k][0] for k in chosen]), np.array([found[k][1] for k in chosen])


@pytree
class _Mixed(OfSeveral):
    log_weights: Array

    def _weighted(self, logs: Array) -> Array:
        return log_sum(self.log_weights.reshape(-1, *[1] * (logs.ndim - 1)) + logs)

    def logsf(self, z: Array) -> Array:
        logs = self.each("logsf", z)
        failed = -jnp.tensordot(jnp.exp(self.log_weights), special.expm1(logs), 1)
        return jnp.where(failed < 0.5, special.log1p(-jnp.where(failed < 0.5, failed, 0)), self._weighted(logs))

    def logcdf(self, z: Array) -> Array:
        return self._weighted(self.each("logcdf", z))

    def log_joint(self, z: Array) -> Array:
        return self.logpdf(z)[None]

    def logpdf(self, z: Array) -> Array:
        return self._weighted(self.each("logpdf", z))

    def log_never(self) -> Array | None:
        found = [part.log_never() for part in self.parts]
        if all(never is None for never in found):
            return None
        return self._weighted(jnp.stack(jnp.broadcast_arrays(*(-jnp.inf if n is None else n for n in found))))

    def mean(self) -> Scalar:
        return sum(jnp.exp(weight) * part.mean() for weight, part in zip(self.log_weights, self.parts))

    def exp_moment(self, power: Array) -> Array:
        return jnp.tensordot(jnp.exp(self.log_weights), self.each("exp_moment", power), 1)


@pytree
class _Coordinates(SeveralCoordinates):
    """The weights are given by the logarithms of their ratios to the last one."""

    model: "FiniteMixture"

    def own_theta(self, own: Array) -> Array:
        return jax.nn.log_softmax(jnp.append(own, 0))[:-1]

    def own_working(self, own: Array) -> Array:
        return own - jnp.log1p(-jnp.sum(jnp.exp(own)))

    def starts_for(self, seen: Observed, x: Array | None, weight: Array) -> Array:
        """Each start deals the ordered failures out to the components. A survivor goes with the latest of them."""
        first, y = self.parts[0], seen.y if seen.width is None else seen.y + seen.width / 2
        if x is not None:  # then the order is that of the hazards under one rough fit
            y = -first.distribution(first.starts_for(seen, x, weight)[0], x).logsf(y)
        order, failures = argsort(jnp.where(weight > 0, y, 0)), weight * seen.ended
        after = jnp.zeros(len(y)).at[order].set(jnp.cumsum(failures[order]) / jnp.sum(failures))
        before = jnp.where(seen.ended, after - failures / jnp.sum(failures), 1.0)

        def start(cuts: Array, owners: Array) -> Array:
            edges = jnp.concatenate([jnp.zeros(1), jnp.minimum(cuts, 0.9999), jnp.ones(1)])[:, None]
            overlap = jnp.diff(jnp.clip(edges, before, jnp.maximum(after, before)), axis=0)
            last = np.arange(len(owners)) == jnp.where(cuts[-1] < 1, len(owners) - 1, len(owners) - 2)
            pieces = jnp.where(failures > 0, overlap / jnp.sum(overlap, 0), last[:, None])
            shares = jnp.where(weight > 0, 1.0 * (np.arange(len(self.parts))[:, None] == owners) @ pieces, 0)
            own = [
                part.starts(seen.y, x, weight * share) if not part.guided else part.starts_for(seen, x, weight * share)
                for part, share in zip(self.parts, shares)
            ]
            totals = jnp.log(shares @ weight)
            return jnp.concatenate([*(one[0] for one in own), totals[:-1] - totals[-1]])

        return jax.vmap(start)(*_partitions(len(self.parts), self.model.interchangeable))

    def canonical(self, working: Array) -> Array:
        """Components of one family are put in the order of their locations, at the centre of any covariates."""
        if not self.model.interchangeable:
            return working
        *pieces, own = self.pieces(working)
        order = jnp.argsort(jnp.stack([piece[0] for piece in pieces]))
        logs = jnp.append(own, 0)[order]
        return jnp.append(jnp.stack(pieces)[order].ravel(), logs[:-1] - logs[-1])


def _are_same(one: Model, other: Model) -> bool:
    """Whether two components could swap their parameters: they have the same link, start, threshold and so on."""
    if one is other:
        return True
    if isinstance(one, LinkedModel) and isinstance(other, LinkedModel) and one.is_exponential and other.is_exponential:
        pair: Sequence[PyTree] = [(m.location_link, m.predictors) for m in (one, other)]
    else:
        pair = one, other
    return same_structure(*pair) and not is_traced(pair) and all(map(np.array_equal, *map(jax.tree.leaves, pair)))


@pytree
class FiniteMixture(Several):
    """A population of several components: F(t) is the sum of weight_k F_k(t). `law.parts` has the law of each.

    The likelihood has rival maxima, and is unbounded where a component shrinks onto one failure. So the estimate is the
    best local maximum, from some dozens of starts, at which no component is too small or too narrow. Components that
    are the same model are put in the order of their scales. `coef` holds their coefficients in turn, and the other
    parameters are shapes, such as `sigma_1` and `weight_1`. The last weight is what the others leave.

    Args:
        models: one for each component.
        min_units: the fewest units that a component must hold.
        max_shape: a small component must be as wide between its quartiles as a Weibull with this shape. On the times
            themselves, the widest component takes the place of a shape of 1. This does not bind a component that has
            three times `min_units`, or is a third as wide as the widest.

    >>> law = jc.FiniteMixture([jc.Exponential()] * 2).of(scale_1=1, scale_2=11, weight_1=0.1)
    >>> round(float(law.mean()), 9)
    10.0
    """

    min_units: Scalar
    max_shape: Scalar

    has_spikes, work = True, 32
    interchangeable = False
    """Whether all the components are the same model, so that their order is free."""

    def __init__(self, models: Sequence[Model], min_units: Scalar = 5, max_shape: Scalar = 20) -> None:
        super().__init__(models)
        if len(models) > len(_CUTS):
            raise ValueError(f"a mixture can have {len(_CUTS)} components at most, got {len(models)}")
        assign(self, min_units=number(min_units, "min_units", lambda v: v >= 0, "zero or more"))
        assign(self, max_shape=positive(max_shape, "max_shape"))
        assign(self, interchangeable=all(_are_same(model, models[0]) for model in models))

    @property
    def table(self) -> Sequence[Parameter]:
        return [share(f"weight_{k}", "the share of the units in this component") for k in range(1, len(self.models))]

    def changed(self, **fields: object) -> "FiniteMixture":
        model = replace(self, **fields)
        if model.predictors and len(self.models) > 2:
            raise ValueError("a weight can be fixed, or given covariates, only in a mixture of two components")
        alike = all(_are_same(one, model.models[0]) for one in model.models)
        return replace(model, interchangeable=alike and not any(isinstance(one, Fixed) for one in model.predictors))

    def bound_to(self, names: Sequence[str]) -> Parametric:
        """Under a trace the components cannot be compared, so what is known of them is kept."""
        return replace(super().bound_to(names), interchangeable=self.interchangeable)

    def _weights(self, shapes: Mapping[str, Array]) -> Array:
        weights = jnp.stack([jnp.asarray(shapes[block.name], float) for block in self.own_blocks])
        return jnp.append(weights, jnp.maximum(1 - jnp.sum(weights), 0))

    def _checked_shapes(self, given: Mapping[str, ArrayLike]) -> dict[str, Array]:
        shapes = super()._checked_shapes(given)
        if (
            not self.predictors
            and not is_traced(shapes)
            and np.any(sum(shapes[block.name] for block in self.own_blocks) > 1)
        ):
            raise ValueError("the weights must add up to 1 at most")
        return shapes

    def family_distribution(self, coef: Array, sigma: Scalar | None, x: Array | None, **shapes: Array) -> Distribution:
        return _Mixed(self.distributions(coef, x, shapes), jnp.log(self._weights(shapes)))

    def family_coordinates(self, x: Array | None, count: Array, robust: bool) -> Coordinates:
        return _Coordinates(
            self, self.n_coef(x), tuple(coordinates_of(model, x, count, robust) for model in self.models)
        )

    def admits(self, law: Law, x: Array | None, units: Array) -> Flag:
        quartiles = [part.distribution(x).susceptible().quantile(jnp.array([0.25, 0.75])) for part in self.parts(law)]
        widths = jnp.stack([high - low for low, high in quartiles])
        sizes = self._weights(self.slot_values(law, x)) * units
        wide = widths * self.max_shape >= (_INTERQUARTILE if self.log_time else jnp.max(widths))
        no_spike = wide | (sizes >= _MANY_TIMES * self.min_units) | (widths * _MANY_TIMES >= jnp.max(widths))
        return super().admits(law, x, units) & jnp.all(no_spike & (sizes >= self.min_units))

    def cautions(self, law: Law, seen: Observed, x: Array | None, count: Array) -> Cautions | None:
        return any_cautions([super().cautions(law, seen, x, count), Cautions(local=True)])

    def no_estimate(self) -> str:
        return (
            "no local maximum was found at which every component is large and wide enough: the sample may hold fewer "
            "components. Otherwise, in Python, lower min_units or raise max_shape"
        )
