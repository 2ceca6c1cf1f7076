"""Figures, with matplotlib. Each function takes axes as `ax`, or makes new ones, and returns them."""

from .fits import life_stress, probability, return_levels, survival
from .robustness import efficiency, influence, sensitivity
from .studies import mse, pareto

__all__ = [
    "efficiency",
    "influence",
    "life_stress",
    "mse",
    "pareto",
    "probability",
    "return_levels",
    "sensitivity",
    "survival",
]
