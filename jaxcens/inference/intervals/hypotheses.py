"""Tests of the value of a quantity, of several together, and of each term of a formula."""

from dataclasses import dataclass

import numpy as np

from ...fitting.result import Fit
from ...notes import Argument, Note
from ...numerics.checks import as_floats, one_of
from ...numerics.compiled.batching import under_trace
from ...numerics.types import ArrayLike
from ...table import Shown, Table
from ..quantities.base import Of, Together, to_working
from ..quantities.named import Names, Slopes, as_quantity, terms_of
from .api import SIDES
from .base import Answer, Linearised, Method
from .choice import Options, method_for, resolved
from .likelihood import Profile

_AGAINST = {"two": "", "lower": ", against a greater value", "upper": ", against a smaller value"}


@dataclass(frozen=True, repr=False)
class HypothesisTest(Shown):
    """The result of `fit.test`. For a batch, the arrays have its axes in front.

    Attributes:
        statistic: it is chi-squared with `df` degrees of freedom if the hypothesis holds. For a method that simulates,
            it is the value that would give the same p-value.
        df: the number of values that are tested.
        p_value: the chance of such a statistic, or of a more extreme one on the side that was asked for.
        method: how it was found, in words.
        notes: what was assumed, and why the p-value may be wrong.
        z: for one value, the root of the statistic, which is positive if the data point to a greater value.
        estimate: of each value, of shape (df,).
        value: what each was tested against.
        side: "two"; "lower" for a test against greater values; or "upper" for one against smaller values.
        replicates: how many were drawn; 0 for a method that draws none.
        failed: the number of replicates that gave no value.

    >>> test = jc.fit(jc.Exponential(), jc.Sample([1, 3])).test("scale", 1, "profile")
    >>> round(float(test.statistic), 4), test.df  # 4 (1 - log 2)
    (1.2274, 1)
    """

    statistic: np.ndarray
    df: int
    p_value: np.ndarray
    method: str
    notes: tuple[Note, ...]
    z: np.ndarray | None
    estimate: np.ndarray
    value: np.ndarray
    side: str
    replicates: int
    failed: int

    def __repr__(self) -> str:
        body = f"batch of shape {np.shape(self.p_value)}"
        if not np.ndim(self.p_value):
            body = f"chi-squared = {self.statistic:.5g}, df = {self.df}, p = {self.p_value:.4g}"
        return "\n  note: ".join([f"HypothesisTest({self.method}{_AGAINST[self.side]}: {body})", *self.notes])

    def _as_table(self) -> Table:
        rows = []
        for index in np.ndindex(np.shape(self.p_value)):
            row: dict[str, object] = {"sample": ", ".join(map(str, index))} if index else {}
            if self.df == 1:
                row |= {"estimate": float(self.estimate[index][0]), "tested value": float(self.value[0])}
            statistic, p_value = (float(np.asarray(array)[index]) for array in (self.statistic, self.p_value))
            rows.append(row | {"chi-squared": statistic, "df": self.df, "p": p_value})
        return Table(rows, f"Test by {self.method}{_AGAINST[self.side]}", self.notes)


def test_of(
    fitted: Fit, of: Of | list[Of], value: ArrayLike | None, method: str, side: str, options: Options
) -> HypothesisTest:
    """`Fit.test`."""
    from scipy.special import chdtrc, ndtr

    if under_trace(fitted):
        raise ValueError("a test does not work inside jit or vmap: give a batch of samples, or take an interval there")
    one_of(side, "side", SIDES)
    parts = [Linearised.of(as_quantity(one, fitted), fitted) for one in (of if isinstance(of, list) else [of])]
    if not parts:
        raise ValueError("the list of what to test is empty")
    values = _values(parts, value)
    null = np.concatenate([to_working(at.quantity, fitted.model, own) for at, own in zip(parts, values)])
    method = resolved(fitted, method, options.censoring, is_joint=len(null) > 1)
    if len(null) > 1 and (method not in ("wald", "profile") or side != "two"):
        instead = Argument("method", "profile" if fitted.by_likelihood else "wald")
        raise ValueError(
            f"a test of {len(null)} values together is two-sided, and by Wald or the profile: use " + instead
        )
    together = Linearised.of(Together(tuple(at.quantity for at in parts)), fitted) if len(parts) > 1 else parts[0]
    chosen = method_for(fitted, method, options)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        answer = chosen.root(together, null)
        estimate = np.concatenate([at.quantity.back(at.value, fitted.model) for at in parts], -1)
    z = -np.asarray(answer.value)[()]
    p_value = chdtrc(len(null), z**2) if side == "two" else ndtr(-z if side == "lower" else z)
    notes = [note for at in parts for note in chosen.doubts(at.quantity, answer)]
    return HypothesisTest(
        *(z**2, len(null), p_value, chosen.describe(together.quantity)),
        notes=tuple(dict.fromkeys([*notes, *_on_root(chosen, answer)])),
        z=z if len(null) == 1 else None,
        estimate=estimate,
        value=np.concatenate(values),
        side=side,
        replicates=chosen.replicates,
        failed=answer.failed,
    )


