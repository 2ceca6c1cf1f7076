"""Find a compiled program in memory or on disk, or else compile it.

A program holds hundreds of memory maps for as long as it lives, and Linux ends a process that has too many. So only the
most recently used programs are kept in memory.
"""

import contextlib
import copyreg
import functools
import gc
import hashlib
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
from jax.extend.core import get_opaque_trace_state

from ... import cache
from ...config import cores
from ..pytree import is_traced
from ..types import Array, PyTree
from .naming import name_of, name_of_text
from .options import Options, devices, known, tracing
from .waiting import waiting
from .watching import Watch, include

MOST_PROGRAMS = 96
"""The most programs kept in memory: more than a long analysis uses, and well under the limit on memory maps."""
_SHORT_OF_MAPS, _OUT_OF_MAPS = 0.5, 0.7
"""Shares of the limit on memory maps. At the first, jaxcens forgets programs; at the second, JAX must as well."""
_BETWEEN_COUNTS = 4
"""The memory maps are counted once in so many new programs. Counting is slow, and so few cannot use up the rest."""
_SETTINGS = (
    "jax_enable_x64",
    "jax_default_device",
    "jax_default_matmul_precision",
    "jax_numpy_dtype_promotion",
    "jax_numpy_rank_promotion",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
)
"""The JAX settings that change a program, and that a process may switch between two calls."""
_DEBUGGING = ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs")
"""JAX's debugging settings, which it can honour only if it calls the function itself."""


class Recipe(NamedTuple):
    """What to compile, and how. The program calls function(*fixed, *arguments). Every field is hashable."""

    function: Callable
    fixed: tuple[Hashable, ...] = ()
    options: Options = ()
    on_all_devices: bool = False
    """Whether the arguments are sharded over the local devices. Otherwise it runs where they are."""
    brief: bool = False
    """Whether the program runs for far less time than it takes to compile."""
    batched: bool = False
    """Whether the program maps a kernel over many items."""


