"""The public interface: `import jaxcens as jc` offers each of these names."""

from .config import configure
from .errors import FitWarning
from .estimators.estimator import Estimator
from .estimators.fitting import fit, loglik
from .estimators.mle import MLE
from .estimators.result import Fit
from .estimators.status import Status
from .inference.influence import empirical_influence, sensitivity_curve
from .models.custom import Family
from .models.error_laws import ErrorLaw, LargestExtreme, SmallestExtreme, StandardLogistic, StandardNormal
from .models.families import (
    Exponential,
    Frechet,
    LargestEV,
    LocationScale,
    Logistic,
    LogLogistic,
    LogNormal,
    Normal,
    SmallestEV,
    Weibull,
)
from .models.links import Arrhenius, CustomLink, Eyring, Fatigue, InversePower, Linear, Link, ProportionalRate
from .models.model import Law, Model
from .numerics.pytree import pytree, static
from .sampling.censoring import Hybrid, Progressive, RandomCensoring, TypeI, TypeII
from .sampling.datasets import DATASETS, dataset
from .sampling.population import Mixture, Outliers, Population
from .sampling.sample import Sample
from .sampling.simulate import simulate

__all__ = [
    "DATASETS",
    "MLE",
    "Arrhenius",
    "CustomLink",
    "ErrorLaw",
    "Estimator",
    "Exponential",
    "Eyring",
    "Family",
    "Fatigue",
    "Fit",
    "FitWarning",
    "Frechet",
    "Hybrid",
    "InversePower",
    "LargestEV",
    "LargestExtreme",
    "Law",
    "Linear",
    "Link",
    "LocationScale",
    "LogLogistic",
    "LogNormal",
    "Logistic",
    "Mixture",
    "Model",
    "Normal",
    "Outliers",
    "Population",
    "Progressive",
    "ProportionalRate",
    "RandomCensoring",
    "Sample",
    "SmallestEV",
    "SmallestExtreme",
    "StandardLogistic",
    "StandardNormal",
    "Status",
    "TypeI",
    "TypeII",
    "Weibull",
    "configure",
    "dataset",
    "empirical_influence",
    "fit",
    "loglik",
    "pytree",
    "sensitivity_curve",
    "simulate",
    "static",
]
