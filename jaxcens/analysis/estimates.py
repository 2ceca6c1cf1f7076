"""The estimates as rows for JSON, as a printed table, and as sentences."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..fitting.result import Fit
from ..inference.intervals.base import Interval
from ..inference.quantities.base import Quantity
from ..inference.quantities.lifetimes import MeanLife, Quantile, Reliability, ReturnLevel
from ..inference.summary import summary
from ..io.labels import parameter_label, parts_of, split_part
from ..table import Numeral, Table, justified
from .subject import Analysis

Row = dict[str, Any]
"""A parameter or a quantity, with its estimate, any standard error, and limits. A limit that is left out is None."""
COLUMNS = ("parameter", "estimate", "se", "lower", "upper")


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
    for one in (*usual, *plain, *derived):
        if side := dropped_side(analysis, one["parameter"]):
            one[side] = None
    notes = [f"{name}: {found.method}" for name, found in quantities.items() if found.method != parameters.method]
    notes += [note for found in quantities.values() for note in found.notes]
    return usual, plain, derived, list(dict.fromkeys([*table.notes, *notes]))


def printed(analysis: Analysis, row: Row) -> Row:
    """A row as it is printed: with the label that a reader knows, and the digits that the error justifies."""
    name, limits = row["parameter"], [row[side] for side in ("lower", "upper") if row[side] is not None]
    quantity, error = analysis.quantities.get(name), row.get("se")
    if error is None or not error > 0:
        error = (
            np.inf
            if row["estimate"] in (None, np.inf)
            else np.fmin.reduce(np.abs(np.subtract(limits, row["estimate"]))) / 2
        )

    def written(value: float) -> Numeral:
        own = np.fmax(error, abs(value - (row["estimate"] or 0)) / 100)  # a far limit is known far less well
        return justified(value, min(own, 1 - value) if isinstance(quantity, Reliability) else own)

    numbers = {key: value for key, value in row.items() if key != "parameter" and value is not None}
    cells = {key: justified(value, least=2) if key == "se" else written(value) for key, value in numbers.items()}
    if quantity is None:
        name = parameter_label(analysis.model, name, analysis.reading.causes)
    return {"parameter": analysis.labels.get(name, name), **cells}


def table_of(rows: Sequence[Row], title: str, notes: Sequence[str], columns: Sequence[str] = COLUMNS) -> Table:
    names = [name for name in columns if any(name in row for row in rows)]
    return Table(rows, title, tuple(notes)).select(names)


def sentences(analysis: Analysis, rows: Sequence[Row]) -> list[str]:
    found = []
    for row in rows:
        shown = printed(analysis, row)
        if (quantity := analysis.quantities.get(row["parameter"])) is not None:
            found.append(f"{shown['parameter']}: {_of_quantity(analysis, quantity, shown)}")
        elif (whose := split_part(analysis.model, row["parameter"]))[1] == "shape" and whose[0].name == "Weibull":
            found.append(f"{shown['parameter']}: {shown['estimate']}. {_of_shape(row)}")
    return [sentence[0].upper() + sentence[1:] for sentence in found]


def _of_quantity(analysis: Analysis, quantity: Quantity, shown: Row) -> str:
    name = analysis.reading.time_name
    unit = "" if name.lower() == "time" or isinstance(quantity, Reliability) else f" ({name})"
    what = "the mean"
    if isinstance(quantity, ReturnLevel) and analysis.per_year is not None:
        what = f"the level that is exceeded once in {1 / (1 - float(quantity.p)) / analysis.per_year:.4g} years"
    elif isinstance(quantity, ReturnLevel):
        what = f"the level that is exceeded in {100 * (1 - float(quantity.p)):.3g}% of years"
    elif isinstance(quantity, Quantile):
        what = f"the age by which {100 * float(quantity.p):g}% of the units have failed"
    elif not isinstance(quantity, MeanLife):
        what = "the share of the units that last so long"
    lower, upper = shown.get("lower"), shown.get("upper")
    limits = f"between {lower} and {upper}" if lower and upper else f"at least {lower}" if lower else f"at most {upper}"
    confidence = f"{100 * analysis.request.level:g}% confidence"
    if not shown.get("estimate"):
        return f"with {confidence}, {what} is {limits}{unit}."
    if not np.isfinite(float(shown["estimate"])):
        return "under this fit it has no finite value."
    return f"{what} is about {shown['estimate']}{unit}." + f" With {confidence} it is {limits}." * bool(lower or upper)


def _of_shape(row: Row) -> str:
    if row["lower"] is not None and row["lower"] > 1:
        return "It is clearly above 1, so the failure rate rises with age: the units wear out."
    if row["upper"] is not None and row["upper"] < 1:
        return "It is clearly below 1, so the failure rate falls with age, as it does with early defects."
    if row["upper"] is None and row["estimate"] < 1:
        return "That suggests a failure rate that falls with age; leave out --one-sided to see how sure it is."
    return "These limits do not show whether the failure rate rises with age."
