"""Naming, fixing and predicting the parameters of any model."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import close, quiet_fit, reference, slow_but

import jaxcens as jc
from jaxcens.fitting.observations import Units, suited
from jaxcens.fitting.problems.choice import make_problem
from jaxcens.models.structures.named import FAMILIES

CASES = reference("predictors")["models"]
RNG = np.random.default_rng(0)
WET, LOAD = np.arange(120) % 2, RNG.normal(size=120)
TIME = 50 * (1 + WET) * RNG.weibull(2 + 2 * WET)
TWO = jc.Sample(np.minimum(TIME, 110), TIME < 110, x=np.column_stack([LOAD, WET]), names=["load", "wet"])
PLAIN = jc.Sample(TWO.time, TWO.event)


def cdf(time, scale, shape, power):
    return (1 - jnp.exp(-((time / scale) ** shape))) ** power


START = {"scale": 50.0, "shape": 1.0, "power": 1.0}
OWN = jc.Family(cdf=cdf, start=START, positive=list(START))


class OwnWeibull(jc.Model):
    shapes = (jc.Block("shape", positive=True),)

    def coef_names(self, columns):
        return ("scale",)

    def coef_range(self):
        return 0.0, np.inf, True

    def coef_start(self):
        return np.array([50.0])

    def distribution(self, coef, sigma, x, shape):
        return jc.SmallestExtreme().shifted(jnp.log(coef[0]), 1 / shape)


class OwnBurr(jc.ShapeFamily):
    shapes = (jc.Block("k", positive=True),)

    def logsf(self, y, location, sigma, k):
        return -k * jnp.logaddexp(0, (y - location) / sigma)


def sample_of(case):
    return jc.Sample(case["time"], case["event"], x=case.get("x"), names=case.get("names"))


@pytest.mark.parametrize("number", slow_but([0, 5, *range(1, 5), *range(6, 10)], 2))
def test_a_reference_fit(number, tmp_path):
    case = CASES[number]
    model = eval(case["model"])
    fit = jc.fit(model, sample_of(case))
    close(fit.loglik, case["loglik"], 0, 1e-7)
    close(fit.law.quantile(case["p"], x=case.get("at")), case["quantile"], 1e-5)
    close(model.of(**fit.params).theta, fit.theta, 1e-12, 1e-14)
    jc.save(fit, tmp_path / "fit.json")
    loaded = jc.load(tmp_path / "fit.json", model)
    assert repr(jc.load(tmp_path / "fit.json")) == repr(loaded) == repr(fit)


def exact_logsf(peer, time):
    """The peer's log survival, also where an older SciPy rounds the survival to 1 before it takes the logarithm."""
    return np.where(peer.cdf(time) < 0.5, np.log1p(-np.minimum(peer.cdf(time), 0.5)), peer.logsf(time))


@pytest.mark.parametrize(
    ("law", "peer"),
    [
        (jc.Weibull().of(scale=100, shape=2), stats.weibull_min(2, scale=100)),
        (jc.Exponential().of(rate=0.01), stats.expon(scale=100)),
        (jc.Exponential2().of(scale=100, threshold=20), stats.expon(20, 100)),
        (jc.Burr().fix(k=3).of(scale=100, c=2), stats.burr12(2, 3, scale=100)),
        (jc.GEV().of(location=90, sigma=20, xi=0.2), stats.genextreme(-0.2, 90, 20)),
        (jc.Threshold(jc.LogNormal()).of(mu=4, sigma=0.5, threshold=30), stats.lognorm(0.5, 30, np.exp(4))),
        (OWN.of(scale=100, shape=2, power=3), stats.exponweib(3, 2, scale=100)),
        (OwnWeibull().of(scale=100, shape=2), stats.weibull_min(2, scale=100)),
    ],
    ids=lambda one: one.model.name if isinstance(one, jc.Law) else "",
)
def test_a_law_by_its_usual_names(law, peer):
    time = np.array([10.0, 35, 90, 600])
    found = jax.jit(lambda law: (law.logpdf(time), law.logsf(time), law.quantile(0.3)))(law)
    for ours, theirs in zip(found, (peer.logpdf(time), exact_logsf(peer, time), peer.ppf(0.3))):
        close(ours, theirs, 1e-10, 1e-300)


