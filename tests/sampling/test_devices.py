"""What can be checked of a GPU without one, and the compile cache."""

import os
import re
import subprocess
import sys
from functools import partial

import jax
import numpy as np
import pytest
from support import trials_of

import bayespred as bp
from bayespred.coordinates.maps import make_inputs
from bayespred.engine.problem import Problem
from bayespred.kernels import contour, uniformization
from bayespred.sampling import chains as nuts
from bayespred.sampling.potential import potential

TRIALS = trials_of(offered=[5, 9, 9], lost=[2, 4, 1], predators=[1, 1, 0], g=list("abb"))
FED = TRIALS.subset([True, True, False])


@pytest.fixture
def for_cuda(monkeypatch):
    for module in (contour, uniformization):
        monkeypatch.setattr(module, "on_accelerator", lambda: True)

    def lower(function, *arguments):
        # The arguments go in as bare arrays, since export would need each container registered.
        leaves, tree = jax.tree.flatten(arguments)
        flat = jax.jit(lambda *leaves: jax.tree.leaves(function(*jax.tree.unflatten(tree, leaves))))
        exported = jax.export.export(flat, platforms=["cuda"])(*leaves)
        assert exported.platforms == ("cuda",)
        calls = set(re.findall(r"custom_call @([\w$.]+)", exported.mlir_module()))
        assert not [name for name in calls if "callback" in name or "lapack" in name]

    return lower


@pytest.mark.parametrize(
    ("model", "trials", "backend"),
    [
        (bp.Model("generalized", heterogeneity="rate"), FED, "auto"),
        (bp.Model("type2", mortality="beta"), TRIALS, "auto"),
        (bp.Model("faddy", mortality="beta"), TRIALS, "auto"),
        (bp.Model("faddy", mortality="constant"), TRIALS, "expm"),
        (bp.Model("type2", process="handling"), FED, "auto"),
        (bp.Model("type3", process="beta_binomial", formulas={"b": "(1|g)"}), FED, "auto"),
    ],
    ids=["heterogeneity", "centred beta", "bivariate", "dense", "handling", "depletion"],
)
def test_each_gradient_lowers_for_cuda(for_cuda, model, trials, backend):
    problem = Problem(model, trials, backend)
    gradient = jax.grad(partial(potential, problem.blueprint, 0), argnums=1)
    for_cuda(gradient, make_inputs(problem, bayesian=True), np.zeros(problem.blueprint.size))


def test_a_whole_run_of_stacked_chains_lowers_for_cuda(for_cuda):
    problem = Problem(bp.Model("faddy", mortality="beta"), TRIALS)
    zero, accept = np.zeros(problem.blueprint.size), np.float64(0.85)
    target = nuts.Target(make_inputs(problem, bayesian=True), zero, np.eye(len(zero)), accept)
    state = nuts.first_state(100, accept, zero, np.float64(0), zero, np.zeros(2, np.uint32))
    states = jax.tree.map(lambda leaf: np.stack([leaf] * 4), state)
    for_cuda(
        partial(nuts.advance.__wrapped__, problem.blueprint, 0, 100, True), target, states, 128
    )


def test_an_absent_gpu_is_a_clear_error(trials):
    if jax.default_backend() != "cpu":
        pytest.skip("there is one")
    with pytest.raises(bp.ModelError, match=r"no GPU.*cuda"):
        bp.fit(bp.Model("type2"), trials, device="gpu")
    assert bp.fit(bp.Model("type2"), trials, method="ml", device="cpu").info["device"] == "cpu"


COUNT_HITS = """
import jax, bayespred as bp
hits = []
jax.monitoring.register_event_listener(lambda event, **_: hits.append(event.endswith("cache_hits")))
bp.Model("type2").pmf(5, {"a": 1.0, "h": 0.1})
print(sum(hits))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cache folder is moved through XDG")
def test_a_second_process_reuses_compiled_code_unless_that_is_turned_off(tmp_path):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_")}

    def hits(**extra):
        settings = environment | {"XDG_CACHE_HOME": str(tmp_path)} | extra
        return int(subprocess.check_output([sys.executable, "-c", COUNT_HITS], env=settings))

    assert hits() == 0
    assert hits() > 0
    assert hits(JAX_ENABLE_COMPILATION_CACHE="false") == 0
