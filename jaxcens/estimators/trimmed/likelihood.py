"""The trimmed likelihood estimator of Müller and Neykov, for every model and with censoring."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...data import kinds
from ...data.sample import Sample, unit_weight
from ...fitting.cautions import Caution, raised
from ...fitting.estimator import Estimator, Recipe
from ...fitting.functional import Functional, Setting
from ...fitting.kernel import is_invalid
from ...fitting.loglik import evaluate, law_and_sample, row_logliks
from ...fitting.mle import MLE
from ...fitting.observations import Units, informative_count
from ...fitting.problems.general import Problem, Solution
from ...fitting.status import Status, first_fault
from ...models.families import as_location_scale
from ...models.model import Law, Model
from ...notes import Argument, Note, estimators
from ...numerics import checks
from ...numerics.compiled.batching import run
from ...numerics.limits import SLIVER
from ...numerics.pytree import assign, is_traced, pytree, replace, static
from ...numerics.random import key_data, uniforms
from ...numerics.selection import keep_smallest
from ...numerics.types import Array, ArrayLike, Flag, Key, Scalar
from . import search
from .consistency import Bias, add_bias, trimming_bias
from .covariance import trimmed_covariance
from .criteria import CRITERIA, Criterion
from .exact import best_exponential
from .functional import TrimmedFunctional

_MOST_ROWS_OF_A_SMALL_SAMPLE = 128
"""A traced sample with more rows is not worth compiling the enumeration for."""
_MOST_TRIMMED_SINGLY = 64
"""The number of trimmed units from which the exact search with counts is as fast as the one for single units."""
_INTEGER_TOLERANCE = 1e-9
"""The distance from a whole number within which a number of units counts as whole."""
_MAX_FAILURES_TRIMMED = 0.25
"""The share of the failures beyond which setting them aside earns a caution."""
_NO_CORRECTION = "no consistency correction exists under censoring: use " + estimators("ReweightedMLE")
_ON_LOG_TIME = Argument("criterion", "log_time")


def trimmed_count(n: Scalar, share: Scalar, unit: Scalar = 1) -> Scalar:
    """The number of units to trim: floor(n share) in multiples of `unit`, safe from 100 * 0.29 falling short of 29."""
    return unit * checks.namespace(n, share, unit).floor(n * share / unit + _INTEGER_TOLERANCE)


def kept_share(kept: Array, count: Array) -> Array:
    """Each row's kept units as a share of its count; 0 for an empty row."""
    return jnp.where(count > 0, kept / jnp.where(count > 0, count, 1), 0)


