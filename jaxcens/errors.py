"""The package's own warnings and errors."""

import importlib
from types import ModuleType


class FitWarning(UserWarning):
    """One or more fits failed. Their estimates are NaN, and `status` says why.

    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=jc.FitWarning):
    ...     jc.Status(int(jc.fit(jc.Exponential(), jc.Sample([1, 3], [0, 0])).status)).name  # no unit failed
    'NO_FINITE_ESTIMATE'
    """


class CautionWarning(UserWarning):
    """A result was given, but it may not mean what it seems to. The message says why.

    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=jc.CautionWarning):
    ...     jc.confint(jc.Exponential(), jc.Sample([1, 3])).shape  # two failures are few for a Wald interval
    (1, 2)
    """


class OutOfMemory(MemoryError, RuntimeError):
    """A compiled program needed more memory than the device has. JAX's own error for that is a `RuntimeError`."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.split('.')[0]}, which comes with the '{extra}' extra of jaxcens. "
            f'In the jaxcens folder, run: pip install ".[{extra}]"'
        ) from error
