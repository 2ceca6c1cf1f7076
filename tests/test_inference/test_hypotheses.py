"""Tests as the dual of intervals, joint tests, batches of simulated limits, and a plan for each group."""

import jax
import numpy as np
import pytest
from scipy import stats
from support import censored_weibull, close, quiet_fit, slow_but

import jaxcens as jc
from jaxcens.inference.groups import hypotheses as groups
from jaxcens.numerics.pytree import replace

WEIBULL, B10, FLUID = jc.Weibull(), jc.Quantile(0.1), jc.dataset("insulating-fluid")


def median(law):
    return law.quantile(0.5)


@pytest.mark.parametrize(
    "case",
    slow_but(
        [
            ("wald", {}),
            ("pivotal", {}),
            ("profile", {}),
            *(("bootstrap", {"variant": variant}) for variant in ("studentised", "percentile", "bca")),
        ],
        2,
    ),
    ids=str,
)
def test_a_test_rejects_just_what_its_interval_leaves_out(case):
    fit, (method, options) = jc.fit(WEIBULL, FLUID), case
    is_clipped = options.get("variant") == "studentised"  # to the replicates, for a plain function
    for of in (B10, jc.Reliability(2), *[median] * (not is_clipped)):
        found = fit.interval(of, method, 0.9, **options)
        for side in ("lower", "upper"):
            close(fit.test(of, getattr(found, side), method, **options).p_value, 0.1, 1e-6)
            close(fit.test(of, getattr(found, side), method, side, **options).p_value, 0.05, 1e-6)


def test_the_pivotal_test_of_a_normal_mean_is_students():
    y = np.log(FLUID.time[:8])
    fit = jc.fit(jc.Normal(), jc.Sample(y))
    close(fit.test("mean", 0.0, "pivotal", replicates=100_000).p_value, stats.ttest_1samp(y, 0).pvalue, 0, 0.006)
    far = fit.test("mean", 50, "pivotal", replicates=999)
    assert far.p_value == pytest.approx(2 / 1000) and far.notes[-1].kind == "value_not_reached"


def test_joint_tests_equal_the_quadratic_form_and_the_ratio_of_two_fits():
    sample = censored_weibull(0, 60, 3)
    sample = jc.Sample(sample.time, sample.event, x=sample.x, names=["load", "C(lot)[T.b]", "C(lot)[T.c]"])
    fit, without = jc.fit(WEIBULL, sample), jc.fit(WEIBULL, jc.Sample(sample.time, sample.event, x=sample.x[:, 0]))
    slopes, cov = np.asarray(fit.coef)[2:] - [0.5, 0.4], np.asarray(fit.cov)[2:4, 2:4]
    wald = fit.test(["C(lot)[T.b]", "C(lot)[T.c]"], [0.5, 0.4], "wald")
    close([wald.statistic, wald.p_value], [d := slopes @ np.linalg.solve(cov, slopes), stats.chi2(2).sf(d)], 1e-9)
    table = fit.test_terms()
    assert table["term"].tolist() == ["load", "C(lot)"] and table["df"].tolist() == [1, 2]
    close([table["statistic"][1], fit.test("lot").statistic], 2 * (fit.loglik - without.loglik), 1e-8)


def test_a_term_stands_for_its_slopes_in_every_predictor_and_under_a_links_name():
    motors = jc.fit(jc.Weibull(jc.Arrhenius("celsius")), jc.dataset("motorettes"))
    close(motors.test(motors.columns[0], method="wald").z, motors.coef[1] / motors.se[1], 1e-9)
    both = jc.fit(WEIBULL.given(scale="x", shape="x"), censored_weibull(0, 60, 1))
    assert both.test("x", method="wald").df == 2
    close(both.test("location: x", method="wald").z, both.coef[1] / both.se[1], 1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("shape",), "give the value"),
        (("shape", -1), "strictly between 0 and inf"),
        ((jc.Reliability(2), 1), "strictly between 0 and 1"),
        (("shap", 1), "did you mean 'shape'"),
        ((["scale", "shape"], [1, 2, 3]), "one for each of the 2"),
        ((["scale", "shape"], [1, 2], "rstar"), 'method="profile"'),
        ((["scale", "shape"], [1, 2], "wald", "lower"), "two-sided"),
        ((["scale", "shape", B10], [1, 2, 3], "wald"), "depend on one another"),
        ((jc.Outlasts(1, 0),), "covariate"),
    ],
)
def test_a_test_that_makes_no_sense_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        jc.fit(WEIBULL, FLUID).test(*arguments)


