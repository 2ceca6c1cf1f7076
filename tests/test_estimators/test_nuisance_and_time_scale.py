"""`Equation` with nuisance parameters, and `PowerDivergence` on the times themselves."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support import close, differences

import jaxcens as jc

RNG = np.random.default_rng(0)
LIFE, LIMIT = RNG.exponential(2, 60), RNG.exponential(9, 60)
TIME, EVENT = np.minimum(LIFE, LIMIT), LIFE < LIMIT


def inverse_weighted(law, unit, rate):
    """The mean of the failures, each weighted by 1 / P(not censored), and the score of the rate of censoring."""
    weighted = unit.event * jnp.exp(rate * unit.time) * (unit.time - law.mean())
    return jnp.stack([weighted, (1 - unit.event) / rate - unit.time])


WEIGHTED = jc.Equation(inverse_weighted, nuisance={"rate": 0.1}, start=jc.MLE())


def test_the_standard_error_allows_for_a_nuisance_parameter():
    def log_mean(count):
        rate = count @ ~EVENT / (count @ TIME)
        return np.log(np.average(TIME, weights=count * EVENT * np.exp(rate * TIME)))

    fit = jc.fit(jc.Exponential(), jc.Sample(TIME, EVENT), WEIGHTED)
    close([fit.theta[0], fit.extras["rate"]], [log_mean(np.ones(60)), np.sum(~EVENT) / TIME.sum()], 1e-9)
    close(fit.se[0], np.linalg.norm(differences(log_mean, np.ones(60))), 1e-7)
    with pytest.raises(ValueError, match="one for each of intercept, rate"):
        jc.fit(jc.Exponential(), jc.Sample(TIME), jc.Equation(lambda law, unit, rate: rate, nuisance={"rate": 1}))


@pytest.mark.slow
def test_the_theory_allows_for_a_nuisance_parameter():
    def terms(law, unit, mean):  # the variance about an estimated mean, set to that of the exponential
        return jnp.stack([(unit.time - mean) ** 2 - law.mean() ** 2, unit.time - mean])

    estimator = jc.Equation(terms, nuisance={"mean": 1.0}, start=jc.MLE())
    theory = jc.asymptotics(jc.Exponential(), estimator, jc.Population(jc.Exponential().of(scale=3)))
    close([theory.coef[0], theory.cov[0, 0]], [np.log(3), (9 - 1) / 4], 1e-7)  # (kurtosis - 1) / 4 for a log sd


@pytest.mark.slow
def test_the_divergence_on_the_times_is_that_of_the_papers():
    time = np.append(50 * RNG.weibull(2, 30), [400, 500])

    def objective(theta):
        law = stats.weibull_min(np.exp(-theta[1]), scale=np.exp(theta[0]))
        return integrate.quad(lambda t: law.pdf(t) ** 1.3, 0, 600, epsabs=1e-14)[0] - 13 / 3 * np.mean(
            law.pdf(time) ** 0.3
        )

    best = optimize.minimize(objective, [4, -0.6], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-15})
    fit = jc.fit(jc.Weibull(), jc.Sample(time), jc.PowerDivergence(0.3, on="time"))
    close(fit.theta, best.x, 1e-5)
    assert not fit.notes and not jc.PowerDivergence(on="time").equivariant(fit.model, fit.sample)
