"""The base of all models."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, Self

import jax.numpy as jnp
import numpy as np

from ..numerics import special
from ..numerics.checks import as_floats, namespace, reject_rows
from ..numerics.pytree import assign, is_traced, register, replace, same_structure
from ..numerics.types import Array, ArrayLike, Flag, PyTree, Scalar
from .coordinates import Coordinates
from .distribution import Distribution
from .law import Law
from .layout import SIGMA, Block, Doubts, Layout, Limit, Range, check_shapes
from .links import stand_in_names

if TYPE_CHECKING:
    from .families import LocationScale
    from .likelihood import Observed


class Model(ABC):
    """A set of laws. It owns its parameters: coef, then sigma if it is free, then any `shapes`.

    A subclass needs `coef_names` and `distribution`. For one whose location follows a link, `ShapeFamily` is shorter.

    >>> class Rayleigh(jc.Model):
    ...     def coef_names(self, columns):
    ...         return ("scale",)
    ...
    ...     def coef_range(self):
    ...         return 0.0, np.inf, True
    ...
    ...     def distribution(self, coef, sigma, x):
    ...         return jc.SmallestExtreme().shifted(jnp.log(coef[0]), 0.5)
    >>> round(float(jc.fit(Rayleigh(), jc.Sample([1, 5, 7])).coef[0]), 6)  # the root mean square
    5.0
    """

    log_time: bool = True
    """Whether the time transform g is the logarithm, as it is by default; otherwise it is the identity."""

    shapes: ClassVar[Sequence[Block]] = ()
    """Further parameters, which `distribution` and `params` receive by name."""

    works_on_times: ClassVar[bool] = False
    """Whether estimators that can work on T itself should do so, as is the custom for the exponential."""

    work: ClassVar[int] = 1
    """About how many times more memory a row takes than under a plain family, which sets the size of a block."""
    causes: ClassVar[int] = 0
    """The number of causes of failure that it tells apart."""

    n_profiles: ClassVar[int] = 0
    """The number of profiles of stress that a unit may follow."""

    limits: ClassVar[Sequence[Limit]] = ()
    """The laws on the edge of the family, to which a likelihood may rise without a maximum."""

    has_spikes: ClassVar[bool] = False
    """Whether the likelihood may be unbounded somewhere, so that the estimate is the best local maximum."""

    threshold_kind: ClassVar[str | None] = None
    """If the start of the support is estimated: "smooth" if the density can vanish there, and otherwise "jump"."""

    sample_columns: int | None = None
    """The number of covariates in the sample that it was fitted to. It is set only where `columns` cannot tell."""

    def __init_subclass__(cls) -> None:
        check_shapes(cls.shapes, cls.__name__)
        register(cls)

    def __repr__(self) -> str:
        return f"{self.name}()"

    @abstractmethod
    def coef_names(self, columns: Sequence[str]) -> tuple[str, ...]:
        """The name of each coefficient, given those of the covariates. Raise a ValueError if these do not suit."""

    @abstractmethod
    def distribution(self, coef: Array, sigma: Scalar | None, x: Array | None, **shapes: Array) -> Distribution:
        """The law of g(T) for each unit, with its support.

        Args:
            coef: of shape (coefficients,). A batch of parameters is handled for you.
            sigma: a scalar, or None if the model has none.
            x: of shape (..., columns), or None without covariates.
            **shapes: a scalar for each of `shapes`.

        Returns:
            A `Distribution` whose methods broadcast their argument against the leading axes of x.
        """

    @property
    def name(self) -> str:
        """For messages and summaries."""
        return type(self).__name__

    @property
    def free_sigma(self) -> bool:
        """Whether sigma is among the parameters."""
        return False

    @property
    def fixed_sigma(self) -> Scalar | None:
        """Sigma, if the model has one and fixes it."""
        return None

    def columns(self, coefficients: int) -> int | None:
        """The number of covariates that goes with so many coefficients; None if it is not known."""
        return None

    def for_columns(self, names: Sequence[str]) -> Self:
        """The model for a sample with these covariates. One that cannot tell their number remembers it."""
        unknown = names and self.columns(len(self.coef_names(names))) is None
        return replace(self, sample_columns=len(names)) if unknown else self

    def unfitted(self) -> Self:
        """The model as it was before `for_columns`."""
        fields = {name: value for name, value in vars(self).items() if name != "sample_columns"}
        return assign(object.__new__(type(self)), **fields)

    def stress_floor(self) -> float | None:
        """What the first covariate must exceed, if anything."""
        return None

    def coef_range(self) -> tuple[Scalar, Scalar, Flag]:
        """The lower and upper bounds of the coefficients, and which of them must stay above zero."""
        return Range()

    def coef_start(self) -> Array | None:
        """Where the solver begins, which also sets its scale. None is ones, or points well inside the bounds."""
        return None

    def params(self, coef: Array, sigma: Scalar | None, names: Sequence[str], **shapes: Array) -> dict[str, Scalar]:
        """The parameters under the family's usual names. Arrays may have batch axes, and may be complex."""
        further = {"sigma": sigma, **shapes} if self.free_sigma and sigma is not None else shapes
        return {**named_coefficients(coef, names, further), **further}

    @property
    def layout(self) -> Layout:
        """The blocks of parameters, with their constraints and their places in theta."""
        lower, upper, positive = self.coef_range()
        coef = Block("coef", self.coef_start(), positive, lower, upper)
        return Layout(coef, (*[SIGMA] * self.free_sigma, *self.shapes))

    def parameter_names(self, columns: Sequence[str]) -> tuple[str, ...]:
        """The name of each parameter, given those of the covariates."""
        return self.layout.labels(self.coef_names(columns))

    def coordinates(self, x: Array | None, count: Array, robust: bool) -> Coordinates:
        """The working parameters for a sample. `robust` asks for a scaling that wild covariates cannot spoil."""
        return Coordinates(self, self.n_coef(x))

    def n_coef(self, x: Array | None) -> int:
        """The number of coefficients that goes with rows of covariates."""
        return len(self.coef_names(stand_in_names(self.split_covariates(x)["x"])))

    @property
    def further_columns(self) -> dict[str, int]:
        """The fields of a sample, such as its offset, that follow x in a unit's row of covariates; and their widths."""
        return {}

    def with_offset(self) -> "Model":
        """The model for a sample that has an offset."""
        raise ValueError(f"{self.name} has no location to add an offset to: leave the offset out")

    def with_sigma_covariates(self, names: tuple[str, ...]) -> "Model":
        """The model for a sample that has these covariates of log sigma."""
        raise ValueError(f"{self.name} has no free sigma for x_sigma to act on: leave x_sigma out")

    def join_covariates(self, x: Array | None, given: Mapping[str, Array]) -> Array | None:
        """Each unit's whole row of covariates, from x and the `further_columns`, each with a last axis of columns."""
        for name in given.keys() ^ self.further_columns.keys():
            verb = "does not depend on" if name in given else "also depends on"
            raise ValueError(f"this {self.name} {verb} {name}: {'leave it out' if name in given else 'give it too'}")
        for name, width in self.further_columns.items():
            if given[name].shape[-1] != width:
                raise ValueError(f"{name} must have {width} column(s), but has shape {given[name].shape}")
        if not given:
            return x
        parts = [*([] if x is None else [x]), *(given[name] for name in self.further_columns)]
        xp, shape = namespace(parts), np.broadcast_shapes(*(part.shape[:-1] for part in parts))
        return xp.concatenate([xp.broadcast_to(part, (*shape, part.shape[-1])) for part in parts], -1)

    def split_covariates(self, x: Array | None) -> dict[str, PyTree]:
        """The reverse of `join_covariates`, as arguments of `Sample`."""
        fields: dict[str, Array | None] = {}
        for name, width in reversed(self.further_columns.items()) if x is not None else ():
            assert x is not None
            x, fields[name] = x[..., :-width], x[..., -width:] if name == "x_sigma" else x[..., -1]
        return {"x": x if x is None or x.shape[-1] else None, **fields}

    def parts(self, law: Law) -> tuple[Law, ...]:
        """The laws that one of its laws is made of."""
        return ()

    def least_time(self) -> Scalar | None:
        """The time before which no unit can fail, if that is known and is not set by `log_time`."""
        return None

    def admits(self, law: Law, x: Array | None, units: Array) -> Flag:
        """Whether a local maximum counts as an estimate, given a typical unit's covariates and the number of units."""
        return True

    def heights_of_limits(self, law: Law, seen: "Observed", x: Array | None, count: Array) -> Array | None:
        """For each of its `limits`, a log-likelihood of g(T) that is reached there, or -inf; None if none is known."""
        return None

    def no_estimate(self) -> str | None:
        """The likely reason for NO_FINITE_ESTIMATE away from any of its `limits`, if it has one of its own."""
        return None

    def doubts(self, law: Law, seen: "Observed", count: Array) -> Doubts | None:
        """What is unusual about this estimate from these units; None if nothing ever is."""
        return None

    @property
    def location_scale(self) -> "LocationScale | None":
        """The model itself, if its law is that of location + sigma Z for a fixed Z. Estimators on residuals need it."""
        return None

    @property
    def is_linear(self) -> bool:
        """Whether it is of location and scale with a linear link, for which it offers the concave solver."""
        return False

    @property
    def is_exponential(self) -> bool:
        """Whether each unit's law is known to be exponential."""
        return False

    def contains(self, other: "Model") -> bool:
        """Whether each law of the other family is one of this one's, or a limit of them. Links are not compared."""
        fits_sigma = bool(self.fixed_sigma is None or self.fixed_sigma == other.fixed_sigma)
        return (self._is_like(other) and fits_sigma) or any(case.contains(other) for case in self.special_cases())

    def _is_like(self, other: "Model") -> bool:
        return type(self) is type(other) and bool(self.least_time() == other.least_time())

    def special_cases(self) -> Sequence["Model"]:
        """The families that it holds at particular values of its parameters, or as a limit."""
        return ()

    def same_family(self, other: "Model") -> bool:
        """Whether the parameters of another model mean what this one's do, though it may fix other ones."""
        return same_structure(self, other)

    def transform(self, time: Array) -> Array:
        """g(time)."""
        return special.log(time) if self.log_time else time

    def untransform(self, y: Array) -> Array:
        """The time for a value of g(time)."""
        return jnp.exp(y) if self.log_time else y

    def law(self, theta: Array) -> Law:
        """The law for a parameter vector, such as `fit.theta`, or for a batch of them."""
        return self.law_from_blocks(self.layout.split(theta))

    def law_from_blocks(self, values: Mapping[str, Array]) -> Law:
        """The law for a value of each block of the layout, which is not checked."""
        coef, sigma = values["coef"], values["sigma"] if self.free_sigma else self.fixed_sigma
        if not self.free_sigma and sigma is not None:
            sigma = sigma + namespace(coef, self).zeros(coef.shape[:-1])
        return Law(self, coef, sigma, {block.name: values[block.name] for block in self.shapes} or None)

    def split(self, theta: Array) -> tuple[Array, Scalar | None]:
        """(coef, sigma) from parameter vectors."""
        law = self.law(theta)
        return law.coef, law.sigma

    def at(self, coef: ArrayLike, sigma: ArrayLike | None = None, **shapes: ArrayLike) -> Law:
        """The law with these parameters, or a batch of laws if they have leading axes.

        Args:
            coef: of shape (..., coefficients).
            sigma: leave it out if the model fixes it, or has none.
            **shapes: a value for each shape parameter.
        """
        coef = as_floats(coef, "coef")
        coef = coef[None] if coef.ndim == 0 else coef
        if not is_traced(coef):
            reject_rows(~np.isfinite(coef), "coef", "must be finite", coef)
        columns = self.columns(coef.shape[-1])
        if columns is not None and len(names := self.coef_names(["x"] * columns)) != coef.shape[-1]:
            raise ValueError(f"coef must have {len(names)} entries ({', '.join(names)}), got {coef.shape[-1]}")
        return Law(self, coef, self._checked_sigma(sigma), self._checked_shapes(shapes) or None)

    def per_unit(self, location: Array, sigma: Array | None, shapes: Mapping[str, ArrayLike]) -> tuple[Law, Array]:
        """A law, and the covariates at which it has the given location and sigma for each row."""
        raise ValueError(f"{self.name} has no link, so it has no location to give for each row")

    def _checked_sigma(self, given: ArrayLike | None) -> Scalar | None:
        if self.free_sigma and given is None:
            raise ValueError(f"{self.name} has a free sigma: call at(coef, sigma)")
        sigma = self.fixed_sigma if given is None else as_floats(given, "sigma")
        if sigma is not None and not is_traced(sigma, self):
            reject_rows(~SIGMA.admits(sigma), "sigma", "must be positive", sigma)
            if not self.free_sigma and np.any(sigma != self.fixed_sigma):
                shapes = "".join(f", {block.name}=..." for block in self.shapes)
                raise ValueError(f"this {self.name} has no free sigma: call at(coef{shapes})")
        return sigma

    def _checked_shapes(self, given: Mapping[str, ArrayLike]) -> dict[str, Array]:
        if set(given) != {block.name for block in self.shapes}:
            wanted = ", ".join(block.name for block in self.shapes) or "none"
            raise ValueError(f"{self.name} needs its shape parameters by name ({wanted}), got {list(given) or 'none'}")
        shapes = {name: as_floats(value, name) for name, value in given.items()}
        for block in self.shapes:
            if not is_traced(value := shapes[block.name]):
                limits = (
                    "positive" if block.positive and block.upper == np.inf else f"in [{block.lower:g}, {block.upper:g}]"
                )
                reject_rows(~block.admits(value), block.name, f"must be {limits}", value)
        return shapes


def named_coefficients(coef: Array, names: Sequence[str], taken: Collection[str]) -> dict[str, Array]:
    """Each coefficient by name. A covariate may well be called "shape", and must not hide the family's own."""
    return {f"{name} (x)" if name in taken else name: coef[..., k] for k, name in enumerate(names)}
