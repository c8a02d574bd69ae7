"""Predicted losses under new conditions."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayespred.analysis.fitted import Fitted
from bayespred.engine.covariates import Design
from bayespred.engine.moments import Moments
from bayespred.engine.problem import Problem, most_common
from bayespred.engine.rows import Rows, rows_of
from bayespred.engine.simulation.effects import draw_effects
from bayespred.engine.suitability import check_conditions
from bayespred.errors import FitWarning, ModelError
from bayespred.model.queries import as_design
from bayespred.specification.structure import suggestion

# A prediction uses all posterior draws within this much work, and never fewer than _FEWEST_DRAWS.
_BUDGET = 1.5e9
_FEWEST_DRAWS = 200


def covariate_table(problem: Problem, given: Any, supplied: tuple[str, ...] = ()) -> pd.DataFrame:
    """`given`, completed: factors take each combination that was fitted, and numbers their mean."""
    covariates = problem.covariates
    if isinstance(given, pd.DataFrame):
        table = given.reset_index(drop=True)
    elif isinstance(given, Mapping) and given:
        axes = [list(value) if np.ndim(value) else [value] for value in given.values()]
        table = pd.MultiIndex.from_product(axes, names=list(given)).to_frame(index=False)
    elif not given:
        table = pd.DataFrame(index=[0])
    else:
        raise ModelError('covariates must be a table, or a dict such as {"temperature": [10, 20]}.')
    known = [
        name
        for name in [*covariates.columns, *covariates.group_column.values()]
        if name not in supplied
    ]
    for name in table:
        if name not in known:
            hint = suggestion(name, known) if known else "Add it in formulas=."
            raise ModelError(f"{name!r} is not a covariate of this model. {hint}")
    factors = {name for terms in covariates.terms.values() for name in terms.factors}
    missing = [name for name in covariates.columns if name not in table and name not in supplied]
    # Controls have no predator, so their labels are left out wherever feeding depends on them.
    fed = problem.rows.predators > 0
    frame = problem.frame[fed] if fed.any() else problem.frame
    if unset := [name for name in missing if name in factors]:
        table = table.merge(frame[unset].drop_duplicates().sort_values(unset), how="cross")
    return table.assign(**{name: frame[name].mean() for name in missing if name not in factors})


def settings_for(fit: Fitted, frame: pd.DataFrame) -> tuple[Design, np.ndarray, Any]:
    """The design for new rows, and a function that extends parameters to their groups."""
    problem = fit._problem
    design, setting, unseen = problem.covariates.design(frame)

    def extend(params: dict) -> dict:
        counts = {name: len(labels) for name, labels in unseen.items()}
        drawn = draw_effects(problem, params, counts, np.random.default_rng(fit.info["seed"]))
        return params | {
            name: np.concatenate([params[name], 0 * params[name][:, :1], new], axis=1)
            for name, new in drawn.items()
        }

    return design, setting, extend


def _check_mean_curve(problem: Problem, rows: Rows) -> None:
    fitted = problem.rows.select(problem.rows.predators > 0)
    asked = rows.select(rows.predators > 0)
    if (asked.duration != fitted.duration[0]).any() or (
        asked.predators != fitted.predators[0]
    ).any():
        raise ModelError(
            f"A mean curve holds only for the trials' own duration={fitted.duration[0]:g} and "
            f'predators={fitted.predators[0]:g}. For others, fit a rate response such as "type2".'
        )


def predict(
    fit: Fitted,
    offered: Any,
    duration: Any,
    predators: Any,
    mortality: bool,
    covariates: Any,
    level: float,
) -> pd.DataFrame:
    problem = fit._problem
    s, fed = problem.structure, problem.rows.predators > 0
    if duration is None:
        duration = most_common(problem.rows.duration[fed] if fed.any() else problem.rows.duration)
    asked = {"offered": offered, "duration": duration, "predators": predators if s.response else 0}
    conditions = as_design(asked, s.replaced)[0].frame.drop(columns="lost")
    table = covariate_table(problem, covariates, supplied=tuple(conditions))
    frame = table.merge(conditions, how="cross") if len(table.columns) else conditions
    design, setting, extend = settings_for(fit, frame)
    rows = rows_of(dataclasses.replace(s, causes=False), frame.assign(lost=0), setting)
    check_conditions(s, rows)
    if s.mean_curve:
        _check_mean_curve(problem, rows)

    moments = Moments(problem, rows, design, mortality)
    params, count = fit._parameter_sets(max(_FEWEST_DRAWS, int(_BUDGET / moments.work())))
    values = moments(extend(params), count)
    ceiling = rows.offered if s.bounded else np.full(len(frame), np.inf)
    if s.classical and (s.mean_curve or s.replaced):
        clipped = ((values[0] == ceiling) & (ceiling > 0)).mean(axis=0) > (1 - level) / 2
        if clipped.any():
            warnings.warn(
                "The fitted curve can exceed the prey offered at "
                f"{np.unique(rows.offered[clipped]).tolist()}, and is cut off there. Do not rely "
                "on it at those numbers.",
                FitWarning,
                stacklevel=3,
            )
    return frame.assign(**fit._mean_and_interval(values, ceiling, level))
