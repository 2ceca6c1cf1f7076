"""Conclusions in words. The figures for the suppliers and the motorettes are from survreg, in R's survival 3.5."""

import io
import re

import numpy as np
import pytest
from scipy import optimize, stats
from support import ROOT, close

import jaxcens as jc
from jaxcens.analysis.conclusions.plain import Estimate, unit_of
from jaxcens.analysis.conclusions.question import Finding
from jaxcens.analysis.conclusions.requirements import Requirement
from jaxcens.cli import main
from jaxcens.cli.parser import make_parser

SUPPLIERS, SLIPS = (ROOT / "tests" / "files" / name for name in ("suppliers.csv", "suppliers_with_slips.csv"))
LIVES = np.array([310.0, 520, 640, 770, 905, 1130, 1290, 1480, 1850, 2600])


def csv(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns))])


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("B10 > 8000", ("life", 10, True, 8000)),
        ("b0.1 life>=8e3", ("life", 0.1, True, 8000)),
        ("median < 5", ("life", 50, False, 5)),
        ("R(1000) ≥ 99%", ("reliability", 1000, True, 0.99)),
        ("F(1000) < 0.25", ("reliability", 1000, True, 0.75)),
        ("100-year flood < 3e4", ("return_period", 100, False, 30000)),
    ],
)
def test_a_requirement_is_read(text, parts):
    found = Requirement.of(text)
    assert (found.kind, found.argument, found.is_minimum, found.value) == parts


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--require B10", "quotation marks"),
        ("--require 'B10 > 8,000'", "without commas"),
        ("--require 'B10 > 5%'", "plain number"),
        ("--require 'R(5) > 99'", "between 0 and 1"),
        ("--require 'B100 > 5'", "between 0 and 100"),
        ("--require 'B10 > 5' --level 0.4", "between 0.5 and 1"),
        ("--exclude 2", "line 2 is not a row"),
        ("--exclude 9-7", "backwards"),
        ("--exclude seven", "'seven'"),
        ("--exclude 3-82", "every line"),
        ("--title Pumps", "--report"),
    ],
)
def test_a_bad_request_names_its_cause(run, flags, cause):
    assert cause in run(f"fit examples/pumps.csv {flags}", 2)


@pytest.mark.slow
def test_verdicts_agree_with_the_exact_bounds_of_an_exponential_mean():
    fit = jc.fit(jc.Exponential(), jc.Sample(LIVES))
    lower, upper = 2 * LIVES.sum() / stats.chi2.ppf([0.9, 0.1], 2 * len(LIVES))
    asked = [f"mean {sign} {value}" for sign in "><" for value in (0.99 * lower, 1.01 * lower, 1.01 * upper)]
    verdicts = fit.conclusions(require=asked, level=0.9).verdicts
    assert [one.verdict for one in verdicts] == ["shown", "not shown", "refuted", "refuted", "not shown", "shown"]
    assert [*map(bool, verdicts)] == [True, False, False, False, False, True]
    close([verdicts[0].lower, verdicts[0].upper, verdicts[0].beyond], [lower, upper, 0.99 * lower / 2600], 1e-3)
    assert (verdicts[0].overturned_by, verdicts[0].overturning_lines) == (1, (9,))
    for text, cause in (("life > 3", "parameters scale, rate"), ("mean > -1", "between 0 and inf")):
        with pytest.raises(ValueError, match=cause):
            fit.require(text)


def test_a_verdict_without_failures(run):
    ages, command = np.repeat([1500.0, 2500.0], [12, 8]), "fit examples/no-failures.csv --shape 3 --json"
    bounds = [(np.sum(ages[: 20 - k] ** 3) * np.log(0.9) / np.log(0.05)) ** (1 / 3) for k in range(4)]
    shown, unsure = run(f"{command} --require 'B10 > 1700' --require 'B10 > 9000'")["requirements"]
    assert (shown["verdict"], unsure["verdict"]) == ("shown", "not shown")
    assert shown["overturned_by"] == np.argmax(np.array(bounds) < 1700)
    close([shown["lower"], unsure["beyond"]], [bounds[0], 9000 / 2500])


