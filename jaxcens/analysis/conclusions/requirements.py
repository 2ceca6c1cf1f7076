"""A requirement such as "B10 > 8000", read from its text."""

import re
from dataclasses import dataclass

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d\d?)?"
_FORMS = {
    "life": rf"[bl] ?({_NUMBER})(?: life)?",
    "reliability": rf"(?:r|reliability) ?(?:\( ?({_NUMBER}) ?\)|at ({_NUMBER}))",
    "failed": rf"f ?\( ?({_NUMBER}) ?\)",
    "return_period": rf"q ?({_NUMBER})|({_NUMBER})[- ]year(?: level| flood)?",
    "mean": r"mean(?: life)?|mttf",
    "median": r"median(?: life)?",
}
_EXAMPLES = 'as in "B10 > 8000", "R(1000) > 0.99", "mean > 5000", "Q100 < 30000" or "shape > 1"'


@dataclass(frozen=True)
class Requirement:
    text: str
    kind: str
    """The field of a `Request` that asks for the quantity; or "parameter"."""
    argument: float
    """The percentage, the time or the return period; NaN if the quantity has none."""
    subject: str
    """What stands before the sign."""
    is_minimum: bool
    value: float
    of_failing: bool = False
    """Whether it was written for the share that fails. The other fields are for the share that lasts."""

    @staticmethod
    def of(text: str) -> "Requirement":
        text = " ".join(str(text).split())
        sides = re.split(r" ?(>=?|<=?|≥|≤) ?", text)
        if len(sides) != 3 or not sides[0]:
            quoting = "; a shell needs the quotation marks" * (len(sides) == 1)
            raise ValueError(
                f"the requirement {text!r} needs a quantity, one > or <, and a number, {_EXAMPLES}{quoting}"
            )
        (subject, sign, written), (kind, argument) = sides, _quantity(sides[0])
        is_share, is_minimum = kind in ("reliability", "failed"), sign[0] in ">≥"
        if not (found := re.fullmatch(rf"({_NUMBER}) ?(%?)", written, re.IGNORECASE)) or (found[2] and not is_share):
            raise ValueError(
                f"the requirement {text!r} must end in a plain number, in the unit of the data and without commas; "
                f"got {written!r}"
            )
        value = float(found[1]) / (100 if found[2] else 1)
        for is_wrong, cause in (
            (is_share and not 0 < value < 1, "a share lies between 0 and 1, as 0.99 or 99% does"),
            (kind == "life" and not 0 < argument < 100, "the percentage of a B life lies between 0 and 100"),
            (is_share and argument <= 0, "its time is not positive"),
            (kind == "return_period" and argument <= 0, "a return period is positive"),
        ):
            if is_wrong:
                raise ValueError(f"the requirement {text!r} cannot be judged: {cause}")
        if kind == "failed":
            return Requirement(text, "reliability", argument, subject, not is_minimum, 1 - value, True)
        return Requirement(text, kind, argument, subject, is_minimum, value)

    def unknown(self, parameters: list[str]) -> ValueError:
        return ValueError(
            f"the requirement {self.text!r} is about {self.subject!r}, which is neither a quantity, {_EXAMPLES}, nor "
            f"one of the parameters {', '.join(parameters)}"
        )


def _quantity(subject: str) -> tuple[str, float]:
    for kind, form in _FORMS.items():
        if found := re.fullmatch(form, subject, re.IGNORECASE):
            return ("life", 50.0) if kind == "median" else (kind, float(next(filter(None, found.groups()), "nan")))
    return "parameter", float("nan")
