"""James-type M-estimators: a clipped score for failures, and its conditional mean for censored units."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp

from ...data.sample import Sample
from ...fitting.problems.residual import Psi, ResidualProblem
from ...models.error_laws import ErrorLaw
from ...models.families import require_location_scale
from ...models.model import Model
from ...numerics import checks
from ...numerics.compiled.batching import run
from ...numerics.compiled.watching import call_users
from ...numerics.pytree import assign, pytree, replace, static
from ...numerics.types import Array, PyTree, Scalar
from .base import ResidualEstimator
from .clipped_score import Clipped, monotone_pieces


@pytree
class JamesType(ResidualEstimator):
    """The MLE with each score clipped to [-b, b], after centring: consistent under any right censoring.

    A free sigma is estimated jointly. Lower b is more robust and less efficient; see `tune`.

    For a residual r and the score L = -f'/f of the error law, a failure adds clip(L(r) - a, -b, b) to the equation of
    the location, and clip(r L(r) - 1 - a2, -b, b) to that of sigma. The constants a and a2 give these terms mean zero.
    A unit censored at r adds their means given Z > r. The idea is from James (1986), and Basak and Balakrishnan (2003)
    apply it to progressive censoring.

    Args:
        b: the bound.
        leverage: a function from a unit's vector of covariates to a weight, to bound their influence too.

    >>> fit = jc.fit(jc.Weibull(sigma=1), jc.dataset("insulating-fluid"), jc.JamesType(1))
    >>> round(float(fit.coef[0]), 3)
    2.216
    """

    b: Scalar
    leverage: Callable[[Array], Array] | None = static()
    scores: tuple[Clipped, ...]

    def __init__(self, b: Scalar = 1.5, leverage: Callable[[Array], Array] | None = None) -> None:
        assign(self, b=checks.positive(b, "b"), leverage=leverage, scores=())

    def __repr__(self) -> str:
        return f"JamesType(b={self.b})"

    def prepare(self, model: Model, sample: Sample) -> "JamesType":
        error = require_location_scale(model, self.name).error
        if self.leverage is not None and sample.x is None:
            raise ValueError("leverage weights need covariates, and the sample has none")
        pieces = [monotone_pieces(error, scale) for scale in (False, True)[: 1 + model.free_sigma]]
        return replace(self, scores=run(_centred_scores, error, pieces, self.b))

    def psi(self, r: Array, event: Array, state: PyTree, error: ErrorLaw) -> Psi:
        # With the same limits for both scores, XLA evaluates the law once for the two.
        scores = [replace(score, limits=self.scores[0].limits) for score in self.scores]
        return tuple(jnp.where(event, score(r), score.conditional_mean(r)) for score in scores)

    def kinks(self) -> Array:
        return jnp.concatenate([score.kinks for score in self.scores])

    def weight(self, problem: ResidualProblem) -> Scalar:
        x = problem.units.x
        return (
            1.0
            if self.leverage is None or x is None
            else jax.vmap(partial(call_users, "leverage", self.leverage))(x).reshape(-1)
        )


def _centred_scores(error: ErrorLaw, pieces: list[Array], b: Scalar) -> tuple[Clipped, ...]:
    """The clipped score of the location, and that of the scale if `pieces` has two entries, each with mean zero."""
    return tuple(Clipped.centred(error, ends, b, scale) for ends, scale in zip(pieces, (False, True)))
