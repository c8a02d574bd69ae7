"""The renewal likelihood against a simulated one: `python -m benchmarks.renewal`."""

from functools import partial
from typing import Any

import jax
import numpy as np

from bayespred.kernels.handling import lay_out_renewal, renewal_log_probability
from benchmarks.events import handling_times
from benchmarks.harness import against_simulation, main

HOSTS = np.array([5, 10, 15, 20, 30, 40])
CONDITION = np.repeat(np.arange(len(HOSTS)), 5)
TRUTH = np.array([1.0, 0.1, 0.05, 1.5])  # a, h, h_sd, search_shape
RUNS = 10_000


def hosts_hit(rng: np.random.Generator, hosts: int, runs: int, lognormal: bool) -> np.ndarray:
    """All runs advance together, one attack at a time, and each drops out when its time is up."""
    a, h, h_sd, shape = TRUTH
    hit, going, time = np.zeros(runs, int), np.arange(runs), np.zeros(runs)
    while len(going):
        time += rng.gamma(shape, 1 / (shape * a * hosts), len(going))
        time += handling_times(rng, h, h_sd, lognormal, len(going))
        going, time = going[time <= 1], time[time <= 1]
        hit[going] += rng.random(len(going)) * hosts >= hit[going]
    return hit


def speed(lognormal: bool) -> dict[str, Any]:
    """One likelihood of 30 trials, exactly and from 10,000 simulations at each host number."""
    rng = np.random.default_rng(0)
    lost = np.concatenate([hosts_hit(rng, hosts, 5, lognormal) for hosts in HOSTS])
    layout, truth = lay_out_renewal(HOSTS[CONDITION], lost, CONDITION), jax.device_put(TRUTH)

    @jax.jit
    def exact(x: jax.Array) -> jax.Array:
        return renewal_log_probability(x[0] * HOSTS, x[1], x[2], x[3], layout, 0, lognormal)

    def simulated() -> np.ndarray:
        runs = [hosts_hit(rng, hosts, RUNS, lognormal) for hosts in HOSTS]
        table = np.array([np.bincount(hit, minlength=HOSTS.max() + 1) for hit in runs])
        return table[CONDITION, lost] / RUNS

    return against_simulation(lambda: exact(truth), simulated, RUNS)


if __name__ == "__main__":
    cases = {"gamma": partial(speed, False), "lognormal": partial(speed, True)}
    main("benchmarks.renewal", dict(cases), one_core=tuple(cases))
