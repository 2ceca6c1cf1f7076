"""MaximumSpacing and RankRegression."""

import numpy as np
import pytest
from support import close, quiet_fit, reference, slow_but

import jaxcens as jc

REFERENCE = reference("further_estimators")
FAMILIES = {"weibull": jc.Weibull(), "lognormal": jc.LogNormal(), "exponential": jc.Exponential(), "gamma": jc.Gamma()}


@pytest.mark.parametrize("family", slow_but(FAMILIES))
def test_the_reference_spacings(family):
    for case in (case for case in REFERENCE["spacings"] if case["family"] == family):
        fit = jc.fit(FAMILIES[family], jc.Sample.progressive(case["time"], case["removals"]), jc.MaximumSpacing())
        close([*fit.theta, fit.objective], [*case["theta"], case["objective"]], 1e-7)


@pytest.mark.slow
def test_spacings_find_a_threshold_where_the_likelihood_has_no_maximum():
    time = 5 + 10 * (-np.log1p(-np.arange(1, 21) / 21)) ** (1 / 0.7)  # so all 21 spacings are equal
    assert "MaximumSpacing" in quiet_fit(jc.Weibull3(), jc.Sample(time)).message
    fit = jc.fit(jc.Weibull3(), jc.Sample(time), jc.MaximumSpacing())
    close(list(fit.params.values()), [10, 0.7, 5], 1e-7)
    assert fit.cautions & jc.Caution.IRREGULAR
    time = 5 - 10 * np.log1p(-np.arange(1, 21) / 21)
    close(list(jc.fit(jc.Exponential2(), jc.Sample(time), jc.MaximumSpacing()).params.values()), [10, 5], 1e-7)


@pytest.mark.parametrize("family", slow_but(["weibull", "lognormal"]))
def test_the_reference_rank_regressions(family):
    for case in (case for case in REFERENCE["rank_regression"] if case["family"] == family):
        fit = jc.fit(FAMILIES[family], jc.Sample(case["time"], case["event"], case["count"]), jc.RankRegression())
        close([*fit.theta, fit.extras["r_squared"]], [*case["theta"], case["r_squared"]], 1e-9, 1e-10)


@pytest.mark.slow
def test_regressing_the_ranks_is_the_reverse_line():
    time = np.array([16.0, 34, 53, 75, 93, 120])
    slope, intercept = np.polyfit(np.log(time), np.log(-np.log1p(-(np.arange(1, 7) - 0.3) / 6.4)), 1)
    fit = jc.fit(jc.Weibull(), jc.Sample(time), jc.RankRegression("rank"))
    close([fit.coef[0], fit.sigma], [-intercept / slope, 1 / slope], 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [jc.RankRegression(), jc.MaximumSpacing()])
def test_the_standard_errors_are_the_spread_of_the_estimates(estimator):
    life, limit = np.random.default_rng(0).weibull(2, (2, 4000, 400))
    fits = jc.fit(jc.Weibull(), jc.Sample(np.minimum(life, 1.5 * limit), life < 1.5 * limit), estimator)
    close(np.mean(fits.se, 0), np.std(fits.theta, 0), 0.06)


def test_what_they_do_not_cover_is_refused_by_name():
    with pytest.raises(ValueError, match="RankRegression needs a location-scale model"):
        jc.fit(jc.Gamma(), jc.Sample([1, 2, 3]), jc.RankRegression())
    for estimator in (jc.RankRegression(), jc.MaximumSpacing()):
        with pytest.raises(ValueError, match=f"{estimator.name} does not cover left or interval"):
            jc.fit(jc.Weibull(), jc.Sample.interval([1, 2], [2, 3]), estimator)
