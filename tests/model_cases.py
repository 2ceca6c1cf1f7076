"""The reference cases of the further models, as models and samples."""

import numpy as np
from support import close, quiet_fit

import jaxcens as jc
from jaxcens.inference.intervals.wald import wald_interval

FAMILIES = {"weibull": jc.Weibull, "lognormal": jc.LogNormal, "loglogistic": jc.LogLogistic}
PLAIN = {
    "gamma": jc.Gamma,
    "generalized_gamma": jc.GeneralizedGamma,
    "gompertz": jc.Gompertz,
    "birnbaum_saunders": jc.BirnbaumSaunders,
    "inverse_gaussian": jc.InverseGaussian,
    "burr12": jc.Burr,
    "gev": jc.GEV,
    "generalized_pareto": jc.GeneralizedPareto,
    "weibull3": jc.Weibull3,
    "exponential2": jc.Exponential2,
}


def filled(values, fill):
    return np.array([fill if value is None else value for value in values], float)


def sample_of(case):
    fields = {name: case[name] for name in ("count", "x", "x_sigma", "offset", "cause", "profile") if name in case}
    fields |= {
        name: filled(case[name], end) for name, end in (("entry", -np.inf), ("right_limit", np.inf)) if name in case
    }
    return jc.Sample.interval(filled(case["lower"], -np.inf), filled(case["upper"], np.inf), **fields)


def model_of(case):
    kind, options = case["model"], case["options"]
    if kind in PLAIN:
        return PLAIN[kind](**options)
    if kind == "competing_risks":
        return jc.CompetingRisks([FAMILIES[name]() for name in options["families"]])
    if kind == "weibull_mixture":
        return jc.FiniteMixture([jc.Weibull()] * 2, options["min_units_per_component"], options["max_shape"])
    family = FAMILIES[options["family"]]
    if kind == "step_stress":
        link = jc.InversePower() if options["link"] == "inverse_power" else None
        return jc.StepStress(family(link), [(one["start"], one["stress"]) for one in case["profiles"]])
    return jc.LimitedFailure(family()) if kind == "limited_failure" else family()


def estimates_and_errors(fit, name):
    """Of one of the reference's parameters."""
    theta, se, stem = np.asarray(fit.theta), np.asarray(fit.se), name.partition("_")[0]
    labels = fit.model.layout.theta_labels(fit.names)
    if stem == "coef":
        own = [k for k, label in enumerate(fit.names) if label.endswith(name.removeprefix("coef"))]
    elif name == "log_sigma_coef":
        own = [k for k, label in enumerate(labels) if label.startswith("log sigma")]
    elif f"log {name}" in labels:
        k = labels.index(f"log {name}")
        return np.exp(theta[k]), np.exp(theta[k]) * se[k]
    else:
        row = jc.summary(fit).where(parameter=name)
        return row["estimate"].item(), row["se"].item()
    return theta[own], se[own]


def check_quantiles(fit, entries, **part):
    z = 1.959963984540054
    for entry in entries:
        at = {name: [value] if name.startswith("x") else value for name, value in entry["at"].items()}
        value, se = filled(entry["value"], np.inf), filled(entry["se"], np.nan)
        exists = np.isfinite(value)
        law = fit.law.parts[part["part"]] if part else fit.law
        close(np.ravel(law.quantile(entry["p"], **at)), value, 1e-6)
        found = wald_interval(fit, jc.Quantile(np.array(entry["p"])[exists], **at, **part))
        width = np.log(found.upper / found.lower) * found.estimate if fit.model.log_time else found.upper - found.lower
        close(width / (2 * z), se[exists], 1e-6)


def check(case):
    expected, sample = case["expected"], sample_of(case)
    if case["model"] == "turnbull":
        found = jc.turnbull(sample)
        close([found.lower, found.upper], [filled(expected["lower"], -np.inf), filled(expected["upper"], np.inf)], 0)
        close([found.mass, found.cdf], [expected["mass"], expected["cdf"]], 1e-6)
        close(found.loglik, expected["loglik"], 0, 1e-8)
        return None
    fit = quiet_fit(model_of(case), sample)
    if expected["status"] == "no_finite_estimate":
        assert fit.status == jc.Status.NO_FINITE_ESTIMATE and np.isnan(fit.theta).all()
        return fit
    assert fit.ok, fit.message
    cautions = jc.Caution(0 if fit.cautions is None else int(fit.cautions))
    assert (jc.Caution.BOUNDARY in cautions) == (expected["status"] == "boundary")
    assert (jc.Caution.IRREGULAR in cautions) != expected.get("regular", True)
    close([fit.loglik, jc.loglik(fit.law, sample)], expected["loglik"], 1e-11, 1e-8)
    for name, value in expected["params"].items():
        estimate, error = estimates_and_errors(fit, name)
        close(estimate, value, 1e-6, 1e-9)
        close(error, expected["se"][name], 1e-6, 1e-9)
    check_quantiles(fit, expected["quantiles"])
    check_quantiles(fit, expected.get("quantiles_of_susceptible", ()), part=0)
    return fit


STEPS = [([0, 1], [1, 2]), ([0, 0.5, 1.5], [1, 1.5, 3])]
FAMILY_LAWS = {
    "gamma": jc.Gamma().at([0.0], shape=2.5),
    "generalized-gamma": jc.GeneralizedGamma().at([0.0], 0.5, Q=0.5),
    "gompertz": jc.Gompertz().at([-2.0], growth=1.2),
    "birnbaum-saunders": jc.BirnbaumSaunders().at([0.0], alpha=0.7),
    "inverse-gaussian": jc.InverseGaussian().at([0.0], phi=3.0),
    "burr": jc.Burr().at([0.0], 0.3, k=1.5),
    "gev": jc.GEV().at([10.0], 2.0, xi=0.1),
    "generalized-pareto": jc.GeneralizedPareto().at([0.0], xi=0.2),
    "weibull3": jc.Weibull3().at([0.0], 0.28, threshold=1.0),
    "exponential2": jc.Exponential2().at([0.0], threshold=1.0),
}
STRUCTURES = {
    "competing": (
        jc.CompetingRisks([jc.Weibull(), jc.LogNormal()]).at([0.5, -0.3, 0.3, 0.2], sigma_1=0.4, sigma_2=0.8),
        {"x": [0, 1]},
    ),
    "limited": (jc.LimitedFailure(jc.Weibull()).at([-0.7], 0.5, fraction=0.4), {}),
    "mixture": (jc.FiniteMixture([jc.Weibull()] * 2).at([-2.0, 0.0], sigma_1=0.5, sigma_2=0.25, weight_1=0.3), {}),
    "steps": (jc.StepStress(jc.Weibull(jc.InversePower()), STEPS).at([1.0, 1.5], 0.5), {"profile": [0, 1]}),
    "offset": (jc.Weibull().at([0.0, 0.3], 0.5), {"x": [0, 1, 2], "offset": [0.2, -0.5, 0.1]}),
    "varying sigma": (
        jc.VaryingSigma(jc.Weibull(), ["wet"]).at([0.0], 0.4, **{"log sigma: wet": 0.5}),
        {"x_sigma": [0, 1]},
    ),
}


def population_of(name):
    """A family is stopped when 80% have failed, and a structure at time 2."""
    if name in FAMILY_LAWS:
        return jc.Population(FAMILY_LAWS[name], censoring=jc.TypeI(float(FAMILY_LAWS[name].quantile(0.8))))
    return jc.Population(STRUCTURES[name][0], censoring=jc.TypeI(2.0), **STRUCTURES[name][1])
