"""Accelerated tests and demonstrations."""

import json

import numpy as np
import pytest
from scipy import stats
from support import close, reference

import jaxcens as jc
from jaxcens.cli import main

CASES = reference("planning")
BOND = CASES["accelerated"][0]


def law_of(case):
    model = {"weibull": jc.Weibull, "lognormal": jc.LogNormal}[case["family"]](jc.Arrhenius("celsius"))
    return jc.planning_law(model, [50, 120], [case["p_use"], case["p_high"]], case["censor_time"], case["sigma"])


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES["accelerated"], ids=lambda case: case["family"])
def test_optimum_compromise_and_given_plans(case):
    law = law_of(case)
    close(law.coef, case["coef"], 1e-9)
    for kind in ("optimum", "compromise"):
        plan, expected = jc.plan_test(law, 50, 120, 183, 0.1, 300, kind == "compromise"), case[kind]
        close(plan.x, expected["celsius"], 1e-5)
        close(plan.shares, expected["shares"], 1e-5)
        close(plan.fail_probability, expected["fail_probability"], 1e-4)
        close(plan.se, expected["se"], 1e-8)
        assert plan.units.sum() == 300 and np.abs(plan.units - 300 * plan.shares).max() < 1
        close(plan.too_few, 1 - stats.binom.sf(4, plan.units, plan.fail_probability).prod(), 1e-6, 1e-14)
        assert 1 - 1e-9 < plan.precision()["se"].min() / plan.se < 1.002
    for given in case["given"]:
        truth = jc.Population(law, given["celsius"], given["shares"], jc.TypeI(183))
        close(jc.asymptotics(law.model, None, truth).variance(jc.Quantile(0.1, 50)), 300 * given["se"] ** 2, 2e-8)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", [None, jc.JamesType(1.5)], ids=["mle", "james"])
def test_the_planned_error_is_the_simulated_one(estimator):
    plan = jc.plan_test(law_of(BOND), 50, 120, 183, 0.1, 2000, estimator=estimator, replicates=8000)
    close(plan.simulated_se, plan.se, 0.03)


@pytest.mark.slow
def test_a_plan_for_a_contaminated_population_beats_its_neighbours():
    law, life = law_of(BOND), jc.Quantile(0.1, 50)
    dirt = jc.Mixture(law.model.at(law.coef - np.array([2.0, 0]), 0.6), 0.02)
    plan = jc.plan_test(law, 50, 120, 183, 0.1, 300, contamination=dirt, replicates=0)

    def error(low, share):
        theory = jc.asymptotics(
            law.model, None, jc.Population(law, [low, 120], [share, 1 - share], jc.TypeI(183), dirt)
        )
        bias = np.log(theory.law.quantile(0.1, 50) / law.quantile(0.1, 50))
        return np.sqrt(theory.variance(life)[0] / 300 + bias**2)

    low, share = plan.x[0], plan.shares[0]
    close(error(low, share), plan.rmse)
    assert all(error(low + a, share + b) > plan.rmse for a, b in [(0.2, 0), (-0.2, 0), (0, 0.01), (0, -0.01)])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((130, 120, 183), "use stress 130 is beyond"),
        ((50, 120, 1), "almost nothing fails"),
        ((50, 120, -1), "positive"),
    ],
)
def test_a_test_that_cannot_work_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        jc.plan_test(law_of(BOND), *arguments, 0.1, 300)


@pytest.mark.parametrize("case", CASES["demonstration"])
def test_demonstrations(case):
    keys = ("reliability", "confidence", "shape", "time_ratio", "failures_allowed")
    plan = jc.plan_demonstration(*(case[key] for key in keys))
    assert plan.units == case["units"] and plan.pass_probability(case["reliability"]) <= 1 - case["confidence"]
    close(plan.least_time_ratio, case["least_time_ratio_for_units"], 1e-8)


def test_a_confidence_that_is_met_exactly_needs_no_further_unit():
    assert jc.plan_demonstration(0.5, 0.875, 1).units == 3


@pytest.mark.slow
def test_the_command(capsys, tmp_path):
    words = "plan accelerated --link arrhenius-celsius --use 50 --high 120 --time 183 --n 300 --sigma 0.6 --json"
    assert main([*words.split(), "--p-use", "0.001", "--p-high", "0.9", "--plot", str(tmp_path / "plan.png")]) == 0
    close(json.loads(capsys.readouterr().out)["se"], BOND["optimum"]["se"], 1e-8)
    assert (tmp_path / "plan.png").stat().st_size > 10_000
    assert main(words.split()) == 2 and "--p-use" in capsys.readouterr().err
    assert main(["plan", "demonstration", "--reliability", "0.9"]) == 0 and "22 unit" in capsys.readouterr().out
