"""What `fit` and `compare` share: the sample, the model, and the quantities to report."""

import copy
import dataclasses
import functools
import itertools
import sys
from argparse import Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..data import kinds
from ..data.datasets import DATASETS, dataset
from ..estimators.registry import estimator_named
from ..fitting.estimator import Estimator
from ..fitting.fit import checked_model, fit
from ..fitting.result import Fit
from ..inference.quantities import MeanLife, Quantile, Quantity, Reliability, ReturnLevel
from ..inference.turnbull import TURNBULL_KINDS
from ..io.formulas import as_number
from ..io.labels import as_level, family_name
from ..io.names import plain_name
from ..io.options import Ambiguous, Options, command_line, flag
from ..io.reader import read
from ..io.reading import Reading
from ..models.families import Frechet, LargestEV, Weibull
from ..models.links import LINKS
from ..models.model import Model
from ..models.registry import FAMILIES, family_named, model_named
from ..models.shapes.extremes import GEV, GeneralizedPareto
from ..models.shapes.thresholds import Weibull3
from ..notes import Note, joined
from ..numerics.checks import RowError, as_floats, number, one_of, positive
from .figures import check_plot
from .output import say
from .parser import METHOD_OPTIONS
from .words import temperature_doubts

Covariates = dict[str, np.ndarray]
"""x, and any offset and covariates of sigma, as a quantity takes them."""
OF_MAXIMA = (LargestEV, Frechet, GEV)
_MOST_LISTED = 5
_SEVERAL_A_YEAR = 1.5
"""A higher rate of values cannot be that of annual maxima at one site."""


