import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import optimize, special, stats
from support import censored_weibull, close, differences, quiet_fit, reference, slow_but

import jaxcens as jc
from jaxcens.models.structures.named import family_named

Status = jc.Status
INF = np.inf


def model_named(name):
    return family_named({"gaussian": "normal", "extreme": "smallest-ev"}.get(name, name))()


def survreg_sample(case):
    lower = [-INF if v is None else v for v in case["lower"]]
    return jc.Sample.interval(lower, [INF if v is None else v for v in case["upper"]], case["count"], case.get("x"))


SURVREG = [(case, peer) for case in reference("survreg") for peer in case["fits"]]


@pytest.mark.parametrize(("case", "peer"), SURVREG, ids=[f"{c['name'][:8]}-{p['family']}" for c, p in SURVREG])
def test_survreg(case, peer):
    model, sample = model_named(peer["family"]), survreg_sample(case)
    fit = jc.fit(model, sample)
    for name in ("coef", "sigma", "loglik"):
        close(getattr(fit, name), peer[name])
    close(fit.cov, np.reshape(peer["cov"], fit.cov.shape), 1e-6)
    if "dfbeta" in peer:
        influence = jc.empirical_influence(model, sample)
        close(influence, np.reshape(peer["dfbeta"], influence.shape), 1e-6)


@pytest.mark.parametrize("case", reference("hard_fits"), ids=lambda case: case["kind"])
def test_hard_fits(case):
    time, event, expected = np.array(case["time"], float), np.array(case["event"]), case["expected"]
    upper = np.where(event == 3, case.get("time_upper", time), np.where(event == 1, time, INF))
    sample = jc.Sample.interval(time, upper, case.get("count"), case.get("x"))
    if not expected["mle_exists"]:
        with pytest.warns(jc.FitWarning, match="no finite estimate exists"):
            fit = jc.fit(model_named(case["distribution"]), sample)
        assert fit.status == Status.NO_FINITE_ESTIMATE and np.isnan(fit.coef).all() and np.isnan(fit.cov).all()
        return
    fit = jc.fit(model_named(case["distribution"]), sample)
    actual = {"coef": fit.coef, "sigma": fit.sigma, "loglik": fit.loglik, "se_coef_and_log_sigma": fit.se}
    for name, value in (fit.params | actual).items():
        if name in expected:
            close(value, expected[name])


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_extreme_units_and_a_shifted_covariate_give_the_equivalent_fit(unit):
    case = reference("survreg")[1]
    sample, peer = survreg_sample(case), case["fits"][0]
    fit = jc.fit(jc.Weibull(), jc.Sample(sample.time * unit, sample.event, x=sample.x + 1e4))
    move = np.array([[1, -1e4, 0], [0, 1, 0], [0, 0, 1]])
    close(fit.coef, move[:2, :2] @ peer["coef"] + [np.log(unit), 0], 1e-9)
    close(fit.sigma, peer["sigma"], 1e-9)
    close(fit.cov, move @ np.array(peer["cov"]) @ move.T, 1e-6)
    case = reference("survreg")[0]
    sample, peer = survreg_sample(case), case["fits"][4]
    fit = jc.fit(jc.Normal(), jc.Sample(sample.time * unit, sample.event))
    close([fit.coef[0] / unit, fit.sigma / unit], [*peer["coef"], peer["sigma"]])


@given(st.integers(0, 10**6), st.floats(-20, 20))
def test_row_order_counts_padding_and_units_change_nothing(seed, shift):
    rng, sample = np.random.default_rng(seed), censored_weibull(seed, 12, 1)
    count = rng.integers(1, 3, 12)
    repeated = sample.take(rng.permutation(np.repeat(np.arange(12), count)))
    time, x = (
        np.append(sample.time * np.exp(shift), [np.nan, 0, 1e300]),
        np.append(sample.x, [1e9, np.nan, 0]),
    )
    padded = jc.Sample(time, np.append(sample.event, [1, 1, 1]), np.append(count, [0, 0, 0]), x)
    one, other = quiet_fit(jc.Weibull(), repeated), quiet_fit(jc.Weibull(), padded)
    assert one.status == other.status
    assume(one.ok)
    close(other.theta - np.array([shift, 0, 0]), one.theta, atol=1e-10)
    close(other.cov, one.cov, 1e-6)


GROUPS = [0, 0, 0, 1, 1, 1]


