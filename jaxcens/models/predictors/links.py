"""Links: how the location of g(T) depends on coefficients and covariates."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...notes import Argument
from ...numerics.checks import as_floats, one_of
from ...numerics.compiled.watching import call_users
from ...numerics.linalg import Columns, are_many, as_columns, inverse, matvec, positive_inverse, weighted_crossproducts
from ...numerics.pytree import assign, pytree, register, static
from ...numerics.selection import median_and_spread
from ...numerics.types import Array, ArrayLike, Flag, PyTree, Scalar
from ..layout import Range

LinkFunction = Callable[[Array, Any], Array]
"""A function of the coefficients and of one unit's covariates, which are None if it has none."""

BOLTZMANN = 8.617333262e-5
"""Boltzmann's constant, in electronvolts per kelvin."""

_MOST_INFERRED = 32
"""The most coefficients that are tried, to learn how many a plain function takes."""
_INVERSE_STEPS = 40
"""The Newton steps that invert a user's own map from working coefficients."""
_GENERIC_STARTS = np.array([[1.0], [0.01], [-0.1]])
"""Starts for all coefficients alike: of order one, near zero but off it, and of the other sign."""
_FATIGUE_EXPONENTS = np.array([0.3, 1.0, 3.0, 10.0, 30.0])
"""The likelihood often has several maxima in the exponent, so starts cover its whole plausible range."""
_LEAST_CURVE = 0.01
"""The least factor of the curved term at a start. At zero the exponent would have no effect, and could not move."""
_RIDGE = 1e-12
"""Keeps a start finite where the covariates do not determine it."""


def stand_in_names(x: Array | None) -> list[str]:
    """A name for each column of x, for when the true names are not at hand."""
    return ["x"] * (0 if x is None else x.shape[-1])


def _stress(x: Array | None) -> Array:
    if x is None:
        raise ValueError("this link needs x, with the stress in its first column")
    return x[..., 0]


class Link(ABC):
    """How the location of g(T) depends on the covariates. A subclass needs `__call__` and `names`.

    For a plain function use `CustomLink`, and to transform the covariates subclass `Linear`, which keeps the fast
    solver. The solver works on coefficients of order one, given a `reference` that is taken from the covariates, and
    tries each of the `starts`.

    >>> class Root(jc.Link):
    ...     def __call__(self, coef, x):
    ...         return coef[0] * jnp.sqrt(x[..., 0])
    ...
    ...     def names(self, columns):
    ...         return ("height",)
    >>> float(jc.Normal(Root()).at([3.0], 1.0).mean(4.0))  # 3 sqrt(4)
    6.0
    """

    def __init_subclass__(cls) -> None:
        register(cls)

    @abstractmethod
    def __call__(self, coef: Array, x: Array | None) -> Array:
        """The location of each unit.

        Args:
            coef: of shape (coefficients,). A batch of them is handled for you.
            x: of shape (..., columns), or None without covariates.

        Returns:
            An array of shape (...), or a scalar if all units share it.
        """

    @abstractmethod
    def names(self, columns: Sequence[str]) -> tuple[str, ...]:
        """The name of each coefficient, given those of the covariates. Raise a ValueError if these do not suit."""

    @property
    def as_linear(self) -> "Linear | None":
        """The link itself, if the location is linear in the working coefficients."""
        return None

    def columns(self, coefficients: int) -> int | None:
        """The number of covariates that goes with so many coefficients; None if the link cannot tell."""
        return None

    def floor(self) -> float | None:
        """What the first covariate must exceed, if anything."""
        return None

    def coef_range(self) -> tuple[Scalar, Scalar, Flag]:
        """Bounds that the coefficients may reach, and which coefficients must stay above zero."""
        return Range(-np.inf, np.inf, False)

    def reference(self, x: Array | None, count: Array) -> PyTree:
        """What sets the scale of the working coefficients: by default, the size to expect of each."""
        return jnp.ones(len(self.names(stand_in_names(x))))

    def robust_reference(self, x: Array | None, count: Array) -> PyTree:
        """The same, for an estimator that must bear wild covariates."""
        return self.reference(x, count)

    def from_working(self, working: Array, reference: PyTree) -> Array:
        """The coefficients that working ones stand for."""
        positive = Range(*self.coef_range()).positive
        return reference * jnp.where(positive, jnp.exp(jnp.where(positive, working, 0)), working)

    def to_working(self, coef: Array, reference: PyTree) -> Array:
        """The inverse of `from_working`. If a subclass overrides only that, it is inverted by Newton's method."""
        if type(self).from_working is Link.from_working:
            positive = Range(*self.coef_range()).positive
            return jnp.where(positive, jnp.log(jnp.where(positive, coef / reference, 1)), coef / reference)

        def improved(_: int, working: Array) -> Array:
            slopes = jax.jacfwd(self.from_working)(working, reference)
            step = inverse(slopes) @ (coef - self.from_working(working, reference))
            return working + jnp.clip(step, -1 - jnp.abs(working), 1 + jnp.abs(working))

        return lax.fori_loop(0, _INVERSE_STEPS, improved, jnp.ones(len(coef)))

    def at_working(self, working: Array, reference: PyTree, x: Array | None) -> Array:
        """The locations at working coefficients."""
        return self(self.from_working(working, reference), x)

    def bounds(self, reference: PyTree) -> tuple[Array, Array]:
        """On the working coefficients."""
        lower, upper, positive = self.coef_range()
        lower, upper = (
            jnp.where(positive, jnp.log(jnp.maximum(b / reference, 0)), b / reference) for b in (lower, upper)
        )
        return lower, upper

    def starts(self, y: Array, x: Array | None, weight: Array, reference: PyTree) -> Array:
        """Working coefficients to start from, one set in each row."""
        return jnp.clip(_GENERIC_STARTS / reference, *self.bounds(reference))

    def _need_stress(self, columns: Sequence[str], alone: bool = False) -> None:
        if not columns or (alone and len(columns) > 1):
            wanted = "exactly one column, the stress" if alone else "the stress in its first column"
            lack = f"x with {wanted}; x has {len(columns)}"
            raise ValueError(f"the {type(self).__name__} link needs " + (lack if columns else Argument("x", text=lack)))


