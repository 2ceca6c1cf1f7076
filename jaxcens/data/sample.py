"""A censored sample, or a batch of them."""

import hashlib
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np

from ..errors import CautionWarning
from ..models.model import Model
from ..numerics.checks import Fault, as_floats, namespace, reject_rows
from ..numerics.compiled.batching import aligned_copy, off_host, to_host
from ..numerics.pytree import assign, is_traced, pytree, replace, static
from ..numerics.types import Array, ArrayLike, Flag, Index, Scalar
from .kinds import unaccepted
from .schemes import check_removals

_FURTHER = ("sampling_weight", "offset", "right_limit", "cause", "profile", "cluster")
_AXES = {"time": 1, "event": 1, "weights": 1, "x": 2, "entry": 1, "end": 1, "x_sigma": 2, **dict.fromkeys(_FURTHER, 1)}
"""How many trailing axes of each field belong to one sample."""
_AMBIGUOUS = (
    "x has the shape of the times, {shape}, and is read as {rows} covariates that the samples share. For one "
    "covariate that differs between the samples give x[..., None]; to keep this reading give x[None]"
)
_LEAST_UNIT = 0.1
"""The least share of the mean count that stands for one unit. One tiny weight must not make a sample seem huge."""
_UNPLANNED: dict[str, bool | None] = {"removals": None, "in_order": False}

_Named = tuple[ArrayLike | None, Sequence[str] | None]
"""Covariates and their names."""


