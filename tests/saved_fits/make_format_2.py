"""How the format-2 examples of the newer designs were made. They are never made again."""

import warnings
from pathlib import Path

import bayespred as bp

HERE = Path(__file__).parent
TYPE2 = {"a": 1.2, "h": 0.1}
SIZES = [2, 5, 10, 20]
EXAMPLES = {
    "prey": (
        bp.Model("type2", shared=["h"]),
        {"offered_fly": SIZES * 4, "offered_moth": [8] * 8 + [3] * 8, "arena_size": [1, 2] * 8},
        TYPE2 | {"a": [1.2, 0.5]},
    ),
    "means": (bp.Model("type2", parasitoid="random"), {"offered": SIZES, "replicates": 6}, TYPE2),
    "causes": (
        bp.Model("type2", mortality="constant"),
        {"offered": SIZES * 4, "killed": 0, "died": 0},
        TYPE2 | {"phi": 0.2},
    ),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.FitWarning)
    for name, (model, design, truth) in EXAMPLES.items():
        trials = model.simulate(design, truth, seed=1)
        if name == "prey":
            fit = bp.fit(model, trials, chains=2, draws=20, progress=False)
            model.to_toml(HERE / "v2_prey.toml")
        else:
            fit = bp.fit(model, trials, method="ml")
        fit.save(HERE / f"v2_{name}.nc")
        fit.predict({"fly": 7, "moth": 4} if trials.prey else 7).to_csv(HERE / f"v2_{name}.csv")
