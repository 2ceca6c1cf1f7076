"""From the bytes of a text file or a workbook to rows of cells."""

import codecs
import csv
import io
import os
import re
import sys
import unicodedata
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import import_extra
from ..numerics.checks import one_of

MOST_BYTES = 100 * 2**20
MOST_ROWS = 5_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " ", "none": "\0"}
_ONE_NUMBER = re.compile(r"[-+<>]? ?[.,]?\d+(\s\d{3}|[.,]\d+)*([eE][-+]?\d+)? ?\+?")


class Cells(NamedTuple):
    rows: list[list[Any]]
    """Text is stripped, and an empty cell is ""."""
    lines: list[int]
    """Where each row stands in the file, from 1. Empty rows are left out."""
    delimiter: str
    notes: list[str]


def load(source: Any, delimiter: str | None, sheet: str | None, decimal_comma: bool) -> Cells:
    """Read a path, "-" for standard input, or an open file."""
    if source == "-":
        source = sys.stdin.buffer
    if isinstance(source, str | os.PathLike):
        _check_size(Path(source).stat().st_size)
        with Path(source).open("rb") as stream:
            data = stream.read(MOST_BYTES + 1)
    else:
        data = source.read(MOST_BYTES + 1)
    _check_size(len(data))
    if isinstance(data, bytes) and data.startswith(b"PK\x03\x04"):
        return _workbook(data, sheet)
    text, notes = (data, []) if isinstance(data, str) else _decode(data)
    return _split(text, delimiter, decimal_comma, notes)


def _check_size(size: int, limit: int = MOST_BYTES) -> None:
    if size > limit:
        raise ValueError(f"it is larger than the limit of {limit >> 20} MB: load it yourself, and build a Sample")


def _check_rows(rows: int) -> None:
    if rows > MOST_ROWS:
        raise ValueError(f"it has more rows than the limit of {MOST_ROWS:,}: load it yourself, and build a Sample")


def _decode(data: bytes) -> tuple[str, list[str]]:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an old .xls workbook, or one with a password: save it as .xlsx or CSV")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) / 3:
        encoding = "utf-16-le" if data[1] == 0 else "utf-16-be"
    try:
        text, notes = data.decode(encoding), []
    except UnicodeDecodeError:
        # Digits and separators are the same in every legacy code page, so only names can come out wrong.
        text, notes = data.decode("cp1252", "replace"), ["not Unicode, so names were read as Windows-1252"]
    if "\0" in text:
        raise ValueError("it is not a text file or an .xlsx workbook")
    return text, notes


def clean(cell: Any) -> Any:
    if not isinstance(cell, str):
        return "" if cell is None else cell
    if not cell.isascii():
        # Not NFKC on the whole: it would turn 10² into 102.
        cell = "".join(c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in cell)
        cell = cell.replace("\u2212", "-").replace("\ufeff", "").replace("\u200b", "")
    return cell.strip()


def _split(text: str, delimiter: str | None, decimal_comma: bool, notes: list[str]) -> Cells:
    _check_rows(max(text.count("\n"), text.count("\r")))
    lines = re.split(r"\r\n|\r|\n", text.lstrip("\ufeff").rstrip("\x1a"))
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE):
        lines[0], delimiter = "", delimiter or declared[1]
    comments = [
        k for k, line in enumerate(lines) if line.lstrip().startswith(("# ", "##", "```")) and not _is_header(line)
    ]
    for k in comments:
        lines[k] = ""
    if comments:
        notes.append(f"skipped {len(comments)} comment line(s), from line {comments[0] + 1}")
    if delimiter is None:
        delimiter = _find_delimiter([line.strip(" ") for line in lines if line.strip()], decimal_comma)
    elif len(delimiter) != 1:
        delimiter = DELIMITERS[one_of(delimiter, "delimiter", DELIMITERS)]
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader, rows, numbers, number = (
        csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True),
        [],
        [],
        1,
    )
    try:
        for row in reader:
            cells = [clean(cell) for cell in row]
            if any(cell.count("\n") and re.search(rf"\n[\d.]+\+?[{re.escape(delimiter)}\n]", cell) for cell in cells):
                raise csv.Error("a quotation mark is not closed, and takes in the rows below it")
            if any(cells):
                rows.append(cells)
                numbers.append(number)
            number = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {number}: {error}") from None
    return Cells(rows, numbers, delimiter, notes)


def _is_header(line: str) -> bool:
    """Whether a line that begins like a comment is a header such as "# failed,hours"."""
    return bool(re.match(r"\s*# ?(of )?(failed|failures|units|censored|suspended)\b.*[,;\t]", line, re.IGNORECASE))


def _find_delimiter(lines: list[str], decimal_comma: bool) -> str:
    bare = [re.sub(r'"[^"]*"', "q", line) for line in lines[:1000]]
    data = [line for line in bare if re.search(r"\d|q", line)] or bare

    def is_common(mark: str) -> bool:
        return 2 * sum(mark in line for line in data) > len(data)

    for mark in "\t;|":
        if is_common(mark):
            return mark
    # Lines that could each be one number, such as "12,5" or "1 200", are split only if the header is.
    single = [bool(_ONE_NUMBER.fullmatch(line)) for line in bare]
    first = single.index(True) if any(single) else len(bare)
    if first < len(bare) and 10 * sum(single[first:]) >= 9 * len(bare[first:]):
        if first:
            return "," if "," in bare[first - 1] else "\0"
        commas = {line.count(",") for line in bare}
        if commas == {1} and not decimal_comma:
            cause = "may be two columns or one number: say which with --delimiter comma, or --decimal comma"
            raise ValueError(f"{lines[0]!r} {cause}")
        return "," if min(commas) > 1 else "\0"
    headers = [line for line in bare if line not in data]
    within_numbers = all(" " in line and not re.search(r",(?!\d)|(?<!\d),", line) for line in data)
    if is_common(",") and not (within_numbers and not any("," in line for line in headers)):
        return ","
    return " " if is_common(" ") else ","


def _workbook(data: bytes, sheet: str | None) -> Cells:
    openpyxl = import_extra("openpyxl", "excel", "Reading a workbook")
    try:
        _check_size(sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()), 10 * MOST_BYTES)
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = {}
        for page in book.worksheets:
            page.reset_dimensions()  # other programs often record them wrongly
            if sheet in (None, page.title):
                numbered = (
                    (k, [clean(cell) for cell in row]) for k, row in enumerate(page.iter_rows(values_only=True), 1)
                )
                sheets[page.title] = [(k, row) for k, row in numbered if any(cell != "" for cell in row)]
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise ValueError(f"it is not a readable .xlsx workbook ({error})") from None
    if sheet is not None:
        one_of(sheet, "sheet", book.sheetnames)
    filled = {title: rows for title, rows in sheets.items() if rows}
    with_numbers = {title: rows for title, rows in filled.items() if sum(_has_digits(row) for _, row in rows) > 1}
    if len(with_numbers) > 1:
        raise ValueError(f"it has data on several sheets ({', '.join(with_numbers)}): choose one with --sheet")
    title, rows = next(iter((with_numbers or filled).items()), ("", []))
    return Cells([row for _, row in rows], [k for k, _ in rows], "", [f"sheet {title!r}"])


def _has_digits(row: list[Any]) -> bool:
    return any(isinstance(cell, int | float) or re.match(r"[-+>]?[.,]?\d", str(cell)) for cell in row)
