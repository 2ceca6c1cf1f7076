"""An engineer's everyday jobs. The figures for the pumps are from survreg, in R's survival 3.5."""

import base64
import html.parser
import re

import numpy as np
import pytest
from scipy import stats
from support import close

import jaxcens as jc
from jaxcens.analysis.words import temperature_doubts
from jaxcens.cli import main
from jaxcens.cli.output import print_table
from jaxcens.fitting import uneven
from jaxcens.table import Table, justified

PUMPS = "fit examples/pumps-checked.csv"
RATIOS = [0.00363183270861, 4.54448890116385, 4.54812073387245]


def rows(report):
    return {row["parameter"]: row for row in report["estimates"]}


@pytest.mark.slow
def test_families_are_ranked_and_the_best_is_fitted(run, tmp_path):
    report = run(f"{PUMPS} --family exponential,lognormal,weibull --json --plot ranked.svg")
    assert [row["name"] for row in report["families"]] == ["weibull", "lognormal", "exponential"]
    close([row["aic"] for row in report["families"]], [773.038262585, 773.609975696, 809.937060914], 1e-9)
    assert report["family"] == "Weibull" and (tmp_path / "ranked.svg").read_text().count('id="axes_') == 3


@pytest.mark.slow
def test_a_family_that_cannot_be_fitted_is_listed_with_its_reason(run, tmp_path):
    (tmp_path / "cold.csv").write_text("time,failed\n-2,1\n1,1\n3,1\n")
    best, other = run("fit cold.csv --family weibull,normal --json")["families"]
    assert (best["name"], other["status"]) == ("normal", "refused") and "not be negative" in other["message"]


@pytest.mark.slow
def test_suppliers_are_tested_for_a_common_shape_and_scale(run):
    tests = run(f"{PUMPS} --by Supplier --json")["tests"]
    assert [(row["common"], row["df"]) for row in tests] == [("shape", 1), ("scale", 1), ("scale and shape", 2)]
    close([row["statistic"] for row in tests], RATIOS, 1e-6)
    close([row["p_value"] for row in tests], stats.chi2.sf(RATIOS, [1, 1, 2]), 1e-6)
    assert "share one shape" in run(f"{PUMPS} --formula Supplier")


@pytest.mark.slow
def test_a_one_sided_bound(run):
    life = rows(run(f"{PUMPS} --one-sided --json"))["B10 life"]
    close([life["estimate"], life["lower"]], [2736.09335977, 2294.92840757], 1e-7)
    assert life["upper"] is None


def test_a_bound_and_a_forecast_with_no_failure(run):
    report = run("fit examples/no-failures.csv --shape 3 --one-sided --level 0.9 --forecast 500 --json")
    ages, counts = np.array([1500.0, 2500.0]), np.array([12, 8])
    scale = (counts @ ages**3 / -np.log(0.1)) ** (1 / 3)
    close([rows(report)[name]["lower"] for name in ("scale", "B10 life")], [scale, scale * (-np.log(0.9)) ** (1 / 3)])
    close(report["forecast"]["expected_upper"], counts @ -np.expm1((ages**3 - (ages + 500) ** 3) / scale**3))
    assert rows(report)["scale"]["estimate"] is None
    assert "--shape 2 --one-sided" in run("fit examples/no-failures.csv --family exponential", 1)


@pytest.mark.slow
def test_a_forecast(run, tmp_path):
    (tmp_path / "fleet.csv").write_text("time,failed,count\n1,1,10\n2,1,10\n3,0,90\n")
    found = run("fit fleet.csv --family exponential --forecast 3 --json")["forecast"]
    close(found["expected"], 90 * -np.expm1(-3 * 20 / 300))
    assert found["lower"] < stats.binom.ppf(0.025, 90, found["expected"] / 90)
    assert found["upper"] > stats.binom.ppf(0.975, 90, found["expected"] / 90)


class Page(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.slow
def test_a_report_stands_alone_and_keeps_markup_as_text(run, tmp_path):
    text = (tmp_path / "examples" / "pumps.csv").read_text().replace("Hours", "<script>alert(1)</script>")
    (tmp_path / "<b>.csv").write_text(text.replace("Serial", "<img src=x>"))
    command = "fit '<b>.csv' --time '<script>alert(1)</script>' --report page.html"
    run(command)
    page = Page(written := (tmp_path / "page.html").read_text("utf-8"))
    assert not page.tags & {"script", "b", "link"} and len(page.links) == 5
    for link in page.links:
        assert b"<script" not in base64.b64decode(link.removeprefix("data:image/svg+xml;base64,"), validate=True)
    assert all(part in page.text for part in (command, "<img src=x>", "40 failed", "Check lines 7, 12, 55"))
    assert "--force" in run(command, 2) and (tmp_path / "page.html").read_text("utf-8") == written


@pytest.mark.parametrize(
    ("line", "advice"),
    [("fit x --famly gamma", "--family"), ("fit x --onesided", "--one-sided"), ("fitt x", "fit")],
)
def test_a_misspelling_gets_a_suggestion(line, advice, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(line.split())
    assert f"did you mean {advice}?" in capsys.readouterr().err


def test_temperatures_in_the_wrong_unit_get_a_caution():
    assert "arrhenius-celsius" in temperature_doubts("arrhenius-kelvin", [85, 125])[0]
    assert temperature_doubts("arrhenius-kelvin", [250, 300], "Temp (C)")
    assert not temperature_doubts("arrhenius-kelvin", [358, 398]) and not temperature_doubts("linear", [85, 125])


@pytest.mark.slow
def test_the_caution_is_printed(run):
    assert "look like Celsius" in run("fit motorettes --link arrhenius-kelvin")


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(7553.21, 1030, "7550"), (1.30654, 0.19, "1.31"), (100.12345, 0.012, "100.123"), (9.9996, 1, "10.0")],
)
def test_digits_follow_the_error(value, error, text):
    assert justified(value, error) == text


