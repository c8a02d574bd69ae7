"""A table of counts, read and checked row by row."""

import re
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bayespred.data.reading.arguments import as_list, check_switch
from bayespred.data.reading.cells import fold
from bayespred.data.reading.tables import Table, read_table
from bayespred.errors import DataError, DataWarning
from bayespred.life_table.survivors import known_deaths, not_causes

_ROLES = ("population", "stage", "entering", "surviving", "density")
# Words that head the derived columns of published life tables, which must not become causes.
_DERIVED = re.compile(r"\b(total|sum|all|surviv\w*|alive|emerged|year|age|[ldq]x|k)\b|%")
# How spreadsheets and R write an empty cell. "?" or "#REF!" is an unknown count, and is refused.
_EMPTY = re.compile(r"|NA|[-\u2013\u2014]+")
_ROWS_SHOWN = 20
# The one cause in a table of survivors alone.
_ALL = "all causes"


@dataclass(frozen=True)
class Stage:
    """One row: the fates of those that entered a stage. `deaths` has only the causes that act."""

    row: int
    population: Hashable
    name: Hashable
    entering: int
    deaths: dict[str, int]
    density: float

    @property
    def surviving(self) -> int:
        return self.entering - sum(self.deaths.values())


def read_counts(
    source: Any,
    named: dict[str, str | None],
    causes: Sequence[str] | None,
    cohort: bool,
    **reading: Any,
) -> tuple[list[list[Stage]], list[str]]:
    """Each population's stages in order, and notes. `named` maps roles to the user's columns."""
    check_switch("cohort", cohort)
    causes = None if causes is None else as_list(causes, "causes", "a list of column names")
    not_counts = {fold(named[role] or role) for role in ("population", "stage", "density")}
    headings = {fold(name) for name in (*(named[x] or x for x in _ROLES), *(causes or ()))}
    table = read_table(
        source,
        is_count=lambda name: fold(name) not in not_counts,
        is_heading=lambda name: fold(name) in headings,
        **reading,
    )
    columns = _find_columns(table, named)
    notes, deaths = list(table.notes), known_deaths(table, columns, cohort)
    alone = False
    if causes is None:
        causes = _unlisted_causes(table, columns, deaths, notes)
        alone = not causes and deaths.notna().any()
    causes = [] if alone else _checked_causes(table, columns, causes)
    records = _records(table, columns, causes)
    if alone:
        causes = _add_deaths(records, deaths)
        notes.append("No column is a cause, so each stage's deaths come from its survivors.")
    else:
        notes.append(f"Causes of death: {', '.join(causes)}.")

    populations: dict[Hashable, list[Stage]] = {}
    problems = []
    for row, cells in records.items():
        try:
            stage = _read_row(row, cells, columns, causes)
            earlier = populations.setdefault(stage.population, [])
            _check_against(earlier, stage)
            earlier.append(stage)
        except DataError as error:
            problems.append(f"row {row}: {error}")
    if problems:
        raise DataError(_listed("Correct these rows of the life table:", problems))

    breaks = _breaks(list(populations.values())) if cohort else []
    if breaks:
        heading = (
            "The numbers entering are not the survivors of the stage before. Add a column for "
            "unexplained losses, or pass cohort=False if each stage is a separate sample:"
        )
        notes.append(_listed(heading, breaks))
        warnings.warn(notes[-1], DataWarning, stacklevel=3)

    kept = []
    for stages in populations.values():
        for stage in stages:
            if not stage.entering or not stage.deaths:
                reason = "its survivors are not known" if alone else "its causes are empty"
                reason = reason if stage.entering else "none entered the stage"
                notes.append(f"Row {stage.row} has no rates and is in no total: {reason}.")
        kept.append([stage for stage in stages if stage.entering and stage.deaths])
    if not any(kept):
        raise DataError("No row has counts of deaths. Write 0 where a cause acted but killed none.")
    return [stages for stages in kept if stages], notes


def _find_columns(table: Table, named: dict[str, str | None]) -> dict[str, str]:
    columns = {}
    for role in _ROLES:
        if (name := named[role]) is not None:
            columns[role] = _require(table, name)
        elif (found := table.find(role)) and fold(found) not in map(fold, named.values()):
            columns[role] = found
    if "entering" not in columns:
        raise DataError(
            "No column gives the number entering each stage. Head it 'entering', or name it with "
            f"entering=. The columns are {', '.join(table.frame)}."
        )
    return columns


def _unlisted_causes(
    table: Table, columns: dict[str, str], deaths: pd.Series, notes: list[str]
) -> list[str]:
    """The columns with no other role, but for those that the survivors show not to be causes."""
    rest = [name for name in table.frame if name not in columns.values()]
    for name in rest:
        if _DERIVED.search(name.lower().replace("_", " ")):
            raise DataError(
                f"The column {name!r} does not look like one cause of death. List the columns "
                "that are with causes=[...]."
            )
    remarks = [name for name in rest if len(table.words(name)) and not table.numbers(name).count()]
    if remarks and deaths.notna().any():
        notes.append(f"{', '.join(map(repr, remarks))} holds text, and was not taken as a cause.")
        rest = [name for name in rest if name not in remarks]
    if others := not_causes(table, rest, deaths) if rest else []:
        notes.append(
            f"The deaths match the survivors only without {', '.join(map(repr, others))}, "
            "which was therefore not taken as a cause. List the causes with causes=."
        )
        warnings.warn(notes[-1], DataWarning, stacklevel=4)
    return [name for name in rest if name not in others]


