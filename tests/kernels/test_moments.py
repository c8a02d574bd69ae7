import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from bayespred.kernels import dense
from bayespred.kernels.moments import bivariate_moments, univariate_moments


@pytest.mark.parametrize("hazard", [1e-5, 0.4, 6.0, 1e9])
def test_independent_prey_have_binomial_moments(hazard):
    offered = np.arange(1.0, 2001)
    mean, square = univariate_moments(jnp.array(hazard * offered))
    p = -np.expm1(-hazard)
    np.testing.assert_allclose(mean, offered * p, rtol=1e-8)
    np.testing.assert_allclose(square, offered * p * (1 - p + offered * p), rtol=1e-8)


def test_a_steady_rate_gives_a_capped_poisson_count():
    mean, _ = univariate_moments(jnp.full(2000, 1800.0))
    np.testing.assert_allclose(mean, np.cumsum(stats.poisson.sf(np.arange(2000), 1800)), rtol=1e-8)


def test_bivariate_moments_match_expm():
    def rates(left, killed):
        return 0.3 * left + 0 * killed, jnp.exp(0.4 * killed) * jnp.sqrt(left)

    mean, square = bivariate_moments(rates, 12, ())
    for offered in (1, 5, 12):
        deaths, kills = dense.bivariate_states(offered)
        lost = deaths + kills
        generator = dense.bivariate_generator(offered, *rates(offered - lost, kills))
        chances = np.asarray(dense.end_distribution(generator))
        assert mean[offered - 1] == pytest.approx(chances @ lost, rel=1e-8)
        assert square[offered - 1] == pytest.approx(chances @ lost**2, rel=1e-8)
