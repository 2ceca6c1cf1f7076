"""Study files: TOML that is only ever read as data."""

import itertools
import os
import tomllib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np

from ..data.sample import Sample
from ..estimators.registry import estimator_named, method_options
from ..fitting.estimator import Estimator
from ..inference.quantities.base import Of
from ..inference.quantities.comparisons import Difference, Outlasts, Ratio
from ..inference.quantities.lifetimes import (
    Hazard,
    MeanLife,
    Quantile,
    Reliability,
    RemainingLife,
    RestrictedMean,
    ReturnLevel,
)
from ..models.model import Law, Model
from ..models.structures.named import model_named
from ..numerics.checks import one_of, whole
from ..simulation.plans.base import LAW_KEYS, Plan, Section
from ..simulation.plans.by_level import ByLevel
from ..simulation.plans.registry import by_keyword
from ..simulation.population import Mixture, Outliers, Population
from .study import Scenario, Study

VERSION = 1
MOST_CELLS = 10_000


_STRUCTURE = ("steps", "causes", "mixture", "limited_failure", "with_threshold", "fix", "given")
_MODEL = ("family", "link", "sigma", "threshold", *_STRUCTURE)
_LAW = (*LAW_KEYS, *_STRUCTURE)
_OF_LEVELS = ("offset", "x_sigma", "profile")
_SETTINGS = (
    "name",
    "replicates",
    "seed",
    "level",
    "parameters",
    "quantiles",
    "x",
    "intervals",
    "null",
    "inner_replicates",
)
_TOP = ("version", *_SETTINGS, "of", "sizes", "model", "target", "population", "censoring", "estimator")
_VECTORS = ("coef", "given", "columns", "x", "weights", "steps", "inspections", "levels", *_OF_LEVELS)
"""A list here is one value. Any other list is an axis of the grid."""
_QUANTITIES: dict[str, Callable[..., Of]] = {
    "quantile": Quantile,
    "return-level": ReturnLevel,
    "reliability": Reliability,
    "mean-life": MeanLife,
    "hazard": Hazard,
    "restricted-mean": RestrictedMean,
    "remaining-life": RemainingLife,
    "ratio": Ratio,
    "difference": Difference,
    "outlasts": Outlasts,
}


def load_study(path: str | os.PathLike[str], *, plans: Iterable[type[Plan]] = ()) -> Study:
    r"""Read a study file; docs/studies.md describes the format.

    Args:
        path: of the TOML file.
        plans: subclasses of `Plan` of your own, which the file may then name.

    Returns:
        The `Study`, for `run_study`.

    >>> import pathlib, tempfile
    >>> text = 'sizes = 20\nmodel.family = "exponential"\npopulation.scale = 1\nestimator.method = "mle"'
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = (path := pathlib.Path(folder, "study.toml")).write_text(text)
    ...     jc.load_study(path).scenarios[0].labels
    {'n': 20}
    """
    try:
        return _study(tomllib.loads(Path(path).read_text("utf-8-sig")), by_keyword(*plans))
    except KeyError as missing:
        raise ValueError(f"{path}: the key {missing} is missing") from None
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}") from None


def _study(file: Section, known: Mapping[str, type[Plan]]) -> Study:
    if (version := whole(file.get("version", 1), "version", 1)) > VERSION:
        raise ValueError(f"it has format version {version}: upgrade jaxcens to read it")
    _check_keys(file, "the top level", _TOP)
    model = _check_keys(file["model"], "[model]", _MODEL)
    sizes = file["sizes"] if isinstance(file["sizes"], list) else [file["sizes"]]
    populations, plans = (
        _entries(file["population"], "population"),
        _entries(file.get("censoring", {}), "censoring", [key for plan in known.values() for key in plan.vector_keys]),
    )
    estimators = _entries(file["estimator"], "estimator")
    if len(populations) * len(plans) * len(sizes) * len(estimators) > MOST_CELLS:
        raise ValueError(f"the grid has more cells than the limit of {MOST_CELLS:,}")

    def law(section: Section) -> Law:
        return _law(_inheriting(model, section))

    scenarios = []
    for (own, population), (theirs, censoring), n in itertools.product(populations, plans, sizes):
        made = [(labels, _estimator(section, censoring)) for labels, section in estimators]
        n = whole(n, "each size", 1)
        scenarios.append(
            Scenario({**own, **theirs, "n": n}, _population(population, _plan(censoring, law, known), law), n, made)
        )
    fitted = _model(model)
    target = (
        law(_with_params(file["target"], "[target]", ("coef", "sigma", "shapes", "params")))
        if "target" in file
        else None
    )
    of = file.get("of")
    of = {name: _quantity(entry, name) for name, entry in of.items()} if isinstance(of, dict) else of
    return Study(
        fitted, scenarios=scenarios, target=target, of=of, **{key: file[key] for key in _SETTINGS if key in file}
    )


