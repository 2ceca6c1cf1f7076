"""Which group is better, and by how much."""

import contextlib
import dataclasses
import functools
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from ...data.sample import Sample
from ...fitting.result import Fit
from ...fitting.uneven import together
from ...inference.groups import shared
from ...inference.groups.hypotheses import chi_squared, tests_of_groups
from ...inference.intervals.wald import FAILURES_FOR_WALD, wald_interval
from ...inference.quantities.base import Quantity, linearise
from ...inference.quantities.comparisons import Difference, Ratio
from ...inference.quantities.lifetimes import Quantile
from ...models.model import Model
from ...notes import message_of
from ...numerics.pytree import replace
from ...plots.series import MOST_GROUPS
from ...robustness.overturning import overturn_of
from ...table import Table, counted
from ..estimates import printed_limits
from ..job import Job
from ..subject import Analysis
from .lives import described
from .plain import Estimate, chance, limits_heading, listing, sentence, unit_of
from .question import SIGNIFICANT, Finding, Question, columns_of, overturning

_MOST_COMPARED = 3
"""The most lives that are each compared, when the groups have shapes of their own."""


def tests_among(analysis: Analysis) -> Table:
    """The tests of whether the groups differ. If they cannot be made, the table has only a note that says why."""

    def tests() -> Table:
        try:
            samples = [part.sample for part in analysis.parts().values()]
            apart, names = analysis.fit(analysis.request.estimator), analysis.reading.groups
            return tests_of_groups(apart, samples, names, functools.partial(_shared_fit, analysis))
        except ValueError as error:
            return Table([], notes=(message_of(error),))

    return analysis.once("tests of groups", tests)


def _shared_fit(analysis: Analysis, model: Model, groups: Sequence[Sample]) -> Fit:
    return analysis.once("shared fit", lambda: shared.shared_fit(model, groups))


class _Ranking(NamedTuple):
    """The group with the longest life against each of the others."""

    key: str
    """The quantity; "" if the answer is the same for every B life."""
    best: str
    usual: dict[str, Estimate]
    accurate: dict[str, Estimate]
    methods: tuple[str, str]
    """Those of the usual and of the accurate limits."""
    p_value: float
    """Of the test that all the groups have the same value."""
    notes: tuple[str, ...] = ()
    basis: tuple[Fit, Quantity] | None = None
    """The fit of all the groups together, if the limits are from one."""


