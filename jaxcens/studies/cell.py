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
from ..fitting.kernel import fit_one
from ..fitting.observations import as_seen_by
from ..fitting.status import Status
from ..inference.quantities import Parameters, Quantile, Quantity, delta_error, linearise, with_slopes
from ..inference.summary import named_parameters, named_slopes
from ..models.model import Model
from ..numerics.compiled.batching import prepare_batch, run, run_batch
from ..numerics.pytree import pytree, replace, static
from ..numerics.random import fold_in, key_data
from ..numerics.types import Array, ArrayLike
from ..simulation.draw import draw, simulate
from ..simulation.population import Population
from .measures import Sums
from .study import Study

_PROBED = 8
"""Replicates that are compared, to tell whether two runs compute the same."""
_CHEAP = 5e7
"""Units fitted by the MLE in about half the time that compiling takes."""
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

    def replicate(self, index: Array) -> tuple[Array, ...]:
        sample = as_seen_by(self.model, draw(fold_in(self.key, index), self.population, self.rows, self.real))

        def measure(estimator: Estimator) -> tuple[Array, Array, Array]:
            fit = fit_one(self.model, estimator, sample)
            values, slopes = zip(*(with_slopes((quantity, self.model), fit.theta) for quantity in self.quantities))
            return fit.status, jnp.concatenate(values), delta_error(jnp.concatenate(slopes), fit.cov)

        parts = [
            lax.map(lambda k, g=g: measure(jax.tree.map(lambda a: a[k], g)), np.arange(size))
            for g, size in zip(self.groups, self.sizes)
        ]
        return tuple(jnp.concatenate(part) for part in zip(*parts))


@functools.cache
def _drawing_padded(rows: int) -> Callable[[Array, Population, Array], Sample]:
    return lambda key, population, real: draw(fold_in(key, np.uint32(0)), population, rows, real)


class _Ready(NamedTuple):
    job: _Job
    order: np.ndarray
    """Where each estimator stands among the job's groups."""
    cost: int


class Cell:
    """One scenario of a study, made ready to run in chunks of about `chunk` replicates."""

    def __init__(self, study: Study, number: int, chunk: int = 0) -> None:
        self.study, self.scenario, self.longest = study, study.scenarios[number], min(chunk, study.replicates)
        self.quantities: list[Quantity] = [Parameters()]
        if study.quantiles:
            self.quantities.append(Quantile(study.quantiles, None if study.x is None else study.x[None]))
        law = study.truth(self.scenario)
        parameters = linearise(self.quantities[0], study.model, study.true_theta(self.scenario))[0]
        # The quantiles are the true law's own, which need not be among the model's.
        quantiles = [linearise(quantity, law.model, law.theta)[0] for quantity in self.quantities[1:]]
        self.truth = self.report(np.concatenate([parameters, *quantiles]))

    def report(self, working: np.ndarray) -> dict[str, np.ndarray]:
        """The reported parameters, for working values along the last axis."""
        study, names = self.study, self.study.coef_names(self.scenario)
        labels = study.model.layout.labels(names)
        values = self.quantities[0].back(working[..., : len(labels)], study.model)
        named = dict(zip(labels, np.moveaxis(values, -1, 0)))
        if study.parameters == "usual":
            named = {
                name: value
                for name, value in named_parameters(study.model, names, values).items()
                if self._entries[name]
            }
        quantiles = self.quantities[-1].back(working[..., len(labels) :], study.model) if study.quantiles else working
        return named | {f"B{100 * p:g}": quantiles[..., k] for k, p in enumerate(study.quantiles)}

    @functools.cached_property
    def _entries(self) -> dict[str, int]:
        """How many entries of theta each usual parameter rests on. The ends of a Wald interval map only for one."""
        names = self.study.coef_names(self.scenario)
        somewhere = np.sqrt(np.arange(2.0, 2 + len(self.study.model.layout.labels(names)))) / 10
        return {
            name: int(np.count_nonzero(slopes))
            for name, slopes in named_slopes(self.study.model, names, somewhere).items()
        }

    def _rows_and_real(self) -> tuple[int, Array | None]:
        """A small study pads its samples to a larger one of its sizes, and so compiles one program for them all."""
        estimators, plan, n = (
            [estimator for _, estimator in self.scenario.estimators],
            self.scenario.population.censoring,
            self.scenario.n,
        )
        if not (plan is None or plan.unit_by_unit) or not all(estimator.takes_padding for estimator in estimators):
            return n, None
        sizes = {scenario.n for scenario in self.study.scenarios}
        # An estimator that works on many values at once also makes many passes over them.
        cheap = {
            size for size in sizes if self.study.replicates * sum(e.cost(size) ** 2 / size for e in estimators) < _CHEAP
        }
        return (max(cheap), np.array(n)) if n in cheap and len(cheap) > 1 else (n, None)

    def prepare(self) -> None:
        """Begin to compile, and return meanwhile."""
        job, _, cost = self._ready
        prepare_batch(_Job.replicate, job, np.arange(_PROBED, dtype=np.uint32), cost, self.longest)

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
        job = _Job(key_data(study.seed), study.model, scenario.population, groups, self.quantities, real, rows, sizes)
        return _Ready(job, order, study.model.work * cost)

    def estimates(self, start: int, stop: int) -> list[np.ndarray]:
        """Statuses, working values and standard errors, each with the axes (estimators, replicates, ...)."""
        job, order, cost = self._ready
        results = run_batch(_Job.replicate, job, np.arange(start, stop, dtype=np.uint32), cost, longest=self.longest)
        return [result.swapaxes(0, 1)[order] for result in results]

    def probe(self) -> list[list[float]]:
        """For each estimator, the sum of its first few estimates. It shows what a description of a study cannot."""
        return np.nan_to_num(self.estimates(0, _PROBED)[1]).sum(1).tolist()

    def sums(self, start: int, stop: int) -> list[Sums]:
        z, truth = (
            NormalDist().inv_cdf((1 + self.study.level) / 2),
            np.array(list(self.truth.values()))[:, None],
        )
        found = []
        for status, working, error in zip(*self.estimates(start, stop)):
            working, error = working[status == Status.OK], error[status == Status.OK]
            with np.errstate(all="ignore"):
                low, value, high = (
                    np.stack(list(self.report(working + k * error if k else working).values())) - truth
                    for k in (-z, 0, z)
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
            joint = [self.study.parameters == "usual" and self._entries.get(name, 1) > 1 for name in self.truth]
            if (no_interval := np.isnan(low + high).all(1) | joint).any():
                sums["no_interval"] = no_interval
            found.append(cast(Sums, {name: array.tolist() for name, array in sums.items()}))
        return found
