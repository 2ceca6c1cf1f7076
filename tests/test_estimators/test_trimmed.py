import itertools

import jax
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import optimize, stats
from support import censored_weibull, close, differences, quiet_fit, reference, slow_but

import jaxcens as jc
from jaxcens.estimators.trimmed.consistency import trimming_bias
from jaxcens.estimators.trimmed.window import Window, equal_density_window

EXPONENTIAL = jc.Exponential()
CLARKE = reference("trimmed_simulation")


def clarke_estimators(beta, end):
    hybrids = {f"P{k}": jc.HybridTrimmed(beta, end, k) for k in (1, 2)}
    return {"MLE": jc.MLE(), "TLE": jc.TrimmedLikelihood(alpha=beta), **hybrids}


def test_clarkes_example():
    sample, example = jc.dataset("clarke-example"), CLARKE["example1"]
    fit = jc.fit(EXPONENTIAL, sample, jc.TrimmedLikelihood(h=2))
    close([fit.params["scale"], jc.fit(EXPONENTIAL, sample).params["scale"]], [8.816599, 8.742927], 1e-6)
    close([fit.objective, jc.trimmed_loglik(fit.law, sample, h=2)], example["candidates"][0]["objective"], 1e-12)
    assert "not consistent" in repr(fit) and "depends on the time unit" in repr(fit)
    for case in example["times_multiplied_by_c"]:
        fit = jc.fit(EXPONENTIAL, jc.Sample(sample.time * case["c"], sample.event), jc.TrimmedLikelihood(h=2))
        close(fit.params["scale"] / case["c"], case["theta_over_c"], 1e-12)
    for beta, expected in example["estimators_by_beta"].items():
        for name, estimator in clarke_estimators(float(beta), 10).items():
            close(jc.fit(EXPONENTIAL, sample, estimator).params["scale"], expected[name], 1e-12)


@pytest.mark.parametrize("counted", [False, True])
def test_theorem_1_equals_brute_force(counted):
    rng = np.random.default_rng(0)
    time = np.ceil(rng.exponential(size=(300, 8)) * 8) * 10 ** rng.uniform(-3, 1, (300, 1))
    event, count = rng.random((300, 8)) < 0.7, np.array([1, 2, 1, 3, 1, 1, 2, 1]) if counted else None
    fits = quiet_fit(EXPONENTIAL, jc.Sample(time, event, count), jc.TrimmedLikelihood(h=3))
    units = np.repeat(np.arange(8), count if counted else 1)
    subsets = np.array(list(itertools.combinations(units, len(units) - 3)))
    enough = event[:, units].sum(1) > 3
    np.testing.assert_array_equal(fits.status, np.where(enough, 0, jc.Status.TOO_FEW_FAILURES))
    time, event, fits = time[enough], event[enough], fits[enough]
    failures = event[:, subsets].sum(-1)
    close(fits.objective, np.max(-failures * (1 + np.log(time[:, subsets].sum(-1) / failures)), 1), 1e-11)
    close(fits.params["scale"], np.sum(fits.kept * time, 1) / np.sum(fits.kept * event, 1), 1e-12)


@pytest.mark.parametrize("n", [20, 100, 500])
@pytest.mark.slow
def test_clarkes_simulation_table(n):
    rows = [row for row in CLARKE["main"] + CLARKE["extra"] if row["n"] == n]
    rng = np.random.default_rng(n)
    draws, lottery = rng.exponential(size=(4000, n)), rng.random((4000, n))
    settings = itertools.groupby(rows, lambda row: (row["eps"], row["theta2"], row["beta"], row["C"]))
    for (eps, theta2, beta, end), group in settings:
        life = draws * np.where(lottery < eps, theta2, 1)
        samples = jc.Sample(np.minimum(life, end), life < end)
        means = {k: jc.fit(EXPONENTIAL, samples, e).params["scale"] for k, e in clarke_estimators(beta, end).items()}
        means["TLE_rescaled"] = means["TLE"] * (1 - beta) / (1 - beta + beta * np.log(beta))
        for row in group:
            mean = means[row["estimator"]]
            for name, values in {
                "mean": mean,
                "var": (mean - mean.mean()) ** 2,
                "mse": (mean - 1) ** 2,
            }.items():
                assert abs(values.mean() - row[name]) < 4 * np.hypot(stats.sem(values), row[f"{name}_se"]), row


