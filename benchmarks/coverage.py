"""How often 95% intervals hold when predators vary: `python -m benchmarks.coverage`."""

import warnings
from typing import Any

import numpy as np

import bayespred as bp
from benchmarks.harness import main

TRUTH = {"a": 1.2, "h": 0.08, "sigma": 0.5}
DESIGN = np.repeat([2, 5, 10, 20, 40], 6)
VARIABLE = bp.Model("type2", heterogeneity="rate")


def coverage(model: bp.Model, interval: str, data_sets: int = 200) -> dict[str, float]:
    """The share of intervals that hold the median predator's a and h."""
    held = []
    for seed in range(data_sets):
        trials = VARIABLE.simulate(DESIGN, TRUTH, seed=seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bp.FitWarning)
            limits = bp.fit(model, trials, method="ml").confint(interval)
        held.append(
            [limits["lower"][name] <= TRUTH[name] <= limits["upper"][name] for name in "ah"]
        )
    return dict(zip("ah", np.mean(held, axis=0), strict=True))


def rogers() -> dict[str, Any]:
    return {
        kind: coverage(bp.Model("type2", process="binomial"), kind) for kind in ("wald", "profile")
    }


def heterogeneity() -> dict[str, Any]:
    return coverage(VARIABLE, "profile")


if __name__ == "__main__":
    main("benchmarks.coverage", {case.__name__: case for case in (rogers, heterogeneity)})