@pytree
class Sample:
    """Lifetimes that are exact or censored, one kind of unit in each row. Leading axes are batch axes.

    In a batch, any field may be shared or have the batch axes. Pad ragged batches with rows of count 0,
    whose other values do not matter. For left and interval censoring see `Sample.interval`.

    Args:
        time: when the unit failed or was last seen working.
        event: true or 1 for a failure, false or 0 for right censoring. None means that all failed.
        count: how many units each row stands for; it need not be whole.
        x: covariates, of shape (rows, columns) or (rows,).
        entry: for left truncation, when the unit came under observation.
        names: of the columns of x.
        sampling_weight: how many units of the population each sampled unit stands for. Unlike a count it adds no
            precision, and the standard errors are then design-based.
        offset: a known term of each unit's location.
        x_sigma: covariates of log sigma, shaped as x is.
        right_limit: for right truncation, the time by which the unit had to fail to be seen at all; inf for none.
        cause: for `CompetingRisks`, 0 for a survivor and otherwise the number of the cause, from 1. It stands in for
            `event` if that is None.
        profile: for `StepStress`, the number of the profile that the unit followed, from 0.
        sigma_names: of the columns of x_sigma.
        cluster: a number or a name for each row. Units that share one may be dependent, as those of one batch or site
            are, and the standard errors then allow for it. Names are stored as numbers.

    >>> jc.Sample([12.5, 31, 40], [1, 1, 0], count=[1, 1, 3])
    Sample(2 failed, 3 censored)
    """

    time: Array
    event: Array
    weights: Array | None
    """The counts; None if each row is one unit."""
    x: Array | None
    entry: Array | None
    end: Array | None
    """The upper ends; None unless some unit is left or interval censored."""
    names: tuple[str, ...] = static()
    removals: tuple[int, ...] | None = static()
    """The Type-II or progressive scheme, where the sample is known to follow one; empty if it is known not to."""
    in_order: bool = static()
    """Whether the rows are those of `Sample.progressive`."""
    sampling_weight: Array | None = None
    offset: Array | None = None
    x_sigma: Array | None = None
    right_limit: Array | None = None
    cause: Array | None = None
    profile: Array | None = None
    sigma_names: tuple[str, ...] = static(default=())
    cluster: Array | None = None

    copies = cast(Array | None, None)
    """In a bootstrap's replicate, how many times each row's cluster was drawn."""

    def __init__(
        self,
        time: ArrayLike,
        event: ArrayLike | None = None,
        count: ArrayLike | None = None,
        x: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        *,
        names: Sequence[str] | None = None,
        sampling_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        x_sigma: ArrayLike | None = None,
        right_limit: ArrayLike | None = None,
        cause: ArrayLike | None = None,
        profile: ArrayLike | None = None,
        sigma_names: Sequence[str] | None = None,
        cluster: ArrayLike | None = None,
    ) -> None:
        time = _rows(time, "time")
        event = _rows(cause, "cause") > 0 if event is None and cause is not None else event
        further = (sampling_weight, offset, right_limit, cause, profile, _cluster_codes(cluster))
        self._fill(time, None, _events(event, time), count, (x, names), entry, (x_sigma, sigma_names), further)

    @classmethod
    def interval(
        cls,
        lower: ArrayLike,
        upper: ArrayLike,
        count: ArrayLike | None = None,
        x: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        *,
        names: Sequence[str] | None = None,
        sampling_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        x_sigma: ArrayLike | None = None,
        right_limit: ArrayLike | None = None,
        cause: ArrayLike | None = None,
        profile: ArrayLike | None = None,
        sigma_names: Sequence[str] | None = None,
        cluster: ArrayLike | None = None,
    ) -> "Sample":
        """Units that failed in (lower, upper]. Equal ends are an exact failure, and ±inf an open end."""
        lower, upper = _rows(lower, "lower"), _rows(upper, "upper")
        _check_shapes({"lower": lower, "upper": upper})
        sample = object.__new__(cls)
        event, further = (
            namespace(lower, upper).equal(lower, upper),
            (sampling_weight, offset, right_limit, cause, profile, _cluster_codes(cluster)),
        )
        sample._fill(lower, upper, event, count, (x, names), entry, (x_sigma, sigma_names), further)
        if not is_traced(lower, upper):
            right = np.isfinite(lower) & (sample.event | (np.asarray(upper) == np.inf))
            assign(sample, end=None if right.all() else upper)
        return sample

    @classmethod
    def progressive(cls, time: ArrayLike, removals: ArrayLike) -> "Sample":
        """A progressive Type-II sample: `removals[j]` survivors were withdrawn at the failure `time[j]`.

        It has 2m rows: the m failures, then the same times as censored rows with the removals as counts.
        """
        time, removals = _rows(time, "time"), check_removals(removals, batched=True)
        _check_shapes({"time": time, "removals": removals})
        xp = namespace(time, removals)
        falls = xp.diff(time, prepend=time[..., :1]) < 0
        if is_traced(time, removals):
            time = jnp.where(falls | (removals != jnp.round(removals)), jnp.nan, time)
        else:
            reject_rows(falls, "time", "is below the one before it: progressive times must be sorted", time)
        event = np.arange(2 * time.shape[-1]) < time.shape[-1]
        count = xp.concatenate([xp.ones_like(removals), removals], -1)
        sample = cls(xp.concatenate([time, time], -1), event, count)
        known = not is_traced(removals) and removals.ndim == 1
        return assign(sample, removals=tuple(int(r) for r in np.asarray(removals)) if known else None, in_order=True)

    def _fill(
        self,
        time: Array,
        end: Array | None,
        event: Array,
        count: ArrayLike | None,
        covariates: _Named,
        entry: ArrayLike | None,
        of_sigma: _Named,
        further: tuple[ArrayLike | None, ...],
    ) -> None:
        (x, names), (x_sigma, sigma_names) = _columns(*covariates, time, "x"), _columns(*of_sigma, time, "x_sigma")
        given = {"count": count, "entry": entry, **dict(zip(_FURTHER, further))}
        rows = {name: None if values is None else _rows(values, name) for name, values in given.items()}
        firsts = {name: None if values is None else values[..., 0] for name, values in (("x", x), ("x_sigma", x_sigma))}
        _check_shapes({"time": time, "event": event, **rows, **firsts})
        assign(self, time=time, event=event, end=end, weights=rows.pop("count"), **rows, **_UNPLANNED)
        assign(self, x=x, names=names, x_sigma=x_sigma, sigma_names=sigma_names)
        if event.dtype != bool:  # traced codes: a wrong one must become a status
            assign(self, time=jnp.where((event == 0) | (event == 1), time, jnp.nan), event=event == 1)
        if not is_traced(self):
            for fault in to_host(self).faults():
                reject_rows(*fault)

    def faults(self) -> list[Fault]:
        """Each way to be invalid under any model."""
        xp, count, time = namespace(self), self.count, self.time
        found = []
        if self.end is None:
            found.append(Fault(~xp.isfinite(time), "time", "must be a finite number", time))
        else:
            found.append(Fault(~(time < np.inf), "lower", "must be a number or -inf", time))
            found.append(Fault(~(self.end > -np.inf), "upper", "must be a number or inf", self.end))
            found.append(Fault(self.end < time, "upper", "is below lower: the interval is reversed", self.end))
        if self.entry is not None:
            late = ~(self.entry <= time) | (self.event & (self.entry == time))
            hint = "" if self.end is None else "; for a unit that failed by its first inspection, let lower = entry"
            found.append(Fault(late, "entry", "must come before the unit's time" + hint, self.entry))
        for name, columns in (("x", self.x), ("x_sigma", self.x_sigma)):
            if columns is not None:
                found.append(Fault(~xp.isfinite(columns).all(-1), name, "must be finite", None))
        if self.cluster is not None:
            found.append(Fault(~xp.isfinite(self.cluster), "cluster", "must not be missing", None))
        if self.offset is not None:
            found.append(Fault(~xp.isfinite(self.offset), "offset", "must be finite", self.offset))
        if (limit := self.right_limit) is not None:
            early = ~(xp.where(self.event, time <= limit, time < limit))
            found.append(Fault(early, "right_limit", "must not come before the unit's time", limit))
        for name, codes in (("cause", self.cause), ("profile", self.profile)):
            if codes is not None:
                found.append(Fault(~((codes >= 0) & (codes == xp.floor(codes))), name, "must be 0, 1, 2, ...", codes))
        if self.cause is not None:
            wrong = (self.cause > 0) != (self.upper < np.inf)
            found.append(Fault(wrong, "cause", "must be 0 for a survivor, and 1 or more for a failure", self.cause))
        if (weight := self.sampling_weight) is not None:
            found.append(
                Fault(
                    ~((weight >= 0) & (weight < np.inf)), "sampling_weight", "must be finite and not negative", weight
                )
            )
        if self.weights is None:
            return found
        found = [fault._replace(rows=fault.rows & (count != 0)) for fault in found]
        return [
            Fault(~((count >= 0) & (count < np.inf)), "count", "must be finite and not negative", count),
            *found,
        ]

    @property
    def kinds(self) -> frozenset[str]:
        """Which of "exact", "right", "left", "interval", "left-truncated" and "right-truncated" the sample holds.

        A sample with those fields also has "sampling-weights", "cluster", "cause", "offset", "x_sigma" and "profile".
        """
        return frozenset(unaccepted(self, ()))

    @property
    def count(self) -> Array:
        """How many units each row stands for."""
        return np.ones(self.rows) if self.weights is None else self.weights

    @property
    def lower(self) -> Array:
        """The lower end of each row's interval, which is `time`."""
        return self.time

    @property
    def upper(self) -> Array:
        """The upper end of each row's interval: the time itself for a failure, and inf for a survivor."""
        return namespace(self).where(self.event, self.time, np.inf) if self.end is None else self.end

    @property
    def rows(self) -> int:
        """The number of rows in one sample, with any padding."""
        return self.time.shape[-1]

    @property
    def n(self) -> Array:
        """The number of units."""
        return self._total(True)

    @property
    def n_failed(self) -> Array:
        """The number of units with an exact failure time."""
        return self._total(self.event)

    @property
    def n_censored(self) -> Array:
        """The number of units without an exact failure time."""
        return self._total(~self.event)

    @property
    def n_failed_within(self) -> Array:
        """The number of units that failed within an interval, or before a time. `n_censored` includes them."""
        return self._total(~self.event & (self.upper < np.inf))

    @property
    def n_clusters(self) -> Array:
        """The number of clusters that have units; without `cluster`, the number of units."""
        if self.cluster is None:
            return self.n
        xp = namespace(self)
        labels = xp.sort(xp.where(self.count > 0, self.cluster, np.inf), -1)
        return (labels[..., 0] < np.inf) + xp.sum(
            (labels[..., 1:] != labels[..., :-1]) & (labels[..., 1:] < np.inf), -1
        )

    def tally(self) -> str:
        """In words, how many units failed and how many did not."""
        within, unended = np.sum(self.n_failed_within), self.upper == np.inf
        failed, survived = np.sum(self.n_failed) + within, np.sum(self._total(unended))
        how = "" if not within else f" ({'all' if within == failed else show_count(within)} within an interval)"
        return f"{show_count(failed)} failed{how}, {show_count(survived)} censored"

    def _total(self, chosen: Flag) -> Array:
        xp = namespace(self)
        return xp.broadcast_to(xp.where(chosen, self.count, 0).sum(-1), self.batch_shape)[()]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the batch axes; () for one sample."""
        shapes = {value.shape[: -_AXES[name]] for name, value in self.fields().items()}
        return shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)

    def covariates(self, model: Model) -> Array | None:
        """Each unit's whole row of covariates, as the model's laws take it: x, and then any offset and the like."""
        if self.names and model.column_names not in (None, self.names):
            raise ValueError(f"the model has the columns {model.column_names}, but the sample has {self.names}")
        given = {"offset": self.offset, "x_sigma": self.x_sigma, "profile": self.profile}
        columns = {name: v if name == "x_sigma" else v[..., None] for name, v in given.items() if v is not None}
        return model.join_covariates(self.x, columns)

    def fields(self) -> dict[str, Array]:
        """The arrays that are present, by field name."""
        return {name: value for name in _AXES if (value := getattr(self, name)) is not None}

    def map(self, function: Callable[[Array], Array]) -> "Sample":
        """The sample with a function applied to each of its arrays. The result is not validated."""
        return replace(self, **{name: function(value) for name, value in self.fields().items()})

    def batched_fields(self) -> dict[str, Array]:
        """The fields that have batch axes, with those flattened into one."""
        xp, batch = namespace(self), self.batch_shape
        cores = {name: (value, value.shape[-_AXES[name] :]) for name, value in self.fields().items()}
        return {
            name: xp.broadcast_to(value, batch + core).reshape(-1, *core)
            for name, (value, core) in cores.items()
            if value.shape != core
        }

    def __getitem__(self, index: Index) -> "Sample":
        """Samples of a batch."""
        if not self.batch_shape:
            raise TypeError("this is one sample, not a batch; to choose rows use take(rows)")
        chosen = np.arange(np.prod(self.batch_shape)).reshape(self.batch_shape)[index]
        return replace(self, **{name: value[chosen] for name, value in self.batched_fields().items()})

    def take(self, rows: Index) -> "Sample":
        """The sample made of some rows, given by their numbers or by a mask."""
        xp = namespace(self, rows)
        chosen = xp.arange(self.rows)[rows]
        fields = {name: xp.take(xp.asarray(value), chosen, -_AXES[name]) for name, value in self.fields().items()}
        return replace(self, **fields, **_UNPLANNED)

    def with_count(self, count: Array | None) -> "Sample":
        """The same rows with other counts, which are not validated. Any known scheme is dropped."""
        return replace(self, weights=count, **_UNPLANNED)

    def padded(self, rows: int) -> "Sample":
        """The same units in more rows: the extra ones repeat the last, with count 0."""
        xp, source = namespace(self), np.minimum(index := np.arange(rows), self.rows - 1)
        fields = self.fields() | {"weights": self.count}
        fields = {name: xp.take(xp.asarray(value), source, -_AXES[name]) for name, value in fields.items()}
        fields["weights"] = xp.where(index < self.rows, fields["weights"], 0)
        return replace(self, **fields, **_UNPLANNED)

    @classmethod
    def stack(cls, samples: Sequence["Sample"]) -> "Sample":
        """One batch from single samples of any sizes, padded with count 0."""
        require_alike(samples)
        samples = with_ends_alike(samples)
        rows = max(s.rows for s in samples)
        parts = [s.padded(rows).fields() for s in samples]
        fields = {name: namespace(parts).stack([part[name] for part in parts]) for name in parts[0]}
        same = len({(s.removals, s.in_order) for s in samples}) == 1
        return replace(samples[0], **fields, **({} if same else _UNPLANNED))

    def __repr__(self) -> str:
        if is_traced(self):
            return f"Sample(traced, {self.rows} rows)"
        columns = f", x = {', '.join(self.names)}" if self.names else ""
        if self.batch_shape:
            return f"Sample(batch of shape {self.batch_shape}, {self.rows} rows{columns})"
        return f"Sample({self.tally()}{columns})"


@pytree
class RedrawnClusters(Sample):
    """A sample whose clusters were drawn with replacement. Each copy of one counts as a cluster of its own."""

    copies: Array | None = None

    @staticmethod
    def of(sample: Sample, copies: Array) -> "RedrawnClusters":
        return assign(object.__new__(RedrawnClusters), **vars(sample.with_count(sample.count * copies)), copies=copies)


def require_alike(samples: Sequence[Sample]) -> None:
    """Raise unless the samples could be stacked."""
    forms = {(s.names, s.sigma_names, frozenset(s.fields()) - {"weights", "end"}, s.batch_shape) for s in samples}
    if len(forms) != 1:
        raise ValueError("stack needs one or more samples that all have the same covariates and fields")


def with_ends_alike(samples: Sequence[Sample]) -> Sequence[Sample]:
    """If any of the samples has intervals, all of them in that form, so that their rows can be joined."""
    return [replace(s, end=s.upper) for s in samples] if any(s.end is not None for s in samples) else samples


def with_one_cause(sample: Sample, cause: int) -> Sample:
    """The sample for one cause of failure, in which units that failed from other causes are censored."""
    own = np.asarray(sample.cause) == cause
    end = None if sample.end is None else np.where(own, sample.end, np.inf)
    return replace(sample, event=sample.event & own, end=end, cause=None)


def _cluster_codes(labels: ArrayLike | None) -> ArrayLike | None:
    """Labels as numbers. One that a float cannot hold becomes its hash, which is the same in every sample."""
    if labels is None or off_host(labels):
        return labels
    values = np.asarray(labels)
    if values.dtype.kind in "fb" or (values.dtype.kind in "iu" and np.all(np.abs(values) < 2**53)):
        return values
    names, place = np.unique(values.astype(str), return_inverse=True)
    codes = [int.from_bytes(hashlib.sha256(name.encode()).digest()[:7]) >> 3 for name in names]
    missing = np.isin(np.char.strip(names), ("", "None", "nan", "NaT", "<NA>"))
    return np.where(missing, np.nan, codes)[place].reshape(values.shape)


def unit_weight(failures: Array) -> Array:
    """The count that stands for one unit, given each row's count of failures: the least of them, if that is below 1.

    Whatever counts units does so in these, so that counts of 0.05 give the estimate that counts of 1 do.
    """
    xp = namespace(failures)
    total, rows = xp.sum(failures, -1), xp.sum(xp.where(failures > 0, 1.0, 0.0), -1)
    least = xp.min(xp.where(failures > 0, failures, 1.0), -1, initial=1.0)
    return xp.minimum(xp.maximum(least, _LEAST_UNIT * total / xp.maximum(rows, 1)), 1.0)


def show_count(count: Scalar) -> str:
    return f"{float(count):,.0f}" if count % 1 == 0 else f"{float(count):,.6g}"


def _rows(values: ArrayLike, name: str) -> Array:
    values = as_floats(values, name)
    if values.ndim == 0 or (values.size == 0 and name not in ("x", "x_sigma")):
        raise ValueError(f"{name} must be an array with at least one row, got shape {values.shape}")
    return values


def _columns(
    x: ArrayLike | None, names: Sequence[str] | None, time: Array, what: str
) -> tuple[Array | None, tuple[str, ...]]:
    """Covariates with a last axis of columns, and their names."""
    if x is not None:
        if names is None and hasattr(x, "columns"):
            names = [str(column) for column in x.columns]
        x = _rows(x, what)
        one_name = names is not None and len(names) == 1 < x.shape[-1]
        # (rows,) is one column; so is (batch..., rows), unless it can be read as (rows, columns).
        if x.ndim == 1 or (x.shape == time.shape and (x.shape[-2] != time.shape[-1] or one_name)):
            x = x[..., None]
        elif x.shape == time.shape and names is None and x.shape[-1] > 1:
            warnings.warn(_AMBIGUOUS.format(shape=x.shape, rows=x.shape[-1]), CautionWarning, stacklevel=4)
    columns = 0 if x is None else x.shape[-1]
    if names is None:
        names = [what] if columns == 1 else [f"{what}{k + 1}" for k in range(columns)]
    if len(set(names)) != columns or len(names) != columns or "intercept" in names:
        raise ValueError(f"names must be {columns} different names other than 'intercept', got {names}")
    return x if columns else None, tuple(names)


def _events(event: ArrayLike | None, time: Array) -> Array:
    if event is None:
        return np.ones(time.shape, bool)
    if is_traced(event) or (isinstance(event, jax.Array) and event.dtype == bool and off_host(event)):
        return jnp.asarray(event)
    if getattr(event, "dtype", None) == np.dtype(bool) and np.ndim(event):
        return aligned_copy(np.asarray(event))
    codes = np.asarray(_rows(event, "event"))
    reject_rows((codes != 0) & (codes != 1), "event", "must be 1 or true (failed), or 0 or false", codes)
    return codes == 1


def _check_shapes(arrays: Mapping[str, Array | None]) -> None:
    (first, model), *others = ((name, array) for name, array in arrays.items() if array is not None)
    batch = model.shape[:-1]
    for name, array in others:
        if array.shape[-1:] != model.shape[-1:]:
            rows = array.shape[-1] if array.ndim else 0
            raise ValueError(f"{name} has {rows} rows, but {first} has {model.shape[-1]}: lengths must match")
        try:
            batch = batch if array.ndim == 1 else np.broadcast_shapes(batch, array.shape[:-1])
        except ValueError:
            raise ValueError(f"{name} has batch shape {array.shape[:-1]}, but {first} has {batch}") from None
