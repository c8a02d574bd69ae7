"""The depletion equation, solved natively from rates that JAX tabulates once."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayespred.kernels.quadrature import node_count

# Panels of log(offered / left). Responses bend within the first few, and are power laws beyond.
_EDGES = np.array([0, 0.7, 1.7, 3, 4.7, 7, 10, 15, 25, 60, 230])


def _rule(count: int) -> np.ndarray:
    points, weights = np.polynomial.legendre.leggauss(count)
    return np.stack([points + 1, weights]) / 2


def _depths_and_slopes(log_rates: Array, durations: Array) -> list[Array]:
    results = [jax.ShapeDtypeStruct(item.shape, jnp.float64) for item in (durations, log_rates)]
    call = jax.ffi.ffi_call("bayespred_depletion", results, vmap_method="sequential")
    return list(call(log_rates, durations, _EDGES, _rule(log_rates.shape[-1])))


@jax.custom_jvp
def _depths(log_rates: Array, durations: Array) -> Array:
    return _depths_and_slopes(log_rates, durations)[0]


@_depths.defjvp
def _depths_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    depths, slopes = _depths_and_slopes(*primals)  # durations are data
    return depths, jnp.sum(slopes * tangents[0], axis=(1, 2))


def depletion_depth(
    per_prey: Callable[[Array], Array], offered: Array, duration: Array, level: int
) -> Array:
    """As its twin in `kernels/depletion.py`, with first derivatives only."""
    points = _rule(node_count(8, level))[0]
    shares = np.exp(-_EDGES[:-1, None] - np.diff(_EDGES)[:, None] * points)
    rates = per_prey(offered * shares.reshape(-1, *(1,) * offered.ndim))
    logs = jnp.log(jnp.clip(rates * jnp.ones_like(offered), 1e-140, 1e140))
    table = jnp.broadcast_to(logs, (shares.size, *offered.shape)).reshape(shares.size, -1)
    durations = jnp.broadcast_to(duration, offered.shape).ravel()
    return _depths(table.T.reshape(-1, *shares.shape), durations).reshape(offered.shape)
