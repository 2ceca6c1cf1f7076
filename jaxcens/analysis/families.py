"""The ranking of several families."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..data import kinds
from ..fitting.mle import MLE
from ..fitting.result import Fit
from ..inference.diagnostics import aic
from ..inference.quantities.base import Together, at_theta
from ..models.model import Model
from ..models.structures.named import FAMILIES
from ..notes import about, message_of
from ..numerics.compiled.batching import run
from ..numerics.compiled.threads import side_by_side
from ..table import Numeral, Table, justified, some
from .job import Job, why_failed
from .outcome import Outcome, Panels
from .panels import Panel, panels_of, titled
from .request import Request
from .subject import Analysis

_ALIKE = 2
"""A difference in AIC that tells families apart (Burnham and Anderson, 2002)."""
_MOST_DRAWN = 6
_ALIKE_MODELS = "families that fit as well"


class _Ranked(NamedTuple):
    """A family that could be fitted."""

    analysis: Analysis
    fit: Fit
    aic: float
    quantities: dict[str, float]


def listed(request: Request) -> list[str]:
    """The families to rank; none if --family names only one."""
    if request.family.lower() != "all" and "," not in request.family:
        return []
    if not request.by_mle:
        raise ValueError("families are ranked by maximum likelihood: choose one first, and then add --method")
    if request.shape is not None:
        raise ValueError("--shape is for one Weibull: leave it out to rank the families")
    names = [name.strip() for name in request.family.split(",") if name.strip()]
    return list(FAMILIES if request.family.lower() == "all" else dict.fromkeys(names or [request.family]))


def outcome(job: Job, analysis: Analysis, names: Sequence[str], analyse: Callable[[Job, Analysis], Outcome]) -> Outcome:
    """The ranking, and then the whole analysis of the best."""
    kinds.require(kinds.BY_LIKELIHOOD, analysis.sample, "a ranking by AIC", "fit one family at a time")
    ranked, left_out = _fitted(analysis, names)
    rows = [_row(one, ranked[0].aic) for one in ranked]
    rows += [{"name": name, "aic": None, "status": status, "message": why} for name, (status, why) in left_out.items()]
    reasons: dict[str, list[str]] = {}
    for name, (_, why) in left_out.items():
        reasons.setdefault(why, []).append(name)
    notes = [f"no fit of {some(names, len(names))}: " + why for why, names in reasons.items()]
    if not ranked:
        if all(status == "refused" for status, _ in left_out.values()):
            raise ValueError(notes[0])
        return Outcome(
            analysis, {"families": rows}, [Table([], notes=tuple(notes))], failure="no family could be fitted"
        )
    ranked[0].analysis.once(_ALIKE_MODELS, lambda: _alike(ranked))
    best, finding = analyse(job, ranked[0].analysis), _finding(ranked)
    return dataclasses.replace(
        best,
        report={"families": rows, **best.report},
        blocks=[_table(ranked, rows, notes), finding, *best.blocks],
        panels=best.panels if analysis.reading.groups else functools.partial(_panels, ranked, best.panels),
    )


def as_good(analysis: Analysis) -> list[Model]:
    """The best of the analysis's families, and then those that the data do not tell from it."""
    return analysis.once(_ALIKE_MODELS, lambda: _alike(_fitted(analysis, analysis.families)[0]))


def _alike(ranked: Sequence[_Ranked]) -> list[Model]:
    return [one.analysis.model for one in ranked if one.aic < ranked[0].aic + _ALIKE]


def _fitted(analysis: Analysis, names: Sequence[str]) -> tuple[list[_Ranked], dict[str, tuple[str, str]]]:
    """The fits, best first; and the status of each other family, with the reason. Groups add up their AICs."""
    attempts = side_by_side(functools.partial(_attempt, analysis, name) for name in reversed(names))  # simplest last
    found = dict(zip(names, reversed(attempts)))
    ranked = sorted((one for one in found.values() if isinstance(one, _Ranked)), key=lambda one: one.aic)
    return ranked, {name: one for name, one in found.items() if not isinstance(one, _Ranked)}


