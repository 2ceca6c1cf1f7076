"""The headline jobs, timed on the device of the process that runs them."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxcens as jc

from .jobs import Results, of_fits, of_table

UNITS = 100
_COMPARED = 1000
"""Fits of a large batch that are sent back to be compared."""
_TIMED_FOR, _LEAST_ROUNDS = 0.5, 2
"""Seconds, and calls. The best of them counts."""


class Work(NamedTuple):
    run: Callable[[Any], jc.Fit | jc.Table]
    data: jc.Sample | None = None
    """On the host. None for work that draws its own samples."""


class Timing(NamedTuple):
    """In seconds. `first` and `compiled` begin with the data on the device, and leave the results there."""

    first: float
    compiled: float
    transfers: float
    """Of the data to the device, and of the results back."""
    results: Results


def _population(columns: int = 0) -> jc.Population:
    """About 30% are censored."""
    x = np.random.default_rng(0).normal(size=(UNITS, columns)) if columns else None
    return jc.Population(jc.Weibull().at([2.0, *[0.1] * columns], 0.5), x, censoring=jc.TypeI(8.1))


def _fits(samples: int, estimator: jc.Estimator, columns: int = 0) -> Work:
    drawn = jc.simulate(0, population := _population(columns), UNITS, samples)
    data = jc.Sample(np.asarray(drawn.time), np.asarray(drawn.event), x=population.x)
    return Work(lambda sample: jc.fit(jc.Weibull(), sample, estimator), data)


def _study(replicates: int) -> Work:
    study = jc.Study(jc.Weibull(), _population(), UNITS, [jc.MLE()], replicates=replicates)
    return Work(lambda _: jc.run_study(study))


def _bootstrap(replicates: int) -> Work:
    sample = jc.simulate(0, _population(), UNITS)
    return Work(lambda _: jc.bootstrap(jc.Weibull(), sample, replicates=replicates).fits)


WORK: dict[str, Callable[[int], Work]] = {
    "MLE": lambda samples: _fits(samples, jc.MLE()),
    "MLE, 3 covariates": lambda samples: _fits(samples, jc.MLE(), 3),
    "JamesType": lambda samples: _fits(samples, jc.JamesType()),
    "ReweightedMLE": lambda samples: _fits(samples, jc.ReweightedMLE()),
    "bootstrap": _bootstrap,
    "study": _study,
}


def _timed(function: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = jax.block_until_ready(function())
    return time.perf_counter() - start, result


def measure(name: str, samples: int) -> Timing:
    """Call it in a new process, so that the first call pays for all of its compilation."""
    run, data = WORK[name](samples)
    sent, data = _timed(lambda: jax.device_put(data))
    first, result = _timed(lambda: run(data))
    seconds: list[float] = []
    while len(seconds) < _LEAST_ROUNDS or sum(seconds) < _TIMED_FOR:
        seconds.append(_timed(lambda: run(data))[0])
    if isinstance(result, jc.Table):
        return Timing(first, min(seconds), 0.0, of_table(result))
    fetched, result = _timed(lambda: jax.device_get(result))
    return Timing(first, min(seconds), sent + fetched, of_fits(result[:: max(samples // _COMPARED, 1)]))
