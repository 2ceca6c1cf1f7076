"""The law of a sum of binomial counts, from its characteristic function."""

import jax.numpy as jnp
import numpy as np

from ...numerics.types import Array

_FREQUENCIES = 65
"""The number of Fourier coefficients that are kept.

A window of 128 counts has just this many. In a wider one, the coefficients that are dropped are below 1e-19.
"""
_REACH, _MARGIN = 8, 12
"""A window of counts extends `_REACH` standard deviations plus `_MARGIN` counts to each side of the mean."""
_BLOCK = 1 << 22
"""About the most values that one call of the inverse FFT produces."""


def spectrum(units: Array, chance: Array) -> tuple[Array, Array, Array]:
    """The start and length of a window that holds a sum of binomial counts, and the DFT of its law in that window."""
    reach = _REACH * jnp.sqrt(units @ (chance * (1 - chance))) + _MARGIN
    start = jnp.maximum(jnp.floor(units @ chance - reach), 0)
    length = jnp.round(2 ** jnp.maximum(jnp.ceil(jnp.log2(2 * reach)), 7))
    angle = 2 * np.pi * np.arange(_FREQUENCIES)[:, None] / length
    dip = 2 * jnp.sin(angle / 2) ** 2
    size = jnp.log1p(jnp.maximum(-2 * chance * (1 - chance) * dip, 1e-16 - 1)) @ units / 2
    turn = start * angle[:, 0] - jnp.arctan2(chance * jnp.sin(angle), 1 - chance * dip) @ units
    return start, length, jnp.exp(size) * jnp.stack([jnp.cos(turn), jnp.sin(turn)])


def mean_cdf(most: int, starts: np.ndarray, lengths: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """The average of the distribution functions of many sums, each given by its `spectrum`, at the counts from 0.

    It ends at the count `most`, or sooner if it has reached 1.
    """
    starts, lengths = starts.astype(int), lengths.astype(int)
    mass = np.zeros((starts + lengths).max())
    for length in np.unique(lengths):
        rows = np.flatnonzero(lengths == length)
        for block in np.array_split(rows, -(-len(rows) * length // _BLOCK)):
            windows = np.fft.irfft(spectra[block, 0] + 1j * spectra[block, 1], length)
            mass += np.bincount((starts[block, None] + np.arange(length)).ravel(), windows.ravel(), len(mass))
    cdf = np.clip(np.maximum.accumulate(np.cumsum(mass[: most + 1]) / len(starts)), 0, 1)
    cdf = cdf[: np.searchsorted(cdf, 1 - 1e-12) + 1]
    return np.append(cdf[:-1], 1.0)
