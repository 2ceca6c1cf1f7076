"""Why a fit of a user's own model or estimator failed, where one row of the sample can be named."""

import jax
import jax.numpy as jnp
import numpy as np

from ..data.sample import Sample
from ..models.model import Model
from ..notes import Note
from ..numerics.compiled.batching import padded_size, run, to_host
from ..numerics.compiled.naming import has_users_code
from ..numerics.pytree import is_traced
from ..numerics.types import Array
from .estimator import Estimator
from .observations import Units, unlabelled
from .problems.choice import make_problem
from .status import Status

KINDS = ("start_not_finite", "corner")
"""The kinds of the notes that take the place of a status's general message."""
_AT_THE_END = 1e-4
"""How near the end of the support a value of g(T) must be to lie on it."""
_MAY_BE_THE_START = (
    Status.NOT_CONVERGED,
    Status.NO_ROOT,
    Status.NO_MINIMUM,
    Status.SINGULAR_DESIGN,
    Status.NO_FINITE_ESTIMATE,
)
_REMEDIES = {
    "log-likelihood": "give a start on the scale of the data, at which every unit lies inside the support, and check "
    "the function on that row",
    "gradient of the log-likelihood": "a jnp.where must also keep the unused branch from an overflow or a NaN",
    "result of your function": "check the function on that row, or give the estimator another start",
}
"""The remedy for each thing that may not be finite, in the order in which `_bad_rows` checks them."""


def why_it_failed(model: Model, estimator: Estimator, sample: Sample, status: Array) -> tuple[Note, ...]:
    """A note that names the row, if the first fit that failed could not start, or stopped at a corner."""
    if is_traced(status) or not (status := to_host(status)).any() or not has_users_code((model, estimator)):
        return ()
    for index in np.argwhere(np.isin(status, _MAY_BE_THE_START))[:1]:
        one = to_host(sample)[tuple(index)] if len(index) else to_host(sample)
        padded = unlabelled(one.padded(padded_size(one.rows)))
        for (what, remedy), bad in zip(_REMEDIES.items(), map(np.asarray, run(_bad_rows, model, estimator, padded))):
            if bad.any(1).all():
                rows = np.flatnonzero(bad[bad.sum(1).argmin()])
                place = _place(rows[0], index)
                others = f" and {len(rows) - 1:,} more" * (len(rows) > 1)
                fault = f"the {what} is not finite at the start, in {place} (time {one.time[rows[0]]:g}){others}"
                return (Note(KINDS[0], fault, remedy, row=int(rows[0]), sample=tuple(index.tolist())),)
        if one.end is not None and status[tuple(index)] == Status.NOT_CONVERGED:
            for side, row in np.argwhere(run(_ends_on_the_support, model, padded))[:1]:
                time = float((one.upper if side else one.time)[row])
                fault = "the likelihood is highest at a corner, where the end of the support meets "
                fault += f"the time {time:g} of {_place(row, index)}, and there are no standard errors there"
                remedy = f"fix that end at {time:g}, and fit the other parameters"
                return (Note(KINDS[1], fault, remedy, row=int(row), sample=tuple(index.tolist()), time=time),)
    return ()


def _place(row: int, index: np.ndarray) -> str:
    return f"row {row}" + (f" of sample {', '.join(map(str, index))}" if len(index) else "")


def _ends_on_the_support(model: Model, sample: Sample) -> Array:
    """Where the search for the MLE stops: whether each row's lower and upper end is an end of the support."""
    problem = make_problem(model, Units.of(model, sample))
    units, ends = problem.units, jnp.stack(problem.units.ends())
    law = problem.law(problem.maximise(units.count).theta).distribution(units.x)
    before, after = (
        (logsf < 0) & (logsf > -jnp.inf) for logsf in (law.logsf(ends - _AT_THE_END), law.logsf(ends + _AT_THE_END))
    )
    return (before != after) & (units.count > 0)


def _bad_rows(model: Model, estimator: Estimator, sample: Sample) -> list[Array]:
    """For each key of `_REMEDIES`, whether it is not finite, of shape (starts, rows). A NaN start blames no row."""
    problem = make_problem(model, Units.of(model, sample), estimator.robust_scaling)
    count = problem.units.count
    starts = problem.coordinates.starts_for(problem.units, problem.units.x, count)
    values = [jax.vmap(function)(starts) for function in (problem.row_loglik, jax.jacfwd(problem.row_loglik))]
    found = [(starts, value) for value in values] + list(filter(None, [estimator.rows_at_starts(problem)]))
    return [
        ~jnp.isfinite(value).reshape(len(points), len(count), -1).all(-1) & (count > 0) & ~jnp.isnan(points[:, :1])
        for points, value in found
    ]
