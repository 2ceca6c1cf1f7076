"""Notice when a user's code no longer computes what a compiled program holds.

Tracing freezes whatever a function reads. A user who changes a constant and fits again never wrote `jit`, and does not
expect the old answer. So each call into the user's code is recorded while a program is traced. Before the program is
used again, those calls alone are traced once more, and their traces are compared with the first ones.

The methods of a user's subclass are found here. A function that a user passes should be called through `call_users`.
If it is not, or if a call cannot be repeated alone, the whole program is traced for the check.
"""

import contextlib
import functools
import itertools
import sys
import threading
import types
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr

from ..pytree import registered
from ..types import PyTree
from . import options, traces
from .mistakes import explaining_mistakes

T = TypeVar("T")
F = TypeVar("F", bound=Callable)

_generation = jax.make_user_context(0)
"""A JAX context whose new value forces a new trace of a function under `jit`, `scan` or `cond`, which JAX caches."""
_generations = itertools.count(1)


class _Call(NamedTuple):
    """A function and its arguments, flattened, with a shape in place of each traced value."""

    structure: PyTree
    leaves: list[PyTree]

    @staticmethod
    def of(function: Callable, arguments: Sequence[object], keywords: dict[str, object]) -> "_Call":
        leaves, structure = jax.tree.flatten((function, arguments, keywords))
        return _Call(structure, [_shape(leaf) if isinstance(leaf, jax.core.Tracer) else leaf for leaf in leaves])

    def key(self) -> Hashable:
        """A key that is the same for calls that differ only in the values of their arrays."""
        return self.structure, *((leaf.shape, leaf.dtype) if _is_array(leaf) else id(leaf) for leaf in self.leaves)

    def trace(self) -> tuple[ClosedJaxpr, object]:
        """Trace the call. It returns the program for the results that are arrays, and a list of the other results."""
        rest: list[object] = []

        def anew(*traced: object) -> list[object]:  # JAX would reuse its trace of a function that it has seen
            values = iter(traced)
            leaves = [next(values) if isinstance(leaf, jax.ShapeDtypeStruct) else leaf for leaf in self.leaves]
            function, arguments, keywords = self.structure.unflatten(leaves)
            results, structure = jax.tree.flatten(function(*arguments, **keywords))
            rest.extend([structure, *(result for result in results if not _is_array(result))])
            return [*filter(_is_array, results)]

        with options.tracing(brief=True):
            program = jax.make_jaxpr(anew)(*(leaf for leaf in self.leaves if isinstance(leaf, jax.ShapeDtypeStruct)))
        return program, rest


def _is_array(value: object) -> Any:
    return isinstance(value, jax.Array | np.ndarray | jax.ShapeDtypeStruct) or hasattr(value, "weak_type")


def _shape(array: Any) -> jax.ShapeDtypeStruct:
    kind = jax.typeof(array)
    return jax.ShapeDtypeStruct(kind.shape, kind.dtype, weak_type=kind.weak_type)


