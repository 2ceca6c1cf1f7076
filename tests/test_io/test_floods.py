"""Historic floods, and USGS peak files."""

import io

import numpy as np
import pytest
from scipy import optimize, stats
from support import ROOT, close

import jaxcens as jc

FLOODS = "year,peak\n1892,900\n1897,700\n1900,210\n1901,340\n1902,150\n"
USGS = "agency_cd\tsite_no\tpeak_dt\tpeak_va\tpeak_cd\n5s\t15s\t10d\t8s\t33s\n" + "".join(
    f"USGS\t01\t{row}\n"
    for row in ("1892-00-00\t900\t7", "1896-11-03\t700\t2,7", "1899-10-02\t210\t", "1901-03-01\t340\t")
)


def read(text=FLOODS, **options):
    return jc.read(io.StringIO(text), **options)


def test_the_unlisted_years_lie_below_the_threshold():
    reading = read(historic=["1890:1899:600", "1880:1889:1000"])
    assert reading.sample.count[-2:].tolist() == [10, 8] and reading.sample.upper[-2:].tolist() == [1000, 600]
    assert reading.tally == "23 years: 5 floods recorded, 18 below a threshold" and "fail" not in repr(reading)
    assert read(historic="1890:1899:600", exclude=2).sample.count[-1] == 8  # that year did have a flood
    assert read(historic="1900:1902:600").sample.rows == 5
    assert "noted too, in line 3" in read(historic="1890:1899:800").cautions[0]


@pytest.mark.parametrize(
    ("text", "period", "cause"),
    [
        (FLOODS, "1890-1899:600", "FROM:UNTIL:THRESHOLD"),
        (FLOODS, "1890:1899:nan", "FROM:UNTIL:THRESHOLD"),
        (FLOODS, "1899:1890:600", "comes after"),
        (FLOODS, "1890:9000:600", "yet to come"),
        (FLOODS, ["1890:1899:600", "1899:1899:5"], "overlap"),
        (FLOODS.replace("1897", "1892"), "1890:1899:600", "1892 has several: lines 2, 3"),
        (FLOODS.replace("1897", "long ago"), "1890:1899:600", "line 3.*neither a year"),
        ("peak\n900\n700\n", "1890:1899:600", "each flood's year"),
    ],
)
def test_a_bad_period_names_its_cause(text, period, cause):
    with pytest.raises(ValueError, match=cause):
        read(text, time="peak", historic=period)


def test_the_historic_peaks_of_a_usgs_file_lead_to_the_option():
    (note,) = read(USGS, time="peak_va").cautions
    assert note.endswith('historic="1892:1899:700"')  # October 1899 is in the water year 1900
    reading = read(USGS, time="peak_va", historic="1892:1899:700")
    assert not reading.cautions and reading.sample.count[-1] == 6


@pytest.mark.slow
def test_a_flood_with_a_historic_period_and_its_plot():
    reading = jc.read(path := ROOT / "examples" / "floods.csv", historic="1900:1974:900")
    years, peaks = np.loadtxt(path, delimiter=",", skiprows=1).T

    def loss(theta):
        law = stats.genextreme(-theta[2], 100 * theta[0], 100 * theta[1])
        return -law.logpdf(peaks).sum() - (75 - np.sum(years < 1975)) * law.logcdf(900)

    best = optimize.minimize(loss, [3, 1, 0.1], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12}).x
    fit = jc.fit(jc.GEV(), reading)
    close(fit.law.return_level(100), stats.genextreme(-best[2], *100 * best[:2]).isf(0.01), 1e-6)
    ax = fit.plot(periods=[5000])
    (historic,) = (line for line in ax.lines if line.get_label() == "historic floods")
    assert ax.get_xlim()[1] > 5000 and sorted(historic.get_ydata()) == sorted(peaks[years < 1975])
    ax.figure.draw_without_rendering()
    assert not ax.get_legend().get_window_extent().overlaps(ax.get_window_extent())
