"""Pool survivors of nearly equal ages, so that the cost of a replicate does not grow with their number."""

from dataclasses import dataclass

import numpy as np

from ...data.sample import Sample
from ...numerics.pytree import replace

_FEW_ROWS = 1024
"""Up to so many rows, nothing is pooled."""
_WIDTH = 1 / 64
"""The width of a pool, in the logarithm of the hazard. The error is of the order of its square, 2e-5 of a spread."""
_NEGLIGIBLE = 1e-9
"""Units whose hazard is below this share of the greatest make one pool."""


@dataclass(frozen=True)
class Pools:
    number: np.ndarray
    """The pool of each row."""
    count: np.ndarray
    """Of each row."""

    @staticmethod
    def of(units: Sample, *hazards: np.ndarray) -> "Pools | None":
        """Pools of rows that have equal covariates, and nearly equal hazards; None if that would gain little."""
        if units.rows <= _FEW_ROWS or not np.isfinite(hazards).all():
            return None
        design = [field for name, field in units.fields().items() if name not in ("time", "weights", "entry")]
        steps = [np.floor(np.log(hazard + _NEGLIGIBLE * (hazard.max() or 1)) / _WIDTH) for hazard in hazards]
        number = np.unique(np.column_stack([*design, *steps]), axis=0, return_inverse=True)[1].ravel()
        return Pools(number, np.asarray(units.count)) if 2 * number.max() < units.rows else None

    def mean(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.number, self.count * values) / np.bincount(self.number, self.count)

    def pooled(self, units: Sample) -> Sample:
        """One row for each pool, at the mean age of its units."""
        first = units.take(np.unique(self.number, return_index=True)[1])
        entry = None if units.entry is None else self.mean(np.asarray(units.entry))
        return replace(
            first, time=self.mean(np.asarray(units.time)), entry=entry, weights=np.bincount(self.number, self.count)
        )
