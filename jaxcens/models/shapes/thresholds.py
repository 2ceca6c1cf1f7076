"""Families under which no unit fails before an unknown time, the threshold."""

from collections.abc import Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...notes import estimators
from ...numerics import special
from ...numerics.checks import namespace
from ...numerics.pytree import pytree, replace
from ...numerics.selection import order_statistic, smallest
from ...numerics.types import Array, Scalar
from ..coordinates import Coordinates
from ..distribution import Distribution
from ..error_laws import KnownSupport, Shifted, SmallestExtreme, UnitExponential
from ..families import Exponential, SmallestEV, Weibull
from ..law import Law
from ..layout import Block, Doubts, Limit
from ..likelihood import Observed
from ..model import Model
from .piloted import in_logs_beyond, least_squares_weight, middles, rough_fit

_GAPS = (0.03, 0.3, 3.0)
"""From the first failure back to the threshold at a start, as shares of the way from there to the median failure."""
_ROBUST_ANCHOR = 0.25
"""A robust fit may leave early failures below its threshold, but not this share of them."""
_NEAR_CORNER = 1e-4
"""In units of the scale. A search that stalls this near a unit's time was bouncing across it."""

_AT_FIRST_FAILURE = (
    "as the threshold nears the first failure, where it is infinite; use "
    + estimators("MaximumSpacing")
    + ", unless the first failures are tied. Tied times were rounded, so give each as an interval"
)


def _first_failure(seen: Observed, weight: Array) -> Array:
    """The time by which some unit is known to have failed."""
    return smallest(jnp.where(weight > 0, seen.ends()[1], jnp.inf))


class _WithThreshold(Model):
    """coef is the logarithm of the scale."""

    shapes, log_time, has_spikes = (Block("threshold"),), False, True

    def coef_names(self, columns: Sequence[str]) -> tuple[str, ...]:
        if columns:
            raise ValueError(f"{self.name} takes no covariates: use a family without a threshold, or fit each group")
        return ("intercept",)

    def columns(self, coefficients: int) -> int:
        return 0

    def params(self, coef: Array, sigma: Scalar | None, names: Sequence[str], **shapes: Array) -> dict[str, Scalar]:
        shape = {} if sigma is None else {"shape": 1 / sigma}
        return {"scale": namespace(coef).exp(coef[..., 0]), **shape, **shapes}


@pytree
class _UnitWeibull(KnownSupport):
    sigma: Scalar

    def _standard(self, z: Array) -> Array:
        return special.log(jnp.where(z <= 0, 1.0, z)) / self.sigma

    def logsf(self, z: Array) -> Array:
        return jnp.where(z <= 0, 0, SmallestExtreme().logsf(self._standard(z)))

    def logcdf(self, z: Array) -> Array:
        return jnp.where(z <= 0, -jnp.inf, SmallestExtreme().logcdf(self._standard(z)))

    def logpdf(self, z: Array) -> Array:
        standard = self._standard(z)
        return jnp.where(
            z <= 0, -jnp.inf, SmallestExtreme().logpdf(standard) - self.sigma * standard - jnp.log(self.sigma)
        )

    def from_hazard(self, hazard: Array) -> Array:
        return jnp.exp(self.sigma * special.log(hazard))

    def mean(self) -> Array:
        return SmallestExtreme().exp_moment(jnp.asarray(self.sigma))


@pytree
class _WeibullCoordinates(Coordinates):
    """Minus the log hazard at the median failure, log sigma, and the logarithm of the gap below the anchor."""

    anchor: Scalar = 0.0
    """What the threshold stays below: as a rule, the first failure."""
    reach: Scalar = 1.0
    """From there to the median failure."""

    guided = True

    def scaled_to(self, seen: Observed, count: Array, robust: bool) -> Self:
        seen, count = lax.stop_gradient((seen, count))
        upper, failures = jnp.where(seen.ended, seen.ends()[1], jnp.inf), count * seen.ended
        anchor = _first_failure(seen, count)
        if robust:
            anchor = order_statistic(upper, failures, _ROBUST_ANCHOR * jnp.sum(failures))
        later = least_squares_weight(seen, count) * (seen.y + (0 if seen.width is None else seen.width) > anchor)
        reach = order_statistic(jnp.where(seen.ended, upper, seen.y), later, jnp.sum(later) / 2) - anchor
        return replace(self, anchor=anchor, reach=jnp.where((reach > 0) & (reach < jnp.inf), reach, 1.0))

    def coef(self, working: Array) -> Array:
        return (jnp.log(self.reach) + jnp.logaddexp(0, working[2]) + jnp.exp(working[1]) * working[0])[None]

    def shapes(self, working: Array) -> dict[str, Array]:
        return {"threshold": self.anchor - self.reach * jnp.exp(working[2])}

    def starts_for(self, seen: Observed, x: Array | None, weight: Array) -> Array:
        def start(share: Array) -> Array:
            gap = jnp.maximum(self.anchor - _first_failure(seen, weight), 0) + share * self.reach
            logs = in_logs_beyond(seen, self.anchor - gap)
            mean = jnp.average(middles(logs), weights=least_squares_weight(logs, weight))
            rough = rough_fit(SmallestExtreme(), logs, mean, weight)
            level = (mean + rough.shift - jnp.log(self.reach + gap)) / rough.sigma
            return jnp.where(
                rough.spread_out, jnp.stack([level, jnp.log(rough.sigma), jnp.log(gap / self.reach)]), jnp.nan
            )

        return jax.vmap(start)(np.array(_GAPS))


