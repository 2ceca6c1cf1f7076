"""Fits as versioned JSON. A file is only ever read as data, so a model with a user's code is given again."""

import contextlib
import inspect
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ...config import require_float64
from ...files import write_whole
from ...fitting.result import DESIGN_NOTES, Fit
from ...models import error_laws, families
from ...models.distribution import Distribution
from ...models.error_laws import ErrorLaw
from ...models.model import Law, Model
from ...models.predictors import links
from ...models.predictors.links import CustomLink, Link
from ...models.predictors.parametric import CHOICES, Parametric
from ...models.structures import named
from ...notes import Note
from ...numerics.checks import one_of
from ...numerics.compiled.batching import run
from ...numerics.pytree import is_traced, replace
from ...numerics.types import Array, PyTree
from .checks import flaw_of

FORMAT, VERSION = "jaxcens-fit", 2

_ARRAYS = ("coef", "cov", "loglik", "status")
"""The arrays that every fit has."""
_OPTIONAL = ("sigma", "shapes", "kept", "objective", "failures", "cautions", "extras", "limit")
_LISTS = ("names", "columns", "notes", "note_kinds")
_KINDS = {"f": "float64", "i": "int32", "u": "int32", "b": "bool"}
_IN_JSON: dict[str, set[type]] = {"float64": {float, int, str}, "int32": {int}, "bool": {bool}}
_PROBED_LEVELS = np.array([0.1, 0.5, 0.9])
_MOST_COLUMNS = 33
_SAME_LAW = 1e-8
"""A relative tolerance. Another machine's quantiles differ by far less, and another function's by more."""

Json = dict[str, Any]


