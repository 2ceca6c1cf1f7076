"""An import path for `Problem` and `Solution` that users' code relies on. Both are also exported by `jaxcens`."""

from ..fitting.problems.general import Problem, Solution

__all__ = ["Problem", "Solution"]
