"""The plans that withdraw by the clock, adapt or inspect: against Markov chains, and against their own limits."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import close, quiet_fit, reference, slow_but

import jaxcens as jc

MAKERS = {
    "adaptive_progressive": lambda c: jc.AdaptiveProgressive(c["removals"], c["time"]),
    "inspection": lambda c: jc.Inspections(c["times"], c["fractions"]),
    "progressive_type1": lambda c: jc.ProgressiveTypeI(c["times"], c["removals"]),
    "hybrid_last": lambda c: jc.Hybrid(c["time"], c["failures"], stop="last"),
    "progressive_hybrid": lambda c: jc.ProgressiveHybrid(c["removals"], c["time"]),
    "binomial_removals": lambda c: jc.BinomialRemovals(c["failures"], c["p"]),
    "first_failure": lambda c: jc.Progressive.first_failure(c["removals"], c["group_size"]),
    "one_shot": lambda c: jc.OneShot(c["times"], c["counts"]),
}
CASES = {case["plan"]: case for case in reference("planning")["plans"]}
SHARES = jc.Progressive.from_fractions([0.2, 0.2, 0.2], [0.15, 0.15, 0.1])


@pytest.mark.parametrize("levels", slow_but([None, [0, 1]]))
@pytest.mark.parametrize("name", slow_but(MAKERS, 2))
def test_failures_duration_and_time_on_test(name, levels):
    """Stress levels that change nothing take the path for units that differ."""
    case = CASES[name]
    for result in case["results"]:
        law = jc.Weibull().at([np.log(result["law"]["scale"]), 0][: 1 + bool(levels)], 1 / result["law"]["shape"])
        drawn = jc.simulate(1, jc.Population(law, levels, censoring=MAKERS[name](case)), case["n"], 40_000)
        drawn = drawn.map(np.asarray)
        leaves = np.where(drawn.upper < np.inf, drawn.upper, drawn.lower)
        found = {
            "failures": drawn.n_failed + drawn.n_failed_within,
            "duration": leaves.max(1),
            "time_on_test": (leaves * drawn.count).sum(1),
        }
        assert np.all(drawn.n == case["n"])
        for measure, values in found.items():
            close(values.mean(), result["exact"][measure], 1e-9, 4 * values.std() / 200)


@pytest.mark.slow
@pytest.mark.parametrize(
    "plan",
    [
        jc.ProgressiveTypeI([0.3, 0.8, 2.0], [400, 400]),
        jc.ProgressiveTypeI([0.3, 0.8, 2.0], [400, 1500]),
        jc.ProgressiveHybrid(SHARES, 0.6),
        jc.AdaptiveProgressive(SHARES, 0.1),
        jc.Hybrid(0.3, 1200, "last"),
        jc.Inspections([0.3, 0.8, 2.0], [0.3, 0.5]),
        jc.OneShot([0.1, 0.8, 5.0], [0.3, 0.3, 0.4]),
    ],
    ids=lambda plan: type(plan).__name__,
)
def test_the_limit_holds_where_the_model_is_wrong(plan):
    """There it matters that units are counted out, and not each withdrawn by a toss of its own."""
    model, truth = jc.Exponential(), jc.Population(jc.Weibull().at([0.0], 2.5), censoring=plan)
    theory, fits = jc.asymptotics(model, None, truth, n=2000), quiet_fit(model, jc.simulate(0, truth, 2000, 4000))
    estimates = np.asarray(fits.coef[:, 0])
    close(estimates.mean(), theory.coef[0], 0, 0.004)
    close(2000 * estimates.var(), theory.cov[0, 0], 0.07)


def test_the_information_of_inspections_is_the_multinomials():
    times, model = np.array([0.5, 1.0, 2.0]), jc.Weibull()

    def cells(theta):
        return -jnp.diff(jnp.exp(-((times / jnp.exp(theta[0])) ** jnp.exp(-theta[1]))), prepend=1, append=0)

    theta = np.array([0.2, -0.3])
    slopes = jax.jacfwd(cells)(theta)
    theory = jc.asymptotics(model, None, jc.Population(model.law(theta), censoring=jc.Inspections(times)))
    close(np.linalg.inv(theory.cov), slopes.T / cells(theta) @ slopes, 1e-9)
    close(theory.influence([0.1, 0.5, 0.7, 9.0]), (slopes / cells(theta)[:, None] @ theory.cov)[np.array([0, 0, 1, 3])])


@pytest.mark.slow
def test_each_level_of_a_one_shot_test_is_divided_alike():
    plan = jc.OneShot([[1, 2], [3, 4]], [0.25, 0.75])
    sample = jc.simulate(0, jc.Population(jc.Exponential().at([30.0, 0]), [0, 1], [1, 2], plan), 24)
    assert np.bincount(np.asarray(sample.lower, int)).tolist() == [0, 2, 6, 4, 12]


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        (lambda: jc.ProgressiveTypeI([2, 1], [1]), "out of order"),
        (lambda: jc.ProgressiveTypeI([1, 2], [11]), "withdraws 11 units, but there are only n = 10"),
        (lambda: jc.ProgressiveTypeI([1, 2, 3], [1]), "an entry for each of the 2"),
        (lambda: jc.ProgressiveHybrid([5, 5], 1), "add up to 12 units"),
        (lambda: jc.AdaptiveProgressive([4, 4], -1), "must be positive"),
        (lambda: jc.BinomialRemovals(11, 0.5), "only 10 units"),
        (lambda: jc.BinomialRemovals(5, 1.5), "probability"),
        (lambda: jc.Hybrid(1, 5, "latest"), "did you mean 'last'"),
        (lambda: jc.Inspections([1, 1]), "out of order"),
        (lambda: jc.Inspections([1, 2], [30]), r"must lie in \[0, 1\]"),
        (lambda: jc.OneShot([1, 2], [5, 6]), "add up to 11 units"),
    ],
)
def test_a_plan_that_cannot_be_run_is_refused(plan, message):
    with pytest.raises(ValueError, match=message):
        jc.simulate(0, jc.Population(jc.Exponential().at([0.0]), censoring=plan()), 10)


@pytest.mark.slow
def test_every_plan_runs_from_a_study_file(tmp_path):
    plans = [
        'plan = "progressive-type-1", times = [0.5, 2], removals = [5]',
        'plan = "hybrid", time = 0.5, failures = 20, stop = "last"',
        'plan = "progressive-hybrid", observed = [0.3, 0.3], withdrawn = [0.2, 0.2], time = 1',
        'plan = "adaptive-progressive", observed = [0.3, 0.3], withdrawn = [0.2, 0.2], time = [0.1, 1]',
        'plan = "binomial-removals", failures = 20, p = 0.1',
        f'plan = "progressive", removals = {[0] * 20}, group_size = 2',
        'plan = "inspection", times = [0.5, 1, 2], fractions = [0.1, 0.1]',
        'plan = "one-shot", times = [0.5, 1.5], counts = [0.5, 0.5]',
    ]
    text = 'sizes = 40\nreplicates = 500\nmodel.family = "exponential"\npopulation.coef = [0]\nestimator.method = "mle"'
    (file := tmp_path / "plans.toml").write_text(f"{text}\ncensoring = [{', '.join('{' + p + '}' for p in plans)}]")
    table = jc.run_study(jc.load_study(file))
    assert len(table) == 9 and np.all(np.abs(table["coverage"] - 0.95) < 0.04)


def test_a_traced_plan_that_is_invalid_has_no_times():
    times = jax.jit(lambda first, share: jc.Inspections(jnp.array([first, 2.0]), share[None]).times)
    close(times(1.0, 0.5), [1, 2])
    assert np.isnan(times(3.0, 0.5)).all() and np.isnan(times(1.0, 1.5)).all()
