"""The command words a note's remedy for itself, and knows how many peaks there are in a year."""

import io
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from support import close

import jaxcens as jc
from jaxcens.analysis.words import in_flags


def test_a_note_is_a_string_with_its_data_and_each_interface_words_its_remedy(run):
    (note,) = jc.interval(jc.Weibull(), jc.dataset("insulating-fluid")).notes
    for one in (note, pickle.loads(pickle.dumps(note)), note.after("A: ")):
        assert (one.kind, one.values) == ("few_failures", {"failures": 8})
        assert one.endswith('use method="profile"') and in_flags(one).endswith("use --interval profile")
    assert in_flags('a column called method="x"') == 'a column called method="x"'
    assert run("fit insulating-fluid --json")["notes"] == [in_flags(note)]


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("fit generator-fans --method optimal --b 1", "give a known --shape or --sigma, or use --method james"),
        ("fit generator-fans --link inverse-power", "needs a stress: name its column with --x"),
        ("fit generator-fans --family gamma --method james", "or --method trimmed"),
        ("fit generator-fans --interval pivotal", "use --interval bootstrap"),
    ],
)
def test_a_refusal_names_flags(run, line, advice):
    assert advice in run(line, 2)


PEAKS = stats.genpareto(0.2, 30, 8).ppf((np.arange(120) * 37 % 120 + 0.5) / 120).round(2)
FIT = "fit - --time peak --family generalized-pareto --threshold 30 --return-period 100"


def file(name, label):
    return f"{name},peak\n" + "".join(f"{label(k)},{peak}\n" for k, peak in enumerate(PEAKS))


@pytest.mark.slow
def test_the_return_period_of_peaks_counts_their_rate(run):
    xi, _, scale = stats.genpareto.fit(PEAKS, floc=30)
    level, numbered = stats.genpareto(xi, 30, scale).isf(1 / 600), file("id", lambda k: k + 1)
    dated = file("date", lambda k: f"{1995 + k // 6}-{1 + k % 6 * 2:02}-15")
    for flags, text in (("--per-year 6", numbered), ("", dated), ("", file("year", lambda k: 1995 + k // 6))):
        close(run(f"{FIT} {flags} --json", text=text)["estimates"][-1]["estimate"], level, 1e-3)
    assert "--per-year" in run(FIT, 2, numbered)
    assert "give --per-year 6" in run("fit - --time peak --family gev", text=dated)


def test_a_return_level_takes_the_rate_or_warns():
    law = jc.GeneralizedPareto(threshold=30).at([np.log(8)], xi=0.2)
    close(law.return_level(100, per_year=6), stats.genpareto(0.2, 30, 8).isf(1 / 600))
    close(jc.ReturnLevel(100, per_year=6).working(law), [stats.genpareto(0.2, 30, 8).isf(1 / 600)])
    assert [note.kind for note in jc.ReturnLevel(100).doubts(law)] == ["one_peak_a_year"]
    with pytest.warns(jc.CautionWarning, match="per_year"):
        law.return_level(100)


@pytest.mark.slow
def test_a_notebooks_backend_does_not_stop_a_plot(tmp_path):
    command = [sys.executable, "-m", "jaxcens", "fit", "insulating-fluid", "--plot", tmp_path / "plot.png"]
    subprocess.run(command, env=os.environ | {"MPLBACKEND": "module://not_installed"}, check=True)
    assert (tmp_path / "plot.png").exists()


def test_the_rate_survives_short_years_and_is_not_taken_across_a_mistyped_one():
    def rate(label):
        return jc.read(io.StringIO(file("date", label)), time="peak").per_year

    close(rate(lambda k: f"15/{1 + k % 6 * 2:02}/{60 + k // 6}"), 6, 1e-3)
    assert rate(lambda k: f"{1995 + k // 6 if k else 1895}-{1 + k % 6 * 2:02}-15") is None
