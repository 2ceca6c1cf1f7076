"""jaxcens fit."""

from argparse import Namespace
from typing import Any

import numpy as np

from ..estimators.registry import estimator_named
from ..estimators.result import Fit
from ..estimators.status import Status
from ..inference.diagnostics import goodness_of_fit
from ..inference.intervals import Interval, interval
from ..inference.summary import summary
from ..inference.tables import Table
from .output import complain, print_json, print_table, say
from .parser import METHOD_OPTIONS
from .subject import Subject

_MOST_LISTED = 20


def run(arguments: Namespace) -> int:
    options = {name: value for name in METHOD_OPTIONS if (value := getattr(arguments, name)) is not None}
    estimator = estimator_named(arguments.method, options | ({"consistent": True} if arguments.consistent else {}))
    method = arguments.interval or ("wald" if arguments.bootstrap is None else "bootstrap")
    if arguments.bootstrap is not None and method in ("wald", "profile"):
        raise ValueError(f"--bootstrap does not go with --interval {method}")
    subject = Subject(arguments)
    model, sample, fitted = subject.model, subject.sample, subject.fit(estimator)
    report: dict[str, Any] = {
        name: getattr(fitted, name) for name in ("coef", "sigma", "cov", "loglik", "names", "method", "params")
    }
    report |= {"status": Status(int(fitted.status)).name.lower(), "message": fitted.message, **subject.facts()}
    if not fitted.ok:
        if arguments.json:
            print_json(report)
        complain(f"the fit failed: {fitted.message}")
        return 1

    parameters, *others = interval(
        model,
        sample,
        estimator,
        method,
        arguments.level,
        arguments.seed,
        of=[None, *subject.quantities.values()],
        replicates=10_000 if arguments.bootstrap is None else arguments.bootstrap,
        resample=arguments.resample or ("parametric" if sample.end is None else "cases"),
        variant=arguments.variant,
    )
    table = _estimates(fitted, parameters, dict(zip(subject.quantities, others)))
    rows, notes = table.rows, list(table.notes)
    if sample.x is not None and subject.x is None:
        notes.append("for a B10 life, give the covariates with --at")
    if arguments.test:
        test = goodness_of_fit(model, sample, estimator, key=arguments.seed)
        report["goodness_of_fit"] = test._asdict()
        notes.append(
            f"goodness of fit: p = {test.p_value:.3g}, from {test.replicates - test.failed:,} simulated samples"
        )
    lost = np.zeros(1) if fitted.kept is None else sample.count - np.asarray(fitted.kept)
    aside = [subject.unit(int(row)) | {"units": float(lost[row])} for row in np.flatnonzero(lost)]

    if arguments.json:
        how = {name: getattr(parameters, name) for name in ("method", "level", "replicates", "failed")}
        print_json(report | {"estimates": rows, "intervals": how, "set_aside": aside, "notes": notes})
    else:
        say()
        print_table(Table(rows, table.title, tuple(notes)))
        if fitted.kept is not None:
            say(f"\nTrimmed or flagged: {lost.sum():g} unit(s)")
        if aside:
            more = (f"and {len(aside) - _MOST_LISTED} more rows; --json lists them all",) * (len(aside) > _MOST_LISTED)
            print_table(Table(aside[:_MOST_LISTED], notes=more))
    subject.plot({f"{model.name}, {fitted.method}": fitted})
    return 0


def _estimates(fitted: Fit, parameters: Interval, quantities: dict[str, Interval]) -> Table:
    """The summary; then coef and sigma, which other programs print, if it lacks them; then the quantities."""
    table = summary(fitted, parameters)
    rows, notes = list(table.rows), list(table.notes)

    def add(name: str, found: Interval, k: int, **error: float) -> None:
        limits = {"lower": found.lower[k], "upper": found.upper[k]}
        rows.append({"parameter": name, "estimate": found.estimate[k], **error, **limits})

    for k, (estimate, se) in enumerate(zip(parameters.estimate, np.asarray(fitted.se))):
        if not np.isclose(table["estimate"], estimate, 1e-12, 0).any():
            is_sigma = k == len(fitted.names)
            add("sigma" if is_sigma else "coef", parameters, k, se=se * estimate if is_sigma else se)
    for name, found in quantities.items():
        add(name, found, 0)
        if found.method != parameters.method:
            notes.append(f"{name}: {found.method}")
    return Table(rows, table.title, tuple(notes))
