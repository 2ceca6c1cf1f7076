"""The result of a fit."""

from typing import ClassVar, Self, cast

import jax
import numpy as np

from ..data.sample import Sample
from ..models.model import Law, Model
from ..models.predictors.new_rows import Variables
from ..notes import Note, as_note, joined
from ..numerics.checks import namespace
from ..numerics.pytree import assign, is_traced, pytree, replace, static
from ..numerics.types import Array, Index, PyTree, Scalar
from . import diagnosis
from .cautions import describe_cautions
from .estimator import Estimator
from .functional import users_own
from .kernel import Estimates
from .status import Status, describe_failures, why_no_estimate

DESIGN_NOTES = {
    "sampling_weight": Note(
        "sampling_weights",
        "with sampling weights, the standard errors are design-based, and the log-likelihood is a weighted sum",
    ),
    "cluster": Note("clusters", "the standard errors allow for dependence within each cluster"),
}
"""The note for each field of a sample under which the log-likelihood is not that of the data."""
_ENOUGH_CLUSTERS = 30
RESULTS = (
    "coef", "sigma", "shapes", "cov", "loglik", "status", "kept", "objective", "failures", "cautions", "extras", "limit"
)  # fmt: skip
"""The fields that have the batch axes."""


@pytree
class Fit:
    """The estimates for a sample or a batch. The subclass `jc.Fit` describes the fields, and adds methods."""

    model: Model
    coef: Array
    sigma: Array | None
    cov: Array
    loglik: Array
    status: Array
    kept: Array | None
    objective: Array | None
    names: tuple[str, ...] = static()
    method: str = static()
    notes: tuple[Note, ...] = static()
    failures: Array | None = None
    cautions: Array | None = None
    extras: dict[str, PyTree] | None = None

    shapes: dict[str, Array] | None = None
    by_likelihood: bool = static(default=False)
    limit: Array | None = None

    columns: tuple[str, ...] = static(default=())

    forgets: ClassVar[tuple[str, ...]] = ("sample", "estimator")
    sample = cast(Sample | None, None)
    estimator = cast(Estimator | None, None)

    @classmethod
    def of(cls, model: Model, estimator: Estimator, sample: Sample, results: Estimates) -> Self:
        """What `fit` makes of the kernel's results."""
        arrays: dict[str, PyTree] = {name: getattr(results, name) for name in RESULTS}
        arrays = jax.tree.map(lambda a: a if isinstance(a, jax.Array) else jax.device_put(a), arrays)
        design = [note for field, note in DESIGN_NOTES.items() if field in sample.fields()]
        notes = (*map(as_note, estimator.notes(model, sample)), *design, *_few_clusters(sample))
        notes += _lone_clusters(sample)
        if unused := model.unused_columns():
            remedy = "with given(), only the covariates that it names act"
            notes += (Note("unused_columns", f"no parameter depends on {', '.join(unused)}", remedy, columns=unused),)
        if users_own(estimator, "equation") and not users_own(estimator, "solve"):
            doubt = f"{estimator.name} overrides `equation` but not `solve`, so the estimate may not be its root"
            notes += (Note("equation_not_solved", doubt),)
        labels: dict[str, PyTree] = {"names": model.coef_names(sample.names), "method": estimator.name, "notes": notes}
        labels |= {"columns": sample.names, "by_likelihood": estimator.maximises_likelihood and not design}
        return cls(model, **(arrays | labels))

    def fitted_to(self, instead: str = "the function that takes a model and a sample") -> tuple[Sample, Estimator]:
        """Its sample and its estimator; or an error that says what to call `instead`, if it has lost them."""
        if self.sample is None or self.estimator is None:
            lost = "this fit does not hold its sample, as after jit, vmap or load, or as a bootstrap's replicate"
            raise ValueError(f"{lost}: call {instead}")
        return self.sample, self.estimator

    def exact_maximum(self) -> Array | None:
        """theta, if further work can start from it as the maximum of one sample's likelihood without solving again."""
        is_exact = self.estimator is not None and self.estimator.maximises_likelihood and not self.model.reaches_bounds
        is_exact = is_exact and getattr(self.estimator, "dtype", "float64") == "float64"
        return np.asarray(self.theta) if is_exact and not self.status.ndim and not is_traced(self) else None

    @property
    def fixed_notes(self) -> tuple[Note, ...]:
        """The notes that do not come from `cautions`."""
        return vars(self)["notes"]

    @property
    def ok(self) -> Array:
        """Whether each fit succeeded."""
        return namespace(self.status).equal(self.status, Status.OK)

    @property
    def message(self) -> str:
        """The status in words."""
        reason = why_no_estimate(self.model, self.status, self.limit)
        found = [note for note in self.fixed_notes if note.kind in diagnosis.KINDS]
        if not self.status.ndim:
            return "ok" if self.ok else found[0] if found else reason or Status(int(self.status)).message
        return "ok" if self.ok.all() else joined("; ", [describe_failures(self.status, reason=reason), *found])

    @property
    def weights(self) -> Array | None:
        """For `PowerDivergence`, how much each row counts, where 1 is the average under the model; otherwise None."""
        return (self.extras or {}).get("weights")

    @property
    def law(self) -> Law:
        """The fitted law."""
        return assign(Law(self.model, self.coef, self.sigma, self.shapes), variables=self._variables())

    def _variables(self) -> Variables | None:
        """What reads new rows by name, if the names are known."""
        return Variables(self.columns, self.model.sigma_names) if self.columns else None

    @property
    def theta(self) -> Array:
        """The parameters that `cov` refers to: coef, log sigma if it is free, and then any shapes."""
        return self.law.theta

    @property
    def se(self) -> Array:
        """The standard errors of `theta`."""
        xp = namespace(self.cov)
        return xp.sqrt(xp.diagonal(self.cov, axis1=-2, axis2=-1))

    @property
    def params(self) -> dict[str, Scalar]:
        """The estimates under the family's usual names."""
        return jax.tree.map(namespace(self).asarray, self.law).params(self.names)

    def __getitem__(self, index: Index) -> Self:
        """Fits of a batch, with their samples."""
        if not self.status.ndim:
            raise TypeError("this is one fit, not a batch")
        notes = tuple(note for note in self.fixed_notes if note.kind not in diagnosis.KINDS)  # that names one sample
        arrays = {name: getattr(self, name) for name in RESULTS}
        sample = self.sample[index] if self.sample is not None and not is_traced(index) else None
        return replace(self, notes=notes, sample=sample, **jax.tree.map(lambda a: a[index], arrays))

    def __repr__(self) -> str:
        head = f"{self.model!r} by {self.method}"
        if is_traced(self):
            return f"Fit({head}, traced)"
        if self.status.ndim:
            body = f"batch of shape {self.status.shape}, {self.message}"
        elif not self.ok:
            body = self.message
        else:
            body = ", ".join(f"{name}={float(value):.7g}" for name, value in self.params.items())
            body += f", loglik={float(np.asarray(self.loglik)):.7g}"
        return "\n  note: ".join([f"Fit({head}: {body})", *(note for note in self.notes if note not in body)])


