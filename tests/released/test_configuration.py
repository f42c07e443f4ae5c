"""A configuration of version 1 gives the waveform that the release's ``info --json`` printed for it."""

import json
from pathlib import Path

from typer.testing import CliRunner

from csc_im_cli.main import app

STORED = Path(__file__).parents[1] / "stored"


def test_a_configuration_of_version_1_opens_whole():
    released = json.loads((STORED / "configuration-1.json").read_text())
    printed = CliRunner().invoke(app, ["info", "--config", str(STORED / "configuration-1.toml"), "--json"])
    facts = json.loads(printed.stdout)
    assert {name: facts[name] for name in released} == released
