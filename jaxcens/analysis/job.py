"""Fitting one sample, or a batch of groups, with the intervals and checks that were asked for."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data import kinds
from ..fitting.estimator import Estimator
from ..fitting.result import Fit
from ..fitting.status import Status
from ..inference.bootstrap import REPLICATES
from ..inference.goodness import TEST_REPLICATES, GoodnessOfFit, goodness_of
from ..inference.intervals.api import tail_of
from ..inference.intervals.base import Interval
from ..inference.intervals.choice import Options, method_for, resolved
from ..inference.intervals.wald import Wald, few_failures, wald_interval
from ..inference.prediction.forecast import forecast_from
from ..inference.quantities.base import Parameters, Quantity
from ..inference.resampling import INSPECTING, Censoring
from ..inference.summary import named_slopes
from ..io.labels import parameter_label
from ..notes import Argument, about, joined, message_of
from ..numerics.checks import RowError, positive, probability
from ..numerics.compiled.batching import used_once
from ..numerics.pytree import replace
from ..plots.series import MOST_GROUPS
from ..table import Table, justified
from . import bound
from .conclusions.plain import listing
from .estimates import Row, as_band, printed, rows_of, table_of, why_not_wald, with_better
from .outcome import Result
from .panels import panels_of
from .request import Request
from .subject import Analysis
from .words import in_flags, meanings

Intervals = Callable[[Quantity], Interval]
POOR_FIT = 0.05
"""The p-value below which the model is said not to fit."""
_BEST = "best limits"
_OF_FORECAST = ("horizon", "at_risk", "expected", "lower", "upper", "plug_in", "replicates", "discarded", "notes")


@dataclass(frozen=True)
class Job:
    request: Request
    method: str
    level: float
    """The confidence of two-sided limits. A one-sided bound at 95% is one of the limits at 90%."""

    @staticmethod
    def of(request: Request) -> "Job":
        level = probability(request.level, "level")
        method = request.interval or ("wald" if request.bootstrap is None else "bootstrap")
        if request.bootstrap is not None and method in ("wald", "profile"):
            raise ValueError(f"--bootstrap does not go with --interval {method}")
        if request.one_sided:
            level = 1 - 2 * tail_of(level, "lower", "--level")
        if request.forecast is not None:
            positive(request.forecast, "--forecast")
        return Job(request.with_required(), method, level)

    @property
    def estimator(self) -> Estimator:
        return self.request.estimator

    @property
    def censoring(self) -> Censoring:
        return self.request.censoring

    @property
    def replicates(self) -> int:
        return REPLICATES if self.request.bootstrap is None else self.request.bootstrap

    def of_one(self, analysis: Analysis) -> Result:
        if bound.applies(analysis):
            result = bound.result(analysis)
            return self._checked(result) if analysis.sample.n_failed else result
        fitted = analysis.fit(self.estimator)
        if not fitted.ok:
            return Result(analysis, _basics(analysis, fitted))
        method = method_for(fitted, self.method, self.options(fitted), (1 - self.level) / 2)
        found = method.intervals([Parameters(), *analysis.quantities.values()], self.level)
        band = functools.partial(method.interval, level=self.level)
        if self.method == self.best_method:
            analysis.once(_BEST, lambda: found)
        return self._checked(self._result(analysis, fitted, found, band, True))

    def of_groups(self, analysis: Analysis) -> list[Result]:
        """The groups are fitted in batches, unless they need simulations, bounds or schemes of their own."""
        groups = list(analysis.parts().values())
        simulates = self.method != "wald" or self.request.test or self.request.forecast is not None
        if not simulates and not any(map(bound.applies, groups)) and self._takes_batch(analysis):
            return self._as_batch(analysis, groups)
        results, errors = [], []
        for group in groups:
            try:
                results.append(self.of_one(group))
            except ValueError as error:
                errors.append(error)
                results.append(Result(group, {"status": "refused", "message": message_of(error), **group.metadata()}))
        if len(errors) == len(groups):
            raise errors[0]
        return results

    def test(self, analysis: Analysis) -> GoodnessOfFit:
        fitted, rows = analysis.fit(self.estimator), int(analysis.sample.n)
        with used_once(TEST_REPLICATES, analysis.model.work * self.estimator.cost(rows)):
            return goodness_of(fitted, key=self.request.seed, censoring=self.censoring)

    def _takes_batch(self, analysis: Analysis) -> bool:
        try:
            analysis.fit(self.estimator)
        except ValueError as error:
            if isinstance(error.__cause__, RowError):
                raise
            return False
        return True

    def _as_batch(self, analysis: Analysis, groups: Sequence[Analysis]) -> list[Result]:
        fits, level = analysis.fit(self.estimator), self.level
        intervals = [wald_interval(fits, quantity, level) for quantity in (None, *analysis.quantities.values())]
        results = []
        for k, group in enumerate(groups):
            notes = few_failures(fitted := group.fit(self.estimator))
            found = [Interval(i.estimate[k], i.lower[k], i.upper[k], level, i.method, notes=notes) for i in intervals]
            band = functools.partial(wald_interval, fitted, level=level)
            if fitted.ok:
                results.append(self._result(group, fitted, found, band, len(groups) <= MOST_GROUPS))
            else:
                results.append(Result(group, _basics(group, fitted)))
        return results

    def options(self, fitted: Fit) -> Options:
        request, (sample, _) = self.request, fitted.fitted_to()
        simulable = kinds.covers(kinds.SIMULABLE, sample) or self.censoring in INSPECTING
        return Options.of(
            request.seed,
            replicates=self.replicates,
            resample=request.resample or ("parametric" if simulable else "cases"),
            variant=request.variant,
            censoring=self.censoring,
        )

    @property
    def best_method(self) -> str:
        """That on which conclusions rest: "auto", unless the request names another than Wald's."""
        return "auto" if self.method == "wald" else self.method

    def best(self, fitted: Fit, quantities: Sequence[Quantity], level: float) -> list[Interval]:
        """The limits of the best method. If that does not suit the sample, the next best serves, and is named."""
        for method in dict.fromkeys([self.best_method, "auto", "profile"]):
            with contextlib.suppress(ValueError):
                return method_for(fitted, method, self.options(fitted), (1 - level) / 2).intervals(quantities, level)
        return Wald(fitted).intervals(quantities, level)

    def both(self, fitted: Fit, quantities: Sequence[Quantity], level: float) -> tuple[list[Interval], list[Interval]]:
        """The limits of the method that was asked for, and the best ones."""
        best = self.best(fitted, quantities, level)
        return Wald(fitted).intervals(quantities, level) if self.method == "wald" else best, best

    def _best_of(self, analysis: Analysis) -> list[Interval]:
        quantities = [Parameters(), *analysis.quantities.values()]
        return analysis.once(_BEST, lambda: self.best(analysis.fit(self.estimator), quantities, self.level))

    def best_rows(self, analysis: Analysis) -> list[Row]:
        """The parameters and the quantities of one sample, with the best limits on both sides."""
        parameters, *others = self._best_of(analysis)
        found = rows_of(analysis, analysis.fit(self.estimator), parameters, dict(zip(analysis.quantities, others)))
        return [*found[0], *found[1], *found[2]]

    def _better(self, analysis: Analysis, fitted: Fit, derived: Sequence[Row]) -> dict[str, Any]:
        """How the better limits were made and why, if the default ones are doubtful and there are better."""
        if self.request.interval is not None or self.method != "wald":
            return {}
        if not (reasons := why_not_wald(analysis, fitted, derived)):
            return {}
        with contextlib.suppress(ValueError):
            if resolved(fitted, "auto", self.censoring) == "wald":
                return {}
        found = self._best_of(analysis)
        notes = list(dict.fromkeys(note for one in found for note in one.notes))
        return {} if found[0].method == "Wald" else {"method": found[0].method, "reasons": reasons, "notes": notes}

    def _result(self, analysis: Analysis, fitted: Fit, found: list[Interval], band: Intervals, improve: bool) -> Result:
        """`found` has the intervals of the parameters, and then those of the analysis's quantities."""
        usual, plain, derived, notes = rows_of(analysis, fitted, found[0], dict(zip(analysis.quantities, found[1:])))
        better = self._better(analysis, fitted, derived) if improve else {}
        with_better(analysis, [*usual, *plain, *derived], self.best_rows(analysis) if better else ())
        report = _report(analysis, fitted, found[0], [*usual, *plain, *derived], notes)
        report |= {"better_intervals": better} if better else {}
        slopes = named_slopes(analysis.model, fitted.names, np.asarray(fitted.theta))
        estimated = [row for row in usual if slopes[row["parameter"]].any()]
        table = _table(
            analysis, report, [*estimated, *(row for row in derived if analysis.is_printed(row["parameter"]))]
        )
        legend = meanings(analysis.model, [row["parameter"] for row in estimated], self.request.link)

        def intervals(of: Quantity) -> Interval:
            return as_band(analysis, self.best(fitted, [of], self.level)[0] if better else band(of))

        shown = fitted if fitted.kept is None else replace(fitted, kept=fitted.kept[: analysis.sample.rows])
        fits = {f"{analysis.model.family_name}, {fitted.method}": shown}
        panels = functools.partial(panels_of, analysis, analysis.reading, fits, intervals)
        return Result(analysis, report, table, legend, "", shown, panels, intervals)

    def _checked(self, result: Result) -> Result:
        """The result with the test of fit and the forecast, if they were asked for."""
        assert result.table is not None
        analysis, report, notes, words = result.analysis, dict(result.report), [], ""
        if self.request.test:
            test = self.test(analysis)
            report["goodness_of_fit"] = test._asdict()
            drawn = f"p = {test.p_value:.3g}, from {test.replicates - test.failed:,} simulated samples"
            drawn += ", so the data depart from this model" * bool(test.p_value < POOR_FIT)
            notes += [about("goodness of fit", note) for note in (drawn, *test.notes) if note not in report["notes"]]
        if self.request.forecast is not None:
            report["forecast"], words = self._forecast(analysis, report["notes"])
        table = Table(result.table.rows, result.table.title, (*result.table.notes, *notes))
        report["notes"] = [*report["notes"], *notes]
        return dataclasses.replace(result, report=report, table=table, forecast=words)

    def _forecast(self, analysis: Analysis, told: Sequence[str]) -> tuple[dict[str, Any], str]:
        request = self.request
        if np.all(analysis.sample.upper[analysis.sample.count > 0] < np.inf):
            raise ValueError("every unit has failed, so none is left to forecast: add a row for those in service")
        assert request.forecast is not None
        found = forecast_from(
            *(analysis.fit(self.estimator), request.forecast, self.level),
            replicates=self.replicates,
            key=request.seed,
            censoring=self.censoring,
        )
        report = {name: getattr(found, name) for name in _OF_FORECAST} | {
            "level": request.level,
            "method": found.method,
        }
        limits = f"between {found.lower:,} and {found.upper:,}"
        if request.one_sided:
            limits = f"at most {found.upper:,}"
            report |= {"lower": None, "plug_in": (None, found.plug_in[1])}
        name = analysis.reading.time_name
        words = (
            f"Forecast: of the {found.at_risk:,} units in service, {justified(found.expected)} are expected to fail in "
            f"the next {found.horizon:g}{f' ({name})' * (name.lower() != 'time')}. With {100 * request.level:g}% "
            f"confidence, {limits} will."
        )
        return report, joined("\nnote: ", [words, *(note for note in found.notes if note not in told)])


