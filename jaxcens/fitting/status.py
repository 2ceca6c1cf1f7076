"""How a fit ended."""

from enum import IntEnum

import jax.numpy as jnp
import numpy as np

from ..models.model import Model
from ..notes import FIX_SIGMA, estimators, joined
from ..numerics import newton
from ..numerics.types import Array, Flag


class Status(IntEnum):
    """The codes in `fit.status`. A fit with any code but OK has NaN estimates.

    Attributes:
        OK: the estimate was found.
        NOT_CONVERGED: the solver stalled.
        NO_FINITE_ESTIMATE: the fit improves without end or is flat, as when all units are censored.
        SINGULAR_DESIGN: the covariates are collinear or constant.
        INVALID_DATA: bad values were met under `jit` or `vmap`, where no error can be raised.
        NO_ROOT: the estimating equation has no isolated root within reach.
        TOO_FEW_FAILURES: too few failures are left for the estimator and the model.
        UNSUITED_CENSORING: the estimator does not cover this sample's censoring.
        NO_MINIMUM: your own objective has no isolated minimum within reach.

    >>> jc.Status(3).message  # as in jc.Status(int(fit.status))
    'singular design: the covariates are collinear or constant; drop one'
    """

    OK = 0
    NOT_CONVERGED = 1
    NO_FINITE_ESTIMATE = 2
    SINGULAR_DESIGN = 3
    INVALID_DATA = 4
    NO_ROOT = 5
    TOO_FEW_FAILURES = 6
    UNSUITED_CENSORING = 7
    NO_MINIMUM = 8

    @property
    def message(self) -> str:
        """The status in words, with what to try next."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.OK: "ok",
    Status.NOT_CONVERGED: "the solver did not converge: there may be no maximum, as under heavy left truncation; "
    "for a custom link or family, try another start, with every unit inside its support, "
    "and check that logsf is the logarithm of the survival function",
    Status.NO_FINITE_ESTIMATE: "no finite estimate exists: the fit improves without end, as when all units are "
    "censored, the failures are tied or lie after every censored time, or a group has no failure; "
    + FIX_SIGMA
    + ", or use fewer covariates",
    Status.SINGULAR_DESIGN: "singular design: the covariates are collinear or constant; drop one",
    Status.INVALID_DATA: "invalid data; fit the sample outside jit and vmap to see the row and the cause",
    Status.NO_ROOT: "the estimating equation has no isolated root that the solver can reach; "
    "under heavy censoring, try a larger bound or another estimator",
    Status.TOO_FEW_FAILURES: "too few failures for this estimator and model, or all of them tied; trim less or use "
    + estimators("MLE"),
    Status.UNSUITED_CENSORING: "the estimator does not cover this sample's censoring; use "
    + estimators("ReweightedMLE", "MLE"),
    Status.NO_MINIMUM: "the objective has no isolated minimum that the solver can reach: it may fall without end, "
    "have a corner or a NaN gradient, or not depend on every parameter, in which case " + FIX_SIGMA,
}
_UNDER_RIGHT_TRUNCATION = "as the scale grows, towards a power law: the sample shows only the lower tail"


def first_fault(*faults: tuple[Flag, int | Array], otherwise: int | Array = Status.OK) -> Array:
    """The status paired with the first condition that holds."""
    status = jnp.asarray(otherwise, jnp.int32)
    for condition, code in reversed(faults):
        status = jnp.where(condition, jnp.int32(code), status)
    return status


def status_of(outcome: Array) -> Array:
    """The status for an outcome of Newton's method."""
    converged, unbounded = outcome == newton.Outcome.CONVERGED, outcome == newton.Outcome.UNBOUNDED
    return first_fault((converged, Status.OK), (unbounded, Status.NO_FINITE_ESTIMATE), otherwise=Status.NOT_CONVERGED)


def describe_failures(status: Array, what: str = "fits", reason: str | None = None) -> str:
    """A batch's failures in words, such as '3 of 100 fits failed: ...', with a count for each cause."""
    status = np.asarray(status)
    codes, counts = np.unique(status[status != Status.OK], return_counts=True)
    messages = _MESSAGES if reason is None else {**_MESSAGES, Status.NO_FINITE_ESTIMATE: reason}
    causes = joined("; ", (f"{n} {Status(code).name} (" + messages[code] + ")" for code, n in zip(codes, counts)))
    return f"{counts.sum():,} of {status.size:,} {what} failed: " + causes


def why_no_estimate(model: Model, status: Array, limit: Array | None) -> str | None:
    """For the fits with NO_FINITE_ESTIMATE, the limits that they run off to; None if there are none to name."""
    if limit is None or not (codes := np.asarray(limit)[np.asarray(status) == Status.NO_FINITE_ESTIMATE]).size:
        return None
    towards = [*(one.towards for one in model.limits), _UNDER_RIGHT_TRUNCATION]
    if named := [towards[code - 1] for code in np.unique(codes) if code]:
        return "no finite estimate exists: the likelihood rises without a maximum " + joined("; or ", named)
    return None if (reason := model.no_estimate()) is None else "no finite estimate exists: " + reason
