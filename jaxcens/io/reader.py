"""Read a sample from a file or a data frame."""

import contextlib
import dataclasses
import os
import sys
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np

from .charts.nevada import read_chart
from .charts.turned import upright
from .dates import SOME_DATE
from .layouts import interpret
from .names import role_of
from .options import Ambiguous, Choice, Options, Suggestion, command_line
from .reading import Reading, as_batch
from .rows import without_summaries
from .tabular.cells import LONG_NUMBER, MOST_BYTES, TooLarge, clean, past_limit
from .tabular.columns import Column, Table
from .tabular.text import decode, read_text
from .tabular.workbook import read_workbook

_MOST_SUGGESTIONS = 24
_MOST_TRIES = 200
_MOST_ROWS_TRIED = 20_000_000
"""The most rows in all the readings that are tried for a refusal, so that a large file is refused within seconds."""


def read(source: Any, *, delimiter: str | None = None, sheet: str | None = None, **options: Any) -> Reading:
    r"""Read CSV, TSV, plain text or .xlsx. Print the result to see how; its `.sample` is the sample.

    Columns are found by their names and their values. If a column that is not used could change the answer, the file
    is refused with the command for each plausible reading. A flag there is a keyword here: `--all-failed` is
    `all_failed=True`, and `--from` is `from_`. Each of the error's `suggestions` has them as its `options`.

    Args:
        source: a path, "-" for standard input, or an open file.
        delimiter: a character, or "comma", "semicolon", "tab", "pipe", "space" or "none".
        sheet: of a workbook.
        **options: the columns, such as `time`, `event`, `count` and `by`, and how to read them; see docs/data.md.

    Returns:
        A `Reading`, with the `sample` and the `columns` that it came from.

    >>> import io
    >>> jc.read(io.StringIO("hours,failed\n12,1\n31,1\n40,0\n")).sample
    Sample(2 failed, 1 censored)
    """
    return as_batch(read_rows(source, delimiter=delimiter, sheet=sheet, **options))


def read_rows(source: str | os.PathLike[str] | IO, **options: object) -> Reading:
    """`read`, but any groups stay in one sample, which takes less memory if their sizes differ."""
    chosen = Options().plus(options)
    path = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    name = "standard input" if path == "-" else path or "the file"
    try:
        return _settled(_File(source).table, chosen)
    except Ambiguous as error:
        error.question = f"{name}: {error.question}"
        start = command_line(["jaxcens", "fit", path or "FILE"], chosen.beyond(Options()))
        raise error.spelt_out(lambda choice: f"{start} {command_line([], choice)}") from None
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def from_frame(frame: Any, **options: Any) -> Reading:
    """Like `read`, for a data frame of pandas, polars, or any other library that narwhals supports.

    Args:
        frame: the data frame, which must not be lazy. A named pandas index counts as a further column.
        **options: the columns and how to read them, as in `read`.

    Returns:
        A `Reading`, with the `sample` and the `columns` that it came from.

    >>> import pandas
    >>> jc.from_frame(pandas.DataFrame({"hours": [12, 31, 40], "failed": [1, 1, 0]})).sample
    Sample(2 failed, 1 censored)
    """
    import narwhals

    native, chosen = narwhals.from_native(frame, eager_only=True), Options().plus(options)
    if not len(native):
        raise ValueError("the frame has no rows")
    own, index = list(native.iter_columns()), _named_index(native)

    def tables(series: list[Any], notes: list[str]) -> Callable[[Options], Table]:
        columns = [dataclasses.replace(_column(one), name=str(one.name), position=k) for k, one in enumerate(series)]
        return lambda options: without_summaries(
            Table(columns, np.arange(len(native)), "row", options.decimal, notes=notes)
        )

    def spell(choice: Choice) -> str:
        keywords = chosen.plus(choice).beyond(Options())
        return f"jc.from_frame(frame, {', '.join(f'{name}={value!r}' for name, value in keywords.items())})"

    try:
        return as_batch(_settled(tables(own + index, []), chosen))
    except Ambiguous as error:
        refusal = error.spelt_out(spell)
    # An index mostly labels the rows. One whose name suggests no role is no reason for a refusal.
    if index and not any(role_of(str(level.name)) for level in index):
        with contextlib.suppress(ValueError):
            note = f"the index is not used: {', '.join(repr(str(level.name)) for level in index)}"
            return as_batch(interpret(tables(own, [note])(chosen), chosen))
    raise refusal from None


