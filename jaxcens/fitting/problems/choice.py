"""The problem that a model offers."""

from ...models.model import Model
from ...models.predictors.parametric import coordinates_of
from ...numerics.pytree import replace
from ..observations import Units
from .concave import ConcaveProblem
from .general import Problem
from .residual import ResidualProblem


def make_problem(model: Model, units: Units, robust_scaling: bool = False) -> Problem:
    coordinates = coordinates_of(model, units.x, units.count, robust_scaling).scaled_to(
        units, units.count, robust_scaling
    )
    if units.x is not None:
        units = replace(units, x=coordinates.safe_covariates(units.y, units.x, units.count))
    kind: type[Problem] = Problem
    if model.location_scale is not None and units.window is None:
        kind = ConcaveProblem if model.is_linear else ResidualProblem
    return kind(coordinates, units)
