"""The classical psi-functions, centred for the family."""

from abc import abstractmethod
from typing import NamedTuple

import jax.numpy as jnp

from ...data.sample import Sample
from ...fitting.estimator import Estimator
from ...models.error_laws import ErrorLaw
from ...models.families import require_location_scale
from ...models.model import Model
from ...numerics import checks
from ...numerics.compiled.batching import run
from ...numerics.pytree import assign, is_traced, pytree, replace, static
from ...numerics.quadrature import panels
from ...numerics.roots import find_root
from ...numerics.types import Array, Scalar
from .clipped_score import CENTRE_STEP
from .user_psi import Tabulated, TailMeans

_SCALE_BOUND = 1.5
"""The clipping point in the equation of sigma, which is Huber's own choice for his proposal 2."""


class _Constants(NamedTuple):
    """The centre and spread that standardise a residual, and the mean of its clipped square, for a free sigma."""

    centre: Scalar
    spread: Scalar
    mean_square: Scalar


class _Shaped(Tabulated):
    """The base of the classical M-estimators: psi(r) = shape(u), with u = (r - centre) / spread.

    The spread is the error law's own, so the usual tuning constants mean about the same in every family. A free sigma
    gets the equation of Huber's proposal 2, min(u², 1.5²) less its mean.
    """

    constants: _Constants | None
    joint: bool

    @abstractmethod
    def shape(self, u: Array) -> Array:
        """psi of the location, for a centred and scaled residual."""

    @abstractmethod
    def positive_kinks(self) -> Array:
        """The positive u at which the shape has a kink."""

    def _fill(self, start: Estimator | None, **tuning: Scalar) -> None:
        """Set the fields for a constructor, after checking that each tuning constant is positive."""
        assign(self, **{name: checks.positive(value, name) for name, value in tuning.items()})
        assign(self, start=start, table=None, constants=None, joint=False)

    def prepare(self, model: Model, sample: Sample) -> "_Shaped":
        error = require_location_scale(model, self.name).error
        bare = replace(self, start=None, joint=model.free_sigma)
        return replace(bare, start=self.start, constants=run(_Shaped._centre, bare, error)).tabulated(model, sample)

    def _centre(self, error: ErrorLaw) -> _Constants:
        """Find the constants that give each part of psi the mean zero under the error law."""
        spread = error.spread()

        def means(centre: Array) -> Array:
            trial = replace(self, constants=_Constants(centre, spread, 0.0))
            nodes, weights = panels(jnp.sort(jnp.append(error.edges(), trial.kinks())))
            return jnp.sum(trial.failed(nodes) * weights * error.pdf(nodes), (1, 2))

        centre = find_root(lambda c: -means(c)[0], error.quantile(0.5), CENTRE_STEP * spread)
        return _Constants(centre, jnp.asarray(spread), means(centre)[-1])

    def failed(self, r: Array) -> Array:
        assert self.constants is not None
        centre, spread, mean_square = self.constants
        u = (r - centre) / spread
        return jnp.stack([self.shape(u), jnp.clip(u, -_SCALE_BOUND, _SCALE_BOUND) ** 2 - mean_square][: 1 + self.joint])

    def kinks(self) -> Array:
        kinks = jnp.append(self.positive_kinks(), jnp.full(int(self.joint), _SCALE_BOUND))
        assert self.constants is not None
        return self.constants.centre + self.constants.spread * jnp.append(-kinks, kinks)

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(f'{kink:g}' for kink in self.positive_kinks())})"


@pytree
class Huber(_Shaped):
    """The M-estimator of Huber (1964): the residual, clipped at b standard deviations.

    psi(u) = clip(u, -b, b), where u is the residual, centred so that psi has mean zero and divided by the spread of
    the error law. It is monotone, so its root is unique. A right-censored unit adds the conditional mean of psi.
    A free sigma solves Huber's proposal 2, whose term is min(u², 1.5²) less its mean.

    Args:
        b: the bound. The default gives 95% efficiency for a normal mean.
        start: the estimator that gives the starting point; `JamesType()` by default.

    >>> fit = jc.fit(jc.Normal(sigma=1), jc.Sample([1, 2, 3, 100]), jc.Huber())
    >>> round(float(fit.coef[0]), 6)  # 1 and 100 are both clipped, and cancel
    2.5
    """

    b: Scalar
    start: Estimator | None
    table: TailMeans | None
    constants: _Constants | None
    joint: bool = static()

    def __init__(self, b: Scalar = 1.345, start: Estimator | None = None) -> None:
        self._fill(start, b=b)

    def shape(self, u: Array) -> Array:
        return jnp.clip(u, -self.b, self.b)

    def positive_kinks(self) -> Array:
        return jnp.array([self.b])


@pytree
class Tukey(_Shaped):
    """The biweight of Beaton and Tukey (1974), which ignores residuals beyond b standard deviations.

    psi(u) = u (1 - (u / b)²)² for |u| < b, and 0 beyond. The residual u, censored units and a free sigma are treated
    as in `Huber`. The equation may have several roots, and the estimate is the one reached from `start`.

    Args:
        b: where psi returns to zero. The default gives 95% efficiency for a normal mean.
        start: the estimator that gives the starting point; `JamesType()` by default.

    >>> fit = jc.fit(jc.Normal(sigma=1), jc.Sample([1, 2, 3, 100]), jc.Tukey())
    >>> round(float(fit.coef[0]), 6)  # 100 is ignored, and the rest are symmetric about 2
    2.0
    """

    b: Scalar
    start: Estimator | None
    table: TailMeans | None
    constants: _Constants | None
    joint: bool = static()

    def __init__(self, b: Scalar = 4.685, start: Estimator | None = None) -> None:
        self._fill(start, b=b)

    def shape(self, u: Array) -> Array:
        u = jnp.clip(u, -self.b, self.b)
        return u * (1 - (u / self.b) ** 2) ** 2

    def positive_kinks(self) -> Array:
        return jnp.array([self.b])


@pytree
class Hampel(_Shaped):
    """Hampel's three-part M-estimator: psi is linear up to a standard deviations, flat up to b, and back to zero at c.

    psi(u) = clip(u, -a, a) clip((c - |u|) / (c - b), 0, 1); see Hampel, Ronchetti, Rousseeuw and Stahel (1986). The
    residual u, censored units and a free sigma are treated as in `Huber`. The equation may have several roots, and the
    estimate is the one reached from `start`.

    Args:
        a: where psi stops rising.
        b: where it begins to fall; above a.
        c: where it reaches zero; above b.
        start: the estimator that gives the starting point; `JamesType()` by default.

    >>> fit = jc.fit(jc.Normal(sigma=1), jc.Sample([1, 2, 3, 100]), jc.Hampel())
    >>> round(float(fit.coef[0]), 6)  # the mean of all but 100
    2.0
    """

    a: Scalar
    b: Scalar
    c: Scalar
    start: Estimator | None
    table: TailMeans | None
    constants: _Constants | None
    joint: bool = static()

    def __init__(self, a: Scalar = 1.7, b: Scalar = 3.4, c: Scalar = 8.5, start: Estimator | None = None) -> None:
        self._fill(start, a=a, b=b, c=c)
        if not is_traced(a, b, c) and not a < b < c:
            raise ValueError(f"Hampel needs a < b < c, got {a}, {b}, {c}")

    def shape(self, u: Array) -> Array:
        return jnp.clip(u, -self.a, self.a) * jnp.clip((self.c - jnp.abs(u)) / (self.c - self.b), 0, 1)

    def positive_kinks(self) -> Array:
        return jnp.array([self.a, self.b, self.c])
