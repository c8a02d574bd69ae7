"""Slow, plain references that share no code with the package."""

import mpmath
import numpy as np
from scipy.special import gammaln, logsumexp


def chain_log_probability(rates):
    """log P(a death chain is in its last state at time 1), by uniformization in logs."""
    rates = np.asarray(rates, float)
    speed = rates.max() * 1.01 + 1e-3
    with np.errstate(divide="ignore"):
        move, stay = np.log(rates / speed), np.log1p(-rates / speed)
    state = np.r_[0.0, np.full(len(rates) - 1, -np.inf)]
    terms = []
    for k in range(int(len(rates) + speed + 12 * np.sqrt(speed) + 40)):
        terms.append(state[-1] + k * np.log(speed) - speed - gammaln(k + 1))
        state = np.logaddexp(state + stay, np.r_[-np.inf, (state + move)[:-1]])
    return logsumexp(terms)


def finished_by_one(rates, eating, sd_of_total):
    """P(distinct exponential searches plus a gamma time are over by time 1), in closed form."""
    rates = [mpmath.mpf(float(rate)) for rate in rates]
    eating, variance = mpmath.mpf(eating), mpmath.mpf(sd_of_total) ** 2
    if any(rate == 0 for rate in rates):
        return mpmath.mpf(0)

    def discounted(rate):
        """E[exp(-rate (1 - meals)); meals < 1]"""
        if variance == 0:
            return mpmath.exp(-rate * (1 - eating)) * (eating < 1)
        shape, scale = eating**2 / variance, variance / eating
        series = mpmath.hyp1f1(1, shape + 1, 1 / scale - rate, maxterms=10**6)
        return mpmath.exp(-1 / scale) * scale**-shape * series / mpmath.gamma(shape + 1)

    return discounted(0) - sum(
        mpmath.fprod(other / (other - rate) for other in rates if other != rate) * discounted(rate)
        for rate in rates
    )


def handling_log_probability(rates, meals, mean, sd, rough):
    """`rough` is about the answer, and only sets how many digits are carried."""
    with mpmath.workdps(60 + int(max(0, -rough) / 2)):
        first, second = (
            finished_by_one(searches, count * mpmath.mpf(mean), mpmath.sqrt(count) * sd)
            for searches, count in ((rates[:-1], max(meals, 0)), (rates, meals + 1))
        )
        return float(mpmath.log(first - second))