@pytree
class TrimmedLikelihood(Recipe):
    """Maximise the sum of the n - h largest log-likelihoods. `fit.kept` counts each row's kept units.

    The maximum is exact for one exponential sample under the criterion "time", and whenever there are at
    most 1,024 ways to trim. Otherwise it is the best that concentration steps reach from `starts` subsets.

    The estimator is that of Müller and Neykov (2003), and the search that of Neykov and Müller (2003). The exact
    exponential solution is Theorem 1 of Clarke, Höller, Müller and Wamahiu. For the influence function see Müller,
    Szugat, Celik and Clarke (2015), section 4.

    Args:
        h: the number of units to trim.
        alpha: or their share; the default is 0.1.
        criterion: what ranks the units. "time" is the density of T, which depends on the time unit and is
            the default for `Exponential`. "log_time" is the density of g(T), and the default elsewhere.
            "deviance" also puts censored units on the footing of failures.
        starts: how many subsets to start from.
        consistent: undo the bias of trimming. It needs a linear link and no censoring.
        key: draws other subsets; without it they are always the same.

    >>> fit = jc.fit(jc.Exponential(), jc.dataset("clarke-example"), jc.TrimmedLikelihood(h=2))
    >>> round(float(fit.params["scale"]), 6), fit.kept.astype(int).tolist()
    (8.816599, [1, 1, 1, 1, 1, 0, 0, 1, 1, 1])
    """

    h: Scalar | None
    alpha: Scalar | None
    criterion: str | None = static()
    starts: int = static()
    consistent: bool = static()
    key: Array | None

    accepts = kinds.BY_LIKELIHOOD | {kinds.CLUSTER}

    def __init__(
        self,
        h: Scalar | None = None,
        alpha: Scalar | None = None,
        criterion: str | None = None,
        starts: int = 500,
        *,
        consistent: bool = False,
        key: Key | None = None,
    ) -> None:
        if h is not None and alpha is not None:
            raise ValueError("give the number h or the share alpha to trim, not both")
        assign(self, h=h if h is None or is_traced(h) else float(checks.whole(h, "h")))
        assign(self, alpha=None if h is not None else checks.share(0.1 if alpha is None else alpha, "alpha"))
        assign(self, criterion=criterion and checks.one_of(criterion, "criterion", CRITERIA))
        assign(self, starts=checks.whole(starts, "starts", 1, search.MOST_STARTS), consistent=consistent)
        assign(self, key=None if key is None else key_data(key))

    def trimmed(self, n: Scalar, unit: Scalar = 1) -> Scalar:
        """The number of units to trim from a sample of n."""
        if self.h is not None:
            return self.h
        assert self.alpha is not None
        return trimmed_count(n, self.alpha, unit)

    def cost(self, rows: int) -> int:
        return search.cost(rows)

    def share(self, n: Scalar | None) -> Scalar | None:
        """The share to trim from a sample of n units; None if h was given and n is not known."""
        return self.alpha if self.h is None else None if n is None else self.h / n

    def prepare(self, model: Model, sample: Sample) -> Estimator:
        criterion = self.ranking(model, sample)
        n = _common_size(model, sample)
        h = None if is_traced(self.h, self.alpha) or n is None else int(self.trimmed(n))
        alpha = self.share(n)
        bias = None if alpha is None else _bias(model, criterion, alpha)
        if (
            criterion.exponential
            and sample.x is None
            and model.is_linear
            and kinds.covers(kinds.RIGHT_CENSORING, sample)
        ):
            # One sample is padded with counts, so only a batch is known to have single units.
            single = sample.weights is None and sample.batch_shape and not is_traced(self.h, self.alpha)
            most = int(self.trimmed(sample.rows)) if single else None
            return _ExactExponential(
                self,
                criterion,
                bias,
                most if most is not None and most < min(_MOST_TRIMMED_SINGLY, sample.rows) else None,
            )
        if n is None and self._may_be_few_ways(model, sample):
            return _EnumeratedIfFew(self, criterion, bias)
        sets = None if n is None or h is None or h >= n else search.trimmed_sets(n, h)
        return _Trimmed(self, criterion, bias) if sets is None else _Enumerated(self, criterion, bias, sets)

    def _may_be_few_ways(self, model: Model, sample: Sample) -> bool:
        """Whether enumeration may suit some of the samples, whose sizes differ or are traced."""
        if is_traced(sample, self):
            return sample.rows <= _MOST_ROWS_OF_A_SMALL_SAMPLE
        count = informative_count(model, sample)
        sizes = np.unique(np.array(count.sum(-1))[np.array((count == count.round()).all(-1))]).astype(int).tolist()
        return any(
            0 < (h := int(self.trimmed(n))) <= search.MOST_TRIMMED_OF_ANY_SIZE
            and math.comb(n, h) <= search.MOST_ENUMERATED
            for n in sizes
        )

    def ranking(self, model: Model, sample: Sample) -> Criterion:
        """The criterion that ranks the units; an error if the settings do not suit the model or the sample."""
        criterion = Criterion.of(model, self.criterion)
        if criterion.is_deviance and not kinds.covers(kinds.RIGHT_CENSORING | kinds.OF_DESIGN, sample):
            raise ValueError("the deviance criterion is for right censoring only: use " + _ON_LOG_TIME)
        linear = model.is_linear and sample.entry is None and sample.right_limit is None
        unit_free = criterion.name != "time" or (criterion.exponential and sample.covariates(model) is None)
        if self.consistent and not (linear and unit_free):
            raise ValueError(
                "a consistency correction needs a linear link, no truncation, and "
                + _ON_LOG_TIME
                + " unless there is one exponential sample: otherwise use "
                + estimators("ReweightedMLE")
            )
        return criterion

    def functional(self, setting: Setting) -> Functional:
        if (alpha := self.share(setting.n)) is None:
            raise ValueError("trimming h units has a limit only as a share: give alpha, or n")
        criterion = self.ranking(setting.model, setting.sample)
        if self.consistent and setting.quadrature.limit.censors:
            raise ValueError(_NO_CORRECTION)
        if alpha == 0:
            return MLE().functional(setting)
        if setting.quadrature.limit.inspects:
            raise ValueError("asymptotics does not cover the trimming of inspection data: use a Study")
        if setting.model.law(np.ones(setting.problem.size)).parts:
            raise ValueError(f"asymptotics does not cover trimming for {setting.model.name}: use a Study")
        return TrimmedFunctional(criterion, alpha, _bias(setting.model, criterion, alpha) if self.consistent else None)