def save(fit: Fit, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a fit, or a batch of fits, to a JSON file with every digit. Later releases will open it.

    Args:
        fit: what `fit` gave, or the `fits` of a bootstrap.
        path: of the file.
        overwrite: replace a file that exists. Otherwise that raises FileExistsError.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     jc.save(jc.fit(jc.Exponential(), jc.Sample([1, 3])), f"{folder}/fit.json")
    ...     round(float(jc.load(f"{folder}/fit.json").law.mean()), 9)
    2.0
    """
    if not isinstance(fit, Fit):
        raise TypeError(f"save takes a jc.Fit and then a path, got {type(fit).__name__}")
    if is_traced(fit):
        raise ValueError("a fit cannot be saved inside jit, vmap or grad: return it, and save it outside")
    description = _describe(fit.model)
    content = {
        "format": FORMAT,
        "version": VERSION,
        "model": description or {"own": repr(fit.model), "quantiles": _encode(_probe(fit))},
        "names": fit.names,
        "method": fit.method,
        "columns": fit.columns,
        "notes": fit.fixed_notes,
        "note_kinds": [note.kind for note in fit.fixed_notes],
        "by_likelihood": fit.by_likelihood,
        **{name: _encode(getattr(fit, name)) for name in (*_ARRAYS, *_OPTIONAL)},
    }
    file = Path(path)
    if not file.parent.is_dir():
        raise FileNotFoundError(f"the folder {file.parent} does not exist")
    if not write_whole(file, json.dumps(content, allow_nan=False) + "\n", overwrite):
        raise FileExistsError(f"{file} exists: choose another name, or say overwrite=True")


def load(path: str | os.PathLike[str], model: Model | None = None) -> Fit:
    """Read what `save` wrote. `jc.load` describes it, and adds the methods of an analysis."""
    require_float64()
    content = _read(Path(path))
    try:
        if content["version"] == 1:
            weighted = DESIGN_NOTES["sampling_weight"]
            kinds = [weighted.kind if text == weighted else "saved" for text in content["notes"]]
            content = {"limit": None} | content | {"columns": [], "note_kinds": kinds}
            content["model"] = _from_version_1(content["model"])
        arrays = {name: _decode(content[name]) for name in (*_ARRAYS, *_OPTIONAL)}
        words = [content["method"], *(word for key in _LISTS for word in content[key])]
        lists = all(isinstance(content[key], list) for key in _LISTS)
        if not (lists and all(isinstance(word, str) for word in words) and isinstance(content["by_likelihood"], bool)):
            raise ValueError("names, notes, method or by_likelihood has a value of the wrong kind")
        notes = tuple(Note(*pair) for pair in zip(content["note_kinds"], content["notes"], strict=True))
        labels = {"names": tuple(content["names"]), "method": content["method"], "notes": notes}
        labels |= {"by_likelihood": content["by_likelihood"], "columns": tuple(content["columns"])}
        stored = None if "own" in content["model"] else _build(content["model"])
        quantiles = _decode(content["model"].get("quantiles"))
        if not isinstance(stored, Model | None) or (stored is None) == (quantiles is None):
            raise ValueError("its model is none that jaxcens saved")
        if absent := [name for name in _ARRAYS if not isinstance(arrays[name], np.ndarray)]:
            raise ValueError(f"{absent[0]} must be an array")
        if stored is not None and (flaw := flaw_of(Fit(stored, **(arrays | labels)))):
            raise ValueError(flaw)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
        cause = f"the key {error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is damaged: {cause}") from None
    if stored is None and model is None:
        raise ValueError(
            f"{path} holds a fit of your own model {content['model']['own']}: give it, as load(path, model)"
        )
    if not isinstance(model := model or stored, Model):
        raise TypeError(f"model must be a model such as jc.Weibull(), with its parentheses; got {model!r}")
    if stored is not None and "offset" in stored.further_columns.keys() - model.further_columns.keys():
        model = model.with_offset()
    if stored is not None and stored.sigma_names and not model.sigma_names:
        model = model.with_sigma_covariates(stored.sigma_names)
    fit = Fit(model := model.bound_to(content["columns"]), **(arrays | labels))
    if stored is None and (flaw := flaw_of(fit)):
        raise ValueError(f"{path} is damaged, or the model given is another one than {content['model']['own']}: {flaw}")
    if not (_describe(model) == _describe(stored) if stored else _gives(fit, quantiles)):
        raise ValueError(
            f"{path} holds a fit of {stored or content['model']['own']}, and the model given is another one"
        )
    return replace(fit, **jax.device_put({name: arrays[name] for name in (*_ARRAYS, *_OPTIONAL)}))


def _read(file: Path) -> Json:
    try:
        content = json.loads(file.read_bytes())
        known = content["format"] == FORMAT and type(content["version"]) is int and content["version"] >= 1
    except (ValueError, KeyError, TypeError, RecursionError):
        known = False
    if not known:
        raise ValueError(f"{file} is damaged, or is not a fit that jaxcens saved")
    if content["version"] > VERSION:
        raise ValueError(f"{file} has format version {content['version']}: upgrade jaxcens to open it")
    return content


def _classes() -> dict[str, type]:
    """The package's own models, links and error laws, which are all that a file may name."""
    found = [kind for module in (families, links, error_laws, named) for kind in vars(module).values()]
    return {
        kind.__name__: kind
        for kind in (*found, *named.FAMILIES.values())
        if isinstance(kind, type) and issubclass(kind, Model | Link | ErrorLaw) and not inspect.isabstract(kind)
    }


def _describe(part: object) -> Json | None:
    """The class, its arguments and any predictors, which make it again; None if any of them is a user's code."""
    if _classes().get(type(part).__name__) is not type(part) or type(part) is CustomLink:
        return None
    description: Json = {"class": type(part).__name__}
    for name in inspect.signature(type(part)).parameters:
        value = getattr(part, name)
        value = value.item() if isinstance(value, np.ndarray | jax.Array) else value
        values = value if (several := isinstance(value, tuple)) else (value,)
        plain = [_describe(one) if _is_part(one) else one for one in values]
        if any(_is_part(one) and found is None for one, found in zip(values, plain)):
            return None
        description[name] = plain if several else plain[0]
    return description | (part.choices() if isinstance(part, Parametric) else {})


def _is_part(value: object) -> bool:
    return callable(value) or isinstance(value, Distribution | Model)


def _build(description: Any) -> Any:
    """The inverse of `_describe`."""
    if not isinstance(description, dict):
        return [*map(_build, description)] if isinstance(description, list) else description
    choices = {name: description[name] for name in CHOICES if name in description}
    arguments = {name: _build(value) for name, value in description.items() if name not in CHOICES}
    part = _classes()[one_of(arguments.pop("class"), "class", _classes())](**arguments)
    return part.with_choices(choices) if choices else part


def _from_version_1(description: Any) -> Any:
    """A model's description as version 2 has it. Version 1 had classes for an offset and for covariates of sigma."""
    if not isinstance(description, dict):
        return [*map(_from_version_1, description)] if isinstance(description, list) else description
    own = {name: _from_version_1(value) for name, value in description.items()}
    if own.get("class") == "VaryingSigma":
        return own["base"] | {"x_sigma": own["names"]}
    if isinstance(link := own.get("link"), dict) and link["class"] in ("WithOffset", "LinearWithOffset"):
        return own | {"link": link["link"], "offset": True}
    return own


def _probe(fit: Fit) -> np.ndarray:
    """A few quantiles of the first fit that succeeded. They tell one user's function from another."""
    good = np.argwhere(np.asarray(fit.ok))
    if not len(good):
        return np.zeros(0)
    law = (fit[tuple(good[0])] if fit.status.ndim else fit).law
    # A fit has no covariates, but any will do. If the model does not tell their number, take the least that works.
    for columns in [law.columns] if law.columns is not None else range(_MOST_COLUMNS):
        with contextlib.suppress(TypeError, ValueError, IndexError):
            x = max(law.model.floors().values(), default=0) + np.linspace(1.5, 2.5, columns)[None] if columns else None
            return np.asarray(run(_quantiles, law, x)).ravel()
    return np.zeros(0)


def _quantiles(law: Law, x: Array | None) -> Array:
    return law.distribution(x).quantile(_PROBED_LEVELS)


def _gives(fit: Fit, quantiles: np.ndarray) -> bool:
    """Whether the fit's model gives the quantiles that were saved."""
    found = _probe(fit)
    return found.shape == quantiles.shape and np.allclose(found, quantiles, _SAME_LAW, _SAME_LAW, equal_nan=True)


def _encode(value: PyTree) -> Json | None:
    """An array with its shape and type, or a nest of them. JSON has no NaN and no infinity, so those are words."""
    if value is None:
        return None
    if isinstance(value, Mapping):
        return {"entries": {str(name): _encode(item) for name, item in value.items()}}
    if isinstance(value, list | tuple):
        return {"list" if isinstance(value, list) else "tuple": [_encode(item) for item in value]}
    array = np.asarray(value)
    values = [item if math.isfinite(item) else str(item) for item in array.ravel().tolist()]
    return {"type": _KINDS[array.dtype.kind], "shape": array.shape, "values": values}


def _decode(stored: Json | None) -> PyTree:
    if stored is None:
        return None
    if "entries" in stored:
        return {name: _decode(item) for name, item in stored["entries"].items()}
    if "list" in stored or "tuple" in stored:
        return [*map(_decode, stored["list"])] if "list" in stored else (*map(_decode, stored["tuple"]),)
    kind, values = one_of(stored["type"], "type", _KINDS.values()), stored["values"]
    if not {*map(type, values)} <= _IN_JSON[kind] or min(stored["shape"], default=0) < 0:
        raise ValueError(f"an array of {kind} has an entry of another kind, or a wrong shape")
    return np.array(values, kind).reshape(stored["shape"])
