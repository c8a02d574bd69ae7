"""Probabilities of the bivariate chain of natural deaths and kills, by uniformization.

With L at least every exit rate, exp(Q) is a Poisson(L) mixture of powers of I + Q / L. All terms
are positive, so tails keep their relative accuracy. The number of steps follows from L, which
reverse-mode differentiation cannot trace, so the adjoint is written out.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln

from bayespred.kernels.padding import chunk_size, on_accelerator, pad_to, padded_size
from bayespred.kernels.ragged import take

MOST_STEPS = 2**15
SMALLEST_PROBABILITY = 1e-280
_SEGMENT = 128
_CHECKPOINTS = 16
_VALUES_AT_ONCE = 12_000
_LARGEST_SHIFT = 300.0

_rows = partial(take, axis=0)


class Grid(NamedTuple):
    """The states (lost, killed) of several arenas in one flat list, level after level.

    The last state is padding that stays empty; links that lead nowhere point to it.
    """

    arena: Array
    lost: Array
    killed: Array
    real: Array
    level: Array  # one number for each pair (arena, lost)
    before_death: Array
    before_kill: Array
    after_death: Array
    after_kill: Array


def count_states(most_lost: np.ndarray) -> int:
    return int(((most_lost + 1) * (most_lost + 2) // 2).sum())


def first_levels(most_lost: np.ndarray) -> np.ndarray:
    """The `Grid.level` of each arena's starting state."""
    return np.cumsum(most_lost + 1) - (most_lost + 1)


def lay_out_grid(most_lost: np.ndarray) -> Grid:
    """The grid for arenas followed up to `most_lost`. Losses only grow, so the cut is exact."""
    triangles = [np.tril_indices(most + 1) for most in most_lost]
    lost, killed = (np.concatenate(part) for part in zip(*triangles, strict=True))
    arena = np.repeat(np.arange(len(most_lost)), [len(rows) for rows, _ in triangles])
    size = padded_size(len(lost) + 1, least=128, per_doubling=8)
    here, empty, onward = np.arange(len(lost)), size - 1, lost < most_lost[arena]

    def link(exists: np.ndarray, target: np.ndarray) -> np.ndarray:
        return pad_to(np.where(exists, target, empty), size, empty).astype(np.int32)

    arrays = (
        pad_to(arena, size, 0).astype(np.int32),
        pad_to(lost, size, 0).astype(float),
        pad_to(killed, size, 0).astype(float),
        np.arange(size) < len(lost),
        link(np.array(True), first_levels(most_lost)[arena] + lost),
        link(killed < lost, here - lost),
        link(killed > 0, here - lost - 1),
        link(onward, here + lost + 1),
        link(onward, here + lost + 2),
    )
    return Grid(*jax.device_put(arrays))


class _Walk(NamedTuple):
    """The discrete chain I + Q / L, as each state's chances of the three moves."""

    stay: Array
    death: Array
    kill: Array
    speed: Array
    steps: Array


def _advance(walk: _Walk, grid: Grid, state: Array, segment: Array, history: Array | None) -> tuple:
    """One segment of Horner's rule for the Poisson mixture, from the highest power down."""
    powers = walk.steps - 1 - segment * _SEGMENT - jnp.arange(_SEGMENT)
    weights = jnp.exp(powers * jnp.log(walk.speed) - walk.speed - gammaln(powers + 1.0))
    start = jnp.where(grid.real & (grid.lost == 0), 1.0, 0.0)[:, None]
    died, killed = _rows(walk.death, grid.before_death), _rows(walk.kill, grid.before_kill)

    def step(k: Array, carry: tuple) -> tuple:
        state, history = carry
        if history is not None:
            history = lax.dynamic_update_index_in_dim(history, state, k, 0)
        arrivals = died * _rows(state, grid.before_death) + killed * _rows(state, grid.before_kill)
        return walk.stay * state + arrivals + weights[k] * start, history

    return lax.fori_loop(0, _length(walk, segment), step, (state, history))


def _length(walk: _Walk, segment: Array) -> Array:
    return jnp.minimum(_SEGMENT, walk.steps - segment * _SEGMENT)


