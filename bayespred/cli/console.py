"""Results on stdout, everything else on stderr, and the library's advice in terms of flags."""

import ast
import functools
import json
import math
import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import typer

from bayespred.errors import BayespredError, BayespredWarning

_KEYWORDS = (
    "offered lost surviving duration predators arena cumulative replaced sheet invalid controls "
    "names decimal encoding process mortality components dispersion heterogeneity interference "
    "count_unfinished formulas fixed priors reference_duration method seed chains draws warmup "
    "target_accept device ic covariates causes entering stage population density cohort"
)
_KEYWORD = re.compile(
    rf"""(?<![^\s(])({_KEYWORDS.replace(" ", "|")})="""
    r"""("[^"]*"|'[^']*'|\{[^{}]*\}|True|False|\d+(?:\.\d+)?(?=[\s.,;)]|$)|(?=[\s.,;)]|$))"""
)
_PHRASES = {
    "of trials.frame": "of data-as-read.csv (counting its data rows from 0)",
    "Model(None, mortality=...)": "--response none with --mortality",
    ', or keep the controls: trials.subset(trials.frame["predators"] == 0)': " with --response",
    "None for controls only, or declare a bp.Response": "or none for controls only",
    "Use confint() for": "See the interval for",
    "written by fit.save": "written by bayespred fit",
    "params has no": "--params has no",
    "out of params": "out of --params",
    " in life_table_from_counts": "",
}
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def _listed(value: Any) -> list:
    return value if isinstance(value, list) else [value]


def _flag(match: re.Match) -> str:
    name, value = match[1].replace("_", "-"), match[2]
    if value == "False":
        return f"--no-{name}"
    if value.startswith("{"):
        try:
            items = ast.literal_eval(value).items()
        except (ValueError, SyntaxError, AttributeError):  # a pattern, such as {"x": [low, high]}
            return f"--{name} NAME=VALUE"
        each = ((key, one) for key, some in items for one in _listed(some))
        return " ".join(f'--{name} "{key}={one}"' for key, one in each)
    if re.fullmatch(r"""["'][\w.]+["']""", value):
        value = value[1:-1]
    return f"--{name}" if value in ("", "True") else f"--{name} {value}"


def in_flags(message: str) -> str:
    """A message from the library, with `invalid="drop"` as `--invalid drop` and so on."""
    for phrase, replacement in _PHRASES.items():
        message = message.replace(phrase, replacement)
    return _KEYWORD.sub(_flag, message)


def show(*blocks: str, err: bool = False) -> None:
    # Labels come from the user's file, and must not be able to drive the terminal.
    typer.echo(_CONTROL_CHARACTERS.sub("?", "\n\n".join(filter(None, blocks))), err=err)


def say(text: str) -> None:
    show(text, err=True)


def table_text(table: Any, title: str = "", index: bool = False) -> str:
    from bayespred.report.tables import formatted

    text = formatted(table).to_string(index=index)
    return f"{title}\n{text}" if title else text


def _plain(value: Any) -> Any:
    if hasattr(value, "columns"):
        value = value.to_dict("records")
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        # JSON has neither, and an unbounded limit must not be taken for a missing one.
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value


def as_json(record: Mapping[str, Any]) -> str:
    return json.dumps(_plain(record), indent=2, default=str, allow_nan=False)


def answer(record: Mapping[str, Any], use_json: bool, *blocks: str) -> None:
    """A command's results, in one form or the other."""
    show(*([as_json(record)] if use_json else blocks))


def reporting(command: Callable[..., None]) -> Callable[..., None]:
    """Show a command's warnings and the user's mistakes as short messages."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        seen, usual = set(), warnings.showwarning

        def warn(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
            if not issubclass(category, BayespredWarning):
                usual(message, category, *where, **more)
            elif str(message) not in seen:
                seen.add(str(message))
                say(f"Warning: {in_flags(str(message))}")

        with warnings.catch_warnings():
            warnings.simplefilter("always", BayespredWarning)
            warnings.showwarning = warn
            try:
                return command(**options)
            except BayespredError as error:
                say(f"Error: {in_flags(str(error))}")
            except BrokenPipeError:
                raise  # the reader has seen enough, which Typer handles quietly
            except OSError as error:
                say(f"Error: {error}. Check the path, its permissions and the free space.")
        raise typer.Exit(1)

    return run
