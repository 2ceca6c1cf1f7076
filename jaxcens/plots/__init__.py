"""Figures, with matplotlib. Each function takes axes as `ax`, or makes new ones, and returns them.

`paper`, `curves`, `stress` and `regions` draw fits beside their sample, which `series` splits by group, level or cause.
`robustness` draws the response to single units, `studies` the results of studies and of searches for a scheme, and
`planning` the plans of tests. `returns` draws a warranty forecast. `style` is what they all share.
"""

from .curves import hazard, return_levels, survival
from .paper import probability, weibayes
from .planning import demonstration, precision
from .regions import contours
from .robustness import efficiency, influence, overturn, sensitivity
from .stress import life_stress
from .studies import mse, pareto

__all__ = [
    "contours",
    "demonstration",
    "efficiency",
    "hazard",
    "influence",
    "life_stress",
    "mse",
    "overturn",
    "pareto",
    "precision",
    "probability",
    "return_levels",
    "sensitivity",
    "survival",
    "weibayes",
]
