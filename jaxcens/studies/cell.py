"""One chunk of a study: simulate, fit and measure on the device, and keep only sums."""

import functools
from collections.abc import Callable, Hashable
from statistics import NormalDist
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..data.risk_sets import scheme_of, typical_draw
from ..data.sample import Sample
from ..fitting.estimator import Estimator, make_ready
from ..fitting.kernel import Estimates, fit_one
from ..fitting.observations import as_seen_by
from ..fitting.result import Fit
from ..fitting.status import Status
from ..inference.quantities.base import Quantity, delta_error, with_slopes
from ..models.model import Model
from ..numerics.compiled import options
from ..numerics.compiled.batching import prepare_batch, run, run_batch
from ..numerics.pytree import pytree, replace, static
from ..numerics.random import fold_in, key_data
from ..numerics.types import Array, ArrayLike
from ..simulation.draw import draw, simulate
from ..simulation.population import Population
from .intervals import counts_of, method_in
from .measures import Sums
from .reported import Reported
from .study import Study

_PROBED = 8
"""Replicates that are compared, to tell whether two runs compute the same."""
_CHEAP = 5e7
"""Units fitted by the MLE in about half the time that compiling takes."""
_FEW_UNITS = 1 << 16
"""Up to so many units in all, the code that is tuned for a CPU takes longer to compile than it saves."""
_SAME = 1e-6
"""Other machines and releases of JAX differ by far less."""


def same_probe(one: ArrayLike, other: ArrayLike) -> bool:
    return np.shape(one) == np.shape(other) and np.allclose(one, other, _SAME, _SAME)


@pytree
class _Job:
    key: Array
    model: Model
    population: Population
    groups: list[Estimator]
    """Estimators of one structure are stacked, so that a grid over their numbers is compiled once."""
    quantities: list[Quantity]
    real: Array | None
    """The number of units, if there are further rows of padding."""
    rows: int = static()
    sizes: tuple[int, ...] = static()
    keeps_fits: bool = static()
    """Whether the samples and their fits come back too, for methods of intervals to work on."""
    is_small: bool = static()
    """Whether the study has so few units that the least code serves it best."""

    def replicate(self, index: Array) -> "_Drawn":
        with options.tracing(brief=self.is_small):
            return self._drawn(index)

    def _drawn(self, index: Array) -> "_Drawn":
        sample = as_seen_by(self.model, draw(fold_in(self.key, index), self.population, self.rows, self.real))

        def measure(estimator: Estimator) -> tuple[tuple[Array, ...], Estimates | None]:
            fit = fit_one(self.model, estimator, sample, with_extras=False)
            values, slopes = zip(*(with_slopes((quantity, self.model), fit.theta) for quantity in self.quantities))
            found = fit.status, jnp.concatenate(values), delta_error(jnp.concatenate(slopes), fit.cov)
            return found, fit if self.keeps_fits else None

        parts, fits = zip(
            *(
                lax.map(lambda k, g=g: measure(jax.tree.map(lambda a: a[k], g)), np.arange(size))
                for g, size in zip(self.groups, self.sizes)
            )
        )
        return _Drawn([jnp.concatenate(part) for part in zip(*parts)], sample if self.keeps_fits else None, fits)


class _Drawn(NamedTuple):
    estimates: list[Array]
    """Statuses, working values and standard errors, each with an axis of estimators."""
    sample: Sample | None
    fits: tuple[Estimates | None, ...]
    """For each group of estimators."""


@functools.cache
def _drawing_padded(rows: int) -> Callable[[Array, Population, Array], Sample]:
    return lambda key, population, real: draw(fold_in(key, np.uint32(0)), population, rows, real)


class _Ready(NamedTuple):
    job: _Job
    order: np.ndarray
    """Where each estimator stands among the job's groups."""
    cost: int
    estimators: list[Estimator]


