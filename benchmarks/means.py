"""What is lost by publishing means: `python -m benchmarks.means [name ...]`.

Each public data set is reduced to a table and fitted again. `coverage` simulates experiments, and
sets the table's likelihood beside the usual method, which invents replicates and bootstraps.
"""

from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special

import bayespred as bp
from benchmarks import events
from benchmarks.harness import main, real_trials

MODEL = bp.Model("type2", heterogeneity="rate")
CONDITION = ["offered", "predators", "duration"]
READING: dict[str, dict[str, Any]] = {
    "archer": {},
    "bythotrephes": {},
    "chong": {},
    "critter": {},
    "davidson": {},
    "gammarus": {},
    "goby": {"controls": "replicate=control 1"},
    "jones": {},
    "katydid": {"duration": 24},
    "lang": {},
    "mertz": {},
    "papanikolaou": {},
    "prokopenko": {"replaced": True},
    "schroeder": {"lost": "Feeding", "duration": 2, "invalid": "drop"},
    "spider_mites": {},
}

TRUTH = {"a": 1.2, "h": 0.08, "sigma": 0.5}
OFFERED = np.array([2, 4, 6, 10, 15, 20, 30, 40])
REPLICATES, RESAMPLES = range(4, 11), 500


def as_table(trials: bp.Trials, decimals: int | None = None) -> bp.Trials:
    """A mean, SE and n for each condition, read as a user would read them."""
    table = trials.frame.groupby(CONDITION)["lost"].agg(mean="mean", se="sem", n="size")
    table = table if decimals is None else table.round(decimals)
    columns = {name: name for name in (*CONDITION, "mean", "se")}
    return bp.read_trials(table.reset_index(), **columns, replicates="n", replaced=trials.replaced)


def refit(name: str) -> dict[str, Any]:
    """Shifts are in standard errors of the raw fit, and ratios are to those."""
    trials = real_trials(name, **READING[name])
    trials = trials.subset(trials.frame["predators"] > 0)
    table = as_table(trials)
    raw, reduced = (bp.fit(MODEL, data, method="ml") for data in (trials, table))
    return {
        "trials": len(trials),
        "rows": len(table),
        "shift": {k: (reduced.params[k] - raw.params[k]) / raw.se[k] for k in raw.params},
        "se_ratio": {k: reduced.se[k] / raw.se[k] for k in raw.params},
        "irregular": [{k: v for k, v in f.status.items() if v != "ok"} for f in (raw, reduced)],
    }


def rogers_least_squares(means: np.ndarray) -> np.ndarray:
    """a and h for each row of `means`, by damped Gauss-Newton steps in their logarithms."""
    logs = np.tile(np.log([TRUTH["a"], TRUTH["h"]]), (len(means), 1))
    for _ in range(40):
        a, h = np.exp(logs.T)[..., None]
        omega = special.wrightomega(np.log(a * h * OFFERED) - a * (1 - h * OFFERED))
        eaten = OFFERED - omega / (a * h)
        pull = a * (OFFERED - eaten) / (1 + omega)
        slopes = np.stack([pull * (1 - h * eaten), -pull * h * eaten], axis=1)
        curvature = slopes @ slopes.transpose(0, 2, 1) + 1e-6 * np.eye(2)
        step = np.linalg.solve(curvature, slopes @ (means - eaten)[..., None])[..., 0]
        logs = np.clip(logs + step / np.maximum(1, 2 * abs(step).max(1, keepdims=True)), -9, 5)
        if abs(step).max() < 1e-4:
            break
    return np.exp(logs)


def invented_limits(table: bp.Trials, rng: Generator) -> pd.DataFrame:
    """Percentile limits from normal replicates, cut off at none and all of the prey."""
    frame = table.frame
    shape = int(frame["replicates"].iloc[0]), RESAMPLES, len(frame)
    invented = rng.normal(frame["lost"], frame["sd"], shape).clip(0, OFFERED)
    limits = np.quantile(rogers_least_squares(invented.mean(axis=0)), [0.025, 0.975], axis=0)
    return pd.DataFrame(limits.T, index=["a", "h"], columns=["lower", "upper"])


def coverage(experiments: int) -> dict[str, Any]:
    """The share of 95% intervals that hold the truth, with n running through 4 to 10.

    Rogers' equation is not the mean of variable predators, so the invented replicates are also
    scored against their `own_target`: what they would estimate from endless data.
    """
    true_means = [MODEL.pmf(n, TRUTH) @ np.arange(n + 1) for n in OFFERED]
    own_target = dict(zip("ah", rogers_least_squares(np.array([true_means]))[0], strict=True))
    held, rng = defaultdict(list), np.random.default_rng(0)
    for seed in range(experiments):
        design = {"offered": np.repeat(OFFERED, REPLICATES[seed % len(REPLICATES)])}
        trials = events.simulate(events.type2, design, TRUTH, seed=30_000 + seed)
        scored = {"raw": (bp.fit(MODEL, trials, method="ml").summary(), TRUTH)}
        for form, decimals in (("exact", None), ("rounded", 1)):
            table = as_table(trials, decimals)
            invented = invented_limits(table, rng)
            scored[form] = bp.fit(MODEL, table, method="ml").summary(), TRUTH
            scored[f"invented_{form}"] = invented, TRUTH
            scored[f"invented_{form}_own_target"] = invented, own_target
        for method, (limits, target) in scored.items():
            true = pd.Series(target)[limits.index]
            held[method].append(true.between(limits["lower"], limits["upper"]))
    found: dict[str, Any] = {"experiments": experiments, "own_target": own_target}
    few = np.resize(np.array(REPLICATES) <= 6, experiments)
    for method, rows in held.items():
        table = pd.DataFrame(rows)
        found[method] = table.mean().to_dict()
        found[f"{method}_n_to_6"] = table[few].mean().to_dict()
    return found


if __name__ == "__main__":
    cases = {name: partial(refit, name) for name in READING}
    main("benchmarks.means", cases | {"coverage": partial(coverage, 490)})
