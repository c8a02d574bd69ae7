"""Exact simulation, event by event. It shares the rates with the likelihoods, and nothing else."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax, random

from bayespred.engine import rates
from bayespred.engine.covariates import Design
from bayespred.engine.evaluation import failure
from bayespred.engine.problem import Problem
from bayespred.engine.rates import Arenas, Latent, Values
from bayespred.engine.sites import Blueprint, Constants, by_setting
from bayespred.errors import ModelError
from bayespred.kernels.padding import pad_to, padded_size
from bayespred.runtime.threads import over_draws
from bayespred.specification.structure import Structure

_ODE_LEVEL = 2
_DRAWS_AT_ONCE = 128


class _State(NamedTuple):
    time: Array
    lost: Array
    killed: Array
    running: Array


def _draw_latent(s: Structure, key: Array, values: Values, reference: Array, count: int) -> tuple:
    """Each arena's z, and its beta-distributed hazard or its component of the mixture."""
    z_key, phi_key = random.split(key)
    z = random.normal(z_key, (count,)) if s.heterogeneity else jnp.zeros(count)
    if s.mortality == "mixture":
        return z, random.categorical(phi_key, jnp.log(values["weights"][0]), shape=(count,))
    if s.mortality == "beta":
        return z, rates.hazard_of(
            _beta(phi_key, values["phi"], values["phi_theta"], count), reference
        )
    return z, None


def _beta(key: Array, mean: Array, theta: Array, count: int) -> Array:
    proper = (theta > 1e-12) & (mean > 0) & (mean < 1)
    centre, size = jnp.where(proper, mean, 0.5), 1 / jnp.where(proper, theta, 1.0)
    draw = random.beta(key, centre * size, (1 - centre) * size, (count,))
    return jnp.where(proper, jnp.minimum(draw, 1 - 1e-16), mean)


def _latent(s: Structure, values: Values, reference: Array, z: Array, drawn: Array) -> Latent:
    boost = rates.boost_of(values.get("sigma", jnp.zeros(())), z)
    if s.mortality == "beta":
        return Latent(drawn, boost)
    phi = values.get("phi", jnp.zeros(()))
    if s.mortality == "mixture":
        phi = jnp.sum(phi * jax.nn.one_hot(drawn, s.components), axis=1)
    return Latent(rates.hazard_of(phi, reference), boost)


def _next_event(
    s: Structure, values: Values, arenas: Arenas, latent: Latent, state: _State, key: Array
) -> tuple[_State, Array]:
    """Every arena after its next loss, and when that is. It stops if the count comes first."""
    wait_key, other_key = random.split(key)
    wait = random.exponential(wait_key, state.time.shape)
    left = arenas.offered - (0 if s.replaced else 1) * state.lost
    if s.process == "handling":
        search, mean, sd = rates.search_and_meal(s, values, left, latent.boost)
        total = search * (arenas.predators > 0)
        varies = (sd > 1e-9 * mean) & (mean > 0)
        shape = jnp.where(varies, (mean / sd) ** 2, 1.0)
        meal = jnp.where(varies, random.gamma(other_key, shape, wait.shape) / shape, 1.0) * mean
        caught = state.time + wait / total
        time, is_kill = caught + meal, jnp.ones((), bool)
        counted_at = caught if s.count_unfinished else time
    else:
        kills = arenas.kills_before + state.killed
        feeding = rates.feeding_rate(s, values, left, kills, arenas.predators, latent.boost)
        total = feeding + latent.hazard * left
        counted_at = time = state.time + wait / total
        is_kill = random.uniform(other_key, wait.shape) * total <= feeding
    happens = state.running & (counted_at <= arenas.duration)
    lost = jnp.where(state.running & jnp.isnan(total), jnp.nan, state.lost + happens)
    return _State(time, lost, state.killed + (happens & is_kill), happens), counted_at


def _start(count: int) -> _State:
    return _State(jnp.zeros(count), jnp.zeros(count), jnp.zeros(count), jnp.ones(count, bool))