def _common_size(model: Model, sample: Sample) -> int | None:
    """The number of units, if it is known, whole, and the same in every sample of a batch."""
    if is_traced(sample.weights) or (sample.end is not None and is_traced(sample)):
        return None
    count = np.asarray(sample.count) if is_traced(sample) else informative_count(model, sample)
    totals = count.sum(-1)
    return int(totals.max()) if 0 < totals.min() == totals.max() and (count == count.round()).all() else None


def _leaves_enough(failures: Scalar, h: Scalar, parameters: int, unit: Scalar) -> Flag:
    """Whether trimming h failures would still leave one for each parameter."""
    return (failures - h) / unit >= parameters - _INTEGER_TOLERANCE


def _bias(model: Model, criterion: Criterion, alpha: Scalar) -> Bias | None:
    """The bias of trimming a share alpha; None unless the model is location-scale."""
    if (standard := as_location_scale(model)) is None:
        return None
    return run(trimming_bias, standard.error, alpha, model.free_sigma, criterion.exponential)


@pytree
class _Trimmed(Estimator[Problem]):
    """`TrimmedLikelihood`, made ready for a model and a kind of sample. The state is each row's kept share."""

    options: TrimmedLikelihood
    criterion: Criterion
    bias: Bias | None

    accepts = TrimmedLikelihood.accepts

    @property
    def name(self) -> str:
        return "TrimmedLikelihood"

    def cost(self, rows: int) -> int:
        return search.cost(rows)

    def equivariant(self, model: Model, sample: Sample) -> bool:
        # A failure's density has a unit and a censored unit's survival has none, unless the criterion allows for it.
        complete = not np.any(sample.n_censored)
        if self.criterion.name == "time":
            return complete and sample.x is None and not model.free_sigma
        return complete or self.criterion.is_deviance or not model.free_sigma

    def notes(self, model: Model, sample: Sample) -> tuple[str, ...]:
        if self.options.consistent:
            return ()
        other = estimators("ReweightedMLE") + " does not" if kinds.covers(kinds.RIGHT_CENSORING, sample) else ""
        bias = "not consistent: trimming biases the estimate even on clean data"
        notes = [Note("not_consistent", bias + ";" * bool(other), other)]
        censored = is_traced(sample.event) or not np.all(sample.event)
        if self.criterion.name == "time" or (censored and not (model.log_time or self.criterion.is_deviance)):
            remedy = Argument("criterion", "deviance") + " does not"
            notes.append(Note("depends_on_unit", "depends on the time unit when there is censoring;", remedy))
        if censored:
            rivals = "censoring can give it rival optima, which a bootstrap shows and standard errors do not"
            notes.append(Note("rival_optima", rivals))
        return tuple(notes)

    def check(self, model: Model, sample: Sample) -> None:
        sample = sample.map(np.asarray)
        count = informative_count(model, sample)
        failures = count * (sample.upper < np.inf)
        unit, ended = unit_weight(failures), np.sum(failures)
        h = self.options.trimmed(np.sum(count), unit)
        needed = len(model.parameter_names(sample.names))
        if not _leaves_enough(ended, h, needed, unit):
            cause = f"h = {h:g} is too large" if ended >= needed * unit else "nothing can be trimmed"
            raise ValueError(
                f"{cause}: there are {ended:g} failures, and the model needs {needed} of them "
                "to be kept, or the trimmed likelihood may have no finite maximum"
            )
        if self.options.consistent and np.any(count * ~sample.event):
            raise ValueError(_NO_CORRECTION)

    def best_subset(self, problem: Problem, h: Array) -> Solution:
        """Search for the best fit with h units trimmed. The solution's state is the kept counts."""
        count, options = problem.units.count, self.options
        draws: Array = search.fixed_draws(search.useful_starts(problem, options.starts), problem.elemental_size)
        if options.key is not None:
            draws = uniforms(options.key, draws.size).reshape(draws.shape)
        theta, kept = search.by_c_steps(problem, self.criterion, count, jnp.sum(count) - h, draws)
        if problem.units.complete:
            return search.c_steps_to_convergence(problem, self.criterion, count, theta, kept)
        return search.with_rival(problem, self.criterion, count, theta, kept)

    def solve(self, problem: Problem) -> Solution:
        units = problem.units
        h = jnp.asarray(self.options.trimmed(jnp.sum(units.count), units.unit_weight))
        found = self.best_subset(problem, h)
        enough = _leaves_enough(jnp.sum(units.count * units.ended), h, problem.size, units.unit_weight)
        status = first_fault(
            (~((h >= 0) & enough), Status.TOO_FEW_FAILURES),
            (self.options.consistent and jnp.sum(units.count * ~units.event) > 0, Status.UNSUITED_CENSORING),
            otherwise=found.status,
        )
        theta = add_bias(found.theta, self._correction(problem), problem, -1)
        return Solution(theta, status, kept_share(found.state, units.count))

    def _bias(self, problem: Problem) -> Bias | None:
        if self.bias is not None or self.options.h is None:
            return self.bias
        alpha = lax.stop_gradient(self.options.h / jnp.sum(problem.units.count))
        return _bias(problem.model, self.criterion, alpha)

    def _correction(self, problem: Problem) -> Bias | None:
        """The bias to remove from the estimate; None unless `consistent` was asked for."""
        return self._bias(problem) if self.options.consistent else None

    def equation(self, theta: Array, state: Array, problem: Problem) -> Array:
        theta = add_bias(theta, self._correction(problem), problem)
        return jax.grad(self.criterion.applied(problem).weighted_loglik)(theta, problem.units.count * state)

    def covariance(self, theta: Array, state: Array, problem: Problem) -> Array:
        correction = self._correction(problem)
        raw = add_bias(theta, correction, problem)
        cov = trimmed_covariance(self.criterion, raw, state, problem, self._bias(problem))
        if correction is None:
            return cov
        slope = jax.jacfwd(add_bias)(raw, correction, problem, -1)
        return slope @ cov @ slope.T

    def extras(self, theta: Array, state: Array, problem: Problem) -> dict[str, Array]:
        kept = problem.units.count * state
        contribution = self.criterion.contribution(add_bias(theta, self._correction(problem), problem), problem, kept)
        # count * (kept / count) may miss a whole number by a rounding error.
        whole = jnp.where(jnp.abs(kept - jnp.round(kept)) < SLIVER * kept, jnp.round(kept), kept)
        return {"kept": kept + lax.stop_gradient(whole - kept), "objective": jnp.sum(kept * contribution)}

    def cautions(self, theta: Array, state: Array, problem: Problem) -> Array:
        count, failures = problem.units.count, problem.units.count * problem.units.ended
        of_all, of_failures = (1 - jnp.sum(weight * state) / jnp.sum(weight) for weight in (count, failures))
        # Trimming a large share is the user's choice. The surprise is when it falls on the failures.
        return raised(Caution.MANY_SET_ASIDE, of_failures > jnp.maximum(_MAX_FAILURES_TRIMMED, 2 * of_all))


