import numpy as np
import pytest
from scipy import integrate, stats
from support import ROOT, censored_weibull, close, fleets, quiet_fit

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


@pytest.mark.slow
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
            large = jc.fit(model, dirty_samples(model, 1000, kind), jc.ReweightedMLE(starts=10))
            close(1000 * np.var(large.theta, 0), np.diag(theory.cov), 0.1)  # three Monte Carlo errors


@pytest.mark.slow
def test_small_samples_converge_and_cover():
    fits = quiet_fit(jc.Weibull(), dirty_samples(jc.Weibull(), 50, "clean"), jc.ReweightedMLE())
    assert np.mean(~fits.ok) < 0.005
    coverage = np.mean(np.abs(fits.theta - TRUTH) < 1.96 * fits.se, 0)
    assert np.all((coverage > 0.92) & (coverage < 0.965))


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
@pytest.mark.slow
def test_other_families_flag_the_outliers_and_stay_near_the_truth(model):
    law = model.at([1.0], 0.5 if model.free_sigma else None)
    time = np.append(law.quantile((np.arange(460) + 0.5) / 460), np.full(50, 1e5))
    fit = jc.fit(model, jc.Sample(time), jc.ReweightedMLE())
    assert not fit.kept[460:].any() and fit.kept[:460].sum() >= 454
    close(fit.theta, law.theta, atol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("censored", [0.3, 0.7, 0.9, 0.996])
@pytest.mark.parametrize("model", [jc.Weibull(), jc.LogNormal()], ids=repr)
def test_fleets_clean_and_with_early_or_late_outliers(model, censored):
    for outliers in (1, 0.01, 100):
        samples = fleets(model, censored, outliers)
        fits = jc.fit(model, samples, jc.ReweightedMLE())
        error = np.asarray(fits.theta[:, 1]) - np.log(0.5)
        coverage = np.mean(np.abs(error) < 1.96 * fits.se[:, 1])
        assert abs(error.mean()) < (0.04 if outliers == 1 else 0.05)
        assert (0.92 if outliers == 1 else 0.91) <= coverage <= 0.97
        if outliers == 1:
            assert error.std() <= 1.25 * np.std(jc.fit(model, samples).theta[:, 1]) and not fits.notes
            assert np.sum(fits.kept * samples.event) >= 0.975 * np.sum(samples.n_failed)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "estimator"),
    [
        *((jc.Weibull(), e) for e in (jc.JamesType(), jc.JamesType(5), jc.Huber(), jc.Tukey(), jc.Hampel())),
        (jc.Weibull(), jc.TrimmedLikelihood(starts=20)),
        *((jc.Weibull(sigma=0.5), e) for e in (jc.Tukey(), jc.MostRobust(), jc.SignEstimator())),
        (jc.LogNormal(), jc.JamesType(3)),
    ],
    ids=repr,
)
def test_on_clean_fleets_the_others_are_near_the_mle_or_fail_or_say_why_not(model, estimator):
    for censored in (0.3, 0.7, 0.9, 0.996):
        samples = fleets(model, censored, replicates=100)
        fits, mle = quiet_fit(model, samples, estimator), jc.fit(model, samples)
        far = np.abs((fits.theta - mle.theta) / mle.se).max(1) > 3
        assert all(fits[k].notes for k in np.flatnonzero(far & fits.ok))


def test_a_clean_fleet_is_left_alone_and_a_wild_age_is_told_of():
    sample = jc.read(ROOT / "tests" / "files" / "clean_fleet.csv").sample
    fit = jc.fit(jc.Weibull(), sample, jc.ReweightedMLE())
    close(fit.params["shape"], 3.06211772, 0.1)
    assert np.array_equal(fit.kept, sample.count) and not fit.notes

    def with_first_at(time):
        return jc.fit(
            jc.Weibull(), jc.Sample(np.append(time, sample.time[1:]), sample.event, sample.count), jc.ReweightedMLE()
        )

    rest = jc.fit(jc.Weibull(), sample.take(np.arange(1, sample.rows)), jc.ReweightedMLE())
    for time in (2500, 1e6):  # the first is plausible under the law
        wild = with_first_at(time)
        assert wild.kept[0] == 0 and "far beyond all other ages" in repr(wild)
        close(wild.sigma, rest.sigma, 0.02)


def test_it_solves_the_equations_of_the_truncated_law():
    sample = censored_weibull(4, 31)
    fit = jc.fit(jc.Weibull(), sample, jc.ReweightedMLE())
    law, r = stats.gumbel_l, (np.log(sample.time) - float(fit.coef[0])) / float(fit.sigma)
    low, high = law.ppf(law.cdf(-4.7404673) * sample.event.mean()), 1.8935221

    def integral(function, start):
        return integrate.quad(lambda z: function(z) * law.pdf(z), np.clip(start, low, high), high)[0]

    for score in (np.expm1, lambda z: z * np.expm1(z) - 1):
        mean = integral(score, low) / integral(np.ones_like, low)
        censored = [(integral(score, c) - mean * integral(np.ones_like, c)) / law.sf(c) for c in r[~sample.event]]
        close(np.sum(score(r[sample.event & (r > low) & (r < high)]) - mean) + sum(censored), 0, atol=1e-6)


