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
