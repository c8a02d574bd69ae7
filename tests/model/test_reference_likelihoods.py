import json
from collections import defaultdict

import pytest
from support import reference, trials_of

import bayespred as bp

CASES = defaultdict(list)
for case in reference("likelihoods"):
    CASES[json.dumps(case["model"] | {"reference_duration": None})].append(case)


def name(key):
    return "-".join(str(value) for value in json.loads(key).values() if value is not None)


@pytest.mark.parametrize("key", CASES, ids=name)
def test_reference_values(key):
    for case in CASES[key]:
        model, expected = bp.Model(**case["model"]), case["log_likelihood"]
        value = float(model.log_likelihood(trials_of(**case["trial"]), case["params"])[0])
        assert abs(value - expected) <= case["tolerance"] * max(1, abs(expected)), case
