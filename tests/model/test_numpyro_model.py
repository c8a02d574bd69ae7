import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer import MCMC, NUTS, Predictive, log_likelihood
from numpyro.infer.util import initialize_model
from scipy import special, stats
from support import ROOT, trials_of

import bayespred as bp
from bayespred.engine.problem import Problem
from bayespred.fits.loading import load
from bayespred.model.numpyro_model import _sample_parameters

TRIALS = trials_of(
    offered=20, lost=[3, 5, 8, 6, 1, 2], x=[1, 2, 4, 3, 7, 5], g=list("aabbcc"), predators=1
)
MIXTURE = {"process": "binomial", "mortality": "mixture"}
MODELS = {
    "mixture": bp.Model("type1", **MIXTURE, priors={"phi": "Beta(2, 5)"}),
    "groups": bp.Model(
        "type1",
        **MIXTURE,
        formulas={"a": "x + g + (x|p|g)", "phi": "x + (1|p|g)"},
        priors={"log_a[x]": "HalfNormal(0.1)"},
    ),
}


def stacked(fit):
    posterior = fit.idata["posterior"]
    return {name: item.values.reshape(-1, *item.shape[2:]) for name, item in posterior.items()}


@pytest.mark.filterwarnings("ignore:The release that made this fit misread")
@pytest.mark.parametrize(
    "name", ["v1_groups_formulae05", pytest.param("v1_nuts_arviz1", marks=pytest.mark.slow)]
)
def test_a_fits_draws_work_in_the_plain_model(name):
    fit = load(ROOT / "tests" / "saved_fits" / f"{name}.nc")
    model, draws = fit.model.numpyro_model(fit.trials), stacked(fit)
    stored = fit.idata["log_likelihood"]["lost"].values.reshape(-1, len(fit.trials))
    np.testing.assert_allclose(log_likelihood(model, draws)["lost"], stored, atol=1e-6)
    drawn = Predictive(model, draws)(jax.random.key(0), observed=False)
    assert not set(drawn) & set(draws)
    gaps = np.sum(drawn["lost"] - fit._replicates, axis=1)
    assert abs(gaps.mean()) < 4 * gaps.std() / np.sqrt(len(gaps))
    assert np.var(drawn["lost"].sum(axis=1)) < 4 * np.var(fit._replicates.sum(axis=1))


def traced(name):
    problem = Problem(MODELS[name], TRIALS)
    model = handlers.seed(lambda: _sample_parameters(problem), 1)
    trace = handlers.trace(model).get_trace()
    return problem, {key: site for key, site in trace.items() if site["type"] == "sample"}


@pytest.mark.parametrize("name", ["mixture", pytest.param("groups", marks=pytest.mark.slow)])
def test_the_sample_sites_are_the_reported_parameters(name):
    problem, trace = traced(name)
    shapes = {key: variable.shape for key, variable in problem.variables.items()}
    assert {key: np.shape(site["value"]) for key, site in trace.items()} == shapes


@pytest.mark.slow
def test_the_priors_of_sorted_values_correlations_and_effects_are_the_textbook_ones():
    site = traced("mixture")[1]["phi"]
    expected = stats.beta.logpdf(site["value"], 2, 5).sum() + np.log(2)
    assert site["fn"].log_prob(site["value"]) == pytest.approx(expected)

    trace = traced("groups")[1]
    value = {key: np.asarray(site["value"]) for key, site in trace.items()}
    density = {key: float(site["fn"].log_prob(value[key])) for key, site in trace.items()}
    matrix = np.eye(3)
    matrix[np.triu_indices(3, 1)] = matrix.T[np.triu_indices(3, 1)] = value["p_by_g_correlation"]
    # LKJ(2) is the determinant, over its integral.
    volume = 2**11 * special.beta(2.5, 2.5) ** 2 * special.beta(2, 2)
    assert density["p_by_g_correlation"] == pytest.approx(np.log(np.linalg.det(matrix) / volume))
    names = ["log_a_by_g", "logit_phi_by_g"]
    sd = np.hstack([value[f"{key}_sd"] for key in names])
    normal = stats.multivariate_normal(cov=matrix * np.outer(sd, sd))
    expected = normal.logpdf(np.hstack([value[key] for key in names])).sum()
    assert sum(density[key] for key in names) == pytest.approx(expected)


def test_the_prior_of_coefficients_is_the_g_prior():
    model = bp.Model("type1", formulas={"a": "x"}, priors={"a": "LogNormal(-1, 2)"})
    prior = handlers.trace(handlers.seed(_sample_parameters, 0)).get_trace(Problem(model, TRIALS))
    x, prior = TRIALS.frame["x"], prior["log_a"]["fn"]
    expected = stats.norm.logpdf([0.3 - 0.2 * x.mean(), -0.2], [-1, 0], [2, 1.5 / x.std(ddof=0)])
    assert prior.log_prob(np.array([0.3, -0.2])) == pytest.approx(expected.sum())
    slopes = prior.sample(jax.random.key(0), (2000,))[:, 1]
    assert stats.kstest(slopes * x.std(ddof=0) / 1.5, "norm").pvalue > 0.001


@pytest.mark.slow
def test_numpyros_samplers_get_exact_jacobians_and_a_finite_gradient():
    for key, site in traced("groups")[1].items():
        if key != "weights":
            transform, value = biject_to(site["fn"].support), site["value"]
            free = transform.inv(value)
            np.testing.assert_allclose(transform(free), value, atol=1e-10)
            jacobian = jax.jit(jax.jacfwd(transform))(free).reshape(value.size, value.size)
            stretch = np.sum(transform.log_abs_det_jacobian(free, value))
            assert stretch == pytest.approx(np.linalg.slogdet(jacobian)[1])
    start = initialize_model(jax.random.key(0), MODELS["groups"].numpyro_model(TRIALS)).param_info
    assert all(np.isfinite(slope).all() for slope in start.z_grad.values())


@pytest.mark.slow
def test_nuts_recovers_the_prior_through_coefficients_and_effects():
    model = bp.Model("type1", formulas={"a": "x + (1|g)"}, priors={"a": "LogNormal(-1, 2)"})
    problem = Problem(model, TRIALS)
    assert problem.priors
    kernel = NUTS(lambda: _sample_parameters(problem))
    mcmc = MCMC(kernel, num_warmup=200, num_samples=2000, progress_bar=False)
    mcmc.run(jax.random.key(0))
    draws = mcmc.get_samples()
    typical = (draws["log_a"] @ np.array([1, TRIALS.frame["x"].mean()]) + 1) / 2
    standard = draws["log_a_by_g"][:, 0, 0] / draws["log_a_by_g_sd"][:, 0]
    for values in (typical, standard):
        assert stats.kstest(values[::5], "norm").pvalue > 0.001
