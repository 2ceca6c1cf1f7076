"""PowerDivergence, against closed forms at 50 digits."""

import jax
import numpy as np
import pytest
from model_cases import filled
from scipy import optimize, stats
from support import censored_weibull, close, differences, reference, slow_but

import jaxcens as jc
from jaxcens.fitting.observations import Units
from jaxcens.fitting.problems.choice import make_problem

REFERENCE = reference("further_estimators")
FAMILIES = {
    "normal": jc.Normal(),
    "weibull": jc.Weibull(),
    "exponential": jc.Exponential(),
    "lognormal": jc.LogNormal(),
    "loglogistic": jc.LogLogistic(),
    "gamma": jc.Gamma(),
}


def sample_of(data):
    entry = filled(data["entry"], -np.inf) if "entry" in data else None
    lower, upper = filled(data["lower"], -np.inf), filled(data["upper"], np.inf)
    return jc.Sample.interval(lower, upper, data.get("count"), data.get("x"), entry)


def close_cov(actual, expected, tolerance=1e-6):
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    close(actual / scale, expected / scale, 0, tolerance)


@pytest.mark.parametrize("number", slow_but([6, *range(6), *range(7, 10)]))
def test_the_reference_fits(number):
    case = REFERENCE["divergence"][number]
    for variant, fits in (("completed", case["fits"]), ("normalised", case["normalised"])):
        for expected in fits:
            estimator = jc.PowerDivergence(expected["alpha"], variant)
            fit = jc.fit(FAMILIES[expected["family"]], sample_of(case["data"]), estimator)
            close(fit.theta, expected["theta"], 1e-7, 1e-8)
            if "cov" in expected:
                close_cov(fit.cov, expected["cov"])


@pytest.mark.parametrize("case", slow_but(REFERENCE["divergence_terms"], 0))
def test_the_terms_of_each_kind_of_unit(case):
    @jax.jit
    def terms(sample, theta):
        problem = make_problem(model := FAMILIES[case["family"]], Units.of(model, sample))
        working = theta + (theta - problem.to_model_parameters(theta))  # a gamma's working location is its centre
        found = jc.PowerDivergence(case["alpha"]).terms(working, None, problem)
        return found @ jax.numpy.linalg.inv(jax.jacfwd(problem.to_model_parameters)(working))

    close(terms(sample_of(case["data"]), np.array(case["theta"])), case["psi"], 0, 1e-8)


@pytest.mark.slow
def test_the_asymptotic_covariances():
    for case in REFERENCE["divergence_efficiency"]:
        model, share = FAMILIES[case["family"]], case["type1_censored_share"]
        law = stats.norm() if case["family"] == "normal" else stats.expon()
        truth = jc.Population(model.at([0.0], 1.0), censoring=jc.TypeI(law.isf(share)) if share else None)
        theory = jc.asymptotics(model, jc.PowerDivergence(case["alpha"]), truth)
        close(theory.law.theta, 0, 0, 1e-8)
        close_cov(theory.cov, case["cov"], 1e-7)
        close(np.diag(jc.asymptotics(model, None, truth).cov) / np.diag(theory.cov), case["efficiency"], 1e-7)


def grouped(groups):
    rows = [
        (lower, upper, count, *group["x"])
        for group in groups
        for lower, upper, count in zip([0, *group["inspections"]], [*group["inspections"], np.inf], group["counts"])
    ]
    lower, upper, count, *x = np.transpose(rows)
    return jc.Sample.interval(lower, upper, count, *x)


@pytest.mark.parametrize("case", slow_but(REFERENCE["multinomial"], 0))
def test_the_multinomial_fits(case):
    inspections = None if len(case["groups"]) > 1 else case["groups"][0]["inspections"]
    for expected in case["fits"]:
        estimator = jc.PowerDivergence(expected["alpha"], "multinomial", inspections)
        fit = jc.fit(FAMILIES[expected["family"]], grouped(case["groups"]), estimator)
        close([*fit.theta, fit.objective], [*expected["theta"], expected["objective"]], 1e-7)
        close_cov(fit.cov, expected["cov"])


@pytest.mark.slow
def test_each_stress_level_may_have_its_own_inspections():
    groups = [
        {"x": [0.0], "inspections": [1, 2, 4], "counts": [3, 0, 9, 8]},
        {"x": [1.0], "inspections": [0.5, 1], "counts": [4, 6, 5]},
    ]

    def objective(theta):
        total = 0
        for group in groups:
            law = stats.weibull_min(np.exp(-theta[2]), scale=np.exp(theta[0] + theta[1] * group["x"][0]))
            p = np.diff([0, *law.cdf(group["inspections"]), 1])
            total += sum(group["counts"]) * np.sum(p**1.5) - 3 * np.sqrt(p) @ group["counts"]
        return total

    estimator = jc.PowerDivergence(0.5, "multinomial", {0: [1, 2, 4], 1: [0.5, 1]})
    fit = jc.fit(jc.Weibull(), grouped(groups), estimator)
    close(fit.objective, objective(fit.theta), 1e-12)
    close(differences(objective, np.asarray(fit.theta)), 0, 0, 1e-7)
    for inspections, message in [(None, "not one-shot"), ([1, 2, 4], "neighbouring inspections")]:
        with pytest.raises(ValueError, match=message):
            jc.fit(jc.Weibull(), grouped(groups), jc.PowerDivergence(0.5, "multinomial", inspections))


