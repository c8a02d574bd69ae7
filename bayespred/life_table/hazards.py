"""The mathematics of Elkinton et al. (1992): from deaths to each cause's cumulative hazard.

The hazard H of a cause gives its marginal rate, 1 - exp(-H), and its k-value, H / ln 10. Unlike the
rate it keeps its precision when few survive, and it adds up over causes and stages.

`dead` holds proportions with causes along the last axis. `alive` has a last axis of length one, and
is passed separately because 1 - sum(dead) rounds badly. A cause that killed none has H = 0.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import quad
from scipy.special import exprel

Array = NDArray[np.float64]

# Proportions closer than this differ only by floating-point rounding.
ROUNDING = 1e-12


def marginal(hazard: ArrayLike) -> Array:
    return -np.expm1(-np.asarray(hazard, dtype=float))


def k_value(hazard: ArrayLike) -> Array:
    return np.asarray(hazard, dtype=float) / np.log(10)


def total(dead: Array, alive: Array) -> Array:
    """All causes together, which is the same for every method."""
    return np.log1p(_ratio(dead.sum(-1, keepdims=True), alive))


def proportional(dead: Array, alive: Array) -> Array:
    """Equations 7 and 9: causes share the total hazard as they share the deaths."""
    share = _ratio(dead, dead.sum(-1, keepdims=True))
    return share * np.where(share > 0, total(dead, alive), 0.0)


def sequential(dead: Array, alive: Array) -> Array:
    """Varley's method: each cause acts on the survivors of those before it."""
    later = dead @ np.tri(dead.shape[-1], k=-1)
    return np.log1p(_ratio(dead, alive + later))


def actuarial(dead: Array, alive: Array) -> Array:
    """Equation 14: those killed by other causes count as exposed for half the interval."""
    return np.log1p(_ratio(dead, alive + _others(dead) / 2))


def competition(dead: Array, alive: Array, c: float) -> Array:
    """Equations 6: the first cause takes the share `c` of hosts that both attack."""

    def rates(a: Array, b: Array) -> tuple[Array, Array]:
        # The paper's b, and its counterpart for the second cause. They sum to 2.
        linear_a = c * (a + b) + a + alive
        linear_b = (1 - c) * (a + b) + b + alive
        # The discriminant as a sum of terms that are not negative, so that nothing cancels.
        if c <= 1:
            root = np.sqrt((linear_a - 2 * c) ** 2 + 4 * c * (1 - c) * alive)
        else:
            root = np.hypot(linear_b, 2 * np.sqrt((c - 1) * b))
        # Rationalised, 6a also holds at c = 0.
        rate_a, rate_b = _ratio(2 * a, linear_a + root), _ratio(2 * b, linear_b + root)
        if c > 1:
            rate_b = np.where(linear_b < 0, (root - linear_b) / (2 * (c - 1)), rate_b)
        return rate_a, rate_b

    return _in_pairs(dead, alive, rates)


def carey(dead: Array, alive: Array) -> Array:
    """Equation 10: marginal rates in the ratio of the deaths, leaving the observed survivors."""

    def rates(a: Array, b: Array) -> tuple[Array, Array]:
        factor = 2 / (1 + np.sqrt(alive + _ratio((a - b) ** 2, a + b)))
        return factor * a, factor * b

    return _in_pairs(dead, alive, rates)


def chance_first(hazard_a: float, hazard_b: float) -> float:
    """Equation 8: the chance that A attacks before B, given that both attack. Finite hazards.

    This integrates over the time of A's attack (Appendix D), because the closed form cancels to
    nothing when either cause is rare.
    """

    def a_now_and_b_later(t: float) -> float:
        return np.exp(-(hazard_a + hazard_b) * t) * (1 - t) * exprel(-hazard_b * (1 - t))

    both = exprel(-hazard_a) * exprel(-hazard_b)
    return float(quad(a_now_and_b_later, 0, 1, epsabs=0, epsrel=1e-12)[0] / both)


def _in_pairs(
    dead: Array, alive: Array, rates: Callable[[Array, Array], tuple[Array, Array]]
) -> Array:
    """Apply a solution for two causes. With more, each in turn faces the rest combined."""
    two = dead.shape[-1] == 2
    own = dead[..., :1] if two else dead
    rest = dead[..., 1:] if two else _others(dead)
    rate_own, rate_rest = rates(own, rest)

    # The larger rate may round to 1, so its hazard is found as the remainder of the total.
    low = np.minimum(rate_own, rate_rest)
    low = np.where((alive == 0) & (low > 1 - ROUNDING), 1.0, np.minimum(low, 1.0))
    smaller = np.log1p(_ratio(low, 1 - low))
    larger = total(dead, alive) - np.where(alive > 0, smaller, 0.0)
    first = np.where(rate_own <= rate_rest, smaller, larger)
    second = np.where(rate_own <= rate_rest, larger, smaller)
    return np.concatenate([first, second], axis=-1) if two else first


def _others(dead: Array) -> Array:
    return dead @ (1 - np.eye(dead.shape[-1]))


def _ratio(top: Array, bottom: Array) -> Array:
    """top / bottom, where 0 / 0 is 0 and anything else over 0 is infinite."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(top > 0, top / bottom, 0.0)