@pytest.mark.slow
@pytest.mark.parametrize("skew", [-0.8, 0.0, 0.6])
def test_log_pearson3_is_scipys(skew):
    law, peer = jc.LogPearson3().of(mean=2, sd=0.4, skew=skew), stats.pearson3(skew, 2, 0.4)
    y = np.array([0.5, 1.5, 2.5, 3.5])
    close(law.cdf(np.exp(y)), peer.cdf(y), 1e-9, 1e-300)
    close(law.mean(), peer.expect(np.exp, lb=-20, ub=20, points=[0.7, 2, 3]), 1e-7)


def test_of_is_the_inverse_of_params():
    stress = [([0, 5], [1, 2])]
    models = [(family(), ()) for family in FAMILIES.values()] + [
        (jc.Weibull(), ("shape", "load")),
        (jc.LogNormal(jc.Arrhenius("celsius")), ("celsius", "wet")),
        (jc.Weibull(jc.Fatigue()), ("stress",)),
        (jc.VaryingSigma(jc.Burr(), ["wet"]), ("load",)),
        (jc.Exponential().given(rate=["load"]), ("load",)),
        (jc.CompetingRisks([jc.Weibull(), jc.Gamma()]), ("load",)),
        (jc.CompetingRisks([jc.Weibull()] * 2).fix(shape_1=2).given(scale_2="load", shape_2="wet"), ("load", "wet")),
        (jc.Threshold(jc.LimitedFailure(jc.Gamma())).fix(fraction=0.5), ()),
        (jc.StepStress(jc.Gamma(jc.InversePower()), stress).fix(shape=2), ()),
        (OWN.fix(power=2).given(shape=["wet"]), ("wet",)),
        (OwnBurr().given(k=["wet"]), ("wet",)),
    ]
    for model, columns in models:
        names = model.coef_names(columns)
        theta = np.linspace(0.1, 0.4, 2 * len(model.parameter_names(columns))).reshape(2, -1)
        close(model.of(**model.law(theta).params(names)).theta, theta, 1e-13)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jc.Weibull().of(scale=1, shap=2), "did you mean 'shape'. Choose from scale, shape"),
        (lambda: jc.Weibull().of(scale=1), "needs a value for shape"),
        (lambda: jc.Weibull().of(scale=-1, shape=2), "scale.* must be positive"),
        (lambda: jc.Exponential().of(scale=2, rate=2), "rate must be 0.5"),
        (lambda: jc.Gamma().fix(shape=2).of(scale=1, shape=3), "shape must be 2"),
        (lambda: jc.Gamma().fix(sigma=2), "Choose from scale, shape"),
        (lambda: jc.LimitedFailure(jc.Weibull()).given(cure=["wet"]), "Choose from scale, shape, fraction"),
        (lambda: jc.LimitedFailure(jc.Weibull()).fix(fraction=1.5), r"must be in \[0, 1\]"),
        (lambda: jc.Weibull().fix(sigma=2), "shape is 1 / sigma"),
        (lambda: jc.Weibull().fix(shape=2).given(shape="wet"), "cannot also be given"),
        (lambda: jc.GEV().given(xi="wet").fix(xi=0), "cannot also be given"),
        (lambda: jc.Family(cdf=cdf, start={"scale": 1, "shape": 1}), "argument: 'power'"),
        (lambda: jc.Weibull().fix(shape=[1, 2]), "one number only"),
        (lambda: jc.Weibull(jc.InversePower()).fix(scale=1), "follows the link"),
        (lambda: jc.Weibull().given(shape=[1]), "names of columns"),
        (lambda: jc.Threshold(jc.Normal()), "positive times"),
        (lambda: jc.Exponential2().given(threshold=["wet"]), "jumps at the threshold"),
        (lambda: jc.FiniteMixture([jc.Weibull()] * 3).fix(weight_1=0.2), "two components"),
        (lambda: jc.fit(jc.Weibull().given(shape=["damp"]), TWO), "'damp', which the sample lacks.*load, wet"),
        (lambda: jc.fit(jc.Weibull().fix(scale=50), TWO), "covariates cannot act"),
        (lambda: jc.fit(jc.Exponential().fix(rate=2), PLAIN), "nothing to estimate"),
        (lambda: jc.fit(OWN, TWO), r"given\(scale="),
        (lambda: jc.Family(cdf=cdf, logsf=cdf, start=START), "exactly one function"),
        (lambda: jc.Family(cdf=cdf, start=START, bounds={"power": (0, 1)}), "inside its bounds"),
    ],
)
def test_a_mistake_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize(
    "models",
    slow_but([(jc.Weibull(), jc.Weibull()), (OwnWeibull(), jc.Weibull()), (OWN.fix(power=1), jc.Weibull()),
              (jc.Gompertz(), jc.Gompertz()), (OwnBurr().fix(k=1), jc.LogLogistic())]),
)  # fmt: skip
def test_a_factor_on_every_parameter_is_a_fit_of_each_group(models):
    model, twin = models
    free = [name for name in model.predictable() if name not in ("power", "k", "intercept")]
    fit = jc.fit(model.given(**dict.fromkeys(free, "wet")), TWO)
    apart = jc.fit(twin, jc.Sample.stack([PLAIN.take(level == WET) for level in (0, 1)]))
    close(fit.loglik, apart.loglik.sum(), 1e-11)
    close(fit.law.quantile(0.2, {"load": 3.0, "wet": [0, 1]}), apart.law.quantile(0.2), 1e-6)


