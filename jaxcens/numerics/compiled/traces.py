"""Questions about a traced program."""

import hashlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var


def equations(jaxpr: Jaxpr) -> Iterator[JaxprEqn]:
    """Those of a program and of every program within it. A function that is called many times is visited once."""
    pending, seen = [jaxpr], {id(jaxpr)}
    while pending:
        for equation in pending.pop().eqns:
            yield equation
            for value in equation.params.values():
                for inner in value if isinstance(value, tuple | list) else [value]:
                    inner = inner.jaxpr if isinstance(inner, ClosedJaxpr) else inner
                    if isinstance(inner, Jaxpr) and id(inner) not in seen:
                        seen.add(id(inner))
                        pending.append(inner)


def calls_to_the_host(jaxpr: Jaxpr) -> set[str]:
    """The names of the operations that run Python while the program runs."""
    names = {equation.primitive.name for equation in equations(jaxpr)}
    return {name for name in names if "callback" in name or name == "debug_print"}


def prints(jaxpr: Jaxpr) -> bool:
    """Whether it has `jax.debug.print` or the like, which `vmap` copies once for every item."""
    return bool(calls_to_the_host(jaxpr) - {"pure_callback"})


def fingerprint(value: object) -> object:
    """For a program or any part of one: plain data that are equal if the two compute the same, constants included."""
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
        return array.shape, array.dtype, hashlib.sha1(array.reshape(-1).view(np.uint8), usedforsecurity=False).digest()
    if callable(value) or hasattr(value, "call_wrapped"):  # a rule for derivatives, which is made anew in each trace
        return None
    return value


class _Identity(NamedTuple):
    value: object

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and self.value is other.value


_known: WeakKeyDictionary[Jaxpr, object] = WeakKeyDictionary()


def _steps(jaxpr: Jaxpr) -> object:
    if (steps := _known.get(jaxpr)) is None:
        made = (variable for equation in jaxpr.eqns for variable in equation.outvars)
        numbers = {id(variable): k for k, variable in enumerate([*jaxpr.constvars, *jaxpr.invars, *made])}

        def read(atoms: Sequence[Var | Literal]) -> list[object]:
            return [fingerprint(atom.val) if isinstance(atom, Literal) else numbers[id(atom)] for atom in atoms]

        each = [(step.primitive, read(step.invars), fingerprint([*step.params.items()])) for step in jaxpr.eqns]
        steps = _known[jaxpr] = each, read(jaxpr.outvars)
    return steps
