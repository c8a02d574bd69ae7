"""Likelihood-ratio tests."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayespred.analysis.nesting import restrictions
from bayespred.data.trials import Trials
from bayespred.engine.problem import Problem
from bayespred.engine.simulation.replicates import replicate_at
from bayespred.errors import LimitError, ModelError
from bayespred.fits.comparison import require_same_data
from bayespred.fits.fitting import quiet_fit
from bayespred.fits.likelihood_fit import LikelihoodFit
from bayespred.model.model import Model
from bayespred.optimisation.objective import Objective

_TIE = 1e-5


@dataclass(frozen=True, eq=False)
class LikelihoodRatioTest:
    """`null` names the distribution that `p_value` comes from."""

    statistic: float
    df: int
    p_value: float
    null: str


@dataclass(frozen=True, eq=False)
class ParameterComparison(LikelihoodRatioTest):
    """`differences` has the first fit's estimates less the second's, with Wald tests."""

    differences: pd.DataFrame


def _require_likelihood_fits(*fits: Any) -> None:
    if not all(isinstance(fit, LikelihoodFit) for fit in fits):
        raise ModelError(
            'This test needs fits made with method="ml". Compare posteriors with bp.compare.'
        )
    if not all(fit._record["converged"] for fit in fits):
        raise ModelError(
            "A fit did not converge, so its likelihood cannot be tested. Fit it again."
        )


def _ratio(larger: float, smaller: float) -> float:
    if larger < smaller - 1e-3:
        raise LimitError(
            "The larger model fits worse, so it stopped at a lesser peak. Fit it with another seed."
        )
    statistic = 2 * (larger - smaller)
    return statistic if statistic > _TIE else 0.0


def _chi_square_tail(df: int, statistic: float) -> float:
    return float(special.chdtrc(df, statistic)) if df else float(statistic == 0)


def _simulations(null: LikelihoodFit, count: int, seed: int) -> list[Trials]:
    problem, trials = null._problem, null.trials
    columns = replicate_at(problem, null._estimates, count, seed)
    frames = (
        problem.frame.assign(**{name: values[k] for name, values in columns.items()})
        for k in range(count)
    )
    return [Trials(frame, **trials._keywords()) for frame in frames]


def _maximum(model: Model, trials: Trials) -> float:
    return -float(Objective(Problem(model, trials)).search(np.random.default_rng(0))[0].value)


def _bootstrap_p(statistic: float, simulated: list[float]) -> tuple[float, str]:
    reached = sum(max(value, 0.0) >= statistic - _TIE for value in simulated)
    return (1 + reached) / (
        1 + len(simulated)
    ), f"parametric bootstrap, {len(simulated)} simulations"


def likelihood_ratio_test(
    reduced: LikelihoodFit,
    full: LikelihoodFit,
    *,
    bootstrap: bool = False,
    simulations: int = 199,
    seed: int = 0,
) -> LikelihoodRatioTest:
    """Test `reduced` against `full`, of which it is a special case.

    The null distribution is chi-square; or, with one restriction on a boundary (such as h = 0), an
    equal mixture of two. With more, with mixtures or limits, or with another estimate on its
    boundary, there is no such formula and it is simulated, as `bootstrap=True` always does.
    """
    _require_likelihood_fits(reduced, full)
    require_same_data({"reduced": reduced, "full": full})
    df = full.n_parameters - reduced.n_parameters
    if df < 1:
        raise ModelError(
            "The second fit must have more parameters than the first. Give the reduced one first."
        )
    boundaries, irregular = restrictions(reduced._problem, full._problem)
    statistic = _ratio(full.log_likelihood, reduced.log_likelihood)
    if bootstrap or irregular or boundaries > 1 or not reduced._regular:
        simulated = [
            2 * (_maximum(full.model, trials) - _maximum(reduced.model, trials))
            for trials in _simulations(reduced, simulations, seed)
        ]
        return LikelihoodRatioTest(statistic, df, *_bootstrap_p(statistic, simulated))
    if boundaries:
        p_value = (_chi_square_tail(df - 1, statistic) + _chi_square_tail(df, statistic)) / 2
        return LikelihoodRatioTest(
            statistic, df, p_value, f"equal mixture of chi-square({df - 1}) and chi-square({df})"
        )
    return LikelihoodRatioTest(statistic, df, _chi_square_tail(df, statistic), f"chi-square({df})")


def _pooled(first: Trials, second: Trials) -> Trials:
    if (first.replaced, first.series) != (second.replaced, second.series):
        raise ModelError("Both data sets must be of one kind: replaced or depleted, series or not.")
    frames = [first.frame, second.frame]
    if first.series:
        frames = [
            frame.assign(arena=f"{k}: " + frame["arena"].astype(str))
            for k, frame in enumerate(frames)
        ]
    return Trials(pd.concat(frames), replaced=first.replaced, series=first.series)


def compare_parameters(
    first: LikelihoodFit, second: LikelihoodFit, *, simulations: int = 199, seed: int = 0
) -> ParameterComparison:
    """Test whether two data sets, each fitted with the same model, share all its parameters.

    Durations must be in one unit. The null distribution is chi-square, unless the pooled fit is on
    a boundary, when it is simulated. A difference's Wald test needs both estimates to be regular.
    """
    _require_likelihood_fits(first, second)
    if first.model != second.model or first.status.keys() != second.status.keys():
        raise ModelError(
            "The two fits must be of the same model, with the same reference_duration and levels. "
            "Fit both with one Model, giving it reference_duration= if it has natural mortality."
        )
    pooled = quiet_fit(first.model, _pooled(first.trials, second.trials), method="ml", seed=seed)
    statistic = _ratio(first.log_likelihood + second.log_likelihood, pooled.log_likelihood)
    df = first.n_parameters
    p_value, null = _chi_square_tail(df, statistic), f"chi-square({df})"
    if not pooled._regular:
        is_first = np.arange(len(pooled.trials)) < len(first.trials)
        simulated = [
            2
            * (
                sum(_maximum(first.model, both.subset(half)) for half in (is_first, ~is_first))
                - _maximum(first.model, both)
            )
            for both in _simulations(pooled, simulations, seed)
        ]
        p_value, null = _bootstrap_p(statistic, simulated)

    difference = first._flat[1][0] - second._flat[1][0]
    se = np.hypot(first._record["se"], second._record["se"])
    regular = [first.status[name] == second.status[name] == "ok" for name in first.status]
    columns = {
        "difference": difference,
        "se": se,
        "z": difference / se,
        "p_value": 2 * special.ndtr(-np.abs(difference / se)),
    }
    return ParameterComparison(
        statistic,
        df,
        p_value,
        null,
        pd.DataFrame(columns | {"regular": regular}, index=list(first.status)),
    )
