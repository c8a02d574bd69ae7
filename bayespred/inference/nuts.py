"""NumPyro's NUTS, driven in short compiled runs whose data are arguments.

`numpyro.infer.MCMC` compiles again on every call. Here one compilation serves every chain and every
later fit of the same shape, and between runs the progress bar moves and Ctrl-C is heard.
"""

import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.infer.hmc import HMCState, hmc
from numpyro.infer.util import ParamInfo

from bayespred.inference.coordinates import Inputs
from bayespred.inference.density import potential
from bayespred.inference.laplace import Approximation, energy_function
from bayespred.kernels.padding import on_accelerator
from bayespred.model.batches import in_threads
from bayespred.model.problem import Problem
from bayespred.model.simulation import seed_keys
from bayespred.model.sites import Blueprint

_LONGEST_RUN = 128
_SECONDS_PER_RUN = 0.3
_MOST_DENSE = 8  # beyond this a warm-up is too short to learn a dense metric


class Target(NamedTuple):
    """The posterior in whitened coordinates x, with v = mode + factor @ x."""

    inputs: Inputs
    mode: Array
    factor: Array
    accept: Array


def _kernel(energy: Callable, warmup: int, accept: Array, start: ParamInfo, key: Array) -> tuple[HMCState, Callable]:
    initialise, step = hmc(energy, algo="NUTS")
    options = {"dense_mass": len(start.z) <= _MOST_DENSE, "trajectory_length": None, "step_size": 0.1}
    return initialise(start, warmup, target_accept_prob=accept, rng_key=key, **options), step


@partial(jax.jit, static_argnums=0)
def first_state(warmup: int, accept: Array, start: ParamInfo, key: Array) -> HMCState:
    return _kernel(jnp.sum, warmup, accept, start, key)[0]


def _statistics(state: HMCState) -> dict[str, Array]:
    return {
        "x": state.z,
        "lp": -state.potential_energy,
        "energy": state.energy,
        "diverging": state.diverging,
        "acceptance_rate": state.accept_prob,
        "n_steps": state.num_steps,
        "step_size": state.adapt_state.step_size,
    }


@partial(jax.jit, static_argnums=(0, 1, 2, 3))
def advance(
    blueprint: Blueprint, level: int, warmup: int, together: bool, target: Target, state: HMCState, count: Array
) -> tuple[HMCState, dict[str, Array]]:
    """`count` more iterations of one chain, or of a stack of them `together`."""

    def energy(x: Array) -> Array:
        return potential(blueprint, level, target.inputs, target.mode + target.factor @ x)

    def run(state: HMCState) -> tuple[HMCState, dict[str, Array]]:
        start = ParamInfo(state.z, state.potential_energy, state.z_grad)
        _, step = _kernel(energy, warmup, target.accept, start, state.rng_key)

        def iterate(k: Array, carry: tuple) -> tuple:
            state = step(carry[0])
            return state, jax.tree.map(lambda kept, new: kept.at[k].set(new), carry[1], _statistics(state))

        empty = jax.tree.map(lambda x: jnp.zeros((_LONGEST_RUN, *x.shape), x.dtype), _statistics(state))
        return lax.fori_loop(0, count, iterate, (state, empty))

    return jax.vmap(run, out_axes=(0, 1))(state) if together else run(state)


def starting_states(
    problem: Problem, level: int, guess: Approximation, chains: int, warmup: int, accept: float, rng: np.random.Generator
) -> list[HMCState]:
    """Starts scattered twice as widely as the posterior, and over rival modes, so that R-hat can fail."""
    energy, states = energy_function(problem, level, guess.inputs), []
    for chain, key in enumerate(seed_keys(rng, chains)):
        mode = guess.modes[chain % len(guess.modes)]
        offset, peak = 2 * rng.normal(size=len(mode)), energy(mode)[0]
        for _ in range(60):
            value, gradient = energy(mode + guess.factor @ offset)
            if value < peak + 4 * len(mode) + 20:
                break
            offset *= 0.7
        x = np.linalg.solve(guess.factor, mode - guess.modes[0]) + offset
        start = ParamInfo(x, np.float64(value), guess.factor.T @ gradient)
        states.append(jax.device_get(first_state(warmup, np.float64(accept), start, key)))
    return states


def run_chains(
    problem: Problem,
    level: int,
    guess: Approximation,
    states: list[HMCState],
    warmup: int,
    draws: int,
    accept: float,
    report: Callable[[int], Any],
) -> dict[str, np.ndarray]:
    """Each statistic by (chain, draw), with the draws themselves under "v"."""
    target = Target(guess.inputs, *jax.device_put((guess.modes[0], guess.factor, np.float64(accept))))
    together, stop = on_accelerator(), threading.Event()
    step = partial(advance, problem.blueprint, level, warmup, together, target)

    def run(state: HMCState) -> dict[str, np.ndarray]:
        kept, done, count = [], 0, 1
        while done < warmup + draws and not stop.is_set():
            count, began = min(count, warmup + draws - done), time.perf_counter()
            state, statistics = jax.device_get(step(state, count))
            kept.append({name: values[:count] for name, values in statistics.items()})
            done += count
            report(count * (len(states) if together else 1))
            pace = _SECONDS_PER_RUN / (time.perf_counter() - began)
            count = int(np.clip(count * min(pace, 4), 1, _LONGEST_RUN))
        return {name: np.concatenate([part[name] for part in kept])[warmup:] for name in kept[0]}

    def stack(*leaves: np.ndarray) -> np.ndarray:
        return np.stack(leaves)

    if together:
        result = {name: values.swapaxes(0, 1) for name, values in run(jax.tree.map(stack, *states)).items()}
    else:
        step(states[0], 0)  # compile once, before the threads would each do it
        try:
            result = jax.tree.map(stack, *in_threads(run, states))
        finally:
            stop.set()
    result["v"] = guess.modes[0] + result.pop("x") @ guess.factor.T
    result["tree_depth"] = np.log2(result["n_steps"]).astype(int) + 1
    return result
