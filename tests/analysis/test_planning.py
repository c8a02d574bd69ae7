import numpy as np
import pytest
from scipy import special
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


@pytest.mark.parametrize(
    ("keywords", "params", "design"),
    [
        (
            {"switching": True, "shared": ["a"]},
            {"a": 2, "h": [0.1, 0.2], "preference": [0.3, 0.7], "switching": 1.5},
            {"offered": {"fly": 3, "moth": 5}},
        ),
        ({"mortality": "constant"}, TYPE2 | {"phi": 0.2}, {"offered": 6, "killed": 0, "died": 0}),
    ],
    ids=["types", "causes"],
)
def test_counts_in_parts_have_the_information_of_their_joint_distribution(keywords, params, design):
    model = bp.Model("type2", **keywords)
    information = bp.fisher_information(model, params, design)
    name, along = ("preference", [1, -1]) if model.switching else ("phi", 1)
    down, here, up = (
        np.asarray(model.joint_pmf(design["offered"], params | {name: np.add(params[name], step)}))
        for step in np.multiply.outer([-1e-3, 0, 1e-3], along)
    )
    # The curvature of the Kullback-Leibler divergence.
    curvature = special.rel_entr(here, [down, up]).sum() / 1e-6
    label = "preference[fly]" if model.switching else name
    assert information.loc[label, label] == pytest.approx(curvature, rel=1e-4)


def test_a_random_parasitoid_in_a_sized_series_has_binomial_information():
    model = bp.Model("type2", parasitoid="random", fixed={"h": 0.1})
    design = {"arena": 0, "offered": 8, "duration": [1, 1], "arena_size": 2}
    rate, slope = 0.6 / (1 + 0.48), 0.5 / (1 + 0.48) ** 2
    expected = 8 * (1 + np.exp(-rate)) * slope**2 / np.expm1(rate)
    information = bp.fisher_information(model, {"a": 1.2}, design)
    assert information.loc["a", "a"] == pytest.approx(expected, rel=1e-6)


def test_the_information_on_a_boundary():
    model = bp.Model("type2", heterogeneity="rate")
    on, near = (
        bp.fisher_information(model, {"a": 1.2, "h": h, "sigma": 0}, [3, 12]) for h in (0, 1e-8)
    )
    np.testing.assert_allclose(on, near, rtol=1e-5)
    assert on.loc["h", "h"] > 0 == on.loc["sigma", "sigma"]
    design = {"offered": 5, "predators": [0, 1]}
    with pytest.raises(bp.ModelError, match="infinite"):
        bp.fisher_information(bp.Model("type2", mortality="constant"), TYPE2 | {"phi": 0}, design)
