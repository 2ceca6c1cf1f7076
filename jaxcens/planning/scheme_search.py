"""Rank progressive censoring schemes by design criteria, by enumerating them or by a search."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..config import require_float64
from ..data.schemes import at_risk
from ..models.families import LocationScale, require_location_scale
from ..models.model import Law, Model
from ..notes import Note
from ..numerics import checks
from ..numerics.compiled.batching import run, run_batch
from ..numerics.limits import HUGE
from ..numerics.pytree import pytree, replace, static
from ..numerics.types import Array, Index, PyTree
from ..orderstats.moments import chain_moments, quantiles, tabulate
from ..orderstats.outliers import outlier_criteria
from ..orderstats.smoothing import operator
from ..orderstats.weights import check_enough, least_squares, linear_variable
from ..table import Table

CRITERIA = ("A", "B", "location", "scale", "quantile", "determinant", "duration")
FEW_SCHEMES = 50_000
MOST_SCHEMES = 2_000_000
MOST_FAILURES = 200
MOST_UNITS = 10**6
_MOST_TABULATED = 256
"""The most units at risk for which the operators are tabulated. A longer table no longer fits in the cache."""
_TIED = 1e-10
"""The relative difference below which two values of a criterion count as equal."""
_DIVERGENT = 1e-6
"""The expected duration is taken to be infinite if the last quadrature panel carries more than this share of it."""


@dataclass(frozen=True, repr=False)
class Design:
    """Schemes as `design` ranks them: by the first criterion, best first. Lower is better for every criterion.

    Attributes:
        criteria: the names of the criteria.
        schemes: the removals, one scheme in each row.
        values: each scheme's value of each criterion, of shape (schemes, criteria).
        exhaustive: whether these are all the schemes. If not, the first is not proved best.

    >>> ranked = jc.design(jc.Weibull(), 10, 3, "A")
    >>> ranked.schemes.shape, ranked.exhaustive  # 7 removals can be shared among 3 failures in 36 ways
    ((36, 3), True)
    """

    criteria: tuple[str, ...]
    schemes: np.ndarray
    values: np.ndarray
    exhaustive: bool

    @property
    def best(self) -> tuple[int, ...]:
        """The removals of the first scheme."""
        return tuple(self.schemes[0].tolist())

    def pareto(self) -> "Design":
        """The schemes that no other matches or beats on every criterion at once."""
        remaining, front = np.arange(len(self.values)), []
        while len(remaining):
            front.append(remaining[0])
            remaining = remaining[(self.values[remaining] < self.values[remaining[0]] * (1 - _TIED)).any(1)]
        return self[front]

    def __getitem__(self, rows: Index) -> "Design":
        return Design(self.criteria, self.schemes[rows], self.values[rows], self.exhaustive)

    def table(self, top: int | None = 10) -> Table:
        """The first `top` schemes with their criteria; None gives them all."""
        rows = zip(self.schemes[:top], self.values[:top].tolist())
        notes = () if self.exhaustive else (Note("not_proved_best", "found by a search, and not proved best"),)
        return Table([{"removals": short(r), **dict(zip(self.criteria, v))} for r, v in rows], notes=notes)

    def __repr__(self) -> str:
        return repr(self.table())


def short(removals: np.ndarray) -> str:
    """A scheme in the usual notation, where 0*7 stands for seven zeros."""
    runs = ((value, len(list(group))) for value, group in itertools.groupby(removals.tolist()))
    return ", ".join(f"{value}*{size}" if size > 4 else ", ".join([str(value)] * size) for value, size in runs)


@pytree
class _Scorer:
    model: LocationScale
    criteria: tuple[str, ...] = static()
    invariant: bool = static()
    p: float
    ratio: float
    widths: Array | None = None
    values: Array | None = None
    durations: Array | None = None
    table: Array | None = None
    """The operators for 1, 2, ... units at risk, computed once when the schemes are enumerated; otherwise None."""

    def score(self, removals: Array) -> Array:
        found = dict(zip("AB", outlier_criteria(removals, self.ratio)))
        if self.values is not None and self.widths is not None and self.durations is not None:
            rates = at_risk(removals)[:, None]
            blocks = operator(rates, self.widths) if self.table is None else self.table[rates.astype(int) - 1]
            means, cov, last = chain_moments(blocks, None, self.values)
            weights = least_squares(self.model, means, cov)
            weights = weights.to_invariant() if self.invariant else weights
            parts = jnp.sum(last * self.durations, 1)
            found["duration"] = jnp.where(jnp.abs(parts[-1]) > _DIVERGENT * jnp.abs(parts).sum(), jnp.inf, parts.sum())
            found.update(location=weights.e_lu, scale=weights.e_lb, quantile=weights.quantile(self.p)[1])
            found["determinant"] = (
                weights.e_lu * weights.e_lb - weights.e_cp**2 if len(weights.mse) == 2 else weights.e_lu
            )
        return jnp.stack([found[name] for name in self.criteria])

    def score_all(self, schemes: np.ndarray) -> np.ndarray:
        cost = schemes.shape[1] * (1 if self.values is None else self.values.size)
        return run_batch(_Scorer.score, self, schemes.astype(float), cost)


def design(
    model: Model | Law,
    n: int,
    m: int,
    criteria: str | Sequence[str] = "determinant",
    *,
    p: float = 0.1,
    ratio: float = 0.5,
    invariant: bool = False,
    method: str = "auto",
) -> Design:
    """Rank the progressive schemes that see m of n units fail.

    Args:
        model: a location-scale model; or a law, whose parameters then set the scale of the duration.
        n: units on test.
        m: failures to wait for.
        criteria: one or more of "A" and "B" (see `outlier_criteria`); "location", "scale", "quantile" and
            "determinant", the variances of the BLUE in units of sigma²; and "duration", the expected time
            of the last failure, by default at location 0 and sigma 1. With several, see `Design.pareto`.
        p: the level of the quantile.
        ratio: the outlier's hazard ratio, for A and B.
        invariant: use the BLIE's mean squared errors instead.
        method: "enumerate" (2,000,000 schemes at most), "search", or "auto", which enumerates up to 50,000.

    Returns:
        A `Design`, whose `best` is the scheme that is lowest on the first criterion.

    >>> jc.design(jc.Weibull(), 10, 3, "A").best
    (0, 0, 7)
    """
    require_float64()
    names = (criteria,) if isinstance(criteria, str) else criteria
    names = tuple(dict.fromkeys(checks.one_of(c.upper() if len(c) == 1 else c, "criterion", CRITERIA) for c in names))
    law = model if isinstance(model, Law) else None
    family = require_location_scale(model.model if isinstance(model, Law) else model, "design", "a Study")
    n, m = checks.whole(n, "n", 1, MOST_UNITS), checks.whole(m, "m", 1)
    if not names or not m <= min(n, MOST_FAILURES):
        raise ValueError(f"give a criterion, and m no larger than n or the limit of {MOST_FAILURES}; got m = {m}")
    schemes = math.comb(n - 1, m - 1)
    if checks.one_of(method, "method", ("auto", "enumerate", "search")) == "enumerate" and schemes > MOST_SCHEMES:
        raise ValueError(f'there are more schemes than the limit of {MOST_SCHEMES:,}: use method="search"')
    scorer = _Scorer(family, names, invariant, checks.probability(p, "p"), checks.positive(ratio, "ratio"))
    if set(names) - {"A", "B"}:
        check_enough(family, m)
        if "scale" in names and not family.free_sigma and linear_variable(family) is family.error:
            raise ValueError('sigma is fixed, so there is no "scale" to estimate: use "location"')
        grid, tabulated = tabulate(linear_variable(family), 1)
        law = law or family.at([0.0], 1.0 if family.free_sigma else None)
        scorer = replace(scorer, widths=grid.widths, values=tabulated, durations=run(quantiles, law, grid.nodes))
    exhaustive = (
        method == "enumerate" or schemes == 1 or (method == "auto" and schemes <= min(FEW_SCHEMES, 10**7 / m**2))
    )
    found, values = _enumerate(scorer, n, m) if exhaustive else _search(scorer, n, m)
    # Rounding keeps the order of schemes that tie, such as all of them for the exponential, from being noise.
    order = np.lexsort(values.astype(np.float32).T[::-1])
    return Design(names, found[order], values[order], exhaustive)


def _enumerate(scorer: _Scorer, n: int, m: int) -> tuple[np.ndarray, np.ndarray]:
    bars = np.array(list(itertools.combinations(range(n - 1), m - 1)), int).reshape(math.comb(n - 1, m - 1), m - 1)
    schemes = np.diff(bars, prepend=-1, append=n - 1) - 1
    if scorer.values is not None and n <= min(_MOST_TABULATED, len(schemes)):
        scorer = replace(scorer, table=run(operator, np.arange(1.0, n + 1), scorer.widths))
    return schemes, scorer.score_all(schemes)


def _search(scorer: _Scorer, n: int, m: int) -> tuple[np.ndarray, np.ndarray]:
    """Search for good schemes, and return every scheme that was tried with its criteria.

    It minimises over real-valued removals, rounds them, and then moves to better neighbours. It does so for each
    criterion, and for weighted sums of them to fill the Pareto front.
    """
    seen: dict[tuple[int, ...], np.ndarray] = {}

    def best_of(schemes: Iterable[Iterable[int]], mix: np.ndarray) -> tuple[int, ...]:
        keys = list(dict.fromkeys(tuple(map(int, scheme)) for scheme in schemes))
        if new := [key for key in keys if key not in seen]:
            seen.update(zip(new, scorer.score_all(np.array(new))))
        return min(keys, key=lambda key: np.minimum(seen[key], HUGE) @ mix)

    corners, size = (n - m) * np.eye(m, dtype=int), len(scorer.criteria)
    best_of(corners, np.ones(size))
    at_corners = np.array(list(seen.values()))
    ranges = np.ptp(np.minimum(at_corners, HUGE), 0) + 10 * _TIED * np.abs(at_corners).min(0)
    steps = {2: 4, 3: 2}.get(size, 1)
    mixes = [
        np.bincount(c, minlength=size) / ranges for c in itertools.combinations_with_replacement(range(size), steps)
    ]
    effort = max(20, 40_000 // m**2) if scorer.values is not None else 2000
    for mix in mixes:
        relaxed = np.asarray(run(_relax, scorer, mix, np.zeros(m), n - m, min(effort, 150), cost=10**6))
        rounded = np.diff(np.round(np.cumsum(relaxed)), prepend=0)
        best = best_of([*corners, *[rounded] * bool(np.isfinite(rounded).all())], mix)
        for _ in range(min(effort, 200)):
            better = best_of([best, *itertools.islice(_neighbours(best), 2 * effort)], mix)
            if better == best:
                break
            best = better
    return np.array(list(seen)), np.array(list(seen.values()))


def _relax(scorer: _Scorer, mix: Array, start: Array, removed: int, steps: int) -> Array:
    import optax

    solver = optax.adam(0.3, b2=0.9, eps=1e-30)

    def advance(_: int, state: tuple[Array, PyTree]) -> tuple[Array, PyTree]:
        point, memory = state
        gradient = jax.grad(lambda u: scorer.score(removed * jax.nn.softmax(u)) @ mix)(point)
        update, memory = solver.update(gradient, memory)
        return point + update, memory

    return removed * jax.nn.softmax(lax.fori_loop(0, steps, advance, (start, solver.init(start)))[0])


def _neighbours(scheme: tuple[int, ...]) -> Iterator[list[int]]:
    """The schemes that result from moving some removals from one stage to another, nearest stages first."""
    stages = len(scheme)
    pairs = [(i, j) for i in range(stages) if scheme[i] for j in range(stages) if j != i]
    for i, j in sorted(pairs, key=lambda pair: min(abs(pair[0] - pair[1]), 1 + pair[1], stages - pair[1])):
        for amount in {1, -(-scheme[i] // 8), -(-scheme[i] // 2), scheme[i]}:
            moved = list(scheme)
            moved[i], moved[j] = moved[i] - amount, moved[j] + amount
            yield moved
