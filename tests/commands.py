"""Running the command line in this process."""

import json

import pytest
from typer.testing import CliRunner

from csc_im_cli.main import app


def run(line, status=0):
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def printed(line, status=0):
    return json.loads(run(f"{line} --json", status).stdout, parse_constant=pytest.fail)
