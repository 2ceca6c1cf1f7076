"""The estimators by the names that the command line and study files use."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from ..numerics.checks import one_of
from .estimator import Estimator
from .james import JamesType
from .linear import BLIE, BLUE
from .medians import MostRobust, SignEstimator
from .mle import MLE
from .optimal import OptimalRobust
from .psi import Hampel, Huber, Tukey
from .reweighted import ReweightedMLE
from .trimmed import TrimmedLikelihood
from .trimmed_mean import HybridTrimmed, TrimmedMean

METHODS: dict[str, Callable[..., Estimator]] = {
    "mle": MLE,
    "reweighted": ReweightedMLE,
    "trimmed": TrimmedLikelihood,
    "trimmed-mean": TrimmedMean,
    "hybrid": HybridTrimmed,
    "james": JamesType,
    "optimal": OptimalRobust,
    "most-robust": MostRobust,
    "sign": SignEstimator,
    "huber": Huber,
    "tukey": Tukey,
    "hampel": Hampel,
    "blue": BLUE,
    "blie": BLIE,
}
_NOT_DATA = ("key", "leverage", "start", "ordered")


def method_options(method: str) -> dict[str, bool]:
    """Each option of a method that is plain data, and whether it is required."""
    parameters = inspect.signature(METHODS[one_of(method, "method", METHODS)]).parameters
    return {name: p.default is p.empty for name, p in parameters.items() if name not in _NOT_DATA}


def estimator_named(method: str, options: Mapping[str, Any]) -> Estimator:
    known = method_options(method)
    for name in options:
        if not known:
            raise ValueError(f"the method {method!r} takes no options, but got {name!r}")
        one_of(name, f"option of the method {method!r}:", known)
    if missing := [name for name, required in known.items() if required and name not in options]:
        raise ValueError(f"the method {method!r} needs {' and '.join(missing)}")
    return METHODS[method](**options)
