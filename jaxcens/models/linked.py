"""Models in which covariates act through a link on the location of g(T)."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..numerics.checks import as_floats, namespace, positive
from ..numerics.compiled.mistakes import explaining_mistakes
from ..numerics.pytree import assign, pytree, replace, same_structure, static
from ..numerics.rewriting import in_logs
from ..numerics.types import Array, ArrayLike, Flag, Scalar
from .coordinates import LinkCoordinates
from .distribution import Distribution, nearest_to_median
from .model import Law, Model, named_coefficients
from .predictors.columns import Known, on_columns
from .predictors.each_row import EachRow
from .predictors.kinds import Covariates, Fixed, Predictor, SigmaCovariates
from .predictors.links import CustomLink, Linear, Link, LinkFunction
from .predictors.parameters import LOCATION, SIGMA_SLOT, SPREAD, Parameter, location
from .predictors.parametric import Parametric, side_by_side

LinkLike = Link | LinkFunction | None


def as_link(link: LinkLike) -> Link:
    link = link() if isinstance(link, type) else Linear() if link is None else link
    if not callable(link):
        raise ValueError(f"link must be a Link or a function of (coef, x), got {link!r}")
    return link if isinstance(link, Link) else CustomLink(link)


@pytree
class LinkedModel(Parametric):
    """A family whose location follows a link. A subclass gives its `table` and its `distribution_at` a location."""

    link: Link
    sigma: Scalar | None
    """The value of sigma if it is known."""

    has_offset = False
    """Whether a known term, which follows x in a unit's row of covariates, is added to the location."""

    accelerates: ClassVar[bool] = True
    """Whether the location only shifts the law of g(T)."""

    _coordinates: ClassVar[type[LinkCoordinates]] = LinkCoordinates

    def __init__(self, link: LinkLike = None, sigma: Scalar | None = None) -> None:
        assign(self, link=as_link(link), sigma=None if sigma is None else positive(sigma, "sigma"))

    @abstractmethod
    def distribution_at(self, location: Array, sigma: Scalar | None, **shapes: Array) -> Distribution:
        """The law of g(T) for each of an array of locations."""

    def family_distribution(self, coef: Array, sigma: Scalar | None, x: Array | None, **shapes: Array) -> Distribution:
        location = self.location_link(coef, self.without_sigma_columns(x))
        if x is not None and self.predictors:  # every row gets a law, even if no column acts on the location
            location = location + jnp.zeros(x.shape[:-1])
        return self.distribution_at(location, sigma, **shapes)

    @property
    def location_link(self) -> Link:
        """The link as it acts on a unit's row: on the columns that `given` chose, and with any offset."""
        predictor = self.predictor(LOCATION)
        if isinstance(predictor, Fixed):
            known = Known(predictor.slot_value({}, None), predictor.parameter.name)
            return on_columns(known, None if self.column_names is None else (), self.has_offset)
        return on_columns(self.link, predictor.columns if isinstance(predictor, Covariates) else None, self.has_offset)

    @property
    def declares_sigma(self) -> bool:
        return self.sigma is None and any(parameter.slot == SIGMA_SLOT for parameter in self.table)

    @property
    def fixed_sigma(self) -> Scalar | None:
        return self.sigma

    def with_predictor(self, predictor: Predictor) -> Parametric:
        is_fixed = isinstance(predictor, Fixed)
        if predictor.slot == LOCATION and is_fixed and type(self.link) is not Linear:
            raise ValueError(f"{predictor.parameter.name} follows the link {self.link!r}, so it cannot be fixed")
        if predictor.slot != SIGMA_SLOT:
            return super().with_predictor(predictor)
        if is_fixed:  # a known sigma has a field of its own, and keeps the fast solver
            others = tuple(one for one in self.predictors if one.slot != SIGMA_SLOT)
            return self.changed(sigma=predictor.slot_value({}, None), predictors=others)
        return Parametric.with_predictor(replace(self, sigma=None), predictor)

    def only_named_columns(self) -> Parametric:
        model = super().only_named_columns()
        return model if self.predictor(LOCATION) else model.with_predictor(Covariates(self.table[0], ()))

    def with_link_only(self) -> Parametric:
        own = self.predictor(LOCATION)
        kept = () if own is None else (Covariates(own.parameter, ()) if isinstance(own, Fixed) else own,)
        return replace(self, predictors=kept)

    def coef_names(self, columns: Sequence[str]) -> tuple[str, ...]:
        if self.column_names is None:
            return self.location_link.names(columns)
        try:
            return self.location_link.names(self.column_names)
        except ValueError as error:
            raise ValueError(f"{error}; name the link's columns with given({self.table[0].name}=[...])") from None

    def family_columns(self, coefficients: int) -> int | None:
        return self.location_link.columns(coefficients)

    def floors(self) -> dict[int, float]:
        predictor, floor = self.predictor(LOCATION), self.link.floor()
        places = predictor.columns[:1] if isinstance(predictor, Covariates) else (0,)
        return {} if floor is None else dict.fromkeys(places, floor)

    def coef_range(self) -> tuple[Scalar, Scalar, Flag]:
        return self.link.coef_range()

    @property
    def reaches_bounds(self) -> bool:
        return self.layout.is_bounded

    def family_coordinates(self, x: Array | None, count: Array, robust: bool) -> LinkCoordinates:
        (x, count), link = lax.stop_gradient((x, count)), self.location_link
        reference = link.robust_reference(x, count) if robust else link.reference(x, count)
        return self._coordinates(self, self.n_coef(x), link, reference, self.accelerates)

    def _negated_as(self) -> str | None:
        """If the covariates were given to a parameter that falls as the location rises, its name on its free scale."""
        predictor = self.predictor(LOCATION)
        return predictor.parameter.free_name if predictor and predictor.parameter.inverse else None

    def params(self, coef: Array, sigma: Scalar | None, names: Sequence[str], **shapes: Array) -> dict[str, Scalar]:
        further, predictor = super().params(coef, sigma, names, **shapes), self.predictor(LOCATION)
        if isinstance(predictor, Fixed):
            zeros = namespace(coef, predictor).zeros(coef.shape[:-1])
            value, exact = predictor.slot_value({}, None) + zeros, {predictor.parameter.name: predictor.value + zeros}
        elif tuple(names) == ("intercept",):
            value, exact = coef[..., 0], {}
        elif (negated := self._negated_as()) is not None:
            return {f"{negated}: {name}": -coef[..., k] for k, name in enumerate(names)} | further
        else:
            return named_coefficients(coef, names, further) | further
        listed = (one for one in self.table if one.slot == LOCATION and one.listed)
        return {one.name: exact.get(one.name, one.from_slot(value)) for one in listed} | further

    def blocks_for(self, params: Mapping[str, Array], names: Sequence[str], strict: bool) -> dict[str, Array]:
        negated = self._negated_as()

        def coefficient(name: str) -> Array:
            key = f"{negated}: {name}" if negated else f"{name} (x)" if f"{name} (x)" in params else name
            if key in params:
                return -params[key] if negated else params[key]
            if name == "intercept" and (len(names) == 1 or not strict):
                return self.entry_for(LOCATION, params, strict)
            return params[key] if strict else np.zeros(())

        coef = side_by_side([coefficient(name) for name in names], params)
        return super().blocks_for(params, names, strict) | {"coef": coef}

    @property
    def further_columns(self) -> dict[str, int]:
        widths = {"offset": int(self.has_offset), "x_sigma": len(self.sigma_names)}
        return {name: width for name, width in widths.items() if width}

    def with_offset(self) -> Model:
        return self.changed(has_offset=True)

    def with_sigma_covariates(self, names: Sequence[str]) -> Model:
        if not self.free_sigma:
            return super().with_sigma_covariates(names)
        predictor = SigmaCovariates.named(names)
        return self.with_predictor(predictor)

    @property
    def names(self) -> tuple[str, ...]:
        """`sigma_names`, as `VaryingSigma` calls them."""
        return self.sigma_names

    @property
    def base(self) -> "LinkedModel":
        """The model without its covariates of sigma."""
        return replace(self, predictors=tuple(one for one in self.predictors if not isinstance(one, SigmaCovariates)))

    def parts(self, law: Law) -> tuple[Law, ...]:
        """With covariates of sigma, the law where they are all 0."""
        if not self.sigma_names:
            return ()
        return (self.base.law_from_blocks({"coef": law.coef, "sigma": jnp.asarray(law.sigma), **(law.shapes or {})}),)

    @property
    def family_name(self) -> str:
        return type(self).__name__

    @property
    def name(self) -> str:
        return f"VaryingSigma({self.family_name})" if self.sigma_names else self.family_name

    def same_family(self, other: Model) -> bool:
        return same_structure(replace(self, sigma=None), replace(other, sigma=None))

    def per_unit(self, location: Array, sigma: Array | None, shapes: Mapping[str, ArrayLike]) -> tuple[Law, Array]:
        if any(not isinstance(one, Fixed) or one.slot == LOCATION for one in self.beyond_link):
            raise ValueError(f"with a location for each row, give the plain family and not {self!r}")
        if self.free_sigma and sigma is None:
            raise ValueError(f"{self.name} has a free sigma: give it beside the locations")
        spread = jnp.asarray(1.0 if (checked := self._checked_sigma(sigma)) is None else checked)
        values = self._checked_shapes(shapes)
        of_rows = tuple(name for name, value in values.items() if value.shape[-1:] == location.shape[-1:])
        columns = [location, jnp.where(spread > 0, spread, jnp.nan), *(as_floats(values[k], k) for k in of_rows)]
        # A linear link admits any covariates, and its coefficients are never used.
        model = replace(self, link=Linear(), predictors=self.beyond_link, column_names=None)
        law = PerUnitLaw(model, np.zeros(len(columns) + 1), 1.0, values | dict.fromkeys(of_rows, np.ones(())), of_rows)
        return law, jnp.stack(jnp.broadcast_arrays(*columns), -1)

    def _settings(self) -> list[str]:
        """What a repr shows: the arguments that differ from their defaults."""
        link = [] if type(self.link) is Linear else [f"link={self.link!r}"]
        return link if self.sigma is None else [*link, f"sigma={self.sigma}"]

    def constructor_call(self) -> str:
        call = f"{self.family_name}({', '.join(self._settings())})"
        return f"VaryingSigma({call})" if self.sigma_names else call


