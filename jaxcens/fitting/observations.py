"""One sample as the engine sees it: on the scale of g(T), with counts, and with nothing infinite left in it."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..data import kinds
from ..data.sample import Sample, unit_weight
from ..models.likelihood import Observed, Unit, finite_transform
from ..models.model import Model
from ..notes import Argument
from ..numerics.checks import Fault
from ..numerics.compiled.batching import to_host, under_trace
from ..numerics.limits import HUGE
from ..numerics.linalg import outer_sum
from ..numerics.pytree import pytree, replace
from ..numerics.selection import argsort
from ..numerics.types import Array

T = TypeVar("T")


def suited(model: Model, sample: Sample) -> Model:
    """The model as it meets a sample; an error if it does not suit.

    Here the names in `given` become the numbers of columns, and any offset and covariates of sigma get a place.
    """
    if sample.names or sample.x is None:  # a sample that has lost its labels was met before
        model = model.bound_to(sample.names)
    if sample.offset is not None and "offset" not in model.further_columns:
        model = model.with_offset()
    if sample.x_sigma is not None and "x_sigma" not in model.further_columns:
        model = model.with_sigma_covariates(sample.sigma_names)
    if sample.cause is not None and not model.causes:
        raise ValueError(f"{model.name} has no causes of failure: use CompetingRisks, or leave the cause out")
    if sample.cause is None and model.causes:
        raise ValueError(f"{model.name} needs each failure's cause: give it with " + Argument("cause"))
    if sample.profile is not None and not model.n_profiles:
        raise ValueError(f"{model.name} has no profiles of stress: use StepStress, or leave the profile out")
    if sample.profile is None and model.n_profiles > 1:
        raise ValueError(f"{model.name} has {model.n_profiles} profiles: give the sample each unit's profile")
    return model


def unlabelled(sample: Sample, without: Iterable[str] = ()) -> Sample:
    """The sample without its labels, which would make each one compile anew, and without the given fields."""
    return replace(sample, names=(), sigma_names=(), removals=None, in_order=False, **dict.fromkeys(without))


def as_seen_by(model: Model, sample: Sample) -> Sample:
    """A simulated sample, without its causes if the model that is fitted to it tells none apart."""
    return sample if model.causes else replace(sample, cause=None)


def faults(model: Model, sample: Sample) -> list[Fault]:
    """`Sample.faults`, for the ways in which a sample can be invalid under this model only."""
    time, found = sample.time, []
    if model.log_time:
        why = f"as {model.name} works on log time"
        found.append(Fault((time < 0) & (time > -jnp.inf), "time", f"must not be negative, {why}", time))
        upper = time if sample.end is None else sample.end
        ended = sample.event if sample.end is None else True
        found.append(Fault(ended & (upper <= 0), "time", f"cannot be a failure at time 0 or before, {why}", upper))
        if sample.entry is not None:
            negative = (sample.entry < 0) & (sample.entry > -jnp.inf)
            found.append(Fault(negative, "entry", f"must not be negative, {why}", sample.entry))
    for column, floor in model.floors().items() if sample.x is not None else ():
        assert sample.x is not None
        stress = sample.x[..., column]
        found.append(Fault(stress <= floor, "x", f"must be above {floor:g} for the link", stress))
    if (least := model.least_time()) is not None:
        early = (sample.upper < least) | (~sample.event & (sample.upper == least))
        found.append(Fault(early, "time", f"is below the threshold of {model.name}: keep only the exceedances", time))
    if sample.cause is not None:
        found.append(Fault(sample.cause > model.causes, "cause", f"must be {model.causes} at most", sample.cause))
    if sample.profile is not None:
        too_high = sample.profile >= model.n_profiles
        found.append(
            Fault(too_high, "profile", f"must be below {model.n_profiles}, as they count from 0", sample.profile)
        )
    return [fault._replace(rows=fault.rows & (sample.count != 0)) for fault in found]


def informative_count(model: Model, sample: Sample) -> Array:
    """The counts of a concrete sample as `Units` has them: zero for units that say nothing."""
    sample = sample.map(np.asarray) if under_trace() else to_host(sample)  # there, JAX would give no concrete result
    time, origin = sample.time, 0 if model.log_time else -np.inf
    if time.min() > origin:  # most samples have none, and one pass shows that
        return sample.count
    return sample.count * ((time > origin) | (sample.upper < np.inf))


@pytree
class Units(Observed):
    """Each array has a first axis of rows."""

    count: Array
    """Zero for padding, and for units that say nothing, such as one censored at time 0."""
    x: Array | None
    time: Array
    """Untransformed, for the estimators that work on the times themselves. So are the next two."""
    upper_time: Array | None = None
    entry_time: Array | None = None
    sampling_weight: Array | None = None
    """If there is one, `count` includes it as a factor."""
    limit_time: Array | None = None
    cluster: Array | None = None
    copies: Array | None = None
    """How many clusters each row's label stands for, if it may be more than one. `count` includes it as a factor."""

    @staticmethod
    def of(model: Model, sample: Sample) -> "Units":
        seen = Observed.of_times(
            model, sample.time, sample.event, sample.end, sample.entry, sample.right_limit, sample.cause
        )
        x, usable, weight = sample.covariates(model), seen.usable, sample.sampling_weight
        time = jnp.where(usable if seen.left is None else usable & ~seen.left, sample.time, 1.0)
        upper = None if seen.left is None else jnp.where(seen.ended, sample.upper, jnp.inf)
        entry = None
        if sample.entry is not None:
            entry = jnp.where(finite_transform(model, sample.entry)[1], sample.entry, -jnp.inf)
        if x is not None:
            known = jnp.isfinite(x).all(-1)
            for column, floor in model.floors().items():
                known &= x[:, column] > floor
            x, usable = jnp.where(known[:, None], x, 1.0), usable & known
            seen = replace(seen, usable=usable, event=seen.event & known)
        count = jnp.where(usable, sample.count, 0.0)
        if weight is not None:
            weight = jnp.where(jnp.isfinite(weight), weight, 0)
            count = count * weight
        units = Units(**vars(seen), count=count, x=x, time=time, sampling_weight=weight)
        units = replace(units, cluster=sample.cluster, copies=sample.copies)
        return replace(units, upper_time=upper, entry_time=entry, limit_time=sample.right_limit)

    @staticmethod
    def right_censored(
        model: Model, y: Array, event: Array, count: Array, x: Array | None, cause: Array | None = None
    ) -> "Units":
        """Failures and survivors at finite values of g(T)."""
        return Units(**vars(Observed.exact(y, event, cause)), count=count, x=x, time=model.untransform(y))

    def on_time_scale(self, model: Model) -> Unit:
        """The rows as their user knows them."""
        origin = 0.0 if model.log_time else -jnp.inf
        time = self.time if self.left is None else jnp.where(self.left, origin, self.time)
        return Unit(
            time, self.event, self.upper_time, self.entry_time, self.x, right_limit=self.limit_time, cause=self.cause
        )

    def take(self, rows: Array) -> "Units":
        return jax.tree.map(lambda a: jnp.asarray(a)[rows], self)

    def rows_by_kind(self) -> dict[str, Callable[[], Array]]:
        """For each kind of censoring that there may be, a function that gives its rows."""
        found = {kinds.EXACT: lambda: self.event, kinds.RIGHT: lambda: ~self.ended}
        left, width = self.left, self.width
        if left is None or width is None:
            return found
        return found | {kinds.LEFT: lambda: left, kinds.INTERVAL: lambda: width > 0}

    def guarded(self, function: Callable[[T, "Units"], Array], parameters: T, weight: Array | None) -> Array:
        """function(parameters, units), which has a first axis of rows; but 0 in the rows that could spoil a sum.

        Those are the unusable rows, and the rows without `weight` at which the function overflows or is undefined.
        They borrow the values of a real row, since even 0 times their result, or its gradient, would be NaN.
        """
        sound = self.usable
        if weight is not None:
            trial = function(*lax.stop_gradient((parameters, self)))
            sound &= (weight != 0) | (jnp.abs(trial).reshape(len(sound), -1) < HUGE).all(1)
        rows = jnp.where(sound, jnp.arange(len(sound)), jnp.argmax(self.count if weight is None else weight))
        values = function(parameters, self.take(rows))
        return jnp.where(sound.reshape(-1, *[1] * (values.ndim - 1)), values, 0)

    @property
    def unit_weight(self) -> Array:
        """What counts as one unit, for estimators that count them; see `unit_weight`."""
        failures, weight = self.sampled * self.ended, self.sampling_weight
        mean_weight = 1.0 if weight is None else jnp.sum(failures * weight) / jnp.sum(failures)
        return lax.stop_gradient(unit_weight(failures) * mean_weight)

    @property
    def sampled(self) -> Array:
        """The counts without the sampling weights."""
        if self.sampling_weight is None:
            return self.count
        return self.count / jnp.where(self.sampling_weight > 0, self.sampling_weight, 1)

    def variance_of_sum(self, count: Array, terms: Array) -> Array:
        """The middle of a sandwich: the sum of the outer products of the terms of each unit, or of each cluster."""
        if self.cluster is None:  # a sampling weight enters twice, and a count once
            return outer_sum(count if self.sampling_weight is None else count * self.sampling_weight, terms)
        labels = jnp.where(self.count != 0, lax.stop_gradient(self.cluster), 0)
        order = argsort(labels)
        number = jnp.cumsum(jnp.append(0, labels[order][1:] != labels[order][:-1]))
        count = count if self.copies is None else count / jnp.sqrt(jnp.maximum(self.copies, 1))
        totals = jax.ops.segment_sum((count[:, None] * terms)[order], number, len(count), indices_are_sorted=True)
        return outer_sum(jnp.ones(len(count)), totals)
