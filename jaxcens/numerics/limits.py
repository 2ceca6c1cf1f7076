"""Thresholds for overflow, underflow and rounding in float64 that several modules share."""

HUGE = 1e100
"""A finite stand-in for infinity, whose square and cube are still finite."""
TINY = 1e-300
"""A number that keeps a divisor or the argument of a logarithm away from zero, without changing any other value."""
LARGEST_LOG = 700
"""About the largest argument for which exp is finite."""
FAR_RESIDUAL = 300.0
"""A standardised residual beyond any real one, yet small enough that exp of twice its value is finite."""
SLIVER = 1e-13
"""The relative tolerance for sums of fractional counts: two that should be equal differ by less."""
STILL_GROWING = 1.2
"""A function that grows by this factor, from far out to a few times further, is taken to be unbounded."""
