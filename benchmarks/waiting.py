"""How long users wait: `python -m benchmarks.waiting [name ...]`.

Every figure is CPU time on one core, in a fresh process with nothing compiled, import included.
It is set beside release 0.2.0, which is installed from this repository's history, or beside a
yardstick: NumPyro's NUTS on a 3-dimensional normal.
"""

import compileall
import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import bayespred as bp
from benchmarks.harness import data_file, main, on_one_core

RELEASE = "e373061"
ROOT = Path(__file__).parent.parent

YARDSTICK = """
import jax, numpyro, numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS
model = lambda: numpyro.sample("x", dist.Normal(0, 1).expand([3]))
run = MCMC(NUTS(model), num_warmup=250, num_samples=2000, progress_bar=False)
run.run(jax.random.key(0))
run.get_samples()["x"].block_until_ready()
"""

FIT = """
import json, time, warnings
import bayespred as bp
warnings.simplefilter("ignore")
trials = {trials}
times = []
for _ in range({repeats}):
    began = time.process_time() if times else 0
    fit = bp.fit({model}, trials, method={method!r}, seed=1, progress=False)
    found = {{}}
    if fit.method == "nuts":
        found = dict(elpd=fit.loo().elpd, divergences=fit.divergences)
        found["ess_bulk"] = fit.summary()["ess_bulk"].min()
    times.append(time.process_time() - began)
print(json.dumps(found | dict(times=times)))
"""

# The flags that say how each file is to be read. None of them chooses a model.
FILES = {
    "spider_mites": "",
    "gammarus": "--duration 40",
    "bythotrephes": "--duration 12",
    "archer": "",
    "davidson": "",
    "papanikolaou": "",
    "critter": "",
    "schroeder": "--lost Feeding --duration 2 --invalid drop",
    "goby": "--controls replicate=control_1",
    "katydid": "--duration 24",
    "lang": "",
    "mertz": "",
    "prokopenko": "--replaced",
}


def run(arguments: list[str], path: Path = ROOT) -> dict[str, Any]:
    """A Python process's CPU time and memory, with the JSON that it prints."""
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false", "PYTHONPATH": str(path)}
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as errors:
        command = on_one_core([sys.executable, *arguments])
        options: dict = {"stdout": subprocess.PIPE, "stderr": errors, "text": True}
        process = subprocess.Popen(command, env=environment, cwd=folder, **options)
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            errors.seek(0)
            raise RuntimeError(errors.read())
    used = {"seconds": usage.ru_utime + usage.ru_stime, "gb": usage.ru_maxrss / 1e6}
    return json.loads(output or "{}") | used


def in_yardsticks(result: dict[str, Any]) -> dict[str, Any]:
    """The yardstick is timed afresh, since a shared machine's speed drifts within minutes."""
    yardstick = sorted(run(["-c", YARDSTICK])["seconds"] for _ in range(3))[1]
    return result | {"yardstick": yardstick, "yardsticks": result["seconds"] / yardstick}


def release() -> Path:
    """A folder with the release installed in it. It uses this environment's dependencies."""
    target = ROOT / "build" / RELEASE
    if not target.exists():
        source = f"git+{ROOT.resolve().as_uri()}@{RELEASE}"
        install = "-m", "pip", "install", "--quiet", "--no-deps", "--target", str(target)
        subprocess.run([sys.executable, *install, source, "filelock"], check=True)
    return target


def fit_script(model: str, trials: str, method: str = "nuts", repeats: int = 1) -> list[str]:
    return ["-c", FIT.format(model=model, trials=trials, method=method, repeats=repeats)]


def reading(name: str) -> str:
    return f"bp.read_trials({str(data_file(name))!r})"


def beside_release(script: list[str], native: bool = True) -> dict[str, Any]:
    # The release must be found first, even where this package is installed as editable.
    ahead = "import sys; sys.meta_path[:] = [f for f in sys.meta_path if 'Scikit' not in repr(f)]\n"
    check = "\nassert bp.__version__ == '0.2.0' and 'build' in bp.__file__"
    before = run(["-c", ahead + script[1] + check], release())
    now = run(script if native else ["-c", script[1].replace("seed=1", 'seed=1, backend="jax"')])
    ratios = [old / new for old, new in zip(before["times"], now["times"], strict=True)]
    return {"release": before, "now": now, "times_faster": ratios}


