"""Run a function of one item over a batch: in blocks, on every device, and in bounded memory."""

import contextlib
import functools
import math
import re
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import jaxpr_as_fun
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ...errors import OutOfMemory
from ..pytree import is_traced
from ..types import Array, PyTree
from . import options, programs
from .waiting import waiting

T = TypeVar("T")

Kernel = Callable[[PyTree, PyTree], PyTree]
"""A hashable pure function of (shared arguments, one item)."""

_BLOCK_VALUES = 1 << 14
"""The number of values in a block on a CPU, which is about what the cache of one core holds."""
_BLOCKS_IN_A_CHUNK = 40
"""The blocks that a CPU device gets in each chunk: enough that launching it costs little beside computing it."""
_CHUNKS_IN_FLIGHT = 4
_BRIEF_WORK = 1 << 12
"""The cost, in values, up to which code is compiled without optimisation, which would take longer than the work."""
_BRIEF_BATCHES = 1 << 19
"""The same for a whole batch that is run only once. It is larger, as a batch takes far longer to optimise."""
_LEAST_COST = 256
"""Outside vmap, an item takes as long as so many values, however few it has."""

_SMALL_WORK = 1 << 20
"""The cost, in values, up to which one call stays on the CPU, which finishes before an accelerator has compiled it."""
_ACCELERATOR_VALUES = 1 << 27
"""The most values in a block on an accelerator.

Each round of a solver launches a dozen kernels and waits for the host. With this many values that hardly counts.
"""
_ACCELERATOR_BLOCKS = (16, 256, 4096, 1 << 14, 1 << 16, 1 << 18, 1 << 20)
"""The block lengths on an accelerator. A short batch is padded to one of them, so that few lengths compile anew."""
_SHARE_OF_MEMORY, _BLOCK_MEMORY = 1 / 4, 1 << 29
"""The most of a device's memory that a block may need; and the most bytes, on a device that does not state its size."""


def under_trace(*trees: PyTree) -> bool:
    """Whether a caller's jit, vmap or grad is at work, so that results cannot be read on the host."""
    return is_traced(trees) or (not programs.at_top_level() and is_traced(jax.device_put(0.0)))


def off_host(*trees: PyTree) -> bool:
    """Whether any of the values is traced or on an accelerator, so that NumPy must not touch it."""
    arrays = [leaf for leaf in jax.tree.leaves(trees) if type(leaf) is not np.ndarray and isinstance(leaf, jax.Array)]
    if not arrays or is_traced(arrays):
        return bool(arrays)
    platforms = (cast(Any, device).platform for array in arrays for device in array.sharding.device_set)
    return not options.on_cpu() and options.devices()[0].platform in platforms


def to_host(tree: T) -> T:
    """The tree with NumPy arrays, whose handling compiles nothing. If that would need a copy, the tree as it is."""
    leaves, structure = jax.tree.flatten(tree)
    if all(type(leaf) is np.ndarray for leaf in leaves) or off_host(leaves):
        return tree
    with _explaining_lack_of_memory():
        return jax.tree.unflatten(structure, map(np.asarray, leaves))


def run(function: Callable[..., T], *arguments: PyTree, cost: int = 0) -> T:
    """Call a pure function, compiled with as much care as about `cost` values of work deserve."""
    brief = cost <= _BRIEF_WORK
    recipe = programs.Recipe(function, (), options.FAST_TO_COMPILE if brief else options.FAST_TO_RUN, brief=brief)
    small = not (options.on_cpu() or cost > _SMALL_WORK or off_host(arguments) or under_trace())
    with options.for_small_work() if small else contextlib.nullcontext(), _explaining_lack_of_memory():
        results = programs.call(recipe, *arguments)
        # Waiting brings an error out here. A small fit is left to run beside the caller's Python, until `to_host`.
        return results if cost and brief else jax.block_until_ready(results)


def used_once(items: int, cost: int) -> contextlib.AbstractContextManager:
    """A context for a batch that will not be run again. If it is little work, it is compiled without optimisation."""
    return options.tracing(brief=items * max(cost, _LEAST_COST) <= _BRIEF_BATCHES)


@contextlib.contextmanager
def _explaining_lack_of_memory() -> Iterator[None]:
    """Turn XLA's out-of-memory errors into an `OutOfMemory` that says what to do."""
    try:
        yield
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if "RESOURCE_EXHAUSTED" not in str(error) and "Out of memory" not in str(error):
            raise
        size = re.search(r"allocat\w+ (\d+) bytes", str(error))
        raise OutOfMemory(
            f"out of memory{f' ({int(size[1]) / 1e9:,.1f} GB more were needed)' if size else ''}: use fewer rows, as "
            "by giving tied ones a count, or fewer covariates, starts or replicates. In your own function, avoid an "
            "array with an entry for each pair of rows"
        ) from error


