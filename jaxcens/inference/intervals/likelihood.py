"""Limits and tests from the likelihood: the profile, and its refinement r*."""

import itertools
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from ...data import kinds
from ...data.risk_sets import scheme_of
from ...data.sample import Sample
from ...fitting.cautions import Caution
from ...fitting.fit import apply
from ...fitting.result import Fit
from ...notes import A_BOOTSTRAP, Argument, Note, message_of
from ...numerics.checks import namespace, one_of
from ...numerics.compiled.batching import to_host, under_trace
from ...numerics.pytree import is_traced, replace
from ...numerics.random import key_data
from ...numerics.types import Array, Key
from ...simulation.plans.base import Plan
from ...simulation.plans.stopping import TypeI
from ..quantities.base import Quantity, Together, delta_error
from ..quantities.named import Named
from ..resampling import INSPECTING, PLAN_NAMES, Censoring, Resampler, common_resampler, from_model, unit_rows
from . import roots
from .base import Answer, Linearised, Method
from .covariances import Expectation, Integrated, Simulated
from .wald import standardising

_PROFILE = Argument("method", "profile")
_NOT_REGULAR = Caution.BOUNDARY | Caution.IRREGULAR
_MOST_SIMULATED, _FEWEST_REPLICATES = 2 * 10**6, 200
"""The most units that r* simulates for one sample. A large sample needs few replicates, as its correction is small."""
_NO_VARIANCE, _ROUGH_VARIANCE = 1e-8, 1e-2
_MOST_LISTED = 10_000
"""The most failures that are each given a row, so that a scheme is followed one failure at a time."""
_AT_FAILURES = Note(
    "assumed_plan",
    "Type-II or progressive censoring was assumed where every survivor left at the time of a failure, and the result "
    "holds only if that is so.",
    "Confirm it with "
    + Argument("censoring", "progressive")
    + "; if the clock decided when they left, say "
    + Argument("censoring", "random")
    + " instead",
    plan="progressive",
)


def why_no_profile(fitted: Fit, what: str = "a profile interval") -> str | None:
    """The reason why a fit has no limits from its likelihood, with what to use instead; None if it has them."""
    model, (sample, estimator), instead = fitted.model, fitted.fitted_to(), "use " + A_BOOTSTRAP
    if not estimator.maximises_likelihood:
        return f"{what} belongs to the MLE: for another estimator " + instead
    for kind in kinds.unaccepted(sample, kinds.BY_LIKELIHOOD):
        by_cases = "use Wald intervals, or a bootstrap with " + Argument("resample", "cases")
        return message_of(kinds.refusal(kind, what, by_cases))
    if model.threshold_kind == "jump":
        return f"the likelihood of {model.name} has corners, so it has no profile: " + instead
    return None


def why_no_rstar(fitted: Fit, censoring: Censoring) -> str | None:
    """The same for r*, which also needs a regular model and a known plan."""
    if reason := why_no_profile(fitted, "r*"):
        return reason
    (sample, estimator), reason = fitted.fitted_to(), ""
    if fitted.model.threshold_kind is not None:
        reason = "a model with a threshold is not regular"
    elif not sample.batch_shape and not under_trace(fitted) and not _is_regular(fitted):
        reason = "this estimate is on a boundary, or has a shape at which the model is not regular"
    elif getattr(estimator, "dtype", "float64") != "float64":
        reason = "an estimate in float32 is too rough"
    elif sample.right_limit is not None:
        reason = "the plan of a right-truncated sample is not known"
    elif sample.end is not None and not (isinstance(censoring, Plan) or censoring in INSPECTING):
        reason = "the inspection times of interval data are not known unless you give " + Argument("censoring")
    return "r* does not apply, since " + reason + ": use " + _PROFILE if reason else None


def _is_regular(fitted: Fit) -> Array:
    xp = namespace(fitted.status)
    return (
        xp.ones(fitted.status.shape, bool)
        if fitted.cautions is None
        else xp.asarray(fitted.cautions) & int(_NOT_REGULAR) == 0
    )


def how_stopped(sample: Sample, censoring: Censoring) -> str | None:
    """Whether survivors left by the "clock", at "failures", or by "either"; None if r* must simulate the plan."""
    if sample.end is not None:
        return None
    if isinstance(censoring, Plan):
        # Units of several stress levels that are stopped together have no common cumulative hazard.
        is_pooled = censoring.stopped_by == "failures" and (sample.x is not None or sample.offset is not None)
        return None if is_pooled else censoring.stopped_by
    if censoring is not None and one_of(censoring, "censoring", PLAN_NAMES) not in ("type-2", "progressive"):
        return None if censoring in INSPECTING else "clock"
    if sample.x is not None and any(scheme_of(sample) or ()) and (sample.removals or not _stopped_apart(sample)):
        return None
    return "either" if censoring is None else "failures"


