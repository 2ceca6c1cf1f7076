"""Frames, formulas and workbooks: what they hold reaches the sample as its user meant it."""

import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from layout_generator import tally
from support import close

import jaxcens as jc

INF = np.inf
FRAME = pd.DataFrame({"hours": [10, 20, 30, 40], "failed": [1, 0, 0, 1], "count": [1, 5, 2, 1], "v": [1.0, 2, 4, 5]})


def units(reading):
    return tally(reading.sample.lower, reading.sample.upper, reading.sample.count)


@pytest.mark.parametrize("index", ["failed", "count", "hours", ["v", "failed"]])
def test_a_named_index_is_a_column(index):
    reading = jc.from_frame(FRAME.set_index(index), x="v")
    assert units(reading) == {(10, 10): 1, (20, INF): 5, (30, INF): 2, (40, 40): 1}
    close(reading.sample.x[:, 0], FRAME.v)


def test_an_index_of_labels_is_mentioned_and_causes_no_refusal():
    frame = pd.DataFrame({"hours": [10, 20, 30, 40], "failed": [1, 0, 0, 1]}, pd.Index([2, 9, 4, 30], name="engine"))
    assert "engine" in repr(jc.from_frame(frame))


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table, "a file"])
@pytest.mark.parametrize("rows", [4, 3000])
def test_long_lot_numbers_stay_apart(make, rows):
    lots = [202401150000000001, 202401150000000002] * (rows // 2)
    data = {"hours": np.arange(rows) + 1.5, "failed": [1] * rows, "lot": lots}

    def read(**options):
        if make == "a file":
            return jc.read(io.StringIO(pd.DataFrame(data).to_csv(index=False)), **options)
        return jc.from_frame(make(data), **options)

    assert read(by="lot").groups == tuple(map(str, lots[:2]))
    reading = read(formula="C(lot)")
    assert reading.sample.x[:, 0].tolist() == [0, 1] * (rows // 2) and reading.covariates({"lot": lots[1]}) == 1


@pytest.mark.parametrize(
    "formula", ["1/v", "v + v^2", "v**2", "log(v)^2", "v*v", "-v", "v - 273", "v/1000", "count + 1/(v)"]
)
def test_arithmetic_outside_i_is_refused(formula):
    with pytest.raises(ValueError, match=re.escape("within I()")):
        jc.from_frame(FRAME.rename(columns={"count": "load"}), formula=formula.replace("count", "load"))


def test_powers_and_functions_in_a_formula_mean_what_they_do_elsewhere():
    reading = jc.from_frame(FRAME, formula="I(2 * v^2) + exp10(v) + I(1/v)")
    close(reading.sample.x.T, [2 * FRAME.v**2, 10**FRAME.v, 1 / FRAME.v])
    close(reading.covariates({"v": 3}), [[18, 1000, 1 / 3]])
    frame = FRAME.assign(w=[3.0, 1, 2, 9])
    assert jc.from_frame(frame, formula="(v + w)^2").sample.names == ("v", "w", "v:w")
    assert [note.kind for note in jc.from_frame(frame, formula="v/w").notes] == ["formula"]


def test_durations_are_not_labelled_with_another_unit():
    reading = jc.from_frame(pd.DataFrame({"days": pd.to_timedelta([1, 2], "D"), "failed": [1, 0]}))
    assert reading.time_name == "Hours" and reading.sample.lower[0] == 24


def workbook(rows, number_format=None):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for (cell,) in book.active.iter_rows(min_row=2, max_col=1) if number_format else ():
        cell.number_format = number_format
    book.save(file)
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize("number_format", ["h:mm:ss", "[h]:mm:ss", "hh:mm", 'd "days" h:mm', "mm:ss"])
def test_a_workbooks_durations_keep_every_day(number_format):
    hours = [5, 100, 1430, 1450, 1470, 20000]
    file = workbook([["hours", "failed"], *([value / 24, 1] for value in hours)], number_format)
    close(jc.read(file).sample.lower, hours)


def test_formulas_that_were_calculated_may_all_give_zero():
    file, saved = workbook([["hours", "failed"], [100, "=0+0"], [200, "=0+0"]]), io.BytesIO()
    with zipfile.ZipFile(file) as old, zipfile.ZipFile(saved, "w") as new:
        for name in old.namelist():
            new.writestr(
                name, re.sub(rb"<v ?/>|<v></v>", b"<v>0</v>", old.read(name).replace(b'fullCalcOnLoad="1"', b""))
            )
    assert units(jc.read(io.BytesIO(saved.getvalue()), censored=0)) == {(100, INF): 1, (200, INF): 1}


BOTH = {(3, 3): 4, (6, 6): 9, (3, INF): 50, (6, INF): 70}


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("age,returns,survivors\n3,4,50\n6,9,70", {}, BOTH),
        ("Months in service,Returned,Still running\n3,4,50\n6,9,70", {}, BOTH),
        ("month,claims,not returned\n3,4,50\n6,9,70", {}, BOTH),
        ("age,returns,in service\n3,4,50\n6,9,70", {}, BOTH),
        ("age,failures\n3,4\n6,9\n9,0", {}, {(3, 3): 4, (6, 6): 9}),
        ("hours,number failed\n3,4\n6,1", {}, {(3, 3): 4, (6, 6): 1}),
        ("hours,mode\n3,Seal\n6,Bearing", {"cause": "mode"}, {(3, 3): 1, (6, 6): 1}),
        ("lower,upper,event,count\n0,5,4,3\n5,5,2,40", {"failed": 4}, {(0, 5): 3, (5, INF): 40}),
        ("lower,upper,status,entry\n9,9,Left,2\n9,9,Suspended,0", {"lower": 1, "upper": 2}, {(2, 9): 1, (9, INF): 1}),
    ],
)
def test_an_ordinary_table_is_read(text, options, expected):
    assert units(jc.read(io.StringIO(text), **options)) == expected


@pytest.mark.parametrize("name", ["event", "failed", "failures"])
def test_codes_beside_bounds_and_counts_are_not_ignored(name):
    with pytest.raises(ValueError, match=name):
        jc.read(io.StringIO(f"lower,upper,{name},count\n0,50,4,3\n50,100,4,5\n100,100,2,40"))


def test_labels_of_mixed_types_make_a_polars_frame():
    frame = jc.Table([{"share": 0, "plan": 1}, {"share": 0.1, "plan": "none"}]).to_frame("polars")
    assert frame.rows() == [(0.0, "1"), (0.1, "none")]