class Watch:
    """The calls into users' code that were made while one program was traced."""

    def __init__(self, batched: bool) -> None:
        self.batched, self.generation = batched, next(_generations)
        self.holds_traces = False
        """Whether JAX has traced some of the users' functions apart, as it does the body of a loop."""
        self.calls: dict[Hashable, tuple[_Call, object]] = {}
        """The recorded calls by their keys, each with the fingerprint of its trace."""
        self.inner: list[Watch] = []
        """The watches of the programs that are a part of this one."""
        self.members: dict[type, list[object]] = {}
        """The members of each user's class in the arguments, kept to notice when a method is replaced."""
        self.result_shapes: dict[Hashable, PyTree] = {}
        """The shapes of the results of the calls that users' code made to methods marked with `solver`."""
        self.reached: set[int] = set()
        """The identities of the functions that went through `call_users`."""
        self.complete = True
        """False if some call could not be repeated alone."""

    def run(self, function: Callable[..., T], *arguments: PyTree) -> T:
        """Call a program's function while it is traced, and record its calls into users' code."""
        with _methods_watched() as classes, _entered(_State(self)):
            results = function(*arguments)
        held = [*_held_by(jax.tree.structure(arguments))]
        if not self.complete or any(_is_function(part) and id(part) not in self.reached for part in held):
            whole, self.holds_traces = _Call.of(function, arguments, {}), True
            self.calls, self.result_shapes = {}, {}
            self.calls[whole.key()] = whole, self._fingerprint(whole)
        self.members = {kind: _members(kind) for kind in held if isinstance(kind, type) and kind in classes}
        return results

    @property
    def saw_users_code(self) -> bool:
        return bool(self.calls) or any(watch.saw_users_code for watch in self.inner)

    def changed(self) -> bool:
        """Whether a user's class has other members now, or a recorded call no longer gives the same trace."""
        for kind, members in self.members.items():
            if [*map(id, members)] != [*map(id, _members(kind))]:
                return True
        for call, before in self.calls.values():
            try:
                if self._fingerprint(call) != before:
                    return True
            except Exception:  # tracing the program will report it
                return True
        return any(watch.changed() for watch in self.inner)

    def _trace(self, call: _Call) -> tuple[ClosedJaxpr, object]:
        generation = _generation(next(_generations) if self.holds_traces else self.generation)
        with _entered(_State(self, in_users_code=True, checking=True)), generation, explaining_mistakes("function"):
            return call.trace()

    def _fingerprint(self, call: _Call) -> object:
        program, rest = self._trace(call)
        return traces.fingerprint(program), rest

    def record(self, what: str, call: _Call, may_print: bool) -> None:
        """Store a call with its fingerprint, and refuse a fixed index out of range or, unless `may_print`, printing."""
        try:
            if (key := call.key()) in self.calls:
                return
            program, rest = self._trace(call)
            self.holds_traces |= traces.holds_users_functions(program.jaxpr)
            first = traces.fingerprint(program), rest
            repeats = first == self._fingerprint(call) and not any(map(callable, cast(list, rest)))
        except Exception:  # an argument may hide a traced value. A true mistake is reported by the real call.
            self.complete = False
            return
        if not may_print and traces.prints(program.jaxpr):
            raise ValueError(
                "jax.debug.print and other callbacks cannot be used here, since JAX would compile a copy for every "
                "unit and every sample. To see a function's values, call it yourself on one unit"
            )
        with explaining_mistakes(what):
            traces.check_constant_indices(program)
        self.calls[key], self.complete = (call, first), self.complete and repeats


class _State(NamedTuple):
    """What this thread is tracing: for which `Watch`, and whether it is inside a user's code."""

    watch: Watch | None = None
    in_users_code: bool = False
    checking: bool = False
    """Whether a recorded call is being traced alone."""


_thread = threading.local()


def _state() -> _State:
    return getattr(_thread, "state", _State())


@contextlib.contextmanager
def _entered(state: _State) -> Iterator[None]:
    """Make `state` this thread's state for the length of the block."""
    before, _thread.state = _state(), state
    try:
        yield
    finally:
        _thread.state = before


@contextlib.contextmanager
def _in_users_code(what: str) -> Iterator[None]:
    """Run a block as a user's code: JAX reuses no trace from another program, and mistakes get plain messages."""
    watch, _, checking = state = _state()
    anew = contextlib.nullcontext() if watch is None or checking else _generation(watch.generation)
    with _entered(state._replace(in_users_code=True)), anew, explaining_mistakes(what):
        yield


def include(inner: Watch | None) -> None:
    """Add the watch of a nested program to that of the program being traced, so that both go stale together."""
    state = _state()
    if inner is not None and state.watch is not None and not state.checking and inner not in state.watch.inner:
        state.watch.inner.append(inner)
        state.watch.reached |= inner.reached


def call_users(what: str, function: Callable[..., T], /, *arguments: PyTree, **keywords: PyTree) -> T:
    """Call a function that a user passed. `what` names it in the message for a mistake, as "link" does."""
    watch, in_users_code, _ = _state()
    if watch is not None:
        watch.reached.update(map(id, _held_by(jax.tree.structure(function))), map(id, (function, *arguments[:1])))
    if watch is not None and not in_users_code:
        watch.record(what, _Call.of(function, arguments, keywords), may_print=False)
    with _in_users_code(what):
        return function(*arguments, **keywords)


