"""The fit that users get: it knows what it was fitted to, and answers for itself."""

import dataclasses
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Self, cast

import numpy as np

from .. import plots
from ..data.sample import Sample
from ..errors import FitWarning
from ..files import write_whole
from ..fitting import result
from ..fitting.estimator import Estimator
from ..fitting.fit import fit as fit_sample
from ..inference.bootstrap import Replicates, resampled, successful_fit
from ..inference.diagnostics import aic
from ..inference.groups.levels import tests_of_levels
from ..inference.intervals.api import intervals_of
from ..inference.intervals.choice import Options
from ..inference.intervals.hypotheses import HypothesisTest, test_of, tests_of_terms
from ..inference.prediction.forecast import Forecast, forecast_from
from ..inference.quantities.base import Of
from ..inference.resampling import Censoring
from ..inference.summary import summary
from ..io.reading import Reading, as_rows
from ..io.saved import fits as saved
from ..models.model import Model
from ..models.predictors.new_rows import Variables
from ..numerics.checks import RowError, one_of
from ..numerics.pytree import assign, register, replace
from ..numerics.types import Array, ArrayLike, Index, Key
from ..plots.style import Axes
from ..robustness.influence import influence_on
from ..robustness.overturning import Overturned, overturn_of
from ..table import Shown, Table
from . import groups, single
from .conclusions.inquiry import Conclusions, Inquiry
from .conclusions.verdicts import Verdict
from .job import Job
from .report import page
from .request import Request
from .subject import Analysis

_PLOTS = ("probability", "survival", "hazard", "life-stress", "return-levels", "contours")
_OF_CONCLUSIONS = (
    "require", "life", "reliability", "return_period", "per_year", "mean", "level", "one_sided", "interval",
    "bootstrap", "resample", "variant", "censoring", "seed",
)  # fmt: skip
_OF_REPORT = (*_OF_CONCLUSIONS, "title", "forecast", "panels")
_LISTS = ("require", "life", "reliability", "return_period", "panels")


