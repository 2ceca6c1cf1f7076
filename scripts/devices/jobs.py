"""Small jobs that between them reach every family, estimator and plan.

The families and estimators come from the package's registries, so a new one is covered once it is registered. The data
are drawn with NumPy, so they are the same on every device, and each job is about one batch, as a rule its first.
"""

import contextlib
import io
import json
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxcens as jc
from jaxcens.cli import main
from jaxcens.estimators.registry import METHODS, method_options
from jaxcens.models.structures.named import FAMILIES

UNITS, FAILURES = 40, 32
"""In each sample."""
TOLERANCE = 1e-8
"""Between two devices. They round differently, and a flat likelihood magnifies that."""
MOST_SCRATCH = 128
"""The scratch memory that a program may need, as a multiple of its data, which count as 8 bytes for each unit."""
_MORE_SCRATCH = {"mixture": 4096, "multinomial-divergence": 256}
_MORE_SCRATCH |= {"rstar limits": 1024, "divergence by quadrature": 1024}
"""A mixture is fitted from 28 starts at once. r* and the general divergence have many nodes for each unit."""
PUMPS = Path(__file__).parents[2] / "examples" / "pumps.csv"
_REQUIRED_OPTIONS = {"beta": 0.1, "b": 1.5, "censor_time": 2.0}
"""A value for each option that some estimator cannot do without."""
_LEAST_ERROR = 1e-6
"""Added to each standard error, since one that should be 0 may come out as a rounding error."""
_INSPECTIONS = np.array([0.4, 0.7, 1.0, 1.4, 2.0])

Results = dict[str, np.ndarray]
"""Named arrays whose numbers are of order one, so that one tolerance suits them all."""


class Job(NamedTuple):
    run: Callable[[int], Results]
    """Takes the number of samples."""
    tolerance: float = TOLERANCE
    batches_before: int = 0
    """How many batches it runs before the one that it is about."""


def most_scratch(name: str) -> int:
    return _MORE_SCRATCH.get(name, MOST_SCRATCH)


def of_fits(fits: jc.Fit) -> Results:
    """The covariance is split into standard errors and correlations, which have no units."""
    if not np.any(fits.ok):
        raise ValueError(f"no fit succeeded, so there is nothing to compare: {fits.message}")
    cov, se = np.asarray(fits.cov), np.asarray(fits.se) + _LEAST_ERROR
    spread = {"log standard errors": np.log(se), "correlations": cov / (se[..., None] * se[..., None, :])}
    arrays = {"statuses": fits.status, "estimates": fits.theta, **spread, "log-likelihoods": fits.loglik}
    return {name: np.asarray(array) for name, array in arrays.items()}


def lifetimes(samples: int, shape: float = 2.5) -> np.ndarray:
    """Gamma with mean 1, which is on the edge of no family. The first sample has no spread, so most fits fail on it."""
    time = np.random.default_rng(0).gamma(shape, 1 / shape, (samples, UNITS))
    time[0] = 1.0
    return time


def stopped(time: np.ndarray, **fields: np.ndarray) -> jc.Sample:
    """Type-I censoring at time 2."""
    return jc.Sample(np.minimum(time, 2.0), time < 2, **fields)


def plain(samples: int) -> jc.Sample:
    return stopped(lifetimes(samples))


def type_2(samples: int) -> jc.Sample:
    return jc.Sample.progressive(np.sort(lifetimes(samples))[:, :FAILURES], [0] * (FAILURES - 1) + [UNITS - FAILURES])


def inspected(samples: int) -> jc.Sample:
    ends, cell = np.concatenate([[0], _INSPECTIONS, [np.inf]]), np.searchsorted(_INSPECTIONS, lifetimes(samples))
    return jc.Sample.interval(ends[cell], ends[cell + 1])


def one_shot(samples: int) -> jc.Sample:
    seen = np.resize(_INSPECTIONS, UNITS)
    failed = lifetimes(samples) < seen
    return jc.Sample.interval(np.where(failed, 0, seen), np.where(failed, seen, np.inf))


def with_covariates(columns: int, samples: int) -> jc.Sample:
    x = np.random.default_rng(1).uniform(0.5, 1.5, (UNITS, columns))
    return stopped(lifetimes(samples) / x[:, 0], x=x)


def with_causes(samples: int) -> jc.Sample:
    time = lifetimes(samples)
    return stopped(time, cause=(time < 2) * np.random.default_rng(1).integers(1, 3, time.shape))


def truncated(samples: int) -> jc.Sample:
    time = lifetimes(samples)
    return stopped(time, entry=np.minimum(time, 2) * np.random.default_rng(1).uniform(0, 0.5, time.shape))


def _with_survivors(samples: int) -> jc.Sample:
    return stopped(lifetimes(samples, 6) * np.where(np.arange(UNITS) % 3, 0.5, 100))


