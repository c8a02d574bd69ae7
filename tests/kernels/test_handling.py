import jax
import numpy as np
import oracles
import pytest
import renewal_oracles
from renewal_oracles import assert_frequencies

from bayespred.kernels.handling import handling_log_probability
from bayespred.kernels.ragged import lay_out_chains
from benchmarks import events

OFFERED = 12
LOST = np.arange(OFFERED + 1)
CHAINS = lay_out_chains(LOST)


@jax.jit
def log_pmf(attack, mean, sd, unfinished):
    ones = np.ones(len(LOST))
    rates = attack * (OFFERED - CHAINS.lost)
    return handling_log_probability(rates, LOST - unfinished, mean * ones, sd * ones, CHAINS)


@pytest.mark.parametrize("variation", [0, 0.05, 0.5, 1, 2.5, 10])
@pytest.mark.parametrize("unfinished", [0, 1])
def test_matches_the_closed_form_from_constant_to_wild_handling(variation, unfinished):
    for attack, mean in [(0.02, 0.3), (1.1, 0.118), (40.0, 0.21), (9.0, 0.004), (3.0, 1.3)]:
        got = log_pmf(attack, mean, variation * mean, unfinished)
        assert np.exp(got).sum() == pytest.approx(1, abs=1e-9)
        for lost in (0, 1, 4, 5, 11, 12):
            rates = attack * (OFFERED - np.arange(lost + 1.0))
            meals = lost - unfinished
            if -np.inf < got[lost] < -600:
                continue  # the closed form would need thousands of digits
            rough, sd = max(float(got[lost]), -600), variation * mean
            expected = oracles.handling_log_probability(rates, meals, mean, sd, rough)
            assert got[lost] == pytest.approx(expected, rel=1e-8, abs=1e-8)


def test_nearly_constant_handling_approaches_constant():
    constant = log_pmf(1.1, 0.118, 0.0, 0)
    for sd in (1e-7, 1e-10, 1e-20):
        nearly = log_pmf(1.1, 0.118, sd, 0)
        np.testing.assert_allclose(nearly[:9], constant[:9], atol=1e-8)
        assert (nearly[9:] < -1e6).all()


SLOPES = jax.jit(jax.jacrev(lambda x: log_pmf(*x, 0)[:8]))


@pytest.mark.parametrize("sd", [0.0, 0.05, 0.4])
def test_gradient_matches_finite_differences(sd):
    x = np.array([1.1, 0.118, sd])
    gradient = SLOPES(x)
    steps = 1e-6 * np.eye(3)
    expected = [(log_pmf(*(x + e), 0)[:8] - log_pmf(*(x - e), 0)[:8]) / 2e-6 for e in steps]
    np.testing.assert_allclose(gradient.T, expected, rtol=1e-5, atol=1e-5)


@jax.jit
def with_gamma_searches(attack, mean, sd, shape, unfinished=0, depleted=1):
    ones = np.ones(len(LOST))
    rates = attack * (OFFERED - depleted * CHAINS.lost)
    meals = LOST - unfinished
    return handling_log_probability(rates, meals, mean * ones, sd * ones, CHAINS, shape)


@pytest.mark.parametrize("sd", [0.0, 0.05, 0.4])
def test_gamma_searches_of_shape_one_are_exponential(sd):
    for attack in (0.02, 1.1, 40.0):
        got = with_gamma_searches(attack, 0.118, sd, 1.0, 0, 1)
        np.testing.assert_allclose(got, log_pmf(attack, 0.118, sd, 0), rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("shape", [0.05, 0.4, 2.7, 60.0])
def test_gamma_searches_of_replaced_prey_with_constant_meals_match_the_closed_form(shape):
    for attack, mean in [(0.02, 0.3), (1.1, 0.118), (40.0, 0.21), (0.9, 0.004), (0.25, 0.6)]:
        got = with_gamma_searches(attack, mean, 0.0, shape, 0, 0)
        expected = [
            renewal_oracles.attacks_log_probability(attack * OFFERED, mean, shape, n) for n in LOST
        ]
        np.testing.assert_allclose(got, expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize(("shape", "unfinished"), [(0.4, 0), (3.3, 1)])
def test_gamma_searches_of_depleted_prey_match_simulated_events(shape, unfinished):
    rng = np.random.default_rng(1)
    lost = [
        events.handling(rng, OFFERED, 1, 1.5, 0.06, 0.04, shape, unfinished) for _ in range(8000)
    ]
    assert_frequencies(lost, np.exp(with_gamma_searches(1.5, 0.06, 0.04, shape, unfinished, 1)))


@pytest.mark.slow
def test_gradient_with_gamma_searches_matches_finite_differences():
    def total(x):
        return with_gamma_searches(*x, 0, 1)[:8].sum()

    gradient = jax.jit(jax.grad(total))
    for x in np.array([[1.1, 0.118, 0.0, 0.6], [1.1, 0.118, 0.05, 2.5]]):
        expected = [(total(x + e) - total(x - e)) / 2e-6 for e in 1e-6 * np.eye(4)]
        np.testing.assert_allclose(gradient(x), expected, rtol=1e-5, atol=1e-5)
