"""jaxcens fit."""

import functools
import inspect
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from ..data import kinds
from ..fitting.estimator import Estimator, make_ready
from ..fitting.result import Fit
from ..fitting.status import Status
from ..inference.goodness import goodness_of_fit
from ..inference.intervals.api import interval_maker
from ..inference.intervals.base import Interval
from ..inference.intervals.wald import few_failures, wald_interval
from ..inference.quantities import Parameters, Quantity
from ..inference.resampling import INSPECTING, PLAN_NAMES, Censoring
from ..inference.summary import summary
from ..numerics.checks import one_of
from ..numerics.pytree import replace
from ..simulation.plans.registry import by_keyword
from ..table import Table
from .analysis import Analysis, chosen_estimator
from .output import Panel, complain, print_json, print_table, save_plot, say, titled

_MOST_LISTED = 20


class Result(NamedTuple):
    """The fit of a file, or of one of its groups."""

    report: dict[str, Any]
    """As --json prints it."""
    table: Table | None = None
    """None if the fit failed."""
    trims: bool = False
    panels: Sequence[Panel] = ()


def run(arguments: Namespace) -> int:
    estimator = chosen_estimator(arguments)
    method = arguments.interval or ("wald" if arguments.bootstrap is None else "bootstrap")
    if arguments.bootstrap is not None and method in ("wald", "profile"):
        raise ValueError(f"--bootstrap does not go with --interval {method}")
    job = _Job(arguments, estimator, method, _censoring(arguments.censoring))
    analysis = Analysis(arguments)
    if analysis.reading.groups:
        return _show_groups(analysis, job.of_groups(analysis))
    report, table, trims, panels = job.of_one(analysis)
    if arguments.json:
        print_json(report)
    if table is None:
        complain(f"the fit failed: {report['message']}")
        return 1
    if not arguments.json:
        say()
        print_table(table)
        if trims:
            _show_set_aside(report["set_aside"])
        if "least_weight" in report:
            print_table(Table(report["least_weight"], "\nThe rows that count least", ("an average unit has weight 1",)))
    save_plot(arguments, *panels)
    return 0


def _show_set_aside(aside: list[dict[str, Any]]) -> None:
    say(f"\nTrimmed or flagged: {sum(unit['units'] for unit in aside):g} unit(s)")
    if aside:
        more = (f"and {len(aside) - _MOST_LISTED} more rows; --json lists them all",) * (len(aside) > _MOST_LISTED)
        print_table(Table(aside[:_MOST_LISTED], notes=more))


def _show_groups(analysis: Analysis, results: list[Result]) -> int:
    arguments, named = analysis.arguments, list(zip(analysis.reading.groups, results))
    failed = [name for name, result in named if result.table is None]
    if arguments.json:
        print_json({**analysis.metadata(), "groups": [{"group": name, **result.report} for name, result in named]})
    else:
        rows, notes = [], dict[str, list[str]]()
        for name, (report, table, *_) in named:
            counts = {
                "units": report["n_failed"] + report["n_censored"],
                "failed": report["n_failed"] + report["n_failed_within"],
            }
            lines = [{"parameter": "no fit"}] if table is None else table.rows
            rows += [{"group": name, **(counts if line is lines[0] else {}), **line} for line in lines]
            for note in [report["message"]] if table is None else table.notes:
                notes.setdefault(note, []).append(name)
        title = f"\n{analysis.model!r}, with its own parameters for each {arguments.by}"
        title += next((f"\n{result.table.title.splitlines()[-1]}" for result in results if result.table), "")
        print_table(Table(rows, title, tuple(f"{_some(names)}: {note}" for note, names in notes.items())))
        if any(result.trims for result in results):
            _show_set_aside(
                [{"group": name, **unit} for name, result in named for unit in result.report.get("set_aside", ())]
            )
    save_plot(arguments, *(titled(panel, name) for name, result in named for panel in result.panels[:1]))
    if failed:
        complain(f"the fit failed for {len(failed)} of {len(results)} groups: {_some(failed)}")
    return int(bool(failed))


def _some(names: list[str]) -> str:
    return ", ".join(names[:5]) + f" and {len(names) - 5} more" * (len(names) > 5)


