"""The returns of each coming period, from the shipments of a warranty chart."""

import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...data.sample import Sample
from ...errors import FitWarning
from ...fitting.fit import fit
from ...fitting.result import Fit
from ...models.model import Model
from ...notes import Note
from ...numerics.compiled.batching import run, run_batch
from ...numerics.random import key_data
from ...numerics.types import Array, Key
from . import averaging
from .counts import mean_cdf, spectrum

_UNLIKELY = 0.01
"""The p-value below which the chart is said to scatter more than the model allows."""
_FEWEST_EXPECTED = 2.0
"""A shipment or an age with fewer expected returns is left out of that test."""


class Shipments(NamedTuple):
    """Each array has an entry for each shipment. Ages are in periods."""

    units: np.ndarray
    returned: np.ndarray
    entry: np.ndarray
    """The age from which its returns are known."""
    seen: np.ndarray
    """The age up to which they are known."""
    age: np.ndarray
    """Its age now, which is negative if it is yet to be shipped."""


class Returns(NamedTuple):
    """Each array has an entry for each coming period, and then one for them all together."""

    expected: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    method: str
    notes: list[Note]


class _AtRisk(NamedTuple):
    model: Model
    survivors: Array
    seen: Array
    edges: Array
    """Each shipment's age now and at the end of each coming period, within its cover: (periods + 1, shipments)."""

    def chances(self, theta: Array) -> Array:
        """That a survivor is returned in each period, and then in any of them."""
        law = self.model.law(theta)
        hazards = law.logsf(self.seen) - law.logsf(self.edges)
        starts, ends = jnp.vstack([hazards[:-1], hazards[:1]]), jnp.vstack([hazards[1:], hazards[-1:]])
        return jnp.nan_to_num(jnp.exp(-starts) * -jnp.expm1(jnp.minimum(starts - ends, 0)))

    def spectra(self, theta: Array) -> tuple[Array, Array, Array]:
        return jax.vmap(spectrum, (None, 0))(self.survivors, self.chances(theta))


def returns_ahead(
    base: Fit, shipments: Shipments, cover: float, periods: int, level: float, replicates: int, key: Key | None
) -> Returns:
    """The expected returns under a fit, with limits that allow for its error as those of `forecast` do."""
    covered = (shipments.age < cover) & (shipments.age + periods > 0)
    ages = np.clip(shipments.age[covered] + np.arange(periods + 1.0)[:, None], 0, cover)
    survivors = (shipments.units - shipments.returned)[covered]
    if not survivors.any():
        raise ValueError(f"no unit is still within a cover of {cover:g} periods, so none can be returned")
    risk = _AtRisk(base.model, survivors, shipments.seen[covered], ages)
    expected = np.asarray(run(_AtRisk.chances, risk, np.asarray(base.theta))) @ survivors
    cells = _Cells.of(base, shipments)
    drawn, returned = cells.drawn(replicates, np.random.default_rng(np.asarray(key_data(0 if key is None else key))))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        refits = averaging.usable(fit(base.model, drawn, base.estimator), returned, level)

    def averaged(thetas: np.ndarray) -> list[np.ndarray]:
        found = [np.asarray(array) for array in run_batch(_AtRisk.spectra, risk, thetas, 64 * ages.size)]
        return [mean_cdf(int(survivors.sum()), *(array[:, k] for array in found)) for k in range(periods + 1)]

    cdfs, method = averaging.predictive(base, refits, averaged, level, "auto")
    lower, upper = np.transpose([averaging.limits(cdf, level) for cdf in cdfs])
    notes = [*cells.misfits(base), *averaging.doubts(base, expected[-1], replicates - len(refits), replicates)]
    if ages.max() > (oldest := shipments.seen.max()):
        far = f"the forecast runs to an age of {ages.max():g} periods, and the chart only to {oldest:g}"
        notes.append(Note("extrapolation", f"{far}, so a kind of failure that sets in later is not foreseen"))
    return Returns(expected, lower, upper, method, notes)