def solver(method: F) -> F:
    """Mark a long method that users' code may call, and that takes no function, so that checks for changes skip it."""

    @functools.wraps(method)
    def marked(*arguments: PyTree, **keywords: PyTree) -> PyTree:
        watch, in_users_code, checking = _state()
        if watch is None or not in_users_code:
            return method(*arguments, **keywords)
        leaves, structure = jax.tree.flatten((arguments, keywords))
        key = method, structure, *map(np.shape, leaves)
        if not checking:
            with _entered(_State(watch)):
                results = method(*arguments, **keywords)
            watch.result_shapes[key] = jax.tree.map(_shape, results)
            return results
        if key not in watch.result_shapes:
            return method(*arguments, **keywords)
        lax.optimization_barrier(leaves)  # the trace must show what the method was given
        return jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), watch.result_shapes[key])

    return cast(F, marked)


def _watched(method: Callable[..., T]) -> Callable[..., T]:
    """Wrap a method of a user's class, so that the current `Watch` records its calls."""

    @functools.wraps(method)
    def watched(*arguments: PyTree, **keywords: PyTree) -> T:
        watch, in_users_code, _ = _state()
        if watch is None or in_users_code:
            return method(*arguments, **keywords)
        with _in_users_code(what := f"method {method.__qualname__}"):
            results = method(*arguments, **keywords)
        watch.record(what, _Call.of(method, arguments, keywords), may_print=not watch.batched)
        return results

    return watched


def _watched_member(member: object) -> object:
    if isinstance(member, property) and member.fget is not None:
        return member.getter(_watched(member.fget))
    if isinstance(member, staticmethod | classmethod):
        return type(member)(_watched(member.__func__))
    return _watched(member) if isinstance(member, types.FunctionType) else member


_lock = threading.RLock()
_watchers: Counter[type] = Counter()
_originals: dict[type, dict[str, object]] = {}


@contextlib.contextmanager
def _methods_watched() -> Iterator[set[type]]:
    """Wrap the methods of users' pytree classes for the length of the block, and yield those classes.

    The methods are restored afterwards, so that the classes can still be pickled.
    """
    classes = {base for kind in registered() if _is_users(kind) for base in kind.__mro__ if _is_users(base)}
    with _lock:
        for kind in [kind for kind in classes if not _watchers[kind]]:
            _originals[kind] = {}
            for name, member in _own_members(kind).items():
                if (watched := _watched_member(member)) is not member:
                    _originals[kind][name] = member
                    setattr(kind, name, watched)
        _watchers.update(classes)
    try:
        yield classes
    finally:
        with _lock:
            _watchers.subtract(classes)
            for kind in (kind for kind in classes if not _watchers[kind]):
                for name, member in _originals.pop(kind).items():
                    setattr(kind, name, member)


def _is_users(kind: type) -> bool:
    package = kind.__module__.partition(".")[0]
    return package not in ("jaxcens", "jax") and package not in sys.stdlib_module_names


def _own_members(kind: type) -> dict[str, object]:
    return {name: member for name, member in vars(kind).items() if name == "__call__" or not name.startswith("__")}


def _members(kind: type) -> list[object]:
    """The members of a user's class and of its bases from users' code, without the wrappers of `_methods_watched`."""
    with _lock:
        own = (_own_members(base) | _originals.get(base, {}) for base in filter(_is_users, kind.__mro__))
        return [member for members in own for member in members.values()]


def _held_by(part: Any) -> Iterator[object]:
    """The classes and the static values in the structure of a tree."""
    if isinstance(part, jax.tree_util.PyTreeDef):
        part = (cast(Any, part).node_data(), *cast(Any, part).children())
    if isinstance(part, tuple | list):
        for item in part:
            yield from _held_by(item)
    else:
        yield part.fun if type(part).__name__ == "_HashableCallableShim" else part  # as a `Partial` holds its function


def _is_function(value: object) -> bool:
    """Whether a value is a function from outside the package."""
    own = str(getattr(value, "__module__", "")).startswith("jaxcens.")
    return callable(value) and not isinstance(value, type) and not own
