"""Arenas counted several times, as one row for each interval between counts.

The functions take `offered`, `lost`, `duration`, `predators` and `arena`, indexed by row number,
with NaN for whatever is missing or was dropped as impossible.
"""

from collections.abc import Iterator
from math import isnan
from typing import NamedTuple

import pandas as pd

from bayespred.data.notes import Notes, name_rows, quote
from bayespred.data.rules import COLUMNS
from bayespred.errors import DataError


class Count(NamedTuple):
    row: int
    offered: float
    lost: float
    duration: float
    predators: float

    @property
    def complete(self) -> bool:
        return not any(map(isnan, self))


def check_intervals(values: pd.DataFrame, replaced: bool, notes: Notes) -> pd.DataFrame:
    """Rows that are intervals already. An arena ends at its first gap."""
    complete = values[list(COLUMNS)].notna().all(axis=1)
    unbroken = complete.groupby(values["arena"], sort=False).cummin().astype(bool)
    _report_cut(list(values.index[complete & ~unbroken]), notes)
    values = values[unbroken]
    before = values.groupby("arena", sort=False)[["offered", "lost", "duration"]].shift()
    later = before["offered"].notna()
    vanished = values["offered"] < before["offered"] - before["lost"]
    if vanished.any() and not replaced:
        notes.warn(
            "Fewer prey are offered than the interval before left alive, in "
            f"{name_rows(values.index[vanished])}. The others are taken to have been removed."
        )
    rising = (values["duration"] > before["duration"]) & (values["lost"] >= before["lost"])
    if later.any() and (rising & (values["offered"] >= before["offered"]))[later].all():
        notes.warn(
            "Durations rise and losses never fall within each arena. Each row was read as one "
            "interval; if they are running totals, use cumulative=True."
        )
    return values


def to_intervals(values: pd.DataFrame, replaced: bool, notes: Notes) -> pd.DataFrame:
    """Intervals from times since the start and running totals."""
    arenas: dict[object, list[Count]] = {}
    for arena, row in zip(values["arena"], values[list(COLUMNS)].itertuples(), strict=True):
        arenas.setdefault(arena, []).append(Count(*row))
    intervals: list[Count] = []
    merged: list[int] = []
    cut: list[int] = []
    for arena, counts in arenas.items():
        counts = _in_time_order(arena, counts, replaced)
        intervals.extend(_differences(counts, replaced, merged, cut))
    notes.add("Running totals were converted to one row for each interval between counts.")
    if starts := list(values.index[values["duration"] == 0]):
        notes.add(f"Time 0, in {name_rows(starts)}, gives only the starting number of prey.")
    if merged:
        notes.add(
            f"Where a count is left out, in {name_rows(merged)}, the intervals on either side "
            "were merged."
        )
    _report_cut(cut, notes)
    frame = pd.DataFrame(intervals, columns=list(Count._fields)).set_index("row")
    return frame.assign(arena=values["arena"].loc[frame.index])


def _in_time_order(arena: object, counts: list[Count], replaced: bool) -> list[Count]:
    timed = sorted((c for c in counts if not isnan(c.duration)), key=lambda c: c.duration)
    conditions = ({c.offered for c in counts}, {c.predators for c in counts})
    if len(timed) < len(counts) and any(sum(not isnan(x) for x in seen) > 1 for seen in conditions):
        raise DataError(
            f"Arena {quote(arena)} has no usable time in "
            f"{name_rows(c.row for c in counts if isnan(c.duration))}, and its prey or predators "
            "change, so the count cannot be skipped. Fill in the time."
        )
    if timed and timed[0].duration == 0 and timed[0].lost > 0:
        raise DataError(
            f"Arena {quote(arena)} has lost prey at time 0, in row {timed[0].row}. With "
            "cumulative=True, times run from the start of the trial."
        )
    latest: dict[str, Count] = {}
    for count in timed:
        for name in ("duration", "lost") if replaced else ("duration", "lost", "offered"):
            if isnan(value := getattr(count, name)):
                continue
            last, latest[name] = latest.get(name), count
            if last is None:
                continue
            if name == "duration" and value == last.duration:
                raise DataError(
                    f"Arena {quote(arena)} is counted twice at time {value:g}, in "
                    f"{name_rows([last.row, count.row])}. Remove one, or give each arena its own "
                    "label in the arena= column."
                )
            if value < getattr(last, name):
                raise DataError(
                    f"In arena {quote(arena)} the total {name} falls from {getattr(last, name):g} "
                    f"in row {last.row} to {value:g} in row {count.row}. With cumulative=True, "
                    "offered and lost are totals so far. Correct the counts, or leave out "
                    "cumulative= if each row is one interval."
                )
    return timed


def _differences(
    counts: list[Count], replaced: bool, merged: list[int], cut: list[int]
) -> Iterator[Count]:
    """One arena's intervals. Adds the rows that were bridged to `merged`, and lost to `cut`."""
    time, lost, total = 0.0, 0.0, float("nan")
    skipped: list[Count] = []
    for place, count in enumerate(counts):
        if count.duration == 0:
            total = count.offered
        elif not count.complete:
            skipped.append(count)
        elif skipped and not _can_merge(skipped, count, total, counts):
            cut.extend(later.row for later in counts[place:] if later.complete)
            return
        else:
            present = count.offered if replaced else count.offered - lost
            yield count._replace(
                offered=present, lost=count.lost - lost, duration=count.duration - time
            )
            merged.extend(gap.row for gap in skipped)
            time, lost, total, skipped = count.duration, count.lost, count.offered, []


def _can_merge(skipped: list[Count], end: Count, total: float, counts: list[Count]) -> bool:
    """Whether no prey were added and the predators stayed the same across the skipped counts."""
    for gap in skipped:
        total = total if isnan(gap.offered) else gap.offered
        predators = {gap.predators}
        if isnan(gap.predators):
            predators = {count.predators for count in counts if not isnan(count.predators)}
        if total != end.offered or predators != {end.predators}:
            return False
    return True


def _report_cut(rows: list[int], notes: Notes) -> None:
    if rows:
        notes.warn(
            f"Also left out {name_rows(rows)}: the history of the arena is not known after an "
            "earlier count that was left out."
        )


def check_arenas(values: pd.DataFrame, name: str) -> None:
    """Refuse counts that belong to no arena: leaving them out could hide a gap in a series."""
    unplaced = values["arena"].isna() & values[["offered", "lost"]].notna().any(axis=1)
    if unplaced.any():
        raise DataError(
            f"The arena= column {quote(name)} is empty in {name_rows(values.index[unplaced])}. "
            "Give every count its arena."
        )
