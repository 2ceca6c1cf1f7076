"""A model's parameters as named blocks, and their order in the vector theta."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..numerics.checks import namespace
from ..numerics.pytree import is_traced
from ..numerics.types import Array, Flag, Scalar


class Range(NamedTuple):
    """The limits of some parameters. Each field holds one value for them all, or one for each."""

    lower: Scalar = -np.inf
    upper: Scalar = np.inf
    positive: Flag = False
    """Which parameters must stay above zero. Unlike a bound, zero is never reached."""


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

    def _limits(self) -> "_Limits":
        xp = namespace(self.lower, self.upper, self.positive)
        lower = xp.where(self.positive, xp.maximum(self.lower, 0), self.lower)
        below, above = xp.isfinite(lower), xp.isfinite(self.upper)
        lower, upper = xp.where(below, lower, 0.0), xp.where(above, self.upper, 0.0)
        inside = xp.where(below & above, (lower + upper) / 2, xp.where(above, upper - 1, lower + 1))
        start = inside if self.start is None else self.start
        return _Limits(lower, upper, xp.where(below, lower, upper), start, below & above, below != above)

    def from_working(self, working: Array) -> Array:
        """The values for unconstrained ones of order one. Zero gives the start."""
        limits = self._limits()
        lower, upper, bound, start, _, one_sided = limits
        return limits.by_kind(
            lambda: start + limits.step() * working,
            lambda: bound + (start - bound) * jnp.exp(_where(one_sided, working, 0.0)),
            lambda: lower + (upper - lower) * jax.nn.sigmoid(working + limits.log_odds(start)),
        )

    def to_working(self, value: Array) -> Array:
        """The inverse of `from_working`."""
        limits = self._limits()
        _, _, bound, start, _, one_sided = limits
        return limits.by_kind(
            lambda: (value - start) / limits.step(),
            lambda: jnp.log(_where(one_sided, value - bound, 1.0) / _where(one_sided, start - bound, 1.0)),
            lambda: limits.log_odds(value) - limits.log_odds(start),
        )

    @property
    def range_in_words(self) -> str:
        """What a value must be, for a message."""
        if self.upper == np.inf and (self.lower == -np.inf or (self.positive and self.lower <= 0)):
            return "positive" if self.positive else "finite"
        return f"in [{self.lower:g}, {self.upper:g}]" + " and above 0" * bool(self.positive and self.lower <= 0)

    def admits(self, value: Scalar) -> np.ndarray:
        """Whether concrete values keep to the constraint."""
        value = np.asarray(value)
        return np.isfinite(value) & (value >= self.lower) & (value <= self.upper) & ((value > 0) | (not self.positive))


class _Limits(NamedTuple):
    """A block's bounds, with 0 in place of an infinite one, and its start."""

    lower: Array
    upper: Array
    bound: Array
    """The only bound, where there is just one."""
    start: Scalar
    two_sided: Array
    one_sided: Array

    def step(self) -> Array:
        """The size of a working step, where there is no bound."""
        xp = namespace(self.start)
        return xp.where(self.start == 0, 1.0, xp.abs(self.start))

    def log_odds(self, value: Scalar) -> Array:
        """The logit of a value's place between two bounds."""
        return jnp.log(
            _where(self.two_sided, value - self.lower, 1.0) / _where(self.two_sided, self.upper - value, 1.0)
        )

    def by_kind(self, *formulas: Callable[[], Array]) -> Array:
        """Choose among the formulas for no bound, one and two. One that no entry needs is never traced."""
        kinds = ~(self.one_sided | self.two_sided), self.one_sided, self.two_sided
        needed = [(kind, formula()) for kind, formula in zip(kinds, formulas) if is_traced(kind) or np.any(kind)]
        return functools.reduce(lambda others, one: jnp.where(one[0], one[1], others), needed[1:], needed[0][1])


def _where(condition: Array, value: Scalar, otherwise: float) -> Scalar:
    return value if not is_traced(condition) and np.all(condition) else jnp.where(condition, value, otherwise)


class Limit(NamedTuple):
    """A law that a family tends to as one of its parameters runs off. A likelihood may rise all the way there."""

    block: str
    """The name of the value that runs off."""
    near: float
    """A search that gives up beyond this value is taken to be on its way to the limit."""
    end: float
    """Beyond this value the search stops."""
    towards: str
    """The limit in words, such as "as k grows, towards the Weibull"."""
    side: int = 0
    """1 if log T tends to an exponential variable there, and -1 if to minus one. Such a limit has a known height."""

    def passed(self, values: Mapping[str, Array], level: float) -> Array:
        """Whether the value lies beyond a level, on the side of the limit."""
        return values[self.block] > level if self.end > self.near else values[self.block] < level


class Cautions(NamedTuple):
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

    def from_interval_scale(self, values: Array) -> Array:
        """The parameters themselves, sigma and not its logarithm, and kept within their bounds."""
        xp, parts = namespace(values), self.by_name(values)

        def back(block: Block) -> Array:
            value = parts[block.name]
            return xp.clip(xp.where(block.positive, xp.exp(value), value), block.lower, block.upper)

        return xp.concatenate([back(self.coef), *(back(block)[..., None] for block in self.further)], -1)

    def is_coef(self, size: int) -> np.ndarray:
        """For each entry of a theta of this size, whether it is a coefficient."""
        return np.arange(size) < self.n_coef(size)

    def is_logged(self, size: int) -> np.ndarray:
        """For each entry of a theta of this size, whether it is a parameter's logarithm."""
        return np.array([False] * self.n_coef(size) + [bool(block.positive) for block in self.further])

    @property
    def is_bounded(self) -> bool:
        """Whether a coefficient has a finite bound."""
        return bool(np.isfinite(self.coef.lower).any() or np.isfinite(self.coef.upper).any())


def check_shapes(shapes: Sequence[Block], owner: str) -> None:
    """Refuse a declaration of shape parameters that could not work."""
    if hasattr(shapes, "__get__"):  # they are worked out for each model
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
