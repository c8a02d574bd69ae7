"""Fails unless the installed package has native kernels, and they give a binomial probability."""

import math

import pandas as pd

import bayespred as bp

trials = bp.Trials(pd.DataFrame({"offered": [10], "lost": [4]}))
(found,) = bp.Model("type1").log_likelihood(trials, {"a": 0.5}, backend="native")
expected = math.log(math.comb(10, 4)) + 4 * math.log(-math.expm1(-0.5)) - 6 * 0.5
assert math.isclose(found, expected, rel_tol=1e-9), (found, expected)
print(f"The native kernels work, from {bp.__file__}")
