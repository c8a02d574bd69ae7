"""The models to try when the user names none, the choice among them, and what they overlook."""

import re
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespred.data.notes import listing, quote
from bayespred.data.trials import COLUMNS, MAPPING_PREFIX, Trials
from bayespred.model.model import Model

_AIC_NOISE = 2.0
_ELPD_NOISE = 4.0  # below this the standard error of a difference is itself unreliable


def _control_spread(trials: Trials) -> float | None:
    """How many times as much the controls vary as if prey died independently, if beyond chance."""
    controls = trials.frame.query("predators == 0 and offered > 0")
    sums = controls.groupby("duration")[["lost", "offered"]].transform("sum")
    share = sums["lost"] / sums["offered"]
    expected = controls["offered"] * share
    variance = expected * (1 if trials.replaced else 1 - share)
    used = variance > 0
    terms = ((controls["lost"] - expected) ** 2 / variance)[used]
    df = len(terms) - controls.loc[used, "duration"].nunique()
    if df > 0 and terms.sum() > 1.5 * df and special.chdtrc(df, terms.sum()) < 0.01:
        return float(terms.sum() / df)
    return None


def _mortality(trials: Trials, cheap: bool) -> tuple[str, str]:
    """Beta mortality on top of heterogeneity is a double integral, too slow to start unasked."""
    frame = trials.frame
    controls = frame[frame["predators"] == 0]
    if controls.empty:
        return "none", "There are no controls, so every prey lost is taken as eaten."
    if not controls["lost"].any() and len(controls) < len(frame):
        return "none", f"No prey died in the {len(controls)} controls, so natural mortality is 0."
    if cheap and _control_spread(trials):
        return (
            "beta",
            "Natural mortality varies between arenas, as the controls do (--mortality beta).",
        )
    return "constant", "Prey also die naturally, at one rate in all arenas (--mortality constant)."


def short_list(trials: Trials, keywords: dict[str, Any]) -> tuple[dict[str, dict], list[str]]:
    """The keywords of each candidate, with the user's own on top, and the reasons for them."""
    shared, reasons, fed = dict(keywords), [], trials.frame["predators"].any()
    spread_already = keywords.get("process") in ("beta_binomial", "negative_binomial", "handling")
    if fed and "heterogeneity" not in keywords and not spread_already:
        shared["heterogeneity"] = "rate"
        reasons.append("The feeding rate may vary between arenas (--heterogeneity rate).")
    if "mortality" not in keywords:
        cheap = not (shared.get("heterogeneity") or spread_already)
        shared["mortality"], reason = _mortality(trials, cheap)
        reasons.append(reason)
    if not fed:
        return {"controls": shared | {"response": None}}, reasons
    candidates = {}
    for response, own, other in (("type2", "a", "b"), ("generalized", "b", "a")):
        # b is the generalized response's attack coefficient, so a formula on one serves both.
        formulas = shared.get("formulas", {})
        if own not in formulas:
            formulas = {own if name == other else name: text for name, text in formulas.items()}
        candidates[response] = shared | {"response": response, "formulas": formulas}
    return candidates, reasons


def choose(table: pd.DataFrame, sizes: dict[str, int]) -> tuple[str, str]:
    """The simplest model that `bp.compare`'s table cannot tell from the best, and why."""
    by_loo, best = "elpd" in table, table.index[0]
    noise = np.maximum(2 * table["difference_se"], _ELPD_NOISE) if by_loo else _AIC_NOISE
    close = table.index[table["difference"] <= noise]
    chosen = min(close, key=sizes.__getitem__)

    def gap(name: str) -> str:
        row = table.loc[name]
        if by_loo:
            return f"{row['difference']:.1f} in LOO (standard error {row['difference_se']:.1f})"
        return f"{row['difference']:.1f} in AIC"

    runner_up = table.index[1]
    if chosen != best:
        why = (
            f"{best} leads it by only {gap(chosen)}, which is within noise, and has more parameters"
        )
    elif runner_up not in close:
        why = f"it leads {runner_up} by {gap(runner_up)}, which is more than noise"
    else:
        why = (
            f"it leads {runner_up} by {gap(runner_up)}. That is within noise, but no model that "
            "scores about as well is simpler"
        )
    return chosen, f"Chose {chosen}: {why}."


def _says_nothing_new(fed: pd.DataFrame, name: str) -> bool:
    """Whether a column is constant, a row's name, or a restatement of the counts."""
    column = fed[name]
    if column.nunique() < 2:
        return True
    if column.is_unique and column.dtype.kind != "f":
        return True
    if fed["offered"].duplicated().any() and column.groupby(fed["offered"]).nunique().max() == 1:
        return True
    if column.dtype.kind not in "iuf":
        return False
    share = fed["lost"] / fed["offered"]
    copies = (fed["offered"] - fed["lost"], share, 100 * share)
    values = column.to_numpy(float, na_value=np.nan)
    return any(np.isclose(values, copy, atol=0.006).mean() > 0.9 for copy in copies)


def pooling_notes(trials: Trials, model: Model, apart: list[str]) -> list[str]:
    """What differs between the trials but not in the model. Columns in `apart` are not pooled."""
    frame = trials.frame
    fed = frame[frame["predators"] > 0] if frame["predators"].any() else frame
    words = " ".join(model.formulas.values())
    used = {*COLUMNS, *apart, *["arena"] * trials.series}
    # The table keeps the columns that were read as counts, under their own names too.
    mapping = "".join(note for note in trials.notes if note.startswith(MAPPING_PREFIX))
    used |= {name for name in fed if quote(str(name).removesuffix("_original")) in mapping}
    pooled = [
        f"{quote(name)} ({fed[name].nunique()} values)"
        for name in fed
        if name not in used and not _in_formula(name, words) and not _says_nothing_new(fed, name)
    ]
    notes = []
    if pooled:
        notes.append(
            f"The model pools trials that differ in {listing(pooled, 12)}. If one of these is a "
            "treatment, the estimates average over it: fit each value apart with --by COLUMN, or "
            'let parameters depend on it, as with --formulas "h=COLUMN".'
        )
    one_rate = model.mortality == "constant" and "phi" not in model.formulas and not apart
    if one_rate and not model._structure.overdispersed and (spread := _control_spread(trials)):
        notes.append(
            f"The controls vary {spread:.1f} times as much as one rate of natural death allows, so "
            "the interval for phi is too narrow, and feeding may be blamed for some of that "
            "variation. Try --mortality beta (slow, unless with --heterogeneity none), or a "
            "formula on phi."
        )
    crowds = fed["predators"]
    modelled = model.interference or "predators" in apart or _in_formula("predators", words)
    if crowds.nunique() > 1 and not modelled:
        notes.append(
            f"The trials have {crowds.min():g} to {crowds.max():g} predators, and the model takes "
            "each to feed as if it were alone. To test that, add --interference beddington (or "
            "crowley_martin, or hassell_varley)."
        )
    return notes


def _in_formula(name: str, formulas: str) -> bool:
    return re.search(rf"(?<![\w.]){re.escape(str(name))}(?![\w.])", formulas) is not None
