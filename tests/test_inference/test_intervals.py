import numpy as np
import pytest
from scipy import optimize, stats
from support import censored_weibull, close, reference, slow_but

import jaxcens as jc

WEIBULL = jc.Weibull()
FLUID = jc.dataset("insulating-fluid")
SCHEME = jc.Population(WEIBULL.at([2.0], 0.7), censoring=jc.Progressive(FLUID.removals))


def test_wald_intervals_follow_survreg_and_stay_in_range():
    peer = reference("survreg")[2]["fits"][0]
    ends = np.array([[peer["coef"][0]], [np.log(peer["sigma"])]]) + np.outer(
        np.sqrt(np.diag(peer["cov"])), stats.norm.ppf([0.05, 0.95])
    )
    with pytest.warns(jc.CautionWarning, match="only 8 failure"):
        close(jc.confint(WEIBULL, FLUID, level=0.9), [ends[0], np.exp(ends[1])], 1e-6)
    table = jc.summary(jc.fit(WEIBULL, FLUID), level=0.9)
    close(np.column_stack([table["lower"], table["upper"]]), [np.exp(ends[0]), np.exp(-ends[1, ::-1])], 1e-6)
    close(table["se"], table["estimate"] * np.sqrt(np.diag(peer["cov"])), 1e-6)
    assert list(table.to_frame("polars")["parameter"]) == list(table.to_frame().parameter) == ["scale", "shape"]

    case = reference("hard_fits")[1]
    sample, expected = jc.Sample(case["time"], case["event"], case["count"]), case["expected"]["survival"]
    named, plain = jc.interval(WEIBULL, sample, of=[jc.Reliability(720), lambda law: law.sf(720)])
    close([*named.estimate, *named.bounds[0]], [expected["value"], *expected["wald95_on_standardised_log_time"]])
    assert 0 <= plain.lower < expected["value"] < plain.upper <= 1


@pytest.mark.slow
def test_pivotal_intervals_are_exact_for_the_insulating_fluid_scheme():
    samples = jc.simulate(0, SCHEME, 19, 10_000)
    truths = [[2.0, 0.7], [SCHEME.law.quantile(0.1)]]
    for estimator in (jc.MLE(), jc.BLIE(), jc.JamesType(1.5)):
        found = jc.interval(
            WEIBULL, samples, estimator, "pivotal", key=1, of=[None, jc.Quantile(0.1)], replicates=50_000
        )
        for one, truth in zip(found, truths):
            close(
                np.mean((one.lower < truth) & (truth < one.upper), 0),
                0.95,
                0,
                3 * np.sqrt(0.95 * 0.05 / 10_000),
            )


def test_pivotal_intervals_equal_the_closed_forms():
    total = FLUID.count @ FLUID.time
    mean = 2 * total / stats.chi2(16).ppf([0.975, 0.025])
    found = jc.interval(
        jc.Exponential(), FLUID, method="pivotal", of=[jc.MeanLife(), jc.Reliability(2)], replicates=200_000
    )
    close([found[0].bounds[0], found[1].bounds[0]], [mean, np.exp(-2 / mean)], 0.006)
    x, y = np.arange(8.0), np.log(FLUID.time[:8])
    line = stats.linregress(x, y)
    slope = jc.confint(jc.Normal(), jc.Sample(y, x=x), method="pivotal", replicates=200_000)[1]
    close(slope - line.slope, line.stderr * stats.t(6).ppf([0.025, 0.975]), 0.015)


@pytest.mark.parametrize("name", slow_but(["insulating-fluid", "motorettes"]))
def test_profile_intervals_equal_a_brute_force_profile(name):
    sample, z = jc.dataset(name), np.log(-np.log(0.9))
    x = np.zeros(sample.rows) if sample.x is None else (sample.x[:, 0] - 130) / 50

    def loglik(b10, log_sigma, slope=0.0):
        r = (np.log(sample.time) - b10 - slope * x) / np.exp(log_sigma) + z
        return sample.count @ (sample.event * (r - log_sigma) - np.exp(r))

    def best(function, start):
        options = {"xatol": 1e-9, "fatol": 1e-13, "maxfev": 5000}
        return optimize.minimize(lambda p: -function(*p), start, method="Nelder-Mead", options=options)

    with np.errstate(over="ignore"):
        top = best(loglik, [1.0, 0.0] if sample.x is None else [10, -1, -2])

        def limits(k):
            def excess(value):
                profile = best(lambda *p: loglik(*np.insert(p, k, value)), np.delete(top.x, k))
                return 2 * (profile.fun - top.fun) - stats.chi2(1).ppf(0.95)

            return np.exp([optimize.brentq(excess, top.x[k], top.x[k] + side, xtol=1e-11) for side in (-3, 3)])

        expected = limits(0), limits(1)
    b10, parameters = jc.interval(
        WEIBULL, sample, method="profile", of=[jc.Quantile(0.1, None if sample.x is None else 130), None]
    )
    close([b10.bounds[0], parameters.bounds[-1]], expected, 1e-6)


