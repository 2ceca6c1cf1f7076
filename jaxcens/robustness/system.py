"""All the equations of an estimator at a population, and their root.

They are the estimator's own, those of its nuisance parameters, and those of the times of withdrawals that depend on
the data. With J their Jacobian, a unit's influence is the first rows of -J^-1 (its terms).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..data.sample import Sample
from ..fitting.fit import checked_model
from ..fitting.functional import Functional, Setting, units_of
from ..fitting.observations import Units, as_seen_by
from ..fitting.problems.choice import make_problem
from ..fitting.problems.general import Problem
from ..models.model import Model
from ..numerics.compiled.batching import run
from ..numerics.limits import HUGE
from ..numerics.pytree import is_traced, pytree, replace
from ..numerics.roots import value_and_jacobian
from ..numerics.types import Array
from ..simulation.population import Population
from ..simulation.quadrature import PopulationQuadrature, Rows

MOST_ROUNDS, MOST_HALVINGS = 100, 30
CONVERGED, NEAR_ENOUGH = 1e-11, 1e-8
"""Tolerances on the relative length of a Newton step. The second, looser one serves if no step makes progress."""
_MIN_FAILED_SHARE = 1e-9
"""If no root is found and the share of units that fail is below this, the error names that as the cause."""
_MOST_REFINEMENTS = 3
"""The most rounds of refining breakpoints that are found numerically. Each round about squares their error."""


class Place(NamedTuple):
    """The model's parameters at a system's working parameters, and which of the latter are not held at a bound."""

    theta: Array
    """The model's own parameters."""
    slope: Array
    """The Jacobian of the model's parameters with respect to the working ones."""
    free: Array


class OnGrid(NamedTuple):
    rows: Rows
    terms: Array
    edges: Array
    breakpoints: Array
    middle: Array
    spread: Array


@pytree
class System:
    """An estimator's equations at a population, at given working parameters `theta` and nuisance parameters."""

    functional: Functional
    problem: Problem
    quadrature: PopulationQuadrature
    theta: Array
    nuisance: Array

    def breakpoints(self) -> Array:
        cells = len(self.quadrature.share)
        if self.quadrature.limit.inspects:
            return jnp.zeros((cells, 0))
        units = Units.right_censored(
            self.problem.model, jnp.zeros(cells), jnp.ones(cells, bool), jnp.ones(cells), self.quadrature.x
        )
        return self.functional.breakpoints(self.theta, self.nuisance, self.problem.with_units(units), self.quadrature)

    def terms(self, rows: Rows, quadrature: PopulationQuadrature) -> Array:
        """Each row's terms in the equations, of shape (cells, rows, equations), for this or another population."""
        problem, stage = self.problem.with_units(units_of(quadrature, rows)), rows.stage.ravel()
        own = self.functional.terms(self.theta, self.nuisance, problem, stage, self.quadrature)
        level = jnp.repeat(quadrature.level, rows.y.shape[1])
        terms = jnp.hstack([own, quadrature.limit.terms(problem.units.ended, stage, level)])
        return terms.reshape(*rows.y.shape, -1)

    def outcomes(self) -> tuple[Rows, Array]:
        rows = self.quadrature.rows(self.breakpoints())
        return rows, self.terms(rows, self.quadrature)

    def mean(self) -> Array:
        rows, terms = self.outcomes()
        return jnp.einsum("c,cr,cre->e", self.quadrature.share, rows.chance, terms)

    def jacobian(self) -> Array:
        def mean(theta: Array, nuisance: Array, withdrawals: Array) -> Array:
            quadrature = replace(self.quadrature, limit=self.quadrature.limit.with_parameters(withdrawals))
            return replace(self, theta=theta, nuisance=nuisance, quadrature=quadrature).mean()

        whole = jnp.hstack(jax.jacfwd(mean, (0, 1, 2))(self.theta, self.nuisance, self.quadrature.limit.parameters))
        own = len(self.theta) + len(self.nuisance)
        return whole if self.functional.follows_withdrawals else whole.at[:own, own:].set(0)

    def towards(self, quadrature: PopulationQuadrature, lifetime: Array | None) -> Array:
        """The mean terms in each cell of another population, which is censored as this one is."""
        rows = quadrature.rows(replace(self, quadrature=quadrature).breakpoints(), lifetime)
        chance = rows.chance[..., None]
        return jnp.sum(jnp.where(chance != 0, chance * self.terms(rows, quadrature), 0), 1)

    def place(self) -> Place:
        free, to_model = self.problem.free(self.theta), self.problem.to_model_parameters
        return Place(
            *value_and_jacobian(to_model, self.theta), jnp.ones(len(self.theta), bool) if free is None else free
        )

    def evaluate_on_grid(self) -> OnGrid:
        return OnGrid(
            *self.outcomes(), self.quadrature.grid(), self.breakpoints(), *self.quadrature.middle_and_spread()
        )


