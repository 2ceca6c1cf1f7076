"""Questions about a traced program."""

from collections.abc import Iterator

from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn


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
