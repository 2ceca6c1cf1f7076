"""Checks of a model: residuals, the likelihood-ratio test, and a comparison of families."""

import warnings
from collections.abc import Iterable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from ..data import kinds
from ..data.sample import Sample
from ..errors import CautionWarning, FitWarning
from ..fitting.cautions import Caution
from ..fitting.fit import fit
from ..fitting.result import DESIGN_NOTES, Fit
from ..models.families import require_location_scale
from ..models.linked import LinkLike
from ..models.model import Model
from ..models.predictors.kinds import Fixed
from ..models.predictors.parametric import Parametric
from ..models.registry import LOCATION_SCALE, family_class
from ..notes import Note, about
from ..numerics.checks import one_of
from ..numerics.limits import LARGEST_LOG, TINY
from ..numerics.types import Array
from ..table import Table
from .nesting import require_nested

_ROUNDING = 1e-6
"""How far the larger model's log-likelihood may fall short when the two fits are the same."""


class LikelihoodRatio(NamedTuple):
    statistic: Array
    df: int
    p_value: Array


def residuals(fitted: Fit, sample: Sample, kind: str = "standardised") -> np.ndarray:
    """One residual for each row; that of a censored unit is censored too.

    Args:
        fitted: the fit of this sample.
        sample: exact or right-censored times. For "martingale" it may have intervals, over which the cumulative hazard
            is then averaged (Farrington 2000).
        kind: "standardised", (g(t) - location) / sigma; "cox-snell", the cumulative hazard, which is a unit
            exponential under the model; "martingale", event less that; or "deviance", its symmetrised form.
            These are the deviance residuals of R's coxph, and not of survreg; docs/inference.md compares them.

    Returns:
        An array of shape (rows,).

    >>> sample = jc.Sample([1, 3])
    >>> jc.residuals(jc.fit(jc.Exponential(), sample), sample, "cox-snell").round(6).tolist()  # time / mean
    [0.5, 1.5]
    """
    if sample.batch_shape or fitted.status.ndim:
        raise ValueError("residuals need one fit and one sample")
    one_of(kind, "kind", ("standardised", "cox-snell", "martingale", "deviance"))
    accepts = kinds.NO_INTERVALS | (kinds.ANY_CENSORING if kind == "martingale" else set())
    kinds.require(accepts, sample, f"a {kind} residual", 'kind="martingale" covers intervals, and none covers a limit')
    law, x = fitted.law, sample.covariates(fitted.model)
    if kind == "standardised":
        model = require_location_scale(fitted.model, "a standardised residual", 'kind="cox-snell"')
        return np.asarray(model.residuals(law, model.transform(jnp.asarray(sample.time)), x))
    hazard, ended = -np.asarray(law.logsf(sample.time, x)), np.asarray(sample.upper) < np.inf
    if sample.end is not None:  # the mean of a unit exponential within the interval of its cumulative hazards
        width = np.clip(np.nan_to_num(-np.asarray(law.logsf(sample.end, x)) - hazard), TINY, LARGEST_LOG)
        hazard = hazard + ended * (1 - width / np.expm1(width))
    if sample.entry is not None:
        hazard = hazard + np.asarray(law.logsf(sample.entry, x))
    martingale = ended - hazard
    if kind != "deviance":
        return hazard if kind == "cox-snell" else martingale
    return np.sign(martingale) * np.sqrt(np.maximum(-2 * (martingale + np.log(np.where(sample.event, hazard, 1))), 0))