@pytest.mark.parametrize(
    ("sample", "status"),
    [
        (jc.Sample([1, 2, 3], [0, 0, 0]), Status.NO_FINITE_ESTIMATE),
        (jc.Sample([0.1, 0.1, 0.1]), Status.NO_FINITE_ESTIMATE),
        (jc.Sample([1, 2, 3], [0, 0, 1]), Status.NO_FINITE_ESTIMATE),
        (jc.Sample([1, 2, 3], count=[0, 0, 0]), Status.NO_FINITE_ESTIMATE),
        (jc.Sample([1, 2, 3, 4, 5, 6], [1, 1, 1, 0, 0, 0], x=GROUPS), Status.NO_FINITE_ESTIMATE),
        (jc.Sample([1, 2, 3, 1e-30, 1e-30, 1e-30], [1, 1, 1, 0, 0, 0], x=GROUPS), Status.NO_FINITE_ESTIMATE),
        (jc.Sample([1, 2, 3, 4, 5, 6], [0, 0, 1, 0, 0, 1], x=GROUPS), Status.NO_FINITE_ESTIMATE),
        (jc.Sample(np.exp(np.arange(6) / 3), x=np.arange(6)), Status.NO_FINITE_ESTIMATE),
        (jc.Sample([1, 2, 3, 4, 5, 6], x=np.full(6, 0.1)), Status.SINGULAR_DESIGN),
        (jc.Sample([1, 2, 3, 4, 5, 6], x=np.outer(np.arange(6), [0.1, 0.3])), Status.SINGULAR_DESIGN),
        (jc.Sample.interval([0, 1, 0, 2], [1, INF, 2, INF], [7, 3, 3, 7]), Status.NO_FINITE_ESTIMATE),
    ],
)
@pytest.mark.parametrize("model", [jc.Weibull(), jc.LogNormal()], ids=repr)
def test_a_sample_without_an_estimate_gets_a_status(model, sample, status):
    fit = quiet_fit(model, sample)
    assert fit.status == status and not fit.ok
    assert np.isnan([*fit.coef, fit.sigma, fit.loglik]).all()


def test_a_nearly_exact_fit_is_still_a_fit():
    x = np.arange(10.0)
    noise = 1e-9 * np.random.default_rng(0).normal(size=10)
    fit = jc.fit(jc.LogNormal(), jc.Sample(np.exp(1 + x + noise), x=x))
    close(fit.sigma, np.std(noise - np.polyval(np.polyfit(x, noise, 1), x)), 1e-5)


@pytest.mark.parametrize("censoring", ["random", "fixed"])
def test_tiny_samples_are_right_or_flagged_and_never_flagged_wrongly(censoring):
    life, other = np.random.default_rng(1).exponential(size=(2, 10_000, 5))
    limit = other / 1.5 if censoring == "random" else -np.log(0.6)
    y, event = np.log(np.minimum(life, limit)), life < limit
    with pytest.warns(jc.FitWarning, match="of 10,000 fits failed") as caught:
        fits = jc.fit(jc.Weibull(), jc.Sample(np.exp(y), event))
    assert len(caught) == 1
    exists = np.where(event, y, INF).min(1) < y.max(1)
    np.testing.assert_array_equal(fits.status, np.where(exists, Status.OK, Status.NO_FINITE_ESTIMATE))

    y, event = y[exists], event[exists]
    low, high = np.full((2, len(y), 1), [[[-30.0]], [[30.0]]])
    for _ in range(70):  # bisection on the profile equation of log sigma
        middle = (low + high) / 2
        weight = special.softmax(y / np.exp(middle), 1) - event / event.sum(1, keepdims=True)
        rising = (weight * y).sum(1, keepdims=True) > np.exp(middle)
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    sigma = np.exp(low[:, 0])
    close(fits.sigma[exists], sigma, 1e-9)
    close(
        fits.coef[exists, 0],
        sigma * (special.logsumexp(y / sigma[:, None], 1) - np.log(event.sum(1))),
        1e-9,
        1e-9,
    )


def test_tiny_regressions_are_flagged_exactly_when_a_linear_program_finds_a_way_out():
    samples = censored_weibull(4, 5, 1, (300,))
    event = samples.event & (np.random.default_rng(0).random((300, 5)) < 0.6)
    fits = quiet_fit(jc.Weibull(), jc.Sample(samples.time, event, x=samples.x))
    for y, d, x, ok in zip(np.log(samples.time), event, samples.x[..., 0], fits.ok):
        # A direction in (coef / sigma, 1 / sigma) that moves no failure's residual and raises no censored one.
        rows = np.column_stack([-np.ones(5), -x, y])
        gain = rows[~d].sum(0) - [0, 0, 1]
        best = optimize.linprog(gain, rows[~d], 0 * y[~d], rows[d], 0 * y[d], [(-1, 1), (-1, 1), (0, 1)])
        assert ok == (best.fun > -1e-9)


