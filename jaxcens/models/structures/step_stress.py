"""Step-stress tests, under Nelson's (1980) model of cumulative exposure."""

from collections.abc import Mapping, Sequence
from typing import NoReturn

import jax.numpy as jnp
import numpy as np
from jax import lax

from ...numerics import special
from ...numerics.checks import as_floats, namespace, reject_rows
from ...numerics.pytree import assign, is_traced, pytree
from ...numerics.types import Array, ArrayLike, Flag, PyTree, Scalar
from ..coordinates import Coordinates
from ..distribution import Distribution
from ..law import as_rows
from ..likelihood import Observed
from ..linked import LinkedModel
from ..model import Model
from ..predictors.parametric import coordinates_of
from .composite import PartCoordinates, Wrapper

_NOTHING = -1e4
"""The logarithm of time 0 and of no exposure. Its exponential is zero, but it has a derivative."""
_NEVER = 1e300
"""The start of the steps that pad a short profile."""
_AT_THE_CHANGE = 1e-13
"""A margin in log time. A failure at a change belongs to the step that ends there, however its log was rounded."""
_CONSTANT = -1.0
"""Takes the place of a profile's number, for a unit whose row holds its one stress."""


@pytree
class _Exposed(Distribution):
    """Each array has the shape of the rows, and then an axis of steps."""

    base: Distribution
    """The law of log exposure at failure."""
    log_start: Array
    log_life: Array
    log_before: Array
    """The logarithm of the exposure at the start of the step."""

    def _in_step(self, passed: Array) -> list[Array]:
        step = jnp.sum(passed[..., 1:], -1, keepdims=True) == np.arange(passed.shape[-1])
        return [jnp.sum(jnp.where(step, part, 0), -1) for part in (self.log_start, self.log_life, self.log_before)]

    def _exposure(self, z: Array) -> tuple[Array, Array]:
        """The logarithm of the exposure at z, and the logarithm of that one's derivative by z."""
        start, life, before = self._in_step(z[..., None] > self.log_start + _AT_THE_CHANGE)
        exposure = jnp.logaddexp(before, z + special.log1mexp(start - z) - life)
        return exposure, z - life - exposure

    def logsf(self, z: Array) -> Array:
        return self.base.logsf(self._exposure(z)[0])

    def logcdf(self, z: Array) -> Array:
        return self.base.logcdf(self._exposure(z)[0])

    def logpdf(self, z: Array) -> Array:
        exposure, slope = self._exposure(z)
        return self.base.logpdf(exposure) + slope

    def from_hazard(self, hazard: Array) -> Array:
        exposure = self.base.from_hazard(hazard)
        start, life, before = self._in_step(exposure[..., None] > self.log_before)
        time = jnp.logaddexp(start, life + exposure + special.log1mexp(before - exposure))
        return jnp.where(jnp.isinf(exposure), exposure, time)

    def confined(self, z: Array) -> tuple[Array, Array, Array]:
        return z, jnp.array(False), jnp.array(False)

    def breaks(self) -> list[Array]:
        return [self.log_start[..., k] for k in range(1, self.log_start.shape[-1])]


@pytree
class _Coordinates(PartCoordinates):
    model: "StepStress"

    def covariates_of_parts(self, x: Array | None) -> Array:
        return self.model.all_stresses

    def to_theta(self, working: Array) -> Array:
        return self.parts[0].to_theta(working)

    def from_theta(self, theta: Array) -> Array:
        return self.parts[0].from_theta(theta)

    def starts_for(self, seen: Observed, x: Array | None, weight: Array) -> Array:
        """The stress has no effect at the start. It is as if two typical failures had been seen at each step."""
        stresses, y = self.model.all_stresses, jnp.where(weight > 0, seen.y, 0)
        mean = jnp.average(y, weights=weight)
        spread = jnp.maximum(jnp.sqrt(jnp.average((y - mean) ** 2, weights=weight)), 0.3)
        y, true = jnp.repeat(mean + spread * np.array([-1, 1]), len(stresses)), np.ones(2 * len(stresses), bool)
        return self.parts[0].starts_for(Observed.exact(y, true), jnp.tile(stresses, (2, 1)), 1.0 * true)

    def is_singular(self, starts: Array, x: Array | None, weight: Array) -> Flag:
        profiles, steps = self.model.starts.shape
        used = jnp.ones(profiles) if x is None else weight @ (x[:, :1] == np.arange(profiles))
        return super().is_singular(starts, x, jnp.repeat(used, steps))


