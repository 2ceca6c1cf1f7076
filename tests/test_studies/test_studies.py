import csv
import errno
import hashlib
import io
import os
import shutil
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from scipy import stats
from support import ROOT, close, compilations

import jaxcens as jc
from jaxcens.studies import cell, cluster

MODEL = jc.Exponential()
MEASURES = [f"{m}{s}" for m in ("bias", "variance", "mse", "coverage", "failure_rate") for s in ("", "_se")]
FORMATS = ROOT / "tests" / "formats"
LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
LOCAL["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
FILE = """
replicates = 200_000
seed = 3
sizes = 10
model = {family = "exponential"}
population = {coef = [0.0]}
censoring = {plan = "type-1", time = 0.3}
estimator = {method = "mle"}
"""


def small(**options):
    plans = options.pop("censoring", {0.3: jc.TypeI(0.3)})
    return jc.Study(MODEL, jc.Population(MODEL.at([0.0])), [10], [jc.MLE()], plans, **{"replicates": 3000} | options)


def same(table, other):
    close([table[name] for name in MEASURES], [other[name] for name in MEASURES], 1e-10)


@pytest.fixture(scope="module")
def long_study(tmp_path_factory):
    file = tmp_path_factory.mktemp("study") / "study.toml"
    file.write_text(FILE)
    return file, jc.run_study(jc.load_study(file))


def wait_for_chunks(folder, number):
    deadline = time.monotonic() + 120
    while len(list(folder.glob("chunks/*.json"))) < number:
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_the_measures_equal_those_of_the_closed_form_estimates():
    study = small(parameters="usual", quantiles=[0.5])
    samples = jc.simulate(0, study.scenarios[0].population, 10, 3000)
    failures = np.asarray(samples.event).sum(1)
    mean, failures = (
        np.asarray(samples.time).sum(1)[failures > 0] / failures[failures > 0],
        failures[failures > 0],
    )
    covered = np.abs(np.log(mean)) < stats.norm.ppf(0.975) / np.sqrt(failures)
    table = jc.run_study(study, chunk=700)
    assert table["parameter"].tolist() == ["scale", "rate", "B50"]
    expected = [mean.mean() - 1, stats.sem(mean), mean.var(ddof=1), stats.sem((mean - mean.mean()) ** 2)]
    expected += [
        np.mean((mean - 1) ** 2),
        stats.sem((mean - 1) ** 2),
        covered.mean(),
        stats.sem(covered, ddof=0),
    ]
    close([table[name][0] for name in MEASURES[:9]], [*expected, 1 - len(mean) / 3000], 1e-10)
    close(table["bias"][2], np.log(2) * expected[0], 1e-10)
    same(table, jc.run_study(study, chunk=3000))


def test_a_grid_over_numbers_does_not_compile_again():
    def run(times, shares, bounds):
        law, stray = MODEL.at([0.0]), MODEL.at([2.0])
        populations = {share: jc.Population(law, contamination=jc.Mixture(stray, share)) for share in shares}
        estimators = {b: jc.JamesType(b) for b in bounds}
        return jc.run_study(
            jc.Study(MODEL, populations, 30, estimators, {t: jc.TypeI(t) for t in times}, replicates=500)
        )

    run([1.0], [0.1], [1.0, 2.0])
    with compilations() as seen:
        table = run([5.0, 50.0], [0.0, 0.2], [0.5, 3.0])
    assert not seen
    biases = table.where(population=0.2, censoring=50.0)["bias"]
    assert 0 < biases[0] < biases[1]


@pytest.mark.slow
def test_a_killed_run_on_one_device_resumes_on_two_with_the_same_table(long_study, tmp_path):
    file, expected = long_study
    code = f"""
import hashlib, numpy, jaxcens as jc
jc.configure(devices=1)
study = jc.load_study({str(file)!r})
draws = jc.simulate(3, study.scenarios[0].population, 10, 10_000).time
print(hashlib.sha256(numpy.asarray(draws)).hexdigest(), flush=True)
jc.run_study(study, {str(tmp_path)!r}, chunk=500)
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True, cwd=ROOT) as process:
        wait_for_chunks(tmp_path, 5)
        process.kill()
        draws = process.stdout.read().strip()
    study = jc.load_study(file)
    own = jc.simulate(3, study.scenarios[0].population, 10, 10_000).time  # enough to be compiled as the child's was
    assert draws == hashlib.sha256(np.asarray(own)).hexdigest()
    assert "not finished" in repr(jc.read_study(tmp_path))
    same(jc.run_study(study, tmp_path), expected)


@pytest.mark.slow
def test_a_study_of_intervals_gives_the_same_table_on_dask():
    from distributed import Client, LocalCluster

    study = jc.load_study(ROOT / "tests" / "formats" / "study-v1-intervals.toml")
    with LocalCluster(n_workers=1, threads_per_worker=1, **LOCAL) as cluster, Client(cluster) as client:
        close(jc.run_study(study, chunk=100, client=client)["length"], jc.run_study(study)["length"], 1e-9)


@pytest.mark.slow
def test_two_dask_workers_of_which_one_is_killed_give_the_same_table(long_study, tmp_path):
    from distributed import Client, LocalCluster

    file, expected = long_study
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOCAL) as cluster, Client(cluster) as client:
        victim, seen = next(iter(client.run(os.getpid).values())), []

        def kill():
            wait_for_chunks(tmp_path, 5)
            os.kill(victim, signal.SIGKILL)
            seen.append(len(list(tmp_path.glob("chunks/*.json"))))

        killer = threading.Thread(target=kill)
        killer.start()
        table = jc.run_study(jc.load_study(file), tmp_path, chunk=2000, client=client)
        killer.join()
    assert seen[0] < 100
    same(table, expected)


def test_damaged_chunks_are_recomputed_and_nothing_else_is_touched(tmp_path):
    table = jc.run_study(small(), tmp_path, chunk=1000)
    cut, changed, sound = sorted(tmp_path.glob("chunks/*"))
    cut.write_text(cut.read_text()[:40])
    changed.write_text(changed.read_text().replace('"covered": [', '"covered": [1'))
    (tmp_path / "results.csv").write_text("my edits")
    written = sound.stat().st_mtime_ns
    again = jc.run_study(small(), tmp_path)
    same(again, table)
    assert sound.stat().st_mtime_ns == written and (tmp_path / "results.csv").read_text() == "my edits"
    assert (tmp_path / "results-2.csv").read_text() == table.to_csv() and "results-2.csv" in again.notes[0]


def test_a_folder_with_another_study_or_other_files_is_refused(tmp_path):
    jc.run_study(small(), tmp_path / "a")
    before = {file: file.read_bytes() for file in tmp_path.rglob("*.*")}
    for other in (small(seed=1), small(replicates=10), small(censoring={0.3: jc.TypeI(0.30001)})):
        with pytest.raises(ValueError, match="holds a different study"):
            jc.run_study(other, tmp_path / "a")
    assert before == {file: file.read_bytes() for file in tmp_path.rglob("*.*")}
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(ValueError, match="not a study"):
        jc.run_study(small(), tmp_path)


def test_a_changed_function_makes_a_different_study(tmp_path):
    def study(power):
        class Own(jc.SmallestExtreme):
            def from_hazard(self, hazard):
                return power * super().from_hazard(hazard)

        model = jc.LocationScale(Own(), sigma=1)
        return jc.Study(model, jc.Population(model.at([0.0])), 5, [jc.BLUE()], replicates=10)

    jc.run_study(study(1), tmp_path)
    with pytest.raises(ValueError, match="came out otherwise"):
        jc.run_study(study(2), tmp_path)


def test_a_full_disk_keeps_the_finished_chunks(tmp_path, monkeypatch):
    writes = iter(range(3))

    def fsync(_):
        if next(writes, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match="No space left on device. The finished chunks are kept"):
            jc.run_study(small(), tmp_path, chunk=1000)
    assert len(list(tmp_path.glob("chunks/*"))) == 2 == len(list(tmp_path.glob("chunks/*.json")))
    same(jc.run_study(small(), tmp_path), jc.run_study(small()))


def test_version_1_files_and_folders_open_and_resume(tmp_path):
    folder = shutil.copytree(FORMATS / "results-v1", tmp_path / "out")
    stored = jc.read_study(folder)
    assert stored.to_csv() == (folder / "results.csv").read_text() and len(stored) == 36
    next(folder.glob("chunks/*")).unlink()
    same(jc.run_study(jc.load_study(FORMATS / "study-v1.toml"), folder), stored)


def test_names_stay_text_in_a_spreadsheet():
    assert jc.Table([{"=name": "=1+1", "value": -1.5}]).to_csv() == "'=name,value\n'=1+1,-1.5\n"
    text = jc.Table([{"name": "a\r=2+2", "other": "b\n=3"}]).to_csv()
    assert list(csv.reader(io.StringIO(text, newline=""))) == [["name", "other"], ["a\r=2+2", "b\n=3"]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("replicates", "replicate", "'replicate': did you mean 'replicates'"),
        ('"exponential"', '"exponentail"', "did you mean 'exponential'"),
        ('"mle"', '"jamse"', "did you mean 'james'"),
        ('"mle"', '"james", bound = 1', "'bound': did you mean 'b'"),
        ('"mle"', '"optimal"', "needs b"),
        ("time =", "tme =", "'tme': did you mean 'time'"),
        ("coef = [0.0]", "coef = \"__import__('os')\"", "coef must be an array of real numbers"),
        ("sizes = 10", "", "'sizes' is missing"),
        ("sizes = 10", "sizes = ", "Invalid value"),
        ("seed = 3", "version = 2", "upgrade jaxcens"),
        ("sizes = 10", "sizes = [1e9]", "past the limit of 10,000,000"),
        ("coef = [0.0]", 'coef = [0.0], sigma = 1, family = "lognormal"', "give the target"),
    ],
)
def test_a_bad_study_file_names_its_fault(tmp_path, old, new, message):
    (tmp_path / "bad.toml").write_text(FILE.replace(old, new))
    with pytest.raises(ValueError, match=message):
        jc.load_study(tmp_path / "bad.toml")


def test_estimators_that_print_alike_each_keep_their_place():
    twins = [jc.MEstimator(lambda r: r), jc.MEstimator(lambda r: 2 * r), jc.Tukey(), jc.Tukey(start=jc.MLE())]
    (scenario,) = jc.Study(MODEL, jc.Population(MODEL.at([0.0])), 10, [*twins, lambda plan: jc.MLE()]).scenarios
    assert [e for _, e in scenario.estimators[:4]] == twins
    assert len({labels["estimator"] for labels, _ in scenario.estimators}) == 5


def test_a_true_quantile_is_the_populations_own_where_the_model_fixes_another_sigma():
    study = jc.Study(MODEL, jc.Population(jc.Weibull().at([0.0], 0.5)), 10, [jc.MLE()], replicates=10, quantiles=[0.1])
    close(jc.run_study(study)["true"], [0, stats.weibull_min(2).ppf(0.1)], 1e-12)


def test_whether_an_estimator_suits_a_plan_does_not_depend_on_the_seed():
    population = jc.Population(MODEL.at([0.0]), censoring=jc.TypeI(3.5))  # three samples in four are complete
    for seed in range(6):
        with pytest.raises(ValueError, match="BLUE needs a complete"):
            jc.run_study(jc.Study(MODEL, population, 10, [jc.BLUE()], replicates=10, seed=seed))


def test_a_large_seed_keeps_every_digit(tmp_path):
    rounded = jc.run_study(small(seed=2**53), tmp_path)
    assert jc.run_study(small(seed=2**53 + 1))["bias"] != rounded["bias"]
    assert jc.run_study(small(seed=2**64))["bias"] != jc.run_study(small(seed=0))["bias"]
    with pytest.raises(ValueError, match=f"give the seed {2**53}"):
        jc.run_study(small(seed=2**53 + 1), tmp_path)


@pytest.mark.slow
def test_a_study_whose_estimator_was_corrected_opens_but_is_not_mixed_with_new_numbers(tmp_path):
    released = ROOT / "tests" / "released"
    folder, study = (
        shutil.copytree(released / "reweighted", tmp_path / "out"),
        jc.load_study(released / "reweighted.toml"),
    )
    finished = jc.run_study(study, folder)
    assert (
        finished.to_csv() == (folder / "results.csv").read_text() and "ReweightedMLE was corrected" in finished.notes[0]
    )
    (folder / "chunks" / "0-100-200.json").unlink()
    with pytest.raises(ValueError, match="estimator ReweightedMLE was corrected.*new folder"):
        jc.run_study(study, folder)
    assert jc.read_study(folder)["replicates"].tolist() == [100] * 4


def test_of_two_studies_that_start_together_one_gets_the_folder(tmp_path, monkeypatch):
    probe = cell.Cell.probe

    def overtaken(self):
        monkeypatch.setattr(cell.Cell, "probe", probe)
        jc.run_study(small(seed=1), tmp_path)
        return probe(self)

    monkeypatch.setattr(cell.Cell, "probe", overtaken)
    with pytest.raises(ValueError, match="holds a different study"):
        jc.run_study(small(), tmp_path)
    same(jc.read_study(tmp_path), jc.run_study(small(seed=1)))


def test_too_many_chunks_and_too_large_ones_are_refused():
    for chunk in (1, 4 * 10**9):
        with pytest.raises(ValueError, match="past the limit"):
            jc.run_study(small(replicates=4 * 10**9), chunk=chunk)


@pytest.mark.slow
def test_a_cluster_that_cannot_be_trusted_or_has_no_worker_is_an_error(tmp_path):
    from distributed import Client, LocalCluster

    def another_release():
        from jaxcens.studies import cluster

        cluster.code_identity = lambda: "0.0.1"

    def other_numbers(identity):
        from jaxcens.studies import cell, cluster

        cluster.code_identity, cell.Cell.probe = lambda: identity, lambda _: [[0.0]]

    def dying():
        from jaxcens.studies import cluster

        cluster.compute = lambda *_: os._exit(1)

    options = LOCAL | {"scheduler_kwargs": LOCAL["scheduler_kwargs"] | {"allowed_failures": 0}}
    with LocalCluster(n_workers=0, threads_per_worker=1, **options) as local, Client(local) as client:
        with pytest.warns(jc.CautionWarning, match="no workers"), pytest.raises(ConnectionError, match="no workers"):
            jc.run_study(small(), tmp_path, client=client, wait=0)
        local.scale(1)
        client.wait_for_workers(1)
        for spoil, error, message in [
            ([another_release], ValueError, "a worker has jaxcens 0.0.1"),
            ([other_numbers, cluster.code_identity()], ValueError, "first replicates differ"),
            ([dying], ConnectionError, "killed every worker(.|\n)*again to resume"),
        ]:
            client.run(*spoil)
            with pytest.raises(error, match=message):
                jc.run_study(small(), tmp_path, client=client)
    assert not list(tmp_path.glob("chunks/*"))


def test_sizes_share_one_program_and_each_has_the_numbers_that_it_has_alone():
    def table(sizes):
        population = jc.Population(MODEL.at([0.0]), censoring=jc.TypeI(2.0))
        return jc.run_study(jc.Study(MODEL, population, sizes, [jc.MLE()], replicates=500, parameters="usual"))

    table([31, 32])
    with compilations() as compiled:
        together = table([7, 12, 19, 32])
    assert not compiled
    for measure in ("bias", "mse", "coverage"):
        close(together.where(n=12)[measure], table([12])[measure], 1e-10)
