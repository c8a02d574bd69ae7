"""Each method's log probability of every row, given the latent variables: shape (nodes, rows)."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayespred.engine import rates
from bayespred.engine.likelihood.layout import Part
from bayespred.engine.rates import Arenas, Latent, Values
from bayespred.kernels import counts, dense
from bayespred.kernels.contour import chain_log_probability, rough_log_probability
from bayespred.kernels.handling import handling_log_probability
from bayespred.kernels.padding import chunk_size
from bayespred.kernels.ragged import take
from bayespred.kernels.uniformization import Grid, level_probabilities
from bayespred.specification.structure import Structure


def _spread(tree: tuple, index: Array | int | None) -> tuple:
    """Values for each arena, picked out by `index`. Values that all arenas share stay single."""
    if index is None:
        return tree

    def pick(leaf: Array) -> Array:
        if leaf.shape[-1] > 1:
            return take(leaf, jnp.atleast_1d(index))
        return leaf

    return jax.tree.map(pick, tree)


def _over_states(latent: Latent) -> Latent:
    return Latent(latent.hazard[:, None], latent.boost[:, None])


def _contour(s: Structure, part: Part, values: Values, latent: Latent, level: int) -> Array:
    chains = part.chains
    assert chains is not None
    values, arenas, latent = _spread((values, part.arenas, latent), chains.owner)
    exits = rates.exit_rate(s, values, arenas, _over_states(latent), chains.lost)
    return chain_log_probability(exits, chains)


def _rough_contour(s: Structure, part: Part, values: Values, latent: Latent, level: int) -> Array:
    assert part.strata is not None
    states, sizes = part.strata
    passed = rates.exit_rate(s, values, part.arenas, latent, states[:, None])
    last = rates.exit_rate(s, values, part.arenas, latent, part.lost)
    return rough_log_probability(passed, sizes[:, None], last)


def bivariate_rates(
    s: Structure, values: Values, arenas: Arenas, latent: Latent, lost: Array, killed: Array
) -> tuple[Array, Array]:
    """The rates of natural death and of kills in each state, times the duration."""
    left = arenas.offered - lost
    kill = rates.feeding_rate(s, values, left, killed, arenas.predators, latent.boost)
    return latent.hazard * left * arenas.duration, kill * arenas.duration


def grid_rates(
    s: Structure, values: Values, arenas: Arenas, latent: Latent, grid: Grid
) -> tuple[Array, Array]:
    values, arenas, latent = _spread((values, arenas, latent), grid.arena)
    return bivariate_rates(s, values, arenas, latent, grid.lost, grid.killed)


def _grid(s: Structure, part: Part, values: Values, latent: Latent, level: int) -> Array:
    assert part.grid is not None and part.level_of_row is not None
    levels = level_probabilities(*grid_rates(s, values, part.arenas, latent, part.grid), part.grid)
    return counts.safe_log(take(levels, part.level_of_row))


def generator(s: Structure, values: Values, arena: Arenas, latent: Latent, offered: int) -> Array:
    """One arena's Q matrix, times its duration."""
    if not s.bivariate:
        lost = jnp.arange(offered + 1.0)
        return dense.univariate_generator(rates.exit_rate(s, values, arena, latent, lost))
    deaths, kills = (jnp.asarray(count, float) for count in dense.bivariate_states(offered))
    return dense.bivariate_generator(
        offered, *bivariate_rates(s, values, arena, latent, deaths + kills, kills)
    )


def _dense(s: Structure, part: Part, values: Values, latent: Latent, level: int) -> Array:
    sizes = np.array(part.dense_sizes)
    nodes = max(len(latent.hazard), len(latent.boost))
    latent = Latent(*(jnp.broadcast_to(item, (nodes, len(sizes))) for item in latent))
    table = jnp.zeros((nodes, len(sizes), sizes.max() + 1))
    for offered in map(int, np.unique(sizes)):

        def distribution(where: tuple[Array, Array], offered: int = offered) -> Array:
            node, arena = where
            one = Latent(latent.hazard[node], latent.boost[node])
            own, conditions, one = _spread((values, part.arenas, one), arena)
            ends = dense.end_distribution(generator(s, own, conditions, one, offered))
            if not s.bivariate:
                return ends
            return jnp.bincount(sum(dense.bivariate_states(offered)), ends, length=offered + 1)

        where = np.nonzero(np.broadcast_to(sizes == offered, table.shape[:2]))
        # A gradient keeps some forty matrices for each exponential, unless they are recomputed.
        each = jax.checkpoint(distribution) if len(where[0]) > 2 else distribution
        table = table.at[*where, : offered + 1].set(lax.map(each, where))
    chances = table[:, part.arena_of_row, part.lost.astype(int)]
    return counts.safe_log(jnp.maximum(chances, 0.0))


def _handling(s: Structure, part: Part, values: Values, latent: Latent, level: int) -> Array:
    chains, duration = part.chains, part.arenas.duration
    assert chains is not None

    def one_node(boost: Array) -> Array:
        block_values, arenas, block_boost = _spread((values, part.arenas, boost), chains.owner)
        left = arenas.offered - (0 if s.replaced else 1) * chains.lost
        search = rates.search_and_meal(s, block_values, left, block_boost)[0] * arenas.duration
        _, mean, sd = rates.search_and_meal(s, values, part.arenas.offered, boost)
        meals = part.lost - s.count_unfinished
        return handling_log_probability(search, meals, mean / duration, sd / duration, chains)

    if len(latent.boost) == 1:
        return one_node(latent.boost[0])[None]
    size = chunk_size(len(latent.boost), 512 / len(chains.owner))
    return lax.map(jax.checkpoint(one_node), latent.boost, batch_size=size)


def _scatter(s: Structure, part: Part, values: Values, latent: Latent, level: int) -> Array:
    fed = part.method == "scatter"
    share, log_left = rates.mean_share(s, values, part.arenas, latent, level, fed)
    theta = rates.overdispersion(s, values, part.arenas) * jnp.ones(1)
    share, log_left, theta, offered = _spread(
        (share, log_left, theta, part.arenas.offered), part.arena_of_row
    )
    if s.scatter == "poisson":
        return part.log_coefficient + counts.poisson(part.lost, offered * share)
    if s.scatter == "negative_binomial":
        return part.log_coefficient + counts.negative_binomial(part.lost, offered * share, theta)
    arguments = part.lost, offered, counts.safe_log(share), log_left
    if s.scatter == "binomial":
        result = counts.binomial(*arguments)
    else:
        result = counts.beta_binomial(*arguments, theta)
    return jnp.where(share > 1, -jnp.inf, part.log_coefficient + result)


EXACT = {
    "contour": _contour,
    "grid": _grid,
    "dense": _dense,
    "handling": _handling,
    "scatter": _scatter,
    "control": _scatter,
}
# What quadrature nodes are placed by.
ROUGH = {**EXACT, "contour": _rough_contour}
