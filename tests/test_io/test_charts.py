"""Warranty charts: the sample is the one that the units themselves give."""

import calendar
import datetime
import io
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import close

import jaxcens as jc

SPELLINGS = ["%Y-%m", "%Y-%m-%d", "%b-%y", "%B %Y", "%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m", "%b"]


def read(text, **options):
    return jc.read(io.StringIO(text), layout="nevada", **options)


def units(sample):
    entry = np.zeros(sample.rows) if sample.entry is None else sample.entry
    found = Counter()
    for *unit, count in zip(entry, sample.lower, sample.upper, sample.count):
        found[tuple(map(float, unit))] += count
    return +found


def month(number, spelling, last_day=False):
    year, index = divmod(12 * 2021 + number, 12)
    return datetime.date(year, index + 1, calendar.monthrange(year, index + 1)[1] if last_day else 1).strftime(spelling)


@settings(max_examples=150)
@given(
    seed=st.integers(0, 999),
    gaps=st.lists(st.integers(1, 3), min_size=2, max_size=9),
    late=st.integers(0, 4),
    cover=st.integers(5, 30),
    spellings=st.tuples(st.sampled_from(SPELLINGS), st.sampled_from(SPELLINGS)),
    flags=st.tuples(*[st.booleans()] * 5),
    returns=st.sampled_from([None, "interval"]),
)
def test_a_chart_gives_the_sample_of_its_units(seed, gaps, late, cover, spellings, flags, returns):
    at_once, newest_first, quantity_first, zeros_before, month_ends = flags
    rng, shipped = np.random.default_rng(seed), seed % 12 + np.cumsum([0, *gaps])
    first = shipped[0] + (not at_once) + min(late, shipped[-2] - shipped[0])
    columns, lead = np.arange(first, shipped[-1] + 3), (0.5 if returns else 1.0) * at_once
    expected, rows = Counter(), []
    for ship in shipped:
        # Each unit fails so many periods after its shipment. One that fails before the records begin is never seen.
        recorded = [c - ship for c in columns if (not at_once) <= c - ship <= cover]
        if not recorded:
            continue
        fails = np.append(recorded[0], rng.integers(recorded[0], 40, 30))
        entry = max(recorded[0] + lead - 1, 0)
        for later in fails:
            age = min(later, recorded[-1]) + lead
            ends = (age, np.inf) if later > recorded[-1] else (max(age - 1, 0) if returns else age, age)
            expected[(entry, *ends)] += 1
        blank = ["0" if zeros_before and c - ship < (not at_once) else "" for c in columns]
        cells = [np.sum(fails == c - ship) if c - ship in recorded else empty for c, empty in zip(columns, blank)]
        rows.append([month(ship, spellings[0]), len(fails), *cells])
    rows = [
        ["Month", "Shipped", *(month(c, spellings[1], month_ends) for c in columns)],
        *rows[:: 1 - 2 * newest_first],
    ]
    text = "\n".join(",".join(map(str, [*row[:2][:: 1 - 2 * quantity_first], *row[2:]])) for row in rows)
    assert units(read(text, returns=returns).sample) == expected, text


CELLS = ["1,2,3,4", ",1,2,3", ",,,1"]


