"""Trimmed means for one exponential sample (Clarke, Höller, Müller and Wamahiu, sections 3 and 5)."""

from abc import abstractmethod
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ...data import kinds
from ...data.sample import Sample, unit_weight
from ...fitting.estimator import Equivariant, Estimator, require_no_covariates
from ...fitting.functional import Functional, Setting
from ...fitting.mle import MLE
from ...fitting.observations import Units, informative_count
from ...fitting.problems.general import Problem, Solution
from ...fitting.status import Status, first_fault
from ...models.model import Model
from ...notes import estimators
from ...numerics import checks
from ...numerics.limits import SLIVER
from ...numerics.pytree import assign, pytree, static
from ...numerics.selection import fill_up_to, order_statistic
from ...numerics.types import Array, Scalar
from ...simulation.quadrature import PopulationQuadrature
from .consistency import exponential_bias, trimmed_mean
from .criteria import Criterion
from .functional import TrimmedFunctional
from .likelihood import kept_share, trimmed_count

_SAME_TIME = 1e-12
"""The relative tolerance within which a time counts as equal to the censoring time."""


class _Kept(NamedTuple):
    """The state of a trimmed mean: each row's kept share, the largest kept time, and whether it trims at all."""

    share: Array
    last: Array
    """Weights that pick out the largest kept time, so that it carries a gradient."""
    trims: Array


class _ExponentialMean(Equivariant[Problem]):
    """The base of `TrimmedMean` and `HybridTrimmed`, which estimate the mean life of one exponential sample."""

    beta: Scalar

    accepts = kinds.RIGHT_CENSORING

    def prepare(self, model: Model, sample: Sample) -> Estimator:
        others = estimators("TrimmedLikelihood", "ReweightedMLE")
        if not model.is_exponential:
            raise ValueError(f"{self.name} is for the Exponential family: use " + others)
        require_no_covariates(self, model, sample, others)
        return self

    @abstractmethod
    def mean(self, kept: _Kept, units: Units) -> tuple[Array, Array]:
        """The estimate of the mean life, and each row's influence on it, up to a constant."""

    @abstractmethod
    def should_trim(self, units: Units, n_kept: Array, threshold: Array) -> tuple[Array, Array]:
        """Whether to trim, and the status."""

    def solve(self, problem: Problem) -> Solution:
        units = problem.units
        n, failed = jnp.sum(units.count), units.count * units.event
        n_kept = n - trimmed_count(n, self.beta, units.unit_weight)
        threshold = order_statistic(units.time, units.count, n_kept)
        trims, status = self.should_trim(units, n_kept, threshold)
        share = jnp.where(trims, kept_share(fill_up_to(units.time, failed, n_kept, threshold), units.count), 1)
        kept = _Kept(share, jnp.where(units.time == threshold, units.count, 0), trims)
        mean = self.mean(kept, units)[0]
        loglik = -jnp.sum(failed) * jnp.log(mean) - jnp.sum(units.count * units.time) / mean
        status = first_fault((~(jnp.sum(failed) > 0), Status.NO_FINITE_ESTIMATE), otherwise=status)
        return Solution(jnp.log(mean)[None], status, kept, loglik=loglik)

    def _trimmed(self, kept: _Kept, units: Units) -> tuple[Array, Array, Array]:
        """The consistent trimmed mean, its influence, and the largest kept time."""
        weight, constant = units.count * kept.share, trimmed_mean(self.beta)
        threshold = jnp.sum(kept.last * units.time) / jnp.sum(kept.last)
        mean = jnp.sum(weight * units.time) / jnp.sum(weight) / constant
        return mean, jnp.minimum(units.time, threshold) / (constant * (1 - self.beta)), threshold

    def equation(self, theta: Array, state: _Kept, problem: Problem) -> Array:
        return jnp.log(self.mean(state, problem.units)[0]) - theta

    def covariance(self, theta: Array, state: _Kept, problem: Problem) -> Array:
        count = problem.units.count
        mean, influence = self.mean(state, problem.units)
        centred = influence - jnp.sum(count * influence) / jnp.sum(count)
        return jnp.reshape(jnp.sum(count * centred**2) / (mean * jnp.sum(count)) ** 2, (1, 1))

    def extras(self, theta: Array, state: _Kept, problem: Problem) -> dict[str, Array]:
        return {"kept": problem.units.count * state.share}

    def _trimming_functional(self, setting: Setting) -> Functional:
        if self.beta == 0:
            return MLE().functional(setting)
        return _LargestTrimmed(Criterion("time", True), self.beta, exponential_bias(self.beta))


