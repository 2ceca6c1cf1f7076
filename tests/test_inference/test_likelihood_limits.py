"""Profile limits and r*, against SciPy, closed forms and a separate implementation in NumPy."""

import hypothesis
import jax
import numpy as np
import pytest
from hypothesis import strategies
from scipy import integrate, optimize, stats
from support import close, quiet_fit, reference, slow_but

import jaxcens as jc

WEIBULL, B10, Z10 = jc.Weibull(), jc.Quantile(0.1), np.log(-np.log(0.9))
LAW, FLUID = WEIBULL.of(scale=100, shape=2), jc.dataset("insulating-fluid")
CASE = reference("inference")["two_groups"]
GROUPS = jc.Sample(CASE["time"], CASE["event"], x=CASE["x"], names=CASE["names"])
LIVES = 100 * np.random.default_rng(3).weibull(2, 20)
BY_CLOCK = jc.Sample(np.minimum(LIVES, 70), LIVES < 70)


@pytest.mark.parametrize("case", slow_but(CASE["profile"]), ids=lambda case: case["of"])
def test_profile_limits_of_further_quantities_are_scipys(case):
    found = jc.fit(eval(CASE["model"]), GROUPS).interval(eval(case["of"]), "profile")
    close([*found.estimate, *found.bounds[0]], [case["estimate"], case["lower"], case["upper"]], 1e-6)


def test_the_likelihood_ratio_test_of_a_ratio_is_scipys():
    case = CASE["likelihood_test"]
    test = jc.fit(eval(CASE["model"]), GROUPS).test(eval(case["of"]), method="profile")
    close([test.statistic, test.p_value, test.df], [case["statistic"], case["p_value"], 1], 1e-6)


def test_rstar_is_within_a_per_cent_of_the_exact_limits_for_five_failures():
    sample = jc.Sample([1, 2, 3, 5, 8, 8], [1, 1, 1, 1, 1, 0], [1, 1, 1, 1, 1, 15])
    found = jc.fit(jc.Exponential(), sample).interval("scale")
    close(found.bounds[0], 2 * 139 / stats.chi2(10).ppf([0.975, 0.025]), 1e-3)
    assert "r*" in found.method and [note.kind for note in found.notes] == ["assumed_plan"]


def skovgaard(sample, b10, draw):
    """r* with log B10 as a coordinate, and with covariances from the samples that `draw` makes at the estimate."""

    def terms(theta, y, event, count):
        z = (y - theta[0]) / np.exp(theta[1]) + Z10
        parts = event * (z - theta[1]) - np.exp(z), (np.exp(z) - event) / np.exp(theta[1])
        return np.stack([*parts, (np.exp(z) - event) * (z - Z10) - event], -1).swapaxes(-1, -2) @ count

    def own(theta):
        return terms(theta, np.log(sample.time), sample.event, sample.count)

    def information(theta):
        return -np.array([own(theta + h)[1:] - own(theta - h)[1:] for h in 1e-6 * np.eye(2)]) / 2e-6

    hat = optimize.root(lambda theta: own(theta)[1:], optimize.fmin(lambda t: -own(t)[0], [1, 0], disp=False)).x
    tilde = np.array([np.log(b10), optimize.brentq(lambda s: own([np.log(b10), s])[2], -3, 3, xtol=1e-14)])
    drawn = draw(lambda hazard: hat[0] + np.exp(hat[1]) * (np.log(hazard) - Z10))
    at_hat, at_tilde = terms(hat, *drawn), terms(tilde, *drawn)
    cov = np.cov(np.column_stack([at_hat[:, 1:], at_tilde[:, 1:], at_hat[:, 0] - at_tilde[:, 0]]).T)[:2]
    r = np.sign(hat[0] - tilde[0]) * np.sqrt(2 * (own(hat)[0] - own(tilde)[0]))
    u = np.linalg.solve(cov[:, 2:4], cov[:, 4])[0] * np.linalg.det(cov[:, 2:4]) / np.linalg.det(cov[:, :2])
    return r + np.log(u * np.sqrt(np.linalg.det(information(hat)) / information(tilde)[1, 1]) / r) / r


def stopped_at_70(log_time):
    y = log_time(np.random.default_rng(0).exponential(size=(200_000, 20)))
    return np.minimum(y, np.log(70)), y < np.log(70), np.ones(20)


def like_the_fluid(log_time):
    at_risk = np.cumsum(np.add(FLUID.removals, 1)[::-1])[::-1]
    y = log_time(np.cumsum(np.random.default_rng(0).exponential(size=(200_000, 8)) / at_risk, 1))
    return np.hstack([y, y]), FLUID.event, FLUID.count


