"""The flags that several commands share. Each is named after its Python keyword."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer


def flag(text: str, metavar: str | None = None, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, **settings)


def _switch(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


File = Annotated[Path, typer.Argument(metavar="FILE", help="CSV, TSV, text, xlsx, xls or ods.")]
Json = Annotated[bool, _switch("--json", "Print the results as JSON.")]
Overwrite = Annotated[bool, _switch("--overwrite", "Replace earlier results.")]
Replaced = Annotated[bool, _switch("--replaced", "Prey are replaced as they are eaten.")]
Seed = Annotated[int, flag("The same seed gives the same results.", "N", min=0)]
Level = Annotated[float, flag("The probability that intervals cover.", "P")]
Folder = Annotated[Path | None, flag("Also write tables and figures to this folder.", "DIR")]
Params = Annotated[
    list[str] | None, flag("The parameters' values, such as a=1.2,h=0.1.", "NAME=VALUE")
]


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
    cumulative: Annotated[bool, _switch("--cumulative", "Times and counts are totals.")] = False
    invalid: Annotated[str, flag("What to do with impossible rows.", "raise|drop")] = "raise"
    names: Annotated[str | None, flag("Column names for a file with no header.", "A,B")] = None


@dataclass(frozen=True)
class ModelFlags:
    model: Annotated[
        list[Path] | None, flag("A model file. Other model flags override it.", "MODEL.toml")
    ] = None
    response: Annotated[
        list[str] | None,
        flag(
            "type1, type2, type3, generalized, hassell, juliano, faddy, gompertz, saturating, or "
            "none for controls alone.",
            "NAME",
        ),
    ] = None
    process: Annotated[
        str | None,
        flag("chain, binomial, beta_binomial, poisson, negative_binomial or handling.", "NAME"),
    ] = None
    mortality: Annotated[
        str | None, flag("Natural mortality: none, constant, mixture or beta.", "NAME")
    ] = None
    components: Annotated[int | None, flag("The number of values in a mixture.", "N")] = None
    dispersion: Annotated[
        str | None, flag("constant, by_arm, declining or declining_by_arm.", "NAME")
    ] = None
    heterogeneity: Annotated[
        str | None, flag("What varies between arenas: none, attack or rate.", "NAME")
    ] = None
    interference: Annotated[
        str | None, flag("none, beddington, crowley_martin or hassell_varley.", "NAME")
    ] = None
    count_unfinished: Annotated[
        bool, _switch("--count-unfinished", "A prey still being handled counts as lost.")
    ] = False
    formulas: Annotated[
        list[str] | None, flag('Such as "h=species + (1|id)"; repeatable.', "NAME=FORMULA")
    ] = None
    fixed: Annotated[list[str] | None, flag("Such as beta=0; repeatable.", "NAME=VALUE")] = None
    priors: Annotated[
        list[str] | None, flag('Such as "h=LogNormal(-3, 1.5)"; repeatable.', "NAME=PRIOR")
    ] = None
    reference_duration: Annotated[float | None, flag("The time that phi refers to.", "NUMBER")] = (
        None
    )


@dataclass(frozen=True)
class SamplerFlags:
    seed: Seed = 0
    chains: Annotated[int, flag("NUTS chains.", "N", min=1)] = 4
    draws: Annotated[
        int | None, flag("Draws per chain. By default 500, and more if needed.", "N", min=10)
    ] = None
    warmup: Annotated[int | None, flag("Warm-up steps per chain.", "N", min=10)] = None
    target_accept: Annotated[float | None, flag("Raise it against divergences.", "P")] = None
    device: Annotated[str | None, flag("Where to compute.", "cpu|gpu")] = None


def given(flags: Any) -> dict[str, Any]:
    """The flags that have a value, as keywords."""
    items = vars(flags).items()
    return {name: value for name, value in items if value not in (None, []) and value is not False}


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take the dataclasses above, which Typer then sees as their separate flags."""
    groups = {}
    flat: list[inspect.Parameter] = []
    for item in inspect.signature(command).parameters.values():
        if dataclasses.is_dataclass(item.annotation):
            groups[item.name] = item.annotation
            flat += inspect.signature(item.annotation).parameters.values()  # type: ignore[arg-type]
        else:
            flat.append(item)

    @functools.wraps(command)
    def run(**options: Any) -> None:
        for name, group in groups.items():
            fields = {field.name: options.pop(field.name) for field in dataclasses.fields(group)}
            options[name] = group(**fields)  # type: ignore[operator]
        command(**options)

    keywords = [item.replace(kind=item.KEYWORD_ONLY) for item in flat]
    run.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    run.__annotations__ = {item.name: item.annotation for item in flat}
    return run
