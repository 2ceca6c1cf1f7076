import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats
from support import ROOT, close, differences, reference

import jaxcens as jc
from jaxcens.models.structures.named import family_named

GUMBEL = jc.LargestEV()
UNIT = jc.Exponential().at([0.0])


def test_kusanagi_and_fukudas_table():
    for case in reference("blie_exact"):
        blue = jc.linear_weights(GUMBEL, case["removals"])
        blie = blue.to_invariant()
        close(blue.weights, [case["a"], case["c"]], 0, 1e-9)
        close([blue.e_lu, blue.e_cp, blue.e_lb], [case["alpha"], case["beta"], case["gamma"]], 0, 1e-9)
        close(blie.weights, [case["A"], case["C"]], 0, 1e-9)
        close([blie.e_lu, blie.e_cp, blie.e_lb], [case["e_lu"], case["e_cp"], case["e_lb"]], 0, 1e-9)
        close(blie.to_unbiased().weights, blue.weights, 0, 1e-14)
    for case in reference("blie_printed"):
        blie = jc.linear_weights(GUMBEL, case["removals"], invariant=True)
        close(blie.weights, [case["A"], case["C"]], 0, 5.1e-7)
        close([blie.e_lu, blie.e_cp, blie.e_lb], [case["e_lu"], case["e_cp"], case["e_lb"]], 0, 5.1e-7)


@pytest.mark.parametrize("case", reference("order_moments"), ids=lambda case: f"{case['name']}-{case['family']}")
def test_moments_and_weights(case):
    model = family_named(case["family"])()
    means, cov = jc.order_moments(model, case["removals"])
    close(means, case["means"], 0, 1e-9)
    close(np.diag(cov), case["variances"], 1e-9)
    close(cov, case["cov"], 0, 1e-9)
    blue = jc.linear_weights(model, case["removals"])
    close(blue.weights, [case["blue_loc_weights"], case["blue_scale_weights"]], 0, 1e-9)
    close(blue.mse, case["blue_cov"], 0, 1e-9)
    close(blue.to_invariant().weights, [case["blie_loc_weights"], case["blie_scale_weights"]], 0, 1e-9)


def test_moments_of_a_thousand_units():
    with np.load(ROOT / "tests" / "reference" / "order_moments_n1000.npz") as expected:
        means, cov = jc.order_moments(jc.SmallestEV(), expected["removals"])
        close(means, expected["means"], 1e-9)
        close(cov, expected["cov"], 1e-9)


def test_custom_laws_heavy_tails_and_derivatives():
    lomax = jc.Family(lambda t, shape: -shape * jnp.log1p(t), {"shape": 1.0})
    rates = np.array([5.0, 2.0])
    close(jc.order_moments(lomax.at([1.5]), [2, 1])[0], np.cumprod(rates / (rates - 1 / 1.5)) - 1, 1e-10)
    with pytest.raises(ValueError, match="no finite variance"):
        jc.order_moments(lomax.at([1.5]), [3, 0])
    slope = jax.jit(jax.jacfwd(lambda removals: jc.order_moments(UNIT, removals)[0]))(np.array([1.5, 1.0]))
    close(slope[1], [-1 / 4.5**2, -1 / 4.5**2 - 1 / 4], 1e-9)