@pytree
class _LargestTrimmed(TrimmedFunctional):
    """The population form of the trimmed mean.

    Every censored unit lies beyond the threshold, so it is ranked as a failure would be.
    """

    def start(self, setting: Setting) -> Array:
        return setting.mle(setting.clean)

    def terms(
        self, theta: Array, nuisance: Array, problem: Problem, stage: Array, quadrature: PopulationQuadrature
    ) -> Array:
        terms, (_, atom_share) = super().terms(theta, nuisance, problem, stage, quadrature), nuisance
        return jnp.where(problem.units.event[:, None], terms, jnp.array([0, self.alpha - 1, atom_share + 1]))


def _first_censoring_level(setting: Setting) -> float:
    return setting.quadrature.limit.first_level(setting.quadrature)


@pytree
class TrimmedMean(_ExponentialMean):
    """The mean without the largest share beta, rescaled to be consistent for an exponential mean life.

    It is the mean of the n - floor(n beta) smallest times, multiplied by (1 - beta) / (1 - beta + beta log beta). See
    Clarke, Höller, Müller and Wamahiu, eq. 3. Censored units are allowed only among those that are trimmed.

    Args:
        beta: the share to trim.

    >>> fit = jc.fit(jc.Exponential(), jc.Sample([1, 2, 3, 100]), jc.TrimmedMean(0.25))
    >>> round(float(fit.params["scale"]), 3)  # 2 * 0.75 / (0.75 + 0.25 log 0.25)
    3.718
    """

    beta: Scalar

    def __post_init__(self) -> None:
        assign(self, beta=checks.share(self.beta, "beta"))

    def check(self, model: Model, sample: Sample) -> None:
        count = informative_count(model, sample := sample.map(np.asarray))
        first = np.min(sample.time, where=~sample.event & (count > 0), initial=np.inf)
        beyond = np.sum(count[(sample.time > first) | ~sample.event])
        if beyond * (1 - SLIVER) > trimmed_count(np.sum(count), self.beta, unit_weight(count * sample.event)):
            raise ValueError(
                "TrimmedMean does not cover censored units among those it keeps: use "
                + estimators("HybridTrimmed")
                + " for a fixed censoring time, or "
                + estimators("ReweightedMLE")
            )

    def should_trim(self, units: Units, n_kept: Array, threshold: Array) -> tuple[Array, Array]:
        early = jnp.sum(units.count * (~units.event & (units.time < threshold))) > 0
        short = jnp.sum(units.count * (units.event & (units.time <= threshold))) < n_kept * (1 - SLIVER / 10)
        return jnp.array(True), first_fault((early | short, Status.UNSUITED_CENSORING))

    def mean(self, kept: _Kept, units: Units) -> tuple[Array, Array]:
        return self._trimmed(kept, units)[:2]

    def functional(self, setting: Setting) -> Functional:
        self.prepare(setting.model, setting.sample)
        if self.beta + _first_censoring_level(setting) <= 1 and _first_censoring_level(setting) < 1:
            raise ValueError(
                "TrimmedMean does not cover censoring below its threshold: use "
                + estimators("HybridTrimmed", "ReweightedMLE")
            )
        return self._trimming_functional(setting)


