"""What makes a trial impossible."""

from collections.abc import Iterator, Mapping

import numpy as np

from bayespred.data.limits import MAX_PREY
from bayespred.data.notes import name_rows

COLUMNS = ("offered", "lost", "duration", "predators")
EXCESS = "more prey are lost than were offered"
REPLACED_HINT = "If prey were replaced as they were eaten, use replaced=True."


def faults(
    values: Mapping[str, np.ndarray], *, replaced: bool, zero_time: bool = False
) -> dict[str, np.ndarray]:
    """Each broken rule, with a mask of the rows that break it. NaN breaks none."""
    return {fault: rows for fault, rows in _rules(values, replaced, zero_time) if rows.any()}


def _rules(
    values: Mapping[str, np.ndarray], replaced: bool, zero_time: bool
) -> Iterator[tuple[str, np.ndarray]]:
    for name, column in values.items():
        yield f"{name} is negative", column < 0
        if name in ("duration", "predators"):
            yield f"{name} is infinite", column == np.inf
        else:
            # Counts worked out by a spreadsheet formula can be off in the last digits.
            fraction = np.abs(np.modf(column)[0])
            yield f"{name} is not a whole number", (fraction > 1e-9) & (fraction < 1 - 1e-9)
            yield f"{name} is over the limit of {MAX_PREY:,} prey", column > MAX_PREY
    if not zero_time:
        yield "duration is zero", values["duration"] == 0
    offered = values["offered"].round()
    if "surviving" in values:
        grown = values["surviving"].round() > offered
        yield "more prey survive than were offered", grown & (offered >= 0)
    elif replaced:
        yield "prey are lost where none were offered", (values["lost"] > 0) & (offered == 0)
    else:
        yield EXCESS, (values["lost"].round() > offered) & (offered >= 0)


def describe(found: Mapping[str, np.ndarray], row_numbers: np.ndarray) -> str:
    """Such as "lost is negative in row 4; duration is zero in rows 7, 9"."""
    return "; ".join(f"{fault} in {name_rows(row_numbers[rows])}" for fault, rows in found.items())
