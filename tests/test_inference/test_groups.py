"""Exponential groups have likelihood ratios in closed form."""

import numpy as np
import pytest
from support import close

import jaxcens as jc

GROUPS = [jc.Sample([1, 2, 5], [1, 1, 0]), jc.Sample([7, 9], count=[3, 1]), jc.Sample([4, 30], [1, 0], [1, 2])]


def loglik(failures, running):
    return -failures * (np.log(running / failures) + 1)


def test_groups_of_unlike_size_and_one_without_a_failure():
    table = jc.compare_groups(jc.Exponential(), [jc.Sample([3], [0]), *GROUPS])
    (test,) = table.rows
    statistic = 2 * (loglik(2, 8) + loglik(4, 30) + loglik(1, 64) - loglik(7, 102))
    close([test["statistic"], test["df"], test["p_value"]], [statistic, 2, np.exp(-statistic / 2)])
    assert table.notes[0].endswith("no fit of their own: number 0") and "few failures" in table.notes[1]


def test_groups_may_have_names_and_anything_else_is_refused():
    table = jc.compare_groups(jc.Exponential(), dict(zip("abcd", [jc.Sample([3], [0]), *GROUPS])))
    assert table.notes[0].endswith(": a") and table.rows[0]["df"] == 2
    with pytest.raises(ValueError, match=r"reading\.sample"):
        jc.compare_groups(jc.Exponential(), 3)


def test_one_group_is_refused():
    with pytest.raises(ValueError, match="two groups or more"):
        jc.compare_groups(jc.Exponential(), GROUPS[:1])
