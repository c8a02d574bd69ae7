"""The exact mean and variance of the number lost, under many sets of parameters."""

import dataclasses
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayespred.engine import rates, sites
from bayespred.engine.covariates import Design
from bayespred.engine.evaluation import every_count, failure, in_batches, not_converging
from bayespred.engine.likelihood.integration import FINEST_LEVEL, shared_rule
from bayespred.engine.likelihood.layout import Rows
from bayespred.engine.problem import Problem
from bayespred.engine.rates import Arenas, Latent, Values
from bayespred.errors import LimitError
from bayespred.kernels.moments import bivariate_moments, univariate_moments
from bayespred.kernels.padding import distinct_rows, pad_to, padded_size
from bayespred.kernels.quadrature import node_count
from bayespred.runtime.threads import WIDE_VECTORS, over_draws
from bayespred.specification.structure import Structure

_BETA_NODES = 4
_AGREEMENT = 2e-4
_MOST_WORK = 2e10  # for one set of parameters


class _Targets(NamedTuple):
    """Chains are solved once for each curve, which covers every number of prey up to a limit."""

    curves: Arenas
    curve: np.ndarray
    offered: np.ndarray


def _chain_moments(
    s: Structure, values: Values, curves: Arenas, latent: Latent, most: int
) -> tuple[Array, Array]:
    def both_rates(left: Array, killed: Array | float) -> tuple[Array, Array]:
        kills = curves.kills_before + killed
        feeding = rates.feeding_rate(s, values, left, kills, curves.predators, latent.boost)
        return latent.hazard * left * curves.duration, feeding * curves.duration

    if s.remembers_kills:
        return bivariate_moments(both_rates, most, (len(latent.hazard), len(curves.duration)))
    return univariate_moments(jnp.add(*both_rates(jnp.arange(1.0, most + 1)[:, None, None], 0.0)))


def _scatter_moments(
    s: Structure, values: Values, arenas: Arenas, latent: Latent, level: int
) -> tuple[Array, Array]:
    share = rates.mean_share(s, values, arenas, latent, level + 1)[0]
    theta = rates.overdispersion(s, values, arenas)
    share = jnp.minimum(share, 1.0) if s.bounded else share
    mean = arenas.offered * share
    if s.bounded:
        variance = mean * (1 - share) * (1 + (arenas.offered - 1) * theta / (1 + theta))
    else:
        variance = mean + theta * mean**2
    return mean, variance + mean**2


@partial(jax.jit, static_argnums=(0, 1, 2, 3), compiler_options=WIDE_VECTORS)
def _direct(
    blueprint: sites.Blueprint,
    level: int,
    most: int,
    mortality: bool,
    constants: sites.Constants,
    design: Design,
    targets: _Targets,
    draws: tuple,
) -> tuple[Array, Array]:
    s, curves = blueprint.structure, targets.curves
    rule = s if mortality else dataclasses.replace(s, mortality="none")

    def one(params: Values) -> tuple[Array, Array]:
        settings = sites.by_setting(blueprint, constants, design, params)
        latent, log_weights = shared_rule(
            rule, settings, curves.setting, constants.reference_duration, _BETA_NODES, level
        )
        values = rates.in_settings(settings, curves.setting)
        if not most:
            moments = _scatter_moments(s, values, curves, latent, level)
            return tuple(
                jnp.sum(jnp.exp(log_weights) * item, axis=0)[targets.curve] for item in moments
            )  # type: ignore[return-value]
        moments = _chain_moments(s, values, curves, latent, most)
        tables = (jnp.sum(jnp.exp(log_weights) * item, axis=1) for item in moments)
        picked = (table[targets.offered - 1, targets.curve] for table in tables)
        return tuple(jnp.where(targets.offered > 0, item, 0.0) for item in picked)  # type: ignore[return-value]

    return lax.map(lambda draw: one(draw[0]), draws)


@partial(jax.jit, static_argnums=(0, 1), compiler_options=WIDE_VECTORS)
def log_likelihood_of_draws(
    blueprint: sites.Blueprint,
    level: int,
    constants: sites.Constants,
    observed: sites.Observed,
    draws: tuple,
) -> Array:
    """`sites.log_likelihood` for each of `draws`, which pairs parameters with a counter."""
    return lax.map(
        lambda draw: sites.log_likelihood(blueprint, level, constants, observed, draw[0]), draws
    )


