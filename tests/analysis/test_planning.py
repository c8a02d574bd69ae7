import numpy as np
import pytest
from support import ROOT, TYPE2

import bayespred as bp


@pytest.mark.slow
def test_clerc_figure_5():
    model = bp.Model.from_toml(ROOT / "models" / "clerc2009_type3.toml")
    table = bp.census_design(
        model,
        {"b": 0.0014, "h": 0.4},
        offered=60,
        predators=3.05,
        duration=102,
        intervals=[1, 2, 6, 17, 34],
    )
    assert [float(f"{value:.4g}") for value in table["h"]] == [
        0.02877,
        0.02908,
        0.03289,
        0.1012,
        0.7348,
    ]


def test_type_one_information_is_binomial():
    information = bp.fisher_information(
        bp.Model("type1"), {"a": 0.3}, {"offered": [4, 9, 9], "duration": 2}
    )
    assert information.loc["a", "a"] == pytest.approx(22 * 4 / np.expm1(0.6), rel=1e-6)


def test_designs_scale_with_replicates_and_show_what_cannot_be_estimated():
    designs = {"once": [3, 12], "thrice": [3, 12] * 3, "single prey": [1] * 5}
    table = bp.compare_designs(bp.Model("type2"), TYPE2, designs)
    np.testing.assert_allclose(table.loc["once"], 3 * table.loc["thrice"])
    assert np.isinf(table.loc["single prey"]).all()


def test_a_series_with_latent_variables_is_refused():
    model = bp.Model("type2", heterogeneity="rate")
    with pytest.raises(bp.ModelError, match="heterogeneity"):
        bp.census_design(model, TYPE2 | {"sigma": 1}, offered=9, duration=2, intervals=[1])