def test_the_bootstrap_of_a_batch_is_exact_for_the_exponential_and_passes_over_failed_fits():
    time = np.random.default_rng(0).exponential(size=(2, 3, 12))
    event = np.ones((2, 3, 12), bool)
    event[1, 0] = False
    fits = quiet_fit(jc.Exponential(), jc.Sample(time, event))
    found = fits.interval("scale", "bootstrap", replicates=20_000)
    exact = 2 * time.sum(-1)[..., None] / stats.chi2(24).ppf([0.975, 0.025])
    close(found.bounds[..., 0, :][event[..., 0]], exact[event[..., 0]], 0.025)
    assert np.isnan(found.bounds[1, 0]).all()


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"resample": "cases", "variant": "bca"}, {"censoring": jc.TypeI(9)}], ids=str)
def test_the_bootstrap_of_a_batch_agrees_with_that_of_each_sample(options):
    life = 8 * np.random.default_rng(0).weibull(2, (3, 40))
    fits = jc.fit(WEIBULL, jc.Sample(np.minimum(life, 9), life < 9))
    found = fits.interval(B10, "bootstrap", 0.8, replicates=10_000, **options)
    close(
        found.bounds,
        [fits[k].interval(B10, "bootstrap", 0.8, replicates=10_000, **options).bounds for k in range(3)],
        0.05,
    )


def test_each_group_can_have_a_plan_of_its_own():
    law, plans = jc.Exponential().of(intercept=0, x=1), [jc.TypeII(4), jc.Progressive([3, 0, 0, 0, 0, 1])]
    sample = jc.simulate(0, jc.Population(law, x=[0, 1], censoring=plans), 20)
    assert [sample.event[:10].sum(), sample.event[10:].sum()] == [4, 6]
    fit, ratio = jc.fit(jc.Exponential(), sample), jc.Ratio(jc.MeanLife(x=1), jc.MeanLife(x=0))
    exact = np.exp(fit.coef[1]) / stats.f(12, 8).ppf([0.975, 0.025])
    close(fit.interval(ratio, "bootstrap", censoring=plans, replicates=20_000).bounds[0], exact, 0.04)
    close(fit.interval(ratio, "rstar", censoring=plans).bounds[0], exact, 0.003)
    with pytest.raises(ValueError, match="1 censoring plan.s. for 2"):
        jc.Population(law, x=[0, 1], censoring=plans[:1])
    with pytest.raises(ValueError, match="at level 2, the failures and removals"):
        jc.simulate(0, jc.Population(law, x=[0, 1], censoring=plans), 30)


@pytest.mark.slow
def test_prediction_limits_for_many_rows_are_students():
    rng = np.random.default_rng(0)
    x, new = np.arange(12.0), np.array([-3.0, 5, 20])
    y = x + rng.normal(size=12)
    line = stats.linregress(x, y)
    spread = np.std(y - line.intercept - line.slope * x, ddof=2) * np.sqrt(1 + 1 / 12 + (new - 5.5) ** 2 / 143)
    found = jc.prediction_interval(jc.Normal(), jc.Sample(y, x=x), x=new, replicates=40_000)
    close(
        (found.bounds.T - line.intercept - line.slope * new) / spread,
        np.outer([-1, 1], [stats.t(10).ppf(0.975)] * 3),
        0.02,
    )


