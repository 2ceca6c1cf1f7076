"""What every estimator must do, whatever is inside it."""

import functools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import close, quiet_fit

import jaxcens as jc
from jaxcens.estimators.registry import METHODS

FREE, FIXED = jc.Weibull(), jc.Exponential()
REMOVALS = [0] * 13 + [2]
CASES = {
    "mle": (FREE, jc.MLE()),
    "reweighted": (FREE, jc.ReweightedMLE(starts=10)),
    "trimmed": (FREE, jc.TrimmedLikelihood(h=2, criterion="deviance")),
    "trimmed-mean": (FIXED, jc.TrimmedMean(0.2)),
    "hybrid": (FIXED, jc.HybridTrimmed(0.2, 1.0, 2)),
    "james": (FREE, jc.JamesType()),
    "optimal": (FIXED, jc.OptimalRobust(1.0)),
    "most-robust": (FIXED, jc.MostRobust()),
    "sign": (FIXED, jc.SignEstimator()),
    "huber": (FIXED, jc.Huber()),
    "tukey": (FIXED, jc.Tukey()),
    "hampel": (FIXED, jc.Hampel()),
    "blue": (FREE, jc.BLUE()),
    "blie": (FREE, jc.BLIE()),
    "divergence": (FREE, jc.PowerDivergence()),
    "spacing": (FREE, jc.MaximumSpacing()),
    "rank-regression": (FREE, jc.RankRegression()),
    "own psi": (FIXED, jc.MEstimator(jnp.tanh)),
    "objective": (FREE, jc.Objective(lambda law, unit: -law.loglik(unit), equivariant=True)),
    "equation": (FREE, jc.Equation(lambda law, unit: law.score(unit), start=jc.MLE(), equivariant=True)),
}
QUICK = ("mle", "james", "trimmed-mean", "most-robust", "blue")
"""One of each kind. All the others compile for long, and so are checked in full only with --slow."""
NAMES = [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in CASES]
TIMES = np.sort(np.random.default_rng(0).exponential(size=(3, 14)))
TIMES /= TIMES[:, -1:]


def test_no_estimator_is_left_out():
    assert {name for name in METHODS if not name.endswith("-divergence")} <= set(CASES)  # test_divergence has those


@pytest.fixture(scope="class", params=NAMES)
def name(request):
    return request.param


@pytest.fixture(scope="class")
def fits(name):
    model, estimator = CASES[name]
    found = jc.fit(model, jc.Sample.progressive(TIMES, REMOVALS), estimator)
    assert found.ok.all() and np.all(found.se > 0)
    return found


@pytest.fixture(scope="class")
def traced(name):
    """The fits of a batch of times in some unit, under jit and vmap."""
    model, estimator = CASES[name]

    def one(time, unit):
        own = jc.HybridTrimmed(0.2, unit, 2) if name == "hybrid" else estimator
        return quiet_fit(model, jc.Sample.progressive(time * unit, REMOVALS), own)

    return jax.jit(jax.vmap(one, (0, None)))


class TestEveryEstimator:
    def test_its_loglik_is_that_of_its_law(self, fits):
        close(fits.loglik, jc.loglik(fits.law, jc.Sample.progressive(TIMES, REMOVALS)), 1e-11)

    def test_order_labels_and_rows_that_do_not_count_change_nothing(self, name, fits):
        (model, estimator), sample = CASES[name], jc.Sample.progressive(TIMES[1], REMOVALS)
        rows = np.random.default_rng(1).permutation(28)
        rubbish = [(sample.time, [np.nan, 1e300]), (sample.event, [1, 0]), (sample.count, [0, 0])]
        alone = jc.fit(model, jc.Sample(*(np.append(field[rows], junk) for field, junk in rubbish)), estimator)
        close(alone.theta, fits.theta[1], 1e-8)
        close(alone.cov, fits.cov[1], 1e-6)

    def test_it_is_equivariant_and_bad_data_are_a_status_under_a_trace(self, fits, traced):
        power = 1.7 if fits.model.free_sigma else 1
        moved = traced(np.stack([TIMES[0] ** power, np.where(np.arange(14) == 3, np.nan, TIMES[2])]), 1e6)
        assert moved.status.tolist() == [jc.Status.OK, jc.Status.INVALID_DATA] and np.isnan(moved.coef[1])
        close([moved.coef[0, 0], moved.sigma[0]], [np.log(1e6) + power * fits.coef[0, 0], power * fits.sigma[0]], 1e-8)

    def test_its_gradient_is_that_of_refitting(self, name):
        model, estimator = CASES[name]
        direction = np.append(np.random.default_rng(2).normal(size=13), 0) * TIMES[0]

        def theta(steps):
            return jc.fit(model, jc.Sample.progressive(TIMES[0] + steps * direction, REMOVALS), estimator).theta

        below, _, above = theta(np.array([[-1e-6], [0], [1e-6]]))
        close(jax.jit(jax.jacrev(theta))(0.0), (above - below) / 2e-6, 1e-5, 1e-8)

    def test_it_follows_a_change_of_slope_or_refuses_covariates(self, name):
        (model, estimator), x = CASES[name], np.linspace(-1, 1, 28)
        time = np.random.default_rng(3).exponential(size=28)
        samples = [jc.Sample(time * np.exp(slope * x), np.arange(28) % 7 > 0, x=x) for slope in (0, 1.5)]
        if name in (
            "trimmed-mean",
            "hybrid",
            "optimal",
            "most-robust",
            "sign",
            "blue",
            "blie",
            "spacing",
            "rank-regression",
        ):
            with pytest.raises(ValueError, match="without covariates"):
                jc.fit(model, samples[0], estimator)
            return
        flat, steep = (jc.fit(model, sample, estimator) for sample in samples)
        close(steep.theta - flat.theta, 1.5 * np.eye(len(flat.theta))[1], 0, 1e-7)
        close(steep.cov, flat.cov, 1e-5, 1e-9)

    def test_its_asymptotics_are_those_of_a_large_even_sample(self, name):
        (model, estimator), n, end = CASES[name], 4000, np.log(20)
        estimator = {"trimmed": jc.TrimmedLikelihood(alpha=0.1, starts=10), "hybrid": jc.HybridTrimmed(0.2, end)}.get(
            name, estimator
        )
        plan = jc.TypeI(end) if name == "hybrid" else None
        population = jc.Population(jc.Weibull().at([0.0], 1.0), censoring=plan)
        if name in ("blue", "blie", "rank-regression"):
            with pytest.raises(ValueError, match=r"exact moments|use a Study"):
                jc.asymptotics(model, estimator, population)
            return
        time = -np.log1p(-(np.arange(n) + 0.5) / n)
        fit = jc.fit(
            model, jc.Sample(time) if plan is None else jc.Sample(np.minimum(time, end), time < end), estimator
        )
        theory = jc.asymptotics(model, estimator, population)
        close(theory.law.theta, fit.theta, 0, 2e-3)
        close(np.diag(theory.cov), n * fit.se**2, 0.02)