@pytest.mark.slow
def test_slips_that_decide_a_verdict_open_it_in_python_and_in_the_terminal_alike(run):
    report = run("fit examples/pumps.csv --require 'B10 > 2000' --json")
    fit = jc.fit(jc.Weibull(), jc.read("examples/pumps.csv"))
    found = fit.conclusions(require="B10 > 2000")
    assert [*found.opening] == report["conclusions"]["opening"] and [*found.caveats] == report["conclusions"]["caveats"]
    assert "lines 7, 12 and 55. Without them, the requirement B10 > 2000 is shown" in found.opening[0]
    assert (found.verdicts[0].verdict, found.verdicts[0].without_suspects) == ("refuted", "shown")
    assert "\n\n".join(found.opening) in run("fit examples/pumps.csv --require 'B10 > 2000'")


@pytest.mark.slow
def test_wear_out_is_not_claimed_from_wald_limits(run):
    text = "hours,failed,count\n400,1,1\n650,1,1\n900,1,1\n1000,0,300"
    shape = next(row for row in run("fit - --json", text=text)["estimates"] if row["parameter"] == "shape")
    assert shape["better_lower"] < shape["lower"]
    level = 1 - 2 * stats.norm.cdf(-np.log(shape["estimate"]) * shape["estimate"] / shape["se"]) - 0.01
    fit = jc.fit(jc.Weibull(), jc.read(io.StringIO(text)))
    assert fit.interval("shape", "wald", level).lower[0] > 1
    assert "do not show whether the failure rate rises" in " ".join(fit.conclusions(level=level).opening)


@pytest.mark.slow
def test_doubtful_wald_limits_get_better_ones_beside_them(run):
    text, exact = csv("hours", LIVES[:5]), 2 * LIVES[:5].sum() / stats.chi2.ppf([0.975, 0.025], 10)
    report = run("fit - --family exponential --json", text=text)
    scale = report["estimates"][0]
    close([scale["lower"], scale["upper"]], LIVES[:5].mean() * np.exp(stats.norm.ppf([0.025, 0.975]) / 5**0.5))
    close([scale["better_lower"], scale["better_upper"]], exact, 1e-3)
    assert report["better_intervals"]["reasons"] == ["the failures are few"]
    assert "better_intervals" not in run("fit - --family exponential --json --interval wald", text=text)
    assert "better_intervals" not in run("fit examples/pumps-checked.csv --json")
    assert run("fit - --json --one-sided", text=text)["estimates"][0]["better_upper"] is None


@pytest.mark.slow
def test_a_large_clean_sample_has_no_suspects():
    found = jc.fit(jc.Weibull(), jc.Sample(stats.weibull_min(2).ppf((np.arange(3000) + 0.5) / 3000))).conclusions()
    assert not found.suspects and "No record stands out from the rest." in found.caveats


@pytest.mark.slow
def test_excluded_lines_are_as_if_deleted_and_every_output_says_so(run, tmp_path):
    lines = (tmp_path / "examples" / "pumps.csv").read_text().splitlines()
    kept = "\n".join(line for number, line in enumerate(lines, 1) if number not in (7, 12, 13, 14))
    lines[6] = "P-105,Acme,not a number,Failed"
    (tmp_path / "worse.csv").write_text("\n".join(lines))
    command, words = "fit --exclude 7 12-14 worse.csv", "lines 7 and 12 to 14"
    report = run(f"{command} --json")
    assert report["excluded"] == [7, 12, 13, 14] and report["params"] == run("fit - --json", text=kept)["params"]
    assert f"note: left out on request: {words}" in run(f"{command} --plot p.svg --report p.html")
    assert words in (tmp_path / "p.svg").read_text() and words in (tmp_path / "p.html").read_text().split("<main>")[0]
    assert words in run("compare worse.csv --exclude 7,12-14").split("robust fits")[1]
    fit = jc.fit(jc.Weibull(), jc.read("worse.csv", exclude=[7, "12-14"]))
    assert all(words in one._repr_html_() for one in (fit, fit.interval("shape", "wald"), fit.reading))
    assert run("fit generator-fans --exclude 1 --json --interval wald")["n_failed"] == 11


