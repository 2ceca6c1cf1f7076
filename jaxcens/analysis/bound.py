"""The exact bound on life for a known Weibull shape, which needs no failure."""

import functools
from typing import Any

import numpy as np

from .. import plots
from ..data import kinds
from ..data.sample import Sample
from ..inference.quantities.base import Quantity
from ..inference.quantities.lifetimes import Quantile
from ..inference.weibayes import Weibayes, weibayes
from ..models.families import Exponential, Weibull
from ..table import justified
from .estimates import Row, printed, table_of
from .outcome import Result
from .panels import Panel, marks_of
from .request import Request
from .subject import Analysis
from .words import meanings

METHOD = "Weibayes (chi-squared)"
SCALE = Quantile(-np.expm1(-1))
"""The Weibull scale as a quantity."""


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


def assumed_shape(analysis: Analysis) -> float | None:
    """The shape of a Weibull, if it is taken as known."""
    request, model = analysis.request, analysis.model
    if type(model) is not Weibull or model.fixed_sigma is None:
        return None
    return request.shape or request.fix.get("shape") or 1 / float(model.fixed_sigma)


def _bound(analysis: Analysis, sample: Sample) -> Weibayes:
    return weibayes(sample, assumed_shape(analysis) or 1, analysis.request.level)


def rows(analysis: Analysis, sample: Sample | None = None) -> list[Row]:
    """The bounds on the scale and on each quantity, from the analysis's own sample or from another."""
    model, bound = analysis.model, _bound(analysis, analysis.sample if sample is None else sample)

    def row(name: str, of: Quantity | None) -> Row:
        def value(scale: float) -> float:
            return scale if of is None else of.back(np.asarray(of.working(model.law(np.log([scale])))), model).item()

        estimate = value(bound.scale) if bound.failures else None
        return {"parameter": name, "estimate": estimate, "lower": value(bound.scale_lower), "upper": None}

    return [row(name, of) for name, of in {"scale": None, **analysis.quantities}.items()]


def result(analysis: Analysis) -> Result:
    request, model, bound, found = analysis.request, analysis.model, _bound(analysis, analysis.sample), rows(analysis)
    notes = [
        *analysis.reading.cautions,
        *["no unit has failed, so there are lower bounds but no estimates"] * (not bound.failures),
    ]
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
        "params": {"scale": found[0]["estimate"], "shape": bound.shape},
        "estimates": found,
        "intervals": {"method": METHOD, "level": request.level, "replicates": 0, "failed": 0, "one_sided": True},
        "set_aside": [],
        "notes": notes,
    }
    title = f"{analysis.title}\n{100 * request.level:g}% one-sided bounds: {METHOD}"
    table, forecast = table_of([printed(analysis, one) for one in found], title, notes), ""
    if request.forecast is not None and not bound.failures:
        report["forecast"], forecast = _forecast(analysis, bound)
    panels = functools.partial(_panels, analysis, bound)
    return Result(analysis, report, table, meanings(model, ["scale"]), forecast, None, panels)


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
    marks = {name: marks_of(analysis)["probability"][name] for name in ("p", "times", "required")}
    return [functools.partial(plots.weibayes, analysis.reading, bound, **marks)]
