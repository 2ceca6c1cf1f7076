"""The further models on the command line. Exponential laws have answers that can be worked by hand."""

import io
import json

import numpy as np
import pytest
from support import close

import jaxcens as jc
from jaxcens.cli import main


@pytest.fixture
def run(tmp_path, capsys):
    def run(text, *words, command="fit"):
        (tmp_path / "data.csv").write_text(text.replace(" ", "\n"))
        status = main([command, str(tmp_path / "data.csv"), "--family", "exponential", *words, "--json"])
        out, error = capsys.readouterr()
        return json.loads(out) if status == 0 else error

    return run


def estimates(report):
    return {row["parameter"]: row["estimate"] for row in report["estimates"]}


@pytest.mark.parametrize(
    "text",
    [
        "hours,mode 1,m10 2,m9 3,m10 6,",
        "hours,mode 1,m10 2,m9 3,m10 6,suspended",
        "hours,mode 1,7 2,3 3,7 6,0",
        "hours,failed,mode 1,1,wear 2,1,crack 3,1,wear 6,0,fine",
    ],
)
def test_causes_are_numbered_in_their_natural_order(text):
    assert jc.read(io.StringIO(text.replace(" ", "\n")), cause="mode").sample.cause.tolist() == [2, 1, 2, 0]


def test_causes_that_disagree_with_the_status_are_refused(run):
    assert "names no cause" in run("hours,failed,mode 1,1,a 2,1, 3,1,b", "--cause", "mode")
    assert "the unit survived" in run("hours,failed,mode 1,1,a 2,0,a 3,1,b", "--cause", "mode")
    assert "say which of them means failed" in run("hours,mode 1,a 2,ok 3,b", "--cause", "mode")


@pytest.mark.slow
def test_each_cause_and_the_system(run):
    found = estimates(run("hours,mode 1,wear 2,crack 3,wear 6,", "--cause", "mode", "--mean"))
    close([found["mean"], found["mean (crack alone)"], found["mean (wear alone)"]], [4, 12, 6], 1e-8)


@pytest.mark.slow
def test_steps_and_offsets(run):
    words = ("--steps", "0:1,10:2", "--steps", "0:2", "--profile", "plan", "--at", "stress=1", "--at", "stress=2")
    found = estimates(run("hours,plan 4,A 12,A 14,A 3,B", *words, "--mean"))
    close([found["mean (stress=1)"], found["mean (stress=2)"]], [24, 9 / 3], 1e-8)
    found = estimates(run(f"hours,size 2,0 12,{np.log(2)}", "--offset", "size", "--mean"))
    close(found["mean (offset=0)"], (2 + 6) / 2, 1e-8)


@pytest.mark.slow
def test_compare_takes_the_divergence_for_intervals(run):
    report = run("start,end,count 0,1,30 1,2,11 2,3,4 3,,2 40,41,1", command="compare")
    assert [row["estimator"] for row in report["fits"]] == ["MLE", "PowerDivergence"]
    assert report["influential"][0]["time"] == 40 and report["influential"][0]["weight"] < 0.01
