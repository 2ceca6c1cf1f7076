"""The further models and the gamma's tails, against values at 50 digits."""

import jax
import numpy as np
import pytest
from model_cases import check
from support import close, reference

import jaxcens as jc

CASES = {case["name"]: case for case in reference("models")}
QUICK = ("gpd_no_maximum", "offset_motorettes", "turnbull_mixed")
LIMITS = {
    "burr_no_maximum": "towards the Weibull",
    "gengamma_no_maximum": "as Q grows",
    "ig_fans_no_maximum": "Lévy",
    "gpd_no_maximum": "xi falls to -1",
    "weibull3_no_maximum": "use MaximumSpacing",
    "weibull3_runs_away": "smallest extreme value",
    "truncated_no_maximum": "power law",
}


@pytest.mark.parametrize("name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.slow) for n in CASES])
def test_a_reference_fit(name):
    fit = check(CASES[name])
    assert name not in LIMITS or LIMITS[name] in fit.message


def with_two_derivatives(function):
    return jax.jit(jax.vmap(lambda *at: (function(*at), jax.jacfwd(function)(*at), jax.hessian(function)(*at))))


@pytest.mark.slow
@pytest.mark.parametrize("tail", ["logsf", "logcdf"])
def test_the_gamma_tails(tail):
    table = reference("gamma_tails")

    def generalised(q, w):
        return getattr(jc.GeneralizedGamma().at([0.0], 1.0, Q=q).distribution(None), tail)(w)

    plain = jc.log_gammaincc if tail == "logsf" else jc.log_gammainc
    for function, rows, keys in ((plain, "gamma", ("shape", "x")), (generalised, "generalized_gamma", "Qw")):
        found = with_two_derivatives(function)(*(np.array([row[key] for row in table[rows]]) for key in keys))
        close(np.transpose(found), [row[tail] for row in table[rows]], 1e-9, 1e-290)
