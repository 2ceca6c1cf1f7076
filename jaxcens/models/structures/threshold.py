"""A threshold: an unknown time before which no unit fails."""

from collections.abc import Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...notes import estimators
from ...numerics import special
from ...numerics.limits import TINY
from ...numerics.pytree import assign, pytree, replace, static
from ...numerics.selection import order_statistic, smallest
from ...numerics.types import Array, Scalar
from ..coordinates import Coordinates
from ..distribution import Distribution
from ..families import Exponential, Normal, SmallestEV, Weibull
from ..layout import Cautions, Limit
from ..likelihood import Observed
from ..model import Law, Model
from ..predictors.kinds import Covariates, Fixed, Predictor
from ..predictors.parameters import Parameter, shape
from ..predictors.parametric import Parametric, coordinates_of
from ..shapes.started import in_logs_beyond, least_squares_weight
from .composite import PartCoordinates, Wrapper

_GAPS = (0.03, 0.3, 3.0)
"""How far each start's threshold lies before the first failure, in units of the way from there to the median."""
_ROBUST_ANCHOR = 0.25
"""A robust fit may leave early failures below its threshold, but not this share of them."""
_NEAR_CORNER = 1e-4
"""A search that stalls this near a unit's time, as a share of that same way, was bouncing across it."""
_FAR_BELOW = 100.0
"""How far below the units, in log time, the power of the density at the threshold is measured."""

_AT_FIRST_FAILURE = (
    "as the threshold nears the first failure, where it is infinite; use "
    + estimators("MaximumSpacing")
    + ", unless the first failures are tied. Tied times were rounded, so give each as an interval"
)
_NORMAL = Normal(), "the normal"
_WITHOUT_THRESHOLD = {"Weibull": (SmallestEV(), "the smallest extreme value"), "LogNormal": _NORMAL, "Gamma": _NORMAL}
"""The family that each of these tends to as its threshold falls, and its name in words."""


@pytree
class _Delayed(Distribution):
    """The law of threshold + T, from that of log T."""

    base: Distribution
    threshold: Scalar
    is_closed: bool = static()
    """Whether a unit can fail at the threshold itself."""

    def _logs(self, z: Array) -> tuple[Array, Array]:
        """log(z - threshold), with a harmless value before the threshold; and where z lies before it."""
        gap = z - self.threshold
        before = gap < 0 if self.is_closed else gap <= 0
        logs = special.log(jnp.where(gap <= 0, TINY, gap))
        return jnp.where(before, lax.stop_gradient(self.base.interior()), logs), before

    def logsf(self, z: Array) -> Array:
        logs, before = self._logs(z)
        return jnp.where(before, 0, self.base.logsf(logs))

    def logcdf(self, z: Array) -> Array:
        logs, before = self._logs(z)
        return jnp.where(before | (z == self.threshold), -jnp.inf, self.base.logcdf(logs))

    def logpdf(self, z: Array) -> Array:
        logs, before = self._logs(z)
        return jnp.where(before, -jnp.inf, self.base.logpdf(logs) - logs)

    def from_hazard(self, hazard: Array) -> Array:
        return self.threshold + jnp.exp(self.base.from_hazard(hazard))

    def interior(self) -> Array:
        return self.threshold + jnp.exp(self.base.interior())

    def confined(self, z: Array) -> tuple[Array, Array, Array]:
        logs, below, above = self.base.confined(self._logs(z)[0])
        return jnp.where(below | above, self.threshold + jnp.exp(logs), z), below, above

    def knows_its_support(self) -> bool:
        return self.base.knows_its_support()

    def log_never(self) -> Array | None:
        return self.base.log_never()

    def susceptible(self) -> Distribution:
        return replace(self, base=self.base.susceptible())

    def stand_in(self) -> Distribution:
        return replace(self, base=self.base.stand_in())

    def breaks(self) -> list[Array]:
        return [self.threshold + jnp.exp(point) for point in self.base.breaks()]

    def mean(self) -> Array:
        return self.threshold + self.base.exp_moment(jnp.ones(()))


def _first_failure(seen: Observed, weight: Array) -> Array:
    """The time by which some unit is known to have failed."""
    return smallest(jnp.where(weight > 0, seen.ends()[1], jnp.inf))


