"""From parameters to the rates and means of one arena. All arguments broadcast."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from bayespred.kernels.counts import safe_log
from bayespred.kernels.depletion import depletion_depth
from bayespred.specification.structure import Structure

Values = dict[str, Array]


class Arenas(NamedTuple):
    """The conditions of several trials."""

    offered: Array
    duration: Array
    predators: Array
    kills_before: Array  # in earlier intervals of a series
    setting: Array  # which combination of covariates applies


class Latent(NamedTuple):
    """What varies, unseen, between arenas."""

    hazard: Array  # of natural death, per unit time
    boost: Array  # exp(sigma z)


def hazard_of(phi: Array, reference_duration: Array) -> Array:
    return -jnp.log1p(-phi) / reference_duration


def boost_of(sigma: Array, z: Array) -> Array:
    return jnp.exp(jnp.clip(sigma * z, -150, 150))


def attack_and_handling(
    s: Structure, values: Values, prey: Array, predators: Array, boost: Array
) -> tuple[Array, Array]:
    """One predator's attack rate and handling time, after interference and heterogeneity."""
    assert s.response is not None
    attack = s.response(prey, values)
    handling = values["h"] if s.response.has_handling_time else jnp.zeros(())
    if s.interference == "hassell_varley":
        attack *= jnp.exp(-values["interference"] * jnp.log(predators))
    elif s.interference:
        crowding = 1 + values["interference"] * (predators - 1)
        # Fewer than one predator on average can make this negative, which has no meaning.
        crowding = jnp.where(crowding > 0, crowding, jnp.nan)
        attack /= crowding
        handling *= crowding if s.interference == "crowley_martin" else 1.0
    return attack * boost, handling / boost if s.heterogeneity == "rate" else handling


def feeding_rate(
    s: Structure, values: Values, prey: Array, kills: Array | float, predators: Array, boost: Array
) -> Array:
    """Kills per unit time by all the predators, with `prey` left after `kills` kills."""
    active = (prey > 0) & (predators > 0)
    if s.response is None:
        return jnp.zeros(active.shape)
    prey, predators = jnp.where(prey > 0, prey, 1.0), jnp.where(predators > 0, predators, 1.0)
    if s.response.attack is None:
        each = s.response(prey, values, kills / predators) * boost
    else:
        attack, handling = attack_and_handling(s, values, prey, predators, boost)
        encounters = jnp.minimum(attack * prey, 1e140)
        each = encounters / (1 + encounters * handling)
    return jnp.where(active, predators * jnp.where(each < 0, jnp.nan, each), 0.0)


def exit_rate(s: Structure, values: Values, arenas: Arenas, latent: Latent, lost: Array) -> Array:
    """A univariate chain's rate of leaving the state `lost`, times the duration."""
    left = arenas.offered - lost
    kills = arenas.kills_before + lost
    feeding = feeding_rate(s, values, left, kills, arenas.predators, latent.boost)
    return (feeding + latent.hazard * left) * arenas.duration


def search_and_meal(
    s: Structure, values: Values, prey: Array, boost: Array
) -> tuple[Array, Array, Array]:
    """The handling process's search rate, and the mean and sd of its handling time."""
    attack, mean = attack_and_handling(s, values, jnp.maximum(prey, 1.0), jnp.ones(()), boost)
    sd = values.get("h_sd", jnp.zeros(())) / (boost if s.heterogeneity == "rate" else 1.0)
    return jnp.where(attack < 0, jnp.nan, attack) * prey, mean, sd


def mean_share(
    s: Structure, values: Values, arenas: Arenas, latent: Latent, level: int, fed: bool = True
) -> tuple[Array, Array]:
    """p, the mean loss as a share of the prey offered, and log(1 - p). p may exceed 1."""
    offered = jnp.maximum(arenas.offered, 1.0)
    natural = latent.hazard * arenas.duration * jnp.ones_like(latent.boost)

    def per_prey(prey: Array) -> Array:
        return feeding_rate(s, values, prey, 0.0, arenas.predators, latent.boost) / prey

    if s.replaced:
        share = natural + (per_prey(offered) * arenas.duration if fed else 0.0)
        return share, safe_log(jnp.maximum(1 - share, 0.0))
    if not fed or s.response is None:
        return -jnp.expm1(-natural), -natural
    if s.mean_curve:
        eaten = jnp.where(arenas.predators > 0, s.response(offered, values) / offered, 0.0)
        share = jnp.exp(-natural) * eaten - jnp.expm1(-natural)  # Abbott's formula
        return share, safe_log(jnp.maximum(1 - eaten, 0.0)) - natural
    depth = depletion_depth(
        lambda prey: per_prey(prey) + latent.hazard,
        offered * jnp.ones_like(natural),
        arenas.duration,
        level,
    )
    depth = jnp.where(arenas.predators > 0, depth, natural)
    return -jnp.expm1(-depth), -depth


def overdispersion(s: Structure, values: Values, arenas: Arenas) -> Array:
    """theta in each arena."""
    if not s.overdispersed:
        return jnp.zeros(())
    theta = values["theta"]
    if "declining" in s.dispersion:
        theta += values["theta_slope"] / jnp.maximum(arenas.offered, 1.0)
    if "by_arm" in s.dispersion:
        theta = jnp.where(arenas.predators > 0, theta, values["theta_control"])
    return theta


def in_settings(values: Values, setting: Array) -> Values:
    """Each parameter for each arena. One that has no formula keeps its single value."""
    return {name: value if len(value) == 1 else value[setting] for name, value in values.items()}
