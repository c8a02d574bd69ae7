"""Draws from the priors, and the losses that they predict."""

from functools import partial
from typing import Any

import jax
import numpy as np
import xarray as xr
from jax import Array, random

from bayespred.coordinates.labelled import loss_dataset, parameter_dataset
from bayespred.engine import sites
from bayespred.engine.problem import Problem
from bayespred.engine.rates import Values
from bayespred.engine.simulation import replicate, seed_keys
from bayespred.errors import ModelError
from bayespred.model.numpyro_model import draw_site

_PRIOR_DRAWS = 512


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


def prior_groups(problem: Problem, priors: Any, rng: np.random.Generator) -> dict[str, xr.Dataset]:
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
    return {"prior": parameter_dataset(problem, params), "prior_predictive": loss_dataset(lost)}
