"""What every censoring plan must do."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from support import close

import jaxcens as jc
from jaxcens.simulation.plans.registry import by_keyword

MODEL, N = jc.Exponential(), 400


@jc.pytree
class Thinned(jc.Plan):
    early: float
    share: float

    def censor(self, key, lifetimes, x, level):
        limit = jnp.where(jax.random.uniform(key, lifetimes.shape) < self.share, self.early * (1 + level), jnp.inf)
        return jnp.minimum(lifetimes, limit), lifetimes <= limit

    def limit(self, population):
        return jc.Withdrawals([[self.early], [2 * self.early]], [self.share])


class AtTheMedian(jc.Plan):
    """It has no decorator, and its limit is that of another plan."""

    def censor(self, key, lifetimes, x, level):
        stop = jnp.sort(lifetimes)[len(lifetimes) // 2 - 1]
        return jnp.minimum(lifetimes, stop), lifetimes <= stop

    def limit(self, population):
        return jc.Progressive.from_fractions([0.5], [0.5])


PLANS = {
    "type-1": jc.TypeI([1.0, 3.0]),
    "type-2": jc.TypeII(300),
    "hybrid": jc.Hybrid(1.0, 300),
    "progressive": jc.Progressive.from_fractions([0.3, 0.3], [0.2, 0.2]),
    "random": jc.RandomCensoring(MODEL.at([0.5, 0.2])),
    "progressive-type-1": jc.ProgressiveTypeI([0.5, 2.0], [100]),
    "progressive-hybrid": jc.ProgressiveHybrid(jc.Progressive.from_fractions([0.3, 0.3], [0.2, 0.2]), 0.8),
    "adaptive-progressive": jc.AdaptiveProgressive(jc.Progressive.from_fractions([0.3, 0.3], [0.2, 0.2]), 0.2),
    "thinned": Thinned(0.4, 0.5),
    "median": AtTheMedian(),
}


def test_no_plan_is_left_out():
    """test_plans.py has those that inspect the units, and the one without a limit."""
    assert set(by_keyword()) <= {*PLANS, "inspection", "one-shot", "binomial-removals"}


@pytest.fixture(
    scope="class", params=[n if n in ("type-1", "thinned") else pytest.param(n, marks=pytest.mark.slow) for n in PLANS]
)
def population(request):
    return jc.Population(MODEL.at([0.0, 0.5]), [0, 1], censoring=PLANS[request.param])


@pytest.fixture(scope="class")
def samples(population):
    return jc.simulate(0, population, N, 500).map(np.asarray)


class TestEveryPlan:
    def test_it_only_cuts_lifetimes_short(self, population, samples):
        lifetimes = np.asarray(jc.simulate(0, jc.Population(population.law, population.x), N, 500).time)
        close(samples.time[samples.event], lifetimes[samples.event], 1e-13)
        assert np.all(samples.time[~samples.event] < lifetimes[~samples.event]) and 0.2 < samples.event.mean() < 0.9

    def test_it_tells_nothing_of_the_rest_of_a_life(self, samples):
        """Then failures less cumulative hazards are a martingale."""
        surprise = (samples.event - samples.time / np.exp(0.5 * samples.x[..., 0])).sum(1)
        assert stats.ttest_1samp(surprise, 0).pvalue > 1e-3

    def test_its_limit_has_the_share_of_failures_at_each_level(self, population, samples):
        """The exponential's information is the number of failures."""
        low, high = samples.event.reshape(-1, 2, N // 2).mean((0, 2)) / 2
        information = np.linalg.inv(jc.asymptotics(MODEL, None, population, n=N).cov)
        close(information, [[low + high, high], [high, high]], 0, 0.005)

    def test_a_bootstrap_repeats_it(self, population, samples):
        drawn = jc.bootstrap(MODEL, samples[0], replicates=200, censoring=population.censoring)
        close(drawn.fits.failures.mean(), samples.n_failed.mean(), 0.1)


class Weekly(jc.Plan):
    def censor(self, key, lifetimes, x, level):
        return jc.Plan.Inspected(
            jnp.minimum(jnp.floor(lifetimes), 2), jnp.where(lifetimes < 2, jnp.ceil(lifetimes), jnp.inf)
        )


def test_a_plan_may_inspect_the_units():
    population = jc.Population(MODEL.at([0.0]), censoring=Weekly())
    sample = jc.simulate(0, population, 50)
    failed, weeks_survived = np.sum(sample.upper < np.inf), np.sum(sample.lower)
    close(jc.fit(MODEL, sample).params["rate"], np.log1p(failed / weeks_survived), 1e-9)  # a geometric law
    assert jc.bootstrap(MODEL, sample, replicates=20, censoring=Weekly()).failed == 0
    with pytest.raises(ValueError, match="does not state its limit"):
        jc.asymptotics(MODEL, None, population)


def test_a_plan_that_returns_something_else_is_refused():
    class Forgetful(jc.Plan):
        def censor(self, key, lifetimes, x, level):
            return lifetimes

    with pytest.raises(ValueError, match=r"must return \(time, event\)"):
        jc.simulate(0, jc.Population(MODEL.at([0.0]), censoring=Forgetful()), 2)
    with pytest.raises(ValueError, match="increasing"):
        jc.Withdrawals([2, 1], [0.5, 1])
