"""A small table that prints well, and converts to CSV or to a data frame."""

import csv
import html
import io
import itertools
import math
import sys
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .latex import tabular

_NARROWEST_TEXT = 22
_MOST_IN_A_NOTEBOOK = 40


class Shown:
    """A result that a notebook shows as a small table."""

    def _as_table(self) -> "Table":
        raise NotImplementedError

    def _repr_html_(self) -> str:
        table = self._as_table()
        if (more := len(table) - _MOST_IN_A_NOTEBOOK) > 0:
            notes = (f"only the first {_MOST_IN_A_NOTEBOOK} rows are shown, and not the other {more:,}", *table.notes)
            table = Table(table.rows[:_MOST_IN_A_NOTEBOOK], table.title, notes)
        return table.to_html()


@dataclass(frozen=True, repr=False)
class Table(Shown):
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
        """CSV with every digit. Text that a spreadsheet would take for a formula gets a leading apostrophe."""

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

    def to_latex(
        self,
        index: str | Iterable[str] | None = None,
        columns: str | Iterable[str] = (),
        values: str | Iterable[str] | None = None,
        digits: int = 3,
    ) -> str:
        """A LaTeX `tabular`, which needs the booktabs package. Text is escaped, and the notes come as comments.

        Args:
            index: the columns that name the rows. Any further label that is needed to tell rows apart is added.
            columns: those whose values each head a block of columns, such as "estimator".
            values: those to show in each block. By default it is all the rest, but for a study's Monte Carlo errors.
            digits: the significant digits of a number.
        """
        if not self.rows or digits < 1:
            raise ValueError("a LaTeX table needs at least one row, and at least one digit")
        every, columns = self.columns, self._chosen(columns)
        labels = every[: every.index("parameter") + 1] if "parameter" in every else list(filter(self.is_text, every))
        index = [name for name in labels if name not in columns] if index is None else self._chosen(index)
        rest = (name for name in every if name not in (*labels, *index, *columns) and not name.endswith("_se"))
        values = self._chosen(rest if values is None else values)

        def kinds(names: Sequence[str]) -> int:
            return len({repr([row.get(name) for name in names]) for row in self.rows})

        spare = [name for name in labels if name not in (*index, *columns, *values)]
        for name in reversed(spare.copy()):
            keys = [*index, *columns, *(other for other in spare if other != name)]
            if kinds([*keys, *values]) == kinds(keys):
                spare.remove(name)
        keys = [*(index := [*index, *spare]), *columns]
        if columns and kinds([*keys, *values]) > kinds(keys):
            raise ValueError("several rows fall in one cell: add to index the column that tells them apart")
        if not columns and kinds([*keys, *values]) > kinds(keys):
            index, values = [], [*index, *values]
        comments = "".join(f"% {line}\n" for note in self.notes for line in note.splitlines())
        return comments + tabular(self.rows, index, columns, values, digits)

    def to_html(self, clean: Callable[[str], str] = str) -> str:
        """The title, the rows and the notes as HTML, in which all text is escaped.

        Args:
            clean: applied to each piece of text first.
        """

        def element(tag: str, text: str, attributes: str = "") -> str:
            return f"<{tag}{attributes}>{html.escape(clean(text))}</{tag}>"

        def line(tag: str, cells: Iterable[str]) -> str:
            return f"<tr>{''.join(element(tag, cell, side) for cell, side in zip(cells, sides))}</tr>"

        columns, small = self.columns, ' class="note" style="font-size:.88em;margin:.2em 0"'
        sides = [' style="text-align:left"' if self.is_text(name) else ' style="text-align:right"' for name in columns]
        head, *rest = clean(self.title).splitlines() or [""]
        parts = [f'<p class="title">{element("strong", head)}</p>'] * bool(head)
        parts += [element("p", text, small) for text in rest]
        if columns:
            body = "\n".join(line("td", (show(row.get(name)) for name in columns)) for row in self.rows)
            grid = f"<table>\n<thead>{line('th', columns)}</thead>\n<tbody>\n{body}\n</tbody></table>"
            parts.append(f'<div style="overflow-x:auto">{grid}</div>')
        parts += [element("p", "note: " + note, small) for note in self.notes]
        # A notebook would set anything between two dollar signs as mathematics.
        return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *parts, "</div>"])

    def _as_table(self) -> "Table":
        return self

    def _chosen(self, names: str | Iterable[str]) -> list[str]:
        """The names as a list, if the table has them all."""
        for name in (names := [names] if isinstance(names, str) else list(names)):
            if name not in self.columns:
                raise ValueError(f"no column {name!r}; the table has {', '.join(self.columns)}")
        return names

    def is_text(self, name: str) -> bool:
        """Whether a column holds only text and missing values."""
        cells = [row.get(name) for row in self.rows]
        return all(isinstance(cell, str | None) and not isinstance(cell, Numeral) for cell in cells)

    def drawn(self, width: int = sys.maxsize, clean: Callable[[str], str] = str, gap: int = 2, rule: str = "") -> str:
        """The header and the rows as text. If that is too wide, text is wrapped, and then columns are set in blocks.

        Args:
            width: the most characters in a line.
            clean: applied to the text of each cell.
            gap: the number of spaces between columns.
            rule: the character of a line under the header; none if it is empty.
        """
        columns = []
        for name in self.columns:
            cells = [clean(cell) for cell in (name, *(show(row.get(name)) for row in self.rows))]
            columns.append(_Column(cells, self.is_text(name), max(map(len, cells))))
        for k in sorted(range(len(columns)), key=lambda k: -columns[k].width):
            if columns[k].is_text and (excess := _span(columns, gap) - width) > 0:
                columns[k] = columns[k].narrowed(max(columns[k].width - excess, min(_NARROWEST_TEXT, width // 2)))
        return "\n\n".join(_drawn(block, gap, rule) for block in _split(columns, width, gap)) if columns else ""

    def __repr__(self) -> str:
        return "\n".join(filter(None, [self.title, self.drawn(), *(f"note: {note}" for note in self.notes)]))


def wrapped(text: str, width: int, indent: str = "") -> list[str]:
    """The text in lines of at most this width. A word or a number is never broken."""
    if len(text) <= width:
        return [text]
    return textwrap.wrap(text, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False) or [""]


class _Column(NamedTuple):
    cells: list[str]
    is_text: bool
    width: int

    def lines(self, row: int) -> list[str]:
        return wrapped(self.cells[row], self.width)

    def narrowed(self, width: int) -> "_Column":
        return self._replace(width=max(len(line) for cell in self.cells for line in wrapped(cell, width)))


def _span(columns: list[_Column], gap: int) -> int:
    return sum(column.width + gap for column in columns) - gap


def _split(columns: list[_Column], width: int, gap: int) -> list[list[_Column]]:
    """Each block repeats the leading columns, which name the rows."""
    keys = columns[: 1 + len(list(itertools.takewhile(lambda column: column.is_text, columns[1:])))]
    while len(keys) > 1 and _span(keys, gap) > 0.7 * width:
        keys.pop()
    blocks = [list(keys)]
    for column in columns[len(keys) :]:
        if len(blocks[-1]) > len(keys) and _span([*blocks[-1], column], gap) > width:
            blocks.append(list(keys))
        blocks[-1].append(column)
    return blocks


def _drawn(columns: list[_Column], gap: int, rule: str) -> str:
    lines = []
    for row in range(len(columns[0].cells)):
        for cells in itertools.zip_longest(*(column.lines(row) for column in columns), fillvalue=""):
            padded = ((str.ljust if one.is_text else str.rjust)(cell, one.width) for one, cell in zip(columns, cells))
            lines.append((" " * gap).join(padded).rstrip())
        if rule and not row:
            lines.append(rule * _span(columns, gap))
    return "\n".join(lines)


def _of_one_type(cells: list[Any]) -> list[Any]:
    """Cells of one type, as some libraries need. Whole numbers among floats become floats, and other mixtures text."""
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


def counted(number: float, noun: str) -> str:
    """Such as "1 failure" or "1,200 failures"."""
    return f"{number:,.{0 if number % 1 == 0 else 2}f} {noun}{'s' * bool(number != 1)}"


def some(names: Iterable[object], most: int = 5) -> str:
    """The first few, and how many more there are."""
    listed = list(map(str, names))
    return ", ".join(listed[:most]) + f" and {len(listed) - most} more" * (len(listed) > most)
