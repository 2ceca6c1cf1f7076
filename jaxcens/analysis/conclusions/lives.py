"""How long the units last, whether they wear out, and what removing a cause of failure would gain."""

import itertools

import numpy as np

from ...io.labels import part_name, split_part
from ...plots.series import MOST_GROUPS
from ...table import counted, justified
from .. import bound
from ..estimates import Row, dropped_side
from ..subject import Analysis, Asked
from .plain import Estimate, family_of, sentence, unit_of, with_commas
from .question import Finding, Question


class Lives(Question):
    def applies(self) -> bool:
        return bool(self.answered)

    def _rows(self) -> list[tuple[str, Analysis, Row]]:
        parts = itertools.islice(self.answered.items(), MOST_GROUPS)
        rows = (
            (name, part, bound.rows(part) if bound.applies(part) else self.job.best_rows(part)) for name, part in parts
        )
        return [(name, part, row) for name, part, own in rows for row in sorted(own, key=lambda row: "se" in row)]

    def findings(self) -> list[Finding]:
        found = []
        for group, part, row in self._rows():
            key, estimate = row["parameter"], estimate_of(row)
            family, name, number = split_part(part.model, key)
            if (asked := part.asked.get(key)) is not None and not asked.whose.endswith(" alone"):
                text = self._of_quantity(part, key, estimate)
                found.append(Finding(("life", group, key), self.whose(group) + text, None, estimate))
            elif (family.name, name) == ("Weibull", "shape") and np.isfinite(estimate.upper) and not part.of_maxima:
                whose = "" if number is None else f" of {part_name(part.model, number, part.reading.causes)}"
                if estimate.lower < estimate.upper:
                    answer, text = _of_shape(estimate, whose, self.job.level)
                    found.append(Finding(("shape", group, key), self.whose(group) + text, answer))
        return sorted([*found, *self._best_to_remove(found)], key=lambda one: one.topic[0] != "life")

    def _best_to_remove(self, found: list[Finding]) -> list[Finding]:
        """The cause without which the first quantity gains most."""
        asked = [(self.analysis.asked[one.topic[2]], one.estimate) for one in found if one.topic[:2] == ("life", "")]
        first = [
            (one.whose, life.value)
            for one, life in asked
            if life and (one.name, one.at) == (asked[0][0].name, asked[0][0].at)
        ]
        if not (
            gains := {whose.removeprefix("without "): life for whose, life in first if whose.startswith("without ")}
        ):
            return []
        best = max(gains, key=lambda cause: gains[cause])
        return [Finding(("life", "best to remove"), f"by these estimates, removing {best} would gain most.", best)]

    def _of_quantity(self, part: Analysis, key: str, estimate: Estimate) -> str:
        asked, side = part.asked[key], dropped_side(part, key)
        estimate = estimate._replace(**{side: np.nan}) if side else estimate
        is_share, unit = asked.kind == "reliability", unit_for(part, asked)
        subject, verb = described(part, asked, True), "would be" if asked.whose.startswith("without") else "is"
        if np.isnan(estimate.value):
            least = estimate.written(estimate.lower, is_share)
            return f"{subject} {verb} at least {least}{unit}, with {100 * self.level:g}% confidence."
        if np.isinf(estimate.value):
            return f"{subject} has no finite value under this fit."
        about = estimate.written(estimate.value, is_share)
        return f"{subject} {verb} about {about}{unit} ({estimate.limits(self.level, is_share)})."

    def caveats(self) -> list[str]:
        furthest = (0.0, "")
        for group, part, row in self._rows():
            if (asked := part.asked.get(row["parameter"])) is not None and not asked.whose:
                value = row["lower"] if row["estimate"] is None else row["estimate"]
                reach = part.reach(asked, value)
                furthest = max(furthest, (reach, self.whose(group) + how_far(part, asked, reach)))
        return [sentence(furthest[1])] * (1 < furthest[0] < np.inf)


def estimate_of(row: Row) -> Estimate:
    return Estimate(*(np.nan if row[key] is None else float(row[key]) for key in ("estimate", "lower", "upper")))


def unit_for(analysis: Analysis, asked: Asked) -> str:
    return "" if asked.kind == "reliability" else unit_of(analysis.reading.time_name)


def described(analysis: Analysis, asked: Asked, explained: bool = False) -> str:
    """A quantity as the subject of a sentence, perhaps with what it means."""
    name, meaning = asked.name, ""
    if asked.kind == "reliability":
        name = f"share that lasts {with_commas(f'{asked.argument:.10g}')}{unit_of(analysis.reading.time_name)}"
    elif asked.kind == "return_period":
        name = name.replace("level", "flood") if analysis.reading.maxima == "floods" else name
        meaning = f"which is exceeded in {100 / asked.argument:.3g}% of years" * (analysis.per_year is None)
    elif asked.kind == "life":
        meaning = f"by which {asked.argument:g}% have failed"
    elif not analysis.of_maxima:
        name = "mean life"
    where = f" at {asked.at.replace('=', ' = ')}" * bool(asked.at)
    if asked.whose.startswith("without"):
        return f"{asked.whose}, the {name}{where}"
    return f"the {name}{f' {asked.whose}' * bool(asked.whose)}{where}" + f", {meaning}," * bool(explained and meaning)


def how_far(analysis: Analysis, asked: Asked, reach: float) -> str:
    """How far beyond the data a quantity lies. `reach` is what `Analysis.reach` gave."""
    if asked.kind == "return_period":
        what, limit = (
            f"a period of {asked.argument:,g} years",
            f"the record of {counted(round(analysis.years), 'year')}",
        )
    else:
        unit, oldest = unit_of(analysis.reading.time_name), analysis.oldest
        what = f"an age of {with_commas(justified(reach * oldest))}{unit}"
        limit = f"the age of the oldest unit, {with_commas(f'{oldest:.6g}' if oldest < 1e5 else f'{oldest:.0f}')}"
    if reach <= 1:
        return f"{what} does not go beyond {limit}."
    times = f"{reach:,.0f}" if reach >= 10 else f"{reach:.1f}" if reach >= 1.1 else "a little over 1.0"
    if analysis.is_accelerated:  # there it is the link that reaches so far
        return f"{what} is {times} times {limit}."
    family = family_of(analysis.model)
    return f"{what} is {times} times {limit}. The answer is right only if the {family} distribution still holds there."


def _of_shape(shape: Estimate, whose: str, level: float) -> tuple[str, str]:
    basis = f"the Weibull shape is {shape.written(shape.value)} ({shape.limits(level, beside=1)})"
    if shape.lower > 1:
        return "rises", f"the failure rate{whose} rises with age, so the units wear out: {basis}, which is above 1."
    if shape.upper < 1:
        return "falls", f"the failure rate{whose} falls with age, as it does with early defects: {basis}, below 1."
    return "unknown", f"the data do not show whether the failure rate{whose} rises with age: {basis}, and may be 1."
