"""Likelihoods at parameters that a user gives, each checked against a finer quadrature."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayespred.errors import FitWarning, LimitError, ModelError
from bayespred.kernels.uniformization import MOST_STEPS, SMALLEST_PROBABILITY
from bayespred.model import sites
from bayespred.model.covariates import Design
from bayespred.model.layout import Layout, Rows, lay_out
from bayespred.model.likelihood import FINEST_LEVEL
from bayespred.model.problem import Problem
from bayespred.model.rates import Values
from bayespred.model.structure import suggestion

_AGREEMENT = 1e-7
_TRACED_AGREEMENT = 1e-5
_EXPM_FLOOR = -25.0
_STATES_AT_ONCE = 200_000
_MOST_COUNTS = 2**17

compiled_log_likelihood = jax.jit(sites.log_likelihood, static_argnums=(0, 1))


def _is_traced(value: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def read_params(
    problem: Problem, params: Mapping[str, Any], effects_optional: bool = False
) -> Values:
    """A user's parameters as arrays. Vectors may come whole, or element by element."""
    if not isinstance(params, Mapping):
        raise ModelError(f"params must be a dict with the keys {list(problem.variables)}.")
    given, found = dict(params), {}
    for name, value in problem.model.fixed.items():
        other = given.pop(name, value)
        if not _is_traced(other) and not np.array_equal(other, value):
            raise ModelError(f"{name} is fixed at {value} in this model. Leave it out of params.")
    for name, variable in problem.variables.items():
        labels = variable.labels(name)
        if name in given:
            value = given.pop(name)
        elif all(label in given for label in labels):
            elements = [given.pop(label) for label in labels]
            value = (jnp if _is_traced(elements) else np).array(elements).reshape(variable.shape)
        elif variable.is_effect and effects_optional:
            continue
        else:
            raise ModelError(f"params has no {name!r}. Give {', '.join(labels[:12])}.")
        if _is_traced(value):
            found[name] = jnp.asarray(value, float).reshape(variable.shape)
        else:
            found[name] = variable.parameter.checked(value, variable.shape)  # type: ignore[assignment]
    if given:
        name = next(iter(given))
        raise ModelError(
            f"This model has no parameter {name!r}. {suggestion(name, problem.variables)}"
        )
    if not _is_traced(weights := found.get("weights", 1.0)) and abs(np.sum(weights) - 1) > 1e-6:
        raise ModelError(f"weights must sum to 1, not {np.sum(weights):g}.")
    return found


def too_stiff() -> LimitError:
    return LimitError(
        f"At these parameters the bivariate chain needs more than {MOST_STEPS:,} steps, or a count "
        f"has a probability below {SMALLEST_PROBABILITY:g}. Use smaller rates (they grow as "
        'exp(beta * kills)). Totals under fixed={"beta": 0} are exact at any rate.'
    )


def failure(problem: Problem) -> LimitError:
    """Why a likelihood came out as NaN."""
    if problem.backend == "expm":
        return LimitError('expm overflows at these rates. Use backend="auto".')
    if problem.structure.bivariate:
        return too_stiff()
    return LimitError(
        "The rates are not defined at these parameters. Check that the response is finite and not "
        "negative, and that 1 + interference * (predators - 1) is positive."
    )


def not_converging() -> LimitError:
    return LimitError(
        "The finest quadrature does not settle at these parameters. Use a smaller sigma or "
        'phi_theta (or a prior that keeps them so), mortality="mixture", or no heterogeneity.'
    )


def _agree(first: Array, second: Array, tolerance: float) -> Array:
    return (first == second) | (
        jnp.abs(first - second) <= tolerance * jnp.maximum(1, jnp.abs(second))
    )


def careful_level(layout: Layout) -> int:
    """A level that suits nearly all parameters. Gauss rules cost the most, and need the least."""
    return 4 if any(part.centred for part in layout.parts) else 2


def checked_log_likelihood(
    problem: Problem, layout: Layout, design: Design, params: Values, zero_if_tiny: bool = False
) -> Array:
    """Each row's unit's log-likelihood. An error, or NaN under `jax.jit`, if it is not accurate."""
    s, traced = problem.structure, _is_traced(params)
    # The barrier stops XLA from folding the data into the code, which takes it minutes.
    observed = sites.Observed(layout.parts, design)
    observed = lax.optimization_barrier(observed) if traced else observed

    def at(level: int, params: Values) -> Array:
        units = compiled_log_likelihood(
            problem.blueprint, level, problem.constants, observed, params
        )
        return units[layout.place]

    level = careful_level(layout)
    values = at(level, params)
    traced = _is_traced(values)
    sound = jnp.ones(len(values), bool)
    while s.uses_quadrature:
        finer = at(level + 1, lax.stop_gradient(params))
        sound = _agree(values, finer, _TRACED_AGREEMENT if traced else _AGREEMENT)
        sound |= zero_if_tiny & (finer < -200)
        if traced or np.isnan(finer).any():
            values = values if traced else finer
            break
        last, values, level = values, finer, level + 1
        if sound.all():
            break
        if level == FINEST_LEVEL:
            if not (sound | _agree(last, values, _TRACED_AGREEMENT)).all():
                raise not_converging()
            sound = jnp.ones_like(sound)
            break
    if s.bivariate and problem.backend != "expm" and not zero_if_tiny:
        fed = layout.place < layout.parts[0].units * (layout.parts[0].method == "grid")
        sound &= ~(fed & (values < np.log(SMALLEST_PROBABILITY)))
    if traced:
        for name, value in params.items():
            sound &= jnp.all(problem.variables[name].parameter.admits(value))
        return values * jnp.where(sound, 1.0, jnp.nan)
    if np.isnan(values).any() or not sound.all():
        raise failure(problem)
    return values


