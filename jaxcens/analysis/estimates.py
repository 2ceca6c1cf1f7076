"""The estimates as rows for JSON, and as a printed table."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..fitting.result import Fit
from ..inference.intervals.base import Interval
from ..inference.intervals.wald import few_failures
from ..inference.quantities.lifetimes import Quantile, Reliability
from ..inference.summary import summary
from ..io.labels import parameter_label, parts_of, split_part
from ..table import Numeral, Table, justified
from .subject import Analysis

Row = dict[str, Any]
"""A parameter or a quantity, with its estimate, any standard error, and limits. A limit that is left out is None."""
COLUMNS = ("parameter", "estimate", "se", "lower", "upper", "r* lower", "r* upper", "profile lower", "profile upper")
_SMALLEST_P = 1e-16
_AMPLE_FAILURES = 500
"""With so many for each parameter, Wald limits hold even far from the data."""
_FAR = 2
"""An estimate is far outside the data beyond this multiple of the oldest age, or of the length of the record."""


def dropped_side(analysis: Analysis, name: str = "") -> str | None:
    """The limit that --one-sided leaves out."""
    if not analysis.request.one_sided:
        return None
    if type(analysis.quantities.get(name)) is Quantile:
        return "upper"
    is_rate = split_part(analysis.model, name)[1] in ("rate", "rate_per_stress")
    return "lower" if analysis.of_maxima != is_rate else "upper"


def as_band(analysis: Analysis, found: Interval) -> Interval:
    if (side := dropped_side(analysis)) is None:
        return found
    absent: dict[str, Any] = {side: np.full_like(found.estimate, np.nan)}
    return dataclasses.replace(found, level=analysis.request.level, **absent)


def rows_of(
    analysis: Analysis, fitted: Fit, parameters: Interval, quantities: Mapping[str, Interval]
) -> tuple[list[Row], list[Row], list[Row], list[str]]:
    """The usual parameters; coef and sigma, where those lack them; the quantities; and the notes."""

    def row(name: str, found: Interval, k: int, **error: float) -> Row:
        limits = {"lower": found.lower[k], "upper": found.upper[k]}
        return {"parameter": name, "estimate": found.estimate[k], **error, **limits}

    table, layout = summary(fitted, parameters), fitted.model.layout
    labels = layout.labels(fitted.names if parts_of(fitted.model) else ["coef"] * len(fitted.names))
    logged = layout.is_logged(len(fitted.se))
    usual, plain = [dict(one) for one in table.rows], []
    for k, (estimate, se) in enumerate(zip(parameters.estimate, np.asarray(fitted.se))):
        if not np.isclose(table["estimate"], estimate, 1e-12, 0).any():
            plain.append(row(labels[k], parameters, k, se=se * estimate if logged[k] else se))
    derived = [row(name, found, 0) for name, found in quantities.items()]
    notes = [f"{name}: {found.method}" for name, found in quantities.items() if found.method != parameters.method]
    notes += [note for found in quantities.values() for note in found.notes]
    return usual, plain, derived, list(dict.fromkeys([*table.notes, *notes]))


def why_not_wald(analysis: Analysis, fitted: Fit, derived: Sequence[Row]) -> list[str]:
    """The reasons to doubt Wald limits for this fit and these quantities."""
    if float(fitted.failures or 0) > _AMPLE_FAILURES * len(fitted.se):
        return []
    asked = [(analysis.asked[row["parameter"]], row["estimate"]) for row in derived]
    is_far = analysis.is_outside_test or any(analysis.reach(one, value) > _FAR for one, value in asked)
    is_far = is_far or any(one.kind == "life" and _FAR * one.argument / 100 * analysis.sample.n < 1 for one, _ in asked)
    reasons = {
        f"the {'record is short' if analysis.of_maxima else 'failures are few'}": few_failures(fitted),
        "the shape of the tail is estimated": analysis.of_maxima and fitted.shapes,
        "an estimate lies far outside the data": is_far,
    }
    return [reason for reason, holds in reasons.items() if holds]


def with_better(analysis: Analysis, rows: Sequence[Row], better: Sequence[Row]) -> None:
    """Add to the rows any better limits, and take away those that --one-sided leaves out."""
    by_name = {row["parameter"]: row for row in better}
    for row in rows:
        if (other := by_name.get(row["parameter"])) is not None:
            row |= {"better_lower": other["lower"], "better_upper": other["upper"]}
        if side := dropped_side(analysis, row["parameter"]):
            row |= dict.fromkeys(row.keys() & {side, f"better_{side}"})


def printed(analysis: Analysis, row: Row, better: str = "") -> Row:
    """A row as it is printed, with the label that a reader knows."""
    name, quantity = row["parameter"], analysis.quantities.get(row["parameter"])
    if quantity is None:
        name = parameter_label(analysis.model, name, analysis.reading.causes)
    return printed_limits(row, better, isinstance(quantity, Reliability)) | {
        "parameter": analysis.labels.get(name, name)
    }


def printed_limits(row: Row, better: str, is_share: bool = False, errors: float = 1) -> Row:
    """The row with its estimate and its limits down to the second digit of so many standard errors.

    `better` is the method of any better limits, which names their columns.
    """
    limits, error = [row[side] for side in ("lower", "upper") if row[side] is not None], row.get("se")
    if error is None or not error > 0:
        is_known = row["estimate"] not in (None, np.inf)
        error = np.fmin.reduce(np.abs(np.subtract(limits, row["estimate"]))) / 2 if is_known else np.inf

    def written(key: str, value: Any) -> object:
        if not key.endswith(("estimate", "lower", "upper")):
            return justified(value, least=2) if key == "se" else value
        own = np.fmax(errors * error, abs(value - (row["estimate"] or 0)) / 100)  # a far limit is known far less well
        return justified(value, min(own, 1 - value) if is_share else own)

    short = "r* " if "r*" in better else "profile "
    return {key.replace("better_", short): written(key, value) for key, value in row.items() if value is not None}


def printed_test(test: Mapping[str, Any]) -> Row:
    p_value = f"{test['p_value']:.2g}" if test["p_value"] >= _SMALLEST_P else f"<{_SMALLEST_P:g}"
    return {"chi-squared": justified(test["statistic"], least=4), "df": test["df"], "p": Numeral(p_value)}


def table_of(rows: Sequence[Row], title: str, notes: Sequence[str], columns: Sequence[str] = COLUMNS) -> Table:
    names = [name for name in columns if any(name in row for row in rows)]
    return Table(rows, title, tuple(notes)).select(names)
