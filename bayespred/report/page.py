"""The results folder of an analysis: `report.html`, with its tables, figures and fits as files."""

import base64
import re
import warnings
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup, escape

from bayespred.errors import BayespredError, BayespredWarning
from bayespred.figures import fit_plots
from bayespred.report.figure_files import save_figure
from bayespred.report.findings import Analysis, adequacy, convergence, estimates, methods_text
from bayespred.report.tables import formatted, write_csv
from bayespred.specification.describe import equations

_MOST_ROWS = 2000  # on the page; the CSV files hold them all


class _Parts:
    """Writes each table and figure to its file, and keeps it for the page."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.tables: dict[str, dict[str, Any]] = {}
        self.figures: dict[str, str] = {}

    def table(self, name: str, make: Callable[[], pd.DataFrame], exact: bool = False) -> None:
        if (table := self._attempt(f"table {name}", make)) is None:
            return
        write_csv(table, self._folder / f"{name}.csv")
        cells = formatted(table.head(_MOST_ROWS), exact)
        used = [name for name in cells if (cells[name] != "").any()]
        self.tables[name] = {
            "columns": [(str(name), table[name].dtype.kind in "iuf") for name in used],
            "rows": cells[used].to_numpy().tolist(),
            "total": len(table),
        }

    def figure(self, name: str, draw: Callable[[], Any]) -> None:
        stem = self._folder / "figures" / name
        if path := self._attempt(f"figure {name}", lambda: save_figure(draw(), stem)):
            self.figures[name] = base64.b64encode(path.read_bytes()).decode()

    @staticmethod
    def _attempt(what: str, make: Callable[[], Any]) -> Any:
        """A fit can take an hour, and one part that fails must not lose it."""
        try:
            return make()
        except OSError:
            raise
        except Exception as error:
            reason = error if isinstance(error, BayespredError) else repr(error)
            warnings.warn(f"The {what} is left out. {reason}", BayespredWarning, stacklevel=1)
            return None


def _save_fits(analysis: Analysis, folder: Path) -> None:
    analysis.fit.save(folder / "fit.nc")
    analysis.fit.model.to_toml(folder / "model.toml")
    if len(analysis.fits) > 1:
        (folder / "fits").mkdir()
        for name, fit in analysis.fits.items():
            stem = re.sub(r"[^\w-]+", "-", name).strip("-")
            while (folder / "fits" / f"{stem}.nc").exists():
                stem += "_"
            fit.save(folder / "fits" / f"{stem}.nc")


def _overlay(analysis: Analysis) -> Any:
    ax = None
    for name, fit in analysis.fits.items():
        ax = fit_plots.plot_fit(fit, ax, label=name, sd=False)
    return ax


def _make_parts(analysis: Analysis, parts: _Parts) -> None:
    fit, trials = analysis.fit, analysis.fit.trials
    parts.table("estimates", lambda: estimates(fit))
    parts.table("derived", fit.derived)
    parts.table("checks", fit.checks)
    parts.table("summary", trials.summary)
    parts.table("data-as-read", lambda: trials.frame, exact=True)
    parts.figure("fit", fit.plot)
    parts.figure("checks", fit.plot_checks)
    if fit.model.mortality != "none" and fit.model.response is not None:
        parts.figure("net-predation", lambda: fit.plot(mortality=False))
    if trials.series:
        parts.figure("trajectories", lambda: fit_plots.plot_trajectories(fit))
    if analysis.ranking is not None:
        parts.table("comparison", lambda: analysis.ranking)
        parts.figure("comparison", lambda: _overlay(analysis))


def _with_flags_marked(text: str) -> Markup:
    """Escaped, with each flag as code, so that it is not broken after its hyphens."""
    return Markup(re.sub(r"(?<![\w-])--[a-z][a-z-]*", r"<code>\g<0></code>", str(escape(text))))


def write_report(analysis: Analysis, folder: Path, reword: Callable[[str], str] = str) -> Path:
    """Fill the empty `folder`. `reword` is applied to the library's notes and warnings."""
    fit, parts = analysis.fit, _Parts(folder)
    _save_fits(analysis, folder)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BayespredWarning)
        _make_parts(analysis, parts)
    for item in caught:
        warnings.warn(item.message, stacklevel=2)
    late = [str(item.message) for item in caught if issubclass(item.category, BayespredWarning)]
    findings = {"convergence": convergence(fit), "adequacy": adequacy(fit.checks())}
    cautions = [*analysis.all_cautions(), *dict.fromkeys(late)]
    cautions += [item.text for item in findings["adequacy"] if not item.good]

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["reword"] = lambda text: _with_flags_marked(reword(text))
    template = files("bayespred.report").joinpath("report.html.jinja").read_text(encoding="utf-8")
    heading, notes = fit.trials._heading()
    page = environment.from_string(template).render(
        analysis=analysis,
        fit=fit,
        heading=heading.removeprefix("Trials: "),
        notes=notes,
        headline=fit._headline(),
        cautions=cautions,
        methods=methods_text(analysis),
        equations=equations(fit.model),
        tables=parts.tables,
        figures=parts.figures,
        **findings,
    )
    path = folder / "report.html"
    path.write_text(page, encoding="utf-8")
    return path
