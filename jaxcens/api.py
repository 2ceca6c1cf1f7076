"""The public interface: `import jaxcens as jc` offers each of these names."""

from .config import configure
from .errors import FitWarning
from .estimators.estimator import Estimator
from .estimators.fitting import fit, loglik
from .estimators.james import JamesType
from .estimators.m_estimator import MEstimator
from .estimators.medians import MostRobust, SignEstimator
from .estimators.mle import MLE
from .estimators.optimal import OptimalRobust
from .estimators.psi import Hampel, Huber, Tukey
from .estimators.result import Fit
from .estimators.reweighted import ReweightedMLE
from .estimators.status import Status
from .estimators.trimmed import TrimmedLikelihood, trimmed_loglik
from .estimators.trimmed_mean import HybridTrimmed, TrimmedMean
from .inference.asymptotics import Asymptotics, asymptotics
from .inference.breakdown import breakdown_point, finite_sample_breakdown
from .inference.influence import empirical_influence, sensitivity_curve
from .inference.published import published_convention
from .inference.tuning import efficiency, tune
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
    "Asymptotics",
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
    "Hampel",
    "Huber",
    "Hybrid",
    "HybridTrimmed",
    "InversePower",
    "JamesType",
    "LargestEV",
    "LargestExtreme",
    "Law",
    "Linear",
    "Link",
    "LocationScale",
    "LogLogistic",
    "LogNormal",
    "Logistic",
    "MEstimator",
    "Mixture",
    "Model",
    "MostRobust",
    "Normal",
    "OptimalRobust",
    "Outliers",
    "Population",
    "Progressive",
    "ProportionalRate",
    "RandomCensoring",
    "ReweightedMLE",
    "Sample",
    "SignEstimator",
    "SmallestEV",
    "SmallestExtreme",
    "StandardLogistic",
    "StandardNormal",
    "Status",
    "TrimmedLikelihood",
    "TrimmedMean",
    "Tukey",
    "TypeI",
    "TypeII",
    "Weibull",
    "asymptotics",
    "breakdown_point",
    "configure",
    "dataset",
    "efficiency",
    "empirical_influence",
    "finite_sample_breakdown",
    "fit",
    "loglik",
    "published_convention",
    "pytree",
    "sensitivity_curve",
    "simulate",
    "static",
    "trimmed_loglik",
    "tune",
]
