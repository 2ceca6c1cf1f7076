"""The base of the models that have a predictor for each parameter, and the adapter for a user's own `Model`."""

import contextlib
import dataclasses
import functools
import operator
from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Self

import numpy as np

from ...numerics.checks import namespace, one_of
from ...numerics.pytree import assign, pytree, replace, static
from ...numerics.types import Array, ArrayLike, Flag, PyTree, Scalar
from ..coordinates import Coordinates
from ..distribution import Distribution
from ..layout import SIGMA, Block, Range
from ..model import Law, Model
from .by_name import law_by_name
from .coordinates import PredictedCoordinates
from .each_row import EachRow
from .kinds import Covariates, Fixed, Predictor, SigmaCovariates, columns_of
from .parameters import LOCATION, SIGMA_SLOT, SPREAD, Parameter

CHOICES = ("fix", "given", "columns", "x_sigma", "offset")
"""The keys under which a stored model has what was chosen for it beyond its constructor's arguments."""


class _Shapes:
    """`shapes` is what a family declares when it is read from the class, and what theta holds when from a model."""

    def __get__(self, model: "Parametric | None", kind: "type[Parametric]") -> Sequence[Block]:
        if model is None:
            return kind.declared_shapes  # type: ignore[return-value]
        if not model.predictors:
            return model.declared_shapes
        return tuple(block for block in model.further_blocks if block is not SIGMA)