def _few_clusters(sample: Sample) -> tuple[Note, ...]:
    if sample.cluster is None or is_traced(sample.cluster, sample.weights):
        return ()
    if (least := int(np.min(sample.n_clusters))) >= _ENOUGH_CLUSTERS:
        return ()
    doubt = f"with only {least} clusters the standard errors tend to be too small, and intervals too short"
    return (Note("few_clusters", doubt, clusters=least),)


def _lone_clusters(sample: Sample) -> tuple[Note, ...]:
    """A note on any covariate that marks a single cluster. The sandwich cannot see how such clusters vary."""
    if sample.cluster is None or sample.x is None or sample.batch_shape or is_traced(sample):
        return ()
    live = np.asarray(sample.count) > 0
    cluster, lone = np.asarray(sample.cluster)[live], []
    for name, column in zip(sample.names, np.asarray(sample.x)[live].T):
        sides = cluster[column != column.min()], cluster[column != column.max()]
        if any(side.size and side.min() == side.max() for side in sides):
            lone.append(name)
    doubt = f"{', '.join(lone)}: it sets one cluster apart, so its standard error is far too small"
    return (Note("few_clusters", doubt, columns=tuple(lone)),) * bool(lone)


def _all_notes(fit: Fit) -> tuple[Note, ...]:
    """Weak spots of the estimator on this kind of sample, and then the `cautions` in words."""
    doubts = () if fit.cautions is None or is_traced(fit.cautions) else describe_cautions(fit.cautions)
    return tuple(dict.fromkeys([*fit.fixed_notes, *doubts]))


# The stored notes are static. Those that depend on the data are read from `cautions`, so they also survive jit.
Fit.notes = property(_all_notes, lambda fit, notes: vars(fit).update(notes=tuple(map(as_note, notes))))  # type: ignore[assignment,misc]
