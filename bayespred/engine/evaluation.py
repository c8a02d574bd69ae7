"""Likelihoods at parameters that a user gives, each checked against a finer quadrature."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from bayespred.engine import sites
from bayespred.engine.backends import depleting_chain
from bayespred.engine.covariates import Design
from bayespred.engine.likelihood.integration import FINEST_LEVEL
from bayespred.engine.likelihood.layout import Layout, lay_out
from bayespred.engine.problem import Problem
from bayespred.engine.rates import Values
from bayespred.engine.rows import Rows, every_count
from bayespred.errors import FitWarning, LimitError, ModelError
from bayespred.kernels.native.twins import twinned, with_derivatives
from bayespred.kernels.uniformization import MOST_STEPS, SMALLEST_PROBABILITY
from bayespred.specification.structure import Structure, suggestion

_AGREEMENT = 1e-7
_TRACED_AGREEMENT = 1e-5
_EXPM_FLOOR = -25.0
_STATES_AT_ONCE = 200_000
_MOST_COUNTS = 2**17


@partial(jax.jit, static_argnums=(0, 1))
def _log_likelihood(
    blueprint: sites.Blueprint, fixed: int | None, level: Any, *known: Any
) -> Array:
    return sites.log_likelihood(blueprint, level if fixed is None else fixed, *known)


def units_at(problem: Problem, layout: Layout, design: Design, level: int, params: Values) -> Array:
    """Each unit's log-likelihood by the rule of one level, unchecked."""
    observed = sites.observed_in(layout, design)
    if _is_traced(params):
        # This stops XLA from folding the data into the code, which is slow to compile.
        observed = lax.optimization_barrier(observed)
    static = problem.blueprint, layout.fixed_level(level)
    return _log_likelihood(*static, np.int32(level), problem.constants, observed, params)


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
    for name, value in found.items():
        unsound = problem.structure.is_simplex(name) and not _is_traced(value)
        if unsound and abs(np.sum(value) - 1) > 1e-6:
            raise ModelError(f"{name} must sum to 1, not {np.sum(value):g}.")
    return found


def too_stiff(s: Structure) -> LimitError:
    if not s.remembers_kills:
        return LimitError(
            f"At these parameters the chain needs more than {MOST_STEPS:,} steps, a count has a "
            f"probability below {SMALLEST_PROBABILITY:g}, or the rates are not defined. Use "
            'smaller rates or a smaller sigma, or process="binomial" on the totals.'
        )
    return LimitError(
        f"At these parameters the bivariate chain needs more than {MOST_STEPS:,} steps, or a count "
        f"has a probability below {SMALLEST_PROBABILITY:g}. Use smaller rates (they grow as "
        'exp(beta * kills)). Totals under fixed={"beta": 0} are exact at any rate.'
    )


def _has_floor(s: Structure) -> bool:
    """Whether chances come by uniformization alone, which cannot hold the very smallest."""
    return depleting_chain(s) and (s.bivariate or bool(s.prey))


def failure(problem: Problem) -> LimitError:
    """Why a likelihood came out as NaN."""
    if problem.backend == "expm":
        return LimitError('expm overflows at these rates. Use backend="auto".')
    if _has_floor(problem.structure):
        return too_stiff(problem.structure)
    return LimitError(
        "The rates are not defined at these parameters. Check that the response is finite and not "
        "negative, and that 1 + interference * (predators - 1) is positive."
    )


def not_converging() -> LimitError:
    return LimitError(
        "The finest quadrature does not settle at these parameters. Use a smaller sigma or "
        'phi_theta (or a prior that keeps them so), mortality="mixture", or no heterogeneity.'
    )


def _agree(first: Any, second: Any, tolerance: float) -> Any:
    return (first == second) | (abs(first - second) <= tolerance * abs(second).clip(1, 1e300))


def careful_level(layout: Layout) -> int:
    """A level that suits nearly all parameters. Gauss rules cost the most, and need the least."""
    return 1 if layout.adjustable else 5 if layout.centred else 2


def _refined(
    at: Callable[[int], np.ndarray], level: int, values: np.ndarray, floor: float
) -> np.ndarray:
    """Finer and finer values, until those above `floor` stop changing."""
    for finer in range(level + 1, FINEST_LEVEL + 1):
        coarse, values = values, at(finer)
        tolerance = _TRACED_AGREEMENT if finer == FINEST_LEVEL else _AGREEMENT
        with np.errstate(invalid="ignore"):
            if (_agree(coarse, values, tolerance) | (values < floor) | np.isnan(values)).all():
                return values
    raise not_converging()


@partial(jax.jit, static_argnums=0)
def _settled(blueprint: sites.Blueprint, floor: Any, *known: Any) -> tuple[Array, Array]:
    """Native values, refined until two levels agree and NaN where they never do; and that level."""

    def refine(carry: tuple) -> tuple:
        level, coarse, _ = carry
        values = sites.log_likelihood(blueprint, level + 1, *known)
        done = _agree(coarse, values, _TRACED_AGREEMENT) | (values < floor) | jnp.isnan(values)
        return level + 1, values, done

    values = sites.log_likelihood(blueprint, 0, *known)
    start = jnp.int32(0), values, jnp.full(values.shape, not blueprint.structure.uses_quadrature)
    level, values, done = lax.while_loop(
        lambda carry: ~carry[2].all() & (carry[0] < FINEST_LEVEL), refine, start
    )
    return jnp.where(done, values, jnp.nan), level


