"""`bayespred simulate` and `bayespred design`: experiments that have not been run."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import bayespred as bp
from bayespred.cli import folders, inputs, model_flags
from bayespred.cli.console import answer, say, show_csv, table_text
from bayespred.cli.model_flags import ModelFlags
from bayespred.cli.options import Folder, Json, Overwrite, Params, Replaced, Seed, flag
from bayespred.errors import BayespredError

_Offered = Annotated[str | None, flag("The numbers of prey offered.", "N,N")]


@dataclass(frozen=True)
class PlanFlags:
    duration: Annotated[str | None, flag("The trials' lengths; 1 by default.", "T,T")] = None
    predators: Annotated[
        str | None, flag("The numbers of predators, 0 for controls; 1 by default.", "P,P")
    ] = None
    arenas: Annotated[
        int | None, flag("Replicates of each combination; 1 by default.", "N", min=1)
    ] = None
    replaced: Replaced = False


def _crossed(offered: str, plan: PlanFlags, source: str = "--offered") -> Any:
    """Every combination of the conditions, `arenas` times each."""
    import pandas as pd

    from bayespred.data.limits import MAX_ROWS

    axes = {
        "predators": inputs.numbers(plan.predators or "1", "--predators"),
        "duration": inputs.numbers(plan.duration or "1", "--duration"),
        "offered": inputs.numbers(offered, source),
    }
    table = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
    if len(table) * (plan.arenas or 1) > MAX_ROWS:
        raise BayespredError(f"That is more than {MAX_ROWS:,} trials. Lower --arenas.")
    return table.loc[table.index.repeat(plan.arenas or 1)]


def _design_file(path: Path) -> Any:
    import pandas as pd

    try:
        table = pd.read_csv(path, encoding="utf-8-sig")
    except ValueError as error:
        raise BayespredError(f"Cannot read {path}: {error}. Give --design a UTF-8 CSV.") from None
    if "offered" not in table:
        raise BayespredError(f"{path} needs a column named offered, and commas between columns.")
    # "Duration" would pass for a covariate, and every trial would silently last 1.
    standard = ("duration", "predators", "arena", "added")
    for name in table:
        if name not in standard and name.strip().lower() in standard:
            raise BayespredError(
                f"In {path}, rename the column {name!r} to {name.strip().lower()}."
            )
    return table


def simulate(
    *,
    params: Params = None,
    offered: _Offered = None,
    plan: PlanFlags,
    design: Annotated[
        Path | None, flag("Or a CSV of offered, duration, predators and covariates.", "FILE")
    ] = None,
    choices: ModelFlags,
    seed: Seed = 0,
    out: Annotated[Path | None, flag("Write the CSV here, not to stdout.", "FILE")] = None,
    overwrite: Overwrite = False,
    use_json: Json = False,
) -> None:
    """Simulate feeding trials from a model, as CSV."""
    from bayespred.report.tables import write_csv

    if bool(offered) == bool(design) or (
        design and (plan.duration or plan.predators or plan.arenas)
    ):
        raise BayespredError(
            "Give either --offered, as in --offered 5,10,20, or a --design file that holds all the "
            "conditions."
        )
    table = _design_file(design) if design else _crossed(str(offered), plan)
    values = inputs.parameter_values(params, "--params")
    model = model_flags.one_model(choices, "simulate")
    if model.mortality != "none" and not model.reference_duration:
        say("phi refers to the commonest duration; --reference-duration sets another.")
    trials = model.simulate(table, values, seed=seed, replaced=plan.replaced)
    say("\n".join(trials.notes))
    if out is not None:
        with folders.results_file(out, overwrite) as path:
            write_csv(trials.frame, path)
    if use_json:
        answer({"command": "simulate", "notes": trials.notes, "table": trials.frame}, True)
    elif out is None:
        show_csv(trials.frame)


def _census(model: Any, values: dict, offered: str | None, intervals: str, plan: PlanFlags) -> Any:
    rows = _crossed(offered, plan).drop_duplicates() if offered and plan.duration else []
    if len(rows) != 1 or plan.replaced:
        raise BayespredError(
            "--intervals needs one value each of --offered, --duration and --predators, and prey "
            "that are not --replaced."
        )
    return bp.census_design(
        model,
        values,
        intervals=inputs.numbers(intervals, "--intervals"),
        arenas=plan.arenas or 1,
        **rows.to_dict("records")[0],  # type: ignore[union-attr]
    )


def design(
    *,
    params: Params = None,
    offered: _Offered = None,
    intervals: Annotated[str | None, flag("Times between counts, to compare.", "T,T")] = None,
    designs: Annotated[
        list[str] | None, flag("Prey numbers to compare, as ends=2,40; repeatable.", "NAME=N,N")
    ] = None,
    plan: PlanFlags,
    choices: ModelFlags,
    out: Folder = None,
    overwrite: Overwrite = False,
    use_json: Json = False,
) -> None:
    """The variance of each estimate in a planned experiment.

    Give --offered for one design, --designs to compare choices of prey numbers, or --offered,
    --duration and --intervals to compare how often an arena is counted.
    """
    if bool(offered) == bool(designs) or (designs and intervals):
        raise BayespredError("Give --offered, with or without --intervals, or else --designs.")
    values = inputs.parameter_values(params, "--params")
    model = model_flags.one_model(choices, "design")
    if intervals:
        variances = _census(model, values, offered, intervals, plan)
    else:
        named = inputs.pairs(designs, "--designs") or {str(offered): str(offered)}
        source = "--designs" if designs else "--offered"
        tables = {name: _crossed(text, plan, source) for name, text in named.items()}
        say("Trials: " + ", ".join(f"{len(rows)} in {name}" for name, rows in tables.items()))
        variances = bp.compare_designs(model, values, tables, replaced=plan.replaced)
    table = variances.reset_index()
    record = {"command": "design", "model": model.to_toml(), "params": values, "table": table}
    if out is not None:
        from bayespred.figures.series_plots import plot_design
        from bayespred.report.figure_files import save_figure
        from bayespred.report.tables import write_csv

        with folders.results_folder(out, overwrite, record) as staging:
            write_csv(table, staging / "variances.csv")
            save_figure(plot_design(variances), staging / "variances")
    answer(record, use_json, table_text(table, "The large-sample variance of each estimate"))