def _add_deaths(records: dict[int, dict[str, Any]], deaths: pd.Series) -> list[str]:
    """Give a table of survivors alone its one cause."""
    if (grown := deaths[deaths < 0]).size:
        lines = [f"row {row}: {-excess:g} more." for row, excess in grown.items()]
        raise DataError(_listed("More survive these stages than entered. Correct them:", lines))
    for row, cells in records.items():
        cells[_ALL] = float(deaths[row])
    return [_ALL]


def _checked_causes(table: Table, columns: dict[str, str], causes: Sequence[str]) -> list[str]:
    causes = [_require(table, name) for name in causes]
    if not causes:
        raise DataError(
            "There are no causes of death. Give each one a column of numbers killed, or give the "
            "survivors of each stage."
        )
    for name in causes:
        if name in columns.values() or causes.count(name) > 1:
            raise DataError(f"The column {name!r} is used twice. Remove it once from causes.")
    return causes


def _require(table: Table, name: str) -> str:
    if (found := table.find(name)) is None:
        raise DataError(f"There is no column {name!r}. Choose from {', '.join(table.frame)}.")
    return found


def _records(table: Table, columns: dict[str, str], causes: list[str]) -> dict[int, dict[str, Any]]:
    """Cells by row. Where a number belongs there is a float, None if empty, or the stray text."""
    frame = table.frame.astype(object)
    numeric = [columns[role] for role in ("entering", "surviving", "density") if role in columns]
    for name in [*numeric, *causes]:
        values = [
            number if not np.isnan(number) else None if _EMPTY.fullmatch(cell) else cell
            for number, cell in zip(table.numbers(name), table.cells[name], strict=True)
        ]
        frame[name] = pd.Series(values, index=frame.index, dtype=object)
    return frame.to_dict("index")


def _read_row(row: int, cells: dict[str, Any], columns: dict[str, str], causes: list[str]) -> Stage:
    for role in ("population", "stage", "entering"):
        if role in columns and pd.isna(cells[columns[role]]):
            raise DataError(f"{columns[role]!r} is empty. Fill it in on every row.")
    value = {role: cells[name] for role, name in columns.items() if not pd.isna(cells[name])}

    density = _number(value.get("density"))
    if "density" in value and not 0 <= density < np.inf:
        raise DataError(f"{columns['density']!r} is {value['density']!r}. Give a number from 0 up.")
    stage = Stage(
        row=row,
        population=value.get("population"),
        name=value.get("stage"),
        entering=_count(cells, columns["entering"]),
        deaths={name: _count(cells, name) for name in causes if not pd.isna(cells[name])},
        density=density,
    )
    if stage.surviving < 0:
        raise DataError(
            f"{sum(stage.deaths.values())} died ({', '.join(stage.deaths)}) but only "
            f"{stage.entering} entered. Count each death once, and list the causes with causes=."
        )
    if "surviving" in value and _count(cells, columns["surviving"]) != stage.surviving:
        raise DataError(
            f"the deaths leave {stage.surviving} of {stage.entering}, but {columns['surviving']!r} "
            f"is {value['surviving']:.0f}. Correct it, or add a column for unexplained losses."
        )
    return stage


def _check_against(earlier: list[Stage], stage: Stage) -> None:
    for other in earlier:
        if other.name == stage.name:
            raise DataError(
                f"it has the same population and stage as row {other.row}. Name the columns that "
                "tell rows apart with population= and stage=, or add the counts together."
            )
    if stage.entering == 0 and not (earlier and earlier[-1].surviving == 0):
        raise DataError("none entered, though no earlier stage killed all. Correct or remove it.")


def _breaks(populations: list[list[Stage]]) -> list[str]:
    return [
        f"row {after.row}: {after.entering} entered, but {before.surviving} survived row "
        f"{before.row}."
        for stages in populations
        for before, after in pairwise(stages)
        if after.entering != before.surviving
    ]


def _number(cell: float | str | None) -> float:
    return cell if isinstance(cell, float) else np.nan


def _count(cells: dict[str, Any], name: str) -> int:
    number = _number(cells[name])
    if np.isnan(number):
        raise DataError(
            f"{name!r} is {cells[name]!r}, not a count. Correct it; or, if the column is not one "
            "of counts, list those that are with causes=."
        )
    if number < 0 or not number.is_integer():
        raise DataError(
            f"{name!r} is {number:.12g}. Give the number of individuals counted, a whole number "
            "from 0 up. For proportions, use marginal_rates."
        )
    return int(number)


def _listed(heading: str, lines: list[str]) -> str:
    more = [f"and {len(lines) - _ROWS_SHOWN} more."] if len(lines) > _ROWS_SHOWN else []
    return "\n  ".join([heading, *lines[:_ROWS_SHOWN], *more])
