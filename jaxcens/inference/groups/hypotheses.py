"""Whether several groups share their parameters."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from ...data.sample import Sample, require_alike
from ...errors import FitWarning
from ...fitting.cautions import Caution
from ...fitting.estimator import Estimator
from ...fitting.fit import fit
from ...fitting.result import Fit
from ...fitting.uneven import fit_apart, together
from ...models.model import Model
from ...notes import Note, message_of
from ...table import Table, some
from ..intervals.wald import FAILURES_FOR_WALD
from .shared import MOST_INTERCEPTS, has_intercept, has_likelihood_ratios, pooled, require_errors, shared_fit

SharedFit = Callable[[Model, Sequence[Sample]], Fit]


def compare_groups(
    model: Model, groups: Sample | Sequence[Sample] | Mapping[str, Sample], estimator: Estimator | None = None
) -> Table:
    """Tests of whether groups, such as suppliers, share a shape, a scale, or both.

    For the MLE they are likelihood-ratio tests among three fits: each group with its own parameters, each with its own
    intercept alone, and all pooled. "Shape" stands for every parameter but the intercept, and "scale" for the
    intercept. See Meeker and Escobar (1998). For any other estimator, and with sampling weights or clusters, they are
    Wald tests of the same hypotheses, from the groups' own fits.

    Args:
        model: what is fitted.
        groups: a batch with one sample for each group, as `read` gives with `by`; or a list or a dict of them.
        estimator: None is the MLE, whose tests a few mistyped times can decide. `ReweightedMLE()` withstands those.

    Returns:
        A table with a row for each test, and the columns `common`, `given`, `statistic`, `df` and `p_value`. A small
        p-value says that the groups differ in `common`, if they share `given`. The notes name any test left out.

    >>> table = jc.compare_groups(jc.Exponential(), [jc.Sample([1, 1]), jc.Sample([4, 4])])
    >>> table["statistic"].round(4).tolist()  # 8 log 2.5 - 4 log 4
    [1.7851]
    """
    names = [*map(str, groups)] if isinstance(groups, Mapping) else None
    if isinstance(groups, Sample):
        batch = groups.map(np.asarray)
        groups = [batch[k] for k in range(batch.batch_shape[0])] if len(batch.batch_shape) == 1 else []
    groups = [*groups.values()] if isinstance(groups, Mapping) else [*groups] if isinstance(groups, Iterable) else []
    if len(groups) < 2 or not all(isinstance(group, Sample) and not group.batch_shape for group in groups):
        raise ValueError(
            "compare_groups needs two groups or more, as a list, a dict or a batch of samples, such as reading.sample"
        )
    require_alike(groups)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        return tests_of_groups(together(fit_apart(model, groups, estimator)), groups, names)


def tests_of_groups(
    apart: Fit, groups: Sequence[Sample], names: Sequence[str] | None = None, fit_shared: SharedFit = shared_fit
) -> Table:
    """`compare_groups`, for the batch of the groups' own fits. A caller can keep the shared fit with `fit_shared`."""
    model, used, size, notes = apart.model.unfitted(), np.flatnonzero(apart.ok), apart.cov.shape[-1], []
    groups = [groups[k].map(np.asarray) for k in used.tolist()]
    if len(used) < len(apart.ok):
        which = [f"number {k}" if names is None else names[k] for k in np.flatnonzero(~apart.ok).tolist()]
        lost = f"the tests leave out the groups that have no fit of their own: {some(which)}"
        notes.append(Note("groups_left_out", lost, groups=len(which)))
    if len(used) < 2:
        return Table([], notes=tuple(notes))
    is_likelihood, why = has_likelihood_ratios(apart), "for this kind of model" * (not has_intercept(model))
    why = why or f"in over {MOST_INTERCEPTS} groups" * (is_likelihood and len(used) > MOST_INTERCEPTS)
    if size > 1 and why:
        notes.append(Note("test_left_out", f"{why}, the parameters are tested only all together"))
    with_shared = size > 1 and not why
    if is_likelihood:
        misfits, doubts = _deviances(apart[used], groups, fit_shared if with_shared else None)
    else:
        misfits, doubts = _wald_distances(apart[used], groups, with_shared)
    misfits["apart"], notes = 0.0, notes + doubts
    sizes = {"pooled": size, "shared": size + len(used) - 1, "apart": size * len(used)}
    has_slopes = groups[0].x is not None and apart.coef.shape[-1] > 1
    shape = " and ".join(["shape"] * bool(apart.model.layout.further) + ["slopes"] * has_slopes)
    rows, everything = [], f"scale and {shape}".replace("scale and shape and", "scale, shape and") if shape else "scale"
    for common, given, smaller, larger in (
        (shape, None, "shared", "apart"),
        ("scale", shape, "pooled", "shared"),
        (everything, None, "pooled", "apart"),
    ):
        if smaller in misfits and larger in misfits:
            test = chi_squared(misfits[smaller] - misfits[larger], sizes[larger] - sizes[smaller])
            rows.append({"common": common, "given": given, **test})
    if apart.failures is not None and np.min(np.asarray(apart.failures)[used]) < FAILURES_FOR_WALD:
        notes.append(Note("few_failures", "a group has few failures, so the p-values may be too small"))
    if apart.cautions is not None and np.any(np.asarray(apart.cautions)[used] & ~Caution.FAR_BEYOND):
        notes.append(Note("not_chi_squared", "a group's fit has a caution, so the chi-squared law may not hold"))
    notes += [note for note in apart.fixed_notes if note.kind == "few_clusters"]
    title = "Likelihood-ratio tests of the groups" if is_likelihood else f"Wald tests of the groups, by {apart.method}"
    return Table(rows, title, tuple(notes))


_Misfits = tuple[dict[str, float], list[Note]]
"""The statistics of the "pooled" model and of a "shared" shape against the groups' own fits; and any notes."""


def chi_squared(statistic: float, df: int) -> dict[str, float]:
    """A test's entries in a table."""
    from scipy.special import chdtrc

    return {"statistic": max(float(statistic), 0.0), "df": df, "p_value": float(chdtrc(df, max(statistic, 0)))}


def _deviances(apart: Fit, groups: Sequence[Sample], fit_shared: SharedFit | None) -> _Misfits:
    model, notes = apart.model.unfitted(), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        fits = {"pooled": fit(model, pooled(groups)[0])}
    try:
        fits |= {"shared": fit_shared(model, groups)} if fit_shared else {}
    except ValueError as error:
        notes.append(Note("test_left_out", "the shape is not tested alone: " + message_of(error)))
    notes += [
        Note("no_fit", f"the {name} model has no fit: " + one.message) for name, one in fits.items() if not one.ok
    ]
    own = np.sum(apart.loglik)
    return {name: 2 * float(own - one.loglik) for name, one in fits.items() if one.ok}, notes


def _wald_distances(apart: Fit, groups: Sequence[Sample], with_shared: bool) -> _Misfits:
    """The squared distance of the estimates from their mean, both weighted by the inverse covariances."""
    theta, cov = np.asarray(apart.theta), np.asarray(apart.cov)
    require_errors(apart, groups)

    def distance(first: int) -> float:
        values, weights = theta[:, first:, None], np.linalg.inv(cov[:, first:, first:])
        errors = values - np.linalg.solve(weights.sum(0), (weights @ values).sum(0))
        return float(np.sum(errors * (weights @ errors)))

    return {"pooled": distance(0), **({"shared": distance(1)} if with_shared else {})}, []
