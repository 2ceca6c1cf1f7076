"""A description of the devices, and advice for a machine whose NVIDIA card JAX cannot use."""

import contextlib
import logging
import platform
import re
from collections.abc import Callable, Iterator

from ... import cache
from . import options

_JAX_FOUND_A_CARD = "NVIDIA GPU may be present"
"""Part of the warning that JAX logs when it starts. Should its words change, the user sees that warning instead."""
_ADVICE = (
    "this machine seems to have an NVIDIA card, but its JAX has no CUDA, so the CPU is used. For large studies and "
    'bootstraps on the card, run this in the jaxcens folder: pip install ".[cuda]"'
)


def description() -> dict[str, str | int]:
    """The platform, such as "cpu" or "gpu", the name of the processor or card, and the number of devices."""
    devices = options.devices()
    first = devices[0]
    kind = cpu_name() if first.platform == "cpu" else first.device_kind
    return {"platform": first.platform, "kind": kind, "count": len(devices)}


def cpu_name() -> str:
    named = re.search(r"model name\s*: (.+)", cache.processor())
    return named[1] if named else platform.processor() or platform.machine()


@contextlib.contextmanager
def advising_of_cuda(tell: Callable[[str], None]) -> Iterator[None]:
    """Replace JAX's warning about an unused card, which comes in every run, by advice that is given once.

    The cache remembers that it was given. Without a cache, it is given once in each run.
    """

    def passes(record: logging.LogRecord) -> bool:
        if _JAX_FOUND_A_CARD not in record.getMessage():
            return True
        if (folder := cache.current()) is None or folder.get(_ADVICE) is None:
            tell(_ADVICE)
            if folder is not None:
                folder.put(_ADVICE, b"given")
        return False

    logger = logging.getLogger("jax._src.xla_bridge")
    logger.addFilter(passes)
    try:
        yield
    finally:
        logger.removeFilter(passes)
