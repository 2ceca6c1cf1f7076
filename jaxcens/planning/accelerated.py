"""Plan an accelerated life test, and check the plan by simulating it."""

import warnings
from dataclasses import dataclass, field

import numpy as np

from ..config import require_float64
from ..errors import FitWarning
from ..fitting.estimator import Estimator
from ..fitting.mle import MLE
from ..inference.bootstrap import MOST_REPLICATES, refit
from ..inference.quantities.base import linearise
from ..inference.quantities.lifetimes import Quantile
from ..inference.resampling import Planned
from ..models.families import require_location_scale
from ..models.model import Law, Model
from ..notes import Note
from ..numerics.checks import as_floats, number, probability, reject_rows, whole
from ..numerics.compiled.batching import run
from ..numerics.types import ArrayLike, Key
from ..simulation.draw import MOST_SIMULATED
from ..simulation.plans.stopping import TypeI
from ..simulation.population import Contamination, Population
from ..table import Table
from .stress_search import MIDDLE_SHARE, StressSearch

_ENOUGH_FAILURES = 5
"""The fewest failures that each stress level should have, by Meeker and Escobar's rule of thumb."""
_NOTE_THRESHOLD = 0.1
"""The chance of too few failures, or the relative gap between theory and simulation, above which a note is given."""
_ON_BOUND = 1e-6
"""A level is set to the mildest allowed stress if it lies within this share of the range of stress from it."""


@dataclass(frozen=True, repr=False)
class AcceleratedPlan:
    """An accelerated test, as `plan_test` gives it. Errors are on the scale of g(T): for most families, log life.

    Attributes:
        x: the stress levels, from the mildest to the harshest.
        shares: the share of the units at each level, before rounding.
        units: the whole number of units at each level.
        fail_probability: the chance that a unit at each level fails by the end of the test.
        life: the quantile at the use stress, under the law that was assumed.
        se: its large-sample standard error, for those shares of the n units.
        bias: its large-sample bias, which contamination brings.
        simulated_se: the standard deviation of its estimate in simulated tests with those units; NaN without any.
        simulated_bias: the mean error in those tests.
        too_few: the chance that some level has fewer than 5 failures.
        replicates: the number of simulated tests.
        failed: how many of them gave no estimate.
        population: the test with its whole units, for `simulate`, `asymptotics` or a `Study`.
        notes: the weak spots of the plan.

    >>> jc.plan_test(jc.Exponential().at([0.0, -1.0]), 1, 2, np.inf, 0.1, 50).units.tolist()  # no need to accelerate
    [49, 1]
    """

    x: np.ndarray
    shares: np.ndarray
    units: np.ndarray
    fail_probability: np.ndarray
    life: float
    se: float
    bias: float
    simulated_se: float
    simulated_bias: float
    too_few: float
    replicates: int
    failed: int
    population: Population
    notes: tuple[Note, ...]
    _search: StressSearch = field(repr=False)
    _goal: str = field(repr=False)

    @property
    def rmse(self) -> float:
        """The root of the large-sample mean squared error, which is what the plan makes least."""
        return float(np.hypot(self.se, self.bias))

    def precision(self, points: int = 40) -> Table:
        """A table over a grid of lowest stresses `low`, with the best `share` for each, and its `se` and `rmse`."""
        if not self._search.free_levels:
            raise ValueError("the link has one coefficient, so the plan has no low stress")
        places = np.linspace(0, 0.97, whole(points, "points", 2))
        trials = [self._search.descend(self._search.start_at(place), hold_lowest=True)[0] for place in places]
        columns = ("low", "share", "se", "rmse")
        rows = [(t.x[0], t.shares[0], t.se, np.hypot(t.se, t.bias)) for t in trials if np.isfinite(t.log_error)]
        return Table([dict(zip(columns, map(float, row))) for row in rows])

    def table(self) -> Table:
        """A row for each level, under a title that says what the plan achieves."""
        columns = ("stress", "share", "units", "chance of failing", "expected failures")
        values = self.x, self.shares, self.units, self.fail_probability, self.units * self.fail_probability
        rows = [
            {name: v if isinstance(v, int) else float(f"{v:.4g}") for name, v in zip(columns, row)}
            for row in zip(*(column.tolist() for column in values))
        ]
        log_time = self._search.law.model.log_time
        lines = [
            f"{self._goal}, which is expected to be {self.life:.5g}.",
            f"The standard error{' of its logarithm' * log_time} is {self.se:.4g}"
            + f" ({self.simulated_se:.4g} in {self.replicates:,} simulated tests)" * bool(self.replicates)
            + f", and the bias is {self.bias:.3g}" * (self._search.contamination is not None)
            + ".",
        ]
        if log_time:
            lines.append(f"So a 95% interval will reach about {np.exp(1.96 * self.se):.3g} times above and below it.")
        lines.append(f"The chance of fewer than {_ENOUGH_FAILURES} failures at some level is {self.too_few:.1%}.")
        return Table(rows, "\n".join(lines), self.notes)

    def __repr__(self) -> str:
        return repr(self.table())