@pytest.mark.slow
def test_stress_levels_that_differ_much_in_their_share_of_failures():
    """A fleet in which 0.4% have failed, beside a laboratory test of older units at a high stress."""
    rng, model = np.random.default_rng(0), jc.Weibull()
    fleet = fleets(model, 0.996, replicates=100)
    for size in (8, 300):
        time = np.hstack([fleet.time, 0.6 * rng.weibull(2, (100, size))])
        count = np.hstack([fleet.count, np.ones((100, size))])
        samples = jc.Sample(time, np.append(fleet.event, np.ones(size)), count, np.arange(120 + size) >= 120)
        fits = quiet_fit(model, samples, jc.ReweightedMLE())
        kept, told = np.asarray(fits.kept), np.asarray((fits.cautions > 0) | ~fits.ok)
        assert told.mean() < 0.06 and np.all(told | (kept[:, 120:].mean(1) >= 0.5))
        assert kept[~told, :100].sum() > 0.975 * fleet.n_failed[~told].sum()


@pytest.mark.slow
def test_it_is_consistent_for_fleets_with_staggered_ages():
    model = jc.Weibull()
    ages = jc.RandomCensoring(jc.LogNormal().at([-3.5], 0.8))
    population = jc.Population(model.at([0.0, -1.0], 0.5), [0, 1], [0.9, 0.1], ages)
    theory = jc.asymptotics(model, jc.ReweightedMLE(), population)
    close(theory.law.theta, population.law.theta, 0, 1e-9)


@pytest.mark.slow
def test_a_clean_fleet_with_a_small_old_cohort_is_fitted():
    ages, life = np.where(np.arange(1000) < 15, 6.0, 1.0), 4 * np.random.default_rng(2).weibull(3, (60, 1000))
    fits = jc.fit(jc.Weibull(), jc.Sample(np.minimum(life, ages), life < ages), jc.ReweightedMLE())
    close(np.mean(fits.theta, 0), np.log([4, 1 / 3]), 0, 0.1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["late", "early", "far leverage", "near leverage"])
def test_a_large_regression_withstands_a_fifth_of_outliers_and_fits_a_level_of_ten_rows(kind):
    rng, n = np.random.default_rng(1), 20_000
    level = np.append(np.full(10, 7), rng.integers(7, size=n - 10))
    x = np.column_stack([rng.normal(size=n), np.eye(8)[level, 1:]])
    coef, wild = np.array([0.3, *rng.normal(size=6), -4]), np.arange(n) % 5 == 0
    life, limit = np.exp(x @ coef) * rng.weibull(2, n), np.exp(x @ coef) * rng.uniform(0.5, 3, n)
    time, event = np.minimum(life, limit), (life < limit) | wild
    if "leverage" in kind:
        x[wild, 0], time[wild] = 8 if "far" in kind else 2.8, np.exp(rng.normal(-12, 0.3, wild.sum()))
    else:
        time[wild] = life[wild] * (100 if kind == "late" else 1e-3)
    fit = jc.fit(jc.Weibull(), jc.Sample(time, event, x=x), jc.ReweightedMLE())
    assert np.all(np.abs(fit.theta - np.array([0, *coef, np.log(0.5)])) < 4 * fit.se) and fit.se[-2] < 0.3
    assert np.array_equal(fit.kept[:10] == 0, wild[:10])


@pytest.mark.slow
@pytest.mark.parametrize("seed", [7, 8, 11])
def test_a_large_regression_under_heavy_censoring_keeps_a_clean_level_of_six_rows(seed):
    rng, n = np.random.default_rng(seed), 20_000
    x, rare = rng.normal(size=n), np.arange(n) < 6
    life, limit = np.exp(0.4 * x + 2 * rare) * rng.weibull(2, n), np.where(rare, np.inf, 0.5)
    sample = jc.Sample(np.minimum(life, limit), life < limit, x=np.column_stack([x, rare]))
    fit = jc.fit(jc.Weibull(), sample, jc.ReweightedMLE())
    assert abs(fit.coef[2] - 2) < 3 * 0.5 / np.sqrt(6)


@pytest.mark.slow
def test_leverage_points_that_pull_the_fit_raise_a_caution():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(50, 400, 1))
    time, wild = np.exp(0.4 * x[..., 0]) * rng.weibull(2, (50, 400)), (np.arange(400) < 60)[:, None]
    for shift in (0, 6, 20):
        fits = jc.fit(jc.Weibull(), jc.Sample(time, x=x + shift * wild), jc.ReweightedMLE())
        is_told = (fits.cautions & jc.Caution.PULLED_BY_LEVERAGE) > 0
        assert np.array_equal(is_told, fits.coef[:, 1] < 0.2)
        assert shift == 6 or not is_told.any()


@pytest.mark.parametrize("time", [[1, 2], [1, 3], [1, 1, 2, 2]])
def test_two_distinct_times_give_a_status_and_not_a_singular_covariance(time):
    with pytest.warns(jc.FitWarning):
        assert jc.fit(jc.Weibull(), jc.Sample(time), jc.ReweightedMLE()).status == jc.Status.TOO_FEW_FAILURES