@pytree
class _Coordinates(PartCoordinates):
    """The base's working parameters, and then the logarithm of the gap between the threshold and an anchor.

    A change of the threshold would move the whole law. So the base's location is measured from the median failure,
    and in units of the base's own spread, which straightens the ridge of the likelihood.
    """

    anchor: Scalar = 0.0
    """What the threshold stays below: as a rule, the first failure."""
    reach: Scalar = 1.0
    """The distance from there to the median failure."""
    times: Scalar = np.nan
    """Each unit's time, or the lower end of its interval."""
    is_linear: bool = static(default=False)
    """Whether the last parameter is the threshold's own distance below the anchor, which may then be negative."""

    def scaled_to(self, seen: Observed, count: Array, robust: bool) -> Self:
        times = jnp.where(count > 0, seen.ends()[0], -jnp.inf)
        seen, count = lax.stop_gradient((seen, count))
        upper, failures = jnp.where(seen.ended, seen.ends()[1], jnp.inf), count * seen.ended
        anchor = _first_failure(seen, count)
        if robust:
            anchor = order_statistic(upper, failures, _ROBUST_ANCHOR * jnp.sum(failures))
        later = least_squares_weight(seen, count) * (seen.y + (0 if seen.width is None else seen.width) > anchor)
        reach = order_statistic(jnp.where(seen.ended, upper, seen.y), later, jnp.sum(later) / 2) - anchor
        reach = jnp.where((reach > 0) & (reach < jnp.inf), reach, 1.0)
        base = self.parts[0].scaled_to(in_logs_beyond(seen, anchor - _GAPS[1] * reach), count, robust)
        return replace(self, parts=(base,), anchor=anchor, reach=reach, times=times)

    def with_covariates_on(self, slot: str) -> Self:
        return replace(self, is_linear=True)

    def threshold(self, own: Array) -> Array:
        return self.anchor - self.reach * (own if self.is_linear else jnp.exp(own))

    def own_working(self, threshold: Array) -> Array:
        """The inverse of `threshold`."""
        gap = (self.anchor - threshold) / self.reach
        return gap if self.is_linear else jnp.log(gap)

    def _origin_and_units(self, base: Array, own: Array) -> tuple[Scalar, Scalar]:
        """The origin and the units in which the base's working parameters are held. Only its location is rescaled."""
        if self.model.reaches_bounds or not (shift := self.parts[0].time_shift()).any():
            return 0.0, 1.0
        log_median = jnp.log(self.reach) + (0 if self.is_linear else jnp.logaddexp(0, own))
        return shift * log_median, self.parts[0].step_sizes(base)

    def to_theta(self, working: Array) -> Array:
        base, own = working[:-1], working[-1]
        origin, units = self._origin_and_units(base, own)
        return jnp.append(self.parts[0].to_theta(origin + units * base), self.threshold(own))

    def _from_base(self, base: Array, threshold: Array) -> Array:
        own = self.own_working(threshold)
        origin, units = self._origin_and_units(base, own)
        return jnp.append((base - origin) / units, own)

    def from_theta(self, theta: Array) -> Array:
        return self._from_base(self.parts[0].from_theta(theta[:-1]), theta[-1])

    def step_sizes(self, working: Array) -> Array:
        units = self._origin_and_units(working[:-1], working[-1])[1]
        return jnp.append(self.parts[0].step_sizes(working[:-1]) / units, 1.0)

    def time_shift(self) -> np.ndarray:
        return np.zeros(self.size)

    def watched(self, working: Array) -> dict[str, Array]:
        values = super().watched(working)
        return values | {"gap": jnp.min(jnp.abs(self.times - values["threshold"])) / self.reach}

    def _starts_at(self, threshold: Array, seen: Observed, x: Array | None, weight: Array) -> Array:
        starts = self.parts[0].starts_for(in_logs_beyond(seen, threshold), x, weight)
        starts = jax.vmap(self._from_base, (0, None))(starts, threshold)
        spread_out = jnp.any((weight > 0) & (seen.ends()[0] > _first_failure(seen, weight)))
        return jnp.where(spread_out & jnp.isfinite(starts), starts, jnp.nan)

    def starts_for(self, seen: Observed, x: Array | None, weight: Array) -> Array:
        thresholds = jnp.minimum(self.anchor, _first_failure(seen, weight)) - np.array(_GAPS) * self.reach
        return jax.vmap(lambda threshold: self._starts_at(threshold, seen, x, weight))(thresholds).reshape(
            -1, self.size
        )


