"""Trimmed and M-estimators."""

from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

import jaxcens as jc
from jaxcens.estimators.problem import Solution

from .harness import Contender, ours, race, run_r
from .likelihood import draw, fitting


def lts() -> None:
    rng, fits, kept = np.random.default_rng(0), 1000, 52
    x = rng.normal(size=(fits, 100, 2))
    y = 1 + x.sum(-1) + rng.normal(size=(fits, 100)) + 8 * (np.arange(100) < 20)
    sample, objectives = jc.Sample(y, x=x), {}

    def own() -> None:
        fit = jc.fit(jc.Normal(), sample, jc.TrimmedLikelihood(h=100 - kept))
        objectives["jaxcens"] = kept * np.asarray(fit.sigma) ** 2

    def robustbase() -> object:
        work = f"""t(sapply(seq_len(nrow(y)), function(i) {{
            b <- ltsReg(x[i, , ], y[i, ], nsamp = 500, mcd = FALSE)$raw.coefficients
            sum(sort((y[i, ] - cbind(1, x[i, , ]) %*% b)^2)[1:{kept}]) }}))"""
        result = run_r("robustbase", "set.seed(1)", work, flat=True, x=x, y=y)
        objectives["ltsReg"] = result.values
        # Both search at random, so they agree in most samples and not in all.
        assert np.mean(np.isclose(result.values, objectives["jaxcens"], 1e-6)) > 0.7, "ltsReg disagrees"
        return result

    title = "1,000 least-trimmed-squares fits: 100 units, 3 coefficients, 500 starts"
    race(
        title,
        ours("jaxcens", own, fits),
        lambda: Contender("R robustbase ltsReg", robustbase, fits, tolerance=None),
        rounds=2,
    )
    if "ltsReg" in objectives:
        print(
            f"\nMean objective, jaxcens over ltsReg: {objectives['jaxcens'].mean() / objectives['ltsReg'].mean():.5f}"
        )


def clarke_by_numpy(time: np.ndarray, end: float, beta: float) -> np.ndarray:
    """MLE, TLE, P1 and P2 for a fixed censoring time, from one sort."""
    n, ordered = time.shape[1], np.sort(time)
    h, sums, failures = int(n * beta + 1e-9), np.cumsum(ordered, 1), (ordered < end).sum(1)
    mle = sums[:, -1] / failures
    k = failures[:, None] - np.arange(h + 1)
    total = np.take_along_axis(sums, k - 1, 1) + (n - h - k) * end
    best = np.argmax(np.where(k <= n - h, -k * (1 + np.log(total / k)), -np.inf), 1)[:, None]
    mean, cut = sums[:, n - h - 1] / (n - h), ordered[:, n - h - 1]
    scale = mean * (1 - beta) / (1 - beta + beta * np.log(beta))
    between = (cut + scale) * np.exp(-cut / scale) - (end + scale) * np.exp(-end / scale)
    second = (n * ((1 - beta) * mean + between) + (n - failures) * end) / failures
    return np.column_stack([mle, np.take_along_axis(total / k, best, 1), *np.where(cut < end, [scale, second], mle)])


class Idle(jc.Estimator):
    """Computes nothing, so it shows what every fit pays: validation, dispatch, and copying the results."""

    def solve(self, problem: Any) -> Solution:
        return Solution(problem.units.time[:1], np.int32(0), cov=np.ones((1, 1)), loglik=0.0)

    def extras(self, theta: Any, state: Any, problem: Any) -> dict[str, Any]:
        return {"kept": problem.units.count}