class Scaling(NamedTuple):
    """The centre and the scale of each feature of a linear link: tuples for a few features, and arrays for many."""

    centres: Columns
    scales: Columns


@pytree
class Linear(Link):
    """An intercept, then one slope for each column of x: location = coef[0] + coef[1] x1 + coef[2] x2 + ...

    It is the default link. Subclasses transform the first column. All of them give a concave fitting problem.

    >>> jc.Linear()(np.array([1.0, 2.0]), np.array([[0.0], [3.0]])).tolist()  # 1 + 2 x
    [1.0, 7.0]
    """

    def features(self, x: Array | None) -> list[Array]:
        """What each slope multiplies: for x of shape (..., columns), arrays of shape (...)."""
        return [] if x is None else [x[..., k] for k in range(x.shape[-1])]

    def feature_columns(self, x: Array | None) -> Columns:
        """The `features`, as one array along a new first axis if there are many. That keeps a traced program small."""
        if type(self).features is Linear.features and x is not None and are_many(x.shape[-1] + 1):
            return jnp.moveaxis(x, -1, 0)
        features = self.features(x)
        if not isinstance(features, list | tuple) and (x is None or features.shape[1:] != x.shape[:-1]):
            raise ValueError("features must give a list with one array for each slope, such as [x[..., 0] ** 2]")
        return jnp.stack(jnp.broadcast_arrays(*features)) if are_many(len(features) + 1) else tuple(features)

    def offset(self, x: Array | None) -> Scalar:
        """The part of the location that has no coefficient."""
        return 0.0

    def to_linear(self, coef: Array) -> Array:
        """The intercept and the slopes that the coefficients stand for."""
        return coef

    def from_linear(self, slopes: Array) -> Array:
        """The coefficients for an intercept and slopes: the inverse of `to_linear`."""
        return slopes

    def __call__(self, coef: Array, x: Array | None) -> Array:
        slopes = self.to_linear(coef)
        return _linear(slopes, self.feature_columns(x), self.offset(x))

    def names(self, columns: Sequence[str]) -> tuple[str, ...]:
        return ("intercept", *columns)

    def columns(self, coefficients: int) -> int:
        return coefficients - 1

    @property
    def as_linear(self) -> "Linear":
        return self

    def reference(self, x: Array | None, count: Array) -> Scaling:
        def mean_and_spread(feature: Array, count: Array) -> tuple[Array, Array]:
            centre = jnp.sum(count * feature) / jnp.sum(count)
            return centre, jnp.sum(count * jnp.where(count > 0, jnp.abs(feature - centre), 0)) / jnp.sum(count)

        return self._scaling(mean_and_spread, x, count)

    def robust_reference(self, x: Array | None, count: Array) -> Scaling:
        """Centred on the medians, so that a wild covariate costs the others no digits."""
        return self._scaling(median_and_spread, x, count)

    def _scaling(
        self, measure: Callable[[Array, Array], tuple[Array, Array]], x: Array | None, count: Array
    ) -> Scaling:
        def scaling(feature: Array) -> tuple[Array, Array]:
            centre, scale = measure(feature, count)
            return jnp.where(jnp.sum(count) > 0, centre, 0), jnp.where(scale > 0, scale, 1)

        if isinstance(features := self.feature_columns(x), jax.Array):
            return Scaling(*jax.vmap(scaling)(features))
        found = [scaling(feature) for feature in features]
        return Scaling(tuple(centre for centre, _ in found), tuple(scale for _, scale in found))

    def standardised(self, x: Array | None, reference: Scaling) -> Columns:
        """The features, centred and scaled. The working coefficients are theirs, after an intercept."""
        if isinstance(features := self.feature_columns(x), jax.Array):
            centres, scales = (jnp.reshape(jnp.asarray(part), (-1, *[1] * (features.ndim - 1))) for part in reference)
            return (features - centres) / scales
        return tuple((feature - centre) / scale for feature, centre, scale in zip(features, *reference))

    def design(self, x: Array | None, reference: Scaling, rows: int) -> Columns:
        """The columns of the working design matrix: ones, and then the `standardised` features."""
        features, ones = self.standardised(x, reference), jnp.ones(rows)
        return jnp.vstack([ones, features]) if isinstance(features, jax.Array) else as_columns([ones, *features])

    def from_working(self, working: Array, reference: Scaling) -> Array:
        if len(reference.centres):
            slopes = working[1:] / jnp.asarray(reference.scales)
            working = jnp.append(working[0] - jnp.sum(slopes * jnp.asarray(reference.centres)), slopes)
        return self.from_linear(working)

    def to_working(self, coef: Array, reference: Scaling) -> Array:
        linear, centres, scales = self.to_linear(coef), jnp.asarray(reference.centres), jnp.asarray(reference.scales)
        return jnp.append(linear[0] + jnp.sum(linear[1:] * centres), linear[1:] * scales)

    def at_working(self, working: Array, reference: Scaling, x: Array | None) -> Array:
        return _linear(working, self.standardised(x, reference), self.offset(x))

    def bounds(self, reference: Scaling) -> tuple[Array, Array]:
        endless = np.full(1 + len(reference.centres), np.inf)
        return -endless, endless

    def starts(self, y: Array, x: Array | None, weight: Array, reference: Scaling) -> Array:
        """Least squares, with a ridge that is lost in rounding unless the covariates are collinear."""
        design, weight = self.design(x, reference, len(y)), weight / jnp.sum(weight)
        product, square = weighted_crossproducts(
            design, (), [weight * jnp.where(weight > 0, y - self.offset(x), 0)], [weight]
        )
        return matvec(positive_inverse(square + _RIDGE * np.eye(len(product)))[0], product)[None]