class Program:
    """A recipe for arguments of one structure and shape. It works on their leaves, so that they are flattened once."""

    def __init__(self, recipe: Recipe, structure: PyTree) -> None:
        self.recipe = recipe
        self.results: PyTree = None
        """The tree structure of the results, once it is known."""
        self.compiled: Future[jax.stages.Compiled] | None = None
        self._bytes: int | None = None
        self._name: str | None = None
        """The program's key in the disk cache; None if it cannot be kept there."""
        self._named_by_text = False
        """Whether the program holds a user's code, so that only its trace can say which program it is."""
        self._lowered: jax.stages.Lowered | None = None
        """The lowered program, kept from `trace` until it is compiled."""
        self.watch: Watch | None = None
        """The record of calls into users' code; None before tracing, and for a program loaded without a trace."""
        self.calls_lapack = False
        """Whether a user's code in the program calls LAPACK. It is known once the program has been traced."""

        def whole(*arguments: PyTree) -> PyTree:
            return recipe.function(*recipe.fixed, *arguments)

        def flat(*leaves: Array) -> list[Array]:
            watch = Watch(batched=recipe.batched)
            results, self.results = jax.tree.flatten(watch.run(whole, *structure.unflatten(leaves)))
            self.watch = watch
            return results

        flat.__name__ = getattr(recipe.function, "__name__", "program")
        self.flat, self.structure, self.lock = flat, structure, threading.RLock()

    @property
    def is_stale(self) -> bool:
        """Whether a user's code in the program has changed since it was traced."""
        return self.watch is not None and self.watch.changed()

    @property
    def calls_users_code(self) -> bool:
        return self.watch is not None and self.watch.saw_users_code

    def __call__(self, leaves: Sequence[Array]) -> PyTree:
        if is_direct(leaves):
            results = self.executable(leaves)(*leaves)
        else:  # as a part of the caller's own program
            results = self._jitted(*leaves)
            include(self.watch)
        return self.results.unflatten(results)

    @functools.cached_property
    def _jitted(self) -> Callable:
        return jax.jit(self.flat)

    def trace(self, leaves: Sequence[Array]) -> None:
        """Load the program if it is on disk, and otherwise trace it, ready to be compiled."""
        with self.lock:
            if self.compiled is not None or self._lowered is not None:
                return
            signatures = [*map(_signature, leaves)]
            shapes = [signature[:3] for signature in signatures]
            placed = any(signature[3] is not None for signature in signatures) and not self.recipe.on_all_devices
            self._name = name_of(*self.recipe, self.structure, shapes)
            self._named_by_text, self._name = self._name is None, None if placed else self._name
            if self._load():
                return
            # A function of its own keeps this trace from a caller that may map a brief program over a batch.
            function = functools.wraps(self.flat)(lambda *leaves: self.flat(*leaves))
            with (
                waiting(lambda: "tracing for this model, estimator and shape, once"),
                tracing(self.recipe.brief),
                _gc_paused(),
            ):
                # Without its unused arguments, the text would not say which of them the program reads.
                self._lowered = jax.jit(function, keep_unused=self._named_by_text).lower(*leaves)
            if self._named_by_text:
                text = self._lowered.as_text()
                self.calls_lapack = "@lapack_" in text
                constants = _hoisted_constants(self._lowered, text)
                if cache.current() is not None and not placed and constants is not None:
                    self._name = name_of_text(text, self.recipe.options, self.recipe.on_all_devices, constants)
                    self._load()

    def executable(self, leaves: Sequence[Array]) -> jax.stages.Compiled:
        """The compiled program. If it is not ready, load it, compile it or wait for it."""
        if self.compiled is None or not self.compiled.done():
            self.trace(leaves)
            with waiting(lambda: "compiling for this model, estimator and shape, once"):
                return self.start(leaves, background=False).result()
        return self.compiled.result()

    def memory(self, leaves: Sequence[Array]) -> int:
        """The bytes that the program needs beside its arguments. Asking XLA is slow, so that is done once."""
        if self._bytes is None:
            need = self.executable(leaves).memory_analysis()
            self._bytes = 0 if need is None else need.temp_size_in_bytes + need.output_size_in_bytes
        return self._bytes

    def start(self, leaves: Sequence[Array], background: bool) -> Future[jax.stages.Compiled]:
        """Begin to compile, on another thread if `background`. Tracing holds the GIL, but compiling does not."""
        with self.lock:
            self.trace(leaves)
            if self.compiled is None:
                assert self._lowered is not None
                job = functools.partial(self._compile, self._lowered, known(self.recipe.options), self._name)
                future = _compilers().submit(job) if background else Future()
                if not background:
                    future.set_result(job())
                self.compiled, self._lowered = future, None
            return self.compiled

    def _compile(self, lowered: jax.stages.Lowered, options: dict, name: str | None) -> jax.stages.Compiled:
        """Compile the program, and store it in the disk cache if it has a name."""
        compiled = lowered.compile(options)
        if name is not None and (folder := cache.current()) is not None:
            with contextlib.suppress(Exception):  # not every backend can serialise, and the module is experimental
                from jax.experimental.serialize_executable import serialize

                _keep_layout_when_pickled()
                code, inputs, outputs = serialize(compiled)
                # The structure of a user's results may not be picklable, and tracing gives it anyway.
                results = None if self._named_by_text else self.results
                folder.put(name, pickle.dumps((code, inputs, outputs, results)))
        return compiled

    def _load(self) -> bool:
        """Take the compiled program from the cache, and say whether it was there."""
        if self._name is None or (folder := cache.current()) is None or (stored := folder.get(self._name)) is None:
            return False
        used = devices()[: None if self.recipe.on_all_devices else 1]
        try:
            from jax.experimental.serialize_executable import deserialize_and_load

            code, inputs, outputs, results = pickle.loads(stored)
            loaded = deserialize_and_load(code, inputs, outputs, backend=used[0].client, execution_devices=used)
        except Exception:  # whatever it was, compiling mends it
            folder.forget(self._name)
            return False
        self.results = self.results if self._named_by_text else results
        self.compiled, self._lowered = Future(), None
        self.compiled.set_result(loaded)
        return True