@pytest.mark.slow
def test_the_better_supplier(run):
    (found,) = run(f"fit {SUPPLIERS} --by Supplier --json")["comparisons"]
    assert (found["group"], found["against"], found["shown"], found["common_shape"]) == ("B", "A", True, True)
    close([found["estimate"], found["lower"], found["upper"]], [1.2363455637, 1.0612079937, 1.4403871456], 1e-6)
    opening = run(f"fit {SLIPS} --by Supplier --json")["conclusions"]["opening"]
    assert "lines 6, 44 and 45. Without them, Supplier B lasts 1.27 times as long as Supplier A" in opening[0]
    assert "do not show which group lasts longer" in opening[1]
    assert [*jc.fit(jc.Weibull(), jc.read(SLIPS, by="Supplier")).conclusions().opening] == opening


@pytest.mark.slow
def test_a_robust_ratio_is_generalised_least_squares_and_agrees_with_its_test(run):
    report = run(f"fit {SLIPS} --by Supplier --method reweighted --json")
    weight = np.linalg.inv(
        np.block([[np.array(g["cov"]) * (g is h) for g in report["groups"]] for h in report["groups"]])
    )
    theta = np.ravel([[*group["coef"], np.log(group["sigma"])] for group in report["groups"]])
    design = np.array([[1, 0, 0], [0, 0, 1], [1, 1, 0], [0, 0, 1]])
    cov = np.linalg.inv(design.T @ weight @ design)
    gap, error = (cov @ design.T @ weight @ theta)[1], cov[1, 1] ** 0.5
    (found,) = report["comparisons"]
    close(
        [found[key] for key in ("estimate", "lower", "upper")],
        np.exp(gap + error * stats.norm.ppf([0.5, 0.025, 0.975])),
    )
    close(report["tests"][1]["statistic"], (gap / error) ** 2)


@pytest.mark.slow
def test_groups_of_unlike_shapes_are_compared_at_each_life(run):
    z = stats.norm.ppf((np.arange(40) + 0.5) / 40)
    text = csv("hours,design", np.exp(np.r_[5 + z, 4.9 + 0.2 * z]), ["old"] * 40 + ["new"] * 40)
    report = run("fit - --by design --family lognormal --life 10 90 --json", text=text)
    early, late = report["comparisons"]
    assert (early["group"], late["group"], early["common_shape"]) == ("new", "old", False)
    at = stats.norm.ppf(0.1)
    error = z.std() * np.sqrt((1 + 0.2**2) * (1 + at**2 / 2) / 40)
    expected = np.exp(-0.1 - 0.8 * z.std() * at + error * stats.norm.ppf([0.5, 0.025, 0.975]))
    close([early[key] for key in ("estimate", "lower", "upper")], expected, 1e-6)
    assert "differ in shape" in " ".join(report["conclusions"]["opening"])


@pytest.mark.slow
def test_the_life_without_each_of_three_causes(run):
    text = csv("hours,mode", LIVES, np.repeat(["gear", "seal", "shaft"], [2, 3, 5]))
    found = {
        row["parameter"]: row
        for row in run("fit - --cause mode --family exponential --mean --json", text=text)["estimates"]
    }
    close(
        [found[f"mean (without {cause})"]["estimate"] for cause in ("gear", "seal", "shaft")],
        LIVES.sum() / np.array([8, 7, 5]),
        1e-6,
    )
    fit = jc.fit(
        jc.CompetingRisks([jc.Weibull(), jc.LogNormal(), jc.Weibull()]), jc.read(io.StringIO(text), cause="mode")
    )
    p = {name: float(value) for name, value in fit.params.items()}
    a, b = stats.lognorm(p["sigma_2"], scale=np.exp(p["mu_2"])), stats.weibull_min(p["shape_3"], scale=p["scale_3"])
    expected = optimize.brentq(lambda t: a.sf(t) * b.sf(t) - 0.9, 1, 1e4)
    close(fit.interval(jc.Quantile(0.1, part=[1, 2]), "wald").estimate, [expected], 1e-7)


