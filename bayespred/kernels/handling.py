"""Exact probabilities for Okuyama's cycle of exponential searches and gamma-distributed meals.

The k-th prey is counted at a time S_k, a sum of searches and meals, and P(k counted) is
P(S_k <= T) - P(S_(k+1) <= T). Each term is a Laplace inversion along a contour through its own
saddle, on the side of the pole at zero that gives the smaller tail. Inverting them apart is what
lets the handling time be constant. Times are in units of the trial's duration.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayespred.kernels.contour import block_products, hyperbola
from bayespred.kernels.counts import log1p_ratio
from bayespred.kernels.ragged import Chains

_NODES, _WEIGHTS = hyperbola(48, 0.08, 2.729, 0.6624)
_BISECTIONS = 28
_FASTEST = 1e12


def _log_one_minus_exp(x: Array) -> Array:
    proper = x < 0
    return jnp.where(proper, jnp.log(-jnp.expm1(jnp.where(proper, x, -1.0))), -jnp.inf)


def _place_contour(
    rates: Array, searched: Array, eating: Array, scale: Array, chains: Chains
) -> tuple[Array, Array]:
    """Where the contour crosses the real axis, and its width there."""
    slowest = chains.smallest(jnp.where(searched, rates, _FASTEST))
    edge = 1 / jnp.maximum(1 / slowest, scale)
    mean = eating + chains.total(jnp.where(searched, 1 / rates, 0.0))
    upper = (mean < 1) & (edge > 2)
    # A gamma shape below 1 barely repels the saddle, yet the contour must keep clear of it.
    eating = jnp.where(upper, jnp.maximum(eating, scale), eating)

    def position(y: Array) -> Array:
        return jnp.where(upper, -edge * jax.nn.sigmoid(-y), jnp.exp(y + 29))

    def reciprocals(s: Array) -> Array:
        return jnp.where(searched, 1 / (chains.spread(s) + rates), 0.0)

    def halve(k: Array, y: Array) -> Array:
        s = position(y)
        slope = 1 - chains.total(reciprocals(s)) - eating / (1 + scale * s) - 1 / s
        return y - jnp.sign(slope) * 15 * 0.5**k

    s = position(lax.fori_loop(0, _BISECTIONS, halve, jnp.zeros_like(mean)))
    curvature = chains.total(reciprocals(s) ** 2) + eating * scale / (1 + scale * s) ** 2 + s**-2
    return s, lax.rsqrt(curvature)


def _log_tails(
    rates: Array, searched: Array, eating: Array, scale: Array, chains: Chains
) -> tuple[Array, Array, Array]:
    """log P(S <= 1), log P(S > 1), and whether the second was the one inverted.

    S is the sum of the searches marked in `searched` and a gamma time with mean `eating`.
    """
    scale = jnp.where(eating > 0, scale, 0.0)
    stalled = chains.total(jnp.where(searched & (rates == 0), 1.0, 0.0)) > 0
    never = stalled | ((eating >= 1) & (scale < 1e-20))
    at_once = chains.total(jnp.where(searched, 1.0, 0.0)) == 0
    rates = jnp.where(rates == 0, 1.0, jnp.minimum(rates, _FASTEST))
    eating, scale = jnp.where(never, 0.0, eating), jnp.where(at_once, 1.0, scale)
    s, width = _place_contour(*lax.stop_gradient((rates, searched, eating, scale)), chains)

    w = jnp.where(searched, 1 / jnp.where(searched, chains.spread(s) + rates, 1.0), 0.0)
    height = s - eating * s * log1p_ratio(scale * s) - jnp.log(jnp.abs(s))
    height += chains.total(jnp.log(jnp.where(searched, rates * w, 1.0)))
    offset = width[:, None] * _NODES
    stretched = offset / (1 + scale * s)[:, None]
    exponent = offset - eating[:, None] * stretched * log1p_ratio(scale[:, None] * stretched)
    exponent -= chains.gather(jnp.add, jnp.log(block_products(chains.spread(width) * w, _NODES)))
    terms = jnp.exp(exponent) / (1 + offset / s[:, None]) * _WEIGHTS
    # Past about exp(-1e15) the sum has no digits left, and no longer matters beside `height`.
    integral = jnp.where(height < -1e12, 1.0, jnp.sum(terms.real, axis=1))
    tail = jnp.minimum(height + jnp.log(width * integral), 0.0)

    other = _log_one_minus_exp(tail)
    by, after = jnp.where(s < 0, other, tail), jnp.where(s < 0, tail, other)
    by = jnp.where(never, -jnp.inf, jnp.where(at_once, 0.0, by))
    after = jnp.where(never, 0.0, jnp.where(at_once, -jnp.inf, after))
    return by, after, ~never & (at_once | (s < 0))


def handling_log_probability(
    rates: Array, meals: Array, mean: Array, sd: Array, chains: Chains
) -> Array:
    """log P(each chain's last state is the count), from the search rate in each state.

    `meals` is how many meals precede the moment the last prey is counted: as many as were lost,
    or one fewer if an unfinished meal counts.
    """
    scale = jnp.where(mean > 0, sd**2 / jnp.where(mean > 0, mean, 1.0), 0.0)
    searched = jnp.stack([chains.passed, chains.visited])
    eating = jnp.maximum(jnp.stack([meals, meals + 1]), 0) * mean
    by, after, upper = jax.vmap(
        lambda marked, total: _log_tails(rates, marked, total, scale, chains)
    )(searched, eating)
    larger = jnp.where(upper[0], after[1], by[0])
    smaller = jnp.where(upper[0], after[0], by[1])
    alone = smaller == -jnp.inf
    ratio = jnp.where(alone, -1.0, smaller - jnp.where(alone, 0.0, larger))
    return larger + jnp.where(alone, 0.0, _log_one_minus_exp(ratio))