@pytree
class _JumpCoordinates(_Coordinates):
    """The last one is the threshold itself. The likelihood has a corner wherever that passes a unit's time."""

    def threshold(self, own: Array) -> Array:
        return own

    def own_working(self, threshold: Array) -> Array:
        return threshold

    def _origin_and_units(self, base: Array, own: Array) -> tuple[Scalar, Scalar]:
        return 0.0, 1.0

    def step_sizes(self, working: Array) -> Array:
        return jnp.append(self.parts[0].step_sizes(working[:-1]), self.reach)

    def bounds_for(self, seen: Observed, weight: Array) -> tuple[Array, Array]:
        lower, upper = self.bounds()
        return lower, jnp.append(upper[:-1], _first_failure(seen, weight))

    def starts_for(self, seen: Observed, x: Array | None, weight: Array) -> Array:
        lower, upper = seen.ends()
        # An interval that ends at the threshold would have no mass.
        first_end = smallest(jnp.where((weight > 0) & (lower < upper), upper, jnp.inf))
        threshold = jnp.minimum(_first_failure(seen, weight), first_end - self.reach / jnp.sum(weight * seen.ended))
        return self._starts_at(threshold, seen, x, weight)

    def _nearest(self, working: Array) -> Array:
        return jnp.asarray(self.times)[jnp.argmin(jnp.abs(self.times - working[-1]))]

    def corner_near(self, working: Array) -> tuple[Array, Array]:
        near = jnp.abs((corner := self._nearest(working)) - working[-1]) < _NEAR_CORNER * self.reach
        lower, upper = (jnp.append(ends[:-1], jnp.where(near, corner, jnp.nan)) for ends in self.bounds())
        return lower, upper

    def held(self, working: Array) -> Array:
        return jnp.append(lax.stop_gradient(working[:-1]), self._nearest(working))

    def free(self, working: Array, x: Array | None) -> Array:
        free = self.parts[0].free(working[:-1], x)
        return jnp.append(
            jnp.ones(self.size - 1, bool) if free is None else free, self._nearest(working) != working[-1]
        )


