"""The predictors of a parameter other than a constant to estimate: a fixed value, or a linear function of columns."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Self

import jax.numpy as jnp
import numpy as np

from ...numerics.pytree import pytree, replace, static
from ...numerics.types import Array, ArrayLike, Scalar
from ..layout import SIGMA, Block
from .parameters import SIGMA_SLOT, SPREAD, Parameter


@pytree
class Predictor(ABC):
    """What gives each unit its value of one parameter."""

    parameter: Parameter

    @property
    def slot(self) -> str:
        return self.parameter.slot

    @property
    def blocks(self) -> tuple[Block, ...]:
        """What is estimated, in the place that the parameter itself would have in theta."""
        return ()

    @property
    def last_blocks(self) -> tuple[Block, ...]:
        """What is estimated, at the end of theta."""
        return ()

    @abstractmethod
    def slot_value(self, estimates: Mapping[str, Array], x: Array | None) -> Scalar:
        """The slot's value for rows of covariates, given the value of each block."""

    def bound_to(self, columns: Sequence[str]) -> Self:
        """The predictor for a sample whose covariates have these names."""
        return self


@pytree
class Fixed(Predictor):
    """A value that is taken as known."""

    value: Scalar

    @staticmethod
    def of(parameter: Parameter, value: ArrayLike) -> "Fixed":
        checked = parameter.checked(value)
        if checked.ndim:
            raise ValueError(f"{parameter.name} can be fixed at one number only: make a model for each value")
        return Fixed(parameter, float(checked) if isinstance(checked, np.ndarray) else checked)

    def slot_value(self, estimates: Mapping[str, Array], x: Array | None) -> Scalar:
        return self.parameter.to_slot(self.value)


@pytree
class Covariates(Predictor):
    """An intercept and a slope for each of some columns, on the parameter's free scale."""

    terms: tuple[str, ...] = static()
    """The names that the user gave. That of a factor stands for all of its columns."""
    names: tuple[str, ...] = static(default=())
    columns: tuple[int, ...] = static(default=())
    """Where each of the `names` stands in a unit's row of covariates."""

    @staticmethod
    def of(parameter: Parameter, terms: str | Iterable[str]) -> "Covariates":
        listed = tuple(terms) if isinstance(terms, Iterable) and not isinstance(terms, str) else (terms,)
        if not all(isinstance(term, str) for term in listed) or len({*listed, "intercept"}) <= len(listed):
            raise ValueError(
                f'{parameter.name} needs a list of different names of columns, as in ["load"]; got {terms!r}'
            )
        return Covariates(parameter, listed)

    def bound_to(self, columns: Sequence[str]) -> Self:
        found = {term: columns_of(term, columns) for term in self.terms}
        for term in (term for term in found if not found[term]):
            known = f"its covariates are {', '.join(columns)}" if columns else "give it Sample(..., x=, names=)"
            raise ValueError(f"{self.parameter.name} depends on the column {term!r}, which the sample lacks: {known}")
        places = tuple(dict.fromkeys(place for own in found.values() for place in own))
        return replace(self, columns=places, names=tuple(columns[place] for place in places))

    @property
    def labels(self) -> tuple[str, ...]:
        """The names of the intercept's block, and then of each slope's."""
        return tuple(f"{self.parameter.free_name}: {name}" for name in ("intercept", *self.names))

    @property
    def blocks(self) -> tuple[Block, ...]:
        return tuple(map(Block, self.labels))

    def features(self, x: Array | None) -> Array:
        """Its own columns of rows of covariates."""
        assert x is not None
        return x[..., np.array(self.columns)]

    def _effect(self, estimates: Mapping[str, Array], x: Array | None) -> Array:
        return jnp.sum(self.features(x) * jnp.stack([estimates[label] for label in self.labels[1:]]), -1)

    def slot_value(self, estimates: Mapping[str, Array], x: Array | None) -> Scalar:
        return self.parameter.to_slot(self.parameter.from_free(estimates[self.labels[0]] + self._effect(estimates, x)))


@pytree
class SigmaCovariates(Covariates):
    """The same for a sample's `x_sigma`, whose columns end a row. Sigma stays, as the value where they are 0."""

    @staticmethod
    def named(names: Sequence[str]) -> "SigmaCovariates":
        names = (names,) if isinstance(names, str) else tuple(map(str, names))
        if not names or len(set(names)) < len(names):
            raise ValueError(f"the covariates of log sigma need different names, got {list(names)}")
        return SigmaCovariates(SPREAD, (), names, tuple(range(-len(names), 0)))

    def bound_to(self, columns: Sequence[str]) -> Self:
        return self

    @property
    def labels(self) -> tuple[str, ...]:
        return SIGMA_SLOT, *super().labels[1:]

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (SIGMA,)

    @property
    def last_blocks(self) -> tuple[Block, ...]:
        return tuple(map(Block, self.labels[1:]))

    def slot_value(self, estimates: Mapping[str, Array], x: Array | None) -> Scalar:
        return estimates[SIGMA_SLOT] * jnp.exp(self._effect(estimates, x))


def columns_of(term: str, columns: Sequence[str]) -> list[int]:
    """The place of the column with this name; or else of those that a formula made of the factor with this name."""
    if term in columns:
        return [columns.index(term)]
    level = re.compile(rf"({re.escape(term)}|C\(\s*{re.escape(term)}\s*(,[^\[]*)?\))\[[^\]]*\]")
    return [place for place, column in enumerate(columns) if level.fullmatch(column)]
