import numpy as np
import pytest
from support import censored_weibull, close, quiet_fit

import jaxcens as jc

TRUTH = np.array([1, 0.5, np.log(0.5)])


def dirty_samples(model, n, kind, replicates=2000):
    """Regression with 30% random censoring, in which a tenth of the units are wild failures."""
    rng = np.random.default_rng(n)
    x = rng.normal(size=(replicates, n))
    error, other = 0.5 * np.asarray(model.error.quantile(rng.random((2, replicates, n))))
    other = other + np.quantile(error - other, 0.7)
    y, event = 1 + 0.5 * x + np.minimum(error, other), error <= other
    wild = (np.arange(n) < n // 10) & (kind != "clean")
    shift = {"clean": 0, "low": -5, "high": 5, "leverage": -2}[kind]
    y = np.where(wild, 1 + 0.5 * x + error + shift, y)
    x = np.where(wild & (kind == "leverage"), 6 + 0.2 * x, x)
    return jc.Sample(np.exp(y), event | wild, x=x[..., None])


@pytest.mark.parametrize("model", [jc.Weibull(), jc.LogNormal()], ids=repr)
def test_bias_coverage_and_convergence_with_outliers(model):
    for kind in ("clean", "low", "high", "leverage"):
        fits = quiet_fit(model, dirty_samples(model, 200, kind), jc.ReweightedMLE())
        assert np.mean(~fits.ok) < 0.005
        error, se = np.asarray(fits.theta - TRUTH)[fits.ok, :2], fits.se[fits.ok, :2]
        close(error.mean(0), 0, atol=0.02)
        close(np.mean(np.abs(error) < 1.96 * se, 0), 0.945, 0, 0.025)
        if kind == "high":
            assert np.nanmean(np.asarray(fits.kept)[:, :20]) < 0.001
        if kind == "clean":
            x = np.polynomial.hermite_e.hermegauss(5)
            delay = {"Weibull": 0.5 * np.log(7 / 3), "LogNormal": 0.3708}[model.name]
            censoring = jc.RandomCensoring(model.at([1 + delay, 0.5], 0.5))
            population = jc.Population(model.at([1, 0.5], 0.5), *x, censoring)
            theory = jc.asymptotics(model, jc.ReweightedMLE(), population)
            close(theory.law.theta, TRUTH, 1e-9)
            close(200 * np.nanvar(fits.theta, 0), np.diag(theory.cov), 0.15)


def test_small_samples_converge_and_cover():
    fits = quiet_fit(jc.Weibull(), dirty_samples(jc.Weibull(), 50, "clean"), jc.ReweightedMLE())
    assert np.mean(~fits.ok) < 0.005
    assert np.all(np.mean(np.abs(fits.theta - TRUTH) < 1.96 * fits.se, 0) > 0.92)


def test_the_time_unit_changes_nothing_but_the_intercept():
    sample = censored_weibull(0, 30, 1)
    one, other = (
        jc.fit(jc.Weibull(), jc.Sample(sample.time * c, sample.event, x=sample.x), jc.ReweightedMLE())
        for c in (1, 1e-6)
    )
    close(other.theta - one.theta, [np.log(1e-6), 0, 0], 0, 1e-10)
    close(other.cov, one.cov, 1e-8)
    np.testing.assert_array_equal(one.kept, other.kept)


@pytest.mark.parametrize("model", [jc.Exponential(), jc.Frechet(), jc.LogLogistic()], ids=repr)
def test_other_families_flag_the_outliers_and_stay_near_the_truth(model):
    law = model.at([1.0], 0.5 if model.free_sigma else None)
    time = np.append(law.quantile((np.arange(460) + 0.5) / 460), np.full(50, 1e5))
    fit = jc.fit(model, jc.Sample(time), jc.ReweightedMLE())
    assert not fit.kept[460:].any() and fit.kept[:460].sum() >= 454
    close(fit.theta, law.theta, atol=0.03)
