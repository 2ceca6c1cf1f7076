"""The public interface: `import jaxcens as jc` offers each of these names."""

from .analysis.conclusions.inquiry import Conclusions
from .analysis.conclusions.verdicts import Verdict
from .analysis.fit import Fit, Overturn, bootstrap, fit, load
from .analysis.warranty import Warranty, warranty
from .config import configure
from .data.datasets import DATASETS, dataset
from .data.maxima import rule_zero
from .data.sample import Sample
from .errors import CautionWarning, FitWarning
from .estimators.custom.equation import Equation
from .estimators.custom.units import Objective
from .estimators.custom.whole import SampleObjective
from .estimators.divergence.completed import PowerDivergence
from .estimators.m.classical import Hampel, Huber, Tukey
from .estimators.m.james import JamesType
from .estimators.m.user_psi import MEstimator
from .estimators.ordered.best_linear import BLIE, BLUE
from .estimators.ordered.medians import MostRobust, SignEstimator
from .estimators.ordered.optimal import OptimalRobust
from .estimators.ordered.rank_regression import RankRegression
from .estimators.ordered.spacings import MaximumSpacing
from .estimators.trimmed.likelihood import TrimmedLikelihood, trimmed_loglik
from .estimators.trimmed.means import HybridTrimmed, TrimmedMean
from .estimators.trimmed.reweighted import ReweightedMLE
from .fitting.cautions import Caution
from .fitting.estimator import Estimator
from .fitting.loglik import loglik
from .fitting.mle import MLE
from .fitting.problems.general import Problem, Solution
from .fitting.status import Status
from .inference.bootstrap import Replicates
from .inference.diagnostics import compare_families, likelihood_ratio_test, residuals
from .inference.goodness import goodness_of_fit
from .inference.groups.hypotheses import compare_groups
from .inference.intervals.api import confint, interval
from .inference.intervals.base import Interval
from .inference.intervals.hypotheses import HypothesisTest
from .inference.median_unbiased import MedianUnbiased, median_unbiased
from .inference.nonparametric import kaplan_meier, plotting_positions
from .inference.prediction.forecast import Forecast, forecast
from .inference.prediction.lifetimes import prediction_interval
from .inference.quantities.base import Parameters, Quantity
from .inference.quantities.comparisons import Difference, Outlasts, Ratio
from .inference.quantities.lifetimes import (
    Hazard,
    MeanLife,
    Quantile,
    Reliability,
    RemainingLife,
    RestrictedMean,
    ReturnLevel,
)
from .inference.summary import summary
from .inference.turnbull import turnbull
from .inference.weibayes import Weibayes, weibayes
from .io.reader import from_frame, read
from .io.reading import Reading
from .io.saved.fits import save
from .models.custom import Family
from .models.distribution import Distribution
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
from .models.layout import Block
from .models.likelihood import Unit
from .models.linked import ShapeFamily
from .models.model import Law, Model
from .models.predictors.links import (
    Arrhenius,
    CustomLink,
    Eyring,
    Fatigue,
    InversePower,
    Linear,
    Link,
    ProportionalRate,
)
from .models.shapes.burr import Burr
from .models.shapes.extremes import GEV, GeneralizedPareto
from .models.shapes.first_passage import BirnbaumSaunders, InverseGaussian
from .models.shapes.gamma import Gamma, GeneralizedGamma
from .models.shapes.gompertz import Gompertz
from .models.shapes.pearson import LogPearson3
from .models.structures.competing import CompetingRisks
from .models.structures.limited import LimitedFailure
from .models.structures.mixture import FiniteMixture
from .models.structures.step_stress import StepStress
from .models.structures.threshold import Exponential2, Threshold, Weibull3
from .models.structures.varying_sigma import VaryingSigma
from .notes import Note
from .numerics.gamma import log_gammainc, log_gammaincc
from .numerics.pytree import pytree, static
from .orderstats.densities import order_logpdf, order_marginal, order_pair_logpdf
from .orderstats.hazards import ProportionalHazards
from .orderstats.heterogeneous import Heterogeneous
from .orderstats.moments import order_moments
from .orderstats.outliers import linear_risk, outlier_criteria, outlier_probabilities
from .orderstats.weights import LinearWeights, linear_weights
from .planning.accelerated import AcceleratedPlan, plan_test, planning_law
from .planning.demonstration import Demonstration, plan_demonstration
from .planning.scheme_search import Design, design
from .robustness.asymptotics import Asymptotics, asymptotics
from .robustness.basak_tables import published_convention
from .robustness.breakdown import breakdown_point, finite_sample_breakdown
from .robustness.influence import empirical_influence, sensitivity_curve
from .robustness.tuning import efficiency, tune
from .simulation.draw import simulate
from .simulation.limits import Withdrawals
from .simulation.plans.adaptive import AdaptiveProgressive, BinomialRemovals, ProgressiveHybrid
from .simulation.plans.base import Plan
from .simulation.plans.progressive import Progressive
from .simulation.plans.scheduled import Inspections, OneShot, ProgressiveTypeI
from .simulation.plans.stopping import Hybrid, RandomCensoring, TypeI, TypeII
from .simulation.population import Mixture, Outliers, Population
from .studies.runner import read_study, run_study
from .studies.study import Scenario, Study
from .studies.study_file import load_study
from .table import Table

