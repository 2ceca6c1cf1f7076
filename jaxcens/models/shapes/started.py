"""The base of the families whose search starts from a rough fit of a simpler, location-scale law."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...numerics.pytree import pytree, replace
from ...numerics.selection import largest, smallest
from ...numerics.types import Array, Scalar
from ..coordinates import LinkCoordinates
from ..error_laws import ErrorLaw, SmallestExtreme
from ..likelihood import Observed
from ..linked import LinkedModel, LinkLike
from ..model import Law
from .exponential_limits import highest_loglik

_SURVIVOR_WEIGHT = 1e-3
"""A survivor's weight in least squares: enough to give a level without failures a place, and too little to bias it."""
_LEVELS = np.array([0.16, 0.44, 0.84])
"""Shares of the failures that a rough fit matches: a normal law's mean ± sd, and about the mean of a skewed law."""
_EXTREME_HAZARDS = np.array([1e-13, 50])
"""The range of the units' cumulative hazards at a start, since Newton's method gains little in each step from there."""
_LEAST_SHARE = 1e-12
_EXACT_FIT = 1e-14
"""Residuals this small beside the values are rounding error."""

Values = Mapping[str, Scalar]
"""The values of sigma and the shapes, by name."""


class Rough(NamedTuple):
    """A rough fit of a location-scale law."""

    shift: Array
    """How far its location lies beyond the least-squares fit of the failures."""
    sigma: Array
    spread_out: Array
    """False if one curve passes through every unit's interval, so that a free spread would shrink without end."""


def least_squares_weight(seen: Observed, weight: Array) -> Array:
    return weight * jnp.where(seen.ended, 1, _SURVIVOR_WEIGHT)


def middles(seen: Observed) -> Array:
    """Each unit's value of g(T), or the middle of its interval."""
    return seen.y if seen.width is None else seen.y + seen.width / 2


def rough_fit(error: ErrorLaw, seen: Observed, fitted: Array, weight: Array) -> Rough:
    """Match the residuals of the failures to an error law, as if the censored units failed last."""
    live, (lower, upper), own = weight > 0, seen.ends(), least_squares_weight(seen, weight)
    last, first = largest(jnp.where(live, lower - fitted, -jnp.inf)), smallest(jnp.where(live, upper - fitted, jnp.inf))
    sd = jnp.sqrt(jnp.average(jnp.where(live, middles(seen) - fitted, 0) ** 2, weights=own))
    share = jnp.sum(weight * seen.ended) / jnp.sum(weight)
    low, mid, high, bottom, top = error.from_hazard(jnp.append(-jnp.log1p(-share * _LEVELS), _EXTREME_HAZARDS))
    sigma = jnp.maximum(2 * sd / (high - low), jnp.maximum(last / (top - mid), first / (bottom - mid)))
    return Rough(-mid * sigma, sigma, last - first > _EXACT_FIT * largest(jnp.abs(jnp.where(live, fitted, 0))))


