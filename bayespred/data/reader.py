"""Feeding trials from a file or a DataFrame."""

from typing import Any

from bayespred.data.tables import read_table
from bayespred.data.trials import Trials


def read_trials(
    source: Any,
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
    controls: Any = None,
) -> Trials:
    """Read feeding trials from a clean table."""
    if cumulative or controls or invalid != "raise":
        raise NotImplementedError("cumulative=, controls= and invalid= are not read yet.")
    frame = read_table(source, sheet=sheet).frame
    named = {"offered": offered, "lost": lost, "duration": duration, "predators": predators}
    for role, given in {**named, "arena": arena}.items():
        if given is not None:
            frame[role] = frame[given] if isinstance(given, str) else given
    if surviving is not None and lost is None:
        frame["lost"] = frame["offered"] - frame[surviving]
    return Trials(frame, replaced=replaced, series=arena is not None)