def test_columns_go_by_name_whatever_their_order():
    model = jc.Weibull().given(scale=["wet"], shape=["wet"])
    fit = jc.fit(model, TWO)
    assert [(note.kind, note.values["columns"]) for note in fit.notes] == [("unused_columns", ["load"])]
    assert jc.Weibull().given(shape="wet").given(scale="load").column_names == ("load", "wet")
    swapped = jc.Sample(TWO.time, TWO.event, x=TWO.x[:, ::-1], names=["wet", "load"])
    close(jc.loglik(fit.law, swapped), fit.loglik, 1e-12)
    by_frame = fit.law.sf(40.0, pd.DataFrame({"other": ["a"], "wet": [1], "load": [0.3]}))
    close([by_frame[0], model.of(**fit.params).sf(40.0, 1)], fit.law.sf(40.0, [0.3, 1]), 1e-13)
    with pytest.raises(ValueError, match="no value for 'load'"):
        fit.law.sf(40.0, {"wet": 1})

    # The same model in the parameters of x_sigma.
    released = jc.fit(jc.Weibull(), jc.Sample(TWO.time, TWO.event, x=WET, x_sigma=WET, sigma_names=["wet"]))
    assert isinstance(released.model, jc.VaryingSigma) and released.model.names == ("wet",)
    close(released.params["log sigma: wet"], -fit.params["log shape: wet"], 1e-7)
    close(released.law.expect(lambda time: time, 1.0, x_sigma=1.0), fit.law.mean([0, 1]), 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "peer", "start"),
    [
        (jc.Weibull().fix(scale=0.01), lambda p: stats.weibull_min(p[0], scale=0.01), [0.1]),
        (jc.GEV().fix(xi=-0.7), lambda p: stats.genextreme(0.7, *p), [60, 60]),
        (jc.Weibull3().fix(threshold=2), lambda p: stats.weibull_min(p[0], 2, p[1]), [2, 70]),
    ],
    ids=["scale", "xi", "threshold"],
)
def test_a_value_far_from_the_data_can_be_fixed(model, peer, start):
    time = TIME[TIME > 2]
    options = {"xatol": 1e-9, "fatol": 1e-12}
    best = optimize.minimize(lambda p: -peer(p).logpdf(time).sum(), start, method="Nelder-Mead", options=options)
    close(jc.fit(model, jc.Sample(time)).loglik, -best.fun, 0, 1e-7)


