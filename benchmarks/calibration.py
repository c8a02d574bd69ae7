"""Simulation-based calibration: `python -m benchmarks.calibration [name ...]`.

Parameters are drawn from the default priors and trials from `benchmarks.events`. If the posterior
is right, the rank of the true value among its draws is uniform.
"""

import warnings
from functools import partial
from typing import Any

import jax
import numpy as np
from scipy import stats

import bayespred as bp
from bayespred.engine.problem import Problem
from bayespred.model.queries import as_design
from benchmarks import events
from benchmarks.harness import main

RANKS, THINNING, BINS = 40, 6, 8
FED = {"offered": np.repeat([2, 5, 10, 15], 3)}
WITH_CONTROLS = {"offered": np.repeat([3, 6, 10, 10], 4), "predators": [1] * 12 + [0] * 4}
CASES = {
    "chain": (bp.Model("type2"), events.type2, FED),
    "heterogeneity": (bp.Model("type2", heterogeneity="rate"), events.type2, FED),
    "handling": (bp.Model("type2", process="handling"), events.handling, FED),
    "bivariate": (
        bp.Model("faddy", mortality="beta", priors={"beta": "Normal(0, 0.1)"}),
        events.bivariate,
        WITH_CONTROLS,
    ),
}


def calibrate(
    model: bp.Model, arena: events.Arena, design: dict, replicates: int
) -> dict[str, Any]:
    """For each parameter, a test of uniform ranks, and how often its 90% interval held."""
    priors = Problem(model, as_design(design)[0]).priors
    ranks: dict[str, list[int]] = {name: [] for name in priors}
    divergent = 0
    for seed in range(replicates):
        keys = jax.random.split(jax.random.key(seed), len(priors))
        truth = {
            name: float(priors[name].sample(key)) for name, key in zip(priors, keys, strict=True)
        }
        trials = events.simulate(arena, design, truth, seed=10_000 + seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bp.FitWarning)
            options = {
                "chains": 1,
                "warmup": 100,
                "draws": (RANKS - 1) * THINNING,
                "progress": False,
            }
            fit = bp.fit(model, trials, seed=seed, **options)
        divergent += fit.divergences > 0
        for name in priors:
            ranks[name].append(
                int((fit.idata["posterior"][name][0, ::THINNING] < truth[name]).sum())
            )
    found: dict[str, Any] = {"replicates": replicates, "with_divergences": divergent}
    for name, values in ranks.items():
        counts = np.bincount(np.array(values) * BINS // RANKS, minlength=BINS)
        inside = np.mean([0.05 * RANKS <= rank < 0.95 * RANKS for rank in values])
        found[name] = {"p_value": stats.chisquare(counts).pvalue, "coverage_90": inside}
    return found


if __name__ == "__main__":
    main(
        "benchmarks.calibration",
        {name: partial(calibrate, *case, 200) for name, case in CASES.items()},
    )