def row_log_likelihood(problem: Problem, params: Values) -> Array:
    """One value for each row. In a series it is conditional on the arena's earlier counts."""
    layout, rows = problem.layout, problem.rows
    if rows.unit is None:
        values = checked_log_likelihood(problem, layout, problem.design, params)
        if problem.backend == "expm" and not _is_traced(values) and values.min() < _EXPM_FLOOR:
            warnings.warn(
                'backend="expm" is accurate in absolute terms only, so log-likelihoods below '
                f'{_EXPM_FLOOR:g} may be wrong. backend="auto" is accurate at any size.',
                FitWarning,
                stacklevel=3,
            )
        return values
    # Each row's history is a unit of its own, so that each gets its own quadrature nodes.
    histories = [np.flatnonzero(rows.unit[: k + 1] == arena) for k, arena in enumerate(rows.unit)]
    lengths = np.array([len(history) for history in histories])
    stacked = rows.select(np.concatenate(histories))
    stacked = stacked._replace(unit=np.repeat(np.arange(len(lengths)), lengths))
    layout = lay_out(problem.structure, stacked, problem.reference_duration, problem.backend)
    totals = checked_log_likelihood(problem, layout, problem.design, params)[np.cumsum(lengths) - 1]
    previous = np.array([history[-2] if len(history) > 1 else 0 for history in histories])
    return totals - jnp.where(lengths > 1, totals[previous], 0.0)


def every_count(conditions: Rows, most: np.ndarray) -> tuple[Rows, np.ndarray]:
    """Each of `conditions` with every loss from 0 to `most`, and which of them each row is."""
    owner = np.repeat(np.arange(len(most)), most + 1)
    lost = np.arange(len(owner)) - (np.cumsum(most + 1) - most - 1)[owner]
    return conditions.select(owner)._replace(lost=lost, unit=None), owner


def in_batches(problem: Problem, rows: Rows) -> list[tuple[np.ndarray, Layout]]:
    """Layouts of bounded size and like shape, which together cover `rows`."""
    s = problem.structure
    by_states = s.process == "handling" or (
        s.process == "chain" and not (s.replaced or s.bivariate)
    )
    work = (rows.lost + 8).sum() if by_states else 0 if s.bivariate else 24 * len(rows.lost)
    count = 1 + int(work // _STATES_AT_ONCE)
    batches = [np.arange(k, len(rows.lost), count) for k in range(count)]
    return [
        (index, lay_out(s, rows.select(index), problem.reference_duration)) for index in batches
    ]


def distributions(
    problem: Problem, conditions: Rows, design: Design, params: Values
) -> list[Array]:
    """The distribution of the loss under each of `conditions`, to 1 - 1e-9 where it has no end."""
    bounded = problem.structure.bounded
    most = conditions.offered if bounded else np.maximum(conditions.offered, 31)
    evaluate = partial(
        checked_log_likelihood, problem, design=design, params=params, zero_if_tiny=True
    )
    while True:
        if most.max() > _MOST_COUNTS:
            raise LimitError(
                f"This distribution spreads over more than {_MOST_COUNTS:,} counts. Use simulate, "
                "or log_likelihood for the counts of interest."
            )
        rows, _ = every_count(conditions, most)
        batches = in_batches(problem, rows)
        order = np.argsort(np.concatenate([index for index, _ in batches]))
        chances = jnp.exp(jnp.concatenate([evaluate(layout) for _, layout in batches]))[order]
        if _is_traced(chances):
            if not bounded:
                raise ModelError("An unbounded count has no fixed length. Trace log_likelihood.")
            return jnp.split(chances, np.cumsum(most + 1)[:-1])
        pieces = np.split(np.asarray(chances), np.cumsum(most + 1)[:-1])
        if bounded:
            if min(piece.sum() for piece in pieces) == 0:
                raise ModelError("At these parameters the mean exceeds the prey offered. Lower it.")
            return pieces  # type: ignore[return-value]
        short = [piece.sum() < 0.999 or piece[-1] * len(piece) > 1e-9 for piece in pieces]
        if not any(short):
            return pieces  # type: ignore[return-value]
        most = np.where(short, 2 * most + 1, most)