def _scattered(s: Structure, values: Values, arenas: Arenas, latent: Latent, key: Array) -> Array:
    count, (first, second) = len(arenas.offered), random.split(key)
    share = rates.mean_share(s, values, arenas, latent, _ODE_LEVEL)[0]
    theta = rates.overdispersion(s, values, arenas)
    if s.bounded:
        chance = _beta(first, share, theta, count) if s.overdispersed else share
        lost = random.binomial(second, arenas.offered, jnp.minimum(chance, 1.0), (count,))
        return jnp.where(share <= 1, lost, jnp.nan)
    if s.overdispersed:
        shape = 1 / jnp.maximum(theta, 1e-12)
        share *= random.gamma(first, shape, (count,)) / shape
    lost = random.poisson(second, jnp.minimum(arenas.offered * share, 1e15), (count,))
    return jnp.where(jnp.isnan(share), jnp.nan, lost)


def _interval(s: Structure, values: Values, arenas: Arenas, latent: Latent, key: Array) -> tuple:
    """The prey lost in one interval, and the kills among them where those matter."""
    if s.classical or (s.replaced and s.process == "chain"):
        lost = _scattered(s, values, arenas, latent, key)
        return lost, jnp.zeros_like(lost)

    def step(carry: tuple[_State, Array]) -> tuple[_State, Array]:
        key, use = random.split(carry[1])
        return _next_event(s, values, arenas, latent, carry[0], use)[0], key

    start = _start(len(arenas.offered)), key
    state, _ = lax.while_loop(lambda carry: jnp.any(carry[0].running), step, start)
    return state.lost, state.killed


def simulate_schedule(
    s: Structure, by_setting: Values, reference: Array, schedule: Arenas, key: Array
) -> tuple[Array, Array]:
    """Prey offered and lost, by (interval, arena). `schedule.offered` holds the prey added."""
    intervals, count = schedule.offered.shape
    latent_key, key = random.split(key)
    first = rates.in_settings(by_setting, schedule.setting[0])
    z, drawn = _draw_latent(s, latent_key, first, reference, count)

    def advance(carry: tuple, row: tuple[Arenas, Array]) -> tuple[tuple, tuple]:
        (left, kills), (arenas, key) = carry, row
        offered = jnp.maximum(left + arenas.offered, 0.0)
        arenas = arenas._replace(offered=offered, kills_before=kills)
        values = rates.in_settings(by_setting, arenas.setting)
        lost, killed = _interval(s, values, arenas, _latent(s, values, reference, z, drawn), key)
        return (offered - (0 if s.replaced else lost), kills + killed), (offered, lost)

    start = jnp.zeros(count), jnp.zeros(count)
    return lax.scan(advance, start, (schedule, random.split(key, intervals)))[1]


def make_schedule(problem: Problem, added: np.ndarray | None = None) -> tuple[Arenas, tuple]:
    """The trials by (interval, arena), and where each row is. Restocking is kept as it was done."""
    rows, count = problem.rows, len(problem.frame)
    arena = problem.observation_of_row
    position = np.zeros(count, int)
    if problem.arena is not None:
        position = pd.Series(arena).groupby(arena).cumcount().to_numpy()
    if added is None:
        added = rows.offered
        if problem.arena is not None:
            left = pd.Series(rows.offered - (0 if problem.trials.replaced else rows.lost))
            added = added - left.groupby(arena).shift(fill_value=0).to_numpy()
    arenas = int(arena.max()) + 1
    shape = position.max() + 1, padded_size(arenas, least=32, per_doubling=1 if arenas < 256 else 4)

    def table(column: np.ndarray, dtype: type = float) -> np.ndarray:
        result: np.ndarray = np.zeros(shape, dtype)
        result[position, arena] = column
        return result

    duration = np.where(table(rows.duration) > 0, table(rows.duration), 1e-9 * rows.duration.min())
    columns = table(added), duration, table(rows.predators), np.zeros(shape)
    return Arenas(*columns, table(rows.setting, int)), (position, arena)  # type: ignore[arg-type]


@partial(jax.jit, static_argnums=0)
def _simulate_draws(
    blueprint: Blueprint, constants: Constants, design: Design, schedule: Arenas, draws: tuple
) -> tuple[Array, Array]:
    def one(draw: tuple[Values, Array]) -> tuple[Array, Array]:
        values = by_setting(blueprint, constants, design, draw[0])
        key = random.wrap_key_data(draw[1])
        return simulate_schedule(
            blueprint.structure, values, constants.reference_duration, schedule, key
        )

    return lax.map(one, draws)


