"""PowerDivergence against a simulation that was made without jaxcens. The samples are drawn with NumPy."""

import numpy as np
import pytest
from scipy import stats
from support import close, fleets, quiet_fit, reference

import jaxcens as jc

pytestmark = pytest.mark.slow
REFERENCE = reference("further_estimators")
ESTIMATORS = {"mle": jc.MLE(), "dpd": jc.PowerDivergence(), "normalised": jc.PowerDivergence(variant="normalised")}
TRUTHS = {
    "weibull": (jc.Weibull(), stats.weibull_min(2), [0, np.log(0.5)]),
    "gamma": (jc.Gamma(), stats.gamma(3), [0, np.log(3)]),
}


def draw(law, censored, plan, outliers, replicates):
    rng, bad = np.random.default_rng(0), np.arange(100) < 10
    if plan == "progressive":
        failures = round(100 * (1 - censored))
        removals = np.diff(np.round(np.linspace(0, 100 - failures, failures + 1))).astype(int)
        at_risk = np.cumsum(1 + removals[::-1])[::-1]
        time = law.isf(np.exp(-np.cumsum(rng.exponential(size=(replicates, failures)) / at_risk, 1)))
        time = np.hstack([time, np.repeat(time, removals, 1)])
        return jc.Sample(time, np.broadcast_to(np.arange(100) < failures, time.shape))
    life = law.rvs((replicates, 100), random_state=rng) / np.where(bad & (outliers == "early"), 100, 1)
    end = law.isf(censored)
    return jc.Sample(np.minimum(life, end) * np.where(bad & (outliers == "late"), 100, 1), life < end)


def measured(model, sample, estimator, truth):
    fits = quiet_fit(model, sample, ESTIMATORS[estimator])
    errors = np.asarray(fits.theta) - truth
    return errors[fits.ok], np.mean(np.abs(errors) < 1.96 * np.asarray(fits.se), 0), 1 - np.mean(fits.ok)


def agrees(errors, coverage, failed, case, theirs):
    """Within four standard errors of the difference between the two simulations."""
    scale, sd = np.sqrt(1 / len(errors) + 1 / theirs), np.array(case.get("sd", errors.std(0)))
    expected = np.array(case["coverage"])
    assert np.all(np.abs(errors.mean(0) - case["bias"]) < 4 * scale * sd + 5e-4), (errors.mean(0), case)
    assert np.all(np.abs(coverage - expected) < 4 * scale * np.sqrt(expected * (1 - expected)) + 4e-3), (coverage, case)
    spread = sd * np.sqrt(stats.kurtosis(errors, fisher=False) - 1) / 2
    assert np.all(np.abs(errors.std(0) - sd) < 4 * scale * spread + 5e-4), (errors.std(0), case)
    assert failed < 0.006


@pytest.mark.parametrize("family", TRUTHS)
@pytest.mark.parametrize("estimator", ["dpd", "normalised"])
def test_the_reference_simulation(family, estimator):
    model, law, truth = TRUTHS[family]
    for case in REFERENCE["simulation"]:
        if (case["family"], case["estimator"]) == (family, estimator):
            sample = draw(law, case["censored"], case["plan"], case["outliers"], 500)
            agrees(*measured(model, sample, estimator, truth), case, 1000)


def draw_mixed(outliers, replicates):
    rng, unit = np.random.default_rng(1), np.arange(100)
    x = rng.uniform(-1, 1, (replicates, 100))
    entry, scale = np.where(unit % 2, rng.uniform(0, 0.8, x.shape), 0), np.exp(-0.5 * x)
    life = scale * np.sqrt((entry / scale) ** 2 + rng.exponential(size=x.shape))
    early, late = (outliers & (unit % 20 == first) for first in (0, 10))
    life = np.where(early, life / 100, life)
    inspected, passed = (unit // 2 % 2 == 1) & ~early & ~late, np.floor((life - entry) / 0.25)
    lower = np.where(inspected, entry + 0.25 * np.minimum(passed, 4), np.minimum(life, entry + 1.2))
    upper = np.where(np.where(inspected, passed < 4, life < entry + 1.2), lower + 0.25 * inspected, np.inf)
    factor = np.where(late, 100, 1)
    return jc.Sample.interval(lower * factor, upper * factor, x=x, entry=entry, names=["x"])


@pytest.mark.parametrize("estimator", ["dpd", "normalised"])
def test_the_regression_with_inspection_and_truncation(estimator):
    for case in REFERENCE["simulation_mixed"]:
        if case["estimator"] == estimator:
            found = measured(jc.Weibull(), draw_mixed(case["outliers"], 500), estimator, [0, -0.5, np.log(0.5)])
            agrees(*found, case, 500)


@pytest.mark.parametrize("model", [jc.Weibull(), jc.LogNormal()], ids=lambda model: model.name)
def test_it_stays_near_the_mle_on_clean_fleets(model):
    for censored in (0.9, 0.99):
        sample = fleets(model, censored, replicates=500)
        mle, fits = jc.fit(model, sample), quiet_fit(model, sample, jc.PowerDivergence())
        errors = np.asarray(fits.theta)[fits.ok] - [0, np.log(0.5)]
        assert np.mean(fits.ok) > 0.99 and abs(errors[:, 1].mean()) < 0.03
        assert np.all(errors.std(0) < 1.4 * np.std(mle.theta, 0))
        assert np.all(np.mean(np.abs(errors) < 1.96 * np.asarray(fits.se)[fits.ok], 0) > 0.91)


def test_it_agrees_with_its_own_asymptotics():
    model, law, _ = TRUTHS["weibull"]
    life = law.rvs((1000, 1000), random_state=0) / np.where(np.arange(1000) < 100, 100, 1)
    fits = jc.fit(model, jc.Sample(np.minimum(life, 1), life < 1), jc.PowerDivergence())
    outliers = jc.Outliers(model.at([-np.log(100)], 0.5), 100)
    truth = jc.Population(model.at([0.0], 0.5), censoring=jc.TypeI(1), contamination=outliers)
    theory = jc.asymptotics(model, jc.PowerDivergence(), truth, n=1000)
    close(np.mean(fits.theta, 0), theory.law.theta, 0, 0.006)
    close(np.std(fits.theta, 0), np.sqrt(np.diag(theory.cov) / 1000), 0.07)