@pytree
class PerUnitLaw(Law):
    """A law for which each unit's covariates are its location, its sigma, and any shapes that differ between units."""

    model: LinkedModel
    of_rows: tuple[str, ...] = static(default=())
    """The names of those shapes."""

    def distribution(self, x: Array | None) -> Distribution:
        assert x is not None
        if self.of_rows and x.ndim > 1:
            return EachRow(self, x)
        shapes = self.model.slot_values(self, None) | {name: x[k] for k, name in enumerate(self.of_rows, 2)}
        return self.model.distribution_at(x[..., 0], **shapes | {SIGMA_SLOT: x[..., 1]})

    def log_sigma(self, x: Array | None) -> Scalar:
        assert x is not None
        return jnp.log(x[..., 1])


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

    @property
    def table(self) -> Sequence[Parameter]:
        own = location("intercept", ""), replace(location("location", ""), listed=False)
        return *own, replace(SPREAD, listed=self.sigma is None), *map(Parameter.of_block, self.declared_shapes)

    def named_parameters(self, law: Law, names: Sequence[str]) -> dict[str, Scalar]:
        """A subclass's own `params` knows nothing of `fix` and `given`, so it is not used after those."""
        shapes = law.shapes or {}
        if type(self).params is LinkedModel.params or not all(isinstance(p, SigmaCovariates) for p in self.beyond_link):
            return LinkedModel.params(self, law.coef, law.sigma, names, **shapes)
        declared = {block.name: shapes[block.name] for block in self.declared_shapes}
        slopes = {name: value for name, value in shapes.items() if name not in declared}
        return self.base.params(law.coef, law.sigma, names, **declared) | slopes

    @abstractmethod
    def logsf(self, y: Array, location: Array, sigma: Scalar, **shapes: Array) -> Array:
        """log P(g(T) > y), elementwise. It may be NaN outside the support.

        Args:
            y: values of g(T), of any shape.
            location: what the link gives for each unit. It broadcasts against y.
            sigma: a scalar, or an array like the locations.
            **shapes: a scalar for each of `shapes`.
        """

    def distribution_at(self, location: Array, sigma: Scalar | None, **shapes: Array) -> Distribution:
        return _WithShapes(self, location, jnp.asarray(sigma), shapes)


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