@pytest.mark.slow
def test_working_parameters_lead_to_theta_and_back():
    mixture = jc.FiniteMixture([jc.Weibull()] * 2)
    models = [family() for family in FAMILIES.values()] + [
        jc.Weibull(jc.Fatigue()).given(scale=["stress"]),
        jc.GEV().fix(location=50).given(xi=["wet"]),
        jc.LimitedFailure(jc.Gamma()).given(fraction=["wet"]),
        jc.Threshold(jc.Burr()).given(threshold=["wet"], c=["stress"]),
        mixture.given(weight_1=["wet"], scale=["stress"]),
        OWN.fix(shape=2).given(power=["wet"]),
    ]
    sample = jc.Sample(TWO.time, TWO.event, x=np.column_stack([np.exp(LOAD), WET]), names=["stress", "wet"])

    def error(model):
        coordinates = make_problem(model, Units.of(model, sample)).coordinates
        working = np.linspace(0.1, 0.6, coordinates.size)
        return coordinates.from_theta(coordinates.to_theta(working)) - working

    for model in models:
        close(jax.jit(error)(suited(model, sample)), 0, 0, 1e-10)


@pytest.mark.slow
def test_the_divergence_fits_a_cure_fraction_with_a_covariate():
    case = CASES[1]
    model, clean = eval(case["model"]), sample_of(case)
    slips = np.isin(np.arange(clean.rows), np.flatnonzero(clean.event)[:6])
    dirty = jc.Sample(clean.time / np.where(slips, 1000, 1), clean.event, x=clean.x, names=clean.names)
    truth, robust, spoilt = jc.fit(model, clean), jc.fit(model, dirty, jc.PowerDivergence()), jc.fit(model, dirty)
    assert np.all(np.abs(robust.theta - truth.theta) < truth.se)
    assert np.max(np.abs(spoilt.theta - truth.theta) / truth.se) > 3


@pytest.mark.slow
def test_a_fit_is_differentiable_in_a_fixed_value():
    def loglik(shape):
        return jc.fit(jc.InverseGaussian().fix(phi=shape), PLAIN).loglik

    close(jax.grad(loglik)(2.0), (loglik(2.0001) - loglik(1.9999)) / 0.0002, 1e-6)


def test_a_family_is_the_same_from_each_of_its_functions():
    def hazard(time, scale, shape):
        return (time / scale) ** shape

    start, time = {"scale": 1.0, "shape": 1.0}, np.array([1e-9, 0.5, 20.0])
    forms = {
        "cumulative_hazard": hazard,
        "cdf": lambda time, **p: -jnp.expm1(-hazard(time, **p)),
        "logcdf": lambda time, **p: jnp.log(1 - jnp.exp(-hazard(time, **p))),
    }
    for form, function in forms.items():
        law, peer = jc.Family(start=start, **{form: function}).of(scale=1, shape=2), stats.weibull_min(2)
        found = jax.jit(lambda law: (law.logpdf(time), law.logsf(time), law.logcdf(time)))(law)
        logcdf = np.where(time < 1, np.log(peer.cdf(time)), np.log1p(-peer.sf(np.maximum(time, 1))))
        close(found, [peer.logpdf(time), peer.logsf(time), logcdf], 1e-11)


