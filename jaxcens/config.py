"""The JAX settings that jaxcens wants. Nothing is changed until `configure` is called."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

import jax

from .cache import DEFAULT_SIZE, Cache, current, use


def configure(
    *, devices: int | None = None, cache: str | os.PathLike[str] | bool = True, cache_size: int = DEFAULT_SIZE
) -> None:
    """Turn on float64, make one CPU device per core, and keep compiled code on disk.

    Call it before the first JAX array exists; later, the number of devices stays as it is. It is harmless
    to call twice, and a device count that you already gave JAX is left alone. So is JAX's own compilation cache.

    Args:
        devices: the number of CPU devices. The default is the number of cores this process may use.
        cache: the folder of the compilation cache, or False for none. The default is `$JAXCENS_CACHE`
            (empty for none), else `jaxcens` under `$XDG_CACHE_HOME` or `~/.cache`.
        cache_size: the most bytes to keep there. The programs that were used longest ago go first.

    >>> jc.configure(cache=False)
    >>> jnp.zeros(1).dtype
    dtype('float64')
    """
    if devices is not None and devices < 1:
        raise ValueError(f"devices must be at least 1, got {devices}")
    if cache_size < 0:
        raise ValueError(f"cache_size must not be negative, got {cache_size}")
    jax.config.update("jax_enable_x64", True)
    chosen = jax.config.values["jax_num_cpu_devices"] > 0 or "device_count" in os.environ.get("XLA_FLAGS", "")
    if devices is not None or not chosen:
        with contextlib.suppress(RuntimeError):  # JAX has already started
            jax.config.update("jax_num_cpu_devices", devices or cores())
    if cache is True and current() is not None and cache_size == DEFAULT_SIZE:
        return
    folder = "" if cache is False else _default_cache() if cache is True else os.fspath(cache)
    opened = Cache.open(Path(os.path.expanduser(folder)).absolute(), cache_size) if folder else None
    if opened is not None and cache_size < DEFAULT_SIZE:  # a smaller size takes effect at once
        with contextlib.suppress(OSError):
            opened.prune()
    use(opened)


def require_float64() -> None:
    if not jax.enable_x64.value:
        raise RuntimeError("jaxcens needs float64: call jc.configure() at the start of your program")


def cores() -> int:
    """How many this process may use: those that it may run on, or fewer under a container's quota."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([allowed, *map(math.ceil, _cpu_quotas())])


def _cpu_quotas(system: Path = Path("/")) -> Iterator[float]:
    """The CPU quotas, in cores, of the process's Linux control groups and their parents, in either version."""
    groups = ["0::/", "1:cpu:/"]
    with contextlib.suppress(OSError):
        groups += (system / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, path in (group.split(":", 2) for group in groups if group.count(":") >= 2):
        if controllers and "cpu" not in controllers.split(","):
            continue
        files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
        for group in (own := Path(path.lstrip("/")), *own.parents):
            with contextlib.suppress(OSError, ValueError):  # no quota is written "max" or -1
                folder = system / "sys/fs/cgroup" / controllers / group
                quota, period = map(int, " ".join((folder / name).read_text() for name in files).split())
                if quota > 0 and period > 0:
                    yield quota / period


def _default_cache() -> str:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return os.environ.get("JAXCENS_CACHE", os.path.join(home, "jaxcens"))
