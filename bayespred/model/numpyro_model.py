"""A problem as a plain NumPyro model, for users' own inference."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

from bayespred.engine import sites
from bayespred.engine.evaluation import row_log_likelihood
from bayespred.engine.problem import Problem
from bayespred.engine.rates import Values
from bayespred.engine.simulation import make_schedule, simulate_schedule


class Losses(dist.Distribution):
    """The prey lost in each row of a problem's trials.

    The kernels are laid out for the observed counts, so `log_prob` is NaN at any others.
    """

    support = dist.constraints.nonnegative_integer
    pytree_data_fields = ("params",)
    pytree_aux_fields = ("problem",)

    def __init__(self, problem: Problem, params: Values) -> None:
        self.problem, self.params = problem, params
        super().__init__(batch_shape=(len(problem.frame),))

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        observed = jnp.all(value == self.problem.rows.lost)
        return row_log_likelihood(self.problem, self.params) + jnp.where(observed, 0.0, jnp.nan)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        if sample_shape:
            raise NotImplementedError("Draw several replicates with numpyro.infer.Predictive.")
        problem = self.problem
        values = sites.by_setting(problem.blueprint, problem.constants, problem.design, self.params)
        schedule, where = make_schedule(problem)
        reference = problem.constants.reference_duration
        return simulate_schedule(problem.structure, values, reference, schedule, key)[1][where]


def draw_site(site: sites.Site, prior: dist.Distribution, draw: Callable[..., Array]) -> Array:
    """One site from its prior, by `draw(name, distribution)`."""
    if site.kind in ("simplex", "correlation"):
        return draw(site.name, prior)
    elements = prior.expand(site.shape).to_event(len(site.shape)) if site.shape else prior
    if site.kind == "ordered":
        return jnp.sort(draw(f"{site.name}_unsorted", elements))
    return draw(site.name, elements)


def numpyro_model(problem: Problem) -> Callable[..., None]:
    lost, priors = problem.rows.lost, problem.priors
    problem.layout  # noqa: B018 (refuse unsuitable trials now, and build outside any trace)

    def model(observed: bool = True) -> None:
        """With `observed=False` the site "lost" is drawn, as `Predictive` needs."""
        blueprint = problem.blueprint
        drawn = {
            site.name: draw_site(site, priors[site.name], numpyro.sample)
            for site in blueprint.sites
        }
        params = sites.reported(blueprint, problem.constants, drawn)
        sampled = {site.name for site in blueprint.sites if site.kind != "ordered"}
        for name in params.keys() - sampled:
            numpyro.deterministic(name, params[name])
        with numpyro.plate("trial", len(lost)):
            numpyro.sample("lost", Losses(problem, params), obs=lost if observed else None)

    return model
