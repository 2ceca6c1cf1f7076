"""Whether the values of a loaded fit suit its model and one another."""

import jax
import numpy as np

from ...fitting.cautions import Caution
from ...fitting.result import Fit
from ...fitting.status import Status
from ...models.layout import SIGMA

_ROUNDING = 1e-4
"""The error to allow in a correlation. A matrix that was found in single precision is no more symmetric than this."""
_NEARLY_ZERO = 1e-12
"""A relative tolerance. A variance that should be 0 may be stored as a rounding error of either sign."""


def flaw_of(fit: Fit) -> str | None:
    """The first thing about a fit, whose arrays are NumPy's, that `fit` could not have given."""
    return _of_types(fit) or _of_shapes(fit) or _of_codes(fit) or _of_estimates(fit) or _of_covariance(fit)


def _of_types(fit: Fit) -> str | None:
    for kind, names in {"f": "coef sigma shapes cov loglik kept objective", "i": "status cautions limit"}.items():
        for name in names.split():
            value = getattr(fit, name)
            arrays = (
                value.values() if name == "shapes" and isinstance(value, dict) else [] if value is None else [value]
            )
            if not all(isinstance(array, np.ndarray) and array.dtype.kind in {kind, "i"} for array in arrays):
                return f"{name} must hold {'whole ' * (kind == 'i')}numbers"
    return None


def _of_shapes(fit: Fit) -> str | None:
    model, batch, size = fit.model, fit.status.shape, len(fit.model.layout.labels(fit.names))
    if (fit.sigma is None) == (model.free_sigma or model.fixed_sigma is not None):
        return f"{model.name} has {'a' if fit.sigma is None else 'no'} sigma, but the file does not agree"
    if set(fit.shapes or ()) != {block.name for block in model.shapes}:
        return f"the shape parameters are not those of {model.name}"
    scalars = jax.tree.leaves([fit.loglik, fit.sigma, fit.shapes, fit.objective, fit.failures, fit.cautions, fit.limit])
    expected = [
        (fit.coef, (*batch, len(fit.names))),
        (fit.cov, (*batch, size, size)),
        *((one, batch) for one in scalars),
    ]
    if any(array.shape != shape for array, shape in expected) or (
        fit.kept is not None and fit.kept.shape[:-1] != batch
    ):
        return "its arrays do not have matching shapes"
    columns = model.columns(len(fit.names))
    if not fit.cov.shape[-1] or (columns is not None and len(model.coef_names(["x"] * columns)) != len(fit.names)):
        return f"{model!r} cannot have {len(fit.names)} coefficient(s)"
    return None


def _of_codes(fit: Fit) -> str | None:
    ranges = {"status": max(Status), "cautions": sum(Caution), "limit": len(fit.model.limits) + 1}
    for name, most in (ranges | {"failures": np.inf, "kept": np.inf}).items():
        if (values := getattr(fit, name)) is not None and np.any((values < 0) | (values > most)):
            return f"{name} has a value that is out of its range"
    if fit.failures is not None and not np.isfinite(fit.failures[fit.status == Status.OK]).all():
        return "the number of failures is missing"
    return None


def _of_estimates(fit: Fit) -> str | None:
    model, ok = fit.model, fit.status == Status.OK
    if not np.isnan(fit.coef[~ok]).all():
        return "a fit that failed has estimates"
    coef = fit.coef[ok]
    if not np.isfinite(coef).all() or np.any((coef <= 0) & model.layout.coef.positive & fit.by_likelihood):
        return "a coefficient is missing, or out of its range"
    if model.fixed_sigma is not None and np.any(np.asarray(fit.sigma)[ok] != model.fixed_sigma):
        return f"{model.name} has the sigma {model.fixed_sigma:g}, and the file has another"
    values = {"sigma": fit.sigma, **(fit.shapes or {})}
    for block in (*[SIGMA] * model.free_sigma, *model.shapes):
        if not block.admits(np.asarray(values[block.name])[ok]).all():
            return f"{block.name} is missing, or out of its range"
    if fit.by_likelihood and not np.isfinite(fit.loglik[ok]).all():
        return "the log-likelihood is missing"
    return None


def _of_covariance(fit: Fit) -> str | None:
    """An estimator may have no standard errors, and a user's own may define them in any way. The MLE has true ones."""
    cov = fit.cov[fit.status == Status.OK]
    variances = np.diagonal(cov, axis1=-2, axis2=-1)
    if np.any(
        variances
        < -_NEARLY_ZERO
        * (_NEARLY_ZERO + np.abs(variances).max(-1, keepdims=True, where=np.isfinite(variances), initial=0))
    ):
        return "a variance is negative"
    if not fit.by_likelihood:
        return None
    if not np.isfinite(cov).all():
        return "cov is not finite"
    errors = np.sqrt(np.abs(variances))
    room = errors[..., None] * errors[..., None, :]
    if not np.all((np.abs(cov - cov.swapaxes(-1, -2)) <= _ROUNDING * room) & (np.abs(cov) <= (1 + _ROUNDING) * room)):
        return "cov is not a covariance matrix"
    return None
