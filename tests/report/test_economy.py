import numpy as np
import pytest
from support import ml, trials_of

import bayespred as bp
from bayespred.report import economy

MODELS = {name: bp.Model(name) for name in ("type2", "generalized")}


@pytest.mark.parametrize(
    ("keywords", "costly"),
    [
        ({}, False),
        ({"heterogeneity": "rate"}, False),
        ({"heterogeneity": "rate", "mortality": "constant"}, True),
        ({"heterogeneity": "attack"}, True),
        ({"process": "handling"}, True),
    ],
)
def test_only_large_trials_are_costly(keywords, costly):
    model = bp.Model("type2", **keywords)
    assert economy.is_costly(model, trials_of(offered=500, lost=[200] * 60)) == costly
    assert not economy.is_costly(model, trials_of(offered=500, lost=[200] * 6))


@pytest.mark.slow
def test_a_clearly_sigmoid_response_is_sampled_alone():
    design = np.repeat([1, 2, 4, 8, 16], 24)
    trials = MODELS["generalized"].simulate(design, {"b": 0.05, "q": 2, "h": 0.12}, seed=1)
    simple, flexible = (ml(model, trials).aic for model in MODELS.values())
    kept, (why,) = economy.screened(MODELS, trials, None, seed=0, backend="auto")
    assert list(kept) == ["generalized"]
    assert f"by {simple - flexible:.1f} in AIC" in why
    for aic, names in ((flexible + 5, list(MODELS)), (flexible - 1, ["type2"])):
        assert list(economy.screened(MODELS, trials, aic, seed=0, backend="auto")[0]) == names
