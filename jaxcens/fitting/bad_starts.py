"""Why a fit of a user's own model or estimator failed, where the fault lies at its start."""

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

KIND = "start_not_finite"
_MAY_BE_THE_START = (
    Status.NOT_CONVERGED,
    Status.NO_ROOT,
    Status.NO_MINIMUM,
    Status.SINGULAR_DESIGN,
    Status.NO_FINITE_ESTIMATE,
)
_REMEDIES = {
    "log-likelihood": "give a start at which every unit lies inside the support, and check the function on that row",
    "gradient of the log-likelihood": "a jnp.where must also keep the unused branch from an overflow or a NaN",
    "result of your function": "check the function on that row, or give the estimator another start",
}
"""By what is not finite, in the order in which `_bad_rows` gives them."""


def bad_start(model: Model, estimator: Estimator, sample: Sample, status: Array) -> tuple[Note, ...]:
    """A note that names the row, if the first fit that failed had no start at which all rows are finite."""
    if is_traced(status) or not (status := to_host(status)).any() or not has_users_code((model, estimator)):
        return ()
    for index in np.argwhere(np.isin(status, _MAY_BE_THE_START))[:1]:
        one = to_host(sample)[tuple(index)] if len(index) else to_host(sample)
        padded = unlabelled(one.padded(padded_size(one.rows)))
        for (what, remedy), bad in zip(_REMEDIES.items(), map(np.asarray, run(_bad_rows, model, estimator, padded))):
            if bad.any(1).all():
                rows = np.flatnonzero(bad[bad.sum(1).argmin()])
                place = f"row {rows[0]}" + (f" of sample {', '.join(map(str, index))}" if len(index) else "")
                others = f" and {len(rows) - 1:,} more" * (len(rows) > 1)
                fault = f"the {what} is not finite at the start, in {place} (time {one.time[rows[0]]:g}){others}"
                return (Note(KIND, fault, remedy, row=int(rows[0]), sample=tuple(index.tolist())),)
    return ()


def _bad_rows(model: Model, estimator: Estimator, sample: Sample) -> list[Array]:
    """For each key of `_REMEDIES`, an array of shape (starts, rows). A start that is itself NaN blames no row."""
    problem = make_problem(model, Units.of(model, sample), estimator.robust_scaling)
    count = problem.units.count
    starts = problem.coordinates.starts_for(problem.units, problem.units.x, count)
    values = [jax.vmap(function)(starts) for function in (problem.row_loglik, jax.jacfwd(problem.row_loglik))]
    found = [(starts, value) for value in values] + list(filter(None, [estimator.rows_at_starts(problem)]))
    return [
        ~jnp.isfinite(value).reshape(len(points), len(count), -1).all(-1) & (count > 0) & ~jnp.isnan(points[:, :1])
        for points, value in found
    ]
