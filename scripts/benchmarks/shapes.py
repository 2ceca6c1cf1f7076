"""Families with a shape, and the price of robustness."""

import time as clock
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import stats

import jaxcens as jc

from . import weibull_peers as peers
from .harness import Contender, Job, duration, race
from .likelihood import Timed, draw, fitting


def _censored(law: stats.rv_continuous, samples: int = 1000) -> tuple[np.ndarray, np.ndarray]:
    life, end = law.rvs((samples, 100), random_state=0), law.ppf(0.7)
    return np.minimum(life, end), life < end


def _usual(model: type[jc.Model], time: np.ndarray, event: np.ndarray) -> Timed:
    sample = jc.Sample(time, event)
    return lambda: np.column_stack(list(jc.fit(model(), sample).params.values()))


def _loop(name: str, one: Callable, time: np.ndarray, event: np.ndarray) -> Contender:
    # Their optimisers stop at about four digits.
    return Contender(name, lambda: np.array([one(*pair) for pair in zip(time[:20], event)]), 20, tolerance=1e-3)


def _surpyval_gamma(time: np.ndarray, event: np.ndarray) -> Contender:
    from surpyval import Gamma

    def one(t: np.ndarray, d: np.ndarray) -> tuple[float, float]:
        shape, rate = Gamma.fit(t, 1 - d.astype(int)).params
        return 1 / rate, shape

    return _loop("surpyval", one, time, event)


def _scipy_gamma(t: np.ndarray, d: np.ndarray) -> tuple[float, float]:
    shape, _, scale = stats.gamma.fit(stats.CensoredData.right_censored(t, ~d), floc=0)
    return scale, shape


def _scipy_gev(t: np.ndarray, d: np.ndarray) -> tuple[float, float, float]:
    c, location, scale = stats.genextreme.fit(stats.CensoredData.right_censored(t, ~d), 0, loc=t.mean(), scale=t.std())
    return location, scale, -c


def _weibull_beside() -> Contender:
    time, event = draw(jc.Weibull(), 100, 1000)
    return fitting(jc.Weibull, time=time, event=event).by("jaxcens, Weibull MLE", tolerance=None)


def shapes() -> None:
    data = _censored(stats.gamma(3))
    others = partial(_loop, "SciPy", _scipy_gamma, *data), partial(_surpyval_gamma, *data), _weibull_beside
    race("1,000 gamma samples of 100 units", Job(partial(_usual, jc.Gamma, *data), 1000).by(), *others, rounds=3)
    data = _censored(stats.genextreme(-0.1, 10, 2))
    others = partial(_loop, "SciPy", _scipy_gev, *data), _weibull_beside  # surpyval has no GEV
    race("1,000 GEV samples of 100 units", Job(partial(_usual, jc.GEV, *data), 1000).by(), *others, rounds=3)


def divergence() -> None:
    time, event = draw(jc.Weibull(), 100, 1000)
    job = fitting(jc.Weibull, jc.PowerDivergence, time=time, event=event)

    def survreg() -> Contender:
        peer = peers.survreg(time, event, None, "weibull", True, 1000)
        peer.tolerance = None  # it gives the MLE
        return peer

    title = "PowerDivergence on 1,000 Weibull samples of 100 units"
    race(title, job.by(), job.earlier, survreg, _weibull_beside, rounds=3)


GUIDE = {
    "MLE()": jc.MLE(),
    "ReweightedMLE()": jc.ReweightedMLE(),
    "PowerDivergence(0.25)": jc.PowerDivergence(0.25),
    "PowerDivergence(0.5)": jc.PowerDivergence(),
    "The same, normalised": jc.PowerDivergence(variant="normalised"),
    "JamesType()": jc.JamesType(),
    "TrimmedLikelihood()": jc.TrimmedLikelihood(),
    "MaximumSpacing()": jc.MaximumSpacing(),
    "RankRegression()": jc.RankRegression(),
}


def guide() -> None:
    """The table of docs/estimators.md."""
    law, bad = stats.weibull_min(2), np.arange(100) < 10
    life = law.rvs((2000, 100), random_state=0)

    def sample(censored: float, early: float, late: float) -> jc.Sample:
        own, end = life / np.where(bad, early, 1), law.isf(censored)
        return jc.Sample(np.minimum(own, end) * np.where(bad, late, 1), own < end)

    def errors(sample: jc.Sample, estimator: jc.Estimator) -> np.ndarray:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jc.FitWarning)
            return np.log(np.asarray(jc.fit(jc.Weibull(), sample, estimator).sigma) / 0.5)

    cells = [sample(censored, *factors) for censored in (0.3, 0.7) for factors in ((1, 1), (100, 1), (1, 100))]
    print("\n| Estimator | Efficiency | Bias: clean | early | late | At 70%: clean | early | late | Time for a fit |")
    for name, estimator in GUIDE.items():
        found, seconds = [errors(cell, estimator) for cell in cells], []
        for _ in range(3):
            begun = clock.perf_counter()
            errors(cells[0], estimator)
            seconds.append((clock.perf_counter() - begun) / len(life))
        efficiency = np.mean(errors(cells[0], jc.MLE()) ** 2) / np.nanmean(found[0] ** 2)
        biases = " | ".join(f"{np.nanmean(one):.2f}" + "*" * bool(np.isnan(one).mean() > 0.01) for one in found)
        print(f"| {name} | {efficiency:.2f} | {biases} | {duration(min(seconds))} |", flush=True)


WORKLOADS = (shapes, divergence, guide)
