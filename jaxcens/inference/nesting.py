"""Whether one fit is of a special case of another's model, on the same sample, as a likelihood-ratio test needs."""

import warnings

import jax
import numpy as np

from ..data.sample import Sample
from ..errors import CautionWarning
from ..fitting.result import Fit
from ..models.links import Link
from ..models.model import Model
from ..numerics.compiled.naming import has_users_code

_IN_THE_SPAN = 1e-4
"""Relative. A covariate that was computed from others may have been rounded in its file."""


def require_nested(smaller: Fit, larger: Fit) -> None:
    """Raise if they are known not to be nested. Of a user's own family or link nothing is known."""
    if smaller.status.shape != larger.status.shape or not _same_units(smaller, larger):
        raise ValueError("a likelihood-ratio test needs two fits of the same sample, and these are of different ones")
    if has_users_code((smaller.model, larger.model)):
        return
    advice = "so they are not nested: compare them by their AIC, as jc.compare_families does"
    if not larger.model.contains(smaller.model):
        raise ValueError(f"{smaller.model!r} is no special case of {larger.model!r}, {advice}")
    spanned = _covariates_are_spanned(smaller, larger)
    if spanned is False:
        raise ValueError(f"the first model's covariates or offset cannot be made from those of the second, {advice}")
    if spanned is None and not {*map(_without_part, smaller.names)} <= {"intercept", *map(_without_part, larger.names)}:
        doubt = "the two fits have different covariates, and the test holds only if the second can reproduce the first"
        warnings.warn(doubt, CautionWarning, stacklevel=3)


def _without_part(name: str) -> str:
    return name.rstrip("0123456789").removesuffix("_") if "_" in name else name


def _same_units(one: Fit, other: Fit) -> bool:
    """By sums that do not depend on the order of the rows. A fit that has been saved knows only its failures."""
    if one.sample is not None and other.sample is not None:
        return all(np.allclose(a, b, 1e-9, 0) for a, b in zip(_sums(one.sample), _sums(other.sample)))
    return one.failures is None or other.failures is None or np.allclose(one.failures, other.failures)


def _sums(sample: Sample) -> list[np.ndarray]:
    ends = (sample.time, sample.upper, *(0 if end is None else end for end in (sample.entry, sample.right_limit)))
    count = np.asarray(sample.count) * np.ones(np.shape(sample.time))
    return [count.sum(-1), *(np.sum(count * np.where(np.isfinite(end), np.abs(end), 0), -1) for end in ends)]


def _covariates_are_spanned(smaller: Fit, larger: Fit) -> bool | None:
    """None if that cannot be told, as for a nonlinear link, or for samples whose rows are in different orders."""
    one, other = smaller.sample, larger.sample
    if one is None or other is None or not np.array_equal(one.time, other.time):
        return None
    if one.batch_shape:
        one, other = (sample[(0,) * len(sample.batch_shape)] for sample in (one, other))
    designs = _design(smaller.model, one), _design(larger.model, other)
    if designs[0] is None or designs[1] is None:
        return None
    (features, offset), (basis, own_offset), live = designs[0], designs[1], np.asarray(one.count) > 0
    of_sigma = [[] if sample.x_sigma is None else list(np.asarray(sample.x_sigma).T) for sample in (one, other)]
    return _is_in_span([*features, offset - own_offset], basis, live) and _is_in_span(of_sigma[0], of_sigma[1], live)


def _design(model: Model, sample: Sample) -> tuple[list[np.ndarray], np.ndarray] | None:
    """The features and the offset of a linear link."""
    links = [part for part in jax.tree.leaves(model, lambda part: isinstance(part, Link)) if isinstance(part, Link)]
    if len({*map(type, links)}) != 1 or (link := links[0].as_linear) is None or model.n_profiles:
        return None
    x = (
        sample.x
        if sample.offset is None
        else np.column_stack([*([] if sample.x is None else [sample.x]), sample.offset])
    )
    return [np.asarray(feature) for feature in link.features(x)], np.asarray(link.offset(x)) + np.zeros(sample.rows)


def _is_in_span(columns: list[np.ndarray], basis: list[np.ndarray], live: np.ndarray) -> bool:
    """Of the basis and a constant, in the rows that count."""

    def standardised(parts: list[np.ndarray]) -> np.ndarray:
        values = np.reshape(parts, (len(parts), len(live))).T[live]
        size = np.maximum(values.std(0), 1e-9 * np.abs(values).max(0))
        return (values - values.mean(0)) / np.where(size > 0, size, 1)

    wanted, given = standardised(columns), standardised(basis)
    return bool(np.all(np.abs(wanted - given @ np.linalg.lstsq(given, wanted)[0]) < _IN_THE_SPAN))
