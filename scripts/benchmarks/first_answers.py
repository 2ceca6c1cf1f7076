"""Whole jobs in a new process with an empty cache, timed from just after JAX has been imported.

Each job is a function that prepares its data and returns the work to time. It uses only what the first release offers.
"""

import contextlib
import io
import json
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jax
import numpy as np
from numpy.typing import ArrayLike

import jaxcens as jc

from .harness import EARLIER, Checkouts, Contender, SelfTimed, ours, race
from .likelihood import fitting
from .processes import output_of, peak_memory
from .weibull_peers import survreg

Work = Callable[[], ArrayLike]

_PROGRAM = """
import time, jax
begun = time.perf_counter()
import jaxcens as jc
jc.configure()
importing = time.perf_counter() - begun
from benchmarks import first_answers
first_answers.serve(importing, first_answers.{})
"""


def serve(importing: float, work: Work) -> None:
    begun = time.perf_counter()
    values = np.ravel(work()).tolist()
    print(json.dumps([values, importing + time.perf_counter() - begun, peak_memory()]))


def first_answer(title: str, job: str, tolerance: float | None = 1e-6, rounds: int = 1, earlier: bool = True) -> None:
    """Race a job, given as a call of a function in this file, against the earlier commit."""
    peaks: dict[str, float] = {}

    def contender(name: str) -> Contender:
        environment = Checkouts.environment(name == EARLIER)

        def run() -> SelfTimed:
            with tempfile.TemporaryDirectory() as cache:
                output = output_of("-c", _PROGRAM.format(job), **environment, JAXCENS_CACHE=cache)
            values, seconds, peaks[name] = json.loads(output.splitlines()[-1])
            return SelfTimed(values, seconds)

        return ours(name, run, 1, tolerance=tolerance, is_cold=True)

    race("First answer: " + title, contender("jaxcens"), *[partial(contender, EARLIER)] * earlier, rounds=rounds)
    print("\nPeak memory: " + "; ".join(f"{name}, {peak / 1e9:.2f} GB" for name, peak in peaks.items()), flush=True)


def _inverse_lomax(time: jax.Array, scale: jax.Array, power: jax.Array) -> jax.Array:
    return jax.numpy.log1p(-((1 + scale / time) ** -power))


def own_study() -> Work:
    def work() -> ArrayLike:
        family = jc.Family(_inverse_lomax, {"scale": 1.0, "power": 1.0}, ["scale", "power"])
        truth = jc.Population(family.at([2.0, 0.8]), censoring=jc.Progressive([5] + [0] * 28 + [5]))
        estimators = [jc.MLE(), jc.MaximumSpacing(), jc.PowerDivergence(0.3)]
        return jc.run_study(jc.Study(family, truth, 40, estimators, replicates=300))["bias"]

    return work


def return_level() -> Work:
    sample = jc.Sample(1000 + 300 * np.expm1(0.1 * np.random.default_rng(0).gumbel(size=60)) / 0.1)
    return command("fit", sample, "--family", "gev", "--return-period", "100", "--interval", "profile")


def command(name: str, sample: jc.Sample | None = None, *flags: str, **columns: np.ndarray) -> Work:
    """A command on a file of the sample, by default one of 100 units."""
    sample = regression(100, 0) if sample is None else sample
    columns = {"hours": sample.time, "event": 1 * sample.event, **columns}
    folder = tempfile.TemporaryDirectory()
    file = Path(folder.name, "data.csv")
    np.savetxt(file, np.column_stack([*columns.values()]), "%.10g", ",", header=",".join(columns), comments="")

    def work() -> ArrayLike:
        from jaxcens.cli import main

        with folder, contextlib.chdir(folder.name), contextlib.redirect_stdout(io.StringIO()):
            if main([name, file.name, *flags]):
                raise RuntimeError(f"jaxcens {name} {' '.join(flags)} failed")
        return []

    return work


def regression(rows: int, columns: int = 43) -> jc.Sample:
    """A Weibull sample that is 30% censored. Most of its columns are those of a factor with 40 levels."""
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.normal(size=(rows, 4)), np.eye(40)[rng.integers(40, size=rows), 1:]])[:, :columns]
    life = 1000 * np.exp(x @ np.linspace(0.3, -0.1, columns)) * rng.weibull(2, rows)
    end = np.quantile(life, 0.7)
    return jc.Sample(np.minimum(life, end), life < end, x=x if columns else None)


def large_fit(estimator: str, rows: int) -> Work:
    sample = regression(rows)
    return lambda: jc.fit(jc.Weibull(), sample, getattr(jc, estimator)()).theta


def fleet_forecast(rows: int) -> Work:
    """Every unit has an age of its own, and 5% have failed."""
    rng = np.random.default_rng(0)
    life, age = 4000 * rng.weibull(2, rows), rng.uniform(10, 1600, rows)
    return command("fit", jc.Sample(np.minimum(life, age), life < age), "--forecast", "300")


def uneven_groups(largest: int) -> Work:
    lot = np.append(np.zeros(largest), 1 + np.arange(500 * 20) // 20)
    return command("fit", regression(len(lot), 0), "--by", "lot", lot=lot)


def two_groups() -> Work:
    return command("fit", None, "--by", "lot", lot=np.arange(100) % 2)


def small_fit() -> Work:
    return command("fit", regression(15, 0))


def own_model() -> None:
    first_answer("a study of 300 samples of one's own family, by three estimators", "own_study()")


def profile() -> None:
    first_answer("a GEV return level with profile limits", "return_level()")


def commands() -> None:
    first_answer("jaxcens compare", "command('compare')")
    first_answer("jaxcens fit --family all", "command('fit', None, '--family', 'all')")
    first_answer("jaxcens fit --report", "command('fit', None, '--report', 'report.html')")


def answers() -> None:
    first_answer("jaxcens fit --require", "command('fit', None, '--require', 'B10 > 0.2')", earlier=False)
    first_answer("jaxcens fit --by, with two groups", "two_groups()")
    first_answer("jaxcens fit on 15 units, with r* limits beside Wald's", "small_fit()")


def regressions() -> None:
    first_answer("the MLE on 50,000 rows with 44 coefficients", "large_fit('MLE', 50_000)")
    wide = regression(50_000)
    own = fitting(jc.Weibull, time=wide.time, event=wide.event, x=wide.x).by()
    race("The same, once compiled", own, partial(survreg, wide.time, wide.event, wide.x, "weibull", False, 1), rounds=2)
    first_answer("ReweightedMLE on 20,000 such rows", "large_fit('ReweightedMLE', 20_000)", 1e-2, 0)
    first_answer("PowerDivergence on 3,000 such rows", "large_fit('PowerDivergence', 3000)", rounds=0)
    for name in ("ReweightedMLE", "PowerDivergence"):
        first_answer(f"{name} on 50,000 such rows", f"large_fit({name!r}, 50_000)", rounds=0, earlier=False)


def forecast() -> None:
    first_answer("jaxcens fit --forecast on 100,000 rows", "fleet_forecast(100_000)", rounds=0)


def uneven() -> None:
    for rows in (20_000, 200_000):
        title = f"jaxcens fit --by, with one group of {rows:,} rows and 500 of 20"
        first_answer(title, f"uneven_groups({rows})", rounds=0, earlier=rows < 10**5)


WORKLOADS = own_model, profile, commands, answers, regressions, forecast, uneven
