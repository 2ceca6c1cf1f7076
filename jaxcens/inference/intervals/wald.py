"""Wald intervals: the estimate plus and minus so many standard errors, on a scale without bounds."""

import numpy as np

from ...fitting.result import Fit
from ...notes import Argument, Note
from ...numerics.checks import namespace, probability
from ...numerics.compiled.batching import under_trace
from ...numerics.types import Array
from ..quantities.base import Of, Quantity, delta_error, linearise
from ..quantities.named import as_quantity
from .base import Answer, Explicit, Interval, LimitAt, Linearised

FAILURES_FOR_WALD = 10
"""The failures that Wald intervals need for each parameter. With 4, those at 95% cover 84 to 89%."""
_DEPENDENT = 1e-12
"""An eigenvalue of a correlation matrix that is as good as zero."""
_FAILURES = Argument("failures", text="failure(s)")
"""The command calls them values, if they are floods or other maxima."""


def wald_interval(fitted: Fit, of: Of = None, level: float = 0.95) -> Interval:
    return Wald(fitted).interval(as_quantity(of, fitted), probability(level, "level"))


class Wald(Explicit):
    def __init__(self, fitted: Fit) -> None:
        self.fit, self.notes = fitted, few_failures(fitted)
        if fitted.model.threshold_kind == "smooth":
            doubt = "the threshold cannot pass the first failure, though its upper Wald limit may"
            self.notes += (Note("limit_past_threshold", doubt),)

    def describe(self, quantity: Quantity) -> str:
        return "Wald"

    def formula(self, at: Linearised) -> tuple[LimitAt, int]:
        xp, (quantity, value, slopes) = namespace(at.value), at
        cov, theta = xp.asarray(self.fit.cov), xp.asarray(self.fit.theta)
        error = delta_error(slopes, cov)

        def on_its_scale(z: Array) -> Array:
            return xp.where((value == np.inf) & (z < 0), np.nan, value + z * error)

        def by_parameters(z: Array) -> Array:
            """With no scale to rely on, move the parameters instead: a real law cannot leave the range."""
            moved = theta[..., None, :] + slopes @ cov * (z / xp.where(error > 0, error, 1))[..., None]
            return xp.diagonal(linearise(quantity, self.fit.model, moved)[0], 0, -2, -1)

        return on_its_scale if quantity.has_scale else by_parameters, 0

    def limits(self, at: Linearised, z: float) -> Answer:
        ends = super().limits(at, z).value
        return Answer(ends if at.quantity.has_scale else namespace(ends).sort(ends, -2))

    def root(self, at: Linearised, null: np.ndarray) -> Answer:
        if len(null) == 1 and not at.quantity.has_scale:
            return super().root(at, null)
        errors = np.sum(standardising(at, self.fit.cov) * (null - at.value)[..., None, :], -1)
        return Answer(errors[..., 0] if len(null) == 1 else np.linalg.norm(errors, axis=-1))


def standardising(at: Linearised, theta_cov: Array) -> np.ndarray:
    """The matrix that turns the errors of a quantity's values into independent standard ones; NaN if there is none."""
    cov = at.slopes @ np.asarray(theta_cov) @ np.swapaxes(at.slopes, -1, -2)
    error = np.sqrt(np.diagonal(cov, 0, -2, -1))[..., None, :]
    exists = np.all(np.isfinite(error) & (error > 0), -1, keepdims=True)
    values, vectors = np.linalg.eigh(np.where(exists, cov / error / np.swapaxes(error, -1, -2), np.eye(cov.shape[-1])))
    is_distinct = values[..., None, :1] > _DEPENDENT
    if not is_distinct.any():
        raise ValueError("the quantities to test together depend on one another: leave out those that the rest imply")
    return np.where(
        exists & is_distinct, (vectors / np.sqrt(values[..., None, :])) @ np.swapaxes(vectors, -1, -2) / error, np.nan
    )


def few_failures(fitted: Fit) -> tuple[Note, ...]:
    if fitted.failures is None or under_trace(fitted):
        return ()
    failures = np.asarray(fitted.failures)
    few = np.asarray(fitted.ok) & (failures < FAILURES_FOR_WALD * fitted.cov.shape[-1])
    if not few.any():
        return ()
    least = float(failures[few].min()) / (fitted.model.causes or 1)  # with causes, that of the rarest
    if few.ndim:
        where = f"in {few.sum():,} of {few.size:,} samples there are few failures"
    else:
        where = f"{'a cause has' if fitted.model.causes else 'the estimates rest on'} only {least:.6g} " + _FAILURES
    doubt = where + ", so Wald intervals may cover far less often than they should"
    better = Argument("method", "profile" if fitted.by_likelihood else "bootstrap")
    return (Note("few_failures", doubt, "use " + better, failures=least),)