def _report(analysis: Analysis, fitted: Fit, limits: Interval, rows: list[Row], notes: list[str]) -> dict[str, Any]:
    request, sample, report = analysis.request, analysis.sample, _basics(analysis, fitted)
    notes = list(dict.fromkeys([*analysis.doubts(), *notes, *_assumptions(analysis, fitted)]))
    lost = np.zeros(1) if fitted.kept is None else sample.count - np.asarray(fitted.kept)[: sample.rows]
    aside = [analysis.unit(int(row)) | {"units": float(lost[row])} for row in np.flatnonzero(lost)]
    how = {name: getattr(limits, name) for name in ("method", "replicates", "failed")}
    how |= {"level": request.level, "one_sided": request.one_sided}
    report |= {"estimates": rows, "intervals": how, "set_aside": aside, "notes": notes}
    if fitted.weights is not None:
        report["weights"] = np.asarray(fitted.weights)[: sample.rows]
        report["least_weight"] = analysis.lightest(report["weights"])
    if fitted.extras and "r_squared" in fitted.extras:
        report["r_squared"] = fitted.extras["r_squared"]
        notes.append(f"the squared correlation of the plot is {float(report['r_squared']):.4f}")
    return report


def _table(analysis: Analysis, report: Mapping[str, Any], rows: Sequence[Row]) -> Table:
    request, how, notes = analysis.request, report["intervals"], report["notes"]
    by = "maximum likelihood" if report["method"] == "MLE" else report["method"]
    title = f"{analysis.title}, fitted by {by}\n{100 * request.level:g}% "
    title += f"{'one-sided bounds' if request.one_sided else 'confidence limits'}: {how['method']}"
    title += f", {how['replicates']:,} replicates" * bool(how["replicates"])
    if better := report.get("better_intervals"):
        advice = (
            f"Wald limits are doubtful here, since {listing(better['reasons'])}: use those of the {better['method']}"
        )
        others = (note for note in (*notes, *better["notes"]) if getattr(note, "kind", "") != "few_failures")
        notes = list(dict.fromkeys([advice, *others]))
    worded = [in_flags(note, failures="value(s)") if analysis.of_maxima else note for note in notes]
    return table_of([printed(analysis, row, better["method"] if better else "") for row in rows], title, worded)


