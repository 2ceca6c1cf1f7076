"""An estimator from an objective that is not a sum over independent units."""

import math
from collections.abc import Callable, Collection
from functools import partial
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from ...data import kinds
from ...data.sample import Sample
from ...fitting.estimator import Estimator
from ...fitting.functional import Functional, Setting
from ...fitting.observations import unlabelled
from ...fitting.problems.general import Problem, Solution
from ...fitting.status import Status, first_fault
from ...models.model import Law, Model
from ...notes import Argument, Note
from ...numerics.compiled.watching import call_users
from ...numerics.pytree import assign, is_traced, pytree, replace, static
from ...numerics.rewriting import in_logs
from ...numerics.types import Array, ArrayLike
from .base import FromFunction, Penalty, inspect_function, lowest_minimum, some_theta


@pytree
class SampleObjective(FromFunction):
    """The estimator that minimises loss(law, sample) + penalty(theta), such as a distance or a product of spacings.

    The sandwich holds only for sums over independent units, so `fit.cov` is NaN. For intervals use a bootstrap with
    `variant="percentile"`, or the pivotal method. Each new number of rows compiles anew.

    Args:
        loss: one number, from the `Law` at the trial parameters and one `Sample`. It must be written in JAX, and be
            smooth in the parameters. A sample with counts is refused unless the loss reads `sample.count`.
        penalty: one number, from a vector that is laid out as `fit.theta`.
        accepts: as for `Objective`.
        start: an estimator to start from, in place of a high-breakdown fit and the MLE.
        equivariant: as for `Objective`.
        name: for results and messages.

    >>> def cramer_von_mises(law, sample):
    ...     levels = (jnp.arange(sample.rows) + 0.5) / sample.rows
    ...     return jnp.sum((law.cdf(jnp.sort(sample.time)) - levels) ** 2)
    >>> fit = jc.fit(jc.Normal(sigma=1), jc.Sample([4, 5, 6]), jc.SampleObjective(cramer_von_mises, start=jc.MLE()))
    >>> round(float(fit.coef[0]), 6), bool(np.isnan(fit.se[0]))
    (5.0, True)
    """

    smooth_in_counts: bool = static()
    """Whether the loss reads the counts."""

    takes_padding = False
    tells: ClassVar = {
        kinds.RIGHT: ("event", "upper"),
        kinds.LEFT: ("upper",),
        kinds.INTERVAL: ("upper",),
        kinds.TRUNCATED: ("entry",),
        kinds.WEIGHTED: ("sampling_weight",),
    }

    def __init__(
        self,
        loss: Callable[[Law, Sample], ArrayLike],
        penalty: Penalty | None = None,
        *,
        accepts: Collection[str] | None = None,
        start: Estimator | None = None,
        equivariant: bool | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(loss, penalty, accepts, start, equivariant, name)
        assign(self, smooth_in_counts=True)

    def fields_read(self, model: Model, sample: Sample) -> set[str]:
        one = sample[(0,) * len(sample.batch_shape)] if sample.batch_shape else sample
        fixed = (self.function, model, some_theta(model, sample))
        found = inspect_function(
            lambda f, data: f[0](f[1].law(f[2]), data), fixed, unlabelled(one.with_count(one.count)), "loss"
        )
        if math.prod(found.shape) != 1:
            raise ValueError(
                f"the loss must return one number for a sample, but its result has the shape {found.shape}"
            )
        read = {
            {"end": "upper", "weights": "count"}.get(name, name) for name, used in found.read.fields().items() if used
        }
        if "count" not in read and not is_traced(sample.weights) and np.any(np.asarray(sample.count) != 1):
            raise ValueError(
                f"{self.name}'s loss never reads sample.count, so it would take each row for one unit: weigh the "
                "rows by their counts, or give each unit a row of its own"
            )
        return read

    def _reading(self, read: set[str]) -> Self:
        return replace(super()._reading(read), smooth_in_counts="count" in read)

    def notes(self, model: Model, sample: Sample) -> tuple[str, ...]:
        remedy = "use a bootstrap with " + Argument("variant", "percentile")
        return (Note("no_standard_errors", "an objective over the whole sample has no standard errors", remedy),)

    def total(self, theta: Array, problem: Problem) -> Array:
        """The objective at working parameters."""
        units = problem.units
        # A row that does not count may hold anything, so it gets the values of one that does.
        real = units.take(jnp.where(units.count != 0, jnp.arange(len(units.y)), jnp.argmax(units.count)))
        rows = real.on_time_scale(problem.model)
        fields = {"time": rows.time, "event": rows.event, "end": real.upper_time, "entry": real.entry_time, "x": rows.x}
        sample = replace(Sample([1.0]), **fields, weights=units.sampled, sampling_weight=real.sampling_weight)
        loss = jnp.asarray(
            in_logs(partial(call_users, "loss", self.function), problem.law(theta), sample, saturate=True), float
        ).reshape(())
        return loss + self.penalty_at(theta, problem)

    def solve(self, problem: Problem) -> Solution:
        found = lowest_minimum(problem, lambda theta: self.total(theta, problem), self.starts(problem))
        miscounted = not self.smooth_in_counts and jnp.any(problem.units.sampled != 1)
        return found._replace(status=first_fault((miscounted, Status.UNSUITED_CENSORING), otherwise=found.status))

    def equation(self, theta: Array, state: None, problem: Problem) -> Array:
        return -jax.grad(self.total)(theta, problem)

    def covariance(self, theta: Array, state: None, problem: Problem) -> Array:
        return jnp.full((problem.size, problem.size), jnp.nan)

    def extras(self, theta: Array, state: None, problem: Problem) -> dict[str, Array]:
        return {"objective": self.total(theta, problem)}

    def functional(self, setting: Setting) -> Functional:
        raise ValueError(f"{self.name} is not a sum over units, so asymptotics has no formula for it: use a Study")
