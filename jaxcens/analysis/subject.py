"""The subject of an analysis: the sample, the model, and the quantities to report."""

import copy
import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..data import kinds
from ..fitting.estimator import Estimator
from ..fitting.fit import checked_model, fit
from ..fitting.result import Fit
from ..fitting.uneven import fit_apart, separated, together
from ..inference.quantities.base import Quantity
from ..inference.quantities.lifetimes import MeanLife, Quantile, Reliability, ReturnLevel
from ..inference.turnbull import TURNBULL_KINDS
from ..io.formulas import as_number
from ..io.labels import as_level, plain_term
from ..io.names import plain_name
from ..io.reading import Reading
from ..models.model import Model
from ..models.predictors.kinds import Covariates as OnCovariates
from ..models.predictors.kinds import Fixed
from ..models.predictors.links import LINKS
from ..models.predictors.parameters import LOCATION, SIGMA_SLOT
from ..models.predictors.parametric import Parametric
from ..models.shapes.extremes import GeneralizedPareto
from ..models.structures.named import family_named
from ..notes import Argument, Note
from ..numerics.checks import RowError, number
from .request import Request
from .words import temperature_doubts

Covariates = dict[str, np.ndarray]
"""x, and any offset and covariates of sigma, as a quantity takes them."""
_AT = Argument("at")
_MOST_LISTED = 5
_SEVERAL_A_YEAR = 1.5
"""A higher rate of values cannot be that of annual maxima at one site."""


