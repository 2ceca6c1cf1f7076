"""The exact bound on life for a known Weibull shape, which needs no failure."""

import functools
from typing import Any

import numpy as np

from .. import plots
from ..data import kinds
from ..inference.quantities.base import Quantity
from ..inference.weibayes import Weibayes, weibayes
from ..models.families import Exponential, Weibull
from ..table import justified
from .estimates import Row, printed, sentences, table_of
from .outcome import Result
from .panels import Panel
from .request import Request
from .subject import Analysis
from .words import meanings

_METHOD = "Weibayes (chi-squared)"


def applies(analysis: Analysis) -> bool:
    """Whether the bound is to be used: with a known shape, for a sample without failures or for a one-sided bound."""
    request, model, sample = analysis.request, analysis.model, analysis.sample
    known = type(model) in (Weibull, Exponential) and model.is_linear and not model.free_sigma and sample.x is None
    if not known or analysis.of_maxima or not kinds.covers(kinds.RIGHT_CENSORING | {kinds.TRUNCATED}, sample):
        return False
    if not sample.n_failed:
        return request.one_sided or request.shape is not None or "shape" in request.fix
    return request.one_sided and not _choices(request)


def _choices(request: Request) -> list[str]:
    """The options that ask for another method."""
    named = [f"--{name}" for name in ("interval", "bootstrap", "cov") if getattr(request, name) is not None]
    return ["--method"] * (not request.by_mle) + named


def result(analysis: Analysis) -> Result:
    request, model = analysis.request, analysis.model
    bound = weibayes(
        analysis.sample, request.shape or request.fix.get("shape") or 1 / float(model.fixed_sigma or 1), request.level
    )

    def row(name: str, of: Quantity | None) -> Row:
        def value(scale: float) -> float:
            return scale if of is None else of.back(np.asarray(of.working(model.law(np.log([scale])))), model).item()

        estimate = value(bound.scale) if bound.failures else None
        return {"parameter": name, "estimate": estimate, "lower": value(bound.scale_lower), "upper": None}

    rows = [row(name, of) for name, of in {"scale": None, **analysis.quantities}.items()]
    notes = ["no unit has failed, so there are lower bounds but no estimates"] * (not bound.failures)
    if type(model) is Exponential:
        notes.append("the bounds hold only if the failure rate is constant: try --family weibull with a --shape too")
    else:
        notes.append(f"the bounds hold only if the shape is {bound.shape:g}: try other values of --shape too")
    if not bound.failures and (unused := _choices(request) + ["--test"] * request.test):
        notes.append(f"not used, since nothing has failed: {', '.join(unused)}")
    report = {
        "method": "Weibayes",
        "status": "ok",
        "message": "ok",
        **analysis.metadata(),
        "params": {"scale": rows[0]["estimate"], "shape": bound.shape},
        "estimates": rows,
        "intervals": {"method": _METHOD, "level": request.level, "replicates": 0, "failed": 0, "one_sided": True},
        "set_aside": [],
        "notes": notes,
    }
    title = f"{analysis.title}\n{100 * request.level:g}% one-sided bounds: {_METHOD}"
    table, forecast = table_of([printed(analysis, one) for one in rows], title, notes), ""
    if request.forecast is not None and not bound.failures:
        report["forecast"], forecast = _forecast(analysis, bound)
    panels = functools.partial(_panels, analysis, bound)
    return Result(
        analysis, report, table, meanings(model, ["scale"]), sentences(analysis, rows), forecast, None, panels
    )


def _forecast(analysis: Analysis, bound: Weibayes) -> tuple[dict[str, Any], str]:
    """The bound on life also bounds the number of failures to expect."""
    sample, horizon = analysis.sample, analysis.request.forecast
    assert horizon is not None
    most = float(sample.count @ -np.expm1(bound.law.logsf(sample.time + horizon) - bound.law.logsf(sample.time)))
    return {"horizon": horizon, "level": bound.confidence, "at_risk": float(sample.n), "expected_upper": most}, (
        f"Forecast: with {100 * bound.confidence:g}% confidence, the expected number of failures among the "
        f"{float(sample.n):,g} units in the next {horizon:g} is at most {justified(most)}."
    )


def _panels(analysis: Analysis, bound: Weibayes, more: bool) -> list[Panel]:
    if set(analysis.request.panels or ()) - {"probability"}:
        raise ValueError("a bound for a known shape has only a probability plot: leave out --panels")
    return [functools.partial(plots.weibayes, analysis.reading, bound, p=(analysis.request.life or [10])[0] / 100)]
