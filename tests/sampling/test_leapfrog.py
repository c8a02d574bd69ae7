"""Steps that split themselves, and the NUTS iteration built on them, on known densities."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from bayespred.sampling.leapfrog import Point, splitting_step
from bayespred.sampling.transition import first_state, transition

STEEPNESS = 100


def lopsided(x):
    """A standard normal on the left, and a far narrower one on the right."""
    return jnp.sum(jnp.where(x > 0, STEEPNESS * x, x) ** 2) / 2


def lopsided_cdf(x):
    left, right = stats.norm.cdf(np.minimum(x, 0)), stats.norm.cdf(STEEPNESS * np.maximum(x, 0))
    return 2 * (STEEPNESS * left + right - 0.5) / (STEEPNESS + 1)


def funnel(x):
    return x[0] ** 2 / 8 + x[0] + (x[1] * jnp.exp(-x[0])) ** 2 / 2


@partial(jax.jit, static_argnums=0)
def step(potential, size, position, momentum):
    position, momentum = jnp.array([position]), jnp.array([momentum])
    start = Point(position, momentum, *jax.value_and_grad(potential)(position))
    return splitting_step(potential, jnp.ones(1), size, 10, start)


def iterate(potential, positions, size, iterations):
    """Independent chains, past their warm-up and at a fixed step size."""

    def chain(position, key):
        state = first_state(20, 0.8, position, *jax.value_and_grad(potential)(position), key)
        state = state._replace(iteration=20, tuning=state.tuning._replace(step_size=size))
        return jax.lax.scan(
            lambda state, _: transition(potential, 20, 0.8, state), state, length=iterations
        )[1]

    keys = jax.random.split(jax.random.key(0), len(positions))
    return jax.device_get(jax.lax.map(lambda pair: chain(*pair), (positions, keys)))


def test_a_gentle_step_is_one_plain_leapfrog():
    taken = step(lopsided, 0.5, -1.0, -0.2)
    halfway = -0.2 + 0.25 * 1.0
    position = -1.0 + 0.5 * halfway
    assert taken.end.position[0] == pytest.approx(position)
    assert taken.end.momentum[0] == pytest.approx(halfway - 0.25 * position)
    assert taken.evaluations == 1 and taken.reversible and not taken.split


@pytest.mark.parametrize("known_up_to", [np.inf, 0.05])
def test_a_step_is_reversible_just_when_the_way_back_leads_to_its_start(known_up_to):
    def potential(x):
        return jnp.where(x[0] > known_up_to, jnp.nan, lopsided(x))

    outcomes = set()
    for position, momentum in np.abs(np.random.default_rng(0).normal(size=(200, 2))) * [-0.3, 2]:
        out = step(potential, 0.5, position, momentum)
        if out.end.potential == np.inf and known_up_to < np.inf:
            continue
        energy = out.end.potential + out.end.momentum[0] ** 2 / 2
        assert abs(energy - (position**2 + momentum**2) / 2) <= 2
        back = step(potential, -0.5, out.end.position[0], out.end.momentum[0]).end
        returns = np.allclose([back.position[0], back.momentum[0]], [position, momentum], atol=1e-9)
        assert (returns and back.potential < np.inf) == out.reversible
        outcomes.add((bool(out.split), returns))
    assert outcomes == {(False, True), (True, True), (True, False)}


@pytest.mark.slow
def test_exact_draws_beside_a_steep_wall_stay_exact():
    rng = np.random.default_rng(1)
    sizes = np.abs(rng.normal(size=(20_000, 1)))
    start = np.where(rng.uniform(size=sizes.shape) < 1 / (STEEPNESS + 1), sizes / STEEPNESS, -sizes)
    run = iterate(lopsided, start, 0.7, 10)
    end = run["x"][:, -1, 0]
    assert not run["diverging"].any() and abs(np.corrcoef(start[:, 0], end)[0, 1]) < 0.1
    assert stats.kstest(end, lopsided_cdf).pvalue > 0.001
    assert stats.binomtest(int((end > 0).sum()), len(end), 1 / (STEEPNESS + 1)).pvalue > 0.001


@pytest.mark.long
def test_chains_from_the_mouth_of_a_funnel_fill_its_neck():
    run = iterate(funnel, np.zeros((2000, 2)), 0.7, 150)
    log_width, inside = run["x"][:, -1].T
    assert stats.kstest(log_width / 2, "norm").pvalue > 0.001
    assert stats.kstest(inside / np.exp(log_width), "norm").pvalue > 0.001
    assert stats.binomtest(int((log_width < -4).sum()), 2000, stats.norm.cdf(-2)).pvalue > 0.001


@pytest.mark.parametrize("beyond", [np.inf, np.nan])
def test_a_cliff_that_no_step_resolves_is_still_a_divergence(beyond):
    def cliff(x):
        return jnp.sum(jnp.where(x > 0, beyond, x**2 / 2))

    run = iterate(cliff, np.full((1, 1), -0.5), 0.5, 100)
    assert run["diverging"].mean() > 0.2 and (run["x"] <= 0).all()


def test_what_cannot_be_computed_is_soon_given_up():
    taken = step(lambda x: jnp.sum(jnp.where(x > 0, jnp.nan, x**2 / 2)), 0.5, -0.4, 1.0)
    assert taken.end.potential == np.inf and taken.evaluations <= 1 + 2 + 4