def test_the_robust_comparison_of_groups_is_walds():
    samples = [censored_weibull(seed, 40) for seed in (0, 1)]
    table = jc.compare_groups(WEIBULL, samples, jc.MLE("sandwich"))
    a, b = (jc.fit(WEIBULL, one, jc.MLE("sandwich")) for one in samples)
    gap, cov = np.asarray(a.theta - b.theta), np.asarray(a.cov + b.cov)
    given_shape = (gap[0] - cov[0, 1] / cov[1, 1] * gap[1]) ** 2 / (cov[0, 0] - cov[0, 1] ** 2 / cov[1, 1])
    close(table["statistic"], [gap[1] ** 2 / cov[1, 1], given_shape, gap @ np.linalg.solve(cov, gap)], 1e-6)
    assert table["df"].tolist() == [1, 1, 2] and table.title.startswith("Wald")


@pytest.mark.slow
def test_two_slips_do_not_make_like_groups_differ_under_the_robust_comparison():
    def drawn(factor, slips):
        life = 1000 * np.random.default_rng(0).weibull(2, (1500, 2, 40)) * np.array([[1], [factor]])
        time, event = np.minimum(life, 1310), life < 1310
        time[:, 1] *= np.where(event[:, 1] & (np.cumsum(event[:, 1], -1) <= slips), 1e-3, 1)
        return time, event

    def robust(time, event):
        fits = jc.fit(WEIBULL, jc.Sample(time, event), jc.ReweightedMLE())
        fits = replace(jax.tree.map(np.asarray, fits), sample=fits.sample, estimator=fits.estimator)
        tests = (groups.tests_of_groups(fits[k], [*map(jc.Sample, time[k], event[k])]) for k in range(len(time)))
        return np.mean([table["p_value"][2] < 0.05 for table in tests])

    time, event = drawn(1.35, 0)
    pooled = jc.fit(WEIBULL, jc.Sample(time.reshape(-1, 80), event.reshape(-1, 80)))
    by_likelihood = np.mean(2 * (jc.fit(WEIBULL, jc.Sample(time, event)).loglik.sum(1) - pooled.loglik) > 5.9915)
    assert robust(*drawn(1, 2)) <= 0.07 and robust(*drawn(1.35, 2)) >= 2 / 3 * by_likelihood


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda fit: fit.interval("shape", resample="cases"), "option of the bootstrap"),
        (lambda fit: fit.overturn(B10, 2, method="profile"), 'say on="lower"'),
        (lambda fit: fit.overturn(B10, -1), "the limit must lie strictly between 0 and inf"),
        (lambda fit: fit.interval(jc.RemainingLife(-5)), "must not be negative"),
        (lambda fit: fit.interval(jc.Hazard(-1)), "must not be negative"),
        (lambda _: jc.prediction_interval(WEIBULL, censored_weibull(0, 30, 1), x=[1, np.nan]), "x, row 1"),
        (lambda _: jc.fit(WEIBULL, jc.Sample([1, 2, 3, 4], cluster=[0, 0, 1, 1])), "only 2 clusters"),
        (
            lambda fit: jc.run_study(
                jc.Study(WEIBULL, jc.Population(fit.law), 9, [jc.MLE()], of={"B": B10}, null={"B": -1})
            ),
            "null of B must lie between 0 and inf",
        ),
    ],
)
def test_a_question_that_has_no_answer_is_refused(ask, cause):
    with pytest.raises(ValueError, match=cause):
        ask(jc.fit(WEIBULL, FLUID))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcens.FitWarning")
def test_limits_that_mislead_say_so():
    def kinds(result):
        return {note.kind for note in result.notes}

    stopped = jc.fit(WEIBULL, jc.Sample([40, 70, 100], [1, 1, 0], [1, 1, 18]))
    assert "few_failures" in kinds(stopped.interval(B10, "bootstrap", replicates=199))
    assert "no_width" in kinds(jc.fit(jc.Exponential2(), jc.Sample([5, 6, 8, 13])).interval("threshold"))
    time, site = np.random.default_rng(0).weibull(2, 80), np.arange(80) // 2
    assert "sets one cluster apart" in jc.fit(WEIBULL, jc.Sample(time, x=1.0 * (site == 3), cluster=site)).notes[-1]
    loose = jc.Equation(lambda law, unit, rate: jax.numpy.append(law.score(unit), 0 * rate), nuisance={"rate": 0.1})
    assert jc.fit(jc.Exponential(), jc.Sample(time), loose).status == jc.Status.NO_ROOT
