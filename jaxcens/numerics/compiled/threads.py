"""Do several jobs at once, so that one is traced while another compiles, which does not hold the GIL."""

import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax

from ...config import cores

T = TypeVar("T")

_MOST_THREADS = 6


def side_by_side(jobs: Iterable[Callable[[], T]]) -> list[T]:
    """The result of each job. Put the longest first."""
    device, x64 = jax.default_device.value, jax.enable_x64.value  # these may be settings of this thread alone

    def done(job: Callable[[], T]) -> T:
        with jax.default_device(device), jax.enable_x64(x64):
            return job()

    # Jobs that each change the warning filters for a while could restore them in the wrong order.
    with warnings.catch_warnings(), ThreadPoolExecutor(min(cores(), _MOST_THREADS)) as pool:
        return list(pool.map(done, jobs))
