"""From the text of flags to numbers, trials and models."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import bayespred as bp
from bayespred.cli.options import FormatFlags, ModelFlags, ReaderFlags, given
from bayespred.errors import BayespredError

if TYPE_CHECKING:
    from bayespred.data.trials import Trials
    from bayespred.model.model import Model


def number_or_text(text: str) -> float | str:
    try:
        return float(text) if math.isfinite(float(text)) else text
    except ValueError:
        return text


def numbers(text: str, flag: str) -> list[float]:
    values = [number_or_text(part) for part in text.split(",")]
    if any(isinstance(value, str) for value in values):
        raise BayespredError(f"{flag} takes numbers with commas between them, not {text!r}.")
    return [float(value) for value in values]


def pairs(texts: Sequence[str] | None, flag: str) -> dict[str, str]:
    found = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise BayespredError(f"{flag} takes a name, an equals sign and a value, not {text!r}.")
        if name in found:
            raise BayespredError(f"{flag} gives {name} twice. Keep one.")
        found[name] = value
    return found


def parameter_values(texts: Sequence[str] | None, flag: str) -> dict[str, Any]:
    """From "a=1.2,phi=0.1,0.3": a comma starts a new parameter only where a name follows."""
    parts = [
        part
        for text in texts or ()
        for part in re.split(r",(?=\s*[^\W\d]\w*(?:\[.*?\])?\s*=)", text)
    ]
    values = {name: numbers(text, flag) for name, text in pairs(parts, flag).items()}
    return {name: value if len(value) > 1 else value[0] for name, value in values.items()}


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


def model_keywords(flags: ModelFlags) -> dict[str, Any]:
    """The keywords of `Model`, other than the response, that were given."""
    keywords = {k: v for k, v in given(flags).items() if k not in ("model", "response")}
    for name in ("heterogeneity", "interference"):
        if keywords.get(name) == "none":
            keywords[name] = None
    for name, parse in (("formulas", pairs), ("priors", pairs), ("fixed", parameter_values)):
        if name in keywords:
            keywords[name] = parse(keywords[name], f"--{name}")
    return keywords


def distinct_names(paths: Sequence[Path]) -> list[str]:
    """The files' stems, or their paths where those are the same."""
    stems = [path.stem for path in paths]
    names = stems if len(set(stems)) == len(stems) and all(stems) else list(map(str, paths))
    if len(set(names)) < len(names):
        raise BayespredError("The same file is named twice. Name each once.")
    return names


def named_models(flags: ModelFlags) -> dict[str, "Model"]:
    """The models that --model or --response ask for, if any."""
    if flags.model and flags.response:
        raise BayespredError("A model file names its own response. Give --model or --response.")
    keywords, paths = model_keywords(flags), flags.model or []
    models = {
        name: bp.Model(None if name == "none" else name, **keywords)
        for name in flags.response or ()
    }
    for name, path in zip(distinct_names(paths), paths, strict=True):
        model = bp.Model.from_toml(path)
        merged = {
            key: {**getattr(model, key), **value}
            for key, value in keywords.items()
            if isinstance(value, dict)
        }
        models[name] = model.replace(**keywords | merged)
    return models


def one_model(flags: ModelFlags, needed_by: str) -> "Model":
    models = list(named_models(flags).values())
    if len(models) != 1:
        raise BayespredError(
            f"{needed_by} takes one model. Give it as --response type2, say, or --model MODEL.toml."
        )
    return models[0]
