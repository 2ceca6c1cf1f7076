"""What a censoring plan becomes in a very large sample: censoring that is independent from unit to unit.

Progressive censoring is written as independent withdrawals too, at times and with chances that solve equations of
their own: so many failures by stage k, so many withdrawals at it. One formula then gives influence and variance under
every plan.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..models.distribution import EDGE_HAZARDS
from ..models.model import Law, Model
from ..numerics.checks import as_floats, namespace, reject_rows
from ..numerics.compiled.batching import run, to_host
from ..numerics.pytree import assign, is_traced, pytree
from ..numerics.types import Array, ArrayLike, PyTree, Scalar

_ENDLESS_TIME = 1e300
"""Stands for a censoring time of infinity."""


class Cells(Protocol):
    """A population's quadrature, as a limit sees it. It has a cell for each level and each law."""

    @property
    def model(self) -> Model: ...
    @property
    def share(self) -> Array: ...
    @property
    def level(self) -> Array: ...
    @property
    def cell_x(self) -> Array | None: ...
    def across(self, values: Array) -> Array: ...
    def sf(self, law: Law, y: Array, x: Array | None) -> Array: ...
    def pdf(self, law: Law, y: Array, x: Array | None) -> Array: ...
    def quantiles(self, law: Law, hazard: Array, x: Array | None) -> Array: ...
    def pooled_sf(self, y: Array) -> Array: ...
    def pooled_quantile(self, p: Array) -> Array: ...
    def age_reached_by(self, share: Array) -> Array: ...


class Stops(NamedTuple):
    y: Array
    """g of the times at which units are withdrawn, of shape (cells, stops)."""
    survival: Array
    """The chance of not having been withdrawn: before the first stop, and after each."""

    def passed(self, y: Array) -> Array:
        """The number of stops up to each of y, which has the shape (cells, points)."""
        return jnp.sum(self.y[:, None] <= y[..., None], -1)


class Departures(NamedTuple):
    """Where a unit is censored if it lives long enough. Each array broadcasts to (cells, points)."""

    y: Array
    chance: Array
    stage: Array


class Intervals(NamedTuple):
    """What inspections show. The last axis of each array is the inspections, and the first is the cells."""

    lower: Array
    """g of the time at which a unit that is found failed was last seen working."""
    failed: Array
    """The chance of being found failed, with a middle axis for the causes."""
    survived: Array
    """The chance of being found working for the last time."""


@pytree
class Limit:
    """No censoring. The subclasses are the other limits."""

    censors: ClassVar[bool] = False
    follows_scheme: ClassVar[bool] = True
    """Whether units leave only at failures, if at all."""
    is_continuous: ClassVar[bool] = False
    """Whether the censoring times have a density."""
    inspects: ClassVar[bool] = False
    """Whether failures are seen only at the stops."""

    @property
    def scheme(self) -> PyTree:
        """The `Progressive` plan that the withdrawals follow; None if there is none."""
        return None

    @property
    def laws(self) -> tuple[Law, ...]:
        """The laws of the censoring times, if they are random."""
        return ()

    @property
    def differs_by_level(self) -> bool:
        """Whether it is defined only at the population's own stress levels."""
        return False

    @property
    def span(self) -> tuple[float, float]:
        """The fixed times at which the first and the last units of the first level are censored; inf for none."""
        return np.inf, np.inf

    @property
    def parameters(self) -> Array:
        """Whatever depends on the data, and so solves the equations of `terms`."""
        return np.zeros(0)

    def with_parameters(self, parameters: Array) -> "Limit":
        """The same limit at other values of `parameters`."""
        return self

    def terms(self, failed: Array, stage: Array, level: Array) -> Array:
        """Each row's part in those equations, of shape (rows, parameters)."""
        return jnp.zeros((len(failed), 0))

    def check(self, quadrature: Cells) -> None:
        """Raise if it does not suit the population."""

    def first_level(self, quadrature: Cells) -> float:
        """The level of F at which censoring begins."""
        return 1.0

    def stops(self, quadrature: Cells) -> Stops:
        """The times at which units are withdrawn, on the scale of g(T), and the chance of remaining after each."""
        return Stops(jnp.zeros((len(quadrature.share), 0)), jnp.ones(1))

    def grid(self, quadrature: Cells) -> Array:
        """Further edges of panels for each cell, over which the censoring times have their mass."""
        return jnp.zeros((len(quadrature.share), 0))

    def survival(self, quadrature: Cells, y: Array) -> Array:
        """The chance that a unit has not been censored before y, for y of shape (cells, points)."""
        stops = self.stops(quadrature)
        return stops.survival[stops.passed(y)]

    def departures(self, quadrature: Cells, nodes: Array, weights: Array) -> Departures:
        """`nodes` and `weights` are a rule for each cell, which only a continuous limit needs."""
        stops = self.stops(quadrature)
        return Departures(stops.y, -jnp.diff(stops.survival), jnp.arange(stops.y.shape[1]))

    def intervals(self, quadrature: Cells, failing: Array, surviving: Array) -> Intervals:
        """If it inspects: from the chances that a lifetime ends between two stops, and that it outlasts each."""
        raise NotImplementedError


