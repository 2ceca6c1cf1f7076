"""Questions about a traced program."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, cast
from weakref import WeakKeyDictionary

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var

_LIBRARIES = tuple(f"{folder}{os.sep}" for folder in (Path(jax.__file__).parent, Path(__file__).parents[2]))


def equations(jaxpr: Jaxpr) -> Iterator[JaxprEqn]:
    """The equations of a program and of every program within it. A function called many times is visited once."""
    pending, seen = [jaxpr], {id(jaxpr)}
    while pending:
        for equation in pending.pop().eqns:
            yield equation
            unseen = {id(inner): inner for inner in _inner(equation) if id(inner) not in seen}
            seen.update(unseen)
            pending += unseen.values()


def _inner(equation: JaxprEqn) -> Iterator[Jaxpr]:
    """The programs nested in an equation, such as the body of a loop."""
    for value in equation.params.values():
        for part in value if isinstance(value, tuple | list) else [value]:
            if isinstance(part, Jaxpr | ClosedJaxpr):
                yield part.jaxpr if isinstance(part, ClosedJaxpr) else part


def calls_to_the_host(jaxpr: Jaxpr) -> set[str]:
    """The names of the operations that run Python while the program runs."""
    names = {equation.primitive.name for equation in equations(jaxpr)}
    return {name for name in names if "callback" in name or name == "debug_print"}


def prints(jaxpr: Jaxpr) -> bool:
    """Whether a program has `jax.debug.print` or the like, which `vmap` copies once for every item."""
    return bool(calls_to_the_host(jaxpr) - {"pure_callback"})


def holds_users_functions(jaxpr: Jaxpr) -> bool:
    """Whether any program nested in this one is the trace of a function from outside JAX and jaxcens."""
    sources = (str(inner.debug_info.func_src_info) for equation in equations(jaxpr) for inner in _inner(equation))
    return any(" at " in source and not source.partition(" at ")[2].startswith(_LIBRARIES) for source in sources)


def check_constant_indices(program: ClosedJaxpr) -> None:
    """Raise an IndexError if a fixed array of indices reaches past the end of an argument. JAX checks only numbers."""
    jaxpr = program.jaxpr
    makers = {variable: equation for equation in jaxpr.eqns for variable in equation.outvars}
    constants = dict(zip(jaxpr.constvars, program.consts))

    def steps_to(atom: Var | Literal) -> set[int] | None:
        """The ids of the equations that compute a value from constants alone; None if it depends on an argument."""
        if isinstance(atom, Literal) or (atom in constants and not isinstance(constants[atom], jax.core.Tracer)):
            return set()
        if atom not in makers or None in (earlier := [*map(steps_to, makers[atom].invars)]):
            return None
        return {id(makers[atom])}.union(*filter(None, earlier))

    for gather in (one for one in jaxpr.eqns if one.primitive.name == "gather"):
        array, index = gather.invars
        if any(array is argument for argument in jaxpr.invars) and (needed := steps_to(index)) is not None:
            known: dict[Var, object] = dict(constants)
            with jax.ensure_compile_time_eval():
                for step in (one for one in jaxpr.eqns if id(one) in needed):
                    inputs = [atom.val if isinstance(atom, Literal) else known[atom] for atom in step.invars]
                    results = step.primitive.bind(*inputs, **step.primitive.get_bind_params(step.params))
                    known.update(zip(step.outvars, results if step.primitive.multiple_results else [results]))
            indices = np.asarray(index.val if isinstance(index, Literal) else known[index])
            sizes = np.take(cast(Any, array.aval).shape, gather.params["dimension_numbers"].start_index_map)
            if np.any((indices < 0) | (indices >= sizes)):
                raise IndexError(f"an array of indices reaches past the size {sizes.min()}")


def fingerprint(value: object) -> object:
    """Plain data for a program or a part of one. Two are equal if the programs compute the same, constants included."""
    if isinstance(value, Jaxpr | ClosedJaxpr):
        constants = [*map(fingerprint, getattr(value, "consts", ()))]
        return _steps(value.jaxpr if isinstance(value, ClosedJaxpr) else value), constants
    if isinstance(value, tuple | list):
        return [*map(fingerprint, value)]
    if isinstance(value, jax.core.Tracer):
        return _Identity(value)
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        return fingerprint(jax.random.key_data(value))
    if isinstance(value, float | complex) or (hasattr(value, "__array__") and not isinstance(value, type)):
        array = np.asarray(value, order="C")
        return (
            array.shape,
            array.dtype,
            hashlib.sha1(array.reshape(-1).view(np.uint8).data, usedforsecurity=False).digest(),
        )
    if callable(value) or hasattr(value, "call_wrapped"):  # a rule for derivatives, which is made anew in each trace
        return None
    return value


class _Identity(NamedTuple):
    """A wrapper that compares its value by identity, since `==` on a tracer gives no plain answer."""

    value: object

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and self.value is other.value


_known: WeakKeyDictionary[Jaxpr, object] = WeakKeyDictionary()


def _steps(jaxpr: Jaxpr) -> object:
    """The fingerprint of a program's equations and outputs, with variables numbered in order. It is cached."""
    if (steps := _known.get(jaxpr)) is None:
        made = (variable for equation in jaxpr.eqns for variable in equation.outvars)
        numbers = {id(variable): k for k, variable in enumerate([*jaxpr.constvars, *jaxpr.invars, *made])}

        def read(atoms: Sequence[Var | Literal]) -> list[object]:
            return [fingerprint(atom.val) if isinstance(atom, Literal) else numbers[id(atom)] for atom in atoms]

        each = [(step.primitive, read(step.invars), fingerprint([*step.params.items()])) for step in jaxpr.eqns]
        steps = _known[jaxpr] = each, read(jaxpr.outvars)
    return steps
