"""The divergence's terms as functions of the residual, for a location-scale model under right censoring.

Let f, S and h be the density, survival function and hazard of the error, s = -f'/f, and k = alpha / (1 + alpha).
Let M(z) = E[f(Z)^alpha | Z > z], and W = M(-inf). Integrating by parts, a unit at the residual z adds

                  to the location                to log sigma
    failure       f^alpha s                      f^alpha (z s - 1) + k W
    survivor      e = f^alpha h / (1 + alpha)    z e - k M + k W

up to a power of sigma. So one table of M replaces a quadrature for each row.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from ...fitting.problems.residual import Psi, PsiEquation, ResidualProblem
from ...models.error_laws import ErrorLaw
from ...numerics import special
from ...numerics.limits import HUGE
from ...numerics.pytree import pytree
from ...numerics.quadrature import tanh_sinh
from ...numerics.types import Array, Scalar

NEGLIGIBLE = -200.0
"""The value of log f^alpha below which a point is dropped. It adds nothing, and its derivatives might overflow."""
_LOWEST, _HIGHEST = -36.0, 6.25
"""The range of the log cumulative hazard in the table. Below it M is W, and above it M / S^alpha is held constant."""
_PANELS, _COEFFICIENTS = 169, 8
"""The table is a polynomial on each of these equal panels, which gives about 13 digits."""
_EARLIEST = -50.0
"""A survivor at a lower residual adds the same as one here."""


@pytree
class ResidualTerms:
    error: ErrorLaw
    alpha: Scalar
    table: Array
    """M / S^alpha, which varies slowly. It has a column of polynomial coefficients for each panel."""

    @staticmethod
    def of(error: ErrorLaw, alpha: Scalar) -> "ResidualTerms":
        # M / S^alpha is the mean of h^alpha / (1 + alpha), at a further cumulative hazard that is exponential.
        places = np.cos(np.pi * (np.arange(_COEFFICIENTS) + 0.5) / _COEFFICIENTS) / 2
        reached = _LOWEST + (_HIGHEST - _LOWEST) / _PANELS * (jnp.arange(_PANELS) + 0.5 + places[:, None])
        below, above, weights = tanh_sinh()
        further = -np.where(below < 0.5, np.log(below), np.log1p(-np.minimum(above, 0.5)))
        z = error.from_hazard(jnp.exp(reached)[..., None] + further / (1 + alpha))
        values = jnp.sum(weights * jnp.exp(alpha * jnp.log(error.hazard(z))), -1) / (1 + alpha)
        middle = jnp.mean(values, 0)  # without it, the fit of the polynomial would lose digits
        table = np.linalg.inv(np.vander(places, increasing=True)) @ (values - middle)
        return ResidualTerms(error, alpha, table.at[0].add(middle))

    @property
    def mean_power(self) -> Array:
        """W."""
        return self.table[0, 0]

    def _tabulated(self, hazard: Array) -> Array:
        """M / S^alpha where the cumulative hazard has these values."""
        low, high = np.exp([_LOWEST, _HIGHEST])
        hazard = jnp.where(hazard < low, low, jnp.where(hazard > high, high, hazard))
        position = (special.log(hazard) - _LOWEST) * (_PANELS / (_HIGHEST - _LOWEST))
        panel = jnp.clip(position.astype(jnp.int32), 0, _PANELS - 1)
        place, table = position - panel - 0.5, jnp.asarray(self.table)
        value = jnp.zeros_like(place)
        for power in reversed(range(_COEFFICIENTS)):
            value = value * place + table[power].at[panel].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return value

    def _with_power(self, r: Array, event: Array) -> tuple[Array, Array, Array]:
        """The term of the location; that of log sigma without k W; and f^alpha for a failure, or M for a survivor."""
        error, alpha = self.error, self.alpha
        loglik = jnp.where(event, error.logpdf(r), error.logsf(r))
        counts = (alpha * loglik > NEGLIGIBLE) & (loglik > -HUGE)
        r = jnp.where(counts, jnp.where(~event & (r < _EARLIEST), _EARLIEST, r), 0)
        power, logsf = jnp.exp(alpha * error.logpdf(r)), error.logsf(r)
        mean = jnp.exp(alpha * logsf) * self._tabulated(-logsf)
        location = power * jnp.where(event, error.score(r), error.hazard(r) * (1 / (1 + alpha)))
        scale = r * location - jnp.where(event, power, alpha / (1 + alpha) * mean)
        location, scale, power = (jnp.where(counts, a, 0) for a in (location, scale, jnp.where(event, power, mean)))
        return location, scale, power

    def psi(self, r: Array, event: Array, normalised: bool) -> Psi:
        location, scale, power = self._with_power(r, event)
        return location, scale + self.alpha / (1 + self.alpha) * (power if normalised else self.mean_power)

    def weights(self, r: Array, event: Array) -> Array:
        return self._with_power(r, event)[2] / self.mean_power


class ClosedForm(NamedTuple):
    """The divergence's estimating equation for one problem. It equals the general one, which uses quadrature."""

    standard: ResidualTerms
    problem: ResidualProblem
    normalised: bool

    def _residuals(self, theta: Array) -> Array:
        return self.problem.residuals(theta, self.problem.units.count).y

    def _psi(self, r: Array) -> Psi:
        return self.standard.psi(r, self.problem.units.event, self.normalised)[: 1 + self.problem.model.free_sigma]

    def _powers_of_sigma(self) -> Array:
        """The density of g(T) has a factor of 1 / sigma, and so has the score of a coefficient."""
        return -self.standard.alpha - self.problem.model.layout.is_coef(self.problem.size)

    def _factors(self, theta: Array) -> Array:
        return jnp.exp(self._powers_of_sigma() * self.problem.log_sigma(theta))

    def _standard_terms(self, theta: Array) -> Array:
        return self.problem.psi_to_terms(self._psi(self._residuals(theta)), theta)

    def terms(self, theta: Array) -> Array:
        return self._standard_terms(theta) * self._factors(theta)

    def equation(self, theta: Array) -> Array:
        return self.problem.units.count @ self.terms(theta)

    def linearise(self, theta: Array) -> tuple[Array, Array]:
        """The equation and its Jacobian."""
        problem, count = self.problem, self.problem.units.count
        equation = PsiEquation(lambda theta: count @ self._standard_terms(theta), self._psi, count)
        (value, jacobian), factors = problem.linearise(equation, theta), self._factors(theta)
        through_sigma = (self._powers_of_sigma() * value)[:, None] * problem.coordinates.widening()
        return factors * value, factors[:, None] * (jacobian / problem.coordinates.step_sizes(theta) + through_sigma)

    def weights(self, theta: Array) -> Array:
        units = self.problem.units
        return jnp.where(units.usable, self.standard.weights(self.problem.residuals(theta).y, units.event), 1)


def has_smooth_table(error: ErrorLaw) -> bool:
    """Whether the law is known to be as smooth as the table needs."""
    return error.log_concave and error.unbounded and not error.breaks()
