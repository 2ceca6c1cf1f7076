"""A name for a program that is known before it is traced, and that changes with anything that could change the program.

It covers the source of jaxcens, the versions of what it is built on, the devices, the processor, JAX's settings, and
the function with the structure and the shapes of its arguments. A user's function or class can depend on anything, so a
program with one in it is named by its text, once it has been traced.
"""

import functools
import hashlib
import importlib.util
import os
import sys
import types
import uuid
from pathlib import Path
from typing import Any, cast

import jax
import jaxlib
import numpy as np

from ...cache import processor
from ...notes import Phrase
from . import options

_PACKAGE = Path(__file__).parents[2]
_PLAIN = (str, int, float, bool, bytes, type(None), np.dtype)
_IGNORED_SETTING_WORDS = ("cache", "log", "traceback", "dump")
"""JAX settings with these words in their names do not affect a compiled program."""
_ENVIRONMENT = ("XLA_FLAGS", "LIBTPU_INIT_ARGS")


class Nameless(Exception):
    """Raised when a program holds something that is not jaxcens's own, so that it cannot be named before tracing."""


def _source() -> str:
    """A hash of the package's source files, since two checkouts may share a version. Without the files it is random."""
    digest = hashlib.sha256()
    for file in sorted(_PACKAGE.rglob("*.py"), key=Path.as_posix):
        digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest() if (_PACKAGE / "__init__.py").exists() else uuid.uuid4().hex


SOURCE = _source()
"""The hash of the source, taken at import, since the files may be edited while the process runs."""


def has_users_code(tree: object) -> bool:
    """Whether a model, an estimator or any other tree holds a user's function or class."""
    try:
        _as_plain_data(jax.tree.structure(tree))
    except Nameless:
        return True
    return False


def name_of_text(text: str, *parts: object) -> str | None:
    """The name of a traced program; None if it calls Python, since it then holds an address of this process."""
    return None if "callback" in text else name_of(hashlib.sha256(text.encode()).hexdigest(), *parts)


def name_of(*parts: object) -> str | None:
    """The name of a program that these parts determine; None if any of them is a user's code."""
    try:
        program = _as_plain_data(parts)
    except Nameless:
        return None
    settings = [
        item
        for item in sorted(jax.config.values.items())
        if not any(word in item[0].split("_") for word in _IGNORED_SETTING_WORDS)
    ]
    devices = [(device.id, device.device_kind, device.client.platform_version) for device in options.devices()]
    versions = (
        sys.version,
        jax.__version__,
        jaxlib.__version__,
        np.__version__,
        _installed("optax"),
        _installed("scipy"),
    )
    return repr((SOURCE, versions, devices, processor(), [*map(os.environ.get, _ENVIRONMENT)], settings, program))


@functools.cache
def _installed(package: str) -> object:
    """The modification time of a package, which tells one installation from another without importing it."""
    spec = importlib.util.find_spec(package)
    return None if spec is None or spec.origin is None else os.stat(spec.origin).st_mtime_ns


def _as_plain_data(value: object) -> object:
    """The value as plain data with the same repr in every process. It raises `Nameless` for a user's code."""
    if type(value) in _PLAIN or isinstance(value, np.dtype | np.generic):
        return value
    if isinstance(value, Phrase):
        return str(value)
    if type(value) in (tuple, list):
        return [type(value).__name__, *map(_as_plain_data, cast(tuple, value))]
    if type(value) is frozenset:
        return sorted(repr(_as_plain_data(item)) for item in value)
    if isinstance(value, jax.tree_util.PyTreeDef):
        return [_as_plain_data(cast(Any, value).node_data()), *map(_as_plain_data, cast(Any, value).children())]
    if isinstance(value, type):
        return _class_name(value)
    if isinstance(value, types.FunctionType) and _is_ours(value):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return [value.__module__, value.__qualname__, value.__code__.co_firstlineno, _as_plain_data(cells)]
    raise Nameless


def _is_ours(function: types.FunctionType) -> bool:
    """Whether a function is jaxcens's own, judged by its file, since `functools.wraps` can give any our names."""
    return function.__code__.co_filename.startswith(f"{_PACKAGE}{os.sep}")


def _class_name(kind: type) -> str:
    """The name of a built-in container or a jaxcens class. Any other, or a patched one, raises `Nameless`."""
    if kind in (tuple, list, dict, type(None)):
        return kind.__name__
    if (
        not kind.__module__.startswith("jaxcens.")
        or getattr(sys.modules.get(kind.__module__), kind.__name__, None) is not kind
    ):
        raise Nameless
    for base in kind.__mro__:
        for name, member in vars(base).items() if base.__module__.startswith("jaxcens.") else ():
            # Dataclasses and named tuples add methods of their own, whose names begin with an underscore.
            member = member.fget if isinstance(member, property) else member
            if (
                isinstance(member, types.FunctionType)
                and not _is_ours(member)
                and (name == "__call__" or name[0] != "_")
            ):
                raise Nameless  # it has been patched
    return f"{kind.__module__}.{kind.__name__}"
