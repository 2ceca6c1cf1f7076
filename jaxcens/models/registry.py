"""The families by the names that the command line and study files use. Reading it imports nothing else.

A new family needs one line here. It is then offered by the command, by study files and by `jc`, can be saved, and is
covered by the checks of devices.
"""

import importlib

PLACES = {
    "exponential": "families.Exponential",
    "weibull": "families.Weibull",
    "lognormal": "families.LogNormal",
    "loglogistic": "families.LogLogistic",
    "frechet": "families.Frechet",
    "normal": "families.Normal",
    "logistic": "families.Logistic",
    "smallest-ev": "families.SmallestEV",
    "largest-ev": "families.LargestEV",
    "gamma": "shapes.gamma.Gamma",
    "generalized-gamma": "shapes.gamma.GeneralizedGamma",
    "gompertz": "shapes.gompertz.Gompertz",
    "birnbaum-saunders": "shapes.first_passage.BirnbaumSaunders",
    "inverse-gaussian": "shapes.first_passage.InverseGaussian",
    "burr": "shapes.burr.Burr",
    "gev": "shapes.extremes.GEV",
    "generalized-pareto": "shapes.extremes.GeneralizedPareto",
    "log-pearson3": "shapes.pearson.LogPearson3",
    "weibull3": "structures.threshold.Weibull3",
    "exponential2": "structures.threshold.Exponential2",
}
"""The module and the class of each, within this package."""

OTHER_NAMES = {
    "gumbel": "largest-ev",
    "gpd": "generalized-pareto",
    "gengamma": "generalized-gamma",
    "lp3": "log-pearson3",
}
LOCATION_SCALE = [name for name, place in PLACES.items() if place.startswith("families.")]


def family_class(name: str) -> type:
    """The class that is registered under a name."""
    module, _, kind = PLACES[name].rpartition(".")
    return getattr(importlib.import_module(f"{__package__}.{module}"), kind)