def _quantity(entry: object, name: str) -> Of:
    """An entry of [of]: a parameter's name, or a table with `quantity` and the arguments of that class."""
    if isinstance(entry, str):
        return entry
    if not isinstance(entry, dict) or "quantity" not in entry:
        raise ValueError(f'in [of], write {name} as a parameter\'s name, or as in {{ quantity = "quantile", p = 0.1 }}')
    kind = _QUANTITIES[one_of(entry["quantity"], "quantity", _QUANTITIES)]
    arguments = {k: _quantity(v, name) if k in ("a", "b") else v for k, v in entry.items() if k != "quantity"}
    try:
        return kind(**arguments)
    except (TypeError, ValueError) as error:
        raise ValueError(f"in {name} of [of], {error}") from None


def _inheriting(parent: Section, own: Section) -> Section:
    """A law of another family does not take over the shapes and the structure."""
    other = own.get("family", parent.get("family")) != parent.get("family")
    kept = ("link", "sigma", "coef", "x_sigma") if other else (*_LAW, "x_sigma", "columns")
    found = {key: parent[key] for key in kept if key in parent} | dict(own)
    if "params" in own and "coef" not in own:  # a value by name is the only one that differs from the parent's
        found |= {"params": {**({} if other else parent.get("params", {})), **own["params"]}}
    return {key: value for key, value in found.items() if key != "params" or "coef" not in own}


def _model(section: Section) -> Model:
    return model_named(section["family"], **{key: section[key] for key in _MODEL[1:] if key in section})


def _with_params(section: object, where: str, known: Collection[str]) -> Section:
    """A law's table, with any keys that may be the names of parameters gathered in `params`."""
    if not isinstance(section, dict) or "coef" in section:
        return _check_keys(section, where, known)
    params = {key: value for key, value in section.items() if key not in known} | section.get("params", {})
    return {key: value for key, value in section.items() if key in known} | ({"params": params} if params else {})


def _law_by_name(section: Section) -> Law:
    """The law that has the values in `params`. They take the place of any that the model fixes."""
    params, family = dict(section["params"]), _model({**section, "sigma": None, "threshold": None, "fix": None})
    named = [key for key in ("sigma", "threshold") if key in section and key in family.predictable()]
    params = {key: section[key] for key in named} | params
    fixed = {name: value for name, value in section.get("fix", {}).items() if name not in params}
    model = _model({**section, **dict.fromkeys(named), "fix": fixed})
    return (model.bound_to(section["columns"]) if "columns" in section else model).of(**params)


def _law(section: Section) -> Law:
    if "params" in section:
        if "coef" in section or "shapes" in section:
            raise ValueError("give a law's true values either by name, or all as coef, sigma and shapes")
        return _law_by_name(section)
    model, sigma = _model({**section, "sigma": None}), section.get("sigma")
    model = model.bound_to(section["columns"]) if "columns" in section else model
    if sigma is not None and not model.free_sigma and model.fixed_sigma is None:  # it is that of each part
        model, sigma = _model(section), None
    if "x_sigma" in section:
        ones = np.ones(len(section["x_sigma"]))
        model = model.with_sigma_covariates(Sample(ones, x_sigma=section["x_sigma"]).sigma_names)
    shapes = _check_keys(section.get("shapes", {}), "shapes", [block.name for block in model.shapes] or ["none"])
    return model.at(section["coef"], sigma, **shapes)


def _check_keys(section: object, where: str, known: Iterable[str]) -> Section:
    if not isinstance(section, dict):
        raise ValueError(f"{where} must be one table")
    for key in section:
        one_of(key, f"key in {where}:", known)
    return section


