"""Confidence intervals for the parameters, and for any differentiable function of them."""

import dataclasses
import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ...data.sample import Sample
from ...errors import CautionWarning
from ...fitting.estimator import Estimator
from ...fitting.fit import fit
from ...fitting.result import Fit
from ...models.model import Model
from ...numerics.checks import number, one_of, probability, whole
from ...numerics.types import Key
from ..bootstrap import MOST_REPLICATES, REPLICATES, resampled, successful_fit
from ..quantities import Of, Quantity, as_quantity
from ..resampling import Censoring
from .base import Interval, Method
from .pivotal import Pivotal
from .profile import Profile, why_no_profile
from .resampled import Bootstrap, score_at
from .wald import Wald

METHODS = ("wald", "profile", "bootstrap", "pivotal", "auto")
VARIANTS = ("studentised", "percentile", "bca")


def confint(
    model: Model,
    sample: Sample,
    estimator: Estimator | None = None,
    method: str = "wald",
    level: float = 0.95,
    key: Key | None = None,
    **options: Any,
) -> np.ndarray:
    """Confidence limits as a plain array: `interval(...).bounds`.

    An array has no room for the interval's notes, so each is issued as a `CautionWarning`.

    Args:
        model: what is fitted.
        sample: the data.
        estimator: None is the MLE.
        method: "wald", "profile", "bootstrap" or "pivotal"; see `interval`.
        level: the confidence.
        key: a JAX key or a seed; None is seed 0.
        **options: further arguments of `interval`, such as `of` and `replicates`.

    Returns:
        The lower and upper limits, of shape (parameters, 2) after any batch axes. They are for coef, then sigma if it
        is free, and then any shapes, unless `of` is given.

    >>> jc.confint(jc.Exponential(), jc.dataset("generator-fans")).round(3).tolist()
    [[9.699, 10.831]]
    """
    found = interval(model, sample, estimator, method, level, key, **options)
    for note in found.notes:
        warnings.warn(note, CautionWarning, stacklevel=2)
    return found.bounds


def interval(
    model: Model,
    sample: Sample,
    estimator: Estimator | None = None,
    method: str = "wald",
    level: float = 0.95,
    key: Key | None = None,
    *,
    of: Of | list[Of] = None,
    replicates: int = REPLICATES,
    resample: str = "parametric",
    variant: str = "studentised",
    censoring: Censoring = None,
) -> Any:
    """Two-sided intervals that stay within each quantity's range. All but the bootstrap take a batch.

    With z the normal quantile at (1 + level) / 2, and on a scale where the quantity has no bounds:

    - Wald limits are estimate ± z se, with the standard error from the delta method.
    - Profile limits are the extremes of the quantity where 2 (maximum log-likelihood - log-likelihood) <= z².
    - Bootstrap limits come from quantiles of the replicates' (estimate - original estimate) / se if "studentised", or
      of their estimates if "percentile". "bca" adjusts the levels of the latter, as in Efron (1987).
    - Pivotal limits come from the simulated law of a pivot, such as (estimate - truth) / (estimate of sigma).

    Args:
        model: what is fitted.
        sample: the data.
        estimator: None is the MLE.
        method: "wald"; "profile", for the MLE; "bootstrap"; or "pivotal", which is exact up to Monte Carlo
            error for complete, Type-II and progressive samples and any equivariant estimator. "auto" is the profile
            where that applies, and otherwise Wald.
        level: the confidence.
        key: a JAX key or a seed; None is seed 0.
        of: a `Quantity` such as `Quantile(0.1)`, the name of an entry of `fit.params`, or any function of a law. The
            default is `Parameters()`. A list gives a list of intervals, from the same replicates.
        replicates: for "bootstrap" and "pivotal".
        resample: as in `bootstrap`.
        variant: of the bootstrap: "studentised", "percentile" or "bca".
        censoring: as in `bootstrap`.

    Returns:
        An `Interval`, or a list of them if `of` is a list.

    >>> jc.interval(jc.Exponential(), jc.Sample([1, 3])).bounds.round(3).tolist()  # log 2 ± 1.96 / sqrt(2)
    [[-0.693, 2.079]]
    """
    one_of(method, "method", METHODS)
    fitted = (successful_fit if method == "bootstrap" else fit)(model, sample, estimator)
    options: dict[str, Any] = {"replicates": replicates, "resample": resample, "variant": variant}
    return intervals_of(fitted, of, method, level, "two", key=key, censoring=censoring, **options)


def intervals_of(fitted: Fit, of: Of | list[Of], method: str, level: float, side: str, **options: Any) -> Any:
    """`interval` for a fit that has been made, on either side or on both."""
    quantities = [as_quantity(one, fitted) for one in (of if isinstance(of, list) else [of])]
    two_sided = level = probability(level, "level")
    if one_of(side, "side", ("two", "lower", "upper")) != "two":
        two_sided = 2 * number(level, "level", lambda value: value > 0.5, "above 0.5 for a one-sided bound") - 1
    make = interval_maker(fitted, method, two_sided, **options)
    intervals = [make(one) if side == "two" else one_sided(make(one), one, fitted, side, level) for one in quantities]
    return intervals if isinstance(of, list) else intervals[0]


def one_sided(found: Interval, quantity: Quantity, fitted: Fit, side: str, level: float) -> Interval:
    """One limit of a two-sided interval as a bound at this level, with the end of the range in place of the other."""
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        end = quantity.back(np.full(found.estimate.shape, np.inf if side == "lower" else -np.inf), fitted.model)
    other: dict[str, Any] = {"upper" if side == "lower" else "lower": np.where(np.isnan(found.estimate), np.nan, end)}
    return dataclasses.replace(found, level=level, side=side, **other)


def interval_maker(
    fitted: Fit,
    method: str,
    level: float,
    key: Key | None = None,
    replicates: int = REPLICATES,
    resample: str = "parametric",
    variant: str = "studentised",
    censoring: Censoring = None,
) -> Callable[[Quantity], Interval]:
    """Draw any replicates that a method needs, once, and give a function from a quantity to its interval."""
    if one_of(method, "method", METHODS) == "auto":
        method = "wald" if fitted.sample is None or why_no_profile(fitted) else "profile"
    one_of(variant := variant.lower().replace("ized", "ised"), "variant", VARIANTS)
    tail = (1 - probability(level, "level")) / 2
    if (
        method in ("bootstrap", "pivotal")
        and round((whole(replicates, "replicates", 0, MOST_REPLICATES) + 1) * tail, 9) < 1
    ):
        raise ValueError(f"{replicates} replicates are too few for level {level}: use {np.ceil(1 / tail):g} or more")
    if method != "wald":
        fitted.fitted_to(f'jc.interval(model, sample, estimator, method="{method}")')
    maker: Method
    if method == "bootstrap":
        score = score_at if variant == "bca" and resample == "parametric" else None
        maker = Bootstrap(resampled(fitted, replicates, key, resample, censoring, score), variant, *fitted.fitted_to())
    elif method == "pivotal":
        maker = Pivotal(fitted, replicates, key, censoring)
    else:
        maker = Wald(fitted) if method == "wald" else Profile(fitted)
    return functools.partial(maker.interval, level=level)
