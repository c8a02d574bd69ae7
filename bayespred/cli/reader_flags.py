"""The flags that say how to read a file, and the trials that they give."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import bayespred as bp
from bayespred.cli.inputs import number_or_text
from bayespred.cli.options import Replaced, flag, given, switch

if TYPE_CHECKING:
    from bayespred.data.trials import Trials


@dataclass(frozen=True)
class FormatFlags:
    sheet: Annotated[str | None, flag("A sheet's name, or its position from 0.", "NAME")] = None
    decimal: Annotated[str | None, flag('The decimal mark, "." or ",".', "MARK")] = None
    encoding: Annotated[str | None, flag("Of text that is not Unicode or cp1252.", "NAME")] = None


@dataclass(frozen=True)
class ReaderFlags:
    offered: Annotated[str | None, flag("The column of prey offered.", "COLUMN")] = None
    lost: Annotated[str | None, flag("The column of prey eaten or dead.", "COLUMN")] = None
    surviving: Annotated[str | None, flag("The column of prey left.", "COLUMN")] = None
    duration: Annotated[str | None, flag("The length of the trials.", "COLUMN|NUMBER")] = None
    predators: Annotated[str | None, flag("Predators in each arena.", "COLUMN|NUMBER")] = None
    controls: Annotated[
        list[str] | None, flag('Marks controls; repeatable. Or "none".', "COLUMN=LABEL")
    ] = None
    replaced: Replaced = False
    arena: Annotated[str | None, flag("Names arenas counted several times.", "COLUMN")] = None
    cumulative: Annotated[bool, switch("--cumulative", "Times and counts are totals.")] = False
    invalid: Annotated[str, flag("What to do with impossible rows.", "raise|drop")] = "raise"
    names: Annotated[str | None, flag("Column names for a file with no header.", "A,B")] = None


def format_keywords(file: Path, flags: FormatFlags) -> dict[str, Any]:
    keywords = given(flags)
    if flags.sheet is not None and flags.sheet.isdecimal() and flags.sheet not in _sheets(file):
        keywords["sheet"] = int(flags.sheet)
    return keywords


def _sheets(file: Path) -> list[str]:
    """So that a sheet named "2024" is not taken for a position."""
    from python_calamine import CalamineError, CalamineWorkbook

    from bayespred.data.limits import MAX_BYTES

    try:
        if file.stat().st_size > MAX_BYTES:
            return []
        with file.open("rb") as source:
            return CalamineWorkbook.from_filelike(source).sheet_names
    except (CalamineError, OSError):  # the reader will say what is wrong
        return []


def read(file: Path, flags: ReaderFlags, layout: FormatFlags) -> "Trials":
    keywords = given(flags) | format_keywords(file, layout)
    for name in {"duration", "predators"} & set(keywords):
        keywords[name] = number_or_text(keywords[name])
    return bp.read_trials(file, **keywords)
