"""The result of a fit."""

from typing import ClassVar, cast

import jax
import numpy as np

from ..data.sample import Sample
from ..models.law import Law
from ..models.model import Model
from ..notes import Note, as_note, joined
from ..numerics.checks import namespace
from ..numerics.pytree import is_traced, pytree, replace, static
from ..numerics.types import Array, Index, PyTree, Scalar
from . import diagnosis
from .cautions import describe_cautions
from .estimator import Estimator
from .functional import users_own
from .kernel import Estimates
from .status import Status, describe_failures, why_no_estimate

WEIGHTED_NOTE = Note(
    "sampling_weights",
    "with sampling weights, the standard errors are design-based, and the log-likelihood is a weighted sum",
)
_RESULTS = (
    "coef", "sigma", "shapes", "cov", "loglik", "status", "kept", "objective", "failures", "cautions", "extras", "limit"
)  # fmt: skip
"""The fields that have the batch axes."""


@pytree
class Fit:
    """The estimates for a sample, as `fit` gives them. For a batch, every array has the batch axes in front.

    Attributes:
        model: what was fitted.
        coef: the coefficients, of shape (coefficients,).
        sigma: the scale of g(T); None for a model without one, such as `Gamma`.
        cov: the covariance matrix of `theta`.
        loglik: the log-likelihood of the whole sample at the estimate, whatever the estimator.
        status: a code of `Status`.
        kept: how many units of each row were used; None for estimators that set none aside.
        objective: the trimmed log-likelihood at its maximum, or a user's objective at its minimum; otherwise None.
        names: of the coefficients.
        method: the name of the estimator.
        notes: a `Note` on each weak spot of the estimator on this kind of sample, and then on each of the `cautions`.
        failures: the number of failures that the estimate rests on. With left censoring, the number of units bounded
            below, if those are fewer.
        cautions: the bits of `Caution` that are raised; None for estimators that raise none.
        extras: whatever else the estimator's `extras` gave, by name.
        shapes: the shape parameters by name; None if the model has none.
        by_likelihood: whether `loglik` is the maximum of a true likelihood, as a likelihood-ratio test needs.
        limit: where no estimate exists, the number of the law that the fit runs off to, which `message` names; or 0.
        sample: what `fit` was given. It is None for a part of a batch, and after `jit`, `vmap` or `load`.

    >>> fit = jc.fit(jc.Exponential(), jc.Sample([1, 2, 3, 6]))
    >>> round(float(fit.params["scale"]), 6), round(float(fit.se[0]), 6)  # the mean, and 1 / sqrt(4) for its log
    (3.0, 0.5)
    """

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

    forgets: ClassVar = ("sample",)
    sample = cast(Sample | None, None)

    @staticmethod
    def of(model: Model, estimator: Estimator, sample: Sample, results: Estimates) -> "Fit":
        """What `fit` makes of the kernel's results."""
        arrays: dict[str, PyTree] = {name: getattr(results, name) for name in _RESULTS}
        arrays = jax.tree.map(lambda a: a if isinstance(a, jax.Array) else jax.device_put(a), arrays)
        weighted = sample.sampling_weight is not None
        notes = (*map(as_note, estimator.notes(model, sample)), *[WEIGHTED_NOTE] * weighted)
        if users_own(estimator, "equation") and not users_own(estimator, "solve"):
            doubt = f"{estimator.name} overrides `equation` but not `solve`, so the estimate may not be its root"
            notes += (Note("equation_not_solved", doubt),)
        labels: dict[str, PyTree] = {"names": model.coef_names(sample.names), "method": estimator.name, "notes": notes}
        return Fit(model, **(arrays | labels), by_likelihood=estimator.maximises_likelihood and not weighted)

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
        return Law(self.model, self.coef, self.sigma, self.shapes)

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

    def __getitem__(self, index: Index) -> "Fit":
        """Fits of a batch."""
        if not self.status.ndim:
            raise TypeError("this is one fit, not a batch")
        notes = tuple(note for note in self.fixed_notes if note.kind not in diagnosis.KINDS)  # that names one sample
        arrays = {name: getattr(self, name) for name in _RESULTS}
        return replace(self, notes=notes, sample=None, **jax.tree.map(lambda a: a[index], arrays))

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


def _all_notes(fit: Fit) -> tuple[Note, ...]:
    """Weak spots of the estimator on this kind of sample, and then the `cautions` in words."""
    doubts = () if fit.cautions is None or is_traced(fit.cautions) else describe_cautions(fit.cautions)
    return tuple(dict.fromkeys([*fit.fixed_notes, *doubts]))


# The stored notes are static. Those that depend on the data are read from `cautions`, so they also survive jit.
Fit.notes = property(_all_notes, lambda fit, notes: vars(fit).update(notes=tuple(map(as_note, notes))))  # type: ignore[assignment,misc]