def clarke() -> None:
    model, end, beta, replicates = jc.Exponential(), 5.0, 0.1, 10_000
    truth = jc.Population(
        model.at([0.0]), censoring=jc.TypeI(end), contamination=jc.Mixture(model.at([np.log(5)]), 0.05)
    )
    hybrids = {f"P{k}": jc.HybridTrimmed(beta, end, k) for k in (1, 2)}
    estimators = {"MLE": jc.MLE(), "TLE": jc.TrimmedLikelihood(alpha=beta), **hybrids}
    samples = jc.simulate(0, truth, 100, replicates)
    time = np.asarray(samples.time)
    race(
        "Clarke et al.'s four estimators on 10,000 samples of 100",
        ours(
            "jaxcens",
            lambda: np.column_stack([jc.fit(model, samples, e).params["scale"] for e in estimators.values()]),
            replicates,
        ),
        lambda: Contender("vectorised NumPy, estimates only", lambda: clarke_by_numpy(time, end, beta), replicates),
        lambda: ours(
            "jaxcens, four fits that compute nothing",
            lambda: [jc.fit(model, samples, Idle()) for _ in range(4)],
            replicates,
            tolerance=None,
        ),
    )

    def numpy() -> np.ndarray:
        rng = np.random.default_rng(0)
        life = rng.exponential(size=time.shape) * np.where(rng.random(time.shape) < 0.05, 5, 1)
        return clarke_by_numpy(np.minimum(life, end), end, beta).mean(0) - 1

    study = jc.Study(model, truth, 100, estimators, replicates=replicates, parameters="usual")
    race(
        "The same as a study, simulation included",
        ours("jaxcens", lambda: jc.run_study(study).where(parameter="scale")["bias"], replicates),
        lambda: Contender("vectorised NumPy, estimates only", numpy, replicates, tolerance=6e-3),
    )


def james_by_scipy(time: np.ndarray, event: np.ndarray, b: float) -> Contender:
    """The same equations for the Weibull, with closed forms for the censored units and the constants."""

    def tail(power: int, centre: float, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The clipped score at r, and its integral against the density from r upwards."""
        integral = 0.0
        for low, high, middle in pieces(power, centre):
            start = np.clip(r, low, high)
            level = np.clip(score(power, middle) - centre, -b, b)
            mass = np.exp(-np.exp(start)) - np.exp(-np.exp(high))
            own = start**power * np.exp(start - np.exp(start)) - high**power * np.exp(high - np.exp(high))
            integral += level * mass if abs(level) == b else own - centre * mass
        return np.clip(score(power, r) - centre, -b, b), integral

    def score(power: int, r: np.ndarray) -> np.ndarray:
        return r**power * np.expm1(r) - power

    known: dict[tuple[int, float], list[tuple[float, float, float]]] = {}

    def pieces(power: int, centre: float) -> list[tuple[float, float, float]]:
        if (power, centre) not in known:
            edges = [-50.0, 6.0]
            for level in (centre - b, centre + b):
                for ends in ((-50, 0), (0, 6)):
                    if np.prod([score(power, end) - level for end in ends]) < 0:
                        edges.append(optimize.brentq(lambda r, level=level: score(power, r) - level, *ends, xtol=1e-14))
            edges.sort()
            known[power, centre] = [(low, high, (low + high) / 2) for low, high in zip(edges, edges[1:])]
        return known[power, centre]

    centres = [optimize.brentq(lambda a, k=k: tail(k, a, -50.0)[1], -0.9, 0.5, xtol=1e-14) for k in (0, 1)]

    def one(y: np.ndarray, d: np.ndarray) -> tuple[float, float]:
        def equations(theta: np.ndarray) -> list[float]:
            r = (y - theta[0]) / np.exp(theta[1])
            parts = [tail(k, centre, r) for k, centre in enumerate(centres)]
            return [psi[d].sum() + (integral[~d] * np.exp(np.exp(r[~d]))).sum() for psi, integral in parts]

        theta = optimize.root(equations, [y.mean() + 0.7 * y.std(), np.log(y.std())]).x
        return theta[0], np.exp(theta[1])

    return Contender("a loop over scipy.optimize.root", lambda: np.array([*map(one, np.log(time[:100]), event)]), 100)


def james() -> None:
    time, event = draw(jc.Weibull(), 100, 10_000)
    sample = jc.Sample(time, event)
    race(
        "10,000 James-type fits of location and scale: Weibull, 100 units",
        fitting("jaxcens", jc.Weibull(), sample, jc.JamesType(1.5)),
        partial(fitting, "jaxcens, the MLE", jc.Weibull(), sample, tolerance=None),
        partial(james_by_scipy, time, event, 1.5),
    )


def reweighted() -> None:
    x = np.random.default_rng(0).normal(size=(200, 1))
    sample = jc.Sample(*draw(jc.Weibull(), 200, 2000, x), x=x)
    race(
        "2,000 ReweightedMLE fits: Weibull regression, 200 units (no peer has this estimator)",
        fitting("jaxcens", jc.Weibull(), sample, jc.ReweightedMLE()),
        partial(fitting, "jaxcens, the MLE", jc.Weibull(), sample, tolerance=None),
        rounds=2,
    )


WORKLOADS = lts, clarke, james, reweighted
