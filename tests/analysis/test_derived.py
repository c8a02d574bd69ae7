"""The answers for several prey types."""

import numpy as np
import pytest
from scipy import special
from support import fit_quietly, ml

import bayespred as bp

LIMITS = ["estimate", "lower", "upper"]


def test_ratios_and_preference_follow_from_the_attack_rates(choice):
    table, p = choice.derived(method="wald").set_index("quantity"), choice.params
    expected = {
        "a[fly]": p["a[fly]"],
        "max_rate[moth]": 1 / p["h[moth]"],
        "half_saturation[moth]": 1 / (p["a[moth]"] * p["h[moth]"]),
        "h[moth]/h[fly]": p["h[moth]"] / p["h[fly]"],
        "manly_alpha[fly]": p["a[fly]"] / (p["a[fly]"] + p["a[moth]"]),
    }
    assert table["estimate"][list(expected)].to_dict() == pytest.approx(expected)
    index, ratio = table.loc[["manly_alpha[moth]", "a[moth]/a[fly]"], LIMITS].to_numpy()
    np.testing.assert_allclose(special.logit(index), np.log(ratio), rtol=1e-6)
    assert "offered_each" not in table


@pytest.mark.slow
def test_contrasts_between_types_agree_with_the_test_of_sharing(choice):
    model = bp.Model("type2", fixed={"h": [0.08, 0.15]})
    shared, apart = (ml(model.replace(shared=names), choice.trials) for names in (["a"], []))
    p_value = bp.likelihood_ratio_test(shared, apart).p_value
    table = apart.contrasts("prey", reference="moth", level=1 - p_value, method="profile")
    row = table.set_index(["quantity", "contrast"]).loc["a", "ratio"]
    assert (row["prey"], row["versus"], row["interval"]) == ("fly", "moth", "profile")
    assert row["estimate"] == pytest.approx(apart.params["a[fly]"] / apart.params["a[moth]"])
    assert row["lower"] == pytest.approx(1, abs=2e-3)
    assert not shared.derived(method="wald")["quantity"].str.startswith(("manly", "a[")).any()


@pytest.mark.slow
def test_an_index_that_depends_on_the_number_says_where_it_holds(choice):
    fixed = {"c": [0.1, 0.5], "h": 0.1, "preference": [0.3, 0.7], "switching": 1}
    fit = ml(bp.Model("hassell", switching=True, fixed=fixed), choice.trials)
    for covariates, n in ((None, 8), ({"offered_each": 30}, 30)):
        row = fit.derived(covariates).set_index("quantity").loc["manly_alpha[fly]"]
        # In a moment, each type is lost in proportion to the attacks on it.
        lost = fit.predict({"fly": n, "moth": n}, duration=1e-7)["mean"]
        assert (row["offered_each"], row["estimate"]) == pytest.approx((n, lost[0] / lost.sum()))


@pytest.mark.slow
def test_a_posterior_with_a_treatment(choice):
    trials = bp.Trials(choice.trials.frame.assign(kind=list("xy") * 15), prey=choice.trials.prey)
    fit = fit_quietly(bp.Model("type2", shared=["h"], formulas={"a": "kind"}), trials)
    draws = fit.idata["posterior"]["log_a"].to_numpy().reshape(-1, 2, 2).cumsum(axis=2)
    ratios = np.exp(draws[:, 1] - draws[:, 0])
    rows = fit.contrasts("prey").query("quantity == 'a' and contrast == 'ratio'")
    assert rows["kind"].tolist() == ["x", "y"]
    np.testing.assert_allclose(rows[LIMITS].T, np.quantile(ratios, [0.5, 0.025, 0.975], axis=0))
    np.testing.assert_allclose(rows["probability"], np.mean(ratios > 1, axis=0))
    changes = fit.contrasts("kind").set_index(["quantity", "contrast"])["estimate"]
    assert changes["a[moth]/a[fly]", "ratio"] == pytest.approx(
        np.median(ratios[:, 1] / ratios[:, 0])
    )
    assert "manly_alpha[fly]" in changes and "h" not in changes