def _log_survival(model: Model, theta: Array, ages: Array) -> Array:
    return model.law(theta).logsf(ages)


class _Cells(NamedTuple):
    """The cells of the chart, by the age of their units."""

    shipments: Shipments
    edges: np.ndarray
    chances: np.ndarray
    """That a unit is returned in each cell under the fit, of shape (shipments, cells)."""
    recorded: np.ndarray
    """Whether the chart has that cell."""

    @staticmethod
    def of(base: Fit, shipments: Shipments) -> "_Cells":
        own = Shipments(*(array[(shipments.seen > shipments.entry) & (shipments.units > 0)] for array in shipments))
        steps = np.arange(own.age[0] % 1, own.seen.max())
        edges = np.unique(np.concatenate([[0], steps, own.entry, own.seen]))
        logsf = np.asarray(run(_log_survival, base.model, np.asarray(base.theta), edges))
        recorded = (edges[:-1] >= own.entry[:, None]) & (edges[1:] <= own.seen[:, None])
        with np.errstate(invalid="ignore", over="ignore"):
            chances = np.exp(logsf[:-1] - logsf[np.searchsorted(edges, own.entry), None]) * -np.expm1(np.diff(logsf))
        return _Cells(own, edges, np.where(recorded, np.nan_to_num(chances), 0), recorded)

    def drawn(self, replicates: int, random: np.random.Generator) -> tuple[Sample, np.ndarray]:
        """A batch of charts like this one, in which alike cells are added up; and the returns of each chart."""
        counts: dict[tuple[float, float, float], np.ndarray] = {}
        own, returned = self.shipments, np.zeros(replicates)
        for units, entry, seen, chances, recorded in zip(own.units, own.entry, own.seen, self.chances, self.recorded):
            fates = [*zip(self.edges[:-1][recorded], self.edges[1:][recorded]), (seen, np.inf)]
            found = random.multinomial(int(units), np.append(chances[recorded] * (1 - 1e-12), 0), replicates)
            returned += units - found[:, -1]
            for fate, count in zip(fates, found.T):
                counts[*fate, entry] = counts.get((*fate, entry), 0) + count
        lower, upper, entries = np.transpose(list(counts))
        count = np.column_stack(list(counts.values()))
        return Sample.interval(lower, upper, count, entry=entries if entries.any() else None), returned

    def misfits(self, base: Fit) -> list[Note]:
        """Pearson's tests of the returns of each shipment, and of those at each age."""
        from scipy.special import chdtrc

        sample, expected = base.fitted_to()[0], self.shipments.units[:, None] * self.chances
        ended = np.asarray(sample.upper) < np.inf
        cell = np.searchsorted(self.edges, np.asarray(sample.upper)[ended]) - 1
        by_age = np.bincount(cell, np.asarray(sample.count)[ended], len(self.edges) - 1)
        margins = {
            "uneven_shipments": (self.shipments.returned, expected.sum(1), 1),
            "poor_fit": (by_age, expected.sum(0), len(base.se)),
        }
        words = {
            "uneven_shipments": "some shipments have more returns than others, beyond chance ({}), so the limits are "
            "too narrow: look for a bad lot or a change of design, or try another family",
            "poor_fit": "the returns at each age depart from the family ({}), so the forecast may be off: try another",
        }
        notes = []
        for kind, (seen, due, fitted) in margins.items():
            used = due >= _FEWEST_EXPECTED
            statistic, df = np.sum((seen - due)[used] ** 2 / due[used]), int(used.sum()) - fitted
            if df > 0 and (p_value := float(chdtrc(df, statistic))) < _UNLIKELY:
                basis = f"chi-squared {statistic:,.1f} on {df} degrees of freedom"
                notes.append(Note(kind, words[kind].format(basis), p_value=p_value))
        return notes