def _values(parts: list[Linearised], value: ArrayLike | None) -> list[np.ndarray]:
    """The values to test, for each quantity."""
    sizes = [at.value.shape[-1] for at in parts]
    defaults = [at.quantity.no_effect for at in parts]
    if value is None and None in defaults:
        raise ValueError('give the value to test, as in fit.test("shape", 1)')
    given = np.asarray(as_floats(np.array(defaults) if value is None else value, "value"))
    if given.ndim > 1 or given.size not in (1, len(parts), sum(sizes)):
        raise ValueError(
            f"give one value to test, or one for each of the {sum(sizes)} that are tested; got {given.size}"
        )
    each = np.repeat(given, sizes) if given.size == len(parts) else np.broadcast_to(given, sum(sizes))
    return np.split(each, np.cumsum(sizes)[:-1])


def _on_root(method: Method, answer: Answer) -> list[Note]:
    def lead(flags: np.ndarray) -> str:
        return f"in {np.sum(flags):,} of {np.size(flags):,} samples, " * bool(np.ndim(flags))

    notes, is_open, is_plain = [], np.asarray(answer.is_open), np.asarray(answer.is_plain)
    if is_open.any():
        why = "the likelihood has no maximum on the way to that value"
        why = why if isinstance(getattr(method, "first", method), Profile) else "the value lies beyond every replicate"
        notes.append(Note("value_not_reached", f"{lead(is_open)}{why}, so the p-value is that of the furthest one"))
    if is_plain.any():
        notes.append(Note("rstar_failed", f"{lead(is_plain)}r* could not be computed, so the test is the profile's"))
    if (lost := np.isnan(answer.value) & np.asarray(method.fit.ok)).any():
        notes.append(Note("no_test", f"{lead(lost)}the quantity or its standard error does not exist"))
    return notes


def tests_of_terms(fitted: Fit, method: str, options: Options) -> Table:
    """`Fit.test_terms`."""
    if fitted.status.ndim:
        raise ValueError("a table of terms is for one fit; choose one of a batch with fits[k], or test a term by name")
    if not fitted.ok:
        raise ValueError("the fit failed: " + fitted.message)
    if not (terms := terms_of(fitted.law, names := Names(fitted.names, fitted.columns))):
        raise ValueError("the model has no slopes of covariates, so it has no terms to test")
    # Only Wald and the profile test several values together, and one table should have one method.
    method = resolved(fitted, method, options.censoring, is_joint=max(map(len, terms.values())) > 1)
    slopes = {term: Slopes.of(entries, fitted.law, names) for term, entries in terms.items()}
    tests = {term: test_of(fitted, one, None, method, "two", options) for term, one in slopes.items()}
    rows = [
        {"term": term, "statistic": float(test.statistic), "df": test.df, "p_value": float(test.p_value)}
        for term, test in tests.items()
    ]
    notes = list(dict.fromkeys(note for test in tests.values() for note in test.notes))
    factors = {term: set(term.split(":")) for term in terms}
    if within := [term for term in terms if any(factors[term] < other for other in factors.values())]:
        doubt = f"{', '.join(within)}: it is in an interaction, so its effect is tested where the other factor is 0"
        notes.append(Note("in_interaction", doubt + ", or at its first level", terms=tuple(within)))
    return Table(rows, f"Tests of each term, given all the others: {next(iter(tests.values())).method}", tuple(notes))
