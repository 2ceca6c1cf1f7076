"""The base of the families whose search starts from a rough fit of a location-scale law, the pilot."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...numerics.checks import namespace, positive
from ...numerics.pytree import assign, pytree, replace, same_structure
from ...numerics.selection import largest, smallest
from ...numerics.types import Array, Scalar
from ..coordinates import LinkCoordinates
from ..distribution import Distribution
from ..error_laws import ErrorLaw, SmallestExtreme
from ..law import Law
from ..likelihood import Observed
from ..linked import LinkedModel, LinkLike, as_link
from ..links import Link
from ..model import Model, named_coefficients
from .exponential_limits import highest_loglik

_SURVIVOR_WEIGHT = 1e-3
"""In least squares: enough to give a level without failures a place, and too little to bias it."""
_LEVELS = np.array([0.16, 0.44, 0.84])
"""Of the failures. The outer two are a normal law's mean ± sd, and the middle one is near the mean of a skewed law."""
_EXTREME_HAZARDS = np.array([1e-13, 50])
"""At a start no unit lies further out, since Newton's method gains little in each step from there."""
_LEAST_SHARE = 1e-12
_EXACT_FIT = 1e-14
"""Residuals this small beside the values are rounding error."""

Values = Mapping[str, Scalar]
"""Of sigma and the shapes, by name."""


class Rough(NamedTuple):
    shift: Array
    """From the least-squares fit of the failures to the pilot's location."""
    sigma: Array
    spread_out: Array
    """False if one curve passes through every unit's interval, so that a free spread would shrink without end."""


def least_squares_weight(seen: Observed, weight: Array) -> Array:
    return weight * jnp.where(seen.ended, 1, _SURVIVOR_WEIGHT)


def middles(seen: Observed) -> Array:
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
class PilotCoordinates(LinkCoordinates):
    """Under a linear link the working intercept is the centre of the law, which a change of shape hardly moves."""

    model: "Piloted"

    guided = True

    def shapes(self, working: Array) -> dict[str, Array]:
        own = zip(self.model.shapes, working[self.n_coef + self.model.free_sigma :])
        return {block.name: jnp.exp(value) if block.positive else value for block, value in own}

    def from_values(self, values: Values) -> Array:
        """The working parameters after the coefficients."""
        blocks = self.model.layout.further
        return jnp.stack([jnp.log(values[b.name]) if b.positive else 1.0 * values[b.name] for b in blocks])

    def values(self, working: Array) -> Values:
        sigma = self.split(working)[1]
        return self.shapes(working) if sigma is None else {"sigma": sigma, **self.shapes(working)}

    def centre(self, working: Array) -> Scalar:
        return self.model.centre(self.values(working))

    def _of_link(self, working: Array) -> Array:
        if self.model.link.as_linear is None:
            return working[: self.n_coef]
        return working[: self.n_coef] - self.centre(working) * np.eye(self.n_coef)[0]

    def coef(self, working: Array) -> Array:
        return self.model.link.from_working(self._of_link(working), self.reference)

    def location(self, working: Array, x: Array | None) -> Array:
        return self.model.link.at_working(self._of_link(working), self.reference, x)

    def step_sizes(self, working: Array) -> Array:
        return jnp.where(self.model.layout.is_coef(self.size), self.model.spread(self.values(working)), 1.0)

    def starts_for(self, seen: Observed, x: Array | None, weight: Array) -> Array:
        model, link, sign = self.model, self.model.link, self.model.direction
        seen = model.as_pilot_sees(seen)
        coefs = link.starts(sign * middles(seen), x, least_squares_weight(seen, weight), self.reference)
        rough = rough_fit(model.pilot, seen, sign * link.at_working(coefs[0], self.reference, x), weight)
        if link.as_linear is not None:
            coefs += sign * rough.shift * np.eye(self.n_coef)[0]
        trials = model.trials(rough.sigma if model.sigma is None else model.sigma)
        starts = jnp.stack([self.placed(coef, rough.sigma, trial) for trial in trials for coef in coefs])
        return jnp.where(rough.spread_out | (model.sigma is not None), starts, jnp.nan)

    def placed(self, coef: Array, sigma: Scalar, trial: Values) -> Array:
        """A start, from the pilot's working coefficients and sigma."""
        return jnp.append(coef, self.from_values(trial))