def _two_lots(samples: int) -> jc.Sample:
    return stopped(lifetimes(samples, 6) * np.where(np.arange(UNITS) % 3, 1, 0.1))


def _in_two_groups(samples: int) -> jc.Sample:
    return stopped(lifetimes(samples), x_sigma=np.arange(UNITS) % 2, offset=np.linspace(0, 0.2, UNITS))


def fitting(model: jc.Model, data: Callable[[int], jc.Sample] = plain, estimator: jc.Estimator | None = None) -> Job:
    return Job(lambda samples: of_fits(jc.fit(model, data(samples), estimator)))


def _lomax(time: jax.Array, scale: jax.Array, power: jax.Array) -> jax.Array:
    return -2 * jnp.log1p((time / scale) ** power)


def families() -> dict[str, Job]:
    weibull, three = jc.Weibull(), partial(with_covariates, 3)
    return {
        **{name: fitting(make()) for name, make in FAMILIES.items()},
        "a user's Family": fitting(jc.Family(_lomax, {"scale": 1.0, "power": 1.5}, ["scale", "power"])),
        "3 covariates": fitting(weibull, three),
        "8 covariates": fitting(weibull, partial(with_covariates, 8)),
        "a nonlinear link": fitting(jc.Weibull(jc.CustomLink(_power_link, [0.0, -1.0])), partial(with_covariates, 1)),
        "intervals": fitting(weibull, inspected),
        "left truncation": fitting(weibull, truncated),
        "competing risks": fitting(jc.CompetingRisks([weibull, jc.LogNormal()]), with_causes),
        "limited failure": fitting(jc.LimitedFailure(weibull), _with_survivors),
        "mixture": fitting(jc.FiniteMixture([weibull] * 2), _two_lots),
        "step stress": fitting(jc.StepStress(jc.Exponential(), [([0, 0.8], [1, 2])])),
        "covariates of sigma": fitting(jc.VaryingSigma(weibull, ["x_sigma"]), _in_two_groups),
        "fixed and given": fitting(jc.GEV().fix(sigma=0.5, location=0.7).given(xi="x"), partial(with_covariates, 1)),
    }


def _power_link(coef: jax.Array, x: jax.Array) -> jax.Array:
    return coef[0] + jnp.log(x[..., 0] ** coef[1])


def estimator_named(method: str) -> jc.Estimator:
    """A registered estimator, with a value for each option that it needs."""
    required = [name for name, needed in method_options(method).items() if needed]
    return METHODS[method](**{name: _REQUIRED_OPTIONS[name] for name in required})


def _by_method(method: str, samples: int) -> Results:
    """With the first model and kind of sample that the estimator accepts."""
    estimator, refusals = estimator_named(method), []
    for data in (plain, type_2, one_shot):
        for model in (jc.Weibull(), jc.Exponential()):
            try:
                fits = jc.fit(model, data(samples), estimator)
            except ValueError as refusal:
                refusals.append(refusal)
            else:
                return of_fits(fits)
    raise ExceptionGroup(f"{method} accepts none of the samples", refusals)


def _minus_loglik(law: jc.Law, sample: jc.Sample) -> jax.Array:
    return -sample.count @ jnp.where(sample.event, law.logpdf(sample.time), law.logsf(sample.time))


def estimators() -> dict[str, Job]:
    weibull, three = jc.Weibull(), partial(with_covariates, 3)
    single = fitting(weibull, partial(with_covariates, 8), jc.MLE(dtype="float32"))
    return {
        **{method: Job(partial(_by_method, method)) for method in METHODS},
        "reweighted, 3 covariates": fitting(weibull, three, jc.ReweightedMLE()),
        "divergence by quadrature": fitting(weibull, inspected, jc.PowerDivergence()),
        "mle in float32, 8 covariates": single._replace(tolerance=1e-3),  # the accuracy that the manual states
        "a user's psi": fitting(jc.Exponential(), plain, jc.MEstimator(jnp.tanh)),
        "a user's Objective": fitting(weibull, plain, jc.Objective(lambda law, unit: -law.loglik(unit))),
        "a user's Equation": fitting(weibull, plain, jc.Equation(lambda law, unit: law.score(unit), start=jc.MLE())),
        "a user's SampleObjective": fitting(weibull, plain, jc.SampleObjective(_minus_loglik, start=jc.MLE())),
    }


def _truth() -> jc.Law:
    return jc.Weibull().at([0.0], 0.5)


