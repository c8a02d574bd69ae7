"""Any table that people save, as a tidy DataFrame."""

from dataclasses import dataclass
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Table:
    """`frame` is indexed by the row number seen in the spreadsheet; `notes` are sentences."""

    frame: pd.DataFrame
    notes: tuple[str, ...]


def read_table(source: Any, *, sheet: str | int | None = None) -> Table:
    """Read a path, an open file or a DataFrame."""
    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source)
    return Table(frame.set_axis(pd.RangeIndex(2, len(frame) + 2, name="row")), ())
