"""Compile the accelerator's branch of jaxcens for an NVIDIA H100, on a machine that needs no card.

Nothing is run, so this shows no speed and no result. It fails if a program does not compile, calls the host, or needs
too much scratch memory. It needs the "h100-compiler" extra, which is XLA's compiler for CUDA without its libraries.
"""

import argparse
import functools
import re
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import jax
import numpy as np
from devices import jobs
from devices.workers import Side, Workers
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import jaxcens as jc
from jaxcens.config import cores
from jaxcens.numerics.compiled import batching, traces

SAMPLES = 4096
"""In the block that is compiled: enough that what a program needs for each sample outweighs what it needs once."""
_H100 = """
gpu_device_info {
  threads_per_block_limit: 1024  threads_per_warp: 32  threads_per_core_limit: 2048
  shared_memory_per_block: 49152  shared_memory_per_block_optin: 232448  shared_memory_per_core: 233472
  core_count: 132  fpus_per_core: 128  clock_rate_ghz: 1.98  cuda_compute_capability { major: 9 }
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
  memory_bandwidth: 3352320000000  l2_cache_size: 52428800  device_memory_size: 84929347584
  registers_per_core_limit: 65536  registers_per_block_limit: 65536
}
platform_name: "CUDA"  device_description_str: "NVIDIA H100 80GB HBM3"
dnn_version_info { major: 9 minor: 12 }  runtime_version { major: 13 minor: 0 patch: 0 }
"""
"""The card, with the figures of XLA's own description of it."""
_TO_THE_HOST = re.compile(r"stablehlo\.(infeed|outfeed|send|recv)\b|_xla_compute_type = .(host)")
"""The ways to the host, other than a call to Python, as the lowered text shows them."""


class Compiled(NamedTuple):
    kernels: int
    scratch: float
    """Times the data."""


class Refused(Exception):
    """A program that would be slow or fail on a card."""


class _Reached(BaseException):
    """Carries a job's first batch out of it. It is no `Exception`, so that nothing on the way catches it."""


@functools.cache
def card() -> jax.Device:
    from jax.experimental import topologies

    return topologies.get_topology_desc(platform="cuda", target_config=_H100, topology="1x1x1").devices[0]


def first_batch(job: jobs.Job) -> tuple[batching.Kernel, Any, Any]:
    """The kernel, the shared arguments and the items of the batch that a job is about."""
    earlier = [batching._batch] * job.batches_before

    def stop(kernel: batching.Kernel, shared: Any, items: Any, *others: Any) -> Any:
        if earlier:
            return earlier.pop()(kernel, shared, items, *others)
        raise _Reached(kernel, shared, items)

    try:
        with mock.patch.object(batching, "_batch", stop):
            job.run(8)
    except _Reached as reached:
        return reached.args
    raise Refused("the job runs no batch")


def compile_job(job: jobs.Job, most_scratch: float = jobs.MOST_SCRATCH) -> Compiled:
    """The caller must have switched to the accelerator's branch."""
    kernel, shared, items = first_batch(job)
    on_card = functools.partial(jax.ShapeDtypeStruct, sharding=NamedSharding(Mesh([card()], "card"), PartitionSpec()))
    shared = jax.tree.map(lambda a: on_card(np.shape(a), np.result_type(a), weak_type=jax.typeof(a).weak_type), shared)
    items = jax.tree.map(lambda a: on_card((SAMPLES, *a.shape[1:]), a.dtype), items)
    traced = jax.jit(functools.partial(batching.on_block, kernel)).trace(shared, items)
    if calls := traces.calls_to_the_host(traced.jaxpr.jaxpr):
        raise Refused(f"it calls the host, by {min(calls)}")
    lowered = traced.lower()
    if call := _TO_THE_HOST.search(lowered.as_text()):
        raise Refused(f"it calls the host, by {call[call.lastindex]}")
    program = lowered.compile()
    scratch = program.memory_analysis().temp_size_in_bytes / (8 * jobs.UNITS * SAMPLES)
    if scratch > most_scratch:
        raise Refused(f"its scratch memory is {scratch:.0f} times the data, and the limit is {most_scratch:g}")
    return Compiled(len(re.findall(r" (?:fusion|custom-call|sort)\(", program.as_text())), scratch)


def _line(part: str, name: str) -> str:
    start = time.perf_counter()
    kernels, scratch = compile_job(jobs.BATCHES[part]()[name], jobs.most_scratch(name))
    return f"{kernels:>9}{scratch:>18.0f}{time.perf_counter() - start:>9.1f}"


def _lacking() -> str | None:
    try:
        card()
    except Exception as error:
        return f'XLA cannot compile for CUDA here ({error}). On Linux, run: pip install ".[h100-compiler]"'
    return None


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(jobs.BATCHES)}; all by default")
    parser.add_argument("--only", metavar="TEXT", default="", help="compile only the jobs whose name has this text")
    arguments, began = parser.parse_args(argv), time.perf_counter()
    if unknown := set(arguments.parts) - set(jobs.BATCHES):
        parser.error(f"unknown part {unknown.pop()!r}: choose from {', '.join(jobs.BATCHES)}")
    jax.config.update("jax_platforms", "cpu")
    jc.configure(cache=False)
    parts = arguments.parts or jobs.BATCHES
    chosen = [(part, name) for part in parts for name in jobs.BATCHES[part]() if arguments.only in name]
    if not chosen:
        parser.error(f"no job of {', '.join(parts)} has {arguments.only!r} in its name")
    failures = 0
    with Workers(Side.IMITATED, min(cores(), len(chosen)), 1) as workers:
        if lacking := workers.submit(_lacking).result():
            parser.exit(2, f"{lacking}\n")
        print(
            f"{f'JAX {jax.__version__}, compiling for an H100':<46}{'kernels':>9}{'scratch / data':>18}{'seconds':>9}"
        )
        for (part, name), line in [(job, workers.submit(_line, *job)) for job in chosen]:
            error = line.exception()
            text = f"  FAILED with {type(error).__name__}: {error}" if error else line.result()
            print(f"{f'{part}: {name}':<46}{text}", flush=True)
            failures += error is not None
    print(
        f"\n{len(chosen) - failures} of {len(chosen)} compile, in {time.perf_counter() - began:.0f} s. Nothing was run."
    )
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
