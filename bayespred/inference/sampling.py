"""A whole NUTS fit: the mode, the accuracy of the quadrature, the chains and predictive draws."""

import threading
from functools import partial
from typing import Any

import jax
import numpy as np
import xarray as xr
from jax import Array, random
from tqdm import tqdm

from bayespred.errors import LimitError, ModelError
from bayespred.inference import laplace, nuts
from bayespred.inference.arviz_compat import HIGHEST_R_HAT, LOWEST_ESS, convergence
from bayespred.inference.coordinates import make_inputs
from bayespred.inference.density import constrain, unit_log_likelihoods
from bayespred.inference.groups import data_groups, flatten, numbered, parameter_dataset
from bayespred.model import sites
from bayespred.model.batches import in_threads
from bayespred.model.evaluation import failure, not_converging
from bayespred.model.likelihood import FINEST_LEVEL
from bayespred.model.numpyro_model import draw_site
from bayespred.model.problem import Problem
from bayespred.model.rates import Values
from bayespred.model.simulation import replicate, seed_keys

# Tried in turn while there are divergences, unless the user gives a value.
_ACCEPTANCE = (0.85, 0.97)
# The sd, over the posterior, of the error in its log density. It bounds the shift in any posterior
# mean, in units of that quantity's sd.
_DISTORTION = 0.005
_AUTOMATIC_DRAWS = (500, 2500)
_PRIOR_DRAWS = 512
_MOST_STORED = 200_000_000


@partial(jax.jit, static_argnums=0)
def _draw_priors(
    blueprint: sites.Blueprint, constants: sites.Constants, priors: dict, keys: Array
) -> Values:
    def one(key: Array) -> Values:
        pairs = zip(blueprint.sites, random.split(key, len(blueprint.sites)), strict=True)
        found = {
            site.name: draw_site(
                site, priors[site.name], lambda _, prior, key=key: prior.sample(key)
            )
            for site, key in pairs
        }
        return sites.reported(blueprint, constants, found)

    return jax.lax.map(one, keys)