def _assumptions(analysis: Analysis, fitted: Fit) -> list[str]:
    notes, model = list[str](), analysis.model
    shares = model.layout.further and not any(": " in block.name for block in model.shapes)
    if analysis.sample.x is not None and shares and not analysis.is_accelerated:
        shape = "shape" if model.location_scale is None else parameter_label(model, list(fitted.params)[-1])
        shared = f"share one {shape}, whatever their covariates"
        if analysis.request.by is None:
            notes.append(
                f"all units {shared}; "
                + Argument("by", "COLUMN", "jc.compare_groups")
                + " fits groups apart and tests that"
            )
        else:
            notes.append(f"the units of a group {shared}")
    if analysis.reading.causes:
        notes.append("the causes are taken to act independently; 'alone' is the life if no other cause acted")
    if analysis.variables and not analysis.at:
        wanted = "return level" if analysis.of_maxima else "B10 life"
        notes.append(f"for a {wanted}, give the covariates with " + Argument("at"))
    return notes


def _basics(analysis: Analysis, fitted: Fit) -> dict[str, Any]:
    report = {name: getattr(fitted, name) for name in ("coef", "sigma", "cov", "loglik", "names", "method", "params")}
    report |= {"shapes": fitted.shapes} if fitted.shapes else {}
    message = fitted.message if fitted.ok else why_failed(analysis, fitted)
    return report | {"status": Status(int(fitted.status)).name.lower(), "message": message, **analysis.metadata()}


def why_failed(analysis: Analysis, fitted: Fit) -> str:
    """The fit's message, with any cause that is plain from the counts."""
    sample = analysis.sample
    if not sample.n_failed + sample.n_failed_within:
        return (
            "no finite estimate exists, since no unit has failed. If you know the Weibull shape from earlier tests, "
            "you can still bound the life, as with --shape 2 --one-sided"
        )
    causes = enumerate(analysis.reading.causes, 1)
    if rare := [repr(name) for k, name in causes if np.sum(sample.count * (sample.cause == k)) < 2]:
        advice = "merge rare causes in the file, or give a known --shape"
        return f"no estimate was found, and fewer than two failures have the cause {' or '.join(rare)}: {advice}"
    return fitted.message
