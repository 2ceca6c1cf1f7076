"""A small table that prints well, and converts to CSV or to a data frame."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, repr=False)
class Table:
    """A table of results. `table["name"]` gives a column as an array, and `table.rows` the rows as dictionaries.

    Args:
        rows: for each row, a mapping from the names of the columns to its values.
        title: printed above the table.
        notes: printed below it.

    >>> table = jc.Table([{"n": 10, "mse": 0.1}, {"n": 20, "mse": 0.05}])
    >>> table.where(n=20)["mse"].tolist()
    [0.05]
    """

    rows: Sequence[Mapping[str, Any]]
    title: str = ""
    notes: tuple[str, ...] = ()

    @property
    def columns(self) -> list[str]:
        """The names of the columns, in the order in which they first appear."""
        return list(dict.fromkeys(name for row in self.rows for name in row))

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.columns:
            raise KeyError(f"no column {name!r}; the table has {', '.join(self.columns)}")
        return np.array([row.get(name) for row in self.rows])

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, **values: object) -> "Table":
        """The rows that have these values."""
        return Table([row for row in self.rows if all(row[k] == v for k, v in values.items())], self.title, self.notes)

    def select(self, names: Iterable[str]) -> "Table":
        """The table with only these columns, in this order."""
        names = list(names)
        return Table([{name: row.get(name) for name in names} for row in self.rows], self.title, self.notes)

    def to_frame(self, backend: str = "pandas") -> Any:
        """A data frame of "pandas", "polars", or any other library that narwhals supports."""
        import narwhals

        columns = {name: [row.get(name) for row in self.rows] for name in self.columns}
        if backend != "pandas":
            columns = {name: _of_one_type(cells) for name, cells in columns.items()}
        return narwhals.from_dict(columns, backend=backend).to_native()  # type: ignore[arg-type]

    def to_csv(self) -> str:
        """With every digit. Text that a spreadsheet would take for a formula gets a leading apostrophe."""

        def cell(value: object) -> object:
            formula = isinstance(value, str) and value.lstrip()[:1] in tuple("=+-@")
            return f"'{value}" if formula else value

        def line(values: Iterable[object]) -> str:
            # The writer quotes only the line breaks that its own terminator has, so that must have both.
            text = io.StringIO()
            csv.writer(text, lineterminator="\r\n").writerow(map(cell, values))
            return text.getvalue()[:-2] + "\n"

        columns = self.columns
        return line(columns) + "".join(line(map(row.get, columns)) for row in self.rows)

    def is_text(self, name: str) -> bool:
        """Whether a column holds only text and missing values."""
        cells = [row.get(name) for row in self.rows]
        return all(isinstance(cell, str | None) and not isinstance(cell, Numeral) for cell in cells)

    def __repr__(self) -> str:
        columns = []
        for name in self.columns:
            cells = [name, *(show(row.get(name)) for row in self.rows)]
            pad = str.ljust if self.is_text(name) else str.rjust
            columns.append([pad(cell, max(map(len, cells))) for cell in cells])
        lines = ["  ".join(line).rstrip() for line in zip(*columns)]
        return "\n".join(filter(None, [self.title, *lines, *(f"note: {note}" for note in self.notes)]))


def _of_one_type(cells: list[Any]) -> list[Any]:
    """For libraries whose columns have one type. Whole numbers among floats become floats, and other mixtures text."""
    cells = [cell.item() if isinstance(cell, np.generic) else cell for cell in cells]
    kinds = {type(cell) for cell in cells if cell is not None}
    if len(kinds) < 2 and not any(issubclass(kind, str) for kind in kinds):
        return cells
    return [None if cell is None else float(cell) if kinds == {int, float} else str(cell) for cell in cells]


def distinct(labels: Iterable[str]) -> list[str]:
    """The labels, with its position added to each that is repeated."""
    labels = list(labels)
    return [label + f" ({k})" * (labels.count(label) > 1) for k, label in enumerate(labels, 1)]


class Numeral(str):
    """A number that is already written out. A table aligns it as a number."""


def show(value: object) -> str:
    return "" if value is None else f"{value:.7g}" if isinstance(value, float) else str(value)


def justified(value: float, error: float = math.inf, least: int = 3) -> Numeral:
    """The value down to the second digit of its standard error, and with at least `least` digits."""
    value = float(value)
    if not math.isfinite(value) or not value:
        return Numeral("" if math.isnan(value) else f"{value:g}")
    digits = least
    if 0 < error < math.inf:
        digits = min(max(least, math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2), 15)
    scientific = f"{value:.{digits - 1}e}"
    power = int(scientific.partition("e")[2])
    return Numeral(f"{float(scientific):.{max(digits - 1 - power, 0)}f}" if -5 <= power < 9 else scientific)
