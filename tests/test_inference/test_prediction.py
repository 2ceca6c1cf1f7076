"""Forecasts, prediction intervals, and estimates from few failures."""

import numpy as np
import pytest
from scipy import stats
from support import close, quiet_fit, reference

import jaxcens as jc
from jaxcens.inference.prediction import pooling
from jaxcens.inference.prediction.cohorts import as_cohorts
from jaxcens.inference.prediction.counts import mean_cdf, spectrum

CASES = reference("planning")
TIME, REMOVALS = CASES["prediction"]["sample"].values()
FLUID = jc.Sample.progressive(TIME, REMOVALS)


def within_errors(found, pairs, replicates_ratio):
    """Four standard errors of the difference; the reference has so many times as many replicates."""
    value, error = np.transpose(pairs)
    assert np.all(np.abs(found - value) < 4 * error * np.sqrt(1 + replicates_ratio))


def three(found):
    return np.array([found.lower, found.estimate, found.upper])


@pytest.mark.parametrize("case", CASES["weibayes"])
def test_weibayes(case):
    failed = case["failures"]
    sample = jc.Sample([*case["time"], 500], [0] * 8 + [1], [case["count"][0] - failed, *case["count"][1:], failed])
    close(jc.weibayes(sample, case["shape"], case["confidence"]).scale_lower, case["scale_lower"], 1e-9)


def test_the_exponential_needs_no_simulation():
    model = jc.Exponential()
    close(three(jc.prediction_interval(model, FLUID, level=0.9)), CASES["prediction"]["new_unit"]["exponential"], 1e-8)
    running, plan = jc.Sample.progressive(TIME[:5], [0, 0, 3, 0, 11]), jc.Progressive(REMOVALS)
    for case in CASES["prediction"]["later_failure"]:
        found = jc.prediction_interval(model, running, case["failure_number"], 0.9, censoring=plan)
        close(three(found), case["exponential"], 1e-8)
    expected = CASES["median_unbiased"]["exponential"]["mean"]
    close(jc.median_unbiased(model, FLUID, of=jc.MeanLife()).estimate, [expected], 1e-8)
    with pytest.raises(ValueError, match="already has 5 failures"):
        jc.prediction_interval(model, running, 5)
    with pytest.raises(ValueError, match="no failure 17"):
        jc.prediction_interval(model, running, 17)


@pytest.mark.slow
def test_the_weibulls_pivots():
    model, many = jc.Weibull(), {"replicates": 200_000}
    within_errors(
        three(jc.prediction_interval(model, FLUID, None, 0.9, **many)), CASES["prediction"]["new_unit"]["weibull"], 1
    )
    running = jc.Sample.progressive(TIME[:5], [0, 0, 3, 0, 11])
    found = jc.prediction_interval(model, running, 8, 0.9, censoring=jc.Progressive(REMOVALS), **many)
    within_errors(three(found), CASES["prediction"]["later_failure"][1]["weibull"], 1)
    expected = CASES["median_unbiased"]["weibull"]
    within_errors(jc.median_unbiased(model, FLUID, **many).estimate, [expected["location"], expected["sigma"]], 1)
    within_errors(jc.median_unbiased(model, FLUID, of=jc.Quantile(0.1), **many).estimate, [expected["b10"]], 1)


@pytest.mark.slow
def test_a_forecast_for_cohorts():
    (case,) = CASES["future_failures"]
    sample = jc.Sample(case["failure_times"] + case["ages"], [1] * 8 + [0] * 4, [1] * 8 + case["survivors"])
    found = jc.forecast(jc.Weibull(), sample, case["horizon"])
    close(found.expected, case["expected"], 1e-8)
    close(found.plug_in_cdf[:20], case["plug_in"]["cdf"], 1e-7)
    assert found.plug_in == (case["plug_in"]["lower95"], case["plug_in"]["upper95"])
    within_errors(found.cdf[:20], list(zip(case["bootstrap"]["cdf"], case["bootstrap"]["cdf_se"])), 1)
    new = jc.forecast(jc.Weibull(), sample, 500, in_service=jc.Sample([0], [0], [1000]))
    close(new.expected, 1000 * -np.expm1(-((500 / np.exp(case["theta"][0])) ** np.exp(-case["theta"][1]))), 1e-7)


@pytest.mark.parametrize(
    ("units", "chances"), [([3, 2], [0.5, 1.0]), ([40_000, 900], [0.02, 0.6]), ([10**6, 5], [1e-6, 0])]
)
def test_the_sum_of_binomials_is_their_convolution(units, chances):
    found = mean_cdf(sum(units), *(np.asarray(a)[None] for a in spectrum(np.array(units, float), np.array(chances))))
    expected = np.cumsum(np.convolve(*(stats.binom.pmf(np.arange(2000), n, p) for n, p in zip(units, chances))))
    close(found, expected[: len(found)], 0, 1e-10)