def _automatic_layout() -> object:
    """The one object by which JAX 0.12 marks an array's type as having no layout of its own; None in earlier ones."""
    return getattr(jax.typeof(np.zeros((), np.float32)), "layout", None)


def _keep_layout_when_pickled() -> None:
    """JAX would unpickle a copy of that object, and a loop then refuses the results of a program from the cache."""
    if type(layout := _automatic_layout()).__name__.startswith("AutoLayout"):
        copyreg.pickle(type(layout), lambda _: (_automatic_layout, ()))


def _hoisted_constants(lowered: jax.stages.Lowered, text: str) -> list[str] | None:
    """A hash of each array that JAX has moved out of a program's text, as 0.12 does; None if they cannot be read."""
    constants = getattr(getattr(lowered, "_lowering", None), "const_args", ())
    signature = text.partition("@main(")[2].partition("\n")[0]
    if len(constants) < signature.count("jax.const = true"):
        return None
    try:
        return [hashlib.sha256(np.asarray(constant).tobytes()).hexdigest() for constant in constants]
    except TypeError:  # such as a random key
        return None


@contextlib.contextmanager
def _gc_paused() -> Iterator[None]:
    """Pause the garbage collector. Tracing makes so many objects that collecting would take a fifth of its time."""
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
    """A leaf's shape, its dtype, whether that is weak, and its sharding unless it is on the first device."""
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
    """The program for a recipe and its arguments, which may not be compiled yet, and the leaves to call it with."""
    leaves, structure = jax.tree.flatten(arguments)
    key = (recipe, structure, *map(_signature, leaves), *(getattr(jax.config, name) for name in _SETTINGS))
    stale = program if (program := _programs.get(key)) is not None and program.is_stale else None
    with _lock:
        if (program := _programs.get(key)) is None or program is stale:
            _make_room()
            program = _programs[key] = Program(recipe, structure)
        _programs.move_to_end(key)
    return program, leaves


def call(recipe: Recipe, *arguments: PyTree) -> PyTree:
    program, leaves = find(recipe, *arguments)
    return program(leaves)


def is_direct(leaves: Sequence[Array]) -> bool:
    """Whether a compiled program can be called as it is: no transformation, mesh or debugging aid is at work."""
    if is_traced(leaves) or any(getattr(jax.config, name) for name in _DEBUGGING):
        return False
    return at_top_level() and jax.sharding.get_abstract_mesh().empty


with jax.core.eval_context():
    _TOP_LEVEL = get_opaque_trace_state()


def at_top_level() -> bool:
    """Whether no JAX transformation, such as jit, vmap or grad, is tracing in this thread."""
    return bool(get_opaque_trace_state() == _TOP_LEVEL)


def _make_room() -> None:
    """Forget the least recently used quarter of the programs, if there are too many or memory maps run short."""
    short = next(_made) % _BETWEEN_COUNTS == 0 and _maps_in_use() > _SHORT_OF_MAPS
    if len(_programs) >= MOST_PROGRAMS or short:
        for _ in range(len(_programs) // 4):
            _programs.popitem(last=False)
        gc.collect()  # a program is part of a reference cycle
    # The rest are held by JAX. Its caches have the user's programs too, so they go only to save the process.
    if short and _maps_in_use() > _OUT_OF_MAPS:
        jax.clear_caches()


def _maps_in_use() -> float:
    """The share of its limit on memory maps that the process uses; 0 where there is no such limit."""
    if (limit := _map_limit()) is None:
        return 0.0
    return Path("/proc/self/maps").read_bytes().count(b"\n") / limit


@functools.cache
def _map_limit() -> int | None:
    with contextlib.suppress(OSError, ValueError):
        Path("/proc/self/maps").open().close()
        return int(Path("/proc/sys/vm/max_map_count").read_text())
    return None
