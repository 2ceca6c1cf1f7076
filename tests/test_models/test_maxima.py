"""A fit is the maximum that it claims to be, or says that it may not be."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from support import close, fleets, quiet_fit, slow_but

import jaxcens as jc
from jaxcens.models.structures.named import FAMILIES


def exponential(time, scale):
    return -time / scale


def own(start):
    return jc.Family(exponential, {"scale": start}, ["scale"])


def mixed(*parts):
    return jc.FiniteMixture(parts)


WITH_X = {
    "unlike links": mixed(jc.Exponential(jc.InversePower()), jc.Exponential()),
    "links of unlike sizes": mixed(jc.Exponential(jc.ProportionalRate()), jc.Exponential()),
}
MODELS = {
    "unlike sigmas": mixed(jc.Weibull(sigma=0.3), jc.Weibull(sigma=0.9)),
    **WITH_X,
    "unlike starts": mixed(own(1.0), own(100.0)),
    "unlike thresholds": mixed(jc.GeneralizedPareto(threshold=0), jc.GeneralizedPareto(threshold=-5)),
    "unlike families": mixed(jc.LogNormal(), jc.Weibull()),
    "alike": mixed(jc.Weibull(), jc.Weibull()),
    "limited": jc.LimitedFailure(jc.Weibull()),
    "competing": jc.CompetingRisks([jc.Weibull(), jc.LogNormal()]),
    "steps": jc.StepStress(jc.Weibull(), [([0, 10], [1, 2])]),
    "varying sigma": jc.VaryingSigma(jc.Weibull(), ["x_sigma"]),
    **{name: make() for name, make in FAMILIES.items()},
}


@pytest.mark.parametrize("name", slow_but(list(MODELS)))
@settings(max_examples=2)
@given(seed=st.integers(0, 10**6))
def test_the_loglik_of_a_fit_is_that_of_its_law(name, seed):
    rng, model, size = np.random.default_rng(seed), MODELS[name], (4, 120)
    x, lots = np.resize([1.0, 2, 4], 120), name not in FAMILIES
    time = (
        20
        * rng.weibull(rng.uniform(1.2, 3), size)
        * np.where(lots & (rng.random(size) < 0.4), rng.choice([0.05, 9]), 1)
    )
    limit = np.quantile(time, 0.9)
    fields = {"x": x} if name in WITH_X else {"x_sigma": x} if name == "varying sigma" else {}
    fields |= {"cause": (time < limit) * rng.integers(1, 3, size)} if model.causes else {}
    sample = jc.Sample(np.minimum(time, limit), time < limit, **fields)
    fits = quiet_fit(model, sample)
    given = {key: x for key in ("x", "x_sigma") if key in fields}
    for k in np.flatnonzero(fits.ok)[:2]:
        law, one = fits[k].law, sample[k]
        if model.causes:
            rows = sum(
                jnp.where(one.cause == c, p.logpdf(one.time), p.logsf(one.time)) for c, p in enumerate(law.parts, 1)
            )
        else:
            rows = jnp.where(one.event, law.logpdf(one.time, **given), law.logsf(one.time, **given))
        close(fits.loglik[k], rows.sum(), 1e-9)
    assert np.any(fits.ok) or name in ("burr", "unlike thresholds", "limited")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lots", "loglik"), [([(400, 28, 60), (520, 32, 60)], -595.5905), ([(400, 5, 60), (450, 25, 60)], -653.8421)]
)
def test_a_mixture_finds_tight_lots(lots, loglik):
    """The maxima are those that SciPy finds from the true values."""
    values = np.concatenate([a * (-np.log1p(-(np.arange(n) + 0.5) / n)) ** (1 / b) for a, b, n in lots]).round(2)
    close(jc.fit(MODELS["alike"], jc.Sample(values)).loglik, loglik, 0, 0.01)


@pytest.mark.parametrize("model", slow_but([jc.Burr(), jc.GeneralizedGamma()]))
def test_a_maximum_below_the_pareto_limit_has_a_caution(model):
    time = np.exp(np.random.default_rng(0).normal(size=(60, 30)))
    event, y = time < 1.3, np.log(np.minimum(time, 1.3))
    failures, first = event.sum(1), np.where(event, y, np.inf).min(1, keepdims=True)
    pareto = -failures * (np.log((y - first).sum(1) / failures) + 1) - (y * event).sum(1)
    fits = quiet_fit(model, jc.Sample(np.exp(y), event))
    higher, told = pareto > fits.loglik, np.asarray(fits.cautions) & jc.Caution.LOCAL_MAXIMUM > 0
    assert higher.any() and told[higher].all() and np.mean(told[pareto < fits.loglik - 0.01]) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("model", [jc.GEV(), jc.Burr()])
def test_a_fleet_with_hardly_any_failures_has_an_estimate_or_a_true_reason(model):
    samples = fleets(jc.Weibull(), 0.999, replicates=20)
    fits, weibull = quiet_fit(model, samples), jc.fit(jc.Weibull(), samples)
    assert all(fit.ok or "towards the Weibull" in fit.message for fit in map(fits.__getitem__, range(20)))
    assert model.name == "GEV" or np.all((fits.loglik > weibull.loglik)[fits.ok])
    k = int(np.argmax(fits.ok))
    one, start = samples[k], np.asarray(fits.theta[k])

    def minus_loglik(theta):
        a, b, c = theta[0], np.exp(theta[1]), theta[2]
        law = stats.genextreme(-c, a, b) if model.name == "GEV" else stats.burr12(1 / b, np.exp(c), 0, np.exp(a))
        rows = np.where(one.event, law.logpdf(one.time), law.logsf(one.time))
        return -one.count[one.count > 0] @ rows[one.count > 0]

    close(-optimize.minimize(minus_loglik, start, method="Nelder-Mead", tol=1e-10).fun, fits.loglik[k], 1e-9)


@pytest.mark.parametrize(
    ("model", "estimator"),
    [
        (jc.Normal(), jc.JamesType()),
        *(
            pytest.param(*pair, marks=pytest.mark.slow)
            for pair in [(jc.Normal(), jc.ReweightedMLE()), (jc.Normal(), jc.PowerDivergence()), (jc.GEV(), None)]
        ),
    ],
)
def test_a_far_origin_only_moves_the_location(model, estimator):
    origins = np.array([0, 1e8, 1e10])
    fits = jc.fit(model, jc.Sample(np.random.default_rng(0).normal(0, 0.5, 100) + origins[:, None]), estimator)
    close(fits.theta[:, 0] - origins, np.full(3, fits.theta[0, 0]), 0, 1e-4)
    close(fits.sigma, np.full(3, fits.sigma[0]), 1e-4)


@pytest.mark.slow
def test_values_on_a_known_threshold_are_ties_for_the_spacings():
    peaks = stats.genpareto(0.2, 10, 8).rvs(800, random_state=np.random.default_rng(0)).round()
    xi, _, scale = stats.genpareto.fit(peaks, floc=10)
    fit = jc.fit(jc.GeneralizedPareto(threshold=10), jc.Sample(peaks), jc.MaximumSpacing())
    close([fit.params["scale"], fit.params["xi"]], [scale, xi], 0.1, 0.05)
