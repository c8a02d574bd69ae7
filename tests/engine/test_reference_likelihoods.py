import json
from collections import defaultdict

import pandas as pd
import pytest
from support import reference

import bayespred as bp

CASES = defaultdict(list)
for case in reference("likelihoods"):
    CASES[json.dumps(case["model"] | {"reference_duration": None})].append(case)


def name(key):
    return "-".join(str(value) for value in json.loads(key).values() if value is not None)


@pytest.mark.parametrize("key", CASES, ids=name)
def test_reference_values(key):
    cases = CASES[key]
    # One table for all of a model's cases compiles once. The bivariate chain would refuse some
    # trials at the other cases' parameters, so there each case stands alone.
    alone = any(case["group"] == "bivariate" for case in cases)
    for k, case in enumerate(cases):
        trials = bp.Trials(pd.DataFrame([item["trial"] for item in ([case] if alone else cases)]))
        values = bp.Model(**case["model"]).log_likelihood(trials, case["params"])
        error = abs(float(values[0 if alone else k]) - case["log_likelihood"])
        assert error <= case["tolerance"] * max(1, abs(case["log_likelihood"])), case
