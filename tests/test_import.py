"""What importing the package does, each time in a new interpreter."""

import os
import subprocess
import sys

import pytest
from support import ROOT


def printed(code):
    environment = {name: value for name, value in os.environ.items() if name != "JAX_ENABLE_X64"}
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, cwd=ROOT, env=environment, text=True).split()


def test_it_loads_nothing_heavy():
    code = "import sys, bayespred as bp; bp.__version__; bp.ModelError; print(*sys.modules)"
    assert not {"jax", "numpy", "pandas"} & set(printed(code))


@pytest.mark.parametrize(
    "imports",
    [
        "import jax, bayespred",
        # Libraries often look for JAX without importing it, which must not use up the switch.
        "import bayespred, importlib.util; importlib.util.find_spec('jax'); import jax.numpy",
    ],
)
def test_it_switches_jax_to_64_bits_in_this_process_alone(imports):
    child = "import os; print(os.getenv('JAX_ENABLE_X64'))"
    code = f"""{imports}
import os, subprocess, sys
print(jax.dtypes.canonicalize_dtype(float), os.getenv("JAX_ENABLE_X64"), flush=True)
subprocess.run([sys.executable, "-c", {child!r}], check=True)
"""
    assert printed(code) == ["float64", "None", "None"]
