"""`asymptotics` under jit, vmap and grad."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import close, differences, reference, slow_but

import jaxcens as jc

WEIBULL = jc.Weibull()
SHARES = jc.Progressive.from_fractions([0.2, 0.2, 0.2], [0.15, 0.15, 0.1])


@pytest.mark.parametrize("family", slow_but(["weibull", "lognormal", "loglogistic"]))
def test_the_information_under_type_one_censoring(family):
    model = {"weibull": WEIBULL, "lognormal": jc.LogNormal(), "loglogistic": jc.LogLogistic()}[family]
    for case in reference("planning")["information"]:
        if case["family"] == family:
            truth = jc.Population(model.at([0.0], 1.0), censoring=jc.TypeI(np.exp(case["z"])))
            close(np.linalg.inv(jc.asymptotics(model, None, truth).cov), case["matrix"], 1e-9, 1e-9)


def test_the_exponentials_variance_has_its_derivative():
    def variance(time):
        truth = jc.Population(jc.Exponential().at([0.0]), censoring=jc.TypeI(time))
        return jc.asymptotics(jc.Exponential(), None, truth).cov[0, 0]

    times = np.array([0.01, 0.7, 3.0])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(variance)))(times)
    close(values, -1 / np.expm1(-times), 1e-10)
    close(slopes, -np.exp(-times) / np.expm1(-times) ** 2, 1e-9)


def _smooth(law, unit, c):
    return -jnp.log(jnp.exp(law.loglik(unit)) + c / 20)


ESTIMATORS = {
    "mle": lambda c: None,
    "james": jc.JamesType,
    "divergence": lambda c: jc.PowerDivergence(c / 3),
    "reweighted": lambda c: jc.ReweightedMLE(1 - c / 50),
    "objective": lambda c: jc.Objective(jax.tree_util.Partial(_smooth, c=c), accepts=("exact", "right")),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ESTIMATORS)
def test_gradients_match_differences_on_the_host(name):
    def summary(point):
        slope, sigma, low, share, time, constant, dirt = point
        dirty = jc.Mixture(WEIBULL.at([-1.0, slope], sigma), dirt)
        truth = jc.Population(WEIBULL.at([1.0, slope], sigma), [low, 1.0], [share, 1 - share], jc.TypeI(time), dirty)
        theory = jc.asymptotics(WEIBULL, ESTIMATORS[name](constant), truth)
        return theory.cov.sum() + theory.law.theta.sum()

    point = np.array([-1.0, 0.6, 0.3, 0.6, 1.7, 1.3, 0.03])
    value, slopes = jax.value_and_grad(summary)(point)
    close(value, summary(point), 1e-8)
    close(slopes, differences(summary, point), 2e-5, 1e-6)


PLANS = {
    "hybrid": lambda t: jc.Hybrid(t, 50),
    "progressive-type-1": lambda t: jc.ProgressiveTypeI([t / 2, t, 2.0], [20, 20]),
    "progressive-hybrid": lambda t: jc.ProgressiveHybrid(SHARES, t),
    "adaptive": lambda t: jc.AdaptiveProgressive(SHARES, t),
    "inspection": lambda t: jc.Inspections([t / 2, t, 2.0], [0.2, t / 2]),
    "one-shot": lambda t: jc.OneShot([t, 2.0], [t / 2, 1 - t / 2]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PLANS)
def test_gradients_pass_through_a_plan(name):
    def variance(point):
        truth = jc.Population(WEIBULL.at([point[1]], 0.7), censoring=PLANS[name](point[0]))
        return jc.asymptotics(jc.Exponential(), None, truth, n=100).cov[0, 0]

    both = jax.jit(jax.value_and_grad(variance))
    for point in np.array([[0.5, 0.1], [1.3, 0.1]]):
        value, slopes = both(point)
        close(value, variance(point), 1e-8)
        close(slopes, differences(variance, point), 1e-5, 1e-6)


@pytest.mark.slow
def test_the_tuned_constant_has_a_derivative():
    model = jc.Normal(sigma=1)

    def bound(goal):
        return jc.tune(model, jc.JamesType, jc.Population(model.at([0.0])), efficiency=goal[0]).b

    value, slope = jax.value_and_grad(bound)(np.array([0.95]))
    close(value, 1.345, 1e-4)  # Huber's
    close(slope, differences(bound, np.array([0.95])), 1e-4)


@pytest.mark.slow
def test_a_result_leaves_jit_and_its_influence_is_differentiable():
    def theory(location):
        return jc.asymptotics(jc.Exponential(), None, jc.Population(jc.Exponential().at([location])))

    close(jax.jit(theory)(0.0).influence([0.5, 3]), [[-0.5], [2]])
    close(jax.grad(lambda location: theory(location).influence(3.0)[0, 0])(0.0), -3)  # of time / mean - 1


@pytest.mark.slow
def test_what_cannot_be_traced_is_never_a_plausible_number():
    def variance(estimator, time):
        truth = jc.Population(jc.Exponential().at([0.0]), censoring=jc.TypeI(time))
        return jc.asymptotics(jc.Exponential(), estimator, truth).cov[0, 0]

    with pytest.raises(ValueError, match="cannot run inside jit"):
        jax.grad(lambda time: variance(jc.TrimmedLikelihood(alpha=0.1), time))(2.0)
    kinked = jc.Equation(lambda law, unit: jnp.minimum(unit.time / law.mean(), 1.3) - 0.7, accepts=("exact", "right"))
    assert np.isnan(jax.jit(lambda time: variance(kinked, time))(2.0))
    with pytest.raises(ValueError, match="almost nothing fails"):
        variance(None, 1e-40)
