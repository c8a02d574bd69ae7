"""A user's script, for `mypy --strict` to check against the installed package. It is not run."""

from typing import assert_type

import pandas as pd

import bayespred as bp

trials = bp.datasets.spider_mites()
assert_type(trials, bp.Trials)
assert_type(trials.frame, pd.DataFrame)
assert_type(bp.read_trials("trials.csv"), bp.Trials)
assert_type(bp.__version__, str)

model = bp.Model("type2", mortality="constant", heterogeneity="rate")
assert_type(model.replace(heterogeneity=None), bp.Model)
assert_type(bp.Model.from_toml("model.toml"), bp.Model)
assert_type(model.parameters, tuple[str, ...])
assert_type(model.simulate([5, 10], {"a": 1, "h": 0.1, "phi": 0.1, "sigma": 0.5}), bp.Trials)

assert_type(bp.fit(model, trials), bp.PosteriorFit)
assert_type(bp.fit(model, trials, method="ml"), bp.LikelihoodFit)
saved = bp.load("fit.nc")
assert_type(saved, bp.Fit)
assert_type(saved.model, bp.Model)

# Strict mode reports an ignore that is not needed, so each of these mistakes must be caught.
bp.Model("typeII")  # type: ignore[arg-type]
bp.Model("type2", process="betabinomial")  # type: ignore[arg-type]
bp.Model("type2", mortalty="beta")  # type: ignore[call-arg]
bp.read_trails("trials.csv")  # type: ignore[attr-defined]
