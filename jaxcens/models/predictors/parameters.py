"""The table in which a family names its parameters."""

import jax
import numpy as np

from ...numerics.checks import as_floats, namespace, reject_rows
from ...numerics.pytree import is_traced, pytree, replace, static
from ...numerics.types import Array, ArrayLike, Scalar
from ..layout import Block

LOCATION, SIGMA_SLOT = "location", "sigma"


@pytree
class Parameter:
    """A parameter under the name that `fit.params` gives it.

    A family's formulas are written in slots: the location of g(T), sigma, and any shapes. A parameter is a slot, or a
    simple function of one, as the Weibull's shape is 1 / sigma.
    """

    name: str = static()
    slot: str = static()
    meaning: str = static(default="")
    """One line for a reader who does not know the family."""
    positive: bool = static(default=False)
    lower: float = static(default=-np.inf)
    upper: float = static(default=np.inf)
    in_logs: bool = static(default=False)
    """Whether the slot is the parameter's logarithm."""
    inverse: bool = static(default=False)
    """Whether the slot goes with 1 / the parameter."""
    listed: bool = static(default=True)
    """False for a further name that `fix` and `given` accept, and `fit.params` leaves out."""

    @staticmethod
    def of_block(block: Block) -> "Parameter":
        """The entry for a shape that a user declared."""
        return Parameter(block.name, block.name, "", bool(block.positive), float(block.lower), float(block.upper))

    def means(self, meaning: str) -> "Parameter":
        """The same parameter with another explanation."""
        return replace(self, meaning=meaning)

    @property
    def block(self) -> Block:
        """The parameter's name and range, as a block of a layout."""
        return Block(self.name, None, self.positive, self.lower, self.upper)

    def to_slot(self, value: Scalar) -> Scalar:
        """The slot's value for a value of the parameter."""
        if self.in_logs:
            return -namespace(value).log(value) if self.inverse else namespace(value).log(value)
        return 1 / value if self.inverse else value

    def from_slot(self, value: Scalar) -> Scalar:
        """The parameter's value for a value of the slot."""
        if self.in_logs:
            return namespace(value).exp(-value if self.inverse else value)
        return 1 / value if self.inverse else value

    def checked(self, given: ArrayLike) -> Array:
        """Values as an array. An error names the parameter if any is out of its range."""
        value = as_floats(given, self.name)
        if not is_traced(value):
            reject_rows(~self.block.admits(value), self.name, f"must be {self.block.range_in_words}", value)
        return value

    @property
    def least(self) -> float:
        """The lower end of its range."""
        return max(self.lower, 0.0) if self.positive else self.lower

    @property
    def free_name(self) -> str:
        """The name of the parameter on its free scale, such as "log shape" or "logit fraction"."""
        return ("", "log ", "logit ")[int(self.least > -np.inf) + int(self.upper < np.inf)] + self.name

    def to_free(self, value: Scalar) -> Scalar:
        """The value on the scale without bounds: the log of its distance from one bound, or its logit between two."""
        xp, below, above = namespace(value), self.least > -np.inf, self.upper < np.inf
        if below and above:
            return xp.log((value - self.least) / (self.upper - value))
        return xp.log(value - self.least) if below else xp.log(self.upper - value) if above else value

    def from_free(self, free: Array) -> Array:
        """The inverse of `to_free`."""
        xp, below, above = namespace(free), self.least > -np.inf, self.upper < np.inf
        if below and above:
            share = 1 / (1 + np.exp(-free)) if xp is np else jax.nn.sigmoid(free)
            return self.least + (self.upper - self.least) * share
        return self.least + xp.exp(free) if below else self.upper - xp.exp(free) if above else free


def location(name: str, meaning: str) -> Parameter:
    """The location of g(T) itself."""
    return Parameter(name, LOCATION, meaning)


def exp_of_location(name: str, meaning: str, inverse: bool = False) -> Parameter:
    """exp(location), as a scale is; or its reciprocal."""
    return Parameter(name, LOCATION, meaning, positive=True, in_logs=True, inverse=inverse)


def spread(name: str, meaning: str, inverse: bool = False) -> Parameter:
    """Sigma, or its reciprocal."""
    return Parameter(name, SIGMA_SLOT, meaning, positive=True, inverse=inverse)


def shape(name: str, meaning: str, positive: bool = False) -> Parameter:
    """A further parameter, which is its own slot."""
    return Parameter(name, name, meaning, positive)


def share(name: str, meaning: str) -> Parameter:
    """A further parameter that lies above 0, and is 1 at most."""
    return Parameter(name, name, meaning, True, 0.0, 1.0)


SCALE = exp_of_location("scale", "it multiplies every value")
SPREAD = spread("sigma", "the spread; the larger it is, the more the values scatter")