class Threshold(Wrapper):
    """A family under which no unit fails before an unknown time: T - threshold follows the base.

    The likelihood of exact times is unbounded where the threshold meets the first failure, so the MLE is the local
    maximum below that. There may be none, as for a Weibull shape near 1 or less, and `MaximumSpacing` is then the
    estimator to use. If the density jumps at the threshold, as the exponential's does, the MLE is the first failure.

    Args:
        base: any model of positive times. Covariates act on it, unless `given(threshold=...)` gives the threshold some.

    >>> round(float(jc.Threshold(jc.LogNormal()).of(mu=0, sigma=1, threshold=5).quantile(0.5)), 9)
    6.0
    """

    jumps = False
    """Whether the density jumps at the threshold."""

    def __init__(self, base: Model) -> None:
        super().__init__(base)
        if not base.log_time or base.n_profiles:
            raise ValueError(f"Threshold needs a family of positive times under a constant stress, and not {base.name}")
        assign(self, jumps=_jumps(base))

    def changed(self, **fields: object) -> Parametric:
        """`Weibull3` and `Exponential2` name the plain families, so any change to them gives a `Threshold`."""
        model = assign(object.__new__(Threshold), **vars(self) | fields)
        return replace(model, jumps=_jumps(model.base) if "base" in fields else self.jumps)

    def bound_to(self, names: Sequence[str]) -> Parametric:
        """Under a trace a known sigma cannot be read, so what is known of the jump is kept."""
        return replace(super().bound_to(names), jumps=self.jumps)

    def with_predictor(self, predictor: Predictor) -> Parametric:
        if self.jumps and isinstance(predictor, Covariates) and predictor.terms:
            raise ValueError(f"the density of {self.name} jumps at the threshold, which then cannot have covariates")
        return super().with_predictor(predictor)

    @property
    def table(self) -> Sequence[Parameter]:
        return (shape("threshold", "nothing fails before this time"),)

    @property
    def log_time(self) -> bool:  # type: ignore[override]
        return False

    def least_time(self) -> Scalar | None:
        return predictor.value if isinstance(predictor := self.predictor("threshold"), Fixed) else None

    @property
    def threshold_kind(self) -> str | None:  # type: ignore[override]
        return None if self.least_time() is not None else "jump" if self.jumps else "smooth"

    @property
    def has_spikes(self) -> bool:  # type: ignore[override]
        return self.threshold_kind is not None or self.base.has_spikes

    @property
    def limits(self) -> Sequence[Limit]:  # type: ignore[override]
        if self.threshold_kind != "smooth":
            return self.base.limits
        limit = _WITHOUT_THRESHOLD.get(self.base.family_name)
        falling = "as the threshold falls" + (f", towards {limit[1]} family" if limit else " without end")
        return Limit("gap", 1e-6, 1e-12, _AT_FIRST_FAILURE), Limit("gap", 1e2, 1e4, falling), *self.base.limits

    def n_coef(self, x: Array | None) -> int:
        return self.base.n_coef(x)

    def family_distribution(self, coef: Array, sigma: Scalar | None, x: Array | None, **shapes: Array) -> Distribution:
        return _Delayed(self.base_law(coef, sigma, shapes).distribution(x), shapes["threshold"], self.jumps)

    def family_coordinates(self, x: Array | None, count: Array, robust: bool) -> Coordinates:
        base = coordinates_of(self.base, x, count, robust)
        return (_JumpCoordinates if self.jumps else _Coordinates)(self, base.n_coef, (base,))

    def contains(self, other: Model) -> bool:
        limit = _WITHOUT_THRESHOLD.get(self.base.family_name) if self.threshold_kind == "smooth" else None
        return super().contains(other) or (limit is not None and limit[0].contains(other))

    def cautions(self, law: Law, seen: Observed, x: Array | None, count: Array) -> Cautions | None:
        exact, threshold = count * seen.event, self.slot_values(law, x)["threshold"]
        if self.threshold_kind is None:
            return super().cautions(law, seen, x, count)
        if self.jumps:
            held = jnp.any((count > 0) & (seen.ends()[0] == threshold))
            return Cautions(boundary=held, irregular=~held & (jnp.sum(exact) > 0))
        # Near the threshold F rises as a power of the gap. Up to a power of 2, the estimates are not normal.
        base, far = self.parts(law)[0].distribution(x), jnp.log(jnp.max(seen.y - threshold)) - _FAR_BELOW
        power = base.logpdf(far + 1) - base.logpdf(far)
        return Cautions(irregular=jnp.sum(exact * (power <= 2)) > 0, local=jnp.sum(exact) > 0)


def _jumps(base: Model) -> bool:
    """Whether a model's density is finite and above zero at time 0."""
    return base.is_exponential or base.jumps_at_origin


class _Spelling(Threshold):
    """A `Threshold` of one family, under the name that it has in the literature."""

    @property
    def name(self) -> str:
        return type(self).__name__

    @property
    def family_name(self) -> str:
        return self.name

    def constructor_call(self) -> str:
        return f"{self.name}()"


class Weibull3(_Spelling):
    """The three-parameter Weibull, `Threshold(Weibull())`: S(t) = exp(-((t - threshold) / scale)^shape).

    >>> round(float(jc.Weibull3().of(scale=10, shape=2, threshold=5).logsf(25.0)), 9)  # -(20 / 10)^2
    -4.0
    """

    def __init__(self) -> None:
        super().__init__(Weibull())


class Exponential2(_Spelling):
    """The two-parameter exponential, `Threshold(Exponential())`: S(t) = exp(-(t - threshold) / scale).

    With exact times the MLE of the threshold is the first failure. That is always too late, and the standard errors
    treat it as known. `MaximumSpacing` has no such bias.

    >>> round(float(jc.fit(jc.Exponential2(), jc.Sample([5, 6, 10])).params["scale"]), 9)  # the mean excess over 5
    2.0
    """

    def __init__(self) -> None:
        super().__init__(Exponential())

    @property
    def fixed_sigma(self) -> None:
        return None

    def params(self, coef: Array, sigma: Scalar | None, names: Sequence[str], **shapes: Array) -> dict[str, Scalar]:
        return {name: value for name, value in super().params(coef, sigma, names, **shapes).items() if name != "rate"}
