import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import special, stats

from bayespred.kernels import counts

LOST = np.array([0.0, 1, 9, 10, 11, 150, 400])


@pytest.mark.parametrize("theta", [1e-14, 1e-8, 1e-3, 0.3, 50.0])
def test_beta_binomial_keeps_its_digits(theta):
    got = counts.beta_binomial(LOST, 400.0, np.log(0.3), np.log(0.7), theta)
    with mpmath.workdps(60):
        r, s = mpmath.mpf(0.3) / theta, mpmath.mpf(0.7) / theta
        exact = [mpmath.log(mpmath.beta(r + k, s + (400 - k)) / mpmath.beta(r, s)) for k in LOST]
    np.testing.assert_allclose(got, np.array(exact, float), atol=1e-10, rtol=1e-12)


def test_slope_at_no_overdispersion():
    slope = jax.jacrev(lambda t: counts.beta_binomial(LOST, 400.0, np.log(0.3), np.log(0.7), t))
    pairs = [n * (n - 1) / 2 for n in (LOST, 400 - LOST, 400)]
    np.testing.assert_allclose(slope(0.0), pairs[0] / 0.3 + pairs[1] / 0.7 - pairs[2], rtol=1e-10)


@pytest.mark.parametrize("theta", [0.0, 0.01, 4.0])
def test_negative_binomial(theta):
    got = counts.negative_binomial(LOST, jnp.array(20.0), theta) - special.gammaln(LOST + 1)
    exact = stats.nbinom(1 / theta, 1 / (1 + 20 * theta)) if theta else stats.poisson(20)
    np.testing.assert_allclose(got, exact.logpmf(LOST), rtol=1e-11)
