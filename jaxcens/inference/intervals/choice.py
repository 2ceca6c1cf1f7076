"""The method that a name and some options stand for."""

from dataclasses import dataclass

import numpy as np

from ...fitting.result import Fit
from ...notes import Argument
from ...numerics.checks import one_of, whole
from ...numerics.compiled.batching import under_trace
from ...numerics.types import Key
from ...simulation.plans.by_level import as_plan
from ..bootstrap import MOST_REPLICATES, REPLICATES, BatchBootstrap, Refits, resampled
from ..resampling import Censoring
from .base import Method
from .likelihood import Profile, Rstar, how_stopped, is_one_by_one, why_no_profile, why_no_rstar
from .parts import MOST_NUMBERS, InParts
from .pivotal import Pivotal
from .resampled import Bootstrap, score_at
from .wald import Wald

METHODS = ("wald", "profile", "rstar", "bootstrap", "pivotal", "auto")
SIMULATING = ("bootstrap", "pivotal")
VARIANTS = ("studentised", "percentile", "bca")
FEWEST_FOR_RSTAR = 100
"""The fewest replicates from which r* may take its covariances."""
_MOST_INTEGRATED, _MOST_SIMULATED = 20_000, 400
"""The most rows times parameters for which r* is quick by quadrature; and the most units times parameters otherwise."""


@dataclass(frozen=True)
class Options:
    """What the methods take besides a fit. `jc.interval` describes them."""

    key: Key | None = None
    replicates: int = REPLICATES
    resample: str = "parametric"
    variant: str = "studentised"
    censoring: Censoring = None
    first_sample: int = 0
    """The number of a batch's first sample within a longer run. Each number has its own bootstrap replicates."""

    @staticmethod
    def of(key: Key | None = None, **given: object) -> "Options":
        """The options that a user gave, checked."""
        for name in given:
            one_of(name, "option", ("key", "replicates", "resample", "variant", "censoring"))
        own = Options(key, **given)  # type: ignore[arg-type]
        variant = one_of(own.variant.lower().replace("ized", "ised"), "variant", VARIANTS)
        return Options(key, own.replicates, own.resample, variant, as_plan(own.censoring))

    @staticmethod
    def for_method(method: str, given: dict[str, Key | None]) -> "Options":
        """`of`, for the methods of a fit. Their default is not the bootstrap, so its options would pass unseen."""
        options, names = Options.of(**given), given.keys() & {"resample", "variant"}
        if names and one_of(method, "method", METHODS) != "bootstrap":
            raise ValueError(f'{min(names)} is an option of the bootstrap: say method="bootstrap", or leave it out')
        return options


def resolved(fitted: Fit, method: str, censoring: Censoring, is_joint: bool = False) -> str:
    """The name of the method. For "auto" it is the most accurate one that applies and is quick."""
    if one_of(method, "method", METHODS) != "auto":
        return method
    if fitted.sample is None or why_no_profile(fitted) or getattr(fitted.estimator, "cov", None) == "sandwich":
        return "wald"
    sample, size = fitted.sample, fitted.cov.shape[-1]
    if is_joint or why_no_rstar(fitted, censoring):
        return "profile"
    if how_stopped(sample, censoring) is not None:
        is_quick = sample.rows * size <= _MOST_INTEGRATED
    else:
        is_quick = not sample.batch_shape and not under_trace(fitted) and bool(sample.n * size <= _MOST_SIMULATED)
        is_quick = is_quick and sample.entry is None and not np.any(np.asarray(sample.count) % 1)
    return "rstar" if is_quick else "profile"


def method_for(fitted: Fit, method: str, options: Options, tail: float | None = None) -> Method:
    """The method for a fit, with any replicates drawn once. They must suffice for a limit that leaves out `tail`."""
    method = resolved(fitted, method, options.censoring)
    if method == "wald":
        return Wald(fitted)
    fitted.fitted_to(f'jc.interval(model, sample, estimator, method="{method}")')
    if method == "profile":
        return Profile(fitted)
    replicates = whole(options.replicates, "replicates", 0, MOST_REPLICATES)
    if method == "rstar":
        plan = options.censoring, whole(replicates, "replicates", FEWEST_FOR_RSTAR), options.key
        if is_one_by_one(fitted, options.censoring):
            return InParts(fitted, lambda part, _: Rstar(part, *plan), 1)
        return Rstar(fitted, *plan)
    if under_trace(fitted):
        raise ValueError(
            f"{method} limits do not work inside jit or vmap: give a batch, or use " + Argument("method", "rstar")
        )
    if tail is not None and round((replicates + 1) * tail, 9) < 1:
        raise ValueError(f"{replicates} replicates are too few for this level: use {np.ceil(1 / tail):g} or more")
    part_size = 1 << max(MOST_NUMBERS // max(replicates * fitted.cov.shape[-1] ** 2, 1), 1).bit_length() - 1
    if method == "pivotal":
        pivotal = Pivotal(fitted, replicates, options.key, options.censoring)
        return (
            InParts(fitted, lambda part, _: pivotal.for_fit(part), part_size, True) if fitted.status.ndim else pivotal
        )
    score = score_at if options.variant == "bca" and options.resample == "parametric" else None
    settings = replicates, options.key, options.resample, options.censoring, score
    if not fitted.status.ndim:
        return Bootstrap(fitted, Refits.of(resampled(fitted, *settings)), options.variant)
    batch = BatchBootstrap(*settings, part_size)

    def for_part(part: Fit, numbers: np.ndarray) -> Method:
        return Bootstrap(part, batch.refits(part, options.first_sample + numbers), options.variant)

    return InParts(fitted, for_part, part_size)
