"""Which column plays which part in a trial."""

import numbers
import re
from collections.abc import Mapping

import numpy as np

from bayespred.data.notes import Notes, quote, quotes
from bayespred.data.reading.cells import clean, fold, label, to_number
from bayespred.data.reading.headers import TIME_UNIT
from bayespred.data.reading.tables import Table
from bayespred.data.rules import COLUMNS
from bayespred.errors import DataError

# For each role, the name of its column or a number that holds for every row.
Roles = dict[str, str | float]

# Headers are matched in lower case, without units in brackets, spaces or punctuation.
_NUMBER_OF = r"(?:n|no|nr|nb|num|number|count|total)(?:of)?"
_PREY = r"(?:prey|eggs?|hosts?|larvae|items|individuals)"
_PREDATOR = r"(?:pred|predator|consumer|parasitoid)"


def _count_of(verbs: str) -> str:
    return rf"(?:{_NUMBER_OF})?{_PREY}?(?:{verbs})(?:{_NUMBER_OF})?{_PREY}?(?:{_NUMBER_OF})?"


_USUAL = {
    "offered": _count_of(
        "offered|density|dens|initial|init|start|starting|provided|available|exposed|introduced"
        "|supplied|(?:initial|start|starting)(?:prey)?density"
    )
    + rf"|n0|nzero|r0|prey0|{_NUMBER_OF}{_PREY}|{_PREY}(?:count|number)",
    "lost": _count_of(
        "lost|eaten|killed|kills|dead|deaths|died|consumed|consumption|predated|preyed|attacked"
        "|parasiti[sz]ed"
    )
    + "|ne|na",
    "surviving": _count_of(
        "surviving|survivors?|survived|alive|live|left|remaining|remain|final|end|uneaten"
        "|(?:final|end)(?:prey)?density"
    ),
    "duration": r"(?:(?:trial|exposure|feeding|foraging|elapsed|total|exp|experiment(?:al)?)?"
    r"(?:duration|time)|exposure|elapsed)"
    rf"(?:(?:in)?(?:{TIME_UNIT}))?|hours|hrs|minutes|mins|seconds|days",
    "predators": rf"p0|{_PREDATOR}s(?:{_NUMBER_OF})?|{_NUMBER_OF}{_PREDATOR}s?"
    rf"|{_PREDATOR}s?(?:density|count|abundance)",
}
# These may or may not play the role (T: time or temperature; predator: how many or which one).
# The two roles default to 1, so passing over such a column would be a silent guess.
_DOUBTFUL = {
    "duration": r"(?!.*(?:handl|search|attack|starv|acclim|hunger|latenc|first|ofday|photo))"
    r"(?:t|tt|h|hr|min|day|dur|period|interval|weeks|(?:trial|exp|experiment)length"
    r"|.*(?:time|duration|hour|hrs|minutes|days).*)",
    "predators": rf"p|np|{_PREDATOR}(?:{_NUMBER_OF}|present|presence)?"
    rf"|.*{_PREDATOR}s(?:per.*|added|present)?|(?:initial|start){_PREDATOR}.*",
}
_UNITS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_NOT_A_COUNT = re.compile(r"%|percent|proportion|fraction|\b(prop|rate|log|ln|log10|mean|[mk]?g)\b")
_RATE = re.compile(rf"(/|\bper )\s*({TIME_UNIT}|{_PREDATOR}|capita)\b")
_CONCENTRATION = re.compile(r"(/|\bper )\s*(m?l|lit(re|er)|[cd]?m\^?[23\u00b2\u00b3])\b|l\^?-1")


def _key(name: str) -> str:
    text = re.sub(r"\.[1-9]$", "", fold(name))  # pandas numbers a repeated header
    return re.sub(r"[\W_]", "", _UNITS.sub("", text).replace("\u2080", "0"))


def _is_usual(name: str, role: str) -> bool:
    if _NOT_A_COUNT.search(fold(name)) or (role == "lost" and _RATE.search(fold(name))):
        return False
    return re.fullmatch(_USUAL[role], _key(name)) is not None


def is_count_name(name: str) -> bool:
    """Whether this is a usual header for a number of prey."""
    return any(_is_usual(name, role) for role in ("offered", "lost", "surviving"))


def find_column(table: Table, name: object, keyword: str) -> str:
    """The column that the user means by `name`, which may leave out its units."""
    if found := table.find(name):
        return found
    alike = [column for column in table.frame if _UNITS.sub("", fold(column)).strip() == fold(name)]
    if len(alike) != 1:
        raise DataError(
            f"{keyword}={quote(name)} is not a column. The columns are {quotes(table.frame)}."
        )
    return alike[0]


def assign_roles(table: Table, asked: Mapping[str, object], notes: Notes) -> Roles:
    """Take the roles that the user `asked` for, and recognise the rest from the header."""
    roles = {role: _asked(table, role, value) for role, value in asked.items() if value is not None}
    for role, source in roles.items():
        others = [other for other in roles if other != role and roles[other] == source]
        if others and isinstance(source, str):
            raise DataError(f"{role}= and {others[0]}= both name column {quote(source)}.")
    for role in ("offered", "lost", "duration", "predators", "surviving"):
        if role in roles or (role == "lost" and "surviving" in roles):
            continue
        if role == "surviving" and "lost" in roles:
            continue
        if found := _recognise(table, role, roles, notes):
            roles[role] = found
        elif role in ("offered", "surviving"):
            raise _not_found(table, role, roles)
    for role in ("duration", "predators"):
        if role not in roles:
            notes.add(f"No {role} column was found, so 1 is used for every row; {role}= sets it.")
            roles[role] = 1.0
    if asked["offered"] is None and _CONCENTRATION.search(fold(roles["offered"])):
        notes.warn(
            f"Column {quote(roles['offered'])} was taken as the number of prey in the arena, "
            "though its unit is a concentration. Name it with offered= if that is right."
        )
    return roles