def plans() -> list[jc.Plan]:
    removals = [2, 2, 2, 2] + [0] * (FAILURES - 4)
    return [
        *(jc.TypeI(1.2), jc.TypeII(FAILURES), jc.Hybrid(1.2, FAILURES), jc.RandomCensoring(_truth())),
        *(jc.Progressive(removals), jc.ProgressiveHybrid(removals, 1.2), jc.AdaptiveProgressive(removals, 0.2)),
        *(jc.ProgressiveTypeI([0.5, 1.2], [5]), jc.BinomialRemovals(FAILURES, 0.2)),
        *(jc.Inspections(_INSPECTIONS), jc.OneShot([0.5, 1.2], [UNITS // 2] * 2)),
    ]


def _simulating(population: jc.Population, samples: int) -> Results:
    return {name: np.asarray(field) for name, field in jc.simulate(0, population, UNITS, samples).fields().items()}


def simulations() -> dict[str, Job]:
    outliers = jc.Outliers(jc.Weibull().at([-3.0], 0.5), 2)
    populations = {type(plan).__name__: jc.Population(_truth(), censoring=plan) for plan in plans()}
    populations["outliers"] = jc.Population(_truth(), censoring=plans()[4], contamination=outliers)
    populations["gamma, by root finding"] = jc.Population(jc.Gamma().at([0.0], shape=2.5))
    return {name: Job(partial(_simulating, population)) for name, population in populations.items()}


def _bootstrap(resample: str, replicates: int) -> Results:
    fans = jc.dataset("generator-fans")
    return of_fits(jc.bootstrap(jc.Weibull(), fans, replicates=replicates, resample=resample).fits)


def of_table(table: jc.Table) -> Results:
    return {name: np.asarray(table[name]) for name in table.columns}


def _study(replicates: int) -> Results:
    population = jc.Population(_truth(), censoring=jc.TypeI(1.2))
    methods = [jc.MLE(), jc.JamesType()]
    return of_table(jc.run_study(jc.Study(jc.Weibull(), population, UNITS, methods, replicates=replicates)))


def _limits(method: str, samples: int) -> Results:
    """The fit is one batch, and the quantity's slopes are another, which a bootstrap takes only after its refits."""
    found = jc.fit(jc.Weibull(), plain(samples)).interval(jc.Quantile(0.1), method, replicates=199)
    return {"log limits": np.log(found.bounds)}


def resampling() -> dict[str, Job]:
    bootstraps = {f"{how} bootstrap": Job(partial(_bootstrap, how)) for how in ("parametric", "cases")}
    limits = {f"{method} limits": Job(partial(_limits, method), 1e-6, 2) for method in ("profile", "rstar")}
    return {
        **bootstraps,
        "study": Job(_study),
        **limits,
        "bootstrap limits": Job(partial(_limits, "bootstrap"), 1e-6, 1),
    }


def _readme(_: int) -> Results:
    model = jc.Weibull()
    fit = jc.fit(model, jc.read(PUMPS).sample, jc.ReweightedMLE())
    test = jc.Population(fit.law, censoring=jc.TypeII(20))
    fits = jc.fit(model, jc.simulate(0, test, n=30, replicates=10_000))
    return {"log B10": np.log(np.asarray(fit.law.quantile(0.1))), **of_fits(fits)}


def _command(words: list[str], _: int) -> Results:
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.redirect_stderr(io.StringIO()) as said:
        status = main([*words, "--json"])
    if status:
        raise ValueError(f"jaxcens {' '.join(words)} ended with status {status}: {said.getvalue()}")
    report = json.loads(printed.getvalue())
    del report["device"]
    return dict(_leaves(report, "JSON"))


def _comparing(file: Path, samples: int) -> Results:
    """Naming the device keeps the work on a card. One small sample would otherwise be left to the CPU."""
    with jax.default_device(jax.default_backend()):
        return _command(["compare", str(file)], samples)


def _leaves(value: Any, path: str) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(item, f"{path}/{key}")
    else:
        yield path, np.asarray(np.nan if value is None else value)


def commands(files: tuple[Path, ...] = ()) -> dict[str, Job]:
    first = ["fit", "insulating-fluid", "--family", "weibull", "--bootstrap", "10000"]
    return {
        "the README's program": Job(_readme),
        "the README's bootstrap": Job(partial(_command, first)),
        "the README's verdict": Job(partial(_command, ["fit", str(PUMPS), "--require", "B10 > 2000"])),
        "a comparison": Job(partial(_comparing, PUMPS)),
        "the better group": Job(partial(_command, ["fit", str(PUMPS), "--by", "Supplier"])),
        "a warranty": Job(partial(_command, ["warranty", str(PUMPS.with_name("returns.csv")), "--cover", "12"])),
        **{f"compare {file}": Job(partial(_comparing, file)) for file in files},
    }


BATCHES: dict[str, Callable[[], dict[str, Job]]] = {
    "families": families,
    "estimators": estimators,
    "simulation": simulations,
    "resampling": resampling,
}
"""The parts whose jobs are each one batch."""
