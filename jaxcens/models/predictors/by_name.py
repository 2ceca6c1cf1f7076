"""The law of a model for values that are given by name, as `fit.params` has them."""

import contextlib
from collections.abc import Mapping, Sequence

import numpy as np

from ...numerics.checks import as_floats, one_of
from ...numerics.pytree import assign, is_traced
from ...numerics.types import ArrayLike, Scalar
from ..model import Law, Model
from .new_rows import Variables

_MOST_UNNAMED = 33
"""The most covariates that are tried, to learn how many a link or a family needs before it will name its parameters."""
_SAME_VALUE = 1e-6
"""Relative. A value that follows from the others may have been copied from a printed table."""
_OF_SIGMA = "log sigma: "


def law_by_name(model: Model, given: Mapping[str, ArrayLike]) -> Law:
    """The law that has these entries of `params`. Their names also show its covariates, unless the model knows them."""
    plain = [model.without_part(name) for name in given]
    of_sigma = tuple(dict.fromkeys(name.removeprefix(_OF_SIGMA) for name in plain if name.startswith(_OF_SIGMA)))
    if of_sigma and "intercept" not in of_sigma and not model.sigma_names:
        model = model.with_sigma_covariates(of_sigma)
    columns, are_named = _columns(model, list(given))
    names, valid = model.coef_names(columns), keys_of(model, columns)
    params = {one_of(name, f"parameter of {model.name}:", valid): as_floats(given[name], name) for name in given}
    try:
        np.broadcast_shapes(*(value.shape for value in params.values()))
    except ValueError:
        shapes = ", ".join(f"{name} has {value.shape}" for name, value in params.items())
        raise ValueError(f"the values of a batch of laws must have one shape, but {shapes}") from None
    try:
        values = model.blocks_for(params, names, strict=True)
    except KeyError:
        missing = ", ".join(name for name in valid if name not in params)
        raise ValueError(f"{model!r} also needs a value for {missing}, unless that is fixed or implied") from None
    law = model.at(values.pop("coef"), values.pop("sigma", None), **values)
    for name, value in law.params(names).items() if not is_traced(law, params) else ():
        if name in params and not np.allclose(value, params[name], _SAME_VALUE, 0):
            raise ValueError(f"{name} must be {value}, as it is fixed or follows from the others; got {params[name]}")
    return assign(law, variables=Variables(tuple(columns), model.sigma_names)) if are_named else law


def keys_of(model: Model, columns: Sequence[str]) -> list[str]:
    """The keys of `params` for a sample with these covariates."""
    names = model.coef_names(columns)
    return list(model.law(np.zeros(len(model.layout.labels(names)))).params(names))


def _columns(model: Model, keys: Sequence[str]) -> tuple[Sequence[str], bool]:
    """The covariates that go with these keys of `params`, and whether the names of them all are known."""
    if model.column_names is not None:
        return model.column_names, True
    for number in range(_MOST_UNNAMED):
        unnamed = [f"x{k + 1}" for k in range(number)]
        try:
            known = keys_of(model, unnamed)
        except ValueError:
            continue
        others = (model.without_part(key).removesuffix(" (x)") for key in keys if key not in known)
        columns = [*unnamed, *dict.fromkeys(name for name in others if name != "intercept")]
        with contextlib.suppress(ValueError):
            if set(keys) <= set(keys_of(model, columns)):
                return columns, not unnamed
        return unnamed, False
    return (), False


def values_under(model: Model, names: Sequence[str], params: Mapping[str, Scalar]) -> Law | None:
    """The model's law that is nearest in name to another law of its family, whose `params` are given.

    An effect that the other law lacks is 0. The result is None if the other law has an effect that the model lacks.
    """
    try:
        law = model.law_from_blocks(
            model.blocks_for({k: np.asarray(v) for k, v in params.items()}, names, strict=False)
        )
    except KeyError:
        return None
    known = {*law.params(names), *model.predictable()}
    return law if all(name in known or not np.any(value) for name, value in params.items()) else None
