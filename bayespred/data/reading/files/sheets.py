"""Choosing among the sheets of a workbook, or the data frames of an R file."""

from collections.abc import Callable, Sequence

from bayespred.data.notes import quotes
from bayespred.data.reading.cells import fold
from bayespred.errors import DataError


def choose_sheet(
    names: Sequence[str], sheet: str | int | None, has_data: Callable[[str], bool], kind: str
) -> str:
    """The name that `sheet` means, or without it the only one that `has_data`."""
    if sheet is None:
        found = [name for name in names if len(names) == 1 or has_data(name)]
        problem = f"The file does not have exactly one {kind} of numbers."
    else:
        found = []
        if isinstance(sheet, str):
            found = [sheet] if sheet in names else [n for n in names if fold(n) == fold(sheet)]
        # The command line gives a position as text. A sheet named "2024" comes first.
        found = found or [name for place, name in enumerate(names) if str(place) == str(sheet)]
        problem = f"The file has no {kind} {sheet!r}."
    if len(found) != 1:
        raise DataError(f"{problem} Choose with sheet= from {quotes(found or names)}.")
    return found[0]
