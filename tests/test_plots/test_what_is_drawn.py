"""The marks, bands and words of the plots. Exponential laws have answers that can be worked by hand."""

import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from model_cases import FAMILY_LAWS
from scipy import stats
from support import ROOT, close

import jaxcens as jc

MODEL, SAMPLE = jc.Exponential(), jc.Sample([1, 2, 3, 6, 6], [1, 1, 0, 1, 0], [1, 1, 1, 1, 2])
MEAN = 24 / 3


def fresh():
    return Figure().add_subplot()


def line(ax, label):
    return next(one for one in ax.lines if one.get_label() == label)


def words(ax):
    return "\n".join([*ax.get_legend_handles_labels()[1], *(text.get_text() for text in ax.texts)])


def test_a_probability_plot_has_its_counts_suspensions_and_b_life():
    ax = jc.plots.probability(SAMPLE, jc.fit(MODEL, SAMPLE), fresh())
    assert "Exponential" in ax.get_title() and "3 failed, 3 suspended" in words(ax)
    assert f"B10 {-MEAN * np.log(0.9):.3g}" in words(ax)
    close(line(ax, "suspended").get_xdata(), [3, 6])
    time, height = ax.collections[0].get_paths()[0].vertices.T
    close(np.abs(np.log(time / MEAN) - height), stats.norm.ppf(0.975) / np.sqrt(3))


def test_censoring_marks_lie_on_the_steps():
    ax = jc.plots.survival(SAMPLE, jc.fit(MODEL, SAMPLE), fresh())
    close(line(ax, "censored").get_data(), [[3, 6], [4 / 6, 4 / 6 * 2 / 3]])


def test_the_hazard_and_the_rate_that_was_seen():
    ax = jc.plots.hazard(SAMPLE, jc.fit(MODEL, SAMPLE), fresh(), level=None)
    close(ax.lines[0].get_ydata(), 1 / MEAN)
    close(ax.patches[0].get_data().values, [1 / MEAN])


@pytest.mark.slow
def test_a_contour_lies_where_the_likelihood_ratio_is_its_quantile():
    pumps = jc.read(ROOT / "examples" / "pumps-checked.csv", by="Supplier")
    fits = jc.fit(jc.Weibull(), pumps.sample)
    ax = jc.plots.contours(pumps, fits, fresh(), level=0.9)
    for k, name in enumerate(["Acme", "Bolt"]):
        sample, (scale, shape) = pumps.group(k).sample, line(ax, name).get_data()
        law = stats.weibull_min(shape[:, None], scale=scale[:, None])
        loglik = np.where(sample.event, law.logpdf(sample.time), law.logsf(sample.time)) @ np.asarray(sample.count)
        close(2 * (fits.loglik[k] - loglik), stats.chi2.ppf(0.9, 2), 2e-3)


@pytest.mark.slow
def test_the_percentiles_are_straight_on_the_links_own_axis():
    motors = jc.dataset("motorettes")
    fit = jc.fit(jc.Weibull(link=jc.Arrhenius(unit="celsius")), motors)
    ax = jc.plots.life_stress(motors, fit, fresh(), at=130)
    curves = [one.get_data() for one in ax.lines if len(one.get_xdata()) > 100]
    for celsius, life in curves:
        close(np.corrcoef(ax.xaxis.get_transform().transform(celsius), np.log(life))[0, 1], -1, 1e-10)
    assert len(curves) == 3 and {"B10", "B50", "B90", "10"} <= set(words(ax).splitlines())


@pytest.mark.slow
def test_legends_use_the_names_in_the_file():
    text = "hours,supplier\n" + "".join(f"{t},{s}\n" for t, s in zip(range(1, 7), ["Acme", r"$\Bolt$"] * 3))
    reading = jc.read(io.StringIO(text), formula="C(supplier)")
    ax = jc.plots.probability(reading, jc.fit(MODEL, reading.sample), fresh())
    assert "Acme" in words(ax) and "Bolt" in words(ax) and "[T." not in words(ax) and "coef" not in words(ax)
    ax.figure.savefig(io.BytesIO())  # which fails if a name is read as mathematics


@pytest.mark.slow
def test_floods_do_not_fail():
    rain = jc.dataset("uchinomi-rainfall")
    ax = jc.plots.probability(rain, jc.fit(jc.LargestEV(), rain), fresh())
    assert "fail" not in (words(ax) + ax.get_ylabel()).lower() and "B10" not in words(ax)


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILY_LAWS)
def test_every_family_is_drawn_through_its_points(name):
    law = FAMILY_LAWS[name]
    sample = jc.simulate(0, jc.Population(law), 400)
    ax = jc.plots.probability(sample, jc.fit(law.model, sample), fresh(), level=None)
    (times, heights), (curve, grid) = ax.lines[0].get_data(), ax.lines[1].get_data()
    middle = slice(80, 320)
    close(np.interp(times, curve, grid)[middle], heights[middle], 0, 0.25)