@pytest.mark.slow
def test_an_own_cure_model_is_fitted_and_simulated():
    def logsf(time, mu, sig, p):
        return jnp.log(1 - p + p * jnp.exp(-jnp.exp((jnp.log(time) - mu) / sig)))

    family = jc.Family(logsf, {"mu": 0.0, "sig": 0.5, "p": 0.6}, ["sig"], bounds={"p": (0, 1)})
    sample = jc.simulate(0, jc.Population(family.of(mu=0, sig=0.5, p=0.6), censoring=jc.TypeI(40.0)), 200)
    assert np.all(sample.time[~sample.event] == 40) and 60 < sample.n_censored < 100
    own, built_in = (jc.fit(model, sample) for model in (family, jc.LimitedFailure(jc.Weibull())))
    close(own.loglik, built_in.loglik, 1e-10)
    close(own.interval("p").bounds, built_in.interval("fraction").bounds, 1e-5)


def test_a_shape_may_differ_from_row_to_row():
    time, k = np.array([1.0, 2.0, 3.0]), np.array([0.5, 1.0, 4.0])
    found = jc.loglik(jc.Burr(), jc.Sample(time), location=np.zeros(3), sigma=np.ones(3), k=k)
    close(found, stats.burr12(1, k).logpdf(time).sum(), 1e-12)


def test_nesting_allows_for_predictors():
    both, scale = (jc.fit(jc.Weibull().given(scale="wet", shape=terms), TWO) for terms in (["wet"], []))
    assert jc.likelihood_ratio_test(scale, both).df == 1
    other = jc.fit(jc.Weibull().given(scale=["wet", "load"], shape=["load"]), TWO)
    with pytest.raises(ValueError, match="not nested"):
        jc.likelihood_ratio_test(both, other)
    fixed = quiet_fit(jc.Weibull().fix(scale=90), PLAIN)
    with pytest.raises(ValueError, match="fixes scale"):
        jc.likelihood_ratio_test(jc.fit(jc.Exponential(), PLAIN), fixed)


STUDY = """
sizes = 40
replicates = 4
parameters = "usual"
estimator.method = "mle"
[model]
family = "weibull"
given = { shape = ["wet"] }
[[population]]
x = [0, 1]
scale = 100
"log shape: intercept" = 0.5
"log shape: wet" = [0.0, 0.4]
contamination = { share = 0.1, scale = 5 }
"""


def test_a_study_file_takes_predictors_and_true_values_by_name(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    study = jc.load_study(tmp_path / "study.toml")
    close([study.true_theta(one) for one in study.scenarios], [[np.log(100), 0.5, slope] for slope in (0, 0.4)])
    close(study.scenarios[1].population.contamination.law.theta, [np.log(5), 0.5, 0.4])
    (tmp_path / "study.toml").write_text(STUDY.replace("scale = 100", "scael = 100"))
    with pytest.raises(ValueError, match="did you mean 'scale'"):
        jc.load_study(tmp_path / "study.toml")


def test_a_study_knows_the_truth_of_a_larger_or_a_smaller_model():
    def truth(model, law, **levels):
        study = jc.Study(model, jc.Population(law, **levels), 20, [jc.MLE()])
        return study.true_theta(study.scenarios[0])

    law = jc.Weibull().given(scale=["wet"]).of(intercept=1, wet=0.5, shape=2)
    close(truth(jc.Weibull().given(scale="wet", shape="wet"), law, x=[0, 1]), [1, 0.5, np.log(2), 0])
    plain = jc.Weibull().of(intercept=1, wet=0.5, shape=2)
    close(truth(jc.Weibull().given(scale="wet", shape="b"), plain, x={"b": [1, 2], "wet": 1}), [1, 0.5, np.log(2), 0])
    close(truth(jc.Gamma().fix(scale=3), jc.Gamma().of(scale=3, shape=2)), [np.log(2)])
    close(truth(jc.Gamma(), jc.Gamma().fix(shape=2).of(scale=3)), np.log([3, 2]))
    with pytest.raises(ValueError, match="give the target"):
        truth(jc.Weibull().given(shape="wet"), law, x=[0, 1])
