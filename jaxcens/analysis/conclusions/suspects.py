"""The records that lie too far from a robust fit to have come about by chance."""

import contextlib
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from ...data import kinds
from ...data.sample import Sample, with_one_cause
from ...estimators.trimmed.reweighted import ReweightedMLE
from ...fitting.estimator import Estimator
from ...fitting.fit import fit
from ...fitting.result import Fit
from ...io.floods import NO_LINE
from ...models.model import Model
from ...models.structures.competing import CompetingRisks
from ...numerics.compiled.batching import padded_size, run
from ...numerics.pytree import replace
from ...numerics.types import Array
from ...robustness.agreement import lies_apart
from ..subject import Analysis
from .comparison import robust_estimators

_FALSE_ALARMS = 0.02
"""The rate of false discoveries, which groups share. The error of the robust fit adds to it in a small sample."""
_MOST_WORK = 2_500_000
"""The most values that a divergence may work on. That is 20,000 rows, if it needs quadrature."""


class Suspects(NamedTuple):
    units: np.ndarray
    """How many units of each row are suspect."""
    unchecked: list[str]
    """The groups for which there is no robust fit; [""] for a whole sample."""
    disagrees: bool
    """Whether the robust fit of a whole sample lies apart from the fit, although no record is suspect."""
    by_own_fit: bool
    """Whether the fit itself is the robust one. The suspects are then the units that it has set aside."""


def suspects_of(analysis: Analysis, fits: dict[str, Fit], estimator: Estimator) -> Suspects:
    """`fits` are those of the groups, or of the whole sample, by the `estimator`."""
    sample, group, robust = analysis.sample, analysis.reading.group_of_row, robust_estimators(analysis)[0]
    units, unchecked, disagrees, by_cause = np.zeros(sample.rows), [], False, _suits_each_cause(analysis)
    is_slow = robust.cost(sample.rows) > _MOST_WORK and not isinstance(robust, ReweightedMLE) and not by_cause
    if is_slow or analysis.model.threshold_kind == "jump":  # there, only trimming is robust, and it is biased
        return Suspects(units, [""], False, False)
    is_own = type(estimator) is type(robust) and all(fitted.kept is not None for fitted in fits.values())
    robust, rate = estimator if is_own else robust, _FALSE_ALARMS / max(len(fits), 1)
    if not by_cause:
        with contextlib.suppress(ValueError):
            analysis.fit(robust)  # the groups in batches
    for number, (name, part) in enumerate(analysis.parts().items()):
        if name not in fits:
            continue
        count, rows = np.asarray(part.sample.count), slice(None) if group is None else group == number
        if by_cause and (outlying := _outlying_for_any_cause(part, rate)) is not None:
            units[rows] = count * outlying
        elif (fitted := _fit_or_none(part, robust)) is None:
            unchecked.append(name)
        elif is_own:
            units[rows] = count - np.asarray(fitted.kept)[: len(count)]
        else:
            units[rows] = count * _is_outlying(fitted, part.sample, rate)
            disagrees = not name and not units.any() and lies_apart(fits[name], fitted)
    if analysis.reading.historic:
        units[analysis.reading.lines == NO_LINE] = 0
    return Suspects(units, unchecked, disagrees, is_own)


def _suits_each_cause(analysis: Analysis) -> bool:
    model = analysis.model
    if not isinstance(model, CompetingRisks) or any(part.location_scale is None for part in model.members):
        return False
    return kinds.covers(ReweightedMLE.accepts, with_one_cause(analysis.sample, 1))


def _outlying_for_any_cause(analysis: Analysis, rate: float) -> np.ndarray | None:
    """From a reweighted fit of each cause alone, which withstands early failures better than a divergence of all."""
    models, found = analysis.model.members, []
    for number, model in enumerate(models, 1):
        sample = with_one_cause(analysis.sample, number)
        with contextlib.suppress(ValueError):
            if (fitted := fit(model.unfitted(), sample, ReweightedMLE())).ok:
                found.append(_is_outlying(fitted, sample, rate / len(models)))
    return np.any(found, 0) if found else None


def _fit_or_none(analysis: Analysis, estimator: Estimator) -> Fit | None:
    try:
        fitted = analysis.fit(estimator)
    except ValueError:
        return None
    return fitted if fitted.ok else None


def _is_outlying(robust: Fit, sample: Sample, rate: float) -> np.ndarray:
    """Benjamini and Hochberg's test of each row's tail probability.

    A fixed cut-off would flag a share of every clean sample. In a large one, the fit without those would then be biased
    by many standard errors.
    """
    padded = replace(sample.padded(padded_size(sample.rows)), names=())
    tails = np.asarray(run(_tails, robust.model, np.asarray(robust.theta), padded, cost=padded.rows))[: sample.rows]
    order, count = np.argsort(tails), np.asarray(sample.count)
    passed = 2 * tails[order] * count.sum() <= rate * np.cumsum(count[order])
    return tails <= np.max(tails[order][passed], initial=-1)


def _tails(model: Model, theta: Array, sample: Sample) -> Array:
    """The chance of failing as early as each row did, or of lasting as long, whichever is less."""
    law, x = model.law(theta), sample.covariates(model)
    begun = 0.0 if sample.entry is None else law.logsf(sample.entry, x)
    reached = law.logsf(sample.lower, x) - begun
    ended = jnp.where(sample.upper < jnp.inf, law.logsf(sample.upper, x) - begun, -jnp.inf)
    # Under right truncation the upper tail ends at the limit, where a unit is no outlier.
    seen = 1.0 if sample.right_limit is None else -jnp.expm1(law.logsf(sample.right_limit, x) - begun)
    return jnp.minimum(-jnp.expm1(ended), jnp.exp(reached)) / seen
