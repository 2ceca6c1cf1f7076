"""Whether one fit is of a special case of another's model, on the same sample, as a likelihood-ratio test needs."""

import itertools
import warnings

import numpy as np

from ..data.sample import Sample
from ..errors import CautionWarning
from ..fitting.result import Fit
from ..models.linked import LinkedModel
from ..models.model import Model
from ..models.predictors.kinds import Covariates, Fixed, Predictor
from ..models.predictors.parameters import LOCATION
from ..models.predictors.parametric import Parametric
from ..numerics.compiled.naming import has_users_code

_IN_THE_SPAN = 1e-4
"""A relative tolerance. A covariate that was computed from others may have been rounded in its file."""


def require_nested(smaller: Fit, larger: Fit) -> None:
    """Raise if they are known not to be nested. Of a user's own family or link nothing is known."""
    if smaller.status.shape != larger.status.shape or not _same_units(smaller, larger):
        raise ValueError("a likelihood-ratio test needs two fits of the same sample, and these are of different ones")
    if has_users_code((smaller.model, larger.model)):
        return
    advice = "so they are not nested: compare them by their AIC, as jc.compare_families does"
    if smaller.cov.shape[-1] > larger.cov.shape[-1]:
        advice = "so they are not nested in this order: give the smaller model first"
    if not larger.model.contains(smaller.model):
        raise ValueError(f"{smaller.model!r} is no special case of {larger.model!r}, {advice}")
    _require_fixed_alike(smaller.model, larger.model, advice)
    spanned = _covariates_are_spanned(smaller, larger)
    if spanned is False:
        raise ValueError(f"the first model's covariates or offset cannot be made from those of the second, {advice}")
    if spanned is None and not {*map(_without_part, smaller.names)} <= {"intercept", *map(_without_part, larger.names)}:
        doubt = "the two fits have different covariates, and the test holds only if the second can reproduce the first"
        warnings.warn(doubt, CautionWarning, stacklevel=3)


def _predictors(model: Model) -> dict[tuple[int, str], Predictor]:
    """The predictors of a model and its parts, by the number of the part and by the slot."""
    families = [one for one in model.nested() if not one.members]
    owners = [*enumerate(families), *((0, one) for one in model.nested() if one.members)]
    return {(k, p.slot): p for k, one in owners if isinstance(one, Parametric) for p in one.predictors}


def _require_fixed_alike(smaller: Model, larger: Model, advice: str) -> None:
    """Raise unless the smaller model fixes whatever the larger one does, at the same value."""
    own = _predictors(smaller)
    for key, fixed in _predictors(larger).items():
        if not isinstance(fixed, Fixed):
            continue
        name, theirs = fixed.parameter.name, own.get(key)
        if isinstance(theirs, Fixed) and np.isclose(theirs.slot_value({}, None), fixed.slot_value({}, None), 1e-12, 0):
            continue
        if name in smaller.predictable():
            raise ValueError(f"{larger!r} fixes {name}, and {smaller!r} does not fix it at that value, {advice}")
        doubt = f"the second model fixes {name}, and the test holds only if it contains the first at that value"
        warnings.warn(doubt, CautionWarning, stacklevel=4)


def _without_part(name: str) -> str:
    return name.rstrip("0123456789").removesuffix("_") if "_" in name else name


def _same_units(one: Fit, other: Fit) -> bool:
    """Whether two fits are of one sample, in any order of the rows. A saved fit has only its number of failures."""
    if one.sample is not None and other.sample is not None:
        return all(np.allclose(a, b, 1e-9, 0) for a, b in zip(_sums(one.sample), _sums(other.sample)))
    return one.failures is None or other.failures is None or np.allclose(one.failures, other.failures)


def _sums(sample: Sample) -> list[np.ndarray]:
    ends = (sample.time, sample.upper, *(0 if end is None else end for end in (sample.entry, sample.right_limit)))
    count = np.asarray(sample.count) * np.ones(np.shape(sample.time))
    return [count.sum(-1), *(np.sum(count * np.where(np.isfinite(end), np.abs(end), 0), -1) for end in ends)]


def _covariates_are_spanned(smaller: Fit, larger: Fit) -> bool | None:
    """Whether the larger fit's covariates can make the smaller one's.

    It is None if that cannot be told, as for a nonlinear link, or for samples whose rows are in different orders.
    """
    one, other = smaller.sample, larger.sample
    if one is None or other is None or not np.array_equal(one.time, other.time):
        return None
    if one.batch_shape:
        one, other = (sample[(0,) * len(sample.batch_shape)] for sample in (one, other))
    live, own, theirs = np.asarray(one.count) > 0, _predictors(smaller.model), _predictors(larger.model)
    if smaller.model.n_profiles or larger.model.n_profiles:
        return None
    for key in (key for key in own if key[1] != LOCATION):
        if not _is_in_span(
            _features(own[key], smaller.model, one), _features(theirs.get(key), larger.model, other), live
        ):
            return False
    designs, bases = _designs(smaller.model, one), _designs(larger.model, other)
    if designs is None or bases is None:
        return None
    pairs = zip(designs, bases) if len(designs) == len(bases) else itertools.product(designs, bases)
    found = (_is_in_span([*features, offset - own], basis, live) for (features, offset), (basis, own) in pairs)
    return (all if len(designs) == len(bases) else any)(found)


def _features(predictor: Predictor | None, model: Model, sample: Sample) -> list[np.ndarray]:
    """The columns that a parameter other than the location depends on."""
    return list(np.asarray(predictor.features(sample.covariates(model))).T) if isinstance(predictor, Covariates) else []


def _designs(model: Model, sample: Sample) -> list[tuple[list[np.ndarray], np.ndarray]] | None:
    """The features and the offset of each part's link, if they are all linear. A fixed location has neither."""
    found, x = [], model.without_sigma_columns(sample.covariates(model))
    for part in (part for part in model.nested() if isinstance(part, LinkedModel)):
        if part.link.as_linear is None:
            return None
        link = part.location_link.as_linear
        features, offset = ([], 0.0) if link is None else (link.features(x), link.offset(x))
        found.append(([np.asarray(feature) for feature in features], np.asarray(offset) + np.zeros(sample.rows)))
    return found


def _is_in_span(columns: list[np.ndarray], basis: list[np.ndarray], live: np.ndarray) -> bool:
    """Whether the columns lie in the span of the basis and a constant, in the rows that count."""

    def standardised(parts: list[np.ndarray]) -> np.ndarray:
        values = np.reshape(parts, (len(parts), len(live))).T[live]
        size = np.maximum(values.std(0), 1e-9 * np.abs(values).max(0))
        return (values - values.mean(0)) / np.where(size > 0, size, 1)

    wanted, given = standardised(columns), standardised(basis)
    return bool(np.all(np.abs(wanted - given @ np.linalg.lstsq(given, wanted)[0]) < _IN_THE_SPAN))