__all__ = [
    "BLIE",
    "BLUE",
    "DATASETS",
    "GEV",
    "MLE",
    "AcceleratedPlan",
    "AdaptiveProgressive",
    "Arrhenius",
    "Asymptotics",
    "BinomialRemovals",
    "BirnbaumSaunders",
    "Block",
    "Burr",
    "Caution",
    "CautionWarning",
    "CompetingRisks",
    "Conclusions",
    "CustomLink",
    "Demonstration",
    "Design",
    "Difference",
    "Distribution",
    "Equation",
    "ErrorLaw",
    "Estimator",
    "Exponential",
    "Exponential2",
    "Eyring",
    "Family",
    "Fatigue",
    "FiniteMixture",
    "Fit",
    "FitWarning",
    "Forecast",
    "Frechet",
    "Gamma",
    "GeneralizedGamma",
    "GeneralizedPareto",
    "Gompertz",
    "Hampel",
    "Hazard",
    "Heterogeneous",
    "Huber",
    "Hybrid",
    "HybridTrimmed",
    "HypothesisTest",
    "Inspections",
    "Interval",
    "InverseGaussian",
    "InversePower",
    "JamesType",
    "LargestEV",
    "LargestExtreme",
    "Law",
    "LimitedFailure",
    "Linear",
    "LinearWeights",
    "Link",
    "LocationScale",
    "LogLogistic",
    "LogNormal",
    "LogPearson3",
    "Logistic",
    "MEstimator",
    "MaximumSpacing",
    "MeanLife",
    "MedianUnbiased",
    "Mixture",
    "Model",
    "MostRobust",
    "Normal",
    "Note",
    "Objective",
    "OneShot",
    "OptimalRobust",
    "Outlasts",
    "Outliers",
    "Overturn",
    "Parameters",
    "Plan",
    "Population",
    "PowerDivergence",
    "Problem",
    "Progressive",
    "ProgressiveHybrid",
    "ProgressiveTypeI",
    "ProportionalHazards",
    "ProportionalRate",
    "Quantile",
    "Quantity",
    "RandomCensoring",
    "RankRegression",
    "Ratio",
    "Reading",
    "Reliability",
    "RemainingLife",
    "Replicates",
    "RestrictedMean",
    "ReturnLevel",
    "ReweightedMLE",
    "Sample",
    "SampleObjective",
    "Scenario",
    "ShapeFamily",
    "SignEstimator",
    "SmallestEV",
    "SmallestExtreme",
    "Solution",
    "StandardLogistic",
    "StandardNormal",
    "Status",
    "StepStress",
    "Study",
    "Table",
    "Threshold",
    "TrimmedLikelihood",
    "TrimmedMean",
    "Tukey",
    "TypeI",
    "TypeII",
    "Unit",
    "VaryingSigma",
    "Verdict",
    "Warranty",
    "Weibayes",
    "Weibull",
    "Weibull3",
    "Withdrawals",
    "asymptotics",
    "bootstrap",
    "breakdown_point",
    "compare_families",
    "compare_groups",
    "configure",
    "confint",
    "dataset",
    "design",
    "efficiency",
    "empirical_influence",
    "finite_sample_breakdown",
    "fit",
    "forecast",
    "from_frame",
    "goodness_of_fit",
    "interval",
    "kaplan_meier",
    "likelihood_ratio_test",
    "linear_risk",
    "linear_weights",
    "load",
    "load_study",
    "log_gammainc",
    "log_gammaincc",
    "loglik",
    "median_unbiased",
    "order_logpdf",
    "order_marginal",
    "order_moments",
    "order_pair_logpdf",
    "outlier_criteria",
    "outlier_probabilities",
    "plan_demonstration",
    "plan_test",
    "planning_law",
    "plotting_positions",
    "prediction_interval",
    "published_convention",
    "pytree",
    "read",
    "read_study",
    "residuals",
    "rule_zero",
    "run_study",
    "save",
    "sensitivity_curve",
    "simulate",
    "static",
    "summary",
    "trimmed_loglik",
    "tune",
    "turnbull",
    "warranty",
    "weibayes",
]