def run_batch(kernel: Kernel, shared: PyTree, items: PyTree, cost: int, stay: bool = False, longest: int = 0) -> PyTree:
    """Apply a kernel along the first axis of `items`. Concrete results come back as NumPy arrays.

    A batch is cut into chunks of one shape, so its length causes no compilation and sets no memory need
    beyond that of the results. Each device loops over the blocks of its share of a chunk, and a block is
    one vmap.

    Args:
        kernel: the function to apply.
        shared: its first argument.
        items: a tree of arrays with a common first axis.
        cost: about how many values the kernel works on at once. It sets the size of a block.
        stay: leave the results on an accelerator, if that is where they are computed.
        longest: the length of the longest batch that will follow, so that an accelerator compiles once for them all.
    """
    total = len(jax.tree.leaves(items)[0])
    if under_trace(shared, items):
        recipe = programs.Recipe(_traced_batch, (kernel, min(_block(cost), total)), batched=True)
        return programs.call(recipe, shared, items)
    # A caller's mesh need not be that of all the devices.
    with jax.set_mesh(None), _explaining_lack_of_memory():
        batch = _batch(kernel, shared, items, cost, longest)
        if not batch.hangs:
            return jax.block_until_ready(batch.results(stay))
        with jax.default_device(options.devices()[0]):
            return _batch(kernel, shared, items, cost, longest).results(stay)


def prepare_batch(kernel: Kernel, shared: PyTree, items: PyTree, cost: int, longest: int = 0) -> None:
    """Begin to compile for `run_batch`, side by side with whatever the caller does next."""
    if not under_trace(shared, items):
        with jax.set_mesh(None):
            batch = _first_choice(kernel, shared, items, cost, longest)
            if programs.is_direct(()):
                batch.program.start(batch.shapes, background=True)


