import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from scipy import stats
from support import close

import jaxcens as jc
from jaxcens.numerics.roots import slope

EXACT = {
    jc.SmallestExtreme: (lambda z: -mp.exp(z), lambda z: z - mp.exp(z)),
    jc.LargestExtreme: (lambda z: mp.log(-mp.expm1(-mp.exp(-z))), lambda z: -z - mp.exp(-z)),
    jc.StandardLogistic: (lambda z: -mp.log1p(mp.exp(z)), lambda z: z - 2 * mp.log1p(mp.exp(z))),
    jc.StandardNormal: (lambda z: mp.log(mp.ncdf(-z)), lambda z: -z * z / 2 - mp.log(2 * mp.pi) / 2),
}
POINTS = [-200, -30, -26.6, -8, -5, -1.6, -1.4, -0.3, 0, 0.3, 1.4, 1.6, 5, 8, 26.6, 30, 200]


@pytest.mark.parametrize("law", EXACT)
@pytest.mark.parametrize("method", ["logsf", "logpdf", "logcdf"])
def test_error_laws_have_two_accurate_derivatives_in_both_tails(law, method):
    logsf, logpdf = EXACT[law]
    exact = {"logsf": logsf, "logpdf": logpdf, "logcdf": lambda z: mp.log(-mp.expm1(logsf(z)))}[method]
    if method == "logcdf" and law is not jc.SmallestExtreme:
        exact = (lambda z: -mp.exp(-z)) if law is jc.LargestExtreme else (lambda z: logsf(-z))
    far = [-1e6, 1e6] if law is jc.StandardNormal else []
    z = np.array(POINTS + far, float)
    (value, first), (_, second) = jax.jit(lambda z: slope(lambda z: slope(getattr(law(), method), z), z))(z)
    with mp.workdps(250):
        expected = np.array([[float(d) for d in mp.diffs(exact, mp.mpf(v), 2)] for v in z])
    close(np.stack([value, first, second], 1), expected, 1e-12, 1e-240)


SCIPY = {
    jc.Weibull: stats.weibull_min(2.5, scale=np.e),
    jc.LogNormal: stats.lognorm(0.4, scale=np.e),
    jc.LogLogistic: stats.fisk(2.5, scale=np.e),
    jc.Frechet: stats.invweibull(2.5, scale=np.e),
    jc.Exponential: stats.expon(scale=np.e),
    jc.Normal: stats.norm(1, 0.4),
    jc.Logistic: stats.logistic(1, 0.4),
    jc.SmallestEV: stats.gumbel_l(1, 0.4),
    jc.LargestEV: stats.gumbel_r(1, 0.4),
}


def describe(law, t, p):
    return law.logpdf(t), law.sf(t), law.cdf(t), law.hazard(t), law.quantile(p), law.mean()


def assert_same_law(law, peer, rtol=1e-11):
    p = np.array([1e-12, 0.1, 0.5, 0.99])
    t = peer.ppf(p)
    expected = peer.logpdf(t), peer.sf(t), peer.cdf(t), peer.pdf(t) / peer.sf(t), t, peer.mean()
    for actual, value in zip(jax.jit(describe)(law, t, p), expected):
        close(actual, value, rtol)


@pytest.mark.parametrize("family", SCIPY)
def test_families_match_scipy(family):
    assert_same_law(family().at([1.0], None if family is jc.Exponential else 0.4), SCIPY[family])


def test_a_log_survival_function_is_enough():
    class Burr(jc.ErrorLaw):
        def logsf(self, z):
            return -3 * jnp.logaddexp(0, z)

    assert_same_law(jc.LocationScale(Burr()).at([1.0], 0.4), stats.burr12(2.5, 3, scale=np.e), 1e-9)
    lomax = jc.Family(lambda t, shape, scale: -shape * jnp.log1p(t / scale), {"shape": 1, "scale": 1})
    assert_same_law(lomax.at([3.0, 2.0]), stats.lomax(3, scale=2), 1e-9)
    assert lomax.at([0.9, 2.0]).mean() == np.inf


def test_laws_outside_their_support_and_without_a_mean():
    law = jc.Frechet().at([0.0], 1.5)
    np.testing.assert_array_equal(law.sf([-1, 0, np.inf]), [1, 1, 0])
    np.testing.assert_array_equal(law.quantile([0, 1]), [0, np.inf])
    assert law.mean() == jc.LogLogistic().at([0.0], 1.0).mean() == np.inf


def test_a_batch_of_laws_broadcasts_before_times_and_covariates():
    law = jc.Exponential().at([[0.0, 1.0], [1.0, 2.0]])
    x = np.array([0.0, 1.0, 2.0])
    close(law.sf(2.0, x), np.exp(-2 / np.exp([x, 1 + 2 * x])), 1e-14)


@pytest.mark.parametrize(
    ("link", "coef", "location"),
    [
        (jc.Arrhenius("celsius"), [-9, 0.6], -9 + 0.6 * 11604.518122 / 353.15),
        (jc.Eyring("kelvin"), [-9, 0.06], -9 + 0.06 * 11604.518122 / 80 - np.log(80)),
        (jc.InversePower(), [9, 1.5], 9 - 1.5 * np.log(80)),
        (jc.ProportionalRate(), [0.5], -np.log(40)),
        (jc.Fatigue(), [1, 0.01, 300, 1.5], 0.2 + 300 * 80**-1.5),
        (lambda c, x: c[0] * x[0], [0.1], 8),
        (lambda c, x: c[0] * x[:, 0], [0.1], 8),
    ],
)
def test_links_follow_their_formulas(link, coef, location):
    close(jc.Normal(link).at(coef, 1.0).mean(x=80), location, 1e-9)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jc.Weibull(sigma=0), "sigma must be a positive"),
        (lambda: jc.Weibull().at([1.0]), "free sigma"),
        (lambda: jc.Weibull().at([1.0], -1), "sigma: must be positive"),
        (lambda: jc.Weibull(sigma=2).at([1.0], 3), "no free sigma"),
        (lambda: jc.Weibull(jc.Fatigue()).at([1.0], 1), "4 entries"),
        (lambda: jc.Weibull().at([1.0, 2.0], 1).sf(1.0), "give x"),
        (lambda: jc.Weibull().at([1.0], 1).quantile(10), r"p: must lie in \[0, 1\]"),
        (lambda: jc.Arrhenius("celcius"), "did you mean 'celsius'"),
    ],
)
def test_bad_models_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
