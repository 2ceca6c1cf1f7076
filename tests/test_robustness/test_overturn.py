import numpy as np
import pytest
from scipy import stats
from support import close, reference

import jaxcens as jc

CASE, WEIBULL, B10 = reference("inference")["overturn"], jc.Weibull(), jc.Quantile(0.1)


def test_it_finds_the_units_that_trying_every_choice_does():
    fit = jc.fit(WEIBULL, jc.Sample(CASE["time"], CASE["event"]))
    found = fit.overturn(B10, 400)
    assert found.units == 3 and sorted(found.rows) == CASE["rows"][3]
    close([*found.path, found.value], [*CASE["highest"], CASE["highest"][3]], 1e-6)
    close(found.plot().lines[0].get_ydata(), CASE["highest"], 1e-6)
    never = fit.overturn(B10, 5000)
    assert never.units is None and len(never.rows) == 4 and "not overturned" in repr(never)
    close(jc.fit(WEIBULL, jc.dataset("generator-fans")).overturn(B10, 4500).path, [3137, 3640, 4064, 4560], 2e-4)


def test_a_limit_of_a_large_sample_is_overturned_by_the_fewest_units():
    time = np.random.default_rng(0).exponential(size=2000)
    found = jc.fit(jc.Exponential(), jc.Sample(time)).overturn("scale", 0.75, "lower", "wald", side="lower")
    left = np.arange(1, 2001)  # the mean of the shortest times, and its lower bound
    bounds = (np.cumsum(np.sort(time)) / left * np.exp(-stats.norm.ppf(0.95) / np.sqrt(left)))[::-1]
    assert found.units == np.argmax(bounds <= 0.75) > len(found.path)
    close(found.value, bounds[found.units], 1e-9)


@pytest.mark.slow
def test_the_lines_of_three_slips_overturn_a_bound_by_rstar():
    fit = jc.fit(WEIBULL, jc.read("examples/pumps.csv"))
    assert sorted(fit.overturn(B10, 1700, "lower").lines) == [7, 12, 55]