@pytree
class Withdrawals(Limit):
    """The limit of a plan that withdraws survivors at fixed times. Return it from the `limit` of a `Plan`.

    Args:
        times: increasing, of shape (stops,), or (levels, stops) if each stress level has its own.
        fractions: the chance with which each survivor is withdrawn at each time. A 1 ends the test.

    >>> jc.Withdrawals([100, 500], [0.3, 1]).span
    (100.0, 500.0)
    """

    times: Array
    fractions: Array

    censors, follows_scheme = True, False

    def __init__(self, times: ArrayLike, fractions: ArrayLike) -> None:
        times, fractions = as_floats(times, "times"), as_floats(fractions, "fractions")
        times, fractions = namespace(times).atleast_1d(times), namespace(fractions).atleast_1d(fractions)
        if times.ndim > 2 or not times.size or fractions.shape != times.shape[-1:]:
            raise ValueError(f"give one fraction for each time: the shapes are {times.shape} and {fractions.shape}")
        if not is_traced(times):
            reject_rows(
                ~(times >= np.maximum.accumulate(times, -1)), "times", "must be numbers in increasing order", times
            )
        if not is_traced(fractions):
            reject_rows(~((fractions >= 0) & (fractions <= 1)), "fractions", "must lie in [0, 1]", fractions)
        assign(self, times=times, fractions=fractions)

    @property
    def differs_by_level(self) -> bool:
        return self.times.ndim == 2 and (is_traced(self.times) or bool(np.ptp(self.times, 0).any()))

    @property
    def span(self) -> tuple[float, float]:
        times = np.atleast_2d(self.times)[0]
        first, last = (np.min(times[chosen], initial=np.inf) for chosen in (self.fractions > 0, self.fractions == 1))
        return float(first), float(last)

    def check(self, quadrature: Cells) -> None:
        if self.times.ndim == 2 and len(self.times) != (levels := quadrature.level.max() + 1):
            raise ValueError(f"the plan's limit has times for {len(self.times)} stress levels, but there are {levels}")
        if quadrature.model.log_time and not is_traced(self.times):
            reject_rows(self.times <= 0, "times", "must be positive", self.times)

    def first_level(self, quadrature: Cells) -> float:
        return float(LargeSample(quadrature, None).cdf(self.span[0]))

    def stops(self, quadrature: Cells) -> Stops:
        times = quadrature.across(self.times) if self.times.ndim == 1 else jnp.asarray(self.times)[quadrature.level]
        y = quadrature.model.transform(jnp.minimum(times, _ENDLESS_TIME))
        return Stops(y, jnp.append(1.0, jnp.cumprod(1 - self.fractions)))


@pytree
class RandomTimes(Limit):
    """Each unit has a censoring time of its own, from a law."""

    law: Law

    censors, follows_scheme, is_continuous = True, False, True

    @property
    def laws(self) -> tuple[Law, ...]:
        return (self.law,)

    def first_level(self, quadrature: Cells) -> float:
        return 0.0

    def grid(self, quadrature: Cells) -> Array:
        return lax.stop_gradient(quadrature.quantiles(self.law, quadrature.across(EDGE_HAZARDS), quadrature.cell_x))

    def survival(self, quadrature: Cells, y: Array) -> Array:
        return quadrature.sf(self.law, y, quadrature.cell_x)

    def departures(self, quadrature: Cells, nodes: Array, weights: Array) -> Departures:
        return Departures(nodes, weights * quadrature.pdf(self.law, nodes, quadrature.cell_x), jnp.zeros((), int))


@pytree
class StagedWithdrawals(Limit):
    """Survivors are withdrawn when given shares of the units have failed."""

    plan: PyTree
    y: Array
    """g of the time of each stage that withdraws units."""
    remaining: Array
    """The chance of not having been withdrawn after each."""

    censors = True

    @property
    def scheme(self) -> PyTree:
        return self.plan

    @property
    def parameters(self) -> Array:
        return namespace(self).append(self.y, self.remaining)

    def with_parameters(self, parameters: Array) -> "Limit":
        return StagedWithdrawals(self.plan, *jnp.split(parameters, 2))

    def terms(self, failed: Array, stage: Array, level: Array) -> Array:
        stages = len(self.y)
        here = jax.nn.one_hot(stage, stages)
        failures = here * failed[:, None] - np.array(self.plan.observed[:stages])
        return jnp.hstack([failures, here * ~failed[:, None] - np.array(self.plan.withdrawn[:stages])])

    def first_level(self, quadrature: Cells) -> float:
        return float(self.plan.levels[0])

    def stops(self, quadrature: Cells) -> Stops:
        return Stops(quadrature.across(self.y), jnp.append(1.0, self.remaining))


@dataclass(frozen=True)
class LargeSample:
    """A population before it is censored, as the `limit` of a plan sees it. Stress levels are pooled."""

    quadrature: Cells
    size: int | None

    @property
    def n(self) -> int:
        """The number of units, to turn a count into a share."""
        if self.size is None:
            raise ValueError("a plan that counts failures has a limit only as a share of the units: give n")
        return self.size

    @property
    def levels(self) -> int:
        """The number of stress levels."""
        return int(self.quadrature.level.max()) + 1

    def transform(self, time: Scalar) -> Array:
        """g of some times."""
        xp = namespace(time)
        time = xp.minimum(time, _ENDLESS_TIME)
        return xp.log(time) if self.quadrature.model.log_time else time

    def cdf(self, time: Scalar) -> Scalar:
        """The share that fails by a time."""
        return self.transformed_cdf(self.transform(time))

    def transformed_cdf(self, y: Scalar) -> Scalar:
        """The same, for g of the time."""
        surviving = run(type(self.quadrature).pooled_sf, self.quadrature, namespace(y).reshape(y, 1))
        return 1 - (surviving[0] if is_traced(surviving) else float(np.asarray(surviving)[0]))

    def transformed_quantile(self, p: Array) -> Array:
        """g of the times by which these shares fail."""
        return to_host(run(type(self.quadrature).pooled_quantile, self.quadrature, p))
