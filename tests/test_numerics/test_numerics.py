import functools
from pathlib import Path

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import close, differences

from jaxcens.numerics import (
    linalg,
    newton,
    quadrature,
    random,
    rewriting,
    roots,
    selection,
    special,
)
from jaxcens.numerics.compiled import batching, programs


def test_log_is_within_one_unit_in_the_last_place():
    rng = np.random.default_rng(0)
    x = np.concatenate([np.exp(rng.uniform(-700, 700, 500)), 1 + rng.normal(size=500) / 10, [1 + 2e-16, 2.0]])
    exact = np.array([float(mp.log(v)) for v in x])
    assert np.all(np.abs(jax.jit(special.log)(x) - exact) <= np.spacing(np.abs(exact)))
    edges = special.log(jnp.array([0, 1, np.inf, -1, np.nan]))
    np.testing.assert_array_equal(edges, [-np.inf, 0, np.inf, np.nan, np.nan])


@pytest.mark.parametrize("size", [1, 2, 4, 9])
def test_inverses_match_lapack(size):
    a = np.random.default_rng(size).normal(size=(size, size))
    a[0, 0] *= size == 1
    close(jax.jit(linalg.inverse)(a), np.linalg.inv(a), 1e-10, 1e-12)
    inverse, margin = jax.jit(linalg.positive_inverse)(a @ a.T)
    close(inverse, np.linalg.inv(a @ a.T), 1e-8, 1e-12)
    assert margin > 0
    close(jax.jit(linalg.cholesky)(a @ a.T), np.linalg.cholesky(a @ a.T), 1e-9, 1e-12)


def test_an_indefinite_matrix_gives_an_ascent_direction_and_a_negative_margin():
    inverse, margin = linalg.positive_inverse(jnp.array([[1.0, 2.0], [2.0, 1.0]]))
    assert margin < 0 and np.all(np.linalg.eigvalsh(inverse) > 0)


@pytest.mark.parametrize(
    ("function", "outcome"),
    [
        (lambda p: -100 * (p[1] - p[0] ** 2) ** 2 - (1 - p[0]) ** 2, newton.Outcome.CONVERGED),
        (lambda p: -jnp.exp(-p[0]) - (p[1] - 1) ** 2, newton.Outcome.UNBOUNDED),
        (lambda p: jnp.log(p[1]) - p[0] ** 2, newton.Outcome.UNBOUNDED),
        (lambda p: jnp.log(p[0]) + p[1], newton.Outcome.STALLED),
    ],
)
def test_newton_tells_a_maximum_from_a_supremum(function, outcome):
    found = newton.maximise(newton.derivatives(function), jnp.array([-1.2, 1.0]), 1.0)
    assert found.outcome == outcome
    if outcome == newton.Outcome.CONVERGED:
        close(found.point, [1, 1], 1e-12)


def test_damped_steps_climb_where_newton_has_no_curvature_to_use():
    def ridge(p):
        return -jnp.sum(jnp.sqrt(1e-6 + (p - jnp.array([3.0, -2.0])) ** 2))

    bounds = jnp.array([-9.0, 0.0]), jnp.array([9.0, 9.0])
    evaluate = newton.damped(newton.derivatives(ridge), jnp.ones(()))
    close(jax.jit(lambda p: newton.maximise(evaluate, p, 1.0, bounds=bounds).point)(jnp.ones(2)), [3, 0], atol=1e-9)


def test_roots_are_found_far_away_and_have_two_derivatives():
    def root(c):
        return roots.find_root(lambda x: jnp.exp(x) - c, jnp.zeros_like(c))

    close(root(jnp.array([1e-200, 3.0, 1e200])), np.log([1e-200, 3, 1e200]), 1e-14)
    close(jax.jit(jax.hessian(root))(3.0), -1 / 9, 1e-12)
    assert np.isnan(roots.find_root(lambda x: 2 + jnp.tanh(x), 0.0))


def test_kinks_and_jumps_are_located():
    def function(x):
        return np.clip(np.exp(x) - 1, -0.5, 2) + (x > 0.25) + np.maximum(x - 3, 0) ** 2

    found = quadrature.find_kinks(function, np.linspace(-8, 8, 17))
    close(found[:3], [np.log(0.5), 0.25, np.log(3)], 1e-10)
    close(found[3:], [3], 1e-4)  # a jump in the second derivative fades with the square of the width
    assert not len(quadrature.find_kinks(np.tanh, np.linspace(-8, 8, 17)))


@pytest.mark.parametrize("rows", [1, 2, 7, 100])
def test_the_sorting_network_sorts(rows):
    values = np.random.default_rng(rows).normal(size=(3, 20, rows)).round(1)
    values[0, 0, 0], values[0, 1, -1] = np.inf, -np.inf
    ordered, order = jax.jit(jax.vmap(jax.vmap(lambda v: (selection.sort(v), selection.argsort(v)))))(values)
    np.testing.assert_array_equal(ordered, np.sort(values))
    np.testing.assert_array_equal(np.take_along_axis(values, np.asarray(order), -1), ordered)


