"""The hash by which a folder knows its study."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..inference.quantities.lifetimes import AtCovariates
from ..models.custom import Family
from ..models.predictors.new_rows import by_name
from ..models.predictors.parametric import Parametric
from ..models.structures.threshold import Exponential2, Weibull3
from .study import Study


def describe(value: object) -> Any:
    """What defines an object, as plain data. A function is known only by its name.

    Stored studies are recognised by this, so a field that is added later must be None or empty by default.
    """
    if isinstance(value, Parametric):
        return _of_model(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return _of_fields(value, fields | ({"named": by_name(value.named)} if isinstance(value, AtCovariates) else {}))
    if isinstance(value, Mapping):
        return {str(key): describe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    if hasattr(value, "shape"):
        return describe(np.asarray(value).tolist())
    if isinstance(value, float):  # the last bits of a derived number may differ from one machine to another
        return float(f"{value:.13g}")
    if isinstance(value, str | int | None):
        return value
    return {"user code": getattr(value, "__qualname__", type(value).__qualname__)}


def _of_fields(value: object, fields: Mapping[str, object]) -> dict[str, Any]:
    kind = "kind" if type(value).__module__.startswith("jaxcens.") else "user code"
    return {kind: type(value).__name__, **{k: d for k, v in fields.items() if (d := describe(v)) not in (None, [])}}


def _of_model(model: Parametric) -> dict[str, Any]:
    """A model's description. An offset and covariates of sigma are written as classes, as stored studies have them."""
    if isinstance(model, Weibull3 | Exponential2):
        return {"user code": model.name}
    hidden, choices = ("predictors", "column_names"), model.choices()
    fields = {f.name: getattr(model, f.name) for f in dataclasses.fields(model) if f.name not in hidden}
    if isinstance(model, Family):
        fields[fields.pop("form")] = fields.pop("function")
    offset, of_sigma = choices.pop("offset", False), choices.pop("x_sigma", None)
    found = _of_fields(model, fields) | describe(choices)
    if offset:
        found["link"] = {
            "kind": "LinearWithOffset" if fields["link"].as_linear else "WithOffset",
            "link": found["link"],
        }
    return found if of_sigma is None else {"kind": "VaryingSigma", "base": found, "names": of_sigma}


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def fingerprint(study: Study) -> str:
    """The hash by which a folder knows its study. The title is no part of it."""
    return digest({key: value for key, value in describe(study).items() if key != "name"})
