"""How the `v1_*` examples with formulas were made: run under bayespred 0.2.0, with each of
formulae 0.5.4 and 0.9. Each table holds what that release predicted."""

import sys
import warnings
from pathlib import Path

import formulae
import numpy as np

import bayespred as bp

FOLDER = Path(__file__).parent
VERSION = "".join(formulae.__version__.split(".")[:2])
EXAMPLES = {
    "spline": ("ml", {"a": "bs(x, df=4)"}),
    "misread": ("ml", {"a": "I(-x**2) + I((x+y)*2) + I(x+y*2) + 1e3*y"}),
    "margins": ("ml", {"a": "f:g:k"}),
    "groups": ("nuts", {"a": "bs(x, df=3) + (1|id)", "h": "exp(-(y-2)**2/4)"}),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(3)
    design = {"offered": np.tile([10, 20], 16), "id": np.repeat(list("pqrs"), 8)}
    design |= {name: rng.uniform(0.5, 3, 32).round(2) for name in "xy"}
    design |= {
        name: np.tile(np.repeat(["u", "v"], 2 * 2**k), 8)[:32] for k, name in enumerate("fgk")
    }
    truth = {"log_a": [-1.5, 0.4], "h": 0.03}
    trials = bp.Model("type2", formulas={"a": "x"}).simulate(design, truth, seed=1)
    for name in sys.argv[1:]:
        method, formulas = EXAMPLES[name]
        model = bp.Model("type2" if "h" in formulas else "type1", formulas=formulas)
        fit = bp.fit(model, trials, method=method, chains=2, draws=20, warmup=60, progress=False)
        path = FOLDER / f"v1_{name}_formulae{VERSION}"
        fit.save(path.with_suffix(".nc"))
        used = [column for column in "xy" if column in fit._problem.covariates.columns]
        covariates = {column: [0.8, 2, 3.1] for column in used}
        fit.predict(12, covariates=covariates).to_csv(path.with_suffix(".csv"), index=False)
