"""Maximum likelihood, alone and inside a simulation."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import jaxcens as jc

from . import weibull_peers as peers
from .harness import Contender, Job, ours, race, run_r

Timed = Callable[[], np.ndarray]


def population(model: Any, x: np.ndarray | None = None) -> jc.Population:
    """Type-I censoring of 30% of the units."""
    slopes = np.zeros(0) if x is None else np.linspace(0.3, -0.1, x.shape[1])
    law = model.at([2.0, *slopes], 0.5)
    lifetimes = jc.simulate(1, jc.Population(law, x), 100_000).time
    return jc.Population(law, x, censoring=jc.TypeI(np.quantile(lifetimes, 0.7)))


def draw(model: Any, n: int, samples: int, x: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    drawn = jc.simulate(0, population(model, x), n, samples)
    return np.asarray(drawn.time), np.asarray(drawn.event)


def estimates(fit: jc.Fit) -> np.ndarray:
    return np.column_stack([np.atleast_2d(fit.coef), np.atleast_1d(fit.sigma)])


def _fitting(model: Any, fields: dict[str, np.ndarray], estimator: Callable[[], jc.Estimator]) -> Timed:
    sample = jc.Sample.interval(**fields) if "upper" in fields else jc.Sample(**fields)
    return lambda: estimates(jc.fit(model(), sample, estimator()))


def fitting(model: Any, estimator: Callable[[], jc.Estimator] = jc.MLE, **fields: np.ndarray) -> Job:
    """The whole of jc.fit: estimates, covariance, log-likelihood and status."""
    return Job(partial(_fitting, model, fields, estimator), len(np.atleast_2d(next(iter(fields.values())))))


def weibull() -> None:
    time, event = draw(jc.Weibull(), 100, 10_000)
    job, others = fitting(jc.Weibull, time=time, event=event), (peers.numba_loop, peers.vectorised_numpy)
    race(
        "10,000 Weibull samples of 100 units, 30% censored",
        job.by(),
        job.earlier,
        *(partial(peer, time, event) for peer in (peers.c_kernel, *others, peers.plain_vmap)),
        partial(peers.survreg, time, event, None, "weibull", True, 1000),
        *(partial(peer, time, event) for peer in (peers.surpyval, peers.scipy, peers.lifelines)),
    )


def sizes() -> None:
    for model, n in [(jc.Weibull, 20), (jc.Weibull, 1000), (jc.LogNormal, 100)]:
        time, event = draw(model(), n, 10_000)
        job = fitting(model, time=time, event=event)
        race(
            f"10,000 {model.__name__} samples of {n:,} units",
            job.by(),
            job.earlier,
            *[partial(peers.numba_loop, time, event)] * (model is jc.Weibull),
            partial(peers.survreg, time, event, None, model.__name__.lower(), True, 500),
        )


def regression() -> None:
    x = np.random.default_rng(0).normal(size=(100, 3))
    time, event = draw(jc.Weibull(), 100, 10_000, x)
    job, peer = fitting(jc.Weibull, time=time, event=event, x=x), partial(peers.survreg, time, event, x, "weibull")
    race("10,000 Weibull regressions, 100 units and 3 covariates", job.by(), job.earlier, partial(peer, True, 500))


def intervals() -> None:
    time, event = draw(jc.Weibull(), 100, 10_000)
    lower, upper = np.where(event, np.floor(time), time), np.where(event, np.floor(time) + 1, np.inf)
    job = fitting(jc.Weibull, lower=lower, upper=upper)
    title = "10,000 Weibull samples of 100 units, each inspected 9 times"
    race(title, job.by(), job.earlier, partial(peers.survreg_of_intervals, lower, upper, 1000), rounds=3)


def truncation() -> None:
    time, event = draw(jc.Weibull(), 100, 10_000)
    job = fitting(jc.Weibull, time=time, event=event, entry=time * np.random.default_rng(0).uniform(0, 0.5, time.shape))
    plain = partial(fitting(jc.Weibull, time=time, event=event).by, "jaxcens, without truncation", tolerance=None)
    race("10,000 left-truncated Weibull samples of 100 units", job.by(), job.earlier, plain)


def _one_by_one(time: np.ndarray, event: np.ndarray) -> Timed:
    return lambda: np.vstack([estimates(jc.fit(jc.Weibull(), jc.Sample(t, d))) for t, d in zip(time, event)])


def single() -> None:
    time, event = draw(jc.Weibull(), 100, 200)
    job, peer = Job(partial(_one_by_one, time, event), 200), partial(peers.survreg, time, event, None, "weibull")
    race("One Weibull sample of 100 units a call", job.by(), job.earlier, partial(peer, False, 200))


def _traced(time: np.ndarray, event: np.ndarray, differentiate: bool) -> Timed:
    def coef(time: jax.Array, event: jax.Array) -> jax.Array:
        return jc.fit(jc.Weibull(), jc.Sample(time, event)).coef

    def whole(time: jax.Array, event: jax.Array) -> jc.Fit:
        return jc.fit(jc.Weibull(), jc.Sample(time, event))

    data, fit, slopes = jax.device_put((time, event)), jax.jit(whole), jax.jit(jax.grad(lambda *a: coef(*a).sum()))
    return lambda: np.asarray(slopes(*data)) if differentiate else estimates(fit(*data))


def traced() -> None:
    time, event = draw(jc.Weibull(), 100, 10_000)
    inside, gradient = (Job(partial(_traced, time, event, slopes), 10_000) for slopes in (False, True))
    outside = partial(fitting(jc.Weibull, time=time, event=event).by, "jaxcens, outside")
    race("10,000 Weibull fits inside a caller's jit", inside.by(), inside.earlier, outside)
    race("Their gradient by the times", gradient.by(), gradient.earlier)


def _weibull_logsf(time: jax.Array, scale: jax.Array, shape: jax.Array) -> jax.Array:
    return -((time / scale) ** shape)


def _as_family(time: np.ndarray, event: np.ndarray) -> Timed:
    model = jc.Family(_weibull_logsf, {"scale": 5.0, "shape": 1.0}, ["scale", "shape"])
    sample = jc.Sample(time, event)

    def run() -> np.ndarray:
        scale, shape = np.asarray(jc.fit(model, sample).coef).T
        return np.column_stack([np.log(scale), 1 / shape])

    return run


def family() -> None:
    time, event = draw(jc.Weibull(), 100, 10_000)
    job, peer = Job(partial(_as_family, time, event), 10_000), partial(peers.survreg, time, event, None, "weibull")
    race("10,000 fits of the Weibull written as a jc.Family", job.by(), job.earlier, partial(peer, True, 500), rounds=3)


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
        fitting(jc.Weibull, time=sample.time, event=sample.event, x=sample.x).by(),
        peer,
        rounds=2,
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


WORKLOADS = weibull, sizes, regression, intervals, truncation, single, traced, family, large, simulation
