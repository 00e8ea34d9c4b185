"""Fixtures that several folders of tests share."""

import json
import shlex

import pytest


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run a line of the command in an empty folder. Returns its output and its short report."""
    from jaxband._cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(line, code=0):
        found = main(shlex.split(line) + ["--no-cache"] * ("--no-cache" not in line))
        out, err = capsys.readouterr()
        assert found == code, err
        assert len(err.splitlines()) <= 12 or "--verbose" in line
        return json.loads(out) if "--json" in line and out else out, err

    return run