def second_count(table: Table, roles: Roles) -> dict[str, str]:
    """Where the table has both losses and survivors, their columns by role; else nothing."""
    pair = {}
    for role in ("lost", "surviving"):
        found = [str(roles[role])] if role in roles else _usual_columns(table, role, roles)
        if len(found) != 1:
            return {}
        pair[role] = found[0]
    return pair


def _asked(table: Table, role: str, value: object) -> str | float:
    if role not in ("duration", "predators"):
        return find_column(table, value, role)
    # The command line passes numbers as text.
    if isinstance(value, str) and (table.find(value) or not re.fullmatch(r"[-+.\deE]+", value)):
        return find_column(table, value, role)
    number = to_number(clean(value), ".") if isinstance(value, str | numbers.Real) else None
    if number is None or not 0 <= number < np.inf or (role == "duration" and number == 0):
        least = "above 0" if role == "duration" else "of 0 or more"
        raise DataError(f"{role}= must be a column name or a number {least}, not {value!r}.")
    return number


def _usual_columns(table: Table, role: str, roles: Roles) -> list[str]:
    free = (name for name in table.frame if name not in roles.values())
    return [name for name in free if _is_usual(name, role) and table.numbers(name).count()]


def _recognise(table: Table, role: str, roles: Roles, notes: Notes) -> str | None:
    if role in COLUMNS and tuple(table.frame)[:4] == COLUMNS and role not in roles.values():
        return role  # the frame of other Trials, which still holds the columns it came from
    found = sorted(_usual_columns(table, role, roles), key=lambda name: fold(name) != role)
    if any(not table.numbers(name).equals(table.numbers(found[0])) for name in found[1:]):
        raise DataError(
            f"More than one column could be {role}: {quotes(found)}. Name one with {role}=."
        )
    if found or role not in _DOUBTFUL:
        return found[0] if found else None

    doubtful = []
    for name in (name for name in table.frame if name not in roles.values()):
        words = table.words(name)
        keys = [_key(name)]
        if role == "predators":
            keys.append(re.sub(r"[\W_]", "", fold(name)))  # as in "Density (predators)"
        if _is_usual(name, role):
            if role == "duration" and time_unit(table, name):
                return name
            if words.empty or any(re.match(r"\W*\d", word) for word in set(words)):
                raise DataError(
                    f"Column {quote(name)} seems to give {role}, but "
                    f"{'is empty' if words.empty else 'holds ' + quote(words.iloc[0])}. Fill it "
                    f"with plain numbers, or set {role}= to a number or another column."
                )
            notes.add(
                f"Column {quote(name)} holds labels such as {quote(words.iloc[0])}, so it was "
                f"not taken as {role}."
            )
        elif any(re.fullmatch(_DOUBTFUL[role], key) for key in keys):
            values = table.numbers(name).dropna()
            if len(values) > len(words) and (values != 1).any():
                doubtful.append(name)
    if doubtful:
        raise DataError(
            f"It is not clear whether {quotes(doubtful)} gives {role}. If so, use "
            f"{role}={quote(doubtful[0])}; if not, give a number, such as {role}=1."
        )
    return None


def time_unit(table: Table, name: str) -> str | None:
    """The unit of a column such as "24 h", "12 h", if every cell has the same one."""
    if table.numbers(name).count():
        return None
    # Three decimals are left out: they might be thousands.
    pattern = rf"\d+(?:[.,]\d\d?)? ?({TIME_UNIT})"
    matches = [re.fullmatch(pattern, fold(word)) for word in set(table.words(name))]
    units = {match and match[1] for match in matches}
    return units.pop() if len(units) == 1 else None


def _not_found(table: Table, role: str, roles: Roles) -> DataError:
    if not table.has_header:
        return DataError(
            f"The table has no header. Name its {table.frame.shape[1]} columns in order with "
            'names=, such as names="offered,lost".'
        )
    free = [name for name in table.frame if name not in roles.values()]
    what, remedy = "offered", "offered="
    if role != "offered":
        what, remedy = "lost", "lost=, or the survivors with surviving="
    numeric = [name for name in free if table.numbers(name).count()]
    return DataError(
        f"No column of numbers was recognised as the prey {what}. Name it with {remedy}. "
        f"Candidates: {quotes(numeric or free) or 'none'}."
    )


def describe_roles(roles: Roles) -> str:
    """Such as 'offered = "density", lost = "eaten", duration = 24, predators = 1'."""
    shown = {role: quote(x) if isinstance(x, str) else label(x) for role, x in roles.items()}
    if "lost" not in shown:
        shown["lost"] = f"{shown['offered']} minus {shown['surviving']}"
    return ", ".join(f"{role} = {shown[role]}" for role in (*COLUMNS, "arena") if role in shown)