def counted_sample(seed):
    """Type II, stopped at 1, with 16 failures in 10 rows. The scheme is always the same, so nothing compiles anew."""
    rng = np.random.default_rng(seed)
    time = np.sort(rng.exponential(size=10))
    count = rng.permutation([1, 1, 1, 1, 1, 1, 2, 2, 3, 3])
    return jc.Sample(np.append(time / time[-1], 1), np.arange(11) < 10, np.append(count, 2.0))


def everything(model, sample, estimator):
    """A fit with its intervals and checks, as numbers and as words."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jc.FitWarning)
        fit, parts = jc.fit(model, sample, estimator), []
        if not fit.ok:
            return [fit.status], ()
        if not isinstance(estimator, jc.HybridTrimmed):  # no replicate of a Type-II test stops at its censor_time
            parts += [jc.interval(model, sample, estimator, "bootstrap", replicates=39, variant="percentile").bounds]
            parts += [jc.goodness_of_fit(model, sample, estimator, 19)]
        if isinstance(estimator, jc.MLE):
            parts += [
                jc.interval(model, sample, None, method, replicates=39).bounds for method in ("profile", "pivotal")
            ]
            parts += [
                jc.interval(model, sample, None, "bootstrap", replicates=39, resample="cases", variant="bca").bounds
            ]
        wald = jc.interval(model, sample, estimator)
    parts += [
        fit.theta,
        fit.cov,
        fit.loglik,
        wald.bounds,
        jc.kaplan_meier(sample),
        0 if fit.kept is None else fit.kept.sum(),
    ]
    return np.concatenate([np.ravel(part) for part in parts]), (*fit.notes, *wald.notes)


@functools.cache
def jitted_fit(name):
    model, estimator = CASES[name]
    return jax.jit(lambda sample: jc.fit(model, sample, estimator))


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
@settings(max_examples=10)
@given(seed=st.integers(0, 10**6))
def test_counts_are_repeated_rows_and_one_sample_is_a_batch_of_one_also_under_jit(name, seed):
    (model, estimator), sample = CASES[name], counted_sample(seed)
    rows = np.random.default_rng(seed).permutation(np.repeat(np.arange(11), sample.count.astype(int)))
    ours, theirs = (everything(model, s, estimator) for s in (sample, jc.Sample(sample.time[rows], sample.event[rows])))
    close(np.nan_to_num(ours[0]), np.nan_to_num(theirs[0]), 1e-7, 1e-10)
    assert ours[1] == theirs[1]

    stated = jc.Sample.progressive(np.repeat(sample.time, sample.count.astype(int))[:16], [0] * 15 + [2])
    one, batch = quiet_fit(model, stated, estimator), quiet_fit(model, jc.Sample.stack([stated]), estimator)
    for other in (batch[0], jitted_fit(name)(stated)):
        assert other.status == one.status and other.notes == one.notes
        if one.ok:
            close([*other.theta, other.loglik], [*one.theta, one.loglik], 1e-8, 1e-10)
            close(np.nan_to_num(other.cov), np.nan_to_num(one.cov), 1e-6)


@pytest.mark.parametrize("name", NAMES)
def test_the_size_of_the_counts_changes_no_estimate(name):
    model, estimator = CASES[name]
    estimator = jc.TrimmedLikelihood(alpha=0.1, starts=20) if name == "trimmed" else estimator
    estimator = jc.HybridTrimmed(0.1, 1e4) if name == "hybrid" else estimator
    time = np.append(np.random.default_rng(0).weibull(2, 27), [400, 500, 600])
    if name in ("optimal", "blue", "blie"):
        with pytest.raises(ValueError, match="needs a complete, Type-II or progressive sample"):
            jc.fit(model, jc.Sample(time, count=np.full(30, 0.05)), estimator)
        return
    count = 1 + np.arange(30) % 3
    whole = jc.fit(model, jc.Sample(time, count=count), estimator)
    for weight in (0.05, 1 / 3, 1e-7):
        light = jc.fit(model, jc.Sample(time, count=weight * count), estimator)
        close(light.theta, whole.theta, 1e-8, 1e-10)
        close(light.cov * weight, whole.cov, 1e-6)
        if whole.kept is not None:
            close(light.kept, weight * np.asarray(whole.kept), 1e-12)
