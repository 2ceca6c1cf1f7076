import numpy as np
import pytest
from support import censored_weibull, close

import jaxcens as jc


def test_under_right_censoring_it_is_kaplan_and_meiers():
    sample = censored_weibull(0, 300)
    found, curve = jc.turnbull(sample), jc.kaplan_meier(sample)
    close(found.upper[: len(curve.time)], curve.time, 0)
    close(1 - found.cdf[: len(curve.time)], curve.survival, 0, 1e-10)


def test_for_one_shot_data_it_pools_adjacent_violators():
    lower, upper = [0, 1, 0, 2, 0, 3], [1, np.inf, 2, np.inf, 3, np.inf]
    found = jc.turnbull(jc.Sample.interval(lower, upper, [4, 6, 2, 8, 7, 3]))
    assert found.upper.tolist() == [1, 3, np.inf]
    close(found.cdf, [0.3, 0.7, 1], 1e-10)


def test_it_meets_the_conditions_for_a_maximum_on_a_large_sample():
    rng = np.random.default_rng(0)
    life, first = rng.weibull(2, 3000), rng.uniform(0, 0.5, 3000)
    lower = np.maximum(first + 0.5 * np.floor((life - first) / 0.5), 0)
    upper = np.where(lower > 0, lower + 0.5, first)
    found = jc.turnbull(jc.Sample.interval(lower, upper))
    chance = ((lower[:, None] <= found.lower) & (found.upper <= upper[:, None])) @ found.mass
    close(found.loglik, np.log(chance).sum(), 1e-12)
    assert np.max((1 / chance) @ ((lower[:, None] < upper) & (upper <= upper[:, None]))) < 3000 * (1 + 1e-9)


@pytest.mark.slow
def test_intervals_have_plots_and_residuals():
    sample = jc.Sample.interval([0, 1, 2, 3], [1, 2, 3, np.inf], [10, 20, 15, 5])
    close(jc.plotting_positions(sample).probability, (np.array([10, 30, 45]) - 0.3) / 50.4, 1e-9)
    fit = jc.fit(jc.Weibull(), sample)
    close(sample.count @ jc.residuals(fit, sample, "martingale"), 0, 0, 1e-8)  # for a Weibull that is the score
    assert jc.plots.probability(sample, fit).lines[0].get_xdata().tolist() == [1, 2, 3]
    assert jc.plots.survival(sample, fit).lines[0].get_label() == "Turnbull"


def test_truncation_is_refused():
    with pytest.raises(ValueError, match="does not cover left truncation"):
        jc.turnbull(jc.Sample.interval([1, 2], [2, 3], entry=[0, 1]))
