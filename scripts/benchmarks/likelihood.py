"""Maximum likelihood, alone and inside a simulation."""

from functools import partial
from typing import Any

import numpy as np

import jaxcens as jc

from . import weibull_peers as peers
from .harness import Contender, ours, race, run_r


def population(model: Any, x: np.ndarray | None = None) -> jc.Population:
    """Type-I censoring of 30% of the units."""
    slopes = np.zeros(0) if x is None else np.linspace(0.3, -0.1, x.shape[1])
    law = model.at([2.0, *slopes], 0.5)
    lifetimes = jc.simulate(1, jc.Population(law, x), 100_000).time
    return jc.Population(law, x, censoring=jc.TypeI(np.quantile(lifetimes, 0.7)))


def draw(model: Any, n: int, samples: int, x: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    drawn = jc.simulate(0, population(model, x), n, samples)
    return np.asarray(drawn.time), np.asarray(drawn.event)


def fitting(name: str, model: Any, sample: jc.Sample, estimator: Any = None, **options: Any) -> Contender:
    """The whole of jc.fit: estimates, covariance, log-likelihood and status."""

    def run() -> np.ndarray:
        fit = jc.fit(model, sample, estimator)
        return np.column_stack([np.atleast_2d(fit.coef), np.atleast_1d(fit.sigma)])

    return ours(name, run, int(np.prod(sample.batch_shape)), **options)


def weibull() -> None:
    time, event = draw(jc.Weibull(), 100, 10_000)
    others = peers.c_kernel, peers.numba_loop, peers.vectorised_numpy, peers.plain_vmap
    race(
        "10,000 Weibull samples of 100 units, 30% censored",
        fitting("jaxcens", jc.Weibull(), jc.Sample(time, event)),
        *(partial(peer, time, event) for peer in others),
        partial(peers.survreg, time, event, None, "weibull", True, 1000),
        partial(peers.survreg, time, event, None, "weibull", False, 200),
        *(partial(peer, time, event) for peer in (peers.surpyval, peers.scipy, peers.lifelines)),
    )


def sizes() -> None:
    for family, n in [
        ("weibull", 20),
        ("weibull", 1000),
        ("lognormal", 20),
        ("lognormal", 100),
        ("lognormal", 1000),
    ]:
        model = jc.Weibull() if family == "weibull" else jc.LogNormal()
        time, event = draw(model, n, 10_000)
        race(
            f"10,000 {model.name} samples of {n:,} units",
            fitting("jaxcens", model, jc.Sample(time, event)),
            *[partial(peers.numba_loop, time, event)] * (family == "weibull"),
            partial(peers.survreg, time, event, None, family, True, 500),
        )


def regression() -> None:
    x = np.random.default_rng(0).normal(size=(100, 3))
    time, event = draw(jc.Weibull(), 100, 10_000, x)
    own = fitting("jaxcens", jc.Weibull(), jc.Sample(time, event, x=x))
    race(
        "10,000 Weibull regressions, 100 units and 3 covariates",
        own,
        partial(peers.survreg, time, event, x, "weibull", True, 500),
    )


def large_sample(rows: int, columns: int = 10) -> jc.Sample:
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, columns))
    life = np.exp(2 + x @ np.linspace(0.3, -0.1, columns)) * rng.weibull(2, rows)
    end = np.quantile(life, 0.7)
    return jc.Sample(np.minimum(life, end), life < end, x=x)


def large() -> None:
    sample = large_sample(1_000_000)
    peer = partial(peers.survreg, sample.time, sample.event, sample.x, "weibull", False, 1)
    race(
        "One Weibull regression, 1,000,000 rows and 10 covariates",
        fitting("jaxcens", jc.Weibull(), sample),
        peer,
        rounds=2,
    )


def scaling() -> None:
    model = jc.Weibull()
    base, more, longer = (jc.Sample(*draw(model, *shape)) for shape in [(100, 10_000), (100, 100_000), (1000, 10_000)])

    def calls(name: str, sample: jc.Sample, estimator: Any, repeats: int = 1) -> Contender:
        return ours(name, lambda: [jc.fit(model, sample, estimator) for _ in range(repeats)], repeats, tolerance=None)

    for estimator in (jc.MLE(), jc.JamesType(1.5)):
        # Ten calls in a row take as long as one large one, so a brief quiet spell cannot favour the small job.
        race(
            f"Scaling of {estimator.name}",
            calls("10,000 samples of 100", base, estimator, 10),
            partial(calls, "ten times the samples", more, estimator),
            partial(calls, "ten times the rows", longer, estimator),
        )


def simulation() -> None:
    model, replicates = jc.Weibull(), 10_000
    truth = population(model)
    sample, end = jc.simulate(0, truth, 100), float(truth.censoring.time)
    fit = jc.fit(model, sample)
    scale, shape = float(fit.params["scale"]), float(fit.params["shape"])

    def moments(estimates: np.ndarray) -> np.ndarray:
        return np.append(estimates.mean(0), estimates.std(0))

    def own() -> np.ndarray:
        fits = jc.bootstrap(model, sample, replicates=replicates).fits
        return moments(np.column_stack([fits.coef, fits.sigma]))

    def numpy() -> np.ndarray:
        life = scale * np.random.default_rng(0).weibull(shape, (replicates, 100))
        return moments(peers.vectorised_numpy(np.minimum(life, end), life < end).run())

    setup = "set.seed(1); control <- survreg.control(); law <- survreg.distributions$extreme; x <- matrix(1, 100)"
    work = f"""b <- replicate({replicates}, {{
        life <- rweibull(100, {shape}, {scale}); y <- cbind(log(pmin(life, {end})), life < {end})
        b <- survreg.fit(x, y, rep(1, 100), rep(0, 100), NULL, control, law, 0, 1, 0)$coefficients
        c(b[1], exp(b[2])) }}); t(c(rowMeans(b), apply(b, 1, sd)))"""
    # The random numbers differ, so it is the means and spreads of the replicates that must agree.
    race(
        "A parametric bootstrap: simulate and fit 10,000 Weibull samples of 100 units",
        ours("jaxcens", own, replicates),
        lambda: Contender("vectorised NumPy, Weibull only", numpy, replicates, tolerance=3e-3),
        lambda: Contender(
            "R, over survreg.fit",
            partial(run_r, "survival", setup, work, flat=True),
            replicates,
            tolerance=3e-3,
        ),
        rounds=2,
    )


WORKLOADS = weibull, sizes, regression, large, scaling, simulation
