"""Controls: arenas without predators, marked by a label or a condition."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, Literal

import pandas as pd

from bayespred.data.notes import Notes, name_rows, quote, quotes
from bayespred.data.reading.arguments import refuse
from bayespred.data.reading.cells import clean, fold, label, to_number
from bayespred.data.reading.conditions import Condition
from bayespred.data.reading.tables import Table
from bayespred.errors import DataError

Controls = Mapping[str, Any] | str | Iterable[str] | Literal[False] | None

_CONTROL = re.compile(
    r"(?<![a-z])(controls?|controle|contr\u00f4le|kontrolle|ctrl|ctl|t\u00e9moin"
    r"|(no|without|zero)[\W_]*pred(ators?)?|pred(ator)?s?[\W_]*(free|absent))(?![a-z])"
)
# In a link or a path, "control" is part of an address.
_ADDRESS = re.compile(r"://|^www\.|^[a-z]:\\|[/\\][^/\\]*\.[a-z]\w{1,3}$")
# Answers that mean a control only under a heading that asks the question.
_ANSWERS = {
    r"(is|has|with)?[\W_]*(pred|predator|consumer)s?[\W_]*(present|presence|species|type|id)?": {
        "none", "no", "n", "absent", "without", "false",
    },
    r"(is)?[\W_]*(controls?|ctrl)\??": {"yes", "y", "true", "1", "x"},
    r"treatment|trt|group": {"blank"},
}  # fmt: skip


def find_controls(
    table: Table, values: pd.DataFrame, controls: Controls, notes: Notes
) -> pd.Series:
    """The rows marked by `controls`. Stops at rows that look like controls and are not marked."""
    marked = pd.Series(False, index=values.index)
    wanted, conditions = _parse(controls, table)
    if wanted is None:
        notes.add("No label was taken to mark a control, as asked.")
        return marked
    named = set()
    for condition in conditions:
        rows = table.meeting(condition, notes)
        if not (rows.any() or (table.unfiltered or table).meeting(condition, Notes()).any()):
            raise DataError(
                f"No row meets controls={condition.text!r}. Correct it or leave it out."
            )
        named |= set(map(table.search, condition.names))
        marked |= rows
        notes.add(f"Controls, with predators set to 0, are where {condition.text}: {_rows(rows)}.")
    for given, labels in wanted.items():
        name = table.require(given, "controls")
        named.add(name)
        for text in labels:
            _check_label(table.unfiltered or table, name, text)
            rows = _matches(table, name, text)
            marked |= rows
            notes.add(
                f"Controls, with predators set to 0, are where {quote(name)} is {quote(text)}: "
                f"{_rows(rows)}."
            )
    unmarked = ~marked & (values["predators"] != 0)
    for name in table.frame:
        suspects = _suspects(name, table.cells[name][unmarked])
        if suspects.empty:
            continue
        texts = list(dict.fromkeys(map(label, suspects)))
        seen = f"Column {quote(name)} has {quotes(texts)} in {name_rows(suspects.index)}"
        if name not in named:
            remedy = quote(f"{name}={texts[0]}") if len(texts) == 1 else repr({name: texts[:30]})
            denial = f"add {quote(name + '=')} to controls=" if named else 'use controls="none"'
            raise DataError(
                f"{seen}, but predators is not 0 there. If these are controls without predators, "
                f"use controls={remedy}. If they had predators, {denial}."
            )
        if all(labels for given, labels in wanted.items() if table.search(given) == name):
            notes.warn(f"{seen}. controls= does not name that, so these rows keep their predators.")
        else:
            notes.add(f"{seen}. These were not taken as controls, as asked.")
    return marked


def _rows(rows: pd.Series) -> str:
    return name_rows(rows.index[rows]) if rows.any() else "none of the rows kept"


def _parse(controls: Controls, table: Table) -> tuple[dict[str, list[Any]] | None, list[Condition]]:
    """Labels by column, or None where nothing is to mark a control; and conditions."""
    if controls is False:
        return None, []
    wanted: dict[str, list[Any]] = {}
    conditions = []
    if isinstance(controls, Mapping):
        for name, labels in controls.items():
            wanted[name] = _listed(labels)
    elif controls is not None:
        items = _listed(controls)
        if [fold(item) for item in items] == ["none"]:
            return None, []
        for item in items:
            name, equals, text = item.partition("=") if isinstance(item, str) else ("", "", "")
            is_column = table.search(name) is not None
            compares = re.search(r"[<>!`~]|\b(in|not)\b", name) and not is_column
            if compares or text.startswith("=") or (is_column and not equals):
                conditions.append(Condition(item, "controls"))
            elif equals:
                wanted.setdefault(name.strip(), []).extend([text.strip()] if text.strip() else [])
            else:
                refuse("controls", '"column=label", a condition, {column: labels} or "none"', item)
    return wanted, conditions


def _listed(value: Any) -> list[Any]:
    many = isinstance(value, Iterable) and not isinstance(value, str)
    return list(value) if many and getattr(value, "ndim", None) != 0 else [value]


def _matches(table: Table, name: str, text: object) -> pd.Series:
    rows = table.cells[name].map(fold) == fold(text)
    if name not in table.labels and (number := to_number(clean(text), ".")) is not None:
        rows |= table.numbers(name) == number
    return rows


def _check_label(table: Table, name: str, text: object) -> None:
    if not _matches(table, name, text).any():
        raise DataError(
            f"controls= names the label {quote(text)}, which is not in column {quote(name)}. "
            f"That column holds {quotes(dict.fromkeys(map(label, table.cells[name])))}."
        )


def _suspects(name: str, cells: pd.Series) -> pd.Series:
    answers = next((x for asks, x in _ANSWERS.items() if re.fullmatch(asks, fold(name))), set())
    texts = {cell: fold(cell) for cell in set(cells)}
    texts = {cell: text for cell, text in texts.items() if not _ADDRESS.search(text)}
    alike = [cell for cell, text in texts.items() if text in answers or _CONTROL.search(text)]
    return cells[cells.isin(alike)]


def fill_durations(values: pd.DataFrame, blank: pd.Series, usable: pd.Series, notes: Notes) -> None:
    """Give the controls with a `blank` duration that of the `usable` rows, if they all agree."""
    durations = sorted(values["duration"][usable].dropna().unique())
    where = name_rows(blank.index[blank])
    if len(durations) != 1:
        reason = f"last {quotes(map(label, durations))}" if durations else "give none"
        raise DataError(
            f"The controls in {where} have no duration, and the other rows {reason}. Fill in "
            "the durations, or set one for every row with duration=."
        )
    values.loc[blank, "duration"] = durations[0]
    notes.add(
        f"The controls in {where} have no duration, so that of the other rows, "
        f"{label(durations[0])}, is used."
    )
