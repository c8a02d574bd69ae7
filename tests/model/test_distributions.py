"""Distributions, moments and the event simulator, each against the others."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from support import FADDY, TYPE2, assert_follows, trials_of

import bayespred as bp
from bayespred.engine.moments import Moments
from bayespred.engine.problem import Problem

BETA = {"phi": 0.25, "phi_theta": 0.15}
HANDLING = TYPE2 | {"h_sd": 0.07}
CASES = {
    "bivariate": (bp.Model("faddy", mortality="beta"), FADDY | BETA | {"beta": 0.2}, 2, False),
    "variable": (
        bp.Model("type2", heterogeneity="attack", mortality="mixture", interference="beddington"),
        TYPE2 | {"sigma": 1.1, "phi": [0.05, 0.5], "weights": [0.6, 0.4], "interference": 0.5},
        2,
        False,
    ),
    "handling": (bp.Model("type2", process="handling"), HANDLING, 1, False),
    "handling-replaced": (
        bp.Model("type2", process="handling", count_unfinished=True),
        HANDLING | {"h_sd": 0.0},
        1,
        True,
    ),
    "beta-binomial": (
        bp.Model("type2", process="beta_binomial", mortality="constant"),
        TYPE2 | {"phi": 0.2, "theta": 0.2},
        2,
        False,
    ),
    "replaced": (bp.Model("type2", heterogeneity="rate"), TYPE2 | {"sigma": 0.4}, 1, True),
}


@pytest.mark.parametrize("name", CASES)
def test_pmf_sums_to_one_and_matches_simulation_and_moments(name):
    model, params, predators, replaced = CASES[name]
    pmf = np.asarray(model.pmf(9, params, duration=0.8, predators=predators, replaced=replaced))
    assert pmf.sum() == pytest.approx(1, abs=1e-7)

    design = {"offered": [9] * 20_000, "duration": 0.8, "predators": predators}
    assert_follows(model.simulate(design, params, seed=1, replaced=replaced).frame["lost"], pmf)

    one = trials_of(offered=9, lost=0, duration=0.8, predators=predators, replaced=replaced)
    problem, batch = Problem(model, one), {k: np.array([v], float) for k, v in params.items()}
    mean, variance = Moments(problem, problem.rows, problem.design)(batch, 1).ravel()
    counts = np.arange(len(pmf))
    assert mean == pytest.approx(pmf @ counts, rel=2e-4)
    assert variance == pytest.approx(pmf @ counts**2 - (pmf @ counts) ** 2, rel=1e-3)


def test_joint_distribution_is_the_first_row_of_exp_q():
    model = bp.Model("faddy", mortality="constant", reference_duration=1)
    params = FADDY | {"phi": 0.3}
    generator = np.asarray(model.generator(6, params, predators=2))
    np.testing.assert_allclose(generator.sum(axis=1), 0, atol=1e-12)
    assert generator[0, 7] == pytest.approx(-6 * np.log(0.7))
    assert generator[1, 2] == pytest.approx(2 * np.exp(0.89) * -np.expm1(-0.44 * 5**0.77) / 0.44)
    joint = np.asarray(model.joint_pmf(6, params, duration=1.5, predators=2))
    possible = np.add.outer(np.arange(7), np.arange(7)) <= 6
    np.testing.assert_allclose(joint[possible], linalg.expm(1.5 * generator)[0], rtol=1e-9)
    assert not joint[~possible].any()

    design = {"offered": [6] * 5000, "duration": 1.5, "predators": 2}
    events = model.simulate_events(design, params, seed=3)
    assert events["time"].max() <= 1.5 and (events["left"] == 6 - events["lost"]).all()
    for cause, marginal in [("natural", joint.sum(axis=1)), ("predator", joint.sum(axis=0))]:
        assert_follows(
            np.bincount(events["arena"][events["cause"] == cause], minlength=5000), marginal
        )


def test_simulating_read_trials_leaves_no_real_count_behind():
    table = pd.DataFrame({"density": [10, 20, 30], "eaten": [0, 1, 2], "alive": [10, 19, 28]})
    trials = bp.read_trials(table.assign(block=[0, 1, 2], mass=[1, 1, 2]))
    params = {"log_a[Intercept]": 3.0, "log_a[block]": 0.0}
    frame = bp.Model("type1", formulas={"a": "block"}).simulate(trials, params).frame
    assert frame["lost"].tolist() == frame["eaten"].tolist() == [10, 20, 30]
    assert frame["alive"].tolist() == [0, 0, 0] and frame["density"].tolist() == [10, 20, 30]
    assert frame["block"].tolist() == [0, 1, 2] and frame["mass"].tolist() == [1, 1, 2]


def test_a_simulated_series_is_restocked_and_keeps_its_phi():
    model = bp.Model(None, mortality="beta", reference_duration=2)
    design = pd.DataFrame({"arena": np.repeat(range(4000), 3), "offered": 10, "predators": 0})
    frame = model.simulate(design.assign(added=[0, 0, 5] * 4000), BETA, seed=2).frame
    offered, lost = (frame[name].to_numpy().reshape(-1, 3) for name in ("offered", "lost"))
    np.testing.assert_array_equal(offered[:, 1:], offered[:, :2] - lost[:, :2] + [0, 5])
    assert_follows(lost[:, :2].sum(axis=1), stats.betabinom.pmf(range(11), 10, 0.25 / 0.15, 5))


def test_monte_carlo_likelihood_agrees_with_the_exact_one():
    model, trials = CASES["handling"][0], trials_of(offered=9, lost=[2, 4, 6])
    exact = np.exp(model.log_likelihood(trials, HANDLING))
    estimate = np.exp(model.simulated_log_likelihood(trials, HANDLING, seed=4))
    assert (np.abs(estimate - exact) < 4 * np.sqrt(exact * (1 - exact) / 10_000)).all()
