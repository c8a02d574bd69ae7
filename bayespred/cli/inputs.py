"""From the text of flags to numbers."""

import math
import re
from collections.abc import Sequence
from typing import Any

from bayespred.errors import BayespredError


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


def offered_columns(texts: Sequence[str], flag: str = "--offered") -> dict[str, list[float]]:
    """From "5,10", or from "fly=5,10" and "moth=0,10", the values of each column of a design."""
    if not any("=" in text for text in texts):
        return {"offered": numbers(",".join(texts), flag)}
    parts = [part for text in texts for part in re.split(r",(?=[^,=]+=)", text)]
    return {f"offered_{name}": numbers(text, flag) for name, text in pairs(parts, flag).items()}


def crossed(axes: dict[str, list[float]]) -> Any:
    """Every combination, but for the mixture of several prey types that holds none."""
    import pandas as pd

    table = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
    types = table.filter(regex="^offered_")
    return table[types.any(axis=1)] if types.any(axis=None) else table
