"""The library's names and advice, in the words of someone who uses the command."""

import re
from collections.abc import Iterable, Sequence

from ..estimators.registry import METHODS
from ..io.labels import own_name, split_part
from ..io.options import flag
from ..models.model import Model
from ..notes import Argument, worded

_FLAGS = {"method": "--interval"}
"""The flags that are not named as their argument is."""
_PHRASES = {"sigma": "give a known --shape or --sigma", "x": "a stress: name its column with --x"}
_METHOD_NAMES = {kind.__name__: name for name, kind in METHODS.items() if isinstance(kind, type)}
_MEANINGS = {
    "Weibull scale": "the age by which 63.2% have failed, also called eta or the characteristic life",
    "Weibull shape": "also called beta; above 1 the failure rate rises with age, and below 1 it falls",
    "Weibull3 scale": "the time after the threshold by which 63.2% have failed",
    "Weibull3 shape": "above 1 the failure rate rises with age, and below 1 it falls",
    "Exponential scale": "the mean life, or MTTF",
    "Exponential rate": "failures per unit of running time, which is 1 / scale",
    "Exponential2 scale": "the mean life after the threshold",
    "LogNormal mu": "the mean of the logarithm; exp(mu) is the median",
    "LogNormal sigma": "the standard deviation of the logarithm",
    "LogLogistic scale": "the median",
    "BirnbaumSaunders scale": "the median",
    "Frechet scale": "the value that 63.2% exceed",
    "Gamma scale": "the mean divided by the shape",
    "Gamma shape": "above 1 the failure rate rises with age, and below 1 it falls",
    "GeneralizedGamma location": "the centre of the logarithm",
    "Gompertz rate": "the failure rate at age 0",
    "Gompertz intercept": "the log of the failure rate at age 0, when every covariate is 0",
    "Logistic location": "the median",
    "SmallestEV location": "the value below which 63.2% lie",
    "LargestEV location": "the value that 63.2% exceed",
    "GEV location": "the value that 63.2% exceed",
    "scale": "it multiplies every value",
    "shape": "the larger it is, the less the values scatter",
    "sigma": "the spread; the larger it is, the more the values scatter",
    "mean": "the average value",
    "sd": "the standard deviation",
    "Q": "the skew; 0 is the lognormal family, and 1 the Weibull",
    "growth": "the failure rate is multiplied by exp(growth) in each unit of time",
    "alpha": "the spread about the median",
    "phi": "the squared mean over the variance",
    "c": "the slope of the early failures on Weibull paper",
    "k": "the smaller it is, the longer the upper tail",
    "xi": "the tail; above 0 it is heavy, and below 0 there is a largest value",
    "threshold": "nothing fails before this time",
    "fraction": "the share of the units that can fail at all",
    "weight": "the share of the units in this component",
    "activation energy": "in electronvolts; the larger it is, the more heat shortens life",
    "rate per stress": "the failure rate for each unit of stress",
}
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
        family, name, _ = split_part(model, name)
        label = own_name(family, name)
        found.setdefault(_meaning(family, label, link, name in _own_parameters(family)), {})[label] = None
    return "\n".join(f"{', '.join(labels)}: {meaning}" for meaning, labels in found.items())


def _own_parameters(family: Model) -> Sequence[str]:
    further = [block.name for block in family.shapes]
    return [*further, *(key.rpartition(" ")[2] for key in _MEANINGS), "activation_energy", "rate_per_stress"]


def _meaning(family: Model, label: str, link: str, own: bool) -> str:
    if own and (known := _MEANINGS.get(f"{family.name} {label}") or _MEANINGS.get(label)):
        return known
    logged = family.log_time or family.name == "GeneralizedPareto"
    if label == "intercept":
        return f"the {'log of the typical' if logged else 'typical'} value, when every other term is 0"
    if label == "exponent" and link == "inverse-power":
        return "life is proportional to 1 / stress^exponent"
    if link == "fatigue":
        return "the terms of intercept - slope s + curve s^-exponent, at the stress s"
    if label.startswith(("log_sigma", "log sigma")):
        return "one more unit of the covariate multiplies sigma by exp(estimate)"
    what = "the failure rate" if family.name == "Gompertz" else "the values" if logged else None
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
