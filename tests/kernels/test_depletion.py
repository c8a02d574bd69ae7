import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special

from bayespred.kernels import depletion
from bayespred.kernels.native import depletion as native_depletion


@pytest.fixture(params=["jax", "native"])
def depletion_depth(request):
    if request.param == "jax":
        return depletion.depletion_depth
    request.getfixturevalue("native")
    return native_depletion.depletion_depth


def holling(a, q, h, m):
    return lambda n: a * n**q / (1 + a * n ** (q + 1) * h) + m


def test_type_two_is_rogers_equation_where_lambert_w_overflows_too(depletion_depth):
    rng = np.random.default_rng(1)
    a, h, offered = np.exp(rng.uniform([-8, -10, 0], [7, 3, 10], size=(3000, 3))).T
    depth = depletion_depth(holling(a, 0, h, 0), jnp.array(offered), 1.0, 3)
    held = a * h * offered
    guess = a - held + special.wrightomega(np.log(held) + held - a)
    exact = guess - (guess - held * np.expm1(-guess) - a) / (1 + held * np.exp(-guess))
    np.testing.assert_allclose(depth, exact, rtol=1e-9)


def test_matches_an_ode_solver_with_mortality(depletion_depth):
    rng = np.random.default_rng(2)
    b, h, m, offered = np.exp(rng.uniform([-6, -7, -5, 0], [3, 0, 1, 7], size=(60, 4))).T
    q = rng.uniform(-0.05, 3, size=60)
    rate = holling(b, q, h, m)
    solved = integrate.solve_ivp(
        lambda _, d: rate(offered * np.exp(-d)), (0, 1), np.zeros(60), rtol=1e-12, atol=1e-14
    )
    depth = depletion_depth(rate, jnp.array(offered), 1.0, 3)
    np.testing.assert_allclose(depth, solved.y[:, -1], rtol=1e-8)


def test_two_derivatives_match_the_closed_form_without_handling():
    def depth(x):
        return depletion.depletion_depth(holling(x[0], x[1], 0, 0), jnp.array([20.0]), 2.0, 2)[0]

    def exact(x):
        return jnp.log1p(2 * x[0] * x[1] * 20 ** x[1]) / x[1]

    x = jnp.array([0.3, 0.8])
    np.testing.assert_allclose(jax.jit(jax.grad(depth))(x), jax.grad(exact)(x), rtol=1e-9)
    np.testing.assert_allclose(jax.jit(jax.hessian(depth))(x), jax.hessian(exact)(x), rtol=1e-9)


@pytest.mark.parametrize("x", [[0.3, 0.8], [1e-9, 0.1], [900.0, 2.0], [40.0, 0.01]])
def test_the_slopes_match_the_closed_form_at_any_depth(depletion_depth, x):
    def depth(x):
        return depletion_depth(holling(x[0], x[1], 0, 0), jnp.array([20.0]), 2.0, 4)[0]

    def exact(x):
        return jnp.log1p(2 * x[0] * x[1] * 20 ** x[1]) / x[1]

    got, expected = (jax.jit(jax.value_and_grad(f))(jnp.array(x)) for f in (depth, exact))
    np.testing.assert_allclose(np.hstack(got), np.hstack(expected), rtol=1e-8)