def plan_test(
    law: Law,
    use: float,
    high: float,
    censor_time: float,
    p: float,
    n: int,
    compromise: bool = False,
    *,
    estimator: Estimator | None = None,
    contamination: Contamination | None = None,
    low: float | None = None,
    replicates: int = 2000,
    key: Key | None = None,
) -> AcceleratedPlan:
    """The stress levels, and the units at each, that best estimate a quantile of life at the use stress.

    The plan minimises the large-sample mean squared error, by the gradient of `asymptotics`. It has as many levels as
    the link has coefficients, and the harshest is fixed. It is then rounded to whole units and simulated. See Meeker
    and Escobar (1998), chapter 20.

    Args:
        law: what you expect, from `model.at`, `planning_law` or an earlier fit. Its one covariate is the stress.
        use: the stress in service.
        high: the harshest stress at which the model still holds.
        censor_time: how long the test lasts; inf to wait for every failure.
        p: the level of the quantile: 0.1 is the B10 life.
        n: the number of units.
        compromise: put 20% of the units at a further level, whose median life lies midway on the scale of g(T). That
            costs a little precision, and allows a check of the link.
        estimator: the estimator that will analyse the test; None is the MLE. Its `asymptotics` must be differentiable.
        contamination: a `Mixture` or `Outliers` to plan for. Its bias then counts too.
        low: the mildest stress that the test may use. The default is `use`.
        replicates: how many tests to simulate; 0 for none.
        key: a JAX key or a seed; None is seed 0.

    Returns:
        An `AcceleratedPlan`, with the levels `x`, their `shares` and `units`, and the standard error `se`.

    >>> plan = jc.plan_test(jc.Exponential().at([0.0, -1.0]), 0, 2, np.inf, 0.1, 50, low=1)
    >>> plan.shares.round(4).tolist(), round(plan.se**2 * 50, 4)  # as for extrapolating a straight line
    ([0.6667, 0.3333], 9.0)
    """
    require_float64()
    if not isinstance(law, Law) or law.columns not in (1, None) or law.model.further_columns:
        raise ValueError("plan_test needs a law with one covariate, the stress, as in Weibull(link).at(coef, sigma)")
    given = {"use": use, "high": high, "low": use if low is None else low}
    use, high, low = (number(value, name, np.isfinite, "a finite stress") for name, value in given.items())
    end = number(censor_time, "censor_time", lambda value: value > -np.inf, "a time")
    free_levels = max(len(law.coef) - 1, int(compromise))
    n = whole(n, "n", 2 * (free_levels + 1 + compromise) + compromise, MOST_SIMULATED)
    p, replicates = probability(p, "p"), whole(replicates, "replicates", 0, MOST_REPLICATES)
    estimator, censoring = estimator or MLE(), None if end == np.inf else TypeI(end)
    _check(Population(law, [use, low, high], None, censoring, contamination), end, n)

    counted = estimator.penalised or (contamination is not None and contamination.is_fixed_number)
    life, structure = Quantile(p, [[use]]), (free_levels, bool(compromise), n if counted else None)
    search = StressSearch(law, estimator, life, low, high, censoring, contamination, float(n), *structure)
    best, converged = search.best()
    x, shares = (np.asarray(a)[np.argsort(np.abs(best.x - use), kind="stable")] for a in (best.x, best.shares))
    x = np.where(np.abs(x - low) < _ON_BOUND * abs(high - low), low, x)
    population = search.population(x, units := _whole_units(shares, n))
    failing = _fail_probability(population, end, n)
    truth = linearise(life, law.model, law.theta)[0][0]
    errors = _simulated(population, n, estimator, life, replicates, key) - truth
    spread, mean = (errors.std(ddof=1), errors.mean()) if len(errors) > 1 else (np.nan, np.nan)

    from scipy.special import bdtrc

    too_few = 1 - np.prod(
        np.where(units < _ENOUGH_FAILURES, 0, bdtrc(np.minimum(_ENOUGH_FAILURES, units) - 1, units, failing))
    )
    lost, simulation_error = replicates - len(errors), 2 / np.sqrt(max(replicates, 1))
    notes = {
        Note("not_proved_best", "the search stopped before it converged, so a better plan may exist"): not converged,
        Note("boundary", "the lowest level is the mildest stress that was allowed"): len(x) > 1 and x[0] == low,
        Note("few_failures", "a level may well have too few failures", "add units, or lengthen the test"): too_few
        > _NOTE_THRESHOLD,
        Note("failed_replicates", f"{lost:,} simulated tests gave no estimate, and are left out", failed=lost): lost,
        Note("small_test", "the test is too small for the large-sample standard error", "trust the simulated one"): (
            abs(spread / best.se - 1) > _NOTE_THRESHOLD + simulation_error
        ),
        Note(
            "link_unchecked",
            "so few levels cannot check the link;",
            f"the compromise plan puts {MIDDLE_SHARE:.0%} at one more",
        ): not compromise,
    }
    goal = f"The {'compromise' if compromise else 'optimum'} plan for {estimator.name}'s B{100 * p:g} life at {use:g}"
    return AcceleratedPlan(
        *(x, shares, units, failing, float(life.back(truth, law.model)), float(best.se), float(best.bias)),
        *(float(spread), float(mean), float(too_few), replicates, replicates - len(errors), population),
        *(tuple(note for note, holds in notes.items() if holds), search, goal),
    )


