"""Groups that each have an intercept of their own, and share every other parameter."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from ...data.sample import Sample, with_ends_alike
from ...errors import FitWarning
from ...fitting.fit import fit
from ...fitting.result import Fit
from ...models.linked import LinkedModel
from ...models.model import Model
from ...models.predictors.kinds import Covariates, Fixed
from ...models.predictors.parameters import LOCATION
from ...numerics.pytree import replace
from ..quantities.base import Quantity, linearise

MOST_INTERCEPTS = 50
"""The most groups that are fitted together by maximum likelihood."""


def has_intercept(model: Model) -> bool:
    return isinstance(model, LinkedModel) and not isinstance(model.predictor(LOCATION), Fixed)


def has_likelihood_ratios(fitted: Fit) -> bool:
    return fitted.by_likelihood and getattr(fitted.estimator, "cov", None) != "sandwich"


def pooled(groups: Sequence[Sample]) -> tuple[Sample, np.ndarray]:
    """The rows of these groups as one sample, and the number among them of each row's group."""
    parts = with_ends_alike([one.with_count(one.count).take(np.flatnonzero(one.count)) for one in groups])
    fields = {name: np.concatenate([part.fields()[name] for part in parts]) for name in parts[0].fields()}
    group = np.repeat(np.arange(len(parts)), [part.rows for part in parts])
    return replace(parts[0], **fields, removals=None, in_order=False), group


def marks(groups: int) -> np.ndarray:
    """For each group, the covariates that `shared_fit` adds after its own."""
    return np.eye(groups)[:, 1:]


def shared_fit(model: Model, groups: Sequence[Sample]) -> Fit:
    """The MLE of all the groups together."""
    whole, group = pooled(groups)
    added, own = marks(len(groups))[group], cast(LinkedModel, model).predictor(LOCATION)
    names = [f"group {k + 2}" for k in range(added.shape[1])]
    sample = replace(whole, x=added if whole.x is None else np.hstack([whole.x, added]), names=(*whole.names, *names))
    if isinstance(own, Covariates):
        model = model.given(**{own.parameter.name: [*own.names, *names]})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        return fit(model, sample)


def require_errors(apart: Fit, groups: Sequence[Sample]) -> None:
    """Raise unless the groups' own fits have standard errors, and are independent."""
    cov = np.asarray(apart.cov)
    if not np.isfinite(cov).all() or np.any(np.linalg.det(cov) <= 0):
        raise ValueError(f"a Wald test needs standard errors, which {apart.method} does not give in every group")
    if groups[0].cluster is not None and pooled(groups)[0].n_clusters < sum(group.n_clusters for group in groups):
        raise ValueError(
            "a cluster has units in several groups, so the groups' fits are not independent: fit them together "
            "with the group as a covariate, and test that term. If clusters only share labels, give each its own"
        )


class Combined(NamedTuple):
    """Each group's value of a quantity, on its working scale. Their covariance is diag(own) + common common'."""

    value: np.ndarray
    own: np.ndarray
    common: np.ndarray

    def differences_from(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        """By how much group k exceeds each group, and the standard errors of that."""
        variance = self.own[k] + self.own + np.sum((self.common[k] - self.common) ** 2, 1)
        return self.value[k] - self.value, np.sqrt(variance)


def combined(apart: Fit, quantity: Quantity) -> Combined:
    """The same model for any estimator: generalised least squares on the batch of the groups' own fits."""
    theta, cov = np.asarray(apart.theta), np.asarray(apart.cov)
    weights = np.linalg.inv(cov[:, 1:, 1:])
    shared_cov = np.linalg.inv(weights.sum(0))
    shared = shared_cov @ np.einsum("kij,kj->i", weights, theta[:, 1:])
    on_shared = np.einsum("ki,kij->kj", cov[:, 0, 1:], weights)  # the regression of each intercept on the rest
    intercepts = theta[:, 0] - np.sum(on_shared * (theta[:, 1:] - shared), 1)
    moved = np.column_stack([intercepts, np.tile(shared, (len(theta), 1))])
    value, slopes = (array[:, 0] for array in linearise(quantity, apart.model, moved))
    own = slopes[:, 0] ** 2 * (cov[:, 0, 0] - np.sum(on_shared * cov[:, 0, 1:], 1))
    return Combined(value, own, (slopes[:, :1] * on_shared + slopes[:, 1:]) @ np.linalg.cholesky(shared_cov))
