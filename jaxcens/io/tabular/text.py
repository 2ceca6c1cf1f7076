"""Split a text file into cells. The first lines are split in Python, and `bulk` tries the rest with pandas."""

import codecs
import copy
import csv
import itertools
import re
import sys

from ...numerics.checks import one_of
from ..options import Ambiguous, Options
from .bulk import SPARE_CELLS, Bulk
from .cells import HEAD_ROWS, MOST_COLUMNS, Rows, check_shape, clean, filled_length, is_like, is_value, past_limit
from .columns import Table
from .header import find_header

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " ", "none": "\0"}
_ONE_NUMBER = re.compile(r"[-+<>]? ?[.,]?\d+(\s\d{3}|[.,]\d+)*+([eE][-+]?\d+)? ?\+?")
_COMMENT = re.compile(r"[ \t]*(#[ #]|#[ \t,;]*$|```)")
_HEAD_CHARACTERS = 1 << 13
_BLOCK_CHARACTERS = 1 << 21
_LONGEST_QUOTATION = 200
"""The most lines that one quoted cell may span."""


def read_text(text: str, options: Options, notes: list[str]) -> Table:
    """Parse delimited text, as `decode` returns it, into a `Table`."""
    _check_lines(text, 1)
    cursor, lines, filled_lines = _Cursor(text), list[str](), 0
    while cursor and filled_lines < HEAD_ROWS:
        lines += (more := cursor.take(_HEAD_CHARACTERS).split("\n"))
        filled_lines += len(more) - more.count("")
    delimiter = options.delimiter
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE)):
        lines[0], delimiter = "", delimiter or declared[1]
    if delimiter is None:
        filled = (line.strip(" ") for line in lines if line.strip() and not _is_comment(line))
        delimiter = _find_delimiter(list(itertools.islice(filled, HEAD_ROWS)), options.decimal in ("comma", ","))
    elif len(delimiter) != 1 or delimiter in '"\r\n':
        delimiter = DELIMITERS[one_of(delimiter, "delimiter", DELIMITERS)]
    splitter = _Splitter(delimiter, options.quotes)
    header, head = find_header(splitter.rows(lines, cursor), options, delimited=True)
    parts = [header.block(head)]
    _check_lines(text, max(filled_length(header.titles), len(parts[0].columns)))
    # Importing pandas takes about as long as splitting this much text in Python.
    worthwhile = cursor and (len(text) > _BLOCK_CHARACTERS / 4 or "pandas" in sys.modules)
    bulk = Bulk(delimiter, header, parts[0], options) if worthwhile else None
    while cursor:
        first, run = cursor.number, cursor.take(_BLOCK_CHARACTERS)
        block = bulk.block(run, first, cursor.number) if bulk and not _has_comment(run) else None
        parts.append(block or header.block(splitter.rows(run.split("\n"), cursor)))
        check_shape(sum(len(part.lines) for part in parts), max(len(part.columns) for part in parts))
    if splitter.comments:
        notes = [*notes, f"skipped {len(splitter.comments)} comment line(s), from line {splitter.comments[0]}"]
    return header.table(parts, options, delimiter, notes)


def decode(data: bytes | str) -> tuple[str, list[str]]:
    """The text, with one kind of line end, and a note if its encoding had to be guessed."""
    text, notes = (data, []) if isinstance(data, str) else _decode(data)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a"), notes


def _decode(data: bytes) -> tuple[str, list[str]]:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an old .xls workbook, or one with a password: save it as .xlsx or CSV")
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and len(data) > 1 and data[:200].count(0) > len(data[:200]) / 3:
        encoding = "utf-16-le" if data[1] == 0 else "utf-16-be"
    try:
        text, notes = data.decode(encoding), []
    except UnicodeDecodeError:
        # Digits and separators are the same in every legacy code page, so only names can come out wrong.
        text, notes = data.decode("cp1252", "replace"), ["not Unicode, so names were read as Windows-1252"]
    if "\0" in text:
        raise ValueError("it is not a text file or an .xlsx workbook")
    return text, notes


def _check_lines(text: str, width: int) -> None:
    """Refuse a file that is far too long before any of it is parsed."""
    try:
        check_shape(text.count("\n"), width, HEAD_ROWS)
    except ValueError:
        rows, cursor = 0, _Cursor(text)
        while cursor:  # empty rows do not count
            rows += sum(1 for line in filter(None, cursor.take(_BLOCK_CHARACTERS).split("\n")) if line.strip(" ,;|\t"))
            check_shape(rows, width, HEAD_ROWS)


class _Cursor:
    """A position in a text, which advances by whole lines."""

    def __init__(self, text: str) -> None:
        self.text, self.position, self.number = text, 0, 1

    def __bool__(self) -> bool:
        return self.position < len(self.text)

    def take(self, characters: int) -> str:
        """Consume whole lines, one or more, until they hold this many characters. The last line end is dropped."""
        stop = self.text.find("\n", min(self.position + characters, len(self.text) - 1))
        run = self.text[self.position : len(self.text) if stop < 0 else stop]
        self.position, self.number = self.position + len(run) + 1, self.number + run.count("\n") + 1
        return run

    def peek(self, number: int) -> list[str]:
        ahead = copy.copy(self)
        return [ahead.take(0) for _ in range(number) if ahead]


