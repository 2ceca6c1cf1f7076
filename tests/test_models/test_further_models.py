"""Each further model, through the rest of the library."""

import numpy as np
import pytest
from model_cases import FAMILY_LAWS, STRUCTURES, population_of
from scipy import stats
from support import close, quiet_fit

import jaxcens as jc
from jaxcens.models import registry
from jaxcens.models.structures.named import model_named

PEERS = {
    "gamma": stats.gamma(2.5),
    "generalized-gamma": stats.gengamma(4, 1, scale=0.25),
    "gompertz": stats.gompertz(np.exp(-2) / 1.2, scale=1 / 1.2),
    "birnbaum-saunders": stats.fatiguelife(0.7),
    "inverse-gaussian": stats.invgauss(1 / 3, scale=3),
    "burr": stats.burr12(1 / 0.3, 1.5),
    "gev": stats.genextreme(-0.1, 10, 2),
    "generalized-pareto": stats.genpareto(0.2),
    "weibull3": stats.weibull_min(1 / 0.28, 1),
    "exponential2": stats.expon(1),
}


def test_no_family_is_left_out():
    assert set(registry.PLACES) == {*registry.LOCATION_SCALE, *PEERS, "log-pearson3"}  # test_predictors has that


@pytest.mark.slow
@pytest.mark.parametrize("name", PEERS)
def test_a_family_is_scipys(name):
    law, peer, p = FAMILY_LAWS[name], PEERS[name], np.array([1e-5, 0.3, 0.999])
    time = peer.ppf(p)
    close([law.quantile(p), law.cdf(time), law.sf(time), law.pdf(time)], [time, p, 1 - p, peer.pdf(time)], 1e-8)
    close(law.mean(), peer.mean(), 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gompertz", "gev", "weibull3", *STRUCTURES])
def test_the_divergence_finds_the_truth_with_the_errors_that_theory_gives(name, tmp_path):
    population = population_of(name)
    law, sample = population.law, jc.simulate(0, population, 2000)
    fit = jc.fit(law.model, sample, jc.PowerDivergence())
    theory = jc.asymptotics(law.model, jc.PowerDivergence(), population)
    close(theory.law.theta, law.theta, 0, 1e-7)
    error = fit.theta - law.theta
    assert stats.chi2.sf(error @ np.linalg.solve(fit.cov, error), len(error)) > 1e-3
    close(fit.se, np.sqrt(np.diag(theory.cov) / 2000), 0.25)
    jc.save(fit, tmp_path / "fit.json")
    close(jc.loglik(jc.load(tmp_path / "fit.json").law, sample), fit.loglik, 1e-12)
    lines = jc.plots.probability(sample, fit).lines
    assert sum(len(line.get_xdata()) for line in lines if line.get_marker() == "o") == sample.n_failed


@pytest.mark.slow
def test_causes_are_simulated_in_their_shares_and_resampled():
    model = jc.CompetingRisks([jc.Exponential()] * 2)
    sample = jc.simulate(0, jc.Population(model.at(np.log([1, 3])), censoring=jc.TypeI(1.5)), 4000)
    close(
        np.bincount(np.asarray(sample.cause, int)) / 4000,
        np.array([np.exp(-2), 0.75 * -np.expm1(-2), 0.25 * -np.expm1(-2)]),
        0,
        0.025,
    )
    counts = np.bincount(np.asarray(sample.cause, int))[1:]
    for resample in ("parametric", "cases"):
        close(np.std(jc.bootstrap(model, sample, replicates=400, resample=resample).fits.coef, 0), counts**-0.5, 0.15)


@pytest.mark.slow
def test_an_offset_is_a_change_of_each_units_time_scale():
    rng = np.random.default_rng(0)
    time, offset, event = rng.weibull(2, 40), rng.normal(size=40), np.arange(40) % 4 > 0
    for estimator in (jc.PowerDivergence(), jc.JamesType(), jc.TrimmedLikelihood(h=1)):
        moved = jc.fit(jc.Weibull(), jc.Sample(time * np.exp(offset), event, offset=offset), estimator)
        close(moved.theta, jc.fit(jc.Weibull(), jc.Sample(time, event), estimator).theta, 1e-7)


@pytest.mark.slow
def test_a_study_file_names_shapes_and_structure(tmp_path):
    (tmp_path / "study.toml").write_text("""
        sizes = 200
        replicates = 300
        model = { family = "weibull", limited_failure = true }
        population = { coef = [0], sigma = 0.5, shapes = { fraction = [0.3, 0.6] } }
        censoring = { plan = "type-1", time = 3 }
        estimator = { method = "mle" }
    """)
    table = jc.run_study(jc.load_study(tmp_path / "study.toml")).where(parameter="fraction")
    assert table["shapes_fraction"].tolist() == [0.3, 0.6]
    close(table["variance"], [0.21 / 200, 0.24 / 200], 0.25)  # all that can fail have, so it is binomial


def test_what_does_not_go_together_is_refused_by_name():
    modes, plain = jc.CompetingRisks([jc.Weibull()] * 2), jc.Sample([1, 2, 3])
    cured = jc.LimitedFailure(jc.Weibull()).at([0.0], 1.0, fraction=0.5)
    for attempt, message in [
        (lambda: jc.fit(modes, plain), "needs each failure's cause"),
        (lambda: jc.fit(jc.Weibull(), jc.Sample([1, 2], cause=[1, 2])), "has no causes"),
        (lambda: jc.fit(modes, jc.Sample([1, 2], cause=[1, 3])), "must be 2 at most"),
        (lambda: jc.fit(jc.Gamma(), jc.Sample([1, 2], x_sigma=[0, 1])), "no free sigma"),
        (lambda: jc.fit(jc.Gamma(), plain, jc.ReweightedMLE()), "needs a location-scale model"),
        (lambda: jc.fit(jc.GeneralizedPareto(threshold=2), plain), "below the threshold"),
        (lambda: jc.Sample([1, 5], right_limit=[4, 4]), "must not come before"),
        (lambda: jc.interval(jc.Gamma(), plain, method="pivotal"), "not a location-scale"),
        (lambda: jc.simulate(0, jc.Population(cured), 10), "needs a censoring plan"),
        (lambda: model_named("gamma", sigma=1), "takes no sigma"),
        (lambda: model_named("gamma+weibull", causes=3), "there are 3 causes"),
    ]:
        with pytest.raises(ValueError, match=message):
            attempt()


@pytest.mark.slow
def test_a_cause_without_failures_has_no_estimate():
    fit = quiet_fit(jc.CompetingRisks([jc.Weibull()] * 2), jc.Sample([1, 2, 3, 4], cause=[1, 1, 1, 0]))
    assert fit.status == jc.Status.NO_FINITE_ESTIMATE and "a cause has no failure" in fit.message


@pytest.mark.slow
def test_a_life_that_few_units_reach_is_told_to_be_infinite():
    model = jc.LimitedFailure(jc.Weibull())
    sample = jc.Sample([*range(1, 11), 100], [1] * 10 + [0], [1] * 10 + [990])
    with pytest.warns(jc.FitWarning, match="NaN"):
        found = jc.interval(model, sample, of=jc.Quantile(0.1))
    assert found.estimate == np.inf and np.isnan(found.lower) and "only 1% of the units" in " ".join(found.notes)
    with pytest.raises(ValueError, match="never end"):
        jc.simulate(0, jc.Population(jc.fit(model, sample).law, censoring=jc.TypeII(10)), 20)