@pytree
class CentredCoordinates(LinkCoordinates):
    """Under a linear link the working intercept is the centre of the law, which a change of shape hardly moves."""

    model: "StartedFromSimplerFit"

    @property
    def guided(self) -> bool:
        return True

    def shapes(self, working: Array) -> dict[str, Array]:
        own = zip(self.model.shapes, working[self.n_coef + self.model.free_sigma :])
        return {block.name: jnp.exp(value) if block.positive else value for block, value in own}

    def from_values(self, values: Values) -> Array:
        """The working parameters after the coefficients, for one of the model's `starting_values`."""
        blocks = self.model.layout.further
        return jnp.stack([jnp.log(values[b.name]) if b.positive else 1.0 * values[b.name] for b in blocks])

    def from_theta(self, theta: Array) -> Array:
        values = self.model.layout.split(theta)
        further = self.working_further(values)
        coef = self.working_coef(values["coef"])
        if self.link.as_linear is not None:
            coef += self.centre(jnp.append(coef, further)) * np.eye(self.n_coef)[0]
        return jnp.append(coef, further)

    def working_further(self, values: Values) -> Array:
        """The working parameters after the coefficients, for the model's own sigma and shapes."""
        return self.from_values(values)

    def widening(self) -> np.ndarray:
        is_scale = self.model.least_time() is not None  # the location is then the log of a scale beyond that time
        return np.eye(self.size)[0] if is_scale and self.link.as_linear is not None else super().widening()

    def values(self, working: Array) -> Values:
        sigma = self.split(working)[1]
        return self.shapes(working) if sigma is None else {"sigma": sigma, **self.shapes(working)}

    def centre(self, working: Array) -> Scalar:
        return self.model.centre(self.values(working))

    def _of_link(self, working: Array) -> Array:
        if self.link.as_linear is None:
            return working[: self.n_coef]
        return working[: self.n_coef] - self.centre(working) * np.eye(self.n_coef)[0]

    def coef(self, working: Array) -> Array:
        return self.link.from_working(self._of_link(working), self.reference)

    def location(self, working: Array, x: Array | None) -> Array:
        return self.link.at_working(self._of_link(working), self.reference, x)

    def step_sizes(self, working: Array) -> Array:
        return jnp.where(self.model.layout.is_coef(self.size), self.model.spread(self.values(working)), 1.0)

    def starts_for(self, seen: Observed, x: Array | None, weight: Array) -> Array:
        model, link, sign = self.model, self.link, self.model.direction
        seen = model.on_simpler_scale(seen)
        coefs = link.starts(sign * middles(seen), x, least_squares_weight(seen, weight), self.reference)
        rough = rough_fit(model.simpler, seen, sign * link.at_working(coefs[0], self.reference, x), weight)
        if link.as_linear is not None:
            coefs += sign * rough.shift * np.eye(self.n_coef)[0]
        trials = model.starting_values(rough.sigma if model.sigma is None else model.sigma)
        starts = jnp.stack([self.placed(coef, rough.sigma, trial) for trial in trials for coef in coefs])
        return jnp.where(rough.spread_out | (model.sigma is not None), starts, jnp.nan)

    def placed(self, coef: Array, sigma: Scalar, trial: Values) -> Array:
        """A start, from the working coefficients and the sigma of the rough fit."""
        return jnp.append(coef, self.from_values(trial))


class StartedFromSimplerFit(LinkedModel):
    """A subclass gives its `table`, its `distribution_at` a location, and its `starting_values`. It has no sigma."""

    simpler: ClassVar[ErrorLaw] = SmallestExtreme()
    """The error law of the rough fit."""
    direction: ClassVar[int] = 1
    """-1 if life falls as the location rises."""

    _coordinates = CentredCoordinates

    def __init__(self, link: LinkLike = None) -> None:
        super().__init__(link)

    @abstractmethod
    def starting_values(self, sigma: Scalar) -> Sequence[Values]:
        """Values of sigma and the shapes to start from, given the sigma of the rough fit."""

    def centre(self, values: Values) -> Scalar:
        """How far the location of the simpler law lies beyond the family's."""
        return 0.0

    def spread(self, values: Values) -> Scalar:
        """A change in the location that moves the law by about its own width."""
        return values.get("sigma", 1.0)

    def on_simpler_scale(self, seen: Observed) -> Observed:
        """The units on the scale on which the simpler law is fitted."""
        return seen


class StartedWithSigma(StartedFromSimplerFit):
    """The same for a family that has a sigma."""

    def __init__(self, link: LinkLike = None, sigma: Scalar | None = None) -> None:
        LinkedModel.__init__(self, link, sigma)

    def heights_of_limits(self, law: Law, seen: Observed, x: Array | None, count: Array) -> Array | None:
        """The log-likelihood at each limit. With covariates, the slopes stay those of the law."""
        is_whole = self.free_sigma and not self.beyond_link and self.link.as_linear is not None
        if not (is_whole and any(limit.side for limit in self.limits)):
            return None
        location = jnp.zeros(()) if x is None else self.location_link(law.coef, x)
        return jnp.array(
            [highest_loglik(one.side, seen, location, count) if one.side else -jnp.inf for one in self.limits]
        )


