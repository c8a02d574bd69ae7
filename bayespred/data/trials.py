"""The validated table of feeding trials that every model takes."""

import html
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayespred.data.notes import quotes
from bayespred.data.rules import COLUMNS, EXCESS, REPLACED_HINT, describe, faults
from bayespred.errors import DataError

__all__ = ["COLUMNS", "MAPPING_PREFIX", "Trials"]

# How the note that gives the column mapping begins.
MAPPING_PREFIX = "Columns: "


class Trials:
    """Feeding trials, one row per count. Validated and immutable; see `read_trials`.

    `frame` needs the columns `offered` and `lost`; `duration` and `predators` are 1 if absent.
    With `series`, rows that share a value of the column `arena` are that arena's successive
    intervals, in order. `notes` are plain sentences on how the source was read. Trials are equal
    when their frames, `replaced` and `series` are, whatever their notes.
    """

    __slots__ = ("__weakref__", "_frame", "_notes", "_replaced", "_series")
    _frame: pd.DataFrame
    _notes: tuple[str, ...]
    _replaced: bool
    _series: bool

    def __init__(
        self,
        frame: pd.DataFrame,
        *,
        replaced: bool = False,
        series: bool = False,
        notes: Iterable[str] = (),
    ) -> None:
        store = super().__setattr__
        store("_frame", _validated(frame, bool(replaced), bool(series)))
        store("_replaced", bool(replaced))
        store("_series", bool(series))
        store("_notes", (notes,) if isinstance(notes, str) else tuple(map(str, notes)))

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
        """The trials where `rows` is true. A series may be cut short, but may not have gaps."""
        keep = np.asarray(list(rows))
        if keep.dtype != bool or keep.shape != (len(self),):
            raise DataError(f"subset needs True or False for each of the {len(self)} rows.")
        if self._series:
            arenas = self._frame["arena"]
            unbroken = pd.Series(keep).groupby(arenas, observed=True).cummin().to_numpy(bool)
            if (keep != unbroken).any():
                broken = quotes(arenas[keep != unbroken].unique())
                raise DataError(
                    f"That subset skips intervals of arena {broken} and keeps later ones, which "
                    "depend on them. Keep whole arenas, or their first intervals."
                )
        notes = self._notes
        if not keep.all():
            notes += (f"A subset of {keep.sum()} of the {len(self)} rows was taken.",)
        return Trials(self._frame[keep], replaced=self._replaced, series=self._series, notes=notes)

    def summary(self) -> pd.DataFrame:
        """Losses by prey offered, predators and duration, as in Table 1 of Faddy et al. (2010).

        `n`, `mean` and the sample `variance` of the number lost; `proportion` of the prey offered;
        and `variance_ratio`, the variance over the binomial variance, which exceeds 1 under
        overdispersion. Replaced prey have no proportion, and their ratio is to the Poisson
        variance. What a group cannot give, such as the variance of one trial, is NaN.
        """
        groups = self._frame.groupby(["offered", "predators", "duration"])["lost"]
        table = groups.agg(n="size", mean="mean", variance="var").reset_index()
        expected = table["mean"]
        if self._replaced:
            table["proportion"] = np.nan
        else:
            table["proportion"] = expected / table["offered"]
            expected = expected * (1 - table["proportion"])
        table["variance_ratio"] = table["variance"] / expected.where(expected > 0)
        order = np.argsort(table["predators"].to_numpy() == 0, kind="stable")  # controls last
        return table.iloc[order].reset_index(drop=True)

    def __len__(self) -> int:
        return len(self._frame)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Trials):
            return NotImplemented
        if (self._replaced, self._series) != (other._replaced, other._series):
            return False
        ours, theirs = self._frame, other._frame
        # As objects, because storage and pandas versions change dtypes without changing content.
        return set(ours) == set(theirs) and all(
            _content(ours[name]) == _content(theirs[name]) for name in ours
        )

    def __hash__(self) -> int:
        counts = self._frame[["offered", "lost"]].to_numpy().tobytes()
        return hash((counts, self._replaced, self._series))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("Trials are immutable. Edit a copy from .frame, and make new Trials.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        build = partial(Trials, replaced=self._replaced, series=self._series, notes=self._notes)
        return build, (self._frame,)

    def __repr__(self) -> str:
        title, notes = self._heading()
        table = self._frame.to_string(max_rows=10, max_cols=10, max_colwidth=24)
        return "\n".join([title, *(f"- {note}" for note in notes), table])

    def _repr_html_(self) -> str:
        title, notes = self._heading()
        items = "".join(f"<li>{html.escape(note)}</li>" for note in notes)
        table = self._frame.to_html(max_rows=10, escape=True)
        # The classes stop notebooks from typesetting text between dollar signs.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><strong>{title}</strong></p>'
            f"<ul>{items}</ul>{table}</div>"
        )

    def _heading(self) -> tuple[str, tuple[str, ...]]:
        frame, notes = self._frame, self._notes
        rows = f"{len(self)} {'row' if len(self) == 1 else 'rows'}"
        if self._series:
            rows += f" (intervals; arenas: {frame['arena'].nunique()})"
        title = (
            f"Trials: {rows}, {(frame['predators'] == 0).sum()} without predators; "
            f"{frame['offered'].min()} to {frame['offered'].max()} prey, "
            f"{'replaced' if self._replaced else 'not replaced'}"
        )
        if not any(note.startswith(MAPPING_PREFIX) for note in notes):
            notes = (f"{MAPPING_PREFIX}{', '.join(COLUMNS)}, under those names.", *notes)
        return title, notes


