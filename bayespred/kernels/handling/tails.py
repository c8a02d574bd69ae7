"""The two tails of the time at which a prey is counted, and the chance of a count from them."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

FASTEST = 1e12
_BISECTIONS = 28


class Tails(NamedTuple):
    by: Array  # log P(S <= 1)
    after: Array  # log P(S > 1)
    upper: Array  # whether the second was the one inverted


def _log_one_minus_exp(x: Array) -> Array:
    proper = x < 0
    return jnp.where(proper, jnp.log(-jnp.expm1(jnp.where(proper, x, -1.0))), -jnp.inf)


def gamma_scale(mean: Array, sd: Array) -> Array:
    return jnp.where(mean > 0, sd**2 / jnp.where(mean > 0, mean, 1.0), 0.0)


def saddle(tilted_mean: Callable[[Array], Array], upper: Array, edge: Array) -> Array:
    """Where exp(s) E[exp(-s S)] / |s| is least: between -edge and 0 if `upper`, else above 0."""

    def position(y: Array) -> Array:
        return jnp.where(upper, -edge * jax.nn.sigmoid(-y), jnp.exp(y + 29))

    def halve(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        y, step = state
        s = position(y)
        return y - jnp.sign(1 - tilted_mean(s) - 1 / s) * step, step / 2

    start = jnp.zeros(upper.shape), jnp.array(15.0)
    return position(lax.fori_loop(0, _BISECTIONS, halve, start)[0])


def both_tails(log_tail: Array, upper: Array, never: Array) -> Tails:
    """From the one that was inverted. `never` marks times that cannot be over by 1."""
    tail = jnp.minimum(log_tail, 0.0)
    other = _log_one_minus_exp(tail)
    by, after = jnp.where(upper, other, tail), jnp.where(upper, tail, other)
    return Tails(jnp.where(never, -jnp.inf, by), jnp.where(never, 0.0, after), upper & ~never)


def at_once_where(at_once: Array, tails: Tails) -> Tails:
    """Those of a time that is 0 where `at_once`."""
    by, after = jnp.where(at_once, 0.0, tails.by), jnp.where(at_once, -jnp.inf, tails.after)
    return Tails(by, after, tails.upper | at_once)


def log_between(tails: Tails) -> Array:
    """log P(S_k <= 1 < S_(k+1)), for successive times along the first axis."""
    by, after, upper = tails
    larger = jnp.where(upper[:-1], after[1:], by[:-1])
    smaller = jnp.where(upper[:-1], after[:-1], by[1:])
    alone = smaller == -jnp.inf
    ratio = jnp.where(alone, -1.0, smaller - jnp.where(alone, 0.0, larger))
    return larger + jnp.where(alone, 0.0, _log_one_minus_exp(ratio))