@pytest.mark.slow
def test_the_weights_and_the_tuning_of_a_normal_mean():
    model, time = jc.Normal(sigma=1), np.array([4.0, 5, 6, 1e300])
    fit = jc.fit(model, jc.Sample(time), jc.PowerDivergence(0.5))
    close(fit.weights, [*np.sqrt(1.5) * np.exp(-((time[:3] - 5) ** 2) / 4), 0], 1e-9)
    alpha = jc.tune(model, jc.PowerDivergence, jc.Population(model.at([0.0])), efficiency=0.9).alpha
    close((1 + alpha**2 / (1 + 2 * alpha)) ** -1.5, 0.9, 1e-8)  # Basu et al. (1998)


def test_bad_settings_are_named():
    for attempt, message in [
        (lambda: jc.PowerDivergence(-1), "zero or more"),
        (lambda: jc.PowerDivergence(inspections=[1, 2]), "only variant"),
        (lambda: jc.PowerDivergence(0.5, "multinomial", [2, 1]), "rising list"),
        (lambda: jc.fit(jc.Exponential2(), jc.Sample([1, 2]), jc.PowerDivergence()), "needs a score"),
        (lambda: jc.fit(jc.Weibull(), jc.Sample([1, 2]), jc.PowerDivergence(0.5, "multinomial")), "exact failure"),
    ]:
        with pytest.raises(ValueError, match=message):
            attempt()


@pytest.mark.slow
def test_the_multinomial_fit_is_not_left_on_the_plateau_of_a_nearly_separated_start():
    seen, failed = np.array([0.4, 0.7, 1.0, 1.4, 2.0]), np.array([1, 0, 4, 7, 7])

    def divergence(theta):
        survival = stats.gumbel_l.sf(np.log(seen), theta[0], np.exp(theta[1]))
        cells = np.stack([1 - survival, survival])
        return np.sum(8 * cells**1.5 - 3 * np.stack([failed, 8 - failed]) * cells**0.5)

    sample = jc.Sample.interval([*0 * seen, *seen], [*seen, *np.inf * seen], [*failed, *8 - failed])
    fit = jc.fit(jc.Weibull(), sample, jc.PowerDivergence(0.5, "multinomial"))
    best = optimize.brute(divergence, [(-0.5, 0.5), (-4, 0)], Ns=30, finish=None)
    close(fit.theta, optimize.minimize(divergence, best, method="Nelder-Mead", tol=1e-12).x, 1e-5)


@pytest.mark.parametrize(
    "case",
    slow_but(
        [
            (jc.Weibull(), "completed", 0.4),
            (jc.LogNormal(), "normalised", 1.5),
            (jc.Frechet(sigma=0.6), "completed", 0.0),
            (jc.Logistic(), "completed", 0.02),
        ]
    ),
)
def test_the_closed_form_equals_the_quadrature(case):
    model, variant, alpha = case
    sample = censored_weibull(3, 30, 1)
    sample = jc.Sample(sample.time * np.append([200, 0.01], np.ones(28)), sample.event, x=sample.x)

    def at(alpha, closed):
        problem, general = make_problem(model, Units.of(model, sample)), jc.PowerDivergence(alpha, variant)
        estimator, theta = (
            general.prepare(model, sample) if closed else general,
            np.array([2, 0.3, 0.2])[: problem.size],
        )
        assert (estimator.by_residuals is not None) == closed
        weights = estimator.extras(theta, None, problem)["weights"]
        return estimator.terms(theta, None, problem), weights, *estimator._linearised(problem)(theta)

    with_slopes = jax.jit(lambda closed: jax.jvp(lambda a: at(a, closed), (alpha,), (1.0,)), static_argnums=0)
    for found, expected in zip(*(jax.tree.leaves(with_slopes(closed)) for closed in (True, False))):
        close(found, expected, 1e-7, 1e-8 * np.abs(expected).max() + 1e-12)


def test_shares_that_are_matched_ever_better_as_sigma_falls_have_no_estimate():
    # A step at 0.7 matches every inspection but for one unit of the last, which the divergence all but ignores.
    seen, failed = np.array([0.4, 0.7, 1.0, 1.4, 2.0]), np.array([0, 1, 8, 8, 7])
    sample = jc.Sample.interval(np.r_[0 * seen, seen], np.r_[seen, seen + np.inf], count=np.r_[failed, 8 - failed])
    with pytest.warns(jc.FitWarning):
        fit = jc.fit(jc.Weibull(), sample, jc.PowerDivergence(variant="multinomial"))
    assert int(fit.status) in (jc.Status.NO_FINITE_ESTIMATE, jc.Status.NO_MINIMUM)
