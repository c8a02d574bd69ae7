"""The mean and mean square of a chain's losses, for every number of prey offered at once.

In Laplace space the backward equation is a recursion in the prey left. It is inverted on a
vertical line with Euler summation (Abate and Whitt's method), where no factor exceeds 1: the error
is about 1e-10 of the largest count, whatever the size of the rates. Rates are times the duration.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_DAMPING = 25.0
_AVERAGED = 14


def _bromwich_line(most_prey: int) -> tuple[np.ndarray, np.ndarray]:
    # A sum of n waiting times is at least 1 / sqrt(n) wide, which sets the frequencies needed.
    plain = 16 + math.ceil(2.2 * math.sqrt(most_prey))
    k = np.arange(plain + _AVERAGED)
    shares = np.array([math.comb(_AVERAGED, j) for j in range(_AVERAGED + 1)]) / 2**_AVERAGED
    weights = np.concatenate([[0.5], np.ones(plain - 1), 1 - np.cumsum(shares)[:-1]])
    s = _DAMPING / 2 + 1j * np.pi * k
    return s, math.exp(_DAMPING / 2) * (-1.0) ** k * weights / s


def _one_more(first: Array, second: Array) -> tuple[Array, Array]:
    """The moments of a count plus one. They are held times s, so that 1 transforms to 1."""
    return first + 1, second + 2 * first + 1


def _over(s: np.ndarray, rate: Array) -> Array:
    real = s.real + rate
    size = 1 / (real * real + s.imag**2)
    return lax.complex(real * size, -s.imag * size)


def univariate_moments(rates: Array) -> tuple[Array, Array]:
    """Moments for 1 ... N prey offered, from `rates[n - 1]`, the exit rate with n prey left."""
    s, weights = _bromwich_line(len(rates))

    def add_prey(carry: tuple, rate: Array) -> tuple[tuple, tuple]:
        rate = jnp.minimum(rate, 1e100)[..., None]
        carry = tuple(rate * _over(s, rate) * moment for moment in _one_more(*carry))
        return carry, tuple(jnp.sum((moment * weights).real, axis=-1) for moment in carry)

    start = jnp.zeros((*rates.shape[1:], len(s)), complex)
    return lax.scan(add_prey, (start, start), rates)[1]


def bivariate_moments(
    rates: Callable[[Array, Array], tuple[Array, Array]], most_prey: int, shape: tuple[int, ...]
) -> tuple[Array, Array]:
    """As `univariate_moments`, from `rates(left, killed)`: those of natural death and of kills."""
    s, weights = _bromwich_line(most_prey)
    killed = jnp.arange(most_prey + 1.0).reshape(-1, *(1,) * len(shape))

    def add_prey(carry: tuple, left: Array) -> tuple[tuple, tuple]:
        death, kill = (jnp.minimum(rate, 1e100)[..., None] for rate in rates(left, killed))
        # The roll wraps only into states with more prey than were ever offered.
        carry = tuple(
            (death * moment + kill * jnp.roll(moment, -1, axis=0)) * _over(s, death + kill)
            for moment in _one_more(*carry)
        )
        return carry, tuple(jnp.sum((moment[0] * weights).real, axis=-1) for moment in carry)

    start = jnp.zeros((most_prey + 1, *shape, len(s)), complex)
    return lax.scan(add_prey, (start, start), jnp.arange(1.0, most_prey + 1))[1]
