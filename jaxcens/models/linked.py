"""Models in which covariates act through a link on the location of g(T)."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..numerics.checks import positive
from ..numerics.compiled.mistakes import explaining_mistakes
from ..numerics.pytree import assign, pytree, replace, same_structure
from ..numerics.rewriting import in_logs
from ..numerics.types import Array, ArrayLike, Flag, Scalar
from .coordinates import LinkCoordinates
from .distribution import Distribution, nearest_to_median
from .law import Law
from .links import CustomLink, Linear, Link, LinkFunction
from .model import Model
from .structures.offsets import WithOffset, with_offset

LinkLike = Link | LinkFunction | None


def as_link(link: LinkLike) -> Link:
    link = link() if isinstance(link, type) else Linear() if link is None else link
    if not callable(link):
        raise ValueError(f"link must be a Link or a function of (coef, x), got {link!r}")
    return link if isinstance(link, Link) else CustomLink(link)


class LinkedModel(Model):
    """The coefficients are those of a link, and sigma is free unless it is given."""

    link: Link
    sigma: Scalar | None

    accelerates: ClassVar[bool] = True
    """Whether the location only shifts the law of g(T)."""

    _coordinates: ClassVar[type[LinkCoordinates]] = LinkCoordinates

    @abstractmethod
    def around(self, location: Array, sigma: Scalar | None, **shapes: Array) -> Distribution:
        """The law of g(T) for each of an array of locations."""

    def distribution(self, coef: Array, sigma: Scalar | None, x: Array | None, **shapes: Array) -> Distribution:
        return self.around(self.link(coef, x), sigma, **shapes)

    @property
    def free_sigma(self) -> bool:
        return self.sigma is None

    @property
    def fixed_sigma(self) -> Scalar | None:
        return self.sigma

    def coef_names(self, columns: Sequence[str]) -> tuple[str, ...]:
        return self.link.names(columns)

    def columns(self, coefficients: int) -> int | None:
        return self.link.columns(coefficients)

    def stress_floor(self) -> float | None:
        return self.link.floor()

    def coef_range(self) -> tuple[Scalar, Scalar, Flag]:
        return self.link.coef_range()

    def coordinates(self, x: Array | None, count: Array, robust: bool) -> LinkCoordinates:
        x, count = lax.stop_gradient((x, count))
        reference = self.link.robust_reference(x, count) if robust else self.link.reference(x, count)
        return self._coordinates(self, self.n_coef(x), reference)

    @property
    def further_columns(self) -> dict[str, int]:
        return {"offset": 1} if isinstance(self.link, WithOffset) else {}

    def with_offset(self) -> Model:
        return replace(self, link=with_offset(self.link))

    def with_sigma_covariates(self, names: tuple[str, ...]) -> Model:
        from .structures.varying_sigma import VaryingSigma

        return VaryingSigma(self, names) if self.free_sigma else super().with_sigma_covariates(names)

    def per_unit(self, location: Array, sigma: Array | None, shapes: Mapping[str, ArrayLike]) -> tuple[Law, Array]:
        if self.free_sigma and sigma is None:
            raise ValueError(f"{self.name} has a free sigma: give it beside the locations")
        spread = jnp.asarray(1.0 if (checked := self._checked_sigma(sigma)) is None else checked)
        x = jnp.stack(jnp.broadcast_arrays(location, jnp.where(spread > 0, spread, jnp.nan)), -1)
        model = replace(self, link=Linear())  # it admits any covariates, and its coefficients are never used
        return PerUnitLaw(model, np.zeros(3), 1.0, self._checked_shapes(shapes) or None), x

    def _settings(self) -> list[str]:
        """What a repr shows: the arguments that differ from their defaults."""
        link = [] if type(self.link) is Linear else [f"link={self.link!r}"]
        return link if self.sigma is None else [*link, f"sigma={self.sigma}"]

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(self._settings())})"


@pytree
class PerUnitLaw(Law):
    """Each unit's two covariates are its location and its sigma."""

    model: LinkedModel

    def distribution(self, x: Array | None) -> Distribution:
        assert x is not None
        return self.model.around(x[..., 0], x[..., 1], **(self.shapes or {}))

    def log_sigma(self, x: Array | None) -> Scalar:
        assert x is not None
        return jnp.log(x[..., 1])


@pytree
class ShapeFamily(LinkedModel):
    """The base of a family with a location, a sigma and shape parameters, under any link.

    A subclass lists its `shapes` and defines `logsf`. It sets `log_time = False` for a law on the whole line.

    Args:
        link: a `Link`, or any JAX function of (coef, x). The default is an intercept, then x's columns.
        sigma: fixes sigma; None leaves it to be estimated.

    >>> class Burr(jc.ShapeFamily):
    ...     shapes = (jc.Block("k", positive=True),)
    ...
    ...     def logsf(self, y, location, sigma, k):
    ...         return -k * jnp.logaddexp(0, (y - location) / sigma)
    >>> round(float(Burr().at([0.0], 0.5, k=2).sf(1.0)), 12)  # (1 + 1)^-2
    0.25
    """

    link: Link
    sigma: Scalar | None

    def __init__(self, link: LinkLike = None, sigma: Scalar | None = None) -> None:
        assign(self, link=as_link(link), sigma=None if sigma is None else positive(sigma, "sigma"))

    @abstractmethod
    def logsf(self, y: Array, location: Array, sigma: Scalar, **shapes: Array) -> Array:
        """log P(g(T) > y), elementwise. It may be NaN outside the support.

        Args:
            y: values of g(T), of any shape.
            location: what the link gives for each unit. It broadcasts against y.
            sigma: a scalar, or an array like the locations.
            **shapes: a scalar for each of `shapes`.
        """

    def around(self, location: Array, sigma: Scalar | None, **shapes: Array) -> Distribution:
        return _WithShapes(self, location, jnp.asarray(sigma), shapes)

    def same_family(self, other: Model) -> bool:
        return same_structure(replace(self, sigma=None), replace(other, sigma=None))


@pytree
class _WithShapes(Distribution):
    family: ShapeFamily
    location: Array
    sigma: Array
    shapes: dict[str, Array]

    def logsf(self, z: Array) -> Array:
        with explaining_mistakes(f"method {self.family.name}.logsf"):
            return in_logs(lambda law, z: law.family.logsf(z, law.location, law.sigma, **law.shapes), self, z)

    def interior(self) -> Array:
        # The search runs on the scale of each unit's own location and sigma.
        def logsf(standard: Array) -> Array:
            return self.logsf(self.location + self.sigma * standard)

        return self.location + self.sigma * nearest_to_median(logsf, self.trial_points())

    def from_hazard(self, hazard: Array) -> Array:
        return super().from_hazard(hazard + jnp.zeros_like(self.location * self.sigma))

    def expect(self, function: Callable[[Array], Array]) -> Array:
        location, sigma = jnp.broadcast_arrays(self.location, self.sigma)
        if not location.ndim:
            return super().expect(function)
        return jax.vmap(lambda m, s: replace(self, location=m, sigma=s).expect(function))(location, sigma)
