"""Kinds of data are refused unless they are declared."""

import numpy as np
import pytest

import jaxcens as jc
from jaxcens.data import sample as samples
from jaxcens.estimators.registry import METHODS

INF = np.inf


@pytest.mark.parametrize(
    ("sample", "kinds"),
    [
        (jc.Sample([1, 2]), {"exact"}),
        (jc.Sample([1, 2], [1, 0], count=[1, 0]), {"exact"}),
        (jc.Sample([1, 2], [1, 0], entry=[0, 1]), {"exact", "right", "left-truncated"}),
        (jc.Sample.interval([-INF, 1], [1, INF]), {"left", "right"}),
        (jc.Sample.interval([1, 2], [2, 2], sampling_weight=[1, 2]), {"interval", "exact", "sampling-weights"}),
    ],
)
def test_a_sample_reports_its_kinds(sample, kinds):
    assert sample.kinds == kinds


class Silent(jc.Estimator):
    def solve(self, problem):
        return problem.maximise(problem.units.count)


def test_a_field_that_is_added_to_samples_passes_nowhere_unnoticed(monkeypatch):
    sample = jc.Sample([1.0, 2, 3])
    monkeypatch.setitem(samples._AXES, "frailty", 1)
    vars(sample)["frailty"] = np.full(3, 5.0)
    arguments = {"trimmed-mean": [0.1], "hybrid": [0.1, 3], "optimal": [1]}
    own = [Silent(), jc.Objective(lambda law, unit: -law.loglik(unit))]
    for estimator in [*own, *(make(*arguments.get(name, [])) for name, make in METHODS.items())]:
        with pytest.raises(ValueError, match="does not cover frailty"):
            jc.fit(jc.Exponential(), sample, estimator)
    for function in (jc.kaplan_meier, jc.compare_families):
        with pytest.raises(ValueError, match="does not cover frailty"):
            function(sample)


def test_a_subclass_that_declares_nothing_keeps_the_released_kinds():
    assert jc.fit(jc.Exponential(), jc.Sample.interval([0, 2, 3, 4], [1, 2, 5, INF], entry=[0, 1, 1, 1]), Silent()).ok
    with pytest.raises(ValueError, match="does not cover sampling weights"):
        jc.fit(jc.Exponential(), jc.Sample([1, 2], sampling_weight=[1, 2]), Silent())
