"""The Laplace transform of a lognormal time, for complex arguments and down to a constant time.

With H = median * exp(sigma t) and t standard normal, E[exp(-s H)] is an integral over t that has a
saddle at -W / sigma, where W is Lambert's function of s * median * sigma^2. A trapezoid rule runs
past that saddle, parallel to the real axis and moved to the side on which the integrand decays.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayespred.kernels.contour import _cosine_and_sine
from bayespred.kernels.counts import log1p_ratio

_REACH = 8.5
_SHIFT = 3.0
# At real s below -_EDGE / (median sigma^2) the saddle is too shallow to be of use.
_EDGE = 0.3


def median_and_sigma(mean: Array, sd: Array) -> tuple[Array, Array]:
    variation = jnp.where(mean > 0, sd / jnp.where(mean > 0, mean, 1.0), 0.0)
    return mean * lax.rsqrt(1 + variation**2), variation * jnp.sqrt(log1p_ratio(variation**2))


def _lambert(z: Array) -> Array:
    rough = jnp.log(1 + z)
    start = rough * (1 - jnp.log(1 + rough) / (2 + rough))
    return lax.fori_loop(0, 3, lambda _, w: (w * w + z * jnp.exp(-w)) / (1 + w), start)


def inverse_edge(median: Array, sigma: Array) -> Array:
    return median * sigma**2 / _EDGE


def tilted_moments(s: Array, median: Array, sigma: Array) -> tuple[Array, Array]:
    """Roughly the mean and variance of H when weighted by exp(-s H). They only place contours."""
    w = _lambert(s * median * sigma**2)
    mean = median * jnp.exp(sigma**2 / (2 * (1 + jnp.maximum(w, 0.0)) ** 2) - w)
    return mean, (mean * sigma) ** 2 / (1 + w)


def light_tailed(s: Array, median: Array, sigma: Array) -> Array:
    """Whether a negative s may be used, although the transform diverges there.

    Only times below 1 matter, so it may if the weighted density has died away by then.
    """
    w = _lambert(s * median * sigma**2)
    y = jnp.maximum(w - jnp.log(jnp.maximum(median, 1e-300)), 12 * jnp.abs(sigma))
    return w * (jnp.expm1(y) - y) + y * y / 2 >= 36 * sigma**2


def _sums(count: int, z: Array, sigma: Array, powers: int) -> list[Array]:
    """log E[exp(-z X)], for X = exp(sigma t), then the weighted means of X and t X if wanted."""
    fixed, spread = lax.stop_gradient((z, sigma))
    w = _lambert(fixed * spread**2)
    centre = -spread * fixed * jnp.exp(-w)
    # The first of each contour's points is its saddle, which sets the range for all of them.
    pull = w[..., :1].real
    left = right = _REACH * lax.rsqrt(1 + pull)
    for _ in range(2):
        left = _REACH * lax.rsqrt(1 + pull / (1 + jnp.abs(spread) * left / 2.4))
    step = (left + right) / (count - 1)
    turn = jnp.where(fixed.imag > 0, jnp.angle(w), 0.0) / jnp.maximum(jnp.abs(spread), 1e-300)
    shift = -jnp.sign(spread) * jnp.minimum(turn, _SHIFT * lax.rsqrt(jnp.abs(1 + w)))

    # At t = start + u, the exponent is base - size * expm1(sigma u) - start u - u^2 / 2.
    start = centre + 1j * shift
    at_start = jnp.exp(sigma * start)
    size = z * at_start

    def add_node(k: Array, sums: list[Array]) -> list[Array]:
        u = k * step - left
        growth = jnp.expm1(sigma * u)
        length = jnp.exp(-size.real * growth - start.real * u - u * u / 2)
        cosine, sine = _cosine_and_sine(-size.imag * growth - start.imag * u)
        term = length * jnp.stack([cosine, sine])
        weights = jnp.ones(()), 1 + growth, u * (1 + growth)
        return [total + weight * term for total, weight in zip(sums, weights, strict=False)]

    sums = lax.fori_loop(0, count, add_node, [jnp.zeros((2, *z.shape))] * powers)
    total, *moments = (lax.complex(*parts) for parts in sums)
    value = jnp.log(total * step / np.sqrt(2 * np.pi)) - size - start * start / 2
    if not moments:
        return [value]
    plain, weighted = (at_start * moment / total for moment in moments)
    return [value, plain, start * plain + weighted]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def log_transform(count: int, z: Array, sigma: Array) -> Array:
    """log E[exp(-z exp(sigma t))] on `count` nodes. z's last axis is a contour, saddle first."""
    return _sums(count, z, sigma, 1)[0]


@log_transform.defjvp
def _log_transform_jvp(count: int, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    z, sigma = primals
    value, plain, weighted = _sums(count, z, sigma, 3)
    return value, -plain * tangents[0] - z * weighted * tangents[1]