@pytree
class Piloted(LinkedModel):
    """A subclass gives its `shapes`, its law `around` a location, and the `trials` to start from. It has no sigma."""

    link: Link
    sigma: Scalar | None

    pilot: ClassVar[ErrorLaw] = SmallestExtreme()
    direction: ClassVar[int] = 1
    """-1 if life falls as the location rises."""

    _coordinates = PilotCoordinates

    def __init__(self, link: LinkLike = None) -> None:
        assign(self, link=as_link(link), sigma=None)

    @property
    def free_sigma(self) -> bool:
        return False

    @abstractmethod
    def around(self, location: Array, sigma: Scalar | None, **shapes: Array) -> Distribution: ...

    @abstractmethod
    def trials(self, sigma: Scalar) -> Sequence[Values]:
        """Values to start from, given the pilot's sigma."""

    def centre(self, values: Values) -> Scalar:
        """How far the pilot's location lies beyond the family's."""
        return 0.0

    def spread(self, values: Values) -> Scalar:
        """A change in the location that moves the law by about its own width."""
        return values.get("sigma", 1.0)

    def as_pilot_sees(self, seen: Observed) -> Observed:
        return seen

    def same_family(self, other: Model) -> bool:
        return same_structure(replace(self, sigma=None), replace(other, sigma=None))

    def usual(self, location: Array) -> dict[str, Array]:
        """The location under its usual name, for a model without covariates."""
        return {"scale": namespace(location).exp(location)}

    def params(self, coef: Array, sigma: Scalar | None, names: Sequence[str], **shapes: Array) -> dict[str, Scalar]:
        further = self.usual_further(sigma, shapes)
        own = self.usual(coef[..., 0]) if tuple(names) == ("intercept",) else named_coefficients(coef, names, further)
        return {**own, **further}

    def usual_further(self, sigma: Scalar | None, shapes: Values) -> Values:
        return shapes if sigma is None else {"sigma": sigma, **shapes}


class PilotedWithSigma(Piloted):
    def __init__(self, link: LinkLike = None, sigma: Scalar | None = None) -> None:
        assign(self, link=as_link(link), sigma=None if sigma is None else positive(sigma, "sigma"))

    @property
    def free_sigma(self) -> bool:
        return self.sigma is None

    def heights_of_limits(self, law: Law, seen: Observed, x: Array | None, count: Array) -> Array | None:
        """With covariates, the slopes stay those of the law."""
        if not (self.free_sigma and self.link.as_linear is not None and any(limit.side for limit in self.limits)):
            return None
        location = jnp.zeros(()) if x is None else self.link(law.coef, x)
        return jnp.array(
            [highest_loglik(one.side, seen, location, count) if one.side else -jnp.inf for one in self.limits]
        )


@pytree
class QuantileCoordinates(PilotCoordinates):
    """The working intercept is a quantile in the midst of the failures, and the working sigma is the spread there.

    Under heavy censoring the data show only a far tail. The shape can then change a great deal with little effect on
    these two, while the location and sigma follow a curved ridge on which Newton's method crawls.
    """

    model: "WithExplicitQuantiles"
    share: Scalar = 0.5
    """That has failed by that quantile."""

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

    def step_sizes(self, working: Array) -> Array:
        return jnp.where(self.model.layout.is_coef(self.size), jnp.exp(working[self.n_coef]), 1.0)

    def placed(self, coef: Array, sigma: Scalar, trial: Values) -> Array:
        as_pilot = self.model.trials(sigma)[0]
        spread = sigma * jnp.exp(self.model.log_spread_at(self.share, as_pilot))
        coef = coef + spread * self.model.quantile_in_spreads(self.share, as_pilot) * np.eye(self.n_coef)[0]
        return jnp.append(coef, self.from_values({**trial, "sigma": spread}))


class WithExplicitQuantiles(PilotedWithSigma):
    """A family whose quantiles have a closed form, by which a search can be measured. Its first trial is its pilot."""

    @abstractmethod
    def log_spread_at(self, share: Scalar, shapes: Values) -> Array:
        """For sigma = 1, the logarithm of a quantile's derivative by some fixed increasing function of its share."""

    @abstractmethod
    def quantile_in_spreads(self, share: Scalar, shapes: Values) -> Array:
        """How far that quantile lies beyond the location, in units of that derivative."""

    def coordinates(self, x: Array | None, count: Array, robust: bool) -> LinkCoordinates:
        plain = super().coordinates(x, count, robust)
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
