"""Against frair and the best known fits, on public data that may not ship with the project."""

import numpy as np
import oracles
import pytest
from scipy import special, stats
from support import ml, reference

import bayespred as bp

FRAIR = reference("frair")
ROGERS = bp.Model("type2", process="binomial")


def frair_trials(folder, name, replaced=False):
    case = FRAIR["datasets"][name]
    path = folder / case["file"].removeprefix("data/")
    trials = bp.read_trials(path, duration=case["duration"], replaced=replaced)
    for column, value in {} if case["rows"] == "all" else case["rows"].items():
        trials = trials.subset(trials.frame[column] == value)
    return trials


@pytest.mark.parametrize("name", FRAIR["datasets"])
def test_frair_fits_and_shape_tests(real_data, name):
    case = FRAIR["datasets"][name]
    for expected in case["fits"]:
        fit = ml(bp.Model(**expected["model"]), frair_trials(real_data, name, expected["replaced"]))
        assert fit.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-5)
        assert fit.params == pytest.approx(expected["params"], rel=1e-4, abs=1e-5)
        if None in expected["se"].values():
            assert fit.status["h"] == "boundary"
        else:
            # frair's Hessian is by finite differences, at its own, less exact optimum.
            assert fit.se == pytest.approx(expected["se"], rel=0.02)
    result = bp.shape_test(frair_trials(real_data, name))
    for degree, terms in case["shape_test"].items():
        expected = [[term["estimate"], term["se"]] for term in terms.values()]
        np.testing.assert_allclose(getattr(result, degree)[["estimate", "se"]], expected, rtol=1e-3)
    sigmoid = name in ("bythotrephes_all", "bythotrephes_small", "bythotrephes_medium")
    assert result.evidence == ("type III" if sigmoid else "type II")


def test_species_difference(real_data):
    case = FRAIR["species_difference"]
    fits = [ml(ROGERS, frair_trials(real_data, case[key])) for key in ("fit1", "fit2")]
    result = bp.compare_parameters(*fits)
    for name in "ah":
        row, expected = result.differences.loc[name], case["result"][f"D{name}"]
        assert row["difference"] == pytest.approx(expected["estimate"], abs=2e-3 * expected["se"])
        assert row["se"] == pytest.approx(expected["se"], rel=2e-3)
    pooled = FRAIR["datasets"]["gammarus_all"]["fits"][0]["log_likelihood"]
    assert result.statistic == pytest.approx(2 * (case["logLik"] - pooled), abs=1e-3)


def test_bootstrap(real_data):
    limits = ml(ROGERS, frair_trials(real_data, "gammarus_all")).confint("bca", resamples=3000)
    for name, expected in FRAIR["bootstrap_999_gammarus_rogersII"].items():
        # The standard error of a 2.5% quantile is 0.085 sd from 999 draws, and 0.05 sd from 3,000.
        error = np.hypot(0.085, 0.05) * (expected["upper"] - expected["lower"]) / 3.92
        assert limits.loc[name].to_dict() == pytest.approx(expected, abs=4 * error)


def test_the_true_depletion_solution(real_data):
    case = FRAIR["true_depletion_solution_bythotrephes_all"]
    fit = ml(
        bp.Model("generalized", process="binomial"), frair_trials(real_data, "bythotrephes_all")
    )
    assert fit.log_likelihood == pytest.approx(case["logLik"], abs=1e-4)
    assert fit.params == pytest.approx({name: case[name] for name in "bqh"}, rel=1e-3)
    assert fit.type3_criterion()["lower"].item() > 0


@pytest.mark.filterwarnings("ignore::bayespred.errors.DataWarning")
@pytest.mark.parametrize(
    ("name", "options", "predators", "expected"),
    [
        ("critter", {}, 1, (0.51546, 0.042544, -949.149)),
        (
            "schroeder",
            {"lost": "Feeding", "duration": 2, "invalid": "drop"},
            1,
            (0.64375, 0.019456, -7077.605),
        ),
        ("goby", {"controls": "replicate=control 1"}, 1, (0.38916, 0.027010, -293.825)),
        ("katydid", {"duration": 24}, 1, (0.0052408, 1.5582, -143.024)),
        ("lang", {}, 1, (0.020830, 0.83201, -151.938)),
        ("mertz", {}, 24, (0.0042039, 4.3654, -85.139)),
    ],
)
def test_best_known_rogers_fits(real_data, name, options, predators, expected):
    trials = bp.read_trials(real_data / f"{name}.csv", **options)
    fit = ml(ROGERS, trials.subset(trials.frame["predators"] == predators))
    assert tuple(fit.params.values()) == pytest.approx(expected[:2], rel=2e-4)
    assert fit.log_likelihood == pytest.approx(expected[2], abs=1e-3)


AIC = {
    "gammarus": (1133.6, 898.6, 986.3, 888.1, 912.5),
    "bythotrephes": (264.1, 246.0, 257.1, 245.9, 245.5),
    "critter": (1902.3, 1388.3, 1819.0, 1355.7, 1372.1),
    "katydid": (290.0, 114.7, 271.7, 119.3, 106.3),
}


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=pytest.mark.slow) for name in AIC],
)
def test_aic_of_five_processes(real_data, name):
    trials = bp.read_trials(real_data / f"{name}.csv")
    options = [{"process": process} for process in ("binomial", "beta_binomial", "chain")]
    options += [{"heterogeneity": kind} for kind in ("rate", "attack")]
    fits = [ml(bp.Model("type2", **option), trials) for option in options]
    found, expected = [fit.aic for fit in fits], list(AIC[name])
    if name == "katydid":
        # The last reference stops short of the maximum. The better fit is confirmed independently.
        assert found.pop() < expected.pop()
        assert fits[-1].log_likelihood == pytest.approx(by_brute_force(fits[-1]), abs=1e-3)
    assert found == pytest.approx(expected, abs=1)


def by_brute_force(fit):
    """The type II log-likelihood with a variable attack rate, on a fine grid of its logarithm."""
    a, h, sigma = fit.params.values()
    grid = np.arange(-25, 25, 0.25)
    # Beyond the grid nothing is eaten, or handling alone sets the rate.
    weights = 0.25 * stats.norm.pdf(grid, np.log(a), sigma)
    weights[0] += stats.norm.cdf(grid[0] - 0.125, np.log(a), sigma)
    weights[-1] += stats.norm.sf(grid[-1] + 0.125, np.log(a), sigma)
    total = 0.0
    for (offered, lost), copies in fit.trials.frame.value_counts(["offered", "lost"]).items():
        encounters = np.outer(np.exp(grid), offered - np.arange(lost + 1))
        logs = [oracles.chain_log_probability(row / (1 + row * h)) for row in encounters]
        total += copies * special.logsumexp(logs, b=weights)
    return total
