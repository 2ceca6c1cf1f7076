"""The fast path for a linear link. In (coef / sigma, 1 / sigma), a log-concave law makes the likelihood concave.

Here theta is the coefficients of the centred and scaled covariates, and then log sigma if it is free.
"""

from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from ...models.predictors.links import Linear
from ...numerics import newton, special
from ...numerics.compiled.watching import solver
from ...numerics.limits import SLIVER
from ...numerics.linalg import (
    Columns,
    combine,
    gram,
    matvec,
    positive_inverse,
    sandwich,
    weighted_crossproducts,
    with_column,
)
from ...numerics.pytree import pytree, replace, static
from ...numerics.roots import middle_root, solve_system, value_and_derivative
from ...numerics.selection import largest, smallest
from ...numerics.types import Array, Flag, Scalar
from ..status import Status, first_fault, status_of
from .general import Solution
from .residual import PsiEquation, ResidualProblem
from .row_derivatives import row_derivatives

_ELEMENTAL_RIDGE = 1e-9
"""Settles the slopes that the rows of an elemental subset leave open."""
_SURVIVOR_WEIGHT = 1e-3
"""A survivor's weight in the start: enough to give a level without failures a place, and too little to bias it."""
_START_LEVELS = np.array([0.16, 0.44, 0.84])
"""Shares of the failures that a start matches: a normal law's mean ± sd, and about the mean of a skewed law."""
_HIGHEST_RESIDUAL, _LOWEST_RESIDUAL = 4, -30
"""The range of the residuals at the start. Newton's method gains only one unit a step on exp(z)."""
_COLLINEAR = 1e-11
"""A ratio of a pivot to its diagonal entry below which the slopes would have fewer than five digits."""
_EXACT_FIT = 1e-14
"""Residuals this small beside the coefficients are rounding error."""
_REVERSED = 1e-10
"""A value of 1 / sigma, relative to the start's, that is as good as zero."""
_LONGEST_STEP = 4
"""The most that one step may change the residuals, as a mean square."""
_MOST_SHRINKING = 0.8
"""The largest share by which one step may shrink 1 / sigma, which must stay positive."""
_LEVERAGE = 3 * 1.4826
"""Three standard deviations of a normal covariate, in median absolute deviations."""
_WELL_SPREAD = 1e-6
"""The least ratio of a pivot to its diagonal entry that the rows without leverage must keep."""


