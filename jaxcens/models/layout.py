"""A model's parameters as named blocks, and their order in the vector theta."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..numerics.checks import namespace
from ..numerics.types import Array, Flag, Scalar


class Range(NamedTuple):
    """The limits of some parameters. Each field holds one value for them all, or one for each."""

    lower: Scalar = -np.inf
    upper: Scalar = np.inf
    positive: Flag = False
    """Which must stay above zero. Unlike a bound, zero is never reached."""


@dataclass(frozen=True, eq=False)
class Block:
    """A named parameter of a model, with its constraint. List them in a model's `shapes`.

    Args:
        name: under which the model's methods, `model.at` and `fit.params` have it.
        start: where the solver begins, which also sets its scale. The default is 1, or lies well inside the bounds.
        positive: whether it must stay above zero. Its entry of `fit.theta` is then its logarithm.
        lower: a bound that it stays above.
        upper: a bound that it stays below.

    >>> class Burr(jc.ShapeFamily):
    ...     shapes = (jc.Block("k", positive=True),)
    ...
    ...     def logsf(self, y, location, sigma, k):
    ...         return -k * jnp.logaddexp(0, (y - location) / sigma)
    >>> Burr().layout.theta_labels(["intercept"])
    ('intercept', 'log sigma', 'log k')
    """

    name: str
    start: Scalar | None = None
    positive: Flag = False
    lower: Scalar = -np.inf
    upper: Scalar = np.inf

    def from_working(self, working: Array) -> Array:
        """The values for unconstrained ones of order one. Zero gives the start."""
        lower = jnp.where(self.positive, jnp.maximum(self.lower, 0), self.lower)
        below, above = jnp.isfinite(lower), jnp.isfinite(self.upper)
        lower, upper, both = jnp.where(below, lower, 0), jnp.where(above, self.upper, 0), below & above
        inside = jnp.where(both, (lower + upper) / 2, jnp.where(above, upper - 1, lower + 1))
        start = inside if self.start is None else self.start
        bound = jnp.where(below, lower, upper)
        one_sided = bound + (start - bound) * jnp.exp(jnp.where(below != above, working, 0))
        free = start + jnp.where(start == 0, 1, jnp.abs(start)) * working
        odds = jnp.where(both, start - lower, 1) / jnp.where(both, upper - start, 1)
        between = lower + (upper - lower) * jax.nn.sigmoid(working + jnp.log(odds))
        return jnp.where(both, between, jnp.where(below | above, one_sided, free))

    def admits(self, value: Scalar) -> np.ndarray:
        """Whether concrete values keep to the constraint."""
        value = np.asarray(value)
        return np.isfinite(value) & (value >= self.lower) & (value <= self.upper) & ((value > 0) | (not self.positive))


class Limit(NamedTuple):
    """A law that a family tends to as one of its parameters runs off. A likelihood may rise all the way there."""

    block: str
    near: float
    """A search that gives up beyond this value was on its way."""
    end: float
    """Beyond this value the search stops."""
    towards: str
    """In words, such as "as k grows, towards the Weibull"."""
    side: int = 0
    """1 if log T tends to an exponential variable there, and -1 if to minus one. Such a limit has a known height."""

    def passed(self, values: Mapping[str, Array], level: float) -> Array:
        return values[self.block] > level if self.end > self.near else values[self.block] < level


class Doubts(NamedTuple):
    """What is unusual about an estimate of a model's parameters."""

    boundary: Flag = False
    """A parameter is on the edge of its range."""
    irregular: Flag = False
    """The estimate is not normal in large samples."""
    local: Flag = False
    """The likelihood is higher, or unbounded, somewhere else."""


SIGMA = Block("sigma", positive=True)