@pytest.mark.parametrize(
    ("labels", "titles"),
    [
        ("Q3 2023,Q4 2023,Q2 2024", "2023 Q4,2024 Q1,2024 Q2,2024 Q3"),
        ("2023-W51,2023-W52,2024-W02", "2023-W52,2024-W01,2024-W02,2024-W03"),
        ("2024-01-24,2024-01-31,2024-02-14", "2024-01-29,2024-02-05,2024-02-12,2024-02-19"),
        ("11/23,12/23,02/24", "12/23,01/24,02/24,03/24"),
        ("2311,2312,2402", "2312,2401,2402,2403"),
        ("3Q23,4Q23,2Q24", "4Q23,1Q24,2Q24,3Q24"),
        ("01/17,01/24,02/07", "01/24,01/31,02/07,02/14"),
        ("2019,2020,2022", "2020,2021,2022,2023"),
        ("Week 4,Week 5,Week 7", "Week 5,Week 6,Week 7,Week 8"),
        ("A,B,C", "first,second,third,fourth"),
    ],
)
def test_a_period_without_a_shipment_is_seen_in_any_calendar(labels, titles):
    rows = [f"{label},20,{cells}" for label, cells in zip(labels.split(","), CELLS)]
    found = units(read("\n".join([f"Period,Shipped,{titles}", *rows])).sample)
    failures = {(0, age, age): count for age, count in enumerate([3, 4, 6, 4], 1)}
    assert found == failures | {(0, 4, np.inf): 10, (0, 3, np.inf): 14, (0, 1, np.inf): 19}


def test_a_chart_without_labels_may_number_its_periods():
    sample = read("Ship,Month1,Month2\n20,3,7\n30,0,4").sample
    assert units(sample) == {(0, 1, 1): 7, (0, 2, 2): 7, (0, 2, np.inf): 10, (0, 1, np.inf): 26}


@pytest.mark.parametrize(
    "text",
    [
        "Month,Shipped,2024-02,2024-03,Returned\n2024-01,20,3,7,10\n2024-02,30,,4,4",
        "Month,Shipped,Feb,Mar,Still out,Remarks\nJan,20,3,7,10,checked\nFeb,30,,4,26,",
        "Line 1,Shipped,Month 1 qty,Month 2 qty\nA,20,3,7\nB,30,4,",
        "Cars,Cohort,2021,2022\n20,2020,3,7\n30,2021,,4",
        "Plant,Month,Shipped,2024-02,2024-03\nA,2024-01,20,3,7\nA,2023-12,0,,\nB,2024-02,30,,4",
    ],
)
def test_the_other_columns_of_a_chart_are_no_periods(text):
    reading = read(text, returns="end")
    assert units(reading.sample) == {(0, 1, 1): 7, (0, 2, 2): 7, (0, 2, np.inf): 10, (0, 1, np.inf): 26}
    assert {note.kind for note in reading.notes} == {"reading"}


def test_a_column_that_may_be_no_period_is_asked_about():
    with pytest.raises(ValueError, match="'Cost' is not named as a period"):
        read("Month,Shipped,2024-02,2024-03,Cost\n2024-01,20,3,7,5\n2024-02,30,,4,2")


def test_the_notes_say_how_returns_and_empty_cells_were_read():
    def kinds(text, **options):
        return {note.kind for note in read(text, **options).notes} - {"reading"}

    band = "Month,Shipped,Mar,Apr,May\nJan,9,1,,\nFeb,9,1,1,\nMar,9,,1,1"
    assert kinds(band) == {"returns_at_period_end", "late_entry", "end_of_cover"}
    assert kinds(band, returns="end") == {"late_entry", "end_of_cover"}
    assert "empty_cells" in kinds("Month,Shipped,Feb,Mar,Apr\nJan,9,,1,2\nFeb,9,,1,\nMar,9,,,1")
    with pytest.raises(ValueError, match="--returns goes with --layout nevada"):
        jc.read(io.StringIO("hours\n1\n2"), returns="interval")


def test_a_constant_hazard_gives_a_shape_of_one():
    returns = np.round(1e7 * -np.diff(np.exp(-0.01 * np.arange(7)))).astype(int)
    rows = [f"{month(k, '%Y-%m')},10000000," + "," * k + ",".join(map(str, returns[: 6 - k])) for k in range(6)]
    text = "\n".join([",".join(["Month,Shipped", *(month(k, "%Y-%m") for k in range(1, 7))]), *rows])
    close(list(jc.fit(jc.Weibull(), read(text, returns="interval").sample).params.values()), [100, 1], 1e-4)
