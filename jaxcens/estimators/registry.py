"""The estimators by the names that the command line and study files use."""

import functools
import inspect
from collections.abc import Callable, Mapping

from ..fitting.estimator import Estimator
from ..fitting.mle import MLE
from ..numerics.checks import one_of
from .divergence.completed import PowerDivergence
from .m.classical import Hampel, Huber, Tukey
from .m.james import JamesType
from .ordered.best_linear import BLIE, BLUE
from .ordered.medians import MostRobust, SignEstimator
from .ordered.optimal import OptimalRobust
from .ordered.rank_regression import RankRegression
from .ordered.spacings import MaximumSpacing
from .trimmed.likelihood import TrimmedLikelihood
from .trimmed.means import HybridTrimmed, TrimmedMean
from .trimmed.reweighted import ReweightedMLE

METHODS: dict[str, Callable[..., Estimator]] = {
    "mle": MLE,
    "reweighted": ReweightedMLE,
    "divergence": PowerDivergence,
    "normalised-divergence": functools.partial(PowerDivergence, variant="normalised"),
    "multinomial-divergence": functools.partial(PowerDivergence, variant="multinomial"),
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
    "spacing": MaximumSpacing,
    "rank-regression": RankRegression,
}
_PYTHON_ONLY_OPTIONS = ("key", "leverage", "start", "ordered")
"""Arguments of the estimators that the command line and study files cannot set."""


def method_options(method: str) -> dict[str, bool]:
    """Each option of a method that is plain data, and whether it is required."""
    parameters = inspect.signature(METHODS[one_of(method, "method", METHODS)]).parameters
    return {name: p.default is p.empty for name, p in parameters.items() if name not in _PYTHON_ONLY_OPTIONS}


def estimator_named(method: str, options: Mapping[str, object]) -> Estimator:
    """Make the estimator of a named method, after checking that no option is unknown or missing."""
    known = method_options(method)
    for name in options:
        if not known:
            raise ValueError(f"the method {method!r} takes no options, but got {name!r}")
        one_of(name, f"option of the method {method!r}:", known)
    if missing := [name for name, required in known.items() if required and name not in options]:
        raise ValueError(f"the method {method!r} needs {' and '.join(missing)}")
    return METHODS[method](**options)
