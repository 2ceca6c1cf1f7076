"""Named columns of cells, and the numbers in them."""

import contextlib
import dataclasses
import datetime
import functools
import itertools
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...numerics.checks import one_of
from ..names import plain_name
from ..options import Ambiguous
from .cells import CLOCK, FORMULA, HEAD_ROWS, MISSING, NUMBER, is_number, kind_of

_OPEN_ENDS = {*MISSING - {"#n/a"}, "*", "-", "none"}
_INFINITIES = {sign + word: -1 if sign == "-" else 1 for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")}
_OF_NO_KIND = {*_OPEN_ENDS, *_INFINITIES, FORMULA}
_SPELLINGS = {
    mark: re.compile(rf"[-+]?(\d*|[1-9]\d{{0,2}}([{other}' ]\d{{3}})+)([{mark}]\d*)?") for mark, other in (".,", ",.")
}
_DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_SIMPLE_LINES = {
    marks: re.compile(rf"(?:(?:[<>]{number}|{number}\+?|)\n)*+", re.ASCII)
    for marks, number in {".": r"\d+(?:\.\d+)?", ",": r"\d+(?:,\d+)?", ".,": r"\d+"}.items()
}


def _objects(cells: Iterable[Any]) -> np.ndarray:
    return np.fromiter(cells, object)


@dataclass(eq=False)
class Column:
    """A dictionary-encoded column: each row is a parsed number, or an index into `cells`, which rows may share."""

    cells: np.ndarray
    codes: np.ndarray | None
    """Each row's index into `cells`, or -1 for a parsed number. It is None if all rows are parsed numbers."""
    numbers: np.ndarray | None = None
    name: str = ""
    position: int = 0
    """The column's position in the file, from 0."""
    levels: Sequence[Any] | None = None
    """The categories, if a data frame declares some."""

    @staticmethod
    def of(cells: Sequence[Any], tidy: Callable[[Any], Any] | None = None) -> "Column":
        distinct = {cell: k for k, cell in enumerate(dict.fromkeys(cells))}
        codes = np.fromiter(map(distinct.__getitem__, cells), np.int32, len(cells))
        return Column(_objects(distinct if tidy is None else map(tidy, distinct)), codes)

    @staticmethod
    def of_numbers(numbers: np.ndarray) -> "Column":
        """A column of parsed numbers, in which NaN is an empty cell."""
        blank = np.isnan(numbers)
        return (
            Column(_objects([""]), blank - np.int32(1), numbers) if blank.any() else Column(_objects([]), None, numbers)
        )

    @staticmethod
    def empty(rows: int) -> "Column":
        return Column(_objects([""]), np.zeros(rows, np.int32))

    @staticmethod
    def joined(parts: Sequence["Column"], name: str, position: int) -> "Column":
        starts = np.cumsum([0, *(len(part.cells) for part in parts)], dtype=np.int32)
        codes = [
            np.full(len(part), -1, np.int32) if part.codes is None else np.where(part.codes < 0, -1, part.codes + start)
            for part, start in zip(parts, starts)
        ]
        numbers = None
        if any(part.numbers is not None for part in parts):
            numbers = np.concatenate([np.zeros(len(part)) if part.numbers is None else part.numbers for part in parts])
        return Column(np.concatenate([part.cells for part in parts]), np.concatenate(codes), numbers, name, position)

    def __len__(self) -> int:
        return len(self.numbers if self.codes is None else self.codes)  # type: ignore[arg-type]

    def __getitem__(self, row: int | np.integer) -> Any:
        if self.codes is not None and self.codes[row] >= 0:
            return self.cells[self.codes[row]]
        return _tidy_number(self.numbers[row])  # type: ignore[index]

    def take(self, rows: np.ndarray) -> "Column":
        cells, codes = self.cells, None if self.codes is None else self.codes[rows]
        if codes is not None:
            used = np.bincount(codes + 1, minlength=len(cells) + 1)[1:] > 0
            cells, codes = cells[used], np.append(np.cumsum(used) - 1, -1).astype(np.int32)[codes]
        return dataclasses.replace(
            self, cells=cells, codes=codes, numbers=None if self.numbers is None else self.numbers[rows]
        )

    def by_row(self, values: np.ndarray, for_numbers: Any) -> np.ndarray:
        """Expand one value for each of `cells` to one for each row. Rows of parsed numbers get `for_numbers`."""
        values = np.append(values, np.array(for_numbers, values.dtype))
        if self.codes is None or (values.dtype != float and not values.any()):
            return np.full(len(self), values[-1])
        return values.take(self.codes)

    def where(self, test: Callable[[str], Any]) -> np.ndarray:
        """The rows whose cell is text that passes a test."""
        return self.by_row(np.fromiter((isinstance(c, str) and bool(test(c)) for c in self.cells), bool), False)

    def mentions(self, words: Iterable[str]) -> bool:
        """Whether any cell has one of these lower-case words in it. This is far faster than a test of each cell."""
        text, letters = self._all_text
        return any(letters.issuperset(word.encode()) and word in text for word in words)

    @functools.cached_property
    def _all_text(self) -> tuple[str, set[int]]:
        try:
            text = "\n".join(self.cells).lower()
        except TypeError:
            text = "\n".join(map(str, self.cells)).lower()
        return text, {letter for letter in b" abcdefghijklmnopqrstuvwxyz" if chr(letter) in text}

    @functools.cached_property
    def blank(self) -> np.ndarray:
        return self.by_row(self.cells == "", False)

    @functools.cached_property
    def missing(self) -> np.ndarray:
        return self.where(lambda cell: len(cell) < 5 and cell.casefold() in MISSING)

    @functools.cached_property
    def head(self) -> list[Any]:
        """The first cells that are not empty."""
        rows = np.flatnonzero(~self.blank[: 4 * HEAD_ROWS])
        rows = rows if len(rows) >= HEAD_ROWS else np.flatnonzero(~self.blank)
        return [self[row] for row in rows[:HEAD_ROWS]]

    @functools.cached_property
    def kind(self) -> str:
        """The kind of most of the column's first cells, by `kind_of`; "text" if none has a majority; or "empty"."""
        kinds = Counter(kind_of(cell) for cell in self.head[:200] if str(cell).casefold() not in _OF_NO_KIND)
        if not kinds:
            return "empty"
        kind, times = kinds.most_common(1)[0]
        return kind if 2 * times > kinds.total() else "text"

    @functools.cached_property
    def distinct(self) -> tuple[list[Any], np.ndarray]:
        """The distinct cells, parsed numbers included, and each row's index into them. A few may still be equal."""
        if self.numbers is None:
            return self.cells.tolist(), self.codes  # type: ignore[return-value]
        codes = np.full(len(self), -1, np.int32) if self.codes is None else self.codes
        values = np.unique(self.numbers[codes < 0])
        places = np.searchsorted(values, self.numbers).astype(np.int32) + np.int32(len(self.cells))
        return [*self.cells, *map(_tidy_number, values)], np.where(codes < 0, places, codes)

    def labels(self) -> tuple[list[str], np.ndarray]:
        """The distinct cells as text, in order of first appearance, and each row's index into them."""
        cells, codes = self.distinct
        texts = [str(_tidy_number(cell) if isinstance(cell, float) else cell) for cell in cells]
        seen, first = np.unique(codes, return_index=True)
        places = {text: k for k, text in enumerate(dict.fromkeys(texts[code] for code in seen[np.argsort(first)]))}
        return list(places), np.array([places.get(text, 0) for text in texts])[codes]


def _tidy_number(value: float) -> float:
    return int(value) if abs(value) < 2**53 and value == int(value) else float(value)


class Block(NamedTuple):
    """Some rows of a table, as columns."""

    columns: list[Column]
    lines: np.ndarray


class Parsed(NamedTuple):
    """The numbers in a column, with their censoring marks."""

    values: np.ndarray
    """Each row's number, or NaN where the cell is not one."""
    marks: np.ndarray
    """1 for "120+" or ">120", -1 for "<120", and 2 for a number that the decimal mark leaves in doubt; else 0."""


def find_name(names: Sequence[str], wanted: str | int) -> int | None:
    """The index of a column, given its name in any letter case or its number from 1; None if there is none."""
    for same in (lambda name: name, plain_name):
        matches = [k for k, name in enumerate(names) if same(name) == same(str(wanted))]
        if len(matches) > 1:
            raise ValueError(f"several columns are named {wanted!r}: give the number of one, from 1")
        if matches:
            return matches[0]
    return int(wanted) - 1 if str(wanted).isdecimal() and 1 <= int(wanted) <= len(names) else None


def decimal_marks_shown(columns: Iterable[Column], given: str | None) -> str:
    """The decimal mark that was given, or else each mark without which some number in the columns cannot be read."""
    if given is not None:
        return _DECIMALS[one_of(given, "decimal mark", _DECIMALS)]
    shown = set()
    # A USGS file lists its codes with commas, as in "2,7".
    for column in (column for column in columns if column.kind in ("number", "text") and column.name != "peak_cd"):
        for match in itertools.chain(_numbers_with(column, "."), _numbers_with(column, ",")):
            if len(fitting := [mark for mark in ".," if _SPELLINGS[mark].fullmatch(match["digits"])]) == 1:
                shown.add(fitting[0])
    return "".join(mark for mark in ".," if mark in shown)


def _numbers_with(column: Column, mark: str) -> Iterable[re.Match]:
    cells = column.cells if column.kind == "number" else column.cells[:HEAD_ROWS]
    marked = itertools.islice((cell for cell in cells if isinstance(cell, str) and mark in cell), 2 * HEAD_ROWS)
    return filter(None, map(NUMBER.fullmatch, marked))


@dataclass(eq=False)
class Table:
    """The named columns of a file, with the line number of each row and the notes made while reading it."""

    columns: list[Column]
    lines: np.ndarray
    place: str = "line"
    decimal: str | None = None
    delimiter: str = ""
    notes: list[str] = field(default_factory=list)
    flaws: list[tuple[int, int, str]] = field(default_factory=list)
    """The position and the line of each cell that must not be used, and why."""
    merged: dict[int, int] = field(default_factory=dict)
    """For each column position with cells merged over several rows, the first line at which that happens."""
    _parsed: dict[int, Parsed] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.names = [column.name for column in self.columns]

    def find(self, wanted: str | int) -> int:
        found = find_name(self.names, wanted)
        return self.names.index(one_of(wanted, "column", self.names)) if found is None else found

    def called(self, column: int) -> str | int:
        """The column's name if that is unique and printable, or else its number from 1. `find` accepts either."""
        name = self.names[column]
        return name if self.names.count(name) == 1 and name.isprintable() else column + 1

    def take(self, keep: np.ndarray, note: str = "") -> "Table":
        """The table of the rows where `keep` is true, with `note` added if that leaves any out."""
        if keep.all():
            return self
        if not keep.any():
            raise ValueError(f"it has no rows of data{note and ': '}{note}")
        columns, notes = [column.take(keep) for column in self.columns], [*self.notes, *filter(None, [note])]
        return dataclasses.replace(self, columns=columns, lines=self.lines[keep], notes=notes, _parsed={})

    def with_cells(self, k: int, rows: np.ndarray, source: Column) -> "Table":
        """A copy of the table in which column k has the cells of `source` where the mask `rows` is true."""
        column, index = self.columns[k], np.arange(len(rows)) + len(rows) * rows
        mixed = Column.joined([column, source], column.name, column.position).take(index)
        return dataclasses.replace(self, columns=[*self.columns[:k], mixed, *self.columns[k + 1 :]], _parsed={})

    def places(self, rows: np.ndarray) -> str:
        """The line numbers of the rows in a mask, in words such as "lines 4, 9 and 2 more"."""
        lines = self.lines[rows]
        more = f" and {len(lines) - 5:,} more" * (len(lines) > 5)
        return f"{self.place}{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:5]))}{more}"

    def fault(self, column: int, row: Any, cause: str) -> str:
        """A message about a cell. The row is a number, or a mask whose first row is meant."""
        row = int(row.argmax()) if np.ndim(row) else row
        cell = self.columns[column][row]
        shown = "an empty cell" if cell == "" else repr(str(cell)[:60])
        across = "row" if self.place == "column" else "column"  # a chart may have been turned
        return f"{self.place} {self.lines[row]}, {across} {self.names[column]!r}: {shown} {cause}"

    def parsed(self, k: int) -> Parsed:
        """The numbers in column k, with NaN for its other cells. It never raises."""
        if k not in self._parsed:
            column = self.columns[k]
            values, marks = _parse_all(column.cells, self.decimal_marks, column.kind == "clock")
            values = column.by_row(values, 0)
            if column.numbers is not None:
                np.copyto(values, column.numbers, where=True if column.codes is None else column.codes < 0)
            self._parsed[k] = Parsed(values, column.by_row(marks, 0))
        return self._parsed[k]

    def marked(self, k: int, open_end: float | None = None) -> Parsed:
        """The numbers in column k and their censoring marks. A cell that is not a number raises an error.

        If `open_end` is given, an empty cell or a word such as "none" is allowed, and has that value.
        """
        (values, marks), column = self.parsed(k), self.columns[k]
        if (doubtful := marks == 2).any():
            low, high = sorted(_parse(column[int(doubtful.argmax())], mark)[0] for mark in ".,")
            cause = f"may be {low:g} or {high:g}: say which with --decimal point or --decimal comma"
            raise Ambiguous(self.fault(k, doubtful, cause), {"decimal": "point"}, {"decimal": "comma"})
        if (bad := ~np.isfinite(values)).any() and open_end is not None:
            words = _OPEN_ENDS | {word for word, sign in _INFINITIES.items() if sign * open_end > 0}
            is_open = column.where(lambda cell: cell.casefold() in words) | (values == open_end)
            values, bad = np.where(is_open, open_end, values), bad & ~is_open
        if (wrong := bad & ~column.missing if bad.any() else bad).any():
            cell = str(column[int(wrong.argmax())])
            if len(self.columns) == 1 and re.fullmatch(r"[\d.]+( +\S+)+", cell):
                raise Ambiguous(
                    self.fault(k, wrong, "is not a number, but may be several cells"), {"delimiter": "space"}
                )
            clock = re.fullmatch(r"\d+:\d\d", cell)
            raise ValueError(
                self.fault(k, wrong, "may be h:mm or mm:ss: write h:mm:ss" if clock else "is not a number")
            )
        if bad.any():
            raise self.missing(k, bad, "is not a number")
        return Parsed(values, marks)

    def missing(self, k: int, rows: np.ndarray, cause: str) -> Ambiguous:
        return Ambiguous(self.fault(k, rows, f"{cause}; --drop-missing leaves such rows out"), {"drop_missing": True})

    def numbers(self, k: int, open_end: float | None = None) -> np.ndarray:
        values, marks = self.marked(k, open_end)
        if marks.any():
            raise ValueError(self.fault(k, marks != 0, "has a censoring mark, where a plain number belongs"))
        return values

    @functools.cached_property
    def marks_shown(self) -> str:
        return decimal_marks_shown(self.columns, self.decimal)

    @functools.cached_property
    def decimal_marks(self) -> str:
        """The decimal mark that the table's numbers use; both marks, if the numbers do not settle it."""
        if self.marks_shown:
            return self.marks_shown
        # With no comma anywhere, only a semicolon file gives reason to doubt a point.
        commas = any(True for column in self.columns for _ in _numbers_with(column, ","))
        return ".," if commas or self.delimiter == ";" else "."


def _parse_all(cells: np.ndarray, marks: str, clock: bool) -> tuple[np.ndarray, np.ndarray]:
    with contextlib.suppress(TypeError):  # not all of them are text
        text = "\n".join([*cells, ""])
        if not clock and text.count("\n") == len(cells) > 0 and _SIMPLE_LINES[marks].fullmatch(text):
            raw = np.frombuffer(b"\n" + text.encode(), np.uint8)
            ends = np.flatnonzero(raw == ord("\n"))
            first, last = raw[ends[:-1] + 1], raw[ends[1:] - 1]
            signs = ((first == ord(">")) | (last == ord("+"))).astype(np.int8) - (first == ord("<"))
            values = np.full(len(cells), np.nan)
            values[first != ord("\n")] = text.translate(str.maketrans(",", ".", "<>+")).split()
            return values, signs
    pairs = [_hours(cell) if clock else _parse(cell, marks) for cell in cells]
    return np.array([value for value, _ in pairs], float), np.array([mark for _, mark in pairs], np.int8)


def _sign(match: re.Match) -> int:
    return -1 if match["mark"] == "<" else int(bool(match["mark"] or match["plus"]))


def _parse(cell: Any, marks: str) -> tuple[float, int]:
    if is_number(cell):
        return float(cell) if abs(cell) < 1e308 or isinstance(cell, float) else math.nan, 0
    match = NUMBER.fullmatch(cell) if isinstance(cell, str) else None
    if match is None or (match["mark"] == "<" and match["plus"]):
        return math.nan, 0
    digits = match["digits"]
    if match["power"] and len(marks) > 1:  # thousands are never grouped before an exponent
        marks = "," if "," in digits else "."
    readings = {
        float(re.sub(rf"[^-\d{mark}]", "", digits).replace(",", ".") + (match["power"] or ""))
        for mark in marks
        if _SPELLINGS[mark].fullmatch(digits)
    }
    return min(readings, default=math.nan), 2 if len(readings) > 1 else _sign(match)


def _hours(cell: Any) -> tuple[float, int]:
    """The hours and the censoring mark of a duration: h:mm:ss text, or a time from a workbook or a data frame."""
    if isinstance(cell, datetime.datetime) and cell.year == 1900:
        # Spreadsheets count a 29th of February in that year.
        cell = cell.replace(tzinfo=None) - datetime.datetime(1899, 12, 30 if cell.month > 2 else 31)
    elif isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(datetime.date.min, cell, None) - datetime.datetime.min
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds() / 3600, 0
    if not isinstance(cell, str) or not (match := CLOCK.fullmatch(cell)):
        return math.nan, 0
    days, hours, minutes, seconds = (float((part or "0").replace(",", ".")) for part in match.groups()[1:5])
    return (((24 * days + hours) * 60 + minutes) * 60 + seconds) / 3600, _sign(match)
