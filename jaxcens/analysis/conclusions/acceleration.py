"""How much each stress level of an accelerated test speeds up failure, and whether the model suits the levels."""

import functools
from typing import Any

import numpy as np

from ...inference.groups.levels import levels_of, tests_of_levels
from ...inference.quantities.comparisons import Ratio
from ...inference.quantities.lifetimes import Quantile
from ...io.labels import covariates_label
from ...notes import message_of
from ...table import Table
from ..estimates import printed_limits, printed_test
from .plain import Estimate, chance, limits_heading, sentence
from .question import DOUBT, SIGNIFICANT, Finding, Question, limit_columns

_HYPOTHESES = {"shape": "the levels share one shape", "link": "life follows the link"}
_ANSWERS = {
    ("shape", False): "the data give no sign that the shape changes with the stress ({}).",
    ("shape", True): "the shape changes with the stress ({}), so the units may fail in another way at some levels, and "
    "the life in use is in doubt.",
    ("link", False): "the data give no sign that the assumed relation of life to stress is wrong ({}).",
    ("link", True): "the levels do not follow the assumed relation of life to stress ({}), so the life in use is in "
    "doubt.",
}


class Acceleration(Question):
    def applies(self) -> bool:
        return self.analysis.is_accelerated and "" in self.fits

    @functools.cached_property
    def _factors(self) -> tuple[list[dict[str, Any]], tuple[str, str], tuple[str, ...]]:
        """A row for each stress in use and each tested level; the two methods; and the notes."""
        analysis, sample, levels = self.analysis, self.analysis.sample, levels_of(self.analysis.sample)
        p, formula = (analysis.request.life or [10])[0] / 100, analysis.reading.formula
        pairs = [(at, level) for at in analysis.at for level in levels]
        uses, tested = np.vstack([analysis.at[at]["x"] for at, _ in pairs]), np.array([level for _, level in pairs])
        differ = np.any(uses != tested, 1)
        quantity = Ratio(Quantile(p, uses[differ]), Quantile(p, tested[differ]))
        (usual,), (best,) = self.job.both(self.fits[""], [quantity], self.level)
        limits, rows = iter(limit_columns(usual, best)), []
        for (at, level), is_other in zip(pairs, differ):
            count = sample.count * np.all(sample.x == level, 1)
            row = {
                "use": analysis.stated(at).replace("=", " = "),
                "level": covariates_label(sample.names, level, formula.categories if formula else {}),
                "x": level,
                "units": float(count.sum()),
                "failed": float(count @ (sample.upper < np.inf)),
            }
            rows.append(row | (next(limits) if is_other else {"estimate": 1.0, "lower": 1.0, "upper": 1.0}))
        return rows, (usual.method, best.method), best.notes

    @functools.cached_property
    def _tests(self) -> Table:
        try:
            return tests_of_levels(self.fits[""])
        except ValueError as error:
            return Table([], notes=(message_of(error),))

    def findings(self) -> list[Finding]:
        rows = self._factors[0]
        row = max((row for row in rows if row["use"] == rows[0]["use"]), key=lambda row: row["estimate"])
        factor = Estimate(row["estimate"], *(row.get(f"better_{side}", row[side]) for side in ("lower", "upper")))
        text = (
            f"units last about {factor.written(factor.value)} times as long at {row['use']} as at the harshest level "
            f"of the test, {row['level']} ({factor.limits(self.level)})."
        )
        return [*[Finding(("levels", "factor"), text, None, factor)] * (factor.value > 1), *self._of_tests()]

    def _of_tests(self) -> list[Finding]:
        answers = ((row["test"], row["p_value"] < SIGNIFICANT, chance(row["p_value"])) for row in self._tests.rows)
        found = [
            Finding((DOUBT if fails else "levels", test), _ANSWERS[test, fails].format(p), fails)
            for test, fails, p in answers
        ]
        mildest, *_, harshest = (
            row["estimate"] for row in self._factors[0] if row["use"] == self._factors[0][0]["use"]
        )
        if (
            self.analysis.has_one_stress
            and self.analysis.request.link not in ("linear", "custom")
            and harshest < mildest
        ):
            text = (
                "life rises with the stress in these data, which is the reverse of what such a test assumes: check it."
            )
            found.insert(0, Finding((DOUBT, "reversed"), text, True))
        return found

    def caveats(self) -> list[str]:
        found = [sentence(finding.text) for finding in self._of_tests() if finding.answer]
        if not self._tests.where(test="link").rows:
            found.append("The assumed relation of life to stress could not be tested.")
        return found

    def report(self) -> dict[str, Any]:
        rows, methods, notes = self._factors
        tests = {"tests": self._tests.rows, "notes": [*notes, *self._tests.notes]}
        return {"acceleration": {"factors": rows, "methods": methods, **tests}}

    def tables(self) -> list[Table]:
        rows, (usual, best), notes = self._factors
        uses, hidden = list(dict.fromkeys(row["use"] for row in rows)), {"x"}
        hidden |= {"use"} if len(uses) == 1 else set()
        lines = [
            printed_limits({key: cell for key, cell in row.items() if key not in hidden}, best, errors=2)
            for row in rows
        ]
        model = self.analysis.model
        life = "life" if getattr(model, "accelerates", False) and not getattr(model, "predictors", ()) else ""
        life = life or f"B{(self.analysis.request.life or [10])[0]:g} life"
        use = f"at {uses[0]}" if len(uses) == 1 else "in use"
        title = f"Acceleration factors: the {life} {use} over that at each level"
        title += "\n" + limits_heading(self.level, usual, best)
        tests = [{"hypothesis": _HYPOTHESES[row["test"]], **printed_test(row)} for row in self._tests.rows]
        return [Table(lines, title, notes), Table(tests, self._tests.title * bool(tests), self._tests.notes)]