def test_densities_of_identical_units():
    law, peer, removals = jc.Weibull().at([0.0], 0.5), stats.weibull_min(2), [1, 2, 0]
    t = np.array([0.3, 0.6, 0.9])
    close(
        jc.order_logpdf(law, removals, t),
        np.log(6 * 4 * 1 * np.prod(peer.pdf(t) * peer.sf(t) ** removals)),
        1e-12,
    )
    middle = np.linspace(0.3, 0.9, 401)
    joint = np.exp(jc.order_logpdf(law, removals, np.column_stack([0 * middle + 0.3, middle, 0 * middle + 0.9])))
    close(np.exp(jc.order_pair_logpdf(law, removals, 0, 2, 0.3, 0.9)), integrate.simpson(joint, x=middle), 1e-9)
    assert jc.order_logpdf(law, removals, t[::-1]) == -np.inf

    level = np.array([0.15, 0.2, 0.3])
    marginal, beta = jc.order_marginal(law, [0] * 199 + [800], 199, peer.ppf(level)), stats.beta(200, 801)
    close(
        np.stack(marginal),
        [beta.pdf(level) * peer.pdf(peer.ppf(level)), beta.cdf(level), beta.sf(level)],
        1e-9,
    )
    t = np.linspace(0.01, 2, 2001)
    density = jc.order_marginal(UNIT, [4] * 200, 149, t).pdf
    close(
        [integrate.simpson(density * t**k, x=t) for k in (0, 1)],
        [1, np.sum(1 / np.arange(1000, 250, -5))],
        1e-9,
    )


def law_of(group):
    scale = np.log(group["scale"])
    if group["scipy"] == "norm":
        return jc.Normal().at([group["loc"]], group["scale"])
    assert group["loc"] == 0
    shape = group["shapes"][0] if group["shapes"] else 1
    families = {"weibull_min": jc.Weibull, "expon": jc.Weibull, "lognorm": jc.LogNormal}
    return families[group["scipy"]]().at([scale], shape if group["scipy"] == "lognorm" else 1 / shape)


@pytest.mark.parametrize("case", reference("heterogeneous")["joint_density"])
def test_heterogeneous_joint_densities(case):
    test = jc.Heterogeneous([law_of(g) for g in case["groups"]], [g["count"] for g in case["groups"]], case["removals"])
    close([test.logpdf(case["t"][: p + 1]) for p in range(len(case["t"]))], case["logpdf_first_p"], 1e-10)


def test_the_joint_density_is_differentiable_and_reduces_to_identical_units():
    time, removals = np.linspace(0.001, 0.3, 200), [4] * 200

    def logpdf(point):
        return jc.Heterogeneous(
            [jc.Weibull().at(point[:1], 0.9), jc.Weibull().at([0.0], point[1])], [990, 10], removals
        ).logpdf(time)

    close(logpdf(np.array([0.0, 0.9])), jc.order_logpdf(jc.Weibull().at([0.0], 0.9), removals, time), 1e-11)
    close(jax.jit(jax.grad(logpdf))(np.array([0.1, 2.0])), differences(logpdf, np.array([0.1, 2.0])), 1e-6)


@pytest.mark.parametrize("case", reference("heterogeneous")["proportional_hazards"])
def test_proportional_hazards(case):
    test, stages = (
        jc.ProportionalHazards(UNIT, case["rates"], case["counts"], case["removals"]),
        range(len(case["removals"])),
    )
    close(test.group_probabilities(), case["failure_group_prob"], 1e-10)
    extreme = jc.ProportionalHazards(jc.SmallestEV(), case["rates"], case["counts"], case["removals"])
    for name, (means, cov) in [("exp", test.moments()), ("smallest_ev", extreme.moments())]:
        close(means, case[f"{name}_means"], 1e-10)
        close(cov, case[f"{name}_cov"], 1e-10)
    marginals = np.array([test.marginal(j, case["t"]) for j in stages])
    close(marginals.swapaxes(0, 1), [case["exp_pdf"], case["exp_cdf"], case["exp_sf"]], 1e-10)
    close([test.spacing_pdf(j, case["d"]) for j in stages], case["normalized_spacing_pdf"], 1e-10)
    close(test.spacings_pdf(case["d_joint"]), case["normalized_spacings_joint_pdf"], 1e-10)