def _linear(slopes: Array, features: Columns, offset: Scalar) -> Array:
    """An intercept, which is the first of the slopes, plus an offset and each other slope times its feature."""
    if isinstance(features, jax.Array):
        return slopes[0] + offset + jnp.tensordot(slopes[1:], features, 1, precision=lax.Precision.HIGHEST)
    return sum((slopes[k] * feature for k, feature in enumerate(features, 1)), slopes[0] + offset)


@pytree
class Arrhenius(Linear):
    """The Arrhenius link for temperature: location = coef[0] + coef[1] / (k T).

    T is the absolute temperature, k is Boltzmann's constant, and coef[1] is the activation energy in electronvolts.
    The temperature is the first column of x, and further columns enter linearly. See Meeker and Escobar (1998).

    Args:
        unit: of the temperatures in x, "celsius" or "kelvin".

    >>> cool, hot = jc.Arrhenius("kelvin")(np.array([0.0, 0.5]), np.array([[300.0], [400.0]]))
    >>> round(float(np.exp(cool - hot)))  # the acceleration factor, exp(0.5 / k * (1/300 - 1/400))
    126
    """

    unit: str = static()

    def __post_init__(self) -> None:
        one_of(self.unit, "temperature unit", ("celsius", "kelvin"))

    def floor(self) -> float:
        return -273.15 if self.unit == "celsius" else 0.0

    def features(self, x: Array | None) -> list[Array]:
        temperature, *others = super().features(x)
        return [1 / (BOLTZMANN * (temperature - self.floor())), *others]

    def names(self, columns: Sequence[str]) -> tuple[str, ...]:
        self._need_stress(columns)
        return ("intercept", "activation_energy", *columns[1:])


