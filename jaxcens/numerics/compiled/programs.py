"""Find a compiled program in memory or on disk, or else compile it.

Each holds hundreds of memory maps for as long as it lives, and Linux ends a process that has too many. So only those
that were used last are kept in memory.
"""

import contextlib
import functools
import gc
import itertools
import pickle
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.extend.core import get_opaque_trace_state

from ... import cache
from ...config import cores
from ..pytree import is_traced
from ..types import Array, PyTree
from .captured import Snapshot, users_code
from .naming import name_of
from .options import Options, devices, known, tracing
from .waiting import waiting

MOST_PROGRAMS = 96
"""More than a long analysis keeps in use, and well under the limit on memory maps."""
_BETWEEN_PURGES = 250
"""New programs. Each leaves most of a megabyte in caches that can only be emptied as a whole."""
_SETTINGS = (
    "jax_enable_x64",
    "jax_default_device",
    "jax_default_matmul_precision",
    "jax_numpy_dtype_promotion",
    "jax_numpy_rank_promotion",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
)
"""Those that a process may switch between two calls, and that change a program."""
_DEBUGGING = ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs")
"""JAX can honour these only if it calls the function itself."""


class Recipe(NamedTuple):
    """A program calls function(*fixed, *arguments). Every field is hashable."""

    function: Callable
    fixed: tuple[Hashable, ...] = ()
    options: Options = ()
    on_all_devices: bool = False
    """Whether the arguments are sharded over the local devices. Otherwise it runs where they are."""
    brief: bool = False
    """Whether it runs for far less time than it takes to compile."""


class Program:
    """A recipe for arguments of one structure and shape. It works on their leaves, so that they are flattened once."""

    def __init__(self, recipe: Recipe, structure: PyTree) -> None:
        self.recipe = recipe
        self.results: PyTree = None
        """Their structure, once it is known."""
        self.compiled: Future[jax.stages.Compiled] | None = None
        self._bytes: int | None = None
        self.users_code = users_code(structure)
        self.captured: Snapshot | None = None

        def flat(*leaves: Array) -> list[Array]:
            results, self.results = jax.tree.flatten(recipe.function(*recipe.fixed, *structure.unflatten(leaves)))
            self.captured = Snapshot(self.users_code) if self.users_code else None
            return results

        flat.__name__ = getattr(recipe.function, "__name__", "program")
        self.flat, self.structure, self.lock = flat, structure, threading.RLock()

    @property
    def is_stale(self) -> bool:
        return self.captured is not None and self.captured != Snapshot(self.users_code)

    def __call__(self, leaves: Sequence[Array]) -> PyTree:
        results = self.executable(leaves)(*leaves)
        return self.results.unflatten(results)

    def inline(self, leaves: Sequence[Array]) -> PyTree:
        """As a part of the caller's own program."""
        results = self._jitted(*leaves)
        return self.results.unflatten(results)

    @functools.cached_property
    def _jitted(self) -> Callable:
        return jax.jit(self.flat)

    def _lowered(self, leaves: Sequence[Array]) -> jax.stages.Lowered:
        # A function of its own keeps this trace from `inline`, whose caller may map a brief program over a batch.
        with tracing(self.recipe.brief), _without_collections():
            return jax.jit(functools.wraps(self.flat)(lambda *leaves: self.flat(*leaves))).lower(*leaves)

    def executable(self, leaves: Sequence[Array]) -> jax.stages.Compiled:
        if self.compiled is None or not self.compiled.done():
            with waiting(lambda: "compiling for this model, estimator and shape, once"):
                return self.start(leaves, background=False).result()
        return self.compiled.result()

    def memory(self, leaves: Sequence[Array]) -> int:
        """The bytes that it needs beside its arguments. Asking XLA is slow, so that is done once."""
        if self._bytes is None:
            need = self.executable(leaves).memory_analysis()
            self._bytes = 0 if need is None else need.temp_size_in_bytes + need.output_size_in_bytes
        return self._bytes

    def start(self, leaves: Sequence[Array], background: bool) -> Future[jax.stages.Compiled]:
        """Load it, or trace it and have it compiled. Tracing holds Python's lock, but compiling does not."""
        with self.lock:
            if self.compiled is not None:
                return self.compiled
            signatures = [*map(_signature, leaves)]
            shapes = [signature[:3] for signature in signatures]
            placed = any(signature[3] is not None for signature in signatures) and not self.recipe.on_all_devices
            name = None if cache.current() is None or placed else name_of(*self.recipe, self.structure, shapes)
            future: Future[jax.stages.Compiled] = Future()
            if name is not None and (loaded := self._load(name)) is not None:
                future.set_result(loaded)
            else:
                job = functools.partial(self._compile, self._lowered(leaves), known(self.recipe.options), name)
                if background:
                    future = _compilers().submit(job)
                else:
                    future.set_result(job())
            self.compiled = future
            return future

    def _compile(self, lowered: jax.stages.Lowered, options: dict, name: str | None) -> jax.stages.Compiled:
        if name is None:
            return lowered.compile(options)
        with cache.kept_by_name():
            compiled = lowered.compile(options)
        with contextlib.suppress(Exception):  # not every backend can serialise
            if (folder := cache.current()) is not None:
                folder.put(name, pickle.dumps((serialize(compiled), self.results)))
        return compiled

    def _load(self, name: str) -> jax.stages.Compiled | None:
        if (folder := cache.current()) is None or (stored := folder.get(name)) is None:
            return None
        used = devices()[: None if self.recipe.on_all_devices else 1]
        try:
            (code, inputs, outputs), self.results = pickle.loads(stored)
            return deserialize_and_load(code, inputs, outputs, backend=used[0].client, execution_devices=used)
        except Exception:  # whatever it was, compiling mends it
            folder.forget(name)
            return None


