"""A fit as a table."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from ..fitting.result import Fit
from ..models.model import Model
from ..notes import Note
from ..table import Table
from .intervals.base import Interval
from .intervals.wald import wald_interval
from .quantities.base import delta_error

_STEP = 1e-30
"""A complex step takes no difference, so it can be far below rounding."""


def named_parameters(model: Model, names: Sequence[str], values: np.ndarray) -> dict[str, np.ndarray]:
    """`Model.params`, for values of `Parameters`."""
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        return {k: np.asarray(v) for k, v in model.law_from_blocks(model.layout.by_name(values)).params(names).items()}


def named_slopes(model: Model, names: Sequence[str], theta: np.ndarray) -> dict[str, np.ndarray]:
    """The derivatives of each usual parameter by theta, by a complex step."""
    moved = model.law(theta + 1j * _STEP * np.eye(len(theta))).params(names)
    return {name: np.asarray(value).imag / _STEP for name, value in moved.items()}


def summary(fitted: Fit, intervals: Interval | None = None, level: float = 0.95) -> Table:
    """The estimates under the family's usual names, with standard errors and intervals.

    Args:
        fitted: one fit.
        intervals: what `interval` gave for the parameters. By default the intervals are Wald's.
        level: the confidence of those default intervals.

    Returns:
        A `Table` with the columns parameter, estimate, se, lower and upper. For a failed fit it has no rows, and a
        note says why.

    >>> table = jc.summary(jc.fit(jc.Exponential(), jc.Sample([1, 2, 3, 6])))
    >>> table["parameter"].tolist(), table["se"].round(4).tolist()  # 3 and 1/3, each over sqrt(4)
    (['scale', 'rate'], [1.5, 0.1667])
    """
    if fitted.status.ndim:
        raise ValueError("summary takes one fit; choose one of a batch with fits[i]")
    model, names, title = fitted.model, fitted.names, f"{fitted.model!r} by {fitted.method}"
    if not fitted.ok:
        return Table([], title, (fitted.message,))
    intervals = intervals or wald_interval(fitted, level=level)
    slopes, cov = named_slopes(model, names, np.asarray(fitted.theta)), np.asarray(fitted.cov)
    ends, rows, joint = named_parameters(model, names, np.stack([intervals.lower, intervals.upper])), [], []
    for name, estimate in fitted.params.items():
        used = np.flatnonzero(slopes[name])
        se = float(delta_error(slopes[name][used], cov[np.ix_(used, used)]))
        if len(used) > 1:  # the limits of several parameters do not give those of a function of them
            joint.append(name)
            ends[name] = float(estimate) + NormalDist().inv_cdf((1 + intervals.level) / 2) * se * np.array([-1, 1])
        lower, upper = ends[name][::-1] if ends[name][0] > ends[name][1] else ends[name]
        values = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
        rows.append({"parameter": name, **{key: float(value) for key, value in values.items()}})
    notes = list(dict.fromkeys([*fitted.notes, *intervals.notes]))
    if joint:
        wald = f"for {', '.join(joint)}, which rest on several parameters, the limits are Wald's, untransformed"
        notes.append(Note("plain_wald", wald, parameters=tuple(joint)))
    if np.any(
        (np.asarray(fitted.coef) <= model.layout.coef.lower) | (np.asarray(fitted.coef) >= model.layout.coef.upper)
    ):
        notes.append(Note("boundary", "a coefficient is on its bound: the standard errors treat it as known"))
    if intervals.failed:
        lost = f"{intervals.failed:,} of {intervals.replicates:,} replicates failed, and the intervals leave them out"
        notes.append(Note("failed_replicates", lost, failed=intervals.failed))
    title += f", log-likelihood {float(fitted.loglik):.7g}\n{100 * intervals.level:g}% intervals: {intervals.method}"
    return Table(rows, title + (f", {intervals.replicates:,} replicates" if intervals.replicates else ""), tuple(notes))
