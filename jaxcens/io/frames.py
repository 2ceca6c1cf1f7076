"""Read a sample from a data frame."""

from typing import Any

from .cells import clean
from .columns import Columns
from .layouts import Options, Reading, interpret


def from_frame(frame: Any, **options: Any) -> Reading:
    """Like `read`, for a data frame of pandas, polars, or any other library that narwhals supports."""
    import narwhals

    table, chosen = narwhals.from_native(frame, eager_only=True), Options(**options)
    if not len(table):
        raise ValueError("the frame has no rows")
    cells: list[Any] = [
        ["" if missing else clean(cell) for cell, missing in zip(column.to_list(), column.is_null().to_list())]
        for column in table.iter_columns()
    ]
    return interpret(Columns(list(map(str, table.columns)), cells, range(len(table)), "row", chosen.decimal), chosen)
