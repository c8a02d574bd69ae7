"""The column that a role's heading points to. Real doubt stops the reading."""

import re

from bayespred.data.notes import Notes, quote, quotes
from bayespred.data.reading.cells import fold
from bayespred.data.reading.roles.given import Roles
from bayespred.data.reading.tables import Table
from bayespred.data.reading.vocabulary import (
    DOUBTFUL,
    TIME_UNIT,
    cause_of_death,
    is_mean_lost,
    is_usual,
    key,
    prey_named,
    statistic,
)
from bayespred.data.rules import COLUMNS
from bayespred.errors import DataError


def usual_columns(table: Table, role: str, roles: Roles) -> list[str]:
    return [
        name
        for name in roles.free(table, role)
        if is_usual(name, role) and table.numbers(name).count()
    ]


def recognise(table: Table, role: str, roles: Roles, notes: Notes) -> str | None:
    if role in COLUMNS and tuple(table.frame)[:4] == COLUMNS and role in roles.free(table):
        return role  # the frame of other Trials, which still holds the columns it came from
    found = sorted(usual_columns(table, role, roles), key=lambda name: fold(name) != role)
    if found or role not in DOUBTFUL:
        return _only(table, role, found)

    doubtful = []
    for name in roles.free(table):
        words = table.words(name)
        keys = [key(name)]
        if role == "predators":
            keys.append(re.sub(r"[\W_]", "", fold(name)))  # as in "Density (predators)"
        if is_usual(name, role):
            if role == "duration" and unit_in_cells(table, name):
                return name
            if words.empty or any(re.match(r"\W*\d", word) for word in set(words)):
                raise DataError(
                    f"Column {quote(name)} seems to give {role}, but "
                    f"{'is empty' if words.empty else 'holds ' + quote(words.iloc[0])}. Fill it "
                    f"with plain numbers, or set {role}= to a number or another column."
                    + " For times by the clock, use start= and end=."
                    * (role == "duration")
                )
            notes.add(
                f"Column {quote(name)} holds labels such as {quote(words.iloc[0])}, so it was "
                f"not taken as {role}."
            )
        elif any(re.fullmatch(DOUBTFUL[role], text) for text in keys):
            values = table.numbers(name).dropna()
            if len(values) > len(words) and (values != 1).any():
                doubtful.append(name)
    if doubtful:
        raise DataError(
            f"It is not clear whether {quotes(doubtful)} gives {role}. If so, use "
            f"{role}={quote(doubtful[0])}; if not, give a number, such as {role}=1."
        )
    return None


def unit_in_cells(table: Table, name: str) -> str | None:
    """The unit of a column such as "24 h", "12 h", if every cell has the same one."""
    if table.numbers(name).count():
        return None
    # Three decimals are left out: they might be thousands.
    pattern = rf"\d+(?:[.,]\d\d?)? ?({TIME_UNIT})"
    matches = [re.fullmatch(pattern, fold(word)) for word in set(table.words(name))]
    units = {match and match[1] for match in matches}
    return units.pop() if len(units) == 1 else None


def recognise_loosely(table: Table, role: str, roles: Roles) -> str | None:
    """A count with the name of the prey in its heading, such as "MidgeDensity"."""
    prey: set[str] = set()
    for other in ("offered", "lost", "surviving"):
        for name in roles.columns(other):
            prey |= prey_named(statistic(name)[1], other, weak=True) or set()
    free = [name for name in roles.free(table, role) if table.numbers(name).count()]
    for name in free if role != "offered" else ():
        prey |= prey_named(name, "offered") or set()
    same_prey = [name for name in free if prey & (prey_named(name, role, weak=True) or set())]
    found = [name for name in free if prey_named(name, role) is not None]
    if role == "offered" and prey:
        # Of "MidgeDensity" and "FishDensity", the prey are the ones that were eaten.
        found = same_prey or [name for name in found if not prey_named(name, role)]
    return _only(table, role, found or same_prey)


def recognise_mean(table: Table, roles: Roles) -> str | None:
    found = [name for name in roles.free(table) if is_mean_lost(name)]
    return _only(table, "mean", [name for name in found if table.numbers(name).count()])


def _only(table: Table, role: str, found: list[str]) -> str | None:
    if any(not table.numbers(name).equals(table.numbers(found[0])) for name in found[1:]):
        advice = f"Name one with {role}=."
        if role == "lost":
            advice += f" {causes_advice(table, found) or 'To add them up, list them there.'}"
        raise DataError(f"More than one column could be {role}: {quotes(found)}. {advice}")
    return found[0] if found else None


def causes_advice(table: Table, names: list[str]) -> str | None:
    """Where these columns count both prey eaten and prey found dead, how to use them."""
    found: dict[str | None, str] = {}
    for name in names:
        counts = table.numbers(name).dropna() if (cause := cause_of_death(name)) else None
        if counts is None or not counts.any() or (counts % 1).any():
            continue
        # "fish_died", with only 0 and 1, is about the predator.
        of_prey = is_usual(name, "lost") or re.search("eaten|consum|natural|prey", fold(name))
        if cause == "killed" or of_prey or counts.max() > 1:
            found.setdefault(cause, name)
    if len(found) < 2 or table.numbers(found["killed"]).equals(table.numbers(found["died"])):
        return None
    killed, died = quote(found["killed"]), quote(found["died"])
    return (
        f"If {died} counts prey found dead but not eaten, use killed={killed} and died={died}, "
        "which fit the two causes of death together."
    )
