"""A compiled program is found again without tracing, and a stale, foreign or damaged one never runs."""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import ROOT, close, compilations

import jaxcens as jc
from jaxcens import cache, config
from jaxcens.cache import Cache
from jaxcens.fitting.kernel import fit_one
from jaxcens.numerics.compiled import naming, programs
from jaxcens.numerics.special import log1mexp

posix = pytest.mark.skipif(not hasattr(os, "geteuid"), reason="owners and modes are those of POSIX")


@pytest.fixture
def folder(tmp_path):
    return Cache.open(tmp_path / "cache", 10**7)


def test_an_entry_is_read_back_and_a_damaged_one_is_removed(folder):
    for damage in (lambda content: content[:-1], lambda content: b"", lambda content: content[:-1] + b"?"):
        folder.put("key", b"program")
        assert (folder.get("key"), folder.get("other")) == (b"program", None)
        (file,) = folder.folder.iterdir()
        file.write_bytes(damage(file.read_bytes()))
        assert folder.get("key") is None and not file.exists()


def test_an_entry_under_the_name_of_another_is_not_read(folder):
    folder.put("one", b"1")
    folder._file("one").rename(folder._file("two"))
    assert folder.get("two") is None


def test_the_entries_used_longest_ago_go_first_and_other_files_stay(tmp_path, monkeypatch):
    folder = Cache.open(tmp_path, 3500)
    (folder.folder / "notes.txt").write_bytes(bytes(10_000))
    for age, key in enumerate("abc"):
        folder.put(key, bytes(1000))
        os.utime(folder._file(key), (age, age))
    folder.get("a")
    folder.put("d", bytes(1000))
    folder.put("too large", bytes(4000))
    assert [key for key in [*"abcd", "too large"] if folder.get(key)] == [*"acd"]
    monkeypatch.setattr(cache, "_current", None)
    jc.configure(cache=tmp_path, cache_size=0)
    assert folder.get("a") is None and (folder.folder / "notes.txt").exists()


def test_the_folder_is_read_only_now_and_then_and_jax_is_left_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_current", None)
    settings, prunings, prune = dict(jax.config.values), [], Cache.prune
    monkeypatch.setattr(Cache, "prune", lambda self: prunings.append(prune(self)))
    jc.configure(cache=tmp_path)
    for number in range(50):
        cache.current().put(str(number), b"program")
    jax.jit(lambda x: x + 12345)(1.0)
    assert len(prunings) == 1 and len(list(cache.current().folder.iterdir())) == 50
    assert dict(jax.config.values) == settings


def test_a_users_program_is_found_by_its_trace(folder, monkeypatch):
    def compiled_anew(function, expected):
        monkeypatch.setattr(programs, "_programs", type(programs._programs)())
        with compilations() as compiled:
            close(programs.call(programs.Recipe(function), np.ones(300), np.full(300, 2.0)), expected)
        return bool(compiled)

    monkeypatch.setattr(cache, "_current", folder)
    table, other = np.arange(300.0), np.where(np.arange(300) == 150, 0, np.arange(300.0))
    assert compiled_anew(lambda a, b: a * table, table) and not compiled_anew(lambda a, b: a * table, table)
    assert compiled_anew(lambda a, b: b * table, 2 * table) and compiled_anew(lambda a, b: a * other, other)


def test_a_loop_takes_the_results_of_a_stored_program(folder, monkeypatch):
    monkeypatch.setattr(cache, "_current", folder)
    for _ in range(2):
        monkeypatch.setattr(programs, "_programs", type(programs._programs)())
        doubled = programs.call(programs.Recipe(lambda a: 2 * a), np.ones((8, 8)))
        close(jax.lax.fori_loop(0, 3, lambda k, a: jax.numpy.where(k > 5, 0, a) - 1, doubled), -1)


@posix
def test_it_is_private(tmp_path, monkeypatch):
    (tmp_path / "programs").mkdir()
    (tmp_path / "programs").chmod(0o777)
    folder = Cache.open(tmp_path, 10**6)
    folder.put("key", b"program")
    assert [path.stat().st_mode & 0o777 for path in (folder.folder, folder._file("key"))] == [0o700, 0o600]
    folder._file("key").chmod(0o666)
    assert folder.get("key") is None
    folder.put("key", b"program")
    stranger = os.geteuid() + 1
    monkeypatch.setattr(os, "geteuid", lambda: stranger)
    assert folder.get("key") is None and Cache.open(tmp_path, 10**6) is None