class Weibull3(_WithThreshold):
    """The three-parameter Weibull: S(t) = exp(-((t - threshold) / scale)^shape), with shape = 1 / sigma.

    The likelihood of exact times is unbounded where the threshold meets the first failure, so the MLE is the local
    maximum below that. With a shape near 1 or less there is none, and `MaximumSpacing` is the estimator to use.

    >>> round(float(jc.Weibull3().at([np.log(10)], 0.5, threshold=5).logsf(25.0)), 9)  # -(20 / 10)^2
    -4.0
    """

    threshold_kind = "smooth"
    limits = (
        Limit("sigma", 1, 100, _AT_FIRST_FAILURE),
        Limit("sigma", 1e-2, 1e-4, "as the threshold falls, towards the smallest extreme value family"),
    )

    @property
    def free_sigma(self) -> bool:
        return True

    def distribution(self, coef: Array, sigma: Scalar | None, x: Array | None, **shapes: Array) -> Shifted:
        assert sigma is not None
        return _UnitWeibull(sigma).shifted(shapes["threshold"], jnp.exp(coef[0]))

    def with_sigma_covariates(self, names: tuple[str, ...]) -> Model:
        raise ValueError("Weibull3 takes no covariates: leave x_sigma out")

    def coordinates(self, x: Array | None, count: Array, robust: bool) -> Coordinates:
        return _WeibullCoordinates(self, 1)

    def special_cases(self) -> Sequence[Model]:
        return Weibull(), Exponential2(), SmallestEV()

    def doubts(self, law: Law, seen: Observed, count: Array) -> Doubts:
        exact = jnp.sum(count * seen.event) > 0
        return Doubts(irregular=exact & (jnp.asarray(law.sigma) >= 1 / 2), local=exact)


@pytree
class _ExponentialCoordinates(Coordinates):
    """The parameters themselves. The likelihood has a corner wherever the threshold passes a unit's time."""

    corners: Scalar = np.nan

    guided = True

    def scaled_to(self, seen: Observed, count: Array, robust: bool) -> Self:
        return replace(self, corners=jnp.where(count > 0, seen.ends()[0], -jnp.inf))

    def coef(self, working: Array) -> Array:
        return working[:1]

    def shapes(self, working: Array) -> dict[str, Array]:
        return {"threshold": working[1]}

    def step_sizes(self, working: Array) -> Array:
        return jnp.stack([1.0, jnp.exp(working[0])])

    def bounds_for(self, seen: Observed, weight: Array) -> tuple[Array, Array]:
        return jnp.full(2, -jnp.inf), jnp.stack([jnp.inf, _first_failure(seen, weight)])

    def starts_for(self, seen: Observed, x: Array | None, weight: Array) -> Array:
        first, (lower, upper) = _first_failure(seen, weight), seen.ends()
        spent = jnp.sum(weight * jnp.where(weight > 0, jnp.maximum(middles(seen) - first, 0), 0))
        scale = spent / jnp.sum(weight * seen.ended)
        # An interval that ends at the threshold would have no mass.
        room = smallest(jnp.where((weight > 0) & (lower < upper), upper, jnp.inf)) - scale / jnp.sum(
            weight * seen.ended
        )
        spread_out = jnp.any((weight > 0) & (lower > first))
        return jnp.where(spread_out, jnp.stack([jnp.log(scale), jnp.minimum(first, room)]), jnp.nan)[None]

    def _nearest(self, working: Array) -> Array:
        return jnp.asarray(self.corners)[jnp.argmin(jnp.abs(self.corners - working[1]))]

    def corner_near(self, working: Array) -> tuple[Array, Array]:
        near = jnp.abs((corner := self._nearest(working)) - working[1]) < _NEAR_CORNER * jnp.exp(working[0])
        lower, upper = (jnp.stack([end, jnp.where(near, corner, jnp.nan)]) for end in (-jnp.inf, jnp.inf))
        return lower, upper

    def held(self, working: Array) -> Array:
        return jnp.stack([lax.stop_gradient(working[0]), self._nearest(working)])

    def free(self, working: Array, x: Array | None) -> Array:
        return jnp.stack([True, self._nearest(working) != working[1]])


class Exponential2(_WithThreshold):
    """The two-parameter exponential: S(t) = exp(-(t - threshold) / scale).

    With exact times the MLE of the threshold is the first failure. That is always too late, and the standard errors
    treat it as known. `MaximumSpacing` has no such bias.

    >>> round(float(jc.fit(jc.Exponential2(), jc.Sample([5, 6, 10])).params["scale"]), 9)  # the mean excess over 5
    2.0
    """

    threshold_kind = "jump"

    def distribution(self, coef: Array, sigma: Scalar | None, x: Array | None, **shapes: Array) -> Distribution:
        return UnitExponential().shifted(shapes["threshold"], jnp.exp(coef[0]))

    def coordinates(self, x: Array | None, count: Array, robust: bool) -> Coordinates:
        return _ExponentialCoordinates(self, 1)

    def special_cases(self) -> Sequence[Model]:
        return (Exponential(),)

    def doubts(self, law: Law, seen: Observed, count: Array) -> Doubts:
        assert law.shapes is not None
        held = jnp.any((count > 0) & (seen.ends()[0] == law.shapes["threshold"]))
        return Doubts(boundary=held, irregular=~held & (jnp.sum(count * seen.event) > 0))
