"""The expected Fisher information of a planned experiment, and the variances it implies."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from bayespred.engine import evaluation, sites
from bayespred.engine.problem import Problem
from bayespred.engine.rates import Values
from bayespred.engine.rows import Rows, every_count
from bayespred.engine.simulation.replicates import make_schedule
from bayespred.errors import ModelError
from bayespred.kernels.native.chains import weighted_total
from bayespred.kernels.padding import distinct_rows
from bayespred.model.model import Model
from bayespred.model.queries import as_design

_NEGLIGIBLE = 1e-13


@partial(jax.jit, static_argnums=(0, 1))
def _curvature(
    blueprint: sites.Blueprint,
    level: int,
    constants: sites.Constants,
    observed: sites.Observed,
    weights: Array,
    params: Values,
) -> Array:
    flat, unravel = ravel_pytree(params)

    def cost(x: Array) -> Array:
        return -weighted_total(
            sites.log_likelihood(blueprint, level, constants, observed, unravel(x)), weights
        )

    return lax.map(lambda along: jax.jvp(jax.grad(cost), (flat,), (along,))[1], jnp.eye(len(flat)))


class _Outcomes:
    """Expected numbers of each possible outcome. The information is minus their summed Hessian."""

    def __init__(self, problem: Problem, params: Values) -> None:
        self._problem, self._params = problem, params
        self._pmfs: dict[tuple, np.ndarray] = {}
        self._visits: dict[tuple, float] = {}

    def add(self, conditions: list[tuple], visits: Iterable[float]) -> list[np.ndarray]:
        """Count trials under each of `conditions`, and return the distributions of their loss."""
        if new := [key for key in conditions if key not in self._pmfs]:
            pmfs = evaluation.distributions(
                self._problem, _rows(new), self._problem.design, self._params
            )
            self._pmfs |= dict(zip(new, map(np.asarray, pmfs), strict=True))
        for key, count in zip(conditions, visits, strict=True):
            self._visits[key] = self._visits.get(key, 0.0) + count
        return [self._pmfs[key] for key in conditions]

    def information(self) -> np.ndarray:
        problem, keys = self._problem, list(self._visits)
        rows, _ = every_count(_rows(keys), np.array([len(self._pmfs[key]) - 1 for key in keys]))
        weights = np.concatenate([self._visits[key] * self._pmfs[key] for key in keys])
        rows, weights = rows.select(weights > _NEGLIGIBLE), weights[weights > _NEGLIGIBLE]
        total: Any = 0.0
        for index, layout in evaluation.in_batches(problem, rows, "jax"):
            summed = np.bincount(layout.place, weights[index], len(layout.counts))
            observed = sites.observed_in(layout, problem.design)
            level = evaluation.careful_level(layout) + 1
            total += np.asarray(
                _curvature(
                    problem.blueprint, level, problem.constants, observed, summed, self._params
                )
            )
        if not np.isfinite(total).all():
            raise evaluation.failure(problem)
        return (total + total.T) / 2


def _rows(conditions: list[tuple]) -> Rows:
    offered, duration, predators, kills, setting = np.array(conditions, float).T
    return Rows(
        offered.astype(int),
        duration,
        predators,
        kills,
        setting.astype(int),
        np.zeros(len(offered), int),
    )


def _follow_series(problem: Problem, outcomes: _Outcomes, added: np.ndarray | None) -> None:
    """Each interval starts from every number of prey that the ones before could have left."""
    s = problem.structure
    if s.latent or not s.bounded or s.replaced:
        raise ModelError(
            "The information of a series is computed for depleted prey in arenas that do not "
            'differ. Use mortality="none" or "constant" and no heterogeneity, or simulate.'
        )
    schedule, (position, arena) = make_schedule(problem, added)
    lengths = np.bincount(arena)
    columns = np.concatenate([np.asarray(item)[:, : len(lengths)] for item in schedule[:5]])
    first, kind = distinct_rows(columns.T)
    for k, copies in zip(first, np.bincount(kind), strict=True):
        chances, supplied = np.ones(1), 0  # of each number of prey left
        for step in position[arena == k]:
            more, duration, predators, _, setting = (
                np.asarray(item)[step, k] for item in schedule[:5]
            )
            supplied += int(more)
            left = np.maximum(np.flatnonzero(chances > 0) + int(more), 0)
            weights = chances[chances > 0]
            keys = [
                (n, duration, predators, (supplied - n) * s.remembers_kills, setting) for n in left
            ]
            chances = np.zeros(left.max() + 1)
            for n, weight, pmf in zip(
                left, weights, outcomes.add(keys, copies * weights), strict=True
            ):
                chances[: n + 1] += weight * pmf[::-1]


def fisher_information(
    model: Model, params: Mapping[str, Any], design: Any, *, replaced: bool = False
) -> pd.DataFrame:
    """The expected information matrix, on the natural scale. `design` is as in `Model.simulate`."""
    trials, added = as_design(design, replaced)
    problem = Problem(model, trials)
    if problem.blueprint.blocks or not problem.variables:
        raise ModelError(
            "The information needs free parameters and no group effects. Simulate and refit."
        )
    checked = evaluation.read_params(problem, params)
    outcomes = _Outcomes(problem, checked)
    if problem.arena is not None and problem.observations < len(trials):
        _follow_series(problem, outcomes, added)
    else:
        table = problem.rows.conditions
        first, kind = distinct_rows(table)
        outcomes.add([tuple(row) for row in table[first]], np.bincount(kind))
    stored = [label for name in sorted(checked) for label in problem.variables[name].labels(name)]
    labels = [label for name, item in problem.variables.items() for label in item.labels(name)]
    change = pd.DataFrame(np.eye(len(stored)), stored, stored)[labels]
    if weights := [label for label in labels if label.startswith("weights[")]:
        change.loc[weights[-1], weights] = -1.0  # the last weight is one less the others
        change = change.drop(columns=weights[-1])
    return change.T @ pd.DataFrame(outcomes.information(), stored, stored) @ change


def _variances(information: pd.DataFrame) -> pd.Series:
    """The diagonal of the inverse; infinite for parameters that the design cannot tell apart."""
    matrix = information.to_numpy()
    size = np.sqrt(np.maximum(np.diag(matrix), 1e-200))
    values, vectors = np.linalg.eigh(matrix / np.outer(size, size))
    known = values > 1e-7
    variances = np.sum(vectors[:, known] ** 2 / values[known], axis=1) / size**2
    return pd.Series(
        np.where((np.abs(vectors[:, ~known]) > 1e-3).any(axis=1), np.inf, variances),
        information.index,
    )


def compare_designs(
    model: Model, params: Mapping[str, Any], designs: Mapping[Any, Any], *, replaced: bool = False
) -> pd.DataFrame:
    """The large-sample variance of each estimate (columns) under each named design (rows)."""
    if not isinstance(designs, Mapping) or not designs:
        raise ModelError(
            'Give the designs by name, as in {"even": [5, 10, 20] * 8, "ends": [2, 40] * 12}.'
        )
    rows = [
        _variances(fisher_information(model, params, design, replaced=replaced))
        for design in designs.values()
    ]
    return pd.DataFrame(rows, index=pd.Index(list(designs), name="design", tupleize_cols=False))


def census_design(
    model: Model,
    params: Mapping[str, Any],
    *,
    offered: int,
    duration: float,
    intervals: Iterable[float],
    predators: float = 1,
    arenas: int = 1,
) -> pd.DataFrame:
    """The variance of each estimate against the time between counts, as in Clerc's Figure 5.

    Each arena is followed for `duration` without restocking; the last interval may be shorter.
    """
    intervals = list(np.atleast_1d(intervals))  # type: ignore[call-overload]
    if not (
        arenas >= 1 and all(0 < interval <= duration <= 10_000 * interval for interval in intervals)
    ):
        raise ModelError(
            "Give one arena or more, and intervals from a 10,000th of the duration up to it."
        )
    if model.mortality != "none" and model.reference_duration is None:
        model = model.replace(reference_duration=duration)  # phi must mean the same in every design

    def design(interval: float) -> dict[str, Any]:
        whole = int(duration / interval + 1e-9)
        rest = duration - whole * interval
        return {
            "arena": 0,
            "offered": offered,
            "predators": predators,
            "duration": [interval] * whole + [rest] * int(rest > 1e-6 * interval),
        }

    table = compare_designs(
        model, params, {float(interval): design(interval) for interval in intervals}
    )
    return table.rename_axis("interval") / arenas
