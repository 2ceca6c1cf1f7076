"""A user's own code: a change to what it reads is noticed, and its usual mistakes get a plain message."""

import argparse
import dataclasses
import os
import subprocess
import sys
import types

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import censored_weibull, close, compilations, quiet_fit

import jaxcens as jc
from jaxcens.numerics.compiled import batching, programs

TIMES = jc.Sample([1.0, 2, 3, 6])
K = 1.0


def programs_made(action):
    before = set(map(id, programs._programs.values()))
    action()
    return len(set(map(id, programs._programs.values())) - before)


def attribute_of(holder):
    return lambda: holder.k, lambda k: setattr(holder, "k", k)


def item_of(holder, key):
    return lambda: holder[key], lambda k: holder.__setitem__(key, k)


def in_a_module():
    module = types.ModuleType("settings")
    module.k = 1.0
    return attribute_of(module)


def times_k(value, _=None):
    return K * value, None


def set_k(k):
    globals().update(K=k)


jitted = jax.jit(lambda value: K * value)
HOLDERS = {
    "a loop's body": lambda: (lambda: jax.lax.scan(times_k, 1.0, length=1)[0], set_k),
    "a branch": lambda: (lambda: jax.lax.cond(True, times_k, times_k, 1.0)[0], set_k),
    "a helper under jit": lambda: (lambda: jitted(1.0), set_k),
    "a Series": lambda: item_of(pd.Series({"k": 1.0}), "k"),
    "an array": lambda: item_of(np.ones(5000), 4321),
    "a Namespace": lambda: attribute_of(argparse.Namespace(k=1.0)),
    "slots": lambda: attribute_of(dataclasses.make_dataclass("Slots", ["k"], slots=True)(1.0)),
    "a module": in_a_module,
    "the environment": lambda: (lambda: float(os.environ.get("SOME_K", 1)), lambda k: os.environ.update(SOME_K=str(k))),
    "a vectorised helper": lambda: (lambda: jnp.vectorize(lambda one: K * one)(1.0), set_k),
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_a_constant_is_followed_wherever_it_is_kept(holder):
    read, write = HOLDERS[holder]()
    family = jc.Family(lambda time, rate: -read() * rate * time, {"rate": 1.0})
    for k in (2.0, 2.0 + 1e-12, 1.0):
        write(k)
        close(batching.run(jc.Law.logsf, family.at([3.0]), 5.0), -15 * k, 1e-14)


def own_things(settings):
    """Each gives a number that is proportional to settings.k."""

    class Mean(jc.Estimator):
        def solve(self, problem):
            found = problem.maximise(problem.units.count)
            return jc.Solution(found.theta + np.log(settings.k), found.status)

        def terms(self, theta, state, problem):
            return jax.jacfwd(problem.row_loglik)(theta, problem.units.count)

    @jc.pytree
    class Scaled(jc.ErrorLaw):
        def logsf(self, z):
            return -jnp.exp(z) * settings.k**-1

    class Shift(jc.Linear):
        def offset(self, x):
            return -np.log(settings.k)

    class Times(jc.Quantity):
        def working(self, law):
            return law.coef + np.log(settings.k)

    def scale(model, estimator=None):
        return lambda: np.exp(jc.fit(model, TIMES, estimator).coef[0])

    def life(of):
        return lambda: jc.interval(jc.Exponential(), TIMES, of=of).estimate[0]

    by_function = jc.LocationScale(lambda z: -jnp.exp(z) * settings.k, sigma=1.0, log_time=True)
    return {
        "an Estimator": scale(jc.Exponential(), Mean()),
        "an ErrorLaw": lambda model=jc.LocationScale(Scaled(), sigma=1.0, log_time=True): 1 / scale(model)(),  # noqa: B008
        "a Link": scale(jc.Exponential(Shift())),
        "a link's function": scale(jc.Exponential(jc.CustomLink(lambda c, x: c[0] - np.log(settings.k), [1.0]))),
        "a psi-function": scale(jc.Exponential(), jc.MEstimator(lambda r: settings.k * jnp.exp(r) - 1)),
        "BLUE's weights": scale(by_function, jc.BLUE()),
        "a Quantity": life(Times()),
        "a function of a law": life(lambda law: settings.k * law.mean()),
    }


@pytest.mark.parametrize(
    "name",
    [
        name if name in ("an Estimator", "a Link", "a Quantity") else pytest.param(name, marks=pytest.mark.slow)
        for name in own_things(None)
    ],
)
def test_every_kind_of_own_code_follows_a_constant_and_compiles_only_then(name):
    value = own_things(settings := argparse.Namespace(k=1.0))[name]
    first = value()
    with compilations() as compiled:
        assert not programs_made(value) and not compiled
    settings.k = 2.0
    close(value(), 2 * first, 1e-7)


def test_a_method_that_is_replaced_is_noticed_and_the_class_is_left_as_it_was():
    class Own(jc.Quantity):
        def working(self, law):
            return law.coef

    method, law = Own.working, jc.Exponential().at([2.0])

    def working(quantity, law):
        return quantity.working(law)

    assert batching.run(working, Own(), law) == 2 and Own.working is method
    Own.working = lambda self, law: 3 * law.coef
    assert batching.run(working, Own(), law) == 6


def test_a_method_that_gives_a_function_is_checked_by_tracing_the_whole():
    @jc.pytree
    class Maker:
        def make(self):
            return lambda value: settings.k * value

    def apply(maker, value):
        return maker.make()(value)

    settings = argparse.Namespace(k=2.0)
    assert batching.run(apply, Maker(), 1.0) == 2
    assert not programs_made(lambda: batching.run(apply, Maker(), 1.0))
    settings.k = 3.0
    assert batching.run(apply, Maker(), 1.0) == 3


def two_slopes(coef, x):
    return coef[0] + coef[1] * x[0] + coef[2] * x[1]


@pytest.mark.parametrize("link", [two_slopes, lambda c, x: c[0] + jnp.sum(c[1:] * x), lambda c, x: c[0] + x @ c[1:]])
def test_a_vector_is_one_units_covariates_if_the_link_needs_them_all(link):
    law = jc.Normal(jc.CustomLink(link, [0, 0, 0])).at([1.0, 2.0, 3.0], 1.0)
    assert np.shape(mean := law.mean([10.0, 100.0])) == () and mean == 321


def test_a_fit_remembers_how_many_covariates_its_link_was_given():
    link = jc.CustomLink(lambda coef, x: coef[0] + coef[1] * x[0], [1.0, 1.0])
    close(jc.Normal(link).at([1.0, 2.0], 1.0).mean([10.0, 100.0]), [21, 201])
    fit = jc.fit(jc.Normal(link), sample := censored_weibull(0, 30, 2))
    assert np.shape(mean := fit.law.mean([10.0, 100.0])) == () and np.isclose(mean, fit.coef[0] + 10 * fit.coef[1])
    with pytest.raises(ValueError, match="depends on 2 covariate"):
        fit.law.mean([1.0, 2.0, 3.0])
    study = jc.Study(jc.Normal(link), jc.Population(fit.law, sample.x), 30, [jc.MLE()])
    assert study.truth(study.scenarios[0]) is not None


def printing(law, unit):
    jax.debug.print("{}", unit.time)
    return -law.loglik(unit)


class WithNumPy(jc.Link):
    def __call__(self, coef, x):
        return coef[0] * np.sqrt(x[..., 0])

    def names(self, columns):
        return ("height",)


@pytest.mark.parametrize(
    ("model", "estimator", "words"),
    [
        (jc.Weibull(jc.CustomLink(two_slopes, [1, 1, 1])), None, "link reads an entry that does not exist"),
        (jc.Weibull(jc.CustomLink(lambda c, x: x[np.array([0, 1])] @ c, [1, 1])), None, "entry that does not exist"),
        (jc.Weibull(jc.CustomLink(lambda c, x: x[jnp.array([0, 1])] @ c, [1, 1])), None, "entry that does not exist"),
        (jc.Weibull(two_slopes), None, "link reads an entry that does not exist"),
        (jc.Weibull(jc.CustomLink(lambda c, x: c[0] + c[2] * x[0], [1, 1])), None, "entry that does not exist"),
        (jc.Family(lambda t, x, a: -a * t * x[1], {"a": 1.0}), None, "logsf reads an entry that does not exist"),
        (jc.Weibull(), jc.Objective(lambda law, unit: -unit.x[1] * law.loglik(unit)), "loss reads an entry"),
        (jc.Weibull(lambda c, x: c[0] + c[1] * np.log(x[0])), None, "link must be written in JAX"),
        (jc.Weibull(WithNumPy()), None, "must be written in JAX"),
        (jc.Weibull(), jc.MEstimator(lambda r: np.array([np.tanh(r), r])), "psi-function must be written in JAX"),
        (jc.Weibull(), jc.JamesType(leverage=lambda x: np.minimum(1, x[0])), "leverage must be written in JAX"),
        (jc.Weibull(), jc.Objective(printing), "jax.debug.print"),
    ],
)
def test_a_mistake_gets_a_plain_message(model, estimator, words):
    with pytest.raises(ValueError, match=words):
        jc.fit(model, jc.dataset("motorettes"), estimator)


@pytest.mark.slow
def test_a_start_without_a_finite_likelihood_is_reported_with_its_row():
    uniform = jc.Family(lambda time, end: jnp.log1p(-time / end), {"end": 4.0})
    with pytest.warns(jc.FitWarning, match=r"log-likelihood is not finite at the start, in row 3 \(time 6\)"):
        fit = jc.fit(uniform, TIMES)
    assert not fit.ok and fit.notes[0].values["row"] == 3 and "row 3" in fit.message
    link = jc.CustomLink(lambda coef, x: jnp.log(coef[0] + coef[1] * x[0]), [1.0, 1.0])
    batch = jc.Sample([[1.0, 2, 3, 6]] * 2, x=np.array([[1.0, 2, 3, 5], [1, -4, 2, 3]])[..., None])
    assert "row 1 of sample 1" in quiet_fit(jc.Exponential(link), batch).message
    loss = jc.Objective(lambda law, unit: -jnp.sqrt(5 - unit.time) * law.loglik(unit), start=jc.MLE())
    assert "your function is not finite at the start, in row 3" in quiet_fit(jc.Exponential(), TIMES, loss).message


@pytest.mark.slow
def test_intervals_may_reach_beyond_both_ends_of_a_familys_support():
    edges, count = np.array([0.5, 2, 3, 4, 5, 9]), np.array([4, 20, 31, 25, 12])

    def minus_loglik(p):
        return -count @ np.log(np.diff(stats.powerlaw.cdf(edges, p[2], p[0], p[1] - p[0])))

    expected = optimize.minimize(
        minus_loglik, [1.2, 5.5, 1.5], method="Nelder-Mead", tol=1e-12, options={"maxfev": 9999}
    )
    family = jc.Family(lambda t, a, b, k: jnp.log1p(-(((t - a) / (b - a)) ** k)), {"a": 1.0, "b": 6.0, "k": 1.3})
    fit = jc.fit(family, jc.Sample.interval(edges[:-1], edges[1:], count))
    close(fit.loglik, -expected.fun, 1e-9)
    close(fit.coef, expected.x, 1e-5)


@pytest.mark.slow
def test_a_maximum_where_the_support_ends_at_an_inspection_is_named():
    """Three equal cells: with k of n in the last, the end is 4 n / (n - k), but at most 6, where the slope jumps."""
    uniform = jc.Family(lambda time, end: jnp.log1p(-time / end), {"end": 7.0}, ["end"])
    close(jc.fit(uniform, jc.Sample.interval([0, 2, 4], [2, 4, 6], [10, 10, 5])).coef, [5])
    failed = quiet_fit(uniform, jc.Sample.interval([0, 2, 4], [2, 4, 6], [10, 10, 14]))
    assert not failed.ok and "corner" in failed.message and failed.notes[0].values["time"] == 6


def test_a_formula_is_not_followed_below_its_support():
    pareto = jc.Family(lambda time, a: -a * jnp.log(time / 2), {"a": 1.0}).at([3.0])
    close(jc.loglik(pareto, jc.Sample([1.0, 4.0], [0, 1])), stats.pareto.logpdf(4, 3, scale=2))
    assert jc.loglik(pareto, jc.Sample([1.0, 4.0])) == -np.inf
    beyond = jc.Sample.interval([1.0, 0.5, 3.0], [4.0, np.inf, 5.0])
    close(jc.loglik(pareto, beyond), np.log(np.prod(np.diff(stats.pareto.cdf([[1, 4], [3, 5]], 3, scale=2)))))


def pairs_of_rows(_, size):
    values = jnp.arange(10**7) * size
    return jnp.sort(jnp.abs(values[:, None] - values))[:, 1].sum()


def test_a_lack_of_memory_says_what_to_reduce():
    with pytest.raises(MemoryError, match="out of memory.*fewer rows"):
        batching.run(pairs_of_rows, None, 1.0)


LINALG = """
import jax, jax.numpy as jnp, numpy as np, jaxcens as jc

class Solved(jc.Estimator):
    def solve(self, problem):
        y = problem.units.y
        kernel = 50 * jnp.eye(len(y)) + jnp.exp(-jnp.abs(y[:, None] - y))
        mean = (kernel @ jnp.linalg.solve(kernel, y) + kernel @ jnp.linalg.inv(kernel.T * 1.0) @ y).mean() / 2
        return jc.Solution(mean[None] * jnp.linalg.eigvalsh(kernel).sum() / jnp.trace(kernel), jnp.int32(0))

    def terms(self, theta, state, problem):
        return problem.units.y[:, None] - theta

jc.configure(cache=False, devices=16)
values = np.random.default_rng(0).normal(10, 1, (10_000, 30))
np.testing.assert_allclose(jc.fit(jc.Normal(sigma=1), jc.Sample(values), Solved()).coef[:, 0], values.mean(1))
"""


@pytest.mark.slow
def test_a_batch_whose_estimator_calls_lapack_finishes():
    subprocess.run([sys.executable, "-c", LINALG], check=True, timeout=180)
