"""What an estimator must say about itself to get batching, derivatives, covariance and influence."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Sequence
from typing import ClassVar, Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..data import kinds
from ..data.sample import Sample
from ..models.families import LocationScale
from ..models.model import Model
from ..notes import estimators
from ..numerics.compiled.watching import solver
from ..numerics.limits import STILL_GROWING
from ..numerics.linalg import free_inverse, sandwich
from ..numerics.pytree import register
from ..numerics.types import Array, PyTree
from ..simulation.plans.progressive import Progressive
from .functional import Functional, Setting, population_form, users_own
from .problems.general import P, Problem, Solution

_RELEASED_NAMES = {"resistant": "robust_scaling", "extremes": "psi_limits", "breaks": "breakpoints"}
"""Other names under which a subclass may define the same members."""


class PsiLimits(NamedTuple):
    """The limits of a monotone psi-function."""

    early_failure: float
    late_failure: float
    late_survivor: float


class Estimator(Generic[P]):
    """An estimating equation, and a way to solve it. A subclass needs `solve` and `terms`.

    `Objective` and `Equation` need only one function, and bring a solver. Subclass this for an algorithm of your own.
    Its methods work on a `Problem`, in rescaled parameters and with rows of padding.

    >>> class Mean(jc.Estimator):
    ...     accepts = ("exact",)
    ...
    ...     def solve(self, problem):
    ...         mean = jnp.average(problem.units.y, weights=problem.units.count)
    ...         return jc.Solution(mean[None], jnp.int32(jc.Status.OK))
    ...
    ...     def terms(self, theta, state, problem):
    ...         return problem.units.y[:, None] - theta
    >>> jc.fit(jc.Normal(sigma=1), jc.Sample([1, 2, 6]), Mean()).coef.tolist()
    [3.0]
    """

    accepts: Collection[str] = kinds.ANY_CENSORING
    """The kinds of data that it is valid for; see `Sample.kinds`. Any other kind is refused."""

    robust_scaling: ClassVar[bool] = True
    """Whether the working parameters must bear wild covariates."""

    smooth_in_counts: bool = True
    """False for estimators built on ranks, which have no derivative with respect to a count."""

    takes_padding: ClassVar[bool] = True
    """Whether rows of count 0 may be added, so that samples of many sizes share one compiled program."""

    tuning_values: ClassVar[Sequence[float]] = tuple(np.geomspace(100, 0.01, 41))
    """Where `tune` looks for its constant: from as good as the MLE to as good as the median."""
    revision: ClassVar[int] = 1
    """Goes up when a correction changes the estimator's numbers, so that a stored study can tell."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for other, name in _RELEASED_NAMES.items():
            if other in vars(cls) and name not in vars(cls):
                setattr(cls, name, vars(cls)[other])
        if cls.__module__.startswith("jaxcens.") and "solve" in vars(cls):
            cls.solve = solver(cls.solve)  # type: ignore[method-assign]
        register(cls)

    @abstractmethod
    def solve(self, problem: P) -> Solution:
        """Fit one sample. It runs under jit and vmap, and is never differentiated.

        Returns:
            A `Solution`, whose theta has the shape (problem.size,). Report a failure by its status, and never raise.
        """
        raise NotImplementedError(f"{self.name} must define solve(problem)")

    def terms(self, theta: Array, state: PyTree, problem: P) -> Array:
        """What one unit in each row adds to the estimating equation. Derivatives, errors and limits follow from it.

        Args:
            theta: the working parameters, of shape (problem.size,).
            state: what `solve` put in its solution.
            problem: the model and the sample.

        Returns:
            An array of shape (rows, problem.size), finite also in the rows whose count is 0.
        """
        raise NotImplementedError(f"{self.name} must define terms(theta, state, problem)")

    @property
    def name(self) -> str:
        """What messages and results call the estimator."""
        return type(self).__name__

    def prepare(self, model: Model, sample: Sample) -> "Estimator":
        """Refuse a model that does not suit, and give the estimator with its constants, once for a whole batch."""
        return self

    def check(self, model: Model, sample: Sample) -> None:
        """Raise if the values of one concrete sample do not suit. In a batch `solve` gives a status instead."""

    def notes(self, model: Model, sample: Sample) -> tuple[str, ...]:
        """Cautions to print with the result."""
        return ()

    def cost(self, rows: int) -> int:
        """About how many values one fit works on at once, which sets the size of a block."""
        return rows

    def equivariant(self, model: Model, sample: Sample) -> bool | None:
        """Whether shifting and scaling g(T) shifts and scales the estimate, as pivotal intervals need.

        None, the default, is for not known. Pivotal intervals then come with a caution.
        """
        return None

    @property
    def maximises_likelihood(self) -> bool:
        """Whether profile intervals and likelihood-ratio tests belong to it."""
        return False

    @property
    def penalised(self) -> bool:
        """Whether the equation may be more than the sum of the terms."""
        return users_own(self, "equation")

    def equation(self, theta: Array, state: PyTree, problem: P) -> Array:
        """Zero at the estimate, of shape (problem.size,). The derivatives of a fit are those of its root."""
        return problem.units.count @ self.terms(theta, state, problem)

    def covariance(self, theta: Array, state: PyTree, problem: P) -> Array:
        """The working parameters' covariance: by default J^-1 sum(count terms terms') J^-T, for the Jacobian J."""
        return self._sandwich(jax.jacfwd(self.equation)(theta, state, problem), theta, state, problem)

    def _sandwich(self, jacobian: Array, theta: Array, state: PyTree, problem: P) -> Array:
        bread = free_inverse(jacobian, problem.free(theta))
        count, terms = problem.units.count, self.terms(theta, state, problem)
        if self.penalised:  # the terms then need not add up to zero
            terms = terms - count @ terms / jnp.sum(count)
        return sandwich(bread, problem.units.variance_of_sum(count, terms))

    def extras(self, theta: Array, state: PyTree, problem: P) -> dict[str, Array]:
        """Further results. `kept` and `objective` are fields of the `Fit`, and all others go to `fit.extras`."""
        return {}

    def cautions(self, theta: Array, state: PyTree, problem: P) -> Array | None:
        """The bits of `Caution` that this fit raises; None if the estimator never raises any."""
        return None

    def rows_at_starts(self, problem: P) -> tuple[Array, Array] | None:
        """The starts, and what a user's function gives at each for each row, to explain a failure; or None."""
        return None

    def psi_limits(self, model: LocationScale, plan: Progressive) -> PsiLimits:
        """The limits of its psi-function, from which `breakdown_point` follows."""
        raise not_monotone(self)

    def functional(self, setting: Setting) -> Functional:
        """The population form of the equation, for `asymptotics`."""
        return population_form(self.prepare(setting.model, setting.sample), setting)

    def breakpoints(self, theta: Array, cells: P) -> Array:
        """The values of g(T) at which the terms have a kink or a jump, of shape (rows of `cells`, any number)."""
        return jnp.zeros((len(cells.units.y), 0))