@pytree
class HybridTrimmed(_ExponentialMean):
    """Under a fixed censoring time: trim if the threshold lies before it, and otherwise use the MLE.

    It estimates an exponential mean life. The threshold is the largest of the n - floor(n beta) smallest times. The
    two proposals are eqs. 8 and 10 of Clarke, Höller, Müller and Wamahiu.

    Args:
        beta: the share to trim.
        censor_time: when the test stopped.
        proposal: 1 uses the `TrimmedMean` itself. 2 uses the MLE's formula, with the failures between the
            cut and the censoring time replaced by their expectation under the trimmed mean.

    >>> sample = jc.Sample([1, 2, 10, 10], [1, 1, 0, 0])  # the threshold is censored, so this is the MLE, 23 / 2
    >>> round(float(jc.fit(jc.Exponential(), sample, jc.HybridTrimmed(0.25, 10)).params["scale"]), 6)
    11.5
    """

    beta: Scalar
    censor_time: Scalar
    proposal: int = static(default=1)

    def __post_init__(self) -> None:
        if self.proposal not in (1, 2):
            raise ValueError(f"proposal must be 1 or 2, got {self.proposal!r}")
        assign(
            self,
            beta=checks.share(self.beta, "beta"),
            censor_time=checks.positive(self.censor_time, "censor_time"),
        )

    def equivariant(self, model: Model, sample: Sample) -> bool:
        return False

    def _disagreeing(self, time: Array, event: Array, count: Array) -> Array:
        """Whether each row contradicts `censor_time`: its time is later, or it is censored earlier."""
        excess = time / self.censor_time - 1
        return (count > 0) & ((excess > _SAME_TIME) | (~event & (excess < -_SAME_TIME)))

    def check(self, model: Model, sample: Sample) -> None:
        cause = f"disagrees with censor_time = {self.censor_time:g}, where all censoring must be and no failure after"
        checks.reject_rows(self._disagreeing(sample.time, sample.event, sample.count), "time", cause, sample.time)

    def should_trim(self, units: Units, n_kept: Array, threshold: Array) -> tuple[Array, Array]:
        wrong = jnp.sum(units.count * self._disagreeing(units.time, units.event, units.count)) > 0
        return threshold < self.censor_time * (1 - _SAME_TIME), first_fault((wrong, Status.UNSUITED_CENSORING))

    def mean(self, kept: _Kept, units: Units) -> tuple[Array, Array]:
        """The estimate of the mean life, and each row's influence on it, up to a constant.

        The MLE is (mean time on test) / (share that fails), and the influence of a ratio follows from its parts.
        """
        count, time, end = units.count, units.time, self.censor_time
        mean, influence, threshold = self._trimmed(kept, units)
        failed = jnp.sum(count * units.event) / jnp.sum(count)
        total, parts = jnp.sum(count * time) / jnp.sum(count), time
        if self.proposal == 2:

            def between(scale: Array) -> Array:
                """E[T; threshold < T < end] for an exponential law."""
                return (threshold + scale) * jnp.exp(-threshold / scale) - (end + scale) * jnp.exp(-end / scale)

            expected, slope = jax.value_and_grad(between)(mean)
            corrected = (1 - self.beta) * trimmed_mean(self.beta) * mean + expected + (1 - failed) * end
            total = jnp.where(kept.trims, corrected, total)
            parts = jnp.where(kept.trims, kept.share * time + slope * influence + ~units.event * end, time)
        ratio = total / failed, (parts - units.event * total / failed) / failed
        trims = kept.trims & (self.proposal == 1)
        return jnp.where(trims, mean, ratio[0]), jnp.where(trims, influence, ratio[1])

    def functional(self, setting: Setting) -> Functional:
        self.prepare(setting.model, setting.sample)
        if not np.allclose(setting.quadrature.limit.span, self.censor_time, _SAME_TIME, 0):
            raise ValueError(f"HybridTrimmed needs the population to have TypeI({self.censor_time:g}) censoring")
        if _first_censoring_level(setting) <= 1 - self.beta:
            return MLE().functional(setting)
        if self.proposal == 2:
            raise ValueError("asymptotics does not cover proposal 2 where it trims: use a Study")
        return self._trimming_functional(setting)
