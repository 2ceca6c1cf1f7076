"""The names that are printed and drawn. Those in `fit.params` and in JSON are for programs, and differ."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ..models.model import Model

_LEVEL = re.compile(r"(?P<factor>[^:\[]+)\[(?:T\.)?(?P<level>.*?)\](?=:|$)")
_OF_PART = re.compile(r"(?P<name>.+)_(?P<part>\d+)", re.DOTALL)
_SPELT_OUT = {"activation_energy": "activation energy", "rate_per_stress": "rate per stress"}


def factor_name(term: str) -> str:
    """The column that a formula's factor comes from, such as "batch" for "C(batch, contr.treatment)"."""
    return re.sub(r"^C\(\s*(.*?)\s*(,.*)?\)$", r"\1", term)


def as_level(term: str) -> tuple[str, str] | None:
    """The factor and the level, if a formula's term marks one level."""
    found = _LEVEL.fullmatch(term)
    return None if found is None or "]:" in term else (factor_name(found["factor"]), found["level"])


def plain_term(term: str) -> str:
    """A formula's term as a reader would write it, such as "supplier = Bolt" for "C(supplier)[T.Bolt]"."""
    return re.sub(r"\bnp\.", "", _LEVEL.sub(lambda one: f"{factor_name(one['factor'])} = {one['level']}", term))


def covariates_label(names: Sequence[str], values: Sequence[float], categories: Mapping[str, Sequence[str]]) -> str:
    """One row of covariates in words. `categories` has the levels of each factor, to name the one without a column."""
    words, marks = {}, dict[str, dict[str, float]]()
    for name, value in zip(names, values):
        if level := as_level(name):
            marks.setdefault(level[0], {})[level[1]] = value
        elif not _LEVEL.search(name):  # an interaction follows from its factors
            words[name] = f"{plain_term(name)} = {value:g}"
    for factor, levels in marks.items():
        unmarked = [level for level in categories.get(factor, ()) if level not in levels]
        level_names = [level for level, value in levels.items() if value] or unmarked or ["other"]
        words[factor] = f"{factor} = {level_names[0]}"
    return ", ".join(words.values())


def parts_of(model: Model) -> Sequence[Model]:
    """The model of each cause or component; none for a model that is not made of several."""
    return next((one.members for one in model.nested() if len(one.members) > 1), ())


def split_part(model: Model, name: str) -> tuple[Model, str, int | None]:
    """The family that a parameter belongs to, its name there, and the number of its part if there are several."""
    if (parts := parts_of(model)) and (found := _OF_PART.fullmatch(name)) and 0 < int(found["part"]) <= len(parts):
        return split_part(parts[int(found["part"]) - 1], found["name"])[0], found["name"], int(found["part"]) - 1
    return split_part(model.members[0], name)[0] if len(model.members) == 1 else model, name, None


def own_name(family: Model, name: str) -> str:
    """A parameter's printed name. There "scale" always multiplies the time, so a scale on plain time is "sigma"."""
    if name == "scale" and family.location_scale is not None and not family.log_time:
        return "sigma"
    parameter, colon, term = name.rpartition(": ")
    return _SPELT_OUT.get(name) or parameter + colon + plain_term(term)


def parameter_label(model: Model, name: str, causes: Sequence[str] = ()) -> str:
    """The label of an entry of `fit.params`."""
    family, name, part = split_part(model, name)
    whose = "" if part is None else f" ({part_name(model, part, causes)})"
    return own_name(family, name) + whose


def part_name(model: Model, part: int, causes: Sequence[str] = ()) -> str:
    return causes[part] if causes else f"{'cause' if model.causes else 'component'} {part + 1}"


def theta_labels(model: Model, columns: Sequence[str]) -> list[str]:
    """The label of each entry of theta, given the names of the covariates."""
    names = model.coef_names(columns)
    if names == ("intercept",):
        law = model.law_from_blocks(model.layout.split(np.zeros(1 + len(model.layout.further))))
        first, value = next(iter(law.params(names).items()))
        names = (f"log {first}" if value == 1 else first,)
    return [parameter_label(model, name) for name in model.layout.theta_labels(names)]