def _segments(walk: _Walk) -> tuple[Array, Array]:
    """How many segments there are, and how many lie between checkpoints."""
    count = -(-walk.steps // _SEGMENT)
    return count, jnp.maximum(1, -(-count // _CHECKPOINTS))


@jax.custom_vjp
def _mixture(walk: _Walk, grid: Grid) -> Array:
    def run(segment: Array, state: Array) -> Array:
        return _advance(walk, grid, state, segment, None)[0]

    return lax.fori_loop(0, _segments(walk)[0], run, jnp.zeros_like(walk.stay))


def _mixture_forward(walk: _Walk, grid: Grid) -> tuple[Array, tuple]:
    """Keeps every state of the last segment, usually the only one, and a few checkpoints."""
    count, stride = _segments(walk)
    shape = walk.stay.shape

    def run(segment: Array, carry: tuple) -> tuple:
        state, history, checkpoints = carry
        slot = jnp.where(segment % stride == 0, segment // stride, _CHECKPOINTS)
        return *_advance(walk, grid, state, segment, history), checkpoints.at[slot].set(state)

    empty = jnp.zeros(shape), jnp.zeros((_SEGMENT, *shape)), jnp.zeros((_CHECKPOINTS + 1, *shape))
    state, history, checkpoints = lax.fori_loop(0, count, run, empty)
    return state, (walk, grid, checkpoints, history)


def _mixture_backward(residuals: tuple, cotangent: Array) -> tuple[_Walk, None]:
    walk, grid, checkpoints, history = residuals
    count, stride = _segments(walk)

    def retrace(k: Array, carry: tuple) -> tuple:
        segment = count - 1 - k
        block, length = segment // stride, _length(walk, segment)
        _, history = lax.fori_loop(
            block * stride,
            jnp.where(k == 0, 0, segment + 1),
            lambda i, pair: _advance(walk, grid, pair[0], i, pair[1]),
            (checkpoints[block], carry[0]),
        )

        def step(k: Array, carry: tuple) -> tuple:
            value, by_death, by_kill = carry
            state = lax.dynamic_index_in_dim(
                history, length - 1 - k, keepdims=False, allow_negative_indices=False
            )
            died, killed = _rows(value, grid.after_death), _rows(value, grid.after_kill)
            return (
                walk.stay * value + walk.death * died + walk.kill * killed,
                by_death + state * (died - value),
                by_kill + state * (killed - value),
            )

        return history, lax.fori_loop(0, length, step, carry[1])

    zero = jnp.zeros_like(cotangent)
    start = jnp.where(grid.real[:, None], cotangent, 0.0), zero, zero
    _, by_death, by_kill = lax.fori_loop(0, count, retrace, (history, start))[1]
    # What leaves a state is taken from `stay`, and is already counted in the other two.
    return _Walk(zero, by_death, by_kill, jnp.zeros(()), None), None  # type: ignore[arg-type]


_mixture.defvjp(_mixture_forward, _mixture_backward)


def _probabilities(death: Array, kill: Array, grid: Grid) -> Array:
    real = grid.real[:, None]
    death, kill = jnp.where(real, death, 0.0), jnp.where(real, kill, 0.0)
    exits = lax.stop_gradient(death + kill)
    # Each arena's slowest exit rate factors out of exp(Q), which shortens the walk.
    shift = jnp.full_like(exits, _LARGEST_SHIFT).at[grid.arena].min(jnp.where(real, exits, jnp.inf))
    shift = jnp.where(real, _rows(shift, grid.arena), 0.0)
    speed = jnp.maximum(jnp.max(exits - shift), 1.0)
    # After as many steps as prey lost, terms fall at least as fast as Poisson(speed) ones do.
    # This many leave a relative error below 1e-11.
    steps = jnp.max(grid.lost) + speed + 6.8 * jnp.sqrt(speed) + 8
    feasible = steps <= MOST_STEPS
    per_step = jnp.where(feasible, 1 / speed, jnp.nan)
    stay, steps = 1 - (death + kill - shift) * per_step, jnp.where(feasible, steps, 0).astype(int)
    walk = _Walk(stay, death * per_step, kill * per_step, speed, steps)
    return _mixture(walk, grid) * jnp.where(feasible, jnp.exp(-shift), jnp.nan)


def state_probabilities(death: Array, kill: Array, grid: Grid) -> Array:
    """The chance of ending in each state, from rates times duration of shape (sets, states).

    NaN, never a truncated sum, where more than `MOST_STEPS` steps would be needed.
    """
    death, kill = jnp.broadcast_arrays(death, kill)
    count, states = death.shape
    size = chunk_size(count, _VALUES_AT_ONCE * (100 if on_accelerator() else 1) / states)

    def solve(rates: tuple[Array, Array]) -> Array:
        return _probabilities(rates[0].T, rates[1].T, grid).T

    if size == count:
        return solve((death, kill))
    chunks = death.reshape(-1, size, states), kill.reshape(-1, size, states)
    return lax.map(jax.checkpoint(solve), chunks).reshape(count, states)


def level_probabilities(death: Array, kill: Array, grid: Grid) -> Array:
    """The chance of each total loss, indexed by `Grid.level`."""
    states = state_probabilities(death, kill, grid)
    return jnp.zeros_like(states).at[:, grid.level].add(states, mode="promise_in_bounds")
