"""`bayespred fit`: from a file to fits, a choice among them, and a report."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import bayespred as bp
from bayespred.cli import folders, model_flags, reader_flags
from bayespred.cli.by_group import fit_groups
from bayespred.cli.console import answer, in_flags, say, table_text
from bayespred.cli.model_flags import ModelFlags
from bayespred.cli.options import File, Json, Overwrite, SamplerFlags, flag, given
from bayespred.cli.reader_flags import FormatFlags, ReaderFlags
from bayespred.errors import BayespredError, FitWarning

if TYPE_CHECKING:
    from bayespred.data.trials import Trials
    from bayespred.report.findings import Analysis


def fit(
    file: File,
    *,
    out: Annotated[
        Path | None, flag("The results' folder; FILE-results by default.", "DIR")
    ] = None,
    method: Annotated[str, flag("A posterior, or maximum likelihood.", "nuts|ml")] = "nuts",
    reader: ReaderFlags,
    layout: FormatFlags,
    choices: ModelFlags,
    sampler: SamplerFlags,
    by: Annotated[
        list[str] | None, flag("Fit each group apart; repeatable. A stopped run resumes.", "COLUMN")
    ] = None,
    workers: Annotated[int | None, flag("Processes for --by; one per core.", "N", min=1)] = None,
    overwrite: Overwrite = False,
    use_json: Json = False,
) -> None:
    """Fit models to feeding trials, and write a report.

    With no --response or --model, it compares a type II and a generalized response, with
    heterogeneity, and with natural mortality if prey died in the controls. Repeat either flag to
    compare models of your own.
    """
    if method not in ("nuts", "ml"):
        raise BayespredError(f"--method is nuts or ml, not {method!r}.")
    if workers and not by:
        raise BayespredError("--workers shares out the groups of --by. Add --by, or leave it out.")
    out, settings = out or folders.default_folder(file), given(sampler) | {"method": method}
    trials = reader_flags.read(file, reader, layout)
    say(in_flags("\n".join(reading_notes(trials))))
    if by:
        return fit_groups(trials, choices, by, settings, workers, out, overwrite, use_json)

    record: dict[str, Any] = {"command": "fit", "file": str(file), "method": method}
    with folders.results_folder(out, overwrite, record) as staging:
        from bayespred.report.page import write_report

        analysis = _analyse(file, trials, choices, settings)
        say("Writing the report")
        write_report(analysis, staging, in_flags)
        record |= _record(analysis)
    answer(record, use_json, *_blocks(analysis))


def reading_notes(trials: "Trials") -> list[str]:
    title, notes = trials._heading()
    return [title, *(f"- {note}" for note in notes)]


def _fit_each(
    candidates: dict[str, dict], trials: "Trials", settings: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, str]]:
    from bayespred.fits.fitting import quiet_fit

    fits, failures, errors = {}, {}, []
    for k, (name, keywords) in enumerate(candidates.items(), 1):
        say(f"Fitting {name} ({k} of {len(candidates)})")
        try:
            fits[name] = quiet_fit(bp.Model(**keywords), trials, progress=True, **settings)
        except Exception as error:  # whatever it was, it must not cost the user the other fits
            errors.append(error)
            known = isinstance(error, BayespredError)
            failures[name] = in_flags(str(error)) if known else f"{type(error).__name__}: {error}"
    if not fits and len(set(failures.values())) == 1:
        raise errors[0]
    if not fits:
        reasons = "".join(f"\n- {name}: {text}" for name, text in failures.items())
        raise BayespredError(f"No model could be fitted.{reasons}")
    return fits, failures


def _analyse(
    file: Path, trials: "Trials", choices: ModelFlags, settings: dict[str, Any]
) -> "Analysis":
    from bayespred.report import shortlist
    from bayespred.report.findings import Analysis

    candidates = {
        name: model._keywords() for name, model in model_flags.named_models(choices).items()
    }
    reasons: list[str] = []
    if not candidates:
        candidates, reasons = shortlist.short_list(trials, model_flags.model_keywords(choices))
    for reason in reasons:
        say(reason)
    fits, failures = _fit_each(candidates, trials, settings)
    sizes = {name: fit._problem.blueprint.size for name, fit in fits.items()}
    chosen, comparison, verdict = min(fits, key=sizes.__getitem__), None, ""
    if len(fits) > 1:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FitWarning)  # each is in its fit's own warnings
                comparison = bp.compare(fits, "aic" if settings["method"] == "ml" else "loo")
            chosen, verdict = shortlist.choose(comparison, sizes)
        except BayespredError as error:
            verdict = f"Shown is {chosen}, the simplest, as no comparison was possible. {error}"
    elif failures:
        verdict = f"Shown is {chosen}, the only model that could be fitted."
    cautions = shortlist.pooling_notes(trials, fits[chosen].model, [])
    return Analysis(file.name, fits, chosen, verdict, comparison, reasons, cautions, failures)


def summary_text(name: str, fit: Any) -> str:
    from bayespred.report.findings import estimates

    heading = f"{name}: {fit.model._call()}\n{fit._headline()}"
    notes = "".join(f"\nWarning: {in_flags(text)}" for text in fit.warnings)
    return table_text(estimates(fit).drop(columns="meaning"), heading) + notes


def fit_record(fit: Any) -> dict[str, Any]:
    return {
        "model": fit.model.to_toml(),
        "warnings": [in_flags(text) for text in fit.warnings],
        "info": fit.info,
    }


def _record(analysis: "Analysis") -> dict[str, Any]:
    """Estimates are for the chosen fit alone: the intervals of a poor rival can take minutes."""
    from bayespred.report.findings import estimates

    return {
        "notes": analysis.fit.trials.notes,
        "chosen": analysis.chosen,
        "reason": in_flags(analysis.verdict),
        "estimates": estimates(analysis.fit),
        "assumptions": analysis.assumptions,
        "cautions": analysis.cautions,
        "comparison": analysis.ranking,
        "fits": {name: fit_record(fit) for name, fit in analysis.fits.items()},
        "failures": analysis.failures,
    }


def _blocks(analysis: "Analysis") -> list[str]:
    notes = [*analysis.assumptions, *analysis.all_cautions(own=False)]
    return [
        "" if analysis.ranking is None else table_text(analysis.ranking),
        in_flags(analysis.verdict),
        summary_text(analysis.chosen, analysis.fit),
        "\n".join(f"Note: {in_flags(note)}" for note in notes),
    ]
