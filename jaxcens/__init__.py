"""Fast, differentiable, robust estimation from censored lifetime data.

The public names are listed in `jaxcens.api`. They load on first use, so that `jaxcens --help` starts
without JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api import *  # noqa: F403

__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    if name in ("plots", "api", "cache"):  # a module asks for the last while it is itself being imported
        return importlib.import_module(f"{__name__}.{name}")
    if name == "__all__" or not name.startswith("_"):
        api = importlib.import_module(f"{__name__}.api")
        if name == "__all__" or name in api.__all__:
            return globals().setdefault(name, getattr(api, name))
        registry = importlib.import_module(f"{__name__}.models.registry")
        for family in (family for family, place in registry.PLACES.items() if place.endswith(f".{name}")):
            return registry.family_class(family)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "plots"]
