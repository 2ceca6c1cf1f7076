"""What a Monte Carlo study is: scenarios to simulate, estimators to run, and what to measure."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ..fitting.estimator import Estimator
from ..fitting.observations import as_seen_by, suited
from ..inference.intervals.choice import FEWEST_FOR_RSTAR, METHODS, VARIANTS
from ..inference.quantities.base import Of, given_quantity
from ..inference.resampling import MOST_UNITS
from ..models.model import Law, Model
from ..models.predictors.by_name import values_under
from ..numerics import checks
from ..numerics.pytree import assign, replace
from ..numerics.types import Array, ArrayLike
from ..simulation.draw import check_size
from ..simulation.plans.base import Plan
from ..simulation.population import Population
from ..table import distinct

Label = str | int | float
Labels = Mapping[str, Label]
MakesEstimator = Estimator | Callable[[Plan | None], Estimator]


@dataclass(frozen=True)
class Scenario:
    """One cell of the grid of a `Study`. The labels become columns of the results.

    Args:
        labels: a value for each of those columns, by name.
        population: what to simulate, with its censoring.
        n: the number of units in each sample.
        estimators: pairs of further labels and an estimator.

    >>> cell = jc.Scenario({"n": 10}, jc.Population(jc.Exponential().at([0.0])), 10, [({"estimator": "ML"}, jc.MLE())])
    >>> jc.Study(jc.Exponential(), scenarios=[cell]).scenarios[0].labels
    {'n': 10}
    """

    labels: Labels
    population: Population
    n: int
    estimators: Sequence[tuple[Labels, Estimator]]


@dataclass(frozen=True, init=False)
class Study:
    """Every population, under every censoring plan and at every size, against every estimator.

    Replicate i uses the same random numbers in all of them, so differences are measured closely.

    Args:
        model: what is fitted.
        populations: by name, or just one. A name may be a number, to plot against.
        sizes: the numbers of units.
        estimators: by name, or a list. An entry may be a function from the censoring plan to an estimator.
        censoring: plans by name, which replace the populations' own. A list has a plan for each stress level.
        replicates: in each scenario.
        seed: of the random numbers.
        level: of the intervals whose coverage is measured, and so of the tests.
        parameters: "coef" reports coef and sigma; "usual" reports the family's usual names; and "none" reports
            neither. The default is "coef", or "none" if `of` is given.
        quantiles: levels p, to report those quantiles too.
        x: the covariates at which to take the quantiles.
        target: the law, from `model.at`, whose parameters count as true. By default it is each population's
            own law, before contamination, which must then be of the model's family.
        name: a title.
        scenarios: a list of `Scenario`, in place of the grid.
        of: what to estimate, by name. Each is a quantity with one value, the name of a parameter, or a function of a
            law. A list of the names of parameters will do too.
        intervals: the methods of `interval` to measure, each in rows of its own. "percentile" and "bca" are those
            bootstraps. By default only the coverage of Wald intervals is measured.
        null: a value for some of the names that are reported. `power` is how often its two-sided test rejects.
        inner_replicates: the replicates of each sample's bootstrap, or of an r* that must simulate; 999 by default.

    >>> study = jc.Study(jc.Exponential(), jc.Population(jc.Exponential().at([0.0])), [10, 20], [jc.MLE()])
    >>> [scenario.labels for scenario in study.scenarios]
    [{'n': 10}, {'n': 20}]
    """

    model: Model
    scenarios: tuple[Scenario, ...]
    replicates: int
    seed: int
    level: float
    parameters: str
    quantiles: tuple[float, ...]
    x: Array | None
    target: Law | None
    name: str
    of: dict[str, Of] | None
    intervals: tuple[str, ...]
    null: dict[str, float] | None
    inner_replicates: int | None

    def __init__(
        self,
        model: Model,
        populations: Mapping[Any, Population] | Population | None = None,
        sizes: Sequence[int] | int = (),
        estimators: Mapping[Any, MakesEstimator] | Sequence[Estimator] = (),
        censoring: Mapping[Any, Plan | Sequence[Plan | None] | None] | None = None,
        *,
        replicates: int = 10_000,
        seed: int = 0,
        level: float = 0.95,
        parameters: str | None = None,
        quantiles: Sequence[float] = (),
        x: ArrayLike | None = None,
        target: Law | None = None,
        name: str = "",
        scenarios: Sequence[Scenario] | None = None,
        of: Mapping[str, Of] | Sequence[str] | None = None,
        intervals: Sequence[str] | str = (),
        null: Mapping[str, float] | None = None,
        inner_replicates: int | None = None,
    ) -> None:
        scenarios = _grid(populations, sizes, estimators, censoring) if scenarios is None else scenarios
        if not scenarios or not all(scenario.estimators for scenario in scenarios):
            raise ValueError("a study needs at least one population, one size and one estimator")
        if checks.whole(replicates, "replicates", 2) >= 2**32:
            raise ValueError("replicates must be below 2^32")
        if isinstance(model, Model):
            model = suited(model, as_seen_by(model, scenarios[0].population.design()))
        assign(
            self,
            model=model,
            scenarios=tuple(scenarios),
            replicates=int(replicates),
            seed=checks.whole(seed, "seed"),
        )
        assign(self, level=checks.probability(level, "level"), name=str(name), target=target)
        parameters = parameters or ("none" if of else "coef")
        assign(self, parameters=checks.one_of(parameters, "parameters", ("coef", "usual", "none")), of=_named(of))
        if parameters == "none" and not (of or len(quantiles)):
            raise ValueError('with parameters="none" a study needs something else to estimate: give of, or quantiles')
        methods = dict.fromkeys([intervals] if isinstance(intervals, str) else intervals or ["wald"] * bool(null))
        assign(self, intervals=tuple(checks.one_of(one, "interval", (*METHODS, *VARIANTS)) for one in methods))
        if not isinstance(null, Mapping | None):
            raise ValueError('null needs a value for each name to test, as in {"B10": 30}')
        values = {k: checks.number(v, f"the null of {k}", np.isfinite, "a number") for k, v in (null or {}).items()}
        least = FEWEST_FOR_RSTAR if {"rstar", "auto"} & set(methods) else 1
        inner = None if inner_replicates is None else checks.whole(inner_replicates, "inner_replicates", least)
        assign(self, null=values or None, inner_replicates=inner)
        assign(self, quantiles=tuple(checks.probability(p, "each quantile") for p in quantiles))
        assign(self, x=None if x is None else np.ravel(checks.as_floats(x, "x")))
        for scenario in scenarios:
            check_size(scenario.population, checks.whole(scenario.n, "each size", 1, MOST_UNITS))
            truth = self.truth(scenario)
            if self.quantiles:
                truth.rows(None if self.x is None else self.x[None])

    def coef_names(self, scenario: Scenario) -> tuple[str, ...]:
        """The name of each coefficient that the model has in a scenario."""
        return self.model.coef_names(scenario.population.design().names)

    def truth(self, scenario: Scenario) -> Law:
        """The law that counts as true. It keeps its own value of a parameter, even where the model fixes another."""
        self.true_theta(scenario)
        return cast(Law, self.target or scenario.population.law)

    def true_theta(self, scenario: Scenario) -> Array:
        """The true value of each parameter that the model estimates. An effect that the truth lacks is 0."""
        law, model, names = self.target or scenario.population.law, self.model, self.coef_names(scenario)
        columns = scenario.population.design().names
        if model.column_names not in (None, columns):
            raise ValueError(f"with given(), every population needs the same columns: {model.column_names}")
        if isinstance(law, Law) and model.unfitted().same_family(law.model.unfitted()) and len(law.coef) == len(names):
            return replace(law, model=model).theta
        if isinstance(law, Law) and (model.plain() is not model or law.model.plain() is not law.model):
            own = law.params(law.model.coef_names(columns if law.columns != 0 else ()))
            alike = model.plain().unfitted().same_family(law.model.plain().unfitted())
            if alike and (true := values_under(model, names, own)) is not None:
                return true.theta
        raise ValueError(f"the population does not follow {model!r}, so give the target that counts as true")


def _named(of: Mapping[str, Of] | Sequence[str] | None) -> dict[str, Of] | None:
    if not isinstance(of, Mapping | None):
        names = [of] if isinstance(of, str) or not isinstance(of, Sequence) else of
        if not all(isinstance(name, str) for name in names):
            raise ValueError('of needs a name for each quantity, as in {"B10": jc.Quantile(0.1)}')
        of = {name: name for name in names}
    return {str(name): one if isinstance(one, str) else given_quantity(one) for name, one in of.items()} if of else None


def by_label(estimators: Sequence[MakesEstimator]) -> dict[str, MakesEstimator]:
    """Each estimator under its name; or, where that is shared, its settings, and then its place in the list."""
    names = [e.name if isinstance(e, Estimator) else getattr(e, "__name__", "estimator") for e in estimators]
    labels = [
        repr(e) if names.count(name) > 1 and " at 0x" not in repr(e) else name for e, name in zip(estimators, names)
    ]
    return dict(zip(distinct(labels), estimators))


def _grid(
    populations: Mapping[Any, Population] | Population | None,
    sizes: Sequence[int] | int,
    estimators: Mapping[Any, MakesEstimator] | Sequence[Estimator],
    censoring: Mapping[Any, Plan | Sequence[Plan | None] | None] | None,
) -> list[Scenario]:
    if not isinstance(estimators, Mapping):
        estimators = by_label(list(estimators))
    populations = populations if isinstance(populations, Mapping) else {None: populations} if populations else {}
    scenarios = []
    for (name, population), plan_name, n in itertools.product(
        populations.items(), censoring or [None], np.ravel(sizes)
    ):
        plan = censoring[plan_name] if censoring else population.censoring
        population = Population(population.law, population.x, population.weights, plan, population.contamination)
        labels = {"population": name, "censoring": plan_name, "n": checks.whole(n, "each size", 1)}
        made: list[tuple[Labels, Estimator]] = [
            ({"estimator": plain(key)}, e if isinstance(e, Estimator) else e(population.censoring))
            for key, e in estimators.items()
        ]
        scenarios.append(Scenario({k: plain(v) for k, v in labels.items() if v is not None}, population, int(n), made))
    return scenarios


def plain(label: object) -> Label:
    """A label that JSON can hold."""
    label = label.item() if isinstance(label, np.generic) else label
    return label if isinstance(label, str | int | float) else str(label)