def test_a_folder_that_cannot_be_used_is_no_error(tmp_path, folder):
    (tmp_path / "file").touch()
    assert Cache.open(tmp_path / "file", 10**6) is None
    shutil.rmtree(folder.folder)
    folder.put("key", b"program")
    assert folder.get("key") is None


def test_a_reader_sees_whole_entries_while_others_write_and_prune(tmp_path):
    def work(number):
        folder = Cache.open(tmp_path, 250_000)
        seen = []
        for round in range(40):
            folder.put(str(round % 4), bytes([number]) * 100_000)
            seen.append(folder.get(str((round + number) % 4)))
        return seen

    with ThreadPoolExecutor(4) as pool:
        seen = [value for values in pool.map(work, range(4)) for value in values if value is not None]
    assert seen and all(value == value[:1] * 100_000 for value in seen)


def name(model=None, estimator=None):
    return naming.name_of(fit_one, jax.tree.structure((model or jc.Weibull(), estimator or jc.MLE())))


def test_a_name_changes_with_whatever_could_change_the_program(monkeypatch):
    names = [name(), name(jc.LogNormal()), name(jc.Weibull(jc.Arrhenius("celsius"))), name(None, jc.MLE("sandwich"))]
    assert names[0] == name()
    with jax.default_matmul_precision("highest"):
        names.append(name())
    one_device = jax.local_devices()[:1]
    for owner, attribute, value in [
        (naming, "SOURCE", "edited"),
        (naming, "processor", lambda: "another"),
        (jax, "__version__", "9.9"),
        (naming.jaxlib, "__version__", "9.9"),
        (jax, "local_devices", lambda: one_device),
    ]:
        with monkeypatch.context() as patch:
            patch.setattr(owner, attribute, value)
            names.append(name())
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true")
    names.append(name())
    assert None not in names and len(set(names)) == len(names)


def test_a_program_with_code_of_the_users_has_no_name(monkeypatch):
    class Own(jc.MLE):
        pass

    assert name(None, Own()) is None
    assert name(jc.Weibull(jc.CustomLink(lambda coef, x: coef[0], [1.0]))) is None
    assert name(None, jc.Objective(lambda law, unit: -law.loglik(unit))) is None
    monkeypatch.setattr(jc.SmallestExtreme, "logsf", lambda self, z: -z)
    assert name() is None


def test_a_program_is_loaded_without_tracing_and_compiled_again_if_it_does_not_load(folder, monkeypatch):
    def traced_anew():
        monkeypatch.setattr(programs, "_programs", type(programs._programs)())
        traced.clear()
        close(programs.call(programs.Recipe(log1mexp), np.log([0.25, 0.75])), np.log([0.75, 0.25]), 1e-15)
        return bool(traced)

    traced, expm1 = [], jnp.expm1
    monkeypatch.setattr(cache, "_current", folder)
    monkeypatch.setattr(jnp, "expm1", lambda x: traced.append(x) or expm1(x))
    assert traced_anew() and not traced_anew()
    with monkeypatch.context() as patch:
        patch.setattr(Cache, "get", lambda self, key: b"no program")
        assert traced_anew()
    assert not traced_anew()


SCRIPT = """
import json, sys, jax, jaxcens as jc
devices, factor = int(sys.argv[1]), float(sys.argv[2])
jc.configure(devices=devices)
traces = []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: traces.append("jaxpr_trace" in name))
sample = jc.Sample([[1.0, 2.0, 6.0]] * 3)
mean = float(jc.fit(jc.Exponential(), sample).params["scale"][2])
traced = any(traces)
if factor:
    model = jc.Family(lambda time, scale: -factor * time / scale, {"scale": 1.0}, ["scale"])
    mean = float(jc.fit(model, sample[0]).params["scale"])
print(json.dumps([round(mean, 6), traced]))
"""


