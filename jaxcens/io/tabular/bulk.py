"""The fast path for long text files: pandas parses the regular lines, in a layout that is already known."""

import io
import warnings
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from ..options import Options
from .cells import LONG_NUMBER, clean
from .columns import Block, Column, decimal_marks_shown
from .header import Header

SPARE_CELLS = 64
"""The empty cells that are allowed past the last column, since spreadsheets often end every line with some."""
_EXACT_DIGITS = 15
"""The most digits for which pandas's fast conversion of numbers is exact."""


class Bulk:
    """A parser for blocks of lines, which takes the columns' types from the first rows of the file."""

    def __init__(self, delimiter: str, header: Header, head: Block, options: Options) -> None:
        self.delimiter, self.width = delimiter, max(len(head.columns), len(header.titles))
        self.marks = decimal_marks_shown(head.columns, options.decimal)
        labels, columns = header.number_of(options.by), dict(enumerate(head.columns))
        self.numeric = {k for k, column in columns.items() if k != labels and all(map(_is_plain, column.head))}
        self.varied = {k for k, column in columns.items() if 2 * len(set(column.head)) > len(head.lines)}
        cells = (cell for k in self.numeric for cell in columns[k].head)
        self.exact = any(len(cell) > _EXACT_DIGITS + 1 or "e" in cell.lower() for cell in cells)

    def block(self, text: str, first: int, stop: int) -> Block | None:
        """Parse the lines numbered from `first` up to `stop`; None if any is irregular and needs the slow path."""
        if not self.delimiter.isascii() or text.rpartition("\n")[2].count('"') % 2:
            return None
        decimal = self._decimal_mark(text)
        frame = self._parse(text, self.numeric, decimal) if decimal else None
        frame = self._parse(text, (), ".") if frame is None else frame
        # Fewer rows than lines mean that a quoted cell spans several lines.
        if frame is None or len(frame) != stop - first or not self.width <= frame.shape[1] <= self.width + SPARE_CELLS:
            return None
        tidy = str.strip if text.isascii() else clean
        columns = [_column(frame[k], tidy, k in self.varied) for k in frame]
        if not all(column.blank.all() for column in columns[self.width :]):
            return None
        # Two ditto marks (") in a row are parsed as one quoted cell, which shifts the rest of that row.
        cells = (cell for column in columns for cell in column.cells)
        if '"' in text and any(self.delimiter in (cell[:1], cell[-1:]) for cell in cells):
            return None
        return Block(columns[: self.width], np.arange(first, stop, dtype=np.int32))

    def _decimal_mark(self, text: str) -> str | None:
        """The decimal mark for these lines; None if a point or a comma in them might group thousands."""
        if len(self.marks) == 1:
            return None if self.marks == self.delimiter else self.marks
        commas = '"' in text if self.delimiter == "," else "," in text
        return "." if "." not in text or not (self.marks or commas or self.delimiter == ";") else None

    def _parse(self, text: str, floats: Collection[int], decimal: str) -> Any:
        import pandas

        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", pandas.errors.ParserWarning)
                frame = pandas.read_csv(
                    io.BytesIO(f"{text}\n".encode(errors="replace")),
                    sep={" ": r"\s+", "\0": "\x01"}.get(self.delimiter, self.delimiter),
                    header=None,
                    dtype={k: float if k in floats else object for k in range(self.width + SPARE_CELLS)},
                    decimal=decimal,
                    keep_default_na=False,
                    na_values={k: [""] for k in floats},
                    skip_blank_lines=False,
                    skipinitialspace=True,
                    low_memory=False,
                    float_precision="round_trip" if self.exact else None,
                )
        except (ValueError, TypeError, pandas.errors.ParserWarning):
            return None
        return None if any((np.abs(frame[k]) >= LONG_NUMBER).any() for k in floats if k in frame) else frame


def _is_plain(cell: str) -> bool:
    try:
        return bool(np.isfinite(float(cell.replace(",", "."))))
    except ValueError:
        return False


def _column(series: Any, tidy: Callable[[str], str], varied: bool) -> Column:
    """Convert a pandas series to a `Column`. If `varied`, its cells are mostly distinct, and are not factorised."""
    if series.dtype == float:
        return Column.of_numbers(series.to_numpy())
    series = series.fillna("") if series.hasnans else series
    codes, cells = (np.arange(len(series)), series) if varied else series.factorize()
    return Column(np.fromiter(map(tidy, cells.tolist()), object, len(cells)), codes.astype(np.int32))
