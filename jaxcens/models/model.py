"""The base of all models, and the law that a model gives at some parameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import ClassVar, NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np

from ..config import require_float64
from ..numerics.checks import as_floats, namespace, reject_rows
from ..numerics.compiled.mistakes import explaining_mistakes
from ..numerics.pytree import assign, is_traced, pytree, register, replace, same_structure
from ..numerics.types import Array, ArrayLike, Flag, PyTree, Scalar
from ..table import Shown, Table
from .distribution import Distribution, TimeScale
from .law import LawFunctions, WholeRows, as_rows
from .layout import SIGMA, Block, Cautions, Layout, Limit, Range, check_shapes
from .likelihood import Observed, Unit
from .predictors.links import stand_in_names
from .predictors.new_rows import Variables, by_name
from .predictors.parameters import LOCATION, Parameter


class Model(TimeScale, ABC):
    """A set of laws. It owns its parameters: coef, then sigma if it is free, then any `shapes`.

    Every model has `of`, `fix` and `given`. To write a family of your own, use `Family`. For full control, a subclass
    of this class needs `coef_names` and `distribution`.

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

    shapes: ClassVar[Sequence[Block]] = ()
    """Further parameters, which `distribution` and `params` receive by name."""

    works_on_times: ClassVar[bool] = False
    """Whether estimators that can work on T itself should do so, as is the custom for the exponential."""

    work: ClassVar[int] = 1
    """About how many times more memory a row takes than under a plain family, which sets the size of a block."""

    of_maxima: ClassVar[bool] = False
    """Whether it is a family for floods and other maxima, where nothing fails and large values matter."""

    n_profiles: ClassVar[int] = 0
    """The number of profiles of stress that a unit may follow."""

    limits: ClassVar[Sequence[Limit]] = ()
    """The laws on the edge of the family, to which a likelihood may rise without a maximum."""

    has_spikes: ClassVar[bool] = False
    """Whether the likelihood may be unbounded somewhere, so that the estimate is the best local maximum."""

    threshold_kind: ClassVar[str | None] = None
    """If the start of the support is estimated: "smooth" if the density can vanish there, and otherwise "jump"."""

    jumps_at_origin: ClassVar[bool] = False
    """Whether the density is finite and above zero at time 0 for all values of the parameters."""

    sample_columns: int | None = None
    """The number of covariates in the sample that it was fitted to. It is set only where `columns` cannot tell."""

    column_names: tuple[str, ...] | None = None
    """The names of the columns of x, in order, if `given` chooses among them; None if they all act on the location."""

    adapter: ClassVar[Callable[["Model"], "Model"]]
    """Gives predictors to a subclass that has none of its own. `predictors.parametric` sets it."""

    def __init_subclass__(cls) -> None:
        check_shapes(vars(cls).get("shapes", ()), cls.__name__)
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

    def of(self, /, **params: ArrayLike) -> "Law":
        """The law with these parameters, named as in `fit.params`; or a batch of laws, if they are arrays.

        >>> round(float(jc.Weibull().of(scale=100, shape=2).sf(100.0)), 4)  # 1 / e
        0.3679
        """
        return Model.adapter(self).of(**params)

    def fix(self, /, **values: ArrayLike) -> "Model":
        """The model in which these parameters are known. They are named as in `fit.params` without covariates.

        >>> round(float(jc.fit(jc.Gamma().fix(shape=2), jc.Sample([1, 3, 8])).params["scale"]), 9)  # the mean over 2
        2.0
        """
        return Model.adapter(self).fix(**values)

    def given(self, /, **columns: str | Iterable[str]) -> "Model":
        """The model in which each of these parameters depends on the named columns of a sample's x, and no other acts.

        The location follows the model's link. Any other parameter is linear in its columns on a scale without bounds:
        its logarithm if it is positive, and its logit if it lies between two bounds.

        >>> sample = jc.Sample([-1, 1, -3, 3], x=[0, 0, 1, 1], names=["wet"])
        >>> round(float(np.exp(jc.fit(jc.Normal().given(sd=["wet"]), sample).params["log sd: wet"])), 6)
        3.0
        """
        return Model.adapter(self).given(**columns)

    def predictable(self) -> list[str]:
        """The names that `fix` and `given` accept."""
        return Model.adapter(self).predictable()

    def parameter_named(self, name: str) -> Parameter | None:
        """The entry in its family's table for one of those names; None for any other name."""
        return Model.adapter(self).parameter_named(name)

    def location_names(self) -> list[str]:
        """The names under which `given` puts covariates on the location, or on that of each part."""
        named = {name: self.parameter_named(name) for name in self.predictable()}
        return [name for name, one in named.items() if one and one.slot == LOCATION and one.listed and not one.inverse]

    @property
    def members(self) -> tuple["Model", ...]:
        """The models that it is made of."""
        return ()

    def nested(self) -> Iterator["Model"]:
        """The model itself, and then every one that it is made of, at any depth."""
        yield self
        for member in self.members:
            yield from member.nested()

    def blocks_for(self, params: Mapping[str, Array], names: Sequence[str], strict: bool) -> dict[str, Array]:
        """The inverse of `params`: the value of each block of the layout. A value that is missing is a KeyError.

        Unless `strict`, a covariate for which there is no entry has no effect.
        """
        return Model.adapter(self).blocks_for(params, names, strict)

    def without_part(self, name: str) -> str:
        """An entry of `params` without the number of the part that it belongs to, if the model has several."""
        return name

    def bound_to(self, names: Sequence[str]) -> "Model":
        """The model for a sample with these covariates, among which it has found those that `given` named."""
        return self

    def unused_columns(self) -> list[str]:
        """The sample's covariates that act on nothing, since `given` has not named them."""
        return []

    def plain(self) -> "Model":
        """The family alone, without what `fix` and `given` have said. A known sigma stays."""
        return self

    @property
    def name(self) -> str:
        """What messages and summaries call the model."""
        return type(self).__name__

    @property
    def family_name(self) -> str:
        """The name of its family, or of each family that it is made of."""
        return self.name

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
        unset = ["sample_columns", *["column_names"] * (self.column_names is None)]
        fields = {name: value for name, value in vars(self).items() if name not in unset}
        return assign(object.__new__(type(self)), **fields)

    def floors(self) -> dict[int, float]:
        """For each column of x that a link takes as its stress, what the stress must exceed."""
        return {}

    @property
    def reaches_bounds(self) -> bool:
        """Whether an estimate of a coefficient can lie on a bound. Other parameters only tend to theirs."""
        return False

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

    def named_parameters(self, law: "Law", names: Sequence[str]) -> dict[str, Scalar]:
        """`params` for one of its laws."""
        return self.params(law.coef, law.sigma, names, **(law.shapes or {}))

    @property
    def layout(self) -> Layout:
        """The blocks of parameters, with their constraints and their places in theta."""
        lower, upper, positive = self.coef_range()
        coef = Block("coef", self.coef_start(), positive, lower, upper)
        return Layout(coef, (*[SIGMA] * self.free_sigma, *self.shapes))

    def parameter_names(self, columns: Sequence[str]) -> tuple[str, ...]:
        """The name of each parameter, given those of the covariates."""
        return self.layout.labels(self.coef_names(columns))

    def n_coef(self, x: Array | None) -> int:
        """The number of coefficients that goes with rows of covariates."""
        return len(self.coef_names(stand_in_names(self.split_covariates(x)["x"])))

    @property
    def further_columns(self) -> dict[str, int]:
        """The fields of a sample, such as its offset, that follow x in a unit's row of covariates; and their widths."""
        return {}

    @property
    def sigma_names(self) -> tuple[str, ...]:
        """The names of the columns of a sample's `x_sigma`, which end a unit's row of covariates."""
        return ()

    def without_sigma_columns(self, x: Array | None) -> Array | None:
        """Rows of covariates without those last columns."""
        if x is None or not (width := len(self.sigma_names)):
            return x
        return x[..., :-width] if x.shape[-1] > width else None

    def with_offset(self) -> "Model":
        """The model for a sample that has an offset."""
        raise ValueError(f"{self.name} has no location to add an offset to: leave the offset out")

    def with_sigma_covariates(self, names: Sequence[str]) -> "Model":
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
        names = {"names": self.column_names or None} | ({"sigma_names": self.sigma_names} if self.sigma_names else {})
        return {"x": x if x is None or x.shape[-1] else None, **fields, **names}

    def parts(self, law: "Law") -> tuple["Law", ...]:
        """The laws that one of its laws is made of."""
        return ()

    def admits(self, law: "Law", x: Array | None, units: Array) -> Flag:
        """Whether a local maximum counts as an estimate, given a typical unit's covariates and the number of units."""
        return True

    def heights_of_limits(self, law: "Law", seen: Observed, x: Array | None, count: Array) -> Array | None:
        """For each of its `limits`, a log-likelihood of g(T) that is reached there, or -inf; None if none is known."""
        return None

    def no_estimate(self) -> str | None:
        """The likely reason for NO_FINITE_ESTIMATE away from any of its `limits`, if it has one of its own."""
        return None

    def cautions(self, law: "Law", seen: Observed, x: Array | None, count: Array) -> Cautions | None:
        """What is unusual about this estimate from these units; None if nothing ever is."""
        return None

    @property
    def location_scale(self) -> Self | None:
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

    def law(self, theta: Array) -> "Law":
        """The law for a parameter vector, such as `fit.theta`, or for a batch of them."""
        return self.law_from_blocks(self.layout.split(theta))

    def law_from_blocks(self, values: Mapping[str, Array]) -> "Law":
        """The law for a value of each block of the layout, which is not checked."""
        coef, sigma = values["coef"], values["sigma"] if self.free_sigma else self.fixed_sigma
        if not self.free_sigma and sigma is not None:
            sigma = sigma + namespace(coef, self).zeros(coef.shape[:-1])
        return Law(self, coef, sigma, {block.name: values[block.name] for block in self.shapes} or None)

    def split(self, theta: Array) -> tuple[Array, Scalar | None]:
        """(coef, sigma) from parameter vectors."""
        law = self.law(theta)
        return law.coef, law.sigma

    def at(self, coef: ArrayLike, sigma: ArrayLike | None = None, **shapes: ArrayLike) -> "Law":
        """The law with these coefficients, sigma and shapes, or a batch of laws if they have leading axes.

        `of` takes the parameters under their usual names instead.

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

    def per_unit(self, location: Array, sigma: Array | None, shapes: Mapping[str, ArrayLike]) -> tuple["Law", Array]:
        """A law, and the covariates at which it has the given location, sigma and shapes for each row."""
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
                reject_rows(~block.admits(value), block.name, f"must be {block.range_in_words}", value)
        return shapes


def named_coefficients(coef: Array, names: Sequence[str], taken: Collection[str]) -> dict[str, Array]:
    """Each coefficient by name. A covariate may well be called "shape", and must not hide the family's own."""
    return {f"{name} (x)" if name in taken else name: coef[..., k] for k, name in enumerate(names)}


