"""The returns and the cost to come, from a chart of shipments and returns."""

import dataclasses
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np

from ..data.sample import Sample
from ..fitting.estimator import Estimator
from ..inference.prediction.returns import Shipments, returns_ahead
from ..io.charts.nevada import Calendar
from ..io.charts.periods import following
from ..io.reader import from_frame, read
from ..io.reading import Reading
from ..models.families import Weibull
from ..models.model import Model
from ..notes import Note
from ..numerics import checks
from ..numerics.pytree import replace
from ..numerics.types import Key
from ..plots.returns import draw_returns
from ..plots.series import footnote_of
from ..plots.style import Axes
from ..table import Numeral, Shown, Table, counted
from .fit import Fit, fit

_MOST_PERIODS, _MOST_UNITS = 600, 10**9
REPLICATES = 2000


@dataclass(frozen=True, repr=False)
class Warranty(Shown):
    """The forecast that `warranty` gives.

    Attributes:
        fit: of the lives, in periods.
        periods: a table with a row for each coming period, and the columns `period`, `expected`, `lower` and `upper`.
            With a cost it also has `cost`, `cost_lower` and `cost_upper`.
        total: the same entries for all those periods together. Its limits are not the sums of theirs.
        cover: the length of the warranty, in periods.
        level: the confidence of each pair of limits.
        method: "direct" or "pivotal", as in `Forecast`.
        notes: what was assumed, and why the limits may not hold.

    >>> import io
    >>> chart = io.StringIO("month,shipped,Feb,Mar\\nJan,1000,10,9\\nFeb,1000,,11\\n")
    >>> jc.warranty(chart, cover=3, periods=2, model=jc.Exponential()).periods["period"].tolist()
    ['Apr', 'May']
    """

    fit: Fit
    periods: Table
    total: dict[str, float]
    cover: float
    level: float
    method: str
    notes: tuple[Note, ...]
    _past: tuple[tuple[str, float], ...] = field(default=())

    def describe(self) -> str:
        """The forecast in a sentence or two."""
        total, span = self.total, "period" if len(self.periods) == 1 else counted(len(self.periods), "period")
        text = (
            f"About {total['expected']:,.{int(total['expected'] < 10)}f} returns are expected in the next {span}. With "
            f"{100 * self.level:g}% confidence there will be between {total['lower']:,} and {total['upper']:,}."
        )
        if "cost" in total:
            cost, least, most = (_money(total[key]) for key in ("cost", "cost_lower", "cost_upper"))
            text += f" They will cost about {cost}, and between {least} and {most}."
        return text

    def _as_table(self) -> Table:
        return self.table()

    def table(self) -> Table:
        """The periods and their total, rounded for print."""

        def printed(key: str, value: Any) -> object:
            return _money(value) if key.startswith("cost") else Numeral(f"{value:.1f}") if key == "expected" else value

        rows = [*self.periods.rows, {"period": "in all", **self.total}]
        lines = [{key.replace("_", " "): printed(key, value) for key, value in row.items()} for row in rows]
        title = f"Returns under a cover of {counted(self.cover, 'period')}\n{100 * self.level:g}% prediction limits"
        return Table(lines, title, self.notes)

    def __repr__(self) -> str:
        return f"{self.table()!r}\n\n{self.describe()}"

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the returns so far and those to come, and return the matplotlib axes."""
        ahead = [(row["period"], row["expected"], row["lower"], row["upper"]) for row in self.periods.rows]
        return draw_returns(
            ax, self._past, ahead, self.level, footnote_of(self.fit.reading) if self.fit.reading else ""
        )


def _money(amount: float) -> Numeral:
    return Numeral(f"{amount:,.{0 if amount >= 100 or not amount else 2}f}")


def warranty(
    chart: str | os.PathLike[str] | IO | Reading | object,
    cover: float,
    periods: int | None = None,
    *,
    cost: float | None = None,
    shipments: float | Sequence[float] = (),
    model: Model | None = None,
    estimator: Estimator | None = None,
    level: float = 0.95,
    replicates: int = REPLICATES,
    key: Key | None = None,
) -> Warranty:
    """The returns to expect in each coming period, and in all, with prediction limits.

    Each return is taken to lie anywhere within its period. A period's expected returns are the sum, over the shipments
    that are still covered, of their survivors times the chance of failing then. The limits allow for chance and for
    the error of the fit, as those of `forecast` do. A returned unit is not replaced by one that can fail again.

    Args:
        chart: a Nevada chart, as a file or a data frame; or its reading, with `layout="nevada", returns="interval"`.
        cover: the length of the warranty, in the chart's periods.
        periods: how many to forecast; by default as many as the cover lasts.
        cost: of one return.
        shipments: the units of each further shipment, from the period after the chart's last one. One number stands for
            every period.
        model: None is `Weibull()`.
        estimator: None is the MLE.
        level: the confidence of each pair of limits.
        replicates: how many charts to simulate and refit.
        key: a JAX key or a seed; None is seed 0.

    Returns:
        A `Warranty`, with the `periods`, their `total` and the `fit`.

    >>> import io
    >>> chart = io.StringIO("month,shipped,Feb\\nJan,1000,100\\n")  # a tenth of the survivors fail in each period
    >>> jc.warranty(chart, cover=3, model=jc.Exponential()).periods["expected"].round(6).tolist()
    [90.0, 81.0, 0.0]
    """
    cover, level = checks.positive(cover, "cover"), checks.probability(level, "level")
    periods = checks.whole(int(np.ceil(cover)) if periods is None else periods, "periods", 1, _MOST_PERIODS)
    cost, replicates = (
        None if cost is None else checks.positive(cost, "cost"),
        checks.whole(replicates, "replicates", 1),
    )
    reading, calendar = _read(chart)
    if not (model := model or Weibull()).log_time:
        raise ValueError(f"a warranty needs a family of positive lives, which {model.family_name} is not")
    reading, on_cover = _within_cover(reading, calendar, cover)
    past = _shipments(reading.sample, calendar)
    every, on_future = _with_future(past, calendar, shipments, periods)
    if not past.returned.any():
        raise ValueError("the chart has no returns, so there is nothing to forecast from")
    if not (fitted := fit(model, reading, estimator)).ok:
        raise ValueError("the chart has no fit, as when all its returns are at one age: " + fitted.message)
    found = returns_ahead(fitted, every, cover, periods, level, replicates, key)
    rows = []
    for expected, lower, upper in zip(found.expected.tolist(), found.lower.tolist(), found.upper.tolist()):
        costs = (
            {} if cost is None else {"cost": cost * expected, "cost_lower": cost * lower, "cost_upper": cost * upper}
        )
        rows.append({"expected": expected, "lower": lower, "upper": upper, **costs})
    table = Table([{"period": name, **row} for name, row in zip(following(calendar.titles, periods), rows)])
    dropped = Note(
        "not_forecast", "the shipments that were left out are not in the forecast either, so add their returns"
    )
    notes = (*fitted.notes, *[dropped] * bool(reading.excluded), *found.notes, *on_cover, on_future)
    return Warranty(
        fitted, table, rows[-1], cover, level, found.method, notes, tuple(zip(calendar.titles, calendar.returns))
    )


def _read(chart: object) -> tuple[Reading, Calendar]:
    if not isinstance(chart, Reading):
        reader = read if isinstance(chart, str | os.PathLike) or hasattr(chart, "read") else from_frame
        chart = reader(chart, layout="nevada", returns="interval")
    if chart.chart is None or np.any(chart.sample.event & (chart.sample.count > 0)):
        raise ValueError('a warranty needs a chart that was read with layout="nevada" and returns="interval"')
    if chart.groups or chart.sample.fields().keys() - {"time", "event", "end", "weights", "entry"}:
        raise ValueError("a warranty is for one chart, without groups, covariates, weights or clusters")
    if np.any(chart.sample.count % 1) or chart.sample.n > _MOST_UNITS:
        raise ValueError(f"the numbers of a warranty chart must be whole, and at most {_MOST_UNITS:,} in all")
    return chart, chart.chart


def _within_cover(reading: Reading, calendar: Calendar, cover: float) -> tuple[Reading, list[Note]]:
    """The reading with no unit watched beyond its cover, unless the chart shows that they were; and any notes."""
    sample, notes = reading.sample, []
    returned = (sample.upper < np.inf) & (sample.count > 0)
    if late := float(sample.count @ (returned & (sample.time >= cover))):
        words = f"{counted(late, 'return')} of the chart came after a cover of {cover:g}, and count in the fit"
        return reading, [Note("returns_after_cover", words, "check the cover, which is in the chart's periods")]
    seen = np.minimum(sample.time, cover)
    if np.any(~returned & (sample.count > 0) & (seen < np.minimum(calendar.age[calendar.shipment], cover))):
        words = "some rows end before their cover does, so their returns since then are taken as unknown"
        notes.append(Note("rows_end_early", words, "if there were none, write 0"))
    end = None if sample.end is None else np.where(sample.upper < np.inf, np.minimum(sample.upper, cover), np.inf)
    entry = None if sample.entry is None else np.minimum(sample.entry, cover)
    kept = tuple(note for note in reading.notes if note.kind != "end_of_cover")
    return dataclasses.replace(reading, sample=replace(sample, time=seen, end=end, entry=entry), notes=kept), notes


def _shipments(sample: Sample, calendar: Calendar) -> Shipments:
    """The last rows of a chart's sample are the survivors of each shipment."""
    number, count = len(calendar.age), np.asarray(sample.count)
    units = np.bincount(calendar.shipment, count, number)
    entry = np.zeros(number) if sample.entry is None else np.asarray(sample.entry)[-number:]
    return Shipments(units, units - count[-number:], entry, np.asarray(sample.time)[-number:], calendar.age)


def _with_future(
    past: Shipments, calendar: Calendar, shipments: float | Sequence[float], periods: int
) -> tuple[Shipments, Note]:
    units, first = np.ravel(checks.as_floats(shipments, "shipments")), min(past.age.min() - 1, calendar.newest)
    checks.reject_rows(
        ~((units >= 0) & (units <= _MOST_UNITS)) | (units % 1 != 0), "shipments", "must be whole, and 0 or more", units
    )
    if not len(units):
        return past, Note("no_future_shipments", "only the chart's own shipments count, and no later ones")
    units = np.repeat(units, periods) if len(units) == 1 else units
    none, due = np.zeros(len(units)), int(np.floor(-first)) + 1
    start = following(calendar.titles, due)[-1]
    words = f"further shipments count too, one in each period, and the first of them has its first returns in {start}"
    return Shipments(*map(np.append, past, (units, none, none, none, first - np.arange(len(units))))), Note(
        "future_shipments", words
    )