def setting_of(model: Model, population: Population, n: int | None) -> Setting:
    if not isinstance(population, Population):
        raise TypeError(f"population must be a jc.Population, got {type(population).__name__}")
    model = checked_model(model, sample := as_seen_by(model, population.design()))
    if model.threshold_kind == "jump":
        raise ValueError(f"asymptotics does not cover {model.name}, whose estimates are not normal: use a Study")
    if model.causes not in (0, causes := population.laws[0].model.causes):
        raise ValueError(f"{model.name} has {model.causes} causes of failure, but the population has {causes}")
    quadrature = PopulationQuadrature.of(model, jax.tree.map(_unless_traced, population), n)
    if quadrature.limit.inspects:
        sample = _inspected(sample)
    problem = run(_on_a_grid, quadrature)
    count = _unless_traced(problem.units.count).reshape(len(quadrature.share), -1)
    clean = count * (np.arange(len(count)) < population.levels)[:, None]
    return Setting(quadrature, problem, clean.ravel(), sample, n)


def _unless_traced(value: Array) -> Array:
    return value if is_traced(value) else np.asarray(value)


def _inspected(design: Sample) -> Sample:
    """A copy of the design in which every unit was found failed at an inspection, and so is left censored."""
    ones = np.ones(design.rows)
    return replace(design, time=-np.inf * ones, event=ones < 0, end=ones)


def _on_a_grid(quadrature: PopulationQuadrature) -> Problem:
    units = units_of(quadrature, quadrature.rows(jnp.zeros((len(quadrature.share), 0))))
    # Without robust scaling a threshold stays below the first failure, which in a population is the threshold itself.
    return make_problem(quadrature.model, units, quadrature.model.threshold_kind is not None)


def solve(functional: Functional, setting: Setting) -> tuple[System, np.ndarray]:
    """The system at its root, and the inverse of its Jacobian."""
    start = System(functional, setting.problem, setting.quadrature, functional.start(setting), np.zeros(0))
    system, inverse = _newton(start, setting)
    for _ in range(_MOST_REFINEMENTS):
        if (better := system.functional.refined(np.asarray(system.theta), setting)) is None:
            break
        system, inverse = _newton(replace(system, functional=better), setting)
    return system, inverse


def _newton(system: System, setting: Setting) -> tuple[System, np.ndarray]:
    """Damped Newton steps in theta, with the nuisance parameters solved afresh at each point."""
    size = len(system.theta)

    def settled(theta: Array) -> tuple[System, np.ndarray]:
        def mean(nuisance: Array) -> np.ndarray:
            return np.asarray(run(System.mean, replace(system, theta=theta, nuisance=nuisance)))

        nuisance = system.functional.solve_nuisance(
            np.asarray(theta), setting, lambda guess: mean(guess)[: size + len(guess)]
        )
        return replace(system, theta=theta, nuisance=nuisance), mean(nuisance)

    system, value = settled(system.theta)
    for _ in range(MOST_ROUNDS):
        jacobian = np.asarray(run(System.jacobian, system))
        free = np.append(run(System.place, system).free, np.ones(len(value) - size, bool))
        inverse = np.zeros_like(jacobian)
        try:
            inverse[np.ix_(free, free)] = np.linalg.inv(jacobian[np.ix_(free, free)])
        except np.linalg.LinAlgError:
            break
        step = -(inverse @ value)[:size]
        length = np.linalg.norm(step)
        if not np.isfinite(length):
            break
        if length < CONVERGED * (1 + np.linalg.norm(system.theta)):
            return system, inverse
        for fraction in 0.5 ** np.arange(MOST_HALVINGS):
            trial, new = settled(system.theta + fraction * step)
            if np.isfinite(new).all() and np.abs(new).max() < HUGE and np.linalg.norm((inverse @ new)[:size]) < length:
                system, value = trial, new
                break
        else:
            if length < NEAR_ENOUGH * (1 + np.linalg.norm(system.theta)):
                return system, inverse
            break
    units = setting.problem.units
    if (share := np.asarray(units.count) @ np.asarray(units.ended)) < _MIN_FAILED_SHARE:
        raise ValueError(f"almost nothing fails under this plan (a share of {share:.2g}): let the test run for longer")
    raise ValueError("the estimator has no isolated finite limit at this population that Newton's method can reach")