@partial(jax.jit, static_argnums=(0, 1))
def _slopes(
    blueprint: sites.Blueprint, fixed: int | None, params: Values, level: Any, *known: Any
) -> Values:
    total = partial(
        sites.weighted_log_likelihood, blueprint, level if fixed is None else fixed, *known
    )
    return jax.grad(total, has_aux=True)(params)[0]


def _at_two_levels(
    problem: Problem, layout: Layout, design: Design, floor: float, params: Values
) -> Array:
    level = careful_level(layout)
    values = units_at(problem, layout, design, level, params)[layout.place]
    if not problem.structure.uses_quadrature:
        return values
    finer = units_at(problem, layout, design, level + 1, lax.stop_gradient(params))[layout.place]
    return values * jnp.where(
        _agree(values, finer, _TRACED_AGREEMENT) | (finer < floor), 1, jnp.nan
    )


def _traced_natively(
    problem: Problem, layout: Layout, design: Design, floor: float, params: Values
) -> Array:
    flat, unravel = ravel_pytree(params)
    blueprint, place = problem.blueprint, layout.place
    fixed = layout.fixed_level(careful_level(layout))

    def known() -> tuple:
        return problem.constants, lax.optimization_barrier(sites.observed_in(layout, design))

    def settle(x: Array) -> Array:
        if not layout.adjustable:
            return jnp.append(_at_two_levels(problem, layout, design, floor, unravel(x)), 0.0)
        units, level = _settled(blueprint, floor, *known(), unravel(x))
        return jnp.append(units[place], level)

    def pull(x: Array, level: Array, weights: Array) -> Array:
        summed = jnp.zeros(len(layout.counts)).at[place].add(weights)
        return ravel_pytree(_slopes(blueprint, fixed, unravel(x), level, *known(), summed))[0]

    def twin(x: Array) -> Array:
        return _at_two_levels(problem, layout.in_jax(), design, floor, unravel(x))

    def twin_pull(x: Array, _: Array, weights: Array) -> Array:
        return jax.vjp(twin, x)[1](weights)[0]

    evaluate = twinned(settle, lambda x: jnp.append(twin(x), 0.0), (len(place) + 1,))
    found = evaluate(lax.stop_gradient(flat))
    return with_derivatives(found[:-1], flat, found[-1], twinned(pull, twin_pull, flat.shape))


def checked_log_likelihood(
    problem: Problem, layout: Layout, design: Design, params: Values, zero_if_tiny: bool = False
) -> Any:
    """Each row's unit's log-likelihood: an error, or NaN if traced, where it is not accurate."""
    s = problem.structure
    # With log-normal handling, the smallest chances have only absolute accuracy.
    floor = (-12.0 if s.handling == "lognormal" else -200.0) if zero_if_tiny else -np.inf
    limited = _has_floor(s) and problem.backend != "expm" and not zero_if_tiny
    smallest = np.log(SMALLEST_PROBABILITY) if limited else -np.inf
    if _is_traced(params) or _is_traced(jax.device_put(0.0)):  # or a constant within a trace
        traced = _traced_natively if layout.native else _at_two_levels
        values: Any = traced(problem, layout, design, floor, params)
        sound = values >= smallest
        for name, value in params.items():
            sound &= jnp.all(problem.variables[name].parameter.admits(value))
        return values * jnp.where(sound, 1.0, jnp.nan)

    def at(level: int) -> np.ndarray:
        return np.asarray(units_at(problem, layout, design, level, params))[layout.place]

    values = at(level := careful_level(layout))
    if s.uses_quadrature:
        values = _refined(at, level, values, floor)
    if not (values >= smallest).all():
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
        return jnp.asarray(values)
    # Each row's history is a unit of its own, so that each gets its own quadrature nodes.
    histories = [np.flatnonzero(rows.unit[: k + 1] == arena) for k, arena in enumerate(rows.unit)]
    lengths = np.array([len(history) for history in histories])
    stacked = rows.select(np.concatenate(histories))
    stacked = stacked._replace(unit=np.repeat(np.arange(len(lengths)), lengths))
    layout = lay_out(problem.structure, stacked, problem.reference_duration, problem.backend)
    totals = checked_log_likelihood(problem, layout, problem.design, params)[np.cumsum(lengths) - 1]
    previous = np.array([history[-2] if len(history) > 1 else 0 for history in histories])
    return totals - jnp.where(lengths > 1, totals[previous], 0.0)


def in_batches(
    problem: Problem, rows: Rows, backend: str | None = None
) -> list[tuple[np.ndarray, Layout]]:
    """Layouts of bounded size and like shape, which together cover `rows`, but not far tails."""
    s, backend = problem.structure, backend or problem.structured_backend
    work = 24 * len(rows.lost)
    if depleting_chain(s) and (backend == "native" or _has_floor(s)):
        work = 0
    elif s.declared.timed or depleting_chain(s):
        work = (rows.lost + 8).sum()
    count = 1 + int(work // _STATES_AT_ONCE)
    batches = [np.arange(k, len(rows.lost), count) for k in range(count)]
    known = problem.reference_duration, backend, False
    return [(index, lay_out(s, rows.select(index), *known)) for index in batches]


def distributions(
    problem: Problem, conditions: Rows, design: Design, params: Values
) -> list[Array]:
    """The distribution of the loss under each of `conditions`, to 1 - 1e-9 where it has no end."""
    bounded = problem.structure.bounded
    most = conditions.offered if bounded else np.clip(conditions.offered, 31, 4095).astype(int)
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
        logs = [evaluate(layout) for _, layout in batches]
        xp: Any = jnp if _is_traced(logs) else np
        chances = xp.exp(xp.concatenate(logs))[order]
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