def _stopped_apart(sample: Sample) -> bool:
    """Whether each survivor of the first sample left at a failure of its own stress level."""
    if is_traced(sample):
        return True
    one = to_host(sample)[(0,) * len(sample.batch_shape)] if sample.batch_shape else to_host(sample)
    exits, live = np.unique(np.c_[one.time, one.x], axis=0, return_inverse=True)[1].ravel(), one.count > 0
    return bool(np.isin(exits[live & ~one.event], exits[live & one.event]).all())


def _resampler_for(fitted: Fit, censoring: Censoring) -> Resampler | None:
    """What draws samples like those of the fit; None if no one resampler suits them all."""
    if fitted.status.size > 1 or under_trace(fitted):
        return common_resampler(fitted, censoring)
    one = fitted[(0,) * fitted.status.ndim] if fitted.status.ndim else fitted
    law = one.law if one.ok else one.model.law(np.full(one.cov.shape[-1], 0.5))  # a failed fit's limits are NaN anyway
    return from_model(law, one.fitted_to()[0], censoring)


def is_one_by_one(fitted: Fit, censoring: Censoring) -> bool:
    """Whether r* must simulate each sample of a batch by itself."""
    if not fitted.status.ndim or under_trace(fitted) or why_no_rstar(fitted, censoring):
        return False
    return how_stopped(fitted.fitted_to()[0], censoring) is None and common_resampler(fitted, censoring) is None


class Profile(Method):
    """The likelihood-ratio test, and the values that it does not reject."""

    expectation: Expectation | None = None

    def __init__(self, fitted: Fit) -> None:
        if reason := why_no_profile(fitted):
            raise ValueError(reason)
        self.fit, self.sample = fitted, fitted.fitted_to()[0]

    def describe(self, quantity: Quantity) -> str:
        return "profile likelihood"

    def _found(self, kernel: Callable, at: Linearised, target: np.ndarray, scale: Array) -> Answer:
        xp, cost = namespace(at.value), (lambda rows: 2 * rows) if self.expectation is None else self.expectation.cost
        estimate = roots.Estimate(xp.asarray(self.fit.theta), at.value, scale, _is_regular(self.fit))
        goal = roots.Goal(at.quantity, target, self.expectation)
        found = apply(kernel, self.fit.model, goal, self.sample, cost, each=estimate)
        if under_trace(found):
            return Answer(found.value)
        found = roots.Found(*map(np.asarray, found))
        return Answer(found.value, 0, self._on_plan(found), found.is_open, found.is_plain)

    def _on_plan(self, found: roots.Found) -> tuple[Note, ...]:
        return ()

    def _cov(self) -> Array:
        """The covariance sets only the size of the steps, so a parameter on its bound is given a rough variance."""
        xp = namespace(self.fit.cov)
        cov, cautions = xp.asarray(self.fit.cov), self.fit.cautions
        on_boundary = xp.asarray(0 if cautions is None else cautions) & int(Caution.BOUNDARY) > 0
        is_held = xp.diagonal(cov, 0, -2, -1) <= _NO_VARIANCE * on_boundary[..., None]
        return cov + _ROUGH_VARIANCE * is_held[..., None] * np.eye(cov.shape[-1])

    def _errors(self, at: Linearised) -> Array:
        error = delta_error(at.slopes, self._cov())
        return namespace(error).where((error > 0) & (error < np.inf), error, 1.0)

    def _on_own_scale(self, at: Linearised) -> Linearised | None:
        """A parameter that may reach its upper bound, as a fraction may, without its logit; None for any other."""
        quantity = at.quantity
        if not isinstance(quantity, Named) or quantity.is_clipped or quantity.parameter.upper == np.inf:
            return None
        return Linearised.of(replace(quantity, is_clipped=True), self.fit)

    def limits(self, at: Linearised, z: float) -> Answer:
        return self.limits_of_each([at], z)[0]

    def limits_of_each(self, each: Sequence[Linearised], z: float) -> list[Answer]:
        searched = [self._on_own_scale(at) or at for at in each]
        if len(each) < 2 or self.fit.status.ndim:
            answers = [self._found(roots.limits, at, np.array([-z, z]), self._errors(at)) for at in searched]
        else:  # for one sample the wait is for the compiler, so one program serves them all
            xp, (quantities, values, slopes) = namespace([at.value for at in searched]), zip(*searched)
            whole = Linearised(Together(quantities), xp.concatenate(values), xp.concatenate(slopes))
            found, ends = self._found(roots.limits, whole, np.array([-z, z]), self._errors(whole)), [0]
            ends += itertools.accumulate(map(len, values))
            answers = [found.of_values(slice(*pair)) for pair in itertools.pairwise(ends)]
        return [self._in_range(*found) for found in zip(each, searched, answers)]

    def _in_range(self, at: Linearised, searched: Linearised, answer: Answer) -> Answer:
        """The limits of a quantity on its working scale, from those that the search found."""
        if searched is not at:
            limits = searched.quantity.back(answer.value, self.fit.model)
            return answer._replace(value=cast(Array, cast(Named, at.quantity).parameter.to_free(limits)))
        labels = self.fit.model.layout.labels(self.fit.names)
        if self.fit.model.threshold_kind is None or "threshold" not in labels:
            return answer
        # The range of a threshold ends at the first failure.
        xp, sample = namespace(at.value), self.sample
        is_threshold = xp.all(at.slopes == (np.array(labels) == "threshold"), -1)
        first = xp.min(xp.where(xp.asarray(sample.count) > 0, xp.asarray(sample.upper), np.inf), -1, keepdims=True)
        return answer._replace(value=xp.minimum(answer.value, xp.where(is_threshold, first, np.inf)[..., None, :]))

    def root(self, at: Linearised, null: np.ndarray) -> Answer:
        if (own := self._on_own_scale(at)) is not None:
            return self.root(own, np.asarray(at.quantity.back(null, self.fit.model)))
        scale = standardising(at, self._cov())
        scale = np.where(np.isnan(scale), np.eye(len(null)) / self._errors(at)[..., None], scale)
        return self._found(roots.root, at, null, scale)