@dataclasses.dataclass(frozen=True, repr=False)
class Overturn(Overturned):
    """The result of `fit.overturn`.

    Attributes:
        units: how many units must go; None if a fifth of them do not suffice. Fewer might do, but never more.
        rows: the sample's row of each unit that was removed, in the order of removal. A row with a count may repeat.
        value: the estimate or the limit without those units, from a refit.
        limit: what it was to cross.
        on: "estimate", "lower" or "upper".
        method: the estimator, or for a confidence limit its method.
        removed: the number of units that had been removed at each step, from 0.
        path: the value at each step.
        notes: those of the interval, and on any refits that failed.
        lines: the line of the file for each of the `rows`, if the fit was of a reading; otherwise None.

    >>> found = jc.fit(jc.Exponential(), jc.Sample([1, 1, 2, 4, 12])).overturn("scale", 3)
    >>> found.units, found.rows.tolist(), round(found.value, 9)  # the mean of the other four
    (1, [4], 2.0)
    """

    lines: np.ndarray | None = None

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the value against the number of units removed, and return the matplotlib axes."""
        return plots.overturn(self, ax)


class Fit(result.Fit, Shown):
    """The estimates for a sample, as `fit` gives them. For a batch, every array has the batch axes in front.

    Attributes:
        model: what was fitted.
        coef: the coefficients, of shape (coefficients,).
        sigma: the scale of g(T); None for a model without one, such as `Gamma`.
        cov: the covariance matrix of `theta`.
        loglik: the log-likelihood of the whole sample at the estimate, whatever the estimator.
        status: a code of `Status`.
        kept: how many units of each row were used; None for estimators that set none aside.
        objective: the trimmed log-likelihood at its maximum, or a user's objective at its minimum; otherwise None.
        names: of the coefficients.
        method: the name of the estimator.
        notes: a `Note` on each weak spot of the estimator on this kind of sample, and then on each of the `cautions`.
        failures: the number of failures that the estimate rests on. With left censoring, the number of units bounded
            below, if those are fewer.
        cautions: the bits of `Caution` that are raised; None for estimators that raise none.
        extras: whatever else the estimator's `extras` gave, by name.
        shapes: the shape parameters by name; None if the model has none.
        by_likelihood: whether `loglik` is the maximum of a true likelihood, as a likelihood-ratio test needs.
        limit: where no estimate exists, the number of the law that the fit runs off to, which `message` names; or 0.
        columns: the names of the sample's covariates.
        sample: what was fitted. It is None once the fit has come out of `jit`, `vmap` or `load`.
        estimator: what it was fitted by; None at the same times.
        reading: how the sample was read, if `fit` was given a reading; otherwise None.

    >>> fit = jc.fit(jc.Exponential(), jc.Sample([1, 2, 3, 6]))
    >>> round(float(fit.params["scale"]), 6), round(float(fit.se[0]), 6)  # the mean, and 1 / sqrt(4) for its log
    (3.0, 0.5)
    """

    forgets: ClassVar[tuple[str, ...]] = (*result.Fit.forgets, "reading")
    reading = cast(Reading | None, None)

    def interval(
        self, of: Of | list[Of] = None, method: str = "auto", level: float = 0.95, side: str = "two", **options: Any
    ) -> Any:
        """Confidence limits that start from this fit. `jc.interval` describes the methods.

        Args:
            of: a `Quantity` such as `Quantile(0.1)`, the name of an entry of `params` or of a term, or any function of
                a law. The default is `Parameters()`. A list gives a list of intervals.
            method: "wald", "profile", "rstar", "bootstrap" or "pivotal"; or "auto", which is the first of r*, the
                profile and Wald that applies and is quick. The result's `method` says which was used.
            level: the confidence.
            side: "two"; or "lower" or "upper" for one bound. The other limit is then the end of the quantity's range.
            **options: `key`, `replicates`, `resample`, `variant` and `censoring`, as in `jc.interval`.

        Returns:
            An `Interval`, or a list of them if `of` is a list.

        >>> fit = jc.fit(jc.Exponential(), jc.Sample([1, 3]))
        >>> fit.interval("scale", "wald", side="lower").bounds.round(3).tolist()  # 2 exp(-1.645 / sqrt(2))
        [[0.625, inf]]
        """
        return intervals_of(self, of, method, level, side, Options.for_method(method, options))

    def test(
        self, of: Of | list[Of], value: ArrayLike | None = None, method: str = "auto", side: str = "two", **options: Any
    ) -> HypothesisTest:
        """Test whether a quantity has a value. It rejects just the values that `interval` leaves out.

        Args:
            of: as for `interval`. A list, a term with several columns, or a quantity with several values is tested
                jointly, by "wald" or "profile".
            value: one for all, or one for each; all samples of a batch share it. By default a slope or a
                `Difference` is tested against 0, a `Ratio` against 1, and `Outlasts` against 1/2.
            method: as for `interval`. "profile" is the likelihood-ratio test.
            side: "two"; "lower", which like a lower bound can show that the quantity is greater than the value; or
                "upper", which can show that it is smaller.
            **options: as for `interval`.

        Returns:
            A `HypothesisTest`, with `statistic`, `df`, `p_value`, `method` and `notes`.

        >>> fit = jc.fit(jc.Normal(sigma=1), jc.Sample([1, 2, 2, 3]))
        >>> round(float(fit.test("mean", 1, "wald", side="lower").p_value), 4)  # the normal tail beyond 2
        0.0228
        """
        return test_of(self, of, value, method, side, Options.for_method(method, options))

    def test_terms(self, method: str = "auto", **options: Any) -> Table:
        """A table that tests each term of the formula, or each covariate, given all the others. See `test`."""
        return tests_of_terms(self, method, Options.for_method(method, options))

    def test_levels(self) -> Table:
        """For an accelerated test, a table that tests whether the stress levels share a shape, and follow the link.

        The rows have `test`, which is "shape" or "link", and `statistic`, `df` and `p_value`. The first sets a fit of
        each level apart against fits with one shape, and the second sets those against this fit. They are
        likelihood-ratio tests for the MLE, and Wald tests otherwise.
        """
        return tests_of_levels(self)

    def conclusions(self, *, at: Mapping[str, Any] | None = None, **options: Any) -> Conclusions:
        """What the data say, in the words with which a report opens.

        They rest on the "auto" limits. They are drawn again without any records that a robust fit flags, and say so if
        that changes them. For a reading with groups they say which is better, and for a test at several stress levels
        they give the acceleration factors.

        Args:
            at: for each covariate, the value or the values at which to report lives.
            **options: named as the command's flags are: `require`, `life`, `reliability`, `return_period`, `per_year`,
                `mean`, `level`, `one_sided`, `interval`, `bootstrap`, `resample`, `variant`, `censoring` and `seed`.

        Returns:
            `Conclusions`, with the `opening`, its `caveats`, and any `verdicts`.
        """
        job, analysis = self._requested(at, options, _OF_CONCLUSIONS)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)
            if not (inquiry := Inquiry(job, analysis)).questions:
                raise ValueError("there is nothing to conclude, since the fit failed: " + self.message)
            return inquiry.conclusions()

    def require(self, requirement: str, level: float = 0.95, **options: Any) -> Verdict:
        """Whether the data show that a requirement is met, refute it, or do neither.

        Args:
            requirement: such as "B10 > 8000", "R(1000) > 0.99", "mean > 5000", "Q100 < 30000" or "shape > 1".
            level: the confidence of the one-sided bound that decides.
            **options: those of `conclusions`, such as `at`. Use that itself for several requirements, groups or places.

        Returns:
            A `Verdict`, whose `verdict` is "shown", "not shown" or "refuted".
        """
        found = self.conclusions(require=requirement, level=level, **options)
        if len(found.verdicts) != 1:
            raise ValueError("that makes several verdicts: call fit.conclusions(require=...), and take its verdicts")
        return dataclasses.replace(found.verdicts[0], text="\n".join([*found.opening, *found.caveats]))

    def overturn(
        self,
        of: Of,
        limit: float,
        on: str = "estimate",
        method: str = "auto",
        level: float = 0.95,
        side: str = "two",
        **options: Any,
    ) -> Overturn:
        """Find few units whose removal takes a quantity across a limit, and so overturns a conclusion.

        The units are ranked by their influence (Broderick, Giordano and Meager 2020). The best few are each left out
        in a refit, the one that does most is removed, and the rest are ranked again.

        Args:
            of: a quantity with one value, as for `interval`.
            limit: the value to cross, from whichever side the fit is on.
            on: what must cross it: the "estimate", or the "lower" or "upper" confidence limit.
            method: of a confidence limit, as for `interval`.
            level: its confidence.
            side: "two" if it is one of two limits; or the same as `on`, for a one-sided bound.
            **options: as for `interval`. A plan that fixes the number of units does not suit.

        Returns:
            An `Overturn`, with `units`, `rows` and the refitted `value`.
        """
        self.fitted_to("jc.fit(model, sample).overturn(of, limit)")
        found = overturn_of(self, of, limit, on, method, level, side, Options.for_method(method, options))
        return Overturn(**vars(found), lines=None if self.reading is None else self.reading.lines[found.rows])

    def summary(self, method: str = "wald", level: float = 0.95, **options: Any) -> Table:
        """The estimates under the family's usual names, with standard errors and the limits that `interval` gives."""
        is_plain = self.status.ndim or not self.ok or (method == "wald" and not options)
        return summary(self, None if is_plain else self.interval(None, method, level, **options), level)

    def plot(self, kind: str | None = None, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the fit beside its sample, and return the matplotlib axes.

        Args:
            kind: "probability", "survival", "hazard", "life-stress", "return-levels" or "contours". The default is
                return levels for a family of maxima without covariates, and otherwise a probability plot.
            ax: the axes to draw on; None makes new ones.
            **options: those of the function of that name in `jc.plots`.
        """
        sample, _ = self.fitted_to("jc.plots.probability(sample, fit), or another of jc.plots")
        usual = "return-levels" if self.model.of_maxima and sample.x is None else "probability"
        draw = getattr(plots, one_of(kind or usual, "kind of plot", _PLOTS).replace("-", "_"))
        if self.reading is None or not self.reading.groups:
            return draw(self.reading or sample, self, ax, **options)
        parts = self._analysis(Request.for_model(self.model)).parts()
        fits = {name: part.fit(cast(Estimator, self.estimator)) for name, part in parts.items()}
        return draw({name: part.reading for name, part in parts.items()}, fits, ax, **options)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        at: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        """Write the whole analysis as one page of HTML, as `jaxcens fit --report` does.

        Args:
            path: of the file.
            overwrite: replace a file that exists. Otherwise that raises FileExistsError.
            at: for each covariate, the value or the values at which to report lives.
            **options: those of `conclusions`, and `title`, `forecast` and `panels`.
        """
        self.fitted_to("jc.fit(model, sample).report(path)")
        page.require_libraries("A report")
        if not (file := Path(path)).parent.is_dir():
            raise FileNotFoundError(f"the folder {file.parent} does not exist")
        exists = FileExistsError(f"{file} exists: choose another name, or say overwrite=True")
        if file.exists() and not overwrite:
            raise exists
        job, analysis = self._requested(at, options, _OF_REPORT)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)  # the page tells of any failure
            outcome = (groups if analysis.reading.groups else single).outcome(job, analysis)
            if not outcome.results:
                raise ValueError(f"there is nothing to report: {outcome.failure}")
            text = page.page(outcome, Inquiry(job, analysis))
        if not write_whole(file, text, overwrite):
            raise exists

    def _requested(
        self, at: Mapping[str, Any] | None, options: Mapping[str, Any], known: Sequence[str]
    ) -> tuple[Job, Analysis]:
        sample, estimator = self.fitted_to("jc.fit(model, sample) again")
        has_groups = self.reading is not None and bool(self.reading.groups)
        if sample.batch_shape and not has_groups:
            raise ValueError("this is of one sample, or of a reading's groups; choose one of a batch with fits[k]")
        choices = {one_of(name, "option", known): value for name, value in options.items()}
        choices |= {name: _listed(choices.get(name)) for name in _LISTS}
        places = [f"{name}={value}" for name, values in (at or {}).items() for value in _listed(values)]
        by = "group" if has_groups else None
        request = Request.for_model(self.model, estimator=estimator, at=places, by=by, **choices)
        return Job.of(request), self._analysis(request)

    def _as_table(self) -> Table:
        if not self.status.ndim:
            return self.summary()
        head = f"{self.model!r} by {self.method}: a batch of shape {self.status.shape}"
        columns = {name: np.ravel(values) for name, values in {**self.params, "loglik": self.loglik}.items()}
        names = self.reading.groups if self.reading and self.reading.groups else range(self.status.size)
        rows = [{"sample": name, **{key: float(a[k]) for key, a in columns.items()}} for k, name in enumerate(names)]
        return Table(rows, head, (*[self.message] * (not np.all(self.ok)), *self.notes))

    def _analysis(self, request: Request) -> Analysis:
        sample, estimator = self.fitted_to()
        reading = self.reading or Reading(sample, np.arange(sample.rows), {}, place="row")
        analysis = Analysis(request, dataclasses.replace(as_rows(reading), given={}), self.model)
        analysis.remember(self, estimator)
        return analysis

    def forecast(self, horizon: float, level: float = 0.9, **options: Any) -> Forecast:
        """The number of survivors that will fail within a further time. `jc.forecast` describes the options."""
        self.fitted_to("jc.forecast(model, sample, horizon)")
        return forecast_from(self, horizon, level, **options)

    def influence(self) -> Array:
        """The derivative of `theta` by each row's count, of shape (rows, parameters). See `jc.empirical_influence`."""
        self.fitted_to("jc.empirical_influence(model, sample, estimator)")
        return influence_on(self)

    @property
    def aic(self) -> Array:
        """Akaike's criterion, 2 (parameters - log-likelihood). The lower it is, the better the model."""
        self._require_likelihood("AIC")
        return aic(self)

    @property
    def bic(self) -> Array:
        """Schwarz's criterion, parameters log(units) - 2 log-likelihood. Censored units count too."""
        self._require_likelihood("BIC")
        sample, _ = self.fitted_to("np.log(sample.n) * len(fit.se) - 2 * fit.loglik")
        return self.cov.shape[-1] * np.log(sample.n) - 2 * np.asarray(self.loglik)

    def _require_likelihood(self, criterion: str) -> None:
        if not self.by_likelihood:
            designs = [note.kind.replace("_", " ") for note in self.fixed_notes if note in result.DESIGN_NOTES.values()]
            why = f"has {designs[0]}" if designs else f"is by {self.method}"
            raise ValueError(f"the {criterion} needs the maximum of a likelihood, and this fit {why}")

    def _variables(self) -> Variables | None:
        return super()._variables() if self.reading is None else self.reading.new_rows

    def __getitem__(self, index: Index) -> Self:
        own = super().__getitem__(index)
        if self.reading is None or own.sample is None:
            return own
        groups = tuple(np.array(self.reading.groups, object)[index]) if own.status.ndim else ()
        reading = dataclasses.replace(self.reading, sample=own.sample, lines=self.reading.lines[index], groups=groups)
        return replace(own, reading=reading)


register(Fit)


def _listed(values: Any) -> Sequence[Any]:
    return [] if values is None else np.ravel(values).tolist()


def _with_methods(fitted: result.Fit) -> Fit:
    return assign(object.__new__(Fit), **vars(fitted))


def fit(model: Model, sample: Sample | Reading, estimator: Estimator | None = None) -> Fit:
    """Fit a model to a sample, or to each sample of a batch.

    It works inside jit, vmap and grad, and is differentiable to any order in the times, counts and covariates.

    Args:
        model: such as `Weibull()`.
        sample: one sample or a batch; or a `Reading`, whose lines then name any bad row.
        estimator: None is `MLE()`.

    Returns:
        A `Fit`. One that failed has NaN estimates and a status, and outside a trace it issues a `FitWarning`.

    >>> fit = jc.fit(jc.Weibull(), jc.dataset("insulating-fluid"))
    >>> round(float(fit.coef[0]), 6), round(float(fit.sigma), 6)
    (2.221963, 1.026353)
    """
    if not isinstance(sample, Reading):
        return _with_methods(fit_sample(model, sample, estimator))
    try:
        fitted = fit_sample(sample.model_for(model) if isinstance(model, Model) else model, sample.sample, estimator)
    except RowError as error:
        raise sample.locate(error) from None
    return replace(_with_methods(fitted), reading=sample, notes=(*fitted.fixed_notes, *sample.cautions))


def load(path: str | os.PathLike[str], model: Model | None = None) -> Fit:
    """Read what `save` wrote.

    Args:
        path: of the file.
        model: needed if the model holds your own function or class, which a file cannot. It is checked against the
            quantiles that were saved.

    Returns:
        The `Fit`, with every field as it was. It lacks the sample, so the methods that need that are refused.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     jc.save(jc.fit(jc.Exponential(), jc.Sample([[1, 3], [2, 6]])), f"{folder}/fits.json")
    ...     jc.load(f"{folder}/fits.json").params["scale"].round(9).tolist()
    [2.0, 4.0]
    """
    return _with_methods(saved.load(path, model))


def bootstrap(
    model: Model,
    sample: Sample,
    estimator: Estimator | None = None,
    replicates: int = 2000,
    key: Key | None = None,
    *,
    resample: str = "parametric",
    censoring: Censoring = None,
) -> Replicates:
    """Fit a sample, then many replicates of it. Failed replicates are kept, with their status, and warned of.

    Args:
        model: what is fitted.
        sample: one sample.
        estimator: it is run in full on each replicate, so a trimmed one trims again.
        replicates: how many.
        key: a JAX key or a seed; None is seed 0.
        resample: "parametric" simulates from the fit under the sample's own censoring, which is taken to be Type-II or
            progressive if all withdrawals are at failures. "cases" draws units, or clusters, with replacement.
        censoring: the plan to simulate under, where the sample alone does not show it. It may be just a name,
            "type-1", "type-2", "progressive" or "random", and the times or removals are then the sample's. Interval
            data always need it: "inspection" if the units shared their inspections, "one-shot", or a plan. A list
            has a plan for each stress level, in the order in which the levels first appear in the sample.

    Returns:
        `Replicates`, with the sample's own `fit` and the batch of `fits`.

    >>> jc.bootstrap(jc.Exponential(), jc.Sample([1, 2, 3, 6]), replicates=20).fits.theta.shape
    (20, 1)
    """
    drawn = resampled(successful_fit(model, sample, estimator), replicates, key, resample, censoring)
    return dataclasses.replace(drawn, fit=_with_methods(drawn.fit), fits=_with_methods(drawn.fits))
