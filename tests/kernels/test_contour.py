import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
from scipy import stats

from bayespred.kernels.contour import chain_log_probability
from bayespred.kernels.ragged import lay_out_chains


def evaluate(rate_lists):
    chains = lay_out_chains(np.array([len(rates) - 1 for rates in rate_lists]))
    flat = np.concatenate(rate_lists)
    first = np.cumsum([0] + [len(rates) for rates in rate_lists])
    index = first[np.asarray(chains.owner)] + np.asarray(chains.lost, int)
    return flat, jax.jit(
        lambda flat: chain_log_probability(jnp.asarray(flat)[index][None], chains)[0]
    )


def test_random_rates_match_uniformization():
    rng = np.random.default_rng(0)
    cases = []
    for _ in range(150):
        size = int(np.exp(rng.uniform(0, 5.3)))
        rates = np.exp(rng.uniform(-4, 5) + rng.choice([0, 0.1, 1, 3]) * rng.normal(size=size))
        rates[-1] *= rng.integers(2)
        cases.append(np.minimum(rates, 1500))
    flat, function = evaluate(cases)
    expected = [oracles.chain_log_probability(rates) for rates in cases]
    np.testing.assert_allclose(function(flat), expected, rtol=2e-9, atol=2e-9)


@pytest.mark.parametrize("hazard", [1e-9, 0.7, 30.0, 1e7])
def test_independent_prey_are_binomial_far_into_the_tails(hazard):
    offered, lost = 50_000, np.array([0, 1, 17, 25_000, 49_999, 50_000])
    flat, function = evaluate([offered - np.arange(count + 1.0) for count in lost])
    expected = stats.binom.logpmf(lost, offered, 0.5) + offered * np.log(2)
    expected += lost * np.log(-np.expm1(-hazard)) - (offered - lost) * hazard
    np.testing.assert_allclose(function(flat * hazard), expected, rtol=2e-9, atol=2e-9)


def test_two_derivatives_match_the_poisson_formula():
    lost = np.array([0, 3, 40])
    flat, function = evaluate([np.ones(count + 1) for count in lost])
    slope = jax.jit(jax.jacrev(lambda rate: function(flat * rate)))
    np.testing.assert_allclose(slope(7.0), lost / 7 - 1, atol=1e-8)
    np.testing.assert_allclose(jax.jacfwd(slope)(7.0), -lost / 49, atol=1e-6)
