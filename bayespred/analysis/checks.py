"""Model checks that set the trials beside data simulated from the fit."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayespred.data.trials import Trials
from bayespred.engine.problem import Problem

# Spread this many times what the model allows is warned of, if it is unlikely to be chance.
EXCESS_SPREAD = 1.5


def spread_warning(problem: Problem, ratio: float) -> str:
    s = problem.structure
    if s.response is None:
        remedy = (
            'mortality="beta" or "mixture" (controls have no feeding for heterogeneity to vary)'
        )
    elif s.mean_curve:
        remedy = 'process="beta_binomial", or a rate response with heterogeneity="rate"'
    elif s.heterogeneity is None:
        remedy = 'heterogeneity="rate" (or "attack"), or formulas for treatments that differ'
        remedy += ', or mortality="beta"' * (s.mortality == "constant")
    else:
        remedy = "the other form of heterogeneity, another response, or formulas for treatments"
    return (
        f"The counts vary {ratio:.1f} times as much as this model allows, so its intervals are too "
        f"narrow. Try {remedy}."
    )


def predictive_spread_warnings(problem: Problem, replicates: np.ndarray) -> list[str]:
    # The floor keeps one surprise in a nearly certain trial from deciding the matter.
    mean, variance = replicates.mean(axis=0), np.maximum(replicates.var(axis=0), 0.05)
    observed = np.sum((problem.rows.lost - mean) ** 2 / variance)
    simulated = np.sum((replicates - mean) ** 2 / variance, axis=1)
    if observed > EXCESS_SPREAD * simulated.mean() > 0 and np.mean(simulated >= observed) < 0.01:
        return [spread_warning(problem, observed / simulated.mean())]
    return []


def predictive_table(trials: Trials, replicates: np.ndarray, level: float) -> pd.DataFrame:
    frame = trials.frame
    counts = np.vstack([frame["lost"].to_numpy(), replicates])
    offered = frame["offered"]
    if offered.nunique() > 15:
        # Too many prey numbers to have replicates: neighbours are pooled, under their median.
        offered = offered.groupby(pd.qcut(offered, 10, duplicates="drop"), observed=True).transform(
            "median"
        )
    rows = []
    for (control, prey), index in frame.groupby([frame["predators"] == 0, offered]).indices.items():
        group = counts[:, index]
        statistics = {"mean": group.mean(axis=1), "none_lost": (group == 0).mean(axis=1)}
        if len(index) > 1:
            statistics["sd"] = group.std(axis=1, ddof=1)
        if not (trials.replaced or trials.series):
            statistics["all_lost"] = (group == frame["offered"].to_numpy()[index]).mean(axis=1)
        for name, values in statistics.items():
            lower, upper = np.quantile(values[1:], [(1 - level) / 2, (1 + level) / 2])
            rows.append(
                (name, bool(control), prey, len(index), values[0], values[1:].mean(), lower, upper)
            )
    columns = [
        "statistic",
        "control",
        "offered",
        "trials",
        "observed",
        "expected",
        "lower",
        "upper",
    ]
    return pd.DataFrame(rows, columns=columns).sort_values(columns[:3], ignore_index=True)


def quantile_residuals(trials: Trials, replicates: np.ndarray, seed: int) -> pd.DataFrame:
    """Each count's rank among its replicates, with ties broken at random."""
    frame = trials.frame[["offered", "lost", "duration", "predators"]]
    lost = frame["lost"].to_numpy()
    below, ties = (replicates < lost).sum(axis=0), (replicates == lost).sum(axis=0)
    share = np.random.default_rng(seed).uniform(size=len(lost))
    uniform = (below + share * (ties + 1)) / (len(replicates) + 1)
    return frame.assign(expected=replicates.mean(axis=0), uniform=uniform, residual=ndtri(uniform))
