"""The scripts that check the accelerator's branch must fail when it is wrong, and must reach everything."""

import importlib.util
import inspect
from functools import partial

import check_device
import compile_for_h100
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from devices import jobs
from devices.workers import Side, Workers

import jaxcens as jc
from jaxcens.estimators.registry import METHODS
from jaxcens.models.structures.named import FAMILIES
from jaxcens.numerics.compiled import options

with_h100_compiler = pytest.mark.skipif(
    not importlib.util.find_spec("jax_cuda13_plugin"), reason='needs the "h100-compiler" extra'
)


@jax.custom_jvp
def log1p_on_the_host(x):
    return jax.pure_callback(np.log1p, jax.ShapeDtypeStruct(x.shape, x.dtype), x, vmap_method="expand_dims")


log1p_on_the_host.defjvps(lambda tangent, _, x: tangent / (1 + x))


def lomax(log1p):
    return jobs.fitting(jc.Family(lambda time, scale: -2 * log1p(time / scale), {"scale": 1.0}, ["scale"]))


@with_h100_compiler
def test_the_h100_check_fails_for_a_family_that_calls_the_host(monkeypatch):
    monkeypatch.setattr(options, "on_cpu", lambda: False)
    with pytest.raises(compile_for_h100.Refused, match="calls the host, by pure_callback"):
        compile_for_h100.compile_job(lomax(log1p_on_the_host))


@with_h100_compiler
def test_the_h100_check_fails_for_too_much_scratch_memory(monkeypatch):
    monkeypatch.setattr(options, "on_cpu", lambda: False)
    with pytest.raises(compile_for_h100.Refused, match="scratch memory is .* times the data, and the limit is 0.1"):
        compile_for_h100.compile_job(lomax(jnp.log1p), most_scratch=0.1)


class InThisProcess(Workers):
    """Stands in for the processes. The device's side reports its estimates with the given error."""

    def __init__(self, error, side, *settings):
        super().__init__(side, *settings)
        self.error = 0 if side is Side.CPU else error

    def _in_process(self, function, arguments):
        if function is not check_device._run:
            return function(*arguments)
        results, seconds = function(*arguments)
        return {**results, "estimates": results["estimates"] + self.error}, seconds


@pytest.mark.filterwarnings("ignore::jaxcens.errors.FitWarning")
@pytest.mark.parametrize(("error", "status", "words"), [(0, 0, "agrees"), (1e-6, 1, "DISAGREES in estimates")])
def test_the_device_check_fails_when_a_result_is_off_by_a_millionth(error, status, words, monkeypatch, capsys):
    monkeypatch.setattr(check_device, "Workers", partial(InThisProcess, error))
    assert check_device.main(["families", "--only", "loglogistic"]) == status
    printed = capsys.readouterr().out
    assert words in printed and "There is no accelerator" in printed


@pytest.mark.parametrize(
    "found", [{"a": [1.0, 2.0]}, {"a": [np.nan, np.nan]}, {"a": [1.0]}, {"b": [1.0, np.nan]}, {"a": [np.inf, np.nan]}]
)
def test_a_nan_a_shape_or_a_name_that_differs_is_a_disagreement(found):
    expected = {"a": np.array([1.0, np.nan])}
    assert check_device.verdict(expected, expected, 0)[0]
    assert not check_device.verdict({name: np.array(values) for name, values in found.items()}, expected, 1e9)[0]


def test_what_is_registered_later_has_a_job(monkeypatch):
    monkeypatch.setitem(FAMILIES, "new family", jc.Weibull)
    monkeypatch.setitem(METHODS, "new method", jc.MLE)
    assert "new family" in jobs.families() and "new method" in jobs.estimators()


def test_every_public_model_estimator_and_plan_has_a_job(monkeypatch):
    class Reached(BaseException):
        pass

    def note(model, sample, estimator=None):
        reached.update([type(model), type(estimator)])
        raise Reached

    reached = {type(plan) for plan in jobs.plans()}
    monkeypatch.setattr(jc, "fit", note)
    for job in (jobs.families() | jobs.estimators()).values():
        with pytest.raises(Reached):
            job.run(2)
    classes = [thing for name in jc.__all__ if inspect.isclass(thing := getattr(jc, name))]
    concrete = [one for one in classes if issubclass(one, jc.Model | jc.Estimator | jc.Plan)]
    missing = {one for one in concrete if not inspect.isabstract(one) and not any(issubclass(r, one) for r in reached)}
    assert len(concrete) > 40 and not missing


@pytest.mark.slow
def test_the_readmes_jobs_give_the_same_numbers_on_the_accelerators_branch(capsys):
    assert check_device.main(["commands"]) == 0, capsys.readouterr().out
