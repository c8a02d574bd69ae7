"""NUTS chains, driven in short compiled runs whose data are arguments.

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

from bayespred.coordinates.maps import Inputs
from bayespred.engine.problem import Problem
from bayespred.engine.simulation import seed_keys
from bayespred.engine.sites import Blueprint
from bayespred.kernels.padding import on_accelerator
from bayespred.runtime.threads import WIDE_VECTORS, in_threads
from bayespred.sampling import transition
from bayespred.sampling.laplace import Approximation, Energy, energy_function
from bayespred.sampling.potential import potential
from bayespred.sampling.transition import State

_LONGEST_RUN = 128
_SECONDS_PER_RUN = 0.3


class Target(NamedTuple):
    """The posterior in whitened coordinates x, with v = mode + factor @ x."""

    inputs: Inputs
    mode: Array
    factor: Array
    accept: Array


first_state = jax.jit(transition.first_state, static_argnums=0)


@partial(jax.jit, static_argnums=(0, 1, 2, 3), compiler_options=WIDE_VECTORS)
def advance(
    blueprint: Blueprint,
    level: int,
    warmup: int,
    together: bool,
    target: Target,
    state: State,
    count: Array,
) -> tuple[State, dict[str, Array]]:
    """`count` more iterations of one chain, or of a stack of them `together`."""

    def energy(x: Array) -> Array:
        return potential(blueprint, level, target.inputs, target.mode + target.factor @ x)

    step = partial(transition.transition, energy, warmup, target.accept)
    # For the shapes of the statistics, without tracing the likelihood a second time.
    dry_step = partial(transition.transition, jnp.sum, warmup, target.accept)

    def run(state: State) -> tuple[State, dict[str, Array]]:
        def iterate(k: Array, carry: tuple) -> tuple:
            state, statistics = step(carry[0])
            return state, {name: carry[1][name].at[k].set(new) for name, new in statistics.items()}

        empty = {
            name: jnp.zeros((_LONGEST_RUN, *value.shape), value.dtype)
            for name, value in jax.eval_shape(dry_step, state)[1].items()
        }
        return lax.fori_loop(0, count, iterate, (state, empty))

    return jax.vmap(run, out_axes=(0, 1))(state) if together else run(state)


def _stack(*leaves: np.ndarray) -> np.ndarray:
    return np.stack(leaves)


class Chains:
    """Chains that can be run on, and on."""

    def __init__(
        self,
        problem: Problem,
        level: int,
        guess: Approximation,
        chains: int,
        warmup: int,
        accept: float,
        rng: np.random.Generator,
    ) -> None:
        self._guess, self._together, self._count = guess, on_accelerator(), chains
        target = Target(
            guess.inputs, *jax.device_put((guess.modes[0], guess.factor, np.float64(accept)))
        )
        self._step = partial(advance, problem.blueprint, level, warmup, self._together, target)
        energy = energy_function(problem, level, guess.inputs)
        self._states = [
            jax.device_get(
                first_state(warmup, np.float64(accept), *self._start(energy, chain, rng), key)
            )
            for chain, key in enumerate(seed_keys(rng, chains))
        ]
        if self._together:
            self._states = [jax.tree.map(_stack, *self._states)]
        self._step(self._states[0], 0)  # compile once, before the threads would each do it

    def _start(self, energy: Energy, chain: int, rng: np.random.Generator) -> tuple[Any, Any, Any]:
        """Twice as scattered as the posterior, and over rival modes, so that R-hat can fail."""
        modes, factor = self._guess.modes, self._guess.factor
        mode = modes[chain % len(modes)]
        offset, peak = 2 * rng.normal(size=len(mode)), energy(mode)[0]
        while not (found := energy(mode + factor @ offset))[0] <= peak + 4 * len(mode) + 20:
            offset *= 0.7
        x = np.linalg.solve(factor, mode - modes[0]) + offset
        return x, np.float64(found[0]), factor.T @ found[1]

    def run(self, iterations: int, report: Callable[[int], Any]) -> dict[str, np.ndarray]:
        """Each statistic by (chain, iteration), with the draws themselves under "v"."""
        stop = threading.Event()

        def run_one(k: int) -> dict[str, np.ndarray]:
            kept, done, count = [], 0, 1
            while done < iterations and not stop.is_set():
                count, began = min(count, iterations - done), time.perf_counter()
                self._states[k], statistics = jax.device_get(self._step(self._states[k], count))
                kept.append({name: values[:count] for name, values in statistics.items()})
                done += count
                report(count * (self._count if self._together else 1))
                pace = _SECONDS_PER_RUN / (time.perf_counter() - began)
                count = int(np.clip(count * min(pace, 4), 1, _LONGEST_RUN))
            return jax.tree.map(lambda *parts: np.concatenate(parts), *kept)

        try:
            runs = in_threads(run_one, range(len(self._states)))
        finally:
            stop.set()
        if self._together:
            result = {name: values.swapaxes(0, 1) for name, values in runs[0].items()}
        else:
            result = jax.tree.map(_stack, *runs)
        result["v"] = self._guess.modes[0] + result.pop("x") @ self._guess.factor.T
        return result
