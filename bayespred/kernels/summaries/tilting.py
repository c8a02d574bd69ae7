"""Exponential tilting, which moves a distribution until what was observed is typical of it.

The tilt (a, b) multiplies p by exp(a x + b y), and is sought so that x and y both average 0.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_MOST_ITERATIONS = 300
_TOLERANCE = 1e-8


def window(log_p: Array, row: Array, lowest: Array, highest: Array, width: int) -> Array:
    """`width` counts of each `row` from its `lowest`, with -inf above its `highest`."""
    counts = lowest[:, None] + np.arange(width, dtype=np.int32)
    chosen = jnp.take(log_p.ravel(), row[:, None] * log_p.shape[1] + counts, mode="clip")
    return jnp.where(counts <= highest[:, None], chosen, -jnp.inf)


def support(log_p: Array, x: Array) -> tuple[Array, Array]:
    """The least and the greatest x that are possible."""
    ends = greatest(jnp.where(log_p == -jnp.inf, -1e9, np.array([-1, 1])[:, None, None] * x))
    return -ends[0], ends[1]


def greatest(values: Array) -> Array:
    """The maximum over the last axis, held fixed. It is NaN only if the values are all NaN."""
    # XLA compiles a plain reduction of a long axis as several kernels, and this one as one.
    values = lax.stop_gradient(values)
    larger = lambda a, b: (jnp.fmax(a[0], b[0]), a[1] + b[1])  # noqa: E731
    return lax.reduce((values, values), (jnp.nan, 0.0), larger, (values.ndim - 1,))[0]


def tilted_weights(log_p: Array, x: Array, y: Array, tilt: Array) -> tuple[Array, Array]:
    """The tilted probabilities over the greatest of them, and its log."""
    exponent = log_p + tilt[:, :1] * x + tilt[:, 1:] * y
    top = greatest(exponent)
    return jnp.exp(exponent - top[:, None]), top


def sums(weights: Array, powers: Array) -> Array:
    """Each row's weighted sum of each of its `powers`, of shape (rows, powers, counts)."""
    return jnp.einsum("rpk,rk->rp", powers, weights)


@jax.custom_jvp
def find_tilt(log_p: Array, powers: Array, start: Array) -> Array:
    """The tilt, of shape (rows, 2), or NaN if there is none. Differentiable in `log_p` alone.

    `powers` begins with 1, x, y, xx, xy and yy. The tilt minimises the normalising sum, which is
    convex, and is found by Newton's method within a trust region.
    """

    def improve(carry: tuple) -> tuple:
        # Whole arrays, rather than their columns, keep the kernels to compile few.
        count, best, step = carry
        tilt = best[:, :2] + step
        weights, top = tilted_weights(log_p, powers[:, 1], powers[:, 2], tilt)
        moments = sums(weights, powers)[:, :6]
        log_sum, least, radius = top[:, None] + jnp.log(moments[:, :1]), best[:, 2:3], best[:, 3:4]
        better = log_sum <= least + 1e-13 * (1 + jnp.abs(least))
        tried = jnp.concatenate([tilt, log_sum, 3 * radius, moments / moments[:, :1]], axis=1)
        shorter = 0.25 * (jnp.abs(step[:, :1]) + jnp.abs(step[:, 1:]))
        best = jnp.where(better, tried, jnp.where(np.arange(10) == 3, shorter, best))
        ridge = jnp.where(miss(best) > _TOLERANCE, miss(best) / best[:, 3], 0.0) + 1e-14
        return count + 1, best, _newton_step(best[:, 4:], best[:, 5:7], ridge)

    def miss(best: Array) -> Array:
        return jnp.abs(best[:, 5]) + jnp.abs(best[:, 6])

    unknown = np.tile([np.inf, 3.0, 1, 1, 1, 1, 1, 1], (len(start), 1))
    _, best, step = lax.while_loop(
        lambda carry: jnp.any(miss(carry[1]) > _TOLERANCE) & (carry[0] < _MOST_ITERATIONS),
        improve,
        (0, jnp.concatenate([start, unknown], axis=1), jnp.zeros_like(start)),
    )
    return jnp.where(miss(best)[:, None] > _TOLERANCE, jnp.nan, best[:, :2] + step)


def _newton_step(moments: Array, excess: Array, ridge: Array | float) -> Array:
    """The change of tilt that lowers the averages of x and y by `excess`."""
    _, x, y, xx, xy, yy = moments.T[:6, :, None]
    ridge = jnp.reshape(ridge, (-1, 1))
    xx, xy, yy = xx - x * x + ridge, xy - x * y, yy - y * y + ridge
    own = jnp.where(np.array([True, False]), yy, xx)
    return (xy * excess[:, ::-1] - own * excess) / (xx * yy - xy * xy)


@find_tilt.defjvp
def _find_tilt_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    log_p, powers, _ = primals
    tilt = find_tilt(*primals)
    weights, _ = tilted_weights(log_p, powers[:, 1], powers[:, 2], tilt)
    moments = sums(weights, powers)
    excess = sums(weights * tangents[0], powers)[:, 1:3] / moments[:, :1]
    return tilt, _newton_step(moments / moments[:, :1], excess, 0.0)
