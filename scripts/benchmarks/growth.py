"""How each estimator's time and memory grow with ten times the samples, and with ten times the rows."""

import json
import time
import warnings
from pathlib import Path

import numpy as np
from devices.jobs import estimator_named

import jaxcens as jc
from jaxcens.estimators.registry import METHODS

from .harness import Checkouts, duration, figure
from .processes import output_of, peak_memory

SAMPLES, ROWS = 500, 100


def _batches(samples: int, rows: int) -> list[jc.Sample]:
    """Under Type-I censoring, under Type-II censoring, and with one inspection for each unit."""
    life, failures = np.random.default_rng(0).weibull(2, (samples, rows)), rows * 4 // 5
    seen = np.resize([0.4, 0.7, 1.0, 1.4], rows)
    return [
        jc.Sample(np.minimum(life, 2), life < 2),
        jc.Sample.progressive(np.sort(life)[:, :failures], [0] * (failures - 1) + [rows - failures]),
        jc.Sample.interval(np.where(life < seen, 0, seen), np.where(life < seen, seen, np.inf)),
    ]


def _compiled_fit(estimator: jc.Estimator, samples: int, rows: int) -> tuple[float, float]:
    """The seconds and the process's peak memory, with the first model and kind of sample that the estimator takes."""
    for sample in _batches(samples, rows):
        for model in (jc.Weibull(), jc.Exponential()):
            try:
                jc.fit(model, sample, estimator)
            except ValueError:
                continue
            if (peak := Path("/proc/self/clear_refs")).exists():
                peak.write_text("5")  # forget the peak of compiling
            seconds = []
            while sum(seconds) < 0.3:
                begun = time.perf_counter()
                jc.fit(model, sample, estimator)
                seconds.append(time.perf_counter() - begun)
            return min(seconds), peak_memory()
    return np.nan, np.nan


def serve(method: str) -> None:
    jc.configure(cache=False)
    warnings.simplefilter("ignore", jc.FitWarning)
    sizes = (SAMPLES, ROWS), (10 * SAMPLES, ROWS), (SAMPLES, 10 * ROWS)
    print(json.dumps([_compiled_fit(estimator_named(method), *size) for size in sizes]))


def growth() -> None:
    print(f"\n#### Growth from {SAMPLES} samples of {ROWS} rows, once compiled; the memory is the whole process's\n")
    print("| Method | Time | Peak | 10 times the samples | Peak | 10 times the rows | Peak |\n" + "|---" * 7 + "|")
    for method in METHODS:
        output = output_of("-c", f"from benchmarks.growth import serve; serve({method!r})", **Checkouts.environment())
        (base, peak), *larger = json.loads(output)
        cells = [f"{figure(seconds / base)} times | {memory / 1e9:.2f} GB" for seconds, memory in larger]
        print(f"| {method} | {duration(base)} | {peak / 1e9:.2f} GB | {' | '.join(cells)} |", flush=True)


WORKLOADS = (growth,)
