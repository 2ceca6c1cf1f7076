"""The MLE beside robust fits, and the units that drive it."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...data import kinds
from ...estimators.divergence.completed import PowerDivergence
from ...estimators.m.james import JamesType
from ...estimators.trimmed.likelihood import TrimmedLikelihood
from ...estimators.trimmed.reweighted import ReweightedMLE
from ...fitting.estimator import Estimator
from ...fitting.mle import MLE
from ...fitting.result import Fit
from ...inference.intervals.wald import wald_interval
from ...inference.summary import summary
from ...io.labels import parameter_label
from ...notes import Note, about, message_of
from ...numerics.compiled.threads import side_by_side
from ...robustness.agreement import verdict_on
from ...robustness.influence import in_standard_errors, influence_on
from ...table import Numeral, Table, justified, some
from ..subject import Analysis
from ..words import Block

_MOST_LISTED, _MOST_SUSPECTS = 5, 20


class Comparison(NamedTuple):
    report: dict[str, Any]
    """The comparison as --json prints it."""
    fits: dict[str, Fit]
    """The fits that succeeded; none if the MLE failed."""
    blocks: Sequence[Block] = ()


def comparison(analysis: Analysis) -> Comparison:
    """The MLE beside the robust fits that suit the model and the sample."""
    side_by_side(preparations(analysis))
    sample, mle = analysis.sample, analysis.fit(MLE())
    if not mle.ok:
        return Comparison({**analysis.metadata(), "message": mle.message}, {})
    robust, failed, of_fits = _robust_fits(analysis)
    fits, notes = {"MLE": mle, **robust}, [*analysis.doubts(), *of_fits]
    rows, printed = zip(*(_estimates(analysis, name, fitted, mle) for name, fitted in fits.items()))
    pull = in_standard_errors(influence_on(mle), mle.cov) * (sample.count > 0)
    flags = {name: np.asarray(f.kept)[: sample.rows] < sample.count for name, f in fits.items() if f.kept is not None}
    units, weights = [], next((f.weights for f in fits.values() if f.weights is not None), None)
    for row in np.argsort(-pull)[: min(_MOST_LISTED, np.count_nonzero(pull))]:
        unit = analysis.unit(row) | {"units": float(sample.count[row]), "pull": round(float(pull[row]), 2)}
        unit["flagged by"] = ", ".join(name for name, flagged in flags.items() if flagged[row])
        units.append(unit | ({} if weights is None else {"weight": round(float(weights[row]), 3)}))
    verdict = verdict_on(mle, list(robust.values()), failed, float(pull.max()))
    suspects = np.unique([line for flagged in flags.values() for line in analysis.reading.lines[flagged]]).tolist()

    shift = "shift: the distance from the MLE, in its standard errors"
    legend = ["pull: how far one such unit moves the MLE, in its standard errors"]
    legend += ["weight: how much it counts in PowerDivergence, where the average is 1"] * (weights is not None)
    listed = [unit | {"pull": Numeral(f"{unit['pull']:.2f}")} for unit in units]
    check = f"\nCheck {analysis.reading.place}{'s' * (len(suspects) > 1)} {some(suspects, _MOST_SUSPECTS)}, which a "
    blocks: list[Block] = [
        _filled(printed, f"{analysis.title}, by maximum likelihood (MLE) and by robust fits", (*notes, shift)),
        _filled(listed, "Most influential rows", tuple(legend)),
        verdict + f"{check}robust fit flagged." * bool(suspects),
    ]
    found = {"fits": rows, "influential": units, "suspect": suspects, "verdict": verdict, "notes": notes}
    return Comparison(analysis.metadata() | found, fits, blocks)


def preparations(analysis: Analysis) -> list[Callable[[], None]]:
    """Jobs that make the fits of a comparison, and compile what else it needs. They may run at the same time."""

    def prepare(estimator: Estimator) -> None:
        with contextlib.suppress(ValueError):  # the comparison itself meets it again, and reports it
            if (fitted := analysis.fit(estimator)).ok and isinstance(estimator, MLE):
                influence_on(fitted)
                _estimates(analysis, "", fitted, fitted)

    return [functools.partial(prepare, estimator) for estimator in (*robust_estimators(analysis), MLE())]


def robust_estimators(analysis: Analysis) -> list[Estimator]:
    model = analysis.model
    if model.location_scale is not None and kinds.covers(ReweightedMLE.accepts, analysis.sample):
        return [ReweightedMLE(), JamesType()]
    return [TrimmedLikelihood() if model.threshold_kind == "jump" else PowerDivergence()]


def _filled(rows: Sequence[dict[str, Any]], title: str, notes: tuple[str, ...]) -> Table:
    """The table, less any column that is empty."""
    table = Table(rows, title, notes)
    return table.select(name for name in table.columns if any(row[name] not in (None, "") for row in rows))


def _robust_fits(analysis: Analysis) -> tuple[dict[str, Fit], list[str], list[Note]]:
    """The robust fits that succeeded, the names of the other estimators, and the notes of both."""
    estimators, fits, notes = robust_estimators(analysis), {}, []
    for estimator in estimators:
        try:
            fitted = analysis.fit(estimator)
        except ValueError as error:
            notes.append(about(estimator.name, message_of(error)))
            continue
        notes += [about(estimator.name, note) for note in (fitted.notes if fitted.ok else [fitted.message])]
        if fitted.ok:
            fits[estimator.name] = fitted
    return fits, [estimator.name for estimator in estimators if estimator.name not in fits], notes


def _estimates(analysis: Analysis, name: str, fitted: Fit, mle: Fit) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fit's row for JSON, and for print."""
    row, printed = dict[str, Any](estimator=name), dict[str, Any](estimator=name)
    for one in summary(fitted).rows:
        row[one["parameter"]] = one["estimate"]
        label = parameter_label(fitted.model, one["parameter"], analysis.reading.causes)
        printed[label] = justified(one["estimate"], one["se"])
    for key, quantity in analysis.quantities.items():
        found = wald_interval(fitted, quantity)
        row[key] = found.estimate.item()
        error = np.min(np.abs(found.bounds - row[key])) / 2 if np.isfinite(row[key]) else np.inf
        printed |= {analysis.labels[key]: justified(row[key], error)} if analysis.is_printed(key) else {}
    row["flagged"] = None if fitted.kept is None else float(analysis.sample.n - np.asarray(fitted.kept).sum())
    row["shift"] = round(float(in_standard_errors(np.asarray(fitted.theta) - np.asarray(mle.theta), mle.cov)), 2)
    return row, printed | {"flagged": row["flagged"], "shift": Numeral(f"{row['shift']:.2f}")}