def _attempt(analysis: Analysis, name: str) -> _Ranked | tuple[str, str]:
    try:
        fitted = (one := analysis.with_family(name)).fit(MLE())
    except ValueError as error:
        return "refused", message_of(error)
    if not np.all(fitted.ok):
        group, part = list(one.parts().items())[k := int(np.argmin(fitted.ok))]
        return "failed", f"in the group {group}, " + why_failed(part, fitted[k]) if group else why_failed(one, fitted)
    return _Ranked(one, fitted, float(np.sum(aic(fitted))), {} if one.reading.groups else _estimates(one, fitted))


def _estimates(analysis: Analysis, fitted: Fit) -> dict[str, float]:
    """The value of each quantity. One program gives them all, and without the slopes that limits would need."""
    each = {key: quantity.for_law(fitted.law) for key, quantity in analysis.quantities.items()}
    if not each:
        return {}
    working = np.asarray(run(at_theta, Together(tuple(each.values())), fitted.model, np.asarray(fitted.theta)))
    with np.errstate(over="ignore"):
        return {key: each[key].back(working[[k]], fitted.model).item() for k, key in enumerate(each)}


def _row(one: _Ranked, least: float) -> dict[str, Any]:
    fitted = one.fit
    return {
        "name": one.analysis.request.family,
        "family": fitted.model.name,
        "parameters": np.size(fitted.theta),
        "loglik": float(np.sum(fitted.loglik)),
        "aic": one.aic,
        "delta_aic": one.aic - least,
        "status": "ok",
        "params": fitted.params,
        "quantities": one.quantities,
        "notes": fitted.notes,
    }


def _table(ranked: Sequence[_Ranked], rows: Sequence[dict[str, Any]], left_out: Sequence[str]) -> Table:
    lines, doubts = [], dict[str, list[str]]()
    for row in rows[: len(ranked)]:
        scores = {"log-likelihood": row["loglik"], "AIC": row["aic"], "behind": row["delta_aic"]}
        line = {"family": row["name"], "parameters": row["parameters"]}
        line |= {name: Numeral(f"{value:.2f}") for name, value in scores.items()}
        shown = [pair for pair in row["quantities"].items() if ranked[0].analysis.is_printed(pair[0])]
        lines.append(line | {ranked[0].analysis.labels[name]: _rough(value) for name, value in shown})
        for note in row["notes"]:
            doubts.setdefault(note, []).append(row["name"])
    notes = (about(some(names, len(names)), note) for note, names in doubts.items())
    return Table(lines, "The families in order of AIC, best first", (*notes, *left_out))


def _rough(value: float) -> Numeral:
    """Three digits, or as many as tell a reliability from 1."""
    return justified(value, 1 - value if value < 1 else np.inf)


def _finding(ranked: Sequence[_Ranked]) -> str:
    best, *close = (one.analysis.request.family for one in ranked if one.aic < ranked[0].aic + _ALIKE)
    words = f"Of these families, {best} fits best."
    if close:
        words += (
            f" The data do not tell it from {some(close, len(close))}, whose AIC is less than {_ALIKE} behind, so "
            "choose by what you know of the cause."
        )
    if ranked[0].fit.model.of_maxima and not ranked[0].analysis.of_maxima:
        words += " If the values are annual maxima, add --return-period 100 for the 100-year level."
    if ranked[0].fit.notes:
        words += " Its fit has a caution, so its AIC may flatter it."
    return words


def _panels(ranked: Sequence[_Ranked], of_best: Panels, more: bool) -> list[Panel]:
    panels = []
    for analysis, fitted, score, _ in ranked[:_MOST_DRAWN]:
        name = analysis.model.family_name
        panels.append(titled(panels_of(analysis, analysis.reading, {name: fitted})[0], f"{name}: AIC {score:.1f}"))
    return panels + (of_best(True)[1:] if more else [])
