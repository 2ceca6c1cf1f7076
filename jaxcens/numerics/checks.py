"""Conversion and validation on the host. Traced values pass through: their faults become statuses."""

import datetime
import difflib
import operator
import warnings
from collections.abc import Callable, Iterable
from types import ModuleType
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from ..errors import CautionWarning
from .compiled.batching import aligned_copy, off_host
from .pytree import is_traced
from .types import Array, ArrayLike, Flag, PyTree, Scalar

_CHOSEN_UNITS = {"W": "weeks", "D": "days", "h": "hours", "m": "minutes"}
"""The units of a timedelta64 that only a user would choose. Seconds and finer ones are just a library's storage."""


def as_floats(values: ArrayLike, name: str) -> Array:
    """A float64 array. Concrete input stays on the host, so that handling it compiles nothing."""
    if not isinstance(values, np.ndarray) and off_host(values):
        return jnp.asarray(values, float)
    if isinstance(values, jax.Array) and values.dtype == np.float64:
        return values
    values = _convert_durations(values, name)
    try:
        if np.iscomplexobj(values):
            raise TypeError("complex values")
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(np.ma.asarray(values, float), np.nan)
        return aligned_copy(np.asarray(values, dtype=float))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers ({error})") from None


def _convert_durations(values: ArrayLike, name: str) -> ArrayLike:
    """Convert durations in a unit that the user chose, with a warning, and refuse other durations and dates.

    NumPy would silently turn them into counts of whatever tick they are stored in.
    """
    try:
        array = values if isinstance(values, np.ndarray) else np.asarray(values)
    except (TypeError, ValueError):
        return values
    first = array.flat[0] if array.dtype == object and array.size else None
    if array.dtype.kind == "m" and (unit := _CHOSEN_UNITS.get(np.datetime_data(array.dtype)[0])):
        warnings.warn(f"{name} holds durations, which are taken in {unit}", CautionWarning, stacklevel=4)
        return array / np.ones((), array.dtype)
    if array.dtype.kind in "mM" or isinstance(first, datetime.date | datetime.timedelta | np.timedelta64):
        raise ValueError(
            f"{name} holds dates or durations, which have no unit of their own: give a difference over a unit, as in "
            '(end - start) / np.timedelta64(1, "D"), or let from_frame read them'
        )
    return array if array.dtype != object else values


def namespace(*values: PyTree) -> ModuleType:
    """NumPy for concrete values; `jax.numpy` for those that are traced, or are on an accelerator."""
    return jnp if off_host(values) else np


class Fault(NamedTuple):
    """One check of the input: the rows that fail it, and the other arguments of `reject_rows`."""

    rows: Array
    argument: str
    cause: str
    values: Array | None


def reject_rows(bad: Flag, name: str, cause: str, values: Scalar | None = None) -> None:
    """Raise for the first true entry of `bad`, whose last axis is rows and whose other axes are samples."""
    if not (bad.any() if isinstance(bad, np.ndarray | jax.Array) else bad):
        return
    bad = np.asarray(bad)
    index = tuple(int(i) for i in np.unravel_index(bad.argmax(), bad.shape))
    place = f", row {index[-1]}" if index else ""
    if len(index) > 1:
        place += f" of sample {index[0] if len(index) == 2 else index[:-1]}"
    got = "" if values is None else f" (got {np.broadcast_to(values, bad.shape)[index]:g})"
    others = f"; {bad.sum() - 1} more like it" if bad.sum() > 1 else ""
    raise RowError(
        f"{name}{place}: {cause}{got}{others}", index[-1] if index else 0, f"{name} {cause}{got}", index[:-1]
    )


class RowError(ValueError):
    """Invalid input in one row. The row and the cause are kept apart, so that a file reader can name the line."""

    def __init__(self, message: str, row: int = 0, cause: str = "", batch: tuple[int, ...] = ()) -> None:
        super().__init__(message)
        self.row, self.cause, self.batch = row, cause, batch


def number(value: ArrayLike, name: str, valid: Callable[[float], bool], wanted: str) -> float:
    """A scalar as a float, checked when it is concrete."""
    if is_traced(value):
        return cast(float, value)  # a traced scalar passes for a float everywhere
    converted = as_floats(value, name)
    if converted.ndim or not valid(float(converted)):
        raise ValueError(f"{name} must be {wanted}, got {value!r}")
    return float(converted)


def positive(value: ArrayLike, name: str) -> float:
    return number(value, name, lambda v: 0 < v < np.inf, "a positive number")


def share(value: ArrayLike, name: str) -> float:
    return number(value, name, lambda v: 0 <= v < 1, "a share in [0, 1)")


def probability(value: ArrayLike, name: str) -> float:
    return number(value, name, lambda v: 0 < v < 1, "strictly between 0 and 1")


def whole(value: ArrayLike, name: str, least: int = 0, most: int | None = None) -> int:
    """An integer within limits. One that is given as an integer keeps every digit."""
    if is_traced(value):
        raise ValueError(f"{name} sets a shape, so it cannot be traced: make it a static argument")
    try:
        exact = operator.index(cast(int, value))
    except TypeError:
        exact = int(number(value, name, float.is_integer, f"a whole number of at least {least}"))
    if exact < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {exact}")
    if most is not None and exact > most:
        raise ValueError(f"{name} is {exact:,}, which is past the limit of {most:,}")
    return exact


def one_of(value: object, name: str, choices: Iterable[str]) -> str:
    """The value, if it is a valid choice; otherwise an error that names the nearest one."""
    choices = list(choices)
    if value in choices:
        return str(value)
    nearest = difflib.get_close_matches(str(value).lower(), choices, n=1, cutoff=0)[0]
    raise ValueError(f"unknown {name} {value!r}: did you mean {nearest!r}? Choose from {', '.join(choices)}")
