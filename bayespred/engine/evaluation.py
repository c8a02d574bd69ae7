"""Likelihoods at parameters that a user gives, each checked against a finer quadrature."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayespred.engine import sites
from bayespred.engine.covariates import Design
from bayespred.engine.likelihood.integration import FINEST_LEVEL
from bayespred.engine.likelihood.layout import Layout, Rows, lay_out
from bayespred.engine.problem import Problem
from bayespred.engine.rates import Values
from bayespred.errors import FitWarning, LimitError, ModelError
from bayespred.kernels.uniformization import MOST_STEPS, SMALLEST_PROBABILITY
from bayespred.specification.structure import suggestion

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


def _agree(first: Any, second: Any, tolerance: float) -> Any:
    return (first == second) | (abs(first - second) <= tolerance * abs(second).clip(1, 1e300))


def careful_level(layout: Layout) -> int:
    """A level that suits nearly all parameters. Gauss rules cost the most, and need the least."""
    return 5 if any(part.centred for part in layout.parts) else 2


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


def checked_log_likelihood(
    problem: Problem, layout: Layout, design: Design, params: Values, zero_if_tiny: bool = False
) -> Any:
    """Each row's unit's log-likelihood: an error, or NaN if traced, where it is not accurate."""
    s, observed = problem.structure, sites.Observed(layout.parts, design)
    if _is_traced(params):
        # This stops XLA from folding the data into the code, which is slow to compile.
        observed = lax.optimization_barrier(observed)

    def at(level: int, params: Values = params) -> Any:
        units = compiled_log_likelihood(
            problem.blueprint, level, problem.constants, observed, params
        )
        return (units if _is_traced(units) else np.asarray(units))[layout.place]

    level = careful_level(layout)
    values = at(level)
    on_grid = layout.place < layout.parts[0].units * (layout.parts[0].method == "grid")
    smallest = np.where(on_grid & (not zero_if_tiny), np.log(SMALLEST_PROBABILITY), -np.inf)
    if not _is_traced(values):
        if s.uses_quadrature:
            values = _refined(at, level, values, -200 if zero_if_tiny else -np.inf)
        if not (values >= smallest).all():
            raise failure(problem)
        return values
    sound = values >= smallest
    if s.uses_quadrature:
        finer = at(level + 1, lax.stop_gradient(params))
        sound &= _agree(values, finer, _TRACED_AGREEMENT) | (zero_if_tiny & (finer < -200))
    for name, value in params.items():
        sound &= jnp.all(problem.variables[name].parameter.admits(value))
    return values * jnp.where(sound, 1.0, jnp.nan)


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
