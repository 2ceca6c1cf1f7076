"""jaxcens compare."""

from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..data import kinds
from ..estimators.divergence.completed import PowerDivergence
from ..estimators.m.james import JamesType
from ..estimators.trimmed.likelihood import TrimmedLikelihood
from ..estimators.trimmed.reweighted import ReweightedMLE
from ..fitting.estimator import Estimator
from ..fitting.mle import MLE
from ..fitting.result import Fit
from ..inference.intervals.wald import wald_interval
from ..robustness.agreement import verdict_on
from ..robustness.influence import empirical_influence, in_standard_errors
from ..table import Table
from .analysis import Analysis
from .output import complain, print_json, print_table, save_plot, say, titled

_MOST_LISTED = 5


def run(arguments: Namespace) -> int:
    analysis = Analysis(arguments)
    parts = {name: analysis.group(k) for k, name in enumerate(analysis.reading.groups)} or {"": analysis}
    reports, panels = [], []
    for name, part in parts.items():
        if name and not arguments.json:
            say(f"\n{arguments.by}: {name}")
        report, fits = _compare(part)
        reports.append({"group": name, **report} if name else report)
        drawn = part.panels(fits) if fits else []
        panels += [titled(panel, name) for panel in drawn[:1]] if name else drawn
        if not fits:
            complain(f"the fit{name and ' of '}{name} failed: {report['message']}")
    if arguments.json:
        print_json({**analysis.metadata(), "groups": reports} if analysis.reading.groups else reports[0])
    save_plot(arguments, *panels)
    return int(any("fits" not in report for report in reports))


def _robust_estimators(analysis: Analysis) -> Sequence[Estimator]:
    model, sample = analysis.model, analysis.sample
    if model.location_scale is not None and kinds.covers(ReweightedMLE.accepts, sample):
        return ReweightedMLE(), JamesType()
    return (TrimmedLikelihood() if model.threshold_kind == "jump" else PowerDivergence(),)


def _compare(analysis: Analysis) -> tuple[dict[str, Any], dict[str, Fit]]:
    """What --json prints, and the fits that succeeded. Without --json it prints the tables."""
    sample, mle = analysis.sample, analysis.fit(MLE())
    if not mle.ok:
        return {**analysis.metadata(), "message": mle.message}, {}
    fits, failed, notes = {"MLE": mle}, [], []
    for estimator in _robust_estimators(analysis):
        try:
            fitted = analysis.fit(estimator)
        except ValueError as error:
            notes.append(f"{estimator.name}: {error}")
            failed.append(estimator.name)
            continue
        notes += [f"{estimator.name}: {note}" for note in (fitted.notes if fitted.ok else [fitted.message])]
        if fitted.ok:
            fits[estimator.name] = fitted
        else:
            failed.append(estimator.name)

    rows, shifts = (
        [],
        {name: float(in_standard_errors(f.theta - mle.theta, mle.cov)) for name, f in fits.items()},
    )
    for name, fitted in fits.items():
        values = {key: wald_interval(fitted, quantity).estimate.item() for key, quantity in analysis.quantities.items()}
        aside = None if fitted.kept is None else float(sample.n - np.sum(fitted.kept))
        rows.append(
            {
                "estimator": name,
                **{k: float(v) for k, v in fitted.params.items()},
                **values,
                "flagged": aside,
                "shift": round(shifts[name], 2),
            }
        )
    pull = in_standard_errors(empirical_influence(analysis.model, sample), mle.cov) * (sample.count > 0)
    units, weights = [], next((f.weights for f in fits.values() if f.weights is not None), None)
    for row in np.argsort(-pull)[: min(_MOST_LISTED, np.count_nonzero(pull))]:
        flags = [name for name, f in fits.items() if f.kept is not None and f.kept[row] < sample.count[row]]
        units.append(
            analysis.unit(row)
            | {
                "units": float(sample.count[row]),
                "pull": round(float(pull[row]), 2),
                "flagged by": ", ".join(flags),
            }
            | ({} if weights is None else {"weight": round(float(weights[row]), 3)})
        )
    verdict = verdict_on(mle, [fitted for name, fitted in fits.items() if name != "MLE"], failed, float(pull.max()))
    weighed = ["weight: how much it counts in PowerDivergence, where the average is 1"] * (weights is not None)
    if not analysis.arguments.json:
        print_table(
            Table(
                rows,
                f"\n{analysis.model!r}",
                (*notes, "shift: the distance from the MLE, in its standard errors"),
            )
        )
        print_table(
            Table(
                units,
                "\nMost influential rows",
                ("pull: how far one such unit moves the MLE, in its standard errors", *weighed),
            )
        )
        say(f"\n{verdict}")
    return {**analysis.metadata(), "fits": rows, "influential": units, "verdict": verdict, "notes": notes}, fits
