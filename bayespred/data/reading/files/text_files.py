"""Rows of cells from delimited or whitespace-separated text."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import islice

from bayespred.data.limits import check_size
from bayespred.data.notes import Notes
from bayespred.data.reading.cells import Cell, clean, is_number
from bayespred.errors import DataError

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_ENCODING_REMEDY = (
    'Save it as UTF-8, or name its encoding, such as encoding="cp1252", "cp1251" or "gbk".'
)
_MAX_LINES = 1_100_000  # a spreadsheet can export a million empty rows below its data


def decode(data: bytes, encoding: str | None, notes: Notes) -> str:
    """The text of a file: by `encoding`, its byte-order mark, as UTF-8 or else as cp1252."""
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark))
    encoding = encoding or next(marked, None) or _unmarked_utf16(data[:1000])
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise DataError(f"encoding={encoding!r} is not known. {_ENCODING_REMEDY}") from None
    except UnicodeError as error:
        line = len(data[: getattr(error, "start", 0) + 1].splitlines())
    # Western text has few accented letters in a row, and no stretches of valid UTF-8.
    if not encoding and data.decode("utf-8", "ignore").isascii():
        text = data.decode("cp1252", "replace")
        if not re.search(r"\ufffd|[^\x00-\x7f\xa0]{4}", text):
            notes.add("The file is not UTF-8 and was read as cp1252; encoding= names another.")
            return text
    raise DataError(f"Line {line} of the file is not {encoding or 'UTF-8'}. {_ENCODING_REMEDY}")


def _unmarked_utf16(start: bytes) -> str | None:
    for name, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if start[high::2].count(0) > len(start) / 4 > 4 * start[low::2].count(0):
            return name
    return None


def split_text(text: str) -> tuple[dict[int, list[Cell]], str]:
    """The rows that are not blank, by row number, and the delimiter (" " for whitespace)."""
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")
    start = text[:2000]
    controls = len(re.findall(r"[\x00-\x08\x0e-\x1a]", start))
    if controls > 2 + len(start) / 20 or re.match(r"(?i)\s*(<[?!]|<html|<table|%PDF|\[?\{)", start):
        raise DataError("The file is not a table. Save it as CSV, TSV, xlsx, xls or ods.")
    if text.count("\n") > _MAX_LINES:
        check_size(_MAX_LINES, 1)
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text):
        # Excel hides this line, so it takes no row number.
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = _find_delimiter(text)

    records, width, number = {}, 0, 0
    try:
        for number, record in enumerate(_records(io.StringIO(text), delimiter), 1):
            if any(record):
                records[number], width = record, max(width, len(record))
                if len(records) % 100 == 1:
                    check_size(len(records), width)
    except csv.Error:
        raise _open_quote(number + 1) from None
    check_size(len(records), width)

    cleaned = cache(clean)
    for number, record in records.items() if '"' in text else ():
        for field in record:
            # A cell may hold line breaks, but not what are plainly further rows.
            lines = field.split("\n")[1:]
            if any(line.count(delimiter) >= max(width - 1, 1) for line in lines) or (
                lines and len(record) < width
            ):
                raise _open_quote(number)
    rows = {number: [cleaned(field) for field in record] for number, record in records.items()}
    return {number: row for number, row in rows.items() if any(row)}, delimiter


def _open_quote(row: int) -> DataError:
    return DataError(
        f'A quotation mark (") in row {row} is not closed in its cell, or the cell is very long. '
        "Close or remove the mark."
    )


def _records(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip().removeprefix("# ") for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _find_delimiter(text: str) -> str:
    """The delimiter that sets free most numbers. `csv.Sniffer` is misled by decimal commas."""
    lines = (line[:10_000] for line in io.StringIO(text) if line.strip(" \t\n,;|"))
    sample = list(islice(lines, 200))
    numbers, agreeing = {}, {}
    for delimiter in "\t;|, ":
        # Line by line, so that one open quotation mark does not swallow the sample.
        rows = [next(_records([line], delimiter), []) for line in sample]
        rows = [row for row in rows if len(row) > 1]
        numbers[delimiter] = sum(is_number(field.strip()) for row in rows for field in row[:50])
        agreeing[delimiter] = max(Counter(map(len, rows)).values(), default=0)
    best = max("\t;|,", key=lambda mark: (numbers[mark], agreeing[mark]))
    # Labels such as "instar 1" also split at spaces, so whitespace has to do clearly better.
    poor = numbers[best] < len(sample) / 2
    if numbers[" "] > numbers[best] and agreeing[" "] + poor > agreeing[best]:
        return " "
    return best if agreeing[best] else ","
