"""Check that the automatic starts of the further models find the maximum, whatever the unit of the times.

Usage: python scripts/verify_starts.py [SAMPLES] [MODEL ...]      (by default 2,000 samples of 100 units, of each)

Each sample is drawn with its own shape, censoring and unit of time, from 1e-6 to 1e6. It is fitted from the automatic
starts, and by SciPy's BFGS from the truth. A fit is beaten if it has the status OK and BFGS finds a higher local
maximum. It is missed if it failed, although BFGS finds a maximum that is higher than any limit that the fit was heading
for. The exit status is 1 if a fit is beaten (for a mixture, 2% of them), or if 0.5% are missed.
"""

import sys
import warnings
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize

import jaxcens as jc
from jaxcens.fitting.observations import Units
from jaxcens.fitting.problems.choice import make_problem

Draw = Callable[[float, float], float]
Truth = Callable[[float, Draw], jc.Law]
"""A law for the logarithm of a unit of time, and a function that draws a uniform number between two ends."""
WEIBULLS = [jc.Weibull()] * 2
TRUTHS: dict[str, Truth] = {
    "gamma": lambda m, u: jc.Gamma().at([m], shape=np.exp(u(-1.5, 4))),
    "generalized-gamma": lambda m, u: jc.GeneralizedGamma().at([m], np.exp(u(-2, 0.5)), Q=u(-1.5, 2)),
    "gompertz": lambda m, u: jc.Gompertz().at([u(-6, 0) - m], growth=u(0.1, 2) * np.exp(-m)),
    "birnbaum-saunders": lambda m, u: jc.BirnbaumSaunders().at([m], alpha=np.exp(u(-2.5, 1))),
    "inverse-gaussian": lambda m, u: jc.InverseGaussian().at([m], phi=np.exp(u(-1, 5))),
    "burr": lambda m, u: jc.Burr().at([m], np.exp(u(-2, 0)), k=np.exp(u(-1.2, 1.5))),
    "gev": lambda m, u: jc.GEV().at([u(0, 20) * np.exp(m)], np.exp(m), xi=u(-0.4, 0.6)),
    "generalized-pareto": lambda m, u: jc.GeneralizedPareto().at([m], xi=u(-0.4, 0.8)),
    "weibull3": lambda m, u: jc.Weibull3().at([m], 1 / u(1.3, 4), threshold=u(0, 5) * np.exp(m)),
    "exponential2": lambda m, u: jc.Exponential2().at([m], threshold=u(0, 5) * np.exp(m)),
    "competing": lambda m, u: jc.CompetingRisks(WEIBULLS).at([m, m + u(0, 0.3)], sigma_1=u(0.3, 1), sigma_2=u(0.3, 1)),
    "limited": lambda m, u: jc.LimitedFailure(jc.Weibull()).at([m], u(0.2, 1.5), fraction=u(0.3, 0.9)),
    "mixture": lambda m, u: jc.FiniteMixture(WEIBULLS).at(
        [m, m + u(1, 3)], sigma_1=u(0.2, 0.8), sigma_2=u(0.2, 0.8), weight_1=u(0.2, 0.6)
    ),
}
HIGHER = 1e-6


def draw(name: str, samples: int) -> tuple[jc.Law, jc.Sample]:
    """With Type-I censoring of up to 40% of the units that can fail."""
    rng = np.random.default_rng(0)
    laws = [TRUTHS[name](np.log(10) * rng.uniform(-6, 6), rng.uniform) for _ in range(samples)]
    model, shares = laws[0].model, rng.uniform(0.6, 1.1, samples).clip(max=1 - 1e-9)

    def one(theta: jax.Array, share: jax.Array, key: jax.Array) -> jc.Sample:
        law = model.law(theta)
        end = model.untransform(law.distribution(None).susceptible().quantile(share))
        return jc.simulate(key, jc.Population(law, censoring=jc.TypeI(end)), 100)

    theta = np.stack([law.theta for law in laws])
    return model.law(theta), jax.jit(jax.vmap(one))(theta, shares, jax.random.split(jax.random.key(0), samples))


@jax.jit
def loss(step: jax.Array, truth: jc.Law, sample: jc.Sample) -> tuple[jax.Array, jax.Array]:
    """Minus the log-likelihood, and its gradient. The steps count in rough standard errors at the truth."""
    value, gradient = jax.value_and_grad(lambda step: -jc.loglik(moved(step, truth), sample))(step)
    return jnp.where(jnp.isfinite(value), value, 1e100), jnp.nan_to_num(gradient)


def moved(step: jax.Array, truth: jc.Law) -> jc.Law:
    spread, blocks = jnp.ones(len(step)), [block.name for block in truth.model.shapes]
    if isinstance(truth.model, jc.GEV):
        spread = spread.at[0].set(truth.sigma)
    if blocks[-1] in ("threshold", "growth"):
        spread = spread.at[-1].set(jnp.exp(truth.coef[0]) if blocks[-1] == "threshold" else truth.shapes["growth"])
    return truth.with_theta(truth.theta + step * spread / 10)


@jax.jit
def height_reached(model: jc.Model, sample: jc.Sample) -> jax.Array:
    """The log-likelihood where the search ended, which a failed fit does not report."""
    problem = make_problem(model, Units.of(model, sample))
    return problem.loglik(problem.maximise(problem.units.count).theta)


def from_the_truth(truth: jc.Law, sample: jc.Sample) -> float:
    """The height of the local maximum that BFGS reaches; -inf if it reaches none that the model admits."""
    found = optimize.minimize(
        lambda step: jax.device_get(loss(step, truth, sample)), np.zeros(len(truth.theta)), jac=True, method="BFGS"
    )
    stationary = np.abs(found.jac).max() < 1e-4 and found.fun < 1e99 and np.abs(found.x).max() < 60
    admitted = stationary and admits(found.x, truth)
    return -found.fun if admitted or truth.model.threshold_kind == "jump" else -np.inf


@jax.jit
def admits(step: jax.Array, truth: jc.Law) -> jax.Array:
    law = moved(step, truth)
    return jnp.asarray(truth.model.admits(law, None, 100)) & (law.shapes.get("fraction", 0) <= 1)


def verify(name: str, samples: int) -> bool:
    truths, batch = draw(name, samples)
    model, batch = truths.model, batch.map(np.asarray)
    fits, theta = jax.tree.map(np.asarray, jc.fit(model, batch)), np.asarray(truths.theta)
    beaten, missed = [], []
    for k in range(samples):
        height = from_the_truth(model.law(theta[k]), batch[k])
        if fits.ok[k]:
            beaten += [k] * bool(height > fits.loglik[k] + HIGHER)
        elif fits.status[k] != jc.Status.NO_FINITE_ESTIMATE or (
            height > -np.inf and (model.has_spikes or height > height_reached(model, batch[k]) + HIGHER)
        ):
            missed.append(k)
    print(
        f"{name}: {fits.ok.sum()} OK, {len(beaten)} beaten {beaten[:5]}, {len(missed)} missed {missed[:5]}", flush=True
    )
    return len(beaten) <= 0.02 * samples * (name == "mixture") and len(missed) < 0.005 * samples


if __name__ == "__main__":
    jc.configure()
    warnings.simplefilter("ignore", jc.FitWarning)
    count, *names = sys.argv[1:] or ["2000"]
    passed = [verify(name, int(count)) for name in names or TRUTHS]
    sys.exit(not all(passed))