@pytest.mark.parametrize("name", slow_but(["stackloss", "starsCYG", "hbk"]))
def test_least_trimmed_squares_optima(name):
    data = reference("lts")["datasets"][name]
    sample = jc.Sample(data["y"], x=data["X"])
    for best in data["fits"]:
        estimator = jc.TrimmedLikelihood(h=best["n_trimmed"], starts=2000 if name == "hbk" else 500)
        fit = jc.fit(jc.Normal(), sample, estimator)
        close(best["n_kept"] * fit.sigma**2, best["objective"], 1e-8)
        close(fit.coef, best["coef"], 1e-8)
        assert np.flatnonzero(fit.kept).tolist() == best["kept_index0"]


def merits(theta, sample, criterion):
    y, d = np.log(sample.time), sample.event
    r = (y - theta[0] - theta[1] * sample.x[:, 0]) / np.exp(theta[2])
    plain = d * (r - theta[2]) - np.exp(r)
    return {"log_time": plain, "time": plain - d * y, "deviance": plain + d - ~d * theta[2]}[criterion]


@pytest.mark.parametrize("criterion", slow_but(["log_time", "time", "deviance"]))
def test_enumeration_and_search_equal_a_general_optimiser_on_every_subset(criterion):
    sample = censored_weibull(3, 10, 1)

    def best_of(rows):
        return -optimize.minimize(lambda t: -merits(t, sample, criterion)[list(rows)].sum(), [2, 0.5, 0]).fun

    with np.errstate(all="ignore"):
        best = max(map(best_of, itertools.combinations(range(10), 8)))
    estimator = jc.TrimmedLikelihood(h=2, criterion=criterion)
    fit = jc.fit(jc.Weibull(), sample, estimator)
    close([fit.objective, jc.trimmed_loglik(fit.law, sample, h=2, criterion=criterion)], best, 1e-8)
    if criterion == "deviance":  # counts that are not whole rule out enumeration
        searched = jc.fit(jc.Weibull(), sample.with_count(np.full(10, 1 + 1e-12)), estimator)
        close(searched.theta, fit.theta, 1e-8)


@given(st.integers(0, 10**6))
def test_counts_behave_as_repeated_rows_in_any_order(seed):
    rng, sample = np.random.default_rng(seed), censored_weibull(seed, 14, 1)
    count, estimator = rng.integers(1, 3, 14), jc.TrimmedLikelihood(h=2, criterion="deviance")
    count = count + 1e-12 * (np.arange(14) == 0)  # keeps both on the search
    rows = np.append(0, 1 + rng.permutation(np.repeat(np.arange(13), count[1:].astype(int))))
    repeated = sample.take(rows).with_count(np.append(count[0], np.ones(len(rows) - 1)))
    assume(count @ sample.event >= 8)
    one, other = (quiet_fit(jc.Weibull(), s, estimator) for s in (sample.with_count(count), repeated))
    assert one.status == other.status
    assume(one.ok)
    close(one.theta, other.theta, atol=1e-8)
    close(one.kept, np.bincount(rows, other.kept), atol=1e-9)


