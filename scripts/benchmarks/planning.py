"""Censoring plans, a paper's table, and the planning of tests."""

import os
import re
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import jaxcens as jc

from .harness import Checkouts, Job, duration, race
from .likelihood import Timed

_SCHEME = [1, 0] * 30 + [0] * 10
_PLANS = {
    "Type II": jc.TypeII(70),
    "Hybrid, first": jc.Hybrid(1.1, 70),
    "Hybrid, last": jc.Hybrid(1.1, 70, "last"),
    "Progressive": jc.Progressive(_SCHEME),
    "First failure": jc.Progressive.first_failure([0] * 50, 2),
    "Progressive Type I": jc.ProgressiveTypeI([0.5, 0.8, 1.1, 1.5], [8, 8, 8]),
    "Progressive hybrid": jc.ProgressiveHybrid(_SCHEME, 1.5),
    "Adaptive progressive": jc.AdaptiveProgressive(_SCHEME, 0.8),
    "Binomial removals": jc.BinomialRemovals(70, 0.05),
}


def _simulating(plan: jc.Plan, dirty: bool) -> Timed:
    model = jc.Weibull()
    truth = jc.Population(
        model.at([0.0], 0.5), censoring=plan, contamination=jc.Mixture(model.at([1.0], 0.5), 0.05) if dirty else None
    )
    return lambda: np.asarray(jc.fit(model, jc.simulate(0, truth, 100, 10_000)).sigma)


def plans() -> None:
    for dirty in (False, True):
        jobs = [
            partial(Job(partial(_simulating, plan, dirty), 10_000).by, name, tolerance=None)
            for name, plan in _PLANS.items()
        ]
        title = f"Simulating and fitting 10,000 {'contaminated ' * dirty}Weibull samples of 100 units"
        race(title, Job(partial(_simulating, jc.TypeI(1.1), dirty), 10_000).by("Type I"), *jobs, rounds=3)


def _cold_and_warm(title: str, command: str, files: dict[str, str]) -> None:
    """Whole processes, with an empty cache and then a full one. {run} in the command is the number of the run."""
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text)
        environment = os.environ | Checkouts.environment() | {"JAXCENS_CACHE": str(Path(folder, "cache"))}
        for run in range(2):
            begun, words = time.perf_counter(), [sys.executable, "-m", "jaxcens", *command.format(run=run).split()]
            subprocess.run(words, cwd=folder, env=environment, check=True, capture_output=True)
            seconds.append(duration(time.perf_counter() - begun))
    print(f"\n#### {title}\n\n{seconds[0]} with an empty cache, and {seconds[1]} with a full one", flush=True)


def table() -> None:
    (text,) = re.findall(r"^# plans.toml\n.*?(?=^```)", (Checkouts.own / "docs/studies.md").read_text(), re.S | re.M)
    _cold_and_warm("The manual's table of three plans", "study plans.toml --out run{run}", {"plans.toml": text})


def planning() -> None:
    test = "--link arrhenius-celsius --use 50 --high 120 --time 183 --n 300 --sigma 0.6 --p-use 0.001 --p-high 0.9"
    _cold_and_warm("Planning and simulating an accelerated test", f"plan accelerated {test}", {})


WORKLOADS = (plans, table, planning)