@pytree
class _Enumerated(_Trimmed):
    """The trimmed likelihood by fitting every way to trim. Each row of `sets` lists the units that one way trims."""

    sets: Array

    def best_subset(self, problem: Problem, h: Array) -> Solution:
        count = problem.units.count
        theta, kept = search.by_enumeration(problem, self.criterion, count, self.sets)
        return search.c_steps_to_convergence(problem, self.criterion, count, theta, kept)


@pytree
class _EnumeratedIfFew(_Trimmed):
    """The trimmed likelihood by enumeration if there are few ways to trim, and otherwise by a search.

    It chooses for each sample, so that one in a ragged batch or under jit is fitted as it would be alone.
    """

    def best_subset(self, problem: Problem, h: Array) -> Solution:
        count, table = problem.units.count, jnp.asarray(search.sets_for_any_size())
        n, sets = jnp.sum(count), table[jnp.clip(h, 0, len(table) - 1).astype(int)]
        ways = jnp.exp(lax.lgamma(n + 1) - lax.lgamma(h + 1.0) - lax.lgamma(n - h + 1))
        few = jnp.all(count == jnp.round(count)) & (h < len(table)) & (ways < search.MOST_ENUMERATED + 0.5)
        exact = _Enumerated(self.options, self.criterion, self.bias, sets)
        return lax.cond(few, lambda: exact.best_subset(problem, h), lambda: _Trimmed.best_subset(self, problem, h))


