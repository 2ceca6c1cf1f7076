"""The truth behind a simulation or an asymptotic calculation."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import jax.numpy as jnp
import numpy as np

from ..data.sample import Sample
from ..models.model import Law
from ..models.predictors.new_rows import by_name, stacked
from ..numerics import checks
from ..numerics.compiled.batching import under_trace
from ..numerics.pytree import assign, is_traced, pytree, replace, static
from ..numerics.selection import order_statistic
from ..numerics.types import Array, ArrayLike, Scalar
from .plans.base import Plan
from .plans.by_level import ByLevel, as_plan


class Contamination(ABC):
    """Some units follow another law and, for leverage points, have covariates `x` of their own."""

    law: Law
    x: Array | None

    def _fill(self, law: Law, x: ArrayLike | None) -> None:
        assign(self, law=_checked(law), x=None if x is None else checks.as_floats(x, "x").reshape(-1))

    @abstractmethod
    def choose(self, draws: Array) -> Array:
        """Which units are contaminated, given a uniform number for each."""

    @abstractmethod
    def share_of(self, n: int | None) -> Scalar:
        """The expected share of n units; an error if it does not suit n."""

    @property
    def is_fixed_number(self) -> bool:
        """Whether every sample has the same number of them, and that is not 0."""
        return False


@pytree
class Mixture(Contamination):
    """Contamination in which each unit comes from `law` with probability `share`.

    Args:
        law: of the contaminating units, from `model.at`.
        share: the chance that a unit is one of them.
        x: one row of covariates for them, to make leverage points. By default they keep their stress levels.

    >>> truth = jc.Population(jc.Exponential().at([0.0]), contamination=jc.Mixture(jc.Exponential().at([30.0]), 0.2))
    >>> round(float(np.mean(jc.simulate(0, truth, 2000).time > 100)), 1)
    0.2
    """

    law: Law
    share: Scalar
    x: Array | None

    def __init__(self, law: Law, share: Scalar, x: ArrayLike | None = None) -> None:
        assign(self, share=checks.share(share, "share"))._fill(law, x)

    def choose(self, draws: Array) -> Array:
        return draws < self.share

    def share_of(self, n: int | None) -> Scalar:
        return self.share


@pytree
class Outliers(Contamination):
    """Contamination in which exactly `count` units, chosen at random, come from `law`.

    Args:
        law: of the outliers, from `model.at`.
        count: how many there are in each sample.
        x: one row of covariates for them, to make leverage points. By default they keep their stress levels.

    >>> truth = jc.Population(jc.Exponential().at([0.0]), contamination=jc.Outliers(jc.Exponential().at([30.0]), 2))
    >>> int(np.sum(jc.simulate(0, truth, 20).time > 100))
    2
    """

    law: Law
    count: int
    x: Array | None

    def __init__(self, law: Law, count: int, x: ArrayLike | None = None) -> None:
        assign(self, count=count if is_traced(count) else checks.whole(count, "count"))._fill(law, x)

    def choose(self, draws: Array) -> Array:
        return draws < order_statistic(jnp.append(draws, 1.0), jnp.ones(len(draws) + 1), self.count + 1)

    def share_of(self, n: int | None) -> Scalar:
        if n is None:
            raise ValueError("a fixed number of outliers has a limit only as a share of the units: give n")
        if not is_traced(self.count) and self.count > n:
            raise ValueError(f"there are {self.count} outliers, but only n = {n} units")
        return self.count / n

    @property
    def is_fixed_number(self) -> bool:
        return is_traced(self.count) or bool(self.count)


@pytree
class Population:
    """A law of lifetimes, a stress design, a censoring plan and perhaps contamination.

    Args:
        law: from `model.at`; or one law for each stress level, which need not follow any model.
        x: the stress levels, of shape (levels, columns) or (levels,); or a dict of columns, which also names them.
        weights: each level's share of the units; equal by default. They are scaled to sum to 1.
        censoring: a plan such as `TypeI`, or None; or a list with one for each level, which is then a test of its own.
        contamination: a `Mixture` or `Outliers`, or None.
        **given: the `offset`, `x_sigma` or `profile` of each level. They become further columns of `x`.

    >>> truth = jc.Population(jc.Exponential().of(intercept=5, load=-0.1), x={"load": [10, 20]}, weights=[3, 1])
    >>> truth.levels, truth.weights.tolist()
    (2, [0.75, 0.25])
    """

    law: Law | tuple[Law, ...]
    x: Array | None
    weights: Array
    censoring: Plan | None
    contamination: Contamination | None
    levels: int = static()

    def __init__(
        self,
        law: Law | Sequence[Law],
        x: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        censoring: Plan | Sequence[Plan | None] | None = None,
        contamination: Contamination | None = None,
        **given: ArrayLike,
    ) -> None:
        law = tuple(map(_checked, law)) if isinstance(law, Sequence) else _checked(law)
        if (names := _names_of(law, x)) is not None:
            rows = by_name(x)
            law = tuple(_on_columns(one, names) for one in law) if isinstance(law, tuple) else _on_columns(law, names)
            x = x if rows is None else np.atleast_2d(stacked(rows, names))
            if isinstance(contamination, Contamination):
                contamination = replace(contamination, law=_on_columns(contamination.law, names))
        if "offset" in given:
            law = tuple(map(_with_offset, law)) if isinstance(law, tuple) else _with_offset(law)
            if isinstance(contamination, Contamination):
                contamination = replace(contamination, law=_with_offset(contamination.law))
        x = _levels(law[0] if isinstance(law, tuple) and law else law, x, given)
        if x is not None:
            x = x.reshape(-1, 1) if x.ndim < 2 else x
            if not is_traced(x):
                checks.reject_rows(~np.isfinite(x).all(-1), "x", "must be finite")
        levels = 1 if x is None else len(x)
        if isinstance(law, tuple) and len(law) != levels:
            raise ValueError(f"there are {len(law)} laws for {levels} stress level(s)")
        weights = np.ones(levels) if weights is None else checks.as_floats(weights, "weights")
        if weights.shape != (levels,):
            raise ValueError(f"weights needs one entry for each of the {levels} stress level(s)")
        if not is_traced(weights):
            valid = np.isfinite(weights) & (np.asarray(weights) > 0)
            checks.reject_rows(~valid, "weights", "must be positive", weights)
        if isinstance(censoring := as_plan(censoring), ByLevel):
            if is_traced(weights):
                raise ValueError("with a plan for each level the weights set shapes, so they cannot be traced")
            censoring = replace(censoring, shares=tuple((np.asarray(weights) / np.sum(weights)).tolist()))
        if not isinstance(censoring, Plan | None):
            raise ValueError(f"censoring must be a plan such as TypeI(time), got {censoring!r}")
        if not isinstance(contamination, Contamination | None):
            raise ValueError(f"contamination must be a Mixture or Outliers, got {contamination!r}")
        assign(self, law=law, x=x, weights=weights / weights.sum(), levels=levels)
        assign(self, censoring=censoring, contamination=contamination)._check_parts()

    @property
    def laws(self) -> tuple[Law, ...]:
        """The law of each level, or one law for them all."""
        return self.law if isinstance(self.law, tuple) else (self.law,)

    @property
    def lifetime_laws(self) -> tuple[Law, ...]:
        """The `laws`, and then that of any contamination."""
        return self.laws if self.contamination is None else (*self.laws, self.contamination.law)

    def design(self) -> Sample:
        """A failure at each level, with the fields that a sample from the population has."""
        model, ones = self.laws[0].model, np.ones(self.levels)
        return Sample(ones, **model.split_covariates(self.x), cause=ones if model.causes else None)

    def check_lifetimes_end(self) -> None:
        """Raise if some units would be watched for ever."""
        for law in self.lifetime_laws if self.censoring is None and not under_trace(self) else ():
            never = None if law.model.location_scale else law.distribution(self.x).log_never()
            if never is not None and np.any(np.asarray(never) > -np.inf):
                raise ValueError(f"under this {law.model.name} some units never fail, so it needs a censoring plan")

    def _check_parts(self) -> None:
        plan, contamination = self.censoring, self.contamination
        for law in (*self.lifetime_laws, *(() if plan is None else plan.laws)):
            if law.columns != 0:
                law.rows(self.x)
            for column, floor in law.model.floors().items() if self.x is not None and not is_traced(self.x) else ():
                checks.reject_rows(np.asarray(self.x)[:, column] <= floor, "x", f"must be above {floor:g} for the link")
        if len({law.model.causes for law in self.lifetime_laws}) > 1:
            raise ValueError(
                "the laws of a population, and its contamination, must all have the same causes of failure"
            )
        own_x = None if contamination is None else contamination.x
        if own_x is not None and (self.x is None or own_x.shape != self.x.shape[1:]):
            raise ValueError("the contamination's x must be one row of the population's covariates")
        if plan is not None:
            plan.check(self.levels, self.laws[0].model.log_time)


def _names_of(law: Law | tuple[Law, ...], x: object) -> tuple[str, ...] | None:
    """The names of the covariates, if a dict of levels gives them or a law has named its columns."""
    known = next((one.model.column_names for one in (law if isinstance(law, tuple) else [law])), None)
    rows = by_name(x)
    return tuple(rows) if rows is not None and (isinstance(x, Mapping) or known is not None) else known


def _on_columns(law: Law, names: Sequence[str]) -> Law:
    """The same law, for rows of covariates that have these names."""
    model = law.model
    if model.column_names is None:
        own = () if law.columns == 0 else names if law.variables is None else law.variables.names
        model = model.given(**dict.fromkeys(model.location_names(), own))
    return replace(law, model=model.bound_to(names), variables=None)


def _with_offset(law: Law) -> Law:
    return law if "offset" in law.model.further_columns else replace(law, model=law.model.with_offset())


def _levels(law: Law | tuple[Law, ...], x: ArrayLike | None, given: Mapping[str, ArrayLike]) -> Array | None:
    """Each level's whole row of covariates."""
    for name in given:
        checks.one_of(name, "keyword", ("offset", "x_sigma", "profile"))
    if not isinstance(law, Law) or not (given or law.model.further_columns):
        return None if x is None else checks.as_floats(x, "x")
    if law.model.n_profiles and x is not None and np.shape(x)[1:] != (law.columns,):
        raise ValueError("give each level's profile, and not x; under a constant stress the law is law.parts[0]")
    rows = law.rows(x, **given)
    return None if rows is None else rows.reshape(-1, rows.shape[-1])


def _checked(law: object) -> Law:
    if not isinstance(law, Law):
        raise ValueError(f"expected a law, such as model.at(coef, sigma) or fit.law; got {law!r}")
    if law.batch_shape:
        raise ValueError("expected one law, not a batch of them; use jax.vmap over the parameters instead")
    if not is_traced(law) and np.isnan(law.theta).any():
        raise ValueError("the law has NaN parameters, as that of a failed fit does")
    return law
