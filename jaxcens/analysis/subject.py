"""The subject of an analysis: the sample, the model, and the quantities to report."""

import copy
import dataclasses
import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..data import kinds
from ..fitting.estimator import Estimator
from ..fitting.fit import checked_model, fit
from ..fitting.result import Fit
from ..fitting.uneven import fit_apart, separated, together
from ..inference.groups.levels import MOST_LEVELS, levels_of
from ..inference.quantities.base import Quantity
from ..inference.quantities.lifetimes import MeanLife, Part, Quantile, Reliability, ReturnLevel
from ..inference.turnbull import TURNBULL_KINDS
from ..io.floods import NO_LINE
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
from ..numerics.types import Array
from .conclusions.requirements import Requirement
from .request import Request
from .words import temperature_doubts

Covariates = dict[str, np.ndarray]
"""x, and any offset and covariates of sigma, as a quantity takes them."""
T = TypeVar("T")
_AT = Argument("at")
_MOST_LISTED = 5
_SEVERAL_A_YEAR = 1.5
"""A higher rate of values cannot be that of annual maxima at one site."""


class Asked(NamedTuple):
    """A quantity as it was asked for."""

    kind: str
    """The field of the request."""
    argument: float
    """The percentage, the return period or the time."""
    name: str
    whose: str = ""
    """Such as "seal alone"; "" for the whole unit."""
    at: str = ""


