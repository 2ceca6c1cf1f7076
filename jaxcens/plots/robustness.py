"""Figures of how estimators respond to single units."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..data.sample import Sample
from ..fitting.estimator import Estimator
from ..fitting.fit import checked_model
from ..io.labels import theta_labels
from ..models.model import Model
from ..numerics.types import Array, ArrayLike
from ..robustness.asymptotics import Asymptotics, asymptotics
from ..robustness.influence import sensitivity_curve
from ..robustness.overturning import Overturned
from ..robustness.tuning import relative_efficiency
from ..simulation.population import Population
from ..table import distinct
from .style import Axes, axes, literal, with_legend


def _curves(
    ax: Axes | None, model: Model, time: ArrayLike, curves: Mapping[str, Array], ylabel: str, parameter: int
) -> Axes:
    ax = axes(ax, "Lifetime of the added unit", ylabel, log_x=model.log_time)
    ax.axhline(0, color="0.6", lw=0.8)
    for label, values in curves.items():
        ax.plot(np.ravel(time), values[:, parameter], label=literal(label) or None)
    return with_legend(ax)


def influence(
    theories: Asymptotics | Mapping[str, Asymptotics],
    time: ArrayLike,
    ax: Axes | None = None,
    *,
    x: ArrayLike | None = None,
    parameter: int = 0,
) -> Axes:
    """Influence functions, from `asymptotics`, against the lifetime of the added unit.

    Args:
        theories: one result of `asymptotics`, or several by name.
        time: the lifetimes at which to draw them.
        ax: matplotlib axes to draw on; None makes new ones.
        x: the covariates of the added unit, if the population has several stress levels.
        parameter: which entry of `fit.theta` to show.

    Returns:
        The axes.

    >>> theory = jc.asymptotics(jc.Exponential(), jc.MLE(), jc.Population(jc.Exponential().at([0.0])))
    >>> jc.plots.influence(theory, [0.5, 1, 2]).get_ylabel()
    'Influence on log scale'
    """
    theories = theories if isinstance(theories, Mapping) else {"": theories}
    curves = {name: theory.influence(time, x) for name, theory in theories.items()}
    law = next(iter(theories.values())).law
    columns = 1 if law.columns is None else law.columns - sum(law.model.further_columns.values())
    names = theta_labels(law.model, ["stress"] if columns == 1 else [f"x{k + 1}" for k in range(columns)])
    return _curves(ax, law.model, time, curves, f"Influence on {names[parameter]}", parameter)


def sensitivity(
    model: Model,
    sample: Sample,
    estimators: Sequence[Estimator] | Mapping[str, Estimator],
    time: ArrayLike,
    ax: Axes | None = None,
    *,
    x: ArrayLike | None = None,
    parameter: int = 0,
) -> Axes:
    """Sensitivity curves on a sample; see `sensitivity_curve`.

    Args:
        model: what is fitted.
        sample: one sample.
        estimators: a list, or a mapping by name. Each gets a curve.
        time: the lifetimes of the added unit.
        ax: matplotlib axes to draw on; None makes new ones.
        x: the covariates of the added unit, if the sample has any.
        parameter: which entry of `fit.theta` to show.

    Returns:
        The axes.

    >>> jc.plots.sensitivity(jc.Exponential(), jc.Sample([1, 3]), [jc.MLE()], [2, 8]).get_ylabel()
    'Sensitivity of log scale'
    """
    named = estimators if isinstance(estimators, Mapping) else dict(zip(distinct(map(repr, estimators)), estimators))
    curves = {name: sensitivity_curve(model, sample, estimator, time, x) for name, estimator in named.items()}
    names = theta_labels(checked_model(model, sample), sample.names)
    return _curves(ax, model, time, curves, f"Sensitivity of {names[parameter]}", parameter)


def efficiency(
    model: Model,
    estimators: Sequence[Callable[[float], Estimator]],
    population: Population,
    ax: Axes | None = None,
    *,
    b: ArrayLike = (0.1, 0.2, 0.35, 0.5, 0.75, 1, 1.5, 2, 3),
) -> Axes:
    """Efficiency against gross-error sensitivity as b varies, for kinds of estimator such as `JamesType`.

    Args:
        model: what is fitted.
        estimators: classes or functions that make an estimator from b. Each gets a curve.
        population: the truth, with its censoring.
        ax: matplotlib axes to draw on; None makes new ones.
        b: the bounds to try.

    Returns:
        The axes.

    >>> model = jc.Normal(sigma=1)
    >>> jc.plots.efficiency(model, [jc.JamesType], jc.Population(model.at([0.0])), b=[1, 2]).get_xlabel()
    'Gross-error sensitivity'
    """
    ax, best = axes(ax, "Gross-error sensitivity", "Efficiency"), asymptotics(model, None, population)
    for make in estimators:
        theories = [asymptotics(model, make(float(bound)), population) for bound in np.ravel(b)]
        points = [(theory.gross_error_sensitivity, relative_efficiency(theory, best)) for theory in theories]
        ax.plot(*zip(*points), "o-", ms=4, label=literal(make(1.0).name))
    return with_legend(ax)


def overturn(found: Overturned, ax: Axes | None = None) -> Axes:
    """How an estimate or a confidence limit moves as the most influential units are removed.

    Args:
        found: from `fit.overturn`.
        ax: matplotlib axes to draw on; None makes new ones.

    Returns:
        The axes.

    >>> found = jc.fit(jc.Exponential(), jc.Sample([1, 1, 2, 4, 12])).overturn("scale", 3)
    >>> jc.plots.overturn(found).get_title()
    'Overturned by removing 1 unit'
    """
    what = "Estimate" if found.on == "estimate" else f"{found.on.capitalize()} confidence limit"
    units = f"{len(found.rows):,} unit{'s' * (len(found.rows) != 1)}"
    title = f"{'Not overturned' if found.units is None else 'Overturned'} by removing {units}"
    ax = axes(ax, "Units removed", what, title=title)
    ax.plot(found.removed, found.path, marker="o", label="Refitted without them")
    ax.axhline(found.limit, color="0.3", ls="--", label=f"Limit, {found.limit:g}")
    ax.locator_params("x", integer=True)
    return with_legend(ax)