@contextlib.contextmanager
def _without_collections() -> Iterator[None]:
    """Tracing makes so many objects that looking for garbage among them would take a fifth of its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


_programs: OrderedDict[Hashable, Program] = OrderedDict()
_made = itertools.count(1)
_lock = threading.Lock()


@functools.cache
def _compilers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(min(cores(), 8), "jaxcens-compiler")


def _signature(leaf: Array) -> tuple[Hashable, ...]:
    """Its shape, its type, whether that is weak, and its devices if it has been put on some other than the first."""
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.shape, leaf.dtype, False, None
    if isinstance(leaf, jax.ShapeDtypeStruct):
        return leaf.shape, leaf.dtype, False, _unless_first(leaf.sharding)
    if not isinstance(leaf, jax.Array):
        return (), type(leaf).__name__, True, None
    if isinstance(leaf, jax.core.Tracer):
        return leaf.shape, leaf.dtype, leaf.weak_type, None
    return leaf.shape, leaf.dtype, leaf.weak_type, _unless_first(leaf.sharding) if leaf.committed else None


def _unless_first(sharding: jax.sharding.Sharding) -> jax.sharding.Sharding | None:
    return None if sharding.device_set == {devices()[0]} else sharding


def find(recipe: Recipe, *arguments: PyTree) -> tuple[Program, list[Array]]:
    """The program, which may not be compiled yet, and the leaves to call it with."""
    leaves, structure = jax.tree.flatten(arguments)
    key = (recipe, structure, *map(_signature, leaves), *(getattr(jax.config, name) for name in _SETTINGS))
    with _lock:
        if (program := _programs.get(key)) is None or program.is_stale:
            _make_room()
            program = _programs[key] = Program(recipe, structure)
        _programs.move_to_end(key)
    return program, leaves


def call(recipe: Recipe, *arguments: PyTree) -> PyTree:
    program, leaves = find(recipe, *arguments)
    return program(leaves) if is_direct(leaves) else program.inline(leaves)


def prepare(recipe: Recipe, *arguments: PyTree) -> None:
    """Begin to compile what a `call` with such arguments will need, and return meanwhile."""
    program, leaves = find(recipe, *arguments)
    if is_direct(leaves):
        with waiting(lambda: "tracing for this model, estimator and shape, once"):
            program.start(leaves, background=True)


def is_direct(leaves: Sequence[Array]) -> bool:
    """Whether a compiled program can be called as it is: no transformation, mesh or debugging aid is at work."""
    if is_traced(leaves) or any(getattr(jax.config, name) for name in _DEBUGGING):
        return False
    return at_top_level() and jax.sharding.get_abstract_mesh().empty


with jax.core.eval_context():
    _TOP_LEVEL = get_opaque_trace_state()


def at_top_level() -> bool:
    return bool(get_opaque_trace_state() == _TOP_LEVEL)


def _make_room() -> None:
    """Forget the programs that were used longest ago."""
    made = next(_made)
    if len(_programs) >= MOST_PROGRAMS or _short_of_maps():
        for _ in range(len(_programs) // 4):
            _programs.popitem(last=False)
        gc.collect()  # a program is part of a reference cycle
    # JAX also keeps what it traced for each shape, and the programs of operations outside jit.
    if made % _BETWEEN_PURGES == 0 or _short_of_maps():
        _programs.clear()
        jax.clear_caches()


def _short_of_maps() -> bool:
    if (limit := _map_limit()) is None:
        return False
    return Path("/proc/self/maps").read_bytes().count(b"\n") > limit / 2


@functools.cache
def _map_limit() -> int | None:
    with contextlib.suppress(OSError, ValueError):
        Path("/proc/self/maps").open().close()
        return int(Path("/proc/sys/vm/max_map_count").read_text())
    return None