@dataclass(frozen=True, eq=False)
class Layout:
    """theta is coef, and then one entry for each further block: its logarithm if it is positive, or else itself.

    Arrays of parameters may have any leading axes.
    """

    coef: Block
    further: tuple[Block, ...]
    """Sigma if it is free, and then the shapes."""

    def n_coef(self, size: int) -> int:
        """The number of coefficients in a theta of this size."""
        return size - len(self.further)

    def labels(self, coef_names: Sequence[str]) -> tuple[str, ...]:
        """The name of each parameter."""
        return (*coef_names, *(block.name for block in self.further))

    def theta_labels(self, coef_names: Sequence[str]) -> tuple[str, ...]:
        """The name of each entry of theta."""
        return (*coef_names, *(f"log {block.name}" if block.positive else block.name for block in self.further))

    def by_name(self, values: Array) -> dict[str, Array]:
        """Cut a vector with an entry for each parameter into its blocks."""
        n_coef = self.n_coef(values.shape[-1])
        further = {block.name: values[..., k] for k, block in enumerate(self.further, n_coef)}
        return {"coef": values[..., :n_coef], **further}

    def split(self, theta: Array) -> dict[str, Array]:
        """The value of each block."""
        xp, parts = namespace(theta), self.by_name(theta)
        return parts | {block.name: xp.exp(parts[block.name]) for block in self.further if block.positive}

    def join(self, values: Mapping[str, Scalar | None]) -> Array:
        """theta, from the value of each block."""
        xp = namespace(values)
        coef = xp.asarray(values["coef"])
        further = [xp.log(values[b.name]) if b.positive else xp.asarray(values[b.name]) for b in self.further]
        batch = np.broadcast_shapes(coef.shape[:-1], *(entry.shape for entry in further))
        columns = [xp.broadcast_to(entry, batch)[..., None] for entry in further]
        return xp.concatenate([xp.broadcast_to(coef, (*batch, coef.shape[-1])), *columns], -1)

    def to_interval_scale(self, theta: Array) -> Array:
        """One theta with the logarithms of its positive coefficients, so that intervals keep them positive."""
        coef, positive = self.by_name(theta)["coef"], self.coef.positive
        return jnp.append(jnp.where(positive, jnp.log(jnp.where(positive, coef, 1)), coef), theta[len(coef) :])

    def from_interval_scale(self, values: np.ndarray) -> np.ndarray:
        """The parameters themselves, sigma and not its logarithm, and kept within their bounds."""
        parts = self.by_name(values)

        def back(block: Block) -> np.ndarray:
            value = parts[block.name]
            return np.clip(np.where(block.positive, np.exp(value), value), block.lower, block.upper)

        return np.concatenate([back(self.coef), *(back(block)[..., None] for block in self.further)], -1)

    def is_coef(self, size: int) -> np.ndarray:
        """For each entry of a theta of this size, whether it is a coefficient."""
        return np.arange(size) < self.n_coef(size)

    def is_logged(self, size: int) -> np.ndarray:
        """For each entry of a theta of this size, whether it is a parameter's logarithm."""
        return np.array([False] * self.n_coef(size) + [bool(block.positive) for block in self.further])

    @property
    def is_bounded(self) -> bool:
        """Whether a coefficient can reach a bound. The other parameters only tend to theirs."""
        return bool(np.isfinite(self.coef.lower).any() or np.isfinite(self.coef.upper).any())


def check_shapes(shapes: Sequence[Block], owner: str) -> None:
    """Refuse a declaration of shape parameters that could not work."""
    if isinstance(shapes, property):  # those of a model that is made of others
        return
    if not isinstance(shapes, Sequence) or not all(isinstance(block, Block) for block in shapes):
        raise TypeError(f'{owner}.shapes must be a tuple of blocks, such as (jc.Block("k", positive=True),)')
    names = [block.name for block in shapes]
    if len({*names, "coef", "sigma", "location", "x", "y", "names"}) < len(names) + 6:
        raise ValueError(f"{owner}'s shapes need different names, and not coef, sigma, location, names, x or y")
    for block in shapes:
        if block.start is not None and not (block.admits(block.start) and block.lower < block.start < block.upper):
            raise ValueError(f"the start of {owner}'s {block.name} must lie inside its limits, got {block.start}")
        if not block.lower < block.upper:
            raise ValueError(f"the lower bound of {owner}'s {block.name} must be below the upper one")
