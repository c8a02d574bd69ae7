"""What a model says at given parameters: distributions, Q matrices and simulated trials."""

import warnings
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from bayespred.data.trials import Trials
from bayespred.engine import boxed, evaluation
from bayespred.engine.likelihood import methods
from bayespred.engine.likelihood.integration import FINEST_LEVEL
from bayespred.engine.likelihood.layout import check_dense_size, lay_out
from bayespred.engine.problem import Problem
from bayespred.engine.rates import Arenas, Latent, Values, for_arenas, hazard_of
from bayespred.engine.rows import loss_columns
from bayespred.engine.simulation.effects import draw_effects
from bayespred.engine.simulation.replicates import replicate_at
from bayespred.engine.sites import by_setting
from bayespred.errors import DataError, FitWarning, ModelError
from bayespred.model.simulated_tables import simulated_trials
from bayespred.specification.specification import Specification


def as_design(design: Any, replaced: bool = False) -> tuple[Trials, np.ndarray | None]:
    """Planned trials as `Trials` with nothing lost, and for a series the prey added to each row.

    `design` is `Trials`, a table, a dict of columns, or just the numbers offered. A table with a
    column `arena` is a series: `offered` counts at each arena's first row, and `added` later on.
    """
    if isinstance(design, Trials):
        return design, None
    try:
        if isinstance(design, Mapping):
            design = pd.DataFrame(
                dict(
                    zip(
                        design,
                        np.broadcast_arrays(*map(np.atleast_1d, design.values())),
                        strict=True,
                    )
                )
            )
        elif not isinstance(design, pd.DataFrame):
            design = pd.DataFrame({"offered": np.atleast_1d(design)})
    except ValueError as error:
        raise DataError(
            f"The design's columns do not line up ({error}). Give equal lengths."
        ) from None
    frame = design.reset_index(drop=True).assign(lost=0)
    if "arena" not in frame or "offered" not in frame:
        return Trials(frame, replaced=replaced), None
    first = ~frame["arena"].duplicated()
    added = frame["offered"].where(first, frame["added"].fillna(0) if "added" in frame else 0)
    start = frame.groupby("arena")["offered"].transform("first")
    if ((frame["offered"] != start) & frame["offered"].notna()).any():
        raise DataError(
            "In a planned series the prey left are not known beforehand, so offered is each "
            "arena's starting number throughout. Put restocking in a column named added."
        )
    frame["offered"] = added.groupby(frame["arena"]).cumsum()
    return Trials(frame, replaced=replaced, series=True), added.to_numpy(float)


def one_arena(
    model: Specification, offered: int, duration: float, predators: float, replaced: bool = False
) -> Problem:
    if model.formulas:
        raise ModelError(
            "This needs one value of each parameter, and the model has formulas. Use the model "
            "without them, with the values from fit.derived()."
        )
    if any(np.ndim(value) for value in (offered, duration, predators)):
        raise ModelError("offered, duration and predators must each be one number here.")
    design = {
        "offered": offered,
        "duration": duration,
        "predators": predators * (model.response is not None),
    }
    return Problem(model, as_design(design, replaced)[0])


def _chain_inputs(problem: Problem, params: Mapping[str, Any]) -> tuple[Values, Arenas]:
    if problem.structure.process != "chain":
        raise ModelError('Only process="chain" has states and transition rates. Use that process.')
    checked = evaluation.read_params(problem, params)
    values = by_setting(problem.blueprint, problem.constants, problem.design, checked)
    return values, problem.rows.arenas()


def generator(problem: Problem, params: Mapping[str, Any]) -> Array:
    s, supplies = problem.structure, problem.rows.supplies[0].astype(int)
    settings, arena = _chain_inputs(problem, params)
    check_dense_size(s, supplies)
    reference = problem.constants.reference_duration
    values = for_arenas(s, settings, arena.setting, reference)
    phi = jnp.zeros(1) if s.prey or s.mortality == "none" else settings["phi"]
    matrices = [
        methods.generator(s, values, arena, Latent(hazard, jnp.ones(1)), tuple(supplies.tolist()))
        for hazard in hazard_of(phi, reference).ravel()
    ]
    return jnp.stack(matrices) if s.mortality == "mixture" else matrices[0]


