"""What the parameters mean, and the library's advice in the words of someone who uses the command."""

import re
from collections.abc import Iterable, Sequence

from ..estimators.registry import METHODS
from ..io.labels import own_name, split_part
from ..io.options import flag
from ..models.linked import LinkedModel
from ..models.model import Model
from ..models.predictors.parameters import LOCATION
from ..notes import Argument, worded
from ..table import Table

Block = Table | str
"""A table or a paragraph."""
_FLAGS = {"method": "--interval"}
"""The flags that are not named as their argument is."""
_PHRASES = {"sigma": "give a known --shape or --sigma", "x": "a stress: name its column with --x"}
_METHOD_NAMES = {kind.__name__: name for name, kind in METHODS.items() if isinstance(kind, type)}
_OF_LINKS = {
    "activation_energy": "in electronvolts; the larger it is, the more heat shortens life",
    "rate_per_stress": "the failure rate for each unit of stress",
}
_AFTER_THRESHOLD = {
    "Weibull": "the time after the threshold by which 63.2% have failed",
    "Exponential": "the mean life after the threshold",
}
"""What the scale of a family means when it has a threshold."""
_OF_PREDICTOR = re.compile(r"(?P<scale>log |logit )?(?P<parameter>[^:]+): (?P<term>.+)")
_COLDEST_KELVIN = 230


def in_flags(text: str, **phrases: str) -> str:
    """A message with the command's flags in place of the library's arguments. `phrases` words some by their names."""

    def spell(argument: Argument) -> str:
        if argument.name == "estimator":
            return "MLE (the default)" if argument == "MLE" else f"--method {_METHOD_NAMES[argument]}"
        if phrase := (_PHRASES | {"failures": argument} | phrases).get(argument.name):
            return phrase
        return f"{_FLAGS.get(argument.name, flag(argument.name))} {argument.value or ''}".rstrip()

    return worded(text, spell)


def meanings(model: Model, names: Iterable[str], link: str = "linear") -> str:
    """A line on each of these entries of `fit.params`. Parameters that mean the same share one."""
    found: dict[str, dict[str, None]] = {}
    for name in names:
        family, own, _ = split_part(model, name)
        label = own_name(family, own)
        parameter = model.parameter_named(name) or family.parameter_named(own)
        meaning = _OF_LINKS.get(own) or (parameter and parameter.meaning) or _of_coefficient(family, label, link)
        if parameter and parameter.slot == LOCATION and model.threshold_kind is not None:
            meaning = _AFTER_THRESHOLD.get(family.family_name) or f"{meaning}, counted from the threshold"
        if meaning:
            found.setdefault(meaning, {})[label] = None
    return "\n".join(f"{', '.join(labels)}: {meaning}" for meaning, labels in found.items())


def _of_coefficient(family: Model, label: str, link: str) -> str:
    """What a coefficient of a link, or of another parameter's covariates, means; nothing for a user's own parameter."""
    if found := _OF_PREDICTOR.fullmatch(label):
        scale, what, term = found["scale"], found["parameter"], found["term"]
        if term == "intercept":
            return f"the {f'{scale}of the ' if scale else ''}{what}, when every other term is 0"
        scaled = f"the odds of the {what}" if scale == "logit " else what if what == "sigma" else f"the {what}"
        effect = f"multiplies {scaled} by exp(estimate)" if scale else f"adds the estimate to {what}"
        return f"being in this group {effect}" if " = " in term else f"one more unit of the covariate {effect}"
    if not isinstance(family, LinkedModel):
        return ""
    logged, on_rate = family.log_time or family.name == "GeneralizedPareto", family.family_name == "Gompertz"
    if label == "intercept" and on_rate:
        return "the log of the failure rate at age 0, when every covariate is 0"
    if label == "intercept":
        return f"the {'log of the typical' if logged else 'typical'} value, when every other term is 0"
    if label == "exponent" and link == "inverse-power":
        return "life is proportional to 1 / stress^exponent"
    if link == "fatigue":
        return "the terms of intercept - slope s + curve s^-exponent, at the stress s"
    what = "the failure rate" if on_rate else "the values" if logged else None
    effect = f"multiplies {what} by exp(estimate)" if what else "adds the estimate to the values"
    return f"being in this group {effect}" if " = " in label else f"one more unit {effect}"


def temperature_doubts(link: str, stresses: Sequence[float], column: str = "", at: Sequence[float] = ()) -> list[str]:
    """A caution if the stresses of the test, or those of --at, do not seem to be in the link's unit."""
    kind, _, unit = link.lower().rpartition("-")
    named_celsius = re.search(r"celsius|centigrade|°\s*c|deg\w*[ _.]?c\b|[ _.(\[]c[)\]]?$", column.lower())
    if unit == "kelvin" and (named_celsius or min(stresses) < _COLDEST_KELVIN):
        return [f"the stresses look like Celsius, but the link takes kelvin: if they are, use --link {kind}-celsius"]
    if unit == "celsius" and re.search(r"kelvin|[ _.(\[]k[)\]]?$", column.lower()):
        return [f"the stresses look like kelvin, but the link takes Celsius: if they are, use --link {kind}-kelvin"]
    for value in at:
        if unit == "kelvin" and value < _COLDEST_KELVIN:
            return [f"--at {value:g} looks like Celsius, but the link takes kelvin: if it is, add 273.15"]
        if unit == "celsius" and value > max(_COLDEST_KELVIN, *stresses):
            return [f"--at {value:g} is hotter than any test, and the link takes Celsius: if it is kelvin, convert it"]
    return []