@pytree
class StepStress(Wrapper):
    """A test whose stress changes in steps. A unit uses up its life at the rate of the stress that it is under.

    Its exposure is the sum, over the steps so far, of the time spent there over exp(location). It fails when the
    logarithm of that reaches sigma Z. The sample's `profile` says which profile each unit followed, unless there is
    only one. The law takes either `profile=`, or x for a constant stress such as that of normal use.

    Args:
        base: the model under a constant stress, with its link.
        profiles: for each, a pair (starts, stresses). The starts rise from 0, and the last step has no end. With
            several stresses, each step has a row of them.

    >>> model = jc.StepStress(jc.Exponential(jc.InversePower()), profiles=[([0, 10], [1, 2])])
    >>> law = model.of(intercept=np.log(100), exponent=1)  # the mean life is 100 / stress
    >>> round(law.logsf(15.0).item(), 9), round(law.logsf(15.0, x=1).item(), 9)  # -(10 / 100 + 5 / 50), and -15 / 100
    (-0.2, -0.15)
    """

    base: LinkedModel
    starts: Array
    """When each step begins, in an array of shape (profiles, steps)."""
    stresses: Array

    def __init__(self, base: LinkedModel, profiles: Sequence[tuple[ArrayLike, ArrayLike]]) -> None:
        if not (isinstance(base, LinkedModel) and base.log_time and base.accelerates) or base.further_columns:
            raise ValueError(f"StepStress needs a model whose link scales time, such as jc.Weibull(link); got {base!r}")
        if base.column_names is not None:
            self.only_named_columns()
        if not len(profiles) or not all(isinstance(one, Sequence) and len(one) == 2 for one in profiles):
            raise ValueError("profiles must be a list of pairs (starts, stresses), such as [([0, 50], [10, 15])]")
        checked = [_checked_profile(*one, base.floors().get(0)) for one in profiles]
        if len({stresses.shape[1] for _, stresses in checked}) > 1:
            raise ValueError("every profile needs the same number of stresses in a step")
        steps, xp = max(len(starts) for starts, _ in checked), namespace(checked)
        starts = [xp.pad(starts, (0, steps - len(starts)), constant_values=_NEVER) for starts, _ in checked]
        stresses = [xp.pad(stresses, [(0, steps - len(stresses)), (0, 0)], "edge") for _, stresses in checked]
        assign(self, base=base, starts=xp.stack(starts), stresses=xp.stack(stresses)).coef_names(())

    @property
    def profiles(self) -> list[tuple[list[float], list[list[float]]]]:
        """The profiles, as they were given."""
        real = np.asarray(self.starts) < _NEVER
        return [
            (t[own].tolist(), s[own].tolist())
            for t, s, own in zip(np.asarray(self.starts), np.asarray(self.stresses), real)
        ]

    @property
    def all_stresses(self) -> Array:
        return self.stresses.reshape(-1, self.stresses.shape[-1])

    @property
    def further_columns(self) -> dict[str, int]:
        return {"profile": 1 + self.stresses.shape[-1]}

    @property
    def n_profiles(self) -> int:  # type: ignore[override]
        return len(self.starts)

    def coef_names(self, columns: Sequence[str]) -> tuple[str, ...]:
        if columns:
            raise ValueError(
                "StepStress takes its stresses from the profiles: leave x out, and give each unit's profile"
            )
        width = self.stresses.shape[-1]
        return self.base.coef_names(["stress"] if width == 1 else [f"stress{k + 1}" for k in range(width)])

    def family_columns(self, coefficients: int) -> int:
        return 0

    def floors(self) -> dict[int, float]:
        return {}

    def only_named_columns(self) -> NoReturn:
        raise ValueError("StepStress takes its stresses from the profiles, so given() has no columns to choose")

    def with_sigma_covariates(self, names: Sequence[str]) -> Model:
        return Model.with_sigma_covariates(self, names)

    def no_estimate(self) -> str:
        return "the failures are too few, or all lie at one stress, which does not show what the stress does"

    def with_offset(self) -> Model:
        raise ValueError("StepStress takes no offset: leave it out")

    def join_covariates(self, x: Array | None, given: Mapping[str, Array]) -> Array | None:
        """A row is the number of the profile, and then the stresses if they are constant."""
        if given.keys() - {"profile"} or (given and x is not None) or (not given and x is None and self.n_profiles > 1):
            raise ValueError(f"give either profile, from 0 to {self.n_profiles - 1}, or x for a constant stress")
        xp, width = namespace(x, given), self.stresses.shape[-1]
        if x is not None:
            x = xp.asarray(as_rows(x if width == 1 or x.shape[-1] == width else x[..., 0], width, "x"))
            return xp.concatenate([xp.full((*x.shape[:-1], 1), _CONSTANT), x], -1)
        if not given:
            return None
        if not is_traced(profile := given["profile"]) and profile.ndim < 2:
            reject_rows(~np.isin(profile, np.arange(self.n_profiles)), "profile", "is not one of the model's", profile)
        return xp.concatenate([profile, xp.ones((*profile.shape[:-1], width))], -1)

    def split_covariates(self, x: Array | None) -> dict[str, PyTree]:
        return {"x": None, "profile": None if x is None else x[..., 0]}

    def family_distribution(self, coef: Array, sigma: Scalar | None, x: Array | None, **shapes: Array) -> Distribution:
        starts, lives = jnp.asarray(self.starts), self.base.link(coef, self.stresses)
        spans = jnp.where(starts[:, 1:] < _NEVER, jnp.diff(starts), _NEVER)
        before = jnp.pad(
            lax.cumlogsumexp(jnp.log(spans) - lives[:, :-1], 1), [(0, 0), (1, 0)], constant_values=_NOTHING
        )
        log_start = jnp.pad(jnp.log(starts[:, 1:]), [(0, 0), (1, 0)], constant_values=_NOTHING)
        number = 0 if x is None else jnp.clip(x[..., 0], 0, self.n_profiles - 1).astype(int)
        parts = [part[number] for part in (log_start, lives, before)]
        if x is not None:
            constant, first = x[..., :1] == _CONSTANT, np.arange(starts.shape[1]) == 0
            life = self.base.link(coef, jnp.where(constant, x[..., 1:], self.stresses[0, 0]))[..., None]
            edge = jnp.where(first, _NOTHING, -_NOTHING)
            parts = [jnp.where(constant, own, part) for own, part in zip((edge, life, edge), parts)]
        values = self.base.slot_values(self.base_law(coef, sigma, shapes), None)
        return _Exposed(self.base.distribution_at(jnp.zeros(()), **values), *parts)

    def family_coordinates(self, x: Array | None, count: Array, robust: bool) -> Coordinates:
        base = coordinates_of(self.base, self.all_stresses, jnp.ravel(1.0 * (self.starts < _NEVER)), False)
        return _Coordinates(self, base.n_coef, (base,))


def _checked_profile(starts: ArrayLike, stresses: ArrayLike, floor: float | None) -> tuple[Array, Array]:
    starts, stresses = as_floats(starts, "starts"), as_floats(stresses, "stresses")
    stresses = stresses[:, None] if stresses.ndim == 1 else stresses
    if starts.ndim != 1 or not starts.size or stresses.ndim != 2 or len(stresses) != len(starts):
        raise ValueError(
            f"a profile needs one stress for each start, but has shapes {starts.shape} and {stresses.shape}"
        )
    if not is_traced(starts, stresses):
        if starts[0] != 0 or not np.all(np.diff(starts) > 0) or not starts[-1] < _NEVER:
            raise ValueError(f"the starts of a profile's steps must rise from 0, got {starts.tolist()}")
        reject_rows(~np.isfinite(stresses).all(1), "stresses", "must be finite")
        if floor is not None:
            reject_rows(stresses[:, 0] <= floor, "stresses", f"must be above {floor:g} for the link", stresses[:, 0])
    return starts, stresses
