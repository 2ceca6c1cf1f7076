"""What must be measured in a process of its own: start-up, compilation and peak memory."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import jaxcens as jc

from .harness import EARLIER, Checkouts, Contender, SelfTimed, duration, ours, race, run_r

_SETUP = """
import json, time, numpy as np, jax, jaxcens as jc
jc.configure(cache=False)
from benchmarks import likelihood, processes
def timed(work):
    start = time.perf_counter()
    values = np.asarray(jax.block_until_ready(work())).ravel()[:20].tolist()
    print(json.dumps([values, time.perf_counter() - start, processes.peak_memory()]))
"""


def peak_memory() -> float:
    """This process's peak in bytes, or NaN. Unlike getrusage, it does not inherit the peak of the parent process."""
    status = Path("/proc/self/status")
    return 1024 * float(status.read_text().split("VmHWM:")[1].split()[0]) if status.exists() else np.nan


def output_of(*arguments: str, **environment: str) -> str:
    options = {
        "cwd": Path(__file__).parents[1],
        "env": os.environ | environment,
        "capture_output": True,
        "text": True,
    }
    return subprocess.run([sys.executable, *arguments], check=True, **options).stdout


def _measured(code: str) -> tuple[list[float], float, float]:
    """The first values, the seconds, and the process's peak in bytes, for the last `timed` call."""
    return tuple(json.loads(output_of("-c", _SETUP + code).splitlines()[-1]))


_FOUR_CALLS = """
import json, time, jax, numpy as np
begun = time.perf_counter()
import jaxcens as jc
jc.configure()
life = 10 * np.random.default_rng(0).weibull(2, 100)
model, sample = jc.Weibull(), jc.Sample(np.minimum(life, 11), life < 11)
fit = jc.fit(model, sample)
jc.bootstrap(model, sample)
profile = jc.interval(model, sample, method="profile")
assert jc.fit(model, sample, jc.ReweightedMLE()).ok
print(json.dumps([[*fit.theta.tolist(), *profile.lower.tolist()], time.perf_counter() - begun]))
"""


def start() -> None:
    def contender(name: str, cache: Path, empty: bool) -> Contender:
        environment = Checkouts.environment(name == EARLIER) | {"JAXCENS_CACHE": str(cache / name)}

        def run() -> SelfTimed:
            if empty:
                shutil.rmtree(cache / name, ignore_errors=True)
            return SelfTimed(*json.loads(output_of("-c", _FOUR_CALLS, **environment)))

        return ours(name, run, 1)

    for empty in (True, False):
        with tempfile.TemporaryDirectory() as folder:
            race(
                "A fit, a bootstrap, a profile interval and a ReweightedMLE in a new process, after importing JAX, "
                f"with {'an empty' if empty else 'a warm'} cache",
                contender("jaxcens", Path(folder), empty),
                partial(contender, EARLIER, Path(folder), empty),
                rounds=3,
            )


def command() -> None:
    sample = jc.dataset("insulating-fluid")
    fitted = jc.fit(jc.Weibull(), sample).params
    setup = "set.seed(1); control <- survreg.control(); law <- survreg.distributions$extreme; x <- matrix(1, 16)"
    work = f"""at_risk <- rev(cumsum(rev(removals + 1))); weight <- c(rep(1, 8), removals); used <- weight > 0
        b <- replicate(10000, {{
            y <- log({fitted["scale"]}) + log(cumsum(rexp(8) / at_risk)) / {fitted["shape"]}
            y <- cbind(c(y, y), rep(1:0, each = 8))[used, ]
            survreg.fit(x[used, , drop = FALSE], y, weight[used], 0 * y[, 1], NULL, control, law, 0, 1, 0)$coefficients
        }}); apply(b, 1, quantile, c(0.025, 0.975))"""

    def in_r() -> None:
        run_r("survival", setup, work, removals=np.array(sample.removals))

    with tempfile.TemporaryDirectory() as folder:

        def own(name: str) -> Contender:
            words = ["-m", "jaxcens", "fit", "insulating-fluid", "--family", "weibull", "--bootstrap", "10000"]
            environment = Checkouts.environment(name == EARLIER) | {"JAXCENS_CACHE": str(Path(folder, name))}
            return ours(name, lambda: len(output_of(*words, **environment)), 1, tolerance=None)

        race(
            "The README's first command, a bootstrap of 10,000: whole process, and a warm cache after the first call",
            own("jaxcens"),
            partial(own, EARLIER),
            lambda: Contender("R, over survreg.fit", in_r, 1, tolerance=None),
        )


def memory() -> None:
    truth = "model = jc.Weibull(); truth = likelihood.population(model)\n"
    study = (
        truth + "run = lambda r: jc.run_study(jc.Study(model, truth, 100, [jc.MLE()], replicates=r))['mse']; run(10)\n"
    )
    jobs = {
        "Fit 1,000,000 samples of 100, held in memory": truth
        + "s = jc.simulate(0, truth, 100, 10**6); timed(lambda: jc.fit(model, s).coef)",
        "Fit one sample of 1,000,000 rows and 10 covariates": "s = likelihood.large_sample(10**6)\n"
        "timed(lambda: jc.fit(jc.Weibull(), s).coef)",
        "A study of 1,000,000 replicates of 100, once compiled": study + "timed(lambda: run(10**6))",
        "A study of 10,000,000 replicates of 100, once compiled": study + "timed(lambda: run(10**7))",
    }
    print("\n#### Peak memory of the whole process\n\n| Job | Peak | Time |\n|---|---|---|")
    for name, code in jobs.items():
        _, seconds, peak = _measured(code)
        print(f"| {name} | {peak / 1e9:.2f} GB | {duration(seconds)} |", flush=True)


WORKLOADS = start, command, memory
