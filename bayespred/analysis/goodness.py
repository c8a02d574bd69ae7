"""Goodness of fit: Pearson's statistic, tail probabilities and deviance."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayespred.engine.evaluation import distributions
from bayespred.engine.moments import Moments
from bayespred.engine.problem import Problem
from bayespred.errors import ModelError
from bayespred.kernels.padding import distinct_rows


class Statistic(NamedTuple):
    statistic: float
    df: int


def _require_independent_rows(problem: Problem, what: str) -> None:
    if problem.rows.unit is not None:
        raise ModelError(
            f"{what} treats rows as independent, but the counts of one arena share its latent "
            "variables. Use fit.checks() or fit.residuals(), which simulate whole arenas."
        )


def pearson(problem: Problem, params: dict) -> Statistic:
    _require_independent_rows(problem, "The Pearson statistic")
    batch = {name: np.asarray(value)[None] for name, value in params.items()}
    mean, variance = Moments(problem, problem.rows, problem.design)(batch, 1)[:, 0]
    squares = (problem.rows.lost - mean) ** 2
    # A count that was certain, such as a control's without natural mortality, says nothing.
    uncertain = (variance > 1e-8) | (squares > 1e-8)
    statistic = np.sum(squares[uncertain] / np.maximum(variance[uncertain], 1e-300))
    return Statistic(float(statistic), int(uncertain.sum()) - problem.blueprint.size)


def tail_probabilities(problem: Problem, params: dict) -> pd.DataFrame:
    _require_independent_rows(problem, "A tail probability")
    rows = problem.rows
    first, kind = distinct_rows(rows.conditions)
    pmfs = distributions(problem, rows.select(first), problem.design, params)
    tails = np.array(
        [
            (pmfs[k][: lost + 1].sum(), pmfs[k][lost:].sum())
            for k, lost in zip(kind, rows.lost, strict=True)
        ]
    )
    tails = np.minimum(tails, 1.0)
    table = problem.frame[["offered", "lost", "duration", "predators"]]
    return table.assign(at_most=tails[:, 0], at_least=tails[:, 1], tail=tails.min(axis=1))


def _saturated(family: str, lost: np.ndarray, offered: int) -> float:
    """The best log-likelihood of replicate counts under a distribution of their own."""
    from scipy import optimize, stats  # slow to import, and every likelihood fit imports this file

    mean = lost.mean()
    if family in ("poisson", "negative_binomial"):
        best = stats.poisson.logpmf(lost, mean).sum()
    else:
        best = stats.binom.logpmf(lost, offered, mean / max(offered, 1)).sum()
    if family in ("binomial", "poisson") or lost.var() == 0:
        return float(best)

    def cost(x: np.ndarray) -> float:
        share, size = special.expit(x[0]), np.exp(-np.clip(x[1], -14, 14))
        if family == "negative_binomial":
            return -stats.nbinom.logpmf(lost, size, size / (size + mean)).sum()
        return -stats.betabinom.logpmf(lost, offered, share * size, (1 - share) * size).sum()

    start = [special.logit(mean / offered) if family == "beta_binomial" else 0.0, -2.0]
    found = optimize.minimize(
        cost, start, method="Nelder-Mead", options={"xatol": 1e-5, "fatol": 1e-8}
    )
    return float(max(best, -found.fun))


def deviance(problem: Problem, log_likelihood: float) -> Statistic:
    _require_independent_rows(problem, "The deviance")
    s, rows = problem.structure, problem.rows
    family = s.scatter
    if s.latent or (
        not s.classical and s.response is not None and not (s.replaced and s.process == "chain")
    ):
        family = "beta_binomial" if s.bounded else "negative_binomial"
    first, kind = distinct_rows(rows.conditions)
    total, parameters = 0.0, 0
    for k, row in enumerate(first):
        lost, offered = rows.lost[kind == k], int(rows.offered[row])
        if offered and (rows.predators[row] > 0 or s.mortality != "none"):
            total += _saturated(family, lost, offered)
            spreads = (
                family not in ("binomial", "poisson")
                and len(lost) > 1
                and (offered > 1 or not s.bounded)
            )
            parameters += 1 + spreads
    return Statistic(2 * (total - log_likelihood), parameters - problem.blueprint.size)
