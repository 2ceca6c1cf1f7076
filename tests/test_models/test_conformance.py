"""What every model must do, whatever its parameters are."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats
from support import close, differences

import jaxcens as jc
from jaxcens.models.registry import LOCATION_SCALE, family_class


class Burr(jc.ShapeFamily):
    shapes = (jc.Block("k", positive=True),)

    def logsf(self, y, location, sigma, k):
        return -k * jnp.logaddexp(0, (y - location) / sigma)


class Maxima(jc.ShapeFamily):
    """The GEV: on the times themselves, with a bounded support and a bounded shape."""

    shapes, log_time = (jc.Block("xi", start=0.05, lower=-0.5, upper=0.5),), False

    def logsf(self, y, location, sigma, xi):
        return jnp.log(-jnp.expm1(-((1 + xi * (y - location) / sigma) ** (-1 / xi))))

    def params(self, coef, sigma, names, xi):
        return {**super().params(coef, sigma, names, xi=xi), "end": coef[..., 0] - sigma / xi}


def gompertz(time, rate, growth):
    return -rate / growth * jnp.expm1(growth * time)


LAWS = {
    **{name: family_class(name)().at([1.0], None if name == "exponential" else 0.4) for name in LOCATION_SCALE},
    "arrhenius": jc.Weibull(jc.Arrhenius("celsius")).at([-10, 0.4], 0.5),
    "custom link": jc.LogNormal(jc.CustomLink(lambda c, x: c[0] * (x[0] / 100) ** c[1], [1, 1])).at([2, 0.5], 0.5),
    "family": jc.Family(gompertz, {"rate": 0.1, "growth": 0.1}, ["rate", "growth"]).at([0.2, 0.3]),
    "burr": Burr(jc.InversePower()).at([5, 1], 0.5, k=2),
    "burr, sigma fixed": Burr(sigma=0.5).at([1], k=2),
    "gev": Maxima().at([100], 10, xi=-0.2),
}
QUICK = ("weibull",)


@pytest.fixture(scope="class", params=[n if n in QUICK else pytest.param(n, marks=pytest.mark.slow) for n in LAWS])
def law(request):
    return LAWS[request.param]


@pytest.fixture(scope="class")
def x(law):
    return None if law.columns == 0 else np.array([[120.0]])


@pytest.fixture(scope="class")
def population(law, x):
    return jc.Population(law, None if x is None else [80, 120, 160], censoring=jc.TypeI(law.quantile(0.9, x).item()))


class TestEveryModel:
    def test_its_parameters_go_into_theta_and_back(self, law):
        names = law.model.parameter_names([] if law.columns == 0 else ["x"])
        batch = law.model.law(np.stack([law.theta, law.theta]))
        assert len(names) == len(law.theta) and batch.batch_shape == (2,)
        close(batch.theta[1], law.theta, 1e-14)

    def test_its_functions_agree_with_each_other(self, law, x):
        p = np.array([1e-6, 0.3, 0.99])
        time = np.asarray(law.quantile(p, x))
        close([law.cdf(time, x), law.sf(time, x), law.hazard(time, x) * (1 - p)], [p, 1 - p, law.pdf(time, x)], 1e-8)
        grid = np.linspace(time[1], time[2], 2001)
        density = np.asarray(law.pdf(grid, x))
        close(integrate.simpson(density, x=grid), 0.69, 1e-7)
        between = law.expect(lambda t: t, x, lower=time[1], upper=time[2])
        close(between.item(), integrate.simpson(grid * density, x=grid) / 0.69, 1e-7)
        close(law.expect(lambda t: t, x), law.mean(x), 1e-9)

    def test_a_units_score_is_the_slope_of_its_likelihood(self, law, x):
        early, middle, late = np.asarray(law.quantile([0.1, 0.4, 0.8], x))
        units = jc.Unit([middle] * 3, upper=[middle, late, np.inf], entry=[early, -np.inf, early], x=x)
        close(law.loglik(units), np.log([law.pdf(middle, x).item() / 0.9, 0.4, 0.6 / 0.9]), 1e-8)
        step = 1e-6 * np.eye(len(law.theta))
        above, below = (law.model.law(law.theta + sign * step).loglik(units) for sign in (1, -1))
        close(law.score(units), (above - below).T / 2e-6, 1e-5, 1e-7)

    def test_a_fit_finds_it_with_the_errors_that_theory_gives(self, law, population):
        sample = jc.simulate(0, population, 6000)
        fit, theory = jc.fit(law.model, sample), jc.asymptotics(law.model, None, population)
        close(theory.law.theta, law.theta, 1e-7, 1e-9)
        error = fit.theta - law.theta
        assert stats.chi2.sf(error @ np.linalg.solve(fit.cov, error), len(error)) > 1e-3
        close(fit.se, np.sqrt(np.diag(theory.cov) / 6000), 0.2)
        root = np.linalg.cholesky(fit.cov)
        close(
            differences(lambda z: jc.loglik(law.model.law(fit.theta + root @ z), sample), 0 * error, 1e-3), 0, 0, 1e-5
        )
        table = jc.summary(fit)
        assert np.all((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"]))


@pytest.mark.slow
def test_a_shape_reaches_intervals_studies_trimming_and_files(tmp_path):
    law = LAWS["gev"]
    model, population = law.model, jc.Population(law)
    sample = jc.simulate(1, population, 200)
    fit = jc.fit(model, sample)
    (location,), sigma, xi = fit.coef, fit.sigma, fit.shapes["xi"]
    close(fit.loglik, stats.genextreme(-xi, location, sigma).logpdf(sample.time).sum(), 1e-12)
    slopes, summary = np.array([1, -sigma / xi, sigma / xi**2]), jc.summary(fit)
    close(summary.where(parameter="end")["se"], np.sqrt(slopes @ fit.cov @ slopes), 1e-10)
    assert "rest on several parameters" in summary.notes[-1]
    jc.save(fit, tmp_path / "fit.json")
    close(jc.load(tmp_path / "fit.json", model).theta, fit.theta, 0)
    table = jc.run_study(jc.Study(model, population, 200, [jc.MLE()], replicates=200, parameters="usual"))
    assert table["parameter"].tolist() == ["intercept", "sigma", "xi", "end"] and np.isnan(table["coverage"][3])
    close(table["coverage"][:3], 0.94, 0, 0.06)
    with pytest.raises(ValueError, match="not a location-scale"):
        jc.interval(model, sample, method="pivotal")
    with pytest.raises(ValueError, match="needs a location-scale model"):
        jc.fit(model, sample, jc.JamesType())


def test_mistakes_in_declaring_and_giving_shapes_are_named():
    for attempt, error, message in [
        (lambda: Burr().at([1], 1), ValueError, r"by name \(k\)"),
        (lambda: Burr().at([1], 1, k=-1), ValueError, "k: must be positive"),
        (lambda: jc.Weibull().at([1], 1, k=1), ValueError, "none"),
        (lambda: type("Own", (Burr,), {"shapes": ("k",)}), TypeError, "tuple of blocks"),
        (lambda: type("Own", (Burr,), {"shapes": (jc.Block("sigma"),)}), ValueError, "different names"),
        (lambda: type("Own", (Burr,), {"shapes": (jc.Block("k", 0, positive=True),)}), ValueError, "inside its limits"),
        *(
            (base, TypeError, "abstract")
            for base in (jc.Model, jc.ShapeFamily, jc.Link, jc.ErrorLaw, jc.Quantity, jc.Plan)
        ),
    ]:
        with pytest.raises(error, match=message):
            attempt()
