"""A quick inversion for every number of attacks at once, along one vertical line.

One cycle's transform is found once, and its powers give P(S_n <= 1) for all n. The error is
absolute, and the method fails where S_n is nearly constant, so a coarser rule runs beside the
first, to say where it can be trusted.
"""

from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import erfc, expit

from bayespred.kernels.contour import _cosine_and_sine
from bayespred.kernels.handling import gamma, lognormal
from bayespred.kernels.handling.attacks import Cycle, Method
from bayespred.kernels.handling.tails import FASTEST, gamma_scale

# Later times alias on to 1 with weight exp(-_DAMPING * _PERIOD). Rounding grows as exp(_DAMPING).
_DAMPING, _PERIOD = 8.0, 4.0
# A lognormal's grid has steps of _LOG_STEP in log time, and even steps once times are long.
_SHORTEST, _LONGEST, _LOG_STEP = 1e-7, 1.6, 0.08
STRIDE = 8


@cache
def _line(level: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes, and both estimates' weights, which fade out to hide the corner at time 0."""
    k = np.arange(128 + 32 * level)
    nodes = _DAMPING + 2j * np.pi * k / _PERIOD
    fading = erfc((k - (len(k) - np.array([[36], [50]]))) / 7) / 2
    return nodes, fading * np.where(k == 0, 1, 2) / _PERIOD * np.exp(nodes) / nodes


@cache
def _grid(level: int, offset: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Log times, the steps between them, and exp(-s t) with real parts beside imaginary ones."""
    nodes = _line(level)[0]
    knee = 4 / nodes[-1].imag / _LOG_STEP
    u = np.arange(np.log(_SHORTEST / knee), _LONGEST / knee, _LOG_STEP) + offset * _LOG_STEP
    times = knee * np.logaddexp(0, u)
    waves = np.exp(-np.outer(times, nodes))
    return np.log(times), knee * _LOG_STEP * expit(u) / times, np.hstack([waves.real, waves.imag])


def _exp_minus(size: Array, parts: tuple[Array, Array]) -> Array:
    length = jnp.exp(-size[:, None] * parts[0])
    cosine, sine = _cosine_and_sine(-size[:, None] * parts[1])
    return lax.complex(length * cosine, length * sine)


def _lognormal_transforms(cycle: Cycle, level: int) -> tuple[Array, Array, Array]:
    """On two interleaved grids, and whether those can see the density at all."""
    median, sigma = lognormal.median_and_sigma(cycle.mean, jnp.abs(cycle.sd))
    centre = jnp.log(jnp.maximum(median, _SHORTEST / 2))
    seen = (sigma > _LOG_STEP) & (centre - 7.5 * sigma > np.log(_SHORTEST))
    centre, sigma = centre[:, None], jnp.where(seen, sigma, 1.0)[:, None]
    transforms = []
    for log_times, steps, waves in (_grid(level, 0.0), _grid(level, 0.5)):
        mass = jnp.exp(-(((log_times - centre) / sigma) ** 2) / 2) * steps / sigma
        transforms.append(lax.complex(*jnp.split(mass / np.sqrt(2 * np.pi) @ waves, 2, axis=1)))
    return transforms[0], transforms[1], seen


def _powers(first: Array, ratio: Array, count: int) -> tuple[Array, Array]:
    """first * ratio^count, and the lower powers."""
    return lax.scan(lambda power, _: (power * ratio, power), first, length=count)


def _invert(search: Array, meal: Array, weights: np.ndarray, most: int, method: Method) -> Array:
    """Each power is a leap times a step, so the sums over nodes are one product of matrices."""
    whole = search * meal
    first = weights[:, None] * (search if method.count_unfinished else whole)
    leap, steps = _powers(jnp.ones_like(whole), whole, STRIDE)
    _, leaps = _powers(first, leap, most // STRIDE)
    left = jnp.concatenate([leaps.real, -leaps.imag], axis=-1)
    right = jnp.concatenate([steps.real, steps.imag], axis=-1)
    return jnp.einsum("awck,bck->wcab", left, right).reshape(len(weights), len(whole), most)


def chances_of_at_least(cycle: Cycle, most: int, method: Method) -> tuple[Array, Array, Array]:
    """P(n or more attacks) for n = 1 ... `most`, its error, and the conditions it applies to."""
    nodes, weights = _line(method.level)
    applies = (cycle.rate > 1 / FASTEST) & (cycle.shape > 1 / FASTEST)
    rate, shape = (jnp.where(applies, item, 1.0) for item in (cycle.rate, cycle.shape))
    search = _exp_minus(shape, gamma.log_factors(1 / (shape * jnp.minimum(rate, FASTEST)), nodes))
    if method.lognormal:
        meal, other, seen = _lognormal_transforms(cycle, method.level)
        applies &= seen
    else:
        scale = gamma_scale(cycle.mean, cycle.sd)
        meal = other = _exp_minus(cycle.mean, gamma.log_factors_over_x(scale, nodes))
    chances = _invert(search, meal, weights[:1], most, method)[0]
    # The two rules' gap oscillates with the parameters, and a quarter turn covers its zeros.
    checks = np.array([weights[1], 1j * (weights[0] - weights[1])])
    coarse, turned = _invert(*lax.stop_gradient((search, other)), checks, most, method)
    return chances, jnp.abs(lax.stop_gradient(chances) - coarse) + jnp.abs(turned), applies
