"""Whether the stress levels of an accelerated test share a shape, and follow the link."""

import warnings
from collections.abc import Sequence

import numpy as np

from ...data.sample import Sample
from ...errors import FitWarning
from ...fitting.result import Fit
from ...fitting.uneven import fit_apart, together
from ...models.linked import LinkedModel
from ...models.predictors.links import Linear
from ...notes import Note
from ...numerics.pytree import replace
from ...table import Table, counted
from ..quantities.base import linearise
from ..quantities.lifetimes import Quantile, Reliability
from .hypotheses import chi_squared, tests_of_groups
from .shared import combined, has_likelihood_ratios, require_errors, shared_fit

MOST_LEVELS = 20


def levels_of(sample: Sample) -> np.ndarray:
    """The distinct rows of the covariates."""
    return np.unique(np.asarray(sample.x)[np.asarray(sample.count) > 0], axis=0)


def tests_of_levels(fitted: Fit) -> Table:
    """`Fit.test_levels`."""
    model, (sample, estimator) = fitted.model, fitted.fitted_to()
    if fitted.status.ndim or not fitted.ok:
        raise ValueError("the stress levels are tested for one fit that succeeded")
    if sample.x is None or not 1 < len(levels := levels_of(sample)) <= MOST_LEVELS:
        raise ValueError(f"the tests need a sample with covariates at 2 to {MOST_LEVELS} distinct levels")
    if not isinstance(model, LinkedModel) or model.predictors or model.further_columns:
        raise ValueError("the stress levels are tested only for one family whose location alone follows a link")
    plain, sample = replace(model.unfitted(), link=Linear()), sample.map(np.asarray)
    rows = [np.flatnonzero(np.all(sample.x == level, 1) & (sample.count > 0)) for level in levels]
    groups = [replace(sample.take(own), x=None, names=()) for own in rows]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        apart = together(fit_apart(plain, groups, estimator))
    used, notes, tests = np.flatnonzero(apart.ok), list[str](), []
    if len(used) > 1 and apart.cov.shape[-1] > 1:
        of_groups = tests_of_groups(apart[used], [groups[k] for k in used])
        tests += [
            {"test": "shape", **chi_squared(r["statistic"], r["df"])} for r in of_groups.where(common="shape").rows
        ]
        notes += of_groups.notes
    if has_likelihood_ratios(fitted):
        misfit, spare = _deviance(fitted, apart, groups, levels)
    else:
        misfit, spare = _wald_distance(fitted, apart[used], [groups[k] for k in used], levels[used])
    if spare > 0 and np.isfinite(misfit):
        tests.append({"test": "link", **chi_squared(misfit, spare)})
    else:
        why = "it has as many coefficients as there are levels with an estimate"
        why = why if spare <= 0 else "the levels have no fit with a common shape"
        notes.append(Note("test_left_out", f"the link is not tested, since {why}"))
    if (unfitted := len(groups) - len(used)) and apart.cov.shape[-1] > 1:
        words = f"the test of shapes leaves out {counted(unfitted, 'level')} with too few failures for a fit of its own"
        notes.append(Note("levels_left_out", words, levels=unfitted))
    kind = "Likelihood-ratio tests" if has_likelihood_ratios(fitted) else f"Wald tests by {fitted.method}"
    return Table(tests, f"{kind} of the stress levels", tuple(notes))


def _deviance(fitted: Fit, apart: Fit, groups: Sequence[Sample], levels: np.ndarray) -> tuple[float, int]:
    """Twice what a free intercept at each level adds to the log-likelihood, and its degrees of freedom.

    At a level without failures that intercept is infinite, and its log-likelihood 0. Such a level adds a degree of
    freedom only if the link expects a failure there.
    """
    free = [group for group in groups if np.any(group.upper < np.inf) and np.any(group.lower > 0)]
    spare = len(free) - fitted.coef.shape[-1]
    for group, level in zip(groups, levels):
        if np.all(group.upper == np.inf):
            quantity = Reliability(group.time, level[None])
            survival = quantity.back(linearise(quantity, fitted.model, fitted.theta)[0], fitted.model)
            spare += bool(group.count @ (1 - survival) >= 1)
    if spare <= 0 or len(free) < 2:
        return np.nan, min(spare, len(free) - 1)
    return 2 * float(shared_fit(apart.model.unfitted(), free).loglik - fitted.loglik), spare


def _wald_distance(fitted: Fit, apart: Fit, groups: Sequence[Sample], levels: np.ndarray) -> tuple[float, int]:
    """The squared distance of the levels' medians, under a common shape, from the nearest that the link can give."""
    if (spare := len(groups) - fitted.coef.shape[-1]) <= 0:
        return np.nan, spare
    require_errors(apart, groups)
    found, (on_link, slopes) = (
        combined(apart, Quantile(0.5)),
        linearise(Quantile(0.5, levels), fitted.model, fitted.theta),
    )
    root = np.linalg.cholesky(np.diag(found.own) + found.common @ found.common.T)
    errors, design = (np.linalg.solve(root, a) for a in (found.value - on_link, slopes[:, : fitted.coef.shape[-1]]))
    return float(np.sum((errors - design @ np.linalg.lstsq(design, errors)[0]) ** 2)), spare