class Analysis:
    """A request, applied to a sample. It keeps each fit that it makes, so that no sample is fitted twice."""

    def __init__(self, request: Request, reading: Reading, model: Model | None, families: Sequence[str] = ()) -> None:
        """With several `families` to rank, there is no model until `with_family` chooses one."""
        request = request.with_required()
        self.request, self.reading, self.sample, self.families = request, reading, reading.sample, families
        self.requirements = request.requirements
        self._fits: dict[str, Fit] = {}
        self._known: dict[str, Any] = {}
        self._groups: dict[str, Analysis] = {}
        if reading.profiles and len(reading.profiles) != len(request.steps or ()):
            raise ValueError(f"give --steps once for each profile: {', '.join(reading.profiles)}")
        if model is not None:
            self.model = checked_model(reading.model_for(model), self.sample)
        named = [family_named(name.split("+")[0].strip())() for name in families] or [_first_family(self.model)]
        chosen = named if request.family.lower() != "all" else []
        maxima = all(one.of_maxima for one in named) or any(one.of_maxima and one.shapes for one in chosen)
        maxima = maxima or request.per_year is not None or bool(reading.historic)
        self.of_maxima = bool(request.return_period) or (maxima and not request.life)
        self.reading = reading.as_maxima() if self.of_maxima else reading
        self.variables = list(dict.fromkeys([*reading.new_rows.needed, *["stress"] * bool(request.steps)]))
        """What a row of new covariates must give."""
        self.at = self._covariates()
        self.per_year, self.on_rate = self._rate(any(isinstance(one, GeneralizedPareto) for one in chosen))
        """The number of peaks in a year, or None for annual maxima; and the notes on it."""
        found = list(self._quantities())
        self.asked = {key: asked for key, asked, _ in found}
        self.quantities = {key: quantity for key, _, quantity in found}
        self.labels = {key: self._label(asked) for key, asked in self.asked.items()}
        """As they are printed. All three go by the quantity's name in JSON."""

    def _changed(self, reading: Reading) -> "Analysis":
        other = copy.copy(self)
        other.reading, other.sample, other._fits, other._known, other._groups = reading, reading.sample, {}, {}, {}
        return other

    def with_count(self, count: Array) -> "Analysis":
        """The same analysis of fewer units."""
        return self._changed(self.reading.with_count(count))

    def once(self, name: str, compute: Callable[[], T]) -> T:
        """A result for this sample and model, which is computed only the first time."""
        return self._known[name] if name in self._known else self._known.setdefault(name, compute())

    def with_family(self, name: str) -> "Analysis":
        """The same analysis by one of the families that are ranked."""
        other = self._changed(self.reading)
        other.request = dataclasses.replace(self.request, family=name)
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
    def is_accelerated(self) -> bool:
        """Whether this is a test at a few stress levels, from which the life at another is wanted."""
        sample = self.sample
        if not self.at or sample.x is None or self.of_maxima or self.reading.groups or not self.model.log_time:
            return False
        has_stress = any(as_level(name) is None for name in sample.names) and not self.model.further_columns
        return has_stress and 1 < len(self.once("levels", lambda: levels_of(sample))) <= min(
            MOST_LEVELS, float(sample.n) / 2
        )

    @property
    def is_outside_test(self) -> bool:
        """Whether some covariates that were asked for lie beyond those of the failures."""
        sample = self.sample
        if sample.x is None or not (ended := (sample.upper < np.inf) & (sample.count > 0)).any():
            return False
        least, most = np.min(sample.x[ended], 0), np.max(sample.x[ended], 0)
        return any(np.any((row["x"] < least) | (row["x"] > most)) for row in self.at.values() if "x" in row)

    @property
    def oldest(self) -> float:
        """The greatest age at which a unit was seen."""
        ages = np.where(self.sample.upper < np.inf, self.sample.upper, self.sample.time)
        return float(np.max(ages[self.sample.count > 0]))

    @property
    def years(self) -> float:
        """The length of a record of maxima or peaks."""
        return float(self.sample.n) / (self.per_year or 1)

    def reach(self, asked: Asked, value: float) -> float:
        """How far out a quantity with this value lies, where 1 is the end of the data; NaN if that has no meaning."""
        if asked.kind == "return_period":
            return asked.argument / self.years
        age = asked.argument if asked.kind == "reliability" else value
        return float(age) / self.oldest if self.oldest > 0 and not self.of_maxima else np.nan

    def keys_for(self, requirement: Requirement) -> list[str]:
        """The quantities that a requirement is about: one for each choice of covariates."""
        return [
            key
            for key, asked in self.asked.items()
            if asked.kind == requirement.kind and not asked.whose
            if asked.kind == "mean" or asked.argument == requirement.argument
        ]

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
            f"the {link} link": link != "linear" or self.is_accelerated,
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
            *self.reading.cautions,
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
        groups = enumerate(self.reading.groups)
        self._groups = self._groups or {name: self._changed(self.reading.group(k)) for k, name in groups}
        return self._groups or {"": self}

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
        counts |= {"excluded": self.reading.excluded} if self.reading.excluded else {}
        return {**counts, "columns": dict(self.reading.columns), "family": self.model.name}

    def unit(self, row: int) -> dict[str, Any]:
        """A row of the sample, as its user knows it."""
        sample, lower, upper = self.sample, float(self.sample.time[row]), float(self.sample.upper[row])
        status = "failed" if lower == upper else "censored" if upper == np.inf else f"failed by {upper:g}"
        if self.of_maxima:
            status = "recorded" if lower == upper else "above it" if upper == np.inf else f"below {upper:g}"
        line = int(self.reading.lines[row])
        covariates = {} if sample.x is None else {f"x: {n}": float(v) for n, v in zip(sample.names, sample.x[row])}
        return {
            self.reading.place: None if self.reading.historic and line == NO_LINE else line,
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
        for pair in _one_value_each(self.request.at or (), len(names) > 1):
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

    def stated(self, at: str) -> str:
        """Some covariates that were asked for, with the name of a lone one."""
        return f"{self.variables[0]}={at}" if at and "=" not in at and self.variables else at

    def _label(self, asked: Asked) -> str:
        """With two causes, the life without one is the life of the other alone, and only that row is printed."""
        whose, causes = asked.whose or "system" * bool(self.reading.causes), self.reading.causes
        if len(causes) == 2 and whose.endswith(" alone"):
            whose += f", without {causes[whose == f'{causes[0]} alone']}"
        return _qualified(asked.name, whose, asked.at)

    def is_printed(self, key: str) -> bool:
        return not (len(self.reading.causes) == 2 and key in self.asked and self.asked[key].whose.startswith("without"))

    def _quantities(self) -> Iterator[tuple[str, Asked, Quantity]]:
        request, places, causes = self.request, self.at, self.reading.causes
        if not places and not self.variables:
            places = {"": {}} if self.sample.offset is None else {"offset=0": self._row({})}
        if not places and (request.life or request.return_period or request.reliability or request.mean):
            raise ValueError("with covariates, say at which values with " + _AT)
        parts: dict[str, Part] = {"": None}
        if request.limited_failure:
            parts["of those that can fail"] = 0
        else:
            parts |= {f"{cause} alone": k for k, cause in enumerate(causes)}
            others = ([k for k, other in enumerate(causes) if other != cause] for cause in causes)
            parts |= {f"without {cause}": rest for cause, rest in zip(causes, others) if rest}
        for (at, row), (whose, part) in itertools.product(places.items(), parts.items()):
            for asked, quantity in self._quantities_at(row, part):
                yield _qualified(asked.name, whose, at), asked._replace(whose=whose, at=self.stated(at)), quantity

    def _quantities_at(self, row: Covariates, part: Part) -> Iterator[tuple[Asked, Quantity]]:
        request, at = self.request, dict[str, Any](row, part=part)
        for percent in self.lives:
            number(percent, "--life", lambda v: 0 < v < 100, "a percentage between 0 and 100")
            yield Asked("life", percent, f"B{_label(percent)} life"), Quantile(percent / 100, **at)
        for period in self.periods:
            asked = Asked("return_period", period, f"{_label(period)}-year level")
            yield asked, ReturnLevel(period, per_year=self.per_year, **at)
        for time in request.reliability or ():
            yield Asked("reliability", time, f"reliability at {_label(time)}"), Reliability(time, **at)
        if request.mean:
            yield Asked("mean", np.nan, "mean"), MeanLife(**at)

    @property
    def lives(self) -> Sequence[float]:
        """The percentages of the B lives to report."""
        return self.request.life or ([] if self.of_maxima else [10])

    @property
    def periods(self) -> Sequence[float]:
        return self.request.return_period or ([10, 100] if self.of_maxima else [])


def _one_value_each(texts: Sequence[str], needs_names: bool) -> Iterator[str]:
    """The values of --at, with any list taken apart. A bare value belongs to the covariate that was last named."""
    name = ""
    for text in texts:
        own, equals, values = text.rpartition("=")
        name = own + equals or name * needs_names
        listed = values.split(",")
        is_list = all(re.fullmatch(r" *[-+]?[\d.]+(e[-+]?\d+)? *", value) for value in listed)
        yield from (name + value.strip() for value in listed) if is_list else [name + values]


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
