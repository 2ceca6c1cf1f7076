"""The branch of the code that accelerators take, run on CPU devices; and what a terminal shows during a wait."""

import inspect
import io
import json
import logging
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import censored_weibull, close, compilations, slow_but

import jaxcens as jc
from jaxcens import cache
from jaxcens.cli import main
from jaxcens.numerics import selection, special
from jaxcens.numerics.compiled import batching, hardware, options, programs, waiting


@pytest.fixture
def accelerate(monkeypatch):
    def switch():
        monkeypatch.setattr(options, "on_cpu", lambda: False)
        monkeypatch.setattr(cache, "_current", None)  # it cannot tell an imitated accelerator from the CPU
        monkeypatch.setattr(programs, "_programs", type(programs._programs)())
        jax.clear_caches()

    yield switch
    jax.clear_caches()


def refuse_reading(monkeypatch):
    """On a CPU, JAX's own guard sees no transfer. This refuses any array of more than one value."""
    asarray = np.asarray

    def guarded(value, *arguments, **keywords):
        assert not isinstance(value, jax.Array) or value.size <= 1, f"an array of shape {value.shape} went to the host"
        return asarray(value, *arguments, **keywords)

    monkeypatch.setattr(np, "asarray", guarded)


@pytest.mark.parametrize("estimator", slow_but([jc.MLE(), jc.ReweightedMLE(), jc.TrimmedLikelihood(alpha=0.1)]))
def test_a_batch_stays_on_its_devices_and_has_the_fits_of_a_cpu(estimator, accelerate, monkeypatch):
    sample = censored_weibull(0, 40, batch=(5,))
    expected = jc.fit(jc.Weibull(), sample, estimator)
    accelerate()
    time, event = jnp.asarray(sample.time), jnp.asarray(sample.event)
    with monkeypatch.context() as patch:
        refuse_reading(patch)
        found = jc.fit(jc.Weibull(), jc.Sample(time, event), estimator)
    close(found.theta, expected.theta, 1e-9)
    close(found.cov, expected.cov, 1e-6)


def test_no_trick_for_a_cpu_is_used(accelerate):
    def function(values):
        return special.log(values), selection.sort(values), selection.order_statistic(values, jnp.ones(9), 4)

    values = np.random.default_rng(0).random((16, 9))
    assert "bitcast" in str(jax.make_jaxpr(jax.vmap(function))(values))
    accelerate()
    program = str(jax.make_jaxpr(jax.vmap(function))(values))
    assert "bitcast" not in program and "scan" not in program and not options.known(options.FAST_TO_RUN)
    logs, ordered, fourth = jax.jit(jax.vmap(function))(values)
    close([logs, ordered], [np.log(values), np.sort(values)], 1e-15)
    close(fourth, np.sort(values)[:, 3], 0)


def pairs(_, item):
    return jnp.sort(jnp.outer(item, item), 1)[:, 0].sum()


def test_lengths_share_programs_and_a_block_fits_the_memory(accelerate, monkeypatch):
    accelerate()
    items = np.random.default_rng(0).random((400, 50))
    expected = items.sum(1) * items.min(1)
    close(batching.run_batch(pairs, None, items, 50), expected, 1e-13)
    with compilations() as compiled:
        for length in (33, 100, 399):
            close(batching.run_batch(pairs, None, items[:length], 50), expected[:length], 1e-13)
    assert len(programs._programs) == 1 and len(compiled) <= 3  # the slice that cuts the results to each length
    monkeypatch.setattr(batching, "_BLOCK_MEMORY", 10**6)
    batch = batching._batch(pairs, None, items, 50)
    assert 10**6 / 4 < batch.memory() <= 10**6
    close(batch.results(), expected, 1e-13)


def with_all(shared, item):
    return item + shared.sum()


def test_an_empty_shared_array_does_not_crash_the_compiler():
    close(batching.run_batch(with_all, np.zeros(0), np.arange(5.0), 1), np.arange(5.0), 0)


def test_a_default_device_gets_all_the_work():
    sample, second = censored_weibull(0, 20, batch=(5,)), jax.devices()[1]
    expected = jc.fit(jc.Weibull(), sample)
    with jax.default_device(second):
        assert batching.run(jnp.cumsum, np.ones(3)).devices() == {second}
        assert batching._batch(with_all, np.zeros(1), np.ones(9), 1).devices == [second]
        close(jc.fit(jc.Weibull(), sample).theta, expected.theta, 1e-12)


@pytest.mark.parametrize("command", ["fit insulating-fluid", "design --n 6 --m 3"])
def test_json_names_the_device(command, capsys):
    assert main([*command.split(), "--json"]) == 0
    device = json.loads(capsys.readouterr().out)["device"]
    assert (device["platform"], device["count"]) == ("cpu", 2) and device["kind"]


def test_a_card_without_cuda_is_mentioned_once(tmp_path, monkeypatch, caplog):
    from jax._src import xla_bridge

    assert hardware._JAX_FOUND_A_CARD in inspect.getsource(xla_bridge)
    folder, told = cache.Cache.open(tmp_path, 10**6), []
    monkeypatch.setattr(cache, "current", lambda: folder)
    for _ in range(2):
        with hardware.advising_of_cuda(told.append), caplog.at_level(logging.WARNING):
            xla_bridge.logger.warning("An NVIDIA GPU may be present on this machine, but ...")
            xla_bridge.logger.warning("something else")
    assert len(told) == 1 and '".[cuda]"' in told[0] and caplog.messages == ["something else"] * 2


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(("stream", "patience", "shown"), [(Terminal, 0, 1), (Terminal, 1e9, 0), (io.StringIO, 0, 0)])
def test_a_long_wait_is_shown_in_a_terminal_and_then_wiped(stream, patience, shown, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := stream())
    monkeypatch.setattr(waiting, "_PATIENCE", patience)
    with waiting.waiting(lambda: "compiling"):
        for _ in range(600 if shown else 5):
            time.sleep(0.05 * (not stream.getvalue()))
    text = stream.getvalue()
    assert ("jaxcens: compiling" in text and text.split("\r")[-2].isspace()) if shown else not text
