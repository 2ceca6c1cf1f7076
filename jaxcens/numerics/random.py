"""JAX's threefry streams, bit for bit, on keys that are plain pairs of words.

On a CPU `jax.random` runs the cipher as a loop of many small kernels. Unrolled, it is one vectorised loop.
"""

import hashlib

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from . import special
from .compiled import options
from .selection import argsort
from .types import Array, Key

_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)


def key_data(key: Key) -> Array:
    """The two words of a threefry key, from a JAX key of any kind or from a seed."""
    if isinstance(key, int | np.integer):
        seed = int(key) % 2**64
        if key >= 2**64:  # every digit must count
            seed = int.from_bytes(hashlib.sha256(hex(key).encode()).digest()[:8])
        return np.array([seed >> 32, seed & 0xFFFFFFFF], np.uint32)
    if isinstance(key, jax.Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        key = jax.random.key_data(key)
    if getattr(key, "dtype", None) != np.uint32 or key.ndim != 1:
        raise ValueError(f"key must be one jax.random.key(seed), or a whole number; got {key!r}")
    return key if len(key) == 2 else key[:2] ^ key[-2:][::-1]


def _threefry(key: Array, counter: int | Array) -> tuple[Array, Array]:
    """The Threefry-2x32 cipher of the block (0, counter), as two 32-bit words."""
    words = key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA)
    a, b = words[0], words[1] + jnp.asarray(counter, jnp.uint32)
    a = jnp.broadcast_to(a, b.shape)
    for step in range(1, 6):
        for bits in _ROTATIONS[(step - 1) % 2]:
            a = lax.add(a, b)
            b = lax.bitwise_xor(
                a, lax.shift_left(b, np.uint32(bits)) | lax.shift_right_logical(b, np.uint32(32 - bits))
            )
        a, b = a + words[step % 3], b + (words[(step + 1) % 3] + np.uint32(step))
    return a, b


@jax.jit
def fold_in(key: Array, number: int | Array) -> Array:
    """Derive a new key from `key` for each of the numbers, as `jax.random.fold_in` does for one."""
    return lax.optimization_barrier(jnp.stack(_threefry(key, number), -1))


def split(key: Array, keys: int) -> Array:
    return fold_in(key, np.arange(keys, dtype=np.uint32))


def uniforms(key: Array, size: int) -> Array:
    """Uniform draws on (0, 1), which are never exactly 0 or 1."""
    high, low = (word.astype(jnp.uint64) for word in _threefry(key, lax.iota(jnp.uint32, size)))
    bits = high << 20 | low >> 12
    if not options.tuned_for_cpu():  # the very same numbers, for a device that cannot build a float64 from its bits
        return (bits.astype(float) + 0.5) * 2.0**-52
    return lax.bitcast_convert_type(bits | np.uint64(0x3FF << 52), jnp.float64) - (1 - 2.0**-53)


def unit_exponentials(key: Array, size: int) -> Array:
    return -special.log(uniforms(key, size))


def permutation(key: Array, size: int) -> Array:
    return argsort(uniforms(key, size))
