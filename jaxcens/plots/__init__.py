"""Figures, with matplotlib. Each function takes axes as `ax`, or makes new ones, and returns them.

`fits` draws fits beside their sample, `robustness` the response to single units, `studies` the results of studies
and of searches for a scheme, and `planning` the plans of tests. `style` is what they share.
"""

from .fits import life_stress, probability, return_levels, survival
from .planning import demonstration, precision
from .robustness import efficiency, influence, sensitivity
from .studies import mse, pareto

__all__ = [
    "demonstration",
    "efficiency",
    "influence",
    "life_stress",
    "mse",
    "pareto",
    "precision",
    "probability",
    "return_levels",
    "sensitivity",
    "survival",
]
