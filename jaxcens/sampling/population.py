"""The truth behind a simulation or an asymptotic calculation."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..models.model import Law
from ..numerics import checks
from ..numerics.pytree import assign, is_traced, pytree, static
from .censoring import Hybrid, Plan, RandomCensoring, TypeI


class Contamination:
    """Some units follow another law and, for leverage points, have covariates `x` of their own."""

    law: Law
    x: Any

    def _fill(self, law: Law, x: Any) -> None:
        assign(self, law=_checked(law), x=None if x is None else checks.as_floats(x, "x").reshape(-1))


@pytree
class Mixture(Contamination):
    """Each unit comes from `law` with probability `share`."""

    law: Law
    share: Any
    x: Any

    def __init__(self, law: Law, share: Any, x: Any = None) -> None:
        assign(self, share=checks.share(share, "share"))._fill(law, x)


@pytree
class Outliers(Contamination):
    """Exactly `count` units, chosen at random, come from `law`."""

    law: Law
    count: Any
    x: Any

    def __init__(self, law: Law, count: Any, x: Any = None) -> None:
        assign(self, count=count if is_traced(count) else checks.whole(count, "count"))._fill(law, x)


@pytree
class Population:
    """A law of lifetimes, a stress design, a censoring plan and perhaps contamination.

    Args:
        law: from `model.at`; or one law for each stress level, which need not follow any model.
        x: the stress levels, of shape (levels, columns) or (levels,).
        weights: each level's share of the units; equal by default. They are scaled to sum to 1.
        censoring: a plan such as `TypeI`, or None.
        contamination: a `Mixture` or `Outliers`, or None.
    """

    law: Any
    x: Any
    weights: Any
    censoring: Plan | None
    contamination: Contamination | None
    levels: int = static()

    def __init__(
        self,
        law: Law | Sequence[Law],
        x: Any = None,
        weights: Any = None,
        censoring: Plan | None = None,
        contamination: Contamination | None = None,
    ) -> None:
        if x is not None:
            x = checks.as_floats(x, "x")
            x = x.reshape(-1, 1) if x.ndim < 2 else x
            if not is_traced(x):
                checks.reject_rows(~np.isfinite(x).all(-1), "x", "must be finite")
        levels = 1 if x is None else len(x)
        law = tuple(map(_checked, law)) if isinstance(law, Sequence) else _checked(law)
        if isinstance(law, tuple) and len(law) != levels:
            raise ValueError(f"there are {len(law)} laws for {levels} stress level(s)")
        weights = np.ones(levels) if weights is None else checks.as_floats(weights, "weights")
        if weights.shape != (levels,):
            raise ValueError(f"weights needs one entry for each of the {levels} stress level(s)")
        if not is_traced(weights):
            valid = np.isfinite(weights) & (np.asarray(weights) > 0)
            checks.reject_rows(~valid, "weights", "must be positive", weights)
        if not isinstance(censoring, Plan | None):
            raise ValueError(f"censoring must be a plan such as TypeI(time), got {censoring!r}")
        if not isinstance(contamination, Contamination | None):
            raise ValueError(f"contamination must be a Mixture or Outliers, got {contamination!r}")
        assign(self, law=law, x=x, weights=weights / weights.sum(), levels=levels)
        assign(self, censoring=censoring, contamination=contamination)._check_design()

    @property
    def laws(self) -> tuple[Law, ...]:
        """The law of each level, or one law for them all."""
        return self.law if isinstance(self.law, tuple) else (self.law,)

    def _check_design(self) -> None:
        plan, stray = self.censoring, self.contamination
        others = [part.law for part in (plan, stray) if isinstance(part, RandomCensoring | Contamination)]
        for law in (*self.laws, *others):
            if law.columns != 0:
                law.rows(self.x)
            floor = law.model.stress_floor()
            if floor is not None and not is_traced(self.x):
                checks.reject_rows(self.x[:, 0] <= floor, "x", f"must be above {floor:g} for the link")
        if stray is not None and stray.x is not None and (self.x is None or stray.x.shape != self.x.shape[1:]):
            raise ValueError("the contamination's x must be one row of the population's covariates")
        plan = plan.by_time if isinstance(plan, Hybrid) else plan
        if isinstance(plan, TypeI):
            if plan.time.shape not in ((), (self.levels,)):
                raise ValueError(f"give one censoring time, or one for each of the {self.levels} level(s)")
            if self.laws[0].model.log_time and not is_traced(plan):
                checks.reject_rows(plan.time <= 0, "the censoring time", "must be positive", plan.time)


def _checked(law: Any) -> Law:
    if not isinstance(law, Law):
        raise ValueError(f"expected a law, such as model.at(coef, sigma) or fit.law; got {law!r}")
    if law.coef.ndim != 1 or np.ndim(law.sigma):
        raise ValueError("expected one law, not a batch of them; use jax.vmap over the parameters instead")
    if not is_traced(law) and np.isnan(law.coef).any():
        raise ValueError("the law has NaN parameters, as that of a failed fit does")
    return law
