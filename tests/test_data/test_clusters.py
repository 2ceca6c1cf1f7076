import json

import numpy as np
import pytest
from support import close, reference, slow_but

import jaxcens as jc
from jaxcens.cli import main

CASE, WEIBULL = reference("inference")["clusters"], jc.Weibull()
TIME, EVENT, X, CLUSTER = (np.array(CASE[name]) for name in ("time", "event", "x", "cluster"))
CLUSTERED = jc.Sample(TIME, EVENT, x=X, cluster=CLUSTER)


def test_standard_errors_are_survregs_whatever_the_labels_and_the_order(tmp_path, capsys):
    fit, order = jc.fit(WEIBULL, CLUSTERED), np.random.default_rng(0).permutation(len(TIME))
    close([fit.theta, fit.se], [CASE["theta"], CASE["se"]], 1e-7)
    assert [note.kind for note in fit.notes] == ["clusters", "few_clusters"]
    for labels in (np.char.add("site ", CLUSTER.astype(str)), 2**60 + CLUSTER):
        close(jc.fit(WEIBULL, jc.Sample(TIME[order], EVENT[order], x=X[order], cluster=labels[order])).se, CASE["se"])
    lines = [f"{t},{e},{x},site {c}\n" for t, e, x, c in zip(TIME, EVENT, X[:, 0], CLUSTER)]
    (file := tmp_path / "sites.csv").write_text("".join(["hours,failed,wet,site\n", *lines]))
    assert main(["fit", str(file), "--x", "wet", "--cluster", "site", "--json"]) == 0
    close(np.sqrt(np.diag(json.loads(capsys.readouterr().out)["cov"])), CASE["se"])


@pytest.mark.parametrize("estimator", slow_but([jc.JamesType(), jc.PowerDivergence(), jc.TrimmedLikelihood()]))
def test_copies_of_a_unit_within_its_cluster_add_no_precision(estimator):
    model, time = jc.Exponential(), TIME[EVENT == 1][:30]
    alone = jc.fit(model, jc.Sample(time, count=np.full(30, 3.0)), estimator)
    copied = jc.fit(model, jc.Sample(np.tile(time, 3), cluster=np.tile(np.arange(30), 3)), estimator)
    close(copied.cov, 3 * alone.cov, 1e-7)


def test_a_bootstrap_draws_whole_clusters_and_counts_each_copy_as_one():
    y, model = np.log(TIME[:20]), jc.Normal(sigma=1)
    drawn = jc.bootstrap(model, jc.Sample(np.tile(y, 4), cluster=np.tile(np.arange(20), 4)), resample="cases")
    close(np.var(drawn.fits.coef), y.var() / 20, 0.1)
    close(np.mean(drawn.fits.cov), y.var() / 20 * 19 / 20, 0.03)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.interval("x", "profile"), 'does not cover clusters.*resample="cases"'),
        (lambda fit: fit.test("x", 0, "rstar"), "does not cover clusters"),
        (lambda fit: fit.interval("x", "bootstrap"), 'resample="cases"'),
        (lambda fit: fit.aic, "has clusters"),
        (lambda fit: jc.likelihood_ratio_test(fit, fit), "does not cover clusters"),
        (lambda _: jc.fit(WEIBULL, jc.Sample(TIME, cluster=CLUSTER), jc.MaximumSpacing()), "does not cover clusters"),
        (lambda _: jc.fit(WEIBULL, jc.Sample(TIME, cluster=0 * CLUSTER)), "one cluster"),
        (lambda _: jc.Sample([1, 2], cluster=["a", None]), "must not be missing"),
        (lambda _: jc.compare_groups(WEIBULL, [CLUSTERED, CLUSTERED]), "not independent"),
    ],
)
def test_what_takes_units_for_independent_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(jc.fit(WEIBULL, CLUSTERED))