class Analysis:
    def __init__(self, arguments: Namespace, families: Sequence[str] = ()) -> None:
        """With several `families` there is no model until `with_family` chooses one."""
        check_plot(arguments)
        self.arguments = arguments
        named = {family_named(name.split("+")[0].strip()) for name in families or [arguments.family]}
        maxima = named <= set(OF_MAXIMA) or (GEV in named and arguments.family.lower() != "all")
        self.of_maxima = bool(arguments.return_period) or (
            (maxima or arguments.per_year is not None) and not arguments.life
        )
        if not families:  # refuse a bad model before the file is read
            _model(arguments, len(arguments.family.split("+")) if "+" in arguments.family else 2)
        self.reading = _read(arguments)
        self.sample = self.reading.sample
        if self.reading.profiles and len(self.reading.profiles) != len(arguments.steps or ()):
            raise ValueError(f"give --steps once for each profile: {', '.join(self.reading.profiles)}")
        if not families:
            self.model = checked_model(_model(arguments, len(self.reading.causes)), self.sample)
        if arguments.plot is not None:
            self.require_plottable()
        further = [*self.sample.sigma_names, *["stress"] * bool(arguments.steps)]
        self.variables = list(dict.fromkeys([*self.reading.variables, *further]))
        """What --at must give."""
        self.at = self._covariates()
        self.per_year, self.on_rate = self._rate(GeneralizedPareto in named and len(named) < len(FAMILIES))
        """The number of peaks in a year, or None for annual maxima; and the notes on it."""
        self.quantities, self.labels = self._quantities()
        """Both by the quantity's name in JSON."""
        self.source = "standard input" if arguments.source == "-" else arguments.source
        say(joined("\n  ", [f"Read {self.source}", *self.reading.account]), sys.stderr if arguments.json else None)

    def with_family(self, name: str) -> "Analysis":
        other = copy.copy(self)
        other.arguments = Namespace(**vars(self.arguments) | {"family": name})
        try:
            other.model = checked_model(_model(other.arguments, len(self.reading.causes)), self.sample)
        except RowError as error:
            raise self.reading.locate(error) from None
        return other

    def require_plottable(self) -> None:
        plottable = kinds.NO_INTERVALS if self.sample.end is None else TURNBULL_KINDS
        kinds.require(plottable, self.sample, "--plot", "leave it out")

    @property
    def has_one_stress(self) -> bool:
        return len(self.sample.names) == 1 and as_level(self.sample.names[0]) is None

    @property
    def title(self) -> str:
        """The model in words."""
        arguments, link = self.arguments, self.arguments.link.lower()
        features = {
            f"a mixture of {arguments.mixture}": arguments.mixture,
            f"{len(self.reading.causes)} competing causes": self.reading.causes,
            "only some units able to fail": arguments.limited_failure,
            "stress in steps": arguments.steps,
            f"the {link} link": link != "linear",
            f"a known shape of {arguments.shape or 0:g}": arguments.shape,
            f"a known sigma of {arguments.sigma or 0:g}": arguments.sigma,
        }
        listed = " and ".join(words for words, holds in features.items() if holds)
        return family_name(self.model) + f" with {listed}" * bool(listed)

    def doubts(self) -> list[str]:
        """What is odd about the options, beside these data."""
        tested = [stress for _, stress in _steps(self.arguments) or ()]
        if self.sample.x is not None:
            tested.append(np.asarray(self.sample.x)[np.asarray(self.sample.count) > 0, 0])
        ends = [end(stress) for stress in tested for end in (np.min, np.max)]
        of_peaks = self.of_maxima and self.model.least_time() is not None and self.arguments.threshold is None
        unstated = [
            Note(
                "no_threshold",
                "the threshold is taken to be 0",
                "if the peaks were chosen above another, give --threshold",
            )
        ] * of_peaks
        at = [row["x"][0, 0] for row in self.at.values() if "x" in row]
        return [
            *temperature_doubts(self.arguments.link, ends, "".join(self.sample.names[:1]), at),
            *self.on_rate,
            *unstated,
        ]

    def _rate(self, over_threshold: bool) -> tuple[float | None, list[Note]]:
        if self.arguments.per_year is not None:
            least = 1 / min(self.arguments.return_period or [10])
            wanted = f"above {least:g}, so that a return period holds more than one peak"
            return number(self.arguments.per_year, "--per-year", lambda rate: least < rate < np.inf, wanted), []
        if not self.of_maxima:
            return None, []
        rate = self.reading.per_year
        if over_threshold and rate is None:
            raise ValueError(
                "a return period of peaks over a threshold needs their number in a year: give --per-year RATE, or "
                "one sample with the date of each peak and no long gap"
            )
        if rate is None or not (over_threshold or rate > _SEVERAL_A_YEAR):
            return None, []
        found = f"the dates show {rate:.3g} values a year, over {float(self.sample.n) / rate:.3g} years"
        if over_threshold:
            remedy = "if the record has gaps, or is longer than they show, give --per-year"
            return rate, [
                Note("peaks_per_year", f"{found}, and the return levels take that rate as known;", remedy, rate=rate)
            ]
        remedy = f"if they are peaks at one site, give --per-year {rate:.3g}"
        return None, [Note("one_peak_a_year", f"{found}, but each is taken for an annual maximum", remedy, rate=rate)]

    def parts(self) -> dict[str, "Analysis"]:
        """Each group of --by alone, by its name; or the whole, without a name."""
        return {name: self._group(k) for k, name in enumerate(self.reading.groups)} or {"": self}

    def _group(self, number: int) -> "Analysis":
        part = copy.copy(self)
        part.reading = self.reading.group(number)
        part.sample = part.reading.sample
        return part

    def fit(self, estimator: Estimator) -> Fit:
        try:
            return fit(self.model, self.sample, estimator)
        except RowError as error:
            raise self.reading.locate(error) from None

    def metadata(self) -> dict[str, Any]:
        counts = {name: np.sum(getattr(self.sample, name)) for name in ("n_failed", "n_censored", "n_failed_within")}
        counts = {name: int(value) if value % 1 == 0 else value for name, value in counts.items()}
        counts |= {"causes": self.reading.causes} if self.reading.causes else {}
        return {**counts, "columns": dict(self.reading.columns), "family": self.model.name}

    def unit(self, row: int) -> dict[str, Any]:
        """A row of the sample, as its user knows it."""
        sample, lower, upper = self.sample, float(self.sample.time[row]), float(self.sample.upper[row])
        status = "failed" if lower == upper else "censored" if upper == np.inf else f"failed by {upper:g}"
        covariates = {} if sample.x is None else {f"x: {n}": float(v) for n, v in zip(sample.names, sample.x[row])}
        return {
            self.reading.place: int(self.reading.lines[row]),
            "time": lower,
            "status": status,
            **covariates,
        }

    def lightest(self, weights: np.ndarray) -> list[dict[str, Any]]:
        """The few rows that count least in a divergence."""
        rows = [row for row in np.argsort(weights) if self.sample.count[row] > 0][:_MOST_LISTED]
        return [self.unit(row) | {"units": float(self.sample.count[row]), "weight": weights[row]} for row in rows]

    def _covariates(self) -> dict[str, Covariates]:
        """Those of each combination of the values given with --at, by its label."""
        given: dict[str, dict[str, str]] = {}
        names = [*self.variables, *["offset"] * (self.sample.offset is not None)]
        for pair in self.arguments.at or ():
            name, _, value = pair.rpartition("=")
            known = [v for v in names if v == name] or [v for v in names if plain_name(name) in ("", plain_name(v))]
            given.setdefault(known[0] if len(known) == 1 else name, {})[pair] = value
        found = {}
        for pairs in itertools.product(*given.values()) if given else ():
            found[", ".join(pairs)] = self._row(
                {name: values[pair] for (name, values), pair in zip(given.items(), pairs)}
            )
        return found

    def _row(self, values: Mapping[str, str]) -> Covariates:
        sample, row = self.sample, {}
        if values.keys() - ({"offset"} if sample.offset is not None else set()) != set(self.variables):
            listed = ", ".join(self.variables) or "there are none, until --x names a column"
            raise ValueError(f"with --at, give one value for each covariate: {listed}")
        if sample.x is not None:
            row["x"] = self.reading.covariates({name: values[name] for name in self.reading.variables})
        for field, names in (("x", ["stress"] * bool(self.arguments.steps)), ("x_sigma", sample.sigma_names)):
            if names:
                row[field] = np.array([[as_number(values[name], name) for name in names]])
        if sample.offset is not None:
            row["offset"] = np.array([as_number(values.get("offset", "0"), "offset")])
        floor = LINKS[one_of(self.arguments.link, "link", LINKS)].floor()
        if not all(np.isfinite(part).all() for part in row.values()) or (floor is not None and row["x"][0, 0] <= floor):
            raise ValueError("--at must give finite values at which the link is defined")
        return row

    def _quantities(self) -> tuple[dict[str, Quantity], dict[str, str]]:
        arguments, places = self.arguments, self.at
        if not places and not self.variables:
            places = {"": {}} if self.sample.offset is None else {"offset=0": self._row({})}
        if not places and (arguments.life or arguments.return_period or arguments.reliability or arguments.mean):
            raise ValueError("with covariates, say at which values with --at")
        parts: dict[str, int | None] = {"": None}
        if arguments.limited_failure:
            parts["of those that can fail"] = 0
        else:
            parts |= {f"{cause} alone": k for k, cause in enumerate(self.reading.causes)}
        found, labels = dict[str, Quantity](), {}
        for (at, row), (whose, part) in itertools.product(places.items(), parts.items()):
            stated = f"{self.variables[0]}={at}" if at and "=" not in at and self.variables else at
            for name, quantity in self._quantities_at(row, part).items():
                found[key := _qualified(name, whose, at)] = quantity
                labels[key] = _qualified(name, whose or "system" * bool(self.reading.causes), stated)
        return found, labels

    def _quantities_at(self, row: Covariates, part: int | None) -> dict[str, Quantity]:
        arguments, at = self.arguments, dict[str, Any](row, part=part)
        lives, periods = arguments.life or [], arguments.return_period or []
        if not lives and not periods:
            lives, periods = ([], [10, 100]) if self.of_maxima else ([10], [])
        for percent in lives:
            number(percent, "--life", lambda v: 0 < v < 100, "a percentage between 0 and 100")
        found: dict[str, Quantity] = {f"B{_label(percent)} life": Quantile(percent / 100, **at) for percent in lives}
        found |= {
            f"{_label(period)}-year level": ReturnLevel(period, per_year=self.per_year, **at) for period in periods
        }
        found |= {f"reliability at {_label(time)}": Reliability(time, **at) for time in arguments.reliability or ()}
        return found | ({"mean": MeanLife(**at)} if arguments.mean else {})


