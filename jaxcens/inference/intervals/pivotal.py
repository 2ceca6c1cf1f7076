"""Pivotal intervals, which are exact for a location-scale model under a Type-II or progressive scheme.

For an equivariant estimator, (estimate - truth) / (estimate of sigma) then has one law whatever the truth is. So it is
simulated once, at location 0 and sigma 1.
"""

import copy

import numpy as np

from ...data import kinds
from ...data.risk_sets import scheme_of
from ...fitting.fit import prepared
from ...fitting.result import Fit
from ...models.families import as_location_scale
from ...models.model import Law
from ...notes import A_BOOTSTRAP, Argument, Note
from ...numerics.types import Key
from ..bootstrap import refit
from ..quantities.base import Quantity, linearise
from ..resampling import Censoring, from_model, scheme_caution, shares_design, stated_scheme
from .base import Explicit, LimitAt, Linearised, Ranked, normal_cdf


class Pivotal(Explicit):
    def __init__(self, fitted: Fit, replicates: int, key: Key | None, censoring: Censoring) -> None:
        model, (sample, estimator) = fitted.model, fitted.fitted_to()
        kinds.require(
            kinds.ANY_CENSORING,
            sample,
            "a pivotal interval",
            "use Wald intervals, or a bootstrap with " + Argument("resample", "cases"),
        )
        ready, scheme = prepared(model, sample, estimator), stated_scheme(sample, censoring)
        link = None if (standard := as_location_scale(model)) is None else standard.location_link.as_linear
        if link is None:
            reason = "the model is not a location-scale family with a linear link"
        elif scheme is None and scheme_of(sample) is not None:
            reason = "the plan that was stated is not the Type-II or progressive one that the sample would need"
        elif scheme is None:
            reason = "the sample is not complete, Type-II or progressive (with one scheme for a whole batch)"
        elif sample.x is not None and (any(scheme) or not shares_design(sample)):
            reason = "there are covariates, and either censoring or a design that differs between samples"
        elif (equivariant := ready.equivariant(model, sample)) is not None and not equivariant:
            reason = f"{ready.name}, as it is set, is not equivariant on this sample"
        else:
            reason = ""
        if reason or link is None:
            raise ValueError(f"a pivotal interval would not be exact, since {reason}: use " + A_BOOTSTRAP)
        self.fit, self.replicates = fitted, replicates
        self.notes = scheme_caution(sample, censoring)
        self.undeclared = equivariant is None
        if self.undeclared:
            doubt = f"{ready.name} does not say whether it is equivariant, and the intervals are exact only if it is"
            self.notes += (Note("equivariance_unknown", doubt, "declare `equivariant`, or use " + A_BOOTSTRAP),)
        coef = np.asarray(link.from_linear(np.zeros(len(self.fit.names))))
        self.link, self.standard = link, Law(model, coef, 1.0 if model.free_sigma else model.fixed_sigma)
        one = sample[(0,) * len(sample.batch_shape)] if sample.batch_shape else sample
        self.fits = refit(model, one, estimator, from_model(self.standard, one), replicates, key)[0]

    def describe(self, quantity: Quantity) -> str:
        if not quantity.exact and quantity.pivot_powers(self.standard) is None:
            return "generalised pivotal, which is not exact"
        return "pivotal, which may not be exact" if self.undeclared else "pivotal"

    def for_fit(self, fitted: Fit) -> "Pivotal":
        """The same pivots, for some fits of the batch."""
        other = copy.copy(self)
        other.fit = fitted
        return other

    def formula(self, at: Linearised) -> tuple[LimitAt, int]:
        model, (quantity, value, _) = self.fit.model, at
        sigma, theirs = np.asarray(self.fit.sigma)[..., None], np.asarray(self.fits.sigma)[:, None]
        if (powers := quantity.pivot_powers(self.standard)) is not None:
            errors = linearise(quantity, model, self.fits.theta)[0] - linearise(quantity, model, self.standard.theta)[0]
            pivots = Ranked(errors / theirs**powers)
            return lambda z: value - pivots.quantile(normal_cdf(-z)) * sigma**powers, pivots.failed
        # Each replicate says which parameters would have turned its errors into the estimate that was seen.
        own, errors = (np.asarray(self.link.to_linear(f.coef)) for f in (self.fit, self.fits))
        errors, theirs = (np.expand_dims(part, tuple(range(1, own.ndim))) for part in (errors, theirs))
        law = Law(model, np.asarray(self.link.from_linear(own - sigma / theirs * errors)), (sigma / theirs)[..., 0])
        values = Ranked(linearise(quantity, model, law.theta)[0])
        failed = int(self.replicates - values.known.min(initial=self.replicates))
        return lambda z: values.quantile(normal_cdf(z)), failed
