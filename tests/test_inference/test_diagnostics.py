import warnings

import numpy as np
import pytest
from scipy import stats
from support import censored_weibull, close, quiet_fit, reference

import jaxcens as jc

WEIBULL = jc.Weibull()


def test_kaplan_meier_and_plotting_positions():
    sample = censored_weibull(2, 40)
    sample = jc.Sample(np.ceil(sample.time), sample.event)
    peer = stats.ecdf(stats.CensoredData.right_censored(sample.time, ~sample.event)).sf
    ours = jc.kaplan_meier(sample)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        limits = peer.confidence_interval(method="log-log")
    time = ours.time[:-1]
    close(
        np.stack(ours[1:4])[:, :-1],
        [peer.evaluate(time), limits.low.evaluate(time), limits.high.evaluate(time)],
        1e-12,
    )
    close(jc.kaplan_meier(jc.Sample([2, 4, 5, 6], entry=[0, 0, 3, 4.5])).at_risk, [2, 2, 2, 1])
    positions = jc.plotting_positions(jc.Sample([40, 10, 20, 30], [1, 1, 0, 1]))  # Johnson's ranks: 1, 7/3, 11/3
    close(positions.probability, (np.array([1, 7 / 3, 11 / 3]) - 0.3) / 4.4, 1e-12)
    assert positions.row.tolist() == [1, 3, 0]


def test_residuals_tests_and_the_comparison_of_families():
    sample, peers = jc.dataset("generator-fans"), reference("survreg")[0]["fits"]
    fit = jc.fit(WEIBULL, sample)
    hazard = (sample.time / np.exp(peers[0]["coef"])) ** (1 / peers[0]["sigma"])
    close([jc.residuals(fit, sample, "cox-snell"), np.exp(jc.residuals(fit, sample))], [hazard, hazard], 1e-6)
    close(sample.count @ jc.residuals(fit, sample, "martingale"), 0, atol=1e-10)
    close(jc.residuals(fit, sample, "deviance")[~sample.event], -np.sqrt(2 * hazard[~sample.event]), 1e-6)
    test, statistic = (
        jc.likelihood_ratio_test(jc.fit(jc.Exponential(), sample), fit),
        2 * (peers[0]["loglik"] - peers[3]["loglik"]),
    )
    close(test, [statistic, 1, stats.chi2(1).sf(statistic)], 1e-6)
    table = jc.compare_families(sample)
    assert len(table) == 9 and np.all(np.diff(table["aic"]) >= 0)
    close(table.where(family="Exponential")["aic"], 2 - 2 * peers[3]["loglik"])
    assert "no finite" in repr(jc.summary(quiet_fit(WEIBULL, jc.Sample([1, 1]))))


@pytest.mark.parametrize(
    ("larger", "smaller", "nested"),
    [
        (jc.Weibull(), jc.Exponential(), True),
        (jc.LogNormal(), jc.Exponential(), False),
        (jc.Weibull(sigma=2), jc.Exponential(), False),
        (jc.GeneralizedGamma(), jc.Gamma(), True),
        (jc.GeneralizedGamma(), jc.LogLogistic(), False),
        (jc.Burr(), jc.LogNormal(), False),
        (jc.GEV(), jc.LargestEV(), True),
        (jc.GEV(), jc.Normal(), False),
        (jc.Weibull3(), jc.Exponential(), True),
        (jc.LimitedFailure(jc.Weibull()), jc.LimitedFailure(jc.Exponential()), True),
        (jc.LimitedFailure(jc.Weibull()), jc.LogNormal(), False),
        (jc.FiniteMixture([jc.LogNormal(), jc.Weibull()]), jc.Weibull(), True),
        (
            jc.CompetingRisks([jc.Weibull(), jc.LogNormal()]),
            jc.CompetingRisks([jc.LogNormal(), jc.Exponential()]),
            False,
        ),
    ],
)
def test_a_model_knows_its_special_cases(larger, smaller, nested):
    assert larger.contains(smaller) == nested


def test_a_likelihood_ratio_test_refuses_fits_that_are_not_nested():
    rng = np.random.default_rng(0)
    a, b, c = rng.normal(size=(3, 30))
    time = np.exp(b + rng.normal(size=30))

    def fit(*columns, model=jc.Weibull, time=time):
        return jc.fit(model(), jc.Sample(time, x=np.stack(columns, -1)))

    assert jc.likelihood_ratio_test(fit(b + 2 * c), fit(b, c)).df == 1
    for smaller, larger, words in (
        (fit(a), fit(b, c), "covariates"),
        (fit(b), fit(b, c, model=jc.LogNormal), "no special case"),
        (fit(b, time=2 * time), fit(b, c), "same sample"),
    ):
        with pytest.raises(ValueError, match=words):
            jc.likelihood_ratio_test(smaller, larger)
