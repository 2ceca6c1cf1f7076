"""A model from the words of a command or a study file."""

import inspect
from collections.abc import Callable, Mapping, Sequence

from ...numerics.checks import one_of, whole
from ...numerics.types import ArrayLike, Scalar
from ..linked import LinkedModel
from ..model import Model
from ..predictors.links import LINKS
from ..registry import OTHER_NAMES, PLACES, family_class
from .competing import CompetingRisks
from .limited import LimitedFailure
from .mixture import FiniteMixture
from .step_stress import StepStress
from .threshold import Threshold

FAMILIES: dict[str, Callable[..., Model]] = {name: family_class(name) for name in PLACES}
_MOST_PARTS = 50


def family_named(name: str) -> Callable[..., Model]:
    """The family for a name, in any letter case and with or without its hyphen."""
    spellings = {key.replace("-", ""): key for key in FAMILIES} | OTHER_NAMES
    plain = str(name).lower().replace("-", "").replace("_", "").replace("ised", "ized")
    return FAMILIES[one_of(spellings.get(plain, name), "family", FAMILIES)]


def model_named(
    family: str,
    link: str = "linear",
    sigma: Scalar | None = None,
    *,
    threshold: float | None = None,
    steps: Sequence[tuple[ArrayLike, ArrayLike]] | None = None,
    causes: int | None = None,
    mixture: int | None = None,
    limited_failure: bool = False,
    with_threshold: bool = False,
    fix: Mapping[str, ArrayLike] | None = None,
    given: Mapping[str, Sequence[str]] | None = None,
) -> Model:
    """`causes` and `mixture` are numbers of parts. Parts of different families are written "weibull+lognormal"."""
    parts = [_family(name.strip(), link, sigma, threshold) for name in str(family).split("+")]
    if steps is not None:
        parts = [StepStress(_linked(part), steps) for part in parts]
    if causes and mixture:
        raise ValueError("give causes of failure or a mixture, not both")
    if causes is None and mixture is None and len(parts) > 1:
        raise ValueError(f"{family} names several families, one for each cause or component: give a cause or a mixture")
    model = parts[0]
    if causes is not None or mixture is not None:
        what, number = ("causes", causes) if mixture is None else ("components", mixture)
        number = whole(number or 0, f"the number of {what}", 2, _MOST_PARTS)
        if len(parts) not in (1, number):
            raise ValueError(f"{family} names {len(parts)} families, but there are {number} {what}")
        model = (CompetingRisks if mixture is None else FiniteMixture)(parts * (number // len(parts)))
    model = LimitedFailure(model) if limited_failure else model
    model = Threshold(model) if with_threshold else model
    for what, table in (("fix", fix), ("given", given)):
        if not isinstance(table, Mapping | None):
            raise ValueError(
                f"{what} must map the names of parameters to their {'values' if what == 'fix' else 'columns'}"
            )
    for name in set(fix or ()) & set(given or ()):
        raise ValueError(f"{name} is fixed, so it cannot also be given covariates")
    model = model.fix(**fix) if fix else model
    return model.given(**given) if given else model


def _family(name: str, link: str, sigma: Scalar | None, threshold: float | None) -> Model:
    make = family_named(name)
    chosen = {"link": None if one_of(link, "link", LINKS) == "linear" else LINKS[link], "sigma": sigma}
    arguments = {key: value for key, value in {**chosen, "threshold": threshold}.items() if value is not None}
    for key in arguments.keys() - inspect.signature(make).parameters.keys():
        raise ValueError(f"the family {name} takes no {key}: leave it out")
    return make(**arguments)


def _linked(model: Model) -> LinkedModel:
    if not isinstance(model, LinkedModel):
        raise ValueError(f"{model.name} has no link, so a stress cannot act on it")
    return model
