import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from bayespred.kernels import counts, quadrature

BETAS = [(0.17, 0.05), (0.03, 0.1), (0.5, 0.5), (0.001, 0.3), (0.9, 1e-4), (0.2, 0.0), (0.3, 4.0)]


def log_moments(lost, offered, mean, theta):
    return counts.beta_binomial(lost, offered, np.log(mean), np.log1p(-mean), theta)


@pytest.mark.parametrize(("mean", "theta"), BETAS)
def test_gauss_rule_is_exact_for_polynomials_even_far_in_the_tail(mean, theta):
    nodes, log_weights = quadrature.gauss_beta(jnp.array(mean), jnp.array(theta), 64)
    lost = np.array([0.0, 20, 100])[:, None]
    terms = special.xlogy(lost, nodes) + special.xlog1py(100 - lost, -nodes) + log_weights
    expected = log_moments(lost[:, 0], 100.0, mean, theta)
    np.testing.assert_allclose(special.logsumexp(terms, axis=1), expected, rtol=1e-8)


@pytest.mark.parametrize(("mean", "theta"), BETAS)
def test_centred_rule_finds_narrow_and_lopsided_peaks(mean, theta):
    offered, lost = np.array([[2, 0], [2, 2], [40, 7], [5000, 0], [5000, 900], [5000, 4999.0]]).T
    means, thetas = jnp.full(6, mean), jnp.full(6, theta)

    def log_integrand(z):
        hazard, log_density = quadrature.logit_beta(z, means, thetas)
        return log_density + counts.binomial(lost, offered, jnp.log(-jnp.expm1(-hazard)), -hazard)

    scale = quadrature.logit_beta_scale(means, thetas)
    z, log_spacing = quadrature.centred_rule(log_integrand, scale, 7, 20 * scale)
    got = special.logsumexp(log_integrand(z) + log_spacing, axis=0)
    np.testing.assert_allclose(got, log_moments(lost, offered, mean, theta), rtol=1e-7, atol=1e-7)
