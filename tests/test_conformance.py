"""What every estimator must do, whatever is inside it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import close, quiet_fit

import jaxcens as jc
from jaxcens.estimators.registry import METHODS

FREE, FIXED = jc.Weibull(), jc.Exponential()
REMOVALS = [0] * 13 + [2]
CASES = {
    "mle": (FREE, jc.MLE()),
    "reweighted": (FREE, jc.ReweightedMLE(starts=10)),
    "trimmed": (FREE, jc.TrimmedLikelihood(h=2, criterion="deviance")),
    "trimmed-mean": (FIXED, jc.TrimmedMean(0.2)),
    "hybrid": (FIXED, jc.HybridTrimmed(0.2, 1.0, 2)),
    "james": (FREE, jc.JamesType()),
    "optimal": (FIXED, jc.OptimalRobust(1.0)),
    "most-robust": (FIXED, jc.MostRobust()),
    "sign": (FIXED, jc.SignEstimator()),
    "huber": (FIXED, jc.Huber()),
    "tukey": (FIXED, jc.Tukey()),
    "hampel": (FIXED, jc.Hampel()),
    "blue": (FREE, jc.BLUE()),
    "blie": (FREE, jc.BLIE()),
    "own psi": (FIXED, jc.MEstimator(jnp.tanh)),
}


def test_no_estimator_is_left_out():
    assert set(METHODS) <= set(CASES)


@pytest.mark.parametrize("name", CASES)
def test_batching_tracing_equivariance_padding_statuses_and_lowering(name):
    model, estimator = CASES[name]
    time = np.sort(np.random.default_rng(0).exponential(size=(3, 14)))
    time /= time[:, -1:]
    samples = jc.Sample.progressive(time, REMOVALS)
    fits = jc.fit(model, samples, estimator)
    assert fits.ok.all() and np.all(fits.se > 0)
    close(fits.loglik, jc.loglik(fits.law, samples), 1e-11)

    # One sample alone, without its scheme's label, in another order, with rows of rubbish that do not count.
    rows = np.random.default_rng(1).permutation(28)
    fields = [
        np.append(field[rows], junk)
        for field, junk in [
            (samples.time[1], [np.nan, 1e300]),
            (samples.event, [1, 0]),
            (samples.count, [0, 0]),
        ]
    ]
    alone = jc.fit(model, jc.Sample(*fields), estimator)
    close(alone.theta, fits.theta[1], 1e-8)
    close(alone.cov, fits.cov[1], 1e-6)

    def traced(time, unit):
        own = jc.HybridTrimmed(0.2, unit, 2) if name == "hybrid" else estimator
        return quiet_fit(model, jc.Sample.progressive(time * unit, REMOVALS), own)

    power = 1.7 if model.free_sigma else 1
    spoilt = np.where(np.arange(14) == 3, np.nan, time[2])
    traced_batch = jax.jit(jax.vmap(traced, (0, None)))
    moved = traced_batch(np.stack([time[0] ** power, spoilt]), 1e6)
    assert moved.status.tolist() == [jc.Status.OK, jc.Status.INVALID_DATA] and np.isnan(moved.coef[1])
    close(
        [moved.coef[0, 0], moved.sigma[0]],
        [np.log(1e6) + power * fits.coef[0, 0], power * fits.sigma[0]],
        1e-8,
    )
    exported = jax.export.export(traced_batch, platforms=["cuda", "tpu"])
    assert exported(time[:2], 1e6).platforms == ("cuda", "tpu")