@pytest.mark.slow
def test_cohorts_fail_as_binomials_do():
    import jax

    law = jc.Weibull().at([0.0], 0.5)
    fleet = as_cohorts(law, jc.Sample([0.05, 0.1, 1.5], [1, 0, 0], [1, 999, 10], entry=[0, 0, 1]))
    drawn = jax.vmap(fleet.draw)(jax.random.key_data(jax.random.split(jax.random.key(0), 20_000))).map(np.asarray)
    assert np.all(drawn.n == 1010)
    old = (drawn.count * (drawn.event & (drawn.entry == 1))).sum(1)
    chance = -np.expm1(1 - 1.5**2)
    close([old.mean(), old.var()], [10 * chance, 10 * chance * (1 - chance)], 0.03)
    young = drawn.time[drawn.event & (drawn.entry == 0) & (drawn.count > 0)]
    assert stats.kstest(np.expm1(-(young**2)) / np.expm1(-0.01), "uniform").pvalue > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["inspection", "one-shot"])
def test_interval_data_have_a_bootstrap_and_a_test_of_fit(name):
    times, model = [0.3, 0.6, 1.0, 1.5], jc.Exponential()
    plan = jc.Inspections(times, [0.2, 0.2, 0]) if name == "inspection" else jc.OneShot(times, [0.25] * 4)
    samples = jc.simulate(0, jc.Population(model.at([0.0]), censoring=plan), 400, 60)
    for censoring in (plan, name):
        drawn = jc.bootstrap(model, samples[0], censoring=censoring)
        close(np.std(np.asarray(drawn.fits.coef)), quiet_fit(model, samples[0]).se[0], 0.07)
    chances = [jc.goodness_of_fit(model, samples[k], replicates=99, key=k, censoring=plan).p_value for k in range(60)]
    assert stats.kstest(chances, "uniform").pvalue > 0.01
    worn = jc.simulate(0, jc.Population(jc.Weibull().at([0.0], 0.5), censoring=plan), 400)
    assert jc.goodness_of_fit(model, worn, replicates=99, censoring=name).p_value == 0.01
    with pytest.raises(ValueError, match="the plan sees each failure"):
        jc.bootstrap(model, worn, censoring=jc.TypeI(1.5))


@pytest.mark.slow
def test_the_pivotal_forecast_is_exact_for_an_exponential_test_stopped_at_a_failure():
    """The rate has a gamma law given the running time, so the count is a mixture of binomials."""
    sample = jc.Sample.progressive([1, 2, 3, 4], [0, 0, 0, 96])
    found = jc.forecast(jc.Exponential(), sample, 40, replicates=100_000, method="pivotal")
    rates = stats.gamma.ppf((np.arange(4000) + 0.5) / 4000, 4) / (10 + 96 * 4)
    exact = stats.binom.cdf(np.arange(60)[:, None], 96, -np.expm1(-40 * rates)).mean(1)
    close(found.cdf[:60], exact, 0, 0.005)
    assert jc.forecast(jc.Exponential(), sample, 40).method == "pivotal"
    with pytest.raises(ValueError, match="location-scale"):
        jc.forecast(jc.Gamma(), sample, 40, method="pivotal")


@pytest.mark.slow
def test_pooling_a_large_fleet_changes_no_forecast_beyond_monte_carlo_error(monkeypatch):
    rng = np.random.default_rng(0)
    life, age = 4000 * rng.weibull(2, 4000), rng.uniform(10, 1600, 4000)
    fit = jc.fit(jc.Weibull(), jc.Sample(np.minimum(life, age), life < age))
    assert as_cohorts(fit.law, fit.sample).cohorts.rows < 1000
    pooled = fit.forecast(1000, replicates=4000)
    law, alive = stats.weibull_min(fit.params["shape"], scale=fit.params["scale"]), age[life > age]
    close(pooled.expected, np.sum(1 - law.sf(alive + 1000) / law.sf(alive)), 1e-11)
    monkeypatch.setattr(pooling, "_FEW_ROWS", np.inf)
    whole = fit.forecast(1000, replicates=4000)
    shared = min(len(pooled.cdf), len(whole.cdf))
    assert pooled.plug_in == whole.plug_in and np.abs(pooled.cdf[:shared] - whole.cdf[:shared]).max() < 0.03
