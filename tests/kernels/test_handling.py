import jax
import numpy as np
import oracles
import pytest

from bayespred.kernels.handling import handling_log_probability
from bayespred.kernels.ragged import lay_out_chains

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