class Rstar(Profile):
    """The likelihood root with Skovgaard's correction, which takes the sample's plan into account."""

    def __init__(self, fitted: Fit, censoring: Censoring, replicates: int, key: Key | None) -> None:
        if reason := why_no_rstar(fitted, censoring):
            raise ValueError(reason)
        super().__init__(fitted)
        sample, self.censoring = to_host(self.sample), censoring
        self.stopped_by = how_stopped(sample, censoring)
        is_one = not sample.batch_shape and not is_traced(sample)
        if self.stopped_by is None:
            resampler = _resampler_for(fitted, censoring)
            if resampler is None:
                raise ValueError(
                    "inside jit, r* can simulate only a stated plan, for known counts and covariates: use " + _PROFILE
                )
            units = int(np.max(np.sum(sample.count, -1)))
            self.replicates = min(replicates, max(_MOST_SIMULATED // units, _FEWEST_REPLICATES))
            self.notes = resampler.notes
            self.expectation = Simulated(resampler, key_data(0 if key is None else key), self.replicates, units)
            return
        stop = censoring.time if isinstance(censoring, TypeI) and not censoring.time.ndim else None
        self.expectation = Integrated(stop, self.stopped_by == "clock")
        if is_one and np.all(sample.count % 1 == 0) and sample.n_failed <= _MOST_LISTED:
            if isinstance(censoring, Plan) and sample.n <= _MOST_SIMULATED:
                self.notes = cast(Resampler, _resampler_for(fitted, censoring)).notes
            if self.stopped_by != "clock" and np.any(sample.count * sample.event > 1):
                rows = unit_rows(sample.with_count(np.where(sample.event, sample.count, 1)))
                listed = sample.take(rows).with_count(np.where(sample.event, 1.0, sample.count)[rows])
                self.sample = replace(listed, removals=sample.removals)

    def describe(self, quantity: Quantity) -> str:
        return "modified likelihood root r*"

    def _on_plan(self, found: roots.Found) -> tuple[Note, ...]:
        if self.stopped_by == "failures" and np.any(found.by_clock & np.asarray(self.fit.ok)):
            raise ValueError("the sample does not follow the stated plan: not every survivor left at a failure")
        is_guess = self.censoring is None and not self.sample.removals
        return (_AT_FAILURES,) * bool(is_guess and np.any(found.at_failures))