def _has_comment(run: str) -> bool:
    return ("#" in run or "`" in run) and any(map(_COMMENT.match, run.split("\n")))


def _is_comment(line: str) -> bool:
    header = r"\s*# ?(of )?(failed|failures|units|censored|suspended)\b.*[,;\t]"  # such as "# failed,hours"
    return bool(_COMMENT.match(line)) and not re.match(header, line, re.IGNORECASE)


def _find_delimiter(lines: list[str], decimal_comma: bool) -> str:
    bare = [re.sub(r'(?<![^,;|\t ])"[^"]*"(?![^,;|\t ])', "q", line[:10_000]) for line in lines]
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
            raise Ambiguous(f"{lines[0]!r} {cause}", {"delimiter": "comma"}, {"decimal": "comma"})
        return "," if min(commas) > 1 else "\0"
    headers = [line for line in bare if line not in data]
    within_numbers = all(" " in line and not re.search(r",(?!\d)|(?<!\d),", line) for line in data)
    if is_common(",") and not (within_numbers and not any("," in line for line in headers)):
        return ","
    if is_common(" ") and not all(map(is_value, data[1:])):  # one date with its time is not two cells
        return " "
    return ","


class _Splitter:
    """A splitter of lines into cells, which never lets a stray quotation mark swallow a row."""

    def __init__(self, delimiter: str, quotes: str | None) -> None:
        self.delimiter, self.quotes = delimiter, quotes
        self.comments: list[int] = []
        self.width = 0
        """The number of cells in the last row that was split."""
        mark = re.escape(delimiter)
        self.cell = re.compile(rf' *(?:"((?:[^"]|"")*+)" *(?={mark}|$)|([^{mark}]*))(?:{mark}|$)')

    def rows(self, lines: list[str], cursor: _Cursor) -> Rows:
        """Split the lines that the cursor has just passed. The cursor advances if a quoted cell runs past them."""
        first, own, lines = cursor.number - len(lines), len(lines), lines + cursor.peek(_LONGEST_QUOTATION)
        if self.delimiter == " ":
            lines = [line.replace("\t", " ").strip() for line in lines]
        found, resume = Rows([], []), 0
        for k in itertools.compress(range(own), lines):
            if k < resume:
                continue
            if _is_comment(line := lines[k]):
                self.comments.append(first + k)
                continue
            if line.count(self.delimiter) > SPARE_CELLS:
                line = line.rstrip(self.delimiter + " ")
                if line.count(self.delimiter) > MOST_COLUMNS and (k or any(lines[1:])):  # one line may be a list
                    raise past_limit(f"line {first + k} has more columns", MOST_COLUMNS)
            if '"' in line:
                row, taken = self._quoted([line, *lines[k + 1 : k + _LONGEST_QUOTATION]], first + k)
                resume = k + taken
            else:
                row = self._plain(line)
            if any(row := [clean(cell) for cell in row]):
                self.width = len(row)
                found.cells.append(row)
                found.lines.append(first + k)
        for _ in range(resume - own):
            cursor.take(0)
        return found

    def _plain(self, line: str) -> list[str]:
        return line.split(None if self.delimiter == " " else self.delimiter)

    def _within_line(self, line: str) -> list[str]:
        """Split one line on its own. Quotation marks that do not enclose a whole cell are plain text."""
        row = [text or quoted.replace('""', '"') for quoted, text in self.cell.findall(line)]
        row = row if line.endswith(self.delimiter) else row[:-1]
        # Ditto marks in two cells look like one quoted cell, and leave the row short.
        plain = self._plain(line)
        dittos = sum(cell.strip() == '"' for cell in plain) > 1 and len(row) < self.width == len(plain)
        return plain if dittos else row

    def _quoted(self, lines: list[str], number: int) -> tuple[list[str], int]:
        """The row that begins on the first line, and the number of lines that it takes."""
        own = self._within_line(lines[0])
        if not any(cell.lstrip().startswith('"') for cell in own):
            return own, 1
        breaks = (f"{line}\n" for line in lines)
        reader, closed = csv.reader(breaks, delimiter=self.delimiter, skipinitialspace=True, strict=True), True
        try:
            row = next(reader)
        except csv.Error:  # the quotation never ends, or ends in the middle of a cell
            row, closed = own, False
        below = [[clean(cell) for cell in self._within_line(line)] for line in lines[1 : reader.line_num] if line]
        if not below:
            return own, 1
        rows = [is_like(other, [clean(cell) for cell in own]) for other in below]
        suspect = any(rows) or any(len(other) >= max(self.width, 2) and any(map(is_value, other)) for other in below)
        # Lines that are each too short for a row, and together just long enough, are one row.
        pieces = len(row) == self.width and all(len(part) < self.width for part in (own, *below))
        suspect = suspect and not pieces and any(is_value(clean(cell)) for cell in own)
        if closed and (not suspect or self.quotes == "multiline"):
            return row, reader.line_num
        if self.quotes == "stray":
            return own, 1
        choices = [{"quotes": "stray"}]
        if closed and not all(like and len(other) == len(own) for like, other in zip(rows, below)):
            choices.append({"quotes": "multiline"})
        raise Ambiguous(f"line {number}: a quotation mark is not closed, and takes in the rows below it", *choices)
