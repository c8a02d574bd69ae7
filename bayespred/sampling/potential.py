"""The posterior density, as the compiled functions that sampling needs."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayespred.coordinates.maps import Inputs, posterior_sites
from bayespred.engine import sites
from bayespred.engine.moments import log_likelihood_of_draws
from bayespred.engine.problem import Problem
from bayespred.engine.rates import Values
from bayespred.runtime.threads import over_draws

_DRAWS_AT_ONCE = 32


def potential(blueprint: sites.Blueprint, level: int, inputs: Inputs, v: Array) -> Array:
    """Minus the log posterior density; NaN wherever it cannot be computed."""
    found, log_prior = posterior_sites(blueprint, inputs, v)
    params = sites.reported(blueprint, inputs.constants, found)
    units = sites.log_likelihood(blueprint, level, inputs.constants, inputs.observed, params)
    energy = -sites.weighted_total(units, inputs.counts) - log_prior
    return jnp.where(energy > -jnp.inf, energy, jnp.nan)


potential_and_gradient = jax.jit(jax.value_and_grad(potential, argnums=3), static_argnums=(0, 1))


@partial(jax.jit, static_argnums=0)
def _constrain(
    blueprint: sites.Blueprint, inputs: Inputs, points: Array
) -> tuple[Values, Values, Array]:
    def one(v: Array) -> tuple[Values, Values, Array]:
        found, log_prior = posterior_sites(blueprint, inputs, v)
        return found, sites.reported(blueprint, inputs.constants, found), log_prior

    return jax.vmap(one)(points)


def constrain(
    problem: Problem, inputs: Inputs, points: np.ndarray
) -> tuple[dict, dict, np.ndarray]:
    """The sites, the reported parameters and the log prior density at each point."""
    return over_draws(partial(_constrain, problem.blueprint, inputs), points, 256)


def unit_log_likelihoods(problem: Problem, level: int, params: dict, count: int) -> np.ndarray:
    """Shape (count, units)."""
    known = jax.device_put((problem.constants, problem.observed))
    evaluate = partial(log_likelihood_of_draws, problem.blueprint, level, *known)
    return over_draws(evaluate, (params, np.arange(count)), _DRAWS_AT_ONCE)