@pytree
class Eyring(Arrhenius):
    """`Arrhenius` with a rate that also grows as T: location = coef[0] + coef[1] / (k T) - log T.

    T is the absolute temperature, from the first column of x. Further columns enter linearly.

    Args:
        unit: of the temperatures in x, "celsius" or "kelvin".

    >>> cool, hot = jc.Eyring("kelvin")(np.array([0.0, 0.5]), np.array([[300.0], [400.0]]))
    >>> round(float(np.exp(cool - hot)))  # 400/300 times the Arrhenius factor of 126
    168
    """

    def offset(self, x: Array | None) -> Array:
        return -jnp.log(_stress(x) - self.floor())


@pytree
class InversePower(Linear):
    """The inverse power link: location = coef[0] - coef[1] log(stress), so life goes as stress^-coef[1].

    The stress is the first column of x, and must be positive. Further columns enter linearly. See Meeker and
    Escobar (1998).

    >>> law = jc.Exponential(jc.InversePower()).at([np.log(800), 3.0])
    >>> np.round(law.mean([1.0, 2.0]), 6).tolist()  # 800 / stress^3
    [800.0, 100.0]
    """

    def floor(self) -> float:
        return 0.0

    def features(self, x: Array | None) -> list[Array]:
        stress, *others = super().features(x)
        return [-jnp.log(stress), *others]

    def names(self, columns: Sequence[str]) -> tuple[str, ...]:
        self._need_stress(columns)
        return ("intercept", "exponent", *columns[1:])


@pytree
class ProportionalRate(Linear):
    """A failure rate of coef[0] * stress: location = -log(coef[0] * stress).

    The stress is the only column of x, and must be positive. See Müller, Szugat, Celik and Clarke (2015), section 3.1.

    >>> law = jc.Exponential(jc.ProportionalRate()).at([0.01])
    >>> np.round(law.mean([1.0, 2.0]), 6).tolist()  # 1 / (0.01 stress)
    [100.0, 50.0]
    """

    def floor(self) -> float:
        return 0.0

    def features(self, x: Array | None) -> list[Array]:
        return []

    def offset(self, x: Array | None) -> Array:
        return -jnp.log(_stress(x))

    def coef_range(self) -> Range:
        return Range(-np.inf, np.inf, True)

    def to_linear(self, coef: Array) -> Array:
        return -jnp.log(coef)

    def from_linear(self, slopes: Array) -> Array:
        return jnp.exp(-slopes)

    def names(self, columns: Sequence[str]) -> tuple[str, ...]:
        self._need_stress(columns, alone=True)
        return ("rate_per_stress",)

    def columns(self, coefficients: int) -> int:
        return 1


@pytree
class Fatigue(Link):
    """A curved link for fatigue tests: location = c0 - c1 s + c2 s^-c3, with every c >= 0.

    The stress s is the only column of x, and must be positive. See Müller, Szugat, Celik and Clarke (2015), eq. 23.

    >>> round(float(jc.Fatigue()(np.array([10.0, 1.0, 8.0, 2.0]), np.array([2.0]))), 9)  # 10 - 2 + 8 / 2^2
    10.0
    """

    def __call__(self, coef: Array, x: Array | None) -> Array:
        stress = _stress(x)
        return coef[0] - coef[1] * stress + coef[2] * jnp.exp(-coef[3] * jnp.log(stress))

    def names(self, columns: Sequence[str]) -> tuple[str, ...]:
        self._need_stress(columns, alone=True)
        return ("intercept", "slope", "curve", "exponent")

    def columns(self, coefficients: int) -> int:
        return 1

    def floor(self) -> float:
        return 0.0

    def coef_range(self) -> Range:
        return Range(0.0, np.inf, False)

    def reference(self, x: Array | None, count: Array) -> Array:
        # Against the lowest stress, the curved term stays bounded whatever the exponent.
        return jnp.min(jnp.where(count > 0, _stress(x), jnp.inf))

    def from_working(self, working: Array, reference: Array) -> Array:
        return working * jnp.stack([1.0, 1 / reference, reference ** working[3], 1.0])

    def to_working(self, coef: Array, reference: Array) -> Array:
        return coef * jnp.stack([1.0, reference, reference ** -coef[3], 1.0])

    def at_working(self, working: Array, reference: Array, x: Array | None) -> Array:
        return self(working, _stress(x)[..., None] / reference)

    def bounds(self, reference: Array) -> tuple[Array, Array]:
        return jnp.zeros(4), jnp.full(4, jnp.inf)

    def starts(self, y: Array, x: Array | None, weight: Array, reference: Array) -> Array:
        def start(exponent: Array) -> Array:
            shape = (_stress(x) / reference) ** -exponent
            centred = shape - jnp.average(shape, weights=weight)
            curve = jnp.sum(weight * centred * y) / (jnp.sum(weight * centred**2) + _RIDGE)
            curve = jnp.maximum(curve, _LEAST_CURVE)
            level = jnp.maximum(jnp.average(y - curve * shape, weights=weight), 0)
            return jnp.stack([level, 0.0, curve, exponent])

        return jax.vmap(start)(_FATIGUE_EXPONENTS)


