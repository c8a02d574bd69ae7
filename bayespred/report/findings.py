"""What a report is made from, and its findings in plain words."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd
from scipy import stats

from bayespred.figures.diagnostic_plots import STATISTICS, outside
from bayespred.sampling.arviz_compat import HIGHEST_R_HAT, LOWEST_ESS


@dataclass(frozen=True)
class Analysis:
    """Fits of one file. `verdict` says why one was `chosen`, and `failures` why any is absent."""

    source: str
    fits: dict[str, Any]
    chosen: str
    verdict: str = ""
    comparison: pd.DataFrame | None = None
    assumptions: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)

    @property
    def fit(self) -> Any:
        return self.fits[self.chosen]

    @property
    def ranking(self) -> pd.DataFrame | None:
        table = self.comparison
        return None if table is None else table.rename_axis("model").reset_index()

    def all_cautions(self, own: bool = True) -> list[str]:
        """With the rivals' warnings, since a doubtful rival makes the comparison doubtful."""
        rivals = [
            f"In the {name} fit: {text}"
            for name, fit in self.fits.items()
            for text in fit.warnings
            if text not in self.fit.warnings
        ]
        failed = [f"{name} could not be fitted. {text}" for name, text in self.failures.items()]
        return [*(self.fit.warnings if own else ()), *self.cautions, *failed, *rivals]


class Finding(NamedTuple):
    good: bool
    text: str


def estimates(fit: Any) -> pd.DataFrame:
    """The fit's summary, with each parameter's unit and meaning."""
    meanings = {
        label: variable.parameter.meaning
        for name, variable in fit._problem.variables.items()
        for label in variable.labels(name)
    }
    table = fit.summary()
    table = table.assign(unit=table.index.map(fit.units), meaning=table.index.map(meanings))
    return table.rename_axis("parameter").reset_index()


def convergence(fit: Any) -> list[Finding]:
    if fit.method == "ml":
        return _optimum(fit)
    table = fit.summary(effects=True)
    r_hat = table["r_hat"].max(skipna=False)
    ess = table[["ess_bulk", "ess_tail"]].to_numpy().min()
    agree, enough = bool(r_hat <= HIGHEST_R_HAT), bool(ess >= LOWEST_ESS)
    return [
        Finding(
            agree,
            f"The chains {'agree' if agree else 'do not agree'}: the largest R-hat is {r_hat:.3f}, "
            f"and should be at most {HIGHEST_R_HAT}.",
        ),
        Finding(
            enough,
            f"There are {'enough' if enough else 'too few'} draws: the smallest effective sample "
            f"size is {ess:.0f}, and should be at least {LOWEST_ESS}.",
        ),
        Finding(
            not fit.divergences,
            f"{fit.divergences} draws diverged, so part of the posterior may be missed."
            if fit.divergences
            else "No draw diverged.",
        ),
    ]


def _optimum(fit: Any) -> list[Finding]:
    found = [
        Finding(True, "The search reached a maximum of the likelihood.")
        if fit.converged
        else Finding(False, "The search did not end at one definite maximum of the likelihood.")
    ]
    meanings = {
        "boundary": "is at the edge of its range, so its interval is one-sided",
        "unidentified": "cannot be determined from these data: do not report its estimate",
    }
    return found + [
        Finding(False, f"{name} {meanings[status]}.")
        for name, status in fit.status.items()
        if status != "ok"
    ]


def adequacy(checks: pd.DataFrame) -> list[Finding]:
    """For each statistic in `fit.checks()`, whether too many groups miss the 95% range."""
    found = []
    for name, words in STATISTICS.items():
        rows = checks[checks["statistic"] == name]
        if rows.empty:
            continue
        missed = int(outside(rows).sum())
        good = bool(stats.binom.sf(missed - 1, len(rows), 0.05) > 0.025)
        text = f"{words}: within the model's range in {len(rows) - missed} of {len(rows)} groups"
        if not good:
            text += ". That is too few for chance, so the model misses something here"
        elif missed:
            text += ", which chance can explain"
        found.append(Finding(good, f"{text}."))
    return found


def methods_text(analysis: Analysis) -> str:
    fit = analysis.fit
    info, version = fit.info, fit.info["versions"]["bayespred"]
    text = f"The model below was fitted to {len(fit.trials)} counts with bayespred {version}, "
    if fit.method == "ml":
        text += (
            f"by maximum likelihood (seed {info['seed']}). Intervals are 95% Wald intervals on the "
            "link scale, or profile-likelihood intervals where the table says so."
        )
    else:
        sizes = fit._groups["posterior"].sizes
        text += (
            f"by the No-U-Turn Sampler: {sizes['chain']} chains of {sizes['draw']} draws after "
            f"{info['warmup']} of warm-up, from seed {info['seed']}. Intervals are central 95% "
            "credible intervals."
        )
    if analysis.comparison is not None:
        score = "AIC" if fit.method == "ml" else "leave-one-out cross-validation (PSIS-LOO)"
        text += f" It was chosen among {len(analysis.fits)} models by {score}."
    return text
