"""The records that a robust fit finds to lie far from the rest."""

import contextlib
from typing import NamedTuple

import numpy as np

from ...fitting.estimator import Estimator
from ...fitting.result import Fit
from ...io.floods import NO_LINE
from ...robustness.agreement import lies_apart
from ..subject import Analysis
from .comparison import robust_estimators

_NEGLIGIBLE_WEIGHT = 0.1
"""In a divergence, where an average unit has 1. About one clean unit in 400 has less."""
_MOST_WORK = 2_500_000
"""The most values that the robust fit may work on. That is 20,000 rows for a divergence by quadrature."""


class Suspects(NamedTuple):
    units: np.ndarray
    """How many units of each row are suspect."""
    unchecked: list[str]
    """The groups for which there is no robust fit; [""] for a whole sample."""
    disagrees: bool
    """Whether a robust fit lies apart from the fit without blaming any record."""
    by_own_fit: bool
    """Whether the fit itself is the robust one, and has set them aside."""


def suspects_of(analysis: Analysis, fits: dict[str, Fit], estimator: Estimator) -> Suspects:
    """`fits` are those of the groups, or of the whole sample, by the `estimator`."""
    sample, group = analysis.sample, analysis.reading.group_of_row
    robust = robust_estimators(analysis)[0]
    is_own = type(estimator) is type(robust) and all(fitted.kept is not None for fitted in fits.values())
    robust, units, unchecked, disagrees = estimator if is_own else robust, np.zeros(sample.rows), [], False
    flags = robust.name == "ReweightedMLE" or is_own
    if analysis.model.threshold_kind == "jump" or (not flags and robust.cost(sample.rows) > _MOST_WORK):
        return Suspects(units, [""], False, False)  # trimming takes a fixed share, whether or not any is suspect
    with contextlib.suppress(ValueError):
        analysis.fit(robust)
    for number, (name, part) in enumerate(analysis.parts().items()):
        if name not in fits:
            continue
        try:
            fitted = part.fit(robust)
        except ValueError:
            fitted = None
        if fitted is None or not fitted.ok:
            unchecked.append(name)
            continue
        count = np.asarray(part.sample.count)
        if flags:
            own = count - np.asarray(fitted.kept)[: len(count)]
        else:
            is_apart, is_light = lies_apart(fits[name], fitted), np.asarray(fitted.weights) < _NEGLIGIBLE_WEIGHT
            own = count * is_light[: len(count)] * is_apart
            disagrees |= is_apart and not own.any()
        units[slice(None) if group is None else group == number] = own
    if analysis.reading.historic:
        units[analysis.reading.lines == NO_LINE] = 0
    return Suspects(units, unchecked, disagrees, is_own)
