import shutil
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from support import ROOT, close, reference

import jaxcens as jc
from jaxcens.cli import parser
from jaxcens.estimators.registry import METHODS
from jaxcens.models.predictors.links import LINKS
from jaxcens.models.structures.named import FAMILIES
from jaxcens.studies.cell import Cell


def test_the_readmes_first_command(run):
    printed = run("fit insulating-fluid --family weibull --bootstrap 10000")
    estimates = f"{np.exp(2.221963):.3g}", f"{1 / 1.026353:.3g}"
    assert all(part in printed for part in ("8 failed, 11 censored", *estimates, "10,000 replicates", "B10"))
    report = run("fit insulating-fluid --family weibull --json")
    close([*report["coef"], report["sigma"]], [2.221963, 1.026353], 0, 5e-7)


def test_json_agrees_with_survreg(run):
    report, peer = run("fit generator-fans --family LogNormal --json"), reference("survreg")[0]["fits"][1]
    for name in ("coef", "sigma", "cov", "loglik"):
        close(report[name], peer[name], 1e-6)
    assert (report["status"], report["n_failed"], report["n_censored"]) == ("ok", 12, 58)


def test_methods_list_their_units_and_give_return_levels(run):
    report = run("fit clarke-example --family exponential --method trimmed --h 2 --json")
    assert [unit["time"] for unit in report["set_aside"]] == [
        7.551818,
        9.565675,
    ] and "not consistent" in report["notes"][0]
    case = reference("linear_examples")["uchinomi_complete18"]
    report = run("fit uchinomi-rainfall --family gumbel --method blie --json")
    close([row["estimate"] for row in report["estimates"] if row["parameter"] == "100-year level"], case["x99"])
    close(run("fit insulating-fluid --sigma 1 --method james --b 1 --json")["coef"], [2.21595], 0, 5e-5)


def test_a_figure_is_saved_and_never_over_a_file_unasked(run, tmp_path):
    line = "fit motorettes --link arrhenius-celsius --at 130 --plot life.png"
    assert "B10 life (celsius=130)" in run(line) and (tmp_path / "life.png").read_bytes().startswith(b"\x89PNG")
    (tmp_path / "life.png").write_text("mine")
    assert "--force" in run(line, 2) and (tmp_path / "life.png").read_text() == "mine"


def test_compare_finds_the_unit_that_drives_the_answer(run):
    text = "hours\n" + "\n".join(map(str, [*range(90, 110), 900]))
    report = run("compare - --json --plot both.svg", text=text)
    assert (
        report["influential"][0] | {"line": 22, "time": 900, "flagged by": "ReweightedMLE"} == report["influential"][0]
    )
    assert "a few units drive the answer" in report["verdict"]


def test_design_and_study(run, tmp_path):
    report = run("design --n 10 --m 3 --criterion A B --json --plot front.png")
    assert report["schemes"][0] == [0, 0, 7] and report["exhaustive"]
    shutil.copytree(ROOT / "tests/formats", "formats")
    printed = run("study formats/study-v1.toml --out formats/results-v1 --plot mse.png")
    assert "Every kind of key" in printed and (tmp_path / "mse.png").exists() and (tmp_path / "front.png").exists()


def test_a_users_text_stays_text(run):
    name = "[bold]$\\frac$\x1b"
    printed = run(f"fit - --x {name} --plot odd.png", text=f"time,{name}\n1,0\n2,0\n3,1\n5,1\n")
    assert printed.count("[bold]$\\frac$?") >= 1 and "\x1b" not in printed


