"""Confidence intervals for the parameters, and for any differentiable function of them."""

import dataclasses
import warnings
from typing import Any

import numpy as np

from ...data.sample import Sample
from ...errors import CautionWarning
from ...fitting.estimator import Estimator
from ...fitting.fit import fit
from ...fitting.result import Fit
from ...models.model import Model
from ...numerics.checks import number, one_of, probability
from ...numerics.compiled.batching import under_trace
from ...numerics.types import Key
from ..bootstrap import REPLICATES, successful_fit
from ..quantities.base import Of, Parameters, Quantity
from ..quantities.lifetimes import Quantile, Reliability
from ..quantities.named import as_quantity
from ..resampling import Censoring
from .choice import METHODS, Options, method_for

SIDES = ("two", "lower", "upper")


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
        method: "wald", "profile", "rstar", "bootstrap", "pivotal" or "auto"; see `interval`.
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
    """Two-sided intervals that stay within each quantity's range, for one sample or for each of a batch.

    With z the normal quantile at (1 + level) / 2, and on a scale where the quantity has no bounds:

    - Wald limits are estimate ± z se, with the standard error from the delta method.
    - Profile limits are where r² = z². Here r² is twice the fall of the greatest log-likelihood at that value.
    - The limits of "rstar" are where r* = ±z. That is r with a correction for small samples (Skovgaard 1996).
    - Bootstrap limits come from quantiles of the replicates' (estimate - original estimate) / se if "studentised", or
      of their estimates if "percentile". "bca" adjusts the levels of the latter, as in Efron (1987).
    - Pivotal limits come from the simulated law of a pivot, such as (estimate - truth) / (estimate of sigma).

    The first three also work inside `jit`.

    Args:
        model: what is fitted.
        sample: the data.
        estimator: None is the MLE.
        method: "wald"; "profile" or "rstar", for the MLE; "bootstrap"; or "pivotal", which is exact up to Monte Carlo
            error for complete, Type-II and progressive samples and any equivariant estimator. "auto" is the first of
            r*, the profile and Wald that applies and is quick.
        level: the confidence.
        key: a JAX key or a seed; None is seed 0.
        of: a `Quantity` such as `Quantile(0.1)`, the name of a parameter or a term, or any function of a law. The
            default is `Parameters()`. A list gives a list of intervals, from the same replicates.
        replicates: for "bootstrap" and "pivotal", and for "rstar" under a plan that it must simulate.
        resample: as in `bootstrap`.
        variant: of the bootstrap: "studentised", "percentile" or "bca".
        censoring: as in `bootstrap`. "rstar" depends on it too.

    Returns:
        An `Interval`, or a list of them if `of` is a list.

    >>> jc.interval(jc.Exponential(), jc.Sample([1, 3])).bounds.round(3).tolist()  # log 2 ± 1.96 / sqrt(2)
    [[-0.693, 2.079]]
    """
    options = Options.of(key, replicates=replicates, resample=resample, variant=variant, censoring=censoring)
    is_one = isinstance(sample, Sample) and not sample.batch_shape and not under_trace(sample)
    fitted = (successful_fit if one_of(method, "method", METHODS) == "bootstrap" and is_one else fit)(
        model, sample, estimator
    )
    return intervals_of(fitted, of, method, level, "two", options)


def intervals_of(fitted: Fit, of: Of | list[Of], method: str, level: float, side: str, options: Options) -> Any:
    """`interval` for a fit that has been made, on either side or on both."""
    quantities = [as_quantity(one, fitted) for one in (of if isinstance(of, list) else [of])]
    tail = tail_of(level, side)
    found = method_for(fitted, method, options, tail).intervals(quantities, float(level), side)
    asked = of if isinstance(of, list) else [of]
    found = [dataclasses.replace(limits, names=_names(one, fitted)) for one, limits in zip(asked, found)]
    return found if isinstance(of, list) else found[0]


def _names(of: Of, fitted: Fit) -> tuple[str, ...]:
    if of is None or isinstance(of, Parameters):
        return tuple(fitted.model.layout.labels(fitted.names))
    points = of.p if type(of) is Quantile else of.time if type(of) is Reliability else None
    if isinstance(points, np.ndarray):
        return tuple(f"{type(of).__name__}({point:g})" for point in points.ravel())
    return (of,) if isinstance(of, str) else (type(of).__name__,) * isinstance(of, Quantity)


def tail_of(level: float, side: str, name: str = "level") -> float:
    """The chance that each limit leaves out."""
    level = probability(level, name)
    if one_of(side, "side", SIDES) == "two":
        return (1 - level) / 2
    return 1 - number(level, name, lambda value: value > 0.5, "above 0.5 for a one-sided bound")
