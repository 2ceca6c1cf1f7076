"""Whether several groups share their parameters."""

import warnings
from collections.abc import Sequence
from typing import cast

import numpy as np

from ..data import kinds
from ..data.sample import Sample
from ..errors import FitWarning
from ..fitting.fit import fit
from ..fitting.result import Fit
from ..models.linked import LinkedModel
from ..models.model import Model
from ..models.predictors.kinds import Covariates, Fixed
from ..models.predictors.parameters import LOCATION
from ..notes import Note, message_of
from ..numerics.pytree import replace
from ..table import Table
from .intervals.wald import FAILURES_FOR_WALD

_MOST_INTERCEPTS = 50


def compare_groups(model: Model, groups: Sample | Sequence[Sample]) -> Table:
    """Likelihood-ratio tests of whether groups, such as suppliers, share a shape, a scale, or both.

    Three MLE fits are compared: each group with its own parameters, each with its own intercept alone, and all pooled.
    "Shape" stands for every parameter but the intercept, and "scale" for the intercept. See Meeker and Escobar (1998).

    Args:
        model: what is fitted.
        groups: a batch with one sample for each group, as `read` gives with `by`; or a list of samples.

    Returns:
        A table with a row for each test, and the columns `common`, `given`, `statistic`, `df` and `p_value`. A small
        p-value says that the groups differ in `common`, if they share `given`. The notes name any test left out.

    >>> table = jc.compare_groups(jc.Exponential(), [jc.Sample([1, 1]), jc.Sample([4, 4])])
    >>> table["statistic"].round(4).tolist()  # 8 log 2.5 - 4 log 4
    [1.7851]
    """
    batch = groups if isinstance(groups, Sample) else Sample.stack(groups)
    if len(batch.batch_shape) != 1 or batch.batch_shape[0] < 2:
        raise ValueError("compare_groups needs two groups or more, as a list or a batch of samples")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        return tests_of_groups(fit(model, batch))


def tests_of_groups(apart: Fit) -> Table:
    """`compare_groups`, for the batch of the groups' own MLE fits."""
    from scipy.special import chdtrc

    model, (batch, _) = apart.model.unfitted(), apart.fitted_to()
    kinds.require(kinds.BY_LIKELIHOOD, batch, "a likelihood-ratio test", "compare the groups' intervals")
    has_intercept = isinstance(model, LinkedModel) and not isinstance(model.predictor(LOCATION), Fixed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        used, size, notes = np.flatnonzero(apart.ok), apart.cov.shape[-1], []
        if len(used) < len(apart.ok):
            lost = f"{len(apart.ok) - len(used)} group(s) have no fit of their own, and the tests leave them out"
            notes.append(Note("groups_left_out", lost, groups=len(apart.ok) - len(used)))
        if len(used) < 2:
            return Table([], notes=tuple(notes))
        pooled, group = _pooled(batch, used)
        fits = {"pooled": fit(model, pooled)}
        if size > 1 and len(used) <= _MOST_INTERCEPTS and has_intercept:
            try:
                fits["shared"] = fit(*_with_intercepts(cast(LinkedModel, model), pooled, group))
            except ValueError as error:
                notes.append(Note("test_left_out", "the shape is not tested alone: " + message_of(error)))
        elif size > 1:
            why = f"in over {_MOST_INTERCEPTS} groups" if has_intercept else "for this kind of model"
            notes.append(Note("test_left_out", f"{why}, the parameters are tested only all together"))
    notes += [
        Note("no_fit", f"the {name} model has no fit: " + one.message) for name, one in fits.items() if not one.ok
    ]
    found = {name: (float(one.loglik), len(one.cov)) for name, one in fits.items() if one.ok}
    found["apart"] = float(np.sum(np.asarray(apart.loglik)[used])), size * len(used)
    has_slopes = batch.x is not None and apart.coef.shape[-1] > 1
    shape = " and ".join(["shape"] * bool(apart.model.layout.further) + ["slopes"] * has_slopes)
    rows, everything = [], f"scale and {shape}".replace("scale and shape and", "scale, shape and") if shape else "scale"
    for common, given, smaller, larger in (
        (shape, None, "shared", "apart"),
        ("scale", shape, "pooled", "shared"),
        (everything, None, "pooled", "apart"),
    ):
        if smaller in found and larger in found:
            statistic, df = max(2 * (found[larger][0] - found[smaller][0]), 0), found[larger][1] - found[smaller][1]
            test = {"statistic": float(statistic), "df": df, "p_value": float(chdtrc(df, statistic))}
            rows.append({"common": common, "given": given, **test})
    if apart.failures is not None and np.min(np.asarray(apart.failures)[used]) < FAILURES_FOR_WALD:
        notes.append(Note("few_failures", "a group has few failures, so the p-values may be too small"))
    if apart.cautions is not None and np.any(np.asarray(apart.cautions)[used]):
        notes.append(Note("not_chi_squared", "a group's fit has a caution, so the chi-squared law may not hold"))
    return Table(rows, "Likelihood-ratio tests of the groups", tuple(notes))


def _pooled(batch: Sample, used: np.ndarray) -> tuple[Sample, np.ndarray]:
    """The rows of these groups as one sample, and the number among them of each row's group."""
    batch = batch.map(np.asarray)
    parts = [(one := batch[int(k)]).take(np.flatnonzero(one.count)) for k in used]
    fields = {name: np.concatenate([part.fields()[name] for part in parts]) for name in parts[0].fields()}
    group = np.repeat(np.arange(len(parts)), [part.rows for part in parts])
    return replace(parts[0], **fields, removals=None, in_order=False), group


def _with_intercepts(model: LinkedModel, pooled: Sample, group: np.ndarray) -> tuple[Model, Sample]:
    """The model and the sample in which each group has an intercept of its own."""
    marks = np.eye(group.max() + 1)[group, 1:]
    names = (*pooled.names, *(f"group {k + 2}" for k in range(marks.shape[1])))
    sample = replace(pooled, x=marks if pooled.x is None else np.hstack([pooled.x, marks]), names=names)
    if isinstance(own := model.predictor(LOCATION), Covariates):
        return model.given(**{own.parameter.name: [*own.names, *names[len(pooled.names) :]]}), sample
    return model, sample
