"""The spider mites under other priors and units: `python -m benchmarks.prior_sensitivity`."""

from functools import partial
from typing import Any

import bayespred as bp
from bayespred.engine.problem import Problem
from benchmarks.harness import main

MODEL = bp.Model("faddy", mortality="beta")
# About half and twice as wide, on the logit scale, as the default Beta(1, 2).
PHI_PRIORS = {0.5: "Beta(2.9, 6.2)", 1: "Beta(1, 2)", 2: "Beta(0.4, 0.65)"}


def conclusions(width: float, duration: float = 1) -> dict[str, Any]:
    """With the sd of every default prior multiplied by `width`, and the day given as `duration`."""
    trials = bp.Trials(bp.datasets.spider_mites().frame.assign(duration=duration))
    priors = {
        name: type(prior)(prior.loc, prior.scale * width) if name != "phi" else PHI_PRIORS[width]
        for name, prior in Problem(MODEL, trials).priors.items()
    }
    fit = bp.fit(MODEL.replace(priors=priors), trials, seed=1, progress=False)
    table, net = fit.summary(), fit.predict([40], mortality=False).iloc[0]
    return {
        "net_predation_of_40": net[["mean", "lower", "upper"]].tolist(),
        "phi": table.loc["phi", ["mean", "lower", "upper"]].tolist(),
        "beta": table.loc["beta", ["mean", "lower", "upper"]].tolist(),
        "probability_beta_positive": float((fit.idata["posterior"]["beta"] > 0).mean()),
        "divergences": fit.divergences,
        "ess_bulk": table["ess_bulk"].min(),
        "ess_tail": table["ess_tail"].min(),
        "r_hat": table["r_hat"].max(),
        "draws": fit.info["draws"],
    }


if __name__ == "__main__":
    cases = {"narrow": (0.5, 1), "default": (1, 1), "wide": (2, 1), "hours": (1, 24)}
    main(
        "benchmarks.prior_sensitivity",
        {name: partial(conclusions, *case) for name, case in cases.items()},
    )
