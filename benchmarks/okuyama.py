"""Okuyama's comparison of likelihood with least squares: `python -m benchmarks.okuyama`."""

from typing import Any

import jax
import numpy as np

import bayespred as bp
from benchmarks.harness import against_simulation, main

MODEL = bp.Model("type2", process="handling")
DESIGN = np.repeat([5, 10, 15, 20, 30, 40], 5)
DATA_SETS = 100


def errors() -> dict[str, Any]:
    """The root mean square error of each estimate, as a share of the true value."""
    found = {}
    for h_sd in (0.025, 0.1):
        truth, estimates = {"a": 1.0, "h": 0.1, "h_sd": h_sd}, []
        for seed in range(DATA_SETS):
            trials = MODEL.simulate(DESIGN, truth, seed=seed)
            fits = bp.fit(MODEL, trials, method="ml").params, bp.least_squares(trials)
            estimates.append([[fit[name] / truth[name] - 1 for name in "ah"] for fit in fits])
        squares = np.array(estimates) ** 2
        gain = squares[:, 1] - squares[:, 0]
        found[f"h_sd={h_sd}"] = {
            "likelihood": np.sqrt(squares[:, 0].mean(axis=0)).tolist(),
            "least_squares": np.sqrt(squares[:, 1].mean(axis=0)).tolist(),
            "paired_z": (gain.mean(axis=0) / gain.std(axis=0) * np.sqrt(DATA_SETS)).tolist(),
        }
    return found


def speed() -> dict[str, Any]:
    """One likelihood of 30 trials, exactly and from 10,000 simulations at each prey number."""
    truth = {"a": 1.0, "h": 0.1, "h_sd": 0.05}
    trials, levels = MODEL.simulate(DESIGN, truth, seed=0), np.unique(DESIGN)
    exact = jax.jit(lambda params: MODEL.log_likelihood(trials, params))
    frame, many = trials.frame, np.repeat(levels, 10_000)

    def simulated() -> np.ndarray:
        lost = MODEL.simulate(many, truth, seed=1).frame["lost"].to_numpy().reshape(len(levels), -1)
        return (lost[np.searchsorted(levels, frame["offered"])] == frame[["lost"]].to_numpy()).mean(
            axis=1
        )

    return against_simulation(lambda: exact(truth), simulated, 10_000)


if __name__ == "__main__":
    main("benchmarks.okuyama", {"errors": errors, "speed": speed}, one_core=("speed",))
