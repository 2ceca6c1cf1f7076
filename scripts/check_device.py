"""Check that jaxcens gives the CPU's answers on the device that JAX finds, and time it there.

It runs from a checkout, and needs only the libraries that jaxcens itself needs. Without an accelerator it runs the
accelerator's branch of the code on CPU devices, at small sizes. The exit status is 1 if anything disagrees or fails.
"""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import jax
import numpy as np
from devices import headline, jobs
from devices.workers import Side, Workers

import jaxcens as jc
from jaxcens.config import cores
from jaxcens.numerics.compiled import hardware

PARTS = (*jobs.BATCHES, "commands", "timing")
SAMPLES = {Side.DEFAULT: 200, Side.IMITATED: 24}
TIMED_SAMPLES = {Side.DEFAULT: (10_000, 1_000_000), Side.IMITATED: (500,)}
_MOST_PROCESSES = 10
"""On one card, where each takes about 1 GB."""


def difference(found: jobs.Results, expected: jobs.Results) -> tuple[float, str]:
    """The largest difference, relative where a number is above 1, and the name of the array that has it.

    It is infinite if a status, a word, a shape or the place of a NaN differs.
    """
    if lacking := found.keys() ^ expected.keys():
        return np.inf, min(lacking)
    return max((_difference(found[name], expected[name]), name) for name in expected)


def _difference(found: np.ndarray, expected: np.ndarray) -> float:
    if found.shape != expected.shape or not found.dtype.kind == expected.dtype.kind == "f":
        return 0.0 if np.array_equal(found, expected) else np.inf
    same = (found == expected) | (np.isnan(found) & np.isnan(expected))
    with np.errstate(invalid="ignore"):
        gaps = np.where(same, 0, np.abs(found - expected) / np.maximum(np.abs(expected), 1))
    return float(np.max(np.where(np.isnan(gaps), np.inf, gaps), initial=0))


def verdict(found: jobs.Results, expected: jobs.Results, tolerance: float) -> tuple[bool, str]:
    gap, name = difference(found, expected)
    if gap <= tolerance:
        return True, f"agrees to {gap:.0e}"
    return False, f"DISAGREES in {name}" + (
        f", by {gap:.1e} against a limit of {tolerance:.0e}" if gap < np.inf else ""
    )


def _jobs_of(part: str, files: tuple[Path, ...]) -> dict[str, jobs.Job]:
    return jobs.commands(files) if part == "commands" else jobs.BATCHES[part]()


def _run(part: str, name: str, files: tuple[Path, ...], samples: int) -> tuple[jobs.Results, float]:
    start = time.perf_counter()
    return _jobs_of(part, files)[name].run(samples), time.perf_counter() - start


def _report(label: str, judge: Callable[..., tuple[bool, str]], *arguments: object) -> bool:
    try:
        passed, text = judge(*arguments)
    except Exception as error:  # one broken job must not hide the others
        passed, text = False, f"FAILED with {type(error).__name__}: {error}"
    print(f"{label:<46}{text}", flush=True)
    return passed


def compare(side: Side, chosen: list[tuple[str, str, float]], files: tuple[Path, ...]) -> Iterator[bool]:
    """Run each (part, name, tolerance) on both sides. Most of the time goes to compiling, so all the cores help."""

    def judge(there: Future, here: Future, tolerance: float) -> tuple[bool, str]:
        (found, seconds), (expected, own_seconds) = there.result(), here.result()
        passed, text = verdict(found, expected, tolerance)
        return passed, f"{text} ({seconds:.1f} s; CPU {own_seconds:.1f} s)"

    processes = min(max(2 * cores() // 3, 1), _MOST_PROCESSES, len(chosen))
    with (
        Workers(side, processes, 2) as device,
        Workers(Side.CPU, min(max(cores() - processes, 1), len(chosen)), 2) as cpu,
    ):
        pending = [
            [workers.submit(_run, part, name, files, SAMPLES[side]) for workers in (device, cpu)]
            for part, name, _ in chosen
        ]
        for (part, name, tolerance), futures in zip(chosen, pending):
            yield _report(f"{part}: {name} ", judge, *futures, tolerance)


def time_headline(side: Side, names: list[str]) -> Iterator[bool]:
    """One measurement at a time, each in a process of its own."""

    def measured(where: Side, name: str, samples: int) -> headline.Timing:
        with Workers(where) as worker:
            return worker.submit(headline.measure, name, samples).result()

    def judge(name: str, samples: int) -> tuple[bool, str]:
        there, here = (measured(where, name, samples) for where in (side, Side.CPU))
        passed, text = verdict(there.results, here.results, jobs.TOLERANCE)
        seconds = (there.first, there.compiled, there.transfers, here.first, here.compiled)
        ratios = (here.compiled / there.compiled, here.compiled / (there.compiled + there.transfers))
        return passed, "".join([*(f"{s:>11.4f}" for s in seconds), *(f"{r:>11.1f}" for r in ratios), f"  {text}"])

    print(f"\nSeconds for Weibull samples of {headline.UNITS} units. The ratios are the CPU's time over the device's.")
    columns = ("first call", "compiled", "transfers", "CPU first", "compiled", "ratio", "with tr.")
    print(" " * 46 + "".join(f"{column:>11}" for column in columns), flush=True)
    for name in names:
        for samples in TIMED_SAMPLES[side]:
            yield _report(f"timing: {name}, {samples:,} samples ", judge, name, samples)


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--only", metavar="TEXT", default="", help="run only the jobs whose name has this text")
    parser.add_argument("--file", type=Path, action="append", default=[], help="also run `jaxcens compare` on it")
    arguments = parser.parse_args(argv)
    parts, files, began = arguments.parts or PARTS, tuple(arguments.file), time.perf_counter()
    if unknown := set(parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}: choose from {', '.join(PARTS)}")
    jax.config.update("jax_platforms", "cpu")  # this process only compares, and leaves the card to its workers
    jc.configure(cache=False)
    chosen = [
        (part, name, job.tolerance)
        for part in parts
        if part != "timing"
        for name, job in _jobs_of(part, files).items()
        if arguments.only in name
    ]
    timed = [name for name in headline.WORK if "timing" in parts and arguments.only in name]
    if not chosen and not timed:
        parser.error(f"no job of {', '.join(parts)} has {arguments.only!r} in its name")
    with Workers(Side.DEFAULT) as worker:
        device = worker.submit(hardware.description).result()
    side = Side.IMITATED if device["platform"] == "cpu" else Side.DEFAULT
    beside = f"{cores()} cores of {hardware.cpu_name()}"
    print(f"JAX {jax.__version__} on {device['count']} x {device['kind']}, beside {beside}")
    if side is Side.IMITATED:
        print(f"There is no accelerator, so this runs {side.value}, at small sizes.")
        print("It tells nothing of an accelerator's speed.", flush=True)
    print(
        f"{len(chosen)} job(s) compare estimates, covariances and statuses with the CPU's, and {len(timed)} are timed.",
        flush=True,
    )
    passed = [*(compare(side, chosen, files) if chosen else ()), *(time_headline(side, timed) if timed else ())]
    print(f"\n{sum(passed)} of {len(passed)} agree, in {time.perf_counter() - began:.0f} s")
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
