"""A user's type checker accepts the tutorials, and catches mistakes, with the package as it is installed."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import csc_im

ROOT = Path(__file__).parents[1]
MISTAKES = [
    'csc_im.Waveform("liner")',
    'csc_im.preset("radio")',
    'csc_im.demodulate(csc_im.Waveform(), [0j], detector="best")',
    'csc_im.estimate_range(csc_im.Waveform(), [0j], [0], estimator="music")',
    "csc_im.Waveform().bits_per_frame",
    "csc_im.no_such_function()",
]


def install(site):
    """Copy what a wheel holds. An editable install would not do, since mypy cannot follow its import hook."""
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
    for pattern in ["**/*.py", *settings["package-data"]["csc_im"]]:
        for path in (ROOT / "csc_im").glob(pattern):
            copy = site / path.relative_to(ROOT)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)


@pytest.mark.slow
def test_mypy_accepts_the_tutorials_and_finds_each_mistake(tmp_path):
    pytest.importorskip("mypy")
    install(tmp_path / "site")
    tutorials = [shutil.copy(path, tmp_path) for path in (ROOT / "docs" / "tutorials").glob("*.py")]
    assert tutorials
    Path("mistakes.py").write_text("\n".join(["import csc_im", *MISTAKES]))
    done = subprocess.run(
        [sys.executable, "-m", "mypy", "--config-file=", "--check-untyped-defs", "mistakes.py", *tutorials],
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site"), "MYPYPATH": ""},
        capture_output=True,
        text=True,
    )
    found = set(re.findall(r"(?m)^(.+):(\d+): error", done.stdout))
    assert found == {("mistakes.py", str(2 + n)) for n in range(len(MISTAKES))}, done.stdout + done.stderr


def test_the_docs_list_every_public_name():
    page = (ROOT / "docs" / "python.md").read_text("utf-8")
    table = page.partition("| Area | Names |")[2].partition("\n\n")[0]
    assert set(re.findall(r"`(\w+)`", table)) == set(csc_im.__all__)
