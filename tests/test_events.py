"""The event-by-event simulator, against chains whose distribution is a matrix exponential."""

import itertools

import numpy as np
import pytest
from renewal_oracles import assert_frequencies
from scipy import linalg, stats

from benchmarks import events

RUNS = 3000


def test_a_random_parasitoid_is_binomial_around_rogers_equation():
    rng = np.random.default_rng(0)
    lost = [events.parasitoid(rng, 8, 2, 0.9, 0.2) for _ in range(RUNS)]
    share = 1 - np.exp(-2 * 0.9 / (1 + 0.9 * 0.2 * 8))
    assert_frequencies(lost, stats.binom.pmf(range(9), 8, share))


def test_instant_rejection_makes_a_parasitoid_a_predator():
    for seed in range(50):
        first, second = np.random.default_rng(seed), np.random.default_rng(seed)
        assert events.parasitoid(first, 9, 1, 2.0, 0.1, 0.0) == events.type2(second, 9, 1, 2.0, 0.1)


def test_causes_compete_independently_without_handling():
    rng = np.random.default_rng(0)
    one = np.array([events.known_causes(rng, 6, 1, 0.7, 0.0, 0.3) for _ in range(RUNS)])
    two = np.array(
        [events.several_prey(rng, [6, 2], 1, [0.7, 2], 0, [0.3, 0]) for _ in range(RUNS)]
    )
    rates = np.array([0.7, -np.log(0.7)])
    for cause, share in enumerate(rates / rates.sum() * -np.expm1(-rates.sum())):
        for counts in (one[:, cause], two[:, cause, 0]):
            assert_frequencies(counts, stats.binom.pmf(range(7), 6, share))


@pytest.mark.parametrize("preference", [None, (0.3, 0.7)])
def test_two_prey_types_follow_their_chain(preference):
    a, h, states = (
        np.array([1.0, 2.5]),
        np.array([0.3, 0.1]),
        list(itertools.product(range(4), range(3))),
    )
    generator = np.zeros((12, 12))
    for i, lost in enumerate(states[:-1]):
        left = np.array([3, 2]) - lost
        pull = 1.0 if preference is None else preference * left**1.5 / (preference @ left**1.5)
        rates = a * left * pull / (1 + h @ (a * left * pull))
        generator[i, i] = -rates.sum()
        for step, rate in zip((3, 1), rates, strict=True):
            generator[i, min(i + step, 11)] += rate
    rng, options = np.random.default_rng(0), {"preference": preference, "switching": 1.5}
    kills = [events.several_prey(rng, [3, 2], 1, a, h, **options)[0] for _ in range(RUNS)]
    assert_frequencies(np.array(kills) @ [3, 1], linalg.expm(generator)[0])
