"""The largest inputs that are read. Past them the refusal comes before the slow work."""

from bayespred.errors import DataError

MAX_BYTES = 50_000_000
MAX_UNPACKED_BYTES = 200_000_000
MAX_ROWS = 200_000
MAX_CELLS = 5_000_000
MAX_COLUMNS = 1_000
MAX_PREY = 1_000_000
MAX_TYPES = 100

# Lines above the data (title, header, units) that are searched, and allowed on top of MAX_ROWS.
MAX_HEADING = 100


def check_size(rows: int, columns: int, *, heading: int = MAX_HEADING) -> None:
    """Refuse a table that is too large, allowing for `heading` rows that are not data."""
    rows -= heading
    for size, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if size > limit:
            raise DataError(
                f"The table is over the limit of {limit:,} {what}. Split it, or delete what is "
                "not data, such as stray cells far from the table."
            )
