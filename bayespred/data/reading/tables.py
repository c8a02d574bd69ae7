"""Any table that people save, as a tidy DataFrame."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any, TypeAlias

import pandas as pd

from bayespred.data.limits import MAX_BYTES, check_size
from bayespred.data.notes import Notes, listing, name_rows, quote, quotes
from bayespred.data.reading import cells as cell_types
from bayespred.data.reading.cells import clean, fold, is_missing, label
from bayespred.data.reading.headers import arrange
from bayespred.data.reading.text_files import decode, split_text
from bayespred.data.reading.workbooks import is_workbook, split_workbook
from bayespred.errors import DataError

Source: TypeAlias = str | os.PathLike[str] | IO[Any] | pd.DataFrame

# What pandas and readr call a column that had no heading.
_UNNAMED = re.compile(r"|#|Unnamed: \d+|\.\.\.\d+")
_MARK_NAMES = {".": "point", ",": "comma"}


@dataclass(frozen=True, eq=False)
class Table:
    """A source as read. `frame` is indexed by the row number seen in the spreadsheet.

    A column of `frame` is numeric when all its cells are numbers or missing, and otherwise holds
    labels. `cells` has the same shape and holds what was written.
    """

    frame: pd.DataFrame
    notes: tuple[str, ...]
    cells: pd.DataFrame = field(repr=False)
    marks: dict[str, str] = field(repr=False)
    has_header: bool = True

    def numbers(self, name: str) -> pd.Series:
        """A column as floats, with NaN for missing cells and for words."""
        return cell_types.to_numbers(self.cells[name], self.marks[name])

    def words(self, name: str) -> pd.Series:
        """The cells of a column that are neither numbers nor missing."""
        others = self.cells[name][self.numbers(name).isna()]
        return others[~others.map(is_missing).astype(bool)]

    def find(self, name: object) -> str | None:
        """The column with this name, or the only one that differs from it by case or spacing."""
        if name in self.marks:
            return str(name)
        found = [column for column in self.marks if fold(column) == fold(name)]
        return found[0] if len(found) == 1 else None

    def keep(self, rows: Sequence[int] | pd.Index) -> "Table":
        """These rows alone, typed again: a word in a row that is gone no longer spoils a column."""
        frame, cells = self.frame.loc[rows].copy(), self.cells.loc[rows]
        if len(frame) < len(self.frame):
            for name, column in frame.items():
                if isinstance(column.dtype, pd.CategoricalDtype):
                    frame[name] = column.cat.remove_unused_categories()
                else:
                    frame[name] = cell_types.to_column(cells[name], self.marks[name])
        return replace(self, frame=frame, cells=cells)


def read_table(
    source: Source,
    *,
    sheet: str | int | None = None,
    names: str | Sequence[str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    is_count: Callable[[str], bool] = lambda name: False,
) -> Table:
    """Read CSV, TSV, whitespace-separated text, xlsx, xls, ods or a DataFrame.

    The options are those of `read_trials`. `is_count` says whether a column of that name holds
    whole counts, which helps to find the header and to tell 1,200 from 1.2. A DataFrame's rows are
    numbered from 2, as they would be below a header.
    """
    notes = Notes()
    table = load_table(source, sheet, names, decimal, encoding, is_count, notes)
    return replace(table, notes=notes.finish())


def load_table(
    source: Source,
    sheet: str | int | None,
    names: str | Sequence[str] | None,
    decimal: str | None,
    encoding: str | None,
    is_count: Callable[[str], bool],
    notes: Notes,
) -> Table:
    """`read_table` for a caller that goes on collecting `notes`."""
    if decimal not in (None, ".", ","):
        raise DataError(f'decimal= must be "." or ",", not {decimal!r}.')
    header: list[str] | None
    factors: dict[int, pd.Series] = {}
    delimiter = None
    if isinstance(source, pd.DataFrame):
        header, cells, factors = _split_frame(source)
        if sheet is not None:
            raise DataError("sheet= is for workbooks, and this is a DataFrame. Leave it out.")
    else:
        content = _read_content(source)
        if isinstance(content, bytes) and is_workbook(content):
            rows = split_workbook(content, sheet, notes)
        elif sheet is not None:
            raise DataError("sheet= is for workbooks, and this is a text file. Leave it out.")
        else:
            text = content if isinstance(content, str) else decode(content, encoding, notes)
            rows, delimiter = split_text(text)
        if not rows:
            raise DataError("The file or sheet is empty.")
        header, cells = arrange(rows, delimiter, is_count, notes)
    check_size(*cells.shape, heading=0)

    places = _name_columns(header, cells, names, notes)
    cells = cells[list(places.values())].set_axis(list(places), axis=1).rename_axis("row")
    marks = _decimal_marks(cells, decimal, delimiter, is_count, notes)
    columns = {name: cell_types.to_column(cells[name], marks[name]) for name in places}
    for name, place in places.items():
        if place in factors:
            # The user chose these levels and their order, and formulas depend on both.
            levels = factors[place].map(lambda x: clean(x) if isinstance(x, str) else x)
            columns[name] = levels.astype("category")
    frame = pd.DataFrame(columns, index=cells.index)
    table = Table(frame, (), cells, marks, header is not None or names is not None)
    _check_labels(table, notes)
    return table


def _read_content(source: Any) -> bytes | str:
    try:
        if isinstance(source, str | os.PathLike):
            with Path(source).expanduser().open("rb") as stream:
                content = stream.read(MAX_BYTES + 1)
        elif hasattr(source, "read"):
            content = source.read(MAX_BYTES + 1)
        else:
            raise DataError(
                f"Give a path, an open file or a pandas DataFrame, not a {type(source).__name__}."
            )
    except OSError as error:
        raise DataError(f"Cannot read {source}: {error.strerror or error}.") from None
    except UnicodeError:
        raise DataError(
            'The open file is not in the encoding it was opened with. Open it with "rb", or give '
            "its path."
        ) from None
    if len(content) > MAX_BYTES:
        raise DataError(
            f"The file is over the limit of {MAX_BYTES // 10**6} MB. Split it, or delete what is "
            "not data."
        )
    return content


def _split_frame(frame: pd.DataFrame) -> tuple[list[str], pd.DataFrame, dict[int, pd.Series]]:
    """The header, the cells, and the categorical columns by position."""
    check_size(*frame.shape, heading=0)
    if labels := [name for name in frame.index.names if name and name not in frame.columns]:
        frame = frame.reset_index(labels)
    frame = frame.set_axis(pd.RangeIndex(2, len(frame) + 2))
    columns = {place: frame.iloc[:, place] for place in range(frame.shape[1])}
    cleaned = {place: [clean(value) for value in column] for place, column in columns.items()}
    cells = pd.DataFrame(cleaned, index=frame.index, dtype=object)
    cells = cells[(cells != "").any(axis=1)]
    if cells.empty:
        raise DataError("The table has no rows of data.")
    factors = {
        place: column.loc[cells.index]
        for place, column in columns.items()
        if isinstance(column.dtype, pd.CategoricalDtype)
    }
    return [label(clean(name)) for name in frame.columns], cells, factors


def _name_columns(
    header: list[str] | None, cells: pd.DataFrame, names: str | Sequence[str] | None, notes: Notes
) -> dict[str, int]:
    """A distinct name for each column worth keeping, with its position."""
    given = dict(enumerate(header or [""] * cells.shape[1]))
    given = {place: "" if _UNNAMED.fullmatch(name) else name for place, name in given.items()}
    given = {place: name for place, name in given.items() if name or (cells[place] != "").any()}
    if names is not None:
        wanted = [label(clean(n)) for n in (names.split(",") if isinstance(names, str) else names)]
        if len(wanted) != len(given):
            raise DataError(f"names= has {len(wanted)} names, for a table of {len(given)} columns.")
        if header is not None:
            notes.add(f"names= replaced the header {quotes(given.values())}.")
        given = dict(zip(given, wanted, strict=True))
    first = next(iter(given))
    if header is not None and not given[first]:
        counter = cells[first].map(label)
        if counter.is_unique and all(text.isdigit() for text in counter):
            del given[first]
            notes.add("The first column has no name and numbers the rows, so it was skipped.")
    places: dict[str, int] = {}
    for place, name in given.items():
        unique = base = name or f"column_{place + 1}"
        copy = 1
        while unique in places:
            copy += 1
            unique = f"{base} ({copy})"
        if copy > 1:
            notes.add(f"Another column named {quote(base)} is called {quote(unique)} here.")
        places[unique] = place
    return places


def _decimal_marks(
    cells: pd.DataFrame,
    decimal: str | None,
    delimiter: str | None,
    is_count: Callable[[str], bool],
    notes: Notes,
) -> dict[str, str]:
    """For each column, the decimal marks to try on its cells."""
    if decimal:
        notes.add(f"Numbers were read with a decimal {_MARK_NAMES[decimal]}, as asked.")
        return dict.fromkeys(cells, decimal)
    spellings = {name: cell_types.spelling(column) for name, column in cells.items()}
    proven = {mark for spelling in spellings.values() for mark in spelling.marks}
    marks = dict.fromkeys(cells, ".,")
    for name, spelling in spellings.items():
        if spelling.doubtful:
            example = spelling.doubtful[0]
            mark = cell_types.choose_mark(
                spelling, proven, count=is_count(name), delimiter=delimiter
            )
            if mark is None:
                raise cell_types.doubt_error(name, cells[name], example)
            marks[name] = mark
            if mark not in spelling.marks:
                notes.add(
                    f"In column {quote(name)}, {quote(example)} was read as "
                    f"{cell_types.to_number(example, mark):g}; decimal= changes that."
                )
    if commas := [name for name, spelling in spellings.items() if "," in spelling.marks]:
        notes.add(f"Decimal commas were read in {quotes(commas)}.")
    return marks


def _check_labels(table: Table, notes: Notes) -> None:
    """Report what would silently split a group, or turn a covariate into a factor."""
    for name, column in table.frame.items():
        if pd.api.types.is_numeric_dtype(column):
            continue
        spellings: dict[str, list[object]] = {}
        for text in column.dropna().unique():
            spellings.setdefault(fold(text), []).append(text)
        if alike := [" and ".join(map(quote, same)) for same in spellings.values() if same[1:]]:
            notes.warn(
                f"Labels in column {quote(name)} differ only in case, and count as different "
                f"groups: {listing(alike)}."
            )
        words = table.words(name)
        if 0 < len(words) <= table.numbers(name).count() / 2:
            notes.add(
                f"Column {quote(name)} is mostly numbers but has text, such as "
                f"{quote(words.iloc[0])}, in {name_rows(words.index)}."
            )
