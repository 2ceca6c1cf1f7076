"""The quantities that a name stands for: a parameter, or all the slopes of a term of the formula."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from ...fitting.result import Fit
from ...models.model import Law, Model
from ...models.predictors.parameters import Parameter
from ...numerics.checks import namespace, one_of
from ...numerics.pytree import pytree, static
from ...numerics.types import Array
from .base import Of, Quantity, given_quantity
from .comparisons import Pair

_UNBOUNDED = Parameter("", "")
_OF_LOCATION = "location: "
"""In front of a slope's name, it means that slope alone, where a term of the same name is in several predictors."""


class Names(NamedTuple):
    coef: tuple[str, ...]
    columns: tuple[str, ...]
    """Of the sample's covariates."""


@pytree
class Named(Quantity):
    """Entries of `fit.params`. Their intervals are made on the scale on which the parameter has no bounds."""

    places: Array
    """Among the entries. They are traced, so that one program tests every term of a formula."""
    entries: tuple[str, ...] = static()
    coef_names: tuple[str, ...] = static()
    parameter: Parameter
    is_clipped: bool = static(default=False)
    """Whether it keeps its own scale, and its limits are cut off at its bounds."""

    exact = True

    def working(self, law: Law) -> Array:
        params = law.params(self.coef_names)
        values = jnp.stack([jnp.reshape(params[name], ()) for name in self.entries])[self.places]
        return values if self.is_clipped else jnp.asarray(self.parameter.to_free(values))

    def back(self, value: Array, model: Model) -> Array:
        if self.is_clipped:
            return namespace(value).clip(value, self.parameter.least, self.parameter.upper)
        return self.parameter.from_free(value)


class Slopes(Named):
    no_effect = 0.0

    @staticmethod
    def of(chosen: Sequence[str], law: Law, names: Names) -> "Slopes":
        entries = tuple(law.params(names.coef))
        return Slopes(np.array([*map(entries.index, chosen)]), entries, names.coef, _UNBOUNDED)


def terms_of(law: Law, names: Names) -> dict[str, list[str]]:
    """For each term, such as "load" or "C(batch)", the entries of `params` that are its slopes in any predictor.

    The columns of a term differ only within square brackets, as in "C(batch)[T.b]".
    """
    model, (coef_names, columns) = law.model, names
    entries = {entry: entry.removesuffix(" (x)") for entry in law.params(coef_names)}
    entries = {entry: name for entry, name in entries.items() if entry != name or f"{name} (x)" not in entries}
    # A link may give a column's slope a name of its own, such as "activation_energy".
    by_link = model.is_linear and model.column_names is None and len(coef_names) == len(columns) + 1
    terms: dict[str, list[str]] = {}
    for number, column in enumerate((*columns, *model.sigma_names), 1):
        slope = coef_names[number] if by_link and number < len(coef_names) else column
        found = terms.setdefault(re.sub(r"\[[^\]]*\](?=:|$)", "", column), [])
        for entry, name in entries.items():
            if entry not in found and any(
                one == slope or one.endswith(f": {column}") for one in (name, model.without_part(name))
            ):
                found.append(entry)
    return {term: found for term, found in terms.items() if found}


def by_its_name(name: str, law: Law, names: Names) -> Quantity:
    """The parameter or the term that has this name."""
    params, terms = law.params(names.coef), terms_of(law, names)
    terms = {re.sub(r"\bC\(([^,()]+)(,[^:]*)?\)", r"\1", term): found for term, found in terms.items()} | terms
    slopes = {entry for found in terms.values() for entry in found}
    if name in terms and (name in slopes or name not in params):
        return Slopes.of(terms[name], law, names)
    if name.removeprefix(_OF_LOCATION) in slopes:
        return Slopes.of([name.removeprefix(_OF_LOCATION)], law, names)
    parameter = law.model.parameter_named(one_of(name, "parameter", dict.fromkeys([*params, *terms]))) or _UNBOUNDED
    falls = parameter.least == -np.inf and parameter.upper < np.inf  # its free scale runs the other way
    return Named(np.zeros(1, int), (name,), names.coef, parameter, falls)


def resolved_for(of: Of, law: Law, names: Names) -> Quantity:
    """What `of` stands for under a law, with its names and its covariates as compiled code can take them."""
    if isinstance(of, Pair):
        return of.map(lambda one: resolved_for(one, law, names))
    return by_its_name(of, law, names) if isinstance(of, str) else given_quantity(of).for_law(law)


def as_quantity(of: Of, fitted: Fit) -> Quantity:
    """What `of` stands for in a fit."""
    return resolved_for(of, fitted.law, Names(fitted.names, fitted.columns))
