"""Running each benchmark in a fresh process, with nothing compiled, and recording its memory."""

import argparse
import json
import os
import platform
import resource
import shutil
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

import bayespred as bp

Case = Callable[[], dict[str, Any]]


def data_file(name: str) -> Path:
    if "BAYESPRED_TEST_DATA" not in os.environ:
        sys.exit(
            "Set BAYESPRED_TEST_DATA to the folder of public data sets (see docs/validation.md)."
        )
    return Path(os.environ["BAYESPRED_TEST_DATA"], f"{name}.csv").resolve()


def real_trials(name: str, **options: Any) -> bp.Trials:
    return bp.read_trials(data_file(name), **options)


def on_one_core(command: list[str]) -> list[str]:
    if not shutil.which("taskset"):
        return command
    return ["taskset", "-c", str(min(os.sched_getaffinity(0))), *command]


def cpu_seconds() -> float:
    """Of this process, import included, and of the children that it has waited for."""
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    result = jax.block_until_ready(function())
    return time.perf_counter() - began, result


def median_time(function: Callable[[], Any], seconds: float = 2.0) -> float:
    """Of at least three calls, after one that is not counted."""
    timed(function)
    times, end = [], time.perf_counter() + seconds
    while len(times) < 3 or time.perf_counter() < end:
        times.append(timed(function)[0])
    return sorted(times)[len(times) // 2]


def against_simulation(exact: Callable, simulated: Callable, runs: int) -> dict[str, Any]:
    """The times of exact log-likelihoods and of simulated chances, which must agree."""
    chances = np.exp(exact())
    z = float(np.max(np.abs(simulated() - chances) / np.sqrt(chances * (1 - chances) / runs)))
    if z > 4:
        raise AssertionError(f"Simulation is {z:.1f} standard errors from the exact likelihood.")
    times = {
        "exact_ms": 1e3 * median_time(exact),
        "simulated_ms": 1e3 * median_time(simulated),
    }
    return times | {"ratio": times["simulated_ms"] / times["exact_ms"], "largest_z": z}


def timed_posterior(
    model: bp.Model, trials: bp.Trials, **options: Any
) -> tuple[dict[str, Any], Any]:
    """Compile time is summed over threads, and so overlaps other work."""
    compiling = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, seconds, **_: compiling.append(seconds * ("backend_compile" in event))
    )
    seconds, fit = timed(lambda: bp.fit(model, trials, seed=1, progress=False, **options))
    table = fit.summary(effects=True)
    result = {
        "seconds": seconds,
        "compile_seconds": sum(compiling),
        "ess_bulk": table["ess_bulk"].min(),
        "r_hat": table["r_hat"].max(),
        "divergences": fit.divergences,
        "steps_per_draw": float(fit.idata["sample_stats"]["n_steps"].mean()),
        **{key: fit.info[key] for key in ("draws", "target_accept", "quadrature_level")},
    }
    result["converged"] = bool(
        result["r_hat"] <= 1.01 and result["ess_bulk"] >= 400 and not fit.divergences
    )
    return result, fit


def run_alone(module: str, name: str, one_core: bool = False) -> dict[str, Any]:
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    command = [sys.executable, "-m", module, "--here", name]
    command = on_one_core(command) if one_core else command
    output = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True)
    return (
        json.loads(output.stdout.splitlines()[-1]) if output.returncode == 0 else {"failed": True}
    )


def main(
    module: str,
    cases: dict[str, Case],
    one_core: tuple[str, ...] = (),
    parts: dict[str, Case] | None = None,
) -> None:
    """`parts` are run by other cases, or when named."""
    parser = argparse.ArgumentParser(prog=f"python -m {module}")
    parser.add_argument("names", nargs="*", help=f"default: all of {', '.join(cases)}")
    parser.add_argument("--here", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.here:
        warnings.simplefilter("ignore", bp.BayespredWarning)
        result = (cases | (parts or {}))[arguments.here]()
        unit = 1e9 if sys.platform == "darwin" else 1e6
        print(
            json.dumps(
                result | {"peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit}
            )
        )
        return
    print(
        f"{platform.machine()}, {os.cpu_count()} cores,",
        f"JAX {jax.__version__} on {jax.default_backend()}",
    )
    failed = False
    for name in arguments.names or cases:
        result = run_alone(module, name, name in one_core)
        failed |= "failed" in result
        print(
            name,
            json.dumps(
                json.loads(json.dumps(result), parse_float=lambda x: float(f"{float(x):.4g}"))
            ),
            flush=True,
        )
    sys.exit(failed)
