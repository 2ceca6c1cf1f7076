"""How many units must pass a test, to show a reliability."""

import math
from dataclasses import dataclass

import numpy as np

from ..numerics.checks import as_floats, positive, probability, reject_rows, whole
from ..numerics.types import ArrayLike

_MOST_UNITS = 10**12
_ROUNDING = 1e-12
"""The relative tolerance on 1 - confidence, so that a confidence that is met exactly does not cost one more unit."""


@dataclass(frozen=True, repr=False)
class Demonstration:
    """A test that shows a reliability if it is passed, as `plan_demonstration` gives it.

    Attributes:
        units: the fewest units that show the reliability.
        least_time_ratio: the shortest test, in missions, with which that many units would still show it.
        reliability: the chance of surviving one mission that the test shows.
        confidence: the confidence with which it is shown.
        shape: the Weibull shape that is assumed.
        time_ratio: the length of the test, in missions.
        failures: the most failures with which the test is still passed.

    >>> round(float(jc.plan_demonstration(0.9, 0.9, 1).pass_probability(0.99)), 4)  # 0.99 ** 22
    0.8016
    """

    units: int
    least_time_ratio: float
    reliability: float
    confidence: float
    shape: float
    time_ratio: float
    failures: int

    def pass_probability(self, reliability: ArrayLike) -> np.ndarray:
        """The chance that a product with this true reliability, for one mission, passes the test."""
        true = np.asarray(as_floats(reliability, "reliability"))
        reject_rows(~((true > 0) & (true <= 1)), "reliability", "must lie in (0, 1]", true)
        return _passing(self.units, self.failures, -np.expm1(self.time_ratio**self.shape * np.log(true)))

    def describe(self, with_shape: bool = True) -> str:
        """The plan in words. A test of one mission needs no shape."""
        allowed = f"at most {self.failures}" if self.failures else "none"
        better = 1 - (1 - self.reliability) / 5
        lines = [
            f"Test {self.units:,} unit(s) for {self.time_ratio:g} mission(s) each.",
            f"If {allowed} of them fail, the reliability for one mission is at least {self.reliability:.10g}, "
            f"with {100 * self.confidence:g}% confidence.",
            f"A product whose true reliability is {better:.10g} passes with a chance of "
            f"{self.pass_probability(better):.0%}.",
        ]
        if with_shape:
            lines.append(f"So many units would do for a test as short as {self.least_time_ratio:.5g} mission(s).")
            lines.append(f"note: the Weibull shape is taken to be {self.shape:g}")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return self.describe()


def plan_demonstration(
    reliability: float, confidence: float, shape: float, time_ratio: float = 1, failures: int = 0
) -> Demonstration:
    """The fewest units that show a reliability, when life is Weibull with a known shape.

    A unit of just that reliability R survives k missions with chance R^(k^shape). The plan has the least n for which
    so poor a product passes with a chance of at most 1 - confidence. With no failure allowed, n is
    log(1 - confidence) / (k^shape log R), rounded up. See Meeker and Escobar (1998), section 10.6.

    Args:
        reliability: the chance of surviving one mission that is to be shown.
        confidence: the confidence with which to show it, such as 0.9.
        shape: the Weibull shape. It has no effect if the test lasts one mission. For a longer test, too large a
            value asks for too few units.
        time_ratio: the length of the test, in missions.
        failures: the most failures with which the test is still passed.

    Returns:
        A `Demonstration`, with the `units`.

    >>> jc.plan_demonstration(0.9, 0.9, shape=1).units
    22
    """
    from scipy.special import betaincinv

    reliability, confidence = probability(reliability, "reliability"), probability(confidence, "confidence")
    shape, time_ratio = positive(shape, "shape"), positive(time_ratio, "time_ratio")
    failures = whole(failures, "failures")
    with np.errstate(over="ignore"):
        failing = -np.expm1(np.float64(time_ratio) ** shape * math.log(reliability))

    def enough(units: int) -> bool:
        return bool(_passing(units, failures, failing) <= (1 - confidence) * (1 + _ROUNDING))

    few, many = failures, _MOST_UNITS
    if not enough(many):
        raise ValueError(f"almost nothing fails in so short a test, so even {many:,} units would not do: lengthen it")
    while many - few > 1:
        middle = (few + many) // 2
        few, many = (few, middle) if enough(middle) else (middle, many)
    least = math.log1p(-betaincinv(failures + 1, many - failures, confidence)) / math.log(reliability)
    return Demonstration(many, least ** (1 / shape), reliability, confidence, shape, time_ratio, failures)


def _passing(units: int, failures: int, failing: np.ndarray) -> np.ndarray:
    """The binomial chance that at most `failures` of the units fail, if each does so with the chance `failing`."""
    from scipy.special import betaincc

    return betaincc(failures + 1, units - failures, failing)
