"""One NUTS iteration: NumPyro's tree and warm-up, on leapfrog steps that split themselves."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax, random
from numpyro.infer.hmc_util import (
    HMCAdaptState,
    IntegratorState,
    build_tree,
    euclidean_kinetic_energy,
    warmup_adapter,
)

from bayespred.sampling.leapfrog import DIVERGENCE, Point, splitting_step

_MOST_DENSE = 8  # beyond this a warm-up is too short to learn a dense metric
_MOST_HALVINGS = 10
# Warm-up tries steps that are far too long on purpose, and splitting those would be slow.
_MOST_HALVINGS_IN_WARMUP = 3


class State(NamedTuple):
    iteration: Array
    position: Array
    potential: Array
    gradient: Array
    tuning: HMCAdaptState
    key: Array


class _Leaf(NamedTuple):
    """What the tree carries from step to step in place of the gradient. Counts are cumulative."""

    potential: Array
    gradient: Array
    evaluations: Array
    splits: Array
    reversible: Array


def _adapter(warmup: int, accept: Array, size: int) -> tuple[Callable, Callable]:
    return warmup_adapter(warmup, dense_mass=size <= _MOST_DENSE, target_accept_prob=accept)


def first_state(
    warmup: int, accept: Array, position: Array, potential: Array, gradient: Array, key: Array
) -> State:
    key, tuning_key = random.split(key)
    tuning = _adapter(warmup, accept, len(position))[0]((position,), tuning_key, jnp.float64(0.1))
    return State(jnp.zeros((), int), position, potential, gradient, tuning, key)


def transition(
    potential: Callable[[Array], Array], warmup: int, accept: Array, state: State
) -> tuple[State, dict[str, Array]]:
    """The next state, and the statistics that ArviZ expects of it."""
    tuning, warming = state.tuning, state.iteration < warmup
    most_halvings = jnp.where(warming, _MOST_HALVINGS_IN_WARMUP, _MOST_HALVINGS)

    def extend(size: Array, inverse_mass: Array, edge: tuple) -> tuple:
        position, momentum, _, leaf = edge
        start = Point(position, momentum, leaf.potential, leaf.gradient)
        end, evaluations, split, reversible = splitting_step(
            potential, inverse_mass, size, most_halvings, start
        )
        counts = leaf.evaluations + evaluations, leaf.splits + split
        # An infinite energy makes the tree stop, and drop the half that it was building.
        return (
            end.position,
            end.momentum,
            jnp.where(reversible, end.potential, jnp.inf),
            _Leaf(end.potential, end.gradient, *counts, reversible),
        )

    key, momentum_key, tree_key = random.split(state.key, 3)
    noise, root = random.normal(momentum_key, state.position.shape), tuning.mass_matrix_sqrt
    momentum = root @ noise if root.ndim == 2 else root * noise
    zero = jnp.zeros((), int)
    leaf = _Leaf(state.potential, state.gradient, zero, zero, jnp.array(True))
    tree = build_tree(
        extend,
        euclidean_kinetic_energy,
        IntegratorState(state.position, momentum, state.potential, leaf),
        tuning.inverse_mass_matrix,
        tuning.step_size,
        tree_key,
        max_delta_energy=DIVERGENCE,
    )
    left, right, steps = tree.z_left_grad, tree.z_right_grad, tree.num_proposals
    acceptance = tree.sum_accept_probs / steps
    # A split step counts as rejected, or the step size would grow until every one was split.
    unsplit = acceptance * (1 - (left.splits + right.splits) / steps)
    tune = _adapter(warmup, accept, len(state.position))[1]
    tuned = lax.cond(
        warming, lambda: tune(state.iteration, unsplit, (tree.z_proposal,), tuning), lambda: tuning
    )
    chosen = tree.z_proposal, tree.z_proposal_pe, tree.z_proposal_grad.gradient
    return State(state.iteration + 1, *chosen, tuned, key), {
        "x": tree.z_proposal,
        "lp": -tree.z_proposal_pe,
        "energy": tree.z_proposal_energy,
        "diverging": tree.diverging & left.reversible & right.reversible,
        "acceptance_rate": acceptance,
        "n_steps": left.evaluations + right.evaluations,
        "tree_depth": tree.depth,
        "step_size": tuning.step_size,
    }