@pytest.mark.slow
def test_later_processes(tmp_path):
    def process(devices=2, factor=0):
        """The estimate of a mean of 3, and whether the built-in fit was traced."""
        command = [sys.executable, "-B", "-c", SCRIPT, str(devices), str(factor)]
        environment = os.environ | {"JAXCENS_CACHE": str(tmp_path / "cache")}
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, check=True)
        assert not done.stderr
        return json.loads(done.stdout)

    shutil.copytree(ROOT / "jaxcens", tmp_path / "jaxcens", ignore=shutil.ignore_patterns("__pycache__"))
    with ThreadPoolExecutor(2) as pool:
        assert [mean for mean, _ in pool.map(process, [2, 2])] == [3, 3]
    assert [process(), process(devices=3)] == [[3, False], [3, True]]
    assert [process(factor=2), process(factor=5)] == [[6, False], [15, False]]
    for file in (tmp_path / "cache" / "programs").iterdir():
        file.write_bytes(file.read_bytes()[:-9])
    assert [process(), process()] == [[3, True], [3, False]]
    kernel = tmp_path / "jaxcens" / "fitting" / "kernel.py"
    kernel.write_text(kernel.read_text().replace("coef=law.coef", "coef=2 * law.coef"))
    assert process() == [9, True]


FACTOR = 1.0


def scaled(time):
    return FACTOR * time


def test_a_changed_constant_of_the_users_is_noticed_and_an_unchanged_one_compiles_nothing(monkeypatch):
    class Loss:
        weight = 1.0

        def __call__(self, time):
            return self.weight * table["array"][0] * enclosed * scaled(time)

    def apply(function, time):
        return function(time)

    def value():
        return programs.call(programs.Recipe(apply), jax.tree_util.Partial(loss), 1.0)

    loss, table, enclosed = Loss(), {"array": np.ones(2)}, 1.0
    assert value() == 1
    with compilations() as compiled:
        assert value() == 1
    assert not compiled
    monkeypatch.setitem(globals(), "FACTOR", 2.0)
    assert value() == 2
    table["array"][0] = 3
    assert value() == 6
    enclosed = 5.0
    assert value() == 30
    Loss.weight = 7.0
    assert value() == 210
    loss.weight = 1.0
    assert value() == 30


@pytest.mark.slow
def test_fits_follow_a_changed_global(monkeypatch):
    def loss(law, unit):
        return (jnp.log(scaled(unit.time)) - law.coef[0]) ** 2

    def whole(law, sample):
        return jnp.sum(sample.count * loss(law, sample))

    model = jc.Family(lambda time, scale: -scaled(time) / scale, {"scale": 1.0}, ["scale"])
    sample = jc.Sample([1.0, 4.0])
    for factor in (1.0, 3.0):
        monkeypatch.setitem(globals(), "FACTOR", factor)
        close(jc.fit(model, sample).coef, 2.5 * factor)
        for estimator in (jc.Objective(loss, start=jc.MLE()), jc.SampleObjective(whole, start=jc.MLE())):
            close(jc.fit(jc.Exponential(), sample, estimator).params["scale"], 2 * factor)


def test_a_tilde_in_the_caches_path_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("JAXCENS_CACHE", "~/kept")
    monkeypatch.setattr(cache, "_current", None)
    monkeypatch.setattr(config, "use", (used := []).append)
    jc.configure()
    assert used[0].folder == tmp_path / "kept" / "programs"


@pytest.mark.parametrize(
    ("groups", "files", "quotas"),
    [
        ("0::/a/b", {"a/cpu.max": "150000 100000", "a/b/cpu.max": "max 100000"}, {1.5}),
        ("0::/elsewhere", {"cpu.max": "50000 100000"}, {0.5}),
        ("3:cpu,cpuacct:/a", {"cpu,cpuacct/a/cpu.cfs_quota_us": "300", "cpu,cpuacct/a/cpu.cfs_period_us": "100"}, {3}),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, set()),
    ],
)
def test_a_control_groups_quota_limits_the_cores(groups, files, quotas, tmp_path, monkeypatch):
    for name, text in {"proc/self/cgroup": groups, **{f"sys/fs/cgroup/{k}": v for k, v in files.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert set(config._cpu_quotas(tmp_path)) == quotas
    monkeypatch.setattr(config, "_cpu_quotas", lambda: [0.5])
    assert config.cores() == 1
