"""What a study estimates in one scenario: the names, the true values, and the quantities behind them."""

import functools
from collections.abc import Mapping

import numpy as np

from ..inference.quantities.base import Parameters, Quantity, linearise
from ..inference.quantities.lifetimes import Quantile
from ..inference.quantities.named import Names, resolved_for
from ..inference.summary import named_parameters, named_slopes
from ..models.model import Law
from ..models.predictors.new_rows import Variables
from ..numerics.checks import one_of
from ..numerics.pytree import replace
from .study import Scenario, Study


class Reported:
    """The values of the `quantities` stand side by side along the last axis of every array here."""

    def __init__(self, study: Study, scenario: Scenario) -> None:
        self.study, self.coef_names = study, study.coef_names(scenario)
        columns, true_law = scenario.population.design().names, study.truth(scenario)
        fitted_law = replace(study.model.law(study.true_theta(scenario)), variables=Variables(columns))
        # A quantity is the true law's own, which need not be among the model's, unless only the model can name it.
        own_law = (
            replace(true_law, variables=Variables(columns)) if true_law.columns == fitted_law.columns else fitted_law
        )
        pairs: list[tuple[Quantity, Quantity, Law]] = [(Parameters(), Parameters(), fitted_law)] * (
            study.parameters != "none"
        )
        if study.quantiles:
            quantiles = Quantile(study.quantiles, None if study.x is None else study.x[None])
            pairs.append((quantiles, quantiles, true_law))
        for of in (study.of or {}).values():
            law, names = fitted_law if isinstance(of, str) else own_law, Names(self.coef_names, columns)
            pairs.append((resolved_for(of, fitted_law, names), resolved_for(of, law, names), law))
        true = [np.asarray(one.back(linearise(one, law.model, law.theta)[0], law.model)) for _, one, law in pairs]
        self.quantities, self.sizes = [quantity for quantity, *_ in pairs], [len(values) for values in true]
        for name, size in zip(reversed(study.of or {}), reversed(self.sizes)):
            if size != 1:
                raise ValueError(f"each entry of `of` needs one value, but {name} has {size}")
        self.truth = self.by_name(np.concatenate(true))
        if study.null:
            self._check_null(study.null)

    def _check_null(self, null: Mapping[str, float]) -> None:
        with np.errstate(all="ignore"):
            ends = self.by_name(self.back(np.outer([-np.inf, np.inf], np.ones(sum(self.sizes)))))
        for name, value in null.items():
            low, high = np.sort(ends[one_of(name, "name in null", self.truth)])
            if low < high and not low <= value <= high:
                raise ValueError(f"the null of {name} must lie between {low:g} and {high:g}, got {value:g}")

    def back(self, working: np.ndarray) -> np.ndarray:
        """The values for working ones."""
        parts = zip(self.quantities, np.split(working, np.cumsum(self.sizes)[:-1], -1))
        return np.concatenate([quantity.back(part, self.study.model) for quantity, part in parts], -1)

    def by_name(self, values: np.ndarray) -> dict[str, np.ndarray]:
        """What is reported, for values of the quantities."""
        study, labels = self.study, self.study.model.layout.labels(self.coef_names)
        own, others = np.split(values, [len(labels) * (study.parameters != "none")], -1)
        named = dict(zip(labels, np.moveaxis(own, -1, 0)))
        if study.parameters == "usual":
            usual = named_parameters(study.model, self.coef_names, own)
            named = {name: value for name, value in usual.items() if self._entries[name]}
        names = [*(f"B{100 * p:g}" for p in study.quantiles), *(study.of or ())]
        for name in study.of or ():
            if name in named or names.count(name) > 1:
                raise ValueError(f"the study reports {name} twice: give it another name in `of`")
        return named | dict(zip(names, np.moveaxis(others, -1, 0)))

    def stacked(self, values: np.ndarray) -> np.ndarray:
        """`by_name`, with the names along the first axis."""
        return np.stack(list(self.by_name(values).values()))

    @property
    def lacks_interval(self) -> np.ndarray:
        """The usual parameters that rest on several entries of theta, whose limits do not give theirs."""
        return np.array([self.study.parameters == "usual" and self._entries.get(name, 1) > 1 for name in self.truth])

    @functools.cached_property
    def _entries(self) -> dict[str, int]:
        """How many entries of theta each usual parameter rests on."""
        somewhere = np.sqrt(np.arange(2.0, 2 + len(self.study.model.layout.labels(self.coef_names)))) / 10
        slopes = named_slopes(self.study.model, self.coef_names, somewhere)
        return {name: int(np.count_nonzero(own)) for name, own in slopes.items()}