def _prior_groups(problem: Problem, priors: Any, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    """Draws whose mean exceeds the prey offered are outside the model, and are drawn again."""
    kept: list[tuple[dict, np.ndarray]] = []
    while len(kept) < 20 and sum(len(lost) for _, lost in kept) < _PRIOR_DRAWS:
        keys = seed_keys(rng, _PRIOR_DRAWS)
        try:
            params = jax.device_get(
                _draw_priors(problem.blueprint, problem.constants, priors, keys)
            )
        except NotImplementedError:
            raise ModelError("One of the priors cannot be sampled. Use a proper prior.") from None
        lost = replicate(problem, params, _PRIOR_DRAWS, rng)[1]
        valid = ~np.isnan(lost).any(axis=1)
        kept.append(({name: value[valid] for name, value in params.items()}, lost[valid]))
    params, lost = jax.tree.map(lambda *parts: np.concatenate(parts)[None, :_PRIOR_DRAWS], *kept)
    return {"prior": parameter_dataset(problem, params), "prior_predictive": _losses(lost)}


def _losses(lost: np.ndarray) -> xr.Dataset:
    return numbered({"lost": (("chain", "draw", "trial"), lost.astype(np.int64))})


def _total(problem: Problem, units: np.ndarray) -> np.ndarray:
    counts = problem.layout.counts
    return units[:, counts > 0] @ counts[counts > 0]


def _first_level(problem: Problem, guess: laplace.Approximation, rng: np.random.Generator) -> int:
    """The coarsest quadrature that looks accurate on draws from the Laplace approximation."""
    if not problem.structure.uses_quadrature:
        return 0
    points = guess.modes[0] + rng.normal(size=(32, len(guess.factor))) @ guess.factor.T
    _, params, log_prior = constrain(problem, guess.inputs, points)
    energy = laplace.energy_function(problem, 0, guess.inputs)
    coarse = -np.array([energy(point)[0] for point in points]) - log_prior
    for level in range(FINEST_LEVEL):
        finer = _total(problem, unit_log_likelihoods(problem, level + 1, params, len(points)))
        plausible = finer + log_prior > np.nanmax(finer + log_prior) - len(guess.factor) - 10
        plausible &= np.isfinite(coarse)
        if not plausible.any() or np.std(finer[plausible] - coarse[plausible]) < 0.6 * _DISTORTION:
            return level
        coarse = finer
    raise not_converging()


class _Progress:
    def __init__(self, shown: bool) -> None:
        self._bar = tqdm(total=1, desc="Compiling", disable=not shown, unit="draw", mininterval=0.5)
        self._lock = threading.Lock()

    def begin(self, stage: str, total: int) -> None:
        self._bar.set_description(stage, refresh=False)
        self._bar.reset(total)

    def extend(self, count: int) -> None:
        self._bar.total += count

    def __call__(self, count: int) -> None:
        with self._lock:
            self._bar.update(count)

    def close(self) -> None:
        self._bar.close()


def _has_converged(problem: Problem, params: dict, chains: int) -> bool:
    values = flatten(problem, params, effects=True)[1].T
    statistics = (convergence(row.reshape(chains, -1)) for row in values)
    return all(
        min(bulk, tail) >= LOWEST_ESS and r_hat <= HIGHEST_R_HAT for bulk, tail, r_hat in statistics
    )


def sample(
    problem: Problem,
    seed: int,
    chains: int,
    draws: int | None,
    warmup: int,
    target_accept: float | None,
    progress: bool,
) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
    """The groups of an ArviZ data set, and a record of how they were made."""
    first, most = (draws, draws) if draws else _AUTOMATIC_DRAWS
    most = min(most, _MOST_STORED // (chains * len(problem.frame)))
    if most < first:
        raise LimitError(
            f"{chains * first:,} draws for each of {len(problem.frame):,} trials are more than the "
            f'{_MOST_STORED:,} values a fit stores. Use fewer draws, method="ml" or bp.fit_many.'
        )
    start_rng, prior_rng, predictive_rng = np.random.default_rng(seed).spawn(3)
    inputs = make_inputs(problem, bayesian=True)
    # Draws are scored by the structured kernels, which thereby check the dense ones.
    scorer = problem if problem.backend == "auto" else Problem(problem.model, problem.trials)
    acceptances = list(_ACCEPTANCE if target_accept is None else [target_accept])
    bar, stage = _Progress(progress), "Sampling"

    def prepare() -> tuple[laplace.Approximation, int, nuts.Chains]:
        guess = laplace.approximate(problem, inputs, start_rng)
        level = _first_level(problem, guess, start_rng) if scorer is problem else 0
        return (
            guess,
            level,
            nuts.Chains(problem, level, guess, chains, warmup, acceptances[0], start_rng),
        )

    def meanwhile() -> dict[str, xr.Dataset]:
        convergence(np.zeros((1, 1)))  # imports ArviZ
        return _prior_groups(problem, inputs.priors, prior_rng)

    def draw() -> tuple[dict, dict, np.ndarray] | None:
        """None if there are divergences that smaller steps may cure."""
        bar.begin(stage, chains * (warmup + first))
        run = {name: value[:, warmup:] for name, value in sampler.run(warmup + first, bar).items()}
        while not (run["diverging"].any() and len(acceptances) > 1):
            _, params, log_prior = constrain(problem, guess.inputs, np.concatenate(run["v"]))
            more = min(run["v"].shape[1] // 2, most - run["v"].shape[1])
            if not more or _has_converged(problem, params, chains):
                return run, params, log_prior
            bar.extend(chains * more)
            run = jax.tree.map(
                lambda *parts: np.concatenate(parts, axis=1), run, sampler.run(more, bar)
            )
        return None

    try:
        (guess, level, sampler), groups = in_threads(lambda task: task(), (prepare, meanwhile))
        while True:
            if (drawn := draw()) is None:
                acceptances, stage = acceptances[1:], "Sampling again, with smaller steps"
            else:
                run, params, log_prior = drawn
                count, finer = len(log_prior), level + problem.structure.uses_quadrature
                units = unit_log_likelihoods(scorer, finer, params, count)
                error = _total(scorer, units) + log_prior - run["lp"].ravel()
                if np.std(error) < _DISTORTION and np.abs(error).max() < 100 * _DISTORTION:
                    break
                if finer == level or np.isnan(error).any():
                    raise failure(problem)
                if finer == FINEST_LEVEL:
                    raise not_converging()
                level, stage = finer, "Sampling again, with finer quadrature"
            sampler = nuts.Chains(problem, level, guess, chains, warmup, acceptances[0], start_rng)
    finally:
        bar.close()
    draws = run.pop("v").shape[1]

    def by_chain(values: np.ndarray) -> np.ndarray:
        return values.reshape(chains, draws, *values.shape[1:])

    observation = "trial" if problem.arena is None else "arena"
    pointwise = by_chain(scorer.pointwise(units))
    groups = {
        "posterior": parameter_dataset(problem, jax.tree.map(by_chain, params)),
        "sample_stats": numbered({name: (("chain", "draw"), value) for name, value in run.items()}),
        "log_likelihood": numbered({"lost": (("chain", "draw", observation), pointwise)}),
        "posterior_predictive": _losses(
            by_chain(replicate(problem, params, count, predictive_rng)[1])
        ),
        **groups,
        **data_groups(problem),
    }
    record = {"chains": chains, "draws": draws, "warmup": warmup, "target_accept": acceptances[0]}
    return groups, record | {"quadrature_level": level, "log_density_error": float(np.std(error))}