GAMMARUS = 'bp.Model("type2", heterogeneity="rate")'
FADDY = 'bp.Model("faddy", mortality="beta")'
MITES = "bp.datasets.spider_mites()"


def gammarus_posterior() -> dict[str, Any]:
    """The second time is that of the same fit again."""
    return beside_release(fit_script(GAMMARUS, reading("gammarus"), repeats=2))


def gammarus_likelihood() -> dict[str, Any]:
    return beside_release(fit_script(GAMMARUS, reading("gammarus"), "ml"))


def mites_posterior() -> dict[str, Any]:
    return beside_release(fit_script(FADDY, MITES))


def jax_kernels() -> dict[str, Any]:
    """The two posteriors above, as a machine with no compiler runs them."""
    scripts = {
        "gammarus": fit_script(GAMMARUS, reading("gammarus")),
        "mites": fit_script(FADDY, MITES),
    }
    return {name: beside_release(script, native=False) for name, script in scripts.items()}


def mites_with_both() -> dict[str, Any]:
    model = 'bp.Model("type2", mortality="beta", heterogeneity="rate")'
    return in_yardsticks(run(fit_script(model, MITES)))


def colton_posterior() -> dict[str, Any]:
    """With the 720 prey of one row corrected to 120."""
    table = f"__import__('pandas').read_csv({str(data_file('colton'))!r}).replace(720, 120)"
    return in_yardsticks(run(fit_script(GAMMARUS, f"bp.read_trials({table})")))


def chong_posterior() -> dict[str, Any]:
    return in_yardsticks(
        run(fit_script('bp.Model("type2", parasitoid="random")', reading("chong")))
    )


def table_of_means() -> dict[str, Any]:
    """Gammarus as a mean, standard error and n for each prey number, beside its raw trials."""
    raw = reading("gammarus")
    table = (
        f"bp.Trials({raw}.frame.groupby('offered')['lost'].agg(lost='mean', se='sem', "
        "replicates='size').round(2).reset_index(), summarised=True)"
    )
    found = {}
    for method in ("ml", "nuts"):
        times = [run(fit_script(GAMMARUS, data, method))["times"][0] for data in (table, raw)]
        found[method] = {"table": times[0], "raw": times[1], "ratio": times[0] / times[1]}
    return found


POWER = """
import json
import bayespred as bp
design, truth = [2, 5, 10, 20, 40, 80], {"b": 0.3, "q": 0.5, "h": 0.05}
table = bp.power(bp.Model("generalized"), truth, design, against=bp.Model("type2"), replicates=[10])
print(json.dumps({"power": float(table["power"][0])}))
"""


def power() -> dict[str, Any]:
    """1,000 experiments of 60 trials."""
    return in_yardsticks(run(["-c", POWER]))


def default_fit(name: str) -> dict[str, Any]:
    flags = [word.replace("_", " ") for word in FILES[name].split()]
    with tempfile.TemporaryDirectory() as folder:
        command = "fit", str(data_file(name)), *flags, "--json", "--out", f"{folder}/results"
        record = run(["-m", "bayespred", *command])
        fits: list[Any] = [bp.load(path) for path in Path(folder, "results", "fits").glob("*.nc")]
    return {
        "divergences": [fit.divergences for fit in fits],
        "draws": [fit.info["draws"] for fit in fits],
        "levels": [fit.info["quadrature_level"] for fit in fits],
        "model": repr(fits[0].model).splitlines()[0],
    } | {key: record[key] for key in ("seconds", "gb")}


def default_fits() -> dict[str, Any]:
    return {name: in_yardsticks(default_fit(name)) for name in FILES}


if __name__ == "__main__":
    compileall.compile_dir(ROOT / "bayespred", quiet=1)  # as pip does for the release beside it
    cases = (
        gammarus_posterior,
        gammarus_likelihood,
        mites_posterior,
        jax_kernels,
        mites_with_both,
        colton_posterior,
        chong_posterior,
        table_of_means,
        power,
        default_fits,
    )
    each = {name: partial(default_fit, name) for name in FILES}
    main("benchmarks.waiting", {case.__name__: case for case in cases}, parts=each)