def _block(cost: int) -> int:
    """The number of items in a block: the largest power of two that fits the device's budget of values, or 1."""
    budget = _BLOCK_VALUES if options.on_cpu() else _ACCELERATOR_VALUES
    return 1 << max(budget // max(cost, 16), 1).bit_length() - 1


def _first_choice(kernel: Kernel, shared: PyTree, items: PyTree, cost: int, longest: int) -> "_Batch":
    """A batch whose block size is estimated from `cost`, before the program's real need of memory is known."""
    if options.on_cpu():
        block, blocks = _block(cost), _BLOCKS_IN_A_CHUNK if cost <= 4 * _BLOCK_VALUES else 1
        if options.is_brief() or block == 2:  # vmap would gain little, and it lengthens tracing and compiling
            block, blocks = 1, block * blocks
        return _Batch(kernel, jax.tree.map(_numbers_to_host, shared), jax.tree.map(np.asarray, items), block, blocks)
    each = -(-max(len(jax.tree.leaves(items)[0]), longest) // len(options.devices()))
    block = next((size for size in _ACCELERATOR_BLOCKS if size >= each), _ACCELERATOR_BLOCKS[-1])
    return _AcceleratedBatch(kernel, shared, items, min(block, _block(cost)), 1)


def _batch(kernel: Kernel, shared: PyTree, items: PyTree, cost: int, longest: int = 0) -> "_Batch":
    """The batch to run, with its blocks made smaller until the compiled program fits in memory."""
    batch = _first_choice(kernel, shared, items, cost, longest)
    if not programs.is_direct(()):
        return batch
    batch.program.trace(batch.shapes)
    # `cost` is a guess, which a user's function can beat by far. The compiled program knows what it needs.
    measured = not options.on_cpu() or (batch.program.calls_users_code and not batch.hangs)
    while measured and batch.block > 1 and (excess := batch.memory() / _memory_allowed()) > 1:
        block = max(batch.block >> math.ceil(math.log2(excess)), 1)
        batch = type(batch)(kernel, batch.shared, batch.items, block, batch.room // batch.block)
    return batch


def _memory_allowed() -> float:
    limit = (options.devices()[0].memory_stats() or {}).get("bytes_limit")
    return _SHARE_OF_MEMORY * limit if limit else _BLOCK_MEMORY


def _mesh() -> Mesh:
    return Mesh(np.array(options.devices()), ("batch",))


class _Batch:
    """A batch cut into chunks and sharded over CPU devices, which read the host's arrays without a copy.

    `block` is the number of items in one vmap, and `room` is the number that one device takes from each chunk.
    """

    def __init__(self, kernel: Kernel, shared: PyTree, items: PyTree, block: int, blocks: int) -> None:
        self.items, self.block, self.room = items, block, block * blocks
        self.total, self.devices = len(jax.tree.leaves(items)[0]), options.devices()
        self.split = NamedSharding(_mesh(), PartitionSpec("batch"))
        self.shared = jax.device_put(shared, NamedSharding(_mesh(), PartitionSpec()))
        chosen = options.FOR_BRIEF_BATCHES if (brief := options.is_brief()) else options.FOR_BATCHES
        recipe = programs.Recipe(_sharded, (kernel, block), chosen, on_all_devices=True, brief=brief, batched=True)
        self.program, self.shapes = programs.find(recipe, *self.argument_shapes())

    @property
    def hangs(self) -> bool:
        """Whether the program would deadlock, because it calls LAPACK on several devices.

        LAPACK shares a batch of matrices among XLA's threads, and waits for ever if each of them runs a device.
        """
        return self.program.calls_lapack and len(self.devices) > 1

    def edges(self, first: int) -> np.ndarray:
        """The boundaries of the devices' shares of the chunk that begins at item `first`."""
        size = min(self.total - first, self.room * len(self.devices))
        # Whole blocks for each device keep its slice aligned, so that a CPU can use it without a copy.
        share = -(-size // (self.block * len(self.devices))) * self.block
        return first + np.minimum(share * np.arange(len(self.devices) + 1), size)

    def scatter(self, array: Array, edges: np.ndarray) -> jax.Array:
        """One chunk of an array, sharded at `edges`, with each device's share padded to `room` items."""
        pieces = [
            _filled(np.asarray(array), start, stop, self.room, self.block) for start, stop in zip(edges, edges[1:])
        ]
        shape = (self.room * len(self.devices), *array.shape[1:])
        return jax.make_array_from_single_device_arrays(shape, self.split, jax.device_put(pieces, self.devices))

    def arguments(self, edges: np.ndarray) -> tuple[PyTree, PyTree, np.ndarray]:
        """The program's arguments for one chunk: the shared ones, the items, and each device's number of blocks."""
        return self.shared, jax.tree.map(lambda a: self.scatter(a, edges), self.items), -(-np.diff(edges) // self.block)

    def argument_shapes(self) -> tuple[PyTree, PyTree, np.ndarray]:
        """Stand-ins for `arguments`, which are enough to compile and cost no copy."""

        def shape(array: Array) -> jax.ShapeDtypeStruct:
            return jax.ShapeDtypeStruct(
                (self.room * len(self.devices), *array.shape[1:]), array.dtype, sharding=self.split
            )

        return self.shared, jax.tree.map(shape, self.items), np.ones(len(self.devices), int)

    def memory(self) -> int:
        """The bytes that the program needs on each device, beside its arguments."""
        return self.program.memory(self.shapes)

    def chunks(self) -> Iterator[tuple[np.ndarray, PyTree]]:
        """Yield each chunk's edges and results. A few run at once, so that the devices work while the host copies."""
        pending: deque[tuple[np.ndarray, PyTree]] = deque()
        done = 0
        with waiting(lambda: f"computing, {done:,} of {self.total:,} done"):
            for first in range(0, self.total, self.room * len(self.devices)):
                pending.append((edges := self.edges(first), self.program(jax.tree.leaves(self.arguments(edges)))))
                while len(pending) > (_CHUNKS_IN_FLIGHT if edges[-1] < self.total else 0):
                    yield pending[0]
                    done = pending.popleft()[0][-1]

    def results(self, stay: bool = False) -> PyTree:
        """The results for all items, in NumPy. On a CPU they are on the host already, so `stay` changes nothing."""
        results = None
        for edges, chunk in self.chunks():
            jax.copy_to_host_async(chunk)
            if results is None:
                results = jax.tree.map(lambda a: aligned_empty((self.total, *a.shape[1:]), a.dtype), chunk)
            for whole, part in zip(jax.tree.leaves(results), jax.tree.leaves(chunk)):
                for shard, start, stop in zip(part.addressable_shards, edges, edges[1:]):
                    whole[start:stop] = np.asarray(shard.data)[: stop - start]
        return results


class _AcceleratedBatch(_Batch):
    """A batch on accelerators. Each has one block of a chunk, and items on a device do not pass through the host."""

    def scatter(self, array: Array, edges: np.ndarray) -> jax.Array:
        if isinstance(array, np.ndarray):
            return super().scatter(array, edges)
        size = self.room * len(self.devices)
        return jax.device_put(array if len(array) == size else _rows_from(array, edges[0], size), self.split)

    def results(self, stay: bool = False) -> PyTree:
        if not stay:
            return super().results()
        return _joined([jax.device_put(chunk, self.devices[0]) for _, chunk in self.chunks()], self.total)


@functools.partial(jax.jit, static_argnums=2)
def _rows_from(array: jax.Array, first: Array, size: int) -> jax.Array:
    """`size` items of an array, from index `first`. Beyond the end, the last one is repeated."""
    return array.at[first + jnp.arange(size)].get(mode="clip")


@functools.partial(jax.jit, static_argnums=1)
def _joined(chunks: list[PyTree], total: int) -> PyTree:
    return jax.tree.map(lambda *parts: jnp.concatenate(parts)[:total], *chunks)


def _numbers_to_host(leaf: PyTree) -> PyTree:
    return np.asarray(leaf) if isinstance(leaf, jax.Array) and leaf.dtype.kind in "fiub" else leaf


def aligned_empty(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """An array on a 64-byte boundary, which JAX on a CPU can use without a copy."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    offset = -raw.ctypes.data % 64
    return raw[offset : offset + size].view(dtype).reshape(shape)


def aligned_copy(array: np.ndarray) -> np.ndarray:
    copy = aligned_empty(array.shape, array.dtype)
    copy[...] = array
    return copy


def padded_size(rows: int) -> int:
    """One of a few sizes at or above `rows`, so that samples of many sizes share their compiled code."""
    bits = max((rows - 1).bit_length(), 5)
    if bits <= 11:
        return 1 << (bits | 1)
    step = 1 << (bits if bits <= 14 else bits - 3 if bits <= 17 else bits - 4)
    return -(-rows // step) * step


def _filled(array: np.ndarray, start: int, stop: int, room: int, block: int) -> np.ndarray:
    """`room` items that begin with array[start:stop]. The last block is completed with real items."""
    if start + room <= len(array):
        return array[start : start + room]
    piece = aligned_empty((room, *array.shape[1:]), array.dtype)
    piece[: stop - start] = array[start:stop]
    piece[stop - start : stop - start + block] = array[-1]
    return piece


def on_block(kernel: Kernel, shared: PyTree, items: PyTree) -> PyTree:
    """Apply a kernel to each item of one block, by vmap."""
    if len(jax.tree.leaves(items)[0]) == 1:  # without vmap, loops and conditions keep their short cuts
        return jax.tree.map(lambda a: a[None], kernel(shared, jax.tree.map(lambda a: a[0], items)))
    return jax.vmap(kernel, (None, 0))(shared, items)


def _traced_batch(kernel: Kernel, block: int, shared: PyTree, items: PyTree) -> PyTree:
    """`run_batch` inside a caller's jit, vmap or grad: a loop over blocks, without chunks or sharding."""
    total = len(jax.tree.leaves(items)[0])
    if total == block:
        return on_block(kernel, shared, items)
    index = np.minimum(np.arange(total + -total % block), total - 1).reshape(-1, block)
    results = lax.map(functools.partial(on_block, kernel, shared), jax.tree.map(lambda a: a[index], items))
    return jax.tree.map(lambda a: a.reshape(index.size, *a.shape[2:])[:total], results)


def _sharded(kernel: Kernel, block: int, shared: PyTree, items: PyTree, needed: jax.Array) -> PyTree:
    """The program for one chunk. Each device loops over the first `needed` blocks of its share of the items."""
    # JAX 0.11 crashes on a shard_map that is handed an empty array. So those are made within it, and a jit keeps
    # the kernel's own constants there too.
    leaves, structure = jax.tree.flatten(shared)

    @jax.jit
    def on_device(filled: list[jax.Array | None], items: PyTree, needed: jax.Array) -> PyTree:
        whole = [jnp.zeros(leaf.shape, leaf.dtype) if own is None else own for leaf, own in zip(leaves, filled)]
        shared = jax.tree.unflatten(structure, whole)
        room = len(jax.tree.leaves(items)[0])
        if room == block:
            return on_block(kernel, shared, items)
        blocks = jax.tree.map(lambda a: a.reshape(len(a) // block, block, *a.shape[1:]), items)
        # The shapes of the results are needed before the loop. Taking them from the trace that it runs spares another.
        traced, shapes = jax.make_jaxpr(functools.partial(on_block, kernel, shared), return_shape=True)(
            jax.tree.map(lambda a: a[0], blocks)
        )

        def advance(k: jax.Array, results: PyTree) -> PyTree:
            leaves = jaxpr_as_fun(traced)(*(a[k] for a in jax.tree.leaves(blocks)))
            found = jax.tree.unflatten(jax.tree.structure(shapes), leaves)
            return jax.tree.map(lambda a, b: lax.dynamic_update_index_in_dim(a, b, k, 0), results, found)

        empty = jax.tree.map(lambda s: jnp.zeros((room // block, *s.shape), s.dtype), shapes)
        results = lax.fori_loop(0, needed[0], advance, empty)
        return jax.tree.map(lambda a: a.reshape(room, *a.shape[2:]), results)

    split = PartitionSpec("batch")
    on_all = jax.shard_map(
        on_device, mesh=_mesh(), in_specs=(PartitionSpec(), split, split), out_specs=split, check_vma=False
    )
    return on_all([leaf if leaf.size else None for leaf in leaves], items, needed)
