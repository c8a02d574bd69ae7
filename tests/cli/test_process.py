"""What shows only in a process of its own."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import bayespred as bp


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "bayespred", "fit", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"jax", "numpy", "pandas", "matplotlib"}
    assert "--reference-duration" in result.stdout


def test_version(run):
    assert run("--version").stdout == f"bayespred {bp.__version__}\n"


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
@pytest.mark.parametrize(
    "stage", [b"Fitting the classical", b"Fitting the univariate model (2 of 3)\nSampling"]
)
def test_ctrl_c_while_compiling_or_sampling_leaves_nothing(stage):
    # A test run in the background would pass on its own deafness to Ctrl-C.
    start = (
        "import signal, bayespred.cli; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "bayespred.cli.main()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", start, "demo"],
        stderr=subprocess.PIPE,
        env=os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"},
    ) as process:
        try:
            said = b""
            while stage not in said:
                said += (more := process.stderr.read1())
                assert more, said
            assert list(Path().iterdir())
            process.send_signal(signal.SIGINT)
            said = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == 130
    assert b"Traceback" not in said
    assert not list(Path().iterdir())


def test_csv_on_stdout_is_utf8_in_any_locale():
    Path("plan.csv").write_text("offered,site\n5,Łódź µ\n", encoding="utf-8")
    line = "simulate --response type1 --params a=1 --design plan.csv"
    result = subprocess.run(
        [sys.executable, "-m", "bayespred", *line.split()],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        check=True,
    )
    assert '"Łódź µ"' in result.stdout.decode("utf-8")


@pytest.mark.slow
def test_groups_give_plain_lines_off_a_terminal_and_their_workers_leak_nothing():
    Path("sites.csv").write_text("offered,eaten,site\n10,3,a\n10,5,a\n10,8,b\n10,6,b\n")
    line = "fit sites.csv --by site --response type1"
    command = [sys.executable, "-m", "bayespred", *line.split()]
    said = subprocess.run(command, capture_output=True, check=True).stderr.decode()
    assert "leaked" not in said
    assert "Groups: 2 to fit" in said.splitlines()
    assert "fit/s" not in said
