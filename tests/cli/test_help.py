"""The example at the end of each command's help really runs, in an empty folder."""

import shlex

import interface
import pytest
from commands import run
from portaudio import LINUX
from typer.testing import CliRunner

from csc_im_cli.main import app

PATHS = [path.removeprefix("csc-im").strip() for path in interface.commands()]
COMMANDS = [path for path in PATHS if path not in ("", "sweep")]
QUICK = {"info", "profile", "channel", "range", "sweep separation"}


def with_sound_card(request, words):
    seconds = float(words[words.index("--seconds") + 1]) if "--seconds" in words else 4
    request.getfixturevalue("plug_in")(LINUX, seconds)


def with_radio(request, words):
    """No test may open a real radio, so the example's is replaced."""
    request.getfixturevalue("soapy_driver")
    words[words.index("--radio") + 1] = "driver=csctest,patient=1"


# A line of an example that holds one of these words needs hardware. The function puts a stand-in in its place.
STAND_INS = {
    "sonar": with_sound_card,
    "--play": with_sound_card,
    "--listen": with_sound_card,
    "--radio": with_radio,
}


def example_of(command):
    lines = run(f"{command} --help").stdout.partition("Example:")[2].splitlines()
    return [shlex.split(line, comments=True) for line in lines if line.strip()]


@pytest.mark.parametrize("command", COMMANDS)
def test_the_help_has_an_example_of_its_command(command):
    assert any(" ".join(words[1:]).startswith(command) for words in example_of(command))


@pytest.mark.parametrize(
    "command", [pytest.param(each, marks=[pytest.mark.slow] * (each not in QUICK)) for each in COMMANDS]
)
def test_the_example_runs(command, request):
    for program, *words in example_of(command):
        assert program == "csc-im"
        for word in STAND_INS.keys() & words:
            STAND_INS[word](request, words)
        result = CliRunner().invoke(app, words, catch_exceptions=False)
        assert result.exit_code == 0, result.output