@pytest.mark.slow
def test_custom_families_links_and_intervals_are_trimmed_too():
    time = np.append(np.random.default_rng(0).weibull(2, 27), [40, 50, 60])
    expected = np.arange(30) < 27
    clean = jc.fit(jc.Weibull(), jc.Sample(time[:27]))
    family = jc.Family(lambda t, shape, scale: -((t / scale) ** shape), {"shape": 1, "scale": 2}, ["shape", "scale"])
    fit = jc.fit(family, jc.Sample(time), jc.TrimmedLikelihood(h=3, starts=20, key=jax.random.key(1)))
    np.testing.assert_array_equal(fit.kept, expected)
    close(fit.coef, [clean.params["shape"], clean.params["scale"]])
    inspected = jc.Sample.interval(np.floor(4 * time) / 4, np.ceil(4 * time) / 4)
    fit = jc.fit(jc.Weibull(), inspected, jc.TrimmedLikelihood(h=3, starts=20))
    np.testing.assert_array_equal(fit.kept, expected)


def test_constants_of_the_trimming_bias_and_the_window():
    """Against SciPy's quadrature and roots, and a closed form for the normal law."""
    law = stats.gumbel_l

    def ends(below, outside):
        return law.ppf([below, 1 - outside + below])

    def conditions(point):
        (shift, ratio), z = point[:2], ends(point[2], 0.25)
        r = lambda z: (z - shift) / ratio  # noqa: E731
        scores = lambda z: np.expm1(r(z)), lambda z: r(z) * np.expm1(r(z)) - 1
        return [*(law.expect(score, lb=z[0], ub=z[1]) for score in scores), np.diff(law.logpdf(r(z)))[0]]

    close(
        trimming_bias(jc.SmallestExtreme(), 0.25, True),
        optimize.fsolve(conditions, [0, 0.6, 0.17], xtol=1e-12)[:2],
        0,
        1e-9,
    )
    a = stats.norm.ppf(0.75)
    close(trimming_bias(jc.StandardNormal(), 0.5, True), [0, np.sqrt(1 - 4 * a * stats.norm.pdf(a))], 0, 1e-12)
    for error, law, score in [
        (jc.SmallestExtreme(), stats.gumbel_l, np.expm1),
        (jc.StandardNormal(), stats.norm, np.positive),
    ]:
        below = optimize.brentq(lambda p, law=law: np.diff(law.logpdf(ends(p, 0.01)))[0], 1e-6, 0.01 - 1e-6, xtol=1e-16)
        low, high = ends(below, 0.01)
        kappa = law.expect(lambda z, score=score: z * score(z), lb=low, ub=high, conditional=True)
        close(Window.lowered(error, equal_density_window(error, 0.99), 1.0), [low, high, 0, kappa - 1], 0, 1e-9)


@pytest.mark.slow
def test_the_correction_is_consistent_and_its_covariance_agrees_with_theory_and_simulation():
    model, estimator = jc.Weibull(), jc.TrimmedLikelihood(alpha=0.1, starts=10, consistent=True)
    population = jc.Population(model.at([1.0, 0.5], 0.7), x=[-1, 0, 2])
    theory = jc.asymptotics(model, estimator, population)
    close([*theory.coef, theory.sigma], [1, 0.5, 0.7], 1e-9)
    fits = jc.fit(model, jc.simulate(0, population, 1500, 1500), estimator)
    assert not fits.notes
    close(fits.theta.mean(0), population.law.theta, atol=0.006)
    close(1500 * np.var(fits.theta, 0), np.diag(theory.cov), 0.12)
    close(1500 * np.mean(fits.se**2, 0), np.diag(theory.cov), 0.04)


@pytest.mark.slow
def test_the_trimmed_means_have_honest_standard_errors():
    samples = jc.simulate(1, jc.Population(EXPONENTIAL.at([0.0]), censoring=jc.TypeI(3.5)), 500, 4000)
    for estimator in (jc.TrimmedMean(0.1), jc.HybridTrimmed(0.1, 3.5, 2), jc.TrimmedLikelihood(alpha=0.1)):
        fits = jc.fit(EXPONENTIAL, jc.Sample(samples.time, samples.event), estimator)
        close(np.mean(fits.se**2), np.var(fits.coef), 0.1)


