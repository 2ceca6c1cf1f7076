"""Returns under a warranty. The reference case is from survreg."""

import io
import json

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROOT, close

import jaxcens as jc
from jaxcens.io.charts.periods import following

CASE = json.loads((ROOT / "tests" / "reference" / "inference.json").read_text())["warranty"]
CHART = pd.read_csv(io.StringIO(CASE["chart"]), index_col=0)
SMALL = "month,shipped,Feb,Mar\nJan,1000,100,90\nFeb,500,,50\n"  # a tenth of the survivors fail in each period


def forecast(chart, cover, periods=None, **options):
    return jc.warranty(io.StringIO(chart), cover, periods, model=jc.Exponential(), **options)


@pytest.mark.slow
def test_the_reference_chart(run, tmp_path):
    report = run("warranty - --cover 12 --periods 6 --cost 85 --json --plot returns.svg", text=CASE["chart"])
    close([report["params"][name] for name in ("scale", "shape")], [CASE["scale"], CASE["shape"]], 1e-7)
    close([row["expected"] for row in report["periods"]], CASE["expected"], 1e-7)
    close(report["total"]["cost"], 85 * sum(CASE["expected"]), 1e-7)
    assert report["periods"][0]["period"] == "2026-05" and "prediction limits" in (tmp_path / "returns.svg").read_text()
    for row in (*report["periods"], report["total"]):
        least, most = stats.poisson.ppf([0.025, 0.975], row["expected"])
        assert least - (most - least) / 4 < row["lower"] <= least and most <= row["upper"] < most + (most - least) / 4


def test_the_shipments_may_be_in_the_first_row():
    returns = CHART.drop(columns="Shipped").reindex(columns=["2025-01", *CHART.columns[1:]])
    usual, *others = (
        jc.read(io.StringIO(chart.to_csv(float_format="%g")), layout="nevada", returns="interval")
        for chart in (CHART, CHART.T, pd.concat([CHART[["Shipped"]].T, returns]))
    )
    for other in others:
        assert all(np.array_equal(field, other.sample.fields()[name]) for name, field in usual.sample.fields().items())
        assert np.array_equal(usual.chart.age, other.chart.age)
    with pytest.raises(ValueError, match="column 3, row '2'.*negative"):
        jc.read(io.StringIO("month,0,1\nshipped,9,9\n1,1,\n2,1,-1\n"), layout="nevada")


@pytest.mark.slow
def test_the_cover_ends_and_further_shipments_begin():
    close(forecast(SMALL, 3).periods["expected"], [81 + 45, 40.5, 0])
    close(forecast(SMALL, 2.5, 2).periods["expected"], np.array([45, 0]) + np.array([810, 405]) * (1 - 0.9**0.5))
    further = forecast(SMALL, 3, shipments=[200, 300]).periods["expected"]
    close(further, [126 + 20, 40.5 + 18 + 30, 16.2 + 27])
    close(forecast(SMALL + "Mar,200,,\nApr,300,,\n", 3).periods["expected"], further)
    close(forecast(SMALL, 3, shipments=100).periods["expected"], [126 + 10, 40.5 + 19, 27.1])


@pytest.mark.slow
def test_units_that_ship_in_the_middle_of_a_period():
    # A fifth survive each half period, and the last cell of January's units is half a period of cover.
    chart = "month,shipped,Jan,Feb,Mar\nJan,6250,5000,1200,40\nFeb,625,,500,120\n"
    found = forecast(chart, 2, 2, shipments=[125, 0])
    close(found.fit.params["rate"], 2 * np.log(5), 1e-7)
    close(found.periods["expected"], [4 + 100, 24], 1e-7)


@pytest.mark.slow
def test_a_jax_key_gives_the_limits_of_its_seed():
    chart = "month,shipped,Feb\nJan,400,80\n"
    by_seed, by_key = (forecast(chart, 1, 1, shipments=[4000], key=key) for key in (7, jax.random.key(7)))
    assert by_key.total == by_seed.total


@pytest.mark.slow
def test_limits_allow_for_the_error_of_the_fit():
    # With one cell, the refits' chances are binomial shares, and the count is a mixture of binomials.
    found = forecast("month,shipped,Feb\nJan,400,80\n", 1, 1, shipments=[4000], replicates=20_000)
    refits = np.arange(1, 400)
    laws = stats.binom.cdf(np.arange(4001)[:, None], 4000, refits / 400) @ stats.binom.pmf(refits, 400, 0.2)
    assert found.method == "direct"
    close([found.total["lower"], found.total["upper"]], np.searchsorted(laws, [0.025, 0.975]), 0.01)


@pytest.mark.slow
def test_a_bad_lot_is_told_of():
    chart = CHART.copy()
    chart.iloc[3, 1:] *= 3
    assert "uneven_shipments" in [note.kind for note in jc.warranty(chart.reset_index(), 12, 1).notes]


@pytest.mark.parametrize(
    ("flags", "chart", "cause"),
    [
        ("--cover 0", SMALL, "cover must be"),
        ("--cover 3 --periods 0", SMALL, "periods must be"),
        ("--cover 3 --cost -1", SMALL, "cost must be"),
        ("--cover 3 --shipments 1.5", SMALL, "must be whole"),
        ("--cover 3 --family normal", SMALL, "positive lives"),
        ("--cover 3", SMALL.replace("90", "990"), "fewer than the row's returns"),
        ("--cover 3", SMALL.replace("90", "9.5"), "must be whole"),
        ("--cover 3", "month,shipped,Feb\nJan,10,0\n", "no returns"),
        ("--cover 3", "hours\n1\n2\n", "Nevada chart needs"),
    ],
)
def test_a_bad_chart_or_flag_names_its_cause(run, flags, chart, cause):
    assert cause in run(f"warranty - {flags}", 2, chart)


@pytest.mark.parametrize(
    ("titles", "names"),
    [
        (["2025-11", "2025-12"], ["2026-01", "2026-02"]),
        (["Oct", "Nov"], ["Dec", "Jan"]),
        (["Q2 2025", "Q3 2025"], ["2025 Q4", "2026 Q1"]),
        (["2025-W04", "2025-W05"], ["+1", "+2"]),
    ],
)
def test_the_names_of_the_periods_to_come(titles, names):
    assert following(titles, 2) == names


def test_running_totals_get_a_caution():
    totals = CHART.drop(columns="Shipped").cumsum(axis=1)
    for chart, kinds in ((CHART, []), (CHART[["Shipped"]].join(totals), ["running_totals"])):
        assert [note.kind for note in jc.from_frame(chart.reset_index(), layout="nevada").cautions] == kinds