def _entries(sections: object, kind: str, vectors: Collection[str] = ()) -> list[tuple[Section, Section]]:
    """Each combination of the values of each [[kind]] table, with its labels."""
    sections = sections if isinstance(sections, list) else [sections]
    entries: list[tuple[Section, Section]] = []
    names = []
    for number, section in enumerate(sections, 1):
        if not isinstance(section, dict):
            raise ValueError(f"{kind} must be written as [[{kind}]] tables")
        name = str(section.get("name", section.get("method", section.get("plan", number))))
        names.append(name := f"{name} ({number})" if name in names else name)
        named = {kind: name} if len(sections) > 1 or kind == "estimator" else {}
        entries += [
            ({**named, **labels}, values)
            for labels, values in itertools.islice(_expand(section, kind, (*_VECTORS, *vectors)), MOST_CELLS + 1)
        ]
    return entries


def _expand(section: Section, prefix: str, vectors: Collection[str]) -> Iterator[tuple[Section, Section]]:
    def choices(key: str, value: object) -> list[tuple[Section, object]]:
        if isinstance(value, dict) and key not in vectors:
            return list(itertools.islice(_expand(value, key, vectors), MOST_CELLS + 1))
        if isinstance(value, list) and key not in vectors:
            return [({f"{prefix}_{key}": one if isinstance(one, int | float) else str(one)}, one) for one in value]
        return [({}, value)]

    for combination in itertools.product(*itertools.starmap(choices, section.items())):
        labels = {name: value for part, _ in combination for name, value in part.items()}
        yield labels, {key: value for key, (_, value) in zip(section, combination) if key != "name"}


def _population(section: Section, plan: Plan | None, law: Callable[[Section], Law]) -> Population:
    keys: Collection[str] = (*_LAW, "x", "columns", *_OF_LEVELS, "weights", "contamination", "name")
    section = _with_params(section, "[[population]]", keys)
    contamination = None
    if "contamination" in section:
        keys = (*_LAW, "x", "share", "count")
        read = _check_keys if "coef" in section else _with_params
        own = read(section["contamination"], "[population.contamination]", keys)
        if ("share" in own) == ("count" in own):
            raise ValueError("a contamination needs either share or count")
        kind, size = (Mixture, "share") if "share" in own else (Outliers, "count")
        contamination = kind(law(_inheriting(section, own)), own[size], own.get("x"))
    given = {key: section[key] for key in _OF_LEVELS if key in section}
    return Population(law(section), section.get("x"), section.get("weights"), plan, contamination, **given)


def _plan(section: Section, law: Callable[[Section], Law], plans: Mapping[str, type[Plan]]) -> Plan | None:
    if not section:
        return None
    if "levels" in section:
        levels = _check_keys(section, "a [[censoring]] with levels", ("levels",))["levels"]
        return ByLevel(tuple(_plan(level, law, plans) for level in levels))
    every_key = dict.fromkeys(("plan", "name", *(key for plan in plans.values() for key in plan.keys())))  # noqa: SIM118
    _check_keys(section, "[[censoring]]", every_key)
    plan = plans.get(keyword := one_of(section["plan"], "plan", ("none", *plans)))
    _check_keys(section, f"a {keyword} plan", ("plan", *(() if plan is None else plan.keys())))
    try:
        return None if plan is None else plan.from_section({k: v for k, v in section.items() if k != "plan"}, law)
    except ValueError as error:
        raise ValueError(f"in the {keyword} plan, {error}") from None


def _estimator(section: Section, censoring: Section) -> Estimator:
    if "method" not in section:
        raise ValueError(f"an [[estimator]] needs the key 'method', but has {', '.join(map(repr, section)) or 'none'}")
    options = {key: value for key, value in section.items() if key != "method"}
    if "censor_time" in method_options(section["method"]) and "time" in censoring:
        options.setdefault("censor_time", censoring["time"])
    multinomial = section["method"] == "multinomial-divergence" or options.get("variant") == "multinomial"
    if multinomial and censoring.get("plan") == "inspection":
        options.setdefault("inspections", censoring["times"])
    return estimator_named(section["method"], options)