@pytest.mark.slow
def test_an_accelerated_test_with_a_level_that_has_no_failure(run):
    found = run("fit --at 130,140 motorettes --link arrhenius-celsius --json")["acceleration"]
    assert [(row["use"][-3:], row["failed"]) for row in found["factors"]][3:5] == [("130", 5), ("140", 0)]
    close(
        [found["factors"][3][key] for key in ("estimate", "lower", "upper")],
        [81.602615102, 43.996873239, 151.35136434],
        1e-6,
    )
    assert [(row["test"], row["df"]) for row in found["tests"]] == [("shape", 2), ("link", 2)]
    close([row["statistic"] for row in found["tests"]], [7.1422217882, 4.1760027899], 1e-6)
    assert "with the linear link" in run("fit motorettes --at 130")


@pytest.mark.slow
def test_the_wald_test_of_a_link_is_the_lack_of_fit_of_a_regression():
    stress, z = np.repeat([1.0, 2, 4], 12), np.tile(stats.norm.ppf((np.arange(12) + 0.5) / 12), 3)
    y = np.repeat([5.0, 4.8, 3.0], 12) + 0.5 * z
    fit = jc.fit(jc.LogNormal(), jc.Sample(np.exp(y), x=stress), jc.MLE(cov="sandwich"))
    misfit = np.sum((np.polyval(np.polyfit(stress, y, 1), stress) - (y - 0.5 * z)) ** 2)
    close(fit.test_levels()["statistic"], [0, misfit / np.var(0.5 * z)], 1e-6, 1e-12)


def test_a_list_of_values_does_not_swallow_the_file():
    found = make_parser().parse_args(
        ["fit", "--at", "celsius=40", "-5", "volts=1,2", "data.csv", "--exclude", "3", "5-7"]
    )
    assert (found.at, found.source, found.exclude) == (["celsius=40", "-5", "volts=1,2"], "data.csv", ["3", "5-7"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        f"{SLIPS} --by Supplier --family lognormal",
        "motorettes --link arrhenius-celsius --at 130 --require 'R(9000) > 0.9'",
        "examples/no-failures.csv --shape 3 --require 'B10 > 1700'",
    ],
)
def test_the_first_screen_is_in_plain_words(run, tmp_path, command):
    run(f"fit {command} --title '<i>Ours</i> & $x$' --report page.html")
    first = re.search("<header>(.*)</header>", (tmp_path / "page.html").read_text("utf-8"), re.DOTALL)[1]
    assert "<h1>&lt;i&gt;Ours&lt;/i&gt; &amp; $x$</h1>" in first and first.count("<img") == 1
    assert "What would change the answer" in first
    assert not re.search(r"--|\(s\)|MLE|LogNormal|r\*|Wald", re.sub("<.*?>", "", first))


def test_numbers_and_units_in_words():
    assert Estimate(1.2361, 1.0612, 1.4399).limits(0.95) == "95% limits 1.06 to 1.44"
    assert Estimate(2.0, 1.0006, 3.2).limits(0.9, beside=1) == "90% limits 1.0006 to 3.20"
    assert Estimate(26216, 17878, np.nan).limits(0.95) == "at least 17,900 with 95% confidence"
    names = ("Running hours", "Time", "Peak (m3/s)", "Life (1000 h)", "cycles x 1000")
    assert [*map(unit_of, names)] == [" hours", "", " m3/s", " (Life (1000 h))", " (cycles x 1000)"]