def _content(column: pd.Series) -> list[object]:
    return [None if gap else value for value, gap in zip(column, column.isna(), strict=True)]


def _validated(frame: pd.DataFrame, replaced: bool, series: bool) -> pd.DataFrame:
    """A private copy of the frame in standard form. NumPy does the checks, for speed."""
    if not isinstance(frame, pd.DataFrame):
        raise DataError("Trials takes a pandas DataFrame. For a file, use read_trials.")
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()]
        raise DataError(f"More than one column is named {quotes(repeated)}. Rename them.")
    needed = ("offered", "lost", "arena") if series else ("offered", "lost")
    if absent := [name for name in needed if name not in frame]:
        raise DataError(
            f"These trials need a column named {quotes(absent)}. read_trials takes other names."
        )
    if not len(frame):
        raise DataError("Trials need at least one row.")
    values = {
        name: _floats(frame[name]) if name in frame else np.ones(len(frame)) for name in COLUMNS
    }
    gaps = {name: np.isnan(column) for name, column in values.items()}
    if series:
        gaps["arena"] = frame["arena"].isna().to_numpy()
    found = {f"{name} is missing": rows for name, rows in gaps.items() if rows.any()}
    found |= faults(values, replaced=replaced)
    if found:
        raise DataError(
            f"Impossible trials, counting rows from 0: {describe(found, np.arange(len(frame)))}. "
            f"Correct or remove them. {REPLACED_HINT if EXCESS in found else ''}".strip()
        )
    for name in ("offered", "lost"):
        values[name] = values[name].round().astype(np.int64)
    standard = pd.DataFrame(values)
    others = [name for name in frame if name not in COLUMNS]
    if not others:
        return standard
    return pd.concat([standard, frame[others].reset_index(drop=True).copy()], axis=1)


def _floats(column: pd.Series) -> np.ndarray:
    # Times would convert without complaint, to nanoseconds.
    if column.dtype.kind not in "mMc":
        try:
            return column.to_numpy(dtype=float, na_value=np.nan, copy=True)
        except (TypeError, ValueError):
            pass
    raise DataError(f'Column "{column.name}" must hold plain numbers, not {column.dtype} values.')
