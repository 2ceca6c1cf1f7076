"""Read the cells of an .xlsx workbook. Merged cells are filled in, and formulas without a value are flagged."""

import contextlib
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from ...errors import import_extra
from ...numerics.checks import one_of
from ..options import Ambiguous, Options
from .cells import (
    FORMULA,
    HEAD_ROWS,
    MOST_BYTES,
    MOST_CELLS,
    MOST_COLUMNS,
    Rows,
    TooLarge,
    check_shape,
    clean,
    is_value,
    past_limit,
)
from .columns import Table
from .header import find_header

MOST_UNPACKED = 10 * MOST_BYTES
MOST_SHEET_ROWS = 2**20
"""The most rows that a sheet may have, which is Excel's limit too."""
_LONGEST_DURATION = 25_000
"""The most days that a duration may have. A longer one is read as a date and time."""
UNCALCULATED = "is a formula without a stored value: open the workbook in a spreadsheet program, and save it again"


class _FormulasAndMerges(NamedTuple):
    formulas: list[str]
    """The cells whose formula has no stored value."""
    merged: list[str]


class _Sheet(NamedTuple):
    rows: Rows
    merged: list[tuple[int, int, int, int]]
    """Each range's first column and row, and its last, from 1."""


def read_workbook(data: bytes, options: Options) -> Table:
    sheets, names = _load(data, options.sheet)
    if options.sheet is not None:
        one_of(options.sheet, "sheet", names)
    filled = {title: sheet for title, sheet in sheets.items() if sheet.rows.cells}
    with_data = {
        title: sheet for title, sheet in filled.items() if sum(map(_has_data, sheet.rows.cells[:HEAD_ROWS])) > 1
    }
    if len(with_data) > 1:
        question = f"it has data on several sheets ({', '.join(with_data)}): choose one with --sheet"
        raise Ambiguous(question, *({"sheet": title} for title in with_data))
    title, sheet = next(iter((with_data or filled).items()), ("", _Sheet(Rows([], []), [])))
    try:
        header, rows = find_header(sheet.rows, options, delimited=False)
    except ValueError:
        if line := next((line for row, line in zip(*sheet.rows) if FORMULA in row), None):
            raise ValueError(f"a cell on line {line} {UNCALCULATED}") from None
        raise
    merged = [ends for ends in sheet.merged if ends[1] >= rows.lines[0]]
    _fill_down(rows, merged)
    table = header.table([header.block(rows)], options, "", [f"sheet {title!r}"])
    for column in table.columns:
        table.flaws += [
            (column.position, int(line), UNCALCULATED) for line in table.lines[column.where(FORMULA.__eq__)][:1]
        ]
    for left, top, right, bottom in merged:
        if right > left:  # only the first of the columns has the value
            table.flaws += [
                (k, top, "is merged with the cell to its left: unmerge them")
                for k in range(left, min(right, left + 50))
            ]
        if np.count_nonzero((table.lines >= top) & (table.lines <= bottom)) > 1:
            table.merged.setdefault(left - 1, top)
    return table


def _has_data(row: list[Any]) -> bool:
    return any(cell == FORMULA or is_value(cell) or re.match(r"[-+>]?[.,]?\d", str(cell)) for cell in row)


def _fill_down(rows: Rows, merged: list[tuple[int, int, int, int]]) -> None:
    """Copy the value of each cell that is merged over several rows into all of those rows."""
    lines = np.array(rows.lines)
    for left, top, _, bottom in merged:
        first, stop = np.searchsorted(lines, [top, bottom + 1])
        if first < stop and lines[first] == top and left <= len(rows.cells[first]):
            for row in rows.cells[first + 1 : stop]:
                _put(row, left - 1, rows.cells[first][left - 1])


def _put(row: list[Any], place: int, cell: Any) -> None:
    row += [""] * (place + 1 - len(row))
    row[place] = cell


