"""What an analysis is asked for."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..fitting.estimator import Estimator
from ..fitting.mle import MLE
from ..inference.resampling import Censoring
from ..models.families import Weibull
from ..models.linked import LinkedModel
from ..models.model import Model
from ..models.predictors.links import LINKS
from ..models.structures.limited import LimitedFailure
from ..models.structures.mixture import FiniteMixture
from ..models.structures.named import family_named, model_named
from ..models.structures.step_stress import StepStress
from ..models.structures.threshold import Threshold, Weibull3
from ..numerics.checks import number, positive
from ..numerics.pytree import same_structure
from .conclusions.requirements import Requirement


@dataclass(frozen=True)
class Request:
    """Each field is named as the flag of `jaxcens fit` that sets it, and docs/command.md describes those."""

    # The model.
    family: str = "weibull"
    link: str = "linear"
    shape: float | None = None
    sigma: float | None = None
    threshold: float | None = None
    with_threshold: bool = False
    mixture: int | None = None
    limited_failure: bool = False
    steps: Sequence[tuple[np.ndarray, np.ndarray]] | None = None
    fix: Mapping[str, float] = field(default_factory=dict)

    # What to report.
    life: Sequence[float] | None = None
    return_period: Sequence[float] | None = None
    per_year: float | None = None
    reliability: Sequence[float] | None = None
    mean: bool = False
    at: Sequence[str] | None = None
    """Each is NAME=VALUE, or a value alone if there is one covariate. Several numbers may have commas between them."""
    forecast: float | None = None
    test: bool = False
    panels: Sequence[str] | None = None
    require: Sequence[str] | None = None

    # The methods.
    estimator: Estimator = field(default_factory=MLE)
    cov: str | None = None
    interval: str | None = None
    bootstrap: int | None = None
    resample: str | None = None
    censoring: Censoring = None
    variant: str = "studentised"
    level: float = 0.95
    one_sided: bool = False
    seed: int = 0

    # Where the data came from, for titles.
    source: str = "the sample"
    by: str | None = None
    title: str | None = None

    @staticmethod
    def for_model(model: Model, **choices: Any) -> "Request":
        """The request that describes a model that was written in Python."""
        nested = list(model.nested())
        links = [one.link for one in nested if isinstance(one, LinkedModel)]
        named = (name for link in links for name, known in LINKS.items() if same_structure(link, known))
        profiles = [pair for one in nested if isinstance(one, StepStress) for pair in one.profiles]
        return Request(
            family=model.family_name,
            link=next(named, "custom" if links else "linear"),
            threshold=None if (least := model.least_time()) is None else float(least),
            with_threshold=type(model) is Threshold,
            mixture=next((len(one.models) for one in nested if isinstance(one, FiniteMixture)), None),
            limited_failure=isinstance(model, LimitedFailure),
            steps=[(np.array(starts), np.array(stresses)[:, 0]) for starts, stresses in profiles] or None,
            **choices,
        )

    def model(self, causes: int | None) -> Model:
        """The model that the fields name, for a sample with so many causes of failure."""
        names = ("threshold", "with_threshold", "mixture", "limited_failure", "steps", "fix")
        structure = {name: getattr(self, name) for name in names}
        sigma = known_sigma(self.family, self.shape, self.sigma)
        return model_named(self.family, self.link, sigma, causes=causes, **structure)

    @property
    def requirements(self) -> list[Requirement]:
        if self.require:
            number(self.level, "the level of a requirement", lambda level: 0.5 < level < 1, "between 0.5 and 1")
        return [Requirement.of(text) for text in dict.fromkeys(self.require or ())]

    def with_required(self) -> "Request":
        """The request that also asks for the quantity of each requirement."""
        fields: dict[str, Any] = {}
        for one in self.requirements:
            if one.kind == "mean":
                fields["mean"] = True
            elif one.kind != "parameter":
                asked = fields.get(one.kind) or getattr(self, one.kind) or ()
                fields[one.kind] = list(dict.fromkeys([*asked, one.argument]))
        return dataclasses.replace(self, **fields)

    @property
    def by_mle(self) -> bool:
        return type(self.estimator) is MLE


def known_sigma(family: str, shape: float | None, sigma: float | None) -> float | None:
    """The sigma that is given, or that a known Weibull shape stands for."""
    if shape is None:
        return sigma
    if any(family_named(name.strip()) not in (Weibull, Weibull3) for name in family.split("+")):
        raise ValueError("--shape is the Weibull's: for another family give --sigma, or --fix NAME=VALUE")
    return 1 / positive(shape, "--shape")