keep_smallest = jax.jit(selection.keep_smallest)
values = st.floats(allow_nan=False, allow_subnormal=False) | st.integers(-2, 2).map(float)


@given(st.lists(st.tuples(values, st.integers(0, 3)), min_size=8, max_size=8), st.floats(0, 1))
def test_weighted_selection_equals_sorting_the_repeated_rows(rows, share):
    value, count = np.array([*rows, (0.5, 1)]).T
    units = np.sort(np.repeat(value, count.astype(int)))
    amount = 1 + int(share * (len(units) - 1))
    kept, cut = keep_smallest(value, count, amount)
    assert cut == units[amount - 1]
    np.testing.assert_array_equal(np.sort(np.repeat(value, np.asarray(kept, int))), units[:amount])


def test_the_random_streams_are_those_of_jax():
    key = jax.random.fold_in(jax.random.key(5), 7)
    words = random.fold_in(random.key_data(5), 7)
    np.testing.assert_array_equal(random.split(words, 3), jax.random.key_data(jax.random.split(key, 3)))
    np.testing.assert_array_equal(random.uniforms(words, 50), jax.random.uniform(key, (50,)) + 2.0**-53)


def affine(shared, item):
    return {"sum": shared * item.sum(), "same": item}


def test_every_batch_length_gives_every_item_once():
    for total in (1, 2, 63, 257, 5000):
        items = np.arange(total * 3.0).reshape(total, 3)
        results = batching.run_batch(affine, 2.0, items, cost=1000)
        np.testing.assert_array_equal(results["same"], items)
        np.testing.assert_array_equal(results["sum"], 2 * items.sum(1))
    traced = jax.jit(lambda a: batching.run_batch(affine, 2.0, a, cost=1000))(items[:101])
    np.testing.assert_array_equal(traced["same"], items[:101])


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="memory maps are counted on Linux")
@pytest.mark.slow
def test_forgotten_programs_give_back_their_memory_maps(monkeypatch):
    def maps_after(shapes):
        for rows in shapes:
            close(batching.run_batch(lambda _, a: jnp.sin(a).sum(), None, np.zeros((3, rows)), rows), np.zeros(3))
        return len(Path("/proc/self/maps").read_bytes().splitlines())

    monkeypatch.setattr(programs, "_programs", type(programs._programs)())
    start = maps_after([2])
    growth = maps_after(range(3, 11)) - start
    monkeypatch.setattr(programs, "MOST_PROGRAMS", 4)
    assert maps_after(range(11, 31)) - start < growth


def test_rewriting_changes_no_value_and_no_derivative():
    def function(point):
        grown, other = jnp.exp(point[0]), jnp.exp(-point)
        parts = [(grown / point[1]) ** point[2], (-3 * grown) ** 2.0, jnp.sqrt(2 / grown), jnp.log(point[1] * grown)]
        return jnp.concatenate([jnp.stack([*parts, (0 * grown) ** 1.5, jnp.log(point[1])]), (other * grown) ** point])

    point = jnp.array([0.3, 1.7, 2.2])
    rewritten = functools.partial(rewriting.in_logs, function)
    close(jax.jit(rewritten)(point), function(point), 1e-14)
    close(jax.jit(jax.jacfwd(rewritten))(point), differences(function, point), 1e-8, 1e-10)

    def weight(point):
        return (point[0] * jnp.exp(-point[1])) ** 0.01 + jnp.log(point[0] * jnp.exp(-point[1]))

    far, power = jnp.array([2.0, 1000.0]), np.exp(0.01 * (np.log(2) - 1000))  # where the plain program underflows
    assert np.isnan(jax.grad(weight)(far)).all()
    value, slopes = jax.jit(jax.value_and_grad(functools.partial(rewriting.in_logs, weight)))(far)
    close([value, *slopes], [power + np.log(2) - 1000, 0.005 * power + 0.5, -0.01 * power - 1], 1e-14)


def test_a_root_search_ends_at_the_rounding_error_of_its_function():
    targets, calls = np.geomspace(1e-13, 0.5, 200), []

    def noisy(x):  # the logistic survival function, by a difference that loses its digits
        jax.debug.callback(lambda: calls.append(1))
        return np.log(targets) - jnp.log(1 - 1 / (1 + jnp.exp(-x)))

    found = jax.block_until_ready(roots.bracketed_root(noisy, jnp.zeros(200), 1.0))
    assert np.all(np.abs(found - np.log(1 / targets - 1)) < 1e-14 + 4 * np.finfo(float).eps / targets)
    assert len(calls) < 25  # bisection to the last digit takes over 50


def test_a_root_search_still_locates_a_jump_and_leaves_an_infinite_slope():
    close(roots.bracketed_root(lambda x: 1e-3 * x + jnp.where(x > np.pi, 1.0, -1.0), jnp.zeros(()), 1.0), np.pi, 1e-13)
    close(roots.bracketed_root(lambda x: jnp.where(x > np.pi, 1.0, -1.0), jnp.zeros(()), 1.0), np.pi, 1e-13)
    close(roots.bracketed_root(lambda x: jnp.sqrt(x) - 3, jnp.zeros(()), 1.0), 9, 1e-13)
