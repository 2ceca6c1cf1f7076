"""A batch under a method that simulates, a few samples at a time, so that their replicates fit in memory."""

import warnings
from collections.abc import Callable, Sequence

import jax
import numpy as np

from ...errors import FitWarning
from ...fitting.result import Fit
from ...numerics.pytree import replace
from ..quantities.base import Quantity
from .base import Answer, Linearised, Method

MOST_NUMBERS = 1 << 21
"""About the most entries of covariance matrices that the replicates of one part may have."""


class InParts(Method):
    """Runs a method on each part of the fits that succeeded, and puts the answers together.

    Args:
        fitted: the batch.
        make: gives the method for some fits, along one axis, and their numbers in the batch.
        size: the most fits in a part.
        share_replicates: whether all parts use the same replicates, so that those that failed are counted once.
    """

    def __init__(
        self, fitted: Fit, make: Callable[[Fit, np.ndarray], Method], size: int, share_replicates: bool = False
    ) -> None:
        sample, estimator = fitted.fitted_to()
        self.fit = replace(jax.tree.map(np.asarray, fitted), sample=sample.map(np.asarray), estimator=estimator)
        if not (good := np.flatnonzero(self.fit.ok)).size:
            raise ValueError("every fit of the batch failed: " + fitted.message)
        self.make, self.parts = make, np.split(good, range(size, len(good), size))
        self.first, self.share_replicates = self._method(self.parts[0]), share_replicates
        self.replicates = self.first.replicates

    def _index(self, numbers: np.ndarray) -> tuple[np.ndarray, ...]:
        return np.unravel_index(numbers, self.fit.status.shape)

    def _method(self, numbers: np.ndarray) -> Method:
        return self.make(self.fit[self._index(numbers)], numbers)

    def describe(self, quantity: Quantity) -> str:
        return self.first.describe(quantity)

    def _gathered(self, each: Sequence[Linearised], ask: Callable[[Method, Linearised], Answer]) -> list[Answer]:
        found: list[list[Answer]] = [[] for _ in each]
        for numbers in self.parts:
            method, index = self.first if numbers is self.parts[0] else self._method(numbers), self._index(numbers)
            for answers, (quantity, value, slopes) in zip(found, each):
                answer = ask(method, Linearised(quantity, value[index], slopes[index]))
                answers.append(answer._replace(notes=(*method.notes, *answer.notes)))
        return [self._joined(answers) for answers in found]

    def _joined(self, answers: Sequence[Answer]) -> Answer:
        def whole(name: str, missing: float | bool) -> np.ndarray:
            array = np.full((*self.fit.status.shape, *answers[0].value.shape[1:]), missing)
            for numbers, answer in zip(self.parts, answers):
                array[self._index(numbers)] = getattr(answer, name)
            return array

        failures = [answer.failed for answer in answers]
        if (failed := max(failures) if self.share_replicates else sum(failures)) and not self.share_replicates:
            total = self.replicates * sum(map(len, self.parts))
            message = f"{failed:,} of {total:,} replicates have no value or no standard error, and are left out"
            warnings.warn(message, FitWarning, stacklevel=7)
        notes = {note.kind: note for answer in reversed(answers) for note in answer.notes}
        is_open, is_plain = whole("is_open", False), whole("is_plain", False)
        return Answer(whole("value", np.nan), failed, tuple(notes.values()), is_open, is_plain)

    def limits(self, at: Linearised, z: float) -> Answer:
        return self.limits_of_each([at], z)[0]

    def limits_of_each(self, each: Sequence[Linearised], z: float) -> list[Answer]:
        return self._gathered(each, lambda method, at: method.limits(at, z))

    def root(self, at: Linearised, null: np.ndarray) -> Answer:
        return self._gathered([at], lambda method, at: method.root(at, null))[0]