def planning_law(
    model: Model, stresses: ArrayLike, fail_probabilities: ArrayLike, time: float, sigma: float | None = None
) -> Law:
    """The law under which given shares of the units fail by a time, at each of two stresses.

    Args:
        model: a location-scale family, with a link that has an intercept and one slope.
        stresses: two stresses, such as the one in service and the harshest of a test.
        fail_probabilities: the share that you expect to fail at each.
        time: the time by which those shares fail.
        sigma: the scale of g(T), unless the model fixes it. For a Weibull it is 1 / shape.

    Returns:
        The `Law`, for `plan_test`.

    >>> law = jc.planning_law(jc.Weibull(), [50, 120], [0.001, 0.9], 183, sigma=0.6)
    >>> np.round(law.cdf(183, [[50], [120]]), 9).tolist()
    [0.001, 0.9]
    """
    standard = require_location_scale(model, "planning_law", "model.at")
    x, chances = np.asarray(as_floats(stresses, "stresses")), np.asarray(as_floats(fail_probabilities, "the chances"))
    if (link := standard.location_link.as_linear) is None or len(link.names(["x"])) != 2:
        raise ValueError("planning_law needs a link with an intercept and one slope: give the coefficients instead")
    if x.shape != (2,) or chances.shape != (2,) or x[0] == x[1]:
        raise ValueError("give two different stresses, and a chance of failing for each")
    reject_rows(~((chances > 0) & (chances < 1)), "the chance of failing", "must be strictly between 0 and 1", chances)
    time = number(time, "time", lambda t: np.isfinite(t) and (t > 0 or not model.log_time), "a positive number")
    flat = Population(model.at(link.from_linear(np.zeros(2)), sigma), x).laws[0]
    location = model.transform(np.asarray(time)) - np.asarray(flat.distribution(x[:, None]).quantile(chances))
    slopes = np.linalg.solve(np.column_stack([np.ones(2), *link.features(x[:, None])]), location)
    return model.at(link.from_linear(slopes), sigma)


def _check(ends: Population, end: float, n: int) -> None:
    """Raise unless the test is accelerated and yields failures. `ends` has the use, mildest and harshest stresses."""
    assert ends.x is not None
    (use, low, high), medians = ends.x[:, 0], np.asarray(run(Law.quantile, ends.laws[0], 0.5, ends.x))
    shortens = medians[0] > medians[2]
    if use >= high and (not shortens or ends.laws[0].model.floors()):  # a linear link may fall
        raise ValueError(f"the use stress {use:g} is beyond the test's highest, {high:g}: check the two stresses")
    if not shortens:
        raise ValueError(
            f"life is no shorter at {high:g} than at the use stress {use:g}, so the test would not be accelerated: "
            "check the chances of failing, or the sign of the slope"
        )
    if not 0 <= (low - use) / (high - use) < 1:
        raise ValueError(f"low must lie between the use stress {use:g} and the highest, {high:g}; got {low:g}")
    if (expected := n * _fail_probability(ends, end, n)[2]) < len(ends.laws[0].theta):
        raise ValueError(
            f"almost nothing fails in this test: even with all {n:,} units at {high:g}, only {expected:.2g} failures "
            "are expected. Lengthen it, raise the stress, or add units"
        )


def _fail_probability(population: Population, end: float, n: int) -> np.ndarray:
    clean, dirt = np.asarray(run(Law.cdf, population.laws[0], end, population.x)), population.contamination
    if dirt is None:
        return clean
    x = None if dirt.law.columns == 0 else population.x if dirt.x is None else dirt.x[None]
    return np.asarray(clean + dirt.share_of(n) * (np.asarray(run(Law.cdf, dirt.law, end, x)) - clean))


def _whole_units(shares: np.ndarray, n: int) -> np.ndarray:
    """Round the shares of n units to whole numbers by largest remainders, with at least one unit at each level."""
    units = np.maximum(np.floor(shares * n), 1).astype(int)
    units[np.argsort(units - shares * n)[: n - units.sum()]] += 1
    return units


def _simulated(
    population: Population, n: int, estimator: Estimator, life: Quantile, replicates: int, key: Key | None
) -> np.ndarray:
    """The estimates of the life, on the scale of g(T), from the simulated tests whose fits succeeded."""
    if not replicates:
        return np.zeros(0)
    model = population.laws[0].model
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        fits = refit(model, population.design(), estimator, Planned(population, n, ""), replicates, key)[0]
    return linearise(life, model, fits.theta)[0][fits.ok, 0]