@pytree
class _ExactExponential(_Trimmed):
    """The trimmed likelihood of one exponential sample, by the exact solution of `best_exponential`."""

    most: int | None = static()
    """An upper bound on h if each row is one unit, which allows a faster search; otherwise None."""

    def cost(self, rows: int) -> int:
        return rows

    def best_subset(self, problem: Problem, h: Array) -> Solution:
        log_mean, kept = best_exponential(problem.units, h, self.most)
        return Solution(log_mean[None], jnp.int32(Status.OK), kept)


def trimmed_loglik(
    law: Law | Model,
    sample: Sample,
    coef: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    *,
    h: int | None = None,
    alpha: float | None = None,
    criterion: str | None = None,
    location: ArrayLike | None = None,
    **shapes: ArrayLike,
) -> Array:
    """The objective of `TrimmedLikelihood`: the sum of the n - h largest contributions. Call it like `loglik`.

    Args:
        law: a law, or a model.
        sample: one sample, or a batch.
        coef: the model's coefficients.
        sigma: if the model leaves it free.
        h: the number of units to trim.
        alpha: or their share; the default is 0.1.
        criterion: what a unit contributes, as in `TrimmedLikelihood`.
        location: of g(T) for each row, in place of the link and the covariates.
        **shapes: the model's shape parameters, if it has any.

    Returns:
        One value for each sample.

    >>> round(float(jc.trimmed_loglik(jc.Exponential(), jc.Sample([1, 2, 50]), [0.0], h=1)), 9)  # -(1 + 2)
    -3.0
    """
    law, sample = law_and_sample(law, sample, coef, sigma, location, shapes)
    options = TrimmedLikelihood(h, alpha, criterion)
    if not is_traced(sample.weights, options) and np.any(options.trimmed(n := np.sum(sample.count, -1)) >= n):
        raise ValueError(f"h = {options.h:g} is too large: it leaves no unit")
    return evaluate(_objective, law, (options, options.ranking(law.model, sample)), sample)


def _objective(law: Law, settings: tuple[TrimmedLikelihood, Criterion], sample: Sample) -> Array:
    """The value of `trimmed_loglik` for one sample."""
    (options, criterion), units = settings, Units.of(law.model, sample)

    def contribution(units: Units) -> Array:
        return criterion.from_loglik(row_logliks(law, units), law.log_sigma(units.x), law.model, units)

    count, loss = lax.stop_gradient((units.count, -contribution(units)))
    n_kept = jnp.sum(count) - options.trimmed(jnp.sum(count), units.unit_weight)
    kept = keep_smallest(jnp.where(jnp.isnan(loss), jnp.inf, loss), count, n_kept)[0]
    kept = units.count * kept_share(kept, count)
    undefined = is_invalid(law.model, sample) | ~(n_kept > 0)
    return jnp.where(undefined, jnp.nan, 1) * jnp.sum(kept * contribution(replace(units, count=kept)))
