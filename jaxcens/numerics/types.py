"""The names of the kinds of value that pass through the package."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import jax
import numpy as np
import numpy.typing as npt

Array: TypeAlias = jax.Array | np.ndarray
"""A JAX or NumPy array. Concrete values mostly stay in NumPy, where handling them compiles nothing."""

Scalar: TypeAlias = float | Array
"""A number, which may be traced, or an array that broadcasts like one."""

Flag: TypeAlias = bool | np.bool_ | Array
"""A condition, which may be traced."""

ArrayLike: TypeAlias = npt.ArrayLike | jax.Array
"""What a user may give for an array: numbers, lists, arrays or the columns of a frame."""

Key: TypeAlias = int | Array
"""A JAX key, or a seed."""

PyTree: TypeAlias = Any
"""Any nest of arrays that JAX can trace through. Python's types cannot say more about it."""


Index: TypeAlias = int | slice | Sequence[int] | Array | tuple[int | slice | Array, ...]
"""Anything that can index an array."""
