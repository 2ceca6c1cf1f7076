import atexit
import gc
import os
import shutil
import sys
import tempfile
from unittest import mock

import hypothesis
import jax
import jaxlib
import pytest
from support import ROOT

import jaxcens as jc
from jaxcens.numerics.compiled import batching, options

# Tracing and compiling take most of the time. So the workers, and the processes that tests start, share a new cache.
if "JAXCENS_CACHE" not in os.environ:
    os.environ["JAXCENS_CACHE"] = tempfile.mkdtemp(prefix="jaxcens-tests-")
    atexit.register(shutil.rmtree, os.environ["JAXCENS_CACHE"], ignore_errors=True)
# These are for the tests' own programs. Later releases lack the second flag, and would stop at it.
FLAGS = ["--xla_backend_optimization_level=0", "--xla_cpu_use_fusion_emitters=false"]
os.environ.setdefault("XLA_FLAGS", " ".join(FLAGS if jaxlib.__version__.startswith("0.10.") else FLAGS[:1]))
os.environ.setdefault("JAX_PLATFORMS", "cpu")  # for the processes that tests start
jax.config.update("jax_platforms", os.environ["JAX_PLATFORMS"])
os.environ.setdefault("MPLBACKEND", "Agg")
jc.configure(devices=2)  # on any machine, so that sharding is always exercised

LARGE_BATCH = 1 << 16
"""With this many values, a batch repays the time that compiling it well takes."""

gc.set_threshold(200_000)  # JAX keeps so many objects alive that full collections slow tracing down

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
hypothesis.settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the large simulations and the long compilations")
    parser.addoption("--exhaustive", action="store_true", help="run the slow tests, with those of exhaustive.txt")
    parser.addoption("--tuned", action="store_true", help="compile even small work with the options that users get")


def pytest_configure(config):
    config.option.slow |= config.option.exhaustive
    if config.getoption("--tuned"):
        return
    for_large_batches, first_choice = options.FOR_BATCHES, batching._first_choice
    options.FOR_BATCHES = options.FAST_TO_COMPILE

    def tuned_if_large(kernel, shared, items, cost, longest):
        large = cost * max(len(jax.tree.leaves(items)[0]), longest) >= LARGE_BATCH
        with mock.patch.object(options, "FOR_BATCHES", for_large_batches if large else options.FAST_TO_COMPILE):
            return first_choice(kernel, shared, items, cost, longest)

    if config.getoption("--slow"):
        batching._first_choice = tuned_if_large
    else:
        options.FAST_TO_RUN = options.FAST_TO_COMPILE


def is_exhaustive(item, lines):
    """Whether the last of the lines that matches a slow test puts it among the exhaustive ones."""
    matches = [line for line in lines if item.nodeid.removeprefix("tests/").startswith(line.removeprefix("!"))]
    return bool(item.get_closest_marker("slow") and matches and not matches[-1].startswith("!"))


def pytest_collection_modifyitems(config, items):
    lines = [line for line in (ROOT / "tests" / "exhaustive.txt").read_text().splitlines() if line[:1] not in "#"]
    for item in items:
        if is_exhaustive(item, lines):
            item.add_marker("exhaustive")
    left_out = [tier for tier in ("slow", "exhaustive") if not config.getoption(tier)]
    config.hook.pytest_deselected(items=[item for item in items if any(map(item.get_closest_marker, left_out))])
    items[:] = [item for item in items if not any(map(item.get_closest_marker, left_out))]


@pytest.fixture(autouse=True)
def figures_are_closed():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture(autouse=True)
def stored_samples_stay_as_they_are():
    """They stand for what users have stored, so a test that wants to write there must take a copy."""

    def snapshot():
        files = [*ROOT.glob("tests/formats/**/*"), *ROOT.glob("tests/released/*/**/*")]
        return {file: file.stat().st_mtime_ns for file in files if "__pycache__" not in file.parts}

    before = snapshot()
    yield
    assert snapshot() == before