class Moments:
    """The moments of the loss under each of `conditions`, for any parameters."""

    def __init__(
        self, problem: Problem, conditions: Rows, design: Design, mortality: bool = True
    ) -> None:
        self._problem, self._conditions, self._design = problem, conditions, design
        s = problem.structure
        self._mortality = mortality and s.mortality != "none"
        recursive = s.process == "chain" and not s.replaced
        self._most = padded_size(conditions.offered.max(), least=32, per_doubling=2) * recursive
        first, curve = distinct_rows(conditions.conditions[:, int(recursive) :])
        first = pad_to(first, padded_size(len(first), least=1 if recursive else 32))
        curves = conditions.select(first)
        size = padded_size(len(curve), least=256)
        self._targets = _Targets(
            curves.arenas(),
            pad_to(curve, size),
            pad_to(conditions.offered.astype(int), size),
        )
        if self.work(1) > _MOST_WORK:
            raise LimitError(
                f"The exact mean for {conditions.offered.max():,} prey under {len(first)} "
                "conditions is too much work. Ask for fewer prey or conditions, or use simulate."
            )

    def work(self, level: int = 2) -> float:
        """About how many elementary steps one set of parameters takes."""
        s, most = self._problem.structure, self._most
        nodes = node_count(16, level) if s.heterogeneity else 1
        if self._mortality and s.mortality != "constant":
            nodes *= node_count(_BETA_NODES, level) if s.mortality == "beta" else s.components
        if s.process == "handling":
            return nodes * 3e3 * float(np.minimum(self._conditions.offered, 100).sum())
        steps = most ** (1 + s.remembers_kills) * (30 + 2.2 * np.sqrt(most)) if most else 300
        return float(nodes * steps * len(self._targets.curves.duration))

    def _from_distributions(
        self, level: int, draws: tuple, size: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Sum over the counts, as far up as any draw has mass."""
        problem, conditions = self._problem, self._conditions
        limit = np.where(conditions.predators > 0, conditions.offered, 0)
        limit = limit if problem.structure.bounded else np.full_like(limit, 2**14)
        most = np.minimum(limit, 31)
        while True:
            rows, owner = every_count(conditions, most)
            chances = np.empty((len(draws[1]), len(owner)))
            for index, layout in in_batches(problem, rows):
                observed = sites.Observed(layout.parts, self._design)
                known = problem.blueprint, level + 1, problem.constants, observed
                units = over_draws(partial(log_likelihood_of_draws, *known), draws, size)
                chances[:, index] = np.exp(units[:, layout.place])
            starts = np.cumsum(most + 1) - most - 1
            total, mean, square = (
                np.add.reduceat(chances * rows.lost**k, starts, axis=1) for k in range(3)
            )
            short = ((total < 0.99) | (chances[:, starts + most] > 1e-9)).any(axis=0)
            if not problem.structure.bounded and (short & (most == limit)).any():
                raise LimitError(
                    f"More than {2**14:,} prey may be eaten. Ask for a shorter duration."
                )
            if not (short & (most < limit)).any():
                return mean, square
            most = np.where(short, np.minimum(limit, 2 * most + 1), most)

    def _at(self, level: int, params: dict, index: np.ndarray, size: int) -> np.ndarray:
        problem = self._problem
        draws = {name: value[index] for name, value in params.items()}, index
        if problem.structure.process == "handling":
            mean, square = self._from_distributions(level, draws, size)
        else:
            static = problem.blueprint, level, self._most, self._mortality
            known = problem.constants, self._design, self._targets
            mean, square = over_draws(partial(_direct, *static, *known), draws, size)
        result = np.stack([mean, np.maximum(square - mean**2, 0.0)])[
            ..., : len(self._conditions.offered)
        ]
        if np.isnan(result).any():
            raise failure(problem)
        return result

    def __call__(self, params: dict, count: int) -> np.ndarray:
        """Means and variances, of shape (2, count, conditions), from `count` sets of parameters."""
        s, everything = self._problem.structure, np.arange(count)
        size, level = 1 if count == 1 or self.work() > 1e6 else 16, 1
        if s.heterogeneity or (s.mortality == "beta" and self._mortality):
            # The level is chosen on the draws where arenas differ most, and a spread of others.
            widest = [
                value.reshape(count, -1).max(axis=1).argmax()
                for name, value in params.items()
                if "sigma" in name or "phi" in name
            ]
            probes = np.unique([*widest, *everything[:: max(1, count // 3)]])
            coarse = self._at(level, params, probes, size)
            while True:
                finer = self._at(level + 1, params, probes, size)
                # A variance matters beside the Poisson variance, even where all the prey go.
                if (np.abs(coarse - finer) <= _AGREEMENT * (finer + finer[0]) + 1e-9).all():
                    break
                coarse, level = finer, level + 1
                if level == FINEST_LEVEL + 2:
                    raise not_converging()
        return self._at(level, params, everything, size)
