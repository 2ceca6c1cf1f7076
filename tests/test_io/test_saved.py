"""Fits as JSON."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from support import ROOT, close, quiet_fit

import jaxcens as jc

MOTORS = jc.dataset("motorettes")


def assert_same(one, other):
    assert jax.tree.structure(one) == jax.tree.structure(other) and repr(one) == repr(other)
    for ours, theirs in zip(jax.tree.leaves(one), jax.tree.leaves(other), strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)


class WithExtras(jc.MLE):
    def extras(self, theta, state, problem):
        return {"kept": problem.units.count, "more": {"pair": (theta, jnp.array([jnp.inf, -jnp.inf]))}}

    def cautions(self, theta, state, problem):
        return jnp.int32(jc.Caution.FAR_BEYOND)


BATCH = jc.Sample([[[1, 2, 4], [1, 2, 4]]], [[[1, 1, 0], [0, 0, 0]]])


@pytest.mark.parametrize(
    ("model", "sample", "estimator"),
    [
        (jc.Weibull(jc.Arrhenius("celsius")), MOTORS, None),
        (jc.LocationScale(jc.StandardLogistic(), sigma=0.3, log_time=False), jc.Sample([1, 2, 4]), None),
        (jc.Exponential(), BATCH, WithExtras()),
    ],
)
def test_a_fit_comes_back_bit_for_bit(model, sample, estimator, tmp_path):
    fit = quiet_fit(model, sample, estimator)
    jc.save(fit, tmp_path / "fit.json")
    json.loads((tmp_path / "fit.json").read_text(), parse_constant=pytest.fail)
    assert_same(jc.load(tmp_path / "fit.json"), fit)
    with pytest.raises(ValueError, match="the model given is another one"):
        jc.load(tmp_path / "fit.json", jc.LogNormal())


def test_a_users_own_model_must_be_given_again_and_is_checked(tmp_path):
    def family(power):
        return jc.Family(lambda time, rate: -rate * time**power, {"rate": 1}, ["rate"])

    model, file = family(1), tmp_path / "fit.json"
    jc.save(fit := jc.fit(model, jc.Sample([1, 2, 4])), file)
    assert_same(jc.load(file, model), fit)
    with pytest.raises(ValueError, match="your own model Family"):
        jc.load(file)
    for other in (family(2), jc.Weibull()):
        with pytest.raises(ValueError, match="another one"):
            jc.load(file, other)


def test_version_1_opens():
    """The exponential's estimate is the time on test over the failures."""
    fits = jc.load(ROOT / "tests" / "formats" / "fit-1.json")
    assert fits.status.tolist() == [[jc.Status.OK, jc.Status.NO_FINITE_ESTIMATE]] and "far beyond" in fits.notes[0]
    close([fits[0, 0].law.mean(), *fits[0, 0].se, *fits.kept[0, 0]], [3.5, 0.5**0.5, 1, 1, 1])


def test_version_2_opens():
    """A normal sample with the mean fixed at 0, whose standard deviation is 1 where dry and 3 where wet."""
    fit = jc.load(ROOT / "tests" / "formats" / "fit-2.json")
    assert repr(fit.model) == "Normal().fix(mean=0.0).given(sd=['wet'])" and fit.columns == ("load", "wet")
    close(fit.law.cdf(3.0, {"wet": [0, 1], "load": 7}), stats.norm.cdf([3, 1]))


def test_version_1_had_classes_for_an_offset_and_for_covariates_of_sigma():
    """Normal values less their offsets, -1 and 1 where dry, and -3 and 3 where wet. Commit 9af0441 saved the fit."""
    fit = jc.load(ROOT / "tests" / "formats" / "fit-1-x-sigma.json")
    close(fit.law.cdf(8.0, x_sigma=[0, 1], offset=5), stats.norm.cdf([3, 1]))


def test_nothing_is_overwritten_unasked(tmp_path):
    fit, file = jc.load(ROOT / "tests" / "formats" / "fit-1.json"), tmp_path / "fit.json"
    file.write_text("mine")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        jc.save(fit, file)
    assert file.read_text() == "mine"
    jc.save(fit, file, overwrite=True)
    assert list(tmp_path.iterdir()) == [file] and jc.load(file).method == fit.method


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 3', "upgrade jaxcens"),
        ("jaxcens-fit", "other", "not a fit that jaxcens saved"),
        ('"cov"', '"vov"', "the key 'cov' is missing"),
        ("Exponential", "Path", "unknown class 'Path'"),
        ('"shape": [1, 2]', '"shape": [2]', "matching shapes"),
        ("}", "", "damaged"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused(old, new, message, tmp_path):
    (tmp_path / "fit.json").write_text((ROOT / "tests" / "formats" / "fit-1.json").read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        jc.load(tmp_path / "fit.json")


DAMAGE = {
    "negative sigma": ("sigma", {"values": [-0.9]}),
    "no sigma": ("sigma", None),
    "two sigmas": ("sigma", {"shape": [2], "values": [1.0, 1.0]}),
    "null coefficient": ("coef", {"values": [None]}),
    "infinite coefficient": ("coef", {"values": ["inf"]}),
    "small cov": ("cov", {"shape": [1, 1], "values": [1.0]}),
    "negative variance": ("cov", {"values": [-1.0, 0.0, 0.0, 1.0]}),
    "asymmetric cov": ("cov", {"values": [1.0, 0.5, 0.0, 1.0]}),
    "correlation above 1": ("cov", {"values": [1.0, 2.0, 2.0, 1.0]}),
    "no loglik": ("loglik", {"values": ["nan"]}),
    "unknown status": ("status", {"values": [99]}),
    "fractional status": ("status", {"values": [0.5]}),
    "failed with estimates": ("status", {"values": [2]}),
    "negative failures": ("failures", {"values": [-1.0]}),
    "names as one word": ("names", "x"),
    "notes as one word": ("notes", "none"),
    "no method": ("method", None),
    "stray shapes": ("shapes", {"entries": {"k": {"type": "float64", "shape": [], "values": [1.0]}}}),
    "another sigma than the model's": ("model", {"sigma": 0.25}),
    "a family with a shape": ("model", {"class": "Burr"}),
    "a link with more coefficients": ("model", {"link": {"class": "InversePower"}}),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_values_that_no_fit_could_have_are_refused(damage, tmp_path):
    jc.save(jc.fit(jc.Weibull(), jc.dataset("generator-fans")), file := tmp_path / "fit.json")
    saved, (key, value) = json.loads(file.read_text()), DAMAGE[damage]
    saved[key] = (saved[key] or {}) | value if isinstance(value, dict) else value
    file.write_text(json.dumps(saved))
    with pytest.raises(ValueError, match="damaged"):
        jc.load(file)
