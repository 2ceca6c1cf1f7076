import datetime
import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, close

import jaxcens as jc
from jaxcens.io.tabular import cells
from jaxcens.io.tabular import workbook as workbooks

LAYOUTS = ROOT / "tests" / "layouts"
AMBIGUOUS = {"ambiguous_censor.csv": 0, "status_1_2.csv": 2}
INF = np.inf


def read(text, **options):
    return jc.read(io.BytesIO(text.encode() if isinstance(text, str) else text), **options)


def units(sample):
    return np.column_stack([sample.lower, sample.upper, sample.count]).tolist()


@pytest.mark.parametrize("file", sorted(LAYOUTS.iterdir()), ids=lambda file: file.name)
def test_every_layout_gives_the_same_fit(file):
    if file.name in AMBIGUOUS:
        with pytest.raises(ValueError, match="--failed"):
            jc.read(file)
    reading = jc.read(file, failed=AMBIGUOUS.get(file.name))
    fit = jc.fit(jc.Weibull(), reading.sample)
    close([*fit.coef, fit.sigma], [5.185831754, 0.784423668], 1e-9)
    assert "17 units: 6 failed, 11 censored" in repr(reading)


@settings(max_examples=300)
@given(
    rows=st.lists(st.tuples(st.integers(1, 10**8), st.booleans(), st.integers(1, 99)), min_size=2, max_size=8),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|.", ",,"]),
    grouped=st.booleans(),
    status=st.sampled_from(
        [("Event", "1", "0"), ("STATE", "F", "s"), ("Censored", "no", "Yes"), ("failed", "TRUE", "FALSE")]
    ),
    title=st.sampled_from(["", "Prüfstand 4", "Exported: 2026-01-05 10:00\n", "# a comment"]),
    order=st.permutations(range(3)),
    space=st.sampled_from(["", " "]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
)
def test_a_file_as_people_save_it_reads_as_a_clean_one(
    rows, encoding, marks, grouped, status, title, order, space, end
):
    delimiter, decimal = marks

    def number(cents):
        text = f"{cents / 100:{',' * grouped}.2f}".translate(str.maketrans(".,", ",.") if decimal == "," else {})
        return f'"{text}"' if delimiter in text else text

    table = [("Time (h)", status[0], "Qty"), *((number(t), status[2 - d], str(c)) for t, d, c in rows)]
    lines = [
        title,
        *((delimiter + space).join(row[k] for k in order) + space for row in table),
        delimiter * 2,
    ]
    assert units(read(end.join(lines).encode(encoding)).sample) == [
        [t / 100, t / 100 if d else INF, c] for t, d, c in rows
    ]


@settings(max_examples=400)
@given(
    st.text('0123456789,;.\n\n\t +"-eFS', max_size=40),
    st.sampled_from(["", "time,status\n", "start;end\n", "failures,suspensions\n"]),
)
def test_any_text_is_read_or_refused_with_a_message(text, header):
    try:
        reading = read(header + text)
    except ValueError as error:
        assert str(error).startswith("the file: ") and "zero-size" not in str(error) and "unpack" not in str(error)
    else:
        assert len(reading.lines) == reading.sample.rows >= 1


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("hours\n12,5\n31\n40+", {}, [[12.5, 12.5, 1], [31, 31, 1], [40, INF, 1]]),
        ("12.5, 31, 40+, 7", {}, [[12.5, 12.5, 1], [31, 31, 1], [40, INF, 1], [7, 7, 1]]),
        ("time status\n1.5   F\n2  S", {}, [[1.5, 1.5, 1], [2, INF, 1]]),
        ("Stunden\n1 200\n<5\n>7", {}, [[1200, 1200, 1], [-INF, 5, 1], [7, INF, 1]]),
        ("t\n1,234\n2", {"decimal": "comma"}, [[1.234, 1.234, 1], [2, 2, 1]]),
        ("t\n1,234\n2", {"decimal": "point"}, [[1234, 1234, 1], [2, 2, 1]]),
        ("12,1\n31,0", {"delimiter": "comma", "time": 1, "event": 2}, [[12, 12, 1], [31, INF, 1]]),
        ("time,removals\n1,2\n3,0", {}, [[1, 1, 1], [3, 3, 1], [1, INF, 2], [3, INF, 0]]),
        ("time,failures,suspensions\n1,2,0\n3,1,5", {}, [[1, 1, 2], [3, 3, 1], [1, INF, 0], [3, INF, 5]]),
        ("left,right\n,2\n1,3\n4,", {}, [[-INF, 2, 1], [1, 3, 1], [4, INF, 1]]),
        (
            "km,mode\n1,A\n2,B\n3,none",
            {"event": "mode", "failed": ["a", "B"]},
            [[1, 1, 1], [2, 2, 1], [3, INF, 1]],
        ),
        ("km,ok\n1,a\n2,b", {"all_failed": True}, [[1, 1, 1], [2, 2, 1]]),
    ],
)
def test_other_layouts_and_the_options_that_settle_them(text, options, expected):
    assert units(read(text, **options).sample) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('time,event\n"1,234",1\n2,0', "line 2.*may be 1.234 or 1234.*--decimal"),
        ("time;event\n1.234;1\n2;0", "--decimal"),
        ("12,1\n31,0", "--delimiter comma, or --decimal comma"),
        ("time,Ausfall\n1,1\n2,0", "--event 'Ausfall'.*--all-failed"),
        ("time,status (0=failed)\n1,1\n2,0", "--failed"),
        ("hours,cycles,event\n1,5,1\n2,6,0", "choose one with --time"),
        ("start,stop,event\n0,1,1\n1,2,0", "--entry and --time"),
        ("time,event\n1,1\n\nabc,0", "line 4, column 'time': 'abc' is not a number"),
        ("time,event\n1,1\n2,", "line 3.*neither failed nor censored"),
        ("time,event\n1,1\n2,5,0", "line 3 has more fields"),
        ("time,event\n1+,1", "line 2.*censoring mark"),
        ("time,event,count\n1,1,-2", "line 2: count must be finite and not negative"),
        ("start,end\n3,2", "line 2: upper is below lower"),
        ("start,end\ninf,2", "'inf' is not a number"),
        ("1,1\ntime,event\n2,0", "line 1 looks like data"),
        ('time,event,note\n1,1,"open\n2,0,a\n3,1,b', "line 2: a quotation mark"),
        ("hours\nlost\n1\n2", "'lost' is not a number"),
        ("time,event\n", "no rows"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
        (b"PK\x03\x04junk", "not a readable"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(cells.MOST_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 100 MB"):
        jc.read(tmp_path / "huge.csv")


def test_workbooks(tmp_path):
    book, file = openpyxl.Workbook(), tmp_path / "test.xlsx"
    for row in (["Rig 4"], [], [None, "Hours", "Failed"], [None, 12.5, True], [None, "40", False]):
        book.active.append(row)
    book.save(file)
    reading = jc.read(file)
    assert units(reading.sample) == [[12.5, 12.5, 1], [40, INF, 1]] and reading.lines.tolist() == [4, 5]
    book.copy_worksheet(book.active).title = "Second"
    book.save(file)
    with pytest.raises(ValueError, match="several sheets.*--sheet"):
        jc.read(file)
    assert units(jc.read(file, sheet="Second").sample) == units(reading.sample)


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame])
def test_frames_and_formulas_carry_their_names(make):
    y = np.array([1.0, 2, 3, 5, 7, 9])
    frame = make({"life": np.exp(y), "failed": [True] * 6, "batch": list("aaabbb"), "volts": [1.0, 2, 1, 2, None, 1]})
    reading = jc.from_frame(frame, formula="C(batch)")
    table = jc.summary(jc.fit(jc.LogNormal(), reading.sample))
    assert table["parameter"].tolist() == ["intercept", "C(batch)[T.b]", "sigma"]
    close(table["estimate"][:2], [2, 5], 1e-12)
    assert reading.covariates({"batch": "b"}).tolist() == [[1]]
    with pytest.raises(ValueError, match="cannot apply the formula"):
        reading.covariates({"batch": "c"})
    with pytest.raises(ValueError, match="row 4, column 'volts': an empty cell"):
        jc.from_frame(frame, x="volts")


def workbook(rows, *merged):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cells_ in merged:
        book.active.merge_cells(cells_)
    book.save(data)
    return data.getvalue()


def rewritten(data, old, new):
    source, target = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in source.namelist():
            archive.writestr(name, re.sub(old, new, source.read(name)) if "worksheets" in name else source.read(name))
    return target.getvalue()


def test_a_formula_without_a_stored_value_is_not_an_empty_cell():
    data = workbook([["start", "end"], [1, 2], [2, "=A3+1"], [3, None]])
    for stale in (data, rewritten(data, rb"<v ?/>|<v></v>", b"<v>0</v>"), workbook([["hours"], ["=1+1"], ["=2+2"]])):
        with pytest.raises(ValueError, match="line [23].*formula without a stored value"):
            read(stale)
    assert units(read(rewritten(data, rb"<v ?/>|<v></v>", b"<v>3</v>")).sample) == [[1, 2, 1], [2, 3, 1], [3, INF, 1]]
    assert "not used: 'cost'" in repr(read(workbook([["hours", "cost"], [1, "=A2*2"], [2, "=A3*2"]])))


def test_a_merged_cell_belongs_to_each_of_its_rows_or_is_refused():
    data = workbook([["Rig 4"], ["start", "end"], [1, 5], [2, None], [3, None]], "A1:B1", "B3:B4")
    assert units(read(data).sample) == [[1, 5, 1], [2, 5, 1], [3, INF, 1]]
    with pytest.raises(ValueError, match="line 3, column 'end'.*merged with the cell to its left"):
        read(workbook([["start", "end"], [1, 5], [2, None]], "A3:B3"))
    with pytest.raises(ValueError, match="column 'count'.*merged over several rows"):
        read(workbook([["hours", "count"], [1, 5], [2, None]], "B2:B3"))


def test_a_workbooks_durations_are_hours():
    lives = [datetime.time(1, 30), datetime.timedelta(hours=26, minutes=15), datetime.timedelta(days=70)]
    assert read(workbook([["Run time"], *([life] for life in lives)])).sample.time.tolist() == [1.5, 26.25, 1680]


def test_damaged_and_oversized_files_are_refused_with_their_cause(monkeypatch):
    data = workbook([["hours"], [1], [2]])
    for old, new, message in [
        (rb"<v>2</v>", b"<v>two</v>", "not a readable"),
        (rb"</sheetData>.*", b"", "not a readable"),
        (rb'<row r="3"', b'<row r="2000000000"', "more rows than the limit of 1,048,576"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(rewritten(data, old, new))
    monkeypatch.setattr(workbooks, "MOST_UNPACKED", 1000)
    with pytest.raises(ValueError, match="unpacked, it is larger"):
        read(data)
    monkeypatch.setattr(cells, "MOST_ROWS", 3)
    assert read("title\n\nhours\n1\n\n2\n3\n").sample.rows == 3
    with pytest.raises(ValueError, match="more rows of data than the limit of 3"):
        read("hours\n1\n2\n3\n4\n")


VOLTS = np.array([1.0, 2, 4, 5, 7, 8, 11, 12])
FRAME = pd.DataFrame({"life": np.exp(np.sin(VOLTS)), "v": VOLTS, "temp.c": VOLTS, "batch": list("11AABB1A")})


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("center(v)", [3 - VOLTS.mean()]),
        ("scale(v)", [(3 - VOLTS.mean()) / VOLTS.std(ddof=1)]),
        ("I(v - v.mean())", [3 - VOLTS.mean()]),
        ("I((v - np.median(v)) / v.max()) + np.log(v)", [-3 / 12, np.log(3)]),
        ("temp.c", [3]),
        ("I(`temp.c` ** 2)", [9]),
        ("I(temp.c - temp.c.min())", [2]),
    ],
)
def test_a_formula_gives_new_values_the_transformation_of_the_old(formula, expected):
    reading = jc.from_frame(FRAME, formula=formula, ignore="batch")
    close(reading.covariates({reading.variables[0]: 3}), [expected], 1e-12)
    assert ("temp.c" in reading.sample.names[0]) == ("temp.c" in formula)


@pytest.mark.parametrize("formula", ["poly(v, 3)", "bs(v, df=3)"])
def test_polynomials_and_splines_predict_as_a_cubic_does(formula):
    reading = jc.from_frame(FRAME, formula=formula, ignore="batch")
    median = jc.fit(jc.LogNormal(), reading.sample).law.quantile(0.5, reading.covariates({"v": 3}))
    close(np.log(median), np.polyval(np.polyfit(VOLTS, np.sin(VOLTS), 3), 3), 1e-8)


def test_levels_stay_levels_even_if_they_look_like_numbers():
    for formula in ("batch", "C(batch)"):
        reading = jc.from_frame(FRAME, formula=formula)
        assert [reading.covariates({"batch": level}).tolist() for level in (1, "1", 1.0, "B")] == [[[0, 0]]] * 3 + [
            [[0, 1]]
        ]
    frame = FRAME.assign(batch=pd.Categorical([30, 30, 10, 10, 20, 20, 30, 10], [30, 10, 20]))
    reading = jc.from_frame(frame, formula="batch")
    assert reading.sample.names == ("batch[T.10]", "batch[T.20]") and reading.covariates({"batch": 20}).tolist() == [
        [0, 1]
    ]
    for source in (FRAME, frame):
        with pytest.raises(ValueError, match=r"--formula 'C\(batch\)'.*--by"):
            jc.from_frame(source, x="batch")
    with pytest.raises(ValueError, match="depends on the other rows"):
        jc.from_frame(FRAME, formula="v.rank()", ignore="batch").covariates({"v": 3})


def test_the_widths_of_a_usgs_file_are_not_its_header():
    reading = jc.read(ROOT / "tests" / "files" / "usgs_rdb_a.txt", time="peak_va", all_failed=True)
    assert reading.sample.time[0] == 5410
    with pytest.raises(ValueError, match="peak_va"):
        jc.read(ROOT / "tests" / "files" / "usgs_rdb_a.txt")
