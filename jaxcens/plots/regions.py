"""Joint confidence regions, for comparing groups."""

import numpy as np

from ..data import kinds
from ..data.sample import Sample
from ..fitting.loglik import loglik
from ..fitting.result import Fit
from ..io.labels import parameter_label
from ..models.model import Model
from ..numerics.checks import probability
from ..numerics.compiled.batching import run_batch
from ..numerics.types import Array
from .series import Data, Fits, Scene
from .style import Axes, axes, with_legend

_RAYS, _HALVINGS, _FURTHEST = 120, 14, 50.0
"""The rays along which a contour is sought, the bisections on each, and a ray's length in standard errors."""


def contours(sample: Data, fits: Fits, ax: Axes | None = None, *, level: float = 0.95) -> Axes:
    """Each group's joint confidence region for its two parameters, by the likelihood ratio.

    Groups whose regions do not meet differ. Regions that overlap a little may differ too: `jc.compare_groups` tests it.

    Args:
        sample: the sample that was fitted, or groups, as for `probability`.
        fits: the MLE fit of each, of a model with two parameters and no covariates.
        ax: matplotlib axes to draw on; None makes new ones.
        level: the confidence of each region.

    Returns:
        The axes.

    >>> sample = jc.Sample([1, 2, 3, 6])
    >>> jc.plots.contours(sample, jc.fit(jc.Weibull(), sample)).get_ylabel()
    'shape'
    """
    scene, level = Scene.of(sample, fits), probability(level, "level")
    if not all(has_contour(whole.sample, whole.first) for whole in scene.wholes):
        raise ValueError("likelihood contours need MLE fits of a regular model with two parameters and no covariates")
    model, names = scene.first.model, list(scene.first.params)
    across, up = names[0], names[-1]
    labels = (parameter_label(model, name) for name in (across, up))
    logged = model.log_time and across == "scale"
    ax = axes(ax, *labels, log_x=logged, title=f"{100 * level:g}% likelihood contours")
    for k, whole in enumerate(scene.wholes):
        fit = whole.first
        edge, is_open = _boundary(whole.sample, fit, -np.log1p(-level))
        values, label = fit.model.law(edge).params(fit.names), whole.label + " (open: cut short)" * is_open
        ax.plot(values[across], values[up], color=f"C{k}", label=label or None)
        ax.fill(values[across], values[up], color=f"C{k}", alpha=0.1, lw=0)
        ax.plot(fit.params[across], fit.params[up], "+", ms=9, color=f"C{k}")
    return with_legend(ax, scene.footnote)


def has_contour(sample: Sample, fit: Fit) -> bool:
    regular = fit.by_likelihood and fit.model.threshold_kind != "jump" and kinds.covers(kinds.BY_LIKELIHOOD, sample)
    return regular and len(fit.cov) == 2 and sample.covariates(fit.model) is None and bool(np.isfinite(fit.cov).all())


def _loglik(shared: tuple[Model, Sample], theta: Array) -> Array:
    return loglik(shared[0].law(theta), shared[1])


def _boundary(sample: Sample, fit: Fit, fall: float) -> tuple[np.ndarray, bool]:
    """The contour at which the log-likelihood is `fall` below its maximum, and whether it is open on some ray."""
    angle, centre = np.linspace(0, 2 * np.pi, _RAYS + 1), np.asarray(fit.theta)
    rays = np.column_stack([np.cos(angle), np.sin(angle)]) @ np.linalg.cholesky(np.asarray(fit.cov)).T
    inside, outside = np.full(len(rays), 0.05), np.full(len(rays), _FURTHEST)
    for _ in range(_HALVINGS):
        middle = np.sqrt(inside * outside)
        values = run_batch(_loglik, (fit.model, sample), centre + middle[:, None] * rays, sample.rows)
        within = values > float(fit.loglik) - fall
        inside, outside = np.where(within, middle, inside), np.where(within, outside, middle)
    return centre + np.sqrt(inside * outside)[:, None] * rays, bool(np.any(outside == _FURTHEST))
