"""Type II fits to public experiments with several prey types, or with parasitoids."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special
from support import fit_quietly, ml

import bayespred as bp

pytestmark = pytest.mark.slow

VARIED, RANDOM = {"heterogeneity": "rate"}, {"parasitoid": "random"}


def read(folder, name):
    table = pd.read_csv(folder / f"{name}.csv", index_col=0)
    if name == "colton":
        table = table.replace({"Nprey1": {720: 120}, "Nprey2": {720: 120}})  # a slip in row 42
    return bp.read_trials(table, replaced=name in ("wong", "elliott_means"))


@pytest.mark.parametrize(
    ("name", "options", "best", "estimates"),
    [
        ("colton", {}, -797.942, {}),
        (
            "colton",
            VARIED,
            -716.188,
            {"a[1]": 0.02614, "a[2]": 0.03812, "h[1]": 0.363, "h[2]": 0.638, "sigma": 0.275},
        ),
        ("colton", {"process": "binomial"}, -820.62, {}),
        ("long", {}, -415.400, {}),
        ("long", VARIED, -338.827, {"sigma": 0.884}),
        ("long", {"process": "binomial"}, -451.823, {}),
        ("wong", {}, -348.067, {}),
        ("chong", RANDOM, -362.005, {"a": 0.06739, "h": 3.808}),
        ("chong", RANDOM | VARIED, -331.682, {}),
    ],
)
def test_maximum_likelihood(real_data, name, options, best, estimates):
    fit = ml(bp.Model("type2", **options), read(real_data, name))
    assert fit.log_likelihood == pytest.approx(best, abs=0.006 if best == -820.62 else 0.001)
    found = fit.summary()["estimate"]
    np.testing.assert_allclose(found[list(estimates)], list(estimates.values()), rtol=2e-3)


@pytest.mark.parametrize("kind", ["random", "discriminating"])
def test_handling_times_of_zero_are_reported_as_a_boundary(real_data, kind):
    fit = ml(bp.Model("type2", parasitoid=kind), read(real_data, "jones"))
    assert fit.log_likelihood == pytest.approx(-232.572, abs=0.001)
    assert not fit.summary()["estimate"].drop("a").any()
    assert {status for name, status in fit.status.items() if name != "a"} == {"boundary"}


def test_means_of_two_replaced_types_give_the_poisson_fit_to_their_totals(real_data):
    """Given a Poisson total, its spread says nothing of the mean. Only rounding differs."""
    table = read(real_data, "elliott_means")
    frame = table.frame
    offered, lost = (frame[[f"{role}_1", f"{role}_2"]].to_numpy() for role in ("offered", "lost"))
    effort, arenas = frame["predators"] * frame["duration"], frame[["replicates"]].to_numpy()

    def cost(logs):
        a, h, (odds, power) = np.exp(logs).reshape(3, 2)
        pull = [odds, 1] * offered**power
        search = a * offered * pull / pull.sum(axis=1, keepdims=True)
        means = search * (effort.to_numpy() / (1 + search @ h))[:, None]
        return np.sum(arenas * (means - special.xlogy(lost, means)))

    best = np.exp(optimize.minimize(cost, [-7, -7, 1, 1, 0, -1]).x)
    expected = [*best[:4], best[4] / (1 + best[4]), 1 / (1 + best[4]), best[5]]
    summary = ml(bp.Model("type2", switching=True), table).summary()
    assert (abs(summary["estimate"] - expected) < 0.25 * summary["se"]).all()


@pytest.mark.parametrize(("name", "options"), [("colton", VARIED), ("chong", RANDOM)])
def test_the_posterior_is_easy_to_sample(real_data, name, options):
    fit = fit_quietly(bp.Model("type2", **options), read(real_data, name), chains=2, draws=300)
    steps = float(fit.idata["sample_stats"]["n_steps"].mean())
    assert fit.divergences == 0 and steps < 10
