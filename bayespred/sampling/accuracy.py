"""How fine a posterior's quadrature must be: a guess before sampling, and a check after it."""

import numpy as np

from bayespred.engine.failures import not_converging
from bayespred.engine.likelihood.integration import FINEST_LEVEL
from bayespred.engine.problem import Problem
from bayespred.sampling import laplace
from bayespred.sampling.potential import constrain, unit_log_likelihoods

# The sd, over the posterior, of the error in its log density. It bounds the shift in any posterior
# mean, in units of that quantity's sd.
_DISTORTION = 0.005


def first_level(problem: Problem, guess: laplace.Approximation, rng: np.random.Generator) -> int:
    """The coarsest quadrature that looks accurate on draws from the Laplace approximation."""
    if not problem.structure.uses_quadrature:
        return 0
    points = guess.modes[0] + rng.normal(size=(32, len(guess.factor))) @ guess.factor.T
    log_prior = constrain(problem, guess.inputs, points)[2]
    energy = laplace.energy_function(problem, 0, guess.inputs)
    coarse = -np.array([energy(point)[0] for point in points]) - log_prior
    for level in range(FINEST_LEVEL):
        finer = problem.layout.total(unit_log_likelihoods(problem, level + 1, guess.inputs, points))
        plausible = finer + log_prior > np.nanmax(finer + log_prior) - len(guess.factor) - 10
        plausible &= np.isfinite(coarse)
        if not plausible.any() or np.std(finer[plausible] - coarse[plausible]) < 0.6 * _DISTORTION:
            return level
        coarse = finer
    raise not_converging()


def is_negligible(error: np.ndarray) -> bool:
    """Whether these errors in the log density, one for each draw, leave the posterior as it is."""
    return bool(np.std(error) < _DISTORTION and np.abs(error).max() < 100 * _DISTORTION)