def test_the_help_leads_with_examples_and_a_dozen_flags(capsys):
    with pytest.raises(SystemExit):
        main(["fit", "--help"])
    head, rest = capsys.readouterr().out.split("reading the file")
    assert head.count("  jaxcens fit ") == 3 and len(re.findall(r"^  --", head, re.MULTILINE)) == 12
    assert "--require REQ" in head and "--require REQ" not in rest and "--quotes" in rest


def test_results_show_as_html_in_which_text_stays_text():
    name = "<b>$x$"
    text = csv(f"hours,failed,{name}", LIVES, [1] * 10, np.arange(10) % 3)
    fit = jc.fit(jc.Exponential(), reading := jc.read(io.StringIO(text), x=name))
    for result in (reading, fit, fit.law, fit.interval(None, "wald"), fit.test_terms("wald")):
        assert "&lt;b&gt;$x$" in (page := result._repr_html_()) and "<b>" not in page and "mathjax_ignore" in page
    assert all("only 10 failure" in one._repr_html_() for one in (fit, fit.test(name, method="wald")))
    batch = jc.fit(jc.Exponential(), jc.Sample(np.arange(1.0, 51)[:, None] * [1, 3]))
    for result in (batch, batch.law, batch.interval("scale", "wald"), batch.test("scale", 1, "wald")):
        assert (page := result._repr_html_()).count("<tr>") == 41 and ">80<" in page and "other 10" in page


@pytest.mark.slow
def test_several_verdicts_open_with_the_worst_and_a_share_that_fails_is_told_as_such(run):
    report = run(f"fit {SUPPLIERS} --by Supplier --require 'F(500) < 5%' --require 'R(500) > 0.95' --json")
    assert re.search('is "not shown" for .* Supplier A; "shown" for', report["conclusions"]["opening"][0])
    failing, _, lasting, _ = report["requirements"]
    close(
        [failing[key] for key in ("estimate", "lower", "upper")],
        [1 - lasting[key] for key in ("estimate", "upper", "lower")],
    )
    assert "the share that fails within 500 hours" in report["conclusions"]["opening"][1]


@pytest.mark.slow
def test_slips_are_found_among_competing_causes(run, tmp_path):
    lines = (tmp_path / "examples" / "pumps-checked.csv").read_text().splitlines()
    slips = [k for k, line in enumerate(lines) if line.endswith("bearing")][:2]
    for k in slips:
        lines[k] = re.sub(r",(\d+),", lambda hours: f",{int(hours[1]) / 1000},", lines[k])
    found = run("fit - --cause Part --require 'B10 > 2000' --json", text="\n".join(lines))["conclusions"]
    assert found["suspect"] == [k + 1 for k in slips]


@pytest.mark.slow
def test_a_life_that_rises_with_the_stress_is_told_of_and_so_is_the_reach_of_the_answer(run):
    text = csv("hours,volts", np.r_[LIVES, 5 * LIVES], [10] * 10 + [20] * 10)
    printed = run("fit - --x volts --link inverse-power --at 5", text=text)
    assert "ife rises with the stress" in printed and "No unit failed at a stress like that in use" in printed


@pytest.mark.slow
def test_a_regression_without_a_place_concludes_on_its_terms():
    fit = jc.fit(
        jc.Exponential(),
        jc.Sample(np.r_[LIVES, 9 * LIVES], x=np.c_[np.arange(20) > 9, np.arange(20) % 2], names=["coated", "shift"]),
    )
    assert re.fullmatch(
        r"Life depends on coated .*, but .* not show that life depends on shift .*", fit.conclusions().opening[0]
    )


def test_a_finding_differs_if_its_answer_does_or_its_estimate_moves():
    ratio = Finding(("better",), "", {"B"}, Estimate(1.3, 1.1, 1.5))
    assert not ratio.differs(ratio._replace(answer={"B", "C"}, estimate=Estimate(1.35, 1.1, 1.6)))
    assert ratio.differs(ratio._replace(estimate=Estimate(2.0, 1.8, 2.2))) and ratio.differs(None)
    assert ratio.differs(ratio._replace(answer={"A"})) and ratio.differs(ratio._replace(answer=None))
