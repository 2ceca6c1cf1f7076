import numpy as np
import pytest
from scipy import stats
from support import censored_weibull, close

import jaxcens as jc
from jaxcens.inference.resampling import example, from_model

WEIBULL = jc.Weibull()
FLUID = jc.dataset("insulating-fluid")


def test_a_parametric_bootstrap_repeats_the_samples_censoring():
    def redrawn(sample):
        resampler = from_model(jc.fit(WEIBULL, sample).law, sample)
        return resampler, example(resampler)

    assert redrawn(FLUID)[1].removals == FLUID.removals
    resampler, motorettes = redrawn(jc.dataset("motorettes"))
    assert resampler.description == "fixed censoring times"
    assert set(zip(np.ravel(motorettes.x).tolist(), resampler.limit)) == {
        (150, 8064),
        (170, 5448),
        (190, 1680),
        (220, 528),
    }
    sample = censored_weibull(0, 2000)
    _, again = redrawn(sample)
    close(again.n_failed / 2000, sample.n_failed / 2000, atol=0.03)
    assert stats.ks_2samp(again.time[~again.event], sample.time[~sample.event]).pvalue > 0.05


def test_failed_replicates_are_counted_and_reported():
    sample = jc.Sample([1, 2, 3], [1, 1, 0], [1, 1, 8])
    with pytest.warns(jc.FitWarning, match=r"of 4,000 replicates failed: \d+ NO_FINITE"):
        found = jc.interval(WEIBULL, sample, method="bootstrap", replicates=4000)
    close(found.failed / 4000, float(jc.fit(WEIBULL, sample).law.sf(3)) ** 10, 0.2)
    assert f"{found.failed} of 4,000 replicates failed" in repr(jc.summary(jc.fit(WEIBULL, sample), found))


def test_a_scheme_is_not_read_off_one_lucky_replicate():
    sample = jc.Sample(np.arange(1.0, 11))
    for stop in (15, 17, 19, 22):  # between a half and four fifths of the replicates are complete
        with pytest.raises(ValueError, match="BLUE needs a complete"):
            jc.bootstrap(jc.Exponential(), sample, jc.BLUE(), censoring=jc.TypeI(stop))
    assert not jc.bootstrap(jc.Exponential(), sample, jc.BLUE(), 10, censoring=jc.TypeI(1000)).failed


def test_groups_that_look_like_type_2_tests_get_a_note():
    time, group = np.array([1.0, 2, 2, 2, 3, 4, 5, 5]), np.repeat([0.0, 1.0], 4)
    sample = jc.Sample(time, [1, 1, 0, 0, 1, 1, 1, 0], x_sigma=group)
    law = jc.VaryingSigma(jc.Weibull(), ["x_sigma"]).at([1.0], 0.5, **{"log sigma: x_sigma": 0.0})
    assert [note.kind for note in from_model(law, sample).notes] == ["assumed_plan"]
    assert not from_model(law, sample, "random").notes
