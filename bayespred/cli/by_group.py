"""`bayespred fit --by`: one model, fitted to each group of trials apart."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

import bayespred as bp
from bayespred.cli import folders, interrupts, model_flags
from bayespred.cli.console import answer, in_flags, table_text
from bayespred.cli.model_flags import ModelFlags
from bayespred.errors import BayespredError

if TYPE_CHECKING:
    from bayespred.data.trials import Trials
    from bayespred.model.model import Model

_GROUPS = "groups"


def _model(trials: "Trials", choices: ModelFlags) -> tuple["Model", list[str]]:
    from bayespred.report.shortlist import short_list

    if choices.model or choices.response:
        return model_flags.one_model(choices, "--by"), []
    candidates, reasons = short_list(trials, model_flags.model_keywords(choices))
    same = "Every group gets the same model, so that their estimates can be compared."
    return bp.Model(**next(iter(candidates.values()))), [same, *reasons]


def _control_notes(trials: "Trials", model: "Model", by: list[str]) -> list[str]:
    frame = trials.frame
    controlled = (
        (frame["predators"] == 0).groupby([frame[name] for name in by], observed=True).any()
    )
    if model.mortality == "none" or controlled.all() or not controlled.any():
        return []
    return [
        f"{(~controlled).sum()} groups have no controls of their own, and groups share nothing. To "
        "use all the controls for every treatment, use --formulas in place of --by."
    ]


def fit_groups(
    trials: "Trials",
    choices: ModelFlags,
    by: list[str],
    settings: dict[str, Any],
    workers: int | None,
    out: Path,
    overwrite: bool,
    use_json: bool,
) -> None:
    from bayespred.report.shortlist import pooling_notes
    from bayespred.report.tables import write_csv

    model, notes = _model(trials, choices)
    saved = out / _GROUPS
    # fit_many checks that each saved fit is of this data, model and settings.
    resuming = saved.is_dir() and folders.earlier_record(out).get("by", by) == by
    resuming &= not (out / "report.html").exists()
    folders.require_free(out, overwrite or resuming)
    if overwrite:
        for path in saved.glob("*-" + "[0-9a-f]" * 10 + ".nc"):
            path.unlink()
    try:
        with interrupts.removing(saved, ".*.part"):
            table = bp.fit_many(model, trials, by, out=saved, workers=workers, **settings)
    except BayespredError as error:
        advice = "Choose another with --out, or pass --overwrite to fit every group afresh."
        text = str(error).replace("Choose another folder, or empty this one.", advice)
        raise BayespredError(text) from None

    table = table.assign(**{name: table[name].map(in_flags) for name in ("warnings", "error")})
    notes += pooling_notes(trials, model, by) + _control_notes(trials, model, by)
    record = {"command": "fit", "by": by, "model": model.to_toml(), "settings": settings}
    record |= {"notes": [*trials.notes, *notes], "estimates": table}
    with folders.results_folder(out, True, record) as staging:
        write_csv(table, staging / "estimates.csv")
        write_csv(trials.frame, staging / "data-as-read.csv")
        model.to_toml(staging / "model.toml")

    failed = table["error"] != ""
    columns = [*by, "parameter", "estimate", "se", "lower", "upper", "trials"]
    remarks = [
        f"{word} ({', '.join(str(row[name]) for name in by)}): {row[column]}"
        for word, column in (("Warning", "warnings"), ("Failed", "error"))
        for row in table.drop_duplicates(by).to_dict("records")
        if row[column]
    ]
    heading = f"{model._call()}. Intervals are 95%."
    text = "" if failed.all() else table_text(table.loc[~failed, columns], heading)
    answer(record, use_json, text, "\n".join([*remarks, *(f"Note: {note}" for note in notes)]))
    if failed.any():
        raise typer.Exit(1)