def joint_pmf(problem: Problem, params: Mapping[str, Any]) -> Array:
    s, rows = problem.structure, problem.rows
    _chain_inputs(problem, params)
    checked, offered = evaluation.read_params(problem, params), rows.supplies[0].astype(int)
    shape = tuple(offered + 1) * (1 if s.prey else 2)
    boxed.check_size(
        s, int(np.prod(shape, dtype=float) * (1 if s.prey else (1 + 1 / shape[0]) / 2))
    )
    ends = np.indices(shape).reshape(len(shape), -1).T
    if not s.prey:
        ends = ends[(ends.sum(axis=1) <= offered) & ((ends[:, 1] == 0) | (rows.predators > 0))]
    rows = rows.select(np.zeros(len(ends), int))._replace(lost=ends.sum(axis=1), lost_each=ends)
    layout = lay_out(s, rows, problem.reference_duration, problem.backend, tails=False)

    def at(level: int) -> np.ndarray:
        units = evaluation.units_at(problem, layout, problem.design, level, checked)
        if np.isnan(chances := np.exp(units)[layout.place]).any():
            raise evaluation.too_stiff(s)
        return chances

    chances = at(1)
    for level in range(2, FINEST_LEVEL + 1) if s.uses_quadrature else ():
        coarse, chances = chances, at(level)
        if np.abs(chances - coarse).max() < 1e-7:
            break
        if level == FINEST_LEVEL:
            raise evaluation.not_converging()
    table = np.zeros(shape)
    table[*ends.T] = chances
    return jnp.asarray(table)


def with_effects(problem: Problem, params: Mapping[str, Any], rng: np.random.Generator) -> Values:
    """The parameters, with any group effects that were not given drawn from their distribution."""
    checked = evaluation.read_params(problem, params, effects_optional=True)
    levels = {name: len(labels) for name, labels in problem.covariates.levels.items()}
    drawn = draw_effects(problem, {k: v[None] for k, v in checked.items()}, levels, rng)
    return {name: effect[0] for name, effect in drawn.items()} | checked


def _real_losses(design: Any, rows: int) -> np.ndarray | None:
    table = design.frame if isinstance(design, Trials) else design
    if not isinstance(table, Mapping | pd.DataFrame) or "lost" not in table:
        return None
    given = pd.Series(np.broadcast_to(table["lost"], rows))
    lost = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
    # A planned table may carry a blank column for them.
    return lost if isinstance(design, Trials) or np.nansum(lost) else None


def simulate(
    model: Specification, design: Any, params: Mapping[str, Any], seed: int, replaced: bool
) -> Trials:
    trials, added = as_design(design, replaced)
    problem, rng = Problem(model, trials), np.random.default_rng(seed)
    columns = replicate_at(problem, with_effects(problem, params, rng), 1, rng, added)
    offered, lost = columns["offered"], columns["lost"]
    if not trials.replaced and (lost > offered).any():
        raise ModelError(
            f"process={model.process!r} drew more losses than prey offered. It suits replaced "
            'prey: pass replaced=True, or use process="binomial".'
        )
    note = f"Simulated from {model._call()} with seed {seed}."
    return simulated_trials(problem, _real_losses(design, len(trials)), offered[0], lost[0], note)


def simulated_log_likelihood(
    problem: Problem, params: Values, simulations: int, seed: int
) -> np.ndarray:
    if problem.trials.series:
        raise ModelError("A series is too rarely reproduced by simulation. Use log_likelihood.")
    matches = np.ones((simulations, 1), bool)
    columns = replicate_at(problem, params, simulations, seed)
    for name in loss_columns(problem.structure) or ["lost"]:
        matches = matches & (columns[name] == problem.frame[name].to_numpy())
    if not matches.any(axis=0).all():
        message = "Some counts never came up, so their estimate is -inf. Use more simulations."
        warnings.warn(message, FitWarning, stacklevel=3)
    with np.errstate(divide="ignore"):
        return np.log(matches.mean(axis=0))