def _steps(arguments: Namespace) -> list[tuple[np.ndarray, np.ndarray]] | None:
    if not arguments.steps:
        return None
    pairs = [[step.split(":") for step in profile.split(",")] for profile in arguments.steps]
    if any(len(step) != 2 for profile in pairs for step in profile):
        raise ValueError("write --steps as START:STRESS for each step, with commas between, as in 0:10,50:15")
    return [tuple(as_floats(profile, "--steps").T) for profile in pairs]


def _model(arguments: Namespace, causes: int) -> Model:
    structure = {name: getattr(arguments, name) for name in ("threshold", "mixture", "limited_failure")}
    structure |= {"steps": _steps(arguments), "causes": None if arguments.cause is None else causes}
    return model_named(arguments.family, arguments.link, known_sigma(arguments), **structure)


def known_sigma(arguments: Namespace) -> float | None:
    if arguments.shape is None:
        return arguments.sigma
    if any(family_named(name.strip()) not in (Weibull, Weibull3) for name in arguments.family.split("+")):
        raise ValueError("--shape is the Weibull's: for another family give --sigma")
    return 1 / positive(arguments.shape, "--shape")


def _qualified(name: str, *where: str) -> str:
    return f"{name} ({', '.join(filter(None, where))})" if any(where) else name


def _label(value: float) -> str:
    """Short, unless that would give two values one row."""
    return f"{value:g}" if float(f"{value:g}") == value else f"{value:.15g}"


def _read(arguments: Namespace) -> Reading:
    source = arguments.source
    options = {f.name: value for f in dataclasses.fields(Options) if (value := getattr(arguments, f.name))}
    if source == "-" or Path(source).exists():
        try:
            return read(source, **options)
        except Ambiguous as error:
            raise error.spelt_out(functools.partial(command_line, arguments.words)) from None
    if source not in DATASETS:
        raise ValueError(f"{source} is neither a file nor one of the data sets {', '.join(DATASETS)}")
    sample = dataset(source)
    if options and options != {"x": list(sample.names)}:
        raise ValueError(
            f"{source} is a bundled data set, whose columns are set: leave out {flag(next(iter(options)))}"
        )
    rows = np.arange(sample.rows) % (sample.rows // 2 if sample.in_order else sample.rows)
    return Reading(sample, 1 + rows, {}, (Note("source", DATASETS[source]),), "row")


def chosen_estimator(arguments: Namespace) -> Estimator:
    options = {name: value for name in METHOD_OPTIONS if (value := getattr(arguments, name, None)) is not None}
    return estimator_named(arguments.method, options | ({"consistent": True} if arguments.consistent else {}))
