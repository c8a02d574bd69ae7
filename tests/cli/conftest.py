import json
import shlex

import pytest
from typer.testing import CliRunner

from bayespred.cli.app import app


@pytest.fixture(scope="session")
def run():
    """Run a command line in this process. With --json, the result has the parsed `record`."""

    def invoke(line, status=0):
        result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == status, result.stderr
        if "--json" in line and result.stdout:
            result.record = json.loads(result.stdout, parse_constant=pytest.fail)
        return result

    return invoke


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