def likelihood_ratio_test(smaller: Fit, larger: Fit) -> LikelihoodRatio:
    """The chi-squared test of a model against one that contains it. Both are MLE fits of one sample.

    The statistic is 2 (larger.loglik - smaller.loglik), with a degree of freedom for each further parameter. Fits
    that are not nested, or are of different samples, are refused. With your own family or link, nesting is not checked.

    Args:
        smaller: the fit of the model under test.
        larger: the fit of a model that contains it.

    Returns:
        A named tuple of `statistic`, `df` and `p_value`.

    >>> fits = [jc.fit(model, jc.Sample([0, 4])) for model in (jc.Normal(sigma=1), jc.Normal())]
    >>> round(float(jc.likelihood_ratio_test(*fits).statistic), 4)  # n (s² - 1 - log s²), with s² = 4
    3.2274
    """
    from scipy.special import chdtrc

    df = larger.cov.shape[-1] - smaller.cov.shape[-1]
    for note in (note for note in DESIGN_NOTES.values() if note in (*smaller.notes, *larger.notes)):
        raise ValueError(
            f"a likelihood-ratio test does not cover {note.kind.replace('_', ' ')}: use Wald's, by fit.test"
        )
    if not (smaller.by_likelihood and larger.by_likelihood):
        raise ValueError("a likelihood-ratio test needs two fits by MLE")
    require_nested(smaller, larger)
    statistic = 2 * (np.asarray(larger.loglik) - np.asarray(smaller.loglik))
    if df < 1 or np.any(statistic < -_ROUNDING):
        raise ValueError("the second model must contain the first: more parameters, and no lower a log-likelihood")
    added = [block for block in larger.model.shapes if block.name not in (smaller.shapes or ())]
    doubted = larger.cautions is not None and np.any(larger.cautions & (Caution.BOUNDARY | Caution.IRREGULAR))
    if doubted or (any(block.upper == 1 for block in added) and not _fixes_a_share(smaller.model)):
        message = (
            "the chi-squared law does not hold for a threshold at an irregular shape, a fraction of 1 or a component "
            "of weight 0: simulate the statistic under the smaller fit instead"
        )
        warnings.warn(message, CautionWarning, stacklevel=2)
    statistic = np.maximum(statistic, 0)
    return LikelihoodRatio(statistic, df, chdtrc(df, statistic))


def _fixes_a_share(model: Model) -> bool:
    """Whether it fixes a fraction or a weight below 1, which is no boundary of a model that estimates it."""
    fixed = (p for one in model.nested() if isinstance(one, Parametric) for p in one.predictors if isinstance(p, Fixed))
    return any(one.value < one.parameter.upper == 1 for one in fixed)


def aic(fitted: Fit) -> np.ndarray:
    return 2 * (fitted.cov.shape[-1] - np.asarray(fitted.loglik))


def compare_families(sample: Sample, models: Iterable[Model] | None = None, link: LinkLike = None) -> Table:
    """Maximum-likelihood fits of several families, in order of AIC = 2 (parameters - log-likelihood).

    Args:
        sample: one sample.
        models: those to compare. By default, all the location-scale families that the sample allows.
        link: for the default families. Beside `models` it is not used, and a warning says so.

    Returns:
        A `Table`, best first, with the columns family, parameters, loglik, aic and delta_aic. Its notes name any fit
        that failed or is in doubt.

    >>> jc.compare_families(jc.Sample([1, 3]), [jc.Exponential(), jc.Normal(sigma=1)])["aic"].round(2).tolist()
    [7.68, 8.77]
    """
    if sample.batch_shape:
        raise ValueError("compare_families takes one sample, not a batch")
    kinds.require(kinds.BY_LIKELIHOOD, sample, "the AIC", "compare the families on probability plots")
    if models is not None and link is not None:
        warnings.warn("link is ignored, since the models that were given have their own", CautionWarning, stacklevel=2)
    if models is None:
        time, upper = np.asarray(sample.time), np.asarray(sample.upper)
        positive = not np.any((np.asarray(sample.count) > 0) & ((upper <= 0) | ((time < 0) & np.isfinite(time))))
        models = [model for name in LOCATION_SCALE if not (model := family_class(name)(link)).log_time or positive]
        models = [model for model in models if model.free_sigma or sample.x_sigma is None]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        fits = [fit(model, sample) for model in models]
    scores = np.array([aic(f) for f in fits])
    order = np.argsort(scores)
    rows = [
        {
            "family": fits[k].model.name,
            "parameters": len(fits[k].cov),
            "loglik": float(fits[k].loglik),
            "aic": float(scores[k]),
            "delta_aic": float(scores[k] - scores[order[0]]),
        }
        for k in order
    ]
    return Table(
        rows,
        notes=tuple(
            about(f.model.name, note) for f in fits for note in (f.notes if f.ok else [Note("no_fit", f.message)])
        ),
    )
