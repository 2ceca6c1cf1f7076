"""The kinds of data that a sample can hold. Whatever takes a sample says which it accepts, and refuses the others."""

from collections.abc import Collection
from typing import Protocol

import numpy as np

from ..numerics.checks import one_of
from ..numerics.pytree import is_traced
from ..numerics.types import Array

EXACT, RIGHT, LEFT, INTERVAL = "exact", "right", "left", "interval"
TRUNCATED, WEIGHTED, CLUSTER = "left-truncated", "sampling-weights", "cluster"
RIGHT_TRUNCATED, CAUSE, OFFSET, X_SIGMA, PROFILE = "right-truncated", "cause", "offset", "x_sigma", "profile"

_IN_WORDS = {
    EXACT: "exact failure times",
    RIGHT: "right censoring",
    LEFT: "left or interval censoring",
    INTERVAL: "left or interval censoring",
    TRUNCATED: "left truncation",
    WEIGHTED: "sampling weights",
    CLUSTER: "clusters",
    RIGHT_TRUNCATED: "right truncation",
    CAUSE: "causes of failure",
    OFFSET: "an offset",
    X_SIGMA: "covariates of sigma",
    PROFILE: "profiles of stress",
}

RIGHT_CENSORING = frozenset({EXACT, RIGHT})
ANY_CENSORING = frozenset({EXACT, RIGHT, LEFT, INTERVAL, TRUNCATED})
"""Any censoring, and left truncation. An estimator that declares nothing accepts these, so no later kind may join."""
OF_DESIGN = frozenset({WEIGHTED, CLUSTER})
"""The kinds that a sandwich takes care of."""
OF_MODEL = frozenset({CAUSE, OFFSET, X_SIGMA, PROFILE})
"""The kinds that a model takes care of, for whatever sees a unit only through its law."""
BY_LIKELIHOOD = ANY_CENSORING | OF_MODEL | {RIGHT_TRUNCATED}
"""All that a unit's log-likelihood allows for."""
NO_INTERVALS = frozenset({EXACT, RIGHT, TRUNCATED}) | OF_DESIGN | OF_MODEL
SIMULABLE = NO_INTERVALS - OF_DESIGN
"""The kinds whose censoring can be read from the sample, so that samples like it can be drawn from a law."""

_PLAIN_FIELDS = ("time", "event", "weights", "x", "end")
_KIND_OF_FIELD = {"entry": TRUNCATED, "sampling_weight": WEIGHTED, "right_limit": RIGHT_TRUNCATED}
"""A further field of `Sample` is a kind under its own name, so nothing accepts it until it says so."""


class _Rows(Protocol):
    """A `Sample`, as far as its kinds go."""

    @property
    def time(self) -> Array: ...
    @property
    def event(self) -> Array: ...
    @property
    def end(self) -> Array | None: ...
    @property
    def weights(self) -> Array | None: ...
    @property
    def count(self) -> Array: ...
    def fields(self) -> dict[str, Array]: ...


def checked(accepts: Collection[str]) -> frozenset[str]:
    """A declaration of kinds, if they all exist."""
    return frozenset(
        one_of(kind, "kind of data", _IN_WORDS) for kind in ([accepts] if isinstance(accepts, str) else accepts)
    )


def unaccepted(sample: _Rows, accepts: Collection[str]) -> list[str]:
    """The sample's kinds that are not accepted. Whether traced times are exact or right censored cannot be told."""
    accepts = checked(accepts)
    found = [_KIND_OF_FIELD.get(name, name) for name in sample.fields() if name not in _PLAIN_FIELDS]
    if is_traced(sample.event, sample.weights) or (sample.end is not None and is_traced(sample.time, sample.end)):
        found += [] if sample.end is None else [LEFT, INTERVAL]
    elif sample.end is not None or not accepts >= RIGHT_CENSORING:  # else a large batch is spared a pass
        found += _censoring(sample)
    return [kind for kind in reversed(found) if kind not in accepts]


def _censoring(sample: _Rows) -> list[str]:
    event, counted = np.asarray(sample.event), np.asarray(sample.count) != 0
    if sample.end is None:
        return [kind for kind, rows in ((EXACT, event), (RIGHT, ~event)) if np.any(rows & counted)]
    within = ~event & (np.asarray(sample.end) < np.inf)
    left = within & np.isin(sample.time, (0, -np.inf))
    masks = {EXACT: event, RIGHT: ~event & ~within, LEFT: left, INTERVAL: within & ~left}
    found = [kind for kind, rows in masks.items() if np.any(rows & counted)]
    # Even if no unit has an interval, the sample is stored with them.
    return found if np.any(within & counted) else [*found, INTERVAL]


def covers(accepts: Collection[str], sample: _Rows) -> bool:
    return not unaccepted(sample, accepts)


def refusal(kind: str, user: str, instead: str) -> ValueError:
    return ValueError(f"{user} does not cover {_IN_WORDS.get(kind, kind)}: " + instead)


def require(accepts: Collection[str], sample: _Rows, user: str, instead: str) -> None:
    """Raise unless the sample holds only these kinds. `instead` says what to do."""
    for kind in unaccepted(sample, accepts):
        raise refusal(kind, user, instead)