@pytree
class CustomLink(Link):
    """Any JAX function of (coef, x), written for one unit: x is that unit's vector of covariates.

    Args:
        function: returns the location.
        start: coefficients to start from, or several sets, one in each row. Their sizes also set the
            solver's scale. Without it, the number of coefficients is the least that the function accepts.
        lower: bounds on the coefficients.
        upper: likewise.
        names: of the coefficients.

    >>> link = jc.CustomLink(lambda coef, x: coef[0] + coef[1] / x[0], start=[1.0, 1.0])
    >>> link(np.array([1.0, 8.0]), np.array([[2.0], [4.0]])).tolist()  # 1 + 8 / x
    [5.0, 3.0]
    """

    function: LinkFunction = static()
    start: Array | None
    lower: Array
    upper: Array
    labels: tuple[str, ...] | None = static()

    def __init__(
        self,
        function: LinkFunction,
        start: ArrayLike | None = None,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        names: Sequence[str] | None = None,
    ) -> None:
        start = None if start is None else as_floats(start, "start")
        if start is not None and start.ndim < 2:
            start = start.reshape(1, -1)
        if start is not None and names is not None and len(names) != start.shape[1]:
            raise ValueError(f"names has {len(names)} entries, but start has {start.shape[1]} coefficients")
        assign(self, function=function, start=start, labels=None if names is None else tuple(names))
        assign(self, lower=as_floats(lower, "lower"), upper=as_floats(upper, "upper"))

    def __call__(self, coef: Array, x: Array | None) -> Array:
        if x is None:
            return self._one_unit(coef, None)
        rows = x.reshape(-1, x.shape[-1])
        return jax.vmap(lambda row: self._one_unit(coef, row))(rows).reshape(x.shape[:-1])

    def _one_unit(self, coef: Array, row: Array | None) -> Array:
        return call_users("link", _location, self.function, jnp.asarray(coef), row)

    def _size(self, columns: int) -> int:
        if self.start is not None:
            return self.start.shape[1]
        if self.labels is not None:
            return len(self.labels)
        # NumPy refuses an index past the end, where JAX would quietly clip it.
        row = np.ones(columns) if columns else None
        for size in range(1, _MOST_INFERRED):
            with contextlib.suppress(IndexError, ValueError, TypeError), np.errstate(all="ignore"):
                _location(self.function, np.ones(size), row)
                return size
        with contextlib.suppress(TypeError):  # a missing column has a message of its own
            jax.eval_shape(lambda *unit: self._one_unit(*unit), np.ones(_MOST_INFERRED), row)
        raise ValueError("cannot tell how many coefficients the link takes: use CustomLink(function, start)")

    def names(self, columns: Sequence[str]) -> tuple[str, ...]:
        return self.labels or tuple(f"coef{k}" for k in range(self._size(len(columns))))

    def coef_range(self) -> Range:
        return Range(self.lower, self.upper, False)

    def reference(self, x: Array | None, count: Array) -> Array:
        if self.start is None:
            return super().reference(x, count)
        size = jnp.max(jnp.abs(self.start), 0)
        return jnp.where(size > 0, size, 1.0)

    def starts(self, y: Array, x: Array | None, weight: Array, reference: Array) -> Array:
        if self.start is None:
            return super().starts(y, x, weight, reference)
        return jnp.clip(self.start / reference, *self.bounds(reference))


def _location(function: LinkFunction, coef: Array, row: Array | None) -> Array:
    try:
        location = function(coef, row)
    except IndexError as error:
        if row is None or "too many indices" not in str(error).lower():
            raise
        location = function(coef, row[None])  # it is written for a matrix, as in x[:, 0]
    return jnp.reshape(location, ())


LINKS: dict[str, Link] = {
    "linear": Linear(),
    "arrhenius-celsius": Arrhenius("celsius"),
    "arrhenius-kelvin": Arrhenius("kelvin"),
    "eyring-celsius": Eyring("celsius"),
    "eyring-kelvin": Eyring("kelvin"),
    "inverse-power": InversePower(),
    "proportional-rate": ProportionalRate(),
    "fatigue": Fatigue(),
}
