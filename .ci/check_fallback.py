"""Fails unless a package built with no compiler fits in JAX, and says so once."""

import math
import warnings

import pandas as pd

import bayespred as bp

trials = bp.Trials(pd.DataFrame({"offered": [10, 10], "lost": [3, 5]}))
with warnings.catch_warnings(record=True) as said:
    warnings.simplefilter("always", bp.BayespredWarning)
    fit = bp.fit(bp.Model("type1"), trials, method="ml")
assert fit.info["backend"] == "jax", fit.info
assert sum("were not built" in str(item.message) for item in said) == 1, said
assert math.isclose(fit.params["a"], -math.log(1 - 8 / 20), rel_tol=1e-5), fit.params
print(f"The JAX kernels stand in, from {bp.__file__}")
