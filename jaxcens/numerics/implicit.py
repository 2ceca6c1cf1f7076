"""Derivatives of a solution, of any order, by the implicit function theorem."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from .linalg import inverse
from .types import Array, PyTree

Data = TypeVar("Data")
Fixed = TypeVar("Fixed")
Derived = TypeVar("Derived")


def implicit(
    solve: Callable[[Data], tuple[Array, Fixed, Derived]],
    equation: Callable[[Array, Fixed, Data], Array],
    derive: Callable[[Array, Fixed, Data], Derived],
) -> Callable[[Data], tuple[Array, Fixed, Derived]]:
    """Give a solver the derivatives of the equation that it solves. The solver is never differentiated.

    Where F(root, data) = 0, d root = -(dF / d root)^-1 (dF / d data) d data.

    Args:
        solve: data -> (root, state, derived). The state is held fixed under differentiation.
        equation: (root, state, data) -> a vector that is zero at the root.
        derive: (root, state, data) -> the derived values, which `solve` may compute in a cheaper way.
    """
    solved = jax.custom_jvp(solve)

    @solved.defjvp
    def rule(primals: tuple[Data], tangents: tuple[Data]) -> tuple[PyTree, PyTree]:
        (data,), (change,) = primals, tangents
        # Calling `solved`, not `solve`, makes the rule apply to itself, so that higher derivatives are right too.
        root, state, _ = result = solved(data)
        pull = jax.jvp(lambda d: equation(root, state, d), (data,), (change,))[1]
        shift = -inverse(jax.jacfwd(equation)(root, state, data)) @ pull
        derived = jax.jvp(lambda r, d: derive(r, state, d), (root, data), (shift, change))[1]
        return result, (shift, jax.tree.map(_zero_tangent, state), derived)

    return solved


def _zero_tangent(value: Array) -> Array:
    """A zero tangent for a value. JAX requires the dtype float0 for that of an integer or a boolean."""
    if jnp.issubdtype(jnp.result_type(value), jnp.floating):
        return jnp.zeros_like(value)
    return np.zeros(jnp.shape(value), jax.dtypes.float0)
