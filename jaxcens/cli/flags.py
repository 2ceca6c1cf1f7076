"""From the flags of `fit` and `compare` to a request, a reading and an analysis."""

import dataclasses
import functools
import inspect
import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..analysis.request import Request
from ..analysis.subject import Analysis
from ..data.datasets import DATASETS, dataset
from ..estimators.registry import estimator_named
from ..fitting.estimator import Estimator
from ..inference.resampling import PLAN_NAMES, Censoring
from ..io.formulas import as_number
from ..io.options import Ambiguous, Options, command_line, flag, named_pairs
from ..io.reader import read_rows
from ..io.reading import Reading
from ..io.rows import excluded_rows
from ..notes import Note, joined
from ..numerics.checks import as_floats, one_of
from ..simulation.plans.registry import by_keyword
from .figures import check_plot
from .output import say
from .parser import METHOD_OPTIONS


def request_of(arguments: Namespace) -> Request:
    """What the flags ask for. A command that lacks a flag gets that field's default."""
    flags = vars(arguments)
    own = {field.name: flags[field.name] for field in dataclasses.fields(Request) if field.name in flags}
    fixed = named_pairs(arguments.fix or (), "--fix", "VALUE, as in shape=2")
    own |= {
        "family": ("gev" if arguments.historic else "weibull") if arguments.family is None else arguments.family,
        "steps": _steps(arguments.steps),
        "fix": {name: as_number(value, name) for name, value in fixed.items()},
        "censoring": _censoring(flags.get("censoring")),
        "source": "standard input" if arguments.source == "-" else arguments.source,
    }
    own |= {"estimator": chosen_estimator(arguments)} if "method" in flags else {}
    return Request(**own)


def analysis_of(arguments: Namespace, request: Request, families: Sequence[str] = ()) -> Analysis:
    """Read the file, and say how it was read. With several `families` to rank, the analysis has no model yet."""
    check_plot(arguments)
    has_causes, named = arguments.cause is not None, request.family.split("+")
    if not families:  # refuse a bad model before the file is read
        request.model(max(len(named), 2) if has_causes else None)
    reading = reading_of(arguments)
    for name in request.fix.keys() & reading.given.keys():
        raise ValueError(f"{name} is fixed, so it cannot also be given covariates")
    model = None if families else request.model(len(reading.causes) if has_causes else None)
    analysis = Analysis(request, reading, model, families)
    if arguments.plot is not None:
        analysis.require_plottable()
    say(joined("\n  ", [f"Read {request.source}", *analysis.reading.account]), sys.stderr if arguments.json else None)
    return analysis


def chosen_estimator(arguments: Namespace) -> Estimator:
    options = {name: value for name in METHOD_OPTIONS if (value := getattr(arguments, name, None)) is not None}
    return estimator_named(arguments.method, options | ({"consistent": True} if arguments.consistent else {}))


def reading_of(arguments: Namespace) -> Reading:
    source = arguments.source
    options = {f.name: value for f in dataclasses.fields(Options) if (value := getattr(arguments, f.name, None))}
    if source == "-" or Path(source).exists():
        try:
            return read_rows(source, **options)
        except Ambiguous as error:
            raise error.spelt_out(functools.partial(command_line, arguments.words)) from None
    if source not in DATASETS:
        raise ValueError(f"{source} is neither a file nor one of the data sets {', '.join(DATASETS)}")
    sample, given = dataset(source), named_pairs(options.pop("given", ()), "--given", "FORMULA")
    exclude = options.pop("exclude", ())
    if options and options != {"x": list(sample.names)}:
        raise ValueError(
            f"{source} is a bundled data set, whose columns are set: leave out {flag(next(iter(options)))}"
        )
    rows = np.arange(sample.rows) % (sample.rows // 2 if sample.in_order else sample.rows)
    columns = {name: tuple(term.strip() for term in terms.split("+")) for name, terms in given.items()}
    columns |= {"": sample.names} if given and options else {}
    reading = Reading(sample, 1 + rows, {}, (Note("source", DATASETS[source]),), "row", given=columns)
    left_out = excluded_rows(exclude, reading.lines, "row")
    return reading.with_count(sample.count * ~left_out).noting_excluded(reading.lines[left_out]) if exclude else reading


def _steps(profiles: Sequence[str] | None) -> list[tuple[np.ndarray, np.ndarray]] | None:
    if not profiles:
        return None
    pairs = [[step.split(":") for step in profile.split(",")] for profile in profiles]
    if any(len(step) != 2 for profile in pairs for step in profile):
        raise ValueError("write --steps as START:STRESS for each step, with commas between, as in 0:10,50:15")
    return [tuple(as_floats(profile, "--steps").T) for profile in pairs]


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