def seed_keys(seed: int | np.random.Generator, count: int) -> np.ndarray:
    """Raw JAX keys, made without compiling anything."""
    return np.random.default_rng(seed).integers(2**32, size=(count, 2), dtype=np.uint32)


def replicate(
    problem: Problem,
    draws: dict,
    count: int,
    seed: int | np.random.Generator,
    added: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Prey offered and lost, by (draw, row), for `count` sets of parameters. NaN if undefined."""
    schedule, where = make_schedule(problem, added)
    simulate = partial(
        _simulate_draws, problem.blueprint, problem.constants, problem.design, schedule
    )
    size = 1 if count == 1 else _DRAWS_AT_ONCE
    offered, lost = over_draws(simulate, (draws, seed_keys(seed, count)), size)
    return offered[:, *where], lost[:, *where]


def replicate_at(
    problem: Problem,
    params: Values,
    count: int,
    seed: int | np.random.Generator,
    added: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """As `replicate`, at one set of parameters, as whole numbers."""
    draws = {
        name: np.broadcast_to(value, (count, *np.shape(value))) for name, value in params.items()
    }
    offered, lost = replicate(problem, draws, count, seed, added)
    if np.isnan(lost).any():
        if problem.structure.mean_curve or (problem.trials.replaced and problem.structure.bounded):
            raise ModelError("At these parameters the mean exceeds the prey offered. Lower it.")
        raise failure(problem)
    return offered.astype(int), lost.astype(int)


def draw_effects(
    problem: Problem, params: dict, levels: dict[str, int], rng: np.random.Generator
) -> dict:
    """Effects for `levels[effect]` new groups, under each draw in `params`."""
    effects = {}
    for block in problem.blueprint.blocks:
        sds = np.concatenate([params[f"{effect.name}_sd"] for effect in block.effects], axis=-1)
        correlation = np.tile(np.eye(block.width), (len(sds), 1, 1))
        if block.correlated:
            correlation[:, *np.triu_indices(block.width, 1)[::-1]] = params[
                f"{block.name}_correlation"
            ]
        try:
            factor = sds[..., None] * np.linalg.cholesky(correlation)
        except np.linalg.LinAlgError:
            raise ModelError(
                f"{block.name}_correlation is not a possible set of correlations."
            ) from None
        noise = rng.normal(size=(len(sds), levels[block.effects[0].name], block.width))
        drawn = noise @ factor.transpose(0, 2, 1)
        for effect in block.effects:
            effects[effect.name], drawn = drawn[..., : effect.width], drawn[..., effect.width :]
    return effects


_compiled_event = jax.jit(_next_event, static_argnums=0)


def simulate_events(problem: Problem, params: Values, seed: int) -> pd.DataFrame:
    """The time and cause of every loss, with each row of the trials as one arena."""
    s, rows = problem.structure, problem.rows
    if s.classical:
        raise ModelError(f'process={s.process!r} has no event times. Use process="chain".')
    count, reference = len(rows.offered), problem.constants.reference_duration
    size = padded_size(count, least=32)
    arenas = rows.select(pad_to(np.arange(count), size)).arenas()
    values = rates.in_settings(
        by_setting(problem.blueprint, problem.constants, problem.design, params), arenas.setting
    )
    key, use = random.split(random.key(seed))
    latent = _latent(s, values, reference, *_draw_latent(s, use, values, reference, size))
    state, events = _start(size), []
    while np.any(state.running):
        key, use = random.split(key)
        before = np.asarray(state.killed)
        state, time = jax.device_get(_compiled_event(s, values, arenas, latent, state, use))
        if np.isnan(state.lost).any():
            raise failure(problem)
        (arena,) = np.nonzero(state.running[:count])
        events.append((arena, time[arena], (state.killed > before)[arena], state.lost[arena]))
    arena, time, is_kill, lost = map(np.concatenate, zip(*events, strict=True))
    cause = np.where(is_kill, "predator", "natural")
    table = pd.DataFrame({"arena": arena, "time": time, "cause": cause, "lost": lost.astype(int)})
    table["left"] = rows.offered[arena] - (0 if s.replaced else table["lost"])
    return table.sort_values(["arena", "time"], ignore_index=True)