class Analysis:
    """A request, applied to a sample. It keeps each fit that it makes, so that no sample is fitted twice."""

    def __init__(self, request: Request, reading: Reading, model: Model | None, families: Sequence[str] = ()) -> None:
        """With several `families` to rank, there is no model until `with_family` chooses one."""
        self.request, self.reading, self.sample = request, reading, reading.sample
        self._fits: dict[str, Fit] = {}
        self._groups: dict[str, Analysis] = {}
        if reading.profiles and len(reading.profiles) != len(request.steps or ()):
            raise ValueError(f"give --steps once for each profile: {', '.join(reading.profiles)}")
        if model is not None:
            self.model = checked_model(reading.model_for(model), self.sample)
        named = [family_named(name.split("+")[0].strip())() for name in families] or [_first_family(self.model)]
        chosen = named if request.family.lower() != "all" else []
        maxima = all(one.of_maxima for one in named) or any(one.of_maxima and one.shapes for one in chosen)
        self.of_maxima = bool(request.return_period) or ((maxima or request.per_year is not None) and not request.life)
        self.variables = list(dict.fromkeys([*reading.new_rows.needed, *["stress"] * bool(request.steps)]))
        """What a row of new covariates must give."""
        self.at = self._covariates()
        self.per_year, self.on_rate = self._rate(any(isinstance(one, GeneralizedPareto) for one in chosen))
        """The number of peaks in a year, or None for annual maxima; and the notes on it."""
        self.quantities, self.labels = self._quantities()
        """The quantities and their printed labels, both by the quantity's name in JSON."""

    def with_family(self, name: str) -> "Analysis":
        """The same analysis by one of the families that are ranked."""
        other = copy.copy(self)
        other.request, other._fits, other._groups = dataclasses.replace(self.request, family=name), {}, {}
        model = other.request.model(len(self.reading.causes) if self.sample.cause is not None else None)
        other.model = checked_model(self.reading.model_for(model), self.sample)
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
        request, link = self.request, self.request.link.lower()
        features = {
            f"a mixture of {request.mixture}": request.mixture,
            f"{len(self.reading.causes)} competing causes": self.reading.causes,
            "only some units able to fail": request.limited_failure,
            "a threshold": request.with_threshold,
            "stress in steps": request.steps,
            f"the {link} link": link != "linear",
            f"a known shape of {request.shape or 0:g}": request.shape,
            f"a known sigma of {request.sigma or 0:g}": request.sigma,
            **dict.fromkeys(self._known_spreads() + _predictors_in_words(self.model), True),
        }
        listed = " and ".join(words for words, holds in features.items() if holds)
        return self.model.family_name + f" with {listed}" * bool(listed)

    def _known_spreads(self) -> list[str]:
        """A sigma that the model fixes, in the words of its family, unless the request has said it in its own."""
        if self.request.shape or self.request.sigma:
            return []
        families = [one for one in self.model.nested() if isinstance(one, Parametric) and not one.members]
        known = ((p, one.fixed_sigma) for one in families for p in one.table if p.slot == SIGMA_SLOT)
        return [f"a known {p.name} of {p.from_slot(sigma):g}" for p, sigma in known if sigma is not None]

    def doubts(self) -> list[str]:
        """What is odd about the options, beside these data."""
        column = min(self.model.floors(), default=0)
        tested = [stress for _, stress in self.request.steps or ()]
        if self.sample.x is not None:
            tested.append(np.asarray(self.sample.x)[np.asarray(self.sample.count) > 0, column])
        ends = [end(stress) for stress in tested for end in (np.min, np.max)]
        of_peaks = (
            self.of_maxima
            and isinstance(_first_family(self.model), GeneralizedPareto)
            and self.request.threshold is None
        )
        unstated = [
            Note(
                "no_threshold",
                "the threshold is taken to be 0",
                "if the peaks were chosen above another, give --threshold",
            )
        ] * of_peaks
        at = [row["x"][0, column] for row in self.at.values() if "x" in row]
        return [
            *temperature_doubts(self.request.link, ends, "".join(self.sample.names[column:][:1]), at),
            *self.on_rate,
            *unstated,
        ]

    def _rate(self, over_threshold: bool) -> tuple[float | None, list[Note]]:
        if self.request.per_year is not None:
            least = 1 / min(self.request.return_period or [10])
            wanted = f"above {least:g}, so that a return period holds more than one peak"
            return number(self.request.per_year, "--per-year", lambda rate: least < rate < np.inf, wanted), []
        if not self.of_maxima:
            return None, []
        rate = self.reading.per_year
        if over_threshold and rate is None:
            raise ValueError(
                "a return period of peaks over a threshold needs their number in a year: give "
                + Argument("per_year", "RATE", "per_year=")
                + ", or one sample with the date of each peak and no long gap"
            )
        if rate is None or not (over_threshold or rate > _SEVERAL_A_YEAR):
            return None, []
        found = f"the dates show {rate:.3g} values a year, over {float(self.sample.n) / rate:.3g} years"
        if over_threshold:
            remedy = "if the record has gaps, or is longer than they show, give " + Argument("per_year")
            return rate, [
                Note("peaks_per_year", f"{found}, and the return levels take that rate as known;", remedy, rate=rate)
            ]
        remedy = "if they are peaks at one site, give " + Argument("per_year", f"{rate:.3g}", f"per_year={rate:.3g}")
        return None, [Note("one_peak_a_year", f"{found}, but each is taken for an annual maximum", remedy, rate=rate)]

    def parts(self) -> dict[str, "Analysis"]:
        """Each group alone, by its name; or the whole, without a name."""
        self._groups = self._groups or {name: self._group(k) for k, name in enumerate(self.reading.groups)}
        return self._groups or {"": self}

    def _group(self, number: int) -> "Analysis":
        part = copy.copy(self)
        part.reading, part._fits, part._groups = self.reading.group(number), {}, {}
        part.sample = part.reading.sample
        return part

    def remember(self, fitted: Fit, estimator: Estimator) -> None:
        """Take a fit that has been made already, or the batch of the groups' fits."""
        parts = self.parts().values()
        fits = separated(fitted, [part.sample for part in parts]) if self.reading.groups else [fitted]
        for part, own in zip(parts, fits):
            part._fits[_key(estimator)] = own

    def fit(self, estimator: Estimator) -> Fit:
        """The fit of the sample, or the batch of the groups' fits. Each group then has its own too."""
        if (key := _key(estimator)) in self._fits:
            return self._fits[key]
        unfitted = [part for part in self.parts().values() if key not in part._fits]
        try:
            if not self.reading.groups:
                return self._fits.setdefault(key, fit(self.model, self.sample, estimator))
            for part, own in zip(unfitted, fit_apart(self.model, [part.sample for part in unfitted], estimator)):
                part._fits[key] = own
        except RowError as error:
            raise unfitted[error.batch[0] if error.batch else 0].reading.locate(error) from error
        return self._fits.setdefault(key, together([part._fits[key] for part in self.parts().values()]))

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
        """The covariates for each combination of the values that were asked for, by its label."""
        given: dict[str, dict[str, str]] = {}
        names = [*self.variables, *["offset"] * (self.sample.offset is not None)]
        for pair in self.request.at or ():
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
        sample, row = self.sample, dict[str, Any]()
        if values.keys() - ({"offset"} if sample.offset is not None else set()) != set(self.variables):
            listed = ", ".join(self.variables) or "there are none, until --x names a column"
            raise ValueError("with " + _AT + f", give one value for each covariate: {listed}")
        row |= self.reading.new_rows.fields({name: [value] for name, value in values.items()})
        if self.request.steps:
            row["x"] = np.array([[as_number(values["stress"], "stress")]])
        if sample.offset is not None:
            row["offset"] = np.array([as_number(values.get("offset", "0"), "offset")])
        floor = LINKS[link].floor() if (link := self.request.link) in LINKS else None
        floors = self.model.floors() if self.reading.given and hasattr(self, "model") else {0: floor}
        too_low = any(least is not None and row["x"][0, column] <= least for column, least in floors.items())
        if too_low or not all(np.isfinite(part).all() for part in row.values()):
            raise ValueError(_AT + " must give finite values at which the link is defined")
        return row

    def _quantities(self) -> tuple[dict[str, Quantity], dict[str, str]]:
        request, places = self.request, self.at
        if not places and not self.variables:
            places = {"": {}} if self.sample.offset is None else {"offset=0": self._row({})}
        if not places and (request.life or request.return_period or request.reliability or request.mean):
            raise ValueError("with covariates, say at which values with " + _AT)
        parts: dict[str, int | None] = {"": None}
        if request.limited_failure:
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
        request, at = self.request, dict[str, Any](row, part=part)
        lives, periods = request.life or [], request.return_period or []
        if not lives and not periods:
            lives, periods = ([], [10, 100]) if self.of_maxima else ([10], [])
        for percent in lives:
            number(percent, "--life", lambda v: 0 < v < 100, "a percentage between 0 and 100")
        found: dict[str, Quantity] = {f"B{_label(percent)} life": Quantile(percent / 100, **at) for percent in lives}
        found |= {
            f"{_label(period)}-year level": ReturnLevel(period, per_year=self.per_year, **at) for period in periods
        }
        found |= {f"reliability at {_label(time)}": Reliability(time, **at) for time in request.reliability or ()}
        return found | ({"mean": MeanLife(**at)} if request.mean else {})


def _first_family(model: Model) -> Model:
    """The family of a model, or that of its first part."""
    return next(one for one in model.nested() if not one.members)


def _key(estimator: Estimator) -> str:
    return f"{type(estimator).__qualname__} {estimator!r}"


def _predictors_in_words(model: Model) -> list[str]:
    """What `fix` and `given` have said of a model, apart from the covariates of its location."""
    words = []
    for one in (one for part in model.nested() if isinstance(part, Parametric) for one in part.predictors):
        if isinstance(one, Fixed):
            words.append(f"a known {one.parameter.name} of {one.value:g}")
        elif type(one) is OnCovariates and one.slot != LOCATION:
            words.append(f"its {one.parameter.name} depending on {', '.join(map(plain_term, one.names))}")
    return list(dict.fromkeys(words))


def _qualified(name: str, *where: str) -> str:
    return f"{name} ({', '.join(filter(None, where))})" if any(where) else name


def _label(value: float) -> str:
    """A value in few digits, or in all of them if two values would otherwise share a row."""
    return f"{value:g}" if float(f"{value:g}") == value else f"{value:.15g}"