@pytree
class Parametric(Model):
    """A family, and a predictor for each of its parameters.

    A subclass lists its parameters in `table`, and gives one unit's law in `family_distribution`. Fixing a parameter,
    giving it covariates and naming it are all done here. One that is made of other models lists them as `members`.
    """

    predictors: tuple[Predictor, ...] = dataclasses.field(default=(), kw_only=True)
    """Those of its own parameters that are not constants to estimate."""
    column_names: tuple[str, ...] | None = static(default=None, kw_only=True)

    shapes = _Shapes()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        own = vars(cls)
        if "shapes" in own:
            cls.declared_shapes = own["shapes"]  # type: ignore[method-assign]
            del cls.shapes
        elif isinstance(table := own.get("table"), tuple):
            blocks = tuple(one.block for one in table if one.slot not in (LOCATION, SIGMA_SLOT))
            cls.declared_shapes = blocks  # type: ignore[assignment,method-assign]

    # What a family says about itself.

    @property
    @abstractmethod
    def table(self) -> Sequence[Parameter]:
        """Its own parameters, in the order of `params`."""

    @abstractmethod
    def family_distribution(self, coef: Array, sigma: Scalar | None, x: Array | None, **shapes: Array) -> Distribution:
        """`distribution`, given the value of each slot. A shape is a scalar, and sigma may differ between rows."""

    @property
    def declared_coef(self) -> Sequence[Block]:
        """The coefficients, if they are parameters in its table and not those of a link."""
        return ()

    @property
    def declares_sigma(self) -> bool:
        """Whether sigma would be estimated if it had no predictor."""
        return False

    @property
    def declared_shapes(self) -> Sequence[Block]:
        """The shapes that would be estimated if none had a predictor."""
        return ()

    def family_coordinates(self, x: Array | None, count: Array, robust: bool) -> Coordinates:
        """The working parameters for a sample, when nothing but a link predicts its own parameters."""
        return Coordinates(self, self.n_coef(x))

    def with_members(self, members: Sequence[Model]) -> "Parametric":
        """The same structure, made of other models."""
        return self

    def names_in_members(self, name: str) -> list[str | None]:
        """For each member, its own name for a parameter; None for one that the name does not refer to."""
        return [name] * len(self.members)

    def changed(self, **fields: object) -> "Parametric":
        """A copy with other predictors or members."""
        return replace(self, **fields)

    # Choosing predictors.

    def of(self, /, **params: ArrayLike) -> Law:
        return law_by_name(self, params)

    def fix(self, /, **values: ArrayLike) -> "Parametric":
        model = self
        for name, value in values.items():
            model = model._predicting(name, functools.partial(Fixed.of, value=value))
        return model

    def given(self, /, **columns: str | Iterable[str]) -> "Parametric":
        model = self.only_named_columns()
        for name, terms in columns.items():
            listed = list(terms) if isinstance(terms, Iterable) and not isinstance(terms, str) else terms
            model = model._predicting(name, functools.partial(Covariates.of, terms=listed))
        # Until it meets a sample, a model has its columns in the order of its parameters, as its repr shows them.
        known = [] if self.column_names in (None, tuple(self._terms())) else list(self.column_names or ())
        return model.bound_to([*known, *(term for term in model._terms() if not columns_of(term, known))])

    def _terms(self) -> list[str]:
        """The names that `given` has been told, in the order of the parameters."""
        of_members = (term for member in self.members if isinstance(member, Parametric) for term in member._terms())
        own = (term for one in self.predictors if isinstance(one, Covariates) for term in one.terms)
        return list(dict.fromkeys([*of_members, *own]))

    def predictable(self) -> list[str]:
        of_members = (name for member in self.members for name in member.predictable())
        return [*dict.fromkeys([*of_members, *(parameter.name for parameter in self.table)])]

    def parameter_named(self, name: str) -> Parameter | None:
        own = (parameter for parameter in self.table if parameter.name == name)
        named = zip(self.members, self.names_in_members(name))
        of_members = (member.parameter_named(theirs) for member, theirs in named if theirs is not None)
        return next(own, None) or next(filter(None, of_members), None)

    def _predicting(self, name: str, make: Callable[[Parameter], Predictor]) -> "Parametric":
        self._require_known(name)
        for parameter in self.table:
            if parameter.name == name:
                return self._without_conflict(make(parameter))
        named = zip(self.members, self.names_in_members(name))
        return self.with_members([one if own is None else parametric(one)._predicting(own, make) for one, own in named])

    def _require_known(self, name: str) -> None:
        try:
            one_of(name, f"parameter of {self.name}:", valid := self.predictable())
        except ValueError as error:
            named = (self.parameter_named(other) for other in valid)
            hints = [f"{p.name} is {'1 / ' * p.inverse}sigma" for p in named if p and p.slot == name == SIGMA_SLOT]
            hints += ["the last weight is what the others leave"] * name.startswith("weight_")
            hint = hints[0] if hints else "for a known slope of a covariate, use an offset"
            raise ValueError(f"{error}; {hint}") from None

    def _without_conflict(self, predictor: Predictor) -> "Parametric":
        """`with_predictor`, unless the parameter would be both fixed and given covariates."""
        own = self.predictor(predictor.slot)
        was_fixed = isinstance(own, Fixed) or (predictor.slot == SIGMA_SLOT and self.fixed_sigma is not None)
        if was_fixed and isinstance(predictor, Covariates) and not predictor.terms:
            return self
        had_covariates = isinstance(own, Covariates) and bool(own.names)
        if had_covariates if isinstance(predictor, Fixed) else was_fixed:
            raise ValueError(f"{predictor.parameter.name} is fixed, so it cannot also be given covariates")
        return self.with_predictor(predictor)

    def unused_columns(self) -> list[str]:
        families = [one for one in self.nested() if not one.members]
        if any(one.column_names is None or getattr(one, "takes_x", False) for one in families):
            return []
        predictors = (p for one in self.nested() if isinstance(one, Parametric) for p in one.predictors)
        used = {name for one in predictors if type(one) is Covariates for name in one.names}
        return [name for name in self.column_names or () if name not in used]

    def with_predictor(self, predictor: Predictor) -> "Parametric":
        """The model with this predictor in place of any other of the same parameter."""
        is_constant = type(predictor) is Covariates and not predictor.terms and predictor.slot != LOCATION
        kept = [one for one in self.predictors if one.slot != predictor.slot] + [predictor] * (not is_constant)
        slots = [parameter.slot for parameter in self.table]
        return self.changed(predictors=tuple(sorted(kept, key=lambda one: slots.index(one.slot))))

    def predictor(self, slot: str) -> Predictor | None:
        """None for a constant to estimate, and for a location on which all the columns act."""
        return next((one for one in self.predictors if one.slot == slot), None)

    def only_named_columns(self) -> "Parametric":
        """The model on which no column acts unless `given` names it."""
        members = [parametric(member).only_named_columns() for member in self.members]
        return self.with_members(members).changed(column_names=self.column_names or ())

    def bound_to(self, names: Sequence[str]) -> "Parametric":
        if self.column_names is None:
            return self
        model = self.with_members([member.bound_to(names) for member in self.members])
        return replace(
            model, predictors=tuple(one.bound_to(names) for one in self.predictors), column_names=tuple(names)
        )

    def adopt_columns(self) -> None:
        """For a constructor: take over the columns that the members have named."""
        named = [member.column_names for member in self.members if member.column_names is not None]
        if named:
            names = list(dict.fromkeys(name for own in named for name in own))
            assign(self, **vars(replace(self, column_names=()).bound_to(names)))

    def plain(self) -> Model:
        members = [member.plain() for member in self.members]
        if self.column_names is None and not self.predictors and all(map(operator.is_, members, self.members)):
            return self
        return self.with_members(members).changed(predictors=(), column_names=None)

    def with_link_only(self) -> "Parametric":
        """The model whose search this one's starts from: each of its own parameters but the location is a constant."""
        return replace(self, predictors=())

    @property
    def beyond_link(self) -> tuple[Predictor, ...]:
        """The predictors that do more than choose the columns of the link."""
        return tuple(one for one in self.predictors if one.slot != LOCATION or isinstance(one, Fixed))

    def choices(self) -> dict[str, PyTree]:
        """Its own predictors and columns as plain data, under those of the `CHOICES` that apply."""
        found = {
            "fix": {one.parameter.name: float(one.value) for one in self.predictors if isinstance(one, Fixed)},
            "given": {one.parameter.name: list(one.terms) for one in self.predictors if type(one) is Covariates},
            "x_sigma": [name for one in self.predictors if isinstance(one, SigmaCovariates) for name in one.names],
            "offset": not self.members and "offset" in self.further_columns,
        }
        named = {} if self.column_names is None else {"columns": list(self.column_names)}
        return {key: value for key, value in found.items() if value} | named

    def with_choices(self, choices: Mapping[str, PyTree]) -> Model:
        """The inverse of `choices`, for a model that has none."""
        own, model = {parameter.name: parameter for parameter in self.table}, self
        for key, make in (("fix", Fixed.of), ("given", Covariates.of)):
            for name, value in choices.get(key, {}).items():
                model = model.with_predictor(make(own[name], value))
        if "columns" in choices or "given" in choices:
            model = replace(model, column_names=()).bound_to(choices["columns"])
        whole = model.with_offset() if choices.get("offset") else model
        return whole.with_sigma_covariates(choices["x_sigma"]) if "x_sigma" in choices else whole

    def __repr__(self) -> str:
        fixed = [f"{one.parameter.name}={one.value}" for one in self.predictors if isinstance(one, Fixed)]
        given = [f"{one.parameter.name}={list(one.terms)}" for one in self.predictors if type(one) is Covariates]
        calls = (f".{method}({', '.join(listed)})" for method, listed in (("fix", fixed), ("given", given)) if listed)
        return self.constructor_call() + "".join(calls)

    def constructor_call(self) -> str:
        """The repr of the family, without its predictors."""
        return f"{self.name}()"

    # The parameters as theta has them.

    def expanded(self, blocks: Sequence[Block]) -> tuple[Block, ...]:
        """What is estimated in place of some declared parameters."""
        found = ((block, self.predictor(block.name)) for block in blocks)
        return tuple(one for block, predictor in found for one in (predictor.blocks if predictor else [block]))

    @property
    def coef_blocks(self) -> tuple[Block, ...]:
        """What is estimated in place of the `declared_coef`."""
        return self.expanded(self.declared_coef)

    @property
    def further_blocks(self) -> tuple[Block, ...]:
        """What is estimated after the coefficients."""
        last = (block for predictor in self.predictors for block in predictor.last_blocks)
        return *self.expanded([*[SIGMA] * self.declares_sigma, *self.declared_shapes]), *last

    @property
    def free_sigma(self) -> bool:
        return self.declares_sigma and (not self.predictors or SIGMA in self.further_blocks)

    def coef_range(self) -> tuple[Scalar, Scalar, Flag]:
        if not (blocks := self.coef_blocks):
            return Range()
        return Range(*(np.array([getattr(block, field) for block in blocks]) for field in Range._fields))

    def _estimates(self, coef: Array, sigma: Scalar | None, shapes: Mapping[str, Array]) -> dict[str, PyTree]:
        """The value of each block, but for the coefficients of a link."""
        return {**{block.name: coef[..., k] for k, block in enumerate(self.coef_blocks)}, "sigma": sigma, **shapes}

    def slot_values(self, law: Law, x: Array | None) -> dict[str, PyTree]:
        """The value of sigma and of each declared parameter, for rows of covariates."""
        estimates = self._estimates(law.coef, law.sigma, law.shapes or {})
        slots = [SIGMA_SLOT, *(block.name for block in (*self.declared_coef, *self.declared_shapes))]
        return {
            slot: one.slot_value(estimates, x) if (one := self.predictor(slot)) else estimates[slot] for slot in slots
        }

    @property
    def differs_by_row(self) -> bool:
        """Whether the family must be evaluated for one row at a time."""
        return any(isinstance(one, Covariates) and one.slot not in (LOCATION, SIGMA_SLOT) for one in self.predictors)

    def distribution(self, coef: Array, sigma: Scalar | None, x: Array | None, **shapes: Array) -> Distribution:
        law = Law(self, coef, sigma, shapes or None)
        if x is not None and x.ndim > 1 and self.differs_by_row:
            return EachRow(law, x)
        if not self.predictors:
            return self.family_distribution(coef, sigma, x, **shapes)
        values = self.slot_values(law, x)
        if self.declared_coef:
            coef = namespace(values).stack([values.pop(block.name) for block in self.declared_coef])
        return self.family_distribution(coef, values.pop(SIGMA_SLOT), x, **values)

    def coordinates(self, x: Array | None, count: Array, robust: bool) -> Coordinates:
        """The working parameters for a sample. `robust` asks for a scaling that wild covariates cannot spoil."""
        if not (predictors := self.beyond_link):
            return self.family_coordinates(x, count, robust)
        simple, own = self.with_link_only(), self.without_sigma_columns(x)
        labels = [[block.name for block in (*one.coef_blocks, *one.further_blocks)] for one in (simple, self)]
        base = simple.family_coordinates(own, count, robust)
        return PredictedCoordinates.of(self, base, predictors, labels, x, count, robust)

    # The parameters by name.

    def columns(self, coefficients: int) -> int | None:
        return self.family_columns(coefficients) if self.column_names is None else len(self.column_names)

    def family_columns(self, coefficients: int) -> int | None:
        """`columns`, when no columns have been named."""
        return None

    def params(self, coef: Array, sigma: Scalar | None, names: Sequence[str], **shapes: Array) -> dict[str, Scalar]:
        estimates, found = self._estimates(coef, sigma, shapes), dict[str, Scalar]()
        for parameter in self.table:
            predictor = self.predictor(parameter.slot)
            if parameter.slot == LOCATION or not parameter.listed:
                continue
            if isinstance(predictor, Fixed):
                found[parameter.name] = predictor.value + namespace(coef, predictor).zeros(coef.shape[:-1])
            elif type(predictor) is Covariates:
                found |= {label: estimates[label] for label in predictor.labels}
            else:
                found[parameter.name] = parameter.from_slot(estimates[parameter.slot])
        return found | {block.name: estimates[block.name] for one in self.predictors for block in one.last_blocks}

    def blocks_for(self, params: Mapping[str, Array], names: Sequence[str], strict: bool) -> dict[str, Array]:
        own = [self.entry_for(block.name, params, strict) for block in self.coef_blocks]
        further = {block.name: self.entry_for(block.name, params, strict) for block in self.further_blocks}
        return {"coef": side_by_side(own, params), **further}

    def entry_for(self, block: str, params: Mapping[str, Array], strict: bool) -> Array:
        """The value of one of its own blocks. Unless `strict`, covariates that `params` lacks have no effect."""
        for parameter in self.table:
            if parameter.slot == block and parameter.name in params:
                return namespace(params).asarray(parameter.to_slot(parameter.checked(params[parameter.name])))
        for one in self.predictors if not strict and block not in params else ():
            if isinstance(one, Covariates) and block in one.labels[1:]:
                return np.zeros(())
            if isinstance(one, Covariates) and block == one.labels[0]:
                return np.asarray(one.parameter.to_free(params[one.parameter.name]))
        return params[block]

    @property
    def sigma_names(self) -> tuple[str, ...]:
        predictor = self.predictor(SIGMA_SLOT)
        return predictor.names if isinstance(predictor, SigmaCovariates) else ()


