"""The examples of docs/extending.md, run as they stand there and checked against values from elsewhere."""

import re

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats
from support import ROOT, close, differences, reference

import jaxcens as jc

NAMES = ("extending.md", "extending-models.md", "tutorials/jax.md")
PAGE = "".join((ROOT / "docs" / name).read_text("utf-8") for name in NAMES)


def block(heading):
    return re.search(rf"^#+ {heading}\n.*?^```python\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)[1]


def example(heading, most_lines=15):
    code = block(heading)
    assert len(code.splitlines()) <= most_lines and "jaxcens." not in code
    names = {}
    exec(PAGE.split("```python\n")[1].split("```")[0] + code, names)
    return names


def best(function, start):
    """The minimum by SciPy, polished by Newton's method on differences."""
    point = optimize.minimize(
        function, start, method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12, "maxfev": 10**4}
    ).x
    hessian = differences(lambda p: differences(function, p, 1e-4), point, 1e-4)
    return point - np.linalg.solve(hessian, differences(function, point)), hessian


@pytest.mark.slow
def test_density_power_divergence():
    names, expected = example("An objective"), reference("divergence")
    newcomb = expected["divergence"][0]
    sample = jc.Sample(newcomb["data"]["lower"], count=newcomb["data"]["count"])
    fit, (peer,) = jc.fit(jc.Normal(), sample, names["robust"]), [f for f in newcomb["fits"] if f["alpha"] == 0.5]
    close(fit.theta, peer["theta"], 1e-7)
    close(fit.cov, peer["cov"], 1e-6)
    (cov,) = [c["cov"] for c in expected["divergence_efficiency"] if (c["family"], c["alpha"]) == ("normal", 0.5)]
    close(names["theory"].cov, cov, 1e-7, 1e-12)
    y = np.linspace(-6, 6, 25)
    close(names["theory"].influence(y)[:, 0], 1.5**1.5 * y * np.exp(-(y**2) / 4), 1e-8, 1e-12)
    study = names["study"].where(estimator="Objective")
    assert (
        np.all(np.abs(study["variance"] - np.diag(cov) / 100) < 4 * study["variance_se"])
        and not study["failure_rate"].any()
    )


def test_ridge():
    names = example("A penalty")
    motors, fit = names["motors"], names["fit"]

    def penalised(theta):
        law = stats.weibull_min(np.exp(-theta[2]), scale=np.exp(theta[0] + theta[1] / 100 * motors.x[:, 0]))
        loglik = motors.count @ np.where(motors.event, law.logpdf(motors.time), law.logsf(motors.time))
        return -loglik + 5000 * (theta[1] / 100) ** 2

    close(fit.theta * np.array([1, 100, 1]), best(penalised, [16, -4, -1])[0], 1e-6)
    assert abs(fit.coef[1]) < abs(jc.fit(jc.Weibull(), motors).coef[1])


def test_a_family_with_a_shape():
    class Burr(jc.ShapeFamily):
        shapes = (jc.Block("k", positive=True),)

        def logsf(self, y, location, sigma, k):
            return -k * jnp.logaddexp(0, (y - location) / sigma)

    law = Burr(jc.InversePower()).of(intercept=5, exponent=1, sigma=0.5, k=2)
    sample = jc.simulate(0, jc.Population(law, x=[10, 20, 40], censoring=jc.TypeI(20.0)), 600)
    fit = jc.fit(law.model, sample)
    time, event, stress = np.asarray(sample.time), np.asarray(sample.event), np.asarray(sample.x)[:, 0]

    def negative_loglik(theta):
        law = stats.burr12(np.exp(-theta[2]), np.exp(theta[3]), scale=np.exp(theta[0]) * stress ** -theta[1])
        return -np.sum(np.where(event, law.logpdf(time), law.logsf(time)))

    theta, hessian = best(negative_loglik, [5, 1, -0.7, 0.7])
    close([*fit.theta, fit.loglik], [*theta, -negative_loglik(theta)], 1e-6)
    close(np.linalg.inv(fit.cov), hessian, 1e-3)  # inverting differences would lose a covariance that is nearly 0
    close(jc.summary(fit).where(parameter="k")["se"], fit.params["k"] * fit.se[3], 1e-12)


def test_a_family_from_its_cdf():
    law, time = example("A family", 6)["family"].of(scale=3, shape=2, power=0.5), np.array([0.1, 4.0])
    close(law.logpdf(time), stats.exponweib(0.5, 2, scale=3).logpdf(time), 1e-12)


def test_a_plan(tmp_path):
    names = example("A censoring plan")
    failing = stats.expon.cdf(0.5) + 0.6 * (stats.expon.cdf(2) - stats.expon.cdf(0.5))
    close(names["theory"].cov, [[1 / failing]], 1e-10)
    samples = jc.simulate(0, names["truth"], 100, 2000)
    close(np.mean(samples.event), failing, 0, 4 * 0.5 / np.sqrt(200_000))
    (tmp_path / "thinned.toml").write_text(re.search(r"^```toml\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)[1])
    study = jc.load_study(tmp_path / "thinned.toml", plans=[names["Thinned"]])
    assert [scenario.population.censoring.share for scenario in study.scenarios] == [0.2, 0.4]


@pytest.mark.slow
def test_a_network_trained_on_the_trimmed_likelihood_ignores_outliers():
    names = example("A neural network for the location", 40)
    x = np.linspace(-1.8, 1.8, 50)[:, None]
    assert jnp.abs(names["network"](names["weights"], x) - np.sin(2 * x[:, 0])).max() < 0.2
