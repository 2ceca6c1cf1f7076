"""A fit knows what it was fitted to, and answers for itself."""

import json
from unittest import mock

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import ROOT, close

import jaxcens as jc
from jaxcens.cli import main
from jaxcens.fitting import fit as fitting

FANS = jc.dataset("generator-fans")
PUMPS = str(ROOT / "examples" / "pumps-checked.csv")


def test_limits_start_from_the_fit_on_either_side():
    fit, failures, total = jc.fit(jc.Exponential(), FANS), FANS.n_failed, FANS.count @ FANS.time

    def signed_root(mean):
        ratio = total / failures / mean
        return np.sign(1 - ratio) * np.sqrt(2 * failures * (ratio - 1 - np.log(ratio)))

    def limit(p):
        return optimize.brentq(lambda mean: signed_root(mean) - stats.norm.ppf(p), 1e3, 1e6)

    both, lower, upper = (fit.interval("scale", "profile", side=side) for side in ("two", "lower", "upper"))
    assert (both.method, lower.side, lower.level) == ("profile likelihood", "lower", 0.95)
    close(both.bounds, [[limit(0.025), limit(0.975)]])
    close([lower.bounds, upper.bounds], [[[limit(0.05), np.inf]], [[0, limit(0.95)]]])
    close(fit.summary("profile").where(parameter="rate")["upper"], 1 / limit(0.025))
    close(fit.influence()[:, 0], (FANS.time * failures / total - FANS.event) / failures, 1e-10)
    close([fit.aic, fit.bic], 2 * failures * (np.log(total / failures) + 1) + np.array([2, np.log(FANS.n)]))
    with pytest.raises(ValueError, match="Choose from scale, rate"):
        fit.interval("shape")


def test_a_robust_fit_has_wald_limits_and_no_criterion():
    fit = jc.fit(jc.Weibull(), FANS, jc.JamesType())
    assert fit.interval().method == "Wald"
    with pytest.raises(ValueError, match=r"AIC needs.*JamesType"):
        _ = fit.aic


def test_a_fit_without_its_sample_says_what_to_call(tmp_path):
    fit = jc.fit(jc.Exponential(), FANS)
    jc.save(fit, tmp_path / "fit.json")
    for bare in (jax.jit(lambda fit: fit)(fit), jc.load(tmp_path / "fit.json")):
        assert isinstance(bare, jc.Fit) and bare.sample is None
        close(bare.interval().bounds, fit.interval(method="wald").bounds)
        for call, words in ((bare.influence, "empirical_influence"), (bare.plot, "jc.plots")):
            with pytest.raises(ValueError, match=words):
                call()
    assert jax.tree.structure(fit) == jax.tree.structure(jc.fit(jc.Exponential(), FANS.take(slice(9))))


def test_one_of_a_batch_keeps_its_sample():
    fits = jc.fit(jc.Exponential(), jc.Sample([[1, 3], [2, 6]]))
    close(fits[1].influence(), [[-0.25], [0.25]])
    close(fits[1].sample.time, [2, 6])


def test_a_reading_gives_its_formula_to_the_law_and_its_lines_to_errors():
    frame = pd.DataFrame(
        {"hours": [5, 8, 9, 14, 20, 31], "failed": 1, "v": [1.0, 3, 2, 5, 4, 7], "lot": list("ababab")}
    )
    reading = jc.from_frame(frame, formula="log(v) + lot")
    fit = jc.fit(jc.LogNormal(), reading)
    design = np.column_stack([np.ones(6), np.log(frame.v), frame.lot == "b"]).astype(float)
    medians = np.exp(design @ np.linalg.lstsq(design, np.log(frame.hours))[0])
    close(reading.covariates(frame.head(3)), design[:3, 1:])
    close(fit.law.quantile(0.5, frame), medians)
    close(fit.interval(jc.Quantile(0.5, {"v": 3, "lot": "b"}), "wald").estimate, medians[1])
    with pytest.raises(ValueError, match=r"row \d: time cannot be a failure"):
        jc.fit(jc.LogNormal(), jc.from_frame(frame.assign(hours=[5, 0, 9, 14, 20, 31])))


def printed(capsys, *words):
    assert main(["fit", *words, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_the_command_gives_a_factor_to_the_shape(capsys):
    groups = jc.read(PUMPS, by="Supplier").sample
    apart = jc.fit(jc.Weibull(), groups)
    for flags in (["--given", "shape=Supplier"], ["--x-sigma", "Supplier"]):
        name = jc.read(PUMPS, by="Supplier").groups[1]
        found = printed(capsys, PUMPS, "--formula", "Supplier", *flags, "--at", name)
        close(found["loglik"], apart.loglik.sum(), 1e-10)
        close(found["estimates"][-1]["estimate"], apart[1].law.quantile(0.1), 1e-6)


def test_the_command_fixes_a_parameter_and_names_mistakes(capsys):
    found = printed(capsys, "generator-fans", "--fix", "shape=2")
    close(found["params"]["scale"], np.sqrt(FANS.count @ FANS.time**2 / FANS.n_failed))
    for flags, words in {
        "--fix beta=2": "Choose from scale, shape",
        "--fix shape": "NAME=VALUE",
        "--fix shape=two": "must be a number",
        "--given shape=Supplier --fix shape=2": "cannot also be given",
        "--given scale=Supplier --formula Supplier": "given twice",
        "--family normal --with-threshold": "positive times",
    }.items():
        assert main(["fit", PUMPS, *flags.split()]) == 2
        assert words in capsys.readouterr().err


@pytest.mark.slow
def test_python_and_the_command_write_one_report_and_fit_each_sample_once(tmp_path, capsys):
    fit = jc.fit(jc.Weibull(), jc.read(PUMPS, by="Supplier"))
    fit.report(tmp_path / "python.html", life=5)
    with pytest.raises(FileExistsError):
        fit.report(tmp_path / "python.html")
    with mock.patch.object(fitting, "fit_prepared", wraps=fitting.fit_prepared) as spy:
        assert main(["fit", PUMPS, "--by", "Supplier", "--life", "5", "--report", str(tmp_path / "command.html")]) == 0
    by_mle = [call.args[1] for call in spy.call_args_list if isinstance(call.args[2], jc.MLE)]
    # The groups apart, pooled, and with an intercept each. The test of fit also tries the times as rounded ones,
    # and the search for records that would overturn the order fits batches of fewer units.
    assert sum(sample.end is None and np.sum(sample.n) == 80 for sample in by_mle) == 3
    ours, theirs = ((tmp_path / name).read_text("utf-8") for name in ("python.html", "command.html"))
    lives = [line for line in theirs.splitlines() if "the B5 life" in line]
    assert len(lives) == 2 and all(line in ours for line in lives)
    assert ours.count("<table") == theirs.count("<table") > 0
    assert jc.fit(jc.Weibull(), jc.read(PUMPS, formula="Supplier", given={"shape": "Supplier"})).plot().lines
    assert len(fit.plot().lines) > len(fit[0].plot().lines)
    assert fit[0].forecast(500, replicates=99).at_risk == fit.sample[0].n_censored
