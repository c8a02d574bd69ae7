"""The only module that touches ArviZ, whose versions 0.x and 1.x differ."""

import warnings
from dataclasses import dataclass, field
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from bayespred.coordinates.labelled import numbered

HIGHEST_R_HAT = 1.01
LOWEST_ESS = 400


@dataclass(frozen=True, eq=False)
class Elpd:
    """An estimate of the expected log predictive density: higher is better.

    `p` is the effective number of parameters. `pointwise` and `pareto_k` (LOO only) have one value
    for each trial, or for each arena of a series.
    """

    ic: str
    elpd: float
    se: float
    p: float
    pointwise: np.ndarray = field(repr=False)
    pareto_k: np.ndarray | None = field(default=None, repr=False)


@cache
def _arviz() -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 on import
        import arviz
    return arviz


def _is_old() -> bool:
    return _arviz().__version__.startswith("0.")


def to_idata(groups: dict[str, xr.Dataset]) -> Any:
    """An `InferenceData` on ArviZ 0.x, and a `DataTree` on 1.x."""
    return _arviz().InferenceData(**groups) if _is_old() else xr.DataTree.from_dict(groups)


def convergence(draws: np.ndarray) -> tuple[float, float, float]:
    """Bulk and tail effective sample size, and rank-normalised R-hat, of (chain, draw) values."""
    arviz = _arviz()
    if draws.shape[1] < 8 or np.ptp(draws) == 0:
        return np.nan, np.nan, np.nan
    halves = draws if len(draws) > 1 else draws[:, : draws.shape[1] // 2 * 2].reshape(2, -1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        tail = arviz.ess(draws, method="tail", prob=(0.05, 0.95))
        return float(arviz.ess(draws, method="bulk")), float(tail), float(arviz.rhat(halves))


def _elpd(
    ic: str, log_likelihood: np.ndarray, pointwise: np.ndarray, pareto_k: np.ndarray | None
) -> Elpd:
    draws = log_likelihood.reshape(-1, log_likelihood.shape[-1])
    fitted = np.sum(logsumexp(draws, axis=0) - np.log(len(draws)))
    elpd, se = float(pointwise.sum()), float(np.sqrt(len(pointwise) * pointwise.var()))
    return Elpd(ic, elpd, se, float(fitted - elpd), pointwise, pareto_k)


def _smoothed(posterior: xr.Dataset, values: np.ndarray) -> np.ndarray:
    """Each observation's elpd and Pareto k, as two rows."""
    dataset = numbered({"lost": (("chain", "draw", "trial"), values)})
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the fit has its own, plainer warning
            idata = to_idata({"posterior": posterior, "log_likelihood": dataset})
            result = _arviz().loo(idata, pointwise=True)
    except ValueError:
        # A stuck chain leaves no tail to fit. 1.x then raises, where 0.x gives the unsmoothed
        # estimate and an infinite k.
        if values.shape[-1] == 1:
            return np.array([[np.log(values.size) - logsumexp(-values)], [np.inf]])
        return np.hstack(
            [_smoothed(posterior, half) for half in np.array_split(values, 2, axis=-1)]
        )
    return np.array([result.loo_i if _is_old() else result.elpd_i, result.pareto_k])


def loo(posterior: xr.Dataset, log_likelihood: np.ndarray) -> Elpd:
    """Pareto-smoothed importance sampling, by ArviZ, from (chain, draw, observation) values."""
    pointwise, pareto_k = log_likelihood[0, 0].copy(), np.zeros(log_likelihood.shape[-1])
    # An observation that no parameter bears on has no tail to fit. Identical ones are done once.
    (varying,) = np.nonzero(np.ptp(log_likelihood, axis=(0, 1)) > 1e-12)
    keys = [log_likelihood[..., k].tobytes() for k in varying]
    _, first, copies = np.unique(np.array(keys, object), return_index=True, return_inverse=True)
    if len(first):
        scores = _smoothed(posterior, log_likelihood[..., varying[first]])
        pointwise[varying], pareto_k[varying] = scores[:, copies]
    return _elpd("loo", log_likelihood, pointwise, pareto_k)


def waic(log_likelihood: np.ndarray) -> Elpd:
    """As ArviZ 0.x defines it; 1.x has none."""
    draws = log_likelihood.reshape(-1, log_likelihood.shape[-1])
    pointwise = logsumexp(draws, axis=0) - np.log(len(draws)) - draws.var(axis=0)
    return _elpd("waic", log_likelihood, pointwise, None)
