"""The validated table of feeding trials that every model takes."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayespred.errors import DataError

COLUMNS = ("offered", "lost", "duration", "predators")


class Trials:
    """Feeding trials, one row per count. Validated and immutable; see `read_trials`.

    With `series`, rows that share a value of the column `arena` are that arena's successive
    intervals, in order. `notes` are plain sentences on how the source was read.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        *,
        replaced: bool = False,
        series: bool = False,
        notes: Iterable[str] = (),
    ) -> None:
        frame = frame.reset_index(drop=True).copy()
        for name in ("duration", "predators"):
            if name not in frame:
                frame[name] = 1.0
        numbers = frame[list(COLUMNS)].astype(float)
        if not len(frame) or not np.isfinite(numbers).all().all() or (numbers < 0).any().any():
            raise DataError("Trials need at least one row of finite, non-negative numbers.")
        frame = frame.astype(dict(zip(COLUMNS, (int, int, float, float), strict=True)))
        self._frame = frame[[*COLUMNS, *(name for name in frame if name not in COLUMNS)]]
        self._replaced, self._series, self._notes = replaced, series, tuple(notes)

    @property
    def frame(self) -> pd.DataFrame:
        """A copy of the table: `offered`, `lost`, `duration`, `predators`, then other columns."""
        return self._frame.copy()

    @property
    def replaced(self) -> bool:
        """Whether prey were replaced as they were lost."""
        return self._replaced

    @property
    def series(self) -> bool:
        """Whether rows are successive intervals of the arenas named in the column `arena`."""
        return self._series

    @property
    def notes(self) -> tuple[str, ...]:
        """How the source was read, and what was left out."""
        return self._notes

    def subset(self, rows: Iterable[bool]) -> "Trials":
        """The trials where `rows` is true."""
        kept = self._frame[np.asarray(rows, dtype=bool)]
        return Trials(kept, replaced=self._replaced, series=self._series)

    def __len__(self) -> int:
        return len(self._frame)