class Equivariant(Estimator[P]):
    """An estimator that shifts and scales with g(T), unless a user's subclass has changed its equation."""

    def equivariant(self, model: Model, sample: Sample) -> bool | None:
        return None if users_own(self, "solve", "terms", "equation") else True


class Recipe(Estimator):
    """The settings of an estimator, from which `prepare` makes the one that suits a model and a kind of sample."""

    def solve(self, problem: Problem) -> Solution:
        raise TypeError(f"{self.name} must be prepared first: call solve on what prepare(model, sample) gives")


def make_ready(estimator: Estimator, model: Model, sample: Sample) -> Estimator:
    """Refuse the kinds of data that an estimator does not accept, and prepare it."""
    for kind in kinds.unaccepted(sample, estimator.accepts):
        others = ["ReweightedMLE", "JamesType"] if kind in kinds.OF_DESIGN else ["PowerDivergence", "TrimmedLikelihood"]
        others = [name for name in others if name != estimator.name]
        raise kinds.refusal(kind, estimator.name, "use " + estimators(*others, "MLE"))
    return estimator.prepare(model, sample)


def require_no_covariates(estimator: Estimator, model: Model, sample: Sample, instead: str) -> None:
    if sample.x is not None or model.further_columns or model.coef_names(()) != ("intercept",):
        raise ValueError(f"{estimator.name} is for one sample without covariates or a link: use " + instead)


def require_score(estimator: Estimator, model: Model) -> None:
    if model.threshold_kind == "jump":
        raise ValueError(
            f"{estimator.name} needs a score, which {model.name} lacks, as its density jumps at the threshold: "
            "use " + estimators("TrimmedLikelihood", "MaximumSpacing")
        )


def not_monotone(estimator: Estimator) -> ValueError:
    return ValueError(f"{estimator.name} is not a monotone M-estimator: use finite_sample_breakdown")


_NEAR, _FAR = 100, 250
"""Residuals at which psi is compared to see whether it still grows. Both are short of an overflow."""
_FALLING = -1e-9
"""A change in psi between neighbouring points that is more than rounding."""


def monotone_limits(estimator: Estimator, psi: Callable[[Array], Sequence[Array]]) -> PsiLimits:
    """`Estimator.psi_limits`, from a function that gives psi for failures and for censored units."""
    failed, censored = np.array(jax.jit(psi)(np.concatenate([[-_FAR], np.linspace(-_NEAR, _NEAR, 2001), [_FAR]])))
    if np.any(np.diff([failed[1:-1], censored[1:-1]]) < _FALLING):
        raise not_monotone(estimator)
    near, far = np.array([failed[1], failed[-2], censored[-2]]), np.array([failed[0], failed[-1], censored[-1]])
    return PsiLimits(*np.where(np.abs(far) > STILL_GROWING * np.abs(near), np.copysign(np.inf, far), far))
