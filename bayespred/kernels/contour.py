"""Probabilities of a univariate death chain, by one contour integral through the saddle point.

With exit rates r_0 ... r_m (times the duration),

    P(m lost) = r_0 ... r_(m-1) / (2 pi i) * integral of exp(s) / prod_j (s + r_j) ds.

The error is relative, however far out the tail, and the cost does not depend on the size of the
rates. Equal rates and r_m = 0 need no special case.
"""

import math
from collections.abc import Callable
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayespred.kernels.padding import chunk_size, on_accelerator
from bayespred.kernels.ragged import Chains

_SADDLE_STEPS = 6
_FASTEST = 1e250
_BLOCKS_ON_A_GPU = 2**19


def hyperbola(count: int, step: float, size: float, slant: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on the upper half of the contour, in units of the saddle's width."""
    u = (np.arange(count) + 0.5) * step
    nodes = size * (1j * np.sinh(u) - slant * (np.cosh(u) - 1))
    return nodes, size * (np.cosh(u) + 1j * slant * np.sinh(u)) * step / np.pi


# Tuned for the least worst-case error, 7e-10, from one slow state to a million equal ones.
# No node may lie beyond |z| = 37, where a product of size exp(|z|^2 / 2) would overflow.
_NODES, _WEIGHTS = hyperbola(26, 0.123136, 2.805265, 0.540218)


def block_products(x: Array, nodes: np.ndarray) -> Array:
    """prod_j (1 + x_j z) over each block's states, for every node z: shape (blocks, nodes)."""
    factors = [lax.complex(1 + row * nodes.real, row * nodes.imag) for row in x[..., None]]
    return reduce(jnp.multiply, factors)


def _cosine_and_sine(angle: Array) -> tuple[Array, Array]:
    """By Taylor series, which XLA vectorises and its own functions it does not."""
    turns = jnp.round(angle / np.pi)
    rest = angle - turns * np.pi
    sign = 1 - 2 * (turns - 2 * jnp.floor(turns / 2))
    cosine = sine = jnp.zeros(())
    for k in range(9, -1, -1):
        cosine = 1 / math.factorial(2 * k) - rest * rest * cosine
        sine = 1 / math.factorial(2 * k + 1) - rest * rest * sine
    return sign * cosine, sign * sine * rest


def _saddle(sums: Callable[[Array], tuple[Array, Array]], start: Array) -> Array:
    """The d at which sum_j 1 / (d + gap_j) = 1, given that sum and the sum of its squares."""

    def improve(_: int, distance: Array) -> Array:
        first, second = sums(distance)
        return distance + first * (first - 1) / second

    return lax.fori_loop(0, _SADDLE_STEPS, improve, start)


def _value_and_slopes(rates: Array, chains: Chains) -> tuple[Array, Array]:
    # The integral does not depend on the contour, which is held fixed for every derivative.
    frozen = lax.stop_gradient
    slowest = chains.smallest(jnp.where(chains.visited, frozen(rates), jnp.inf))
    gaps = jnp.where(chains.visited, rates - chains.spread(slowest), 0.0)

    def reciprocals(distance: Array, gaps: Array) -> Array:
        return jnp.where(chains.visited, 1 / (chains.spread(distance) + gaps), 0.0)

    def sums(distance: Array) -> tuple[Array, Array]:
        w = reciprocals(distance, frozen(gaps))
        return chains.total(w), chains.total(w * w)

    distance = _saddle(sums, jnp.ones_like(slowest))
    w = reciprocals(distance, gaps)
    width = lax.rsqrt(chains.total(frozen(w) ** 2))
    x = chains.spread(width) * w

    # Each block takes its share of exp(s), which keeps long products within range.
    share = frozen(reduce(jnp.add, x))
    blocks = block_products(x, _NODES) * jnp.exp(-share[:, None] * _NODES.real)
    product = chains.gather(jnp.multiply, blocks)
    remainder = (width - chains.gather(jnp.add, share))[:, None] * _NODES.real
    size = np.abs(_WEIGHTS) * jnp.exp(remainder) / (product.real**2 + product.imag**2)
    cosine, sine = _cosine_and_sine(width[:, None] * _NODES.imag + np.angle(_WEIGHTS))
    real = size * (cosine * product.real + sine * product.imag)
    imag = size * (sine * product.real - cosine * product.imag)
    integral = jnp.sum(real, axis=1)

    factors = jnp.where(chains.passed, rates * w, jnp.where(chains.visited, w, 1.0))
    value = chains.total(jnp.log(factors)) + (distance - slowest) + jnp.log(width * integral)

    # d/dr_j brings down one more factor -1 / (s + r_j) = -w_j / (1 + x_j z).
    plain = chains.spread(real / integral[:, None])
    turned = chains.spread((real * _NODES.real + imag * _NODES.imag) / integral[:, None])
    pull = sum(
        (plain[:, k, None] + x.T * turned[:, k, None])
        / (1 + x.T * (2 * z.real + x.T * abs(z) ** 2))
        for k, z in enumerate(_NODES)
    ).T  # type: ignore[union-attr]
    moving = chains.passed & (rates > 0)
    return value, jnp.where(moving, 1 / jnp.where(moving, rates, 1.0), 0.0) - w * pull


def _in_chunks(rates: Array, chains: Chains) -> tuple[Array, Array]:
    """`_value_and_slopes` for a stack of rate sets. A CPU does best with one set at a time."""
    if len(rates) == 1:
        value, slopes = _value_and_slopes(rates[0], chains)
        return value[None], slopes[None]
    size = chunk_size(len(rates), _BLOCKS_ON_A_GPU / rates.shape[-1]) if on_accelerator() else None
    return lax.map(lambda one: _value_and_slopes(one, chains), rates, batch_size=size)


@jax.custom_jvp
def _log_probability(rates: Array, chains: Chains) -> Array:
    return _in_chunks(rates, chains)[0]


@_log_probability.defjvp
def _log_probability_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    rates, chains = primals
    value, slopes = _in_chunks(rates, chains)
    per_block = jnp.sum(slopes * tangents[0], axis=1)
    owners = jnp.zeros_like(value).at[:, chains.owner]
    return value, owners.add(per_block, mode="promise_in_bounds")


def chain_log_probability(rates: Array, chains: Chains) -> Array:
    """log P(each chain ends in its last state), from rates of shape (sets, *layout)."""
    return _log_probability(jnp.minimum(rates, _FASTEST), chains)


def rough_log_probability(rates: Array, counts: Array, last_rate: Array) -> Array:
    """The saddle-point approximation, where the states passed have `rates`, `counts` times each.

    It only ever decides where quadrature nodes go.
    """
    last_rate = jnp.minimum(last_rate, _FASTEST)
    rates = jnp.where(counts > 0, jnp.clip(rates, 1 / _FASTEST, _FASTEST), last_rate)
    slowest = jnp.minimum(reduce(jnp.minimum, rates), last_rate)
    gaps, last_gap = rates - slowest, last_rate - slowest

    def sums(distance: Array) -> tuple[Array, Array]:
        w, last = 1 / (distance + gaps), 1 / (distance + last_gap)
        return reduce(jnp.add, counts * w, last), reduce(jnp.add, counts * w * w, last * last)

    distance = _saddle(sums, jnp.ones_like(slowest))
    passing = reduce(jnp.add, counts * jnp.log(rates / (distance + gaps)))
    spread = (distance + last_gap) * jnp.sqrt(sums(distance)[1])
    return passing + distance - slowest - jnp.log(spread)
