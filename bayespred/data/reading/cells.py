"""What a cell holds: a number, a label or nothing."""

import datetime
import math
import numbers
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayespred.data.notes import name_rows, quote
from bayespred.errors import DataError

# A cleaned cell: a number that the source stored as one, or text ("" when empty).
Cell = float | str

_MISSING_LABELS = {"", "NA", "N/A", "n/a", "NaN", "nan", "<NA>", "NULL", "null", "#N/A"}
# These can be real labels ("-" against "+"), so they mean missing only among numbers.
_MISSING_NUMBER = re.compile(
    r"(?i:n[./]?[ad]\.?|nan|<na>|null|missing|#(n/a|nv|div/0!|value!|ref!|num!|name\?|null!))"
    r"|None|[-\u2013\u2014]+|\.|\?+|"
)
_INVISIBLE = re.compile(r"[\x00-\x08\x0e-\x1b\x7f\u200b\u2060\ufeff]")
# Full-width forms and the minus sign. NFKC would go too far: it turns 10 squared into 102.
_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x2212: ord("-")}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}([{group} '\u2019])\d{{3}}(?:\1\d{{3}})*)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_GROUPING = {mark: re.compile(rf"[{group} '\u2019]") for mark, group in (".,", ",.")}


def clean(value: Any) -> Cell:
    """A cell of any source in one form, so that all formats give the same table."""
    if isinstance(value, str):
        if not (value.isascii() and value.isprintable()):
            value = unicodedata.normalize("NFC", _INVISIBLE.sub("", value))
        return " ".join(value.split())
    if isinstance(value, bool | np.bool_):
        return str(value)
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, np.timedelta64):  # NumPy counts it as an integer
        return str(value)
    if isinstance(value, numbers.Integral) and abs(int(value)) > 2**53:
        return str(value)
    if isinstance(value, float | numbers.Real | Decimal):
        return "" if math.isnan(value) else float(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return clean(str(value))


def label(cell: Cell) -> str:
    """A cell as text, with 12.0 as "12"."""
    return cell if isinstance(cell, str) else repr(float(cell)).removesuffix(".0")


def fold(value: Any) -> str:
    """Text for comparing names and labels whatever their case and spacing."""
    return label(clean(value)).translate(_TO_ASCII).casefold()


def to_number(cell: Cell, decimal: str) -> float | None:
    """The cell's value with this decimal mark, or None if it is then not a number."""
    if not isinstance(cell, str):
        return cell
    text = cell if cell.isascii() else cell.translate(_TO_ASCII)
    if not _NUMBER[decimal].fullmatch(text):
        return None
    return float(_GROUPING[decimal].sub("", text).replace(",", "."))


def is_number(cell: Cell) -> bool:
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def is_missing(cell: Cell) -> bool:
    """Whether the cell says "no value" where a number is expected."""
    return isinstance(cell, str) and _MISSING_NUMBER.fullmatch(cell) is not None


def is_word(cell: Cell) -> bool:
    return not is_missing(cell) and not is_number(cell)


class Spelling(NamedTuple):
    """What a column's text shows about its decimal mark."""

    marks: set[str]  # decimal marks that some cell proves, as 21,5 does
    doubtful: list[str]  # cells such as 1,200, which have a value under either mark
    plain: bool  # whether some numbers have no mark at all


def spelling(cells: Iterable[Cell]) -> Spelling:
    """Gather the evidence. A column that is mostly labels gives none."""
    marks, doubtful, plain, balance = set(), [], False, 0
    for cell in dict.fromkeys(cells):
        point, comma = to_number(cell, "."), to_number(cell, ",")
        if point is None and comma is None:
            balance -= not is_missing(cell)
            continue
        balance += 1
        if point is None or comma is None:
            marks.add("," if point is None else ".")
        elif point != comma:
            doubtful.append(label(cell))
        else:
            plain = True
    return Spelling(marks if balance >= 0 else set(), doubtful, plain)


def choose_mark(
    column: Spelling, elsewhere: set[str], *, count: bool | None, delimiter: str | None
) -> str | None:
    """The decimal mark for a column's doubtful cells, or None where that would be a guess.

    `count` is None for a concentration, in which 1.125 is as likely as 1,125.
    """
    if column.marks:
        return next(iter(column.marks)) if len(column.marks) == 1 else None
    seen = {"," if "," in fold(cell) else "." for cell in column.doubtful}
    if len(seen) > 1 or len(elsewhere) > 1:
        return None
    if count is None and seen == {"."} and not elsewhere and delimiter != ",":
        return None
    count = seen == {","} if count is None else count
    if count and column.plain:
        # Among counts such as 20 and 500, the mark in 1,200 can only group thousands, unless the
        # rest of the file says otherwise.
        mark = "." if seen == {","} else ","
        supported = elsewhere == {mark} or (not elsewhere and mark != delimiter)
        return mark if supported else None
    if elsewhere:
        return next(iter(elsewhere))
    usual = delimiter == "," or (delimiter != ";" and not count)
    return "." if seen == {"."} and usual else None


def doubt_error(name: str, cells: pd.Series, cell: str) -> DataError:
    return DataError(
        f"{quote(cell)} in {name_rows(cells.index[cells == cell][:1])} of column {quote(name)} is "
        f"{to_number(cell, '.'):g} with a decimal point and {to_number(cell, ','):g} with a "
        'decimal comma. Say which the file uses: decimal="." or decimal=",".'
    )


def to_numbers(cells: pd.Series, marks: str) -> pd.Series:
    """Floats, read with the first of the decimal `marks` that fits, and NaN where none does."""
    values = {}
    for cell in set(cells):
        readings = (to_number(cell, mark) for mark in marks)
        values[cell] = next((value for value in readings if value is not None), np.nan)
    return pd.Series([values[cell] for cell in cells], index=cells.index, dtype=float)


def blank_out(cells: pd.DataFrame, missing: Iterable[object]) -> pd.DataFrame:
    """The cells, with those that say one of the `missing` words or numbers emptied."""
    words = {fold(word) for word in missing}
    values = {to_number(word, ".") for word in words} - {None}

    @cache
    def kept(cell: Cell) -> Cell:
        return "" if fold(cell) in words or to_number(cell, ".") in values else cell

    columns = {name: [kept(cell) for cell in column] for name, column in cells.items()}
    return pd.DataFrame(columns, index=cells.index, dtype=object)


def to_labels(cells: pd.Series) -> pd.Series:
    """Text, and NaN where there is none."""
    labels = [np.nan if cell in _MISSING_LABELS else label(cell) for cell in cells]
    return pd.Series(labels, index=cells.index)


def to_column(cells: pd.Series, marks: str) -> pd.Series:
    """Integers, floats, booleans or labels: the narrowest kind that holds every cell."""
    values = to_numbers(cells, marks)
    others = set(cells[values.isna()])
    if {fold(cell) for cell in others} <= {"true", "false"} and values.isna().all():
        return cells.map(fold) == "true"
    # A float would round a long identifier into its neighbour.
    large = cells[values.abs() >= 2**53]
    if not all(map(is_missing, others)) or any(label(cell).isdigit() for cell in large):
        return to_labels(cells)
    if large.empty and (values == values.round()).all():
        return values.astype(np.int64)
    return values