@pytest.mark.parametrize("width", [40, 60, 80])
def test_a_wide_table_fits_the_terminal_and_loses_nothing(width, monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", str(width))
    numbers = {f"column {k}": 1000 + k for k in range(9)}
    print_table(Table([{"name": "a rather long name for one row of a table", **numbers}], notes=("word " * 40,)))
    printed = capsys.readouterr().out
    assert max(map(len, printed.splitlines())) <= width
    assert re.findall(r"\b10\d\d\b", printed) == list(map(str, numbers.values())) and printed.count("word") == 40


MODES = "Hours,Status,Mode\n100,F,wear\n200,F,wear\n400,F,wear\n300,S,\n350,S,\n600,F,seal\n"
PLANTS = "time,failed,plant\n1,1,A\n2,1,A\n3,1,A\n2,1,B\n4,1,B\n6,1,B\n50,0,C\n60,0,C\n"


def test_survivors_without_a_group_are_not_dropped_unawares(run, tmp_path):
    (tmp_path / "modes.csv").write_text(MODES)
    refusal = run("fit modes.csv --by Mode", 2)
    assert "--cause in place of --by" in refusal and "--drop-missing" not in refusal
    assert "every dropped row is a survivor" in repr(jc.read("modes.csv", by="Mode", drop_missing=True))
    (tmp_path / "mixed.csv").write_text(MODES + "50,F,\n")
    assert "survivor" not in repr(jc.read("mixed.csv", by="Mode", drop_missing=True))


@pytest.mark.slow
def test_a_failed_fit_names_the_rare_cause_or_the_group(run, tmp_path):
    (tmp_path / "modes.csv").write_text(MODES)
    (tmp_path / "plants.csv").write_text(PLANTS)
    assert "the cause 'seal'" in run("fit modes.csv --cause Mode", 1)
    assert "in the group C" in run("fit plants.csv --by plant --family weibull,exponential", 1)


@pytest.mark.slow
def test_groups_with_bounds_are_tested_and_one_without_failures_is_named(run, tmp_path):
    (tmp_path / "plants.csv").write_text(PLANTS)
    command = "fit plants.csv --by plant --shape 2 --one-sided"
    (test,) = run(f"{command} --json")["tests"]
    close(test["statistic"], 6 * (2 * np.log(2.5) - np.log(4)))  # squared times are exponential, with means 1 to 4
    assert "says nothing of plant C" in run(command)


def test_a_bound_tells_of_the_options_that_it_cannot_use(run):
    assert "failed: --interval, --test" in run("fit examples/no-failures.csv --shape 3 --interval profile --test")


def test_a_use_temperature_in_the_wrong_unit_is_not_blamed_on_the_data():
    assert "--at 55 looks like Celsius" in temperature_doubts("arrhenius-kelvin", [358, 398], at=[55])[0]
    assert "--at 328 is hotter" in temperature_doubts("arrhenius-celsius", [85, 125], at=[328])[0]
    assert not temperature_doubts("arrhenius-celsius", [400, 500], at=[328])


@pytest.mark.slow
def test_a_life_has_a_lower_bound_even_beside_return_levels(run):
    found = rows(run(f"{PUMPS} --life 1 --return-period 100 --reliability -5 --one-sided --json"))
    assert found["B1 life"]["upper"] is None and found["100-year level"]["lower"] is None
    assert found["reliability at -5"]["estimate"] == 1


def test_small_groups_are_not_padded_to_the_length_of_a_large_one(run, monkeypatch):
    batches, fit = [], uneven.fit
    monkeypatch.setattr(uneven, "fit", lambda *arguments: batches.append(arguments[1].time.shape) or fit(*arguments))
    monkeypatch.setattr(uneven, "_FEW_ROWS", 0)
    lot = np.repeat(np.arange(13), [2, 2, 300] + [2] * 10)
    time = np.random.default_rng(0).exponential(size=len(lot)).round(3) + 0.01
    rows = [f"{t},1,L{k}" for t, k in zip(time, lot)]
    command = "fit - --by lot --family exponential"
    found = run(command + " --json", text="\n".join(["hours,failed,lot", *rows]))
    assert set(batches) == {(4, 300), (9, 2)} and [group["group"] for group in found["groups"]] == [
        f"L{k}" for k in range(13)
    ]
    means, sizes = np.bincount(lot, time) / np.bincount(lot), np.bincount(lot)
    close([group["params"]["scale"] for group in found["groups"]], means)
    close(found["tests"][0]["statistic"], 2 * sizes @ np.log(time.mean() / means))
    rows[-2] = "-1,1,L12"
    assert f"line {len(rows)}: time must not be negative" in run(command, 2, "\n".join(["hours,failed,lot", *rows]))