@contextlib.contextmanager
def _damage_reported() -> Iterator[None]:
    """Turn errors into a ValueError, since a damaged workbook can raise nearly any from the libraries that parse it."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns about styles and extensions, which are not read
            yield
    except TooLarge:
        raise
    except Exception as error:
        raise ValueError(
            f"it is not a readable .xlsx workbook ({str(error).partition(chr(10))[0] or type(error).__name__})"
        ) from None


def _load(data: bytes, wanted: str | None) -> tuple[dict[str, _Sheet], list[str]]:
    openpyxl = import_extra("openpyxl", "excel", "Reading a workbook")
    with _damage_reported():
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(part.file_size for part in archive.infolist()) > MOST_UNPACKED:
            raise past_limit("unpacked, it is larger", f"{MOST_UNPACKED >> 20:,} MB")
        special = {
            name: _survey(archive, name) for name in archive.namelist() if re.search(r"worksheets/[^/]*\.xml$", name)
        }
        book, sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True), {}
        book._timedelta_formats = {*book._timedelta_formats, *_clock_styles(book)}
        # openpyxl takes this flag to be set where a workbook leaves it out, as Excel does.
        stale = any(
            re.search(rb"fullCalcOnLoad=.(1|true)", archive.read(name))
            for name in archive.namelist()
            if name.endswith("workbook.xml")
        )
        for page in (page for page in book.worksheets if wanted in (None, page.title)):
            page.reset_dimensions()  # other programs often record them wrongly
            rows, path, found = _rows(page), page._worksheet_path, _FormulasAndMerges([], [])
            if special.get(path, True):
                found = _find_formulas_and_merges(archive, path, stale)
            for line, column in map(openpyxl.utils.coordinate_to_tuple, found.formulas):
                check_shape(0, column)
                _put(rows.setdefault(line, []), column - 1, FORMULA)
            lines, merged = (
                sorted(rows),
                [tuple(map(int, openpyxl.utils.range_boundaries(ends))) for ends in found.merged],
            )
            sheets[page.title] = _Sheet(Rows([rows[line] for line in lines], lines), merged)  # type: ignore[arg-type]
        return sheets, book.sheetnames


def _clock_styles(book: Any) -> Iterator[int]:
    """The indices of the cell styles that show hours or seconds, but no month or year.

    Their cells are durations. Read as dates, they would lose the 60th day, which is Excel's 29 February 1900.
    """
    from openpyxl.styles.numbers import BUILTIN_FORMATS, BUILTIN_FORMATS_MAX_SIZE

    for style in book._date_formats:
        number = book._cell_styles[style].numFmtId
        text = BUILTIN_FORMATS.get(number) or book._number_formats[number - BUILTIN_FORMATS_MAX_SIZE]
        text = re.sub(r'"[^"]*"|\[\$.*?\]|\\.', "", text).lower()
        if re.search("[hs]", text) and not re.search("y|mmm|m[-/.]d|d[-/.]m", text):
            yield style


def _survey(archive: zipfile.ZipFile, name: str) -> bool:
    """Refuse a sheet that is too large before it is parsed, and return whether it may have formulas or merged cells."""
    rows, cells, special, tail = 0, 0, False, b""
    with archive.open(name) as stream:
        while block := stream.read(1 << 22):
            # A tag may straddle two blocks. Those that lie wholly in the tail have been counted already.
            block, seen = tail + block, tail
            rows += sum(block.count(tag) - seen.count(tag) for tag in (b"</row>", b":row>"))
            cells += sum(block.count(tag) - seen.count(tag) for tag in (b"</c>", b":c>"))
            special = special or any(mark in block for mark in (b"<f", b":f>", b":f ", b"mergeCell"))
            tail = block[-10:]
            _check_sheet(rows, cells)
    return special


def _check_sheet(rows: int, cells: int) -> None:
    if rows > MOST_SHEET_ROWS:
        raise past_limit("a sheet has more rows", MOST_SHEET_ROWS)
    if cells > MOST_CELLS:
        raise past_limit("it has more cells", MOST_CELLS)


def _rows(page: Any) -> dict[int, list[Any]]:
    rows, cells = {}, 0
    for line, row in enumerate(page.iter_rows(values_only=True), 1):
        _check_sheet(line, cells := cells + len(row))
        if len(row) > MOST_COLUMNS:
            raise past_limit("it has more columns", MOST_COLUMNS)
        if row.count(None) < len(row) and (tidy := list(map(clean, row))).count("") < len(tidy):
            rows[line] = [page.parent.epoch + cell if _is_moment(cell) else cell for cell in tidy]
    return rows


def _is_moment(cell: Any) -> bool:
    """Whether a cell that was read as a duration is really a date and time, formatted to show only the time."""
    return type(cell) is datetime.timedelta and cell.days > _LONGEST_DURATION


def _find_formulas_and_merges(archive: zipfile.ZipFile, name: str, stale: bool) -> _FormulasAndMerges:
    """Scan a sheet's XML for formulas without a stored value, and for merged ranges.

    `stale` is whether the workbook asks to be recalculated when it is opened.
    """
    found, zeros, calculated = _FormulasAndMerges([], []), [], False
    with archive.open(name) as stream:
        for _, element in ElementTree.iterparse(stream):
            tag = element.tag.rpartition("}")[2]
            if tag == "mergeCell":
                found.merged.append(element.attrib["ref"])
            elif tag == "c" and element.find("{*}f") is not None:
                value = element.findtext("{*}v")
                if value == "0":
                    zeros.append(element.attrib["r"])
                elif value or (value == "" and element.get("t") == "str"):
                    calculated = True
                else:
                    found.formulas.append(element.attrib["r"])
            elif tag == "row":
                element.clear()
    # Some libraries store 0 for every formula, and leave the work to the program that opens the file.
    found.formulas.extend(zeros if stale and not calculated else ())
    return found
