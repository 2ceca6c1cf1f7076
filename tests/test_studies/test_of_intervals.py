import shutil
import subprocess

import numpy as np
import pytest
from scipy import stats
from support import ROOT, close

import jaxcens as jc

MODEL, TRUTH = jc.Exponential(), jc.Population(jc.Exponential().of(scale=2))
FILE = ROOT / "tests" / "formats" / "study-v1-intervals.toml"


def test_the_measures_of_intervals_equal_those_of_the_closed_form_in_any_chunks(tmp_path):
    of, null = {"median": jc.Quantile(0.5), "rate": "rate"}, {"median": 1.0}
    study = jc.Study(
        MODEL,
        TRUTH,
        10,
        [jc.MLE()],
        of=of,
        intervals=["wald", "percentile"],
        null=null,
        replicates=300,
        inner_replicates=99,
    )
    table = jc.run_study(study)
    medians = np.log(2) * np.mean(jc.simulate(0, TRUTH, 10, 300).time, 1)
    lower, upper = medians * np.exp(stats.norm.ppf([[0.025], [0.975]]) / np.sqrt(10))
    row, other = table.where(interval="wald").rows
    expected = [lower > 2 * np.log(2), upper < 2 * np.log(2), (lower > 1) | (upper < 1)]
    close(
        [row["too_high"], row["too_low"], row["power"], other["too_low"]], np.mean([*expected, expected[0]], 1), 1e-12
    )
    close([row["length"], row["coverage"]], [np.median(upper - lower), 1 - row["too_high"] - row["too_low"]], 1e-9)
    assert np.isnan(other["power"]) and [row["parameter"], other["parameter"]] == ["median", "rate"]
    in_chunks = jc.run_study(study, tmp_path, chunk=70)
    next((tmp_path / "chunks").iterdir()).unlink()
    for again in (in_chunks, jc.run_study(jc.load_study(FILE), tmp_path), jc.read_study(tmp_path)):
        for name in ("too_high", "too_low", "length", "mse"):
            close(again[name], table[name], 1e-9)


@pytest.mark.slow
def test_a_method_that_suits_only_some_estimators_is_named_and_one_that_suits_none_is_refused():
    def run(estimators):
        return jc.run_study(jc.Study(MODEL, TRUTH, 10, estimators, intervals=["profile", "pivotal"], replicates=2000))

    table = run([jc.MLE(), jc.JamesType()])
    close(table.where(interval="pivotal")["coverage"], 0.95, 0, 0.015)
    assert np.isnan(table.where(interval="profile")["coverage"]).tolist() == [False, True]
    assert "JamesType" in table.notes[0] and "belongs to the MLE" in table.notes[0]
    with pytest.raises(ValueError, match="belongs to the MLE"):
        run([jc.JamesType()])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"of": [jc.Quantile(0.1)]}, "needs a name"),
        ({"of": {"lives": jc.Quantile([0.1, 0.5])}}, "lives has 2"),
        ({"of": {"B10": jc.Quantile(0.1)}, "null": {"B1": 3}}, "name in null"),
        ({"of": {"B10": jc.MeanLife()}, "quantiles": [0.1]}, "B10 twice"),
        ({"intervals": ["walt"]}, "did you mean 'wald'"),
    ],
)
def test_a_bad_request_names_its_fault(options, message):
    with pytest.raises(ValueError, match=message):
        jc.run_study(jc.Study(MODEL, TRUTH, 10, [jc.MLE()], replicates=10, **options))


ROWS = [
    {"n": n, "estimator": name, "parameter": parameter, "bias": bias * n, "bias_se": 0.1}
    for n in (10, 20)
    for name, bias in (("ML_1 & 5% α", -0.012345), ("[b]", 1e-8))
    for parameter in ("scale", "shape")
]


def test_latex_has_a_block_for_each_column_and_loses_no_row():
    rows = [row | {"bias": np.nan} if row["parameter"] == "shape" else row for row in ROWS]
    lines = jc.Table(rows).to_latex("n", "estimator", "bias").splitlines()
    assert lines[0] == r"\begin{tabular}{llrr}" and r"\multicolumn{1}{c}{ML\_1 \& 5\% $\alpha$}" in lines[2]
    assert lines[6:8] == [r"10 & scale & $-0.123$ & $1.00 \times 10^{-7}$ \\", r"10 & shape & -- & -- \\"]
    assert len(jc.Table(ROWS).to_latex().splitlines()) == 6 + len(ROWS)
    with pytest.raises(ValueError, match="no column 'mse'"):
        jc.Table(ROWS).to_latex(values=["mse"])


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_latex_compiles(tmp_path):
    table = jc.Table([*ROWS, ROWS[0] | {"estimator": "\\{}#$~^<>|*"}], notes=("two\nlines {",))
    body = table.to_latex() + table.to_latex("estimator", ["n", "parameter"])
    (tmp_path / "table.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}", "utf-8"
    )
    subprocess.run(["pdflatex", "-halt-on-error", "table.tex"], cwd=tmp_path, check=True, capture_output=True)