@pytest.mark.slow
def test_a_profile_limit_is_infinite_where_the_likelihood_never_falls_far_enough():
    # 4 of 10 had failed by time 1, and 5 of 10 by time 2: no rise at all fits nearly as well.
    sample = jc.Sample.interval([0, 1, 0, 2], [1, np.inf, 2, np.inf], [4, 6, 5, 5])
    with pytest.warns(jc.CautionWarning, match="the edge of the range"):
        assert jc.confint(WEIBULL, sample, method="profile")[1, 1] == np.inf


@pytest.mark.slow
def test_the_bootstrap_variants_agree_with_scipy_and_with_the_exact_answer():
    time = np.random.default_rng(0).exponential(size=25)
    sample, options = jc.Sample(time), {"method": "bootstrap", "replicates": 100_000}
    for variant in ("percentile", "BCa"):
        peer = stats.bootstrap(
            (time,), lambda t, axis: np.log(t.mean(axis)), n_resamples=100_000, method=variant, rng=0
        )
        close(
            jc.confint(jc.Exponential(), sample, resample="cases", variant=variant, **options)[0],
            peer.confidence_interval,
            0,
            0.012,
        )
    exact = np.log(2 * time.sum() / stats.chi2(50).ppf([0.975, 0.025]))
    for variant in ("studentised", "bca"):
        close(jc.confint(jc.Exponential(), sample, variant=variant, **options)[0], exact, 0, 0.008)


@pytest.mark.parametrize(
    ("sample", "options", "message"),
    [
        (jc.dataset("generator-fans"), {"method": "pivotal"}, 'not be exact.*use method="bootstrap"'),
        (FLUID, {"method": "pivotal", "estimator": jc.TrimmedLikelihood(h=1)}, "not equivariant"),
        (FLUID, {"method": "profile", "estimator": jc.BLUE()}, "belongs to the MLE"),
        (FLUID, {"method": "bootstrap", "replicates": 10}, "too few"),
        (FLUID, {"method": "pivot"}, "did you mean 'pivotal'"),
        (FLUID, {"level": 95}, "level must be"),
        (jc.Sample([1, 1]), {"method": "bootstrap"}, "itself failed"),
    ],
)
def test_an_interval_that_would_be_wrong_is_refused(sample, options, message):
    with pytest.raises(ValueError, match=message):
        jc.confint(WEIBULL, sample, **options)


def test_wald_intervals_from_few_failures_carry_a_caution():
    assert "only 8 failure(s), so Wald" in repr(jc.summary(jc.fit(WEIBULL, FLUID)))
    assert not jc.interval(WEIBULL, FLUID, method="profile").notes
    assert not jc.interval(WEIBULL, censored_weibull(0, 31)).notes


@pytest.mark.slow
def test_a_plan_that_had_to_be_guessed_is_named_and_another_can_be_stated():
    sample, model = jc.Sample([3, 6, 8, 10, 10], [1, 1, 1, 1, 0], [1, 1, 1, 1, 26]), jc.Exponential()
    for method in ("bootstrap", "pivotal"):
        (note,) = jc.interval(model, sample, method=method, replicates=99).notes
        assert "Type-II censoring was assumed" in note and '"type-1"' in note
        assert not jc.interval(model, sample, method=method, replicates=99, censoring="type-2").notes
    assert "Type-II censoring was assumed" in jc.fit(model, sample, jc.BLUE()).notes[0]
    for plan in ("type-1", jc.TypeI(10)):
        with pytest.raises(ValueError, match="would not be exact, since the plan that was stated"):
            jc.interval(model, sample, method="pivotal", censoring=plan)
        with pytest.warns(jc.FitWarning):  # some replicates have no failure
            drawn = jc.bootstrap(model, sample, replicates=4000, censoring=plan)
        chance = 1 - np.exp(-10 * 4 / 287)
        close([drawn.fits.failures.mean(), drawn.fits.failures.var()], stats.binom(30, chance).stats(), 0.06)
    with pytest.raises(ValueError, match="not of Type I"):
        jc.bootstrap(model, FLUID, censoring="type-1")
    with pytest.raises(ValueError, match="does not follow a type-2 plan"):
        jc.bootstrap(model, FLUID, censoring="type-2")