def test_every_kind_of_unit_together_matches_a_general_optimiser():
    lower = np.array([2, 3.5, 5, 7, 4, 0, 1, 3, 9, 6])
    upper = np.array([2, 3.5, 5, 7, INF, 2.5, 4, 8, INF, 6.001])
    entry = np.array([0, 1, 0, 4, 2, 0, 0.5, 3, 0, 0])

    def loglik(theta):
        law = stats.invweibull(np.exp(-theta[1]), scale=np.exp(theta[0]))
        mass = np.where(lower == upper, law.pdf(lower), law.sf(lower) - law.sf(upper))
        return np.sum(np.log(mass) - law.logsf(entry))

    sample = jc.Sample.interval(lower, upper, entry=entry)
    fit = jc.fit(jc.Frechet(), sample)
    theta = np.asarray(fit.theta)
    close([fit.loglik, jc.loglik(fit.law, sample)], loglik(theta), 1e-11)
    close(differences(loglik, theta, 1e-4), 0, atol=1e-6)
    close(fit.cov, np.linalg.inv(-differences(lambda t: differences(loglik, t, 1e-3), theta, 1e-3)), 1e-4)
    slopes = jax.grad(lambda t: jc.loglik(jc.Frechet(), sample, t[:1], jnp.exp(t[1])))(np.ones(2))
    close(slopes, differences(loglik, np.ones(2), 1e-4), 1e-6)


def test_intervals_that_are_narrow_or_far_out_keep_their_digits():
    ends = np.array([[0.3, 0.3 + 1e-12], [40, 40.5], [-41, -40], [-50, 50], [1, 1e9]])
    actual = jc.loglik(jc.Normal().at([0.0], 1.0), jc.Sample.interval(ends[:, :1], ends[:, 1:]))
    with mp.workdps(500):
        close(actual, [float(mp.log(mp.ncdf(b) - mp.ncdf(a))) for a, b in ends], 1e-13, 1e-300)


def test_the_sandwich_is_the_sum_of_squared_dfbetas():
    case = reference("survreg")[0]
    dfbeta = np.array(case["fits"][0]["dfbeta"])
    fit = jc.fit(jc.Weibull(), survreg_sample(case), jc.MLE(cov="sandwich"))
    close(fit.cov, (dfbeta.T * case["count"]) @ dfbeta, 1e-6)


def test_many_covariates_match_least_squares():
    sample = censored_weibull(0, 500, 10)
    design = np.column_stack([np.ones(500), sample.x])
    coef, squares, *_ = np.linalg.lstsq(design, np.log(sample.time))
    fit = jc.fit(jc.LogNormal(), jc.Sample(sample.time, x=sample.x))
    close(fit.coef, coef, 1e-11)
    close(fit.cov[:11, :11], squares / 500 * np.linalg.inv(design.T @ design), 1e-7, 1e-14)


@pytest.mark.slow
def test_links_and_custom_models_reach_the_same_fit_by_other_routes():
    sample, peer = jc.dataset("motorettes"), reference("survreg")[1]["fits"][0]
    arrhenius = jc.fit(jc.Weibull(jc.Arrhenius("celsius")), sample)
    close(arrhenius.coef * np.array([1, 11.604518122]), peer["coef"])
    bare = jc.fit(jc.Weibull(lambda c, x: c[0] + c[1] * 1000 / (x[0] + 273.15)), sample)
    close(bare.coef, peer["coef"])
    close(bare.cov, peer["cov"], 1e-6)

    def logsf(time, a, b, shape, x):
        return -((time / jnp.exp(a + b * 1000 / (x[0] + 273.15))) ** shape)

    own = jc.fit(jc.Family(logsf, {"a": 0, "b": 1, "shape": 1}, positive=["shape"]), sample)
    close([*own.coef, own.loglik], [*peer["coef"], 1 / peer["sigma"], peer["loglik"]])
    rate = jc.fit(jc.Exponential(jc.ProportionalRate()), sample)
    close([rate.coef[0], rate.se[0] * 17**0.5], 17 / np.sum(sample.count * sample.time * sample.x[:, 0]))


