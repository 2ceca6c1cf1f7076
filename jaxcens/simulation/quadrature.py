"""A population as weighted rows: quadrature over everything that can be seen of one unit."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from ..models.distribution import EDGE_HAZARDS
from ..models.model import Law, Model
from ..numerics.checks import namespace
from ..numerics.limits import SLIVER
from ..numerics.pytree import pytree, replace, static
from ..numerics.quadrature import panels
from ..numerics.roots import find_root
from ..numerics.types import Array
from .limits import LargeSample, Limit, Stops
from .plans.base import limit_of
from .population import Population

_CENTRAL_HAZARDS = 1.0137 * np.array([np.exp(-0.9), np.exp(-0.1), 1.7])
"""Near the median, and on either side of it."""
_CENTRAL_WIDTH = 1.5
"""About how many sigmas lie between the outer two of the central quantiles."""

OfLaw = Callable[[Law, Array, Array | None], Array]


class Rows(NamedTuple):
    """Each array has shape (cells, rows)."""

    y: Array
    event: Array
    chance: Array
    """The chance that a unit of the cell is seen as this row."""
    stage: Array
    """The number of withdrawals before it."""
    cause: Array | None = None
    upper: Array | None = None
    """If the units are inspected, each failed in (y, upper]."""


@pytree
class PopulationQuadrature:
    """A cell is a stress level, or the contamination at a level. Times are on the scale of `model`."""

    model: Model
    laws: tuple[Law, ...]
    spans: tuple[int, ...] = static()
    """How many cells each law has."""
    x: Array | None
    share: Array
    level: Array
    """The stress level of each cell."""
    limit: Limit

    @staticmethod
    def of(model: Model, population: Population, n: int | None) -> "PopulationQuadrature":
        population.check_lifetimes_end()
        laws, x, share, levels = population.laws, population.x, population.weights, population.levels
        spans = (levels // len(laws),) * len(laws)
        if (contamination := population.contamination) is not None:
            dirty = contamination.share_of(n)
            xp, laws, spans = namespace(population), (*laws, contamination.law), (*spans, levels)
            share = xp.append((1 - dirty) * share, dirty * share)
            if x is not None:
                x = xp.vstack([x, x if contamination.x is None else xp.broadcast_to(contamination.x, x.shape)])
        whole = PopulationQuadrature(model, laws, spans, x, share, np.arange(len(share)) % levels, Limit())
        whole.check_support(laws)
        limit = limit_of(population.censoring, LargeSample(whole, n))
        whole.check_support(limit.laws)
        limit.check(whole)
        return replace(whole, limit=limit)

    def check_support(self, laws: Iterable[Law]) -> None:
        if self.model.log_time and not all(law.model.log_time for law in laws):
            raise ValueError(f"{self.model.name} needs positive times, but a law of the population has negative ones")

    @property
    def cell_x(self) -> Array | None:
        """The covariates, in a shape that broadcasts against (cells, points)."""
        return None if self.x is None else self.x[:, None]

    def across(self, values: Array) -> Array:
        """The same values for each cell."""
        return jnp.broadcast_to(values, (len(self.share), len(values)))

    def _by_law(self, function: OfLaw, values: Array) -> Array:
        parts, first = [], 0
        for law, span in zip(self.laws, self.spans):
            cells = slice(first, first + span)
            parts.append(function(law, values[cells], None if self.x is None else self.x[cells, None]))
            first += span
        return jnp.concatenate(parts)

    def sf(self, law: Law, y: Array, x: Array | None) -> Array:
        return law.sf(self.model.untransform(y), None if law.columns == 0 else x)

    def pdf(self, law: Law, y: Array, x: Array | None) -> Array:
        logpdf = law.logpdf(self.model.untransform(y), None if law.columns == 0 else x)
        return jnp.exp(logpdf + (y if self.model.log_time else 0))

    def quantiles(self, law: Law, hazard: Array, x: Array | None) -> Array:
        """The values of g(T) at these cumulative hazards, among the units that fail in the end."""
        return self._on_own_scale(law, law.distribution(x).susceptible().from_hazard(hazard))

    def _on_own_scale(self, law: Law, y: Array) -> Array:
        return y if law.model.log_time == self.model.log_time else jnp.exp(y)

    def _breaks(self) -> Array:
        """For each cell, where a density jumps or turns sharply: that of any law, to keep the shapes alike."""
        found = (self._on_own_scale(law, y) for law in self.laws for y in law.distribution(self.x).breaks())
        columns = [jnp.broadcast_to(y, self.share.shape)[:, None] for y in found]
        return lax.stop_gradient(jnp.hstack([jnp.zeros((len(self.share), 0)), *columns]))

    def _with_causes(self, failed: Array, chance: Array, at_lifetime: bool) -> tuple[Array, Array, Array]:
        """Each failure once for each cause."""

        def shares(law: Law, y: Array, x: Array | None) -> Array:
            return jnp.hstack(list(jnp.nan_to_num(law.cause_shares(law.model.transform(self.model.untransform(y)), x))))

        causes = self.model.causes
        share = shares(self.laws[0], failed, self.cell_x) if at_lifetime else self._by_law(shares, failed)
        cause = self.across(np.repeat(np.arange(1.0, causes + 1), failed.shape[1]))
        return jnp.tile(failed, causes), jnp.tile(chance, causes) * share, cause

    def from_hazard(self, hazard: Array) -> Array:
        """Where each cell's cumulative hazard reaches these values, of shape (cells, values)."""
        return lax.stop_gradient(self._by_law(self.quantiles, self.across(hazard)))

    def grid(self) -> Array:
        """The edges of each cell's panels."""
        return self.from_hazard(EDGE_HAZARDS)

    def middle_and_spread(self) -> tuple[Array, Array]:
        """Roughly each cell's median and sigma."""
        low, middle, high = self.from_hazard(_CENTRAL_HAZARDS).T
        return middle, (high - low) / _CENTRAL_WIDTH

    def pooled_sf(self, y: Array) -> Array:
        return self.share @ self._by_law(self.sf, self.across(y))

    def pooled_pdf(self, y: Array) -> Array:
        return self.share @ self._by_law(self.pdf, self.across(y))

    def _crossing(self, function: Callable[[Array], Array], size: int) -> Array:
        middle, spread = self.middle_and_spread()
        return find_root(function, jnp.full(size, middle[0]), spread[0])

    def pooled_quantile(self, p: Array) -> Array:
        """A share of 1 fails by the end of the grid."""
        ends = p < 1 - SLIVER
        y = self._crossing(lambda y: 1 - self.pooled_sf(y) - jnp.where(ends, p, 0.5), len(p))
        return jnp.where(ends, y, self.grid().max())

    def age_reached_by(self, share: Array) -> Array:
        """The value of g(T) that this share of the units reaches, neither failed nor censored."""

        def reaching(y: Array) -> Array:
            return self.share @ (self._by_law(self.sf, self.across(y)) * self.censoring_survival(self.across(y)))

        return self._crossing(lambda y: share - reaching(y), 1)[0]

    def stops(self) -> Stops:
        return self.limit.stops(self)

    def censoring_survival(self, y: Array) -> Array:
        """The chance that a unit has not been censored before y, for y of shape (cells, points)."""
        return self.limit.survival(self, y)

    def rows(self, breakpoints: Array, lifetime: Array | None = None) -> Rows:
        """Panels end at the `breakpoints` of each cell and move with them, so autodiff gets the boundary terms.

        If `lifetime` is given, the unit of each cell has exactly that one.
        """
        stops, own = self.stops(), self.grid() if lifetime is None else lifetime[:, None]
        grid = jnp.concatenate([own, self.limit.grid(self)], 1)
        edges = jnp.concatenate([grid, breakpoints, stops.y, *([self._breaks()] if lifetime is None else [])], 1)
        endless = lifetime is None and any(law.distribution(self.x).log_never() is not None for law in self.laws)
        last = grid.max(1, keepdims=True) if endless else own[:, -1:]
        edges = jnp.sort(jnp.clip(edges, grid.min(1, keepdims=True), last), 1)
        nodes, weights = (a.reshape(len(edges), -1) for a in panels(edges))
        censored = self.limit.departures(self, nodes, weights)
        if lifetime is None:
            failed, chance = nodes, weights * self._by_law(self.pdf, nodes)
            surviving = self._by_law(self.sf, censored.y)
        else:
            failed, chance, surviving = own, jnp.ones((len(edges), 1)), 1.0 * (censored.y <= own)
        cause = None
        if self.model.causes:
            failed, chance, cause = self._with_causes(failed, chance, lifetime is not None)
            cause = jnp.pad(cause, [(0, 0), (0, censored.y.shape[1])])
        if self.limit.inspects:
            return self._inspected(stops.y, failed, chance, surviving if lifetime is None else 1.0 * (stops.y < own))
        return Rows(
            jnp.hstack([failed, censored.y]),
            jnp.hstack([jnp.ones(failed.shape, bool), jnp.zeros(censored.y.shape, bool)]),
            jnp.hstack([chance * self.censoring_survival(failed), censored.chance * surviving]),
            jnp.hstack([stops.passed(failed), jnp.broadcast_to(censored.stage, censored.y.shape)]),
            cause,
        )

    def _inspected(self, y: Array, failed: Array, chance: Array, surviving: Array) -> Rows:
        """A row for each cause and each inspection at y, which gathers the failures before it; then the survivors."""
        (cells, stops), causes = y.shape, max(self.model.causes, 1)
        found_at = jnp.sum(y[:, None] < failed[..., None], -1)[..., None] == np.arange(stops)
        failing = (chance[..., None] * found_at).reshape(cells, causes, -1, stops).sum(2)
        seen, cause = self.limit.intervals(self, failing, surviving), np.append(np.arange(1.0, causes + 1), 0)
        return Rows(
            jnp.hstack([jnp.tile(seen.lower, causes), y]),
            jnp.zeros((cells, (causes + 1) * stops), bool),
            jnp.hstack([seen.failed.reshape(cells, -1), seen.survived]),
            self.across(np.tile(np.arange(stops), causes + 1)),
            self.across(np.repeat(cause, stops)) if self.model.causes else None,
            jnp.hstack([jnp.tile(y, causes), jnp.full(y.shape, jnp.inf)]),
        )
