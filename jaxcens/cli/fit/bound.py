"""The exact bound on life for a known Weibull shape, which needs no failure."""

import functools
from argparse import Namespace
from typing import Any

import numpy as np

from ...data import kinds
from ...inference.quantities import Quantity
from ...inference.weibayes import Weibayes, weibayes
from ...models.families import Exponential, Weibull
from ...table import justified
from ..analysis import Analysis
from ..figures import Panel
from ..words import meanings
from .estimates import Row, printed, sentences, table_of
from .outcome import Result

_METHOD = "Weibayes (chi-squared)"


def applies(analysis: Analysis) -> bool:
    """For a known shape, and for a sample without failures or a one-sided bound."""
    arguments, model, sample = analysis.arguments, analysis.model, analysis.sample
    known = type(model) in (Weibull, Exponential) and not model.free_sigma and sample.x is None
    if not known or analysis.of_maxima or not kinds.covers(kinds.RIGHT_CENSORING | {kinds.TRUNCATED}, sample):
        return False
    if not sample.n_failed:
        return arguments.one_sided or arguments.shape is not None
    return arguments.one_sided and not _choices(arguments)


def _choices(arguments: Namespace) -> list[str]:
    """The options that ask for another method."""
    named = [f"--{name}" for name in ("interval", "bootstrap", "cov") if getattr(arguments, name) is not None]
    return ["--method"] * (arguments.method.lower() != "mle") + named


def result(analysis: Analysis) -> Result:
    arguments, model = analysis.arguments, analysis.model
    bound = weibayes(analysis.sample, arguments.shape or 1 / (arguments.sigma or 1), arguments.level)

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
    if not bound.failures and (unused := _choices(arguments) + ["--test"] * arguments.test):
        notes.append(f"not used, since nothing has failed: {', '.join(unused)}")
    report = {
        "method": "Weibayes",
        "status": "ok",
        "message": "ok",
        **analysis.metadata(),
        "params": {"scale": rows[0]["estimate"], "shape": bound.shape},
        "estimates": rows,
        "intervals": {"method": _METHOD, "level": arguments.level, "replicates": 0, "failed": 0, "one_sided": True},
        "set_aside": [],
        "notes": notes,
    }
    title = f"{analysis.title}\n{100 * arguments.level:g}% one-sided bounds: {_METHOD}"
    table, forecast = table_of([printed(analysis, one) for one in rows], title, notes), ""
    if arguments.forecast is not None and not bound.failures:
        report["forecast"], forecast = _forecast(analysis, bound)
    panels = functools.partial(_panels, analysis, bound)
    return Result(
        analysis, report, table, meanings(model, ["scale"]), sentences(analysis, rows), forecast, None, panels
    )


def _forecast(analysis: Analysis, bound: Weibayes) -> tuple[dict[str, Any], str]:
    """The bound on life also bounds the number of failures to expect."""
    sample, horizon = analysis.sample, analysis.arguments.forecast
    most = float(sample.count @ -np.expm1(bound.law.logsf(sample.time + horizon) - bound.law.logsf(sample.time)))
    return {"horizon": horizon, "level": bound.confidence, "at_risk": float(sample.n), "expected_upper": most}, (
        f"Forecast: with {100 * bound.confidence:g}% confidence, the expected number of failures among the "
        f"{float(sample.n):,g} units in the next {horizon:g} is at most {justified(most)}."
    )


def _panels(analysis: Analysis, bound: Weibayes, more: bool) -> list[Panel]:
    from ... import plots

    if set(analysis.arguments.panels or ()) - {"probability"}:
        raise ValueError("a bound for a known shape has only a probability plot: leave out --panels")
    return [functools.partial(plots.weibayes, analysis.reading, bound, p=(analysis.arguments.life or [10])[0] / 100)]
