"""A leapfrog step that splits itself where the posterior turns too sharply for it.

The step is redone as 2, 4, 8, ... equal parts until the energy stays level across them. Detailed
balance needs the way back to be split alike; where it would not be, the trajectory ends. This is
the rule of WALNUTS. A step that needs no splitting costs what a plain one does.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpyro.infer.hmc_util import euclidean_kinetic_energy, velocity_verlet

DIVERGENCE = 1000.0  # NumPyro's and Stan's limit on the error in the energy
_TOLERANCE = 2.0  # how far the energy may range within one step
# A potential of NaN is one that cannot be computed. No split gets past that, and beside it each
# gradient is at its slowest.
_MOST_HALVINGS_IF_UNKNOWN = 2


class Point(NamedTuple):
    position: Array
    momentum: Array
    potential: Array
    gradient: Array


class Step(NamedTuple):
    """The potential at `end` is infinite if the step diverged."""

    end: Point
    evaluations: Array
    split: Array
    reversible: Array


class _Attempt(NamedTuple):
    """A passage from one end of the step to the other, in 2 ** halvings parts."""

    point: Point
    halvings: Array
    taken: Array
    lowest: Array
    highest: Array


def _choose(condition: Array, chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def splitting_step(
    potential: Callable[[Array], Array],
    inverse_mass: Array,
    size: Array,
    most_halvings: Array,
    start: Point,
) -> Step:
    """One step from `start`. Once halved `most_halvings` times, it stands or diverges."""
    _, leapfrog = velocity_verlet(potential, euclidean_kinetic_energy)

    def energy(point: Point) -> Array:
        return point.potential + euclidean_kinetic_energy(inverse_mass, point.momentum)

    def attempt_from(point: Point, halvings: Array) -> _Attempt:
        return _Attempt(point, halvings, jnp.zeros((), int), energy(point), energy(point))

    # One loop tries finer passages out, then each coarser one back: the likelihood compiles once.
    def advance(carry: tuple) -> tuple:
        _, returning, attempt, step = carry
        part = jnp.where(returning, -size, size) * 0.5**attempt.halvings
        point = Point(*leapfrog(part, inverse_mass, attempt.point))
        lowest = jnp.minimum(attempt.lowest, energy(point))
        highest = jnp.maximum(attempt.highest, energy(point))
        attempt = _Attempt(point, attempt.halvings, attempt.taken + 1, lowest, highest)

        last = attempt.halvings == most_halvings
        last |= jnp.isnan(point.potential) & (attempt.halvings >= _MOST_HALVINGS_IF_UNKNOWN)
        failed = ~(highest - lowest <= jnp.where(last, DIVERGENCE, _TOLERANCE))
        passed = ~failed & (attempt.taken == 1 << attempt.halvings)
        # A search would stop at this attempt, with a step or with a divergence.
        decisive, whole = passed | (failed & last), attempt.halvings == 0
        reached = point._replace(potential=jnp.where(failed, jnp.inf, point.potential))
        step = Step(
            _choose(returning, step.end, reached),
            step.evaluations + 1,
            step.split | ~whole,
            ~(returning & decisive),
        )
        done = jnp.where(returning, decisive | (failed & whole), decisive & (failed | whole))
        returning |= passed
        following = _choose(
            returning,
            attempt_from(step.end, attempt.halvings - 1),
            attempt_from(start, attempt.halvings + 1),
        )
        return done, returning, _choose(passed | failed, following, attempt), step

    no, zero = jnp.array(False), jnp.zeros((), int)
    first = no, no, attempt_from(start, zero), Step(start, zero, no, ~no)
    return lax.while_loop(lambda carry: ~carry[0], advance, first)[3]