@pytest.mark.parametrize("bend", [2.0, -0.3])
def test_the_fatigue_link_keeps_its_bounds_and_matches_scipy(bend):
    rng = np.random.default_rng(0)
    stress = np.linspace(300, 1050, 30)
    y = 14 - stress / 300 + bend * (stress / 300) ** -2 + 0.1 * rng.normal(size=30)

    def errors(c):
        return y - c[0] + c[1] * stress / 300 - c[2] * (stress / 300) ** -c[3]

    tight = {"bounds": (0, INF), "ftol": 1e-15, "xtol": 1e-15}
    best = min(optimize.least_squares(errors, start, **tight).cost for start in rng.uniform(0, 5, (10, 4)))
    fit = jc.fit(jc.LogNormal(jc.Fatigue()), jc.Sample(np.exp(y), x=stress))
    assert np.all(fit.coef >= 0) and np.isfinite(fit.cov).all()
    close(15 * fit.sigma**2, best, 1e-8)


def test_float32_is_within_its_stated_accuracy():
    samples = censored_weibull(0, 100, 1, (500,))
    for model in (jc.Weibull(), jc.LogNormal()):
        single, double = jc.fit(model, samples, jc.MLE(dtype="float32")), jc.fit(model, samples)
        assert np.max(np.abs(single.theta - double.theta) / double.se) < 1e-4
        close(single.se, double.se, 1e-3)


def test_an_interval_whose_ends_have_one_logarithm_is_still_a_failure():
    upper = [1000, 2000, 3000, np.nextafter(4000, np.inf)]
    fit = jc.fit(jc.Exponential(), jc.Sample.interval([1000, 2000, 3000, 4000], upper))
    close([fit.params["scale"], fit.loglik], [2500, np.log(np.spacing(4000.0)) - 4 * np.log(2500) - 4], 1e-12)


@pytest.mark.slow
def test_units_far_in_a_tail_that_they_do_not_need_add_nothing():
    lower, upper, count = [1.508, 1.507, 0.78, 0], [np.inf, 1.507, np.inf, 1.62], [17, 26, 26, 12]
    fit = jc.fit(jc.Frechet(), jc.Sample.interval(lower, upper, count))
    close(fit.theta, jc.fit(jc.Frechet(), jc.Sample(lower[:2], [0, 1], count[:2])).theta, 1e-9)
    assert np.isfinite(
        jax.grad(lambda t: jc.fit(jc.Frechet(), jc.Sample(t, [0, 1, 0], count[:3])).sigma)(np.array(lower[:3]))
    ).all()


def test_the_covariance_is_accurate_where_the_likelihood_is_nearly_flat():
    low, high, count = 2.7514928230990985, 26590743366.457104, 23
    fit = quiet_fit(jc.Exponential(), jc.Sample.interval([low], [high], count=[count]))
    rate = np.log(high / low) / (high - low)
    odds = np.exp(-rate * (high - low))
    information = count * (rate * (high - low)) ** 2 * odds / (1 - odds) ** 2
    assert np.isclose(fit.params["rate"], rate, 1e-7, 0) and np.isclose(fit.cov[0, 0] * information, 1, 1e-5, 0)


@pytest.mark.parametrize("family", slow_but([jc.Weibull, jc.LogNormal, jc.LogLogistic, jc.Frechet]))
def test_intervals_of_every_width_give_the_maximum_and_the_curvature_of_mpmath(family):
    """The widths run from 1e-12 to 30, across the change from a density to a difference of tails."""
    lower = np.exp(np.random.default_rng(0).normal(size=24))
    upper = lower * np.exp(np.append(np.geomspace(1e-12, 30, 21), [INF, 0, 0]))
    entry = np.where(np.arange(24) % 3, 0, lower / 2)
    lower[-1] = 0
    fit = jc.fit(family(), jc.Sample.interval(lower, upper, entry=entry))
    cdf = {
        jc.Weibull: lambda z: -mp.expm1(-mp.exp(z)),
        jc.LogNormal: mp.ncdf,
        jc.LogLogistic: lambda z: 1 / (1 + mp.exp(-z)),
        jc.Frechet: lambda z: mp.exp(-mp.exp(-z)),
    }[family]

    def loglik(location, log_sigma):
        def below(time):
            return 0 if time == 0 else 1 if time == INF else cdf((mp.log(time) - location) / mp.exp(log_sigma))

        masses = [mp.diff(below, a) if a == b else below(b) - below(a) for a, b in zip(lower.tolist(), upper.tolist())]
        return sum(mp.log(mass / (1 - below(start))) for mass, start in zip(masses, entry.tolist()))

    with mp.workdps(40):
        value, a, b, aa, ab, bb = (
            float(mp.diff(loglik, fit.theta.tolist(), order))
            for order in [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]
        )
    close([fit.loglik, a, b], [value, 0, 0], 0, 1e-8)
    close(fit.cov, -np.linalg.inv([[aa, ab], [ab, bb]]), 2e-6)
