"""Numbers, limits and families in words for a reader who is no statistician."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...inference.intervals.base import Interval
from ...io.names import plain_name
from ...models.model import Model
from ...table import justified

_UNITS = re.compile(r"\b(hours|days|weeks|months|years|minutes|seconds|cycles|miles|km|periods|revolutions|cfs|mm)\b")
_FAMILIES = {
    "GEV": "generalised extreme value",
    "LogNormal": "lognormal",
    "LogLogistic": "log-logistic",
    "LogPearson3": "log-Pearson III",
    "SmallestEV": "smallest extreme value",
    "LargestEV": "Gumbel",
    "GeneralizedGamma": "generalised gamma",
    "GeneralizedPareto": "generalised Pareto",
    "BirnbaumSaunders": "Birnbaum-Saunders",
    "InverseGaussian": "inverse Gaussian",
    "Weibull3": "three-parameter Weibull",
    "Exponential2": "two-parameter exponential",
    **{name: name.lower() for name in ("Exponential", "Normal", "Logistic", "Gamma")},
    **{name: name for name in ("Weibull", "Frechet", "Gompertz", "Burr")},
}


class Estimate(NamedTuple):
    """A value and its confidence limits. One that is not known or not wanted is NaN."""

    value: float
    lower: float
    upper: float

    @staticmethod
    def each(found: Interval) -> list["Estimate"]:
        return [Estimate(*map(float, one)) for one in zip(found.estimate, found.lower, found.upper)]

    @property
    def error(self) -> float:
        """About one standard error."""
        return float(np.fmin.reduce(np.abs([self.lower - self.value, self.upper - self.value]), initial=np.inf)) / 2

    def written(self, number: float, is_share: bool = False, beside: float = np.inf) -> str:
        """The value or a limit, with enough digits to tell it from the number that it stands `beside`."""
        if np.isinf(number):
            return "infinity" if number > 0 else "minus infinity"
        error = np.fmin(np.fmax(2 * self.error, abs(number - self.value) / 10), abs(number - beside) * 9 or np.inf)
        if is_share:
            return f"{justified(100 * number, 100 * min(error, max(1 - number, 1e-9)))}%"
        return with_commas(justified(number, error))

    def limits(self, level: float, is_share: bool = False, beside: float = np.inf) -> str:
        """Such as "95% limits 1.06 to 1.44"."""
        lower, upper = (self.written(end, is_share, beside) if np.isfinite(end) else "" for end in self[1:])
        if lower and upper:
            return f"{100 * level:g}% limits {lower} to {upper}"
        if np.isinf(self.upper) and lower:
            return f"{100 * level:g}% limits from {lower}, with no upper one"
        bound = f"at least {lower}" if lower else f"at most {upper}"
        return f"{bound} with {100 * level:g}% confidence" if lower or upper else "no limits could be found"


def with_commas(number: str) -> str:
    return re.sub(r"^(-?)(\d{4,})(?=\.|$)", lambda found: f"{found[1]}{int(found[2]):,}", number)


def unit_of(column: str) -> str:
    """What follows a number from this column: the unit that its name mentions, or else the name itself."""
    if stated := re.search(r"[(\[]([^()\[\]\d][^()\[\]]*)[)\]]$", column):
        return f" {stated[1]}"
    words = plain_name(re.sub(r"[()\[\]]", " ", column))
    if found := _UNITS.search(words):
        is_scaled = re.search(r"\d|thousand|million|hundred|kilo|\bk\b", words)
        return f" ({column})" if is_scaled else f" {found[0]}"
    return "" if words in ("time", "t", "life", "value", "column 1") else f" ({column})"


def family_of(model: Model) -> str:
    return " and ".join(dict.fromkeys(_FAMILIES.get(name, "chosen") for name in model.family_name.split(" and ")))


def listing(names: Sequence[str], most: int = 5) -> str:
    """Such as "A, B and C"."""
    *first, last = [*names[:most], *[f"{len(names) - most} more"] * (len(names) > most)]
    return f"{', '.join(first)} and {last}" if first else last


def limits_heading(level: float, usual: str, accurate: str) -> str:
    """The line above a table whose limits are by the usual method, and by a more accurate one if there is one."""
    heading = f"{100 * level:g}% confidence limits: {usual}"
    return heading if usual == accurate else f"{heading}, and then the more accurate {accurate}"


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def chance(p_value: float) -> str:
    return f"p = {p_value:.2g}" if p_value >= 1e-4 else "p < 0.0001"
