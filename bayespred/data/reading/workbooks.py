"""Rows of cells from xlsx, xls and ods workbooks."""

import io
import re
import zipfile
import zlib
from itertools import islice

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum

from bayespred.data.limits import MAX_HEADING, MAX_UNPACKED_BYTES, check_size
from bayespred.data.notes import Notes, name_rows, quote, quotes
from bayespred.data.reading.cells import Cell, clean, fold, is_number
from bayespred.errors import DataError

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_XLSX_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Z]{1,3})(\d{1,9})["'][^<>]*(?<!/)>""")
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(\s[^<>]*)?/?>")
_ODS_REPEAT = re.compile(rb"""-repeated=["'](\d{1,18})""")
_UNREADABLE = (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)


def is_workbook(data: bytes) -> bool:
    """Judged by content, because exports often carry the wrong extension."""
    return data.startswith((_ZIP, _OLE))


def split_workbook(data: bytes, sheet: str | int | None, notes: Notes) -> dict[int, list[Cell]]:
    """The rows of one sheet that are not blank, by row number."""
    try:
        if data.startswith(_ZIP):
            _check_archive(data)
        with CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
            chosen = _choose_sheet(book, sheet)
    except BaseException as error:
        # A damaged file can make the Rust reader panic, which is not an Exception.
        if not isinstance(error, _UNREADABLE) and type(error).__name__ != "PanicException":
            raise
        raise DataError(
            f"The workbook cannot be opened ({error}). It may be damaged or have a password: "
            "save it again as xlsx or CSV."
        ) from None
    notes.add(f"Sheet {quote(chosen.name)} was read.")
    if chosen.end:
        check_size(chosen.end[0] + 1, chosen.end[1] + 1)
    rows = {}
    for number, values in enumerate(chosen.to_python(skip_empty_area=False), 1):
        row = [clean(value) for value in values]
        if any(cell != "" for cell in row):
            rows[number] = row
    merged = [
        top + 1
        for (top, _), (bottom, _) in chosen.merged_cell_ranges or ()
        if bottom > top and any(map(is_number, rows.get(bottom + 1, ())))
    ]
    if merged:
        notes.warn(
            f"Cells are merged downwards from {name_rows(merged)}. Only the top row of each has "
            "the value: unmerge them and fill in every row."
        )
    return rows


def _choose_sheet(book: CalamineWorkbook, sheet: str | int | None) -> CalamineSheet:
    names = [info.name for info in book.sheets_metadata if info.typ == SheetTypeEnum.WorkSheet]
    if sheet is None:
        found = names
        if len(names) > 1:
            found = [name for name in names if _has_data(book.get_sheet_by_name(name))]
        problem = "The workbook does not have exactly one sheet of numbers."
    else:
        if isinstance(sheet, str):
            found = [sheet] if sheet in names else [n for n in names if fold(n) == fold(sheet)]
        else:
            found = [name for position, name in enumerate(names) if position == sheet]
        problem = f"The workbook has no sheet {sheet!r}."
    if len(found) != 1:
        raise DataError(f"{problem} Choose with sheet= from {quotes(found or names)}.")
    return book.get_sheet_by_name(found[0])


def _has_data(sheet: CalamineSheet) -> bool:
    rows = islice(sheet.iter_rows(), 2 * MAX_HEADING) if sheet.end else ()
    return any(sum(is_number(clean(value)) for value in row) > 1 for row in rows)


def _check_archive(data: bytes) -> None:
    """Measure the sheets first: calamine allocates every cell up to the furthest one in use."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
            raise DataError(
                f"The workbook unpacks to over the limit of {MAX_UNPACKED_BYTES // 10**6} MB. "
                "Save the sheet of data alone, or as CSV."
            )
        for member in members:
            if member.filename == "xl/workbook.bin":
                raise DataError("xlsb workbooks are not read. Save it as xlsx or CSV.")
            with archive.open(member) as stream:
                # Read to the declared size only; a false one then fails the checksum.
                content = stream.read(member.file_size + 1)
            if member.filename == "content.xml":
                _check_ods(content)
            elif "worksheets/" in member.filename:
                _check_xlsx(content)


def _check_xlsx(content: bytes) -> None:
    # Rows are stored in order, so the end of a long sheet gives it away at once.
    for part in (content[-20_000:], content):
        cells = _XLSX_CELL.findall(part)
        letters = max({cell[0] for cell in cells}, key=lambda name: (len(name), name), default=b"")
        columns = sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1]))
        check_size(max((int(cell[1]) for cell in cells), default=0), columns)


def _check_ods(content: bytes) -> None:
    rows = column = width = 0
    for tag in _ODS_TAG.finditer(content):
        kind, attributes = tag[1], tag[2] or b""
        repeat = int(found[1]) if (found := _ODS_REPEAT.search(attributes)) else 1
        if kind == b"table":
            rows = width = 0
        elif kind == b"table-row":
            rows, column = rows + repeat, 0
        else:
            column += repeat
            if b"office:value" in attributes:
                width = max(width, column)
                check_size(rows, width)