def test_a_unit_censored_at_zero_does_not_use_up_the_trimming_under_a_trace():
    time, estimator = np.array([0, 1, 1.001, 1.002, 1.003, 1.004, 1.006]), jc.TrimmedLikelihood(h=1)
    fit = jax.jit(lambda t: jc.fit(jc.LogNormal(sigma=0.01), jc.Sample(t, time > 0), estimator))(time)
    np.testing.assert_array_equal(fit.kept, [0, 1, 1, 1, 1, 1, 0])


def test_derivatives_hold_the_kept_set_fixed():
    sample, estimator = jc.dataset("clarke-example"), jc.TrimmedLikelihood(h=2)
    kept = np.array([1, 1, 1, 1, 1, 0, 0, 1, 1, 1])
    expected = differences(lambda c: np.log((c * kept) @ sample.time / ((c * kept) @ sample.event)), np.ones(10))
    close(jc.empirical_influence(EXPONENTIAL, sample, estimator)[:, 0], expected, atol=1e-9)


CENSORED = jc.Sample([1, 2, 3, 4, 5, 5], [1, 0, 1, 1, 0, 0])


@pytest.mark.parametrize(
    ("model", "sample", "make", "message"),
    [
        (
            EXPONENTIAL,
            CENSORED,
            lambda: jc.TrimmedLikelihood(h=3),
            "h = 3 is too large: there are 3 failures",
        ),
        (jc.Weibull(), CENSORED, lambda: jc.TrimmedLikelihood(h=2), "the model needs 2"),
        (EXPONENTIAL, CENSORED, lambda: jc.TrimmedLikelihood(alpha=1), r"share in \[0, 1\)"),
        (EXPONENTIAL, CENSORED, lambda: jc.TrimmedLikelihood(h=1, alpha=0.1), "not both"),
        (EXPONENTIAL, CENSORED, lambda: jc.TrimmedLikelihood(h=1, consistent=True), "under censoring"),
        (EXPONENTIAL, CENSORED, lambda: jc.TrimmedMean(-0.1), r"share in \[0, 1\)"),
        (EXPONENTIAL, CENSORED, lambda: jc.TrimmedMean(0.4), "use HybridTrimmed"),
        (jc.Weibull(), CENSORED, lambda: jc.TrimmedMean(0.1), "for the Exponential family"),
        (EXPONENTIAL, CENSORED, lambda: jc.HybridTrimmed(0.1, 5), "row 1: disagrees with censor_time"),
        (jc.Weibull(), jc.Sample.interval([1, 2], [2, 3]), jc.ReweightedMLE, "TrimmedLikelihood or MLE"),
    ],
)
def test_what_trimming_does_not_cover_is_refused(model, sample, make, message):
    with pytest.raises(ValueError, match=message):
        jc.fit(model, sample, make())


def test_in_a_batch_unsuited_censoring_is_a_status():
    samples = jc.Sample([[1, 2, 3, 4, 5], [1, 2, 3, 4, 5]], [[1, 1, 1, 1, 0], [1, 0, 1, 1, 0]])
    for estimator in (jc.TrimmedMean(0.2), jc.HybridTrimmed(0.2, 5)):
        assert quiet_fit(EXPONENTIAL, samples, estimator).status.tolist() == [0, jc.Status.UNSUITED_CENSORING]


def test_the_trimmed_objective_of_invalid_times_is_nan_under_a_trace():
    objective = jax.jit(lambda time: jc.trimmed_loglik(EXPONENTIAL.at([0.0]), jc.Sample(time), h=1))
    close(objective(np.array([1.0, 2, 3, 4])), -6)
    assert np.isnan([objective(np.array([1.0, 2, 3, bad])) for bad in (np.nan, -1, 0, np.inf)]).all()


def test_units_censored_at_zero_do_not_count_when_h_is_checked():
    sample = jc.Sample([1, 2, 30, 0], [1, 1, 1, 0], [1, 1, 1, 50])
    close(jc.fit(EXPONENTIAL, sample, jc.TrimmedLikelihood(alpha=0.4)).params["scale"], 1.5)