@pytest.mark.parametrize(
    ("line", "text", "status", "message"),
    [
        ("fit -", "time,event\n1,0\n2,0", 1, "no finite estimate exists"),
        ("fit -", "time,event\n1,1\n\n-2,0", 2, "line 4: time must not be negative"),
        ("fit missing.csv", None, 2, "neither a file nor"),
        ("fit .", None, 2, "directory"),
        ("fit motorettes --family wiebull", None, 2, "did you mean 'weibull'"),
        ("fit motorettes --life 10", None, 2, "--at"),
        ("fit generator-fans --method mle --h 2", None, 2, "option of the method 'mle'"),
        ("fit generator-fans --bootstrap 0", None, 2, "too few"),
        ("fit generator-fans --method blue", None, 2, "use MLE"),
        ("study missing.toml --out here", None, 2, "No such file"),
        ("design --n 3 --m 5", None, 2, "no larger than n"),
        ("fit generator-fans --bootstrap 1000000000000", None, 2, "past the limit of 10,000,000"),
        ("fit generator-fans --method trimmed --starts 1000000000", None, 2, "past the limit of 100,000"),
        ("design --n 1000000000 --m 2", None, 2, "past the limit of 1,000,000"),
        ("design --n 10 --m 2 --top 10000000000", None, 2, "past the limit of 2,000,000"),
        ("fit generator-fans --censoring type1", None, 2, "did you mean 'type-1'"),
        ("fit generator-fans --censoring hybrid:5", None, 2, "hybrid:TIME:FAILURES"),
    ],
)
def test_a_failure_gives_a_message_and_a_status(run, line, text, status, message):
    assert message in run(line, status, text)


def test_a_missing_extra_says_how_to_install_it(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert 'pip install ".[plot]"' in run("fit generator-fans --plot a.png", 2)


def test_help_needs_no_jax_and_lists_what_there_is():
    code = "import sys; sys.modules['jax'] = None; from jaxcens.cli import main; main(['fit', '--help'])"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True, cwd=ROOT)
    assert "--bootstrap" in done.stdout
    listed = parser.FAMILIES, parser.LINKS, parser.METHODS, parser.DATASETS
    assert [text.split(", ") for text in listed] == [list(table) for table in (FAMILIES, LINKS, METHODS, jc.DATASETS)]


def test_each_value_of_at_gets_its_rows(run):
    report = run("fit motorettes --at 10 --at 40 --json")
    lives = {row["parameter"]: row["estimate"] for row in report["estimates"] if "life" in row["parameter"]}
    assert list(lives) == ["B10 life (10)", "B10 life (40)"]
    close(
        list(lives.values()), np.exp(report["coef"] @ np.array([[1, 1], [10, 40]])) * (-np.log(0.9)) ** report["sigma"]
    )


@pytest.mark.slow
def test_the_plan_can_be_stated(run):
    text = "time,event,count\n3,1,1\n6,1,1\n8,1,1\n10,1,1\n10,0,26"
    line = "fit - --family exponential --bootstrap 99"
    assert "--censoring type-2" in run(line, text=text)
    for plan, words in (
        ("type-1", "fixed censoring times"),
        ("type-1:10", "given censoring plan"),
        ("type-2", "Type-II"),
    ):
        printed = run(f"{line} --censoring {plan}", text=text)
        assert words in printed and "assumed" not in printed


def test_a_plot_has_the_columns_name_and_the_band_that_was_asked_for(run, monkeypatch):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    run("fit - --family exponential --interval pivotal --plot a.png", text="driver's hours\n1\n2\n6")
    (ax,) = figures[0].axes
    assert ax.get_xlabel() == "driver's hours" and "95% band (pivotal)" in ax.get_legend_handles_labels()[1]
    time, height = ax.collections[0].get_paths()[0].vertices.T
    means = time / np.exp(height)
    close([means.min(), means.max()], 18 / stats.chi2(6).ppf([0.975, 0.025]), 0.05)


@pytest.mark.slow
def test_compare_claims_no_more_than_the_fits_show(run):
    fleet = run(f"compare {ROOT / 'tests/files/clean_fleet.csv'} --json")["verdict"]
    few = run("compare - --json", text="hours\n3\n5\n6\n8\n9\n12")["verdict"]
    assert "JamesType gave no fit" in fleet and "too wide" in few
    assert not any(words in verdict for verdict in (fleet, few) for words in ("agree", "drive the answer"))
    typo = "start,end,count\n0,6,5\n6,12,16\n12,18,12\n18,24,18\n24,,48\n24000,,1"
    assert "drive the answer" in run("compare - --json", text=typo)["verdict"]
    clean = "\n".join(f"{t:.4f}" for t in stats.weibull_min(2).ppf(np.arange(0.5, 30) / 30))
    assert "they agree" in run("compare - --json", text=clean)["verdict"]


@pytest.mark.slow
def test_an_interrupted_study_says_that_it_can_be_resumed(run, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Cell, "sums", interrupt)
    assert "run the study again to resume" in run(f"study {ROOT / 'tests/released/study.toml'} --out out", 130)
