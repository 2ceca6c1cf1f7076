"""The devices that programs run on, and the options that XLA is given for a CPU. They change speed only."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import cast

import jax

Options = tuple[tuple[str, str | int | bool], ...]

FAST_TO_RUN: Options = (
    # By default XLA writes every summand to memory before adding them up. With these, each sum is one vectorised loop.
    ("xla_disable_hlo_passes", "tree_reduction_rewriter"),
    ("xla_cpu_experimental_ynn_fusion_type", ""),
    ("xla_cpu_prefer_vector_width", 512),
    ("xla_cpu_use_fusion_emitters", False),
    ("xla_backend_optimization_level", 1),
)
FAST_TO_COMPILE: Options = (
    *FAST_TO_RUN[:-1],
    ("xla_backend_optimization_level", 0),
    ("xla_cpu_parallel_codegen_split_count", 1),  # without optimisation, splitting costs more than it gains
)
"""XLA's options without optimisation, for work that takes far less time than compiling it well would."""
FOR_BATCHES: Options = (
    # JAX 0.12 takes the loop over blocks for a small one, and compiles all of it as one kernel on one core.
    ("xla_disable_hlo_passes", "tree_reduction_rewriter,small-while-loop-hoisting"),
    *FAST_TO_RUN[1:],
)
FOR_BRIEF_BATCHES: Options = (FOR_BATCHES[0], *FAST_TO_COMPILE[1:])


def devices() -> list[jax.Device]:
    """The devices that a batch is sharded over. The first of them also runs all the work that is not batched.

    Under `jax.default_device` that is the chosen device alone. But choosing a CPU in place of an accelerator means the
    whole CPU, whose cores are devices of their own.
    """
    if (chosen := jax.default_device.value) is None:
        return jax.local_devices()
    if isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    if chosen.platform == "cpu" and jax.default_backend() != "cpu":
        return sorted(jax.local_devices(backend="cpu"), key=lambda device: device != chosen)
    return [chosen]


def on_cpu() -> bool:
    return devices()[0].platform == "cpu"


def for_small_work() -> contextlib.AbstractContextManager:
    """A context in which work runs on the CPU, unless the user chose a device or left JAX without a CPU.

    Compiling for an accelerator takes several times as long, and small work runs no faster there.
    """
    if jax.default_device.value is None and jax.default_backend() != "cpu":
        with contextlib.suppress(RuntimeError):
            return jax.default_device(jax.local_devices(backend="cpu")[0])
    return contextlib.nullcontext()


_tracing = threading.local()


@contextlib.contextmanager
def tracing(brief: bool) -> Iterator[None]:
    """Within the block, say whether what this thread traces, or starts as a batch, will run only briefly."""
    before, _tracing.brief = is_brief(), brief
    try:
        yield
    finally:
        _tracing.brief = before


def is_brief() -> bool:
    return getattr(_tracing, "brief", False)


def tuned_for_cpu() -> bool:
    """Whether to replace the operations that XLA is slow at on a CPU. The replacements take longer to compile."""
    return on_cpu() and not is_brief()


def known(options: Options) -> dict[str, str | int | bool]:
    """The given options, less any that this release of XLA lacks; none on an accelerator."""
    return _accepted(options) if options and on_cpu() else {}


@functools.cache
def _accepted(options: Options) -> dict[str, str | int | bool]:
    """Find which of the options XLA accepts, by compiling a trivial program with them."""
    try:
        jax.jit(lambda x: x).lower(0.0).compile(cast(dict, dict(options)))
    except jax.errors.JaxRuntimeError as error:
        lacking = [name for name, _ in options if name in str(error)]
        return known(tuple(option for option in options if option[0] not in lacking)) if lacking else {}
    return dict(options)


def sums_apart() -> bool:
    """Whether to give each sum a loop of its own. XLA's newer code generator vectorises no loop with several sums."""
    return tuned_for_cpu() and "xla_cpu_use_fusion_emitters" not in known(FAST_TO_RUN)
