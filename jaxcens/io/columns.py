"""Named columns of cells, and the numbers in them."""

import functools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np

from ..numerics.checks import one_of

_NUMBER = re.compile(r"'?(?P<mark>[<>]?) ?(?P<digits>[-+]?[.,]?\d[\d.,' ]*?)(?P<power>[eE][-+]?\d+)? ?(?P<plus>\+?)")
_OPEN_ENDS = ("", "*", "-", "na", "n/a", "nan", "null", "none")
_INFINITIES = {sign + word: -1 if sign == "-" else 1 for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")}
_SPELLINGS = {
    mark: re.compile(rf"[-+]?(\d*|[1-9]\d{{0,2}}([{other}' ]\d{{3}})+)([{mark}]\d*)?") for mark, other in (".,", ",.")
}
_DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}


def looks_numeric(cell: Any) -> bool:
    return _NUMBER.fullmatch(cell) is not None if isinstance(cell, str) else _is_number(cell)


def _is_number(cell: Any) -> bool:
    return isinstance(cell, int | float | Decimal) and not isinstance(cell, bool)


def plain_name(name: str) -> str:
    """Lower-case words, without a unit in brackets."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"[(\[].*?[)\]]", " ", name) if name[:1] not in "([" else name))


@dataclass
class Columns:
    names: list[str]
    cells: list[Sequence[Any]]
    lines: Sequence[int]
    place: str = "line"
    decimal: str | None = None
    delimiter: str = ""
    notes: list[str] = field(default_factory=list)

    def find(self, wanted: str | int) -> int:
        """A column by its name, in any letter case, or by its number from 1."""
        for same in (lambda name: name, plain_name):
            matches = [k for k, name in enumerate(self.names) if same(name) == same(str(wanted))]
            if len(matches) > 1:
                raise ValueError(f"several columns are named {wanted!r}: give the number of one, from 1")
            if matches:
                return matches[0]
        if str(wanted).isdecimal() and 1 <= int(wanted) <= len(self.names):
            return int(wanted) - 1
        return self.names.index(one_of(wanted, "column", self.names))

    def fault(self, column: int, row: int, cause: str) -> ValueError:
        cell = self.cells[column][row]
        shown = "an empty cell" if cell == "" else repr(cell if isinstance(cell, str) else str(cell))
        return ValueError(f"{self.place} {self.lines[row]}, column {self.names[column]!r}: {shown} {cause}")

    def is_numeric(self, column: int) -> bool:
        """Whether most of its cells are numbers."""
        filled = [cell for cell in self.cells[column][:1000] if cell != ""]
        return 2 * sum(map(looks_numeric, filled)) > len(filled)

    def marked(self, column: int, open_end: float | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The numbers, and each one's mark: 1 for "120+" or ">120", -1 for "<120", else 0."""
        cells, parsed = self.cells[column], {}
        for cell in dict.fromkeys(cells):
            value, mark = self._parse(cell, column)
            if not math.isfinite(value):
                wrong_way = open_end is not None and _INFINITIES.get(str(cell).casefold(), open_end) * open_end < 0
                if open_end is None or wrong_way or str(cell).casefold() not in (*_OPEN_ENDS, *_INFINITIES):
                    raise self.fault(column, list(cells).index(cell), "is not a number")
                value = open_end
            parsed[cell] = value, mark
        values, marks = np.array([parsed[cell] for cell in cells]).T
        return values, marks

    def numbers(self, column: int, open_end: float | None = None) -> np.ndarray:
        values, marks = self.marked(column, open_end)
        if marks.any():
            raise self.fault(column, int(np.argmax(marks != 0)), "has a censoring mark, where a plain number belongs")
        return values

    def _parse(self, cell: Any, column: int) -> tuple[float, int]:
        if _is_number(cell):
            return float(cell), 0
        match = _NUMBER.fullmatch(cell) if isinstance(cell, str) else None
        if match is None or (match["mark"] == "<" and match["plus"]):
            return math.nan, 0
        digits, marks = match["digits"], self._decimal_marks
        if match["power"] and len(marks) > 1:  # thousands are never grouped before an exponent
            marks = "," if "," in digits else "."
        readings = {
            float(re.sub(rf"[^-\d{mark}]", "", digits).replace(",", ".") + (match["power"] or ""))
            for mark in marks
            if _SPELLINGS[mark].fullmatch(digits)
        }
        if len(readings) > 1:
            cause = f"may be {min(readings):g} or {max(readings):g}: say which with --decimal point or --decimal comma"
            raise self.fault(column, list(self.cells[column]).index(cell), cause)
        return readings.pop() if readings else math.nan, -1 if match["mark"] == "<" else int(
            bool(match["mark"] or match["plus"])
        )

    @functools.cached_property
    def _decimal_marks(self) -> str:
        """The decimal mark that the table's numbers show; both, if they do not show it."""
        if self.decimal is not None:
            return _DECIMALS[one_of(self.decimal, "decimal mark", _DECIMALS)]
        possible, commas = {".": 0, ",": 0}, False
        for cell in {cell for column in self.cells for cell in column if isinstance(cell, str)}:
            if ("." in cell or "," in cell) and (match := _NUMBER.fullmatch(cell)):
                fitting = [mark for mark in ".," if _SPELLINGS[mark].fullmatch(match["digits"])]
                commas |= "," in cell
                if len(fitting) == 1:
                    possible[fitting[0]] += 1
        shown = "".join(mark for mark in possible if possible[mark])
        if "," in shown:
            self.notes.append("decimal commas" if shown == "," else "both decimal points and decimal commas")
        # With no comma anywhere, only a semicolon file gives reason to doubt a point.
        return shown or (".," if commas or self.delimiter == ";" else ".")
