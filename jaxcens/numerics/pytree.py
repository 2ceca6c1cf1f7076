"""Frozen dataclasses that JAX can trace through."""

import dataclasses
import functools
import operator
from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar, cast, dataclass_transform

import jax
from jax import lax

from .types import Flag, PyTree

T = TypeVar("T")
_Static = tuple[tuple[str, Hashable], ...]


def static(**options: Any) -> Any:
    """A field that is part of the structure: it is hashed, never traced, and a new value recompiles.

    Args:
        **options: passed to `dataclasses.field`, such as `default`.

    Returns:
        The field, to assign in the body of a `pytree` class.

    >>> @jc.pytree
    ... class Setting:
    ...     unit: str = jc.static(default="hours")
    >>> Setting().unit, jax.tree.leaves(Setting())
    ('hours', [])
    """
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static, dataclasses.field))
def pytree(cls: type[T]) -> type[T]:
    """Make a class a frozen dataclass whose fields JAX traces, but for those marked `static()`.

    JAX rebuilds instances without calling `__init__`, so a constructor is free to validate and convert.

    Args:
        cls: a class with annotated fields. It keeps its own `__init__` if it has one.

    Returns:
        The same class, registered with JAX.

    >>> @jc.pytree
    ... class Deadline:
    ...     time: float
    >>> jax.tree.map(lambda time: 2 * time, Deadline(50.0))
    Deadline(time=100.0)
    """
    own = vars(cls)
    made = dataclasses.dataclass(frozen=True, eq=False, init="__init__" not in own, repr=False)(cls)
    if made.__repr__ is object.__repr__:
        made.__repr__ = _describe  # type: ignore[method-assign,assignment]
    register(made)
    return made


_registered: set[type] = set()


def registered() -> tuple[type, ...]:
    """Every class of which JAX has been told, which includes users' subclasses of the package's bases."""
    return tuple(_registered)


def register(cls: type) -> None:
    """Register a class as a pytree, once. Attributes that are not traced dataclass fields are static.

    Those that the class lists in `forgets` are neither, and are lost when it passes through JAX.
    """
    if cls in _registered:
        return
    _registered.add(cls)
    forgotten = getattr(cls, "forgets", ())

    def flatten(node: object) -> tuple[list[PyTree], _Static]:
        names, state = _traced_fields(cls), vars(node)
        fixed = tuple([(name, state[name]) for name in sorted(state.keys() - names) if name not in forgotten])
        return [getattr(node, name) for name in names], fixed

    def unflatten(fixed: _Static, children: Iterable[PyTree]) -> object:
        return assign(object.__new__(cls), **dict(fixed), **dict(zip(_traced_fields(cls), children)))

    jax.tree_util.register_pytree_node(cls, flatten, unflatten)


def assign(node: T, /, **fields: object) -> T:
    """Set the fields of a frozen node. For constructors only."""
    vars(node).update(fields)
    return node


def replace(node: T, /, **fields: object) -> T:
    """A copy with some fields changed, made without validation."""
    return assign(object.__new__(type(node)), **{**vars(node), **fields})


def is_traced(*trees: PyTree) -> bool:
    kinds = set(map(type, jax.tree_util.tree_leaves(trees)))
    return any(issubclass(kind, jax.core.Tracer) for kind in kinds)


def same_structure(one: PyTree, other: PyTree) -> bool:
    """Whether two trees differ in their traced values at most."""
    return bool(operator.eq(jax.tree.structure(one), jax.tree.structure(other)))


def select(condition: Flag, if_true: T, if_false: T) -> T:
    """`jnp.where` over two trees of one structure."""
    return jax.tree.map(lambda a, b: jax.numpy.where(condition, a, b), if_true, if_false)


@functools.cache
def _traced_fields(cls: type) -> tuple[str, ...]:
    fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
    return tuple(field.name for field in fields if not field.metadata.get("static"))


def _describe(node: object) -> str:
    """The class, and the fields that are set to something other than their default."""
    fields = ((field, getattr(node, field.name)) for field in dataclasses.fields(cast(type, node)) if field.repr)
    shown = [f"{field.name}={value!r}" for field, value in fields if value is not None and value is not field.default]
    return f"{type(node).__name__}({', '.join(shown)})"


def loop(running: Callable[[T], Flag], advance: Callable[[T], T], first: T) -> T:
    """`lax.while_loop`, without the second trace of the body that a Python number in the first state causes."""

    def strong(state: T) -> T:
        return jax.tree.map(lambda leaf: lax.convert_element_type(leaf, jax.numpy.result_type(leaf)), state)

    return lax.while_loop(running, lambda state: strong(advance(state)), strong(first))


def batched_like(flag: Flag, state: T) -> T:
    """The same values. Under vmap, a loop is traced again whenever a further part of its state proves to be batched."""
    return jax.tree.map(lambda leaf: lax.select(flag, leaf, leaf), state)
