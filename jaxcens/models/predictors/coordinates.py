"""The working parameters of a model with fixed parameters, or with covariates on more than its location."""

import itertools
from collections.abc import Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...numerics.linalg import gram, positive_inverse
from ...numerics.pytree import pytree, replace, static
from ...numerics.types import Array, Flag, Scalar
from ..coordinates import COLLINEAR, Coordinates, LinkCoordinates
from ..distribution import Distribution
from ..likelihood import Observed
from ..model import Model
from .kinds import Covariates, Fixed, Predictor
from .links import Linear, Scaling
from .parameters import LOCATION

_WIDENINGS = np.array([0.0, 1.0, 2.0, 4.0, 8.0])
"""Logarithms of factors on a start's spread. A fixed value may leave units far in a tail, or outside the support."""
_FURTHEST = 40.0
"""Takes the place of an infinite working value, which a parameter has when it is fixed on its bound."""


@pytree
class PredictedCoordinates(Coordinates):
    """Those of the plain family without the fixed ones, and then the slopes.

    A parameter with covariates keeps its working value, which is now that at the centre of the covariates. So the
    family's own starts and scaling carry over, with all slopes at zero.
    """

    base: Coordinates
    fixed: tuple[Fixed, ...]
    varying: tuple[Covariates, ...]
    scalings: tuple[Scaling, ...]
    base_labels: tuple[str, ...] = static()
    """The names of the entries of the base's theta that follow the coefficients of a link."""
    labels: tuple[str, ...] = static()
    """The same for the model's theta."""
    fill: Array | None = None
    """The base's working parameters, of which only the fixed ones are used."""
    slope_units: tuple[Array, ...] = ()
    """For each varying parameter, how far a working step of 1 moves it on its free scale."""

    @staticmethod
    def of(
        model: Model,
        base: Coordinates,
        predictors: Sequence[Predictor],
        labels: Sequence[Sequence[str]],
        x: Array | None,
        count: Array,
        robust: bool,
    ) -> "PredictedCoordinates":
        fixed = tuple(one for one in predictors if isinstance(one, Fixed))
        varying = tuple(one for one in predictors if isinstance(one, Covariates))
        x, count = lax.stop_gradient((x, count))
        reference = Linear().robust_reference if robust else Linear().reference
        for one in varying:
            base = base.with_covariates_on(one.slot)
        scalings = tuple(reference(one.features(x), count) for one in varying)
        plain, own = map(tuple, labels)
        return PredictedCoordinates(model, model.n_coef(x), base, fixed, varying, scalings, plain, own)

    @property
    def guided(self) -> bool:
        return self.base.guided or isinstance(self.base, LinkCoordinates)

    def _place(self, slot: str) -> int:
        """Where a slot stands among the base's parameters."""
        return 0 if slot == LOCATION else self.base.size - len(self.base_labels) + self.base_labels.index(slot)

    @property
    def _kept(self) -> np.ndarray:
        return np.delete(np.arange(self.base.size), np.array([self._place(one.slot) for one in self.fixed], int))

    def _is_logged(self, slot: str) -> bool:
        return slot != LOCATION and bool(self.base.model.layout.is_logged(self.base.size)[self._place(slot)])

    def _entry(self, slot: str, value: Scalar) -> Array:
        """The entry of the base's theta for a value of a slot."""
        return jnp.log(value) if self._is_logged(slot) else jnp.asarray(value, float)

    def _free_value(self, one: Covariates, theta: Array) -> Scalar:
        """A parameter on its free scale, from the base's theta."""
        entry, parameter = theta[self._place(one.slot)], one.parameter
        if self._is_logged(one.slot) and parameter.upper == np.inf and parameter.lower <= 0:
            return -entry if parameter.inverse else entry
        return parameter.to_free(parameter.from_slot(jnp.exp(entry) if self._is_logged(one.slot) else entry))

    def _of_base(self, working: Array) -> Array:
        own = working[: len(self._kept)]
        return jnp.asarray(self.fill).at[self._kept].set(own) if self.fixed else own

    def _from_base(self, values: Array, for_slopes: Scalar | bool) -> Array:
        """Values for the base's working parameters along the last axis, as values for these."""
        slopes = jnp.full((*values.shape[:-1], self.size - len(self._kept)), for_slopes, values.dtype)
        return jnp.concatenate([values[..., self._kept], slopes], -1)

    def _slopes(self, working: Array) -> list[Array]:
        edges = itertools.accumulate((len(one.columns) for one in self.varying), initial=len(self._kept))
        return [working[start:stop] for start, stop in itertools.pairwise(edges)]

    def _with_fixed_values(self, theta: Array) -> Array:
        for one in self.fixed:
            theta = jnp.asarray(theta).at[self._place(one.slot)].set(self._entry(one.slot, one.slot_value({}, None)))
        return theta

    def scaled_to(self, seen: Observed, count: Array, robust: bool) -> Self:
        scaled = replace(self, base=self.base.scaled_to(seen, count, robust))
        base, origin = scaled.base, jnp.zeros(self.base.size)

        def unit(one: Covariates) -> Array:
            step = np.eye(base.size)[self._place(one.slot)]
            return jnp.abs(jax.jvp(lambda at: scaled._free_value(one, base.to_theta(at)), (origin,), (step,))[1])

        fill = None
        if self.fixed:
            fill = base.from_theta(self._with_fixed_values(base.to_theta(origin)))
            fill = jnp.nan_to_num(fill, posinf=_FURTHEST, neginf=-_FURTHEST)
        return replace(scaled, **lax.stop_gradient({"fill": fill, "slope_units": tuple(map(unit, self.varying))}))

    def to_theta(self, working: Array) -> Array:
        theta = self.base.to_theta(self._of_base(working))
        entries = {label: theta[self._place(label)] for label in self.base_labels}
        for one, scaling, unit, slopes in zip(self.varying, self.scalings, self.slope_units, self._slopes(working)):
            linear = Linear().from_working(jnp.append(self._free_value(one, theta), unit * slopes), scaling)
            entries |= zip(one.labels, linear)
        return jnp.concatenate([theta[: self.size - len(self.labels)], *(entries[k][None] for k in self.labels)])

    def from_theta(self, theta: Array) -> Array:
        of_link, slopes = self.size - len(self.labels), []
        entries = dict(zip(self.labels, theta[of_link:]))
        for one, scaling, unit in zip(self.varying, self.scalings, self.slope_units):
            linear = Linear().to_working(jnp.stack([entries[label] for label in one.labels]), scaling)
            entries[one.slot] = self._entry(one.slot, one.parameter.to_slot(one.parameter.from_free(linear[0])))
            slopes.append(linear[1:] / unit)
        first = theta[:of_link] if of_link else jnp.zeros(self.base.size - len(self.base_labels))
        whole = jnp.append(first, jnp.array([entries.get(label, 0.0) for label in self.base_labels]))
        return jnp.concatenate([self.base.from_theta(self._with_fixed_values(whole))[self._kept], *slopes])

    def distribution(self, working: Array, x: Array | None) -> Distribution:
        return self.model.law(self.to_theta(working)).distribution(x)

    def bounds(self) -> tuple[Array, Array]:
        lower, upper = self.base.bounds()
        return self._from_base(lower, -np.inf), self._from_base(upper, np.inf)

    def step_sizes(self, working: Array) -> Array:
        return self._from_base(self.base.step_sizes(self._of_base(working)), 1.0)

    def time_shift(self) -> np.ndarray:
        return np.append(self.base.time_shift()[self._kept], np.zeros(self.size - len(self._kept)))

    def starts(self, y: Array, x: Array | None, weight: Array) -> Array:
        return self._from_base(self.base.starts(y, self.model.without_sigma_columns(x), weight), 0.0)

    def starts_for(self, seen: Observed, x: Array | None, weight: Array) -> Array:
        starts = self.base.starts_for(seen, self.model.without_sigma_columns(x), weight)
        if not self.fixed:
            return self._from_base(starts, 0.0)
        # Where the plain family has no estimate, as for tied failures, one may exist now that a value is known.
        starts = self._from_base(jnp.where(jnp.isfinite(starts), starts, self._fallback(seen, x, weight)), 0.0)
        if not (wider := self.base.widening()[self._kept]).any():
            return starts
        wider = np.append(wider, np.zeros(self.size - len(wider)))

        def loglik(working: Array) -> Array:
            value = weight @ jnp.where(weight > 0, seen.loglik(self.distribution(working, x)), 0)
            return jnp.where(jnp.isnan(value), -jnp.inf, value)

        tried = starts[:, None] + _WIDENINGS[:, None] * wider
        heights = jax.vmap(loglik)(tried.reshape(-1, self.size)).reshape(tried.shape[:2])
        return starts + jnp.asarray(_WIDENINGS)[jnp.argmax(heights, 1), None] * wider

    def _fallback(self, seen: Observed, x: Array | None, weight: Array) -> Array:
        """A start that needs no spread in the sample."""
        return self.base.time_shift() * jnp.average(jnp.where(weight > 0, seen.y, 0), weights=weight)

    def free(self, working: Array, x: Array | None) -> Array | None:
        free = self.base.free(self._of_base(working), self.model.without_sigma_columns(x))
        return None if free is None else self._from_base(free, True)

    def is_singular(self, starts: Array, x: Array | None, weight: Array) -> Flag:
        singular = self.base.is_singular(jax.vmap(self._of_base)(starts), self.model.without_sigma_columns(x), weight)
        for one, scaling in zip(self.varying, self.scalings):
            design = Linear().design(one.features(x), scaling, len(weight))
            singular |= positive_inverse(gram(weight, design))[1] < COLLINEAR
        return singular

    def safe_covariates(self, y: Array, x: Array, count: Array) -> Array:
        return jnp.where(count[:, None] > 0, x, x[jnp.argmax(count)])

    @property
    def has_labels(self) -> bool:
        return self.base.has_labels and not self.fixed

    def canonical(self, working: Array) -> Array:
        """When two components change places, the slopes of their weight change sign."""
        if not self.has_labels:
            return working
        own = self._of_base(working)
        signs = jnp.diag(jax.jacfwd(self.base.canonical)(lax.stop_gradient(own)))
        slopes = (signs[self._place(one.slot)] * slopes for one, slopes in zip(self.varying, self._slopes(working)))
        return jnp.concatenate([self.base.canonical(own), *slopes])
