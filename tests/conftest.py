import gc
import os
import sys

import hypothesis
import jax
import pytest
from support import ROOT

import jaxcens as jc
from jaxcens.numerics.compiled import options

# Two devices on any machine, so that sharding is always exercised, and no cache outside the checkout.
os.environ.setdefault("JAXCENS_CACHE", "")
# Compiling takes most of the time here. With --slow, the library's own options apply to its tuned path.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0")
os.environ.setdefault("JAX_PLATFORMS", "cpu")  # for the processes that tests start
jax.config.update("jax_platforms", os.environ["JAX_PLATFORMS"])
os.environ.setdefault("MPLBACKEND", "Agg")
jc.configure(devices=2)

gc.set_threshold(200_000)  # JAX keeps so many objects alive that full collections slow tracing down

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
hypothesis.settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the large simulations")


def pytest_configure(config):
    # The quick tests compute so little that tuned code would not repay its compilation.
    if not config.getoption("--slow"):
        options.FAST_TO_RUN = options.FOR_BATCHES = options.FAST_TO_COMPILE


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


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