def _named_index(frame: Any) -> list[Any]:
    """The levels of a pandas index that have a name which no column has, as series."""
    import narwhals

    if (index := narwhals.maybe_get_index(frame)) is None:
        return []
    levels = (k for k, name in enumerate(index.names) if name is not None and name not in frame.columns)
    return [
        narwhals.from_native(index.get_level_values(k).to_series(index=range(len(index))), series_only=True)
        for k in levels
    ]


def _column(series: Any) -> Column:
    import narwhals

    long = series.dtype.is_integer() and any(abs(int(end)) >= LONG_NUMBER for end in _ends(series))
    if series.dtype.is_float() or (series.dtype.is_integer() and not long):
        return Column.of_numbers(np.array(series.cast(narwhals.Float64).to_numpy(), float))
    cells = ["" if missing else cell for cell, missing in zip(series.to_list(), series.is_null().to_list())]
    column = Column.of([cell if cell.__hash__ else str(cell) for cell in cells], clean)
    if series.dtype in (narwhals.Categorical, narwhals.Enum):
        declared = getattr(
            getattr(series.to_native(), "cat", None), "categories", getattr(series.dtype, "categories", ())
        )
        column.levels = list(declared)
    return column


def _ends(series: Any) -> list[Any]:
    present = series.drop_nulls()
    return [present.min(), present.max()] if len(present) else []


class _File:
    """A file's content, which can be made into a table in more than one way."""

    def __init__(self, source: Any) -> None:
        source = sys.stdin.buffer if source == "-" else source
        if isinstance(source, str | os.PathLike):
            _check_size(Path(source).stat().st_size)
            with Path(source).open("rb") as stream:
                data = stream.read(MOST_BYTES + 1)
        else:
            data = source.read(MOST_BYTES + 1)
        _check_size(len(data))
        self.workbook = data if isinstance(data, bytes) and data.startswith(b"PK\x03\x04") else None
        self.text, self.notes = ("", []) if self.workbook else decode(data)
        self.last: tuple[Any, Table] | None = None

    def table(self, options: Options) -> Table:
        key = (options.delimiter, options.decimal, options.quotes, options.sheet, options.layout)
        if self.last is None or self.last[0] != key:
            table = (
                read_workbook(self.workbook, options) if self.workbook else read_text(self.text, options, self.notes)
            )
            self.last = key, without_summaries(table)
        return self.last[1]


def _check_size(size: int) -> None:
    if size > MOST_BYTES:
        raise past_limit("it is larger", f"{MOST_BYTES >> 20} MB")


def _settled(table: Callable[[Options], Table], options: Options) -> Reading:
    """The reading; or a refusal, each of whose suggestions has been tried."""
    try:
        return interpret(table(options), options)
    except Ambiguous as error:
        refusal = error
    except TooLarge:
        raise
    except ValueError as error:
        refusal = Ambiguous(str(error))
    if options.layout is None and _is_chart(table, options):
        refusal = Ambiguous(
            "it looks like a Nevada chart of shipments and returns: say so with --layout nevada",
            {"layout": "nevada", "returns": "interval"},
            {"layout": "nevada"},
        )
    refusal.suggestions = _suggestions(table, options, refusal)
    raise refusal


def _is_chart(table: Callable[[Options], Table], options: Options) -> bool:
    with contextlib.suppress(ValueError):
        if len(table(options).lines) > 1000:
            return False
    with contextlib.suppress(ValueError):
        chart = upright(table(options.plus({"layout": "nevada"})))
        return read_chart(chart, list(range(len(chart.columns)))).triangular
    return False


def _suggestions(table: Callable[[Options], Table], base: Options, refusal: Ambiguous) -> list[Suggestion]:
    """Follow each choice, and those of any question that it leads to, until the table is read."""
    waiting, seen, found, rows = deque(map(base.plus, refusal.choices)), [base], list[Suggestion](), 0
    while waiting and len(found) < _MOST_SUGGESTIONS:
        if (options := waiting.popleft()) in seen:
            continue
        seen.append(options)
        if options.as_of == SOME_DATE:
            outcome = f"from: {options.from_!r}; until: {options.until!r}; fill in the last day that the file covers"
        elif len(seen) > _MOST_TRIES or rows > _MOST_ROWS_TRIED:
            outcome = "not tried, so it may lead to another question"
        else:
            try:
                rows += len((tried := table(options)).lines)
                reading = interpret(tried, options)
            except Ambiguous as error:
                waiting += map(options.plus, error.choices)
                continue
            except ValueError:
                continue
            outcome = f"{reading.roles} -> {reading.tally}"
        found.append(Suggestion(options.beyond(base), outcome))
    return found