@dataclass(frozen=True)
class _Job:
    arguments: Namespace
    estimator: Estimator
    method: str
    censoring: Censoring

    def of_one(self, analysis: Analysis) -> Result:
        fitted = analysis.fit(self.estimator)
        if not fitted.ok:
            return Result(_basics(analysis, fitted))
        intervals = self._intervals(analysis)
        found = [intervals(quantity) for quantity in (Parameters(), *analysis.quantities.values())]
        return self._result(analysis, fitted, found, intervals)

    def of_groups(self, analysis: Analysis) -> list[Result]:
        """All are fitted as one batch, unless they need simulations or schemes of their own."""
        groups = [analysis.group(k) for k in range(len(analysis.reading.groups))]
        if self.method == "wald" and not self.arguments.test and self._takes_batch(analysis):
            return self._as_batch(analysis, groups)
        results, errors = [], []
        for group in groups:
            try:
                results.append(self.of_one(group))
            except ValueError as error:
                errors.append(error)
                results.append(Result({"status": "refused", "message": str(error), **group.metadata()}))
        if len(errors) == len(groups):
            raise errors[0]
        return results

    def _takes_batch(self, analysis: Analysis) -> bool:
        try:
            make_ready(self.estimator, analysis.model, analysis.sample)
        except ValueError:
            return False
        return True

    def _as_batch(self, analysis: Analysis, groups: list[Analysis]) -> list[Result]:
        fits, level = jax.tree.map(np.asarray, analysis.fit(self.estimator)), self.arguments.level
        intervals = [wald_interval(fits, quantity, level) for quantity in (None, *analysis.quantities.values())]
        results = []
        for k, group in enumerate(groups):
            notes = few_failures(fitted := fits[k])
            found = [Interval(i.estimate[k], i.lower[k], i.upper[k], level, i.method, notes=notes) for i in intervals]
            band = functools.partial(wald_interval, fitted, level=level)
            results.append(self._result(group, fitted, found, band) if fitted.ok else Result(_basics(group, fitted)))
        return results

    def _intervals(self, analysis: Analysis) -> Callable[[Quantity], Interval]:
        arguments, sample = self.arguments, analysis.sample
        simulable = kinds.covers(kinds.SIMULABLE, sample) or self.censoring in INSPECTING
        return interval_maker(
            analysis.model,
            sample,
            self.estimator,
            self.method,
            arguments.level,
            arguments.seed,
            replicates=10_000 if arguments.bootstrap is None else arguments.bootstrap,
            resample=arguments.resample or ("parametric" if simulable else "cases"),
            variant=arguments.variant,
            censoring=self.censoring,
        )

    def _result(
        self, analysis: Analysis, fitted: Fit, found: list[Interval], band: Callable[[Quantity], Interval]
    ) -> Result:
        """`found` has the intervals of the parameters, and then those of the analysis's quantities."""
        sample, report = analysis.sample, _basics(analysis, fitted)
        table = _estimates(fitted, found[0], dict(zip(analysis.quantities, found[1:])))
        notes = list(table.notes)
        if analysis.variables and not analysis.at:
            notes.append("for a B10 life, give the covariates with --at")
        if self.arguments.test:
            test = goodness_of_fit(
                analysis.model, sample, self.estimator, key=self.arguments.seed, censoring=self.censoring
            )
            report["goodness_of_fit"] = test._asdict()
            notes.append(
                f"goodness of fit: p = {test.p_value:.3g}, from {test.replicates - test.failed:,} simulated samples"
            )
            notes += [f"goodness of fit: {note}" for note in test.notes if note not in notes]
        lost = np.zeros(1) if fitted.kept is None else sample.count - np.asarray(fitted.kept)[: sample.rows]
        aside = [analysis.unit(int(row)) | {"units": float(lost[row])} for row in np.flatnonzero(lost)]
        how = {name: getattr(found[0], name) for name in ("method", "level", "replicates", "failed")}
        report |= {"estimates": table.rows, "intervals": how, "set_aside": aside, "notes": notes}
        if fitted.weights is not None:
            report["weights"] = np.asarray(fitted.weights)[: sample.rows]
            report["least_weight"] = analysis.lightest(report["weights"])
        if fitted.extras and "r_squared" in fitted.extras:
            report["r_squared"] = fitted.extras["r_squared"]
            notes.append(f"the squared correlation of the plot is {float(report['r_squared']):.4f}")
        shown = fitted if fitted.kept is None else replace(fitted, kept=fitted.kept[: sample.rows])
        panels = analysis.panels({f"{analysis.model.name}, {fitted.method}": shown}, band)
        return Result(report, Table(table.rows, table.title, tuple(notes)), fitted.kept is not None, panels)


def _basics(analysis: Analysis, fitted: Fit) -> dict[str, Any]:
    report = {name: getattr(fitted, name) for name in ("coef", "sigma", "cov", "loglik", "names", "method", "params")}
    report |= {"shapes": fitted.shapes} if fitted.shapes else {}
    return report | {
        "status": Status(int(fitted.status)).name.lower(),
        "message": fitted.message,
        **analysis.metadata(),
    }


def _censoring(text: str | None) -> Censoring:
    if text is None:
        return None
    name, *numbers = text.lower().split(":")
    if not numbers and name != "hybrid":
        return one_of(name, "--censoring", PLAN_NAMES)
    plans = {keyword: plan for keyword, plan in by_keyword().items() if not plan.vector_keys}
    try:
        inspect.signature(plans[one_of(name, "--censoring", plans)]).bind(*numbers)
    except TypeError:
        raise ValueError(
            "write --censoring type-1:TIME, type-2:FAILURES, hybrid:TIME:FAILURES, hybrid:TIME:FAILURES:last or "
            "binomial-removals:FAILURES:P"
        ) from None
    return plans[name](*numbers)


def _estimates(fitted: Fit, parameters: Interval, quantities: dict[str, Interval]) -> Table:
    """The summary; then coef and sigma, which other programs print, if it lacks them; then the quantities."""
    table = summary(fitted, parameters)
    rows, notes = list(table.rows), list(table.notes)

    def add(name: str, found: Interval, k: int, **error: float) -> None:
        limits = {"lower": found.lower[k], "upper": found.upper[k]}
        rows.append({"parameter": name, "estimate": found.estimate[k], **error, **limits})

    layout = fitted.model.layout
    labels, logged = layout.labels(["coef"] * len(fitted.names)), layout.is_logged(len(fitted.se))
    for k, (estimate, se) in enumerate(zip(parameters.estimate, np.asarray(fitted.se))):
        if not np.isclose(table["estimate"], estimate, 1e-12, 0).any():
            add(labels[k], parameters, k, se=se * estimate if logged[k] else se)
    for name, found in quantities.items():
        add(name, found, 0)
        if found.method != parameters.method:
            notes.append(f"{name}: {found.method}")
    return Table(rows, table.title, tuple(notes))
