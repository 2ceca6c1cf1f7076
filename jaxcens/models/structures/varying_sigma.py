"""Covariates of log sigma."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import lax

from ...numerics.linalg import as_columns, gram, positive_inverse
from ...numerics.pytree import assign, pytree, static
from ...numerics.types import Array, Flag, PyTree, Scalar
from ..coordinates import COLLINEAR, Coordinates
from ..distribution import Distribution
from ..layout import Block
from ..likelihood import Observed
from ..linked import LinkedModel
from ..links import Linear, Scaling
from .composite import PartCoordinates, Wrapper


@pytree
class _Coordinates(PartCoordinates):
    """The working log sigma is that at the centre of its covariates, which are scaled."""

    model: "VaryingSigma"
    scaling: Scaling

    def covariates_of_parts(self, x: Array | None) -> Array | None:
        return self.model.apart(x)[0]

    def to_theta(self, working: Array) -> Array:
        base, own = self.pieces(working)
        theta = jnp.asarray(self.parts[0].to_theta(base))
        log_sigma = Linear().from_working(jnp.append(theta[self.n_coef], own), self.scaling)
        return jnp.append(theta.at[self.n_coef].set(log_sigma[0]), log_sigma[1:])

    def starts_for(self, seen: Observed, x: Array | None, weight: Array) -> Array:
        starts = self.parts[0].starts_for(seen, self.covariates_of_parts(x), weight)
        return jnp.pad(starts, [(0, 0), (0, self.size - starts.shape[1])])

    def is_singular(self, starts: Array, x: Array | None, weight: Array) -> Flag:
        design = as_columns([jnp.ones_like(weight), *Linear().standardised(self.model.apart(x)[1], self.scaling)])
        return super().is_singular(starts, x, weight) | (positive_inverse(gram(weight, design))[1] < COLLINEAR)


@pytree
class VaryingSigma(Wrapper):
    """A model whose log sigma is linear in covariates of its own. `fit` makes it for a sample that has `x_sigma`.

    `sigma` is then the value at x_sigma = 0, and each slope is a shape, named as in "log sigma: stress".

    Args:
        base: a model with a link and a free sigma.
        names: of the covariates of log sigma.

    >>> law = jc.VaryingSigma(jc.Normal(), ["wet"]).at([0.0], 2.0, **{"log sigma: wet": np.log(3)})
    >>> round(float(law.cdf(6.0, x_sigma=1)), 4)  # Phi(6 / 6)
    0.8413
    """

    base: LinkedModel
    names: tuple[str, ...] = static()

    def __init__(self, base: LinkedModel, names: Sequence[str]) -> None:
        if not (isinstance(base, LinkedModel) and base.free_sigma):
            raise ValueError(
                f"VaryingSigma needs a model with a link and a free sigma, such as jc.Weibull(); got {base!r}"
            )
        names = (names,) if isinstance(names, str) else tuple(map(str, names))
        if not names or len(set(names)) < len(names):
            raise ValueError(f"the covariates of log sigma need different names, got {list(names)}")
        assign(self, base=base, names=names)

    @property
    def own_shapes(self) -> tuple[Block, ...]:
        return tuple(Block(f"log sigma: {name}") for name in self.names)

    @property
    def further_columns(self) -> dict[str, int]:
        return {**self.base.further_columns, "x_sigma": len(self.names)}

    def split_covariates(self, x: Array | None) -> dict[str, PyTree]:
        return super().split_covariates(x) | {"sigma_names": self.names}

    def apart(self, x: Array | None) -> tuple[Array | None, Array]:
        """The covariates of the location, and those of log sigma."""
        assert x is not None
        own = len(self.names)
        return x[..., :-own] if x.shape[-1] > own else None, x[..., -own:]

    def distribution(self, coef: Array, sigma: Scalar | None, x: Array | None, **shapes: Array) -> Distribution:
        x, own = self.apart(x)
        slopes = [shapes.pop(block.name) for block in self.own_shapes]
        sigma = jnp.asarray(sigma) * jnp.exp(sum(slope * own[..., k] for k, slope in enumerate(slopes)))
        return self.base.around(self.base.link(coef, x) + jnp.zeros(own.shape[:-1]), sigma, **shapes)

    def coordinates(self, x: Array | None, count: Array, robust: bool) -> Coordinates:
        (x, own), count = self.apart(lax.stop_gradient(x)), lax.stop_gradient(count)
        base = self.base.coordinates(x, count, robust)
        return _Coordinates(self, base.n_coef, (base,), Linear().reference(own, count))
