"""A life table from counts, with credible intervals."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from bayespred.errors import BayespredError, FitWarning, ModelError
from bayespred.life_table import hazards
from bayespred.life_table.hazards import Array
from bayespred.life_table.posterior import StagePosterior, interval, stage_posteriors
from bayespred.life_table.rate_methods import Method, check_level, is_number
from bayespred.life_table.stages import Stage, read_counts

_FEWEST_DRAWS = 1000


@dataclass(frozen=True, repr=False, eq=False)
class LifeTable:
    """Rates and k-values, each with `_lower` and `_upper` limits. See `life_table_from_counts`.

    `rates` has a row for each cause in each stage, `stages` for each stage over all causes,
    `causes` for each cause over all stages, and `totals` for each population. `notes` say what was
    assumed and what needs care.
    """

    rates: pd.DataFrame
    stages: pd.DataFrame
    causes: pd.DataFrame
    totals: pd.DataFrame
    notes: tuple[str, ...]

    def _shown(self) -> list[pd.DataFrame]:
        return [self.rates.drop(columns=["apparent_lower", "apparent_upper"]), self.totals]

    def __repr__(self) -> str:
        tables = [
            part.to_string(index=False, max_rows=60, float_format="{:.4g}".format)
            for part in self._shown()
        ]
        return "{}\n\nAll stages and causes\n{}\n\n{}".format(*tables, "\n".join(self.notes))

    def _repr_html_(self) -> str:
        tables = [
            part.to_html(index=False, max_rows=60, float_format="{:.4g}".format)
            for part in self._shown()
        ]
        notes = "".join(f"<li>{escape(note)}</li>" for note in self.notes)
        return "{}<p>All stages and causes</p>{}<ul>{}</ul>".format(*tables, notes)


def life_table_from_counts(
    source: Any,
    *,
    causes: Sequence[str] | None = None,
    entering: str | None = None,
    surviving: str | None = None,
    stage: str | None = None,
    population: str | None = None,
    density: str | None = None,
    cohort: bool = True,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    method: str | Mapping[Any, str] = "hazards",
    c: float | Mapping[Any, float] | None = None,
    preference: float | Mapping[Any, float] | None = None,
    level: float = 0.95,
    prior: float = 0.5,
    draws: int = 20_000,
    seed: int = 0,
) -> LifeTable:
    """Marginal rates and k-values, with credible intervals, from counts of deaths.

    `source` is a path, an open file or a DataFrame, with a row for each stage or interval of each
    population, in order. `entering`, and optionally `surviving`, `stage`, `population` and
    `density`, name columns, and default to the columns with those headings. `causes` lists the
    columns of numbers killed, by default all the rest but those that the survivors show to be
    something else. A table of survivors alone has one cause, "all causes". An empty cell says
    that a cause does not act in that stage; 0 says that it could have, but killed none. With
    `cohort`, there is a warning if those entering a stage are not the survivors of the one before.
    `sheet`, `decimal` and `encoding` are those of `read_trials`.

    `method`, `c` and `preference` are those of `marginal_rates`. Each may instead map stages to
    values; other stages take the default.

    Estimates come from the observed proportions. Intervals are equal-tailed at `level`, from
    `draws` draws of Dirichlet(counts + `prior`) over each stage's causes and survivors. The default
    is Jeffreys' prior. In a sum over causes or stages, the deaths summed share one `prior` between
    them. An interval extends to an estimate at the end of its range.
    """
    check_level(level)
    if not is_number(prior) or prior <= 0:
        raise ModelError(f"prior is {prior!r}. Give a positive count to add to each fate, as 0.5.")
    if not isinstance(draws, Integral) or draws < _FEWEST_DRAWS:
        raise ModelError(f"draws is {draws!r}. Give a whole number of at least {_FEWEST_DRAWS}.")
    if not isinstance(seed, Integral | np.random.Generator | np.random.SeedSequence | None) or (
        isinstance(seed, int) and seed < 0
    ):
        raise ModelError(f"seed is {seed!r}. Give a whole number from 0 up.")
    named = {
        "population": population,
        "stage": stage,
        "entering": entering,
        "surviving": surviving,
        "density": density,
    }
    populations, notes = read_counts(
        source, named, causes, cohort, sheet=sheet, decimal=decimal, encoding=encoding
    )
    methods = _methods([row for rows in populations for row in rows], method, c, preference)
    notes.append(
        f"Intervals are {100 * level:g}% equal-tailed credible intervals from {draws} draws "
        f"(seed {seed}), with a Dirichlet({prior:g}) prior on the fates in each stage. In a sum "
        f"over causes or stages, the deaths summed share one prior count of {prior:g}."
    )

    rng = np.random.default_rng(seed)
    parts, unsolved = [], []
    for rows in populations:
        posteriors = []
        for row in rows:
            try:
                posteriors.append(stage_posteriors(row, rows, methods[row.name], prior, draws, rng))
            except BayespredError as error:
                raise type(error)(f"Row {row.row}: {error}") from None
            notes += _stage_notes(row, methods[row.name])
            if share := _unsolved(posteriors[-1]):
                unsolved.append(f"row {row.row} ({100 * share:.2g}%)")
        parts.append(_summarise(rows, posteriors, level))
    if unsolved:
        notes.append(
            "Some posterior draws have no solution, because the predator would eat more than all "
            f"parasitised hosts: {', '.join(unsolved)}. They were drawn again, so these intervals "
            "rest on the preference being right. Report that, or compare with a smaller preference."
        )
        warnings.warn(notes[-1], FitWarning, stacklevel=2)

    rates, stages, by_cause, totals = (
        pd.DataFrame([record for records in part for record in records])
        for part in zip(*parts, strict=True)
    )
    return LifeTable(rates, stages, by_cause, totals, tuple(dict.fromkeys(notes)))


def _methods(rows: list[Stage], method: Any, c: Any, preference: Any) -> dict[Hashable, Method]:
    """The method for each stage, from options that hold for all stages or are given by stage."""
    names = list(dict.fromkeys(row.name for row in rows))
    for option in (method, c, preference):
        for name in option if isinstance(option, Mapping) else ():
            if name not in names:
                raise ModelError(f"No stage {name!r} has deaths recorded. The stages are {names}.")

    def at(name: Hashable, option: Any, default: Any = None) -> Any:
        return option.get(name, default) if isinstance(option, Mapping) else option

    methods = {}
    for name in names:
        try:
            methods[name] = Method(at(name, method, "hazards"), at(name, c), at(name, preference))
        except ModelError as error:
            if not any(isinstance(option, Mapping) for option in (method, c, preference)):
                raise
            raise ModelError(
                f"Stage {name!r}: {error} For one stage only, write c or preference as "
                "{stage: value}."
            ) from None

    # One value must not pass from one pair of causes to another because a cell is empty.
    first_use: dict[Hashable, Stage] = {}
    for row in rows:
        if methods[row.name].favours_first and len(row.deaths) == 2:
            by_stage = isinstance(c, Mapping) or isinstance(preference, Mapping)
            other = first_use.setdefault(row.name if by_stage else None, row)
            if list(other.deaths) != list(row.deaths):
                raise ModelError(
                    f"One c or preference cannot describe both {list(other.deaths)} in row "
                    f"{other.row} and {list(row.deaths)} in row {row.row}. Give it as "
                    "{stage: value}, with the same two causes for that stage in every population."
                )
    return methods


def _stage_notes(row: Stage, method: Method) -> list[str]:
    where = "" if row.name is None else f" for stage {row.name}"
    notes = [f"Method{where}: {method.describe(list(row.deaths))}."]
    if row.surviving == 0:
        notes.append(
            f"Row {row.row} has no survivors: its total k is infinite, and the counts set no upper "
            "limit on it. Report the intervals rather than the estimates."
        )
    return notes


def _unsolved(posteriors: dict[str, StagePosterior]) -> float:
    return max(posterior.unsolved for posterior in posteriors.values())


def _summarise(
    rows: list[Stage], posteriors: list[dict[str, StagePosterior]], level: float
) -> tuple[list[dict[str, Any]], ...]:
    """One population's records for the four tables of a `LifeTable`."""

    def limits(name: str, values: Array) -> dict[str, float]:
        return dict(zip((name, f"{name}_lower", f"{name}_upper"), values, strict=True))

    def rate_and_k(name: str, hazard: Array) -> dict[str, float]:
        ends = interval(hazard, level, ceiling=np.inf)
        return limits(name, hazards.marginal(ends)) | limits("k", hazards.k_value(ends))

    def density(row: Stage) -> dict[str, float]:
        return {} if np.isnan(row.density) else {"density": row.density}

    population = {} if rows[0].population is None else {"population": rows[0].population}
    rates, stages = [], []
    by_cause: dict[str, Array] = {}
    for row, posterior in zip(rows, posteriors, strict=True):
        where = population | ({} if row.name is None else {"stage": row.name})
        for i, (cause, deaths) in enumerate(row.deaths.items()):
            by_cause[cause] = by_cause.get(cause, 0.0) + posterior["causes"].hazard[:, i]
            rates.append(
                {**where, "cause": cause, "entering": row.entering, "deaths": deaths}
                | limits("apparent", interval(posterior["rates"].dead[:, i], level, ceiling=1.0))
                | rate_and_k("marginal", posterior["rates"].hazard[:, i])
            )
        stages.append(
            {**where, **density(row), "entering": row.entering, "surviving": row.surviving}
            | rate_and_k("mortality", posterior["stages"].total)
            | {"unsolved": _unsolved(posterior)}
        )
    causes = [
        {**population, "cause": cause} | rate_and_k("marginal", hazard)
        for cause, hazard in by_cause.items()
    ]
    total = np.sum([posterior["totals"].total for posterior in posteriors], axis=0)
    return rates, stages, causes, [{**population, **rate_and_k("mortality", total)}]