class Groups(Question):
    def applies(self) -> bool:
        return len(self.fits) > 1

    @property
    def _in_logs(self) -> bool:
        return self.analysis.model.log_time

    @property
    def _keys(self) -> list[str]:
        asked = self.analysis.asked.items()
        return [key for key, one in asked if one.kind in ("life", "return_period") and not one.whose][:_MOST_COMPARED]

    @functools.cached_property
    def _shape_p(self) -> float | None:
        """The p-value for a common shape: 1 if there is no shape to estimate, and None if it was not tested."""
        tests = tests_among(self.analysis).rows
        if not tests or not shared.has_intercept(self.analysis.model):
            return None
        return tests[0]["p_value"] if len(tests) == 3 else 1.0 if tests[0]["common"] == "scale" else None

    @property
    def _is_common(self) -> bool:
        return self._shape_p is not None and self._shape_p >= SIGNIFICANT

    @functools.cached_property
    def _rankings(self) -> list[_Ranking]:
        if not tests_among(self.analysis).rows and self.analysis.sample.cluster is not None:
            return []  # the groups may share clusters, and then their fits are not independent
        if self._is_common and (ranking := self._with_common_shape()) is not None:
            return [ranking]
        return [ranking for key in self._keys if (ranking := self._apart(key)) is not None]

    def _with_common_shape(self) -> _Ranking | None:
        model, sample = self.analysis.model, self.analysis.sample
        key = "" if getattr(model, "accelerates", False) else next(iter(self._keys), "")
        if self._keys:
            life = self.analysis.quantities[self._keys[0]]
        elif model.is_linear and not model.further_columns:  # the covariates then cancel
            life = Quantile(0.5, np.asarray(sample.x)[:1])
        else:
            return None
        names, apart, tests = list(self.fits), together(list(self.fits.values())), tests_among(self.analysis).rows
        p_value = tests[len(tests) // 2]["p_value"]
        if shared.has_likelihood_ratios(apart) and len(names) <= shared.MOST_INTERCEPTS:
            return self._by_likelihood(key, life, p_value)
        found = shared.combined(apart, life)
        gaps, errors = found.differences_from(best := int(np.argmax(found.value)))
        limits = gaps + NormalDist().inv_cdf((1 + self.level) / 2) * errors * np.array([[0], [-1], [1]])
        each = zip(names, (np.exp(limits) if self._in_logs else limits).T.tolist())
        others = {name: Estimate(*one) for name, one in each if name != names[best]}
        return _Ranking(key, names[best], others, others, ("Wald", "Wald"), p_value)

    def _by_likelihood(self, key: str, life: Any, p_value: float) -> _Ranking:
        names, parts = list(self.fits), self.analysis.parts()
        fitted = _shared_fit(self.analysis, self.analysis.model.unfitted(), [parts[name].sample for name in names])
        own = np.zeros((1, 0)) if life.x is None else np.atleast_2d(life.x)
        rows = np.hstack([np.repeat(own, len(names), 0), shared.marks(len(names))])
        best = int(np.argmax(linearise(replace(life, x=rows), fitted.model, fitted.theta)[0]))
        pair = replace(life, x=rows[[best]]), replace(life, x=np.delete(rows, best, 0))
        quantity = Ratio(*pair) if self._in_logs else Difference(*pair)
        (usual,), (accurate,) = self._pooled_job.both(fitted, [quantity], self.level)
        others = [name for name in names if name != names[best]]
        found = (dict(zip(others, Estimate.each(one))) for one in (usual, accurate))
        return _Ranking(
            key,
            names[best],
            next(found),
            next(found),
            (usual.method, accurate.method),
            p_value,
            accurate.notes,
            (fitted, quantity),
        )

    @property
    def _pooled_job(self) -> Job:
        """A plan with numbers in it is that of each group, and not of all together."""
        censoring = self.job.censoring if isinstance(self.job.censoring, str) else None
        return dataclasses.replace(self.job, request=dataclasses.replace(self.job.request, censoring=censoring))

    def _apart(self, key: str) -> _Ranking | None:
        """From each group's own limits, by Zou and Donner's method of recovering the variance from them."""
        quantity, is_few = self.analysis.quantities[key], len(self.fits) <= MOST_GROUPS
        pairs = [
            [one for (one,) in self.job.both(fitted, [quantity], self.level)]
            if is_few
            else [wald_interval(fitted, quantity, self.level)] * 2
            for fitted in self.fits.values()
        ]
        with np.errstate(divide="ignore", invalid="ignore"):
            ends = np.array([[Estimate.each(one)[0] for one in pair] for pair in pairs])
            value, lower, upper = np.moveaxis(np.log(ends) if self._in_logs else ends, -1, 0)
            if not np.isfinite(value).all():
                return None
            best, below, above = int(np.argmax(value[:, 0])), value - lower, upper - value
            gaps = value[best] - value
            limits = np.stack([gaps, gaps - np.hypot(below[best], above), gaps + np.hypot(above[best], below)], -1)
            weights = np.nan_to_num((NormalDist().inv_cdf((1 + self.level) / 2) / np.fmax(below, above)[:, 1]) ** 2)
            spread = weights @ (value[:, 1] - weights @ value[:, 1] / weights.sum()) ** 2
        names, limits = list(self.fits), np.exp(limits) if self._in_logs else limits
        usual, accurate = (
            {n: Estimate(*one[k].tolist()) for n, one in zip(names, limits) if n != names[best]} for k in (0, 1)
        )
        first, second = (" or ".join(dict.fromkeys(pair[k].method for pair in pairs)) for k in (0, 1))
        # In many small groups this Wald test rejects too often, so the test of all the parameters must agree.
        tests = [chi_squared(spread, len(names) - 1), *tests_among(self.analysis).rows[-1:]]
        return _Ranking(key, names[best], usual, accurate, (first, second), max(test["p_value"] for test in tests))

    def _beaten(self, ranking: _Ranking) -> list[str]:
        """The groups that the best is shown to outlast. Among three or more, the test of them all must agree."""
        if len(ranking.accurate) > 1 and not ranking.p_value < 1 - self.level:
            return []
        return [name for name, found in ranking.accurate.items() if found.lower > self._in_logs]

    def findings(self) -> list[Finding]:
        found: list[Finding] = []
        for ranking in self._rankings:
            beaten = self._beaten(ranking)
            estimate = next(iter(ranking.accurate.values())) if len(self.fits) == 2 and beaten else None
            answer = self.fits.keys() - beaten if beaten else None
            found.append(Finding(("better", str(len(found))), self._text(ranking, beaten), answer, estimate))
        if self._shape_p is not None and not self._is_common:
            what = "shape" if self.analysis.sample.x is None else "shape or in the effect of the covariates"
            text = f"the groups differ in {what} ({chance(self._shape_p)}), so their order may change with "
            found.append(
                Finding(("shapes",), text + ("the return period." if self.analysis.of_maxima else "age."), True)
            )
        if not self._rankings and (tests := tests_among(self.analysis).rows):
            differ = tests[-1]["p_value"] < SIGNIFICANT
            text = "the groups differ" if differ else "the data do not show that the groups differ"
            found.append(Finding(("differ",), f"{text} ({chance(tests[-1]['p_value'])}).", differ))
        return found or [Finding(("differ",), "the groups could not be compared, for the reason that a note gives.")]

    def _text(self, ranking: _Ranking, beaten: list[str]) -> str:
        of_lives = not ranking.key and not self.analysis.of_maxima
        best, unit = self.called(ranking.best), unit_of(self.analysis.reading.time_name)
        subject = described(self.analysis, self.analysis.asked[ranking.key]) if ranking.key else "every return level"

        def against(name: str) -> str:
            found, other = ranking.accurate[name], self.called(name)
            amount, limits = found.written(found.value), found.limits(self.level, beside=self._in_logs)
            if of_lives:
                return f"{amount}{' times as long as' if self._in_logs else f'{unit} longer than'} {other} ({limits})"
            return f"{amount}{' times' if self._in_logs else f'{unit} above'} that of {other} ({limits})"

        failures = round(float(self.fits[ranking.best].failures or FAILURES_FOR_WALD))
        thin = f", with only {counted(failures, 'failure')}," * (
            failures < FAILURES_FOR_WALD and not self.analysis.of_maxima
        )
        lead = f"{best}{thin} lasts" if of_lives else f"{subject} of {best}{thin} is"
        if beaten:
            text = f"{lead} {listing([against(name) for name in beaten], 3)}."
            close = [self.called(name) for name in ranking.accurate if name not in beaten]
            return text + (f" The data do not tell it from {listing(close)}." if close else "")
        which = "which group lasts longer" if of_lives else f"for which group {subject} is higher"
        if len(ranking.accurate) > 1:  # the limits of the widest of many gaps would mislead
            return f"the data do not show {which} ({chance(ranking.p_value)}), though {best} has the highest estimate."
        lead = lead if of_lives else f"that of {best} is"
        return f"the data do not show {which}. By the estimates, {lead} {against(next(iter(ranking.accurate)))}."

    @functools.cached_property
    def overturning(self) -> list[str]:
        """How many records must go to leave the order of two groups in doubt."""
        found, parts = [], self.analysis.parts()
        for ranking in self._rankings:
            if ranking.basis is not None and len(self.fits) == 2 and self._beaten(ranking):
                (fitted, quantity), job = ranking.basis, self._pooled_job
                lines = np.concatenate([parts[name].reading.lines[parts[name].sample.count > 0] for name in self.fits])
                with contextlib.suppress(ValueError):
                    settings = job.best_method, self.level, "two", job.options(fitted)
                    overturned = overturn_of(fitted, quantity, float(self._in_logs), "lower", *settings)
                    found.append(sentence(overturning(overturned, lines, self.analysis, "leave the order in doubt")))
        return found

    def caveats(self) -> list[str]:
        found = []
        if self._is_common and self._shape_p is not None and self._shape_p < 1:
            found.append(f"The groups are taken to share one shape, which the data allow ({chance(self._shape_p)}).")
            for key in self._keys[:1] if self._rankings and self._beaten(self._rankings[0]) else ():
                apart = together(list(self.fits.values()))
                own = list(self.fits)[np.argmax(linearise(self.analysis.quantities[key], apart.model, apart.theta)[0])]
                if own != self._rankings[0].best:
                    subject = described(self.analysis, self.analysis.asked[key])
                    found[-1] += f" With a shape for each, {subject} is highest for {self.called(own)} instead."
        if len(self.fits) > 3:
            found.append("The limits hold for each pair alone, and the best of many groups tends to look too good.")
        return found

    def _rows(self, ranking: _Ranking) -> list[dict[str, Any]]:
        life = ranking.key or ("every return level" if self.analysis.of_maxima else "every B life")
        return [
            {"of": life, "group": ranking.best, "against": name}
            | columns_of(usual, ranking.accurate[name], ranking.methods[0] != ranking.methods[1])
            for name, usual in ranking.usual.items()
        ]

    def report(self) -> dict[str, Any]:
        how = {"measure": "ratio" if self._in_logs else "difference", "common_shape": self._is_common}
        return {
            "comparisons": [
                row | how | {"shown": row["against"] in self._beaten(ranking), "methods": ranking.methods}
                for ranking in self._rankings
                for row in self._rows(ranking)
            ]
        }

    def tables(self) -> list[Table]:
        if not self._rankings:
            return []
        rows = [
            printed_limits(row, ranking.methods[1], errors=2)
            for ranking in self._rankings
            for row in self._rows(ranking)
        ]
        (usual, accurate), measure = self._rankings[0].methods, "Ratio" if self._in_logs else "Difference"
        title = f"{measure} of the {'return levels' if self.analysis.of_maxima else 'lives'}, "
        title += "under a common shape" if self._is_common else "from each group's own fit"
        title += "\n" + limits_heading(self.level, usual, accurate)
        return [Table(rows, title, self._rankings[0].notes)]