@pytree
class QuantileCoordinates(CentredCoordinates):
    """The working intercept is a quantile in the midst of the failures, and the working sigma is the spread there.

    Under heavy censoring the data show only a far tail. The shape can then change a great deal with little effect on
    these two, while the location and sigma follow a curved ridge on which Newton's method crawls.
    """

    model: "WithExplicitQuantiles"
    share: Scalar = 0.5
    """The share of the units that has failed by that quantile."""

    def scaled_to(self, seen: Observed, count: Array, robust: bool) -> Self:
        left = 0 if seen.left is None else count @ seen.left
        share = lax.stop_gradient((left + count @ seen.ended) / (2 * jnp.sum(count)))
        return replace(self, share=jnp.clip(share, _LEAST_SHARE, 1 - _LEAST_SHARE))

    def log_sigma(self, working: Array) -> Scalar:
        return working[self.n_coef] - self.model.log_spread_at(self.share, self.shapes(working))

    def centre(self, working: Array) -> Scalar:
        return jnp.exp(working[self.n_coef]) * self.model.quantile_in_spreads(self.share, self.shapes(working))

    def to_theta(self, working: Array) -> Array:
        change = self.log_sigma(working) - working[self.n_coef]
        return super().to_theta(working) + change * np.eye(self.size)[self.n_coef]

    def working_further(self, values: Values) -> Array:
        return self.from_values(
            {**values, "sigma": values["sigma"] * jnp.exp(self.model.log_spread_at(self.share, values))}
        )

    def step_sizes(self, working: Array) -> Array:
        return jnp.where(self.model.layout.is_coef(self.size), jnp.exp(working[self.n_coef]), 1.0)

    def placed(self, coef: Array, sigma: Scalar, trial: Values) -> Array:
        simplest = self.model.starting_values(sigma)[0]
        spread = sigma * jnp.exp(self.model.log_spread_at(self.share, simplest))
        coef = coef + spread * self.model.quantile_in_spreads(self.share, simplest) * np.eye(self.n_coef)[0]
        return jnp.append(coef, self.from_values({**trial, "sigma": spread}))


class WithExplicitQuantiles(StartedWithSigma):
    """A family whose quantiles have a closed form, which steady its search. Its first start is the simpler law."""

    @abstractmethod
    def log_spread_at(self, share: Scalar, shapes: Values) -> Array:
        """For sigma = 1, the logarithm of a quantile's derivative by some fixed increasing function of its share."""

    @abstractmethod
    def quantile_in_spreads(self, share: Scalar, shapes: Values) -> Array:
        """How far that quantile lies beyond the location, in units of that derivative."""

    def family_coordinates(self, x: Array | None, count: Array, robust: bool) -> LinkCoordinates:
        plain = super().family_coordinates(x, count, robust)
        return QuantileCoordinates(**vars(plain)) if self.free_sigma and self.link.as_linear is not None else plain


def in_logs_beyond(seen: Observed, origin: Scalar) -> Observed:
    """Roughly, the units on the scale of log(y - origin). Those that lie below the origin become left censored."""
    lower, upper = (end - origin for end in seen.ends())
    least = smallest(jnp.where(seen.usable & (upper > 0), upper, jnp.inf)) / 2
    y = jnp.log(jnp.maximum(lower, least))
    if seen.left is None:
        return replace(seen, y=y)
    left, end = seen.ended & (lower <= 0), jnp.log(jnp.where(seen.ended, jnp.maximum(upper, least), 1))
    return replace(seen, y=jnp.where(left, end, y), left=left, width=jnp.where(seen.ended & ~left, end - y, 0))