@pytree
class Law(LawFunctions, Shown):
    """The distribution of a lifetime, perhaps given covariates. Get one from `model.of` or `fit.law`.

    In each method `x` has shape (..., columns), or any shape when there is one column, and broadcasts against the
    times. If the parameters have batch axes, those come first in every result. The law of a sample that had an
    `offset`, an `x_sigma` or a `profile` takes those too, as keywords after x. If the law knows the names of its
    covariates, as that of a fit does, x may be a dict or a frame of new rows.

    Args:
        model: the family.
        coef: of shape (..., coefficients).
        sigma: None if the model has none.
        shapes: the shape parameters by name; None if the model has none.

    >>> law = jc.Exponential().of(scale=100)
    >>> round(float(law.sf(100)), 6), round(float(law.expect(lambda time: time**2)), 6)  # 1 / e, and 2 * 100²
    (0.367879, 20000.0)
    """

    model: Model
    coef: Array
    sigma: Scalar | None
    shapes: dict[str, Array] | None = None

    forgets: ClassVar = ("variables",)
    variables = cast(Variables | None, None)
    """What reads new rows by name. It is lost when the law passes through `jit` or `vmap`."""

    @property
    def columns(self) -> int | None:
        """The number of covariates, with any offset and covariates of sigma; None if the model cannot tell."""
        columns = self._own_columns
        return None if columns is None else columns + sum(self.model.further_columns.values())

    @property
    def _own_columns(self) -> int | None:
        columns = self.model.columns(self.coef.shape[-1])
        return self.model.sample_columns if columns is None else columns

    @property
    def parts(self) -> tuple["Law", ...]:
        """The law of each cause or component, of the units that can fail, or of a unit under a constant stress."""
        return tuple(replace(part, variables=self.variables) for part in self.model.parts(self))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes of the parameters."""
        return np.broadcast_shapes(self.coef.shape[:-1], *map(np.shape, jax.tree.leaves((self.sigma, self.shapes))))

    @property
    def theta(self) -> Array:
        """The parameter vector that covariances refer to: coef, log sigma if it is free, and then any shapes."""
        return self.model.layout.join({"coef": self.coef, "sigma": self.sigma, **(self.shapes or {})})

    def params(self, names: Sequence[str]) -> dict[str, Scalar]:
        """The parameters under the family's usual names, given the names of the coefficients."""
        return self.model.named_parameters(self, names)

    def distribution(self, x: Array | None) -> Distribution:
        """The law of g(T) for rows of covariates, which a law without any ignores."""
        return self.model.distribution(self.coef, self.sigma, None if self.columns == 0 else x, **(self.shapes or {}))

    def _as_table(self) -> Table:
        """The parameters, with a row for each law of a batch."""
        columns = self.variables.names if self.variables else self.model.column_names
        if columns is None:
            columns = tuple(f"x{k + 1}" for k in range(self._own_columns or 0))
        params = self.params(self.model.coef_names(columns))
        values = [np.ravel(np.broadcast_to(value, self.batch_shape)).tolist() for value in params.values()]
        batch = f": a batch of shape {self.batch_shape}" * bool(self.batch_shape)
        return Table([dict(zip(params, row)) for row in zip(*values)], f"A law of {self.model!r}{batch}")

    def log_sigma(self, x: Array | None) -> Scalar:
        """The logarithm of sigma for rows of covariates; 0 if the model has no sigma."""
        return 0.0 if self.sigma is None else jnp.log(self.sigma)

    def score(self, unit: Unit) -> Array:
        """The derivative of `loglik(unit)` by theta, along a new last axis."""
        return self._each(lambda law: jax.jacfwd(lambda theta: law.with_theta(theta).loglik(unit))(law.theta))

    def with_theta(self, theta: Array) -> "Law":
        """The same kind of law at other parameters."""
        return replace(self, **vars(self.model.law(theta)))

    def rows(self, x: ArrayLike | None, **given: ArrayLike) -> Array | None:
        """Covariates in the shape (..., columns), checked against the law. A matrix may hold its whole rows."""
        widths, own = self.model.further_columns, self._own_columns
        if by_name(x) is not None:
            variables = self.variables or Variables(self.model.column_names or (), self.model.sigma_names)
            given = variables.read(x, list(widths)) | given
            x = given.pop("x", None)
            if own is None and x is not None:
                own = np.shape(x)[-1]
        if own is None and x is not None and not isinstance(x, WholeRows) and np.ndim(x) == 1:
            own = np.size(x) if self._is_one_unit(np.size(x)) else None
        if isinstance(x, WholeRows):
            return x.rows
        if not widths and not given:
            return as_rows(x, own, "x")
        if not given and x is not None and np.ndim(x) > 1 and self.columns in (None, np.shape(x)[-1]):
            return as_floats(x, "x")
        named = {
            name: as_rows(value, widths.get(name) if name == "x_sigma" else 1, name) for name, value in given.items()
        }
        return self.model.join_covariates(
            as_rows(x, own or None if x is not None else own, "x"), {k: v for k, v in named.items() if v is not None}
        )

    def _is_one_unit(self, length: int) -> bool:
        """For a user's function that has seen no sample: whether it needs a whole vector of this length as its x."""

        def takes(columns: int) -> bool:
            row = np.ones(columns + sum(self.model.further_columns.values()))
            try:
                with explaining_mistakes("function"):
                    jax.eval_shape(lambda row: self._each(lambda law: law.distribution(row).logsf(jnp.ones(()))), row)
            except (TypeError, ValueError):
                return False
            return True

        return length > 1 and takes(length) and not (takes(1) and takes(length + 1))

    def broadcast(self, batch: tuple[int, ...]) -> "Parts":
        """The parameters, each with these batch axes."""
        sigma, shapes = jax.tree.map(lambda value: jnp.broadcast_to(value, batch), (self.sigma, self.shapes))
        return Parts(jnp.broadcast_to(self.coef, (*batch, self.coef.shape[-1])), sigma, shapes)

    def _each(self, function: Callable[[Self], Array]) -> Array:
        """The function of each law of the batch."""
        require_float64()

        def one(parts: Parts) -> Array:
            return function(replace(self, **parts._asdict()))

        for _ in self.batch_shape:
            one = jax.vmap(one)
        return one(self.broadcast(self.batch_shape))


class Parts(NamedTuple):
    """The fields of a law that may have batch axes."""

    coef: Array
    sigma: Array | None
    shapes: dict[str, Array] | None


@pytree
class UnitLaw(Law):
    """A law that knows one unit's covariates. Its methods take those by default, and read a vector x as one row."""

    x: Array | None = None

    def rows(self, x: ArrayLike | None, **given: ArrayLike) -> Array | None:
        if given or by_name(x) is not None:
            return super().rows(x, **given)
        if x is None:
            return self.x
        if isinstance(x, WholeRows):
            return x.rows
        x = as_floats(x, "x")
        return x if self.x is not None and x.shape == self.x.shape else super().rows(x)
