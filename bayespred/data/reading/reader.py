"""Feeding trials from a file or a DataFrame."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayespred.data.notes import Notes, name_rows, quote, quotes
from bayespred.data.reading import series
from bayespred.data.reading.cells import fold, to_labels
from bayespred.data.reading.columns import (
    Roles,
    assign_roles,
    describe_roles,
    is_count_name,
    second_count,
    time_unit,
)
from bayespred.data.reading.controls import Controls, fill_durations, find_controls
from bayespred.data.reading.tables import Source, Table, load_table
from bayespred.data.rules import COLUMNS, describe, faults, replaced_hint
from bayespred.data.trials import MAPPING_PREFIX, Trials
from bayespred.errors import DataError

_SUMMARY = re.compile(r"((grand|sub) ?)?(totals?|sum|mean|average|avg|median|sd|stdev|sem?):?")


def read_trials(
    source: Source,
    *,
    offered: str | None = None,
    lost: str | None = None,
    surviving: str | None = None,
    duration: str | float | None = None,
    predators: str | float | None = None,
    arena: str | None = None,
    cumulative: bool = False,
    replaced: bool = False,
    sheet: str | int | None = None,
    invalid: str = "raise",
    controls: Controls = None,
    names: str | Sequence[str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Trials:
    """Read feeding trials from CSV, TSV, whitespace-separated text, xlsx, xls, ods or a DataFrame.

    Columns that are not named are recognised from the header. Real doubt is a `DataError` that
    names the option that settles it. The result's `notes` give the column mapping and every
    assumption; rows left out and inconsistencies also raise a `DataWarning`.

    Args:
        source: A path, an open file or a DataFrame.
        offered, lost: The columns of prey offered and lost.
        surviving: The column of survivors, used for the losses unless `lost` is named too.
        duration, predators: A column, or a number for every row. 1 if absent.
        arena: The column that names arenas counted several times. Each row is then one interval:
            the prey present at its start, those lost in it, and its length.
        cumulative: With `arena`, rows hold the time since the start, the prey offered so far and
            the prey lost so far (or surviving now) instead.
        replaced: Whether prey were replaced as they were eaten.
        sheet: A sheet's name, or its position from 0. Needed if several hold numbers.
        invalid: "raise" on impossible rows, or "drop" and report them.
        controls: Labels of the rows without predators: `{column: label or labels}`,
            `"column=label"` or a list of those texts. `"none"` says that no label marks a control.
        names: Names for all the columns, in order, for a table without a header.
        decimal: "." or ",", where the file does not show which is its decimal mark.
        encoding: Of a text file that is not Unicode or cp1252.
    """
    if invalid not in ("raise", "drop"):
        raise DataError(f'invalid= must be "raise" or "drop", not {invalid!r}.')
    if cumulative and arena is None:
        raise DataError("cumulative=True needs arena=, the column that names each arena.")
    notes = Notes()
    counts = {
        fold(name).partition(" (")[0] for name in (offered, lost, surviving) if name is not None
    }
    table = load_table(
        source,
        sheet,
        names,
        decimal,
        encoding,
        lambda name: fold(name).partition(" (")[0] in counts or is_count_name(name),
        notes,
    )
    asked = {"offered": offered, "lost": lost, "surviving": surviving, "arena": arena}
    roles = assign_roles(table, asked | {"duration": duration, "predators": predators}, notes)
    if replaced and "lost" not in roles:
        raise DataError(
            "Survivors do not give the losses when replaced=True. Name them with lost=."
        )
    if cumulative and not isinstance(roles["duration"], str):
        raise DataError("cumulative=True needs duration=, the column of times since the start.")

    values, words = _read_values(table, roles, notes)
    _mark_controls(table, roles, values, words, controls, cumulative, notes)
    _screen_rows(table, roles, values, words, invalid, replaced, cumulative, notes)
    if not replaced:
        _check_survivors(table, roles, values, notes)
    if arena is None:
        values = values.dropna()
        _check_last_row(values, notes)
    else:
        values["arena"] = _arenas(table, str(roles["arena"]))
        series.check_arenas(values, str(roles["arena"]))
        convert = series.to_intervals if cumulative else series.check_intervals
        values = convert(values.dropna(subset="arena"), replaced, notes)
    if values.empty:
        raise DataError(" ".join(["No usable rows are left.", *notes.warnings]))

    frame = _with_other_columns(values, table.keep(values.index), roles, notes)
    mapping = f"{MAPPING_PREFIX}{describe_roles(roles)}."
    return Trials(
        frame, replaced=replaced, series=arena is not None, notes=(mapping, *notes.finish())
    )


def _read_values(
    table: Table, roles: Roles, notes: Notes
) -> tuple[pd.DataFrame, dict[str, pd.Series]]:
    """The numbers for each role (NaN where there is none), and the words found in their place."""
    values, words = pd.DataFrame(index=table.frame.index), {}
    for role in ("offered", "lost" if "lost" in roles else "surviving", "duration", "predators"):
        name = roles[role]
        if not isinstance(name, str):
            values[role] = name
        elif role == "duration" and (unit := time_unit(table, name)):
            texts = table.words(name).map(fold).str.removesuffix(unit)
            values[role] = texts.str.replace(",", ".").astype(float)
            notes.add(f"Durations are in {quote(unit)}, as written beside each.")
        else:
            values[role], words[role] = table.numbers(name), table.words(name)
    return values, words


def _mark_controls(
    table: Table,
    roles: Roles,
    values: pd.DataFrame,
    words: dict[str, pd.Series],
    controls: Controls,
    cumulative: bool,
    notes: Notes,
) -> None:
    marked = find_controls(table, values, controls, notes)
    if "predators" in words:
        words["predators"] = words["predators"].drop(marked.index[marked], errors="ignore")
        if (overruled := marked & (values["predators"] > 0)).any():
            notes.warn(
                f"Column {quote(roles['predators'])} gives predators for the controls in "
                f"{name_rows(values.index[overruled])}; 0 is used."
            )
    values.loc[marked, "predators"] = 0.0
    counted = values.drop(columns=["duration", "predators"]).notna().all(axis=1)
    blank = counted & (values["predators"] == 0) & values["duration"].isna()
    if "duration" in words:
        blank &= ~values.index.isin(words["duration"].index)
    if blank.any() and cumulative:
        raise DataError(
            f"The controls in {name_rows(values.index[blank])} have no time, which "
            "cumulative=True needs for every count. Fill it in."
        )
    if blank.any():
        fill_durations(values, blank, counted & (values["duration"] > 0), notes)


def _screen_rows(
    table: Table,
    roles: Roles,
    values: pd.DataFrame,
    words: dict[str, pd.Series],
    invalid: str,
    replaced: bool,
    cumulative: bool,
    notes: Notes,
) -> None:
    """Report missing and impossible rows, and blank what is impossible. Survivors become losses."""
    rows = values.index
    arrays = {role: column.to_numpy(copy=True) for role, column in values.items()}
    found = faults(arrays, replaced=replaced, zero_time=cumulative)
    for role, cells in words.items():
        if len(cells):
            fault = f"{quote(roles[role])} is not a number ({quotes(cells.unique()[:3])})"
            found[fault] = rows.isin(cells.index)
    if (summaries := _summary_rows(table)).any():
        found["a label shows a total or average instead of a trial"] = summaries
    impossible = np.any([np.zeros(len(rows), bool), *found.values()], axis=0)
    if found:
        listed = describe(found, rows.to_numpy())
        hint = replaced_hint(found) if "lost" in roles else ""
        if invalid == "raise":
            raise DataError(
                f"Impossible rows, numbered as in a spreadsheet: {listed}. Correct them, or leave "
                f'them out with invalid="drop".{hint}'
            )
        notes.warn(f"Left out as impossible: {listed}.{hint}")

    # At time 0 nothing has been lost yet, so a blank is no loss of data.
    expected = ~impossible & ~(cumulative & (arrays["duration"] == 0))
    gaps = {
        f"{quote(roles[role])} is missing": np.isnan(x) & expected for role, x in arrays.items()
    }
    if gaps := {gap: where for gap, where in gaps.items() if where.any()}:
        notes.warn(f"Left out as incomplete: {describe(gaps, rows.to_numpy())}.")

    if "surviving" in values:
        values["lost"] = values["offered"] - values.pop("surviving")
    counts = ["lost"] if replaced else ["offered", "lost"]
    values[counts] = values[counts].round()
    # A series still needs the sound cells of a dropped count, to tell whether it can be bridged.
    values.loc[impossible, "lost"] = np.nan
    for fault, where in found.items():
        if (role := fault.split()[0]) in values:
            values.loc[where, role] = np.nan


def _summary_rows(table: Table) -> np.ndarray:
    """Last rows labelled "Total", "Mean" and so on, with a label that no trial above has."""
    found = np.zeros(len(table.cells), bool)
    for place in range(len(found) - 1, 0, -1):
        found[place] = any(
            _SUMMARY.fullmatch(fold(cell)) and (table.cells[name] == cell).sum() == 1
            for name, cell in table.cells.iloc[place].items()
        )
        if not found[place]:
            break
    return found


def _check_last_row(values: pd.DataFrame, notes: Notes) -> None:
    counts = values[["offered", "lost"]].to_numpy()
    if len(counts) > 3 and counts[-1].all() and (counts[-1] == counts[:-1].sum(axis=0)).all():
        notes.warn(
            f"Row {values.index[-1]} is the sum of the rows above it, and was read as a trial. "
            "Delete it if it is a total."
        )


def _check_survivors(table: Table, roles: Roles, values: pd.DataFrame, notes: Notes) -> None:
    if not (pair := second_count(table, roles)):
        return
    total = table.numbers(pair["lost"]) + table.numbers(pair["surviving"])
    if (wrong := (total - values["offered"]).abs() > 1e-6).any():
        notes.warn(
            f"{quote(pair['lost'])} and {quote(pair['surviving'])} do not add up to "
            f"{quote(roles['offered'])} in {name_rows(values.index[wrong])}. The losses come "
            f"from {quote(pair['lost' if 'lost' in roles else 'surviving'])}."
        )


def _arenas(table: Table, name: str) -> pd.Series:
    """Arena labels, as text where numbers would merge two of them, such as 1.1 and 1.10."""
    column = table.frame[name]
    labels = to_labels(table.cells[name]).where(column.notna())
    if labels.nunique() > column.nunique() and (table.numbers(name).dropna() % 1).any():
        return labels
    return column.astype(object)


def _with_other_columns(
    values: pd.DataFrame, table: Table, roles: Roles, notes: Notes
) -> pd.DataFrame:
    columns = {role: values[role] for role in COLUMNS}
    if "arena" in values:
        typed = table.frame[roles["arena"]]
        same = typed.nunique() == values["arena"].nunique()
        columns["arena"] = typed if same else values["arena"]
    standard = set(columns)
    for name, column in table.frame.items():
        if fold(name) in standard and roles.get(fold(name)) == name:
            continue
        kept = name
        while kept in columns or (kept != name and kept in table.frame):
            kept += "_original"
        if kept != name:
            notes.add(f"Column {quote(name)} is not used as {name}, and is kept as {quote(kept)}.")
        columns[kept] = column
    return pd.DataFrame(columns)
