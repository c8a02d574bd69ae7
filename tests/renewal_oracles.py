"""References for the renewal model that share no code with the package."""

import mpmath
import numpy as np
from scipy import stats


def attacks_log_probability(rate, handling, shape, attacks, unfinished=0):
    """Of a number of attacks, with gamma searches and constant handling."""

    def tail(n, upper):
        if n == 0:
            return mpmath.mpf(not upper)
        left = max(1 - (n - unfinished) * mpmath.mpf(handling), 0) * shape * rate
        if left == 0:
            return mpmath.mpf(upper)
        ends = (left, mpmath.inf) if upper else (0, left)
        return mpmath.gammainc(n * mpmath.mpf(shape), *ends, regularized=True)

    with mpmath.workdps(40):
        upper = bool(tail(attacks, False) > 0.5)
        return float(mpmath.log(abs(tail(attacks, upper) - tail(attacks + 1, upper))))


def lognormal_at_least(rate, mean, sd, shape, attacks):
    """P(one or more attacks) or P(two or more), by quadrature over the handling times."""
    sigma = np.sqrt(np.log1p((sd / mean) ** 2))
    centre = np.log(mean) - sigma**2 / 2
    nodes, weights = np.polynomial.legendre.leggauss(300)

    def searched(time):
        return stats.gamma.cdf(time, attacks * shape, scale=1 / (shape * rate))

    def after_a_meal(time, then):
        top = min((np.log(time) - centre) / sigma, 12)
        # Squaring crowds the nodes towards the end of the time, where the integrand has a corner.
        root = (nodes + 1) / 2
        z = top - (14 + max(top, 0)) * root**2
        density = stats.norm.pdf(z) * (14 + max(top, 0)) * root * weights
        return density @ then(time - np.exp(centre + sigma * z))

    if attacks == 1:
        return after_a_meal(1.0, searched)
    return after_a_meal(1.0, lambda times: [after_a_meal(time, searched) for time in times])


def assert_frequencies(outcomes, chances):
    """No outcome's count is in a binomial tail of one in a million."""
    seen, size = np.bincount(outcomes, minlength=len(chances)), len(outcomes)
    assert len(seen) == len(chances)
    tails = np.minimum(
        stats.binom.cdf(seen, size, chances), stats.binom.sf(seen - 1, size, chances)
    )
    assert tails.min() > 1e-6
