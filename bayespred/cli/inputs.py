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
