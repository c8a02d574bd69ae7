"""Each kind of trials goes from a design to a fit that finds the parameters it was given."""

import numpy as np
import pytest
from numpyro import handlers
from support import TYPE2, fit_quietly

import bayespred as bp

NUMBERS = np.repeat([4, 8, 16, 32], 12)
KINDS = {
    "formulas": (
        bp.Model("type2", formulas={"a": "x"}, shared=["h"]),
        {"offered": {"fly": NUMBERS, "moth": 36 - NUMBERS}, "x": [-1, 1] * 24},
        {"log_a[fly, Intercept]": 0.2, "log_a[fly, x]": 0.4, "h": 0.03}
        | {"log_a[moth, Intercept]": -0.4, "log_a[moth, x]": -0.3},
    ),
    "causes": (
        bp.Model("type2", mortality="constant"),
        {"offered": NUMBERS, "predators": [0, 1, 1] * 16, "killed": 0, "died": 0},
        TYPE2 | {"phi": 0.15},
    ),
    "sized": (
        bp.Model("generalized"),
        # With fewer trials, b has so long a tail that its sd is over twice its mean.
        {"offered": np.repeat(NUMBERS, 4), "arena_size": [0.01, 0.03] * 96},
        {"b": 0.001, "q": 0.5, "h": 0.05},
    ),
    "means": (
        bp.Model("type2", parasitoid="random"),
        {"offered": [4, 8, 16, 32], "replicates": 8},
        TYPE2,
    ),
    "renewal": (
        bp.Model("type2", parasitoid="random", process="handling", fixed={"h_sd": 0.05}),
        {"offered": NUMBERS},
        TYPE2,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ml", "nuts"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_truth_is_within_four_standard_errors(kind, method):
    model, design, truth = KINDS[kind]
    trials = model.simulate(design, truth, seed=1)
    options = {"chains": 1, "warmup": 100, "draws": 150} if method == "nuts" else {}
    fit = fit_quietly(model, trials, method=method, **options)
    columns = ["mean", "sd"] if method == "nuts" else ["estimate", "se"]
    centre, spread = fit.summary().loc[list(truth), columns].to_numpy().T
    assert (np.abs(centre - list(truth.values())) < 4 * spread).all()
    assert (spread < 2 * np.abs(centre)).all()
    if method == "nuts":
        assert fit.divergences == 0
        observed = set(fit.idata["observed_data"].data_vars)
        assert observed == set(fit.idata["prior_predictive"].data_vars)
        assert {"offered", *observed} < {*trials.frame}


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "columns"), [("causes", ["died", "killed"]), ("means", "lost")])
def test_the_numpyro_model_observes_and_draws_the_outcome(kind, columns):
    model, design, truth = KINDS[kind]
    trials = model.simulate(design, truth, seed=1)
    given = handlers.seed(handlers.substitute(model.numpyro_model(trials), truth), 0)
    site, real = handlers.trace(given).get_trace()["lost"], trials.frame[columns].to_numpy()
    np.testing.assert_array_equal(site["value"], real)
    np.testing.assert_allclose(site["fn"].log_prob(real), model.log_likelihood(trials, truth))
    drawn = handlers.trace(given).get_trace(observed=False)["lost"]["value"]
    # The two totals are of counts that vary no more than Poisson ones.
    assert (np.abs(drawn.sum(axis=0) - real.sum(axis=0)) < 4 * np.sqrt(2 * real.sum(axis=0))).all()