@pytree
class ConcaveProblem(ResidualProblem):
    dtype: str = static(default="float64")
    """The precision in which Newton's steps are taken."""

    def in_single_precision(self) -> Self:
        return replace(self, dtype="float32")

    @property
    def link(self) -> Linear:
        link = self.model.location_link.as_linear
        assert link is not None
        return link

    @property
    def elemental_size(self) -> int:
        return self.coefficients

    def columns(self) -> Columns:
        """The columns of the working design matrix."""
        return self.link.design(self.units.x, self.coordinates.reference, len(self.units.y))

    def location_jacobian(self, theta: Array) -> Columns:
        return self.columns()

    def location(self, theta: Array) -> Array:
        return combine(theta[: self.coefficients], self.location_jacobian(theta)) + self.link.offset(self.units.x)

    def shifted(self, theta: Array, shift: Scalar, sigma: Scalar) -> Array:
        return self.join(jnp.asarray(theta[: self.coefficients]).at[0].add(shift), sigma)

    def elemental(self, rows: Array, number: Array) -> Array:
        """The plane through the rows, with a sigma of 1 that means nothing."""
        design = jax.tree.map(lambda column: column[..., rows], self.columns())
        y = (self.units.y - self.link.offset(self.units.x))[rows]
        ridge = np.diag(np.append(0, np.full(len(rows) - 1, _ELEMENTAL_RIDGE)))
        product, square = weighted_crossproducts(design, (), [y], [jnp.ones(len(rows))])
        return self.join(matvec(positive_inverse(square + ridge)[0], product), 1.0)

    def without_leverage(self) -> Array:
        """All the counts are kept if the other rows are too few, or too much alike, to carry a start."""
        units, columns = self.units, self.columns()
        if len(columns) == 1:
            return units.count
        count = jnp.where(jnp.abs(jnp.asarray(columns[1:])).max(0) > _LEVERAGE, 0, units.count)
        needed = jnp.maximum(2 * self.size * units.unit_weight, jnp.sum(units.count * units.ended) / 2)
        enough = jnp.sum(count * units.ended) > needed * (1 + SLIVER)
        spread_out = positive_inverse(gram(count * units.ended, columns))[1] > _WELL_SPREAD
        return jnp.where(enough & spread_out, count, units.count)

    @solver
    def start(self, weight: Array) -> tuple[Array, Array]:
        """Least squares on the failures, matched to the error law as if the censored units failed last."""
        units, live, design = self.units, weight > 0, self.columns()
        y = jnp.where(live, units.y - self.link.offset(units.x), 0)
        middle = y if units.width is None else y + units.width / 2
        ls_weight = weight * jnp.where(units.ended, 1, _SURVIVOR_WEIGHT)
        total, ended, product, square = weighted_crossproducts(
            design, [weight, weight * units.ended], [ls_weight * middle], [ls_weight]
        )
        inverse, min_pivot_ratio = positive_inverse(square)
        coef = matvec(inverse, product)
        r = y - combine(coef, design)
        last = largest(jnp.where(live if units.left is None else live & ~units.left, r, -jnp.inf))
        first = smallest(jnp.where(live & units.ended, r if units.width is None else r + units.width, jnp.inf))
        no_finite_mle = ~jnp.isfinite(last - first)
        low, mid, high = self.model.error.quantile(ended / total * _START_LEVELS)
        if (sigma := self.model.sigma) is None:
            # If one plane passes through every unit's interval, sigma runs to 0.
            no_finite_mle |= last - first <= (_EXACT_FIT * jnp.sum(jnp.abs(coef)) if len(coef) > 1 else 0)
            residual_sd = jnp.sqrt(jnp.sum(ls_weight * (r + (middle - y)) ** 2) / square[0, 0])
            least = jnp.maximum(last / (_HIGHEST_RESIDUAL - mid), first / _LOWEST_RESIDUAL)
            sigma = jnp.maximum(2 * residual_sd / (high - low), least)
        shift = jnp.maximum(-mid * sigma, last - _HIGHEST_RESIDUAL * sigma)
        status = first_fault(
            (~(total > 0), Status.NO_FINITE_ESTIMATE),
            (min_pivot_ratio < _COLLINEAR, Status.SINGULAR_DESIGN),
            (no_finite_mle, Status.NO_FINITE_ESTIMATE),
        )
        return self.join(coef + shift * np.eye(len(coef))[0], sigma), status

    @solver
    def maximise(self, weight: Array, start: Array | None = None) -> Solution:
        # The problem has one maximum, and the moments of the weighted rows are a safer start than any.
        start, status = self.start(weight)
        n_jacobian, free = self._n_jacobian(weight), self.model.free_sigma
        evaluate, size = self._natural(start, weight, n_jacobian), self.effective_failures(weight).astype(self.dtype)
        found = newton.maximise(evaluate, self._origin().astype(self.dtype), size, skip=status != Status.OK)
        point, value, inverse = (part.astype(float) for part in (found.point, found.value, found.inverse))
        # With only inspections, the best slope of F may be negative: sigma then runs to infinity.
        reversed_time = free & (point[-1] < _REVERSED) & (found.outcome == newton.Outcome.CONVERGED)
        tied = (status == Status.NO_FINITE_ESTIMATE) & free & (n_jacobian > 0)
        value = jnp.where(tied, jnp.inf, value - n_jacobian * self.log_sigma(start))
        faults = (status != Status.OK, status), (reversed_time, Status.NO_FINITE_ESTIMATE)
        status = first_fault(*faults, otherwise=status_of(found.outcome))
        cov = sandwich(jax.jacfwd(self._from_natural)(point, start), inverse)
        return Solution(self._from_natural(point, start), status, None, cov, value)

    @solver
    def newton_step(self, theta: Array, weight: Array) -> Array:
        """One step. For the normal law without censoring it lands on least squares."""
        origin = self._origin()
        _, gradient, curvature = self._natural(theta, weight, self._n_jacobian(weight))(origin)
        step = matvec(positive_inverse(curvature)[0], gradient)
        fraction = jnp.minimum(1, jnp.sqrt(_LONGEST_STEP * jnp.sum(weight) / jnp.sum(step * gradient)))
        if self.model.free_sigma:
            fraction = jnp.minimum(fraction, _MOST_SHRINKING / jnp.maximum(-step[-1], _MOST_SHRINKING))
        return self._from_natural(origin + fraction * step, theta)

    def retract(self, theta: Array, step: Array) -> Array:
        return self._from_natural(self._origin() + step, theta)

    def loglik_around(self, theta: Array, weight: Array) -> Callable[[Array], newton.Derivatives]:
        evaluate = self._natural(theta, weight, self._n_jacobian(weight))
        return lambda step: evaluate(self._origin() + step)

    def linearise(self, equation: PsiEquation, theta: Array) -> tuple[Array, Array]:
        """The equation and its Jacobian, from one scalar derivative of psi and a few weighted sums."""
        columns, r = self.columns(), self.residuals(theta, self.units.count).y
        parts, slopes = value_and_derivative(equation.psi, r)
        values, falls = [equation.weight * part for part in parts], [-equation.weight * part for part in slopes]
        if not self.model.free_sigma:
            value, jacobian = weighted_crossproducts(columns, (), values, falls)
            return value, jacobian
        design = with_column(columns, r)
        scale, value, last, square = weighted_crossproducts(design, values[1:], [values[0], falls[1]], falls[:1])
        return jnp.append(value[:-1], scale), jnp.vstack([square[:-1], last])

    def solve_psi(self, equation: PsiEquation, start: Array, skip: Flag) -> tuple[Array, Array]:
        size = self.effective_failures(equation.weight)
        if self.size == 1:
            root = middle_root(lambda t: equation.value(t[None])[0] / size, start[0], self.sigma(start))
            return root[None], jnp.isfinite(root)

        def evaluate(theta: Array) -> tuple[Array, Array]:
            value, jacobian = self.linearise(equation, theta)
            return value / size, jacobian / size

        return solve_system(evaluate, start, move=self.moved, skip=skip, noise=self.noise(start))[:2]

    def _n_jacobian(self, weight: Array) -> Array:
        """The multiplier of log(1 / sigma) in the log-likelihood: as a rule, the number of failures."""
        return jnp.sum(weight if self.scale_term_for_censored else weight * self.units.event)

    def _origin(self) -> Array:
        return jnp.asarray(np.eye(self.size)[-1] * self.model.free_sigma)

    def _from_natural(self, point: Array, base: Array) -> Array:
        coefficients, sigma = self.coefficients, self.sigma(base)
        if not self.model.free_sigma:
            return base - sigma * point
        return base - jnp.append(sigma * point[:coefficients] / point[-1], jnp.log(point[-1]))

    def _natural(self, base: Array, weight: Array, n_jacobian: Array) -> Callable[[Array], newton.Derivatives]:
        """The log-likelihood in (a, b), where z = X a + b r and r are the residuals at `base`."""
        free, error, live = self.model.free_sigma, self.model.error, weight > 0
        standard = self.residuals(base)
        columns = with_column(self.columns(), jnp.where(live, standard.y, 0)) if free else self.columns()
        standard, design, weight, n_jacobian, error = jax.tree.map(
            lambda a: a.astype(self.dtype) if jnp.issubdtype(jnp.result_type(a), jnp.floating) else a,
            jax.tree.map(jnp.asarray, (standard, columns, weight, n_jacobian, error)),
        )

        def evaluate(point: Array) -> newton.Derivatives:
            # Scalar derivatives in the residual and a few weighted sums are far cheaper than a Hessian.
            z = jnp.where(live, combine(point, design) + (0 if free else standard.y), 0)
            rows = row_derivatives(standard, error, z, point[-1] if free else None, live)
            if not free:
                return newton.Derivatives(
                    *weighted_crossproducts(design, [weight * rows.value], [weight * rows.dz], [-weight * rows.dzz])
                )
            last = np.eye(len(point), dtype=self.dtype)[-1]
            stretch = jnp.where(n_jacobian > 0, point[-1], 1)
            total, slope, bend = n_jacobian * special.log(stretch), n_jacobian / stretch, n_jacobian / stretch**2
            if rows.by_stretch is None:
                value, gradient, curvature = weighted_crossproducts(
                    design, [weight * rows.value], [weight * rows.dz], [-weight * rows.dzz]
                )
            else:
                db, dzb, dbb = (weight * part for part in rows.by_stretch)
                value, db, dbb, gradient, cross, curvature = weighted_crossproducts(
                    design, [weight * rows.value, db, dbb], [weight * rows.dz, dzb], [-weight * rows.dzz]
                )
                slope, bend, curvature = (
                    slope + db,
                    bend - dbb,
                    curvature - cross * last[:, None] - cross[:, None] * last,
                )
            return newton.Derivatives(value + total, gradient + slope * last, curvature + bend * np.diag(last))

        return evaluate
