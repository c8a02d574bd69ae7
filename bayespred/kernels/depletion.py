"""The deterministic depletion equation dn/dt = -n k(n), for any loss rate per prey k.

The time to fall from N to N exp(-D) is the integral of 1 / k over D, so D is the root of a
quadrature. Working in D = log(N / n) avoids the overflow of Lambert's W in Rogers' equation.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayespred.kernels.quadrature import node_count

# Below 1e-100 of the prey, the rate per prey is taken to have stopped changing.
_DEEPEST = 230.0
_BEND = 4.0
_MOST_ITERATIONS = 100


def depletion_depth(
    per_prey: Callable[[Array], Array], offered: Array, duration: Array, level: int
) -> Array:
    """log(offered / left) at the end of the trial, twice differentiable in what `per_prey` uses.

    `offered` has the shape of the result; `per_prey` must broadcast over one more leading axis.
    """
    points, weights = np.polynomial.legendre.leggauss(node_count(16, level))
    column = (-1,) + (1,) * offered.ndim
    points, weights = (points.reshape(column) + 1) / 2, weights.reshape(column) / 2

    def speed(depth: Array) -> Array:
        return jnp.clip(per_prey(offered * jnp.exp(-depth)), 1e-140, 1e140)

    def time_to(depth: Array) -> Array:
        span = jnp.log1p(depth / _BEND)
        depths = _BEND * jnp.expm1(span * points)
        return span * jnp.sum(weights * (depths + _BEND) / speed(depths), axis=0)

    def improve(carry: tuple) -> tuple:
        count, _, depth, low, high = carry
        elapsed = lax.stop_gradient(time_to(depth))
        low = jnp.where(elapsed < duration, depth, low)
        high = jnp.where(elapsed < duration, high, depth)
        slope = depth / (elapsed * lax.stop_gradient(speed(depth)))
        newton = jnp.minimum(depth * jnp.exp(jnp.log(duration / elapsed) / slope), _DEEPEST)
        middle = jnp.sqrt(jnp.maximum(low, 1e-4 * depth) * jnp.minimum(high, _DEEPEST))
        settled = ~(jnp.abs(newton - depth) > 1e-6 * depth)
        # Newton's method can swing between the two sides of a sharp bend for ever.
        trusted = settled | ((newton > low) & (newton < high) & (count % 4 != 3))
        return count + 1, jnp.all(settled), jnp.where(trusted, newton, middle), low, high

    zero = jnp.zeros_like(offered)
    guess = jnp.minimum(lax.stop_gradient(speed(zero)) * duration, _DEEPEST)
    _, _, root, _, _ = lax.while_loop(
        lambda carry: ~carry[1] & (carry[0] < _MOST_ITERATIONS),
        improve,
        (0, False, guess, zero, zero + 2 * _DEEPEST),
    )
    root = lax.stop_gradient(root)

    # A second-order step from the root carries the derivatives.
    final, change = jax.jvp(speed, (root,), (jnp.ones_like(root),))
    step = (duration - time_to(root)) * final
    bend = lax.stop_gradient(jnp.where(root < _DEEPEST, change / final, 0.0))
    converged = (root == _DEEPEST) | (jnp.abs(step) <= 1e-4 * root)
    return (root + step + 0.5 * bend * step * step) * jnp.where(converged, 1.0, jnp.nan)