@pytest.mark.parametrize(("sample", "draw"), [(BY_CLOCK, stopped_at_70), (FLUID, like_the_fluid)])
def test_rstar_is_skovgaards_under_the_samples_own_plan(sample, draw):
    limits = jc.fit(WEIBULL, sample).interval(B10, "rstar").bounds[0]
    close([skovgaard(sample, limit, draw) for limit in limits], stats.norm.ppf([0.975, 0.025]), 0, 0.012)


@pytest.mark.slow
def test_rstar_by_simulation_agrees_with_quadrature():
    fit = jc.fit(WEIBULL, BY_CLOCK)
    simulated = fit.interval(B10, "rstar", censoring=jc.Hybrid(70, 20), replicates=50_000)
    close(simulated.bounds, fit.interval(B10, "rstar").bounds, 0.02)
    assert simulated.replicates == 50_000


def test_rstar_runs_smoothly_through_the_estimate_and_its_test_is_the_dual_of_its_interval():
    fit = jc.fit(WEIBULL, BY_CLOCK)
    steps = np.array([-0.03, -0.004, 0, 1e-9, 0.004, 0.03])
    roots = [fit.test(B10, float(fit.law.quantile(0.1)) * np.exp(step), "rstar").z for step in steps]
    close(roots, np.polyval(np.polyfit(steps, roots, 2), steps), 0, 1e-4)
    for level in (0.99, stats.norm.cdf(abs(roots[2])), 0.52):
        for side in ("lower", "upper"):
            bound = getattr(fit.interval(B10, "rstar", level, side), side)
            close(fit.test(B10, bound, "rstar", side).p_value, 1 - level, 1e-3)


@hypothesis.given(strategies.permutations(range(20)), strategies.floats(-20, 20), strategies.booleans())
def test_rstar_ignores_the_unit_of_time_the_order_of_the_rows_and_how_ties_are_listed(order, log_unit, at_failures):
    time = np.ceil(np.minimum(LIVES, np.sort(LIVES)[11]) / 10) if at_failures else np.ceil(LIVES / 10)
    event = np.sort(LIVES)[11] >= LIVES if at_failures else np.arange(20) % 3 > 0
    distinct, count = np.unique(np.column_stack([time, event]), axis=0, return_counts=True)
    listed = jc.interval(WEIBULL, jc.Sample(time[order] * np.exp(log_unit), event[order]), None, "rstar", of=B10)
    counted = jc.interval(WEIBULL, jc.Sample(*distinct.T, count), None, "rstar", of=B10)
    close(listed.bounds / np.exp(log_unit), counted.bounds, 1e-6)


@pytest.mark.parametrize("method", slow_but(["rstar", "profile", "wald"]))
def test_limits_are_the_same_in_a_batch_and_inside_jit(method):
    life = 100 * np.random.default_rng(1).weibull(2, (2, 2, 20))
    life[0, 1] = 200  # no failure, and so no estimate
    stop = np.array([[70, 70], [np.inf, np.sort(life[1, 1])[5]]])[..., None]
    batch = jc.Sample(np.minimum(life, stop), life <= stop)
    found = quiet_fit(WEIBULL, batch).interval(B10, method)
    assert np.isnan(found.bounds[0, 1]).all()
    for index in ((0, 0), (1, 0), (1, 1)):
        close(found.bounds[index], jc.fit(WEIBULL, batch[index]).interval(B10, method).bounds, 1e-7)
    traced = jax.jit(lambda sample: jc.fit(WEIBULL, sample).interval(B10, method))(batch[1, 1])
    close(traced.bounds, found.bounds[1, 1], 1e-7)


@pytest.mark.slow
def test_a_threshold_has_limits_that_are_right_or_are_the_edge_of_the_range():
    time = 5 + 10 * np.random.default_rng(2).weibull(2.5, (40, 30))
    fits = quiet_fit(jc.Weibull3(), jc.Sample(time))
    found, ok = fits.interval(None), np.asarray(fits.ok)
    assert found.method == "profile likelihood" and "open_limit" in [note.kind for note in found.notes]
    assert np.all((found.lower < found.estimate)[ok] & (found.estimate < found.upper)[ok])

    def deviance(k, threshold):
        gaps = time[k] - threshold
        logs = np.log(gaps / gaps.max())

        def score(shape):
            return 1 / shape + logs.mean() - np.average(logs, weights=np.exp(shape * logs))

        shape = optimize.brentq(score, 0.1, 1e9)
        scale = gaps.max() * np.mean(np.exp(shape * logs)) ** (1 / shape)
        return 2 * (fits.loglik[k] - stats.weibull_min.logpdf(gaps, shape, scale=scale).sum())

    critical = stats.chi2(1).ppf(0.95)
    for k in np.flatnonzero(ok):
        (lower, upper), first = found.bounds[k, 2], time[k].min()
        if lower > -np.inf:
            close(deviance(k, lower), critical, 1e-5)
        else:
            assert deviance(k, -1e5) < critical
        if upper < first:
            close(deviance(k, upper), critical, 1e-5)
        else:
            assert (
                max(deviance(k, first - gap) for gap in np.geomspace(1e-9, first - found.estimate[k, 2], 60)) < critical
            )


