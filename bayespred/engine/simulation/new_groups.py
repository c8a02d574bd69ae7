"""Effects for groups that were not observed."""

import numpy as np

from bayespred.engine.problem import Problem
from bayespred.errors import ModelError


def draw_effects(
    problem: Problem, params: dict, levels: dict[str, int], rng: np.random.Generator
) -> dict:
    """Effects for `levels[effect]` new groups, under each draw in `params`."""
    effects = {}
    for block in problem.blueprint.blocks:
        sds = np.concatenate([params[f"{effect.name}_sd"] for effect in block.effects], axis=-1)
        correlation = np.tile(np.eye(block.width), (len(sds), 1, 1))
        if block.correlated:
            correlation[:, *np.triu_indices(block.width, 1)[::-1]] = params[
                f"{block.name}_correlation"
            ]
        try:
            factor = sds[..., None] * np.linalg.cholesky(correlation)
        except np.linalg.LinAlgError:
            raise ModelError(
                f"{block.name}_correlation is not a possible set of correlations."
            ) from None
        noise = rng.normal(size=(len(sds), levels[block.effects[0].name], block.width))
        drawn = noise @ factor.transpose(0, 2, 1)
        for effect in block.effects:
            effects[effect.name], drawn = drawn[..., : effect.width], drawn[..., effect.width :]
    return effects
