"""Time contenders against each other, after checking that they agree."""

import contextlib
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxcens as jc

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
EARLIER = "jaxcens at the earlier commit"
_workers: list[subprocess.Popen] = []


class Absent(Exception):
    """A peer cannot run here."""


@dataclass
class Contender:
    """`run` does `units` units of work and returns values whose leading entries are compared."""

    name: str
    run: Callable[[], Any]
    units: int
    cores: int = 1
    tolerance: float | None = 1e-6
    """None if it does another job, or uses other random numbers."""
    is_cold: bool = False
    """Whether every run starts afresh, so that the first counts like any other."""
    first: float = 0.0
    seconds: list[float] = field(default_factory=list)

    def once(self) -> tuple[Any, float]:
        start = time.perf_counter()
        result = jax.block_until_ready(self.run())
        elapsed = time.perf_counter() - start
        return (result.values, result.seconds) if isinstance(result, SelfTimed) else (result, elapsed)

    @property
    def each(self) -> float:
        return min([*self.seconds, *[self.first] * self.is_cold]) / self.units


@dataclass
class SelfTimed:
    """The result of another process, with the time that it spent on the work itself."""

    values: np.ndarray
    seconds: float


def ours(name: str, run: Callable[[], Any], units: int, **options: Any) -> Contender:
    return Contender(name, run, units, CORES, **options)


class Checkouts:
    """The folders from which jaxcens is imported."""

    own = Path(__file__).parents[2]
    earlier: Path | None = None

    @classmethod
    def environment(cls, earlier: bool = False) -> dict[str, str]:
        if earlier and cls.earlier is None:
            raise Absent("no earlier commit was given with --against")
        folders = [cls.earlier if earlier else cls.own, cls.own / "scripts"]
        # With bytecode, as an installed package has it.
        return {"PYTHONPATH": os.pathsep.join(map(str, folders)), "PYTHONDONTWRITEBYTECODE": ""}


@dataclass
class Job:
    """Work for jaxcens. `make` gives the function to time, and must be one that can be pickled.

    It runs in a process of its own, so that its first call pays for all of its compilation.
    """

    make: Callable[[], Callable[[], Any]]
    units: int

    def by(self, name: str = "jaxcens", earlier: bool = False, **options: Any) -> Contender:
        command = [sys.executable, "-P", "-c", "from benchmarks.harness import serve; serve()"]
        environment = os.environ | Checkouts.environment(earlier)
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)
        _workers.append(process)

        def ask(request: object = None) -> SelfTimed:
            _ByPublicName(process.stdin).dump(request)
            process.stdin.flush()
            return pickle.load(process.stdout)

        ask(self.make)
        return ours(name, ask, self.units, **options)

    def earlier(self, **options: Any) -> Contender:
        return self.by(EARLIER, True, **options)


class _ByPublicName(pickle.Pickler):
    """In an earlier commit, a class may lie in another module."""

    def reducer_override(self, value: object) -> Any:
        is_public = isinstance(value, type) and getattr(jc, value.__name__, None) is value
        return (_public, (value.__name__,)) if is_public else NotImplemented


def _public(name: str) -> type:
    return getattr(jc, name)


def serve() -> None:
    """The other end of a `Job`."""
    jc.configure(cache=False)
    warnings.simplefilter("ignore", jc.FitWarning)
    job, answer = ours("", pickle.load(sys.stdin.buffer)(), 1), None
    with contextlib.suppress(EOFError):
        while True:
            pickle.dump(answer, sys.stdout.buffer)
            sys.stdout.flush()
            pickle.load(sys.stdin.buffer)
            answer = SelfTimed(*job.once())


def race(title: str, own: Contender, *peers: Callable[[], Contender], rounds: int = 5) -> list[Contender]:
    """Print one table. Contenders take turns, so that all of them meet the same changes in machine load."""
    expected, own.first = own.once()
    field, skipped = [own], []
    for make in peers:
        try:
            peer = make()
            values, peer.first = peer.once()
        except (Absent, ImportError) as reason:
            skipped.append(f"| skipped: {reason} | | | | |")
            continue
        if peer.tolerance is not None:
            tolerance = {"rtol": peer.tolerance, "atol": peer.tolerance, "err_msg": f"{peer.name} disagrees"}
            np.testing.assert_allclose(values, np.asarray(expected)[: len(values)], **tolerance)
        field.append(peer)
    for _ in range(rounds):
        for contender in field:
            until = time.perf_counter() + 0.3
            while True:
                contender.seconds.append(contender.once()[1])
                if time.perf_counter() > until:
                    break
    while _workers:
        _workers.pop().communicate()
    print(f"\n#### {title}\n\n| Contender | Cores | Time each | Times slower | First call |\n|---|---|---|---|---|")
    for c in field:
        ratio = "" if c is own else figure(c.each / own.each)
        print(f"| {c.name} | {c.cores} | {duration(c.each)} | {ratio} | {duration(c.first)} |")
    print(*skipped, sep="\n", end="\n" if skipped else "", flush=True)
    return field


def figure(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.0f}" if value >= 100 else f"{value:.3g}"


def duration(seconds: float) -> str:
    size, unit = next(pair for pair in ((1, "s"), (1e-3, "ms"), (0, "µs")) if seconds >= pair[0])
    return f"{figure(seconds / (size or 1e-6))} {unit}"


def run_r(package: str, setup: str, work: str, flat: bool = False, **arrays: np.ndarray) -> SelfTimed:
    """Run R code on arrays. `work` gives a matrix with a column for each result, and it alone is timed."""
    if not shutil.which("Rscript"):
        raise Absent("R is not installed")
    with tempfile.TemporaryDirectory() as folder:
        lines = [f"if (!require({package}, quietly = TRUE)) quit(status = 3)"]
        for name, array in arrays.items():
            np.asarray(array, float).ravel("F").tofile(Path(folder, name))
            shape = ", ".join(map(str, array.shape))
            lines.append(f"{name} <- array(readBin('{name}', 'double', {array.size}), c({shape}))")
        lines += [setup, "begun <- Sys.time()", f"result <- as.matrix({{{work}}})"]
        lines += ["writeBin(c(as.numeric(Sys.time() - begun, units = 'secs'), ncol(result), result), 'out')"]
        Path(folder, "job.R").write_text("\n".join(lines))
        done = subprocess.run(["Rscript", "job.R"], cwd=folder, capture_output=True, text=True, check=False)
        if done.returncode == 3:
            raise Absent(f"the R package {package} is not installed")
        if done.returncode:
            raise RuntimeError(done.stderr)
        out = np.fromfile(Path(folder, "out"))
    return SelfTimed(out[2:] if flat else out[2:].reshape(int(out[1]), -1), out[0])