@pytest.mark.slow
def test_a_fraction_on_its_bound_has_a_profile():
    fit = jc.fit(jc.LimitedFailure(WEIBULL), jc.Sample(LIVES))
    found = fit.interval("fraction")
    close(found.bounds[0], [np.exp(-stats.chi2(1).ppf(0.95) / 40), 1], 1e-5)  # all 20 failed, with chance fraction^20
    assert found.method == "profile likelihood"
    close(fit.test("fraction", 0.9).statistic, -40 * np.log(0.9), 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plan", "n"), [(jc.TypeI(100 * np.sqrt(-np.log(0.6))), 20), (None, 10), (jc.TypeII(5), 20)], ids=["I", "all", "II"]
)
def test_rstar_misses_as_often_as_it_should_on_each_side(plan, n):
    study = jc.Study(WEIBULL, jc.Population(LAW, censoring=plan), n, [jc.MLE()], of={"B10": B10}, intervals=["rstar"])
    (row,) = jc.run_study(study).rows
    assert 0.018 < row["too_high"] < 0.032 and 0.018 < row["too_low"] < 0.032 and not row["interval_failure_rate"]


@pytest.mark.parametrize(
    ("model", "sample", "options", "message"),
    [
        (WEIBULL, FLUID, {"estimator": jc.BLUE()}, "belongs to the MLE"),
        (WEIBULL, jc.Sample.interval([0, 1, 2], [1, 2, np.inf], [3, 4, 5]), {}, 'inspection times.*method="profile"'),
        (WEIBULL, BY_CLOCK, {"censoring": "type-2"}, "does not follow the stated plan"),
    ],
)
def test_rstar_is_refused_where_it_does_not_apply(model, sample, options, message):
    with pytest.raises(ValueError, match=message):
        jc.interval(model, sample, method="rstar", of=B10, **options)


def value_of(quantity, law):
    quantity = quantity.for_law(law)
    return quantity.back(np.asarray(jax.jit(quantity.working)(law)), law.model)


def test_restricted_means_remaining_lives_and_outlasting_equal_their_closed_forms():
    law, peer = jc.LogNormal().of(intercept=4, x=0.5, sigma=0.3), stats.lognorm(0.3, scale=np.exp(4))
    close(value_of(jc.RestrictedMean([50, 1e6], x=0), law), [integrate.quad(peer.sf, 0, 50)[0], peer.mean()], 1e-8)
    close(value_of(jc.RemainingLife(200, x=0), law), integrate.quad(peer.sf, 200, 3000)[0] / peer.sf(200), 1e-7)
    unequal = jc.Normal().given(mean="x", sd="x").of(intercept=0, x=10, **{"log sd: intercept": 0.5, "log sd: x": -4})
    chance = stats.norm.sf(10 / np.hypot(np.exp(0.5), np.exp(-3.5)))
    close(value_of(jc.Outlasts([0, 0], [1, 0]), unequal), [chance, 0.5], 1e-6)
    close(1 - value_of(jc.Outlasts(1, 0), unequal), chance, 1e-5)


@pytest.mark.slow
def test_the_further_quantities_allow_for_steps_of_stress_and_for_units_that_never_fail():
    steps = jc.StepStress(jc.Exponential(), [([0, 1], [0, 1])]).at([0.0, -1.0])
    close(value_of(jc.RestrictedMean(2), steps), 1 - np.exp(-1) + np.exp(-2) * -np.expm1(-np.e), 1e-9)
    cured = jc.LimitedFailure(jc.Exponential()).of(intercept=0, x=np.log(3), fraction=0.6)
    close(value_of(jc.Outlasts(1, 0), cured), 0.36 * 0.75 + 0.24, 1e-9)
    close(value_of(jc.Outlasts(0, 1), cured), 0.36 * 0.25 + 0.24, 1e-9)
    close(value_of(jc.RestrictedMean(2, x=0), cured), 0.8 + 0.6 * -np.expm1(-2), 1e-9)
    assert value_of(jc.RemainingLife(1, x=0), cured) == np.inf


@pytest.mark.slow
def test_rstar_simulates_inspections_for_each_sample_of_a_batch():
    batch = jc.Sample.interval([0, 1, 2, 3], [1, 2, 3, np.inf], [[3, 8, 6, 3], [6, 4, 5, 5]])
    fits, options = jc.fit(WEIBULL, batch), {"censoring": "inspection", "replicates": 500}
    found = fits.interval(B10, "rstar", **options)
    close(found.bounds, [fits[k].interval(B10, "rstar", **options).bounds for k in (0, 1)], 1e-6)
    close(found.bounds, fits.interval(B10, "profile").bounds, 0.3)