def test_theorems_3_and_4_and_simulation():
    test = jc.ProportionalHazards(UNIT, [0.5, 1, 3], [3, 2, 2], [0, 2, 1, 0])
    means, cov = map(np.asarray, test.moments())
    first, spacings = stats.expon(scale=7 / 9.5), np.array([[0.3, 1.1, 0.7, 2], [1.9, 1.1, 0.7, 2]])
    close(*(test.spacings_pdf(spacings) / first.pdf(spacings[:, 0])), 1e-12)
    close(test.correlation()[0], np.sqrt(cov[0, 0] / np.diag(cov)), 1e-10)
    for j in range(1, 4):
        assert np.all(np.diff(np.log(test.spacing_pdf(j, np.linspace(0, 8, 50))), 2) > 0)

    twin = jc.Heterogeneous([jc.Exponential().at([-np.log(r)]) for r in (0.5, 1, 3)], [3, 2, 2], [0, 2, 1, 0])
    close(test.logpdf(np.cumsum(spacings, 1)), twin.logpdf(np.cumsum(spacings, 1)), 1e-12)
    drawn = twin.simulate(0, 100_000)
    close(drawn.time.mean(0), means, 0.015)
    close(np.cov(drawn.time.T), cov, 0.03, 0.002)
    close(np.eye(3)[drawn.group].mean(0), test.group_probabilities(), atol=0.005)
    np.testing.assert_array_equal(drawn.group, np.repeat([0, 1, 2], [3, 2, 2])[drawn.unit])


def test_balakrishnan_and_cramers_table_and_extreme_schemes():
    table = reference("outlier_schemes")
    criteria = np.array(jc.outlier_criteria([row["removals"] for row in table], 0.5)).T
    close(criteria, [[row["criterion_a"], row["criterion_b"]] for row in table], 0, 5.1e-6)
    chain = jc.ProportionalHazards(UNIT, [1, 0.5], [9, 1], [2, 1, 4])
    close(jc.outlier_probabilities([2, 1, 4], 0.5), chain.group_probabilities()[:, 1], 1e-12)
    for criterion in "AB":
        ranked = jc.design(jc.Exponential(), 10, 3, criterion)
        assert ranked.exhaustive and ranked.best == (0, 0, 7) and ranked.schemes[-1].tolist() == [7, 0, 0]


def test_the_risk_of_a_linear_estimator_under_outliers():
    risk = jc.linear_risk(jc.Exponential(), [0] * 10, outliers=2, ratio=0.25)  # the BLUE is the mean
    close([*risk.bias, risk.mse.item()], [0.6, (8 + 2 * 16) / 100 + 0.36], 1e-10)
    removals = [2, 0, 3, 1]
    risk = jc.linear_risk(jc.Weibull(), removals, outliers=2, ratio=5, invariant=True)
    drawn = jc.ProportionalHazards(jc.Weibull(), [1, 5], [8, 2], removals).simulate(1, 100_000)
    errors = drawn.time @ jc.linear_weights(jc.Weibull(), removals, invariant=True).weights.T - [0, 1]
    close(errors.mean(0), risk.bias, atol=0.006)
    close(errors.T @ errors / len(errors), risk.mse, 0.02)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jc.order_moments(GUMBEL, [1, -1]), "must not be negative"),
        (lambda: jc.order_moments(GUMBEL, [1, 0.5]), "fractional"),
        (lambda: jc.order_moments(GUMBEL, [0] * 2001), "past the limit"),
        (lambda: jc.linear_weights(GUMBEL, [5]), "fewer failures"),
        (lambda: jc.fit(GUMBEL, jc.dataset("generator-fans"), jc.BLUE()), "progressive sample.*use MLE"),
        (lambda: jc.Heterogeneous([UNIT, UNIT], [2, 2], [1, 0]), "add up to 4, but the scheme has n = 3"),
        (lambda: jc.Heterogeneous([UNIT] * 40, [1] * 40, [39]).logpdf([1.0]), "past the limit"),
        (lambda: jc.ProportionalHazards(UNIT, [1, 2, 3], [40] * 3, [0] * 120).moments(), "past the limit"),
        (lambda: jc.design(GUMBEL, 100, 30, method="enumerate"), "limit of 2,000,000"),
        (lambda: jc.design(GUMBEL, 10, 3, "determinent"), "did you mean 'determinant'"),
        (lambda: jc.rule_zero([1, 2, 3], [2], [4]), "must not exceed"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