def side_by_side(entries: Sequence[Array], params: Mapping[str, Array]) -> Array:
    """Values along a new last axis, of which there may be none, with the batch axes of all the `params`."""
    xp, batch = namespace(params), np.broadcast_shapes(*(np.shape(value) for value in params.values()))
    return xp.stack([xp.broadcast_to(entry, batch) for entry in entries], -1) if entries else np.zeros((*batch, 0))


def coordinates_of(model: Model, x: Array | None, count: Array, robust: bool) -> Coordinates:
    """The working parameters of any model for a sample."""
    return model.coordinates(x, count, robust) if isinstance(model, Parametric) else Coordinates(model, model.n_coef(x))


def parametric(model: Model) -> Parametric:
    """The model itself, or an adapter for a user's own subclass of `Model`."""
    return model if isinstance(model, Parametric) else Adapted(model)


@pytree
class Adapted(Parametric):
    """A user's own `Model` as a family. The table has its sigma, its shapes and its own coefficients."""

    model: Model

    @property
    def name(self) -> str:
        return self.model.name

    def constructor_call(self) -> str:
        return repr(self.model)

    @property
    def log_time(self) -> bool:  # type: ignore[override]
        return self.model.log_time

    @property
    def _own_coef(self) -> Sequence[Block]:
        with contextlib.suppress(ValueError):
            names = self.model.coef_names(())
            lower, upper, positive = (np.broadcast_to(part, len(names)) for part in self.model.coef_range())
            return [Block(name, None, *limits) for name, *limits in zip(names, positive, lower, upper)]
        return ()

    @property
    def table(self) -> Sequence[Parameter]:
        own = [*map(Parameter.of_block, self._own_coef), *[SPREAD] * self.model.free_sigma]
        return *own, *map(Parameter.of_block, self.model.shapes)

    @property
    def declared_coef(self) -> Sequence[Block]:
        """None while the model's own covariates may act, since they can add coefficients."""
        own = self._own_coef
        return own if self.column_names is not None or any(self.predictor(block.name) for block in own) else ()

    @property
    def declares_sigma(self) -> bool:
        return self.model.free_sigma

    @property
    def declared_shapes(self) -> Sequence[Block]:
        return self.model.shapes

    @property
    def fixed_sigma(self) -> Scalar | None:
        return self.model.fixed_sigma

    @property
    def differs_by_row(self) -> bool:
        return any(isinstance(one, Covariates) for one in self.predictors)

    def with_link_only(self) -> Self:
        return replace(self, predictors=(), column_names=self.column_names or (() if self.declared_coef else None))

    def coef_names(self, columns: Sequence[str]) -> tuple[str, ...]:
        if not self.declared_coef:
            return self.model.coef_names(columns if self.column_names is None else self.column_names)
        if columns and self.column_names is None:
            raise ValueError(f"with a coefficient of {self.name} fixed, say where the covariates act with given()")
        return tuple(block.name for block in self.coef_blocks)

    def family_columns(self, coefficients: int) -> int | None:
        return 0 if self.declared_coef else self.model.columns(coefficients)

    def coef_range(self) -> tuple[Scalar, Scalar, Flag]:
        return super().coef_range() if self.declared_coef else self.model.coef_range()

    def coef_start(self) -> Array | None:
        return self.model.coef_start()

    def family_distribution(self, coef: Array, sigma: Scalar | None, x: Array | None, **shapes: Array) -> Distribution:
        return self.model.distribution(coef, sigma, None if self.declared_coef else x, **shapes)

    def params(self, coef: Array, sigma: Scalar | None, names: Sequence[str], **shapes: Array) -> dict[str, Scalar]:
        own = {} if self.declared_coef else {name: coef[..., k] for k, name in enumerate(names)}
        return own | super().params(coef, sigma, names, **own, **shapes)

    def blocks_for(self, params: Mapping[str, Array], names: Sequence[str], strict: bool) -> dict[str, Array]:
        values = super().blocks_for(params, names, strict)
        return values if self.declared_coef else values | {"coef": side_by_side([params[k] for k in names], params)}

    def of(self, /, **params: ArrayLike) -> Law:
        law = super().of(**params)
        return replace(law, model=self.plain()) if self.column_names is None and not self.predictors else law

    def plain(self) -> Model:
        return self.model


Model.adapter = Adapted