class Cell:
    """One scenario of a study, made ready to run in chunks of about `chunk` replicates."""

    def __init__(self, study: Study, number: int, chunk: int = 0) -> None:
        self.study, self.scenario, self.longest = study, study.scenarios[number], min(chunk, study.replicates)
        self.reported = Reported(study, self.scenario)
        self.truth = self.reported.truth

    def _rows_and_real(self) -> tuple[int, Array | None]:
        """A small study pads its samples to a larger one of its sizes, and so compiles one program for them all."""
        estimators, plan, n = (
            [estimator for _, estimator in self.scenario.estimators],
            self.scenario.population.censoring,
            self.scenario.n,
        )
        may_pad = not self.study.intervals and all(estimator.takes_padding for estimator in estimators)
        if not (may_pad and (plan is None or plan.unit_by_unit)):
            return n, None
        sizes = {scenario.n for scenario in self.study.scenarios}
        # An estimator that works on many values at once also makes many passes over them.
        cheap = {
            size for size in sizes if self.study.replicates * sum(e.cost(size) ** 2 / size for e in estimators) < _CHEAP
        }
        return (max(cheap), np.array(n)) if n in cheap and len(cheap) > 1 else (n, None)

    def prepare(self) -> None:
        """Begin to compile, and return meanwhile."""
        for job in reversed(self._programs()):  # the costly estimators tend to be listed last
            prepare_batch(_Job.replicate, job, np.arange(_PROBED, dtype=np.uint32), self._ready.cost, self.longest)

    def _programs(self) -> list[_Job]:
        """A small study of one scenario has a program for each group of estimators, so that all cores compile."""
        job = self._ready.job
        if not job.is_small or len(self.study.scenarios) > 1:
            return [job]
        return [replace(job, groups=[group], sizes=(size,)) for group, size in zip(job.groups, job.sizes)]

    @functools.cached_property
    def _ready(self) -> _Ready:
        study, scenario = self.study, self.scenario
        # Whether an estimator suits the plan must not depend on the study's seed, so these draws have their own.
        rows, real = self._rows_and_real()

        def draws(seed: int) -> Sample:
            if real is None:
                return simulate(seed, scenario.population, scenario.n)
            padded = run(_drawing_padded(rows), key_data(seed), scenario.population, real).map(np.asarray)
            return padded.take(np.arange(scenario.n)).with_count(None)

        typical = typical_draw(draws, scenario.population.censoring is not None)
        example = replace(draws(study.seed), removals=scheme_of(typical) or ()).map(lambda a: np.asarray(a)[None])
        example = as_seen_by(study.model, example)
        ready = [make_ready(estimator, study.model, example) for _, estimator in scenario.estimators]
        members: dict[Hashable, list[int]] = {}
        for number, estimator in enumerate(ready):
            leaves, structure = jax.tree.flatten(estimator)
            members.setdefault((structure, *map(np.shape, leaves)), []).append(number)
        groups = [jax.tree.map(lambda *a: np.stack(a), *(ready[k] for k in group)) for group in members.values()]
        order = np.argsort(np.concatenate(list(members.values())))
        cost = max(estimator.cost(max(example.rows, rows) if real else example.rows) for estimator in ready)
        sizes = tuple(map(len, members.values()))
        quantities, keeps_fits = self.reported.quantities, bool(study.intervals)
        settings = real, rows, sizes, keeps_fits, study.replicates * rows <= _FEW_UNITS
        job = _Job(key_data(study.seed), study.model, scenario.population, groups, quantities, *settings)
        return _Ready(job, order, study.model.work * cost, ready)

    def _drawn(self, start: int, stop: int) -> _Drawn:
        (_, order, cost, _), index = self._ready, np.arange(start, stop, dtype=np.uint32)
        parts = [run_batch(_Job.replicate, job, index, cost, longest=self.longest) for job in self._programs()]
        estimates = [
            np.concatenate([own.swapaxes(0, 1) for own in kind])[order]
            for kind in zip(*(part.estimates for part in parts))
        ]
        return _Drawn(estimates, parts[0].sample, tuple(fits for part in parts for fits in part.fits))

    def estimates(self, start: int, stop: int) -> list[np.ndarray]:
        """Statuses, working values and standard errors, each with the axes (estimators, replicates, ...)."""
        return [np.asarray(part) for part in self._drawn(start, stop).estimates]

    def _fits(self, drawn: _Drawn) -> list[Fit]:
        """The batch of fits of each estimator, if the study has kept them."""
        job, order, _, ready = self._ready
        if drawn.sample is None:
            return []
        each = [
            jax.tree.map(lambda a, k=k: a[:, k], own) for own, size in zip(drawn.fits, job.sizes) for k in range(size)
        ]
        return [
            replace(Fit.of(job.model, prepared, drawn.sample, each[place]), sample=drawn.sample, estimator=estimator)
            for place, prepared, (_, estimator) in zip(order, ready, self.scenario.estimators)
        ]

    def refusal(self, method: str) -> ValueError | None:
        """Why a method of intervals suits none of the estimators here; None if it may suit one."""
        refusals = []
        for fits in self._fits(self._drawn(0, _PROBED)):
            try:
                if fits.ok.any():
                    method_in(self.study, self.scenario.population.censoring, fits, method, 0)
                return None
            except ValueError as error:
                refusals.append(error)
        return refusals[0]

    def probe(self) -> list[list[float]]:
        """For each estimator, the sum of its first few estimates. It shows what a description of a study cannot."""
        return np.nan_to_num(self.estimates(0, _PROBED)[1]).sum(1).tolist()

    def sums(self, start: int, stop: int) -> list[Sums]:
        z, truth = (
            NormalDist().inv_cdf((1 + self.study.level) / 2),
            np.array(list(self.truth.values()))[:, None],
        )
        found, reported, drawn = [], self.reported, self._drawn(start, stop)
        for status, working, error in zip(*map(np.asarray, drawn.estimates)):
            working, error = working[status == Status.OK], error[status == Status.OK]
            with np.errstate(all="ignore"):
                low, value, high = (
                    reported.stacked(reported.back(working + k * error if k else working)) - truth for k in (-z, 0, z)
                )
                mean = value.sum(1) / max(len(working), 1)
                centred = value - mean[:, None]
                square = centred * centred
                sums = {
                    "statuses": np.bincount(status, minlength=len(Status)),
                    "covered": np.sum(np.sign(low) * np.sign(high) <= 0, 1),
                    "mean": mean,
                    "central": np.stack([(square * factor).sum(1) for factor in (1, centred, square)]),
                }
            if (no_interval := np.isnan(low + high).all(1) | reported.lacks_interval).any():
                sums["no_interval"] = no_interval
            found.append(cast(Sums, {name: array.tolist() for name, array in sums.items()}))
        plan = self.scenario.population.censoring
        for own, fits in zip(found, self._fits(drawn)):
            own["intervals"] = {name: counts_of(reported, plan, fits, name, start) for name in self.study.intervals}
        return found
